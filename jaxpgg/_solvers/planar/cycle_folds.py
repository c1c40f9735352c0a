"""Folds of cycles, where an attracting and a repelling cycle merge and vanish.

Between two cycles the growth of the return map has an extreme. As they merge, that extreme passes
through 0. It is a smooth function of the number that varies, even where the cycles are gone, so
Brent's method finds its root.
"""

from collections.abc import Callable

import numpy as np

from jaxpgg._arrays import Floats
from jaxpgg._solvers.planar.basins import basins_of
from jaxpgg._solvers.planar.polynomial_skeleton import PolynomialSkeleton
from jaxpgg._solvers.planar.return_maps import TOLERANCE, Rays

# The extreme is sought at this many radii, which close in on it so often. The bracket is doubled at
# most so many times.
_RADII = 17
_ZOOMS = 5
_WIDENINGS = 12


def _closest_pair(skeleton: PolynomialSkeleton) -> tuple[Floats, Floats, float]:
    """The point inside two near cycles, log radii round them, and the growth's sign between."""
    maps = basins_of(skeleton).maps
    assert maps is not None
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.diff(np.log(maps.radius)), nan=np.inf)
    ray, inner = np.unravel_index(gaps.argmin(), gaps.shape)
    ends = np.log(maps.radius[ray, inner : inner + 2]) + np.array([-0.05, 0.05])
    sign = 1.0 if maps.outwards[ray, inner + 1] else -1.0
    return skeleton.points.place[maps.point[ray]], ends, sign


def fold_of_cycles(
    skeleton_at: Callable[[float], PolynomialSkeleton], with_pair: float, without: float
) -> tuple[float, float] | None:
    """Its value and error, from a value on either side. None if it cannot be bracketed."""
    from scipy.optimize import brentq  # slow to import

    place, ends, sign = _closest_pair(skeleton_at(with_pair))

    def peak(value: float) -> float:
        skeleton = skeleton_at(value)
        low, high = ends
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
            rounding = 30 * TOLERANCE / min(np.exp(ends[0]), 1)
            error = rounding * abs(after - before) / (rise - fall)
            return brentq(peak, before, after, xtol=error / 10), 1.1 * error
        step *= 2
    return None
