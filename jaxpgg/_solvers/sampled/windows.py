"""The kernel that follows an orbit through a long *window* of time, and measures it there.

**Weighted averages.** A quantity g is averaged with a weight that vanishes smoothly at both ends:

    <g> = ∫ w g ds / ∫ w ds,    w = (4 p (1 - p))^8,    p = s / S,

where s is the divided time and S is the window's length. Along a periodic or a quasi-periodic
orbit, the error of a plain average falls like 1/S, and that of this one like 1/S^9. Along a chaotic
orbit the weight gains nothing. This is the idea of weighted Birkhoff averages (Das, Saiki, Sander
and Yorke 2017).

**Growth.** A tangent vector is carried along by the linearised flow, and is scaled back to length 1
after each step. The logs of those factors add up to its growth. The growth over the time tends to
the largest Lyapunov exponent (Benettin, Galgani, Giorgilli and Strelcyn 1980).

**Returns.** A plane is laid across the flow where the window begins. The orbit lands on it whenever
it passes nearby, which shows whether it ever comes back to where it was.

The coordinates are the logs of the frequencies. Arrays in the kernel have the lanes last.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.events import crossing_of
from jaxpgg._numerics.loop import choose
from jaxpgg._numerics.rows import added, largest
from jaxpgg._numerics.stepping import State, Stepping, controlled, explicit_trial
from jaxpgg._solvers.flow.in_logs import raised_frequencies
from jaxpgg._solvers.sampled.averages import amounts_at

# The error allowed in a step of the logs, and how near to the plane a return must land.
_TOLERANCE = 2e-9
# A return this near to the start, as a part of the orbit's width, closes a cycle.
_CLOSED = 1e-6


class Start(NamedTuple):
    """For each orbit. Only the strategies that are `living` count in a distance."""

    logs: AnyArray
    tangent: AnyArray
    living: AnyArray
    length: AnyArray


class Marks(NamedTuple):
    """What is noted from step to step. `travel` is the length of the path.

    `closest` is the distance of the nearest return. The `period` is the time of the first one that
    closes, or inf.
    """

    highest: AnyArray
    lowest: AnyArray
    travel: AnyArray
    growth: AnyArray
    closest: AnyArray
    period: AnyArray


class Window(NamedTuple):
    """Where each orbit got to, after this `length` of divided time and this `time` of its own.

    The `means` of the frequencies and the `payoff` are averages over its own time. The `payoff`
    has the spending and the revenue too, which are NaN unless the system has a ledger.
    """

    logs: AnyArray
    tangent: AnyArray
    length: AnyArray
    time: AnyArray
    mean_logs: AnyArray
    means: AnyArray
    payoff: AnyArray
    marks: Marks


def _field(system: SimplexSystem, params: Params, length: Array, _: Array, state: State) -> State:
    """The unknowns are the logs, the tangent, and a stack of both times and the integrals."""

    def divided(logs: Array) -> tuple[Array, tuple[Array, Array]]:
        x = raised_frequencies(system.space, logs)
        rates, activity = system.log_rates(params, x)
        return rates / activity, (x, 1 / activity)

    logs, tangent, integrals = state
    rates, turning, (x, clock) = jax.jvp(divided, (logs,), (tangent,), has_aux=True)
    part = jnp.minimum(integrals[0] / length, 1)
    weight = (4 * part * (1 - part)) ** 8
    timed = weight * clock
    amounts = jnp.full((3, len(clock)), jnp.nan)
    known = amounts_at(system, params, x)
    amounts = amounts.at[: len(known)].set(known)
    numbers = jnp.stack([jnp.ones_like(clock), clock, weight, timed])
    return rates, turning, jnp.concatenate([numbers, timed * amounts, weight * logs, timed * x])


def _advance(
    system: SimplexSystem, params: Params, start: Start, normal: Array, now: Stepping, marks: Marks
) -> tuple[Stepping, Marks]:
    def distance(logs: Array, others: Array) -> Array:
        return largest(jnp.where(start.living, jnp.abs(logs - others), 0))

    trial = explicit_trial(partial(_field, system, params, start.length), now, rolled=True)
    ratio = largest(jnp.abs(trial.error[0]) / (1 + jnp.abs(now.state[0]))) / _TOLERANCE
    ratio = jnp.where(jnp.isnan(added(trial.error[0])), jnp.inf, ratio)
    stride = distance(trial.state[0], now.state[0])
    apart = distance(trial.state[0], start.logs)
    before, after = (added((one.state[0] - start.logs) * normal) for one in (now, trial))
    passes = (before < -_TOLERANCE) & (apart < 2 * stride + 1e-2)
    crossing = crossing_of(before, after, _TOLERANCE).only_if(passes)
    now, kept = controlled(now, trial, ratio, now.state[2][0] < start.length, crossing)

    logs, tangent, integrals = now.state
    factor = jnp.sqrt(added(jnp.where(start.living, tangent, 0) ** 2))
    rates = now.rates[0], now.rates[1] / factor, now.rates[2]
    width = distance(marks.highest, marks.lowest)
    closes = crossing.lands & (apart < _CLOSED * width)
    noted = Marks(
        highest=jnp.maximum(marks.highest, logs),
        lowest=jnp.minimum(marks.lowest, logs),
        travel=marks.travel + stride,
        growth=marks.growth + jnp.log(factor),
        closest=jnp.minimum(marks.closest, jnp.where(crossing.lands, apart, jnp.inf)),
        period=jnp.minimum(marks.period, jnp.where(closes, integrals[1], jnp.inf)),
    )
    return Stepping((logs, tangent / factor, integrals), rates, now.size), choose(
        kept, noted, marks
    )


@Kernel
def window_kernel(
    starts: Start, live: Array, params: Params, most: Array, *, system: SimplexSystem
) -> Window:
    """For orbits of one game, each of which tries at most so many steps."""
    start = jax.tree.map(jnp.transpose, starts)
    zero = jnp.zeros_like(start.length)
    tangent = start.tangent / jnp.linalg.norm(start.tangent * start.living, axis=0)
    state = start.logs, tangent, jnp.zeros((7 + 2 * system.space.size, len(zero)))
    rates = _field(system, params, start.length, zero, state)
    normal = jnp.where(start.living, rates[0], 0)
    normal /= added(jnp.abs(normal)) + 1e-300
    now = Stepping(state, rates, zero + 0.01 / params[system.scale])
    marks = Marks(start.logs, start.logs, zero, zero, zero + jnp.inf, zero + jnp.inf)
    now, marks, _ = lax.while_loop(
        lambda carry: (live & (carry[0].state[2][0] < start.length)).any() & (carry[2] < most),
        lambda carry: (*_advance(system, params, start, normal, *carry[:2]), carry[2] + 1),
        (now, marks, jnp.asarray(0)),
    )
    logs, tangent, integrals = now.state
    length, time, weight, timed = integrals[:4]
    payoff = integrals[4:7]
    summed_logs, frequencies = jnp.split(integrals[7:], 2)
    means = summed_logs / weight, frequencies / timed, payoff / timed
    return jax.tree.map(jnp.transpose, Window(logs, tangent, length, time, *means, marks))
