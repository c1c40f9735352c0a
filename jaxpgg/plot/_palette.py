"""The colours of strategies, attractors and regimes, and the styles of lines and markers.

Blue means cooperation, orange a mix with defectors, and grey opting out. The hues differ under
colour-blindness, and neighbours differ in lightness too. Each strategy and each mix has one colour,
which lines have in full and areas have paler. Grey and beige are kept for the paper's N.
"""

import colorsys
import itertools
import zlib
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patheffects import withStroke
from matplotlib.typing import ColorType

from jaxpgg._model.attractor_codes import SUPPORT, UNDECIDED, Kind, codes_in, is_counted, kind_in
from jaxpgg._model.state_space import support_of
from jaxpgg._model.strategies import Strategies

# Keyword arguments for matplotlib, whose types differ from key to key.
Style = dict[str, Any]
# A name such as "-", or an offset with the lengths of dashes and gaps.
Dashes = str | tuple[float, tuple[float, ...]]

INK = "#1a1a1a"
BLUE = "#0b62a8"
ORANGE = "#d9730d"
GREEN = "#11846b"
RED = "#c0254b"
PURPLE = "#7a4fa3"
_SLATE = "#6b7078"
LINE_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, "#555555")
_BROWN = "#8c510a"
# The paper's strategies and their mixes.
_BY_LETTER = {
    "C": BLUE,
    "D": RED,
    "N": "#555555",
    "R": ORANGE,
    "Q": GREEN,
    "V": PURPLE,
    "U": _BROWN,
}
_FURTHER = ("#1fb0d0", "#e377c2", "#8fae00", "#26264f")
# For a game's own strategies, and for their mixes: by which of those present are cooperative.
# "unknown" is for a game that calls none of its strategies cooperative.
_STRATEGIES = {
    "all": (BLUE, GREEN, "#3d3d9e", "#1b8fa6", "#4f8f22", "#0d4a5c", "#5b9be0", "#2fb58f"),
    "none": (RED, PURPLE, _BROWN, "#d4609c", "#7d1128", "#e8552d", "#4b2a70", "#b08a2a"),
    "unknown": (BLUE, RED, GREEN, ORANGE, PURPLE, _BROWN, *_FURTHER),
}
_MIXES = {
    "all": ("#009fdf", "#5b6fe0", "#00b39b", "#63b32e"),
    "some": ("#f08c00", "#d4b400", "#e8552d", "#8fae00"),
    "none": ("#b0308f",),
    "unknown": ("#f08c00", "#d4b400", "#9a5fd0", "#8fae00"),
}
# The hues, in degrees, from which a region with several attractors gets its own. "rival" is for
# one in which full cooperation is one of the ends.
_HUES = {
    "all": (170, 230),
    "rival": (245, 305),
    "some": (15, 60),
    "none": (320, 360),
    "unknown": (0, 360),
}
_ROTATING = {
    Kind.CYCLE: "#d48fb8",
    Kind.LOOP: "#f3e3ee",
    Kind.NETWORK: "#ddd0f0",
    Kind.TORUS: "#8fd0cc",
    Kind.CHAOS: "#b08a6a",
}
# The same for their orbits, which must be darker.
_ROTATING_ORBITS = {
    Kind.CYCLE: "#c2569a",
    Kind.LOOP: "#a07a96",
    Kind.NETWORK: "#7a62b0",
    Kind.TORUS: "#1f8a84",
    Kind.CHAOS: "#7a4a22",
}
_PALENESS_ON_A_MAP = 0.45
_LIMIT_CYCLE = "#8f1d66"
_LINE_OF_ANY_KIND = "#dfe58a"
DASHES: tuple[Dashes, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
FATE_COLOURS = {
    "C": "#b4d3ee",
    "R": "#fbcb8b",
    "N": "#f4f3ef",
    "D": "#f6dfe3",
    "other": "#bfe0cf",
    "undecided": RED,
}
MARKERS: dict[str, Style] = {
    "sink": {"marker": "o", "markerfacecolor": INK},
    "source": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {
        "marker": "o",
        "markerfacecolor": INK,
        "markerfacecoloralt": "white",
        "fillstyle": "left",
    },
    "centre": {"marker": "s", "markerfacecolor": "white", "markersize": 4.5},
    "non-hyperbolic": {"marker": "D", "markerfacecolor": "#a9a9a9", "markersize": 4.2},
}
# A ring round a rest point on a face, which an absent strategy invades.
INVADED: Style = {
    "marker": "o",
    "markersize": 9.5,
    "markerfacecolor": "none",
    "markeredgecolor": RED,
    "markeredgewidth": 0.8,
    "linestyle": "none",
}
INVADED_WORDS = "an absent strategy invades"
# Marks what is undecided.
CROSS: Style = {
    "marker": "x",
    "markersize": 3.5,
    "color": RED,
    "linestyle": "none",
    "markeredgewidth": 0.8,
}
THRESHOLD_LINE: Style = {"color": "#9a9a9a", "linewidth": 0.5, "zorder": 1}
# For an entry of a legend that is only words.
NO_SYMBOL: Style = {"linestyle": "none"}


class LineKind(NamedTuple):
    words: str
    style: Style


class ArrowStyle(NamedTuple):
    """An arrowhead, whose length is in points."""

    colour: str
    length: float
    zorder: int


def _line(words: str, colour: str, width: float, zorder: int, **more: object) -> LineKind:
    return LineKind(words, {"color": colour, "linewidth": width, "zorder": zorder, **more})


# The lines of a portrait. Its legend explains all but the first three.
OUTLINE: Style = {"color": INK, "linewidth": 0.8, "zorder": 4}
HIDDEN_EDGE: Style = OUTLINE | {"linewidth": 0.6, "linestyle": DASHES[1], "zorder": 1}
FLOW_LINE: Style = {"color": _SLATE, "linewidth": 0.5, "zorder": 2}
_EDGED = [withStroke(linewidth=3, foreground=INK)]
LINES = {
    "stable": _line("stable manifold", INK, 1.2, 4),
    "unstable": _line("unstable manifold", INK, 0.65, 4),
    "f": _line(r"$\dot f = 0$", GREEN, 0.9, 3, linestyle=DASHES[1]),
    "z": _line(r"$\dot z = 0$", PURPLE, 1.0, 3, linestyle=DASHES[2]),
    "switch": _line("switch", ORANGE, 0.9, 3, linestyle=DASHES[3]),
    "attracting": _line("attracting rest points", INK, 3, 5),
    "repelling": _line("repelling rest points", "white", 1.8, 5, path_effects=_EDGED),
    "at rest": _line("rest points", "#a9a9a9", 1.8, 5, path_effects=_EDGED),
    "orbits": _line("orbit", RED, 1.3, 5),
    "cycle": _line("limit cycle", _LIMIT_CYCLE, 1.7, 5),
}
ARROWS = {
    "flow": ArrowStyle(_SLATE, 4.2, 2),
    "manifolds": ArrowStyle(INK, 5.5, 4),
    "orbits": ArrowStyle(RED, 6, 5),
    "cycle": ArrowStyle(_LIMIT_CYCLE, 7.5, 5),
    "edges": ArrowStyle(INK, 6, 4),
}
# The paper's regimes, in families by what happens in them.
FAMILIES = {
    "all opt out": {"P1+": "#f4f1e8", "R1+": "#f4f1e8", "R2+": "#e2dcca", "R3+": "#cbc3ab"},
    "all opt out, as even full cooperation does not pay": {
        **dict.fromkeys(("P1-", "R1-"), "#d4d4d9"),
        **dict.fromkeys(("P2-", "R2-"), "#bdbdc5"),
        **dict.fromkeys(("P3-", "R3-"), "#a5a5b0"),
        **dict.fromkeys(("P7-", "R7-"), "#8d8d9a"),
    },
    "all cooperate or all opt out, by start": {
        "P2+": "#d3e6f5",
        "P3+": "#b4d3ee",
        "P4+": "#98c4e6",
        "P5+": "#72acdb",
        "P6+": "#4d92cc",
    },
    "a mix plays or all opt out, by start": {"R4+": "#fddfae", "R5+": "#f9c070"},
    "a mix of cooperators and defectors plays": dict.fromkeys(("R6+", "RC2"), "#e8902f"),
    "all defect": dict.fromkeys(("PC1", "RC1"), "#f0cdd3"),
    "all cooperate or all defect, by start": {"PC2": "#a99fd0"},
    "all cooperate": dict.fromkeys(("P7+", "R7+", "PC3", "RC3"), "#1c5697"),
}
_REGIME_COLOURS = {code: colour for family in FAMILIES.values() for code, colour in family.items()}
# Sets of attractors that the paper's schemes have too take the colour of their family.
_BY_ATTRACTORS = {
    "N": "#e2dcca",
    "C or N": "#72acdb",
    "R or N": "#f9c070",
    "R": "#e8902f",
    "C": "#1c5697",
    "D": "#f0cdd3",
    "C or D": "#a99fd0",
    "C or R": "#8a6a9e",
    "C or R or N": "#c9b3d6",
    "R or D": "#e8a58c",
    "Q": "#7cc4a8",
    "C or Q": "#2b8a8f",
    "Q or N": "#cfe6d4",
    "R or Q": "#b5b04f",
    "C or Q or N": "#9fd0d8",
    "V": "#5d8f4e",
    "loop": _ROTATING[Kind.LOOP],
    "cycle": _ROTATING[Kind.CYCLE],
    "C or cycle": "#a04f8c",
    "line": _LINE_OF_ANY_KIND,
}
# The commonest regimes that count their attractors.
_BY_COUNTS = {
    "1 sink": "#e2dcca",
    "2 sinks": "#72acdb",
    "3 sinks": "#1c5697",
    "4 sinks": "#2b8a8f",
    "1 cycle": _ROTATING[Kind.CYCLE],
    "1 sink and 1 cycle": "#a04f8c",
    "2 sinks and 1 cycle": "#5d3a7a",
    "1 torus": _ROTATING[Kind.TORUS],
    "1 chaotic attractor": _ROTATING[Kind.CHAOS],
}


def _paled(colour: str, paleness: float) -> str:
    """The colour, mixed with this part of white."""
    return to_hex(tuple(paleness + (1 - paleness) * np.array(to_rgb(colour))))


def _hashed(name: str, hues: tuple[int, int] = _HUES["unknown"]) -> str:
    """A colour that depends on the name alone, so that it is the same in every figure."""
    step, shade = divmod(zlib.crc32(name.encode()) % 3600, 10)
    hue = np.interp(step, (0, 360), hues)
    return to_hex(colorsys.hls_to_rgb(hue / 360, 0.55 + 0.03 * shade, 0.45))


def _cooperating(support: int, strategies: Strategies) -> str:
    """Whether "all", "some" or "none" of the strategies in a support are cooperative."""
    if not (support := support & int(support_of(strategies.is_judged))):
        return "unknown"
    cooperative = support & int(support_of(strategies.is_cooperative))
    return "all" if cooperative == support else "some" if cooperative else "none"


def support_colour(support: int, strategies: Strategies) -> str:
    """The full colour of a strategy or a mix. Those of one family take its colours in turn."""
    if strategies.letters:
        return _BY_LETTER[strategies.label(support)]
    family = _cooperating(support, strategies)
    # A strategy is compared with the others, and a vertex or a mix with those of the whole space.
    singles = [1 << place for place in range(len(strategies))]
    pure = singles if support in singles else strategies.vertices
    is_pure = support in pure
    others = pure if is_pure else set(strategies.space.faces()) - set(pure)
    earlier = sum(other < support and _cooperating(other, strategies) == family for other in others)
    colours = (_STRATEGIES if is_pure else _MIXES)[family]
    return colours[earlier % len(colours)]


def strategy_colours(strategies: Strategies) -> list[str]:
    """Populations with no cooperative strategy take the colours that the others leave."""
    own = [support_colour(1 << place, strategies) for place in range(len(strategies))]
    taken = set(itertools.compress(own, strategies.is_judged))
    left = itertools.cycle(one for one in _STRATEGIES["unknown"] if one not in taken)
    if strategies.is_one_simplex:
        return own
    pairs = zip(own, strategies.is_judged, strict=True)
    return [colour if is_judged else next(left) for colour, is_judged in pairs]


def attractor_colour(code: int, strategies: Strategies, paleness: float = 0.7) -> str:
    """The colour of an attractor's basin."""
    if strategies.letters or code == UNDECIDED:
        return FATE_COLOURS[strategies.fate(code)]
    if kind_in(code) in (Kind.CYCLE, Kind.TORUS, Kind.CHAOS):
        # These colours are pale enough for a map as they are, but not for a portrait's lines.
        return _paled(_ROTATING[kind_in(code)], 2 * (paleness - _PALENESS_ON_A_MAP))
    support = code & SUPPORT
    # A mix is less pale, and so stands out from the strategies in it.
    paleness -= 0.15 * (support not in strategies.vertices)
    return _ROTATING.get(kind_in(code)) or _paled(support_colour(support, strategies), paleness)


def orbit_colour(code: int, strategies: Strategies) -> str:
    """The colour of orbits that end at an attractor, in a game with its own strategies."""
    if code == UNDECIDED:
        return _SLATE
    return _ROTATING_ORBITS.get(kind_in(code)) or support_colour(code & SUPPORT, strategies)


def fate_colours(strategies: Strategies) -> dict[str, str]:
    """The colour of each fate, in the order of `strategies.fates`."""
    if strategies.letters:
        return FATE_COLOURS
    vertices = [attractor_colour(vertex, strategies) for vertex in strategies.vertices]
    moving = [_ROTATING[kind] for kind in strategies.kinds if kind in _ROTATING]
    others = FATE_COLOURS["R"], _LINE_OF_ANY_KIND, *moving, RED
    return dict(zip(strategies.fates, (*vertices, *others), strict=True))


def region_colour(key: int, label: str, strategies: Strategies) -> str:
    """The colour of a region in a regime diagram."""
    if is_counted(key):
        return _BY_COUNTS.get(label) or _hashed(label)
    if strategies.letters:
        return _REGIME_COLOURS.get(label) or _BY_ATTRACTORS.get(label) or _hashed(label)
    codes = codes_in(key)
    if len(codes) == 1:
        return attractor_colour(codes[0], strategies, _PALENESS_ON_A_MAP)
    families = {_cooperating(code & SUPPORT, strategies) for code in codes}
    if len(families) > 1:
        families = {"rival" if "all" in families else "some"}
    return _hashed(str(key), _HUES[families.pop()])


def ink_on(colour: ColorType) -> str:
    """Dark or white, whichever reads better on this colour, by its luma."""
    return INK if np.dot(to_rgb(colour), [0.299, 0.587, 0.114]) > 0.45 else "white"


def marker_style(kind: str) -> Style:
    return {
        "linestyle": "none",
        "markersize": 5.5,
        "markeredgecolor": INK,
        "markeredgewidth": 0.7,
        "color": INK,
    } | MARKERS[kind]


def marker_fills(kind: str) -> tuple[str, str]:
    """The colour of a whole marker, and that which covers its left half."""
    style = MARKERS[kind]
    if "fillstyle" in style:
        return style["markerfacecoloralt"], style["markerfacecolor"]
    return style["markerfacecolor"], "#00000000"
