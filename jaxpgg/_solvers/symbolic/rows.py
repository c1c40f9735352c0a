"""A row of the table for each rest point: where it lies, when it exists, and when it is stable.

On a face, the eigenvalues are those within the face, and P_j - P̄ for each absent strategy j.
The field within the face is linear in the balances E of `roots.py`, as u' = M E. So at a rest
point, where E vanishes, its Jacobian is M times that of E.

All the roots of λ² + b λ + c have negative real parts if b and c are positive. For a higher degree
the same is told by the determinants of Routh and Hurwitz.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import sympy as sp

from jaxpgg._model import labels
from jaxpgg._model.game import is_usual
from jaxpgg._model.payoff_table import reads_frequencies
from jaxpgg._solvers.symbolic.inequalities import Case, Inequalities, always_in
from jaxpgg._solvers.symbolic.model import Model
from jaxpgg._solvers.symbolic.roots import Face, Root, Values, spelled
from jaxpgg._solvers.symbolic.shortening import length_of, shortest
from jaxpgg._solvers.symbolic.signs import UNIT, Domains, factors_of, is_zero

LAMBDA = sp.Symbol("lambda")
# A formula with more operations than this gets a name, and is given once.
_LONGEST_IN_PLACE = 24
# If a coordinate's value makes a formula longer than this, the coordinate keeps its name there.
_LONGEST_SHORTENED = 90


@dataclass(frozen=True)
class Row:
    """Its formulas may hold the coordinates `unknowns`, and the names that `where` defines.

    Some of those names are `partials`: that of an equation's number and of a coordinate.
    The eigenvalues that have no closed form are the roots of `characteristic`.
    If one is always 0, `stable` is None, and `others_stable` is the condition on the rest.
    """

    name: str
    support: int
    state: tuple[sp.Expr, ...]
    eigenvalues: tuple[sp.Expr, ...]
    exists: sp.Basic | None
    stable: sp.Basic | None
    others_stable: sp.Basic | None = None
    characteristic: sp.Expr | None = None
    unknowns: tuple[sp.Symbol, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    where: Values = field(default_factory=dict)
    partials: dict[sp.Symbol, tuple[int, sp.Symbol]] = field(default_factory=dict)
    # Whether `exists` is only that the equation changes sign.
    is_odd: bool = False
    # Whether two eigenvalues always sum to 0.
    is_neutral: bool = False
    # Each coordinate in terms of the frequencies, and the state in its shortest form.
    chart: Values = field(default_factory=dict)
    shown_state: tuple[sp.Expr, ...] = (sp.S.Zero, sp.S.Zero, sp.S.One)
    on_square: bool = False
    n: int | None = None

    @property
    def free(self) -> list[sp.Symbol]:
        """The coordinates that have no closed form."""
        return [unknown for unknown in self.unknowns if unknown not in self.where]

    @property
    def is_line(self) -> bool:
        return len(self.free) > len(self.equations)


def equation_names(model: Model, count: int) -> list[sp.Symbol]:
    first = model.new_symbol("G", reserve=False)
    numbered = (model.new_symbol(f"{first}_{k + 1}", reserve=False) for k in range(count))
    return [first] if count == 1 else list(numbered)


def _hurwitz(coefficients: list[sp.Expr]) -> Case:
    """For a polynomial whose first coefficient is 1."""
    degree = len(coefficients) - 1
    names = [sp.S.One, *(a if a == 0 else sp.Dummy() for a in coefficients[1:])]
    matrix = sp.Matrix(
        degree, degree, lambda i, j: names[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0
    )
    minors = [*(matrix[:size, :size].det() for size in range(1, degree)), names[-1]]
    return [minor.xreplace(dict(zip(names, coefficients, strict=True))) for minor in minors]


def _characteristic(jacobian: sp.Matrix) -> sp.Expr:
    """It is expanded for a matrix of plain symbols, which takes no time."""
    plain = jacobian.applyfunc(lambda entry: entry if entry.is_Rational else sp.Dummy())
    meanings = {name: entry for name, entry in zip(plain, jacobian, strict=True) if name != entry}
    polynomial = plain.charpoly(LAMBDA).as_expr() if plain.rows else sp.S.One
    return polynomial.xreplace(meanings)


class _Point:
    """The work on one root."""

    def __init__(self, face: Face, root: Root, wanted: sp.Symbol | None) -> None:
        self.face = face
        self.root = root
        self.wanted = wanted
        self.domains = face.domains
        self.where = dict(root.values)
        # A coordinate keeps its name if its value is a long formula in the root of an equation.
        self.put = {
            unknown: value
            for unknown, value in root.values.items()
            if not root.equations or length_of(spelled(value, root.values)) <= _LONGEST_IN_PLACE
        }
        self.partials: dict[sp.Symbol, tuple[int, sp.Symbol]] = {}

    def _named(self, name: str, formula: sp.Expr) -> sp.Symbol:
        symbol = self.face.model.new_symbol(name, reserve=False)
        self.where[symbol] = formula
        return symbol

    def shown(self, formula: sp.Expr) -> sp.Expr:
        """In the parameters if that is short, and otherwise in the point's coordinates."""
        direct = self.face.put_in(formula, self.put)
        if length_of(direct) <= _LONGEST_SHORTENED or not formula.has(*self.put):
            direct = shortest(direct, self.domains)
        if length_of(direct) <= _LONGEST_IN_PLACE or not formula.has(*self.put):
            return direct
        return min(direct, shortest(formula.xreplace(self.face.end), self.domains), key=length_of)

    def exists(self) -> sp.Basic | None:
        values = self.root.values
        if len(self.put) < len(values) and self.root.cases is None:
            return None
        inside = [self.face.put_in(value, values) for value in values.values()]
        # The cases of a quadratic equation already say that its root lies inside.
        inside = inside[:-1] if self.root.is_quadratic else inside
        within = [side for value in inside for side in (value, 1 - value)]
        cases = [[*within, *case] for case in self.root.cases or [[]]]
        condition = Inequalities(self.domains, self.wanted).simplified(cases)
        if self.root.is_odd and condition == sp.false:
            # There may still be an even number of roots.
            condition = Inequalities(self.domains, self.wanted).simplified([within])
            return sp.false if condition == sp.false else None
        return condition if self.root.cases or condition == sp.false else None

    def _slope(self, number: int | None, core: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
        """A long derivative of a defining equation is named after that."""
        slope = core.diff(unknown).xreplace(self.face.end)
        if number is None:
            return slope
        # At a root, a quotient of the equation gives the same slope, and perhaps shows its sign.
        is_alone = len(self.face.unknowns) == 1 and not self.face.end
        for divisor in (1, unknown, 1 - unknown) if is_alone else ():
            same = divisor * (core / divisor).diff(unknown)
            if self.domains.sign(same) is not None:
                return same
        if length_of(slope := shortest(slope, self.domains)) <= _LONGEST_IN_PLACE // 2:
            return slope
        name = equation_names(self.face.model, len(self.root.equations))[number]
        symbol = self._named(f"{str(name).replace('_', '')}_{unknown}", slope)
        self.partials[symbol] = number, unknown
        return symbol

    def defining(self) -> list[sp.Expr]:
        """The equations as they were before any value was put in, so that they have all slopes."""
        return [one.core for one in self.root.balances[::-1][: len(self.root.equations)]][::-1]

    def jacobian(self) -> sp.Matrix:
        face, balances = self.face, self.root.balances
        model = face.model
        unknowns = [*face.unknowns, *face.end]
        if not unknowns:
            return sp.zeros(0, 0)
        # The payoffs, up to a constant in each population, and the rate, in terms of the balances.
        present = model.present(face.support)
        moving = [k for own in present for k in own[:-1]]
        columns = moving + [len(model.frequencies)] * bool(model.level)
        weights = sp.Matrix([[one.weights[k] for k in columns] for one in balances])
        gaps = dict(zip(columns, weights.inv().tolist(), strict=True))
        x = list(face.state.values())
        rows = []
        for own in present:
            mean = sum((x[k] * sp.Matrix([gaps[k]]) for k in own[:-1]), sp.zeros(1, len(columns)))
            rows += [model.speeds[k] * x[k] * (sp.Matrix([gaps[k]]) - mean) for k in own[:-1]]
        rows += [sp.Matrix([gaps[columns[-1]]])] * bool(model.level)
        chart = sp.Matrix([x[k] for k in columns]).jacobian(unknowns)
        mixing = (chart.inv() * sp.Matrix.vstack(*rows)).applyfunc(sp.factor)
        first = len(balances) - len(self.root.equations)
        slopes = [
            [
                one.cofactor * self._slope(k - first if k >= first else None, one.core, u)
                for u in unknowns
            ]
            for k, one in enumerate(balances)
        ]
        return (mixing * sp.Matrix(slopes)).xreplace(face.end)

    def across(self) -> list[sp.Expr]:
        """The growth rate of each absent strategy."""
        face = self.face
        model = face.model
        rates = []
        for whole, own in zip(model.populations, model.present(face.support), strict=True):
            for absent in (k for k in whole if k not in own):
                # All who are present earn the mean, so any of them will do.
                gaps = (
                    model.speeds[absent] * (face.payoffs[absent] - face.payoffs[k]) for k in own
                )
                rates.append(min(gaps, key=length_of))
        return rates

    def _polynomials(self) -> Iterator[list[sp.Expr]]:
        """The coefficients of each factor of the characteristic polynomial."""
        for factor, power in factors_of(_characteristic(self.jacobian())):
            if factor.has(LAMBDA):
                terms = sp.collect(sp.expand_mul(factor), LAMBDA, evaluate=False)
                degree = max(sp.degree(term, LAMBDA) for term in terms)
                each = [terms.get(LAMBDA**k, 0) / terms[LAMBDA**degree] for k in range(degree + 1)]
                each = [sp.S.Zero if self._vanishes(a) else a for a in each[::-1]]
                while len(each) > 2 and each[-1] == 0:
                    yield from [[sp.S.One, each.pop()]] * power
                yield from [each] * power
        yield from ([sp.S.One, -rate] for rate in self.across())

    def _vanishes(self, formula: sp.Expr) -> bool:
        return is_zero(spelled(formula, self.root.values | self.face.end))

    def _short(self, name: str, formula: sp.Expr) -> sp.Expr:
        formula = self.shown(formula)
        if formula.is_number or length_of(formula) < 2:
            return formula
        while self.face.model.new_symbol(name, reserve=False) in self.where:
            name += "2"
        return self._named(name, formula)

    def row(self) -> Row | None:
        if (exists := self.exists()) == sp.false:
            return None
        eigenvalues, positive, higher = [], [], []
        is_neutral = False
        for coefficients in self._polynomials():
            if len(coefficients) == 2:
                is_0 = self._vanishes(coefficients[1])
                eigenvalues.append(sp.S.Zero if is_0 else self.shown(-coefficients[1]))
                positive += [] if is_0 else [coefficients[1]]
                continue
            if len(coefficients) > 3:
                positive += _hurwitz(coefficients)
                higher.append(
                    sum(self.shown(a) * LAMBDA**k for k, a in enumerate(coefficients[::-1]))
                )
                continue
            trace = self._short("T", -coefficients[1])
            determinant = self._short("Delta", coefficients[2])
            spread = (
                sp.sqrt(trace**2 - 4 * determinant) if trace != 0 else 2 * sp.sqrt(-determinant)
            )
            eigenvalues += [(trace - spread) / 2, (trace + spread) / 2]
            is_neutral |= trace == 0
            # A name stands in a condition only for a formula whose sign is not known.
            for name, way, formula in (
                (trace, -1, coefficients[1]),
                (determinant, 1, coefficients[2]),
            ):
                left = sp.Mul(*Inequalities(self.domains, None).undecided_part(formula))
                is_short = length_of(self.shown(left)) <= _LONGEST_IN_PLACE // 2
                positive.append(left if is_short else way * name)
        solver = Inequalities(self.domains, self.wanted)
        # A coordinate's sign is known, but that of its value may not be. So signs are taken first.
        reduced = [sp.Mul(*solver.undecided_part(one.xreplace(self.face.end))) for one in positive]
        case = [self.face.put_in(formula, self.put) for formula in reduced]
        stable = solver.simplified([case], [] if self.root.is_odd else always_in(exists))
        has_0 = 0 in eigenvalues
        face = self.face
        return Row(
            name=face.model.strategies.label(face.support),
            support=face.support,
            state=tuple(part.xreplace(face.end) for part in face.state.values()),
            eigenvalues=tuple(eigenvalues),
            exists=exists,
            stable=None if has_0 else stable,
            others_stable=stable if has_0 and positive else None,
            characteristic=sp.Mul(*higher) if higher else None,
            unknowns=tuple(face.unknowns),
            equations=tuple(self._equations()),
            where={u: self._value(u) for u in self.where},
            partials=self.partials,
            is_odd=self.root.is_odd and exists is not None,
            is_neutral=is_neutral,
            chart=face.chart,
            shown_state=tuple(map(self.shown, face.state.values())),
            n=face.means.n,
        )

    def _value(self, symbol: sp.Symbol) -> sp.Expr:
        value = self.where[symbol]
        return self.shown(value) if symbol in self.root.values else value

    def _equations(self) -> Iterator[sp.Expr]:
        """One whose derivatives are named must be given in all the coordinates."""
        named = {number for number, _ in self.partials.values()}
        for number, pair in enumerate(zip(self.root.equations, self.defining(), strict=True)):
            yield shortest(pair[number in named].xreplace(self.face.end), self.domains)


def _near_n(model: Model, wanted: sp.Symbol | None) -> Iterator[Row]:
    """The points into which N splits on the paper's square, where only pairs play."""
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
    gain, mean = to_c - to_d, f * to_c + (1 - f) * to_d
    at_0, at_1 = (gain.xreplace({f: end}) for end in (sp.S.Zero, sp.S.One))
    always: list[Case] = [[]]
    points = [("N0", sp.S.Zero, at_0, always), ("N1", sp.S.One, -at_1, always)]
    if not is_zero(at_0 - at_1):
        place = at_0 / (at_0 - at_1)
        points.append(("S", place, place * at_1, [[at_0, -at_1], [-at_0, at_1]]))
    solver = Inequalities(domains, wanted)
    for name, place, along, cases in points:
        exists = solver.simplified(cases)
        rates = tuple(shortest(rate, domains) for rate in (along, mean.xreplace({f: place})))
        if exists != sp.false:
            stable = solver.simplified([[-rate for rate in rates]], always_in(exists))
            yield Row(
                name=name,
                support=0,
                state=(sp.S.Zero, sp.S.Zero, sp.S.One),
                eigenvalues=rates,
                exists=exists,
                stable=None if 0 in rates else stable,
                unknowns=(f,),
                where={f: shortest(place, domains)},
                on_square=True,
            )


def rows_of(model: Model, wanted: sp.Symbol | None) -> tuple[list[Row], list[int]]:
    """The rows, and the supports of the faces on which the rule's payoffs are not defined."""
    rows: list[Row] = []
    undefined = []
    for support in model.space.faces():
        face = Face(model, support)
        if any(payoff.has(sp.nan, sp.zoo) for payoff in face.payoffs):
            undefined.append(support)
            continue
        rows += filter(None, (_Point(face, root, wanted).row() for root in face.roots()))
    if is_usual(model.game) and model.space.size == 3 and not reads_frequencies(model.game):
        rows += _near_n(model, wanted)
    names = labels.numbered([row.name for row in rows])
    return [replace(row, name=name) for row, name in zip(rows, names, strict=True)], undefined
