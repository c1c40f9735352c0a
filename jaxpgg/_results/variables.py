"""The declarations behind the variables of a result, for whoever reads or shows one."""

import json
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np
import xarray as xr

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError
from jaxpgg._model.labels import FATES
from jaxpgg._model.strategies import Strategies
from jaxpgg._quantities import QUANTITIES
from jaxpgg._quantities.declaration import Caveat, Variable
from jaxpgg._quantities.least_delta import SEARCH_CAVEATS, SEARCH_VARIABLES

# The dimension of a list of games.
POINT = "point"
FATE = Variable("fate", "where the start ends", "int8", codes=FATES)
_OF_SCANS = [variable for quantity in QUANTITIES.values() for variable in quantity.variables]
VARIABLES = {variable.name: variable for variable in (*_OF_SCANS, *SEARCH_VARIABLES, FATE)}
BY_COLUMN = {column: variable for variable in VARIABLES.values() for column in variable.columns}
# The dimensions that are not options.
LABEL_DIMS = frozenset({"iteration", *(v.along for v in VARIABLES.values() if v.along)})


@lru_cache(maxsize=16)
def by_column(strategies: Strategies) -> dict[str, Variable]:
    """BY_COLUMN, for a result with these strategies."""
    own = [variable.of(strategies) for variable in VARIABLES.values() if variable.along]
    found = {column: variable for variable in own for column in variable.columns}
    return BY_COLUMN | found | {FATE.name: replace(FATE, codes=strategies.fates)}


def declaration_of(column: str) -> Variable | None:
    """The variable to which a column belongs, whatever the strategies of its result are."""
    along = (v for v in VARIABLES.values() if v.along and column.startswith(f"{v.name}_"))
    return BY_COLUMN.get(column) or next(along, None)


def columns_of(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each variable that has one value for a game. `share` gives share_C, share_R and so on."""
    found: dict[str, xr.DataArray] = {}
    for name, variable in result.data_vars.items():
        declared = VARIABLES.get(str(name), FATE)
        if along := [dim for dim in declared.dims if dim in variable.dims]:
            # A selection of one attractor, or of one strategy, keeps it as a coordinate.
            dims = [dim for dim in declared.dims if dim in variable.coords or dim in along]
            for labels in product(*(np.atleast_1d(result[dim]).tolist() for dim in dims)):
                place = {
                    dim: label for dim, label in zip(dims, labels, strict=True) if dim in along
                }
                found[declared.column_at(labels)] = variable.sel(place, drop=True)
        elif "iteration" not in variable.dims:
            found[str(name)] = variable
    return found


def specification_of(result: xr.Dataset) -> Document:
    """The options of the study that made this result."""
    return json.loads(result.attrs.get("specification", "{}"))


def in_declared_order(result: xr.Dataset) -> xr.Dataset:
    """The result with its variables in their usual order. Zarr lists its arrays in any order."""
    known = [*specification_of(result), "x", "y", "z", "f", *VARIABLES]

    def ordered(names: Collection[Hashable]) -> dict[Hashable, xr.Variable]:
        order = [*(name for name in known if name in names), *sorted(names, key=str)]
        return {name: result.variables[name] for name in order}

    return xr.Dataset(ordered(result.data_vars), ordered(result.coords), result.attrs)


def answer_of(result: xr.Dataset) -> str:
    """The number whose least value a search sought."""
    asked = specification_of(result)
    return asked["vary"] if isinstance(asked.get("vary"), str) else "delta"


def _cooperators_live_elsewhere(result: xr.Dataset) -> bool:
    """Whether the cooperative share, which counts C and R, would hide where cooperation lasts."""
    if "entry_chance" in result or "frequency" in result:
        return False
    places = ("share_Q", "share_V", "share_cycle")
    return any((result[name] > 0).any() for name in places if name in result)


def headline_of(result: xr.Dataset) -> str:
    """The variable that a figure shows unless told otherwise. The regime is the last resort."""
    columns = columns_of(result)
    wanted = [
        answer_of(result),
        "cooperation" if _cooperators_live_elsewhere(result) else None,
        *(one.headline for one in reversed(QUANTITIES.values()) if one.headline != "regime"),
        *(name for name in columns if (declaration_of(name) or FATE).dtype == "float64"),
        "regime",
        *columns,
    ]
    return next(name for name in wanted if name and name in columns)


def require_values(result: xr.Dataset) -> None:
    """Refuse a selection that has left nothing. A game with one basin has an empty boundary."""
    if not columns_of(result):
        raise InputError("holds no variable with a value for each game or state", "result")
    for dim, size in result.sizes.items():
        if size == 0 and result.attrs.get("kind") != "boundary":
            raise InputError(f"is an empty selection: it has no value of {dim}", "result")


def caveats_of(result: xr.Dataset, column: str) -> Iterable[Caveat]:
    """The caveats that a figure of this column must mark. Those of a search concern them all."""
    if result.attrs.get("kind") == "search":
        return SEARCH_CAVEATS
    caveats = (caveat for quantity in QUANTITIES.values() for caveat in quantity.caveats)
    return [caveat for caveat in caveats if declaration_of(column) in caveat.affects]
