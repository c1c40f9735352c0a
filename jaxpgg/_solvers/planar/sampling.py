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
from jaxpgg._model.labels import NON_HYPERBOLIC, SINK
from jaxpgg._model.square import logits_of, square_starts
from jaxpgg._numerics.rows import ranks, taken
from jaxpgg._solvers.attractors import Attractors
from jaxpgg._solvers.outcomes import Precision
from jaxpgg._solvers.planar import endings
from jaxpgg._solvers.planar.following import ON_SECTION, Section
from jaxpgg._solvers.planar.nests import ESCAPES, Nests, nests_of
from jaxpgg._solvers.planar.orbits import (
    Followed,
    boxes_round,
    distance_along,
    follow,
    jobs_from,
    with_sections,
)
from jaxpgg._solvers.planar.perimeter import ALONG, EDGES, FIXED_AT
from jaxpgg._solvers.planar.skeleton import NEUTRAL_GAIN, Skeleton
from jaxpgg._solvers.planar.slots import (
    CLOSED_ORBITS,
    FIRST_EDGE,
    INNER_LINE,
    LOOP,
    UNDECIDED,
    slots_of,
)
from jaxpgg._solvers.planar.traps import traps_of
from jaxpgg._solvers.sampler import STARTS_AT_ONCE, Arrivals, reused
from jaxpgg._solvers.settings import Sampling

