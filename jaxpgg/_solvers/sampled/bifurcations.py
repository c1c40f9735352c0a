"""The bifurcations of any game, from rest points that are searched for at each sampled value.

A search may miss a point, most of all just before a fold. So each game is searched twice, and the
second search starts from the points of its neighbours too. A point that was found at one value is
thus followed to the others. `continuation/span.py` says how the values are chosen.

Cycles are followed from the Hopf points, and from the attractors of a few games. Connections
between saddles are found only where a cycle ends in one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import sampled_tables
from jaxpgg._numerics.changes import Samples
from jaxpgg._numerics.rows import joined, taken
from jaxpgg._solvers.continuation.cycles import with_cycles
from jaxpgg._solvers.continuation.hopf import Complexes
from jaxpgg._solvers.continuation.span import (
    JUMP,
    SOFT_WIDTH,
    TOGETHER,
    WIDTH,
    Span,
    add_branch,
    event_between,
    groups_of,
    kind_of,
)
from jaxpgg._solvers.flow.local import over_alike
from jaxpgg._solvers.sampled.rest_points import FoundPoints, rest_points_of
from jaxpgg._solvers.structure import Bifurcation, Branch, Diagram

# How many values are sampled at first, how many may be added, and how many are solved together.
_SAMPLES = 192
_MOST_ADDED = 3000
_GAMES_AT_ONCE = 64
# Attracting cycles are sought at this many values, and between each two bifurcations.
_SEEDED = 8
# The search is repeated while it finds more points, but at most so often.
_SEARCHES = 6
# In logs. Where no face is invariant, points this near take part in a bifurcation together.
_TOGETHER_IN_LOGS = 2e-2
# In logs. Two points this near on both sides of a gap have passed through each other.
_CROSSED = 1e-4
# As a part of the span's unit: values this far apart show the speed of a point.
_CLEARLY = 1e-6
Labeller = Callable[[FoundPoints], tuple[Integers, Floats]]


class _Points(NamedTuple):
    """The isolated rest points of one game. Each is named after the strategies in `named`."""

    states: Floats
    face: Integers
    named: Integers
    eigenvalues: Complexes

    @property
    def unstable(self) -> Integers:
        return np.count_nonzero(self.eigenvalues.real > 0, axis=1)


class _Survey:
    """The rest points at every value that has been sampled so far."""

    def __init__(self, span: Span, labeller: Labeller) -> None:
        self.span = span
        self.labeller = labeller
        self.points: dict[float, _Points] = {}
        # Some states of each game's lines of rest points, by the support of their face.
        self.lines: dict[float, dict[int, Floats]] = {}
        self.keeps_faces = True
        # Distances are measured in logs for the strategies that are never absent.
        self.in_logs = np.zeros(span.game.space.size, bool)

    def _seeds(self, values: Floats) -> tuple[Integers, Floats]:
        """The points of these games and of their neighbours, and their own lines."""
        known = np.array(sorted(self.points))
        seeds = []
        for game, value in enumerate(values.tolist()):
            place = int(np.searchsorted(known, value))
            neighbours = known[max(place - 2, 0) : place + 3].tolist()
            own = [*(self.points[one].states for one in neighbours), *self.lines[value].values()]
            seeds += [(np.full(len(states), game), states) for states in own]
        return joined(seeds)

    def _search(self, values: Floats, again: bool) -> Samples:
        def of_some(games: Games) -> Samples:
            at = games.numbers[self.span.name]
            found = rest_points_of(games, self._seeds(at) if again else None)
            columns = found.faces(found.states), found.present(found.states)
            table = _Points(found.states, *columns, found.local.eigenvalues)
            for game, value in enumerate(at.tolist()):
                lines = {face: line for (own, face), line in found.lines.items() if own == game}
                fresh[value] = taken(table, found.game == game), lines
            self.keeps_faces = found.system.keeps_faces
            self.in_logs = ~found.system.may_rest_at_0
            label, margins = self.labeller(found)
            return Samples(at, 2 * label + found.is_degenerate, found.is_degenerate, margins)

        fresh: dict[float, tuple[_Points, dict[int, Floats]]] = {}
        samples = over_alike(self.span.games_at(values), _GAMES_AT_ONCE, of_some)
        for value, (points, lines) in fresh.items():
            self.points[value] = points
            self.lines[value] = lines
        return samples

    def sample(self, values: Floats) -> Samples:
        samples = self._search(values, again=False)
        for _ in range(_SEARCHES):
            earlier = samples.label
            samples = self._search(values, again=True)
            if (samples.label == earlier).all():
                break
        return samples


def _distances(one: Floats, other: Floats, in_logs: Flags | bool) -> Floats:
    one, other = (np.where(in_logs, np.log(np.maximum(x, 1e-300)), x) for x in (one, other))
    return np.abs(one[:, None] - other).max(axis=2)


def _has_crossed(points: _Points, later: Flags) -> bool:
    """For a group of points that are of the same sorts on both sides."""
    apart = _distances(points.states, points.states, in_logs=True)
    return bool(later.sum() > 1 and apart.max() < _CROSSED and np.ptp(points.unstable) > 0)


def _spirals(points: _Points) -> bool:
    """Whether the eigenvalue of each that is nearest to the imaginary axis is complex."""
    rates = points.eigenvalues
    nearest = np.where(rates == 0, np.inf, np.abs(rates.real)).argmin(axis=1, keepdims=True)
    return bool(np.take_along_axis(rates, nearest, axis=1).imag.all())


def _payoffs_jump(span: Span, ends: Floats) -> bool:
    games = span.games_at(ends)
    one, other = sampled_tables(games, games.co_players)
    return bool(np.abs(one - other).max() > JUMP * np.abs(one).max())


def _unseen_way(survey: _Survey, value: float, away: float, states: Floats) -> float:
    """How much further a point has to go, which is lost to sight just before it reaches a face.

    It is the one of these states that has the rarest strategy. Its speed is measured at the first
    value on the side `away` from the face that is clearly apart.
    """
    rarest = np.where(states > 0, states, np.inf)
    point, strategy = np.unravel_index(rarest.argmin(), rarest.shape)
    apart = [one for one in survey.points if away * (one - value) > _CLEARLY * survey.span.unit]
    if not apart:
        return 0
    other = min(apart, key=lambda one: abs(one - value))
    there = survey.points[other].states
    there = there[((there > 0) == (states[point] > 0)).all(axis=1)]
    nearest = there[np.abs(there - states[point]).max(axis=1).argsort()[:1], strategy]
    left = states[point, strategy]
    way = 2 * left * abs(other - value) / np.abs(nearest - left).clip(min=1e-300)
    return float(way.min(initial=abs(other - value)))


def _change_between(survey: _Survey, ends: Floats) -> Bifurcation | None:
    """None if the rest points are the same on both sides, and none has met another."""
    sides = [survey.points[value] for value in ends.tolist()]
    points = joined(sides)
    later = np.arange(len(points.face)) >= len(sides[0].face)
    reach = TOGETHER if survey.keeps_faces else _TOGETHER_IN_LOGS
    near = _distances(points.states, points.states, survey.in_logs) < reach
    sorts = list(zip(points.face.tolist(), points.unstable.tolist(), strict=True))
    kinds = []
    involved = np.zeros(len(later), bool)
    # Rounding may move the place at which the labels change by a little.
    margin = WIDTH * survey.span.unit
    for group, before, after in groups_of(near, sorts, later):
        if before != after or _has_crossed(taken(points, group), later[group]):
            kinds.append(kind_of(before, after, _spirals(taken(points, group))))
            involved |= group
        # Where a point meets a face, the other point usually changes type, which marks the place.
        if len(set(points.face[group])) > 1 and (before < after or after < before):
            side = int(before < after)
            states = points.states[group & (later == side)]
            margin += _unseen_way(survey, ends[side], 2 * side - 1, states)
    if kinds and _payoffs_jump(survey.span, ends):
        kinds = ["jump"]
    if survey.lines[ends[0]].keys() != survey.lines[ends[1]].keys():
        kinds.append("line of rest points")
    names = map(survey.span.game.strategies.label, np.unique(points.named[involved]).tolist())
    wider = ends + margin * np.array([-1, 1])
    return event_between(wider, " and ".join(dict.fromkeys(kinds)), names) if kinds else None


def _noise_width(span: Span) -> float:
    """The widest stretch in which rounding may confuse the search."""
    return SOFT_WIDTH * max(span.unit, min(abs(span.low), abs(span.high)))


def _changes_between(survey: _Survey, runs: list[Floats]) -> list[Bifurcation | None]:
    """One for each gap. Some runs may be taken out of the list first.

    Just beside a bifurcation, the search may not tell its points apart, or may lose one. That makes
    narrow runs of their own, with changes that are of no usual kind or that repeat.
    """

    def change_before(place: int) -> Bifurcation | None:
        return _change_between(survey, np.array([runs[place - 1][-1], runs[place][0]]))

    changes = [change_before(place) for place in range(1, len(runs))]
    place = 1
    while place < len(changes):
        before, after = changes[place - 1 : place + 1]
        is_clear = before and after and before.points != after.points
        is_clear = is_clear and not any("degenerate" in one.kind for one in (before, after) if one)
        if is_clear or np.ptp(runs[place]) >= _noise_width(survey.span):
            place += 1
        else:
            del runs[place]
            changes[place - 1 : place + 1] = [change_before(place)]
            place = max(place - 1, 1)
    return changes


def _matched(survey: _Survey, values: Floats) -> _Points:
    """(value, point), for games of one label. Each point is matched to the nearest of its sort."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    found = [survey.points[values[0]]]
    for value in values[1:].tolist():
        last = found[-1]
        points = survey.points[value]
        differ = (last.face[:, None] != points.face) | (last.unstable[:, None] != points.unstable)
        cost = _distances(last.states, points.states, in_logs=False) ** 2 + 10 * differ
        found.append(taken(points, linear_sum_assignment(cost)[1]))
    return _Points._make(map(np.stack, zip(*found, strict=True)))


