"""The regions of a regime diagram: which games belong to each, and its name, colour and legend.

A region's key is an integer. For the paper's regimes, and for a game's own strategies or dynamics,
it is the regime's number. Any other rule's regime lists every rest point, which is finer than a
map should be. Its key is FIRST_SPELLED plus one bit for each of OUTCOMES that attracts. Atlases
are saved under these keys.
"""

import string
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import is_color_like, to_hex
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model import labels
from jaxpgg._model.attractor_codes import FIRST_SET, is_in_doubt
from jaxpgg._model.counts import counts_named
from jaxpgg._model.form import form_of
from jaxpgg._model.labels import FIRST_SPELLED, NOT_COMPUTED, OUTCOMES, REGIME_CODES
from jaxpgg._model.strategies import OPTIONAL
from jaxpgg._results.variables import columns_of
from jaxpgg.plot._axes import indexed_colours
from jaxpgg.plot._canvas import LegendEntry
from jaxpgg.plot._palette import FAMILIES, INK, region_colour
from jaxpgg.plot._words import plain, typeset

# In the order in which a label lists them.
MEANINGS = {
    "C": "all cooperate",
    "R": "a mix plays",
    "V": "cooperators and non-participants coexist",
    "Q": "all three kinds coexist",
    "cycle": "orbits cycle",
    "line": "orbits stop on a line of rest points",
    "U": "defectors and non-participants coexist",
    "D": "all defect",
    "N": "all opt out",
    "loop": "orbits loop round the edges",
    "?": "cycles are not ruled out",
}
_BITS = {name: 1 << OUTCOMES.index("undecided" if name == "?" else name) for name in MEANINGS}
# A longer name of a set of attractors stands in the legend, and a number in its region.
_LONGEST_LABEL = 16
# The colours of an entry's swatches, and its words.
Entry = tuple[list[str], str]


def attractors_of(key: int) -> list[str]:
    """The names in a key that is made of bits."""
    return [name for name, bit in _BITS.items() if (key - FIRST_SPELLED) & bit] or ["?"]


def _bits_of_sinks(regime: int, has_shares: bool) -> int:
    """The bits of a regime's sinks.

    Without shares, an inner source or centre may have a cycle round it, and so adds the bit of "?".
    """
    names = set(map(OPTIONAL.label, labels.sinks_of(regime)))
    points = labels.spelled_points(regime)
    if not has_shares and any(at == "Q" and kind in ("source", "centre") for at, kind in points):
        names.add("?")
    return sum(_BITS[name] for name in names)


def region_keys(part: xr.Dataset) -> xr.DataArray:
    """The key of each game: its sinks, and whatever else its shares show to attract."""
    regimes = part.regime.fillna(labels.NOT_COMPUTED).astype(np.int64)
    columns = columns_of(part)
    has_shares = "share_Q" in part and all(f"share_{name}" in columns for name in labels.OTHERS)
    is_spelled = (regimes >= FIRST_SPELLED) & (regimes < FIRST_SET)
    distinct, indices = np.unique(regimes.where(is_spelled, FIRST_SPELLED), return_inverse=True)
    sinks = np.array([_bits_of_sinks(regime, has_shares) for regime in distinct.tolist()])
    bits = regimes.copy(data=sinks[indices].reshape(regimes.shape))
    for name, bit in _BITS.items():
        if has_shares and f"share_{name}" in columns:
            bits = bits | (columns[f"share_{name}"] > 0) * bit
    return xr.where(is_spelled, FIRST_SPELLED + bits, regimes)


def _abridged(codes: list[str]) -> str:
    """A family's codes, as "P2+ to P6+" where they run on."""
    if len(codes) > 4 and codes[0].endswith("-"):
        return "codes with -"
    one_scheme = len({code[0] for code in codes}) == 1
    consecutive = "".join(code[1] for code in codes) in string.digits
    if len(codes) > 2 and one_scheme and consecutive:
        return f"{codes[0]} to {codes[-1]}"
    return ", ".join(codes)


def _parts(label: str) -> frozenset[str]:
    """The attractors in a label, which a user may give in any order and with either minus sign."""
    return frozenset(part.strip() for part in typeset(str(label)).split(" or "))


