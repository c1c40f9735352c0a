"""Every rest point of a smooth flow on a simplex, with a proof, by Krawczyk's method.

The simplex is covered with boxes. Interval arithmetic bounds the velocity F and its Jacobian J on
each box X. With c the middle of X, and Y the inverse of J's middle, every root in X also lies in

    K = c - Y F(c) + (I - Y J) (X - c).

So X is replaced by its common part with K. If nothing is left, X held no root. Round a simple root
the boxes shrink as fast as the steps of Newton's method, down to the rounding, and the root is then
the only one that they held. A box that does not shrink is cut in two. See Krawczyk (1969), and
Neumaier, "Interval Methods for Systems of Equations" (1990).

Each strategy has a *chart*, for the states in which it is the most frequent. The coordinates there
are the frequencies of the others, so a rare strategy keeps all its digits.

Under logit choice the velocity is steep, and its bounds are wide. But at rest, each frequency is in
proportion to exp(β P). So in the chart of k, the logs u of the others' frequencies solve

    u = W(u),    W = ln x_k + β (P - P_k).

This equation is no steeper than the payoffs are, and every root in X also lies within W's bounds.

A multiple root or a line of rest points would take boxes without end. So each game has a budget,
past which its rest points are not proved complete.
"""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._engine.batches import by_owner
from jaxpgg._engine.kernels import Kernel
from jaxpgg._model.dynamics.declaration import ChoiceDynamics
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.system import System
from jaxpgg._numerics.bernstein import SPLIT
from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.intervals import Interval, enclosure
from jaxpgg._numerics.linear import least_squares
from jaxpgg._numerics.rows import added, joined, taken

# The rounding of a velocity, as a part of the size of its terms.
_ROUNDING = 1e-14
# A box is a root once it is this small, as a part of each coordinate.
_ISOLATED = 1e-9
# The boxes begin at this frequency, so no rule is asked about a smaller one.
_NOTHING = 1e-50
# At a root, a strategy whose frequency is below this counts as absent.
_ABSENT = 1e10 * _NOTHING
# Two roots are one if their frequencies agree to this part.
_SAME = 1e-7
# A strategy that is not the most frequent has at most a half. The charts overlap a little.
_LARGEST = 0.5071
_OVERLAP = 1e-3
# A box that keeps more than this part of its widest side is cut.
_PROGRESS = 0.6
_MOST_ROUNDS = 150
# The boxes of one game that share a row of a batch. A batch holds about 2^14 numbers of params.
_ROW = 16
_PARAMS_BITS = 14


class Boxes(NamedTuple):
    """In the order of their games. `low` and `high` are (box, coordinate).

    The coordinates of chart k are the strategies that follow k, going round from the last to the
    first.
    """

    game: Integers
    chart: Integers
    low: Floats
    high: Floats


class IsolatedRoots(NamedTuple):
    """`game` and `states` have a row for each root of the games that are `proved`."""

    game: Integers
    states: Floats
    proved: Flags


def _rotated(rows: AnyArray, by: AnyArray) -> AnyArray:
    """From (strategy, lane): each lane's entries moved down by its own number of places."""
    xp = rows.__array_namespace__()
    rolled = rows
    for places in range(1, len(rows)):
        rolled = xp.where(by % len(rows) == places, xp.roll(rows, places, axis=0), rolled)
    return rolled


def _states_at(chart: AnyArray, place: AnyArray) -> AnyArray:
    """From (coordinate, lane) to (strategy, lane)."""
    return _rotated(place.__array_namespace__().stack([1 - added(place), *place]), chart)


class _Step(NamedTuple):
    """Krawczyk's step on some boxes. Each array is (coordinate, lane).

    K is `centre` ± `width`, and it `contracts` along a coordinate if it is well within the box.
    """

    values: Interval
    jacobian: Interval
    at_middle: Array
    centre: Array
    width: Array
    contracts: Array


def _times(matrix: Array, vector: Array) -> Array:
    return added(matrix.swapaxes(0, 1) * vector[:, None])


def _unit(like: Array) -> Array:
    return jnp.eye(len(like))[..., None] + jnp.zeros_like(like)


