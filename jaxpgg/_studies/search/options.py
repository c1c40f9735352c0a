"""The options of a search, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model import parameters
from jaxpgg._model.declaration import Domain, check_flag
from jaxpgg._model.dynamics import LAWS, MUTATION_RATE
from jaxpgg._model.group_limits import check_table_size
from jaxpgg._model.parameters import (
    CHOICES,
    CORE_NUMBERS,
    NUMBERS,
    OPTIONS,
    RULE_NUMBERS,
    domain_of,
)
from jaxpgg._model.user_rule import names_a_file
from jaxpgg._runs.job import JOB_OPTIONS
from jaxpgg._runs.spec.axes import choice_list, number_range
from jaxpgg._runs.spec.checking import SPACE_OPTIONS, space_of
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.arrivals import ARRIVAL
from jaxpgg._solvers.choice import sampling_of
from jaxpgg._solvers.finite.limits import check_populations
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.settings import SAMPLING_OPTIONS
from jaxpgg._studies.search.descent import Box
from jaxpgg._studies.search.goals import GOALS, OF_A_START, Goal
from jaxpgg._studies.search.question import DEFAULT_REACH

_LIMITS = ("free", "worst_case", "self_financing", "max_delta", "vary", "sensitivity")
SEARCH_OPTIONS = (
    *SPACE_OPTIONS,
    *SAMPLING_OPTIONS,
    *JOB_OPTIONS,
    *GOALS,
    *OF_A_START,
    "arrival",
    *_LIMITS,
)
_FLAGS = ("stable", "self_financing", "least_spending")
MOST_RANGES = 4
_FRACTION = Domain(high=1, above_low=True)
_POSITIVE = Domain(above_low=True)
_NUMBERS = (*CORE_NUMBERS, *RULE_NUMBERS)


def _box(options: Options, option: str, ranges: object, varied: str | None) -> Box:
    movable = [name for name in _NUMBERS if name != varied]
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
        if name not in movable and (name in (*OPTIONS, varied) or not own_rule):
            raise InputError(f"cannot vary {written!r}. {suggestion(name, movable)}", option)
        if (name in options and (option, name) != ("vary", "delta")) or name in options.get(
            "set", ()
        ):
            raise InputError(f"varies {name}, which is also given a value: leave one out", option)
        box[name if name in OPTIONS else parameters.check_own_name(name)] = number_range(
            name, given, option, domain_of(name, (str(s).strip().lower() for s in schemes))
        )
    return box


def _varied(options: Options) -> tuple[str, float, float | None]:
    """The number whose least value is sought, where the search starts, and how far it goes."""
    name, _, ends = (part.strip() for part in str(options.get("vary", "delta")).partition("="))
    name = name.replace("-", "_")
    if name == "delta" and not ends:
        return (
            name,
            0.0,
            _POSITIVE.check_one("max_delta", options["max_delta"])
            if "max_delta" in options
            else None,
        )
    for other in ("max_delta", "self_financing"):
        if options.get(other):
            raise InputError("applies only to a search for the least delta, with no range", other)
    usual = NUMBERS[name].dial if name in NUMBERS else None
    if not (ends or usual):
        _box(options, "vary", {name: (0, 1)}, None)
        usual = 0, DEFAULT_REACH
    ((low, high),) = _box(options, "vary", {name: ends or usual}, None).values()
    return name, low, high - low


def _sensitive_to(options: Options, space: Space, varied: str) -> tuple[str, ...]:
    asked = options.get("sensitivity")
    possible = "population" not in space.values and varied != "n" and not options["least_spending"]
    # Resilience is too rough for differences, which would mark each slope unknown.
    possible &= "resilience" not in options
    if asked is not None and check_flag("sensitivity", asked) and not possible:
        raise InputError(
            "is not offered for a finite population, resilience, or the least n", "sensitivity"
        )
    wanted = possible and (not space.sizes if asked is None else check_flag("sensitivity", asked))
    skipped = *CHOICES, "n", *space.form.unread, *[MUTATION_RATE.name] * bool(space.form.dynamics)
    return tuple(name for name in space.values if wanted and name not in skipped)


def _goal(options: Options, space: Space) -> Goal:
    asked = [name for name in GOALS if options.get(name, False) is not False]
    if len(asked) != 1:
        raise InputError(
            "A search needs exactly one goal of `share=`, `start=`, `cooperation=`, "
            f"`resilience=` and `stable=True`; got {' and '.join(asked) or 'none'}."
        )
    name, target = asked[0], options[asked[0]]
    strategies = space.form.strategies
    if not strategies.cooperative:
        raise InputError("A search needs a rule that names its cooperative strategies.")
    for key in ("resilience", *OF_A_START):
        if options.get(key):
            space.form.require_institution(f"`{key}=`")
    if (
        name == "stable"
        and space.form.dynamics
        and (not LAWS[space.form.dynamics].keeps_faces or MUTATION_RATE.name in space.values)
    ):
        raise InputError(
            "needs a vertex at rest, which mutation and logit choice leave none of", name
        )
    if name == "start":
        target = space.checked_start(target)
    elif name != "stable":
        target = _FRACTION.check_one(name, target)
    sampling = sampling_of(options, space.form, *space.solvers)
    if sampling.method == "none":
        raise InputError("must be boundary or orbits in a search; got 'none'", "method")
    if "population" in space.values and name != "cooperation":
        raise InputError(f"applies only to the goal `cooperation=`; got `{name}=`", "population")
    of_start = [key for key in (*OF_A_START, "arrival") if options.get(key, False) is not False]
    if not of_start:
        return Goal(name, target, sampling)
    if name != "start" or of_start == ["arrival"]:
        raise InputError("needs `start=`, with `deadline=` or `least_spending=True`", of_start[0])
    level = ARRIVAL.check_one(options.get("arrival", ARRIVAL.default))
    deadline = (
        _POSITIVE.check_one("deadline", options["deadline"]) if "deadline" in options else None
    )
    if not options["least_spending"]:
        return Goal("deadline", target, sampling, level, deadline)
    for key in ("free", "worst_case", "self_financing", "vary", "sensitivity"):
        if options.get(key):
            raise InputError("cannot be given with `least_spending=True`", key)
    return Goal("least_spending", target, sampling, level, deadline)


def checked_search(options: Options) -> tuple[Space, dict[str, Any]]:
    """The games, and the fields of a `SearchTask`."""
    options = {**options, **{name: check_flag(name, options.get(name)) for name in _FLAGS}}
    varied, floor, reach = _varied(options)
    free, worst_case = (
        _box(options, k, options.get(k, {}), varied) for k in ("free", "worst_case")
    )
    for name in free.keys() & worst_case.keys():
        raise InputError(f"varies {name}, which is also free: leave one out", "worst_case")
    ranges, financed = {**free, **worst_case}, options["self_financing"]
    examples = {varied: int(floor) if varied == "n" else floor} | {
        name: int(high) if domain_of(name).whole and high % 1 == 0 else high
        for name, (_, high) in ranges.items()
    }
    space, highest_fee = space_of(options, examples), free["sigma"][1] if "sigma" in free else None
    listed_fee = space.listed and np.ndim(space.values.get("sigma", 0))
    if financed and "sigma" not in (*options, *ranges) and not listed_fee:
        # Where more delta never hurts, nor does a lower fee. Elsewhere a fee can help.
        if (
            not all(isinstance(s, ClosedForms) for s in space.solvers)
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
    largest = int(examples.get("n", 2) + (reach or 0) * (varied == "n"))
    for scheme in space.schemes:
        check_table_size(scheme, space.form.dynamics, largest)
    extremes = {name: np.array(ends[name != "c"]) for name, ends in ranges.items()}
    parameters.check_scale(
        {
            name: np.max(value)
            for name, value in (space.values | extremes).items()
            if name in ("sigma", "c")
        }
    )
    check_populations({**space.values, **examples}, space.listed, space.form)
    return space, {
        "goal": _goal(options, space),
        "rare_mutation": "population" in space.values and "mutation" not in space.values,
        "free": free,
        "worst_case": worst_case,
        "self_financing": financed,
        "highest_fee": highest_fee,
        "max_delta": reach,
        "varied": varied,
        "floor": floor,
        "sensitive_to": _sensitive_to(options, space, varied),
    }