class RegionStyle:
    """The names and colours of a result's regions, with the user's own for some labels."""

    def __init__(
        self,
        result: xr.Dataset,
        names: Mapping[str, str] | None = None,
        colours: Mapping[str, ColorType] | None = None,
    ) -> None:
        self._strategies = form_of(result).strategies
        self._names = {self._checked(k, "names"): v for k, v in (names or {}).items()}
        self._colours = {self._checked(k, "colours"): v for k, v in (colours or {}).items()}
        for label, colour in (colours or {}).items():
            if not is_color_like(colour):
                raise InputError(f"gives {label!r} no colour; got {colour!r}", "colours")

    def _checked(self, label: str, option: str) -> frozenset[str]:
        known = {*map(self._strategies.label, self._strategies.codes()), "more"}
        problem = "no set of this game's attractors"
        if self._strategies.letters:
            known |= {*REGIME_CODES, *MEANINGS}
            problem = "no label of a region. Those are like 'P5+' or 'C or N'."
        if not (counts_named(str(label)) or _parts(label) <= set(map(typeset, known))):
            raise InputError(f"has {label!r}, which is {problem}", option)
        return _parts(label)

    def label(self, key: int) -> str:
        if FIRST_SPELLED <= key < FIRST_SET:
            return " or ".join(attractors_of(key))
        return labels.code_of(key, self._strategies)

    def _is_renamed(self, key: int) -> bool:
        return _parts(self.label(key)) in self._names

    def _name(self, key: int) -> str:
        label = self.label(key)
        return self._names.get(_parts(label), typeset(label) if key < FIRST_SPELLED else label)

    def colour(self, key: int) -> str:
        if key == NOT_COMPUTED:
            return "none"
        return to_hex(
            self._colours.get(
                _parts(self.label(key)), region_colour(key, self.label(key), self._strategies)
            )
        )  # type: ignore[arg-type]

    def mesh(self, ax: Axes, x_edges: Floats, y_edges: Floats, keys: Integers) -> QuadMesh:
        """Draw an image of keys in their colours."""
        present, indices = np.unique(keys, return_inverse=True)
        colours = indexed_colours(list(map(self.colour, present.tolist())))
        indices = indices.reshape(keys.shape)
        return ax.pcolormesh(x_edges, y_edges, indices, rasterized=True, **colours)

    def _family_entries(self, present: list[int]) -> Iterator[Entry]:
        """The paper's regimes share an entry where the same thing happens in them."""
        for meaning, family in FAMILIES.items():
            if keys := [key for key in map(REGIME_CODES.index, sorted(family)) if key in present]:
                names = typeset(_abridged(list(map(self.label, keys))))
                if any(map(self._is_renamed, keys)):
                    names = ", ".join(dict.fromkeys(map(self._name, keys)))
                yield list(dict.fromkeys(map(self.colour, keys))), f"{names}: {meaning}"

    def _letter_entries(self, present: list[int]) -> Iterator[Entry]:
        """A region such as "C or N" is named in place, so the legend only explains each letter."""
        keys = [key for key in present if FIRST_SPELLED <= key < FIRST_SET]
        keys.sort(key=lambda key: list(map(list(MEANINGS).index, attractors_of(key))))
        renamed = list(filter(self._is_renamed, keys))
        for name, meaning in MEANINGS.items():
            if having := [key for key in keys if name in attractors_of(key) and key not in renamed]:
                yield list(map(self.colour, having)), f"{name}: {meaning}"
        for key in renamed:
            yield [self.colour(key)], f"{self._name(key)}: {self.label(key)}"

    def explain(self, keys: Iterable[int]) -> tuple[dict[int, str], list[Entry]]:
        """The text that stands in each of these regions, and the entries of their legend."""
        present = sorted(set(map(int, keys)) - {NOT_COMPUTED})
        names = {key: self._name(key) for key in present}
        entries = [*self._family_entries(present), *self._letter_entries(present)]
        sets = [key for key in present if key >= FIRST_SET]
        too_long = [key for key in sets if len(names[key]) > _LONGEST_LABEL]
        names |= {key: f"({number})" for number, key in enumerate(too_long, start=1)}
        for key in sets:
            words = ": ".join(dict.fromkeys([names[key], self.label(key)]))
            remark = "; ? is undecided" if is_in_doubt(key) else ""
            entries.append(([self.colour(key)], words + remark))
        return names, entries

    def legend(self, keys: Iterable[int]) -> tuple[dict[int, str], list[LegendEntry]]:
        """What `explain` gives, for matplotlib: with swatches, and with the text escaped."""
        names, entries = self.explain(keys)
        return {key: plain(name) for key, name in names.items()}, [
            (tuple(Patch(facecolor=c, edgecolor=INK, linewidth=0.3) for c in colours), plain(words))
            for colours, words in entries
        ]
