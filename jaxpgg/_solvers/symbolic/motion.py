"""The mean payoffs and the equations of motion, as they are printed."""

from typing import NamedTuple

import sympy as sp

from jaxpgg._solvers.symbolic.model import Means, Model
from jaxpgg._solvers.symbolic.shortening import shortest


class Motion(NamedTuple):
    """The `rates` of the coordinates may hold the names of the payoffs, which `payoffs` defines.

    Those are one for each strategy, and the mean of each population of three strategies or more.
    """

    means: Means
    payoffs: dict[sp.Symbol, sp.Expr]
    rates: dict[sp.Symbol, sp.Expr]


def motion_of(model: Model) -> Motion:
    whole = model.space.faces()[-1]
    x = model.frequencies

    def short(formula: sp.Expr) -> sp.Expr:
        return shortest(formula, model.domains, model.identities(whole))

    means = model.means(whole)
    means = means._replace(payoffs=tuple(map(short, means.payoffs)))
    names = [model.new_symbol(f"P_{suffix}") for suffix in model.suffixes]
    payoffs = dict(zip(names, means.payoffs, strict=True))
    rates = {}
    for number, own in enumerate(model.populations, start=1):
        speed = model.speeds[own[0]]
        if len(own) == 2:
            first, second = own
            gain = short(means.payoffs[first] - means.payoffs[second])
            rates[x[first]] = speed * x[first] * (1 - x[first]) * gain
            continue
        mean = model.new_symbol(f"Pbar_{number}" if len(model.populations) > 1 else "Pbar")
        payoffs[mean] = sum(x[k] * names[k] for k in own)
        rates |= {x[k]: speed * x[k] * (names[k] - mean) for k in own}
    if model.level:
        rates[model.level] = short(means.at_their_n(model.level_rate))
    return Motion(means, payoffs, rates)
