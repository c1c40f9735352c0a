"""The state of a page, and what the page asks of a source of maps."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import xarray as xr

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.form import Form
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.states import check_start
from jaxpgg._solvers.outcomes import Tick
from jaxpgg.plot._words import OptionValue

Interval = tuple[float, float]
# The map's size in pixels.
WIDTH, HEIGHT = 380, 340


class Dial(NamedTuple):
    """A number that has a slider. With `stops`, it takes only those values, which rise."""

    low: float
    high: float
    start: float
    stops: Floats | None = None
    logarithmic: bool = False

    @property
    def narrowest_zoom(self) -> float:
        return 1e-6 * (self.high - self.low)


@dataclass(frozen=True)
class View:
    """All that a page shows.

    `values` has every choice and dial, and so picks the game. The map is of `variable` over `x` and
    `y`, and `zoom` has the part of an axis that is shown. An orbit runs from `start` for `time`.
    Five strategies or more are shown on the `face` of these three, or else on their main face.
    """

    values: Mapping[str, Any]
    x: str
    y: str
    variable: str
    zoom: Mapping[str, Interval] = field(default_factory=dict)
    start: tuple[float, ...] | None = None
    time: float = 50.0
    face: str = ""

    def with_values(self, values: Mapping[str, Any]) -> "View":
        return replace(self, values={**self.values, **values})

    def starts_in(self, game: Game) -> list[tuple[float, ...]]:
        """The orbit's start as a state of this game, or nothing if the game has no such state."""
        games = batch_of(game)
        if not games.strategies.is_one_simplex:
            try:
                check_start(self.start or (), games.space, games.strategies)
            except InputError:
                return []
            return [self.start] if self.start else []
        played = games.space.size
        if self.start is None or len(self.start) != max(played, 3) or any(self.start[played:]):
            return []
        return [self.start[: len(game.strategies)]]

    @property
    def overlays_borders(self) -> bool:
        """A map of regimes has its borders anyway."""
        return self.variable != "regime"

    @property
    def map_key(self) -> tuple[object, ...]:
        """Views with the same key have the same map."""
        fixed = {name: value for name, value in self.values.items() if name not in (self.x, self.y)}
        return self.x, self.y, self.variable, self.zoom, fixed


class Source(Protocol):
    """Maps that are computed on demand, or read from a file."""

    choices: dict[str, list[OptionValue]]
    dials: dict[str, Dial]
    variables: list[str]
    # A saved result's name, and what holds for all its games, as plain text.
    title: str
    fixed: str

    def names(self, view: View) -> list[str]:
        """The choices and dials that apply to this view's rule."""

    def form(self, view: View) -> Form:
        """The form of the view's rule, which says what its numbers mean."""

    def checked(self, name: str, given: float | str) -> float:
        """The value that a dial takes when the page asks for this one."""

    def limits(self, name: str) -> Interval:
        """How far a map can be zoomed out."""

    def maps(self, view: View, tick: Tick) -> Iterator[xr.Dataset]:
        """Ever finer maps over (x, y). `tick` is called between the steps of the work."""

    def game(self, view: View) -> Game: ...

    def stored(self, view: View) -> str:
        """What the source itself says about the view's game, as plain text."""

    def result(self, view: View) -> xr.Dataset:
        """The map, as `jaxpgg.scan` or `jaxpgg.load` would give it."""

    def commands(self, view: View) -> list[list[str]]:
        """The arguments of the commands that make the map's figure."""

    def group_sizes(self) -> Integers:
        """The values of n that the sliders can reach."""


def faces_of(form: Form) -> dict[str, str]:
    """The faces to choose among, each as "0,1,4" and in words. Up to four strategies need none."""
    names = form.strategies.names
    if len(names) <= 4 or not form.strategies.is_one_simplex:
        return {}
    faces = itertools.combinations(range(len(names)), 3)
    return {"": "the most frequent three"} | {
        ",".join(map(str, face)): ", ".join(names[one] for one in face) for face in faces
    }


def span_of(source: Source, view: View, name: str) -> Interval:
    return view.zoom.get(name, source.dials[name][:2])
