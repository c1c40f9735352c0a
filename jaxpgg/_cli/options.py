"""Options that several commands share. Values stay text: the library checks them, once."""

from collections.abc import Callable, Iterable
from typing import Any

import click

from jaxpgg._errors import InputError

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _named(
    _: click.Context, parameter: click.Parameter, pairs: Iterable[str]
) -> dict[str, str] | None:
    table: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or name in table:
            raise InputError(
                f"must be {parameter.metavar}, with each name once; got {pair!r}", parameter.name
            )
        table[name] = value
    return table or None


def named_values(flag: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, metavar=metavar, multiple=True, callback=_named, help=text)


def flag(name: str, text: str) -> Decorator:
    """None when absent, so that a study file can decide."""
    return click.option(name, is_flag=True, default=None, help=text)


def value(name: str, metavar: str, text: str, required: bool = False) -> Decorator:
    return click.option(name, metavar=metavar, help=text, required=required)


def game_options(axes: bool = False, delta: bool = True) -> Decorator:
    number = "AXIS" if axes else "NUMBER"
    compulsory = "Nobody may opt out: the edge z = 0."
    return together(
        value(
            "--scheme",
            "NAME",
            "punishment (default), reward, hybrid, adaptive, or FILE.py:FUNCTION.",
        ),
        click.option(
            "--delta",
            metavar=number,
            hidden=not delta,
            help="What the institution spends for each participant.",
        ),
        value("--sigma", number, "The fee for taking part.  [default: 0.5]"),
        value("--r", number, "The factor on a contribution.  [default: 3]"),
        value("--n", number, "The size of a group.  [default: 5]"),
        value("--c", number, "A cooperator's contribution.  [default: 1]"),
        click.option(
            "--compulsory",
            is_flag=False,
            flag_value="true",
            default=None,
            metavar="[false,true]",
            help=compulsory,
        )
        if axes
        else flag("--compulsory", compulsory),
        value("--benefit", "NAME", "others-only (default) or self-returning."),
        value(
            "--reward-weight", number, "The part of a hybrid budget that rewards.  [default: 0.5]"
        ),
        value("--switch", number, "The f at which adaptive turns to fines.  [default: 0.5]"),
        value("--reward-leverage", number, "A reward's worth over its cost.  [default: 1]"),
        value("--fine-leverage", number, "A fine's worth over its cost.  [default: 1]"),
        named_values("--set", f"NAME={number}", "A parameter of your own rule. May be repeated."),
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
overwrite = flag("--overwrite", "Replace files that exist.")
device = value("--device", "NAME", "cpu, gpu or gpu:1.  [default: what JAX finds]")
caption = click.option(
    "--caption/--no-caption", default=True, help="Name the game above the figure.  [default: on]"
)
size = click.option(
    "--size",
    type=click.Choice(["one-column", "two-column"]),
    help="The figure's width in a journal.",
)
sampling = together(
    value("--method", "NAME", "boundary (default where valid), orbits, or none for no shares."),
    value("--starts", "K", "Starts for each game, for orbits.  [default: 4096]"),
    value("--seed", "K", "The seed of the starts.  [default: 0]"),
    value("--max-steps", "K", "Steps after which an orbit is undecided.  [default: 4000]"),
)
many_games = together(
    value("--points", "FILE.csv", "A list of games in place of a grid."),
    value("--population", "AXIS", "Z, for the stationary state of a finite population."),
    value("--beta", "AXIS", "The strength of selection in it."),
    value("--mutation", "AXIS", "Its mutation.  [default: the rare-mutation limit]"),
    sampling,
    value("--dtype", "NAME", "float64 (default), or float32 for orbits."),
    value("--out", "FILE", "The result: .nc, .csv, or .zarr for any size."),
    value("--plot", "FIGURE", "Also draw it: .pdf, .svg or .png."),
    overwrite,
    flag("--resume", "Compute only what a .zarr lacks."),
    device,
    value("--workers", "K", "Run on a local Dask cluster."),
    value("--scheduler", "ADDRESS", "Run on a Dask cluster that exists."),
    value("--block-size", "K", "Games in a block of work. Changes no number."),
    click.option(
        "--progress/--no-progress", default=None, help="Show a bar for long work.  [default: on]"
    ),
    as_json,
)
