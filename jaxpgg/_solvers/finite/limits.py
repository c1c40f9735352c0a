"""Which finite populations can be computed, and roughly what they cost.

`values` holds the options of some games: one game's numbers, a grid's axes or a list's columns.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._errors import InputError
from jaxpgg._model.dynamics import DYNAMICS, PROCESS
from jaxpgg._model.form import Form
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._model.product_space import ProductSpace

_MOST_POPULATION_TIMES_N = 20_000_000
# The largest full chain, by the number of strategies k. Its memory grows like Z^(2k - 4).
_MOST_PLAYERS = {2: 100_000, 3: 600, 4: 100, 5: 20, 6: 12, 7: 9, 8: 7, 9: 6, 10: 5}
# The same for several populations.
_MOST_STATES = 260_000
_MOST_IN_A_CUT = 1700


def check_options(values: Mapping[str, ArrayLike], form: Form) -> None:
    """Check that the options of a finite population come together."""
    if "population" in values:
        if form.dynamics:
            raise InputError(
                "cannot be given with `dynamics=` or `mutation_rate=`, which are those of an "
                "infinite one. A finite one has `process=` and `mutation=`.",
                "population",
            )
        if "beta" not in values:
            raise InputError(f"is required with population: {NUMBERS['beta'].domain}", "beta")
        return
    if form.process != PROCESS.default:
        raise InputError("applies only with `population=`", "process")
    # The Fermi and the logit dynamics of an infinite population have a β too.
    for name in ("beta", "mutation") if form.dynamics in (None, DYNAMICS.default) else ["mutation"]:
        if name in values:
            raise InputError(
                f"is required with {name}: {NUMBERS['population'].domain}", "population"
            )


def check_sizes(sizes: Sequence[int], values: Mapping[str, ArrayLike], form: Form) -> None:
    """For several populations of these sizes."""
    space = form.strategies.space
    assert isinstance(space, ProductSpace)
    if form.strategies.has_environment:
        raise InputError(
            "cannot be given with an environment, whose level is no count", "population"
        )
    seats = space.seats_for(int(np.max(values["n"])))
    given = ", ".join(map(str, sizes))
    if any(np.less_equal(sizes, seats)) or max(sizes) * max(seats) > _MOST_PLAYERS[2]:
        raise InputError(
            f"must each be above its seats in a group ({', '.join(map(str, seats))}), and at most "
            f"{_MOST_PLAYERS[2] // max(seats):,}; got {given}",
            "population",
        )
    counts = [math.comb(size + k - 1, size) for size, k in zip(sizes, space.sizes, strict=True)]
    # The memory goes with the square of the fewest states that divide the chain in two.
    cuts = ((k - 1) / (size + 1) for size, k in zip(sizes, space.sizes, strict=True))
    states = math.prod(counts)
    if np.any(values.get("mutation", 0)) and (
        states > _MOST_STATES or states * min(cuts) > _MOST_IN_A_CUT
    ):
        raise InputError(
            f"is too large for the memory of the full chain, with {states:,} states; got {given}. "
            "With two strategies in each, two populations may have 500 players each, and three 40",
            "population",
        )


def check_populations(values: Mapping[str, ArrayLike], listed: bool, form: Form) -> None:
    """Raises InputError unless the games have no finite population, or one that can be computed."""
    check_options(values, form)
    if "population" not in values:
        return
    if not form.strategies.is_one_simplex:
        for size in (np.min(values["population"]), np.max(values["population"])):
            check_sizes([int(size)] * len(form.strategies.space.sizes), values, form)
        return
    # On a grid, each population meets the largest group and the largest mutation.
    n, mutation = (v if listed else np.max(v) for v in (values["n"], values.get("mutation", 0)))
    sizes, n, mutation = np.broadcast_arrays(values["population"], n, mutation)
    strategies = form.spaces(values)[-1].size
    players = _MOST_PLAYERS[strategies]
    most = _MOST_POPULATION_TIMES_N
    memory = f"for the memory of the full chain of {strategies} strategies"
    limits = [
        (sizes < n, "at least n = {n}, to fill a group"),
        (sizes * n > most, f"at most {most:,}/n, with n = {{n}}"),
        ((sizes > players) & (mutation > 0), f"at most {players:,} with mutation, {memory}"),
    ]
    for broken, wanted in limits:
        if broken.any():
            raise InputError(
                f"must be {wanted.format(n=n[broken][0])}; got {sizes[broken][0]}", "population"
            )


def chain_microseconds(values: Mapping[str, ArrayLike], form: Form) -> float:
    """Roughly what the largest of these populations costs."""
    size = float(np.max(values.get("population", 0)))
    if not form.strategies.is_one_simplex:
        mutates = np.any(values.get("mutation", 0))
        return 20_000 + 10 * size**form.strategies.space.dimension * mutates
    strategies = form.spaces(values)[-1].size
    if strategies == 2 or not np.any(values.get("mutation", 0)):
        return size / 10
    states = math.comb(int(size) + strategies - 1, strategies - 1)
    return 5 * 10 ** (strategies - 3) * states
