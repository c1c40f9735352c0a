"""The table of attractors, which every solver fills in, and what is made from it.

Each game has a row of slots, and each slot is something that orbits might end in. Most slots of
a row stay empty, with a share of 0. The table has a fixed width so that many games can be handled
at once. Fates, long-run means, regimes and names are all read off it here.
"""

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Floats, Integers
from jaxpgg._model.attractor_codes import COUNTED, Kind, code_for, counts_of, set_of
from jaxpgg._model.notation import Described, Notation
from jaxpgg._model.strategies import Strategies
from jaxpgg._solvers.structure import Attractor, Equilibrium

# The last columns of the means. The ledger is NaN unless it was asked for.
PAYOFF, SPENDING, REVENUE = range(-3, 0)
# A few slow starts say nothing of a further attractor. More than this share do.
DOUBTFUL_SHARE = 0.1
# An attractor this near to a listed rest point is that point.
_SAME_POINT = 1e-6
# The public `Attractor` calls these kinds cycles too.
_LIKE_A_CYCLE = (Kind.LOOP, Kind.CLOSED_ORBITS)
# On these, neighbouring orbits neither part nor meet along the flow.
_REGULAR = (Kind.CYCLE, Kind.CLOSED_ORBITS, Kind.TORUS)


class Attractors(NamedTuple):
    """Each column is (game, slot). They are NumPy's arrays or, in a kernel, JAX's."""

    kind: AnyArray
    # A bit for each strategy that is present on the attractor.
    support: AnyArray
    # Whether it is known to attract, even if no start of the sample reached it. The rest points
    # show that of a sink, and of a line that attracts along some stretch.
    sink: AnyArray
    # The part of the starts that ends there.
    share: AnyArray
    # (game, slot, column): the long-run mean of each frequency, and then of the payoff, the
    # spending and the revenue. At a rest point that is its state. It is NaN where it is unknown.
    means: AnyArray
    # (game, slot, strategy): one state on a limit cycle, a torus or a chaotic attractor, from which
    # it can be followed. It is NaN elsewhere, and has no columns in a table that a kernel makes.
    state: AnyArray

    def without_means(self) -> "Attractors":
        return self._replace(means=self.means[..., :0], state=self.state[..., :0])

    @property
    def code(self) -> Integers:
        return code_for(self.kind, self.support)

    @property
    def frequencies(self) -> Floats:
        return self.means[..., :PAYOFF]

    @property
    def attracts(self) -> Flags:
        return (self.kind != Kind.UNDECIDED) & (self.sink | (self.share > 0))


def empty_attractors(
    games: int, slots: int, strategies: Strategies, with_means: bool = True
) -> Attractors:
    shape = games, slots
    columns = (len(strategies) - PAYOFF, len(strategies)) if with_means else (0, 0)
    return Attractors(
        kind=np.full(shape, Kind.UNDECIDED, np.int8),
        support=np.zeros(shape, np.int16),
        sink=np.zeros(shape, bool),
        share=np.zeros(shape),
        means=np.full((*shape, columns[0]), np.nan),
        state=np.full((*shape, columns[1]), np.nan),
    )


class Shares(NamedTuple):
    """For each game: the share of each fate, its error, and the long-run means over all starts."""

    share: Floats
    # The shares of the strategies' `others`, which divide the fate "other".
    others: Floats
    share_error: Floats
    sampled: Flags
    cooperative: Floats
    cooperation: Floats
    # The cooperation if a loop or a network counts as 0. There it comes back to 0 for ever longer.
    least_cooperation: Floats
    welfare: Floats
    frequencies: Floats
    spending: Floats
    revenue: Floats

    @property
    def net_welfare(self) -> Floats:
        """What the players earn, and the institution too."""
        return self.welfare + self.revenue - self.spending


def unknown_shares(strategies: Strategies) -> Shares:
    """Of one game whose shares were not computed."""
    table = empty_attractors(1, 1, strategies)
    found = shares_of(table, np.zeros(1), np.zeros(1, bool), strategies)
    return Shares._make(part if part.dtype == bool else np.nan * part for part in found)


