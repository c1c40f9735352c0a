"""Seeded random matrices with many ties, solved by routes that share no code with jaxpgg.

The orbits are plain loops, so that scripts/check_random_matrices.py can compile them with Numba.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import linprog
from scipy.special import softmax

import jaxpgg


def matrices(count, size, seed):
    return np.random.default_rng([seed, size]).integers(-2, 3, (count, size, size)).astype(float)


def rule_for(payoffs):
    """One rule for all the matrices, of which `game.k` picks one."""
    size = payoffs.shape[1]

    @jaxpgg.strategies(*"ABCDEF"[:size])
    def rule(counts, game):
        matrix = jnp.asarray(payoffs)[jnp.round(game.k).astype(int)]
        return (matrix * (counts - jnp.eye(size))).sum(axis=1)

    return rule


def faces_at_rest(matrix):
    """The faces that hold just one rest point inside, and those that hold many.

    The ranks are exact for small integers. A linear program finds the most central solution.
    """
    points, lines = set(), set()
    for size in range(1, len(matrix) + 1):
        for face in itertools.combinations(range(len(matrix)), size):
            block = matrix[np.ix_(face, face)]
            equations = np.vstack([block[1:] - block[0], np.ones(size)])
            if np.linalg.matrix_rank(equations) == size:
                if np.linalg.solve(equations, np.eye(size)[-1]).min() > 1e-9:
                    points.add(face)
                continue
            # The state is a common part, which is made largest, plus parts that are not negative.
            both = np.column_stack([equations, equations.sum(axis=1)])
            best = linprog(-np.eye(size + 1)[-1], A_eq=both, b_eq=np.eye(size)[-1])
            if best.success and best.fun < -1e-9:
                lines.add(face)
    return points, lines


def whole_orbit(matrix, start, steps, longest):
    """The times and the logs along an orbit, by Runge and Kutta's method with step doubling."""

    def rates(logs):
        x = np.exp(logs - logs.max())
        payoffs = (matrix * x).sum(axis=1) / x.sum()
        return payoffs - (x * payoffs).sum() / x.sum()

    def step(logs, h):
        a = rates(logs)
        b = rates(logs + h / 2 * a)
        c = rates(logs + h / 2 * b)
        return logs + h / 6 * (a + 2 * b + 2 * c + rates(logs + h * c))

    times, path = np.zeros(steps), np.zeros((steps, len(start)))
    path[0], h, kept = np.log(start), 0.1, 0
    for _ in range(steps - 1):
        halves = step(step(path[kept], h / 2), h / 2)
        miss = halves - step(path[kept], h)
        error = np.abs(miss).max() / 1e-7 + 1e-6
        if error < 1:
            kept += 1
            times[kept], path[kept] = times[kept - 1] + h, halves + miss / 15
            if times[kept] > longest:
                break
        h *= min(1.5, max(0.2, 0.8 * error**-0.2))
    return times[: kept + 1], path[: kept + 1]


def will_leave(matrix, logs):
    """Whether an orbit stands at a rest point that it will leave, though only after ages.

    Rare strategies that tie with the residents follow u' = u (B u) on the centre manifold, where B
    allows for the residents' shift. That is solved with the time divided by the sum of u.
    """
    depths = logs - logs.max()
    face = np.flatnonzero(depths > -7)
    # The unknowns are the residents' frequencies, and the payoff that they all earn.
    equations = np.pad(matrix[np.ix_(face, face)], (0, 1), constant_values=1)
    equations[:, -1] = -np.append(np.ones(len(face)), 0)
    if np.linalg.matrix_rank(equations) <= len(face):
        return False
    earnings = np.column_stack([matrix[:, face], -np.ones(len(matrix))])
    rest = np.linalg.solve(equations, np.eye(len(face) + 1)[-1])
    tied = np.flatnonzero((np.abs(earnings @ rest) < 1e-9) & (depths <= -7))
    if not len(tied):
        return False
    pushes = np.vstack([matrix[np.ix_(face, tied)], np.ones(len(tied))])
    b = matrix[np.ix_(tied, tied)] - earnings[tied] @ np.linalg.solve(equations, pushes)
    time = 100 * np.abs(depths[tied]).max()
    path = solve_ivp(lambda _, u: b @ softmax(u), (0, time), depths[tied], "LSODA", rtol=1e-8)
    return bool(path.y.max() > 0)


def agrees(kind, means, times, logs):
    """Whether a whole orbit bears out an attractor of this kind, with these long-run means."""
    depths = logs - logs.max(axis=1, keepdims=True)
    states = np.exp(depths) / np.exp(depths).sum(axis=1, keepdims=True)
    early = (times > times[-1] / 8) & (times <= times[-1] / 4)
    late = times > times[-1] / 2
    if kind == "loop":
        # A strategy has come back from a great depth.
        return bool(((np.minimum.accumulate(depths) < -50) & (depths > -3)).any())
    mean = np.trapezoid(states[late], times[late], axis=0) / np.ptp(times[late])
    before, after = (np.ptp(states[some], axis=0).max() for some in (early, late))
    settles = after < 1e-3 or after < 0.9 * before
    return settles != (kind == "cycle") and np.abs(mean - means).max() < 0.01
