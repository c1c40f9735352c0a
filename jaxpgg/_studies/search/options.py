"""The options of a search, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model import parameters
from jaxpgg._model.declaration import Domain, check_flag
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, OPTIONS, RULE_NUMBERS, domain_of
from jaxpgg._model.states import check_start
from jaxpgg._model.user_rule import check_rule_size, names_a_file
from jaxpgg._runs.running import DELIVERY_OPTIONS
from jaxpgg._runs.spec.axes import choice_list, number_range
from jaxpgg._runs.spec.space import SPACE_OPTIONS, Space, space_of
from jaxpgg._solvers.choice import sampling_of
from jaxpgg._solvers.finite.chains import check_populations
from jaxpgg._solvers.settings import SAMPLING_OPTIONS
from jaxpgg._studies.search.descent import Box
from jaxpgg._studies.search.goals import GOALS, Goal

_LIMITS = ("free", "worst_case", "self_financing", "max_delta")
SEARCH_OPTIONS = (*SPACE_OPTIONS, *SAMPLING_OPTIONS, *DELIVERY_OPTIONS, *GOALS, *_LIMITS)
_FLAGS = ("stable", "self_financing")
MOST_RANGES = 4
_FRACTION = Domain(high=1, above_low=True)
_POSITIVE = Domain(above_low=True)
_MOVABLE = tuple(name for name in (*CORE_NUMBERS, *RULE_NUMBERS) if name != "delta")


def _box(options: Options, option: str) -> Box:
    ranges = options.get(option, {})
    if not isinstance(ranges, Mapping) or len(ranges) > MOST_RANGES:
        raise InputError(
            f"must give up to {MOST_RANGES} names, each with a range low:high; got {ranges!r}",
            option,
        )
    schemes = choice_list(options.get("scheme", CHOICES["scheme"].default))[0]
    own_rule = any(not isinstance(s, str) or names_a_file(s) for s in schemes)
    box = {}
    for written, given in ranges.items():
        name = written.replace("-", "_")
        if name not in _MOVABLE and (name in OPTIONS or not own_rule):
            raise InputError(f"cannot vary {written!r}. {suggestion(name, _MOVABLE)}", option)
        if name in options or name in options.get("set", ()):
            raise InputError(f"varies {name}, which is also given a value: leave one out", option)
        box[name if name in OPTIONS else parameters.check_own_name(name)] = number_range(
            name, given, option, domain_of(name, (str(s).strip().lower() for s in schemes))
        )
    return box


def _goal(options: Options, space: Space) -> Goal:
    asked = [name for name in GOALS if options.get(name, False) is not False]
    if len(asked) != 1:
        raise InputError(
            "A search needs exactly one goal of `share=`, `start=`, `cooperation=` and "
            f"`stable=True`; got {' and '.join(asked) or 'none'}."
        )
    name, target = asked[0], options[asked[0]]
    if name == "start":
        target = tuple(check_start(target, True in space.distinct("compulsory")).tolist())
    elif name != "stable":
        target = _FRACTION.check_one(name, target)
    sampling = sampling_of(options, *space.solvers)
    if sampling.method == "none":
        raise InputError("must be boundary or orbits in a search; got 'none'", "method")
    if "population" in space.values and name != "cooperation":
        raise InputError(f"applies only to the goal `cooperation=`; got `{name}=`", "population")
    return Goal(name, target, sampling)


def checked_search(options: Options) -> tuple[Space, dict[str, Any]]:
    """The games, and the fields of a `SearchTask`."""
    options = {**options, **{name: check_flag(name, options.get(name)) for name in _FLAGS}}
    free, worst_case = _box(options, "free"), _box(options, "worst_case")
    for name in free.keys() & worst_case.keys():
        raise InputError(f"varies {name}, which is also free: leave one out", "worst_case")
    ranges, financed = {**free, **worst_case}, options["self_financing"]
    examples = {"delta": 0.0} | {
        name: int(high) if domain_of(name).whole and high % 1 == 0 else high
        for name, (_, high) in ranges.items()
    }
    space, highest_fee = space_of(options, examples), free["sigma"][1] if "sigma" in free else None
    listed_fee = space.listed and np.ndim(space.values.get("sigma", 0))
    if financed and "sigma" not in (*options, *ranges) and not listed_fee:
        # Where more delta never hurts, nor does a lower fee. Elsewhere a fee can help.
        if (
            not all(s.offers.grows_with_delta for s in space.solvers)
            or "population" in space.values
        ):
            r, c = (np.max({**space.values, **examples}[name]) for name in "rc")
            free = {**free, "sigma": (0.0, float(r * c))}
        space, highest_fee = space_of(options, examples | {"sigma": 0.0}), np.inf
    for name in space.values.keys() & {*examples, "distance"}:
        raise InputError(
            "cannot be given: the search chooses it"
            if name in examples
            else "has no part in a search",
            name,
        )
    check_rule_size(space.distinct("scheme"), int(examples.get("n", 2)))
    extremes = {name: np.array(ends[name != "c"]) for name, ends in ranges.items()}
    parameters.check_scale(
        {
            name: np.max(value)
            for name, value in (space.values | extremes).items()
            if name in ("sigma", "c")
        }
    )
    check_populations({**space.values, **examples}, space.distinct("compulsory"), space.listed)
    return space, {
        "goal": _goal(options, space),
        "rare_mutation": "population" in space.values and "mutation" not in space.values,
        "free": free,
        "worst_case": worst_case,
        "self_financing": financed,
        "highest_fee": highest_fee,
        "max_delta": _POSITIVE.check_one("max_delta", options["max_delta"])
        if "max_delta" in options
        else None,
    }
