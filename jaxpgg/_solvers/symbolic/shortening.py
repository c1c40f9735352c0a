"""Writing a formula as an author would.

Several forms are tried, and the one with the fewest operations is kept. They are the factored form,
and those in which the terms are gathered by one symbol, by all the parameters, or by the powers
with the exponent n. Each factor is turned so that it is positive, as in 1 - z.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import sympy as sp

from jaxpgg._solvers.symbolic.patience import or_else
from jaxpgg._solvers.symbolic.signs import UNIT, Domains, N, as_rational, factored, is_nth_power

Rewriting = tuple[tuple[sp.Symbol, sp.Expr], ...]


def length_of(formula: sp.Basic) -> int:
    """The number of its operations."""
    return int(sp.count_ops(formula))


@lru_cache(maxsize=4096)
def _factored(formula: sp.Expr, domains: Domains) -> sp.Expr:
    """The factored form, with each sum that is always negative turned round."""
    parts = []
    for part in sp.Mul.make_args(factored(formula)):
        base, power = part.as_base_exp()
        turns = base.is_Add and not base.atoms(sp.Dummy) and domains.signs_seen(base) == {-1}
        parts += [(-base) ** power, sp.S.NegativeOne**power] if turns else [part]
    # A minus sign in front goes into a factor whose sign is not known, as in (n - r) / n.
    undecided = [p for p in parts if p.is_Add and len(domains.signs_seen(p)) != 1]
    if undecided and sp.Mul(*(p for p in parts if p.is_Number)) < 0:
        parts = [-1, *(-p if p is undecided[0] else p for p in parts)]
    return sp.Mul(*parts)


def _terms(formula: sp.Expr, symbols: Sequence[sp.Symbol]) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Each product of these symbols in a rational formula, with its coefficient."""
    top, bottom = sp.fraction(factored(formula))
    if not symbols or bottom.has(*symbols):
        yield sp.S.One, formula
        return
    for powers, coefficient in sp.Poly(top, *symbols).terms():
        yield sp.Mul(*map(sp.Pow, symbols, powers)), coefficient / bottom


def _parameters(formula: sp.Expr, domains: Domains) -> list[sp.Symbol]:
    """Its symbols that are neither n, nor frequencies, nor stand-ins."""
    others = {N, *formula.atoms(sp.Dummy), *(s for s, bounds in domains.bounds if bounds == UNIT)}
    return sorted(formula.free_symbols - others, key=str)


def _gatherings(formula: sp.Expr, domains: Domains) -> Iterator[sp.Expr]:
    """The formula as a sum, with its terms gathered in each of several ways."""
    stand_ins = sorted(formula.atoms(sp.Dummy), key=sp.default_sort_key)
    each = [[symbol] for symbol in sorted(formula.free_symbols - {N}, key=str)]
    for symbols in (_parameters(formula, domains), *([stand_ins] if stand_ins else each)):
        yield sp.Add(*(term * _factored(a, domains) for term, a in _terms(formula, symbols)))


def _forms(rational: sp.Expr, domains: Domains) -> Iterator[sp.Expr]:
    """The product, with each long sum in it gathered by itself, and then the gathered wholes."""

    def shorter(part: sp.Expr) -> sp.Expr:
        base, power = part.as_base_exp()
        is_long = base.is_Add and len(base.args) > 2
        return min([*_gatherings(base, domains), base], key=length_of) ** power if is_long else part

    product = _factored(rational, domains)
    yield sp.Mul(*map(shorter, sp.Mul.make_args(product)))
    if not product.is_Add and length_of(product) > 3:
        yield from _gatherings(rational, domains)


def _has_powers(formula: sp.Expr) -> bool:
    return any(map(is_nth_power, formula.atoms(sp.Pow)))


def with_short_bases(formula: sp.Expr, domains: Domains) -> sp.Expr:
    """The formula with the base of each power such as (x + y)^(n-1) in its shortest form."""
    return formula.replace(
        is_nth_power, lambda part: shortest(sp.expand(part.base), domains) ** part.exp
    )


@lru_cache(maxsize=1024)
@or_else(lambda formula, *_: formula)
def _as_a_whole(formula: sp.Expr, domains: Domains, rewriting: Rewriting) -> sp.Expr:
    forms = []
    # A power is tried within 1 - b^(n-1), and within 1 - b^n.
    lags = (1, 0) if _has_powers(formula) else (1,)
    for lag in lags:
        rational, meanings = as_rational(formula, lag)
        powers = {symbol: 1 - symbol for symbol, part in meanings.items() if is_nth_power(part)}
        meanings |= {symbol: 1 - meanings[symbol] for symbol in powers}
        found = _forms(rational.xreplace(powers | dict(rewriting)), domains)
        forms += [form.xreplace(meanings) for form in found]
    return sp.powsimp(min([*forms, formula], key=length_of), combine="exp")


@or_else(lambda formula, _: [(sp.S.One, formula)])
def _by_parameters(formula: sp.Expr, domains: Domains) -> list[tuple[sp.Expr, sp.Expr]]:
    rational, meanings = as_rational(formula)
    terms = _terms(rational, _parameters(rational, domains))
    return [(term, coefficient.xreplace(meanings)) for term, coefficient in terms]


def _with_common_factor(total: sp.Expr) -> sp.Expr:
    """The sum, with any factor that all its terms share taken in front."""
    terms = sp.Add.make_args(total)
    common = sp.Mul(*set.intersection(*(set(sp.Mul.make_args(term)) for term in terms)))
    return common * sp.Add(*(term / common for term in terms))


def shortest(formula: sp.Expr, domains: Domains, identities: Sequence[Mapping] = ()) -> sp.Expr:
    """The shortest form that is found. It may use the `identities`, such as x = 1 - y - z."""
    if formula.is_Atom:
        return formula
    rewritings = [(), *(tuple(one.items()) for one in identities if formula.has(*one))]
    forms = []
    # Each parameter's term may be shortest in a way of its own.
    if _has_powers(formula) and len(terms := _by_parameters(formula, domains)) > 1:
        signed = ((-1 if domains.signs_seen(a) == {-1} else 1, term, a) for term, a in terms)
        each = (sp.Mul(s, term, shortest(s * a, domains, identities)) for s, term, a in signed)
        forms = [total := sp.Add(*each), _with_common_factor(total)]
    # With identities there would be too many forms of the whole to try.
    if not forms or not identities:
        forms += [_as_a_whole(formula, domains, rewriting) for rewriting in rewritings]
    return min(forms[::-1], key=length_of)
