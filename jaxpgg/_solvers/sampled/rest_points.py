"""The rest points of some games, with their types, and their lines of rest points.

Those of a matrix game follow from linear algebra, and are complete. In any other game they are
searched for. Newton's method runs from seeds on every face, and from the ends of a few short
orbits, so that no attractor with a large basin is missed. Roots that cannot be told apart are
merged. Several roots on one face, none of which is simple, are taken for a line of rest points.

Where the field is polynomial, `completeness.py` can then prove that none was missed.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.game import Games
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC
from jaxpgg._model.ledger import has_ledger
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.payoff_table import ROUNDING
from jaxpgg._model.state_space import StateSpace, support_of
from jaxpgg._model.system import SimplexSystem
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._numerics.rows import any_in, joined, pairs_by_rank, taken
from jaxpgg._solvers.flow.in_logs import LogIntegrator
from jaxpgg._solvers.flow.local import (
    Linearised,
    edge_at_rest,
    equilibrium_at,
    field_at,
    linearised,
    mix_at,
)
from jaxpgg._solvers.flow.on_switch import OnSwitch, lies_on
from jaxpgg._solvers.sampled import matrices
from jaxpgg._solvers.sampled.completeness import Proof, proof_of
from jaxpgg._solvers.sampled.cycles import NEVER
from jaxpgg._solvers.sampled.newton import newton, uncertainty_of
from jaxpgg._solvers.sampled.orbits import Stopping, follow
from jaxpgg._solvers.sampled.seeds import seeds_of
from jaxpgg._solvers.structure import Line, Structure

# The short orbits: how many, of how many steps, and how loosely they are stepped.
_PROBES = 32
_PROBE_STEPS = 36
_PROBING = Stopping(1e-4, NEVER)
# In logs: roots this near to each other are one. Multiple roots scatter further.
_SAME = 1e-9
_SAME_IF_MULTIPLE = 1e-2
# A multiple root that has a frequency below this is that of a smaller face, blurred by rounding.
_ON_A_SMALLER_FACE = 1e-4
# Three or more multiple roots of one face are a line, if they lie this far apart.
_SHORTEST_LINE = 0.02
# A straight line or a polytope is known by this many states, which crowd towards its corners.
_MIXTURES = 192
_CROWDING = 0.3
# To find rest points again: how far beside each to start, in logs, and how often on an edge.
_BESIDE = 1e-2
_SEEDS_ON_AN_EDGE = 16
# The log of a level that only the rounding of its rate keeps from 0.
_NEXT_TO_NOTHING = -30.0

# By game and by the support of a face: some states of the line of rest points on that face.
Lines = dict[tuple[int, int], Floats]
# Each seed's game, in rising order, and its state.
Seeds = tuple[Integers, Floats]


class _Isolated(NamedTuple):
    game: Integers
    states: Floats
    multiple: Flags


@dataclass(frozen=True)
class FoundPoints:
    """`game`, `states` and `local` have a row for each isolated point, sorted by game.

    One game that is studied `alone` needs none of the kernels that serve many at once.
    """

    games: Games
    system: SimplexSystem
    params: Params
    game: Integers
    states: Floats
    local: Linearised
    lines: Lines
    # For each game, whether it is proved to have no other rest point.
    complete: Flags
    alone: bool
    # Whether the means of their attractors are to have the spending and the revenue.
    ledger: bool = False

    @lazy_property
    def for_means(self) -> tuple[SimplexSystem, Params]:
        """The system and its params, with the ledger if that is wanted and the games have one."""
        if self.ledger and has_ledger(self.games):
            return simplex_system_of(self.games, ledger=True)
        return self.system, self.params

    def __len__(self) -> int:
        return len(self.games)

    def faces(self, states: Floats) -> Integers:
        """The support of each state's least face that orbits cannot leave."""
        return support_of(states > 0) | self.system.never_absent

    def present(self, states: Floats) -> Integers:
        """The strategies after which an end at these frequencies is named."""
        return (
            support_of(states > 0)
            if self.system.keeps_faces
            else self.games.strategies.noticeable_in(states)
        )

    @lazy_property
    def has_line(self) -> Flags:
        """(game, face)."""
        return _flags_of(self.lines, len(self), self.system.space)

    @lazy_property
    def on_attracting_lines(self) -> tuple[Integers, Floats]:
        """The games and states of the lines at which every direction off the line attracts."""
        if not self.lines:
            return self.game[:0], self.states[:0]
        game, states, dimension = joined(
            (np.full(len(line), own), line, np.full(len(line), _dimension_of(line)))
            for (own, _), line in sorted(self.lines.items())
        )
        local = linearised(self.system, self.params, game, states, multiple=True)
        others = np.count_nonzero(local.eigenvalues.real >= 0, axis=1) - local.flat
        return taken((game, states), (others == 0) & (local.flat <= dimension))

    @lazy_property
    def may_have_closed_orbits(self) -> Flags:
        """(game, face): whether it holds a line, or a rest point with imaginary eigenvalues."""
        found = self.has_line.copy()
        values = self.local.eigenvalues
        centres = ((values.real == 0) & (values.imag != 0)).any(axis=1)
        found[self.game[centres], self.faces(self.states[centres])] = True
        return found

    @property
    def is_degenerate(self) -> Flags:
        """Whether each game has a line, or a rest point that is not hyperbolic."""
        unsettled = np.isin(self.local.type, (CENTRE, NON_HYPERBOLIC))
        return any_in(self.game, unsettled, len(self)) | self.has_line.any(axis=1)


