"""The attractors of one game of the paper's schemes."""

from dataclasses import replace

from jaxpgg._arrays import Floats
from jaxpgg._model.game import Games
from jaxpgg._model.labels import FATES, Fate
from jaxpgg._solvers.ordered.structure import ordered_structure
from jaxpgg._solvers.planar.solver import PlanarSolver
from jaxpgg._solvers.settings import Sampling
from jaxpgg._solvers.structure import Attractor


def attractors_of(games: Games, share: Floats) -> tuple[Attractor, ...]:
    """From the share of each fate. Where on a line the orbits stop has no closed form."""
    structure, found = ordered_structure(games), []
    places = {point.name: (point.x, point.y, point.z) for point in structure.equilibria} | {
        "N": (0.0, 0.0, 1.0)
    }
    for fate in (Fate.C, Fate.R, Fate.D, Fate.N):
        if share[fate] > 0:
            found.append(Attractor(FATES[fate], "point", places[FATES[fate]], float(share[fate])))
    if share[Fate.other] > 0:
        sampled = PlanarSolver().findings(games, Sampling("orbits")).attractors
        lines = [one for one in sampled if one.kind == "line" and one.share]
        total = sum(one.share or 0 for one in lines)
        found += [
            replace(one, share=float(share[Fate.other] * (one.share or 0) / total)) for one in lines
        ]
        if not lines:
            found.append(Attractor(structure.lines[0].name, "line", None, float(share[Fate.other])))
    return tuple(found)
