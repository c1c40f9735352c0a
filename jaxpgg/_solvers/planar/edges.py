"""Fates on an edge, where an orbit simply runs to the next rest point."""

import numpy as np

from jaxpgg._arrays import Column, Floats
from jaxpgg._model.labels import SLOT_PLACES, Fate
from jaxpgg._solvers.outcomes import Shares, fate_at, gather
from jaxpgg._solvers.planar.equilibria import EDGE_PLACES, Equilibria

_ENDS = (("D", "C"), ("N0", "N1"), ("D", "N0"), ("C", "N1"))
_AT_REST = 1e-12


def _stretches(found: Equilibria, edge: int) -> tuple[Column, Column]:
    """For each game, the borders of the edge's stretches, and the slot that each one runs to."""
    first, last = (SLOT_PLACES.index(name) for name in _ENDS[edge])
    inner = np.flatnonzero(np.array(SLOT_PLACES) == EDGE_PLACES[edge])
    slots = np.where(found.points.exists[:, inner], inner, last)
    slots = np.pad(slots, [(0, 0), (1, 1)], constant_values=(first, last))
    slots[:, 0], slots[:, -1] = first, last
    places = np.asarray(found.points.f if edge < 2 else found.points.z)
    borders = np.take_along_axis(places, slots, axis=1)
    forwards = found.heading[:, edge, None] * (-1) ** np.arange(len(inner) + 1) > 0
    return borders, np.where(forwards, slots[:, 1:], slots[:, :-1])


def edge_fates(found: Equilibria, states: Floats) -> Column:
    """(game, start), for states with x, y or z equal to 0."""
    x, y, z = states.T
    f = x / np.where(x + y > 0, x + y, 1)
    at_slot = fate_at(np.asarray(found.points.f), np.asarray(found.points.z))
    fates = np.empty((len(at_slot), len(states)), np.int8)
    for edge, here, place in ((2, x == 0, z), (3, y == 0, z), (0, z == 0, f)):
        borders, targets = _stretches(found, edge)
        gaps = place[here, None] - borders[:, None]
        stretch = (gaps[..., 1:-1] > 0).sum(axis=-1)
        moved = np.take_along_axis(at_slot, np.take_along_axis(targets, stretch, axis=1), axis=1)
        inner = (borders[:, None] > 0) & (borders[:, None] < 1)
        stays = np.where(inner, np.abs(gaps) <= _AT_REST, False).any(axis=-1)
        moved = np.where(stays, Fate.R if edge == 0 else Fate.other, moved)
        fates[:, here] = np.where(found.heading[:, edge, None] == 0, Fate.other, moved)
    vertex = (states > 0).sum(axis=1) == 1
    fates[:, vertex] = np.array([Fate.C, Fate.D, Fate.N])[states[vertex].argmax(axis=1)]
    return fates


def compulsory_shares(found: Equilibria) -> Shares:
    """Exact: the lengths of the stretches of the edge z = 0."""
    borders, targets = _stretches(found, 0)
    f, welfare = (
        np.take_along_axis(np.asarray(values), targets, axis=1)
        for values in (found.points.f, found.welfare)
    )
    frozen = found.heading[:, :1] == 0
    return gather(
        np.diff(borders, axis=1),
        np.where(frozen, Fate.other, fate_at(f, np.zeros_like(f))),
        np.where(frozen, 0.5, f),
        np.where(frozen, np.nan, welfare),
        np.where(found.complete, 1e-12, 1),
    )
