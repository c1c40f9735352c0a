"""A scalar loop in Numba that follows orbits on a simplex, or on a product of them, one by one.

It takes the steps of the sampled solver: Tsit5 in the logs and in divided time, with the same
controller. After each step it makes the same four tests: for a trap, for rest, for a turn that
closes, and for a heteroclinic cycle. The rule, the number of strategies and n are compiled in.
"""

import math
from collections.abc import Callable
from typing import Any

import diffrax
import numba
import numpy as np

from jaxpgg._solvers.sampled.stopping import AT_REST, DEEP, IN_LOOP, ON_CYCLE, OPEN

# Every liberty but the assumption that no number is infinite.
_OPTIONS = {"fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "error_model": "numpy"}
# These are inlined, and count no references to their arrays.
compiled = numba.njit(**_OPTIONS, forceinline=True, _nrt=False)
_TABLEAU = diffrax.Tsit5.tableau
WEIGHTS = np.array([np.pad(row, (0, 6 - len(row))) for row in _TABLEAU.a_lower])
ERRORS = np.array(_TABLEAU.b_error)


def _function(lines: list[str], **known: Any) -> Callable[..., None]:
    exec("def means(numbers, x, out, monomials):\n    " + "\n    ".join(lines), known)
    return compiled(known["means"])


def _monomials(co_players: np.ndarray) -> list[str]:
    """Written out, so that the compiler shares their common factors."""
    factors = (np.repeat(np.arange(len(row)), row) for row in co_players)
    names = [f"x{kind} = x[{kind}]" for kind in range(co_players.shape[1])]
    return names + [f"m{t} = " + " * ".join(f"x{k}" for k in row) for t, row in enumerate(factors)]


def means_of_table(co_players: np.ndarray) -> Callable[..., None]:
    """Its numbers are a row of coefficients for each strategy, and then one for the activity."""
    terms, size = co_players.shape
    stores = (f"monomials[{t}] = m{t}" for t in range(terms))
    sums = [
        f"for row in range({size + 1}):",
        "    total = 0.0",
        f"    for t in range({terms}):",
        f"        total += numbers[row * {terms} + t] * monomials[t]",
        "    out[row] = total",
    ]
    return _function([*_monomials(co_players), *stores, *sums])


def means_of_rule(
    rule: Callable[..., Any], co_players: np.ndarray, orderings: np.ndarray, active: np.ndarray
) -> Callable[..., None]:
    """For rule(*counts, numbers, x), which reads the frequencies, and so runs at each stage."""
    size = co_players.shape[1]
    sums = [[] for _ in range(size + 1)]
    for t, counts in enumerate(co_players):
        groups = (counts + np.eye(size)).tolist()
        payoffs = [f"rule({str(group)[1:-1]}, numbers, x)[{k}]" for k, group in enumerate(groups)]
        for k in set(range(size)) - {counts.argmax()}:
            sums[k].append(f"({payoffs[k]} - {payoffs[counts.argmax()]}) * {orderings[t]} * m{t}")
        sums[size].append(f"{orderings[t] * active[t]} * m{t}")
    lines = [f"out[{row}] = " + " + ".join(terms) for row, terms in enumerate(sums)]
    return _function([*_monomials(co_players), *lines], rule=compiled(rule))


def scalar_loop(means: Callable[..., None], sizes: tuple[int, ...]) -> Callable[..., np.ndarray]:
    """(logs of starts, numbers, scale, traps, tolerance, closing, steps) to the endings.

    `sizes` has the number of strategies of each population, which must be the same for all.
    """
    (each,) = set(sizes)
    size, populations = sum(sizes), len(sizes)
    dimension = size - populations

    @compiled
    def field(numbers: Any, logs: Any, x: Any, payoffs: Any, rates: Any, stage: int) -> float:
        for population in range(populations):
            own = population * each
            first, second = logs[own], -np.inf
            for k in range(own + 1, own + each):
                first, second = max(first, logs[k]), max(second, min(first, logs[k]))
            base = min(first, second + 60)
            total = 0.0
            for k in range(own, own + each):
                x[k] = math.exp(max(logs[k] - base, -150.0)) if logs[k] < base else 1.0
                total += x[k]
            for k in range(own, own + each):
                x[k] /= total
        means(numbers, x, payoffs, payoffs[size + 1 :])
        for population in range(populations):
            own = population * each
            mean = 0.0
            for k in range(own, own + each):
                mean += x[k] * payoffs[k]
            for k in range(own, own + each):
                rates[stage, k] = (payoffs[k] - mean) / payoffs[size]
        return payoffs[size]

    @compiled
    def trap_at(traps: Any, x: Any) -> int:
        centres, forms, levels = traps
        for trap in range(len(levels)):
            if levels[trap] > 0:
                height = 0.0
                for i in range(dimension):
                    for j in range(dimension):
                        moves = x[i + i // (each - 1)] - centres[trap, i]
                        moves *= x[j + j // (each - 1)] - centres[trap, j]
                        height += forms[trap, i, j] * moves
                if height < levels[trap]:
                    return trap
        return OPEN

    @compiled
    def rest_at(depth: Any, rates: Any, scale: float, x: Any, active: bool) -> int:
        leftover = fast_leftover = 0.0
        fast = still = slow = 0
        for k in range(size):
            if depth[k] < DEEP and rates[0, k] < 0:
                leftover += 100 * x[k]
                if rates[0, k] < -1e-3 * scale and active:
                    fast |= 1 << k
                    fast_leftover += 100 * x[k]
        for k in range(size):
            if fast >> k & 1:
                continue
            if abs(rates[0, k]) <= scale * (fast_leftover + leftover * (depth[k] > -9)):
                still |= 1 << k
            elif depth[k] < DEEP and rates[0, k] < 0:
                slow |= 1 << k
            else:
                return OPEN
        for i in range(size):
            for j in range(i + 1, size):
                if slow >> i & slow >> j & 1:
                    gap, drift = depth[i] - depth[j], rates[0, i] - rates[0, j]
                    drifts = abs(drift) >= -1e-4 * rates[0, i]
                    if not (abs(gap) > 12 and gap * drift > 0 if drifts else abs(gap) < 5):
                        return OPEN
        return AT_REST + still

    @numba.njit(**_OPTIONS)
    def solve(
        starts: Any,
        numbers: Any,
        scale: float,
        traps: Any,
        tolerance: float,
        closing: Any,
        most: int,
    ) -> np.ndarray:
        part, ignored, patience, landing = closing
        endings = np.full(len(starts), OPEN)
        logs, trial, x, depth = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
        origin, normal, peak = np.zeros(size), np.zeros(size), np.zeros(size)
        deepest, record = np.zeros(size), np.zeros(size)
        payoffs, rates = np.zeros(size + 1 + len(numbers)), np.zeros((7, size))
        for number in range(len(starts)):
            fastest = scale
            for k in range(size):
                logs[k] = starts[number, k]
                deepest[k] = record[k] = 0
            field(numbers, logs, x, payoffs, rates, 0)
            for k in range(size):
                fastest += abs(rates[0, k])
            step = 0.5 / fastest
            deadline, returns, afresh = patience, 0, True
            side = width = activity = 0.0
            for steps in range(most):
                if afresh:
                    length = 1e-300
                    for k in range(size):
                        origin[k] = peak[k] = logs[k]
                        normal[k] = rates[0, k] * (logs[k] > ignored or record[k] < ignored)
                        length += abs(normal[k])
                    for k in range(size):
                        normal[k] /= length
                    side, width, afresh = 0.0, 0.0, False

                for stage in range(6):
                    for k in range(size):
                        move = 0.0
                        for earlier in range(stage + 1):
                            move += WEIGHTS[stage, earlier] * rates[earlier, k]
                        trial[k] = logs[k] + step * move
                    activity = field(numbers, trial, x, payoffs, rates, stage + 1)
                squares = ahead = 0.0
                for k in range(size):
                    error = 0.0
                    for stage in range(7):
                        error += ERRORS[stage] * rates[stage, k]
                    squares += (step * error / (1 + abs(logs[k]))) ** 2
                    ahead += (trial[k] - origin[k]) * normal[k]
                ratio = math.sqrt(squares / size) / tolerance
                lands = side < 0 and abs(ahead) <= landing * width and abs(ahead) < -side
                if ratio <= 1 and side < 0 <= ahead and not lands:
                    step *= side / (side - ahead)
                    continue
                root = math.sqrt(math.sqrt(math.sqrt(min(max(ratio, 1e-5), 1e4))))
                step *= 0.85 / (root * math.sqrt(root))
                if not ratio <= 1:
                    continue

                apart, lives = -np.inf, True
                for k in range(size):
                    logs[k], rates[0, k] = trial[k], rates[6, k]
                    peak[k] = max(peak[k], logs[k])
                    gap = logs[k] - origin[k]
                    apart = max(apart, abs(gap) if peak[k] > ignored else gap)
                    lives &= (
                        logs[k] > min(2 * ignored, DEEP) or not normal[k] or record[k] < ignored
                    )
                closes = lands and apart < part * width and width > 1e-3
                afresh = steps >= deadline or not lives or (lands and apart < 0.3 * width)
                deadline *= 1 + (steps >= deadline)
                side, width = 0.0 if lands else ahead, max(width, apart)
                seen = turning = 0
                for population in range(populations):
                    own = population * each
                    top = logs[own]
                    for k in range(own + 1, own + each):
                        top = max(top, logs[k])
                    for k in range(own, own + each):
                        depth[k] = logs[k] - top
                for k in range(size):
                    if depth[k] > -3 and deepest[k] < 1.1 * record[k]:
                        returns += record[k] < -100
                        record[k] = deepest[k]
                    deepest[k] = 0 if depth[k] > -3 else min(deepest[k], depth[k])
                    seen |= (record[k] < DEEP or depth[k] > DEEP) << k
                    turning |= (peak[k] > ignored) << k

                ending = trap_at(traps, x)
                if returns >= 3:
                    ending = IN_LOOP + seen
                elif closes:
                    ending = ON_CYCLE + turning
                elif ending == OPEN:
                    ending = rest_at(depth, rates, scale, x, activity > 0.01)
                if ending != OPEN:
                    endings[number] = ending
                    break
        return endings

    return solve
