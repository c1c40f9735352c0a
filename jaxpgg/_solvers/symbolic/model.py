"""A game whose numbers are symbols: its payoffs in one group, and their means on each face."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax
import sympy as sp

from jaxpgg._errors import InputError
from jaxpgg._model.game import Games
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.matrix import MatrixRule
from jaxpgg._model.parameters import CORE_NUMBERS, domain_of
from jaxpgg._model.payoff_table import group_payoffs, numbers_of_rule
from jaxpgg._model.populations import Populations
from jaxpgg._model.state_space import present_in
from jaxpgg._model.user_rule import UserRule, definition_of
from jaxpgg._solvers.symbolic.patience import or_else
from jaxpgg._solvers.symbolic.reading import NoClosedForm, exactly, formulas_of
from jaxpgg._solvers.symbolic.shortening import length_of
from jaxpgg._solvers.symbolic.signs import POSITIVE, UNIT, Bounds, Domains, N
from jaxpgg._solvers.symbolic.sums import NotClosed, Sums, guarded, written_out

# Groups of up to this size may have closed forms that larger ones lack, so n is put in at once.
_SMALL_GROUP = 3
# A sum that does not close is written out term by term, for up to this many kinds of group.
_MOST_WRITTEN_OUT = 2000


class Means(NamedTuple):
    """Each strategy's mean payoff on one face. If the sums do not close, they are for this `n`."""

    payoffs: tuple[sp.Expr, ...]
    n: int | None = None

    def at_their_n(self, formula: sp.Expr) -> sp.Expr:
        """Another formula, for the same size of group as these payoffs."""
        return formula if self.n is None else formula.xreplace({N: sp.Integer(self.n)})


def _bounds(name: str, scheme: str, positive: Collection[str]) -> Bounds | None:
    domain = domain_of(name, [scheme])
    if domain.low < 0:
        return POSITIVE if name in positive else None
    # Other upper limits only guard the floats.
    low = sp.Integer(int(domain.low))
    return (low, sp.S.One) if domain.high <= 1 else (low, sp.oo)


def size_counts_in(game: Games) -> bool:
    """Whether n is one of the game's numbers. It is not in a game of pairs."""
    unread = unread_numbers(game.scheme, numbers_of_rule(game).keys() - CORE_NUMBERS.keys())
    return "n" not in unread and not isinstance(game.scheme, MatrixRule)


