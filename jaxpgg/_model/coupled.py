"""The system of several populations, or of one with an environment.

Each population moves by the dynamics on its own mean payoffs, and all its rates are multiplied by
its speed. The level of an environment moves as in `environment.py`, whatever the dynamics is.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags
from jaxpgg._errors import InputError
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.environment import level_terms
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.populations import Populations
from jaxpgg._model.system import SimplexSystem
from jaxpgg._numerics.rows import library_of

# It keeps an inflow over a frequency of 0 finite. Its square is still a float.
_LEAST_DIVISOR = 1e-150
# Beside an open end, the rounding of the level's rate counts as if the level were at least this.
_NEAR_AN_END = 1e-4


def speeds_of(strategies: Populations, numbers: Params) -> AnyArray:
    """(..., entry): each strategy's speed, and 1 for the two entries of an environment."""
    ones = 0.0 * numbers["n"] + 1
    speeds = [ones * (numbers[one] if isinstance(one, str) else one) for one in strategies.speeds]
    xp = library_of(*speeds)
    if xp is np:
        for name in strategies.named_speeds:
            if (least := np.min(numbers[name])) <= 0:
                raise InputError(f"must be positive, since it is a speed; got {least:g}", name)
    sizes = strategies.space.sizes
    return xp.stack([*speeds, ones][: len(sizes)], axis=-1)[
        ..., np.repeat(range(len(sizes)), sizes)
    ]


@dataclass(frozen=True)
class CoupledSystem(SimplexSystem):
    """Its params also have the "speeds". `is_open` is for the level's ends 1 and 0."""

    is_open: tuple[bool, bool] = (False, False)

    @property
    def _is_player(self) -> Flags:
        return np.arange(self.space.size) < self.space.players

    @property
    def has_inflow(self) -> Flags:
        # An inflow at the end 0 goes to the entry e, which comes first.
        of_level = self.is_open[::-1] * (self.space.players < self.space.size)
        return np.array([not self.keeps_faces] * self.space.players + list(of_level))

    @property
    def may_rest_at_0(self) -> Flags:
        """The inflow at an open end may vanish in some states."""
        return self.keeps_faces | ~self._is_player

    def _by_entry(self, values: AnyArray, like: Array) -> AnyArray:
        """From (entry,), or from (entry, lane) if each lane has a game of its own."""
        return values.reshape(*values.shape, *[1] * (like.ndim - values.ndim))

    def mean_payoffs(self, params: Params, x: Array) -> Array:
        return super().mean_payoffs(params, x) * self._by_entry(self._is_player, x)

    def terms(self, params: Params, x: Array) -> tuple[Array, Array, Array]:
        growth, inflow, activity = super().terms(params, x)
        speeds = self._by_entry(params["speeds"], x)
        players = self.space.players
        if players == self.space.size:
            return speeds * growth, speeds * inflow, activity
        live = self.payoffs.live
        assert live is not None

        def rate(level: Array) -> Array:
            return live.rate(params["numbers"], x[:players], level)

        of_level = level_terms(rate, x[-2], x[-1], self.is_open)
        growth, inflow = (
            jnp.concatenate([(speeds * own)[:players], last])
            for own, last in zip((growth, inflow), of_level, strict=True)
        )
        return growth, inflow, jnp.ones_like(activity)

    def log_rates(self, params: Params, x: Array) -> tuple[Array, Array]:
        growth, inflow, activity = self.terms(params, x)
        if not self.has_inflow.any():
            return growth, activity
        least = self.least_inflow * self._by_entry(self._is_player, x)
        return growth + (inflow + least) / (x + _LEAST_DIVISOR), activity

    def rate_sizes(self, params: Params, x: Array) -> Array:
        sizes = self._by_entry(params["speeds"], x) * super().rate_sizes(params, x)
        if self.space.players == self.space.size:
            return sizes
        # The table's last row is the level's rate.
        of_level = self.payoffs.sizes(params, x)[-1] + jnp.abs(self.terms(params, x)[0][-2:])
        if any(self.is_open):
            of_level /= jnp.maximum(4 * x[-2] * x[-1], _NEAR_AN_END)
        return jnp.concatenate([sizes[:-2], of_level])

    def residuals(self, params: Params, logs: Array) -> tuple[Array, Array]:
        residuals, sizes = super().residuals(params, logs)
        if not isinstance(self.dynamics, ChoiceDynamics):
            return residuals, sizes
        rates, _ = self.log_rates(params, jnp.exp(logs))
        speeds = self._by_entry(params["speeds"], logs)
        return jnp.where(self._by_entry(self._is_player, logs), speeds * residuals, rates), sizes
