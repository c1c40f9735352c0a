"""Conditions on the parameters, simplified under their domains.

A condition is a list of *cases*, of which one must hold. A case is a list of formulas, which must
all be positive. Each formula is factored, and the factors whose sign is known are dropped. What is
left is solved for one parameter, if it is linear in that. A case is then dropped if its formulas
add up to something that is never positive, and a formula is dropped if it exceeds such a sum.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from jaxpgg._solvers.symbolic.patience import or_else
from jaxpgg._solvers.symbolic.shortening import length_of, shortest
from jaxpgg._solvers.symbolic.signs import UNIT, Domains, N, factors_of

Case = list[sp.Expr]
# A product is divided into the cases of its factors' signs, while the cases are no more than this.
_MOST_CASES = 4


def _gap(inequality: sp.Rel) -> sp.Expr:
    """The formula that is positive where the inequality holds."""
    return inequality.gts - inequality.lts


def always_in(condition: sp.Basic | None) -> list[sp.Rel]:
    """The inequalities that are part of every case."""
    if condition is None:
        return []
    cases = [set(sp.And.make_args(case)) for case in sp.Or.make_args(condition)]
    return [one for one in sp.ordered(set.intersection(*cases)) if one.is_Relational]


@dataclass(frozen=True)
class Inequalities:
    """Simplifies conditions.

    Each inequality is solved for the parameter `solve_for`, or else for any that gives a short
    bound.
    """

    domains: Domains
    solve_for: sp.Symbol | None

    def undecided_part(self, formula: sp.Expr) -> list[sp.Expr]:
        """Factors whose product has the formula's sign. The first is 1, 0 or -1."""
        known = sp.S.One
        left = []
        for factor, power in factors_of(formula):
            if (sign := self.domains.sign(factor)) is not None:
                known *= sign ** abs(power)
            elif power % 2:
                left.append(factor)
        return [known, *left]

    def _solved(self, formula: sp.Expr) -> sp.Rel:
        """The inequality formula > 0, with one symbol alone on the left if possible."""
        found = {}
        for symbol in sorted(formula.free_symbols, key=str):
            line = formula.as_poly(symbol)
            if line is not None and line.degree() == 1 and (sign := self.domains.sign(line.LC())):
                bound = shortest(-line.TC() / line.LC(), self.domains)
                found[symbol] = (sp.Gt if sign > 0 else sp.Lt)(symbol, bound)
        if self.solve_for in found:
            return found[self.solve_for]
        frequencies = {symbol for symbol, bounds in self.domains.bounds if bounds == UNIT}

        def rank(one: sp.Rel) -> tuple[bool, bool, bool, int]:
            return one.lhs in frequencies, one.lhs == N, sp.denom(one.rhs) != 1, length_of(one)

        if found and not formula.has(self.solve_for or sp.Dummy()):
            return min(found.values(), key=rank)
        forms = shortest(formula, self.domains) > 0, shortest(-formula, self.domains) < 0
        return min(forms, key=length_of)

    def _exceeds_a_sum(self, formula: sp.Expr, others: Sequence[sp.Rel]) -> bool:
        """Whether the formula is at least 0 wherever the other inequalities hold.

        That is proved if it is no less than the gap of one of them, or than the sum of two gaps.
        """
        gaps = list(map(_gap, others))
        sums = itertools.chain(gaps, map(sum, itertools.combinations(gaps, 2)))
        return any(self.domains.is_at_least_0(formula - total) for total in sums)

    def _cases_for(
        self, formula: sp.Expr, given: Sequence[sp.Rel], splits: bool
    ) -> list[list[sp.Rel]]:
        """The cases in which one formula is positive. If it `splits`, two factors give two."""
        sign, *factors = self.undecided_part(formula)
        # The given inequalities may settle the sign of further factors.
        for factor in list(factors):
            for side in (1, -1):
                if self._exceeds_a_sum(_gap(self._solved(side * factor)), given):
                    factors.remove(factor)
                    sign *= side
                    break
        if sign == 0 or not factors:
            return [[]] if sign > 0 else []
        if len(factors) == 2 and splits:
            first, second = factors
            return [
                [self._solved(side * sign * first), self._solved(side * second)] for side in (1, -1)
            ]
        return [[self._solved(sign * sp.Mul(*factors))]]

    def _pruned(self, case: list[sp.Rel], given: Sequence[sp.Rel]) -> list[sp.Rel] | None:
        """The case without the inequalities that others imply, or None if it cannot occur."""
        case = list(dict.fromkeys(case))
        for one in sorted(case, key=length_of, reverse=True):
            others = [other for other in (*case, *given) if other is not one]
            if self._exceeds_a_sum(-_gap(one), others):
                return None
            if self._exceeds_a_sum(_gap(one), others):
                case.remove(one)
        return case

    @or_else(lambda _, case, *__: [[formula > 0 for formula in case]])
    def _of_case(self, case: Case, given: Sequence[sp.Rel]) -> list[list[sp.Rel]]:
        found: list[list[sp.Rel]] = [[]]
        for formula in case:
            further = self._cases_for(formula, given, 2 * len(found) <= _MOST_CASES)
            joined = (self._pruned(one + other, given) for one in found for other in further)
            found = [one for one in joined if one is not None]
        return found

    def simplified(self, cases: Sequence[Case], given: Sequence[sp.Rel] = ()) -> sp.Basic:
        """The condition, where the `given` inequalities are known to hold."""
        return sp.Or(*(sp.And(*one) for case in cases for one in self._of_case(case, given)))
