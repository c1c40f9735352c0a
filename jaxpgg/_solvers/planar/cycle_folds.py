"""Where two cycles merge: between them, the return map's extreme growth passes through 0."""

from collections.abc import Callable

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.nests import TOLERANCE, Rays
from jaxpgg._solvers.planar.skeleton import Skeleton

_RADII, _ZOOMS, _WIDENINGS = 17, 5, 12


def _closest_pair(skeleton: Skeleton) -> tuple[Floats, Floats, float]:
    """The point inside two near cycles, log radii round them, and the growth's sign between."""
    nests = basins_of(skeleton).nests
    assert nests is not None
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.diff(np.log(nests.radius)), nan=np.inf)
    nest, inner = np.unravel_index(gaps.argmin(), gaps.shape)
    ends = np.log(nests.radius[nest, inner : inner + 2]) + np.array([-0.05, 0.05])
    sign = 1.0 if nests.outwards[nest, inner + 1] else -1.0
    return skeleton.points.place[nests.point[nest]], ends, sign


def fold_of_cycles(
    skeleton_at: Callable[[float], Skeleton], with_pair: float, without: float
) -> tuple[float, float] | None:
    """Its value and error, from two values near it. None if it cannot be bracketed."""
    from scipy.optimize import brentq  # slow to import

    place, ends, sign = _closest_pair(skeleton_at(with_pair))

    def peak(value: float) -> float:
        skeleton, (low, high) = skeleton_at(value), ends
        rays = Rays(skeleton, np.abs(skeleton.points.place - place).sum(axis=1).argsort()[:1])
        for _ in range(_ZOOMS):
            logs = np.linspace(low, high, _RADII)
            growth = sign * rays.growth(np.exp(logs)[None], np.ones((1, _RADII), bool))[0]
            best = int(np.clip(growth.argmax(), 1, _RADII - 2))
            low, high = logs[best - 1], logs[best + 1]
        return float(growth.max())

    # The search for cycles loses the pair a little before it merges.
    step = max(abs(without - with_pair), 1e-7) * np.sign(without - with_pair)
    for _ in range(_WIDENINGS):
        before, after = with_pair - step, with_pair + step
        if (rise := peak(before)) > 0 > (fall := peak(after)):
            noise = 30 * TOLERANCE / min(np.exp(ends[0]), 1)
            error = noise * abs(after - before) / (rise - fall)
            return brentq(peak, before, after, xtol=error / 10), 1.1 * error
        step *= 2
    return None
