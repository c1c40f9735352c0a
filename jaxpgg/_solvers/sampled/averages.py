"""The time average of the mean payoff along orbits, each for a time of its own.

    welfare = (1 / T) ∫ Σ x_i P_i dt,   from 0 to T.

If the system has a ledger, its spending and its revenue are averaged in the same way.

On a cycle, T is its period. That is not the payoff at the mean state, since the payoffs are not
linear in the state. The kernel that samples orbits does not carry this integral, as most orbits
have no need of it. So an orbit that has closed takes one more turn here.

Arrays in the kernel have the lanes along their last axis.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.batches import by_owner
from jaxpgg._engine.kernels import BriefKernel
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.events import crossing_of
from jaxpgg._numerics.rows import added
from jaxpgg._numerics.stepping import State, Stepping, controlled
from jaxpgg._solvers.flow.in_logs import LogIntegrator, raised_frequencies

# The error allowed in a step: in the logs, and in the clock as a part of the whole time.
_TOLERANCE = 1e-8
_MOST_STEPS = 20_000
_LANES = 32


def amounts_at(system: SimplexSystem, params: Params, x: Array) -> Array:
    """The mean payoff and, if the system has a ledger, the spending and the revenue."""
    ledger = system.payoffs.ledger_rates(params, x)
    return jnp.stack([added(x * system.mean_payoffs(params, x)), *ledger])


def _mean_payoffs(system: SimplexSystem, params: Params, logs: Array, time: Array) -> Array:
    def field(params: Params, logs: Array) -> State:
        """In divided time."""
        x = raised_frequencies(system.space, logs)
        rates, activity = system.log_rates(params, x)
        return rates / activity, 1 / activity, amounts_at(system, params, x) / activity

    integrator = LogIntegrator(system, params, field)
    reach = _TOLERANCE * time

    def is_going(now: Stepping) -> Array:
        return now.state[1] < time - reach

    def advance(carry: tuple[Stepping, Array]) -> tuple[Stepping, Array]:
        now, steps = carry
        trial, ratio, switch = integrator.trial(now, _TOLERANCE)
        ratio = jnp.maximum(ratio, jnp.abs(trial.error[1]) / reach)
        crossing = crossing_of(now.state[1] - time, trial.state[1] - time, reach)
        return controlled(now, trial, ratio, is_going(now), crossing.after(switch))[0], steps + 1

    totals = jnp.zeros_like(field(params, logs.T)[2])
    first = integrator.begin((logs.T, 0 * time, totals))
    steps = jnp.asarray(0)
    last, _ = lax.while_loop(
        lambda carry: is_going(carry[0]).any() & (carry[1] < _MOST_STEPS), advance, (first, steps)
    )
    return jnp.where(is_going(last), jnp.nan, last.state[2] / last.state[1]).T


@BriefKernel
def payoff_kernel(
    batch: tuple[Params, Array, Array], live: Array, *, system: SimplexSystem
) -> Array:
    """A row has the params of one game, and the logs and the times of some of its orbits."""
    if len(live) > 1:
        return jax.vmap(partial(_mean_payoffs, system))(*batch)
    return _mean_payoffs(system, *jax.tree.map(lambda rows: rows[0], batch))[None]


def mean_payoffs_along(
    system: SimplexSystem, params: Params, game: Integers, logs: Floats, time: Floats
) -> Floats:
    """(orbit, 3): the payoff, the spending and the revenue, for orbits in the order of their games.

    They are NaN where the steps run out, and the last two are unless the system has a ledger.
    """
    means = np.full((len(game), 3), np.nan)
    if len(game):
        found = by_owner(payoff_kernel, params, game, (logs, time), (1, _LANES), system=system)
        means[:, : found.shape[1]] = found
    return means