class Model:
    """A family of games, in which the `unknown` numbers are symbols.

    `game` is one game of the family, and gives the other numbers. The user has said that the
    `positive` ones are above 0.
    """

    def __init__(self, game: Games, unknown: Collection[str], positive: Collection[str]) -> None:
        self.game = game
        self.space = game.space
        self.strategies = strategies = game.strategies
        self.n = int(game.numbers["n"][0])
        self.has_n = "n" in unknown
        self.numbers = {
            name: sp.Symbol(name) if name in unknown else exactly(column[0])
            for name, column in numbers_of_rule(game).items()
        }
        if self.n > _SMALL_GROUP:
            self.numbers["n"] = N
        self.parameters = [self.numbers[name] for name in self.numbers if name in unknown]
        self._taken = set(self.numbers)
        self.frequencies = [self.new_symbol(name) for name in self._frequency_names()]
        self.level = self.new_symbol("e") if strategies.has_environment else None
        self._state = [*self.frequencies, *([self.level, 1 - self.level] if self.level else [])]
        positive = {*positive, *strategies.named_speeds}
        bounds = {sp.Symbol(k): _bounds(k, str(game.scheme), positive) for k in {*unknown, "n"}}
        bounds |= dict.fromkeys(self.coordinates, UNIT)
        self.domains = Domains(tuple((s, b) for s, b in sorted(bounds.items(), key=str) if b))
        self._counts = [sp.Dummy(f"k{place}") for place in range(self.space.size)]
        self._in_group = self._read()
        self._means: dict[int, Means] = {}

    def new_symbol(self, name: str, reserve: bool = True) -> sp.Symbol:
        """A symbol whose name no parameter and no frequency has.

        Unless it is reserved, asking again gives the same symbol, so each row can have its own G.
        """
        while name in self._taken:
            name += "0"
        self._taken |= {name} if reserve else set()
        return sp.Symbol(name)

    @property
    def suffixes(self) -> list[str]:
        """The subscript of each strategy: its name if all the names are plain, or else a number."""
        names = self.strategies.players[: self.space.size]
        are_plain = all(name.isascii() and name.isalnum() for name in names)
        return [name if are_plain else str(k + 1) for k, name in enumerate(names)]

    def _frequency_names(self) -> list[str]:
        letters = self.strategies.letters[: self.space.size]
        return list(letters) or [f"x_{suffix}" for suffix in self.suffixes]

    def allows(self, n: int) -> bool:
        """Whether groups of this size are few enough for a quick check."""
        return self.space.count_of_groups(n) <= _MOST_WRITTEN_OUT

    def _read(self) -> list[sp.Expr]:
        """What each strategy earns in one group, and then the rate of any level."""

        def payoffs(numbers: jax.Array, counts: jax.Array, state: jax.Array) -> list[jax.Array]:
            named = dict(zip(self.numbers, numbers, strict=True))
            return group_payoffs(self.game, named, counts, self.game.reported(state))

        try:
            return formulas_of(payoffs, list(self.numbers.values()), self._counts, self._state)
        except NoClosedForm as error:
            rule = definition_of(self.game.scheme)
            assert isinstance(rule, UserRule)
            raise rule.fault(f"uses the operation `{error}`, which has no closed form.") from None

    @property
    def coordinates(self) -> list[sp.Symbol]:
        return [*self.frequencies, *filter(None, [self.level])]

    @property
    def populations(self) -> list[range]:
        """The numbers of each population's strategies. An environment is no population."""
        simplices = self.space.simplices[: -1 if self.level else None]
        return [range(rows.start, rows.stop) for rows in simplices]

    @property
    def speeds(self) -> list[sp.Expr]:
        """For each strategy, the factor on the rates of its population."""
        given = self.strategies.speeds if isinstance(self.strategies, Populations) else (1,)
        each = [self.numbers[one] if isinstance(one, str) else exactly(one) for one in given]
        return [speed for speed, own in zip(each, self.populations, strict=True) for _ in own]

    @property
    def level_rate(self) -> sp.Expr:
        return self._in_group[-1]

    @property
    def has_step(self) -> bool:
        """Whether the rule compares the state with something."""
        tests = (test for payoff in self._in_group for test in payoff.atoms(sp.Rel))
        return any(test.has(*self.coordinates) for test in tests)

    def in_group(self, strategy: int, co_players: Mapping[int, sp.Expr]) -> sp.Expr:
        """What one player earns beside so many of each strategy."""
        counts = {k: co_players.get(j, 0) + int(j == strategy) for j, k in enumerate(self._counts)}
        return guarded(self._in_group[strategy]).xreplace(sp.sympify(counts))

    def present(self, support: int) -> list[list[int]]:
        """The strategies of each population on a face."""
        flags = present_in(support, self.space.size)
        return [[strategy for strategy in own if flags[strategy]] for own in self.populations]

    def identities(self, support: int) -> list[dict[sp.Symbol, sp.Expr]]:
        """Ways to write one frequency of each population as 1 less the others on a face."""
        parts = [[self.frequencies[k] for k in own] for own in self.present(support)]
        # The same place is taken in all the populations at once.
        places = range(max(map(len, parts)))
        chosen = ([(own, own[k % len(own)]) for own in parts] for k in places)
        return [{x: 1 - (sum(own) - x) for own, x in pairs} for pairs in chosen]

    def _seats(self, n: sp.Expr) -> list[sp.Expr]:
        given = self.strategies.seats if isinstance(self.strategies, Populations) else ("n",)
        return [n if seats == "n" else sp.Integer(seats) for seats in given]

    def _mean(self, strategy: int, support: int, n: sp.Expr) -> sp.Expr:
        """One strategy's payoff, averaged over the co-players of each population in turn."""

        def plainest(total: sp.Expr) -> sp.Expr:
            forms = (sp.expand(total.xreplace(one)) for one in self.identities(support))
            return min([total, *forms], key=length_of)

        present = self.present(support)
        payoff = self.in_group(strategy, {k: self._counts[k] for own in present for k in own})
        payoff = payoff.xreplace({N: n})
        others = [
            ({self._counts[k]: self.frequencies[k] for k in own}, seats - int(strategy in whole))
            for own, whole, seats in zip(present, self.populations, self._seats(n), strict=True)
        ]
        # Populations with a fixed number of seats go first, which leaves simpler sums.
        for frequencies, players in sorted(others, key=lambda one: not one[1].is_Integer):
            if not players.is_Integer:
                payoff = Sums(plainest).mean(payoff, frequencies, players)
            elif payoff.has(*frequencies):
                payoff = written_out(payoff, frequencies, int(players))
        return payoff

    @or_else(lambda *_: None)
    def _closed(self, strategy: int, support: int) -> sp.Expr | None:
        """That mean for any n, or None if its sums do not close or take too long."""
        try:
            return self._mean(strategy, support, N)
        except NotClosed:
            return None

    def on_face(self, formula: sp.Expr, support: int) -> sp.Expr:
        """The formula with 0 for each absent strategy, and 1 for each that has no rival."""
        present = self.present(support)
        values = dict.fromkeys(self.frequencies, sp.S.Zero)
        for own in present:
            symbols = [self.frequencies[k] for k in own]
            values |= {x: x if len(own) > 1 else sp.S.One for x in symbols}
        try:
            return self.domains.decided(formula.xreplace(values))
        except TypeError:  # It compares a quotient such as x / (x + y), which is 0 / 0 here.
            return sp.nan

    def _means_on(self, support: int) -> Means:
        players = range(self.space.players)
        if self.numbers["n"] == N:
            closed = [self._closed(strategy, support) for strategy in players]
            if None not in closed:
                return Means(tuple(self.on_face(payoff, support) for payoff in closed))
        if (groups := self.space.count_of_groups(self.n)) > _MOST_WRITTEN_OUT:
            raise InputError(
                f"gives {groups:,} kinds of group, and this rule's sums over them do not "
                f"close. At most {_MOST_WRITTEN_OUT:,} are written out.",
                "n",
            )
        totals = [self._mean(strategy, support, sp.Integer(self.n)) for strategy in players]
        payoffs = tuple(self.on_face(total, support) for total in totals)
        return Means(payoffs, self.n if self.has_n else None)

    def means(self, support: int) -> Means:
        """The mean payoffs on a face: for any n if the sums close, and otherwise for the game's."""
        if support not in self._means:
            self._means[support] = self._means_on(support)
        return self._means[support]
