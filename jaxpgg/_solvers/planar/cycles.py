"""A region round an inner rest point that orbits never leave, found from a return map.

A ray runs from the point towards larger f. If the orbit through a place on it returns no further
out, then that turn and the ray close a curve which no orbit crosses outwards.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._model.coordinates import from_logits
from jaxpgg._model.field import logit_rates
from jaxpgg._model.labels import SADDLE
from jaxpgg._model.rules import Params, Rule
from jaxpgg._numerics.loop import choose
from jaxpgg._solvers.flow import integrator
from jaxpgg._solvers.planar.equilibria import INNER, Equilibria
from jaxpgg._solvers.planar.traps import Traps, may_attract, trap_at

_PLACES = np.geomspace(0.02, 30, 32)
_TOLERANCE = 1e-10
_MAX_STEPS = 3000
# An orbit that returns within this distance, in logit f, is closed.
CLOSED = 1e-7


class Enclosure(NamedTuple):
    """Orbits that cross logit z = v, between logit f = u and u + radius, never reach an edge.

    If `everywhere`, nothing on the edges attracts, and that holds for all orbits.
    """

    u: Array
    v: Array
    radius: Array
    everywhere: Array


def _return_of(rule: Rule, params: Params, traps: Traps, u: Array, v: Array, place: Array) -> Array:
    """Where the orbit next crosses the ray, if it does so the same way. Otherwise inf."""
    first = integrator.initialise(logit_rates, rule, params, (u + place, v))

    def advance(carry: Any) -> Any:
        current, steps, _, _ = carry
        moved, passed = integrator.step(logit_rates, rule, params, current, _TOLERANCE)
        before, after = current.state[1] - v, moved.state[1] - v
        near = (before * after < 0) | (
            (jnp.abs(after) < _TOLERANCE) & (jnp.abs(after) < jnp.abs(before))
        )
        crosses = near & (moved.state[0] > u)
        lands = crosses & (jnp.abs(after) < _TOLERANCE)
        shorter = current._replace(size=passed * before / jnp.where(crosses, before - after, 1))
        at = from_logits(*moved.state)
        ended = lands | ((trap_at(traps, at.f, at.z) >= 0) & ~crosses)
        returned = jnp.where(lands & (before * first.rates[1] < 0), moved.state[0] - u, jnp.inf)
        return choose(crosses & ~lands, shorter, moved), steps + 1, ended, returned

    start = (first, 0, jnp.asarray(False), jnp.asarray(jnp.inf))
    return lax.while_loop(lambda carry: (carry[1] < _MAX_STEPS) & ~carry[2], advance, start)[3]


def enclosure_of(rule: Rule, params: Params, found: Equilibria, traps: Traps) -> Enclosure:
    points = found.points
    everywhere = found.complete & ~(may_attract(found) & ~INNER).any() & (found.heading != 0).all()
    round_it = points.exists & INNER & (points.type != SADDLE)
    slot = jnp.argmax(round_it)
    u, v = (
        jnp.where(round_it.any(), jnp.log(p[slot] / (1 - p[slot])), 0) for p in (points.f, points.z)
    )

    def radius() -> Array:
        outer = traps._replace(level=jnp.where(jnp.asarray(INNER)[traps.slot], -1, traps.level))
        returns = jax.vmap(lambda place: _return_of(rule, params, outer, u, v, place))(_PLACES)
        return jnp.where(returns <= _PLACES + CLOSED, jnp.minimum(returns, _PLACES), 0).max()

    return Enclosure(
        u, v, lax.cond(round_it.any() & ~everywhere, radius, lambda: jnp.zeros(())), everywhere
    )
