"""Comparing every formula with the numerical solver, in games with seeded random numbers.

The comparison runs both ways. Where a row says that its point exists, the numerical field must
vanish there, and must have the row's eigenvalues and its stability. And each rest point that the
numerical search finds must be that of some row.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from jaxpgg._arrays import Floats
from jaxpgg._errors import ComputationError
from jaxpgg._model.environment import keeps_its_range
from jaxpgg._model.game import Games
from jaxpgg._model.notation import listed
from jaxpgg._model.payoff_table import sampled_tables
from jaxpgg._model.state_space import support_of
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._solvers.choice import solver_of
from jaxpgg._solvers.flow.local import field_at, linearised
from jaxpgg._solvers.symbolic.linearisation import LAMBDA
from jaxpgg._solvers.symbolic.model import Means, Model
from jaxpgg._solvers.symbolic.roots import substituted
from jaxpgg._solvers.symbolic.rows import Row
from jaxpgg._solvers.symbolic.signs import N

# So many random games are drawn for each n.
_DRAWN = 256
# The rest points of the first few are searched for, and of more while a row is still unchecked.
_SEARCHED = 16
_MOST_SEARCHED = 96
# Each row is compared in this many games in which its point exists.
_FOR_A_ROW = 3
# A formula for any n is checked at these sizes too.
_OTHER_SIZES = (2, 7)
# Random numbers lie this far from their bounds, evenly in the logarithm.
_SIZES = (0.05, 4)
# The most by which a state may differ, and a payoff or a rate as a part of the game's largest rate.
_TOLERANCE = 1e-6
# The most speed at a rest point, as a part of the game's largest rate.
_AT_REST = 1e-9
# A point solves an equation if moving it by this part makes the residual larger by the inverse.
_BESIDE = 1e-3
# Formulas are evaluated with so many digits, since their terms may nearly cancel.
_DIGITS = 40
# The roots of an equation are bracketed between these places.
_PLACES = 1 / (1 + np.exp(-np.linspace(-14, 14, 57)))

# A value for each of some symbols.
Numbers = dict[sp.Symbol, Any]


@lru_cache(maxsize=1024)
def _function(formula: sp.Basic) -> tuple[list[sp.Symbol], Callable[..., Any]]:
    symbols = sorted(formula.free_symbols, key=str)
    return symbols, sp.lambdify(symbols, formula, "mpmath", dummify=True, docstring_limit=0)


def value_of(formula: sp.Basic, numbers: Mapping[sp.Symbol, Any]) -> Any:
    """A number of mpmath's, or a truth value. It is NaN where the formula has no value."""
    symbols, function = _function(formula)
    with mpmath.workdps(_DIGITS):
        try:
            return function(*(mpmath.mpmathify(numbers[symbol]) for symbol in symbols))
        except (ZeroDivisionError, TypeError):  # A comparison of complex numbers is a TypeError.
            return mpmath.nan


def _value_in(row: Row, formula: sp.Basic, numbers: Numbers) -> Any:
    """The value of a formula that may hold the names which this row defines."""
    return value_of(substituted(formula, row.definitions), numbers)


def _holds(condition: sp.Basic, row: Row, numbers: Numbers) -> bool:
    return _value_in(row, condition, numbers) is True


def _exists_at(row: Row, numbers: Numbers) -> bool:
    """Whether the row's point exists: by its condition, or else by where its coordinates lie."""
    if row.exists is not None:
        return _holds(row.exists, row, numbers)
    places = [_value_in(row, unknown, numbers) for unknown in row.unknowns]
    return all(mpmath.im(one) == 0 and 0 < mpmath.re(one) < 1 for one in places)


def _random_games(model: Model, n: int) -> Games:
    random = np.random.default_rng(n)
    bounds = dict(model.domains.bounds)
    columns: dict[str, Any] = {"n": np.full(_DRAWN, n)}
    for symbol in (one for one in model.parameters if one != N):
        size = np.exp(random.uniform(np.log(_SIZES[0]), np.log(_SIZES[1]), _DRAWN))
        low, high = map(float, bounds.get(symbol, (-np.inf, np.inf)))
        if np.isfinite(high):
            columns[symbol.name] = random.uniform(low, high, _DRAWN)
        elif np.isfinite(low):
            columns[symbol.name] = low + size
        else:
            # Most rules are written for positive numbers.
            columns[symbol.name] = size * random.choice([1, 1, 1, 1, 1, -1], _DRAWN)
    games = model.game.varied(**columns)
    tables = sampled_tables(games, games.space.co_players(n), checked=False)
    is_sound = np.isfinite(tables).all(axis=(1, 2, 3)) & keeps_its_range(games)
    # If none is sound, the solver's own error will say why.
    return games.take(is_sound) if is_sound.any() else games


