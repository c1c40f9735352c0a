"""Labelling the borders of a regime diagram with their formulas.

Each inequality in the game's table of conditions is an equation on its threshold. A border gets
that equation only along a stretch where its own points satisfy it. So a border that has no closed
form gets no label, and neither does any border under the table of another rule.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
import xarray as xr

from jaxpgg._arrays import Flags, Floats
from jaxpgg._errors import InputError
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.parameters import CHOICES
from jaxpgg._solvers.symbolic.checking import value_of
from jaxpgg._solvers.symbolic.roots import substituted
from jaxpgg._solvers.symbolic.rows import Row
from jaxpgg._studies.atlas import Span
from jaxpgg._studies.conditions import Conditions, conditions
from jaxpgg._studies.formula_text import latex_of
from jaxpgg.plot._geometry import arc_lengths, evenly_spaced
from jaxpgg.plot._slices import fixed_options

# Each border is tried at this many points.
_POINTS = 48
# A point lies on a threshold if it is within this part of the panel's side.
_NEAR = 3e-3
# A stretch gets a label if it is longer than this part of the panel's side.
_SHORTEST = 0.06
# A formula with more operations than this stands in the legend, and a mark on its border.
_LONGEST_IN_PLACE = 6


class Threshold(NamedTuple):
    """`gap` vanishes on it. Its `words` may hold names, which the `definitions` explain."""

    gap: sp.Expr
    words: str
    definitions: list[str]
    is_long: bool


def table_for(part: xr.Dataset, formulas: Any) -> Conditions:
    """The conditions of a panel. `formulas` is those, or a rule, or True for a built-in scheme."""
    if isinstance(formulas, Conditions):
        return formulas
    options = fixed_options(part)
    scheme = options.get("scheme") if formulas is True else formulas
    if formulas is True and scheme not in SCHEMES:
        raise InputError("must name the rule, since a saved result never runs code", "formulas")
    if any(one.name in part.dims for one in LEVERAGES):
        raise InputError("needs each leverage to have one value", "formulas")
    names = [*CHOICES.keys() - {"scheme"}, "dynamics", *DYNAMICS_NUMBERS]
    names += [one.name for one in LEVERAGES if scheme in SCHEMES]
    if "dynamics" not in options:
        options.pop("beta", None)  # It is that of a finite population.
    if options.get("n") == 2:
        names.append("n")  # In a game of pairs, the formulas for any n would be needlessly long.
    return conditions(scheme, **{name: options[name] for name in names if name in options})


def _thresholds(row: Row, given: Mapping[sp.Symbol, sp.Expr]) -> Iterator[Threshold]:
    found = (one for one in (row.exists, row.stable, row.others_stable) if one is not None)
    for test in sp.ordered(sp.Tuple(*found).atoms(sp.Gt, sp.Lt)):
        gap = substituted(test.lhs - test.rhs, row.definitions).xreplace(given)
        if not gap.has(*row.free):
            named = [(name, value) for name, value in row.definitions.items() if test.has(name)]
            words, *definitions = (
                f"${latex_of(left)} = {latex_of(right.xreplace(given))}$"
                for left, right in [test.args, *named]
            )
            yield Threshold(gap, words, definitions, sp.count_ops(test) > _LONGEST_IN_PLACE)


def _length(line: Floats) -> float:
    return float(arc_lengths(line)[-1])


class _Plane(NamedTuple):
    """A panel, whose points are given in parts of its sides."""

    fixed: Mapping[sp.Symbol, Any]
    spans: Mapping[str, Span]

    def changes_sign(self, formula: sp.Expr, point: Floats) -> bool:
        """Whether it has both signs among the corners of a small square round the point."""
        signs = set()
        for corner in point + _NEAR * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
            pairs = zip(self.spans.items(), corner, strict=True)
            at = {sp.Symbol(name): float(span.at(place)) for (name, span), place in pairs}
            value = complex(value_of(formula, {**self.fixed, **at}))
            signs.add(np.sign(value.real) if not value.imag else np.nan)
        return {-1, 1} <= signs

    def stretches_on(self, gap: sp.Expr, lines: list[Floats], free: list[Flags]) -> list[Floats]:
        """The long runs of `free` points at which the gap vanishes. Those are then taken."""
        # A pole changes the sign too, so the numerator must change its own.
        tests = sp.numer(sp.together(gap)), gap
        stretches = []
        for line, is_free in zip(lines, free, strict=True):
            is_on = [
                may_be and all(self.changes_sign(test, point) for test in tests)
                for may_be, point in zip(is_free, line, strict=True)
            ]
            for on, run in groupby(range(_POINTS), is_on.__getitem__):
                if on and _length(line[places := list(run)]) > _SHORTEST:
                    stretches.append(line[places])
                    is_free[places] = False
        return stretches


def labelled_stretches(
    table: Conditions, part: xr.Dataset, spans: Mapping[str, Span], borders: Sequence[Floats]
) -> Iterator[tuple[Threshold, Floats]]:
    """Each threshold with its longest stretch. Points are in parts of the panel's sides."""
    sheet = table._sheet
    plane = _Plane({sp.Symbol(name): value for name, value in fixed_options(part).items()}, spans)
    known = {*plane.fixed, *map(sp.Symbol, spans)}
    thresholds = [one for row in sheet.rows for one in _thresholds(row, sheet.given)]
    lines = [evenly_spaced(line, _POINTS) for line in borders if _length(line) > _SHORTEST]
    free = [np.ones(_POINTS, bool) for _ in lines]
    # Where two thresholds coincide, the shorter formula is shown.
    for threshold in sorted(thresholds, key=lambda one: len(one.words)):
        if not threshold.gap.free_symbols <= known:
            continue
        if stretches := plane.stretches_on(threshold.gap, lines, free):
            yield threshold, max(stretches, key=_length)
