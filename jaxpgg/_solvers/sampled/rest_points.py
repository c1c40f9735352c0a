"""The rest points of some games, as far as a search finds them.

Newton's method runs from seeds on every face, and from the ends of a few short orbits, so that no
attractor with a large basin is missed. Roots that coincide are merged. Several roots on one face
that each have an eigenvalue of 0 are taken for a line of rest points.
"""

from dataclasses import dataclass

import numpy as np

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import by_owner
from jaxpgg._model.attractor_codes import Kind, code_for
from jaxpgg._model.game import Games
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.state_space import support_of
from jaxpgg._model.system import System
from jaxpgg._model.systems import simplex_system_of
from jaxpgg._numerics.rows import any_in, taken
from jaxpgg._solvers.flow.integrator import LogIntegrator
from jaxpgg._solvers.flow.local import Linearised, edge_at_rest, equilibrium_at, linearised
from jaxpgg._solvers.sampled.cycles import Closing
from jaxpgg._solvers.sampled.newton import newton_kernel
from jaxpgg._solvers.sampled.orbits import Stopping, follow
from jaxpgg._solvers.sampled.seeds import is_linear, seeds_of
from jaxpgg._solvers.sampled.stopping import TRAPS
from jaxpgg._solvers.structure import Line, Structure
from jaxpgg._solvers.traps import no_traps

# The short orbits: how many, of how many steps, and how loosely they are stepped.
_PROBES = 32
_PROBE_STEPS = 36
_PROBING = Stopping(1e-4, 0.0, Closing(0.0, 0.0, 0.0), 0)
# Roots this near to each other, or to a smaller face, are one. Multiple roots scatter further.
_SAME = 1e-7
_SAME_IF_DEGENERATE = 1e-3
# Three or more degenerate points of one face are a line, if they lie this far apart.
_SHORTEST_LINE = 0.02


@dataclass(frozen=True)
class FoundPoints:
    """`game`, `states` and `local` have a row for each isolated point, in the order of the games.

    `lines` has, by game and by the support of a face, the states that were found on a line there.
    """

    games: Games
    system: System
    params: Params
    game: Integers
    states: Floats
    local: Linearised
    lines: dict[tuple[int, int], Floats]

    def __len__(self) -> int:
        return len(self.games)

    def faces(self, states: Floats) -> Integers:
        """The support of each state's face, or of the whole space if no face is invariant."""
        return support_of((states > 0) | (not self.system.keeps_faces))

    def present(self, states: Floats) -> Integers:
        """The strategies after which an end at these frequencies is named."""
        return (
            support_of(states > 0)
            if self.system.keeps_faces
            else self.games.strategies.noticeable_in(states)
        )

    @property
    def has_line(self) -> Flags:
        """(game, face)."""
        found = np.zeros((len(self), 1 << self.system.space.size), bool)
        for place in self.lines:
            found[place] = True
        return found

    @property
    def on_threshold(self) -> Flags:
        """A vertex whose rates all vanish is most often so by design, and does not count."""
        unsettled = np.isin(self.local.type, (CENTRE, NON_HYPERBOLIC))
        by_design = self.system.space.is_vertex(self.states)
        return any_in(self.game, unsettled & ~by_design, len(self))

    @property
    def complete(self) -> Flags:
        return is_linear(self.system) & (self.has_line.sum(axis=1) == 0)


def _probed(system: System, params: Params) -> Floats:
    """Where the short orbits get to. A strategy that has all but died out is taken as absent."""
    count = len(params["scale"])
    starts = next(system.space.starts(_PROBES, 1, _PROBES))
    game = np.repeat(np.arange(count), _PROBES)
    logs = np.tile(np.log(starts), (count, 1))
    traps = no_traps(count, TRAPS, system.space.dimension)
    ends = follow(system, params, traps, game, logs, _PROBE_STEPS, _PROBING)
    states = np.nan_to_num(system.space.states_at(ends.logs), nan=1.0).reshape(count, _PROBES, -1)
    return np.where(states < 1e-4, 0, states) if system.keeps_faces else states


