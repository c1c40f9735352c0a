"""Small parts that the panes share: boxes of text, swatches, and data in the forms Bokeh takes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from bokeh.models import Div, Pane
from matplotlib.colors import to_rgba_array
from numpy.typing import DTypeLike, NDArray

from jaxpgg._arrays import Floats
from jaxpgg._model.form import DECLARED_NUMBERS, Form

# What a Bokeh data source holds: a list or an array for each name.
Columns = dict[str, Any]


def text_box(name: str, width: int, least_height: int = 0) -> Div:
    """A box that is as high as its text, so that none of it is hidden."""
    styles = {
        "font-size": "12px",
        "line-height": "15px",
        "overflow-wrap": "anywhere",
        "min-height": f"{least_height}px",
    }
    return Div(
        name=name, css_classes=[name], disable_math=True, styles=styles, width=width, margin=0
    )


def isolated(box: Div) -> Pane:
    """Wrap a box, so that new text in it does not make Bokeh lay out the whole page again."""
    return Pane(elements=[box])


def number_label(name: str, form: Form) -> str:
    """A number's meaning and letter, as on a figure's axis but in plain text."""
    letter = DECLARED_NUMBERS[name].letter if name in DECLARED_NUMBERS else name
    return " ".join(dict.fromkeys([form.meaning(name), letter])).strip() or name


def swatch(colour: str) -> str:
    style = f"display:inline-block;width:11px;height:11px;border:1px solid #888;background:{colour}"
    return f'<span style="{style}"></span>'


def as_columns(names: Iterable[str], rows: Sequence[Sequence[object]] = ()) -> Columns:
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def as_rgba(colours: str | Sequence[str]) -> NDArray[np.uint8]:
    return np.round(255 * to_rgba_array(colours)).astype(np.uint8)


def as_image(pixels: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """Pack each pixel's four bytes into one word."""
    return np.ascontiguousarray(pixels).view(np.uint32)[..., 0]


def as_one_line(lines: Iterable[Floats], dtype: DTypeLike = np.float32) -> NDArray[np.floating]:
    """Join lines with gaps of NaN, into rows x and y. Each array costs a message to the browser."""
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap, *(part for line in lines for part in (line, gap))])
    return points.T.astype(dtype, "C")
