"""What the table of conditions says, as lines of words and formulas that any format can set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from jaxpgg._solvers.symbolic.model import Model
from jaxpgg._solvers.symbolic.motion import Motion
from jaxpgg._solvers.symbolic.patience import SECONDS
from jaxpgg._solvers.symbolic.roots import Values
from jaxpgg._solvers.symbolic.rows import Row, equation_names
from jaxpgg._solvers.symbolic.signs import N
from jaxpgg._studies.formula_text import Chain, Line, Page, Rate, Slope

_HEADER = ("point", "lies at", "exists", "eigenvalues", "is stable")


def remarks_on(row: Row, checks: int) -> Iterator[str]:
    """The notes on a row that was compared with the solver in so many games."""
    if row.is_line:
        shape = "line" if len(row.free) == len(row.equations) + 1 else "surface"
        yield f"A {shape} of rest points."
    elif row.stable is None:
        yield "An eigenvalue is 0, so the eigenvalues do not show it to be stable."
    if row.has_zero_trace:
        yield "Two eigenvalues sum to 0, so it is a saddle or a centre."
    if row.is_only_sufficient:
        yield "Its equation changes sign where this holds. Elsewhere it may have a pair of roots."
    if row.on_square:
        yield "A part of N on the square of f = x/(x + y) and z, in divided time."
    if row.n is not None:
        yield f"For n = {row.n}, since its sums do not close."
    if not checks:
        yield "Not checked: no random game had this point."


def _chains(case: sp.Basic) -> list[Chain]:
    """Two bounds on one symbol are joined, as in a < δ < b."""
    left = list(sp.ordered(sp.And.make_args(case)))
    chains = []
    while left:
        one = left.pop(0)
        others = [k for k in left if k.lhs == one.lhs and k.rel_op != one.rel_op]
        if one.lhs.is_Symbol and others:
            left.remove(others[0])
            low, high = (one, others[0]) if one.rel_op == ">" else (others[0], one)
            chains.append(Chain(low.rhs, "<", one.lhs, "<", high.rhs))
        else:
            chains.append(Chain(one.lhs, one.rel_op, one.rhs))
    return chains


def _condition(condition: sp.Basic) -> list[Line]:
    if condition in (sp.true, sp.false):
        return [("always" if condition else "never",)]
    lines: list[Line] = []
    for case in sp.ordered(sp.Or.make_args(condition)):
        words = ["or " if lines else "", *["and "] * len(case.args)]
        lines += zip(words, _chains(case), strict=False)
    return lines


def _definitions_used(row: Row) -> Values:
    """The names that the row's formulas hold, and then those that their definitions hold."""
    if_known = (row.characteristic, row.exists, row.stable, row.others_stable)
    formulas = [*row.shown_state, *row.equations, *row.eigenvalues]
    used = sp.Tuple(*formulas, *(one for one in if_known if one is not None))
    defined = Values()
    while new := {k: v for k, v in row.definitions.items() if used.has(k) and k not in defined}:
        defined |= new
        # A partial derivative is shown as dG/dx, so what its formula holds is never seen.
        used = sp.Tuple(*(value for name, value in new.items() if name not in row.partials))
    return defined


