"""Things against time: an orbit, runs under noise, and a schedule of incentives."""

from itertools import compress

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, ScalarFormatter

from jaxpgg._arrays import Floats
from jaxpgg._errors import InputError
from jaxpgg._model.form import form_of
from jaxpgg._model.states import counted_in_x
from jaxpgg._model.strategies import Strategies
from jaxpgg._results.variables import specification_of
from jaxpgg.plot._canvas import Canvas, Drawing, LegendEntry, Panels, Size, canvas, checks_flags
from jaxpgg.plot._geometry import on_page
from jaxpgg.plot._palette import BLUE, DASHES, INK, LINE_COLOURS, RED, strategy_colours
from jaxpgg.plot._remarks import options_caption, result_caption
from jaxpgg.plot._scene_drawing import draw_simplex
from jaxpgg.plot._slices import fixed_options, played_strategies, require_kind
from jaxpgg.plot._words import plain

_RUNS_SHOWN = 3


def set_time_axes(ax: Axes, times: Floats, label: str) -> None:
    ax.set(xlim=(times[0], times[-1]), ylim=(-0.03, 1.03), xlabel="time $t$", ylabel=label)
    ax.xaxis.set_major_formatter(EngFormatter(sep="") if times[-1] >= 1e5 else ScalarFormatter())
    ax.spines[["top", "right"]].set_visible(False)


def height_label(strategies: Strategies) -> str:
    return "frequency or level" if strategies.has_environment else "frequency"


def frequencies_in(orbit: xr.Dataset, mathematics: bool = True) -> dict[str, Floats]:
    """The frequency along an orbit of each strategy that can be played, by its name in a legend."""
    strategies = form_of(orbit).strategies
    played = played_strategies(orbit)
    if strategies.letters:
        pattern = "{} ${}$" if mathematics else "{} {}"
        pairs = zip(strategies.meanings, strategies.letters[: len(played)], strict=False)
        return {pattern.format(meaning, letter): orbit[letter].values for meaning, letter in pairs}
    return {
        plain(name) if mathematics else name: orbit.frequency.sel(strategy=name).values
        for name in played
    } | ({"environment": orbit.environment.values} if strategies.has_environment else {})


def _draw_frequencies(board: Canvas, ax: Axes, result: xr.Dataset, key: str) -> list[LegendEntry]:
    curves = frequencies_in(result)
    colours = strategy_colours(form_of(result).strategies)
    lines = [
        ax.plot(result.t, values, color=colours[k], ls=DASHES[k % len(DASHES)])[0]
        for k, values in enumerate(curves.values())
    ]
    board.keep(key, *lines)
    set_time_axes(ax, result.t.values, height_label(form_of(result).strategies))
    return list(zip(lines, curves, strict=True))


@checks_flags
def orbit(
    result: xr.Dataset, *, legend: bool = True, ax: Panels | None = None, size: Size | None = None
) -> Drawing:
    """The result of `jaxpgg.orbit`: each strategy's frequency against time.

    Args:
        ax: the Axes to draw on. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with a line for each strategy in "curves".

    Raises:
        InputError: if the result is not one of `jaxpgg.orbit`.

    Example:
        >>> result = jaxpgg.orbit(jaxpgg.Game(delta=0.55), (0.5, 0.3, 0.2), 10)
        >>> lines = jaxpgg.plot.orbit(result).artists["curves"]
        >>> [round(float(line.get_ydata()[0]), 6) for line in lines]
        [0.5, 0.3, 0.2]
    """
    require_kind(result, "orbit")
    aspect = 0.4 if size == "two-column" else 0.62
    with canvas(ax, size, caption=result_caption(result), aspect=aspect, legend=legend) as board:
        board.legend(_draw_frequencies(board, board.axes[0], result, "curves"))
    return board.drawing


def _goal_of(board: Canvas, result: xr.Dataset) -> str:
    """The strategies that add up to x."""
    strategies = form_of(result).strategies
    return plain("+".join(compress(board.short_names(strategies.names), counted_in_x(strategies))))


