"""Where an orbit ends that nearly comes back on itself: on a cycle, or down a slow spiral.

One turn takes a state y on a Poincaré section to P(y). Its *miss* is R = P(y) - y. The eigenvalues
of the Jacobian M of this return map are the *multipliers*. A spiral that loses a millionth of its
width in each turn would need millions of turns, and more steps cannot supply those. But while the
map is nearly linear, h turns lead to

    y + (I + M + M² + ... + M^(h-1)) R.

So the orbit *jumps* over as many turns as move it by a small part of its width, and R and M are
measured again there. This is the envelope following of Petzold (1981). Along a spiral it integrates
the averaged flow. Beside an attracting cycle the sum tends to (I - M)⁻¹, and it becomes Newton's
method for P(y) = y. It is never drawn to a repelling cycle, since the true orbit is not either.

An orbit is on a cycle only once its miss is within the error of the steps, and one of these holds:

- All its multipliers are below 1 in size. It is then an attracting limit cycle.
- None is above 1, and its face holds a centre or a line of rest points. It is then one of a family
  of closed orbits.

States are logs, and distances are as in `cycles.py`. Arrays have a row for each orbit.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._model.attractor_codes import SUPPORT
from jaxpgg._model.state_space import present_in
from jaxpgg._numerics.rows import put, taken
from jaxpgg._solvers.sampled.cycles import Closing
from jaxpgg._solvers.sampled.orbits import Stopping, follow
from jaxpgg._solvers.sampled.rest_points import FoundPoints
from jaxpgg._solvers.sampled.resting import log_rates_at
from jaxpgg._solvers.sampled.stopping import DEEP, ON_CYCLE

# A turn that takes more steps than this has not come back.
_TURN_STEPS = 6000
# Any return near the start ends a turn, and nothing else does.
_ONE_TURN = Stopping(1e-12, Closing(0.3, DEEP, np.inf, 1e-7), _TURN_STEPS, clock_tolerance=1e-8)
# The error of a miss: this part of the turn's width, plus this distance.
_NOISE = 2e-10, 2e-11
# A family of closed orbits is first looked for with a tolerance this many times looser.
_LOOSER = 100
# M comes from central differences over this part of the width, or of 1 if that is less.
_NUDGE = 1e-3
# A multiplier this near to 1 in size cannot be told from 1.
_NEUTRAL = 1e-7
# A jump may be this part of the width. It is halved whenever the turn after a jump fails.
_TRUST = 0.25
_LEAST_TRUST = 0.003
_MOST_JUMPS = 120
_MOST_DOUBLINGS = 40
# Jumps go round a torus once they add up to this many widths, and to this many times their result.
_ROUND_A_TORUS = 1.5
# A spiral has reached its centre once its width has halved and is below the first of these. It has
# reached a heteroclinic cycle once its width has doubled and is above the second.
_NARROW = 0.02
_WIDE = 300.0
# A strategy that takes no part in the turns is put this deep, where it moves no other.
_DIED_OUT = -1e4


class End(IntEnum):
    UNKNOWN = 0
    CYCLE = 1
    CENTRE = 2
    LOOP = 3


class Turns(NamedTuple):
    """Each began at `logs`. The rest counts only if it `returned`. `means` are time averages.

    Its `period` is in the model's own time.
    """

    logs: Floats
    returned: Flags
    miss: Floats
    width: Floats
    means: Floats
    support: Integers
    period: Floats


def _turns_from(
    points: FoundPoints, game: Integers, logs: Floats, support: Integers, looser: float = 1
) -> Turns:
    space = points.system.space
    stopping = _ONE_TURN._replace(tolerance=looser * _ONE_TURN.tolerance)
    found = follow(
        points.system,
        points.params,
        game,
        logs,
        _TURN_STEPS,
        stopping,
        known=support,
        alone=points.alone,
    )
    returned = found.ending & ~SUPPORT == ON_CYCLE
    support = np.where(returned, found.ending & SUPPORT | points.system.never_absent, support)
    with np.errstate(invalid="ignore"):
        miss = np.where(logs > -np.inf, found.logs - logs, -np.inf)
        means = space.normalised(found.sums * present_in(support, space.size))
    period = found.sums[:, space.simplices[0]].sum(axis=1)
    return Turns(logs.copy(), returned, miss, found.width, means, support, period)


def _sections(points: FoundPoints, game: Integers, turns: Turns) -> Floats:
    """(orbit, strategy, axis): orthonormal axes on each section. Those that it lacks are 0.

    They leave out the direction of the flow, the strategies that take no part, and a common change
    of one population's logs, which changes no frequency.
    """
    space = points.system.space
    taking_part = present_in(turns.support, space.size)
    populations = np.repeat(np.eye(len(space.sizes)), space.sizes, axis=0)
    flow = log_rates_at(points, game, turns.logs)[0] * taking_part
    flow /= np.abs(flow).max(axis=1, keepdims=True) + 1e-300
    left_out = [flow[..., None], populations * taking_part[..., None]]
    left_out.append(np.eye(space.size) * ~taking_part[:, None])
    axes, lengths, _ = np.linalg.svd(np.concatenate(left_out, axis=2))
    return axes * (lengths < 1e-9)[:, None]


def _jacobians(points: FoundPoints, game: Integers, turns: Turns, axes: Floats) -> Floats:
    """(orbit, axis, axis): M. If a neighbouring turn does not come back, it is made huge."""
    row, axis = np.nonzero(axes.any(axis=1))
    nudge = _NUDGE * np.minimum(turns.width[row], 1)[:, None]
    move = nudge * axes[row, :, axis]
    ahead, behind = (
        _turns_from(points, game[row], turns.logs[row] + sign * move, turns.support[row])
        for sign in (1, -1)
    )
    with np.errstate(invalid="ignore"):
        change = np.where(axes[row].any(axis=2), ahead.miss - behind.miss, 0)
    change = np.where((ahead.returned & behind.returned)[:, None], change, 1e6 * move)
    jacobians = np.zeros_like(axes)
    jacobians[row, :, axis] = np.einsum(
        "rs,rsa->ra", change / (2 * nudge) + axes[row, :, axis], axes[row]
    )
    return jacobians


def _jumps(jacobians: Floats, miss: Floats, longest: Floats) -> Floats:
    """The move over as many turns as keep it within `longest`, by doubling their number.

    What is not linear in the miss grows with the number of turns too. So that number times the miss
    must stay within `longest` as well.
    """
    length = np.linalg.norm(miss, axis=1)
    jump = miss.copy()
    power = jacobians
    going = np.ones(len(miss), bool)
    for doubling in range(1, _MOST_DOUBLINGS):
        longer = jump + np.einsum("rab,rb->ra", power, jump)
        going &= np.maximum(np.linalg.norm(longer, axis=1), 2**doubling * length) <= longest
        jump[going] = longer[going]
        power = power @ power * going[:, None, None]
    return jump


def _can_be_followed(multipliers: AnyArray) -> Flags:
    """Whether the orbit drifts or settles. One that winds round a torus does neither."""
    size = np.abs(multipliers)
    winding = np.abs(np.angle(multipliers))
    on_a_torus = (winding > 1e-3) & (winding > 30 * np.abs(1 - size))
    return ~(on_a_torus | (size > 1.5)).any(axis=1)


def _died_out(points: FoundPoints, logs: Floats, support: Integers) -> Floats:
    depths = points.system.space.depths(logs)
    return np.where(present_in(support, logs.shape[1]), depths, np.minimum(depths, _DIED_OUT))


class _Missed(NamedTuple):
    """Each turn's miss along the `axes` of its section, and whether that is within its error.

    It is of no use unless the orbit `stays` on its face, which must have room for a cycle.
    """

    axes: Floats
    miss: Floats
    closed: Flags
    in_a_family: Flags
    stays: Flags


def _missed(
    points: FoundPoints, game: Integers, turns: Turns, support: Integers, looser: float = 1
) -> _Missed:
    """A strategy outside the first `support` must be dying on average, or it would come back."""
    axes = _sections(points, game, turns)
    miss = np.einsum("rs,rsa->ra", np.where(axes.any(axis=2), turns.miss, 0), axes)
    noise = looser * (_NOISE[0] * turns.width[:, None] + _NOISE[1])
    dying = (turns.miss < -noise) | present_in(support, miss.shape[1])
    stays = turns.returned & dying.all(axis=1) & axes.any(axis=(1, 2))
    closed = stays & (np.abs(miss) <= noise).all(axis=1)
    in_a_family = closed & points.may_have_closed_orbits[game, turns.support]
    return _Missed(axes, miss, closed, in_a_family, stays)


def _spiralled(
    points: FoundPoints, game: Integers, logs: Floats, support: Integers
) -> tuple[Integers, Turns]:
    """Jump along each orbit until its end is known, or until it cannot be followed."""
    turns = _turns_from(points, game, logs, support)
    narrow = np.minimum(_NARROW, turns.width / 2)
    wide = np.maximum(_WIDE, 2 * turns.width) if points.system.keeps_faces else turns.width + np.inf
    end = np.full(len(game), End.UNKNOWN)
    trust = np.full(len(game), _TRUST)
    rows = np.arange(len(game))
    # The sum of each orbit's jumps, and of their lengths.
    moved = np.zeros_like(logs)
    travel = np.zeros(len(game))
    for _ in range(_MOST_JUMPS):
        missed = _missed(points, game[rows], taken(turns, rows), support[rows])
        rows, missed = taken((rows, missed), missed.stays)
        end[rows[turns.width[rows] < narrow[rows]]] = End.CENTRE
        end[rows[turns.width[rows] > wide[rows]]] = End.LOOP
        rows, missed = taken((rows, missed), end[rows] == End.UNKNOWN)
        if not len(rows):
            break
        jacobians = _jacobians(points, game[rows], taken(turns, rows), missed.axes)
        multipliers = np.linalg.eigvals(jacobians)
        most = 1 + np.where(missed.in_a_family, _NUDGE, -_NEUTRAL)
        end[rows[missed.closed & (np.abs(multipliers).max(axis=1) < most)]] = End.CYCLE
        goes_on = ~missed.closed & _can_be_followed(multipliers) & (trust[rows] > _LEAST_TRUST)
        straight = np.maximum(np.linalg.norm(moved, axis=1), turns.width)
        goes_on &= (travel < _ROUND_A_TORUS * straight)[rows]
        rows, missed, jacobians = taken((rows, missed, jacobians), goes_on)
        jump = _jumps(jacobians, missed.miss, trust[rows] * turns.width[rows])
        move = np.einsum("rsa,ra->rs", missed.axes, jump)
        moved[rows] += move
        travel[rows] += np.linalg.norm(move, axis=1)
        landed = turns.logs[rows] + move
        faces = turns.support[rows]
        after = _turns_from(points, game[rows], _died_out(points, landed, faces), faces)
        put(turns, rows[after.returned], taken(after, after.returned))
        trust[rows[~after.returned]] /= 2
    return end, turns


def ends_of_turns(
    points: FoundPoints, game: Integers, logs: Floats, support: Integers
) -> tuple[Integers, Turns]:
    """Each orbit's End and last turn, for orbits that have roughly closed with this support."""
    turns = _turns_from(points, game, _died_out(points, logs, support), support, _LOOSER)
    # A start that closes at once needs no multipliers, since only a family is met by chance.
    missed = _missed(points, game, turns, support, _LOOSER)
    end = np.where(missed.in_a_family, End.CYCLE, End.UNKNOWN)
    rows = np.flatnonzero(missed.stays & ~missed.in_a_family)
    put((end, turns), rows, _spiralled(points, game[rows], turns.logs[rows], support[rows]))
    return end, turns
