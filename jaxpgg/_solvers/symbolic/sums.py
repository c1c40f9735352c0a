"""The mean of a payoff over the co-players, in closed form.

With N co-players whose counts k have the frequencies x, the mean of f is

    Σ_k N! Π_j (x_j^k_j / k_j!) f(k).

That sum closes for any N if f is made of these parts, as nearly every rule in the literature is.

- A power w^k_j turns x_j into w x_j.
- A falling power k_j (k_j - 1) ... of a factors takes a players out of the sum. It leaves the
  factor x_j^a N (N - 1) ..., and the same sum for N - a.
- A divisor K + m, where K counts the players of some strategies, is the integral of t^(K + m - 1)
  from 0 to 1. If those strategies have the frequency u and the others v, the sum is then the
  integral of t^(m-1) (v + u t)^N.
- A comparison of such a K with a whole number comes out one way, but for a few small K. The mean is
  taken that way, and then corrected at each of those K.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from jaxpgg._model.state_space import compositions_of

# The symbol for the count of each strategy that is present, with its frequency. Counts are Dummies.
Frequencies = Mapping[sp.Dummy, sp.Expr]
# A comparison may come out the unusual way for counts up to this one.
_MOST_EXCEPTIONS = 6


class NotClosed(Exception):
    """The sum has no closed form for a general number of co-players."""


class Reciprocal(sp.Function):
    """1 / x, but 0 at x = 0. A rule's guard never picks that value, so any finite one will do."""

    @classmethod
    def eval(cls, divisor: sp.Expr) -> sp.Expr | None:
        if divisor.atoms(sp.Dummy):
            return None
        return sp.S.Zero if sp.expand(divisor) == 0 else 1 / divisor


def guarded(payoff: sp.Expr) -> sp.Expr:
    """The payoff with a `Reciprocal` for each divisor that holds a count."""
    return payoff.replace(
        lambda part: part.is_Pow and part.exp.is_Integer and part.exp < 0,
        lambda part: Reciprocal(part.base) ** -part.exp,
    )


def _times(factor: sp.Expr, total: sp.Expr) -> sp.Expr:
    """Term by term, so that a divisor such as n - 2 cancels before it can be 0."""
    return sp.Add(*(factor * term for term in sp.Add.make_args(total)))


def _compositions(players: int, frequencies: Frequencies) -> Iterator[tuple[dict, sp.Expr]]:
    """The counts in each way to draw so many players, and its chance."""
    for counts in compositions_of(players, len(frequencies)).tolist():
        each = (x**k / sp.factorial(k) for x, k in zip(frequencies.values(), counts, strict=True))
        chance = sp.factorial(players) * sp.Mul(*each)
        yield dict(zip(frequencies, map(sp.Integer, counts), strict=True)), chance


def written_out(payoff: sp.Expr, frequencies: Frequencies, players: int) -> sp.Expr:
    """The mean for a given number of co-players, term by term."""
    return sp.Add(*(p * payoff.xreplace(k) for k, p in _compositions(players, frequencies)))


def _as_count(
    form: sp.Expr, frequencies: Frequencies, players: sp.Expr
) -> tuple[sp.Expr, list[sp.Dummy], int]:
    """(a, some, m), such that the form is a (K + m), where K is the sum of some of the counts.

    If it does not depend on the counts at all, they are none, and the form is a.
    """
    for last in frequencies:
        others = [count for count in frequencies if count != last]
        linear = sp.expand(form.xreplace({last: players - sum(others)}))
        some = [count for count in others if linear.has(count)]
        if not some:
            return linear, [], 0
        slope = linear.coeff(some[0])
        shift = sp.cancel((linear - slope * sum(some)) / slope) if slope != 0 else sp.nan
        if shift.is_Rational and not slope.has(*frequencies):
            return slope, some, shift
    raise NotClosed


class _Term(NamedTuple):
    """The function constant × Π_j k_j^degree_j × Π_j w_j^k_j / (K + shift) of the counts k.

    `weights` are the frequencies times those w. K is the sum of the `dividing` counts, and if there
    are none, there is no divisor.
    """

    constant: sp.Expr
    degrees: dict[sp.Dummy, int]
    weights: Frequencies
    dividing: list[sp.Dummy]
    shift: int


def _as_term(product: sp.Expr, frequencies: Frequencies, players: sp.Expr) -> _Term:
    """Sort the factors of a product by their kinds. Raises NotClosed for any other kind."""
    constant, varying = product.as_independent(*frequencies, as_Add=False)
    weights = dict(frequencies)
    degrees = dict.fromkeys(frequencies, 0)
    dividing: list[sp.Dummy] = []
    shift = 0
    for part in sp.Mul.make_args(varying):
        base, power = part.as_base_exp()
        if base in degrees and power.is_Integer and power > 0:
            degrees[base] = int(power)
        elif isinstance(base, Reciprocal) and power.is_Integer:
            slope, some, offset = _as_count(base.args[0], frequencies, players)
            if some and (dividing or power > 1):
                raise NotClosed
            constant *= Reciprocal(slope) ** power
            if some:
                dividing = some
                shift = offset
        elif base.has(*frequencies) or any(power.diff(k).has(*weights) for k in weights):
            raise NotClosed
        else:
            constant *= base ** power.xreplace(dict.fromkeys(weights, sp.S.Zero))
            weights = {k: x * base ** power.diff(k) for k, x in weights.items()}
    return _Term(constant, degrees, weights, dividing, shift)


