"""The rest points inside one face, in closed form where they have one.

At a rest point, all the strategies that are present in a population earn the same. Each such
*balance* is factored, and the factors that cannot vanish inside the face are dropped. If what is
left is linear in some coordinate, it is solved for that. The last one may be quadratic. Any
balances that remain are the point's defining equations.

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
from jaxpgg._solvers.symbolic.signs import UNIT, N, at_end, factors_of, is_nth_power, is_zero

# The most operations that a closed form may have, if a square root or a condition is made from it.
_LONGEST_ROOT = 40
_MOST_DERIVATIVES = 4
Values = dict[sp.Symbol, sp.Expr]


class Balance(NamedTuple):
    """A weighted sum of the payoffs and of the level's rate, which is `cofactor` times `core`.

    Only the core can vanish inside the face.
    """

    weights: tuple[sp.Expr, ...]
    cofactor: sp.Expr
    core: sp.Expr


class Root(NamedTuple):
    """The `values` of the coordinates that are solved for, and the `equations` of any others.

    A value may hold coordinates that come after it. One of the `cases` must hold for the last step
    to have a root. They are None if that is not known, and may be only sufficient if `is_odd`.
    """

    values: Values
    balances: tuple[Balance, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    cases: Sequence[Case] | None = ([],)
    is_odd: bool = False
    is_quadratic: bool = False


def spelled(formula: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """With each of these symbols replaced by its value, which may hold others of them."""
    while values and formula.has(*values):
        formula = formula.xreplace(values)
    return formula


class Face:
    """`state` gives each frequency, and any level, in the coordinates `unknowns`."""

    def __init__(self, model: Model, support: int) -> None:
        self.model = model
        self.support = support
        self.means = model.means(support)
        self.unknowns: list[sp.Symbol] = []
        # The inverse of `state`.
        self.chart: Values = {}
        self.state = dict.fromkeys(model.frequencies, sp.S.Zero)
        # The weights of each balance that may be used.
        self._weights: list[Values] = []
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
        symbols, payoffs = self.model.frequencies, self.means.payoffs
        if len(own) > 2:
            # A loner's payoff is constant, and its frequency is to be a coordinate.
            own = sorted(own, key=lambda k: not payoffs[k].has(*symbols))
        parts = {own[0]: sp.S.One}
        for count, strategy in enumerate(own[1:], start=2):
            if count == len(own):
                unknown = symbols[strategy if count > 2 else own[0]]
            else:
                number = f"_{len(self.unknowns) + 1}" if self.unknowns else ""
                unknown = self.model.new_symbol(f"f{number}", reserve=False)
            self.unknowns.append(unknown)
            so_far = sum(symbols[k] for k in own[:count])
            self.chart[unknown] = symbols[strategy if count > 2 else own[0]] / so_far
            if count > 2:
                self._weights.append(parts | {strategy: sp.S.NegativeOne})
            new = unknown if count > 2 else 1 - unknown
            parts = {k: part * (1 - new) for k, part in parts.items()} | {strategy: new}
        self.state |= {symbols[strategy]: part for strategy, part in parts.items()}
        self._weights += [{i: 1, j: -1} for i, j in itertools.combinations(sorted(own), 2)]

    def _add_level(self, level: sp.Symbol) -> None:
        model = self.model
        has_top, has_bottom = present_in(self.support, model.space.size)[-2:]
        self.rate = model.on_face(model.level_rate, self.support).xreplace(self._fixed_n)
        self.state[level] = self.chart[level] = level
        self._weights.append({len(model.frequencies): 1})
        if has_top and has_bottom:
            self.unknowns.append(level)
        else:
            self.end = {level: sp.Integer(int(has_top))}

    @property
    def _fixed_n(self) -> Values:
        return {} if self.means.n is None else {N: sp.Integer(self.means.n)}

    def _in_unknowns(self, formula: sp.Expr) -> sp.Expr:
        formula = formula.xreplace(self.state).replace(
            lambda part: part.is_Relational,
            lambda test: test.func(*(shortest(side, self.domains) for side in test.args)),
        )
        return with_short_bases(formula, self.domains)

    def _balance(self, weights: Values) -> Balance:
        terms = [*self.payoffs, self.rate]
        cofactor, core = sp.S.One, sp.S.One
        for factor, power in factors_of(sum(w * terms[k] for k, w in weights.items())):
            may_vanish = factor.has(*self.unknowns) and not self.domains.sign(factor)
            if power > 0 and (may_vanish or is_zero(factor.xreplace(self.end))):
                core *= factor**power
            else:
                cofactor *= factor**power
        return Balance(tuple(sp.S(weights.get(k, 0)) for k in range(len(terms))), cofactor, core)

    def is_kept(self, unknown: sp.Symbol, value: sp.Expr) -> bool:
        """Whether a coordinate keeps its name: if it has a square root, or lies within a power."""
        powers = (part for payoff in self.payoffs for part in payoff.atoms(sp.Pow))
        in_a_base = any(is_nth_power(part) and part.base.has(unknown) for part in powers)
        has_a_root = any(part.exp == sp.S.Half for part in value.atoms(sp.Pow))
        return (in_a_base or has_a_root) and not value.has(*self.unknowns)

    def put_in(self, formula: sp.Expr, values: Values) -> sp.Expr:
        """With the values of all the coordinates that do not keep their names."""
        others = {unknown: v for unknown, v in values.items() if not self.is_kept(unknown, v)}
        return spelled(formula, others | self.end)

    def roots(self) -> Iterator[Root]:
        return self._solved(list(map(self._balance, self._weights)), Root({}))

    def _independent(self, balances: Sequence[Balance], used: Sequence[Balance]) -> list[Balance]:
        """Those whose vanishing does not follow from that of the used ones."""
        anywhere = {u: sp.Rational(1, sp.prime(k + 3)) for k, u in enumerate(self.unknowns)}

        def rank(some: Sequence[Balance]) -> int:
            return sp.Matrix([one.weights for one in some]).xreplace(anywhere).rank()

        return [one for one in balances if rank([*used, one]) > len(used)]

    def _solved(self, balances: list[Balance], root: Root) -> Iterator[Root]:
        balances = self._independent(balances, root.balances)
        left = [unknown for unknown in self.unknowns if unknown not in root.values]
        factors: dict[Balance, list[sp.Expr]] = {}
        for balance in balances:
            if is_zero(spelled(balance.core, root.values | self.end)):
                yield from self._solved(balances, root._replace(balances=(*root.balances, balance)))
                return
            found = factors_of(self.put_in(balance.core, root.values))
            factors[balance] = [
                f for f, power in found if power > 0 and f.has(*left) and not self.domains.sign(f)
            ]
            if not factors[balance]:
                return

        def cost(balance: Balance) -> tuple[int, int]:
            product = sp.Mul(*factors[balance])
            return len(product.free_symbols & set(left)), length_of(product)

        for balance in sorted(balances, key=cost):
            steps = [self._linear_step(factor, left) for factor in factors[balance]]
            for step in steps if all(steps) else ():
                yield from self._solved(
                    balances, Root(root.values | step, (*root.balances, balance))
                )
            if all(steps):
                return
        for balance in sorted(balances, key=cost):
            if self._independent([balance], root.balances):
                equations = (*root.equations, sp.Mul(*factors[balance]))
                root = Root(root.values, (*root.balances, balance), equations, None)
        if len(root.equations) == len(left) == 1:
            for factor in factors[root.balances[-1]]:
                yield from self._of_one_equation(root._replace(equations=()), factor, left[0])
        else:
            yield root

    def _linear_step(self, factor: sp.Expr, left: Sequence[sp.Symbol]) -> Values:
        """The value of one coordinate at which it vanishes. It is empty if it is linear in none."""
        lines = {u: line for u in left if (line := factor.as_poly(u)) and line.degree() == 1}
        values = ((u, shortest(-line.TC() / line.LC(), self.domains)) for u, line in lines.items())
        return dict(sorted(values, key=lambda pair: length_of(pair[1]))[:1])

    def _of_one_equation(self, root: Root, factor: sp.Expr, unknown: sp.Symbol) -> Iterator[Root]:
        if step := self._linear_step(factor, [unknown]):
            yield root._replace(values=root.values | step, cases=([],))
            return
        polynomial = factor.as_poly(unknown)
        if polynomial and polynomial.degree() == 2 and length_of(factor) <= _LONGEST_ROOT:
            for way in (1, -1):
                value, cases = self._falling_root(*(way * a for a in polynomial.all_coeffs()))
                yield Root(
                    root.values | {unknown: value}, root.balances, (), cases, is_quadratic=True
                )
            return
        root = root._replace(equations=(factor,))
        if any(length_of(value) > _LONGEST_ROOT for value in root.values.values()):
            yield root
            return
        first, last = (self._beside(factor, unknown, end) for end in (0, 1))
        jumps = any(test.has(unknown) for test in factor.atoms(sp.Rel, sp.floor, sp.ceiling))
        if jumps or first is None or last is None:
            yield root
            return
        # A formula that is monotone has no root unless it changes sign.
        forms = (factor / divisor for divisor in (1, unknown, 1 - unknown))
        is_monotone = any(self.domains.sign(form.diff(unknown)) for form in forms)
        yield root._replace(cases=([first, -last], [-first, last]), is_odd=not is_monotone)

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