def _krawczyk(function: Callable[[Array], Array], box: Interval, rounding: Array) -> _Step:
    def with_jacobian(place: Array) -> tuple[Array, Array]:
        values, along = jax.linearize(function, place)
        return values, jax.vmap(along, out_axes=1)(_unit(box.low))

    values, jacobian = jax.tree.map(stored, enclosure(with_jacobian, box))
    middle = box.middle
    radius = box.radius
    unit = _unit(box.low)
    at_middle = stored(function(middle))
    # Each equation is divided by its slopes first, since a rare strategy's may be tiny.
    slopes = added(jnp.abs(jacobian.middle).swapaxes(0, 1))[:, None]
    inverse = stored(least_squares(jacobian.middle / slopes, unit / slopes))
    residual = unit - added(inverse.swapaxes(0, 1)[:, :, None] * jacobian.middle[:, None])
    # K's radius has two parts: that of (I - Y J) (X - c), and the error from rounding F(c).
    spread = _times(jnp.abs(residual), radius)
    spread += _times(jnp.abs(inverse), _times(jacobian.radius, radius))
    rounding += _ROUNDING * jnp.abs(at_middle)
    error = _times(jnp.abs(inverse), rounding) + _ROUNDING * jnp.abs(middle)
    centre = stored(middle - _times(inverse, at_middle))
    contracts = spread <= radius / 2 + error
    return _Step(values, jacobian, at_middle, centre, stored(spread + error), contracts)


def _common_part(box: Interval, low: Array, high: Array) -> Interval:
    """Where the new bounds are NaN, these comparisons fail and the box stays as it is."""
    return Interval(
        jnp.where(low > box.low, low, box.low), jnp.where(high < box.high, high, box.high)
    )


def _reach(jacobian: Interval, box: Interval) -> Array:
    """How far a function with this Jacobian can get from its value in the middle of the box."""
    return _times(jnp.maximum(-jacobian.low, jacobian.high), box.radius)


def _by_velocity(
    system: System, params: Params, chart: Array, box: Interval
) -> tuple[Interval, Array, Array]:
    """The smaller boxes, their roots, and along which coordinates those are isolated.

    A box that holds no root gets an upper end of -1, which leaves it empty.
    """

    def velocity(place: Array) -> Array:
        return _rotated(system.raised_velocity(params, _states_at(chart, place)), -chart)[1:]

    x = _states_at(chart, box.middle)
    sizes = _rotated(x * system.rate_sizes(params, x), -chart)[1:] + _NOTHING * params["scale"]
    rounding = stored(_ROUNDING * sizes)
    step = _krawczyk(velocity, box, rounding)
    rounding += _ROUNDING * jnp.abs(step.at_middle)
    empty = (step.values.low > rounding) | (step.values.high < -rounding)
    empty |= jnp.abs(step.at_middle) > _reach(step.jacobian, box) + rounding
    low, high = _common_part(box, step.centre - step.width, step.centre + step.width)
    is_tiny = (step.width < _ISOLATED * step.centre) | (step.centre + step.width < _ABSENT)
    return Interval(low, jnp.where(empty, -1, high)), step.centre, is_tiny & step.contracts


def _by_choice(
    system: System, params: Params, chart: Array, box: Interval
) -> tuple[Interval, Array, Array]:
    """The same from u = W(u).

    The flow whose orbits are traced gives each strategy a tiny `least_inflow`, which raises its
    frequency at rest by as much. That is added to these roots, so that they are at rest in it.
    """
    dynamics = system.dynamics
    assert isinstance(dynamics, ChoiceDynamics)

    def excess(logs: Array) -> Array:
        place = jnp.exp(logs)
        x = _states_at(chart, place)
        payoffs = system.payoffs.means(params, x).relative
        weights = _rotated(dynamics.log_weights(x, payoffs, params["beta"]), -chart)
        wanted = jnp.log(1 - added(place)) + weights[1:] - weights[0]
        least = np.log(_ABSENT)
        return jnp.where(wanted < least, least, wanted) - logs

    logs = Interval(*map(jnp.log, box))
    x = _states_at(chart, jnp.exp(logs.middle))
    rounding = stored(_ROUNDING * (added(system.rate_sizes(params, x)) + jnp.abs(logs.middle)))
    step = _krawczyk(excess, logs, rounding)
    smaller = _common_part(logs, step.centre - step.width, step.centre + step.width)
    # W is the excess plus u. It has bounds of its own, and others from its Jacobian.
    slack = rounding + _ROUNDING * jnp.abs(logs.low)
    low, high = step.values.low + logs.high, step.values.high + logs.low
    smaller = _common_part(smaller, low - slack, high + slack)
    reach = _reach(Interval(*(end + _unit(box.low) for end in step.jacobian)), logs) + slack
    at_middle = step.at_middle + logs.middle
    smaller = _common_part(smaller, at_middle - reach, at_middle + reach)
    root = jnp.exp(step.centre) + system.least_inflow
    return Interval(*map(jnp.exp, smaller)), root, (step.width < _ISOLATED) & step.contracts