def _draw_bursts(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    times = result.t.values
    lines = [
        ax.plot(times, peaks, color=LINE_COLOURS[run], linewidth=0.8, linestyle=DASHES[run])[0]
        for run, peaks in enumerate(result.peak[:_RUNS_SHOWN])
    ]
    board.keep("curves", *lines)
    # Once every run that is shown has arrived, there are no more bursts to see.
    latest = result.arrival_time[:_RUNS_SHOWN].fillna(np.inf).max().item()
    shown = times[: max(10, np.count_nonzero(times <= 1.3 * latest))]
    x = "cooperators $x$" if form_of(result).strategies.letters else _goal_of(board, result)
    set_time_axes(ax, shown, f"{x}, peak in each interval")
    board.legend([(line, f"run {run}") for run, line in enumerate(lines, start=1)])


def _draw_arrivals(board: Canvas, ax: Axes, result: xr.Dataset) -> None:
    """The empirical distribution function of the time to reach C."""
    runs = result.sizes["run"]
    times = np.sort(result.arrival_time.dropna("run").values)
    fractions = np.append(np.arange(len(times) + 1), len(times)) / runs
    steps = ax.step([0, *times, result.t.values[-1]], fractions, where="post", color=INK)
    board.keep("arrivals", *steps)
    set_time_axes(
        ax, result.t.values, f"part of {runs:,} runs that has reached {_goal_of(board, result)}"
    )


def noise(result: xr.Dataset, *, ax: Panels | None = None, size: Size | None = None) -> Drawing:
    """The result of `jaxpgg.noise`, on two Axes: bursts of cooperation, and the time to reach C.

    Args:
        ax: two Axes. Default: a new figure.
        size: the width of a new figure, "one-column" (3.4 in) or "two-column" (7 in).

    Returns:
        A `Drawing` with the first three runs in "curves", and the part of all runs that has reached
            C in "arrivals".

    Raises:
        InputError: if the result is not one of `jaxpgg.noise`, or `ax` does not hold two Axes.

    Example:
        >>> drawing = jaxpgg.plot.noise(jaxpgg.noise(jaxpgg.Game(delta=0.55), 100, runs=4))
        >>> len(drawing.axes), len(drawing.artists["curves"])
        (2, 3)
    """
    require_kind(result, "noise")
    asked = specification_of(result)
    perturbations = {
        name.replace("_", " "): asked[name]
        for name in ("shock_rate", "shock_size", "mutation")
        if asked[name]
    }
    caption = options_caption(fixed_options(result) | perturbations)
    with canvas(ax, size, caption=caption, panels=2, aspect=0.68) as board:
        _draw_bursts(board, board.axes[0], result)
        _draw_arrivals(board, board.axes[1], result)
    return board.drawing


def _draw_incentives(ax: Axes, result: xr.Dataset) -> list[LegendEntry]:
    status = "a local optimum" if result.attrs["status"] == "found" else "not converged"
    # A game's own strategies are drawn beside it, and one of them may be blue.
    colour = BLUE if form_of(result).strategies.letters else INK
    lines = {rf"incentive $\delta$, {status}": ax.plot(result.t, result.delta, color=colour)}
    if "reward_weight" in result.data_vars:
        weights = result.reward_weight
        lines["part for rewards $w$"] = ax.plot(result.t, weights, color=RED, ls=DASHES[2])
    if np.isfinite(result.constant_delta):
        ends = [0, result.constant_arrival_time], [result.constant_delta] * 2
        lines[r"the best constant $\delta$"] = ax.plot(*ends, color=INK, lw=0.8, ls=DASHES[1])
    ax.set(xlabel="time $t$", ylabel=r"incentive $\delta$", xlim=(0, None), ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    return [(line, words) for words, (line,) in lines.items()]


def _draw_path(board: Canvas, ax: Axes, result: xr.Dataset) -> list[LegendEntry]:
    """Draw the path on the triangle or, for a game's own strategies, against time."""
    if not form_of(result).strategies.letters:
        return _draw_frequencies(board, ax, result, "path")
    path = on_page(np.stack([result.x, result.y, result.z], axis=1), "triangle")
    draw_simplex(board, ax, played_strategies(result))
    board.keep("path", *ax.plot(*path.T, color=BLUE, zorder=5))
    (dot,) = ax.plot(*path[0], "o", color=BLUE, markersize=4, zorder=6)
    return [(dot, "start")]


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
    with canvas(ax, size, caption=result_caption(result), panels=2, aspect=0.72) as board:
        entries = _draw_incentives(board.axes[0], result)
        board.keep("curves", *(line for line, _ in entries))
        board.legend(entries + _draw_path(board, board.axes[1], result))
    return board.drawing
