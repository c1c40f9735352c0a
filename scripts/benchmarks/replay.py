"""Scans for either version to run, also at a GPU's sizes and with kernels that cost nothing."""

import sys
import time
from typing import Any

import jax

import jaxpgg
from jaxpgg._engine.kernels import Kernel

GPU_GROWTH = 64


_options: dict[str, Any] = {}


def keep_options(options: dict[str, Any]) -> None:
    """So that sending a list of games to this process is not timed."""
    _options.update(options)


def cooperative_shares() -> Any:
    return jaxpgg.scan(**_options, progress=False).cooperative_share.values


def replace_everywhere(name: str, value: object) -> None:
    jaxpgg.scan  # noqa: B018 (it imports the modules)
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("jaxpgg._") and name in vars(module):
            setattr(module, name, value)


def grow_batches() -> None:
    replace_everywhere("batch_growth", lambda device=None: GPU_GROWTH)


def replay_kernels() -> None:
    """From now on, a kernel runs once for each signature, and then repeats that answer."""
    grow_batches()
    method, answers = "launch" if hasattr(Kernel, "launch") else "__call__", {}
    run = getattr(Kernel, method)

    def replayed(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
        key = kernel, *map(jax.typeof, jax.tree.leaves(arguments)), *static.items()
        if key not in answers:
            answers[key] = jax.block_until_ready(run(kernel, *arguments, **static))
        return answers[key]

    setattr(Kernel, method, replayed)


def games_a_cpu_second(options: dict[str, Any]) -> float:
    began = time.process_time()
    games = jaxpgg.scan(**options, progress=False).regime.size
    return games / (time.process_time() - began)
