"""The command about this machine."""

from dataclasses import asdict

import click

import jaxpgg
from jaxpgg._cli import options as opt
from jaxpgg._cli.output import show
from jaxpgg._errors import ComputationError


def _line(one: "jaxpgg.DeviceReport") -> str:
    kind = (one.kind or "") + (f", {one.memory / 1e9:.0f} GB" if one.memory else "")
    if one.problem:
        return f"{one.name:<8}{kind:<30}failed: {one.problem}"
    verdict = "is the standard"
    if one.agrees is not None:
        verdict = (
            f"{'agrees' if one.agrees else 'DISAGREES'}: shares differ by {one.difference:.0e}"
        )
    return f"{one.name:<8}{kind:<30}{one.games_per_second:<16,.0f}{verdict}"


@click.command()
@opt.as_json
def devices(as_json: bool) -> None:
    """List the devices that JAX finds, check each against the CPU, and time it.

    \b
    Example:
      jaxpgg devices
    """
    found = jaxpgg.devices()
    header = f"{'device':<8}{'kind':<30}{'games a second':<16}against the CPU"
    show(as_json, {"devices": list(map(asdict, found))}, "\n".join([header, *map(_line, found)]))
    if unfit := [one.name for one in found if one.problem or one.agrees is False]:
        raise ComputationError(f"Do not use {', '.join(unfit)}.")
