"""What the buttons give: figures, data, and the command lines that make them again."""

import shlex
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from jaxpgg import plot
from jaxpgg._arrays import Options
from jaxpgg._errors import InputError
from jaxpgg._explorer.view import Source, View
from jaxpgg._model.matrix import MatrixRule
from jaxpgg._results.files import save
from jaxpgg._results.text import flag_of


def flags(options: Options) -> list[str]:
    """Keyword arguments, as the command line takes them."""
    words = []
    for name, value in options.items():
        flag = flag_of(name)
        if isinstance(value, bool):
            words += [flag] if value else []
        elif isinstance(value, dict):
            words += [word for key, one in value.items() for word in (flag, f"{key}={one}")]
        elif isinstance(value, MatrixRule):
            words += ["--matrix", value.file]
            if value.rows_for_columns:
                words += ["--column-matrix", value.column_file or "?"]
        else:
            words += [flag, f"{value.file}:{value.name}" if hasattr(value, "file") else str(value)]
    return words


def plot_flags(view: View) -> list[str]:
    shown = {"variable": view.variable, "x": view.x, "y": view.y}
    return flags(shown | {"thresholds": view.overlays_borders, "out": "map.pdf"})


def _map_figure(source: Source, view: View, path: Path) -> None:
    drawing = plot.auto(
        source.result(view), view.variable, x=view.x, y=view.y, thresholds=view.overlays_borders
    )
    plot.save(drawing, path)


def _portrait(source: Source, view: View, path: Path) -> None:
    game = source.game(view)
    plot.save(plot.portrait(game, orbits=view.starts_in(game)), path)


def _data(source: Source, view: View, path: Path) -> None:
    save(source.result(view), path)


# By the name of the download: the button's words, and what writes the file.
FILES: dict[str, tuple[str, Callable[[Source, View, Path], None]]] = {
    "map.pdf": ("Map as PDF", _map_figure),
    "portrait.pdf": ("Portrait as PDF", _portrait),
    "map.csv": ("Data as CSV", _data),
}


def file_bytes(name: str, source: Source, view: View) -> bytes:
    _, write = FILES[name]
    with tempfile.TemporaryDirectory() as folder:
        write(source, view, Path(folder, name))
        return Path(folder, name).read_bytes()


def command_lines(source: Source, view: View) -> str:
    commands = source.commands(view)
    with suppress(InputError):  # the page already says why there is no portrait
        game = source.game(view)
        unread = source.form(view).unread
        options = {name: value for name, value in game.options().items() if name not in unread}
        for start in view.starts_in(game):
            options["start"] = ",".join(map(str, start))
        commands.append(["portrait", *flags(options | {"out": "portrait.pdf"})])
    return "\n".join(shlex.join(["jaxpgg", *command]) for command in commands)
