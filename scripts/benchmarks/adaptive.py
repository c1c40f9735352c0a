"""Sampled fates of the adaptive rule, against a scalar loop in Numba.

The loop takes the planar solver's steps: Tsit5 in the logits, with the same controller, landing on
the switch and sliding along it. It evaluates only the side that it is on, and n is compiled in. It
is handed the traps, so it does less than a scan, which also finds them and the rest points.
"""

import math
import warnings
from typing import Any

import numba
import numpy as np

import jaxpgg
from benchmarks.report import Report, side_by_side
from benchmarks.scalar_loop import ERRORS, WEIGHTS, compiled
from jaxpgg._model.game import batch_of
from jaxpgg._model.square import logits_of, square_starts
from jaxpgg._numerics.rows import taken
from jaxpgg._solvers.planar.polynomial_skeleton import skeleton_of
from jaxpgg._solvers.planar.traps import traps_of

DELTAS, STARTS = np.linspace(0.26, 0.49, 8), 65_536
R, SIGMA, TOLERANCE, MOST_STEPS = 3.0, 0.5, 1e-6, 2000


@compiled
def field(u: float, v: float, side: float, delta: float) -> tuple[float, float, float, float]:
    """The rates of both logits, and f and z. The switch is at u = 0."""
    odds, others = math.exp(min(max(u, -150.0), 150.0)), math.exp(min(max(v, -150.0), 150.0))
    not_f, not_z = 1 / (1 + odds), 1 / (1 + others)
    f, z = odds * not_f, others * not_z
    played = 1 + z * (1 + z * (1 + z))
    reward = fine = 0.0
    if side <= 0:
        a = not_f + f * z
        reward = delta * (1 + not_f * (1 + a * (1 + a * (1 + a))) / played)
    if side >= 0:
        a = f + not_f * z
        fine = delta * (1 + f * (1 + a * (1 + a * (1 + a))) / played)
    slides = side == 0 and reward > 1 > fine
    if side == 0:
        weight = (fine - 1) / (fine - reward) if slides else 1.0 * (fine < 1)
        reward, fine = weight * reward, (1 - weight) * fine
    gain = 0.0 if slides else reward + fine - 1
    return gain, SIGMA - (R - 1) * f - f * reward + not_f * fine, f, z


@compiled
def trap_at(traps: Any, f: float, z: float) -> int:
    centres, forms, levels = traps
    for trap in range(len(levels)):
        a, b = f - centres[trap, 0], z - centres[trap, 1]
        form = forms[trap, 0, 0] * a * a + (2 * forms[trap, 0, 1] * a + forms[trap, 1, 1] * b) * b
        if form < levels[trap]:
            return trap
    return -1


@compiled
def side_of(u: float) -> float:
    return 0.0 if abs(u) < 7.1e-15 else math.copysign(1.0, u)


@compiled
def ending_of(u: float, v: float, delta: float, traps: Any, rates: Any) -> int:
    side = side_of(u)
    rates[0, 0], rates[0, 1], f, z = field(u, v, side, delta)
    step = 0.5 / (1 + abs(rates[0, 0]) + abs(rates[0, 1]))
    ending = trap_at(traps, f, z)
    for _ in range(MOST_STEPS):
        if ending >= 0:
            break
        for stage in range(6):
            du = dv = 0.0
            for earlier in range(stage + 1):
                du += WEIGHTS[stage, earlier] * rates[earlier, 0]
                dv += WEIGHTS[stage, earlier] * rates[earlier, 1]
            new_u, new_v = u + step * du, v + step * dv
            rates[stage + 1, 0], rates[stage + 1, 1], f, z = field(new_u, new_v, side, delta)
        du = dv = 0.0
        for stage in range(7):
            du += ERRORS[stage] * rates[stage, 0]
            dv += ERRORS[stage] * rates[stage, 1]
        error = abs(du) / max(1, abs(u) / 1e4) + abs(dv) / max(1, abs(v) / 1e4)
        ratio = step * error / TOLERANCE
        lands = side != 0 and abs(new_u) <= TOLERANCE and abs(new_u) < abs(u)
        if ratio <= 1 and new_u * side < 0 and not lands:
            step *= u / (u - new_u)
            continue
        root = math.sqrt(math.sqrt(math.sqrt(min(max(ratio, 1e-5), 1e4))))
        step *= 0.85 / (root * math.sqrt(root))
        if ratio <= 1:
            u, v = 0.0 if lands else new_u, new_v
            rates[0, 0], rates[0, 1] = rates[6, 0], rates[6, 1]
            if side_of(u) != side:
                side = side_of(u)
                rates[0, 0], rates[0, 1], f, z = field(u, v, side, delta)
            ending = trap_at(traps, f, z)
    return ending


@numba.njit
def scalar_loop(starts: Any, delta: float, traps: Any) -> np.ndarray:
    """The trap that each start reaches, or -1."""
    endings, rates = np.empty(len(starts), np.int64), np.zeros((7, 2))
    for number in range(len(starts)):
        endings[number] = ending_of(starts[number, 0], starts[number, 1], delta, traps, rates)
    return endings


def traps_and_winners(delta: float) -> tuple[Any, np.ndarray]:
    """The traps of one game, and for each ending whether it is cooperation."""
    skeleton = skeleton_of(batch_of(jaxpgg.Game("adaptive", delta)))
    traps, held = traps_of(skeleton, np.ones(1, bool))
    traps = taken(traps, (0, held[0] >= 0))
    return tuple(traps), np.append(traps.centre[:, 1] == 0, False)


def measure(report: Report, device: str) -> None:
    warnings.simplefilter("ignore")
    starts = logits_of(next(square_starts(STARTS, 0, STARTS)))
    traps, winners = zip(*map(traps_and_winners, DELTAS), strict=True)
    options = {
        "delta": DELTAS,
        "starts": STARTS,
        "method": "orbits",
        "device": device,
        "progress": False,
    }
    works = {
        "ours": lambda: jaxpgg.scan(scheme="adaptive", **options).cooperative_share.values,
        "loop": lambda: [scalar_loop(starts, *game) for game in zip(DELTAS, traps, strict=True)],
    }
    shares, endings = (work() for work in works.values())
    theirs = [wins[ending].mean() for wins, ending in zip(winners, endings, strict=True)]
    seconds = side_by_side(works)
    count = len(DELTAS) * STARTS
    report.figure("jaxpgg.scan, the adaptive rule", count / seconds["ours"], "orbits/s")
    report.figure("  a scalar Numba loop", count / seconds["loop"], "orbits/s")
    report.figure("  ratio", seconds["loop"] / seconds["ours"], "times", at_least=1.5)
    gap = np.abs(shares - theirs).max() * STARTS
    report.figure("  largest difference in a share", gap, "starts", at_most=1)
    report.figure("  left open by the loop", np.count_nonzero(np.less(endings, 0)), "starts")
