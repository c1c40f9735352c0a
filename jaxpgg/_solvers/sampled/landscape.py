"""The rest points of some games of one flow, as far as a search finds them."""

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
from jaxpgg._solvers.sampled.circling import Closing
from jaxpgg._solvers.sampled.following import Watch, follow
from jaxpgg._solvers.sampled.newton import newton_kernel
from jaxpgg._solvers.sampled.resting import TRAPS
from jaxpgg._solvers.sampled.seeds import is_linear, seeds_of
from jaxpgg._solvers.structure import Line, Structure
from jaxpgg._solvers.traps import no_traps

_PROBES, _PROBE_STEPS, _PROBING = 32, 36, Watch(1e-4, 0.0, Closing(0.0, 0.0, 0.0), 0)
# Roots this near to each other, or to a smaller face, are one. Multiple roots scatter further.
_SAME, _SAME_IF_FLAT = 1e-7, 1e-3
# Flat rest points of one face that lie this far apart, three or more, are part of a line.
_SHORTEST_LINE = 0.02


@dataclass(frozen=True)
class Landscape:
    """The isolated points, by game, and by game and face the rest points found on a line."""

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
        """A vertex whose rates all vanish, and a line, are most often there by design."""
        unsettled = np.isin(self.local.type, (CENTRE, NON_HYPERBOLIC))
        by_design = self.system.space.is_vertex(self.states)
        return any_in(self.game, unsettled & ~by_design, len(self))

    @property
    def complete(self) -> Flags:
        return is_linear(self.system) & (self.has_line.sum(axis=1) == 0)


def _probed(system: System, params: Params) -> Floats:
    """Where a few orbits get to, so that no attractor with a large basin is missed."""
    count, starts = (len(params["scale"]), next(system.space.starts(_PROBES, 1, _PROBES)))
    game, logs = np.repeat(np.arange(count), _PROBES), np.tile(np.log(starts), (count, 1))
    traps = no_traps(count, TRAPS, system.space.dimension)
    ends = follow(system, params, traps, game, logs, _PROBE_STEPS, _PROBING)
    states = np.nan_to_num(system.space.states_at(ends.logs), nan=1.0).reshape(count, _PROBES, -1)
    return np.where(states < 1e-4, 0, states) if system.keeps_faces else states


def _distinct(states: Floats, left: Flags, reach: Floats | float) -> Flags:
    """(game, seed): one of each cluster of the states that are `left`."""
    kept, left, faces = np.zeros_like(left), left.copy(), support_of(states > 0)
    reach = np.broadcast_to(reach, left.shape)
    while len(games := np.flatnonzero(left.any(axis=1))):
        first = left[games].argmax(axis=1)
        kept[games, first] = True
        apart = np.abs(states[games] - states[games, first, None]).max(axis=2)
        left[games] &= (apart > reach[games, first, None]) | (
            faces[games] != faces[games, first, None]
        )
    return kept


def landscape_of(games: Games) -> Landscape:
    system, params = simplex_system_of(games)
    seeds = np.concatenate([seeds_of(system, params), _probed(system, params)], axis=1)
    owner, shape = (np.repeat(np.arange(len(games)), seeds.shape[1]), (1, 64))
    logs = LogIntegrator.coordinates_of(system, seeds.reshape(-1, system.space.size))
    states, at_rest = by_owner(newton_kernel, params, owner, (logs,), shape, system=system)
    states, at_rest = states.reshape(seeds.shape), at_rest.reshape(seeds.shape[:2])
    if system.keeps_faces:
        at_rest &= ((states > _SAME) == (seeds > 0)).all(axis=2)
        # A vertex is at rest even if the rule fails to say what absent strategies earn there.
        at_rest |= (vertex := system.space.is_vertex(seeds))
        states[vertex] = seeds[vertex] > 0
    else:
        states = np.maximum(states, np.finfo(float).tiny)
    game, seed = np.nonzero(_distinct(states, at_rest, _SAME))
    local, lines = linearised(system, params, game, states[game, seed]), {}
    flat, faces = np.zeros_like(at_rest), support_of(states[game, seed] > 0)
    flat[game, seed], isolated = local.degenerate, np.zeros_like(at_rest)
    isolated[game, seed] = True
    for one, face in np.unique(np.stack([game, faces], axis=1)[local.degenerate], axis=0).tolist():
        own = seed[(game == one) & (faces == face) & local.degenerate]
        if len(own) > 2 and np.ptp(states[one, own], axis=0).max() > _SHORTEST_LINE:
            lines[one, face], isolated[one, own] = states[one, own], False
    isolated = _distinct(states, isolated, np.where(flat, _SAME_IF_FLAT, _SAME))
    rows = np.flatnonzero(isolated[game, seed])
    found = states[game[rows], seed[rows]]
    order = np.lexsort((*-found.T[::-1].round(9), faces[rows], (found > 0).sum(axis=1), game[rows]))
    return Landscape(
        games, system, params, game[rows[order]], found[order], taken(local, rows[order]), lines
    )


def _line(land: Landscape, face: int, states: Floats) -> Line:
    name = land.games.strategies.label(int(code_for(Kind.LINE, face)))
    if land.system.space.face(face).sizes == (2,) and land.system.keeps_faces:
        ends = np.eye(len(land.games.strategies))[np.flatnonzero(states[0])]
        return edge_at_rest(land.system, land.params, name, ends)
    states = land.games.reported(states[np.argsort(states[:, np.ptp(states, axis=0).argmax()])])
    points = tuple(tuple(state) for state in states.tolist())
    return Line(name, (points[0], points[-1]), None, points)


def structure_of(land: Landscape) -> Structure:
    """The rest points and the lines of a landscape that holds one game."""
    names = land.games.strategies.numbered(land.present(land.states).tolist())
    points = map(
        equilibrium_at,
        names,
        land.games.reported(land.states),
        land.local.type,
        land.local.eigenvalues,
    )
    lines = (_line(land, face, states) for (_, face), states in land.lines.items())
    return Structure(tuple(points), tuple(lines), {})
