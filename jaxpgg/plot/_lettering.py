"""Making users' text printable: a font that has its characters, and lines that fit a width."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache

from matplotlib import cbook, font_manager
from matplotlib.artist import Artist
from matplotlib.font_manager import FontEntry, get_font
from matplotlib.text import Text

from jaxpgg._errors import InputError

# Where a line may break, from the best place to the worst: between the items of a caption or a
# legend, between attractors, between words or strategies, and anywhere but inside an escape.
_BREAKS = (r"(?<=,  )|(?<=; )", r"(?<= or )|(?<=: )", r"(?<=[ +])", r"(?<!\\)")
_DOLLAR = re.compile(r"(?<!\\)\$")
# Matplotlib's own stand-in has a box for every character.
_STAND_IN = "Last Resort"


def printed_width(name: str) -> float:
    """Roughly, in small letters. A Chinese character is as wide as two."""
    return sum(
        2 if unicodedata.east_asian_width(letter) in "WF" else 1.5 if letter.isupper() else 1
        for letter in name
    )


def tags_for(names: Sequence[str], widest: float) -> dict[str, str]:
    """What stands for each name that is too wide for its place: "#2" for the second."""
    numbered = enumerate(names, start=1)
    return {name: f"#{place}" for place, name in numbered if printed_width(name) > widest}


@cache
def _code_points(file: str) -> frozenset[int]:
    return frozenset(get_font(file).get_charmap())


def _lacking(characters: str, file: str) -> str:
    return "".join(one for one in characters if ord(one) not in _code_points(file))


@cache
def _installed_fonts() -> list[FontEntry]:
    """Matplotlib's own list is kept on disk, and lacks any font that was installed since."""
    fonts = font_manager.FontManager().ttflist
    return [font for font in fonts if not font.name.startswith(_STAND_IN)]


@cache
def _best_font_for(characters: str) -> FontEntry:
    """A plain font among those that lack the fewest characters. A PDF embeds TrueType best."""

    def faults(font: FontEntry) -> tuple[object, ...]:
        profile = get_font(font.fname).get_sfnt_table("maxp") or {"version": (0, 0)}
        return (
            len(_lacking(characters, font.fname)),
            font.style != "normal",
            profile["version"][0] != 1,
            font.weight != 400,
            font.name,
        )

    best = min(_installed_fonts(), key=faults)
    font_manager.fontManager.addfont(best.fname)
    return best


def _give_font(text: Text) -> None:
    """Matplotlib takes each character from the first of a text's fonts that has it.

    But beside mathematics it uses the first font alone, which must then have all the characters.
    """
    words = text.get_text()
    has_mathematics = cbook.is_math_text(words)
    outside = "".join(_DOLLAR.split(words)[::2]) if has_mathematics else words
    missing = characters = "".join(sorted(set(outside) - {"\n"}))
    families = text.get_fontfamily()[: 1 if has_mathematics else None]
    for family in families:
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        missing = _lacking(missing, font_manager.findfont(properties))
    while missing:
        wanted = characters if has_mathematics else missing
        font = _best_font_for(wanted)
        left = _lacking(wanted, font.fname)
        if left == wanted or (left and has_mathematics):
            raise InputError(
                f"No installed font can write {words!r} in a figure. Install one that has "
                f"{left[0]!r}, {unicodedata.name(left[0], 'which has no name')}. WenQuanYi Micro "
                "Hei has Chinese, Japanese and Korean, and the Noto fonts have most other scripts."
            )
        families = [font.name] if has_mathematics else [*families, font.name]
        text.set_fontfamily(families)
        missing = left


def give_fonts(artist: Artist) -> None:
    """Add an installed font to each text within the artist whose own fonts lack a character."""
    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            _give_font(text)


def _lines(words: str, fits: Callable[[str], bool], breaks: Sequence[str]) -> list[str]:
    """Fill lines up to the first kind of break. One that is still too long gets the next kind."""
    if not breaks or fits(words):
        return [words.rstrip()]
    lines = [""]
    for part in re.split(breaks[0], words):
        in_mathematics = len(_DOLLAR.findall(lines[-1])) % 2
        # A part that must be broken anyway begins on the present line.
        if in_mathematics or fits(lines[-1] + part) or not fits(part):
            lines[-1] += part
        else:
            lines.append(part)
    return [short for line in lines for short in _lines(line, fits, breaks[1:])]


def wrap(text: Text, width: float) -> None:
    """Break a text, which may run upwards, into lines no longer than `width` pixels."""
    give_fonts(text)

    def fits(line: str) -> bool:
        text.set_text(line.rstrip())
        return text.get_window_extent().size[int(text.get_rotation() == 90)] <= width

    given = text.get_text().split("\n")
    text.set_text("\n".join([line for words in given for line in _lines(words, fits, _BREAKS)]))
