"""A row of the table for each rest point: where it lies, when it exists, and when it is stable.

`roots.py` gives the point, and `linearisation.py` the factors of its characteristic polynomial.
What is left is to write them so that they can be read. A short formula stands in place. A long one
gets a name and is given once: T and Delta for the trace and the determinant of a pair of
eigenvalues, and G_x for the derivative of a defining equation G by a coordinate x.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from jaxpgg._model import labels
from jaxpgg._model.game import is_usual
from jaxpgg._model.payoff_table import reads_frequencies
from jaxpgg._solvers.symbolic.inequalities import Case, Inequalities, always_in
from jaxpgg._solvers.symbolic.linearisation import (
    LAMBDA,
    Monic,
    characteristic_factors,
    field_by_balances,
    hurwitz_determinants,
    transverse_eigenvalues,
)
from jaxpgg._solvers.symbolic.model import Model
from jaxpgg._solvers.symbolic.roots import Face, Root, Values, substituted
from jaxpgg._solvers.symbolic.shortening import length_of, shortest
from jaxpgg._solvers.symbolic.signs import UNIT, Domains, is_zero

# A formula with more operations than this gets a name, and is given once.
_LONGEST_IN_PLACE = 24
# If a coordinate's value makes a formula longer than this, the coordinate keeps its name there.
_LONGEST_SHORTENED = 90


@dataclass(frozen=True)
class Row:
    """A rest point, or a line of them. Its formulas may hold the `unknowns` and defined names."""

    name: str
    support: int
    # Each frequency, and any level, in the `unknowns`. `shown_state` has their values put in.
    state: tuple[sp.Expr, ...]
    shown_state: tuple[sp.Expr, ...]
    # Those that have a closed form. Any others are the roots of `characteristic`.
    eigenvalues: tuple[sp.Expr, ...]
    # None if no condition is known.
    exists: sp.Basic | None
    # None if an eigenvalue is always 0. Then `others_stable` is the condition on any others.
    stable: sp.Basic | None
    others_stable: sp.Basic | None = None
    characteristic: sp.Expr | None = None
    # The coordinates of its face, and the equations of those that have no closed form.
    unknowns: tuple[sp.Symbol, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    # The value of each other coordinate, and the formula that each name stands for.
    definitions: Values = field(default_factory=dict)
    # For each name of a partial derivative: the number of its equation, and its coordinate.
    partials: dict[sp.Symbol, tuple[int, sp.Symbol]] = field(default_factory=dict)
    # Whether `exists` says only that the equation changes sign, so that a pair of roots may escape.
    is_only_sufficient: bool = False
    # Whether two eigenvalues always sum to 0.
    has_zero_trace: bool = False
    # Each coordinate in terms of the frequencies.
    chart: Values = field(default_factory=dict)
    # Whether it is one of the points into which N splits on the paper's square.
    on_square: bool = False
    # The one size of group for which it holds, if the sums over a group do not close.
    n: int | None = None

    @property
    def free(self) -> list[sp.Symbol]:
        """The coordinates that have no closed form."""
        return [unknown for unknown in self.unknowns if unknown not in self.definitions]

    @property
    def is_line(self) -> bool:
        return len(self.free) > len(self.equations)


def equation_names(model: Model, count: int) -> list[sp.Symbol]:
    """G for a single defining equation, and otherwise G_1, G_2 and so on."""
    first = model.new_symbol("G", reserve=False)
    numbered = (model.new_symbol(f"{first}_{k + 1}", reserve=False) for k in range(count))
    return [first] if count == 1 else list(numbered)


class _Factor(NamedTuple):
    """What one factor of the characteristic polynomial adds to a row."""

    eigenvalues: list[sp.Expr]
    # Its roots have negative real parts if all of these are positive.
    positive: Case
    # The factor itself, if its roots have no closed form.
    polynomial: sp.Expr | None = None
    has_zero_trace: bool = False


class _RowWriter:
    """Writes the row of one root, and collects the names that it gives to long formulas."""

    def __init__(self, face: Face, root: Root, solve_for: sp.Symbol | None) -> None:
        self.face = face
        self.root = root
        self.domains = face.domains
        self.inequalities = Inequalities(face.domains, solve_for)
        self.definitions = dict(root.values)
        self.partials: dict[sp.Symbol, tuple[int, sp.Symbol]] = {}
        # A coordinate keeps its name if its value is a long formula in the root of an equation.
        self.short_values = {
            unknown: value
            for unknown, value in root.values.items()
            if not root.equations or length_of(substituted(value, root.values)) <= _LONGEST_IN_PLACE
        }

    # Writing formulas

    def _shown(self, formula: sp.Expr) -> sp.Expr:
        """The formula in the parameters if that is short, and else in the point's coordinates."""
        direct = self.face.put_in(formula, self.short_values)
        if not formula.has(*self.short_values):
            return shortest(direct, self.domains)
        if length_of(direct) <= _LONGEST_SHORTENED:
            direct = shortest(direct, self.domains)
        if length_of(direct) <= _LONGEST_IN_PLACE:
            return direct
        return min(direct, shortest(formula.xreplace(self.face.end), self.domains), key=length_of)

    def _named(self, name: str, formula: sp.Expr) -> sp.Symbol:
        symbol = self.face.model.new_symbol(name, reserve=False)
        self.definitions[symbol] = formula
        return symbol

    def _abbreviated(self, name: str, formula: sp.Expr) -> sp.Expr:
        """A new name for the formula, unless that is a number or has a single operation."""
        formula = self._shown(formula)
        if formula.is_number or length_of(formula) < 2:
            return formula
        while self.face.model.new_symbol(name, reserve=False) in self.definitions:
            name += "2"
        return self._named(name, formula)

    def _vanishes(self, formula: sp.Expr) -> bool:
        return is_zero(substituted(formula, self.root.values | self.face.end))

    # Existence

    def _exists(self) -> sp.Basic | None:
        """The condition that the last equation has a root, and that each value is from 0 to 1."""
        values = self.root.values
        if len(self.short_values) < len(values) and self.root.cases is None:
            return None
        places = [self.face.put_in(value, values) for value in values.values()]
        if self.root.is_quadratic:
            places.pop()  # The cases already say that this root lies inside.
        inside = [side for place in places for side in (place, 1 - place)]
        cases = [[*inside, *case] for case in self.root.cases or [[]]]
        condition = self.inequalities.simplified(cases)
        if self.root.is_only_sufficient and condition == sp.false:
            # There may still be an even number of roots.
            return sp.false if self.inequalities.simplified([inside]) == sp.false else None
        return condition if self.root.cases or condition == sp.false else None

    # Eigenvalues

    def _slope(self, number: int, core: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
        """The derivative of a balance's core, which is the defining equation with this number.

        The number is negative for a balance that was solved.
        """
        slope = core.diff(unknown).xreplace(self.face.end)
        if number < 0:
            return slope
        if len(self.face.unknowns) == 1 and not self.face.end:
            # At a root, a quotient of the equation has the same slope, and may show its sign.
            for divisor in (1, unknown, 1 - unknown):
                same = divisor * (core / divisor).diff(unknown)
                if self.domains.sign(same) is not None:
                    return same
        if length_of(slope := shortest(slope, self.domains)) <= _LONGEST_IN_PLACE // 2:
            return slope
        name = equation_names(self.face.model, len(self.root.equations))[number]
        symbol = self._named(f"{str(name).replace('_', '')}_{unknown}", slope)
        self.partials[symbol] = number, unknown
        return symbol

    def _jacobian(self) -> sp.Matrix:
        unknowns = [*self.face.unknowns, *self.face.end]
        if not unknowns:
            return sp.zeros(0, 0)
        balances = self.root.balances
        solved = len(balances) - len(self.root.equations)
        # A core vanishes at the point, so its cofactor needs no derivative.
        slopes = [
            [one.cofactor * self._slope(number, one.core, unknown) for unknown in unknowns]
            for number, one in enumerate(balances, start=-solved)
        ]
        return (field_by_balances(self.face, balances) * sp.Matrix(slopes)).xreplace(self.face.end)

    def _with_sign_of(self, formula: sp.Expr) -> sp.Expr:
        """A shorter formula of the same sign: this one without its factors of known sign."""
        return sp.Mul(*self.inequalities.undecided_part(formula))

    def _linear(self, constant: sp.Expr) -> _Factor:
        if self._vanishes(constant):
            return _Factor([sp.S.Zero], [])
        return _Factor([self._shown(-constant)], [constant])

    def _quadratic(self, b: sp.Expr, c: sp.Expr) -> _Factor:
        """The factor λ² + b λ + c."""
        trace = self._abbreviated("T", -b)
        determinant = self._abbreviated("Delta", c)
        spread = sp.sqrt(trace**2 - 4 * determinant) if trace != 0 else 2 * sp.sqrt(-determinant)
        positive = []
        for coefficient, by_name in ((b, -trace), (c, determinant)):
            # A name stands in a condition only for a long formula whose sign is not known.
            undecided = self._with_sign_of(coefficient)
            is_short = length_of(self._shown(undecided)) <= _LONGEST_IN_PLACE // 2
            positive.append(undecided if is_short else by_name)
        eigenvalues = [(trace - spread) / 2, (trace + spread) / 2]
        return _Factor(eigenvalues, positive, has_zero_trace=trace == 0)

    def _factor(self, monic: Monic) -> _Factor:
        if len(monic) == 2:
            return self._linear(monic[1])
        if len(monic) == 3:
            return self._quadratic(monic[1], monic[2])
        polynomial = sum(self._shown(a) * LAMBDA**k for k, a in enumerate(reversed(monic)))
        return _Factor([], hurwitz_determinants(monic), polynomial)

    def _stable(self, positive: Case, exists: sp.Basic | None) -> sp.Basic:
        """The condition that these formulas are positive, given that the point exists."""
        # A coordinate's sign is known, but that of its value may not be. So signs are taken first.
        undecided = [self._with_sign_of(one.xreplace(self.face.end)) for one in positive]
        case = [self.face.put_in(formula, self.short_values) for formula in undecided]
        given = [] if self.root.is_only_sufficient else always_in(exists)
        return self.inequalities.simplified([case], given)

    # The row

    def _equations(self) -> Iterator[sp.Expr]:
        """The defining equations. One whose derivatives are named is given in all coordinates."""
        named = {number for number, _ in self.partials.values()}
        solved = len(self.root.balances) - len(self.root.equations)
        for number, equation in enumerate(self.root.equations):
            shown = self.root.balances[solved + number].core if number in named else equation
            yield shortest(shown.xreplace(self.face.end), self.domains)

    def row(self) -> Row | None:
        """The row, or None if the point never exists."""
        if (exists := self._exists()) == sp.false:
            return None
        face = self.face
        factors = list(map(self._factor, characteristic_factors(self._jacobian(), self._vanishes)))
        factors += [self._linear(-rate) for rate in transverse_eigenvalues(face)]
        eigenvalues = [one for factor in factors for one in factor.eigenvalues]
        positive = [one for factor in factors for one in factor.positive]
        unsolved = [factor.polynomial for factor in factors if factor.polynomial is not None]
        stable = self._stable(positive, exists)
        values = {unknown: self._shown(value) for unknown, value in self.root.values.items()}
        return Row(
            name=face.model.strategies.label(face.support),
            support=face.support,
            state=tuple(part.xreplace(face.end) for part in face.state.values()),
            shown_state=tuple(map(self._shown, face.state.values())),
            eigenvalues=tuple(eigenvalues),
            exists=exists,
            stable=None if 0 in eigenvalues else stable,
            others_stable=stable if 0 in eigenvalues and positive else None,
            characteristic=sp.Mul(*unsolved) if unsolved else None,
            unknowns=tuple(face.unknowns),
            equations=tuple(self._equations()),
            definitions=self.definitions | values,
            partials=self.partials,
            is_only_sufficient=self.root.is_only_sufficient and exists is not None,
            has_zero_trace=any(factor.has_zero_trace for factor in factors),
            chart=face.chart,
            n=face.means.n,
        )


def _parts_of_n(model: Model, solve_for: sp.Symbol | None) -> Iterator[Row]:
    """The rest points N0, N1 and S, into which the vertex N splits on the paper's square.

    Near N, a player who finds any partner has just one. So along the edge z = 1, in divided time,
    f' = f (1 - f) (P_C - P_D) with the payoffs of a pair. Across it, the eigenvalue is the mean of
    those payoffs, since a non-participant earns nothing.
    """
    f = model.new_symbol("f", reserve=False)
    domains: Domains = model.domains.including({f: UNIT})
    loners = model.numbers["n"] - 2
    to_c, to_d = (
        domains.decided(
            f * model.in_group(own, {0: 1, 2: loners})
            + (1 - f) * model.in_group(own, {1: 1, 2: loners})
        )
        for own in (0, 1)
    )
    gain = to_c - to_d
    mean = f * to_c + (1 - f) * to_d
    at_0, at_1 = (gain.xreplace({f: end}) for end in (sp.S.Zero, sp.S.One))
    always: list[Case] = [[]]
    # Each point has a name, its f, its eigenvalue along the edge, and the cases in which it exists.
    points = [("N0", sp.S.Zero, at_0, always), ("N1", sp.S.One, -at_1, always)]
    if not is_zero(at_0 - at_1):
        place = at_0 / (at_0 - at_1)
        points.append(("S", place, place * at_1, [[at_0, -at_1], [-at_0, at_1]]))
    inequalities = Inequalities(domains, solve_for)
    vertex = sp.S.Zero, sp.S.Zero, sp.S.One
    for name, place, along, cases in points:
        exists = inequalities.simplified(cases)
        rates = tuple(shortest(rate, domains) for rate in (along, mean.xreplace({f: place})))
        if exists != sp.false:
            stable = inequalities.simplified([[-rate for rate in rates]], always_in(exists))
            yield Row(
                name=name,
                support=0,
                state=vertex,
                shown_state=vertex,
                eigenvalues=rates,
                exists=exists,
                stable=None if 0 in rates else stable,
                unknowns=(f,),
                definitions={f: shortest(place, domains)},
                on_square=True,
            )


def rows_of(model: Model, solve_for: sp.Symbol | None) -> tuple[list[Row], list[int]]:
    """The rows, and the supports of the faces on which the rule's payoffs are not defined.

    Each condition is solved for the parameter `solve_for`, where it is linear in that.
    """
    rows: list[Row] = []
    undefined = []
    for support in model.space.faces():
        face = Face(model, support)
        if any(payoff.has(sp.nan, sp.zoo) for payoff in face.payoffs):
            undefined.append(support)
            continue
        rows += filter(None, (_RowWriter(face, root, solve_for).row() for root in face.roots()))
    if is_usual(model.game) and model.space.size == 3 and not reads_frequencies(model.game):
        rows += _parts_of_n(model, solve_for)
    names = labels.numbered([row.name for row in rows])
    return [replace(row, name=name) for row, name in zip(rows, names, strict=True)], undefined
