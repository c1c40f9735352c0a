"""Options as the words of a command line, so that a view can be made again without the page."""

from jaxpgg._arrays import Options
from jaxpgg._explorer.view import View
from jaxpgg._model.matrix import MatrixRule


def flags(options: Options) -> list[str]:
    """Keyword arguments, as the command line takes them."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] if value else []
        elif isinstance(value, dict):
            words += [word for key, one in value.items() for word in (flag, f"{key}={one}")]
        elif isinstance(value, MatrixRule):
            words += ["--matrix", value.file]
        else:
            words += [flag, f"{value.file}:{value.name}" if hasattr(value, "file") else str(value)]
    return words


def plot_flags(view: View) -> list[str]:
    shown = {"variable": view.variable, "x": view.x, "y": view.y}
    return flags(shown | {"thresholds": view.overlays_borders, "out": "map.pdf"})
