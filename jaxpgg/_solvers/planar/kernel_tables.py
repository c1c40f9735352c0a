"""From the numbers of a batch of games to their polynomials and params, inside kernels."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.kernels import Kernel
from jaxpgg._engine.lanes import in_parts
from jaxpgg._model.institution import Institution
from jaxpgg._model.layout import Layout
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import difference
from jaxpgg._model.square_patches import SquarePatches
from jaxpgg._model.square_table import coefficients, played_compositions, size_for
from jaxpgg._model.state_space import compositions_of
from jaxpgg._model.traced_tables import SteadyTable
from jaxpgg._solvers.planar.polynomials import (
    Polynomials,
    budget_on_square,
    growth_of,
    in_bernstein_form,
    terms_of,
)


class OnSquare(NamedTuple):
    """A batch of games on the square. `apex` is None unless their layout is relative.

    It is the mean payoff of the strategy at the apex, as the params of a `SquareTable`. A game
    `is_sound` if its payoffs are finite, and the layout suits it.
    """

    polynomials: Polynomials
    params: Params
    apex: Params | None
    is_sound: AnyArray


def tables_and_growth(
    table: Callable[[Params], AnyArray], numbers: Params
) -> tuple[AnyArray, AnyArray]:
    """(game, strategy, composition): the payoffs, and their slopes along `growth_of`."""
    moving = {name: column for name, column in numbers.items() if name != "n"}
    return jax.jvp(jax.vmap(table), (moving,), (growth_of(moving),))


@Kernel
def table_kernel(numbers: Params, *, rule: SteadyTable) -> tuple[AnyArray, AnyArray]:
    return tables_and_growth(rule.table, numbers)


def _lone(layout: Layout, n: int) -> int:
    """The composition in which all the co-players are of the apex's kind."""
    return int(compositions_of(n - 1, 3)[:, layout.order[2]].argmax())


def _apex_params(tables: AnyArray, layout: Layout, n: int, size: int) -> Params:
    """With them, `if_played` gives the apex's payoff in the rounds that are played, and alone."""
    own = tables[:, [layout.order[2]] * 3]
    played = Layout(layout.order).on_square(own, n)[:, :1]
    alone = own[:, :1, _lone(layout, n), None]
    both = jnp.concatenate([played, alone + np.zeros(len(played_compositions(n)[0]))], axis=1)
    return coefficients(both, n, size) | {"raised": jnp.zeros(len(tables))}


def on_the_square(
    given: AnyArray, *, rule: Institution | Layout, n: int, patched: bool = False
) -> OnSquare:
    """From the params of a closed form, or from the tables of a rule that has this layout.

    If a rule is `patched`, its params are those of `SquarePatches`.
    """
    if isinstance(rule, Institution):
        polynomials = in_bernstein_form(*budget_on_square(rule, given, n), n, size_for(n))
        return OnSquare(polynomials, given, None, jnp.ones(len(polynomials.table), bool))
    tables, slopes = given
    payoffs = rule.on_square(tables, n)
    terms = terms_of(payoffs, rule.on_square(slopes, n, tangents=True))
    size = size_for(n + rule.raised)
    raised = jnp.full(len(tables), float(rule.raised))
    is_sound = jnp.isfinite(tables).all(axis=(1, 2))
    if rule.relative and not rule.raised:
        alone = tables[..., _lone(rule, n)]
        is_sound &= (difference(alone, alone[:, rule.order[2], None]) == 0).all(axis=1)
    polynomials = in_bernstein_form(payoffs, terms, n + rule.raised, size)
    params: Params
    if patched:
        of_some = SquarePatches(size).params_of
        everyone = jnp.ones(len(tables), bool)
        params = in_parts(lambda table, _: of_some(table), polynomials.table[:, 0, 0], everyone, 1)
    else:
        params = coefficients(payoffs, n + rule.raised, size) | {"raised": raised}
    return OnSquare(
        polynomials=polynomials,
        params=params,
        apex=_apex_params(tables, rule, n, size) if rule.relative else None,
        is_sound=is_sound,
    )


polynomial_kernel = Kernel(on_the_square)
