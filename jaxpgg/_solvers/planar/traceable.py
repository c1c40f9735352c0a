"""The cooperative share of one game of any rule, for use under `jit`, `vmap` and `grad`.

Subdivision has no fixed shape, so it cannot be traced. The solver runs in a host callback, on the
CPU and for a whole `vmap` at once, and hands its forward-mode derivatives to JAX.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpgg._arrays import Floats, Integers
from jaxpgg._engine.devices import find_devices, working_on
from jaxpgg._engine.precision import float64
from jaxpgg._model.game import Games
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.parameters import domain_of

# (games, the numbers to differentiate by) -> (game, the share and then each slope)
Solve = Callable[[Games, tuple[str, ...]], Floats]


def share_through_callback(
    solve: Solve, games: Games, numbers: Params, moving: tuple[str, ...]
) -> Array:
    names = (*moving, *(name for name in numbers if name not in moving))
    domains = [domain_of(name, [str(games.scheme)]) for name in names]

    def on_host(by: tuple[str, ...], bits: Integers) -> Integers:
        values = np.ascontiguousarray(bits).view(np.float64).reshape(-1, len(names))
        valid = np.all(
            [domain.allows(column) for domain, column in zip(domains, values.T, strict=True)],
            axis=0,
        )
        found = np.full((len(values), 1 + len(by)), np.nan)
        if valid.any():
            columns = dict(zip(names, values[valid].T, strict=True))
            with float64(), working_on(find_devices("cpu"), spare_threads=False):
                found[valid] = solve(
                    replace(games, numbers=columns | {"n": columns["n"].astype(int)}), by
                )
        return found.view(np.uint32).reshape(*bits.shape[:-2], -1, 2)

    def call(values: Array, by: tuple[str, ...]) -> Array:
        # As pairs of words, since a callback's thread may not have float64 turned on.
        shape = jax.ShapeDtypeStruct((1 + len(by), 2), jnp.uint32)
        bits = lax.bitcast_convert_type(values, jnp.uint32)
        found = jax.pure_callback(partial(on_host, by), shape, bits, vmap_method="expand_dims")
        return lax.bitcast_convert_type(found, jnp.float64)

    @jax.custom_jvp
    def share(values: Array) -> Array:
        return call(values, ())[0]

    @share.defjvp
    def along(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        found = call(primals[0], moving)
        return found[0], found[1:] @ tangents[0][: len(moving)]

    return share(jnp.stack([jnp.asarray(numbers[name], float) for name in names]))
