"""The work on which a device is checked against the CPU, and timed.

Each workload is a call of a public function, so it covers whichever kernels that function uses,
and all of the host's work round them.

A GPU needs more games than a CPU to be busy. So a scan can be made `finer`, with that many times as
many values of delta. Every `finer`-th value is then one of the CPU's, and those are compared.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxpgg._model.decorators import strategies
from jaxpgg._model.game import Game
from jaxpgg._studies.analysis import analyze
from jaxpgg._studies.finite import finite
from jaxpgg._studies.noise import noise
from jaxpgg._studies.scan import scan
from jaxpgg._studies.schedule import schedule
from jaxpgg._studies.search.study import search

_STARTS = 4096
_START = (0.3, 0.3, 0.4)


class Workload(NamedTuple):
    """`run` takes a device's name and `finer`. It does `amount` of the `unit`, times `finer`.

    `allowed` has the variables that are compared, each with how far two answers may differ. That is
    a number, which is relative where an answer is above 1, or the name of the error bar.
    """

    name: str
    run: Callable[[str, int], xr.Dataset]
    amount: int
    unit: str
    allowed: Mapping[str, float | str]
    can_grow: bool = False


def _flat_fine(cooperators: Any, defectors: Any, game: Any) -> tuple[Any, Any]:
    """Each cooperator fines each defector by delta."""
    pot = game.r * game.c / (cooperators + defectors - 1)
    cooperator = pot * (cooperators - 1) - game.c - game.sigma
    return cooperator, pot * cooperators - game.sigma - game.delta * cooperators


@strategies("C", "D", "L", "P", cooperative=("C", "P"))
def _peers(counts: Any, game: Any) -> list[Any]:
    """Loners and peer punishers, whose fine is delta."""
    cooperators, defectors, loners, punishers = counts
    playing = game.n - loners
    share = game.r * (cooperators + punishers) / playing
    played = share - 1, share - game.delta * punishers, game.sigma, share - 1 - 0.3 * defectors
    return [jnp.where(playing > 1, payoff, game.sigma) for payoff in played]


def _scan(
    name: str,
    values: int,
    allowed: Mapping[str, float | str],
    deltas: tuple[float, float] = (0.23, 0.93),
    **options: Any,
) -> Workload:
    """Over so many values of delta."""

    def run(device: str, finer: int) -> xr.Dataset:
        delta = np.linspace(*deltas, values * finer, endpoint=False)
        found = scan(delta=delta, device=device, progress=False, **options)
        return found.isel(delta=slice(None, None, finer))

    amount = values * np.size(options.get("sigma", 0)) * options.get("starts", 1)
    unit = "orbits" if "starts" in options else "games"
    return Workload(name, run, amount, unit, allowed, can_grow=True)


def _least_deltas(device: str, finer: int) -> xr.Dataset:
    sigma = np.linspace(0.1, 1.8, 4096 * finer, endpoint=False)
    found = search(share=0.9, sigma=sigma, device=device, progress=False)
    return found.isel(sigma=slice(None, None, finer))


def _gradient(*_: object) -> xr.Dataset:
    slopes = analyze(Game(_flat_fine, 0.55)).gradient or {}
    return xr.Dataset({"gradient": ("number", list(slopes.values()))})


_EXACT: Mapping[str, float | str] = {"share": "share_error", "regime": 0}
# Both devices follow the same starts. So they may differ only by the few beside a boundary.
_SAMPLED = {"share": 4 / _STARTS, "regime": 0}
_FATES: dict[str, Any] = {"method": "orbits", "starts": _STARTS}
# Only the paper's schemes get a second axis, since a map of another rule also traces its borders.
_SIGMAS = np.linspace(0.31, 1.57, 128)
_MANY_FATES: dict[str, Any] = _FATES | {"sigma": _SIGMAS[::16]}

# `devices` always runs these, and gives the speed of the first.
BASIC = (
    _scan("exact shares, punishment", 512, _EXACT, sigma=_SIGMAS),
    _scan("exact shares, reward", 512, _EXACT, scheme="reward", sigma=_SIGMAS),
    _scan("exact shares, hybrid", 4096, _EXACT, scheme="hybrid"),
    _scan("fates, punishment", 64, _SAMPLED, **_MANY_FATES),
    _scan("fates, reward", 64, _SAMPLED, scheme="reward", **_MANY_FATES),
)
FURTHER = (
    _scan("exact shares, a user's rule", 4096, _EXACT, (0.4, 0.9), scheme=_flat_fine),
    _scan("fates, four strategies", 8, _SAMPLED, (0.9, 1.5), scheme=_peers, starts=_STARTS),
    _scan("arrivals", 128, {"arrival_time": 1e-5}, sigma=_SIGMAS, start=_START, method="none"),
    Workload("the least delta", _least_deltas, 4096, "searches", {"delta": "delta_error"}, True),
    _scan("fates, a user's rule", 32, _SAMPLED, (0.4, 0.9), scheme=_flat_fine, **_FATES),
    _scan("fates, adaptive", 32, _SAMPLED, (0.26, 0.49), scheme="adaptive", **_FATES),
    _scan("fates, punishment, float32", 64, _SAMPLED, dtype="float32", **_MANY_FATES),
    Workload(
        "noise",
        lambda *_: noise(Game(delta=0.3), 100, start=_START, shock_rate=0.1, runs=1024, samples=11),
        1024,
        "runs",
        {"x": 1e-4, "z": 1e-4},
    ),
    Workload(
        "a finite population, Z = 100",
        lambda *_: finite(Game(_flat_fine, 0.3), 100, 0.1, 1e-3),
        1,
        "chains",
        {"frequency": "distribution_error"},
    ),
    Workload(
        "a schedule",
        lambda *_: schedule(Game("reward", 0), _START),
        1,
        "schedules",
        {"effort": 1e-5, "constant_effort": 1e-5},
    ),
    Workload("a gradient, a user's rule", _gradient, 1, "games", {"gradient": 1e-4}),
)
