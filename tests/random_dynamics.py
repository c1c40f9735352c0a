"""The random tables of `random_rules.py` under other dynamics, held against whole orbits.

The field is plain arithmetic, so that scripts/check_random_dynamics.py can compile it with Numba.
"""

import math
from collections import Counter

import numpy as np
import random_rules

import jaxpgg
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg._solvers.planar.any_skeleton import skeletons_of
from jaxpgg._solvers.planar.solving import traced_solution
from jaxpgg._solvers.settings import Sampling

REPLICATOR, FERMI, LOGIT = range(3)
# For each: the law, and whether there is mutation.
DYNAMICS = {
    "mutation": (REPLICATOR, True),
    "logit choice": (LOGIT, False),
    "Fermi imitation": (FERMI, False),
    "Fermi imitation with mutation": (FERMI, True),
}
# How many of the slow orbits are followed further, and for how many steps, until they agree.
SECOND_TRIES = ((0, 0), (1, 300_000), (12, 300_000), (1, 10_000_000), (64, 300_000))


def rates(game, u, v):
    """Of logit f and logit z. Without an inflow, time is divided by 1 - z."""
    weights, law, beta, mutation, speed = game
    u, v = min(max(u, -300.0), 300.0), min(max(v, -300.0), 30.0)
    f, not_f = 1 / (1 + math.exp(-u)), 1 / (1 + math.exp(u))
    z, playing = 1 / (1 + math.exp(-v)), 1 / (1 + math.exp(v))
    x, y = f * playing, not_f * playing
    others, to_c, to_d = len(weights[0]) - 2, 0.0, 0.0
    for i in range(others + 1):
        for j in range(int(i == 0), others + 1 - i):
            chance = x**i * y**j * z ** (others - i - j)
            to_c += chance * weights[0, i, j]
            to_d += chance * weights[1, i, j]
    if law == LOGIT:
        a, b = math.exp(beta * to_c), math.exp(beta * to_d)
        of_c, of_d, of_n = a / (a + b + 1) / x, b / (a + b + 1) / y, 1 / (a + b + 1) / z
    else:
        c_d, c_n, d_n = to_c - to_d, to_c, to_d
        if law == FERMI:
            c_d, c_n = math.tanh(beta * c_d / 2), math.tanh(beta * c_n / 2)
            d_n = math.tanh(beta * d_n / 2)
        of_c, of_d, of_n = y * c_d + z * c_n, z * d_n - x * c_d, -x * c_n - y * d_n
    of_c, of_d, of_n = of_c + mutation / 2 / x, of_d + mutation / 2 / y, of_n + mutation / 2 / z
    pace = 1.0 if law == LOGIT or mutation > 0 else playing
    return complex(of_c - of_d, of_n - f * of_c - not_f * of_d) * speed / pace


def states_at(ends):
    """NaN for an orbit that has not come to rest."""
    f, z = (1 + np.tanh(np.array([ends.real, ends.imag]) / 2)) / 2
    return np.stack([f * (1 - z), (1 - f) * (1 - z), z], axis=1)


def solved(name, count, n):
    """A function that gives each game, what the solver finds, and each game as `rates` takes it."""
    law, mutates = DYNAMICS[name]
    random = np.random.default_rng([law, n])
    tables = random_rules.tables(count, n, seed=1)
    beta = 10 ** random.uniform(0, 1.3, count)
    mutation = 10 ** random.uniform(-5, -1.5, count) * mutates
    points = {"k": np.arange(count, dtype=float)}
    points |= {"beta": beta} if law != REPLICATOR else {}
    points |= {"mutation_rate": mutation} if mutates else {}
    options = {"scheme": random_rules.rule_for(tables), "delta": 0, "n": n}
    options["dynamics"] = ("replicator", "fermi", "logit")[law]

    def game_at(k):
        numbers = {name: column[k] for name, column in points.items() if name != "k"}
        return jaxpgg.Game(**options, **numbers, set={"k": k})

    ((_, skeleton),) = skeletons_of(batch_of(game_at(0)).varied(**points), Sampling())
    result = traced_solution(skeleton, no_tick)
    own = zip(map(random_rules.weighted, tables), [law] * count, beta, mutation, strict=True)
    return game_at, result, list(own)


def checked(name, count, n, end_of, starts, scatter, curves_in):
    """Counts of what was seen. In one game of `curves_in`, orbits must part at the boundary."""
    game_at, ((regimes, found, table, _), is_exact), games = solved(name, count, n)
    errors = found.share_error
    counts = Counter(
        {
            "games": count,
            "several attractors": ((table.share > 0).sum(axis=1) > 1).sum(),
            "an attracting cycle": (table.share[table.kind == Kind.CYCLE] > 0).sum(),
            "not proved complete": (~regimes.complete).sum(),
            "left to the sampled solver": (~is_exact).sum(),
            "exact, with an error bar above 1e-6": (is_exact & (errors > 1e-6)).sum(),
        }
    )
    for k in np.flatnonzero(is_exact):
        is_sink = (table.kind[k] == Kind.POINT) & table.sink[k]
        sinks, shares = table.frequencies[k, is_sink], table.share[k, is_sink]
        ends = np.array([end_of((*games[k], 1.0), *one, 1e-7, 600) for one in starts])
        slow = np.flatnonzero(np.isnan(ends))
        # Orbits that spiral slowly need far more steps. So a few of them stand for all.
        for few, steps in SECOND_TRIES:
            if few and len(slow):
                later = [end_of((*games[k], 1.0), *one, 1e-10, steps) for one in starts[slow[:few]]]
                ends[slow] = np.resize(later, len(slow))
            states = states_at(ends)
            seen = (np.abs(states[:, None] - sinks).max(axis=2) < 2e-3).mean(axis=0)
            gaps = np.abs([*(seen - shares), seen.sum() - shares.sum()])
            if agrees := gaps.max() <= scatter + errors[k]:
                break
        if k % curves_in == 0 and (table.share[k] > 0).sum() > 1:
            for pair in random_rules.beside(jaxpgg.boundary(game_at(k)), 2e-6):
                # In a faster time, an orbit that lingers at the saddle does not seem at rest.
                ends = [end_of((*games[k], 100.0), *start, 1e-12, 20_000) for start in pair]
                counts["curves checked from both sides"] += not np.isnan(ends).all()
                agrees &= np.isnan(ends).all() or random_rules.are_apart(*ends)
        counts["disagree"] += not agrees
        if not agrees:
            print(f"{name}, n = {n}, k = {k}: {shares.round(3)}, but orbits give {seen.round(3)}")
    return counts
