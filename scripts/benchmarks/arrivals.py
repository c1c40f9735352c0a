"""A map of arrivals against SciPy and heyoka."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import jaxpgg
from benchmarks.report import Report, side_by_side

AXES = {"delta": np.linspace(0.2, 1.5, 200), "sigma": np.linspace(0.05, 1.9, 200)}
START, LEVEL, R = (0.3, 0.3, 0.4), 0.99, 3.0
FIRST = [0.0, math.log(0.4 / 0.6), 0.0, 0.0, 0.0]
# SciPy's loop is timed on one game in this many along each axis.
STRIDE = 14
TOLERANCE, LONGEST = 1e-8, 1e6


def equations(u: Any, v: Any, delta: Any, sigma: Any, exp: Callable[..., Any]) -> Any:
    """Under punishment, in divided time: five rates, x's way to the level, and one to never.

    Once x/y and x/z both fall they always will. The peers stop there, as jaxpgg does.
    """
    f, z = 1 / (1 + exp(-u)), 1 / (1 + exp(-v))
    playing, a, played = 1 / (1 + exp(v)), f + (1 - f) * z, 1 + z * (1 + z * (1 + z))
    fine = delta * (1 + f * (1 + a * (1 + a * (1 + a))) / played)
    growth = R * f - 1 - sigma
    rates = [
        fine - 1,
        (1 - f) * (fine - 1) - growth,
        1 / (playing * played),
        playing * (1 - f) * fine,
        playing * sigma,
    ]
    return rates, f * playing - LEVEL, (fine - 1, growth)


def scipy_arrival(delta: float, sigma: float) -> float:
    def parts(state: Any) -> Any:
        return equations(state[0], state[1], delta, sigma, math.exp)

    events = [lambda _, state: parts(state)[1], lambda _, state: max(parts(state)[2])]
    if events[1](0, FIRST) < 0:
        return math.inf
    for event in events:
        event.terminal = True
    run = solve_ivp(
        lambda _, s: parts(s)[0],
        (0, LONGEST),
        FIRST,
        "DOP853",
        events=events,
        rtol=TOLERANCE,
        atol=TOLERANCE,
    )
    return run.y[2, -1] if len(run.t_events[0]) else math.inf


def heyoka_arrivals() -> Callable[[np.ndarray], np.ndarray]:
    """From rows of (delta, sigma). Its batch mode would stop every lane at each lane's event."""
    import heyoka

    names = heyoka.make_vars("u", "v", "t", "spending", "revenue")
    rates, gap, falling = equations(*names[:2], heyoka.par[0], heyoka.par[1], heyoka.exp)
    events = [
        heyoka.t_event(gap),
        *(heyoka.t_event(one, direction=heyoka.event_direction.negative) for one in falling),
    ]
    solver = heyoka.taylor_adaptive(
        list(zip(names, rates, strict=True)), FIRST, t_events=events, tol=TOLERANCE
    )
    state, numbers = solver.state, solver.pars

    def solve(games: np.ndarray) -> np.ndarray:
        times = np.full(len(games), np.inf)
        for row in np.flatnonzero(np.maximum(*equations(*FIRST[:2], *games.T, np.exp)[2]) > 0):
            state[:], numbers[:], solver.time = FIRST, games[row], 0.0
            solver.reset_cooldowns()
            while (event := solver.propagate_until(LONGEST)[0].value) in (-2, -3):
                if equations(*state[:2], *numbers, math.exp)[2][event + 3] < 0:
                    break
            # Its own failures, as where exp overflows, are unknown.
            times[row] = {-1: state[2], -2: np.inf, -3: np.inf}.get(event, np.nan)
        return times

    return solve


def measure(report: Report, device: str) -> None:
    games = np.stack(np.meshgrid(*AXES.values(), indexing="ij"), axis=-1)
    few, taylor = np.s_[::STRIDE, ::STRIDE], heyoka_arrivals()
    works = {
        "ours": lambda: (
            jaxpgg.scan(
                **AXES, start=START, method="none", device=device, progress=False
            ).arrival_time.values
        ),
        "heyoka": lambda: taylor(games.reshape(-1, 2)).reshape(games.shape[:2]),
        "SciPy": lambda: np.array(
            [[scipy_arrival(*game) for game in row] for row in games[few].tolist()]
        ),
    }
    times, seconds = {name: work() for name, work in works.items()}, side_by_side(works)
    speeds = {name: times[name].size / seconds[name] for name in works}
    report.figure("a 200 x 200 map of arrivals: jaxpgg.scan", speeds["ours"], "games/s")
    for name, target, ours in (("heyoka", 1, times["ours"]), ("SciPy", 200, times["ours"][few])):
        both = np.isfinite(ours) & np.isfinite(times[name])
        report.figure(f"  {name} with events", speeds[name], "games/s")
        report.figure("    ratio", speeds["ours"] / speeds[name], "times", at_least=target)
        report.figure(
            "    games that only one sees arrive",
            np.sum((np.isinf(ours) != np.isinf(times[name])) & ~np.isnan(times[name])),
            at_most=0,
        )
        report.figure(
            "    99th centile of the relative difference",
            np.quantile(np.abs(times[name][both] / ours[both] - 1), 0.99),
            at_most=1e-6,
        )
