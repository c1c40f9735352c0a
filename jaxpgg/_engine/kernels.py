"""Compiled functions of fixed shape, called with NumPy and answering in NumPy."""

import inspect
import logging
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any, ClassVar

import jax
from jax.errors import JaxRuntimeError
from jax.stages import Compiled, Lowered

from jaxpgg._arrays import Tree
from jaxpgg._engine.cache import cached
from jaxpgg._engine.devices import Device, current_devices, is_accelerator
from jaxpgg._engine.precision import float64

_logger = logging.getLogger(__name__)
COMPILING = logging.getLogger("jaxpgg.compiling")
# XLA's own code for matrix products finds no tiles for a long batch of small ones, and fails.
GPU_HINTS = {"xla_gpu_enable_triton_gemm": False}
# Compiled code for a CPU takes up to some hundred memory maps for each kernel. Linux allows a
# process 65,530 maps, and XLA aborts it when they run out. So a device holds only this many
# kernels. One that was let go comes back from the cache on disk.
MOST_HELD = 128
# The structure, shapes and types of a call's arguments, and the values of the static ones.
Signature = tuple[Any, ...]
Key = tuple["Kernel", Signature]


def _compiled_with(hints: dict[str, Any], lowered: Lowered) -> Compiled:
    """XLA's options come and go. It names one that it does not know, and the others still apply."""
    try:
        return lowered.compile(hints)
    except JaxRuntimeError as error:
        known = {name: value for name, value in hints.items() if repr(name) not in str(error)}
        if known == hints:
            raise
        return _compiled_with(known, lowered)


class _Held:
    """The compiled kernels of one device. The one that was used longest ago comes first."""

    def __init__(self) -> None:
        self.compiled: OrderedDict[Key, Compiled] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Key) -> Compiled | None:
        with self._lock:
            if key in self.compiled:
                self.compiled.move_to_end(key)
            return self.compiled.get(key)

    def add(self, key: Key, compiled: Compiled) -> None:
        with self._lock:
            self.compiled[key] = compiled
            while len(self.compiled) > MOST_HELD:
                (kernel, _), _ = self.compiled.popitem(last=False)
                kernel.forget_traces()


_HELD: defaultdict[Device, _Held] = defaultdict(_Held)


class Kernel:
    """A jitted function that depends on nothing but its arguments. Keyword-only ones are static.

    It is compiled once for each device and each signature, and kept in the cache on disk. A static
    argument named `wide` is given here: it says whether the device is an accelerator.
    """

    # Options that suit a CPU. They are hints, which another version of XLA may not know.
    # Vectors twice as wide as the registers hide the latency of exp and of division.
    hints: ClassVar[dict[str, Any]] = {"xla_cpu_prefer_vector_width": 512}

    def __init__(self, function: Callable[..., Any]) -> None:
        parameters = inspect.signature(function).parameters.values()
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self.static = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        self._jitted = jax.jit(function, static_argnames=self.static)
        self._compiling: dict[tuple[Device, Signature], threading.Lock] = {}

    def lowered(self, *arguments: Any, **static: Any) -> Lowered:
        return self._jitted.lower(*arguments, **static)

    def forget_traces(self) -> None:
        """JAX keeps compiled code for as long as it keeps the trace that the code was made from."""
        self._jitted.clear_cache()  # type: ignore[attr-defined]

    def _prepared(
        self, device: Device, signature: Signature, arguments: Any, static: dict[str, Any]
    ) -> Compiled:
        def compile_it() -> Compiled:
            COMPILING.info(self.name)
            hints = self.hints if device.platform == "cpu" else GPU_HINTS
            return _compiled_with(hints, self.lowered(*arguments, **static))

        # Without the lock, every thread of a device would compile it at once.
        with self._compiling.setdefault((device, signature), threading.Lock()):
            if compiled := _HELD[device].get((self, signature)):
                return compiled
            loud = jax.config.jax_log_compiles  # type: ignore[attr-defined]
            _logger.log(
                logging.WARNING if loud else logging.DEBUG, "Compiling or loading %s", self.name
            )
            compiled = cached(self.name, signature, device, compile_it)
            _HELD[device].add((self, signature), compiled)
            return compiled

    def launch(self, *arguments: Any, **static: Any) -> Any:
        """Start the kernel. Its result stays on the device, where it may not be ready yet."""
        device = current_devices()[0]
        leaves, tree = jax.tree.flatten(arguments)
        if "wide" in self.static:
            static["wide"] = is_accelerator(device)
        with float64(), jax.default_device(device):
            signature = (tree, *map(jax.typeof, leaves), *static.items())
            compiled = _HELD[device].get((self, signature))
            return (compiled or self._prepared(device, signature, arguments, static))(*arguments)

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        return jax.device_get(self.launch(*arguments, **static))


class BriefKernel(Kernel):
    """A kernel that is a small part of a scan. It runs a fifth slower, but compiles faster."""

    # JAX 0.10 is the last that knows the option.
    hints: ClassVar = Kernel.hints | {"xla_cpu_use_fusion_emitters": False}


class SmallKernel(Kernel):
    """A kernel for the work of one game, which is not optimised: compiling is all its time."""

    # JAX 0.10 is the last that knows the second.
    hints: ClassVar = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def on_device(tree: Tree, device: Device) -> Tree:
    """Put data on a device once, where each of many calls would otherwise copy it."""
    with float64():
        return jax.device_put(tree, device)
