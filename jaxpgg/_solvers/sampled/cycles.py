"""Noticing that an orbit comes back on itself, or winds ever nearer to a heteroclinic cycle.

**Turns.** At some moment a plane is laid through the orbit, across its direction. That is a
Poincaré section. A *turn* ends when the orbit comes back through the plane from behind. It *closes*
if it ends near its start, compared with how far it went in between. A crossing far from the start
is passed over, because one cycle may cross the plane several times. A turn that closes may lie on a
cycle or on a slow spiral, which `return_map.py` tells apart.

**Heteroclinic cycles.** Near one, each strategy in turn becomes very rare and then comes back, and
each *dive* of its log is deeper than the last by a constant factor. Three such returns from a great
depth are taken as the evidence of a heteroclinic cycle. That is a test along one orbit, and no
proof.

States are the logs of the frequencies, and the distance between two is the largest difference of a
log. The last axis of every array runs over the orbits that are stepped side by side, called
*lanes*. A first axis, if there is one, runs over strategies.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpgg._numerics.events import Crossing, crossing_of
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import Stepping
from jaxpgg._solvers.sampled.stopping import DEEP, as_bits, every

# A *depth* is the log of a frequency over the largest one. Above this, a strategy has come back.
_BACK = -3.0
# A return counts if the strategy's earlier record was already below _LOOP_DEPTH, and this dive went
# _DEEPER times as deep. The returns of all strategies are added up, until there are _LOOP_RETURNS.
_LOOP_DEPTH = -100.0
_LOOP_RETURNS = 3
_DEEPER = 1.1
# A turn that is narrower than this, in logs, is a spiral into a rest point.
_NARROWEST = 1e-3


class Closing(NamedTuple):
    """When a turn counts as closed.

    It must miss its start by less than this `part` of its own width. With a part of 0 no turn ever
    closes. A strategy whose log stays below `ignored` takes no part in the turn, and may go on
    falling. Unless a turn closes, the plane is laid afresh after `patience` steps, then after twice
    as many in all, and so on. A turn's last step ends within the part `landing` of its width from
    the plane.
    """

    part: Array | float
    ignored: Array | float
    patience: Array | float
    landing: Array | float


NEVER = Closing(0.0, 0.0, 0.0, 0.0)


class Turn(NamedTuple):
    """The turn that began at `origin`. Its plane goes through there, across `normal`.

    So far, `peak` is each strategy's highest log, `side` is how far in front of the plane the orbit
    is, and `width` is its greatest distance from the origin. The `deadline` is a count of steps.
    """

    origin: Array
    normal: Array
    peak: Array
    side: Array
    width: Array
    deadline: Array


class Dives(NamedTuple):
    """Each strategy's `deepest` depth since it was last back, and the `record` it returned from.

    `returns` counts the returns from a new record.
    """

    deepest: Array
    record: Array
    returns: Array

    def after(self, depth: Array) -> "Dives":
        deeper = (depth > _BACK) & (self.deepest < _DEEPER * self.record)
        return Dives(
            jnp.where(depth > _BACK, 0, jnp.minimum(self.deepest, depth)),
            jnp.where(deeper, self.deepest, self.record),
            self.returns + added(jnp.where(deeper & (self.record < _LOOP_DEPTH), 1.0, 0)),
        )

    def seen(self, depth: Array) -> Array:
        """The support of the strategies that are present, or have come back from being rare."""
        return as_bits((self.record < DEEP) | (depth > DEEP))

    @property
    def loops(self) -> Array:
        return self.returns >= _LOOP_RETURNS


def turn_from(
    now: Stepping, dives: Dives, closing: Closing, deadline: Array | float
) -> tuple[Stepping, Turn]:
    """Begin a turn here. Its plane leaves out strategies that seem to be dying out.

    Their logs fall for ever, and would move the plane at each turn. A strategy that has once come
    back from below `ignored` is not dying. The orbit's second unknown, the integrals of the
    frequencies, starts again from 0.
    """
    logs = now.state[0]
    zero = jnp.zeros_like(now.size)
    counts = (logs > closing.ignored) | (dives.record < closing.ignored)
    normal = jnp.where(counts, now.rates[0], 0)
    turn = Turn(logs, normal / (added(jnp.abs(normal)) + 1e-300), logs, zero, zero, zero + deadline)
    return now._replace(state=(logs, jnp.zeros_like(logs))), turn


def _gaps(turn: Turn, logs: Array) -> Array:
    return jnp.where(logs > -jnp.inf, logs - turn.origin, 0)


def return_of(turn: Turn, logs: Array, closing: Closing) -> Crossing:
    """How a step to these logs meets the turn's plane, if it comes from behind that plane."""
    side = stored(added(_gaps(turn, logs) * turn.normal))
    crossing = crossing_of(turn.side, side, closing.landing * turn.width)
    return crossing.only_if((closing.part > 0) & (turn.side < 0))


def turned(
    now: Stepping, turn: Turn, lands: Array, dives: Dives, steps: Array, closing: Closing
) -> tuple[Stepping, Turn, Array]:
    """The turn after a step, which may have landed on its plane. Also, whether it has closed."""
    logs = now.state[0]
    gaps = _gaps(turn, logs)
    peak = jnp.maximum(turn.peak, logs)
    # An ignored strategy may fall freely, but it counts if it rises.
    apart = stored(reduce(jnp.maximum, jnp.where(peak > closing.ignored, jnp.abs(gaps), gaps)))
    closes = lands & (apart < closing.part * turn.width) & (turn.width > _NARROWEST)
    side = jnp.where(lands, 0, added(gaps * turn.normal))
    went = turn._replace(peak=peak, side=side, width=jnp.maximum(turn.width, apart))
    # A turn starts afresh in three cases: beside the start of the last one, at its deadline, or
    # once a strategy that the plane counts has fallen far below `ignored`, and so seems to die.
    overdue = steps >= turn.deadline
    lives = (
        (logs > jnp.minimum(2 * closing.ignored, DEEP))
        | (turn.normal == 0)
        | (dives.record < closing.ignored)
    )
    again = ~closes & (overdue | ~every(lives) | (lands & (apart < 0.3 * turn.width)))
    fresh = turn_from(now, dives, closing, jnp.where(overdue, 2, 1) * turn.deadline)
    return *choose(stored(again), fresh, (now, went)), closes
