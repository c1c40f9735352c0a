"""Sums of a user's payoffs, which tell whether the rule has changed under a store.

A hash of the rule's source is not enough, since the rule may read a global or a data file. A hash
of its payoffs would be too much, since another machine changes their last digits. So each block
keeps a few sums of all its payoffs with random weights, which are compared within a tolerance.
"""

from collections.abc import Iterator

import numpy as np

from jaxpgg._arrays import Floats, Integers
from jaxpgg._model.game import Games
from jaxpgg._model.payoff_table import sampled_tables
from jaxpgg._model.state_space import compositions_of
from jaxpgg._model.user_rule import UserRule
from jaxpgg._quantities.declaration import Values
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.spec.space import Space

SUMS = 4
# Far above what the last digits of another machine add up to.
_TOLERANCE = 1e-8
_PAYOFFS_AT_ONCE = 2**18
# A search tries many values besides its answer. These stand for them, in units of c for delta,
# and in units of the answer for any other number.
_SEARCHED = (0, 0.13, 0.29, 0.47, 0.71, 1.03, 1.43, 2)


def _payoffs(games: Games, checked: bool) -> Iterator[Floats]:
    """Every payoff in every group of these games, a flat array at a time."""
    sizes = games.numbers["n"]
    for n in np.unique(sizes).tolist():
        co_players = compositions_of(n - 1, games.space.size)
        rows = np.flatnonzero(sizes == n)
        at_once = max(1, _PAYOFFS_AT_ONCE // co_players.size)
        for first in range(0, len(rows), at_once):
            some = games.take(rows[first : first + at_once])
            yield sampled_tables(some, co_players, checked).ravel()


def check_rules(space: Space) -> None:
    """Call the user's rules at the corners of the grid, so that a fault leaves no store behind."""
    for games in space.corners():
        if isinstance(games.scheme, UserRule):
            list(_payoffs(games.varied(**space.examples), checked=True))


def _sums(payoffs: Floats, random: np.random.PCG64) -> Floats:
    """Each payoff counts by its logarithm, so that a small one is not lost beside a large one."""
    payoffs = np.nan_to_num(payoffs, nan=np.pi, posinf=1e99, neginf=-1e99)
    scale = 1e-3 * np.median(np.abs(payoffs[payoffs != 0])) if payoffs.any() else 1
    terms = np.append(np.arcsinh(payoffs / scale), np.log(scale))
    # NumPy promises to keep the stream of raw bits. Each weight is 1 to 2, of either sign.
    draws = random.random_raw(len(terms)).astype("<u8").view("<i2").reshape(-1, SUMS) / 2**15
    return terms @ (draws + np.copysign(1, draws))


def _tried(games: Games, space: Space, values: Values, rows: Integers) -> Iterator[Games]:
    """The games of a scan, or those of a search at its answers and along the varied number."""
    chosen = {
        name: np.nan_to_num(np.ravel(values[key])[rows], nan=example).astype(type(example))
        for name, example in space.examples.items()
        for key in (name, f"worst_{name}")
        if key in values
    }
    games = games.varied(**chosen)
    yield games
    varied = next(iter(chosen), None)
    if varied is not None and varied != "n":
        unit = games.numbers["c" if varied == "delta" else varied]
        yield from (games.varied(**{varied: part * unit}) for part in _SEARCHED)


def block_fingerprint(plan: Plan, block: int, values: Values) -> Floats:
    """The sums of a block, whose `values` say which games a search ended at."""
    random = np.random.PCG64(0)
    sums = (
        _sums(payoffs, random)
        for rows, games in plan.space.groups(plan.places(block))
        if isinstance(games.scheme, UserRule)
        for some in _tried(games, plan.space, values, rows)
        for payoffs in _payoffs(some, checked=False)
    )
    return sum(sums, np.zeros(SUMS))


def same_fingerprint(one: Floats, other: Floats) -> bool:
    return bool(np.abs(one - other).max() <= _TOLERANCE)
