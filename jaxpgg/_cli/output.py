"""What commands print and write."""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxpgg
from jaxpgg._arrays import Document
from jaxpgg._cli.options import with_flags
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._results.whole import FIGURE_SUFFIXES, TABLE_SUFFIXES, check_target

if TYPE_CHECKING:
    import xarray as xr

Target = str | Path


def _strict(value: Any) -> Any:
    """The value as strict JSON takes it: with lists for arrays, and null for NaN and infinity."""
    if isinstance(value, dict):
        return {str(name): _strict(part) for name, part in value.items()}
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def in_flags(text: str) -> str:
    return with_flags(text, click.get_current_context().find_root().command)


def show(as_json: bool, document: Document, text: str) -> None:
    click.echo(json.dumps(_strict(document), allow_nan=False) if as_json else text)


def game_of(options: dict[str, Any]) -> "jaxpgg.Game":
    return jaxpgg.Game(**{name: value for name, value in options.items() if value is not None})


def game_and_range(options: dict[str, Any]) -> tuple["jaxpgg.Game", dict[str, Any]]:
    """The game at the start of its range, and that range, from options of which one is LOW:HIGH.

    If none is, delta is the number that varies.
    """
    own = options.get("set") or {}
    numbers = {name: options[name] for name in NUMBERS | DYNAMICS_NUMBERS if name in options} | own
    ranges = {name: value for name, value in numbers.items() if ":" in str(value)}
    starts = {name: value.partition(":")[0] for name, value in ranges.items()} or {"delta": 0}
    at_start = options | {name: value for name, value in starts.items() if name not in own}
    at_start["set"] = {name: starts.get(name, value) for name, value in own.items()}
    return game_of(at_start), ranges or {"delta": options["delta"]}


def check_figure(target: Target | None, overwrite: bool | None, option: str = "plot") -> None:
    if target is not None:
        check_target(target, FIGURE_SUFFIXES, bool(overwrite), option)


def save_figure(
    drawing: "jaxpgg.plot.Drawing", target: Target, overwrite: bool | None, caption: bool = True
) -> None:
    for text in drawing.artists.get("caption", ()):
        text.set_visible(caption)
    jaxpgg.plot.save(drawing, target, overwrite=bool(overwrite))


def draw(
    result: "xr.Dataset | jaxpgg.Game",
    target: Target,
    overwrite: bool | None,
    caption: bool = True,
    **choices: Any,
) -> str:
    """Draw a result and save the figure. Returns the words that say which slice it shows."""
    drawing = jaxpgg.plot.auto(result, **choices)
    save_figure(drawing, target, overwrite, caption)
    if drawing.note:
        click.echo(in_flags(drawing.note), err=True)
    return in_flags(drawing.note)


def _check_out(target: Target, suffixes: tuple[str, ...], overwrite: bool) -> Path:
    from jaxpgg._results.files import check_result_target  # slow to import

    return check_result_target(target, suffixes, overwrite)


class Outputs:
    """The files that a command about one game will write. They are checked before any work."""

    def __init__(
        self, options: dict[str, Any], data: tuple[str, ...] = (".nc", ".zarr", ".csv")
    ) -> None:
        """Takes its own options out of `options`. `--out` may be a figure, or one of the `data`."""
        self.overwrite = bool(options.pop("overwrite"))
        self.size = options.pop("size")
        self.targets: list[str] = []
        allowed = {"out": data + FIGURE_SUFFIXES, "plot": FIGURE_SUFFIXES, "table": TABLE_SUFFIXES}
        for option, suffixes in allowed.items():
            if (target := options.pop(option, None)) not in (None, *self.targets):
                check = _check_out if option == "out" else partial(check_target, option=option)
                check(target, suffixes, self.overwrite)
                self.targets.append(target)

    def write(
        self, result: Any, tabulated: Any = None, figure: Callable[..., Any] | None = None
    ) -> None:
        """Save or draw the `result`. A command that has a table gives what is `tabulated`."""
        for target in self.targets:
            is_figure = Path(target).suffix.lower() in FIGURE_SUFFIXES
            if is_figure and figure:
                save_figure(figure(result, size=self.size), target, self.overwrite)
            elif is_figure:
                draw(result, target, self.overwrite, size=self.size)
            elif tabulated is not None:
                jaxpgg.table(tabulated, target, overwrite=self.overwrite)
            else:
                from jaxpgg._results.files import rescuing, save_finished

                with rescuing(result, path := Path(target).expanduser()):
                    save_finished(result, path, self.overwrite)
            click.echo(f"Wrote {target}", err=True)
