"""The types of rest point, and the three kinds of number under which a regime is stored.

- Under the paper's two schemes the regimes are a known list, and the number is a place in it.
- Under other rules of the paper's form, the number spells out the types of the rest points.
- With other strategies or dynamics, it lists or counts the attractors, as in `attractor_codes.py`.

The three ranges do not overlap, so a number says by itself how it is to be read.
"""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._errors import InputError
from jaxpgg._model.attractor_codes import FIRST_SET
from jaxpgg._model.form import ATTRIBUTE, Form
from jaxpgg._model.strategies import BY_PLACE, OPTIONAL, C, D, N, Q, R, Strategies, U, V

FATES = OPTIONAL.fates
OTHERS = OPTIONAL.others
# A saved atlas has one bit for each of these, in this order.
OUTCOMES = (*FATES, *OTHERS)
STRATEGIES = OPTIONAL.names
TYPES = ("sink", "source", "saddle", "centre", "non-hyperbolic")
SINK, SOURCE, SADDLE, CENTRE, NON_HYPERBOLIC = range(5)

_ALL_LEAVE = "everyone ends up opting out"
_NEVER_PAYS = f"Even full cooperation does not repay the fee, so {_ALL_LEAVE}"
_C_OR_N = "The population ends in full cooperation (C) or opts out (N), depending on its start"
_R_OR_N = "The population ends in a mix of cooperators and defectors (R) or opts out (N)"

# A regime is stored as its place here: only append.
REGIMES = {
    "P1+": f"The fine is too small to deter a lone defector, and {_ALL_LEAVE}.",
    "P2+": f"{_C_OR_N}; the boundary runs from N1 to the saddle R.",
    "P3+": f"{_C_OR_N}; the boundary runs from S to the saddle R.",
    "P4+": f"{_C_OR_N}; the boundary runs from R and N1 to the saddle Q.",
    "P5+": f"{_C_OR_N}; the boundary runs from R and S to the saddle Q.",
    "P6+": f"{_C_OR_N}; the boundary runs from R to the saddle S.",
    "P7+": "The fine outweighs the contribution, and everyone ends up cooperating.",
    "P1-": f"{_NEVER_PAYS}; the fine deters nobody.",
    "P2-": f"{_NEVER_PAYS}, though the fine deters a lone defector in a full group.",
    "P3-": f"{_NEVER_PAYS}; the last to play are all cooperators or all defectors.",
    "P7-": f"{_NEVER_PAYS}, though the fine deters every defector.",
    "R1+": f"The reward is too small to repay a lone cooperator, and {_ALL_LEAVE}.",
    "R2+": f"The mix R earns less than opting out, so {_ALL_LEAVE}, defectors last.",
    "R3+": f"The mix R earns less than opting out, so {_ALL_LEAVE}, as the mix S.",
    "R4+": f"{_R_OR_N}, defectors last; the saddle Q divides the two.",
    "R5+": f"{_R_OR_N}, as the mix S; the saddle Q divides the two.",
    "R6+": "Everyone takes part, in a stable mix of cooperators and defectors (R).",
    "R7+": "The reward outweighs the contribution, and everyone ends up cooperating.",
    "R1-": f"{_NEVER_PAYS}; the reward draws no cooperator.",
    "R2-": f"{_NEVER_PAYS}, though the reward sustains a mix in full groups.",
    "R3-": f"{_NEVER_PAYS}; the last to play are the mix S.",
    "R7-": f"{_NEVER_PAYS}, though the reward converts every defector.",
    "PC1": "Nobody may opt out, the fine deters nobody, and everyone ends up defecting.",
    "PC2": "Nobody may opt out; starts above R end in cooperation, and the rest in defection.",
    "PC3": "Nobody may opt out, and the fine makes everyone cooperate.",
    "RC1": "Nobody may opt out, the reward draws nobody, and everyone ends up defecting.",
    "RC2": "Nobody may opt out, and the reward sustains a mix of cooperators and defectors.",
    "RC3": "Nobody may opt out, and the reward makes everyone cooperate.",
}
REGIME_CODES = tuple(REGIMES)
NOT_COMPUTED = -1


