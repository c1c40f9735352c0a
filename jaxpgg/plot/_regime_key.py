"""What a legend says about regimes."""

import string
from collections.abc import Sequence

from matplotlib.patches import Patch

from jaxpgg._model.labels import FIRST_SPELLED, REGIME_CODES, TYPES, sinks_of, spelled_points
from jaxpgg.plot._palette import FAMILIES, INK, regime_colour
from jaxpgg.plot._types import LegendEntry
from jaxpgg.plot._words import typeset


def _listed(codes: list[str]) -> str:
    if len(codes) > 4 and codes[0].endswith("-"):
        return typeset("codes with -")
    steps, letters = "".join(code[1] for code in codes), {code[0] for code in codes}
    unbroken = len(codes) > 2 and len(letters) == 1 and steps in string.digits
    return typeset(f"{codes[0]} to {codes[-1]}" if unbroken else ", ".join(codes))


def _spelled_out(number: int) -> str:
    sinks = sinks_of(number)
    words = [f"ends at {' or '.join(sinks)}" if sinks else "no sink"]
    for kind in ("saddle", *(kind for kind in TYPES if kind not in ("sink", "saddle"))):
        if names := [name for name, its in spelled_points(number) if its == kind]:
            words.append(f"{kind} {', '.join(names)}")
    return "; ".join(words)


def regime_words(present: Sequence[int]) -> tuple[dict[int, str], list[tuple[list[str], str]]]:
    """The short label of each regime, and the colours and the words of each entry in a legend."""
    names = {number: typeset(REGIME_CODES[number]) for number in present if number < FIRST_SPELLED}
    entries = []
    for words, family in FAMILIES.items():
        if codes := [code for code in sorted(family) if REGIME_CODES.index(code) in names]:
            colours = list(dict.fromkeys(family[code] for code in codes))
            entries.append((colours, f"{_listed(codes)}: {words}"))
    spelled = sorted((n for n in present if n >= FIRST_SPELLED), key=lambda n: (sinks_of(n), n))
    for place, number in enumerate(spelled, start=1):
        names[number] = str(place)
        entries.append(([regime_colour(number)], f"{place}: {_spelled_out(number)}"))
    return names, entries


def regime_key(present: Sequence[int]) -> tuple[dict[int, str], list[LegendEntry]]:
    """As `regime_words`, with swatches for matplotlib."""
    names, entries = regime_words(present)
    return names, [
        (tuple(Patch(facecolor=colour, edgecolor=INK, linewidth=0.3) for colour in colours), words)
        for colours, words in entries
    ]