def _branches(survey: _Survey, runs: list[Floats]) -> list[Branch]:
    """Where no face is invariant, a branch is named after the state at the middle of its values."""
    game = survey.span.game
    found: list[Branch] = []
    for values in runs:
        table = _matched(survey, values)
        for point, leading in enumerate(table.eigenvalues.real.max(axis=2).mean(axis=0)):
            stability = ("stable", "non-hyperbolic", "unstable")[int(np.sign(leading)) + 1]
            states = game.reported(table.states[:, point])
            piece = Branch(int(table.face[0, point]), stability, values, states)
            add_branch(found, piece, survey.span)
    if survey.keeps_faces:
        return found
    middles = (one.states[np.searchsorted(one.values, one.values[[0, -1]].mean())] for one in found)
    named = (int(game.strategies.noticeable_in(state)) for state in middles)
    return [one._replace(support=support) for one, support in zip(found, named, strict=True)]


def diagram_of(span: Span, labeller: Labeller, on_cycles: Callable[[Games], Floats]) -> Diagram:
    """`on_cycles` gives (game, slot, strategy): a state on each attracting cycle, or NaN."""
    survey = _Survey(span, labeller)
    samples = span.refined(
        survey.sample, span.first_values(_SAMPLES), _MOST_ADDED, _noise_width(span)
    )
    runs = [samples.at[first : last + 1] for first, last in span.runs_in(samples)]
    changes = _changes_between(survey, runs)
    diagram = Diagram(tuple(filter(None, changes)), _branches(survey, runs), ())
    if span.game.space.dimension == 1:
        return diagram
    middles = [(values[0] + values[-1]) / 2 for values in runs]
    seeds = [
        (value, state[: span.game.space.size])
        for value in np.union1d(span.inner_values(_SEEDED), middles).tolist()
        for state in on_cycles(span.games_at(value))[0]
        if not np.isnan(state).any()
    ]
    return with_cycles(span, diagram._replace(undecided=((span.low, span.high),)), seeds)
