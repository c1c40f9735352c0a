"""Following sampled orbits on the square until each one's attractor is known.

An orbit is first stepped until it enters a trap or stops at a line of rest points. One that may be
circling is instead followed to a ray from the rest point that it goes round. The return map on
that ray tells where it ends, however slowly it spirals.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit

from jaxpgg._arrays import Flags, Floats, Integers
from jaxpgg._engine.batches import batch_and_lanes, by_owner
from jaxpgg._lazy import lazy_property
from jaxpgg._model.attractor_codes import Kind
from jaxpgg._model.labels import CENTRE, NON_HYPERBOLIC, SINK
from jaxpgg._model.square import square_starts
from jaxpgg._numerics.rows import pairs_by_rank, ranks, taken
from jaxpgg._solvers.attractors import PAYOFF, Attractors
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.planar import stopping
from jaxpgg._solvers.planar.jobs import (
    boxes_round,
    distance_along,
    jobs_from,
    logits_along,
    with_sections,
)
from jaxpgg._solvers.planar.orbit_steps import ON_SECTION, Section
from jaxpgg._solvers.planar.orbits import Followed, follow
from jaxpgg._solvers.planar.perimeter import ALONG, EDGES, FIXED_AT
from jaxpgg._solvers.planar.return_maps import ESCAPES, ReturnMaps, return_maps_of
from jaxpgg._solvers.planar.skeleton import NEUTRAL_LOOP, Skeleton
from jaxpgg._solvers.planar.slots import (
    CLOSED_ORBITS,
    FIRST_EDGE,
    INNER_LINE,
    LOOP,
    UNDECIDED,
    slots_of,
)
from jaxpgg._solvers.planar.traps import traps_of
from jaxpgg._solvers.sampler import STARTS_AT_ONCE, Arrivals, reused, starts_in
from jaxpgg._solvers.settings import Sampling

# The starts of one game that share a row of a kernel's batch.
_ROW = 64
# An orbit that may be circling gets this many steps, before the cycles are looked for.
_FIRST_STEPS = 80
# Of the starts on closed orbits, in order of their radius, one in so many gets a turn of its own.
_AVERAGED = 32
# A turn is closed if it misses its start by less than this part of its size.
_CLOSED = 1e-6
# A sink at the apex is a star if its two rates differ by less than this part.
_STAR = 1e-3


class _Orbits(NamedTuple):
    """For each orbit so far. The `means` count only on closed orbits."""

    game: Integers
    logits: Floats
    slot: Integers
    means: Floats


class PlanarFollower:
    """For some games of a skeleton. It fills in the means of their cycles in the table."""

    def __init__(
        self, skeleton: Skeleton, games: Flags, attractors: Attractors, precision: Precision
    ) -> None:
        self.skeleton = skeleton
        self.games = games
        self.attractors = attractors
        self.precision = precision
        self.slot_of = slots_of(skeleton)
        points = skeleton.points
        traps, held = traps_of(skeleton, games)
        corners = np.flatnonzero(points.corner).reshape(-1, 4)
        # Into a star, orbits come from every direction. So the whole edge z = 1 is their goal.
        star = np.zeros(len(held), bool)
        edges = skeleton.edges_at_rest.copy()
        if skeleton.layout.raised:
            first, second = points.rates[corners[:, 2:], 1].T
            star = np.abs(first - second) < _STAR * np.minimum(first, second)
            edges[star, EDGES.index("N")] = True
        self.goals = stopping.Goals(
            traps,
            edges,
            corners=points.behaviour[corners] == NON_HYPERBOLIC,
            curve=skeleton.has_curve | skeleton.edges_at_rest.all(axis=1),
            loop=skeleton.loop_attraction > NEUTRAL_LOOP,
        )
        self.has_lines = ~skeleton.is_decided | self.goals.loop | star
        # (game, ending): the slot of each way in which the kernel can end an orbit.
        self._slot_at = np.column_stack(
            [
                self.slot_of[held],
                np.tile(FIRST_EDGE + np.arange(4), (len(held), 1)),
                self.slot_of[corners],
                np.tile([INNER_LINE, LOOP, UNDECIDED], (len(held), 1)),
            ]
        )
        self._boxes, self._held = boxes_round(skeleton, points.behaviour == SINK)
        self._circling = skeleton.has(skeleton.may_be_circled)

    @lazy_property
    def maps(self) -> ReturnMaps:
        return return_maps_of(self.skeleton, self.games, self.attractors)

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        if not self.skeleton.layout.has_apex:
            return starts_in(self.skeleton.games.space, sampling)
        density = self.skeleton.density if sampling.density else None
        which = sampling.starts, sampling.seed, STARTS_AT_ONCE, density
        return map(self.skeleton.layout.from_square, reused(sampling.starts, square_starts, *which))

    def _step(self, orbits: _Orbits, wanted: Flags, budget: Integers) -> None:
        """Take up to `budget` steps along each orbit that is wanted."""
        # A step beside a switch is many short loops over the lanes, so it gains from more of them.
        shape = (4096, 256) if self.skeleton.system.switches else (1024, 128)
        size, lanes = batch_and_lanes(self.skeleton.params, *shape)
        for lines in (False, True):
            rows = np.flatnonzero(wanted & (self.has_lines[orbits.game] == lines))
            if not len(rows):
                continue
            games, logits, tolerance = jax.tree.map(
                lambda a: a.astype(self.precision.dtype, copy=False) if a.dtype.kind == "f" else a,
                (
                    (self.skeleton.params, self.goals),
                    orbits.logits[rows],
                    np.asarray(self.precision.tolerance),
                ),
            )
            game = orbits.game[rows]
            columns = (budget[rows].astype(np.int32), logits)
            static = {"system": self.skeleton.system, "lines": lines, "lanes": lanes}
            ending, u, v = by_owner(
                stopping.ending_kernel, games, game, columns, (size // 4, _ROW), tolerance, **static
            )
            orbits.slot[rows] = self._slot_at[game, ending]
            orbits.logits[rows] = np.stack([u, v], axis=1)

    def _to_section(
        self, game: Integers, logits: Floats, sections: Section, tolerance: float, timed: bool
    ) -> Followed:
        """Follow each orbit until it crosses its section, or reaches a sink."""
        steps = min(self.precision.max_steps, 4000)
        jobs = jobs_from(
            self.skeleton,
            game,
            logits,
            1.0,
            self._boxes[game],
            min(tolerance, self.precision.tolerance),
            steps,
        )
        return follow(self.skeleton, game, with_sections(jobs, sections), timed)

    def _closed_turn(self, game: Integers, logits: Floats) -> Floats:
        """The means over the turn from each state, or NaN if that does not lead back to it."""
        rates = self.skeleton.local(game, expit(logits), expit(-logits)).rates
        direction = rates[:, ::-1] * [1, -1] / np.maximum(np.hypot(*rates.T), 1e-300)[:, None]
        sections = Section(logits, direction, *np.outer([-0.3, 0.3, 1], np.ones(len(game))))
        turn = self._to_section(game, logits, sections, 1e-10, timed=True)
        closed = (turn.ending == ON_SECTION) & (
            np.abs(distance_along(sections, turn.logits)) < _CLOSED * np.sqrt(np.abs(turn.area))
        )
        means = np.full((len(game), len(self.skeleton.games.strategies) - PAYOFF), np.nan)
        if closed.any():
            turns = taken((game, logits, turn.time, turn.means), closed)
            means[closed] = self.skeleton.means_over_turns(*turns)
        return means

    def _closed_means(self, ray: Integers, radius: Floats) -> Floats:
        """The means over closed orbits that cross these rays, interpolated along each ray."""
        key = ray + radius / (1 + radius)
        order = np.argsort(key)
        chosen = order[(ranks(ray[order]) % _AVERAGED == 0) | (np.diff(ray[order], append=-1) != 0)]
        section = taken(self.maps.section, ray[chosen])
        means = self._closed_turn(
            self.maps.game[ray[chosen]], logits_along(section, radius[chosen])
        )
        return np.stack([np.interp(key, key[chosen], column) for column in means.T], axis=1)

    def _read_return_maps(self, found: _Orbits) -> None:
        """Decide open orbits by where they cross the ray of a return map."""
        maps = self.maps
        game = found.game
        # Where orbits drift out beyond a map, only crossing its ray inside a cycle decides them.
        last_cycle = np.where(np.isfinite(maps.radius), maps.radius, 0).max(axis=1)
        reach = np.where(maps.outermost == ESCAPES, last_cycle, maps.section.high)
        for pairs in pairs_by_rank(game, maps.game):
            rows, ray = taken(pairs, found.slot[pairs[0]] == UNDECIDED)
            sections = taken(maps.section._replace(high=reach), ray)
            ends = self._to_section(game[rows], found.logits[rows], sections, 1e-7, timed=False)
            radius = distance_along(sections, ends.logits)
            sink = self._held[game[rows], ends.ending]
            slot = np.where(sink < 0, UNDECIDED, self.slot_of[sink])
            slot = np.where(
                ends.ending == ON_SECTION, np.maximum(maps.slot_at(ray, radius), UNDECIDED), slot
            )
            found.slot[rows] = slot
            if (closed := slot == CLOSED_ORBITS).any():
                found.means[rows[closed]] = self._closed_means(ray[closed], radius[closed])

    def _means_on_lines(self, orbits: _Orbits) -> Floats:
        """Where each orbit has stopped. One at an edge is put exactly on that edge."""
        place = expit(orbits.logits)
        complement = expit(-orbits.logits)
        rows = np.flatnonzero(orbits.slot >= FIRST_EDGE)
        edge = orbits.slot[rows] - FIRST_EDGE
        place[rows, 1 - ALONG[edge]] = FIXED_AT[edge]
        complement[rows, 1 - ALONG[edge]] = 1 - FIXED_AT[edge]
        exit_rate = self.skeleton.local(orbits.game, place, complement).rates[:, 1]
        return self.skeleton.means_at(orbits.game, place, complement, exit_rate)

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        """For starts off the edges."""
        game = np.repeat(games, len(starts))
        logits = np.tile(self.skeleton.layout.logits_of(starts), (len(games), 1))
        means = np.empty((len(game), self.attractors.means.shape[2]))
        orbits = _Orbits(game, logits, np.full(len(game), UNDECIDED), means)
        circling = self._circling[game]
        most = self.precision.max_steps
        budget = np.where(circling, min(_FIRST_STEPS, most), most)
        self._step(orbits, budget > 0, budget)
        if ((orbits.slot == UNDECIDED) & circling).any() and most > _FIRST_STEPS:
            self._read_return_maps(orbits)
            self._step(orbits, (orbits.slot == UNDECIDED) & circling, most - budget)
            # What is left may lie on closed orbits round several rest points, if one is a centre.
            has_centre = self.skeleton.has(self.skeleton.points.type == CENTRE)[game]
            rows = np.flatnonzero((orbits.slot == UNDECIDED) & has_centre)
            means[rows] = self._closed_turn(game[rows], logits[rows])
            orbits.slot[rows[~np.isnan(means[rows, 0])]] = CLOSED_ORBITS
        on_line = self.attractors.kind[game, orbits.slot] == Kind.LINE
        means[on_line] = self._means_on_lines(taken(orbits, on_line))
        own = np.flatnonzero(on_line | (orbits.slot == CLOSED_ORBITS))
        return Arrivals(orbits.slot, own, means[own])
