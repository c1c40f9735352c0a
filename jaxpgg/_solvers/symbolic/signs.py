"""The sign of a formula, for all values of its symbols within their domains.

Conditions get shorter when the factors of known sign are dropped. Two tests can prove a sign:

1. A polynomial in positive variables is positive if all its coefficients are. So each symbol is
   written through a positive variable t: as low + t, or as (high + low t) / (1 + t) if it has two
   bounds. A part that is not rational, such as z^(n-2), counts as one more symbol with bounds of
   its own.
2. A formula that vanishes at an end of a frequency's range, and is monotone in that frequency, has
   the sign that its derivative gives it.

Either may leave a sign undecided. Both are slow, so a formula is first tried at a few random
points, which soon shows if it takes both signs. `or_else`, from `patience.py`, gives each function
the answer that it returns if SymPy takes too long.
"""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from jaxpgg._solvers.symbolic.patience import TooLong, or_else

# The size of a group.
N = sp.Symbol("n")
# The ends of an open interval. Only UNIT has a finite upper end.
Bounds = tuple[sp.Expr, sp.Expr]
UNIT: Bounds = (sp.S.Zero, sp.S.One)
POSITIVE: Bounds = (sp.S.Zero, sp.oo)
# The second test may be applied to a derivative in turn, down to this order.
_MOST_DERIVATIVES = 2
# Over a common denominator of more sums than this, a formula only grows.
_MOST_DIVISORS = 5
# A formula is tried at this many random points.
_SAMPLES = 8
# A sampled value below this size may be rounding, and shows no sign.
_NEXT_TO_0 = 1e-12


@lru_cache(maxsize=1024)
def _stand_in(_: sp.Expr) -> sp.Dummy:
    """A symbol for a part of a formula. It is the same each time, so that caches find it."""
    return sp.Dummy()


def is_nth_power(part: sp.Basic) -> bool:
    """Whether it is a power with n in its exponent."""
    return bool(part.is_Pow and part.exp.has(N))


def as_rational(formula: sp.Expr, lag: int = 1) -> tuple[sp.Expr, dict[sp.Dummy, sp.Expr]]:
    """The formula as a quotient of polynomials, and what each of its new symbols stands for.

    All the powers b^(n + j) of one base are written through b^(n - lag). A lag of 1 gives the forms
    that papers print. With a lag of 2, the power of a frequency lies in (0, 1] for every n ≥ 2.
    """
    symbols: dict[sp.Expr, sp.Dummy] = {}
    bases: dict[sp.Expr, sp.Expr] = {}

    def walk(part: sp.Expr) -> sp.Expr:
        if part.is_Symbol or part.is_Rational:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(walk, part.args))
        if part.is_Pow and (rest := part.exp - N + lag).is_Integer:
            base = bases.setdefault(sp.expand(part.base), part.base)
            power = sp.Pow(base, N - lag, evaluate=False)
            return symbols.setdefault(power, _stand_in(power)) * walk(base) ** rest
        return symbols.setdefault(part, _stand_in(part))

    return walk(formula), {symbol: part for part, symbol in symbols.items()}


@lru_cache(maxsize=4096)
def factored(rational: sp.Expr) -> sp.Expr:
    divisors = {p.base for p in rational.atoms(sp.Pow) if p.exp < 0 and p.base.is_Add}
    if len(divisors) > _MOST_DIVISORS:
        raise TooLong
    return sp.factor(rational)