@dataclass(frozen=True)
class Sheet:
    """`counts` says in how many games each row was checked, and `fixed` has the given options."""

    model: Model
    motion: Motion
    rows: list[Row]
    undefined: list[int]
    counts: Mapping[str, int]
    fixed: Mapping[str, object]

    @property
    def given(self) -> dict[sp.Symbol, sp.Expr]:
        """The value of n, if the user gave one. The formulas are derived for any n even then."""
        return {} if self.model.has_n else {N: sp.Integer(self.model.n)}

    def _with_n(self, formula: sp.Basic) -> sp.Basic:
        return formula.xreplace(self.given)

    def _equals(self, name: sp.Basic | Rate, formula: sp.Basic) -> Line:
        return (Chain(name, "=", self._with_n(formula)),)

    def _place(self, row: Row, defined: Values) -> list[Line]:
        """The frequencies that are not 0, the values of the coordinates, and their equations."""
        state = dict(zip(self.model.coordinates, row.shown_state, strict=True))
        lines = [self._equals(x, value) for x, value in state.items() if value not in (0, x)]
        if (level := self.model.level) and state[level] == 0:
            lines.append(self._equals(level, sp.S.Zero))
        for unknown in row.unknowns:
            is_given_above = state.get(unknown, unknown) != unknown
            if (unknown in defined or row.on_square) and not is_given_above:
                lines.append(self._equals(unknown, row.definitions[unknown]))
        names = equation_names(self.model, len(row.equations))
        for name, equation in zip(names, row.equations, strict=True):
            # An equation needs its name only if the row refers to its derivatives.
            named = (name, "=") if row.partials else ()
            lines.append((Chain(*named, self._with_n(equation), "=", sp.S.Zero),))
        if row.is_line:
            lines += [("any ", Chain(sp.S.Zero, "<", u, "<", sp.S.One)) for u in row.free]
        return lines

    def _existence(self, row: Row) -> list[Line]:
        if row.exists is None:
            return [("where that has a root inside",)]
        return _condition(self._with_n(row.exists))

    def _eigenvalues(self, row: Row, defined: Values) -> list[Line]:
        """The eigenvalues, and then what the names in them stand for."""
        lines: list[Line] = [(Chain(self._with_n(one)),) for one in row.eigenvalues]
        if row.characteristic is not None:
            lines.append(("the roots of ", Chain(self._with_n(row.characteristic))))
        equations = equation_names(self.model, len(row.equations))
        for name, value in defined.items():
            if name in row.partials:
                number, unknown = row.partials[name]
                lines.append(("with ", Chain(name, "=", Slope(equations[number], unknown))))
            elif name not in row.unknowns:
                lines.append(("with ", *self._equals(name, value)))
        return lines

    def _stability(self, row: Row) -> list[Line]:
        if row.stable is not None:
            return _condition(self._with_n(row.stable))
        if row.others_stable is None:
            return [("not decided",)]
        if row.others_stable == sp.false:
            return [("never, by its other eigenvalues",)]
        others = _condition(self._with_n(row.others_stable))
        return [("not decided",), ("its other eigenvalues are stable:",), *others]

    def _cells(self, row: Row) -> list[list[Line]]:
        """The lines under each heading of the table."""
        defined = _definitions_used(row)
        return [
            [(row.name,)],
            self._place(row, defined),
            self._existence(row),
            self._eigenvalues(row, defined),
            self._stability(row),
        ]

    def notes(self) -> Iterator[str]:
        model = self.model
        if self.motion.means.n is not None:
            yield f"The mean payoffs are for n = {model.n}, since their sums do not close."
        for support in self.undefined:
            yield f"The rule has no value at {model.strategies.label(support)}, which is left out."
        if model.has_step:
            yield "The rule has a step. Rest points on the step itself are left out."
        yield (
            "Conditions leave out the thresholds themselves, and any number at an end of its "
            f"domain. A formula that was not simplified in {SECONDS:g} seconds is given in full."
        )

    def page(self) -> Page:
        model = self.model
        settings = "".join(f", {name} = {value}" for name, value in self.fixed.items())
        names = model.strategies.coordinates
        symbols: list[str | Chain] = []
        for name, symbol in zip(names, model.coordinates, strict=False):
            symbols += [", " if symbols else "", Chain(symbol), f" for {name}"]
        payoffs = [self._equals(*pair) for pair in self.motion.payoffs.items()]
        rates = [self._equals(Rate(x), rate) for x, rate in self.motion.rates.items()]
        remarks: dict[str, list[str]] = {}
        for row in self.rows:
            for remark in remarks_on(row, self.counts[row.name]):
                remarks.setdefault(remark, []).append(row.name)
        notes = [f"{', '.join(rows)}: {words}" for words, rows in remarks.items()]
        return Page(
            title=f"{model.game.scheme}{settings}",
            sections={"Coordinates": [tuple(symbols)], "Mean payoffs": payoffs, "Motion": rates},
            header=_HEADER,
            rows=list(map(self._cells, self.rows)),
            notes=[*notes, *self.notes()],
        )
