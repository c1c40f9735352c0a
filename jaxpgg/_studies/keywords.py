"""The keywords of `scan` and `search`, for editors and type checkers.

A checker cannot read the declarations, so a test holds these to them.
"""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Literal, TypedDict

from numpy.typing import ArrayLike

from jaxpgg._model.declaration import GroupPayoffs
from jaxpgg._model.game import Game
from jaxpgg._model.states import Start

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

# A value, a sequence, or text such as "0:1.2:241".
Axis = ArrayLike | str
# (low, high), or "low:high".
Range = tuple[float, float] | str
Method = Literal["auto", "boundary", "orbits", "none"]
Process = Literal["fermi", "moran"]
# A game, or the path of a TOML study.
Base = Game | str | PathLike[str]


_Listed = Mapping[str, ArrayLike] | Iterable[Mapping[str, object]] | Iterable[Game]


class _Shared(TypedDict, total=False):
    scheme: str | GroupPayoffs | Iterable[str | GroupPayoffs] | None
    benefit: str | Iterable[str] | None
    compulsory: bool | str | Iterable[bool] | None
    delta: Axis | None
    sigma: Axis | None
    r: Axis | None
    n: Axis | None
    c: Axis | None
    reward_weight: Axis | None
    switch: Axis | None
    reward_leverage: Axis | None
    fine_leverage: Axis | None
    population: Axis | None
    beta: Axis | None
    mutation: Axis | None
    set: Mapping[str, Axis] | None
    matrix: ArrayLike | str | PathLike[str] | None
    column_matrix: ArrayLike | str | PathLike[str] | None
    dynamics: Literal["replicator", "fermi", "logit"] | None
    mutation_rate: Axis | None
    process: Process | None
    points: "str | PathLike[str] | _Listed | pd.DataFrame | None"
    method: Method | None
    starts: int | None
    seed: int | None
    start_density: Iterable[float] | str | None
    max_steps: int | None
    dtype: Literal["float64", "float32"] | None
    out: str | PathLike[str] | None
    overwrite: bool | None
    resume: bool | None
    device: str | None
    workers: int | None
    scheduler: str | None
    client: "Client | None"
    block_size: int | None
    progress: bool | None


class ScanKeywords(_Shared, total=False):
    distance: Axis | None
    start: Start | None
    arrival: float | None
    borders: bool | None
    measure: str | Iterable[str] | None


class SearchKeywords(_Shared, total=False):
    share: float | None
    start: Start | None
    cooperation: float | None
    stable: bool | None
    resilience: float | None
    deadline: float | None
    least_spending: bool | None
    arrival: float | None
    free: Mapping[str, Range] | None
    worst_case: Mapping[str, Range] | None
    self_financing: bool | None
    max_delta: float | None
    vary: str | None
    sensitivity: bool | None
