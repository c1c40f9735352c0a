"""The names of regimes that count attractors, such as "2 sinks" or "1 sink and 1 cycle".

Under mutation or logit choice no strategy dies out, so no attractor is told from another by who
is present on it. A regime then says only how many attractors there are of each kind. That changes
at bifurcations, and nowhere else.
"""

import re

from jaxpgg._model.attractor_codes import Kind, counts_in, counts_of

UNKNOWN = "?"
# For one attractor of a kind, and for several.
_WORDS = {
    Kind.POINT: ("sink", "sinks"),
    Kind.LINE: ("line", "lines"),
    Kind.CYCLE: ("cycle", "cycles"),
    Kind.TORUS: ("torus", "tori"),
    Kind.CHAOS: ("chaotic attractor", "chaotic attractors"),
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words}
_COUNT = re.compile(rf"([1-9][0-9]?[0-9]?) ({'|'.join(_KINDS)})")


def counts_name(number: int) -> str:
    return " and ".join(
        f"{count} {_WORDS[kind][count > 1]}" if kind in _WORDS else UNKNOWN
        for kind, count in counts_in(number).items()
    )


def counts_named(name: str) -> int | None:
    """The inverse of `counts_name`, or None for a name of another form."""
    counts = {}
    for part in name.split(" and "):
        if part == UNKNOWN:
            counts[Kind.UNDECIDED] = 1
        elif count := _COUNT.fullmatch(part):
            counts[_KINDS[count[2]]] = int(count[1])
        else:
            return None
    return int(counts_of(counts))


def counts_in_words(number: int) -> str:
    name = counts_name(number)
    known = name.removesuffix(f" and {UNKNOWN}")
    return f"The flow has {known}{'' if known == name else ', and many starts are undecided'}."
