"""The kinds of attractor, and the integers that stand for an attractor or for a regime.

An attractor is told by its kind and by its support, the strategies that are present on it. Its
*code* has the support in its ten lowest bits, and the kind above them.

A game's regime is one number, from FIRST_SET on. It has one of three layouts.

- A *short set* has up to six attractors, in one byte each: six bits of support and two of kind.
- A *long set* is for attractors that do not all fit a byte. It has a bit for each vertex that
  attracts, and the codes of up to three other attractors.
- *Counts* have one byte for each kind, which says how many attractors are of that kind.

Saved results hold these numbers, so their meaning never changes. They all lie below 2^53, because
an array with missing values holds them as floats.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from jaxpgg._arrays import AnyArray, Flags, Integers

MOST_STRATEGIES = 10
# The bits of a code that hold its support.
SUPPORT = (1 << MOST_STRATEGIES) - 1
CODE_BITS = MOST_STRATEGIES + 3


class Kind(IntEnum):
    """What orbits can end in."""

    POINT = 0
    # A line or a surface of rest points.
    LINE = 1
    # A limit cycle.
    CYCLE = 2
    # A heteroclinic cycle, which orbits go round ever more slowly. The manual calls it a loop.
    LOOP = 3
    # A heteroclinic network: like a loop, but some of its saddles have several ways out.
    NETWORK = 4
    # A quasi-periodic orbit, or a region that is filled with them.
    TORUS = 5
    CHAOS = 6
    # A region that is filled with closed orbits, as round a centre. Its code is that of a cycle.
    CLOSED_ORBITS = 7
    UNDECIDED = 8


# What is undecided has the code of a line with no strategies on it.
UNDECIDED = Kind.LINE << MOST_STRATEGIES
_KIND_BITS = np.array([*range(Kind.CLOSED_ORBITS), Kind.CYCLE, Kind.LINE]) << MOST_STRATEGIES

# It lies above the number of every other regime.
FIRST_SET = 1 << 52
# These bits mark the layouts other than the short set.
_LONG = 1 << 51
_COUNTS = 1 << 50

_IN_A_SHORT_SET = 6
_SHORT_SUPPORT_BITS = 6
_SHORT_SUPPORT = (1 << _SHORT_SUPPORT_BITS) - 1
# In a long set, the bits of the vertices come first, and then this many codes.
_IN_A_LONG_SET = 3
# The bit above the codes says that the game has more attractors than its set can hold.
_SHORT_HAS_MORE = 1 << 8 * _IN_A_SHORT_SET
_LONG_HAS_MORE = 1 << MOST_STRATEGIES + CODE_BITS * _IN_A_LONG_SET
# Loops and networks need invariant faces, and so are never counted.
COUNTED = (Kind.POINT, Kind.LINE, Kind.CYCLE, Kind.TORUS, Kind.CHAOS, Kind.UNDECIDED)


def code_for(kind: AnyArray | int, support: AnyArray | int) -> AnyArray:
    """NumPy's or JAX's. What is undecided must have an empty support."""
    library = np if isinstance(kind, int) else kind.__array_namespace__()
    return library.asarray(_KIND_BITS)[kind] | support


def kind_in(code: int) -> Kind:
    return Kind.UNDECIDED if code == UNDECIDED else Kind(code >> MOST_STRATEGIES)


def _as_byte(code: AnyArray) -> AnyArray:
    return code >> MOST_STRATEGIES << _SHORT_SUPPORT_BITS | code & _SHORT_SUPPORT


def _from_byte(byte: AnyArray) -> AnyArray:
    return byte >> _SHORT_SUPPORT_BITS << MOST_STRATEGIES | byte & _SHORT_SUPPORT


def _fits_a_byte(code: AnyArray) -> AnyArray:
    return _from_byte(_as_byte(code) & 255) == code


def _short_sets(codes: Integers, present: Flags, more: bool) -> Integers:
    """The bytes are sorted, with what is undecided last. An empty set holds UNDECIDED alone."""
    undecided, absent = 256, 257  # These sort after every byte.
    xp: Any = codes.__array_namespace__()
    order = xp.where(present, xp.where(codes == UNDECIDED, undecided, _as_byte(codes)), absent)
    order = xp.pad(xp.sort(order), [(0, 0), (0, _IN_A_SHORT_SET + 1)], constant_values=absent)
    listed = xp.where(order == undecided, _as_byte(UNDECIDED), order * (order != absent))
    packed = listed[:, :_IN_A_SHORT_SET] @ (1 << 8 * np.arange(_IN_A_SHORT_SET))
    packed = xp.where(packed == 0, _as_byte(UNDECIDED), packed)
    return FIRST_SET + packed + _SHORT_HAS_MORE * ((listed[:, _IN_A_SHORT_SET] > 0) | more)


def _long_set(codes: list[int], more: bool) -> int:
    vertices = {code for code in codes if code <= SUPPORT and code.bit_count() == 1}
    others = [code for code in codes if code not in vertices]
    # Codes that fit no byte are kept first, so that what is listed makes a long set again.
    others.sort(key=lambda code: (_fits_a_byte(code), code == UNDECIDED, code))
    packed = sum(code << CODE_BITS * place for place, code in enumerate(others[:_IN_A_LONG_SET]))
    overflow = _LONG_HAS_MORE if more or len(others) > _IN_A_LONG_SET else 0
    return FIRST_SET + _LONG + overflow + (packed << MOST_STRATEGIES) + sum(vertices)


def set_of(codes: Integers, present: Flags, more: bool = False) -> Integers:
    """The number of each game's set, from (game, any): the codes that are `present`.

    With `more`, it says that the games have further attractors.
    """
    codes = codes.astype(int)
    numbers = _short_sets(codes, present, more)
    # Kernels make the sets of planar games only, which are all short.
    if isinstance(codes, np.ndarray):
        for game in np.flatnonzero((present & ~_fits_a_byte(codes)).any(axis=1)):
            numbers[game] = _long_set(codes[game, present[game]].tolist(), more)
    return numbers


def codes_in(number: int) -> list[int]:
    """The codes in the number of a set, with what is undecided last."""
    number = int(number)
    if not number & _LONG:
        return [_from_byte(byte) for byte in number.to_bytes(8, "little")[:_IN_A_SHORT_SET] if byte]
    vertices = [number & 1 << place for place in range(MOST_STRATEGIES)]
    places = (MOST_STRATEGIES + CODE_BITS * place for place in range(_IN_A_LONG_SET))
    others = [(number >> place) % (1 << CODE_BITS) for place in places]
    return sorted(filter(None, vertices + others), key=lambda code: (code == UNDECIDED, code))


def has_more(number: int) -> bool:
    """Whether the game has more attractors than the number of its set lists."""
    return bool(number & (_LONG_HAS_MORE if number & _LONG else _SHORT_HAS_MORE))


def counts_of(counts: Mapping[Kind, AnyArray]) -> Integers:
    """The number of each game's counts, from how many attractors it has of some kinds."""
    packed = sum(np.minimum(count, 255) << 8 * COUNTED.index(k) for k, count in counts.items())
    # A game of which nothing is known has the same number as under any other dynamics.
    is_unknown = packed % (1 << 8 * COUNTED.index(Kind.UNDECIDED)) == 0
    return FIRST_SET + np.where(is_unknown, _as_byte(UNDECIDED), _COUNTS + packed)


def is_counted(number: int) -> bool:
    return number >= FIRST_SET and bool(number & _COUNTS)


def counts_in(number: int) -> dict[Kind, int]:
    """The inverse of `counts_of`, without the kinds that the game lacks."""
    pairs = zip(COUNTED, int(number).to_bytes(8, "little"), strict=False)
    return {kind: count for kind, count in pairs if count}


def is_in_doubt(number: int) -> bool:
    """Whether a regime says that many starts are undecided."""
    if is_counted(number):
        return Kind.UNDECIDED in counts_in(number)
    return UNDECIDED in codes_in(number)