# The places where a rest point of any rule can be, and how many of each a regime can record.
# U lies on the edge DN and V on the edge NC.
PLACES = {"C": 1, "D": 1, "N0": 1, "N1": 1, "R": 4, "S": 3, "U": 2, "V": 2, "Q": 5}
SLOT_PLACES = tuple(place for place, count in PLACES.items() for _ in range(count))
# Past this, a regime's number spells its rest points: a digit for each slot, 0 or 1 + its type.
FIRST_SPELLED = 100
DIGIT_BASE = len(TYPES) + 1
# The strategies that are present at each place. On the triangle, all of z = 1 is N.
SUPPORT_AT = dict(zip(PLACES, (C, D, N, N, R, N, U, V, Q), strict=True))


def numbered(places: Sequence[str]) -> list[str]:
    """Names for rest points at these places: R if it is alone, and otherwise R1, R2."""
    return [
        place if places.count(place) == 1 else f"{place}{places[: index + 1].count(place)}"
        for index, place in enumerate(places)
    ]


def spelled_points(number: int) -> list[tuple[str, str]]:
    """The place and the type of each rest point that a regime's number spells."""
    digits = [
        (number - FIRST_SPELLED) // DIGIT_BASE**slot % DIGIT_BASE
        for slot in range(len(SLOT_PLACES))
    ]
    pairs = zip(SLOT_PLACES, digits, strict=True)
    return [(place, TYPES[digit - 1]) for place, digit in pairs if digit]


@overload
def regime_code(number: int | float) -> str: ...
@overload
def regime_code(number: ArrayLike) -> Any: ...
def regime_code(number: ArrayLike) -> Any:
    """The code, such as "P5+", of a value of a result's variable `regime`.

    Returns:
        The code, or "not_computed" for NaN. An array or a DataArray gives one of codes. With other
        strategies or dynamics it lists the attractors, by name if it is given the DataArray.

    Raises:
        InputError: the number stands for no regime.

    Example:
        >>> jaxpgg.regime_code(jaxpgg.scan(delta=0.55, method="none").regime)
        'P5+'
    """
    numbers = np.asarray(number)
    if numbers.dtype.kind not in "iuf" or (numbers % 1 > 0).any():
        raise InputError(f"must be values of the variable `regime`; got {number!r}", "number")
    distinct, places = np.unique(np.nan_to_num(numbers, nan=NOT_COMPUTED), return_inverse=True)
    form = getattr(number, "attrs", {}).get(ATTRIBUTE)
    names = Form.read(form).strategies if form else BY_PLACE
    codes = np.array([code_of(int(one), names) for one in distinct], str)
    codes = codes[places].reshape(numbers.shape)
    if not numbers.ndim:
        return codes.item()
    return number.copy(data=codes).drop_attrs(deep=False) if hasattr(number, "dims") else codes  # type: ignore[union-attr]


def code_of(number: int, strategies: Strategies) -> str:
    if number >= FIRST_SET:
        return strategies.set_name(number)
    if number < NOT_COMPUTED or len(REGIME_CODES) <= number < FIRST_SPELLED:
        raise InputError(f"stands for no regime; got {number}", "number")
    if number < FIRST_SPELLED:
        return "not_computed" if number == NOT_COMPUTED else REGIME_CODES[number]
    places, types = (
        zip(*spelled_points(number), strict=True) if number > FIRST_SPELLED else ((), ())
    )
    points = list(zip(numbered(places), types, strict=True))
    named = {kind: [name for name, its in points if its == kind] for kind in TYPES}
    return "/".join(f"{kind}:{'+'.join(names)}" for kind, names in named.items() if names)


def regime_number(code: str, strategies: Strategies = OPTIONAL) -> int:
    """The inverse of `code_of`. Raises ValueError for what is not a code."""
    if not strategies.optional or (":" not in code and code not in REGIME_CODES):
        return strategies.set_named(code)
    if ":" not in code:
        return REGIME_CODES.index(code)
    number = FIRST_SPELLED
    for part in code.split("/"):
        kind, names = part.split(":")
        for name in names.split("+"):
            place, count = (name, 1) if name in PLACES else (name[0], int(name[1:]))
            number += (TYPES.index(kind) + 1) * DIGIT_BASE ** (SLOT_PLACES.index(place) + count - 1)
    return number


def sinks_of(number: int) -> set[int]:
    """The codes of the sinks that a regime's number spells."""
    return {SUPPORT_AT[place] for place, kind in spelled_points(number) if kind == "sink"}