def _distinct(states: Floats, left: Flags, reach: Floats | float) -> Flags:
    """(game, seed): one of each cluster of the states that are `left`."""
    kept = np.zeros_like(left)
    left = left.copy()
    faces = support_of(states > 0)
    reach = np.broadcast_to(reach, left.shape)
    while len(games := np.flatnonzero(left.any(axis=1))):
        first = left[games].argmax(axis=1)
        kept[games, first] = True
        apart = np.abs(states[games] - states[games, first, None]).max(axis=2)
        left[games] &= (apart > reach[games, first, None]) | (
            faces[games] != faces[games, first, None]
        )
    return kept


def _roots(system: System, params: Params) -> tuple[Floats, Flags]:
    """(game, seed): the state that Newton's method reaches, and whether that is a rest point."""
    seeds = np.concatenate([seeds_of(system, params), _probed(system, params)], axis=1)
    game = np.repeat(np.arange(len(seeds)), seeds.shape[1])
    logs = LogIntegrator.coordinates_of(system, seeds.reshape(-1, system.space.size))
    states, at_rest = by_owner(newton_kernel, params, game, (logs,), (1, 64), system=system)
    states, at_rest = states.reshape(seeds.shape), at_rest.reshape(seeds.shape[:2])
    if not system.keeps_faces:
        return np.maximum(states, np.finfo(float).tiny), at_rest
    # A seed that has run off to a smaller face does not count. That face has seeds of its own.
    at_rest &= ((states > _SAME) == (seeds > 0)).all(axis=2)
    # A vertex is at rest even if the rule fails to say what absent strategies earn there.
    vertex = system.space.is_vertex(seeds)
    states[vertex] = seeds[vertex] > 0
    return states, at_rest | vertex


def search_for_points(games: Games) -> FoundPoints:
    """For games that are alike, as `alike_games` groups them."""
    system, params = simplex_system_of(games)
    states, at_rest = _roots(system, params)
    game, seed = np.nonzero(_distinct(states, at_rest, _SAME))
    local = linearised(system, params, game, states[game, seed])
    # Set the points on lines apart. Those that remain are merged again, if they are degenerate.
    lines = {}
    degenerate = np.zeros_like(at_rest)
    faces = support_of(states[game, seed] > 0)
    degenerate[game, seed] = local.degenerate
    isolated = np.zeros_like(at_rest)
    isolated[game, seed] = True
    for one, face in np.unique(np.stack([game, faces], axis=1)[local.degenerate], axis=0).tolist():
        own = seed[(game == one) & (faces == face) & local.degenerate]
        if len(own) > 2 and np.ptp(states[one, own], axis=0).max() > _SHORTEST_LINE:
            lines[one, face] = states[one, own]
            isolated[one, own] = False
    isolated = _distinct(states, isolated, np.where(degenerate, _SAME_IF_DEGENERATE, _SAME))
    rows = np.flatnonzero(isolated[game, seed])
    # List them from the vertices up, and on each face from the first strategy down.
    found = states[game[rows], seed[rows]]
    order = np.lexsort((*-found.T[::-1].round(9), faces[rows], (found > 0).sum(axis=1), game[rows]))
    return FoundPoints(
        games, system, params, game[rows[order]], found[order], taken(local, rows[order]), lines
    )


def _line(points: FoundPoints, face: int, states: Floats) -> Line:
    name = points.games.strategies.label(int(code_for(Kind.LINE, face)))
    if points.system.space.face(face).sizes == (2,) and points.system.keeps_faces:
        ends = np.eye(len(points.games.strategies))[np.flatnonzero(states[0])]
        return edge_at_rest(points.system, points.params, name, ends)
    states = points.games.reported(states[np.argsort(states[:, np.ptp(states, axis=0).argmax()])])
    listed = tuple(tuple(state) for state in states.tolist())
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
