"""The exact shares of a batch of games, inside a kernel.

The method is the first attempt of `basins.py`. The host follows only the branches that it turns
out to need, and one tolerance after another. A kernel follows all of them in one loop. Each round
takes a fixed number of the branches that are not yet settled, each at its own tolerance.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxpgg._arrays import AnyArray
from jaxpgg._engine.lanes import queue_of
from jaxpgg._model.strategies import OPTIONAL
from jaxpgg._numerics.rows import changed, taken
from jaxpgg._solvers.attractors import empty_attractors
from jaxpgg._solvers.planar.bare_skeleton import BareSkeleton
from jaxpgg._solvers.planar.basins import Basins, first_attempt, on_one_edge
from jaxpgg._solvers.planar.branches import (
    LADDER,
    BranchEnds,
    Branches,
    Tracer,
    is_unsettled,
    no_ends,
)
from jaxpgg._solvers.planar.orbit_steps import Job
from jaxpgg._solvers.planar.orbits import Followed, explicit_then_stiff, run_within
from jaxpgg._solvers.planar.slots import FIRST_POINT, slots_of

# A round takes this many branches for each game of the batch.
_BRANCHES_IN_A_ROUND = 2


class KernelTracer(Tracer):
    """It exists only while a kernel is traced."""

    def __init__(self, skeleton: BareSkeleton, max_steps: int, wide: bool) -> None:
        super().__init__(skeleton)
        self._max_steps = max_steps
        self._wide = wide
        self._ends: BranchEnds | None = None

    def _follow(self, game: AnyArray, jobs: Job) -> Followed:
        return explicit_then_stiff(partial(run_within, self.skeleton, wide=self._wide), game, jobs)

    def _all_ends(self, branches: Branches) -> BranchEnds:
        """Where every branch ends, with the area of each stable one."""
        measured = branches.time < 0
        tolerances, growths = jnp.asarray(np.transpose(LADDER))
        settled = len(LADDER)
        at_once = _BRANCHES_IN_A_ROUND * len(self.skeleton)

        def one_round(carry: tuple[AnyArray, BranchEnds]) -> tuple[AnyArray, BranchEnds]:
            rung, ends = carry
            queue, queued = queue_of(rung < settled)
            rows = queue[:at_once]
            real = jnp.arange(len(rows)) < queued
            some = taken(branches, rows)
            found, ended = self.enclosed(
                self._follow,
                some._replace(time=some.time * real),
                tolerances[rung[rows]],
                growths[rung[rows]] * self._max_steps,
            )
            ends = changed(ends, rows, found, real & (found.point >= 0))
            again = ended & is_unsettled(taken(ends, rows), measured[rows])
            return changed(rung, rows, jnp.where(again, rung[rows] + 1, settled), real), ends

        # The lowest rung is too rough for an area.
        first = jnp.where(branches.time == 0, settled, measured.astype(int))
        start = first, no_ends(len(first))
        return lax.while_loop(lambda carry: (carry[0] < settled).any(), one_round, start)[1]

    def follower(self, branches: Branches, *_: AnyArray) -> BranchEnds:
        """A `Follower`, which answers for every branch at its first call."""
        if self._ends is None:
            self._ends = self._all_ends(branches)
        return self._ends


def basins_in_kernel(skeleton: BareSkeleton, max_steps: int, wide: bool) -> Basins:
    """Of the table of attractors, only the shares are filled in."""
    slots = FIRST_POINT + len(skeleton.points.game) // len(skeleton)
    table = empty_attractors(len(skeleton), slots, OPTIONAL, with_means=False)
    if skeleton.two_strategies:
        return on_one_edge(skeleton, table, slots_of(skeleton))
    tracer = KernelTracer(skeleton, max_steps, wide)
    return first_attempt(tracer, tracer.follower, table, slots_of(skeleton))
