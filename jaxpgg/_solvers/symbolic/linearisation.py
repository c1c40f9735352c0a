"""The eigenvalues of a rest point on a face, as factors of its characteristic polynomial.

The eigenvalues are those within the face, and the *transverse* ones, P_j - P̄ for each absent
strategy j. In the coordinates u of the face, the field is linear in the balances E of `roots.py`:

    u' = M(u) E(u).

At a rest point E vanishes, so the Jacobian is M dE/du, and M needs no derivative.

The point is stable if all the roots of each factor have negative real parts. For λ² + b λ + c that
is so if b and c are positive, and for any degree if the determinants of Routh and Hurwitz are.
"""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from jaxpgg._solvers.symbolic.inequalities import Case
from jaxpgg._solvers.symbolic.roots import Balance, Face
from jaxpgg._solvers.symbolic.shortening import length_of
from jaxpgg._solvers.symbolic.signs import factors_of

LAMBDA = sp.Symbol("lambda")
# The coefficients of a polynomial in λ, from the highest power down. The first is 1.
Monic = list[sp.Expr]


def field_by_balances(face: Face, balances: Sequence[Balance]) -> sp.Matrix:
    """The matrix M, with a row for each coordinate and a column for each of these balances."""
    model = face.model
    x = list(face.state.values())
    present = model.present(face.support)
    # The last strategy of a population makes up the rest, and its payoff counts as 0.
    free = [k for own in present for k in own[:-1]]
    if model.level:
        free.append(len(model.frequencies))
    # Each balance is a weighted sum of the payoffs, so the inverse gives each payoff by balances.
    weights = sp.Matrix([[one.weights[k] for k in free] for one in balances])
    payoffs = {k: sp.Matrix([row]) for k, row in zip(free, weights.inv().tolist(), strict=True)}
    rates = []
    for own in present:
        mean = sum((x[k] * payoffs[k] for k in own[:-1]), sp.zeros(1, len(free)))
        rates += [model.speeds[k] * x[k] * (payoffs[k] - mean) for k in own[:-1]]
    if model.level:
        rates.append(payoffs[free[-1]])
    by_coordinates = sp.Matrix([x[k] for k in free]).jacobian([*face.unknowns, *face.end])
    return (by_coordinates.inv() * sp.Matrix.vstack(*rates)).applyfunc(sp.factor)


def transverse_eigenvalues(face: Face) -> Iterator[sp.Expr]:
    """The growth rate of each absent strategy."""
    model = face.model
    for whole, own in zip(model.populations, model.present(face.support), strict=True):
        for absent in (k for k in whole if k not in own):
            # All who are present earn the mean, so any of them will do.
            gaps = (model.speeds[absent] * (face.payoffs[absent] - face.payoffs[k]) for k in own)
            yield min(gaps, key=length_of)


def _characteristic(jacobian: sp.Matrix) -> sp.Expr:
    """The polynomial is expanded for a matrix of plain symbols, which takes no time."""
    plain = jacobian.applyfunc(lambda entry: entry if entry.is_Rational else sp.Dummy())
    meanings = {name: entry for name, entry in zip(plain, jacobian, strict=True) if name != entry}
    polynomial = plain.charpoly(LAMBDA).as_expr() if plain.rows else sp.S.One
    return polynomial.xreplace(meanings)


def characteristic_factors(
    jacobian: sp.Matrix, vanishes: Callable[[sp.Expr], bool]
) -> Iterator[Monic]:
    """Each factor, as often as it occurs. `vanishes` tells whether a formula is 0 at the point."""
    for factor, power in factors_of(_characteristic(jacobian)):
        if not factor.has(LAMBDA):
            continue
        terms = sp.collect(sp.expand_mul(factor), LAMBDA, evaluate=False)
        degree = max(sp.degree(term, LAMBDA) for term in terms)
        rising = [terms.get(LAMBDA**k, 0) / terms[LAMBDA**degree] for k in range(degree + 1)]
        monic = [sp.S.Zero if vanishes(a) else a for a in reversed(rising)]
        # With no constant term, λ itself is a factor.
        while len(monic) > 2 and monic[-1] == 0:
            yield from [[sp.S.One, monic.pop()]] * power
        yield from [monic] * power


def hurwitz_determinants(monic: Monic) -> Case:
    """The formulas that are all positive just if every root has a negative real part."""
    degree = len(monic) - 1
    names = [sp.S.One, *(a if a == 0 else sp.Dummy() for a in monic[1:])]
    matrix = sp.Matrix(
        degree, degree, lambda i, j: names[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= degree else 0
    )
    # The last determinant is the one before it times the constant term.
    minors = [*(matrix[:size, :size].det() for size in range(1, degree)), names[-1]]
    return [minor.xreplace(dict(zip(names, monic, strict=True))) for minor in minors]
