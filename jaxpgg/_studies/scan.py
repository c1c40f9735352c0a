"""Regimes and basin shares, and on request the effects of noise, for many games."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._game.game import Game, Games
from jaxpgg._game.labels import FATES, STRATEGIES, Fate
from jaxpgg._studies import entry, finite, solving
from jaxpgg._studies.outcomes import Tick
from jaxpgg._studies.plan import Plan, Values, Variable
from jaxpgg._studies.running import DELIVERY_OPTIONS, Delivery, delivery_of, run
from jaxpgg._studies.settings import SAMPLING_OPTIONS, Sampling, sampling_of
from jaxpgg._studies.spec.space import SPACE_OPTIONS, Space, space_of
from jaxpgg._studies.spec.study import merged_options

SCAN_OPTIONS = (*SPACE_OPTIONS, *SAMPLING_OPTIONS, *DELIVERY_OPTIONS)
_SHARES = {
    "share": Variable("share of starts with each fate", along="fate", labels=FATES),
    "cooperative_share": Variable("share of starts that end at C or R"),
    "share_error": Variable("error bar of each share"),
    "cooperation": Variable("mean long-run x"),
    "welfare": Variable("mean long-run payoff"),
}
_FINITE = {
    "frequency": Variable("stationary mean frequency", along="strategy", labels=STRATEGIES),
    "stationary_cooperation": Variable("stationary mean frequency of cooperators"),
    "well_depth": finite.WELL_DEPTH,
}


@dataclass(frozen=True)
class ScanTask:
    sampling: Sampling
    with_mutation: bool
    kind = "scan"
    remarks = (
        "Some starts are undecided in {}: see `share`. A larger --max-steps may decide them.",
        "The index count failed in {}, so a rest point may be missing: see `complete`.",
        finite.MISLEADS,
        "A quantity under noise could not be computed in {}, and is NaN.",
    )

    def settings(self) -> dict[str, Any]:
        return asdict(self.sampling)

    def variables(self, space: Space) -> dict[str, Variable]:
        variables = {
            "regime": Variable("regime", "int8" if space.ordered else "int64"),
            "on_threshold": Variable("whether the game lies on a threshold", "bool"),
        }
        if self.sampling.method != "none":
            variables |= _SHARES
        if not space.ordered:
            variables["complete"] = Variable(
                "whether the rest points passed the index count", "bool"
            )
        if "distance" in space.values:
            variables |= {name: Variable(meaning) for name, meaning in entry.MEANINGS.items()}
        return variables | (_FINITE if "population" in space.values else {})

    def microseconds(self, space: Space) -> float:
        cost = self.sampling.microseconds(space.ordered)
        if "distance" in space.values:
            cost += 100 if space.ordered else self.sampling.microseconds(False)
        return cost + finite.microseconds(space.values)

    def evaluate(self, games: Games, tick: Tick) -> Values:
        if self.sampling.method == "none":
            values = solving.regimes(games)._asdict()
            tick(len(games))
        else:
            regimes, shares = solving.shares(games, self.sampling, tick)
            values = (
                regimes._asdict() | shares._asdict() | {"cooperative_share": shares.cooperative}
            )
        if "distance" in games.numbers:
            values |= entry.entry_values(games, self.sampling)
        if "population" in games.numbers:
            values |= finite.finite_values(games)
        return values

    def count_remarks(self, values: Values) -> list[int]:
        noisy = [
            values[name] for name in ("entry_chance", "stationary_cooperation") if name in values
        ]
        found = [
            values["share"][..., Fate.undecided] > 0 if "share" in values else False,
            np.logical_not(values.get("complete", True)),
            not self.with_mutation and values.get("well_depth", 0) > finite.MISLEADING_DEPTH,
            np.isnan(sum(noisy)),
        ]
        return [int(np.count_nonzero(games)) for games in found]

    def notes(self, result: xr.Dataset, space: Space) -> dict[str, str]:
        return {}


def plan_scan(options: Mapping[str, Any]) -> tuple[Plan, Delivery]:
    space = space_of(options, {})
    finite.check_populations(space.values, space.distinct("compulsory"), space.listed)
    if "distance" in space.values and True in space.distinct("compulsory"):
        raise InputError("needs a game with opting out, and this one is compulsory", "distance")
    plan = Plan(space, ScanTask(sampling_of(options, *space.paths), "mutation" in space.values))
    return plan, delivery_of(options, plan)


def scan(base: Game | str | PathLike[str] | None = None, /, **options: Any) -> xr.Dataset:
    """The regime and the basin shares of every game on a grid or in a list.

    Args:
        base: a game, or a TOML study, whose options apply unless a keyword replaces them.
        scheme, delta, sigma, r, n, c, compulsory, benefit, reward_weight, switch, reward_leverage,
            fine_leverage: as in `Game`. Each is a value, a sequence, or text such as "0:1.2:241".
        set: values or axes for the parameters of a rule of your own, by name.
        points: in place of a grid, a CSV file, a DataFrame or a dict of columns.
        distance: adds the chance that an entry of this size reaches cooperation.
        population, beta, mutation: add the stationary frequencies of a finite population.
        method: "boundary", "orbits", or "none" for no shares. Default: the boundary where valid.
        starts, seed, max_steps, dtype: the orbits of each game (4096, 0, 4000, "float64").
        out, overwrite, resume: a .nc, .csv or .zarr to write. Only a .zarr may exceed memory.
        device: "cpu", "gpu" or "gpu:1". Default: what JAX finds.
        client, workers, scheduler: a Dask client, a number of local workers, or an address.
        block_size, progress: the games in a block of work, and whether to show a bar.
    """
    return run(*plan_scan(merged_options(base, options, SCAN_OPTIONS)))