@lru_cache(maxsize=1024)
@or_else(lambda formula: [(formula, 1)])
def factors_of(formula: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Each factor with its power, which is negative in the denominator."""
    rational, meanings = as_rational(formula)
    parts = (part.as_base_exp() for part in sp.Mul.make_args(factored(rational)))
    return [(base.xreplace(meanings), int(power)) for base, power in parts]


def is_zero(formula: sp.Expr) -> bool:
    """Whether it is proved to vanish for all values of its symbols."""
    if Domains(()).signs_seen(formula, enough=1):
        return False
    return any(factor == 0 for factor, _ in factors_of(formula))


def at_end(formula: sp.Expr, symbol: sp.Symbol, end: int) -> sp.Expr:
    """The formula's value where a frequency is 0 or 1. SymPy does not know that 0^(n-1) is 0."""
    try:
        value = formula.xreplace({symbol: sp.Integer(end)})
    except (TypeError, ValueError):  # It compares a quotient that is 0 / 0 there.
        return sp.nan
    value = value.replace(is_nth_power, lambda part: sp.expand(part.base) ** part.exp)
    return value.replace(
        lambda part: part.is_Pow and part.base == 0 and (part.exp - N + 2).is_positive,
        lambda _: sp.S.Zero,
    )


@lru_cache(maxsize=1024)
def _random_value(symbol: sp.Symbol, bounds: Bounds | None, sample: int) -> sp.Expr:
    """A value within the bounds, which depends only on the name and on the sample's number."""
    if symbol == N:
        return sp.Integer(2 + sample)
    generator = random.Random(f"{symbol}{sample}")
    fraction = sp.Float(generator.uniform(0.02, 0.98), 30)
    size = (fraction / (1 - fraction)) ** 2
    if bounds is None:
        return generator.choice([1, -1]) * size
    return bounds[0] + (fraction if bounds == UNIT else size)


@dataclass(frozen=True)
class Domains:
    """The open interval of each symbol that has one. Only n may equal its bound, which is 2."""

    bounds: tuple[tuple[sp.Symbol, Bounds], ...]

    def including(self, more: Mapping[sp.Symbol, Bounds]) -> "Domains":
        return Domains((*self.bounds, *more.items()))

    @or_else(lambda *_, **__: None)
    def sign(self, formula: sp.Expr, weakly: bool = False) -> int | None:
        """1, 0 or -1, or None if it is not known. With `weakly`, it may vanish somewhere."""
        return _sign(self, sp.sympify(formula), weakly, _MOST_DERIVATIVES)

    def signs_seen(self, formula: sp.Expr, enough: int = 2) -> set[int]:
        """The signs that it has at a few random points. The search stops at `enough` of them."""
        known = dict(self.bounds)
        seen: set[int] = set()
        for sample in range(_SAMPLES):
            if len(seen) == enough:
                break
            values = {s: _random_value(s, known.get(s), sample) for s in formula.free_symbols}
            try:
                value = formula.xreplace(values)
            except (TypeError, ValueError):  # It compares numbers that are not real there.
                continue
            if value.is_Number and value.is_finite and abs(value) > _NEXT_TO_0:
                seen.add(1 if value > 0 else -1)
        return seen

    def is_at_least_0(self, formula: sp.Expr) -> bool:
        return self.sign(formula, weakly=True) in (0, 1)

    def decided(self, formula: sp.Expr) -> sp.Expr:
        """The formula without each maximum, minimum and comparison that the domains settle."""

        def extreme(part: sp.Expr) -> sp.Expr:
            sign = 1 if isinstance(part, sp.Max) else -1
            for one in part.args:
                if all(self.is_at_least_0(sign * (one - other)) for other in part.args):
                    return one
            return part

        def compared(part: sp.Rel) -> sp.Basic:
            gap = part.lhs - part.rhs
            sign = self.sign(gap, weakly=True)
            if sign is None:
                return part
            # Where a tie would come out the other way, the gap must be proved never to vanish.
            outcome = part.func(sign, 0)
            return outcome if outcome == part.func(0, 0) or self.sign(gap) else part

        formula = formula.replace(lambda part: isinstance(part, sp.Max | sp.Min), extreme)
        return formula.replace(lambda part: part.is_Relational, compared)


def _bounds_of(domains: Domains, part: sp.Expr) -> Bounds | None:
    """The range of a part of a formula that is not rational, if one is known."""
    base, power = part.as_base_exp()
    if power == N - 2 and domains.sign(base) == domains.sign(1 - base) == 1:
        return UNIT
    is_root = power.is_Rational and not power.is_Integer
    return POSITIVE if is_root or (power != 1 and domains.sign(base) == 1) else None


def _by_coefficients(
    domains: Domains, polynomial: sp.Expr, meanings: Mapping[sp.Dummy, sp.Expr], weakly: bool
) -> int | None:
    """The first test. `meanings` says what each stand-in of `as_rational` stands for."""
    known = dict(domains.bounds)
    symbols = sorted(polynomial.free_symbols, key=str)
    ranges = [_bounds_of(domains, meanings[s]) if s in meanings else known.get(s) for s in symbols]
    if None in ranges:
        return None
    may_be_0 = []
    for symbol, (low, high) in zip(symbols, filter(None, ranges), strict=True):
        # The symbol itself serves as its t.
        top, bottom = (low + symbol, 1) if high == sp.oo else (high + low * symbol, 1 + symbol)
        terms = sp.Poly(polynomial, symbol).all_coeffs()[::-1]
        powers = (top**k * bottom ** (len(terms) - 1 - k) for k in range(len(terms)))
        polynomial = sp.expand(sum(map(sp.Mul, terms, powers)))
        # At n = 2, the t of n is 0, and so is that of each power b^(n-2).
        if symbol == N or (symbol in meanings and high == 1):
            may_be_0.append(symbol)
    signs = {int(sp.sign(term.as_coeff_Mul()[0])) for term in sp.Add.make_args(polynomial)}
    vanishes = polynomial.xreplace(dict.fromkeys(may_be_0, 0)) == 0
    return signs.pop() if len(signs) == 1 and (weakly or not vanishes) else None


def _by_slope(domains: Domains, formula: sp.Expr, weakly: bool, derivatives: int) -> int | None:
    """The second test, along each frequency that lies in the base of a power such as z^(n-1)."""
    in_bases = set().union(*(p.base.free_symbols for p in formula.atoms(sp.Pow) if is_nth_power(p)))
    for symbol, bounds in domains.bounds:
        if bounds != UNIT or symbol not in in_bases:
            continue
        for end, inwards in ((1, -1), (0, 1)):
            if not is_zero(at_end(formula, symbol, end)):
                continue
            if slope := _sign(domains, formula.diff(symbol), weakly, derivatives - 1):
                return inwards * slope
    return None


@lru_cache(maxsize=4096)
def _sign(domains: Domains, formula: sp.Expr, weakly: bool, derivatives: int) -> int | None:
    """The product of its factors' signs. `derivatives` limits the depth of the second test."""
    if formula.is_number:
        value = formula.evalf(30)
        return int(sp.sign(value)) if value.is_comparable else None
    if len(domains.signs_seen(formula)) == 2:
        return None
    rational, meanings = as_rational(formula, lag=2)
    total = 1
    for part in sp.Mul.make_args(factored(rational)):
        factor, power = part.as_base_exp()
        if (whole := factor.xreplace(meanings)).is_number:
            sign = _sign(domains, whole, weakly, 0)
        else:
            sign = _by_coefficients(domains, factor, meanings, weakly)
        if sign is None and derivatives:
            sign = _by_slope(domains, whole, weakly, derivatives)
        # An even power of an unknown sign is at least 0, and as a divisor it cannot be 0.
        if sign is None and (power % 2 or not (weakly or power < 0)):
            return None
        total *= (1 if sign is None else sign) ** abs(int(power))
    return total