def _flags_of(lines: Lines, games: int, space: StateSpace) -> Flags:
    found = np.zeros((games, 1 << space.size), bool)
    for place in lines:
        found[place] = True
    return found


def _dimension_of(line: Floats) -> int:
    """That of the smallest flat which holds these states."""
    return int(np.linalg.matrix_rank(line - line[0], tol=1e-9))


@cache
def _parts_of(corners: int) -> Floats:
    parts = next(StateSpace((corners,)).starts(_MIXTURES, 0, _MIXTURES, [_CROWDING] * corners))
    # A stretch that attracts may shrink into a corner, so some states lie right beside each.
    return np.vstack([parts, np.eye(corners)]).clip(min=1e-9)


def _mixtures(corners: Floats) -> Floats:
    """States all over the inside of the polytope that has these corners."""
    parts = _parts_of(len(corners))
    return parts @ corners / parts.sum(axis=1, keepdims=True)


def _solved(system: SimplexSystem, params: Params) -> tuple[_Isolated, Lines]:
    (game, states), polytopes = matrices.rest_points_of(system, params)
    lines = {place: _mixtures(corners) for place, corners in polytopes.items()}
    return _Isolated(game, states, np.zeros(len(game), bool)), lines


def _probed(system: SimplexSystem, params: Params, alone: bool) -> Floats:
    """Where the short orbits get to. A strategy that has all but died out is taken as absent."""
    count = len(params["scale"])
    starts = next(system.space.starts(_PROBES, 1, _PROBES))
    game = np.repeat(np.arange(count), _PROBES)
    logs = np.tile(np.log(starts), (count, 1))
    ends = follow(system, params, game, logs, _PROBE_STEPS, _PROBING, alone=alone)
    states = np.nan_to_num(system.space.states_at(ends.logs), nan=1.0).reshape(count, _PROBES, -1)
    return np.where(system.may_rest_at_0 & (states < 1e-4), 0, states)


def _distinct(game: Integers, logs: Floats, reach: Floats) -> Flags:
    """One of each cluster of roots, for roots in the order of their games.

    Two roots are one if they lie within the sum of their reaches. Earlier ones are preferred.
    """
    kept = np.zeros(len(game), bool)
    left = np.arange(len(game))
    logs = np.maximum(logs, -1e300)
    while len(left):
        first = left[np.searchsorted(game[left], game[left])]
        kept[first] = True
        apart = np.abs(logs[left] - logs[first]).max(axis=1)
        left = left[apart > reach[left] + reach[first]]
    return kept


