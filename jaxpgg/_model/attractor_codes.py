"""The kinds of attractor, and the integers that stand for an attractor or for a set of them.

An attractor is told by its kind and by its support, the strategies that are present on it. Its
*code* packs both into one byte, with the kind in the two highest bits. A set of attractors packs
up to six codes into one number, which is then a game's regime. Saved results hold these numbers,
so their meaning never changes.
"""

from enum import IntEnum

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Integers
from jaxpgg._numerics.rows import first_of, library_of

MOST_STRATEGIES = 6
# The bits of a code that hold its support.
SUPPORT = (1 << MOST_STRATEGIES) - 1


class Kind(IntEnum):
    """What orbits can end in."""

    POINT = 0
    # A line or a surface of rest points.
    LINE = 1
    # A limit cycle.
    CYCLE = 2
    # A heteroclinic cycle, which orbits go round ever more slowly. The manual calls it a loop.
    LOOP = 3
    # A region that is filled with closed orbits, as round a centre. Its code is that of a cycle.
    CLOSED_ORBITS = 4
    UNDECIDED = 5


# What is undecided has the code of a line with no strategies on it.
UNDECIDED = Kind.LINE << MOST_STRATEGIES
_KIND_BITS = np.array([0, 1, 2, 3, Kind.CYCLE, Kind.LINE]) << MOST_STRATEGIES

# From here on, a regime's number is a set of attractors. It lies above every other regime's number.
FIRST_SET = 1 << 52
_MOST_IN_A_SET = 6
# Above the codes, this says that the game has more attractors than a set can hold.
HAS_MORE = 1 << 8 * _MOST_IN_A_SET


def code_for(kind: AnyArray | int, support: AnyArray | int) -> AnyArray:
    """NumPy's or JAX's. What is undecided must have an empty support."""
    library = np if isinstance(kind, int) else kind.__array_namespace__()
    return library.asarray(_KIND_BITS)[kind] | support


def kind_in(code: int) -> Kind:
    return Kind.UNDECIDED if code == UNDECIDED else Kind(code >> MOST_STRATEGIES)


def set_of(codes: Integers, present: Flags) -> Integers:
    """The number of each game's set, from (game, any): the codes that are `present`.

    The codes are sorted, with what is undecided last, and take one byte each. An empty set holds
    UNDECIDED alone.
    """
    undecided, absent = 256, 257  # These sort after every code.
    xp = library_of(codes)
    order = xp.where(present, xp.where(codes == UNDECIDED, undecided, codes.astype(int)), absent)
    order = xp.pad(xp.sort(order), [(0, 0), (0, _MOST_IN_A_SET + 1)], constant_values=absent)
    listed = first_of([order == absent, order == undecided], [0, UNDECIDED], order)
    packed = listed[:, :_MOST_IN_A_SET] @ (1 << 8 * np.arange(_MOST_IN_A_SET))
    packed = xp.where(packed == 0, UNDECIDED, packed)
    return FIRST_SET + packed + HAS_MORE * (listed[:, _MOST_IN_A_SET] > 0)


def codes_in(number: int) -> list[int]:
    """The codes in the number of a set."""
    return [code for code in int(number).to_bytes(8, "little")[:_MOST_IN_A_SET] if code]
