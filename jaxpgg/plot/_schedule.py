"""A schedule of incentives, and the path along which it drives the population."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxpgg._errors import InputError
from jaxpgg.plot._canvas import Drawing, canvas
from jaxpgg.plot._captions import result_caption
from jaxpgg.plot._palette import BLUE, DASHES, INK, RED
from jaxpgg.plot._scene_drawing import draw_outline, name_corners
from jaxpgg.plot._slices import played_strategies, require_kind
from jaxpgg.plot._types import LegendEntry, Panels, Size
from jaxpgg.plot._views import on_page, outline_of


def _draw_incentives(ax: Axes, result: xr.Dataset) -> list[LegendEntry]:
    status = "a local optimum" if result.attrs["status"] == "found" else "not converged"
    lines = {rf"incentive $\delta$, {status}": ax.plot(result.t, result.delta, color=BLUE)}
    if "reward_weight" in result.data_vars:
        weights = result.reward_weight
        lines["part for rewards $w$"] = ax.plot(result.t, weights, color=RED, ls=DASHES[2])
    if np.isfinite(result.constant_delta):
        ends = [0, result.constant_arrival_time], [result.constant_delta] * 2
        lines[r"the best constant $\delta$"] = ax.plot(*ends, color=INK, lw=0.8, ls=DASHES[1])
    ax.set(xlabel="time $t$", ylabel=r"incentive $\delta$", xlim=(0, None), ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    return [(line, words) for words, (line,) in lines.items()]


def schedule(result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """The result of `jaxpgg.schedule`, on two Axes: delta against time, and the path.

    Args:
        ax: two Axes. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with delta, any reward weight and the best constant in "curves", and "path".

    Raises:
        InputError: if the result is not one of `jaxpgg.schedule`, or holds no schedule.

    Example:
        >>> best = jaxpgg.schedule(jaxpgg.Game(delta=0), (0.1, 0.6, 0.3))
        >>> len(jaxpgg.plot.schedule(best).artists["curves"])
        2
    """
    require_kind(result, "schedule")
    if not result.sizes["t"]:
        raise InputError(f"holds no schedule to draw. {result.attrs['note']}", "result")
    names = played_strategies(result)
    path = on_page(np.stack([result.x, result.y, result.z], axis=1), "triangle")
    with canvas(ax, size, caption=result_caption(result), panels=2, aspect=0.72) as board:
        against_time, triangle = board.axes
        entries = _draw_incentives(against_time, result)
        board.keep("curves", *(line for line, _ in entries))
        draw_outline(triangle, outline_of(len(names)))
        board.keep("path", *triangle.plot(*path.T, color=BLUE, zorder=5))
        (dot,) = triangle.plot(*path[0], "o", color=BLUE, markersize=4, zorder=6)
        board.legend([*entries, (dot, "start")])
        board.fix_layout()
        name_corners(board, triangle, names)
    return board.drawing