def shares_of(
    table: Attractors, error: AnyArray, sampled: AnyArray, strategies: Strategies
) -> Shares:
    """On the host or in a kernel. A mean is NaN if it is so on an attractor that has a share."""
    library = table.share.__array_namespace__()
    games, slots = table.share.shape
    # The host can leave out the slots that have no share in any game, which is most of them.
    used = np.flatnonzero(table.share.any(axis=0)) if library is np else range(slots)

    def mean_of(values: AnyArray) -> Floats:
        """Over all the starts, from (game, slot). Slot by slot, empty ones change no digit."""
        pairs = ((table.share[:, slot], values[:, slot]) for slot in used)
        terms = (library.where(share > 0, share * value, 0) for share, value in pairs)
        return sum(terms, library.zeros(games))

    def means_of(columns: Iterable[AnyArray]) -> Floats:
        return library.reshape(library.asarray(list(map(mean_of, columns))), (-1, games)).T

    code = table.code
    fate = strategies.fate_of(code)
    outcome = strategies.outcome_of(code)
    fates = len(strategies.fates)
    by_fate = means_of(fate == place for place in range(fates))
    frequencies = [table.means[..., strategy] for strategy in range(len(strategies))]
    cooperators = sum(map(operator.mul, frequencies, strategies.cooperation_weights.tolist()))
    # Where no strategy is called cooperative, there is no cooperation to measure.
    defined = 1 if strategies.cooperative else np.nan
    has_no_mean = (table.kind == Kind.LOOP) | (table.kind == Kind.NETWORK)
    return Shares(
        share=by_fate,
        others=means_of(outcome == fates + place for place in range(len(strategies.others))),
        # An undecided start could belong to any fate.
        share_error=library.minimum(error + by_fate[:, -1], 1),
        sampled=sampled,
        cooperative=defined * mean_of(strategies.wins(code)),
        cooperation=defined * mean_of(cooperators),
        least_cooperation=defined * mean_of(library.where(has_no_mean, 0, cooperators)),
        frequencies=means_of(frequencies),
        welfare=mean_of(table.means[..., PAYOFF]),
        spending=mean_of(table.means[..., SPENDING]),
        revenue=mean_of(table.means[..., REVENUE]),
    )


def _in_the_regime(table: Attractors) -> Flags:
    return table.attracts | ((table.kind == Kind.UNDECIDED) & (table.share > DOUBTFUL_SHARE))


def sets_in(table: Attractors) -> Integers:
    """Each game's set of attractors, as the number of a regime."""
    return set_of(table.code, _in_the_regime(table))


def regimes_in(table: Attractors, keeps_faces: bool) -> Integers:
    """The set of attractors where strategies can die out, and otherwise their counts."""
    if keeps_faces:
        return sets_in(table)
    listed = _in_the_regime(table)
    counts = {kind: (listed & (table.kind == kind)).sum(axis=1) for kind in Kind}
    # One line, or one family of closed orbits, has a slot for each name that it goes by.
    counts[Kind.LINE] = counts[Kind.LINE].clip(max=1)
    counts[Kind.CYCLE] += counts[Kind.CLOSED_ORBITS].clip(max=1)
    return counts_of({kind: counts[kind] for kind in COUNTED})


def listed_slots(table: Attractors) -> list[int]:
    """The slots of the first game that hold an attractor, in the order of their codes."""
    slots = np.flatnonzero(table.attracts[0])
    return slots[np.argsort(table.code[0, slots], kind="stable")].tolist()


def described(table: Attractors, slots: Sequence[int]) -> list[Described]:
    return [(Kind(table.kind[0, slot]), int(table.support[0, slot])) for slot in slots]


def named(
    table: Attractors, slots: Sequence[int], notation: Notation, points: Sequence[Equilibrium]
) -> list[Attractor]:
    """These slots of the first game as users see them. A rest point keeps its listed name."""
    kinds = described(table, slots)
    states = np.array([point.frequencies for point in points])
    found = []
    for slot, name, (kind, _) in zip(slots, notation.attractor_names(kinds), kinds, strict=True):
        frequencies = table.frequencies[0, slot]
        if kind == Kind.POINT and points:
            apart = np.abs(states - frequencies).max(axis=1)
            # On the square, several rest points lie at N. The attractor is then N itself.
            if apart.min() < _SAME_POINT and np.count_nonzero(apart == apart.min()) == 1:
                name = points[apart.argmin()].name
        means = None if np.isnan(frequencies).any() else tuple((frequencies + 0.0).tolist())
        share = float(table.share[0, slot])
        word = "cycle" if kind in _LIKE_A_CYCLE else kind.name.lower()
        payoff = float(table.means[0, slot, PAYOFF]) + 0.0
        welfare = None if np.isnan(payoff) else payoff
        exponent = 0.0 if kind in _REGULAR else None
        found.append(Attractor(name, word, means, share, welfare, lyapunov_exponent=exponent))
    return found
