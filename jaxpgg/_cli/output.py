"""What commands print and write."""

import json
import math
from pathlib import Path
from typing import Any

import click

from jaxpgg._studies.files.whole import FIGURE_SUFFIXES, check_target


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _strict(part) for name, part in value.items()}
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def show(as_json: bool, document: dict[str, Any], text: str) -> None:
    click.echo(json.dumps(_strict(document), allow_nan=False) if as_json else text)


def game_of(options: dict[str, Any]) -> Any:
    from jaxpgg._game.game import Game

    return Game(**{name: value for name, value in options.items() if value is not None})


def check_figure(target: Any, overwrite: bool | None, option: str = "plot") -> None:
    if target is not None:
        check_target(target, FIGURE_SUFFIXES, bool(overwrite), option)


def check_outputs(
    out: Any, plot: Any, overwrite: bool | None, data: tuple[str, ...] = (".nc", ".zarr", ".csv")
) -> None:
    """For a command about one game, `out` may be data or a figure."""
    if out is not None:
        check_target(out, data + FIGURE_SUFFIXES, bool(overwrite))
    check_figure(plot, overwrite)


def draw(result: Any, target: Any, overwrite: bool | None, **choices: Any) -> str:
    """Returns the words that say which slice was taken, if any."""
    from jaxpgg import plot

    drawing = plot.auto(result, **choices)
    plot.save(drawing, target, overwrite=bool(overwrite))
    if drawing.note:
        click.echo(drawing.note, err=True)
    return drawing.note


def write_outputs(result: Any, out: Any, plot: Any, overwrite: bool | None, **choices: Any) -> None:
    from jaxpgg._studies.files.results import save

    for target in dict.fromkeys(filter(None, (out, plot))):
        if Path(target).suffix.lower() in FIGURE_SUFFIXES:
            draw(result, target, overwrite, **choices)
        else:
            save(result, target, overwrite=bool(overwrite))
        click.echo(f"Wrote {target}", err=True)
