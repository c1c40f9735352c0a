"""Compiled functions of fixed shape, called with NumPy and answering in NumPy."""

import inspect
import logging
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpgg._arrays import Column, Tree
from jaxpgg._engine.cache import cached
from jaxpgg._engine.devices import Device, current_devices, spread
from jaxpgg._engine.precision import float64

# Wider than the registers: two vectors in flight hide the latency of exp and of division.
_COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
_logger = logging.getLogger(__name__)


class Kernel:
    """A jitted function that depends on nothing but its arguments. Keyword-only ones are static."""

    def __init__(self, function: Callable[..., Any]) -> None:
        parameters = inspect.signature(function).parameters.values()
        static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        self.function = function
        self._jitted = jax.jit(function, static_argnames=static, compiler_options=_COMPILER_OPTIONS)
        self._compiled: dict[Any, Any] = {}
        self._compiling = threading.Lock()

    def _prepare(self, key: Any, arguments: Any, static: dict[str, Any]) -> None:
        name, (device, *signature) = f"{self.function.__module__}.{self.function.__name__}", key
        loud = jax.config.jax_log_compiles  # type: ignore[attr-defined]
        _logger.log(logging.WARNING if loud else logging.DEBUG, "Compiling or loading %s", name)
        self._compiled[key] = cached(
            name, signature, device, lambda: self._jitted.lower(*arguments, **static).compile()
        )

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        device, (leaves, tree) = current_devices()[0], jax.tree.flatten(arguments)
        with float64(), jax.default_device(device):
            key = (device, tree, *map(jax.typeof, leaves), *static.items())
            if key not in self._compiled:
                # Otherwise every worker thread would compile it at once.
                with self._compiling:
                    if key not in self._compiled:
                        self._prepare(key, arguments, static)
            return jax.device_get(self._compiled[key](*arguments))


def on_device(tree: Tree, device: Device) -> Tree:
    """For data that many calls share, which each would otherwise copy."""
    with float64():
        return jax.device_put(tree, device)


def padded(column: Column, size: int) -> Column:
    """The column with its last row repeated, up to `size` rows."""
    missing = size - len(column)
    return np.concatenate([column, np.repeat(column[-1:], missing, axis=0)]) if missing else column


def in_batches(kernel: Kernel, columns: Any, size: int, *shared: Any, **static: Any) -> Any:
    """kernel(columns, live, *shared) over any number of rows. `live` is false on the padding.

    The size is fixed, so that a row's result does not depend on how many there are.
    """
    count = len(jax.tree.leaves(columns)[0])

    def run(start: int) -> Any:
        live = np.arange(size) < count - start
        batch = jax.tree.map(lambda column: padded(column[start : start + size], size), columns)
        return jax.tree.map(lambda a: a[: count - start], kernel(batch, live, *shared, **static))

    return jax.tree.map(lambda *parts: np.concatenate(parts), *spread(run, range(0, count, size)))
