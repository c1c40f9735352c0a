"""The values of one number at which a game's phase portrait changes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, suggestion, warn
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS, MUTATION_RATE
from jaxpgg._model.game import Game, batch_of, flat_options
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.parameters import CORE_NUMBERS, RULE_NUMBERS, domain_of, is_own, reads
from jaxpgg._runs.spec.axes import number_range
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.structure import Bifurcation, Diagram
from jaxpgg._studies.html import as_html
from jaxpgg._studies.keywords import Range

# The end of the default range of delta, in units of c.
_USUAL_END = 1.2


@dataclass(frozen=True, repr=False)
class Bifurcations:
    """What `bifurcations` found along `parameter`, in rising order.

    Within the `undecided` ranges, not every global bifurcation could be looked for.
    """

    game: Game
    parameter: str
    span: tuple[float, float]
    bifurcations: tuple[Bifurcation, ...]
    undecided: tuple[tuple[float, float], ...]

    def to_dict(self) -> Document:
        fixed = {k: value for k, value in flat_options(self.game).items() if k != self.parameter}
        return vars(self) | {
            "game": fixed,
            "bifurcations": [asdict(one) for one in self.bifurcations],
        }

    def _rows(self) -> list[Document]:
        return [
            {
                self.parameter: one.value,
                "error": one.error,
                "kind": one.description,
                "rest points": ", ".join(one.points),
            }
            for one in self.bifurcations
        ]

    def _repr_html_(self) -> str | None:
        return as_html(self._rows()) if self.bifurcations else None

    def __repr__(self) -> str:
        rows = [
            f"{one.value:<16.9f}{one.error:<9.0e}{one.description:<24} {', '.join(one.points)}"
            for one in self.bifurcations
        ]
        table = [f"{self.parameter:<15} {'±':<9}{'kind':<24} points", *rows]
        none = [
            "No bifurcation was found for {} from {:g} to {:g}.".format(self.parameter, *self.span)
        ]
        return "\n".join(table if rows else none)


def _one_range(game: Game, ranges: Mapping[str, Any]) -> tuple[str, Any]:
    """The number that has a range among these keywords or in their `set`, or else delta."""
    own = ranges.get("set") or {}
    if not isinstance(own, Mapping):
        raise InputError(f"must give a name and its range; got {own!r}", "set")
    given = {
        name: value
        for name, value in {**ranges, **own}.items()
        if name != "set" and value is not None
    }
    if len(given) > 1:
        raise InputError(f"Only one number can vary; got ranges for {' and '.join(given)}.")
    return next(iter(given.items()), ("delta", (0, _USUAL_END * game.c)))


def _check_can_vary(game: Game, name: str) -> None:
    """Refuse any name but a continuous number that the payoffs or the dynamics read."""
    if name in DYNAMICS_NUMBERS:
        return
    scheme = str(game.scheme)
    idle = "n", *unread_numbers(game.scheme, game.set)
    known = [
        k
        for k in (*CORE_NUMBERS, *RULE_NUMBERS, *game.set)
        if k not in idle and reads(scheme, k) and (k in game.set or not is_own(k, [scheme]))
    ]
    if not known:
        raise InputError(
            "This game's payoffs have no continuous number that could vary. Give a range to "
            "`mutation_rate=` or `beta=`, or write a rule that reads a parameter, and give that a "
            "range with `set=`."
        )
    if name not in known:
        hint = suggestion(name, [*known, *DYNAMICS_NUMBERS])
        raise InputError(f"is no continuous number of this game. {hint}", name)


def checked_range(game: Game, ranges: Mapping[str, object]) -> tuple[str, tuple[float, float]]:
    """The one number that varies, and its range. A single delta is the end of one from 0."""
    name, ends = _one_range(game, ranges)
    _check_can_vary(game, name)
    if name == "delta" and np.ndim(ends) == 0 and ":" not in str(ends):
        ends = (0, ends)
    is_rate = name == MUTATION_RATE.name
    domain = MUTATION_RATE.domain if is_rate else domain_of(name, [str(game.scheme)])
    span = number_range(name, ends, "set" if name in game.set else name, domain)
    for end in span:
        change: Document = {"set": {**game.set, name: end}} if name in game.set else {name: end}
        replace(game, **change)  # Making the game checks it.
    return name, span


def game_along(game: Game, name: str, span: tuple[float, float]) -> Game:
    """One of the games in the span. They may have mutation even if the given game has none."""
    return replace(game, mutation_rate=span[1]) if name == MUTATION_RATE.name else game


def diagram_for(game: Game, name: str, span: tuple[float, float]) -> Diagram:
    games = batch_of(game_along(game, name, span))
    found = solver_of(games).diagram(games, name, span)
    if found.undecided:
        ranges = ", ".join(f"from {low:.6g} to {high:.6g}" for low, high in found.undecided)
        warn(
            "Only the bifurcations of rest points, and of the cycles that were found, could be "
            f"looked for where {name} is {ranges}. A connection between saddles may be missing."
        )
    return found


def bifurcations(
    game: Game, *, set: Mapping[str, Range] | None = None, **ranges: Range | float
) -> Bifurcations:
    """Where the phase portrait changes as one number varies: each value, kind and rest point.

    Args:
        game: gives every other number.
        ranges: one continuous number with its range, as delta=(0, 1.2) or beta="1:8". A single
            value of delta is the end of a range from 0. Default: delta from 0 to 1.2c.
        set: in their place, the range of a parameter of your own rule.

    Returns:
        A `Bifurcations`, which prints as a table.

    Raises:
        InputError: if there are several ranges, or one is not that of a continuous number.

    Example:
        >>> found = jaxpgg.bifurcations(jaxpgg.Game(delta=0, compulsory=True), delta=(0, 1.2))
        >>> [(round(one.value, 8), one.kind, one.points) for one in found.bifurcations]
        [(0.2, 'transcritical', ('R', 'C')), (1.0, 'transcritical', ('D', 'R'))]
    """
    batch_of(game)  # It refuses what is no game.
    name, span = checked_range(game, {**ranges, "set": set})
    found = diagram_for(game, name, span)
    return Bifurcations(game, name, span, found.bifurcations, found.undecided)
