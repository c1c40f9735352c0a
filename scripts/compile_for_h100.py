"""Compiles every hot kernel for an H100, at the batch size of a 16 GB card. Run scripts/test-h100.

It fails on a host callback, on a register spill in a loop, on too much memory, or on more than 12
launches in a step of an integration, unless that kernel is listed in MISSED. It also prints how
often the device waits for the host. That proves nothing about speed. Arguments choose some of the
paths by their labels.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from benchmarks.rules import flat_fine
from benchmarks.simplex_rules import four_clubs, peers, reads_frequencies
from jax.experimental import topologies

import jaxpgg
from jaxpgg._engine.devices import BATCHES_IN_FLIGHT, batch_growth
from jaxpgg._engine.kernels import GPU_HINTS, BriefKernel, Kernel, SmallKernel
from jaxpgg._model.game import batch_of
from jaxpgg._numerics.stepping import Stepping, explicit_trial
from jaxpgg._solvers.ordered.trace_kernels import trace
from jaxpgg._solvers.planar.kernel_points import KernelPoints

H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 12 minor: 9 }
dnn_version_info { major: 9 minor: 7 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  device_memory_size: 84929347584 memory_bandwidth: 3352320000000
}
"""
# JAX takes three quarters of a card.
MEMORY = 0.75 * 16e9
GROWTH = batch_growth(SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": MEMORY}))
MOST_LAUNCHES = 12
# These miss that target, as docs/performance.md says. They may not get any worse.
MISSED = {
    ("own rule, slopes", "follow_slope_kernel"): 28,
    ("own rule, n = 100", "follow_kernel"): 45,
    ("reads frequencies", "simplex_kernel"): 12.5,
    ("four, stiff", "simplex_kernel"): 154,
    ("four, stiff", "window_kernel"): 14.6,
}
# The static arguments that are a number of rows.
SIZES = ("size", "rows", "games")


class Call(NamedTuple):
    label: str
    kernel: Kernel
    arguments: Any
    static: dict[str, Any]


class Loop(NamedTuple):
    """Of a compiled program. With no number of `trips`, each one waits for the host."""

    trips: int | None
    launches: list[str]
    inner: list["Loop"]


def hot_paths() -> dict[str, Callable[[], object]]:
    # The last delta is so near delta_in that it needs the stiff method.
    deltas, scan = [0.3, 0.55, 16 / 31 + 1e-9], partial(jaxpgg.scan, progress=False)
    return {
        "boundary": lambda: scan(delta=deltas),
        "boundary, n = 100": lambda: scan(delta=0.55, n=100),
        "slopes": lambda: trace(batch_of(jaxpgg.Game(delta=0)).varied(delta=deltas), {"delta": 1}),
        "entries": lambda: scan(delta=0.55, distance=0.1),
        "arrivals": lambda: scan(delta=0.55, start=(0.5, 0.2, 0.3)),
        "orbits": lambda: scan(delta=0.55, method="orbits"),
        "orbits, float32": lambda: scan(delta=0.55, method="orbits", dtype="float32"),
        "hybrid": lambda: jaxpgg.analyze(jaxpgg.Game("hybrid", 0.4)),
        "hybrid, stiff": lambda: scan(scheme="hybrid", delta=0.46610),
        "own rule, slopes": lambda: jaxpgg.analyze(jaxpgg.Game(flat_fine, 0.55)),
        "adaptive": lambda: scan(scheme="adaptive", delta=0.63, sigma=1.15),
        "adaptive, orbits": lambda: scan(scheme="adaptive", delta=0.3, method="orbits", starts=64),
        "own rule": lambda: scan(scheme=flat_fine, delta=0.55),
        "own rule, orbits": lambda: scan(scheme=flat_fine, delta=0.55, method="orbits"),
        "own rule, large scan": lambda: scan(scheme=flat_fine, delta="0.3:0.9:4096"),
        "own rule, n = 100": lambda: scan(scheme=flat_fine, delta=0.55, n=100),
        "four strategies": lambda: scan(scheme=peers, sigma=1, set={"fine": 1}),
        "four sinks": lambda: scan(scheme=four_clubs, set={"second": 0.9}),
        # Mutation this weak makes orbits creep along the line, which takes the stiff method.
        "four, stiff": lambda: scan(
            scheme=peers, sigma=1, set={"fine": 1}, mutation_rate=1e-6, starts=64
        ),
        "mutation": lambda: scan(delta=0.55, mutation_rate=0.001),
        "logit choice": lambda: scan(delta=0.55, dynamics="logit", beta=8),
        "reads frequencies": lambda: scan(scheme=reads_frequencies, delta=0.25, method="orbits"),
        "schedule": lambda: jaxpgg.schedule(jaxpgg.Game("hybrid", 0), (0.1, 0.6, 0.3)),
        "own rule, schedule": lambda: jaxpgg.schedule(jaxpgg.Game(flat_fine, 0), (0.1, 0.6, 0.3)),
        "noise": lambda: jaxpgg.noise(jaxpgg.Game(delta=0.3), 1, runs=1),
    }


def recorded_calls(labels: list[str]) -> list[Call]:
    """Each kernel that those paths launch on the CPU, once for each signature."""
    calls, launch = {}, Kernel.launch

    def recording(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
        shapes = [(np.shape(leaf), np.asarray(leaf).dtype) for leaf in jax.tree.leaves(arguments)]
        if not isinstance(kernel, SmallKernel):
            calls.setdefault(
                (kernel, *shapes, *static.items()), Call(label, kernel, arguments, static)
            )
        return launch(kernel, *arguments, **static)

    Kernel.launch = recording
    # As on an accelerator, each game has lanes of its own.
    alone = mock.patch("jaxpgg._solvers.sampled.orbits._games_in_a_row", lambda: 1)
    with alone, warnings.catch_warnings(action="ignore"):
        for label in labels or hot_paths():
            hot_paths()[label]()
    Kernel.launch = launch
    return list(calls.values())


@cache
def card() -> Any:
    found = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(found.devices[0])


def traced(call: Call) -> Any:
    # A kernel for one game has no rows, and stays as it is.
    rows = np.shape(jax.tree.leaves(call.arguments)[0])[:1]

    # The rest points of a batch of games have several rows for each game.
    found = call.arguments[0]
    lengths = [rows, found.isolated.shape] if isinstance(found, KernelPoints) else [rows]

    def grown(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = np.shape(leaf)
        shape = (shape[0] * GROWTH, *shape[1:]) if rows and shape[:1] in lengths else shape
        return jax.ShapeDtypeStruct(shape, np.asarray(leaf).dtype, sharding=card())

    static = {k: value * GROWTH if k in SIZES else value for k, value in call.static.items()}
    static |= {"wide": True} if "wide" in call.kernel.static else {}
    jitted = jax.jit(call.kernel.function, static_argnames=call.kernel.static)
    return jitted.trace(*jax.tree.map(grown, call.arguments), **static)


def program_of(text: str) -> Loop:
    """From optimised HLO, in which each fusion and each copy is one launch."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) .*?\{$(.*?)^\}", text, re.M | re.S))

    def loop(name: str, trips: int | None) -> Loop:
        inner = []
        for line in re.findall(r".* while\(.*", bodies[name]):
            count = re.search(r'known_trip_count":\{"n":"(\d+)', line)
            inner.append(loop(re.search(r"body=%([\w.-]+)", line)[1], count and int(count[1])))
        return Loop(trips, re.findall(r"%(\S+) = .* (?:fusion|copy)\(", bodies[name]), inner)

    return loop(re.search(r"^ENTRY %(\S+)", text, re.M)[1], 1)


def loops_in(loop: Loop) -> Iterator[Loop]:
    for inner in loop.inner:
        yield from (inner, *loops_in(inner))


def launches_and_steps(loop: Loop) -> tuple[int, int]:
    """In one trip. A step is a trip of the longest chain of counted loops within."""
    parts = [
        [(inner.trips or 1) * part for part in launches_and_steps(inner)] for inner in loop.inner
    ]
    launches = len(loop.launches) + sum(part[0] for part in parts)
    counted = [part[1] for inner, part in zip(loop.inner, parts, strict=True) if inner.trips]
    return launches, max(counted, default=1)


def pace(program: Loop) -> tuple[float, int | None]:
    """The launches in a step, and the steps for each wait for the host, if there are any waits.

    They are those of the innermost loop that waits, or else of the longest counted loop.
    """
    waiting = [loop for loop in loops_in(program) if loop.trips is None]
    if not waiting:
        return max((launches_and_steps(loop)[0] for loop in program.inner), default=0), None
    steps, loop = 1, waiting[-1]
    for _ in range(2):  # rounds, and the steps in each
        if loop.inner:
            loop = max(loop.inner, key=lambda inner: launches_and_steps(inner)[0])
            steps *= loop.trips or 1
    return launches_and_steps(waiting[-1])[0] / steps, steps


def registers_and_spills(folder: Path, program: Loop) -> tuple[int, int]:
    """The most of any launch inside a loop. Spills are in bytes."""
    assembler = Path(find_spec("nvidia.cuda_nvcc").submodule_search_locations[0], "bin/ptxas")
    # A loop round whole integrations only sets them up, as other kernels do outside any loop.
    loops = [loop for loop in loops_in(program) if all(one.trips for one in loop.inner)]
    looped = {re.sub(r"\W", "_", name) for loop in loops for name in loop.launches}
    registers, spills = [0], [0]
    for file in folder.glob("*.ptx"):
        if looped & set(re.findall(r"\.entry (\w+)", file.read_text())):
            command = [assembler, "-v", "-arch=sm_90a", file, "-o", folder / "cubin"]
            said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
            registers += map(int, re.findall(r"Used (\d+) registers", said))
            spills += map(int, re.findall(r"(\d+) bytes spill stores", said))
    if program.inner and not max(registers):
        raise RuntimeError("None of the launches in the loops was found in XLA's dump.")
    return max(registers), max(spills)


def checked(call: Call) -> tuple[str, list[str]]:
    """A line of figures, and the faults."""
    title = (
        f"{call.label:<21}{call.kernel.function.__name__:<21}{call.static.get('stepper', ''):<9}"
    )
    with jax.enable_x64(), tempfile.TemporaryDirectory() as folder:
        if "callback" in str((trace := traced(call)).jaxpr):
            return title, ["host callback"]
        # Newer versions of XLA dump the PTX only if it is asked for by name.
        compiled = trace.lower().compile(
            GPU_HINTS | {"xla_dump_to": folder, "xla_dump_emitter_re": "ptx"}
        )
        program = program_of(text := compiled.as_text())
        registers, spilled = registers_and_spills(Path(folder), program)
    used = compiled.memory_analysis()
    memory = used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes
    faults = ["register spill"] * bool(spilled) + ["memory"] * (BATCHES_IN_FLIGHT * memory > MEMORY)
    figures = f"{memory / 1e6:>7,.0f} MB" + (f"{registers:>5} registers" if registers else "")
    # The program names its source files. Only one that uses a stepper has steps to count. A step
    # that is written out has lost that name, and a brief kernel is a small part of any scan.
    has_steps = "steppers.py" in text or ("scalars.py" in text and bool(program.inner))
    if has_steps and not isinstance(call.kernel, BriefKernel):
        launches, steps = pace(program)
        figures += f"  {launches:.1f} launches a step" + (f", a wait in {steps}" if steps else "")
        faults += ["count of launches"] * (
            launches > MISSED.get((call.label, call.kernel.function.__name__), MOST_LAUNCHES)
        )
    return title + figures, faults


def faulty_calls() -> dict[str, Call]:
    """One for each fault, so that a check which has stopped working is noticed."""

    def calling(values: jax.Array) -> jax.Array:
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(values.shape, values.dtype), values)

    def spilling(values: jax.Array) -> jax.Array:
        def step(_: int, value: jax.Array) -> jax.Array:
            chain = [value]
            for _ in range(300):
                chain.append(chain[-1] * chain[-1] - 0.3)
            for earlier in chain[-2::-1]:
                value = value * chain[-1] + earlier
            return value

        return jax.lax.fori_loop(0, 9, step, values)

    def hungry(values: jax.Array) -> jax.Array:
        return values[:, None] * jnp.arange(2**14)

    def halting(values: jax.Array) -> jax.Array:
        def step(_: int, now: Stepping) -> Stepping:
            trial = explicit_trial(lambda _, state: (jnp.sin(state[0]),), now, rolled=True)
            return Stepping(*trial[:3])

        return jax.lax.fori_loop(0, 9, step, Stepping((values,), (values,), values)).state[0]

    functions = {
        "host callback": calling,
        "register spill": spilling,
        "memory": hungry,
        "count of launches": halting,
    }
    return {
        k: Call("on purpose", Kernel(one), (np.ones(1024),), {}) for k, one in functions.items()
    }


def main() -> int:
    for fault, call in faulty_calls().items():
        if checked(call)[1] != [fault]:
            raise RuntimeError(f"The check missed a {fault} that was put there on purpose.")
    failed = False
    with ThreadPoolExecutor(2) as pool:
        for line, faults in pool.map(checked, recorded_calls(sys.argv[1:])):
            print(line + "".join(f"  FAILED: {fault}" for fault in faults), flush=True)
            failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