def _has_no_inflow(system: SimplexSystem, params: Params, game: Integers, logs: Floats) -> Flags:
    """Whether a root at an open end of an environment's range stays there.

    A root that lies only next to nothing away from such an end is the same one again.
    """
    is_open = system.has_inflow & system.may_rest_at_0
    if not is_open.any():
        return np.ones(len(game), bool)
    velocity = field_at(system, params, game, np.exp(logs)).velocity
    stays = np.abs(velocity) <= ROUNDING * params[system.scale][game, None]
    return np.asarray(
        np.where(logs == -np.inf, stays, logs > _NEXT_TO_NOTHING)[:, is_open].all(axis=1)
    )


def _roots(
    system: SimplexSystem, params: Params, game: Integers, seeds: Floats
) -> tuple[Integers, Floats, Floats]:
    """Each root's game, its logs and its uncertainty, which is inf unless it is simple."""
    logs = LogIntegrator.coordinates_of(system, seeds)
    found = newton(
        system, params, game, np.where(system.may_rest_at_0 & (seeds == 0), -np.inf, logs)
    )
    game, roots = taken((game, found), found.is_root)
    game, roots = taken((game, roots), _has_no_inflow(system, params, game, roots.logs))
    game, roots = taken((game, roots), _distinct(game, roots.logs, np.full(len(game), _SAME)))
    if not len(game):
        return game, roots.logs, roots.misfit
    uncertainty = uncertainty_of(system, params, game, roots)
    # A vertex is at rest, and has no direction along its own face.
    return game, roots.logs, np.where(roots.free.any(axis=1), uncertainty, 0)


def _with_roots_on_switch(
    system: SimplexSystem, params: Params, seeds: Seeds
) -> tuple[Integers, Floats, Floats]:
    """As `_roots`, with those at which the two sides of a switch hold each other in balance."""
    roots = _roots(system, params, *seeds)
    if not system.switches:
        return roots
    others = _roots(OnSwitch(**vars(system)), params, *seeds)
    game, states = others[0], np.exp(others[1])
    planes = params["plane"][game]
    mix = mix_at(system, params, game, states)
    is_mix = lies_on(planes, states) & (planes * states).any(axis=1) & (abs(mix.weight - 0.5) < 0.5)
    roots = joined([roots, taken(others, is_mix)])
    return taken(roots, np.argsort(roots[0], kind="stable"))


def _everywhere(system: SimplexSystem, params: Params, alone: bool) -> Seeds:
    seeds = np.concatenate([seeds_of(system, params), _probed(system, params, alone)], axis=1)
    return np.repeat(np.arange(len(seeds)), seeds.shape[1]), np.concatenate(seeds)


def seeds_beside(points: FoundPoints, games: Integers) -> Seeds:
    """Those that lead to the rest points of some of the games, once these have changed a little.

    A multiple root may have split, so there are seeds on either side of each point.
    """
    push = _BESIDE * np.cos(2.4 * np.arange(points.system.space.size))
    seeds = [(points.game, points.states * np.exp(side * push)) for side in (1, -1)]
    for (own, face), line in points.lines.items():
        some = line[:_SEEDS_ON_AN_EDGE] if _is_edge(points.system, face) else line
        seeds.append((np.full(len(some), own), some))
    game, states = joined(seeds)
    rows = np.argsort(game, kind="stable")
    rows = rows[np.isin(game[rows], games)]
    return np.searchsorted(games, game[rows]), states[rows]


def _is_edge(system: SimplexSystem, face: int) -> bool:
    return system.keeps_faces and system.space.face(face).dimension == 1


