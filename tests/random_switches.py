"""Two random tables with a random straight switch between them, held against whole orbits.

Those orbits follow a steep sigmoid in the place of the switch, with a stiff method. As it gets
steeper, they tend to Filippov's.
"""

from collections import Counter

import jax.numpy as jnp
import numpy as np
import random_dynamics
import random_rules
from scipy.integrate import odeint
from scipy.special import expit

import jaxpgg
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.game import batch_of
from jaxpgg._solvers.outcomes import no_tick
from jaxpgg._solvers.planar.any_skeleton import skeletons_of
from jaxpgg._solvers.planar.solving import traced_solution
from jaxpgg._solvers.settings import Sampling

N, WIDTH, BESIDE = 3, 1e-7, 1e-4
DYNAMICS = {
    "replicator": (random_dynamics.REPLICATOR, {}),
    "mutation": (random_dynamics.REPLICATOR, {"mutation_rate": 0.003}),
    "Fermi imitation": (random_dynamics.FERMI, {"dynamics": "fermi", "beta": 2.0}),
    "logit choice": (random_dynamics.LOGIT, {"dynamics": "logit", "beta": 6.0}),
}


def drawn(count):
    """The tables below and above, and the planes. One in four runs through the apex."""
    below, above = (random_rules.tables(2 * count, N, seed)[::2] for seed in (2, 3))
    random = np.random.default_rng(4)
    planes = random.normal(size=(count, 3))
    planes -= (planes * random.dirichlet([4, 4, 4], count)).sum(axis=1, keepdims=True)
    planes[::4] = np.abs(planes[::4]) * [1, -1, 0]
    return below, above, planes


def rule_for(below, above, planes):
    lower, upper = random_rules.rule_for(below), random_rules.rule_for(above)

    def rule(cooperators, defectors, game, frequencies):
        is_below = (jnp.asarray(planes)[game.k.astype(int)] * frequencies).sum() < 0
        sides = (jnp.array(side(cooperators, defectors, game)) for side in (lower, upper))
        return tuple(jnp.where(is_below, *sides))

    return rule


def end_of(sides, plane, start):
    """The state at which an orbit has come to rest, or NaN."""

    def rates(logits, _):
        state = random_dynamics.states_at(np.array([complex(*logits.clip(-30, 30))]))[0]
        weight = expit(plane @ state / (WIDTH * np.abs(plane) @ state))
        low, high = (random_dynamics.rates(side, *logits.clip(-30, 30)) for side in sides)
        rate = low + weight * (high - low)
        return rate.real, rate.imag

    path, report = odeint(
        rates, start, [0, 390, 400], rtol=1e-10, atol=1e-10, mxstep=15_000, full_output=True
    )
    before, last = random_dynamics.states_at(path[1:] @ [1, 1j])
    is_still = "successful" in report["message"] and np.abs(last - before).max() < 1e-5
    return last if is_still else np.nan * last


def checked(name, count, starts):
    law, options = DYNAMICS[name]
    below, above, planes = drawn(count)
    rule = rule_for(below, above, planes)

    def game_at(k):
        return jaxpgg.Game(rule, delta=0, n=N, set={"k": k}, **options)

    counts = Counter(games=count)
    games = batch_of(game_at(0)).varied(k=np.arange(count, dtype=float))
    for rows, skeleton in skeletons_of(games, Sampling()):
        (_, found, table, _), is_exact = traced_solution(skeleton, no_tick)
        counts["rest points on the switch"] += skeleton.points.on_switch.sum()
        counts["left to the sampled solver"] += (~is_exact).sum()
        for own in np.flatnonzero(is_exact):
            k = rows[own]
            numbers = law, options.get("beta", 0), options.get("mutation_rate", 0), 1.0
            sides = [(random_rules.weighted(one[k]), *numbers) for one in (below, above)]
            is_sink = (table.kind[own] == Kind.POINT) & table.sink[own]
            sinks, shares = table.frequencies[own, is_sink], table.share[own, is_sink]
            ends = np.array([end_of(sides, planes[k], start) for start in starts])
            ends = ends[~np.isnan(ends[:, 0])]
            reached = np.abs(ends[:, None] - sinks).max(axis=2) < 2e-3
            counts["orbits that came to rest"] += len(ends)
            agrees = reached.any(axis=1).all()
            agrees &= (reached.sum(axis=0) / len(starts) < shares + 1.2 / len(starts) ** 0.5).all()
            if (shares > 0).sum() > 1:
                counts["several sinks"] += 1
                for pair in random_rules.beside(jaxpgg.boundary(game_at(k)), BESIDE):
                    apart = np.ptp([end_of(sides, planes[k], start) for start in pair], axis=0)
                    counts["curves checked from both sides"] += not np.isnan(apart[0])
                    agrees &= not apart.max() < 1e-4
            counts["with an error bar above 1e-6"] += found.share_error[own] > 1e-6
            counts["disagree"] += not agrees
            if not agrees:
                print(f"{name}, k = {k}: {sinks.round(3)} have {shares.round(3)}; {ends.round(3)}")
    return counts