def _contracted(
    system: System, params: Params, chart: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """From (coordinate, lane): the ends of the smaller boxes, and which of them are roots."""
    is_choice = isinstance(system.dynamics, ChoiceDynamics) and not system.mutates
    method = _by_choice if is_choice else _by_velocity
    (low, high), root, is_isolated = method(system, params, chart, Interval(low, high))
    is_root = reduce(jnp.logical_and, is_isolated & (low <= high))
    return jnp.where(is_root, root, low), jnp.where(is_root, root, high), is_root


@Kernel
def krawczyk_kernel(
    batch: tuple[Params, Array, Array, Array], live: Array, *, system: System
) -> tuple[Array, Array, Array]:
    """A row has one game's params, and the charts and the ends of some of its boxes."""
    params, chart, low, high = batch
    low, high, is_root = jax.vmap(partial(_contracted, system))(params, chart, low.mT, high.mT)
    return low.mT, high.mT, is_root


def _in_own_chart(boxes: Boxes) -> Boxes:
    """The boxes without the parts in which another strategy is surely the most frequent.

    In the chart of k, each x_i is at most x_k. So 2 x_i is at most 1 less the other coordinates.
    """
    most = 1 + _OVERLAP - boxes.low.sum(axis=1, keepdims=True)
    high = np.minimum(boxes.high, (most + boxes.low) / 2)
    return taken(boxes._replace(high=high), np.flatnonzero((boxes.low <= high).all(axis=1)))


def _first_boxes(games: int, strategies: int) -> Boxes:
    breaks = np.array([_NOTHING, SPLIT / 2, _LARGEST])
    corners = np.array(list(itertools.product(range(2), repeat=strategies - 1)))
    game, chart, corner = np.indices((games, strategies, len(corners))).reshape(3, -1)
    return _in_own_chart(Boxes(game, chart, breaks[corners[corner]], breaks[corners[corner] + 1]))


def _halved(boxes: Boxes, wanted: Flags) -> Boxes:
    """With each box that is wanted cut in two, across its widest side."""
    rows = np.repeat(np.arange(len(wanted)), 1 + wanted)
    lower = np.flatnonzero(np.diff(rows, append=-1) == 0)
    boxes = taken(boxes, rows)
    side = (boxes.high[lower] - boxes.low[lower]).argmax(axis=1)
    cut = (1 - SPLIT) * boxes.low[lower, side] + SPLIT * boxes.high[lower, side]
    boxes.high[lower, side] = cut
    boxes.low[lower + 1, side] = cut
    return boxes


def distinct_roots(game: Integers, states: Floats) -> tuple[Integers, Floats]:
    """The roots in the order of their games, without those that were found in two charts."""
    # Sorting by a sum with unrelated weights puts equal states next to each other.
    order = np.lexsort((states @ np.sqrt(2 + np.arange(states.shape[1])), game))
    game, states = taken((game, states), order)
    is_new = np.ones(len(game), bool)
    same = np.abs(np.diff(states, axis=0)) <= _SAME * states[1:]
    is_new[1:] = (np.diff(game) > 0) | ~same.all(axis=1)
    return game[is_new], states[is_new]


def isolated_roots(system: System, params: Params, budget: int) -> IsolatedRoots:
    """For one population. Each game may have so many boxes tested."""
    games = len(params["scale"])
    boxes = _first_boxes(games, system.space.size)
    numbers = sum(column[0].size for column in params.values())
    rows = 1 << int(np.clip(_PARAMS_BITS - numbers.bit_length(), 0, 8))
    spent = np.zeros(games, int)
    roots = [taken(boxes, slice(0))]
    for _ in range(_MOST_ROUNDS):
        spent += np.bincount(boxes.game, minlength=games)
        boxes = taken(boxes, np.flatnonzero(spent[boxes.game] <= budget))
        if not len(boxes.game):
            break
        low, high, is_root = by_owner(
            krawczyk_kernel, params, boxes.game, boxes[1:], (rows, _ROW), system=system
        )
        stalls = (high - low).max(axis=1) > _PROGRESS * (boxes.high - boxes.low).max(axis=1)
        is_left = (low <= high).all(axis=1)
        boxes = boxes._replace(low=low, high=high)
        roots.append(taken(boxes, np.flatnonzero(is_left & is_root)))
        going = np.flatnonzero(is_left & ~is_root)
        boxes = _in_own_chart(_halved(taken(boxes, going), stalls[going]))
    proved = spent <= budget
    proved[boxes.game] = False
    found = joined(roots)
    found = taken(found, proved[found.game])
    place = np.where(found.low < _ABSENT, 0, found.low)
    return IsolatedRoots(*distinct_roots(found.game, _states_at(found.chart, place.T).T), proved)