# The starts of one game that share a row of a kernel's batch.
_ROW = 64
# An orbit that may be circling gets this many steps, before the cycles are looked for.
_FIRST_STEPS = 80
# Of the starts on closed orbits, in order of their radius, one in so many gets a turn of its own.
_AVERAGED = 32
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
        self.goals = endings.Goals(
            traps,
            edges,
            corners=points.acts[corners] == NON_HYPERBOLIC,
            curve=skeleton.has_curve | skeleton.edges_at_rest.all(axis=1),
            loop=skeleton.loop_gain > NEUTRAL_GAIN,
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
        self._boxes, self._held = boxes_round(skeleton, points.acts == SINK)
        self._circling = skeleton.has(skeleton.may_circle)

    @lazy_property
    def nests(self) -> Nests:
        return nests_of(self.skeleton, self.games, self.attractors)

    def starts(self, sampling: Sampling) -> Iterable[Floats]:
        which = sampling.starts, sampling.seed, STARTS_AT_ONCE, self.skeleton.density
        return map(self.skeleton.layout.from_square, reused(sampling.starts, square_starts, *which))

    def _step(self, orbits: _Orbits, wanted: Flags, budget: Integers) -> None:
        """Take up to `budget` steps along each orbit that is wanted."""
        size, lanes = batch_and_lanes(self.skeleton.params, 1024, 128)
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
            game, columns = orbits.game[rows], (budget[rows].astype(np.int32), logits)
            static = {"system": self.skeleton.system, "lines": lines, "lanes": lanes}
            ending, u, v = by_owner(
                endings.ending_kernel, games, game, columns, (size // 4, _ROW), tolerance, **static
            )
            orbits.slot[rows] = self._slot_at[game, ending]
            orbits.logits[rows] = np.stack([u, v], axis=1)

    def _to_section(
        self, game: Integers, logits: Floats, sections: Section, tolerance: float, timed: bool
    ) -> Followed:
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
        rates = self.skeleton.polynomials.at(game, expit(logits), expit(-logits)).rates
        way = rates[:, ::-1] * [1, -1] / np.maximum(np.hypot(*rates.T), 1e-300)[:, None]
        sections = Section(logits, way, *np.outer([-0.3, 0.3, 1], np.ones(len(game))))
        turn = self._to_section(game, logits, sections, 1e-10, timed=True)
        closed = (turn.ending == ON_SECTION) & (
            np.abs(distance_along(sections, turn.logits)) < 1e-4 * np.sqrt(np.abs(turn.area))
        )
        return np.where(closed[:, None], self.skeleton.means_over_turns(turn.means), np.nan)

    def _closed_means(self, nest: Integers, radius: Floats) -> Floats:
        key = nest + radius / (1 + radius)
        order = np.argsort(key)
        chosen = order[
            (ranks(nest[order]) % _AVERAGED == 0) | (np.diff(nest[order], append=-1) != 0)
        ]
        section = taken(self.nests.section, nest[chosen])
        means = self._closed_turn(
            self.nests.game[nest[chosen]], section.origin + radius[chosen, None] * section.way
        )
        return np.stack([np.interp(key, key[chosen], column) for column in means.T], axis=1)

    def _enter_nests(self, found: _Orbits) -> None:
        nests, game, logits = self.nests, found.game, found.logits
        first, last = (np.searchsorted(nests.game, game, side) for side in ("left", "right"))
        for rank in range((last - first).max()):
            rows = np.flatnonzero((found.slot == UNDECIDED) & (first + rank < last))
            nest = first[rows] + rank
            sections = taken(nests.section, nest)
            # Where orbits move out of the nest, crossing its ray decides nothing.
            inner = np.where(np.isfinite(nests.radius), nests.radius, 0).max(axis=1)[nest]
            sections = sections._replace(
                high=np.where(nests.slot[nest, nests.cycles[nest]] == ESCAPES, inner, sections.high)
            )
            ends = self._to_section(game[rows], logits[rows], sections, 1e-7, timed=False)
            radius, sink = (
                distance_along(sections, ends.logits),
                self._held[game[rows], ends.ending],
            )
            slot = np.where(sink < 0, UNDECIDED, self.slot_of[sink])
            slot = np.where(
                ends.ending == ON_SECTION, np.maximum(nests.slot_at(nest, radius), UNDECIDED), slot
            )
            found.slot[rows] = slot
            if (closed := slot == CLOSED_ORBITS).any():
                found.means[rows[closed]] = self._closed_means(nest[closed], radius[closed])

    def _means_on_lines(self, orbits: _Orbits) -> Floats:
        """Where each orbit has stopped. One at an edge is put exactly on that edge."""
        place, rest = expit(orbits.logits), expit(-orbits.logits)
        rows = np.flatnonzero(orbits.slot >= FIRST_EDGE)
        edge = orbits.slot[rows] - FIRST_EDGE
        place[rows, 1 - ALONG[edge]] = FIXED_AT[edge]
        rest[rows, 1 - ALONG[edge]] = 1 - FIXED_AT[edge]
        exit_rate = self.skeleton.polynomials.at(orbits.game, place, rest).rates[:, 1]
        return self.skeleton.means_at(orbits.game, place, rest, exit_rate)

    def arrivals(self, games: Integers, starts: Floats) -> Arrivals:
        """For starts off the edges."""
        game = np.repeat(games, len(starts))
        logits = np.tile(logits_of(self.skeleton.layout.to_square(starts)), (len(games), 1))
        means = np.empty((len(game), self.attractors.means.shape[2]))
        orbits = _Orbits(game, logits, np.full(len(game), UNDECIDED), means)
        circling, most = self._circling[game], self.precision.max_steps
        budget = np.where(circling, min(_FIRST_STEPS, most), most)
        self._step(orbits, budget > 0, budget)
        if ((orbits.slot == UNDECIDED) & circling).any() and most > _FIRST_STEPS:
            self._enter_nests(orbits)
            self._step(orbits, (orbits.slot == UNDECIDED) & circling, most - budget)
            # What is left may lie on closed orbits round several rest points.
            rows = np.flatnonzero((orbits.slot == UNDECIDED) & circling)
            means[rows] = self._closed_turn(game[rows], logits[rows])
            orbits.slot[rows[~np.isnan(means[rows, 0])]] = CLOSED_ORBITS
        on_line = self.attractors.kind[game, orbits.slot] == Kind.LINE
        means[on_line] = self._means_on_lines(taken(orbits, on_line))
        own = np.flatnonzero(on_line | (orbits.slot == CLOSED_ORBITS))
        return Arrivals(orbits.slot, own, means[own])
