"""Options that several commands share. Values stay text: the library checks them, once."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from jaxpgg._errors import InputError
from jaxpgg._model.declaration import Choice, Parameter
from jaxpgg._model.dynamics import DYNAMICS, DYNAMICS_NUMBERS, PROCESS
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, NUMBERS, RULE_NUMBERS
from jaxpgg._results.text import flag_of
from jaxpgg._solvers.settings import SAMPLING_CHOICES, SAMPLING_COUNTS

Decorator = Callable[[Any], Any]


_KEYWORD = re.compile(r"`(\w+)=([^`]*)`")


def with_flags(message: str, program: click.Command) -> str:
    """A message of the library, with each `keyword=` respelled as its flag.

    Other text in backticks, such as a line of a user's rule, stays as it is.
    """
    commands = getattr(program, "commands", {}).values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}

    def respelled(found: re.Match[str]) -> str:
        flag = flag_of(found[1])
        value = re.sub(r"[{}']", "", found[2]).replace(": ", "=")
        if flag not in flags:
            return found[0]
        return flag if value in ("", "True") else f"{flag} {value}"

    return _KEYWORD.sub(respelled, message)


def together(*decorators: Decorator) -> Decorator:
    """One decorator for several options, which --help lists in this order."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _named(
    _: click.Context, parameter: click.Parameter, pairs: Iterable[str]
) -> dict[str, str] | None:
    """The table that a repeated option of the form NAME=VALUE gives."""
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
    """A flag that is None when absent, so that a study file can decide."""
    return click.option(name, is_flag=True, default=None, help=text)


def value(name: str, metavar: str, text: str, required: bool = False) -> Decorator:
    return click.option(name, metavar=metavar, help=text, required=required)


def number(parameter: Parameter, metavar: str = "NUMBER", *, required: bool = False) -> Decorator:
    default = "" if parameter.default is None else f"  [default: {parameter.default:g}]"
    return click.option(
        flag_of(parameter.name), metavar=metavar, help=parameter.help + default, required=required
    )


def choice(declared: Choice, axes: bool = False) -> Decorator:
    """A word from a list, or a flag. As an axis, a flag may also be given false,true."""
    name = flag_of(declared.name)
    if not isinstance(declared.default, bool):
        first, *others = map(str, declared.values)
        return value(
            name, "NAME", f"{declared.help} One of {first} (default), {', '.join(others)}."
        )
    if not axes:
        return flag(name, declared.help)
    return click.option(
        name,
        is_flag=False,
        flag_value="true",
        default=None,
        metavar="[false,true]",
        help=declared.help,
    )


def game_options(axes: bool = False, matrix: bool = False) -> Decorator:
    """The options of a game, as single values or as axes."""
    metavar = "AXIS" if axes else "NUMBER"
    return together(
        *(choice(declared, axes) for declared in CHOICES.values()),
        *(number(parameter, metavar) for parameter in (CORE_NUMBERS | RULE_NUMBERS).values()),
        named_values("--set", f"NAME={metavar}", "A parameter of your own rule. May be repeated."),
        *([_matrix] if matrix else []),
    )


def any_game(axes: bool = False) -> Decorator:
    """The game's options, with those of other dynamics."""
    numbers = (number(one, "AXIS" if axes else "NUMBER") for one in DYNAMICS_NUMBERS.values())
    return together(game_options(axes, matrix=True), choice(DYNAMICS), *numbers)


_matrix = together(
    value("--matrix", "FILE", "In place of a scheme, a game of pairs: .csv or .xlsx."),
    value("--column-matrix", "FILE", "What the columns earn, if they are a second population."),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
arrival = value("--arrival", "X", "The x that counts as arriving.  [default: 0.99]")
table = value("--table", "FILE", "Also write its table: .csv or .tex.")
overwrite = flag("--overwrite", "Replace files that exist.")
device = value("--device", "NAME", "cpu, gpu or gpu:1.  [default: what JAX finds]")
caption = click.option(
    "--caption/--no-caption", default=True, help="Name the game above the figure.  [default: on]"
)
height = click.option(
    "--y",
    metavar="STRATEGY",
    multiple=True,
    help="Whose frequency a bifurcation diagram shows. Repeat it to add strategies up.",
)
size = click.option(
    "--size",
    type=click.Choice(["one-column", "two-column"]),
    help="The figure's width in a journal.",
)
sampling = together(
    value(
        "--start-density",
        "A,B,C",
        "Starts follow this Dirichlet law.  [default: 1 for each strategy]",
    ),
    choice(SAMPLING_CHOICES["method"]),
    *(number(count, "K") for count in SAMPLING_COUNTS.values()),
)
many_games = together(
    value("--points", "FILE", "A list of games in place of a grid: .csv or .xlsx."),
    *(number(NUMBERS[name], "AXIS") for name in ("population", "mutation")),
    choice(PROCESS),
    sampling,
    choice(SAMPLING_CHOICES["dtype"]),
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