class Sums:
    """`plainest` writes a sum of frequencies in its shortest way, such as 1 - z for x + y."""

    def __init__(self, plainest: Callable[[sp.Expr], sp.Expr]) -> None:
        self._plainest = plainest

    def mean(self, payoff: sp.Expr, frequencies: Frequencies, players: sp.Expr) -> sp.Expr:
        """The mean of a `guarded` payoff. The frequencies need not sum to 1. Raises NotClosed."""
        if len(frequencies) == 1 or not payoff.has(*frequencies):
            everyone = self._plainest(sum(frequencies.values())) ** players
            return everyone * payoff.xreplace(dict.fromkeys(frequencies, players))
        payoff = payoff.replace(
            lambda part: isinstance(part, sp.Max | sp.Min) and part.has(*frequencies),
            lambda part: part.rewrite(sp.Piecewise),
        )
        for test in sorted(payoff.atoms(sp.Rel), key=sp.default_sort_key):
            if test.has(*frequencies) and not test.has(sp.Piecewise):
                return self._by_cases(payoff, test, frequencies, players)
        for choice in sorted(payoff.atoms(sp.Piecewise), key=sp.default_sort_key):
            if choice.has(*frequencies) and not (test := choice.args[0].cond).has(*frequencies):
                # It turns on the numbers or on the state, so each outcome has a mean of its own.
                outcomes = choice.args[0].expr, sp.Piecewise(*choice.args[1:])
                this, that = (
                    self.mean(payoff.xreplace({choice: outcome}), frequencies, players)
                    for outcome in outcomes
                )
                return sp.Piecewise((this, test), (that, True))
        terms = sp.Add.make_args(sp.expand(payoff))
        return sp.Add(*(self._of_term(term, frequencies, players) for term in terms))

    def _by_cases(
        self, payoff: sp.Expr, test: sp.Rel, frequencies: Frequencies, players: sp.Expr
    ) -> sp.Expr:
        """The mean with the test's usual outcome, corrected for the few counts with the other."""
        slope, some, shift = _as_count(test.lhs - test.rhs, frequencies, players)
        if not some:
            return self.mean(payoff.xreplace({test: test.func(slope, 0)}), frequencies, players)
        if not slope.is_number or shift < -_MOST_EXCEPTIONS:
            raise NotClosed
        mostly = test.func(slope, 0)
        usual, unusual = (payoff.xreplace({test: truth}) for truth in (mostly, ~mostly))
        total = self.mean(usual, frequencies, players)
        others = {count: x for count, x in frequencies.items() if count not in some}
        for few in range(_MOST_EXCEPTIONS + 1):
            if test.func(slope * (few + shift), 0) == mostly:
                continue
            ways = sp.ff(players, few) / sp.factorial(few)
            for counts, chance in _compositions(few, {k: frequencies[k] for k in some}):
                change = (unusual - usual).xreplace(counts)
                total += _times(ways * chance, self.mean(change, others, players - few))
        return total

    def _of_term(self, term: sp.Expr, frequencies: Frequencies, players: sp.Expr) -> sp.Expr:
        constant, degrees, weights, dividing, shift = _as_term(term, frequencies, players)
        total = sp.S.Zero
        # A power is a sum of falling powers, whose coefficients are Stirling numbers.
        for falls in itertools.product(*(range(min(p, 1), p + 1) for p in degrees.values())):
            taken = dict(zip(degrees, falls, strict=True))
            each = (stirling(degrees[k], a) * weights[k] ** a for k, a in taken.items())
            moved = shift + sum(taken[k] for k in dividing)
            rest = self._of_divisor(weights, dividing, moved, players - sum(falls))
            total += _times(constant * sp.Mul(*each) * sp.ff(players, sum(falls)), rest)
        return total

    def _of_divisor(
        self, weights: Frequencies, dividing: list[sp.Dummy], shift: int, players: sp.Expr
    ) -> sp.Expr:
        """The sum for f = 1 / (K + shift), or for f = 1 if no counts are `dividing`."""
        everyone = self._plainest(sum(weights.values()))
        if not dividing:
            return everyone**players
        if shift < 1 or shift % 1 != 0:
            raise NotClosed
        inside = self._plainest(sum(weights[k] for k in dividing))
        outside = self._plainest(sum(x for k, x in weights.items() if k not in dividing))
        terms = (
            sp.binomial(shift - 1, j)
            * (-outside) ** (shift - 1 - j)
            * (everyone ** (players + j + 1) - outside ** (players + j + 1))
            / (players + j + 1)
            for j in range(shift)
        )
        return _times(1 / inside**shift, sp.Add(*terms))
