"""The rest points inside one face, in closed form where they have one.

At a rest point, all the strategies that are present in a population earn the same, and the level of
any environment stands still. Each such equation, as in P_C - P_D = 0, is called a *balance*. There
are more balances than coordinates, so the simplest independent ones can be chosen.

They are solved by elimination. Each balance is factored, and the factors that cannot vanish inside
the face are dropped. If every factor that is left is linear in some coordinate, each gives a branch
in which that coordinate is known. The last equation may be quadratic. Any balances that remain are
the point's defining equations.

The coordinates are those of stick breaking, which for three strategies are the paper's f and z.
They each run from 0 to 1, and they separate a loner's frequency from the mix of those who play.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from jaxpgg._model.state_space import present_in
from jaxpgg._solvers.symbolic.inequalities import Case
from jaxpgg._solvers.symbolic.model import Model
from jaxpgg._solvers.symbolic.shortening import length_of, shortest, with_short_bases
from jaxpgg._solvers.symbolic.signs import UNIT, at_end, factors_of, is_nth_power, is_zero

# The most operations that a closed form may have, if a square root or a condition is made from it.
_LONGEST_ROOT = 40
# The sign just inside an end is sought among the value there and its derivatives, so many in all.
_MOST_DERIVATIVES = 4

# A formula for each of some symbols.
Values = dict[sp.Symbol, sp.Expr]
# The weight of each strategy's payoff, by its number. The level's rate has the number after those.
Weights = Mapping[int, sp.Expr | int]


class Balance(NamedTuple):
    """A weighted sum of the payoffs and of the level's rate, which is `cofactor` times `core`.

    Only the core can vanish inside the face.
    """

    weights: tuple[sp.Expr, ...]
    cofactor: sp.Expr
    core: sp.Expr


class Root(NamedTuple):
    """A solution, or the part of one that the elimination has found so far.

    `values` has the coordinates that are solved for, and a value may hold coordinates that come
    after it. `equations` define any others. `balances` are those that were used, in their order,
    so the last ones belong to the `equations`.

    The last equation has a root inside if one of the `cases` holds. A case is a list of formulas
    that must all be positive. So the default means "always", and None means that no condition is
    known. `is_only_sufficient` marks cases that say no more than that an equation changes sign.
    """

    values: Values
    balances: tuple[Balance, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    cases: Sequence[Case] | None = ([],)
    is_only_sufficient: bool = False
    is_quadratic: bool = False


def substituted(formula: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """The formula with each symbol replaced by its value, which may hold others of them."""
    while values and formula.has(*values):
        formula = formula.xreplace(values)
    return formula


class Face:
    """The equations of the rest points on one face.

    `state` gives each frequency, and any level, in the coordinates `unknowns`, and `chart` is its
    inverse. `payoffs` and the level's `rate` are in those coordinates too.
    """

    def __init__(self, model: Model, support: int) -> None:
        self.model = model
        self.support = support
        self.means = model.means(support)
        self.unknowns: list[sp.Symbol] = []
        self.chart: Values = {}
        self.state = dict.fromkeys(model.frequencies, sp.S.Zero)
        # The weights of each balance that may be used.
        self._weights: list[Weights] = []
        for own in model.present(support):
            self._add_population(own)
        # An end of the level's range, if the face lies at one.
        self.end: Values = {}
        self.rate = sp.S.Zero
        if model.level:
            self._add_level(model.level)
        self.domains = model.domains.including(dict.fromkeys(self.unknowns, UNIT))
        self.payoffs = [self._in_unknowns(payoff) for payoff in self.means.payoffs]
        self.rate = self._in_unknowns(self.rate)

    def _add_population(self, own: list[int]) -> None:
        """Add the coordinates and the balances of these strategies, one strategy at a time.

        The first coordinate is the part of the first strategy among two, as f is. Each later one is
        the part of the new strategy among all so far, as z is.
        """
        symbols = self.model.frequencies
        if len(own) > 2:
            # A loner, whose payoff is constant, comes last, so that its frequency is a coordinate.
            own = sorted(own, key=lambda k: not self.means.payoffs[k].has(*symbols))
        parts = {own[0]: sp.S.One}
        for count, strategy in enumerate(own[1:], start=2):
            measured = symbols[own[0] if count == 2 else strategy]
            unknown = measured if count == len(own) else self._new_coordinate()
            self.unknowns.append(unknown)
            self.chart[unknown] = measured / sum(symbols[k] for k in own[:count])
            if count > 2:
                # The new strategy earns the mean of the earlier ones.
                self._weights.append(parts | {strategy: sp.S.NegativeOne})
            new = 1 - unknown if count == 2 else unknown
            parts = {k: part * (1 - new) for k, part in parts.items()} | {strategy: new}
        self.state |= {symbols[strategy]: part for strategy, part in parts.items()}
        self._weights += [{i: 1, j: -1} for i, j in itertools.combinations(sorted(own), 2)]

    def _new_coordinate(self) -> sp.Symbol:
        number = f"_{len(self.unknowns) + 1}" if self.unknowns else ""
        return self.model.new_symbol(f"f{number}", reserve=False)

    def _add_level(self, level: sp.Symbol) -> None:
        model = self.model
        # A state holds the level e as two entries, e and 1 - e, which are its last.
        has_top, has_bottom = present_in(self.support, model.space.size)[-2:]
        self.rate = self.means.at_their_n(model.on_face(model.level_rate, self.support))
        self.state[level] = self.chart[level] = level
        self._weights.append({len(model.frequencies): 1})
        if has_top and has_bottom:
            self.unknowns.append(level)
        else:
            self.end = {level: sp.Integer(int(has_top))}

    def _in_unknowns(self, formula: sp.Expr) -> sp.Expr:
        formula = formula.xreplace(self.state).replace(
            lambda part: part.is_Relational,
            lambda test: test.func(*(shortest(side, self.domains) for side in test.args)),
        )
        return with_short_bases(formula, self.domains)

    def _balance(self, weights: Weights) -> Balance:
        terms = [*self.payoffs, self.rate]
        cofactor = core = sp.S.One
        for factor, power in factors_of(sum(w * terms[k] for k, w in weights.items())):
            may_vanish = factor.has(*self.unknowns) and not self.domains.sign(factor)
            if power > 0 and (may_vanish or is_zero(factor.xreplace(self.end))):
                core *= factor**power
            else:
                cofactor *= factor**power
        return Balance(tuple(sp.S(weights.get(k, 0)) for k in range(len(terms))), cofactor, core)

    def _keeps_its_name(self, unknown: sp.Symbol, value: sp.Expr) -> bool:
        """Whether formulas read better with this coordinate's name than with its value.

        They do if the value has a square root, or would be the base of a power such as z^(n-1).
        """
        powers = (part for payoff in self.payoffs for part in payoff.atoms(sp.Pow))
        in_a_base = any(is_nth_power(part) and part.base.has(unknown) for part in powers)
        has_a_root = any(part.exp == sp.S.Half for part in value.atoms(sp.Pow))
        return (in_a_base or has_a_root) and not value.has(*self.unknowns)

    def put_in(self, formula: sp.Expr, values: Values) -> sp.Expr:
        """The formula with the value of each coordinate that does not keep its name."""
        others = {
            unknown: v for unknown, v in values.items() if not self._keeps_its_name(unknown, v)
        }
        return substituted(formula, others | self.end)

    def roots(self) -> Iterator[Root]:
        return self._solved(list(map(self._balance, self._weights)), Root({}))

    def _independent(self, balances: Sequence[Balance], used: Sequence[Balance]) -> list[Balance]:
        """The balances that do not follow from the used ones."""
        # The weights depend on the coordinates, so their rank is taken at a generic point.
        anywhere = {u: sp.Rational(1, sp.prime(k + 3)) for k, u in enumerate(self.unknowns)}

        def rank(some: Sequence[Balance]) -> int:
            return sp.Matrix([one.weights for one in some]).xreplace(anywhere).rank()

        return [one for one in balances if rank([*used, one]) > len(used)]

    def _vanishing_factors(
        self, balance: Balance, values: Values, left: Sequence[sp.Symbol]
    ) -> list[sp.Expr]:
        """The factors of a balance that may vanish, in the coordinates that are left."""
        return [
            factor
            for factor, power in factors_of(self.put_in(balance.core, values))
            if power > 0 and factor.has(*left) and not self.domains.sign(factor)
        ]

    def _solved(self, balances: list[Balance], root: Root) -> Iterator[Root]:
        """All the solutions that complete this partial one. Each call uses up one balance."""
        balances = self._independent(balances, root.balances)
        left = [unknown for unknown in self.unknowns if unknown not in root.values]
        factors: dict[Balance, list[sp.Expr]] = {}
        for balance in balances:
            if is_zero(substituted(balance.core, root.values | self.end)):
                # It holds already and fixes no coordinate, so any rest points form a line.
                yield from self._solved(balances, root._replace(balances=(*root.balances, balance)))
                return
            factors[balance] = self._vanishing_factors(balance, root.values, left)
            if not factors[balance]:
                return  # It holds nowhere inside the face.

        def cost(balance: Balance) -> tuple[int, int]:
            product = sp.Mul(*factors[balance])
            return len(product.free_symbols & set(left)), length_of(product)

        simplest_first = {balance: factors[balance] for balance in sorted(balances, key=cost)}
        for balance, its_factors in simplest_first.items():
            steps = [self._linear_step(factor, left) for factor in its_factors]
            if all(steps):
                used = (*root.balances, balance)
                for step in steps:
                    yield from self._solved(balances, Root(root.values | step, used))
                return
        yield from self._by_equations(simplest_first, root, left)

    def _by_equations(
        self, factors: Mapping[Balance, list[sp.Expr]], root: Root, left: Sequence[sp.Symbol]
    ) -> Iterator[Root]:
        """Complete a solution with balances that are not linear, or with none if none is left."""
        for balance, its_factors in factors.items():
            if self._independent([balance], root.balances):
                equations = (*root.equations, sp.Mul(*its_factors))
                root = Root(root.values, (*root.balances, balance), equations, None)
        if len(root.equations) == len(left) == 1:
            for factor in factors[root.balances[-1]]:
                yield from self._of_one_equation(root._replace(equations=()), factor, left[0])
        else:
            yield root

    def _linear_step(self, factor: sp.Expr, left: Sequence[sp.Symbol]) -> Values:
        """Solve factor = 0 for the coordinate with the shortest value, if it is linear in any."""
        lines = {u: line for u in left if (line := factor.as_poly(u)) and line.degree() == 1}
        values = ((u, shortest(-line.TC() / line.LC(), self.domains)) for u, line in lines.items())
        return dict(sorted(values, key=lambda pair: length_of(pair[1]))[:1])

    def _of_one_equation(self, root: Root, factor: sp.Expr, unknown: sp.Symbol) -> Iterator[Root]:
        """Complete a solution with the roots of one factor in the last coordinate."""
        if step := self._linear_step(factor, [unknown]):
            yield root._replace(values=root.values | step, cases=([],))
            return
        polynomial = factor.as_poly(unknown)
        if polynomial and polynomial.degree() == 2 and length_of(factor) <= _LONGEST_ROOT:
            # The root at which a parabola rises is the one at which its negative falls.
            for sign in (1, -1):
                value, cases = self._falling_root(*(sign * a for a in polynomial.all_coeffs()))
                yield Root(
                    root.values | {unknown: value}, root.balances, (), cases, is_quadratic=True
                )
            return
        yield self._by_sign_change(root._replace(equations=(factor,)), factor, unknown)

    def _by_sign_change(self, root: Root, factor: sp.Expr, unknown: sp.Symbol) -> Root:
        """Add the cases in which the factor has opposite signs at 0 and at 1, if that tells."""
        if any(length_of(value) > _LONGEST_ROOT for value in root.values.values()):
            return root
        first, last = (self._beside(factor, unknown, end) for end in (0, 1))
        jumps = any(test.has(unknown) for test in factor.atoms(sp.Rel, sp.floor, sp.ceiling))
        if jumps or first is None or last is None:
            return root
        # A formula that is monotone has no root unless it changes sign.
        forms = (factor / divisor for divisor in (1, unknown, 1 - unknown))
        is_monotone = any(self.domains.sign(form.diff(unknown)) for form in forms)
        cases = [first, -last], [-first, last]
        return root._replace(cases=cases, is_only_sufficient=not is_monotone)

    def _falling_root(self, a: sp.Expr, b: sp.Expr, c: sp.Expr) -> tuple[sp.Expr, list[Case]]:
        """The root at which a u² + b u + c falls, and the cases in which it lies from 0 to 1."""
        discriminant = shortest(b**2 - 4 * a * c, self.domains)
        value = shortest((-b - sp.sqrt(discriminant)) / (2 * a), self.domains)
        at_1 = a + b + c
        # Unless the signs at the two ends differ, the parabola must turn between them.
        turns_up = [c, at_1, -b, 2 * a + b, discriminant]
        turns_down = [-c, -at_1, b, -2 * a - b, discriminant]
        return value, [[c, -at_1], turns_up, turns_down]

    def _beside(self, formula: sp.Expr, unknown: sp.Symbol, end: int) -> sp.Expr | None:
        """A formula for its sign just inside an end: its first derivative there that is not 0."""
        for _ in range(_MOST_DERIVATIVES):
            value = self.domains.decided(at_end(formula, unknown, end))
            if value.has(sp.nan, sp.zoo, sp.oo):
                break
            if not is_zero(value):
                return value
            formula = sp.powsimp(sp.expand_mul(formula.diff(unknown))) * (-1) ** end
        return None