def _searched(system: SimplexSystem, params: Params, seeds: Seeds) -> tuple[_Isolated, Lines]:
    space = system.space
    game, logs, uncertainty = _with_roots_on_switch(system, params, seeds)
    multiple = np.isinf(uncertainty)
    faces = support_of(logs > -np.inf)
    states = np.exp(logs)
    isolated = np.ones(len(game), bool)
    if system.keeps_faces:
        isolated &= ~(multiple & ((states < _ON_A_SMALLER_FACE) & (logs > -np.inf)).any(axis=1))
    lines = {}
    for one, face in np.unique(np.stack([game, faces], axis=1)[multiple], axis=0).tolist():
        own = (game == one) & (faces == face) & multiple & isolated
        if own.sum() > 2 and np.ptp(states[own], axis=0).max() > _SHORTEST_LINE:
            ends = space.vertices(face)
            lines[one, face] = _mixtures(ends) if _is_edge(system, face) else states[own]
            isolated &= ~own
    rows = np.flatnonzero(isolated)
    rows = rows[np.lexsort((uncertainty[rows], game[rows]))]
    reach = np.where(multiple, _SAME_IF_MULTIPLE, uncertainty)
    rows = rows[_distinct(game[rows], logs[rows], reach[rows])]
    # Under a sharp choice, a frequency can be too small for a float.
    states = np.where(logs > -np.inf, np.maximum(states, np.finfo(float).tiny), 0)
    return taken(_Isolated(game, states, multiple), rows), lines


def _proved(system: SimplexSystem, params: Params, seeds: Seeds) -> tuple[_Isolated, Lines, Flags]:
    """Where the proof fails, the search is repeated with the seeds that the proof gives."""

    def attempt(seeds: Seeds) -> tuple[_Isolated, Lines, Proof]:
        found, lines = _searched(system, params, seeds)
        has_line = _flags_of(lines, len(params["scale"]), system.space)
        return found, lines, proof_of(system, params, found.game, found.states, has_line)

    found, lines, proof = attempt(seeds)
    if len(proof.game):
        game, logs, uncertainty = _roots(system, params, *_by_game(proof[1:]))
        is_new = np.isfinite(uncertainty)
        for rows, known in pairs_by_rank(game, found.game):
            is_new[rows] &= ~np.isclose(np.exp(logs[rows]), found.states[known], atol=0).all(axis=1)
        if is_new.any():
            found, lines, proof = attempt(
                _by_game(joined([seeds, (game[is_new], np.exp(logs[is_new]))]))
            )
    return found, lines, proof.complete


def _by_game(seeds: Seeds) -> Seeds:
    return taken(seeds, np.argsort(seeds[0], kind="stable"))


def rest_points_of(
    games: Games, seeds: Seeds | None = None, alone: bool = False, proves: bool = False
) -> FoundPoints:
    """For games that are alike, as `alike_games` groups them."""
    system, params = simplex_system_of(games)
    complete = np.full(len(games), matrices.is_linear(system))
    if matrices.is_linear(system):
        found, lines = _solved(system, params)
    elif proves:
        found, lines, complete = _proved(
            system, params, seeds or _everywhere(system, params, alone)
        )
    else:
        found, lines = _searched(system, params, seeds or _everywhere(system, params, alone))
    # List them from the vertices up, and on each face from the first strategy down.
    present = found.states > 0
    keys = *-found.states.T[::-1].round(9), support_of(present), present.sum(axis=1), found.game
    game, states, multiple = taken(found, np.lexsort(keys))
    local = linearised(system, params, game, states, multiple)
    return FoundPoints(games, system, params, game, states, local, lines, complete, alone)


def _line(points: FoundPoints, face: int, states: Floats) -> Line:
    name = points.games.strategies.label(int(code_for(Kind.LINE, face)))
    if _is_edge(points.system, face):
        ends = points.games.reported(points.system.space.vertices(face))
        return edge_at_rest(points.system, points.params, name, ends)
    states = points.games.reported(states[np.argsort(states[:, np.ptp(states, axis=0).argmax()])])
    listed = tuple(tuple(state) for state in states.round(8).tolist())
    return Line(name, (listed[0], listed[-1]), None, listed)


def structure_of(points: FoundPoints) -> Structure:
    """The rest points and the lines that were found in one game."""
    names = points.games.strategies.numbered(points.present(points.states).tolist())
    listed = map(
        equilibrium_at,
        names,
        points.games.reported(points.states),
        points.local.type,
        points.local.eigenvalues,
    )
    lines = (_line(points, face, states) for (_, face), states in points.lines.items())
    return Structure(tuple(listed), tuple(lines), {})
