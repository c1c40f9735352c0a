"""The command about this machine."""

from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version

import click

import jaxpgg
from jaxpgg._cli import options as opt
from jaxpgg._cli.output import show
from jaxpgg._errors import ComputationError


def _kind(one: "jaxpgg.DeviceReport") -> str:
    return (one.kind or "") + (f", {one.memory / 1e9:.0f} GB" if one.memory else "")


def _line(one: "jaxpgg.DeviceReport") -> str:
    if one.problem:
        return f"{one.name:<8}{_kind(one):<30}failed: {one.problem}"
    verdict = "is the standard"
    if one.agrees:
        verdict = f"agrees: shares differ by {one.difference:.0e}"
    elif one.agrees is False:
        verdict = "DISAGREES in " + "; ".join(w.name for w in one.workloads if w.agrees is False)
    return f"{one.name:<8}{_kind(one):<30}{one.games_per_second:<16,.0f}{verdict}"


def _speed(work: "jaxpgg.WorkloadReport") -> str:
    if work.per_second is None:
        return "FAILED" if work.problem else "not run, for lack of time"
    return f"{float(f'{work.per_second:.2g}'):,.12g}"


def _against(work: "jaxpgg.WorkloadReport", standard: "jaxpgg.WorkloadReport") -> list[str]:
    if work.per_second is None or standard.per_second is None:
        return [_speed(work), "", "not checked"]
    verdict = f"agree to {work.difference:.0e}" if work.agrees else "DISAGREE"
    return [_speed(work), f"{work.per_second / standard.per_second:.3g}", verdict]


def _table(found: "tuple[jaxpgg.DeviceReport, ...]") -> Iterator[str]:
    """The benchmark in Markdown, with columns for each device that ran the whole of it."""
    from jaxpgg._engine.devices import usable_cores

    standard, *others = (one for one in found if len(one.workloads) == len(found[0].workloads))
    header = ["work", "a second", f"CPU, {usable_cores()} cores"]
    for one in others:
        header += [f"{_kind(one)} ({one.name})", "times the CPU", "answers"]
    rows = [header, ["---"] * len(header)]
    for place, work in enumerate(standard.workloads):
        compared = [cell for one in others for cell in _against(one.workloads[place], work)]
        rows.append([work.name, work.unit, _speed(work), *compared])
    yield f"\njaxpgg {jaxpgg.__version__} with JAX {version('jax')}. Compiling is left out.\n"
    yield from (f"| {' | '.join(row)} |" for row in rows)
    if all(one.name.startswith("cpu") for one in others):
        yield "\nNo GPU was at hand, so this ran on the CPU alone."


@click.command()
@click.option(
    "--benchmark",
    is_flag=True,
    help="Check and time every main kind of work, in under 8 minutes, and print a table.",
)
@opt.as_json
def devices(benchmark: bool, as_json: bool) -> None:
    """List the devices that JAX finds, check each against the CPU, and time it.

    \b
    Examples:
      jaxpgg devices
      jaxpgg devices --benchmark
    """
    found = jaxpgg.devices(benchmark=benchmark)
    lines = [f"{'device':<8}{'kind':<30}{'games a second':<16}against the CPU", *map(_line, found)]
    if benchmark:
        lines += _table(found)
    show(as_json, {"devices": list(map(asdict, found))}, "\n".join(lines))
    if unfit := [one.name for one in found if one.problem or one.agrees is False]:
        raise ComputationError(f"Do not use {', '.join(unfit)}.")