class _Check:
    """The comparisons for one size of group. `counts` says how often each row was compared."""

    def __init__(self, model: Model, n: int, counts: dict[str, int]) -> None:
        self.model = model
        self.n = n
        self.counts = counts
        self.games = _random_games(model, n)
        self.system, self.params = simplex_system_of(self.games)
        self.random = np.random.default_rng(0)

    def numbers(self, game: int) -> Numbers:
        return {s: self.games.numbers[s.name][game].item() for s in (*self.model.parameters, N)}

    def require(self, holds: Any, what: str, game: int) -> None:
        if not holds:
            numbers = listed({str(symbol): value for symbol, value in self.numbers(game).items()})
            raise ComputationError(
                f"The formulas disagree with the numerical solver on {what}, where {numbers}. "
                "So none is given."
            )

    def _state(self, coordinates: Sequence[Any]) -> Floats:
        state = [float(mpmath.re(one)) for one in coordinates]
        return np.array([*state, 1 - state[-1]] if self.model.level else state)

    def _scale(self, game: int) -> float:
        return float(self.params["scale"][game])

    def means(self, means: Means) -> None:
        """Compare the mean payoffs, at a random state in each of a few games."""
        model = self.model
        game = np.arange(min(_FOR_A_ROW, len(self.games)))
        states = next(model.space.starts(len(game), 0, len(game)))
        field = field_at(self.system, self.params, game, states)
        for one, state in enumerate(states):
            numbers = self.numbers(one) | dict(zip(model.coordinates, state, strict=False))
            found = [float(value_of(payoff, numbers)) for payoff in means.payoffs]
            expected = field.payoffs[one, : len(found)]
            close = np.allclose(found, expected, _TOLERANCE, _TOLERANCE * self._scale(one))
            self.require(close, "the mean payoffs", one)

    def _compare(self, row: Row, game: int, numbers: Numbers, rates: Any) -> None:
        """The row's eigenvalues and its stability, against the solver's eigenvalues."""
        found = [complex(_value_in(row, one, numbers)) for one in row.eigenvalues]
        if row.characteristic is not None:
            terms = sp.Poly(row.characteristic, LAMBDA).all_coeffs()
            found += list(np.roots([float(_value_in(row, a, numbers)) for a in terms]))
        rates = np.asarray(rates)
        unit = max(np.abs(rates).max(), _TOLERANCE * self._scale(game))
        # Their polynomials are compared, since a double eigenvalue has only half the digits.
        agree = len(found) == len(rates) and np.allclose(
            np.poly(np.divide(found, unit)), np.poly(rates / unit), 0, 100 * _TOLERANCE
        )
        self.require(agree, f"the eigenvalues of {row.name}", game)
        condition = row.stable if row.stable is not None else row.others_stable
        others = rates[np.argsort(np.abs(rates))[row.eigenvalues.count(0) :]].real
        if condition is not None and abs(others.max()) > _TOLERANCE * unit:
            stable = _holds(condition, row, numbers)
            self.require(stable == (others.max() < 0), f"the stability of {row.name}", game)
        self.counts[row.name] += 1

    def _at_rest(self, row: Row, game: int, numbers: Numbers) -> None:
        """Check that the point lies on its face and is at rest, and compare its eigenvalues."""
        state = self._state([_value_in(row, x, numbers) for x in row.state])
        self.require(support_of(state > 0) == row.support, f"whether {row.name} exists", game)
        at = self.system, self.params, np.array([game]), state[None]
        speed = np.abs(field_at(*at).velocity).max()
        self.require(speed <= _AT_REST * self._scale(game), f"the place of {row.name}", game)
        self._compare(row, game, numbers, linearised(*at).eigenvalues[0])

    def _places(self, row: Row, numbers: Numbers) -> Iterator[Numbers]:
        """The numbers with values for the free coordinates: random ones on a line, or each root."""
        if not row.equations:
            yield numbers | {unknown: self.random.uniform(0.05, 0.95) for unknown in row.free}
        elif len(row.free) == 1:
            (unknown,) = row.free
            equation = substituted(row.equations[0], row.definitions)

            def gap(place: Any) -> Any:
                return mpmath.re(value_of(equation, numbers | {unknown: place}))

            gaps = np.array([float(gap(place)) for place in _PLACES])
            for k in np.flatnonzero(gaps[1:] * gaps[:-1] < 0):
                place = mpmath.findroot(gap, _PLACES[k : k + 2].tolist(), "anderson", verify=False)
                if abs(gap(place)) < 1e-12 * np.abs(gaps[k : k + 2]).max():
                    yield numbers | {unknown: place}

    def row(self, row: Row) -> None:
        """Compare a row with the solver, in a few games in which its point exists."""
        wanted = self.counts[row.name] + _FOR_A_ROW
        is_known = row.exists is not None and not substituted(row.exists, row.definitions).has(
            *row.free
        )
        for game in range(len(self.games) if is_known else min(len(self.games), 2 * _SEARCHED)):
            numbers = self.numbers(game)
            if self.counts[row.name] >= wanted:
                return
            if is_known and not _holds(row.exists, row, numbers):
                continue
            if row.on_square:
                self._on_square(row, game)
                continue
            for place in self._places(row, numbers):
                if _exists_at(row, place):
                    self._at_rest(row, game, place)

    def _on_square(self, row: Row, game: int) -> None:
        one = self.games.take([game])
        points = [p for p in solver_of(one).structure(one).equilibria if p.name == row.name]
        self.require(points, f"whether {row.name} exists", game)
        self._compare(row, game, self.numbers(game), points[0].eigenvalues)

    def _fits(self, row: Row, state: Floats, numbers: Numbers) -> Numbers | None:
        """The numbers with the row's coordinates, if this state is the row's point."""
        at = dict(zip(self.model.coordinates, state, strict=False))
        numbers = numbers | {u: value_of(row.chart[u], at) for u in row.free}
        own = self._state([_value_in(row, x, numbers) for x in row.state])
        is_there = np.allclose(own, state, 0, _TOLERANCE)
        exists = row.exists is None or row.is_only_sufficient or _holds(row.exists, row, numbers)
        for equation in (substituted(one, row.definitions) for one in row.equations):
            beside = (numbers | {u: numbers[u] * (1 - _BESIDE)} for u in row.free)
            size = max(abs(value_of(equation, other)) for other in beside)
            is_there &= abs(value_of(equation, numbers)) <= _BESIDE * size
        return numbers if is_there and exists else None

    def search(self, rows: Sequence[Row], skipped: Sequence[int]) -> None:
        """Check that each rest point which the solver finds belongs to a row."""
        # A point with several equations is met only here, so more games are searched for it.
        sought = [row.name for row in rows if len(row.equations) > 1]
        for game in range(min(_MOST_SEARCHED, len(self.games))):
            if game >= _SEARCHED and all(self.counts[name] for name in sought):
                break
            one = self.games.take([game])
            for point in solver_of(one).structure(one).equilibria:
                state = np.array(point.frequencies)[: self.model.space.size]
                support = int(support_of(state > 0))
                is_clear = np.isfinite(point.eigenvalues).all() and state[state > 0].min() > 1e-6
                if support in skipped or not is_clear:
                    continue
                own = [row for row in rows if row.support == support]
                fits = [(row, self._fits(row, state, self.numbers(game))) for row in own]
                # Two closed forms may meet, and a line's ends are points of other faces.
                matches = [(row, numbers) for row, numbers in fits if numbers]
                self.require(matches, f"the rest point {point.name}", game)
                at = self.system, self.params, np.array([game]), state[None]
                self._compare(matches[0][0], game, matches[0][1], linearised(*at).eigenvalues[0])


def checked(
    model: Model, means: Means, rows: Sequence[Row], undefined: Sequence[int]
) -> dict[str, int]:
    """In how many games each row was compared. Raises ComputationError for any disagreement."""
    counts = dict.fromkeys((row.name for row in rows), 0)
    sizes = [n for n in _OTHER_SIZES if model.has_n and model.allows(n)]
    for n in (model.n, *sizes):
        check = _Check(model, n, counts)
        if means.n in (None, n):
            check.means(means)
        for row in (row for row in rows if row.n in (None, n)):
            check.row(row)
        if n == model.n:
            check.search(rows, undefined)
    return counts
