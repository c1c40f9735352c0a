"""Compiling in the background all that the sliders can come to need, so that a drag never waits.

It simply computes a few pages and throws them away. A kernel of the paper's form serves a whole
class of group sizes, so one size from each class is enough.
"""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from jaxpgg._errors import ComputationError, InputError
from jaxpgg._explorer.game_layers import game_layers
from jaxpgg._explorer.live import LiveSource
from jaxpgg._explorer.map_layers import map_layers
from jaxpgg._explorer.view import Source, View
from jaxpgg._model.game import Game, batch_of
from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.systems import size_class
from jaxpgg._model.user_rule import UserRule, is_summed

# (δ, σ) of a game with saddles and a boundary, and of games with a line of rest points: without and
# with a sink beside it, under fines and under rewards. Together they call every kernel.
_GAMES = ((0.55, 0.5), (1.1, 2.0), (0.75, 2.0), (0.5, 2.5))


def _pages(game: Game, n: int) -> Iterator[Callable[[], object]]:
    """The work of showing several games and maps, of this game's rule with groups of n."""
    scheme = str(game.scheme)
    live = LiveSource(
        {scheme: game.scheme} if isinstance(game.scheme, UserRule) else {},
        {name: (value, value + 1 + abs(value)) for name, value in game.set.items()},
    )
    values = {
        **{name: dial.start for name, dial in live.dials.items()},
        **{name: getattr(game, name) for name in live.choices},
        **game.set,
        "scheme": scheme,
        "n": n,
    }
    # A start on the edge z = 0 suits a game with or without opting out.
    view = View(values, "delta", "sigma", "regime", start=(0.5, 0.5, 0.0))
    for (delta, sigma), start in zip(_GAMES, itertools.cycle([view.start, (0.4, 0.3, 0.3)])):
        shown = replace(view, start=start).with_values({"delta": delta, "sigma": sigma})
        yield partial(game_layers, live, shown)
    for variable in live.variables[:2]:
        yield partial(next, map_layers(live, replace(view, variable=variable)))


class WarmUp:
    """Warms up each kind of game once, for all the pages of a server."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._pool = ThreadPoolExecutor(1, "jaxpgg-warming")
        self._jobs: dict[tuple[object, ...], Future[None]] = {}
        self._closed = threading.Event()

    def start(self, game: Game) -> None:
        kind = tuple(getattr(game, name) for name in CHOICES)
        # On the simplex each group size has kernels of its own, which are too many to prepare.
        if kind not in self._jobs and batch_of(game).notation.chart == "square":
            self._jobs[kind] = self._pool.submit(self._warm, game)

    def unfinished(self) -> list[Future[None]]:
        return [job for job in self._jobs.values() if not job.done()]

    def _warm(self, game: Game) -> None:
        sizes = self._source.group_sizes()
        classes = size_class(sizes, is_summed(str(game.scheme))).tolist()
        for n in dict(zip(classes, sizes.tolist(), strict=True)).values():
            # A rule's faults are reported when the user asks for a game that has them.
            with contextlib.suppress(InputError, ComputationError):
                for compute in _pages(game, n):
                    if self._closed.is_set():
                        return
                    compute()

    def close(self, wait: bool = False) -> None:
        self._closed.set()
        self._pool.shutdown(wait=wait, cancel_futures=True)
