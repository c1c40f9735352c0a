"""The strategies of several populations, or of one with an environment.

All the strategies stand in one flat list. An environment adds two entries to it, which stand for
the level e and for 1 - e. An attractor is named after what is present in each population, as in
C+D/honest, and then after the level, as in C/e=1.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from jaxpgg._arrays import Flags
from jaxpgg._model.attractor_codes import SUPPORT, UNDECIDED, Kind, code_for, kind_in
from jaxpgg._model.counts import UNKNOWN
from jaxpgg._model.product_space import ProductSpace
from jaxpgg._model.state_space import present_in
from jaxpgg._model.strategies import Strategies

LEVELS = ("e=1", "e=0")
_BETWEEN = "0<e<1"


@dataclass(frozen=True)
class Populations(Strategies):
    """For each of the `populations`: its number of strategies, its seats in a group and its speed.

    A speed is a number, or the name of one of the game's numbers.
    """

    populations: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()
    seats: tuple[int | str, ...] = ()
    speeds: tuple[float | str, ...] = ()

    @property
    def space(self) -> ProductSpace:
        has_environment = len(self) > sum(self.sizes)
        return ProductSpace((*self.sizes, *[2] * has_environment), self.seats)

    @property
    def named_speeds(self) -> tuple[str, ...]:
        return tuple(speed for speed in self.speeds if isinstance(speed, str))

    def codes(self) -> list[int]:
        supports = np.array(self.space.faces())
        return [UNDECIDED, *code_for(np.array(self.kinds)[:, None], supports).ravel().tolist()]

    def _part_name(self, rows: slice, present: Flags) -> str:
        names = tuple(compress(self.names[rows], present[rows]))
        return _BETWEEN if names == LEVELS else "+".join(names)

    def label(self, code: int) -> str:
        """Such as C/honest, C+D/corrupt or cycle(C+D/0<e<1)."""
        kind = kind_in(code)
        if kind == Kind.UNDECIDED:
            return UNKNOWN
        present = present_in(code & SUPPORT, len(self))
        parts = "/".join(filter(None, (self._part_name(r, present) for r in self.space.simplices)))
        return parts if kind == Kind.POINT else f"{kind.name.lower()}({parts})"

    def _present_in(self, code: int) -> list[str]:
        """In a sentence, all the parts of a name stand together."""
        return [self.label(code & SUPPORT)] if code & SUPPORT else []

    def in_words(self, code: int) -> str:
        return super().in_words(code).replace(" near ", " of ", 1)
