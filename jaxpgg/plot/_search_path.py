"""How a search came to its answer: each value that it tried, and the optimiser's descent."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of
from jaxpgg._results.variables import answer_of, specification_of
from jaxpgg.plot._canvas import Canvas, Drawing, LegendEntry, Panels, Size, canvas
from jaxpgg.plot._palette import BLUE, DASHES, INK, RED
from jaxpgg.plot._remarks import result_caption
from jaxpgg.plot._slices import Selection, require_kind, slices_of
from jaxpgg.plot._words import axis_label, in_terms_of, plain, setting, symbol

# For each goal, what the search measured at each try.
_MEASURES = {
    "share": "cooperative share",
    "cooperation": "mean $x$",
    "start": "start ends at C or R",
    "resilience": "resilience",
    "deadline": "deadline over the time to arrive",
    "least_spending": "total spending",
    "stable": "margin of stability at C",
}


def _missing(result: xr.Dataset) -> list[str]:
    return [name for name in (answer_of(result), "path", "path_value") if name not in result]


def has_one_path(result: xr.Dataset) -> bool:
    return not _missing(result) and result[answer_of(result)].size == 1


def columns_chosen_with_answer(result: xr.Dataset) -> dict[str, str]:
    """The variables in which a search says what other numbers it chose, and each one's number."""
    asked = specification_of(result)
    return {
        column: name
        for name in ("sigma", *asked.get("free", ()), *asked.get("worst_case", ()))
        for column in (name, f"worst_{name}")
        if column in result.data_vars and column != answer_of(result)
    }


def _draw_tries(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    asked = specification_of(result)
    varied = answer_of(result)
    tried = result[["path", "path_value"]].dropna("iteration", subset=["path"])
    dots = ax.scatter(
        tried.path,
        tried.path_value,
        c=tried.iteration + 1,
        cmap="viridis",
        s=16,
        edgecolors=INK,
        linewidths=0.4,
        zorder=3,
    )
    bar = board.figure.colorbar(dots, ax=ax, label="try", pad=0.03)
    bar.ax.locator_params("y", integer=True)
    board.keep("path", dots, bar)
    entries: list[LegendEntry] = []
    if asked["goal"] in ("share", "cooperation", "resilience") and "target" in asked:
        entries.append((ax.axhline(asked["target"], color=INK, lw=0.7, ls=DASHES[1]), "goal"))
    if np.isfinite(least := float(result[varied])):
        answers = [f"least {symbol(varied)} = {least:.6g}"] + [
            ("" if column == name else "worst ") + setting(name, result[column].item())
            for column, name in columns_chosen_with_answer(result).items()
        ]
        entries.append((ax.axvline(least, color=RED, linewidth=0.9), ", ".join(answers)))
    measure = _MEASURES.get(asked["goal"], plain(asked["goal"]))
    form = form_of(result)
    ax.set(xlabel=axis_label(varied, form), ylabel=in_terms_of(form.strategies, measure))
    board.legend(entries)


def search_path(
    result: xr.Dataset,
    *,
    at: Selection | None = None,
    ax: Panels | None = None,
    size: Size | None = None,
) -> Drawing:
    """Each delta that a search tried and, on a second Axes if options were free, its descent.

    Args:
        at: which search to show, as {"n": 5}, if the result holds several.
        ax: one Axes, or two to show the descent as well. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the tries and their colour bar in "path", and any descent in "descent".

    Raises:
        InputError: if the result is not one of `jaxpgg.search`, or lacks what `at` names.

    Example:
        >>> result = jaxpgg.search(stable=True)
        >>> dots, bar = jaxpgg.plot.search_path(result).artists["path"]
        >>> len(dots.get_offsets()) == int(result.path.count())
        True
    """
    require_kind(result, "search")
    if missing := _missing(result):
        raise InputError(
            f"lacks {missing[0]}, as a CSV or a selection may, so it has no path", "result"
        )
    slices = slices_of(result, {}, at, choices_side_by_side=False)
    result = slices.data
    has_descent = "descent" in result and not isinstance(ax, Axes)
    with canvas(
        ax,
        size,
        caption=result_caption(result),
        panels=2 if has_descent else 1,
        aspect=0.72,
        note=slices.note,
    ) as board:
        _draw_tries(board, board.axes[0], result)
        if has_descent:
            axes = board.axes[1]
            descent = axes.plot(result.iteration, result.descent, marker="o", ms=2.5, color=BLUE)
            board.keep("descent", *descent)
            axes.set(xlabel="step of the optimiser", ylabel=f"least {symbol(answer_of(result))}")
            axes.locator_params("x", integer=True)
    return board.drawing
