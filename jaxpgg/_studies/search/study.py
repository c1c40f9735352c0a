"""The public function `search`, and the checks by which its options become one `Job`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model import parameters
from jaxpgg._model.declaration import Domain, check_flag
from jaxpgg._model.dynamics import LAWS, MUTATION_RATE
from jaxpgg._model.game import Game
from jaxpgg._model.parameters import (
    CHOICES,
    CORE_NUMBERS,
    NUMBERS,
    OPTIONS,
    RULE_NUMBERS,
    domain_of,
)
from jaxpgg._model.user_rule import names_a_file
from jaxpgg._runs.job import JOB_OPTIONS, Job, checked_job
from jaxpgg._runs.plan import Plan
from jaxpgg._runs.running import run
from jaxpgg._runs.spec.axes import choice_list, number_range
from jaxpgg._runs.spec.checking import SPACE_OPTIONS, check_group_size, space_of
from jaxpgg._runs.spec.space import Space
from jaxpgg._runs.spec.study import merged_options
from jaxpgg._solvers.arrivals import ARRIVAL
from jaxpgg._solvers.choice import sampling_of
from jaxpgg._solvers.finite.limits import chain_microseconds, check_populations
from jaxpgg._solvers.interface import ClosedForms
from jaxpgg._solvers.settings import SAMPLING_OPTIONS, Sampling
from jaxpgg._studies.keywords import Base, SearchKeywords
from jaxpgg._studies.search.descent import Box
from jaxpgg._studies.search.goals import GOALS, OF_A_START, Goal
from jaxpgg._studies.search.problem import Range
from jaxpgg._studies.search.task import SearchTask

_LIMITS = ("free", "worst_case", "self_financing", "max_delta", "vary", "sensitivity")
_OWN = (*GOALS, *OF_A_START, "arrival", *_LIMITS)
SEARCH_OPTIONS = (*SPACE_OPTIONS, *SAMPLING_OPTIONS, *JOB_OPTIONS, *_OWN)
_FLAGS = ("stable", "self_financing", "least_spending")
_MOST_RANGES = 4
_FRACTION = Domain(high=1, above_low=True)
_POSITIVE = Domain(above_low=True)
# A map of more cells than this keeps only the first few steps of each cell's path.
_SMALL_MAP = 1000
_LONG_PATH = 96
_SHORT_PATH = 12


def _given(options: Options, *names: str) -> list[str]:
    """Those of these options that ask for something: each is there, and is no flag set to false."""
    return [name for name in names if options.get(name, False) is not False]


def _box(options: Options, option: str, ranges: object, varied: str | None) -> Box:
    """The checked ranges that `option` gives. None may be of the `varied` number."""
    if not isinstance(ranges, Mapping) or len(ranges) > _MOST_RANGES:
        problem = f"must give up to {_MOST_RANGES} names, each with a range low:high"
        raise InputError(f"{problem}; got {ranges!r}", option)
    movable = [name for name in (*CORE_NUMBERS, *RULE_NUMBERS) if name != varied]
    schemes = choice_list(options.get("scheme", CHOICES["scheme"].default))[0]
    words = [str(one).strip().lower() for one in schemes]
    has_own_rule = any(not isinstance(one, str) or names_a_file(one) for one in schemes)
    box = {}
    for written, ends in ranges.items():
        name = written.replace("-", "_")
        if name not in movable and (name in (*OPTIONS, varied) or not has_own_rule):
            raise InputError(f"cannot vary {written!r}. {suggestion(name, movable)}", option)
        if name in options or name in options.get("set", ()):
            raise InputError(f"varies {name}, which is also given a value: leave one out", option)
        if name not in OPTIONS:
            parameters.check_own_name(name)
        # Without a range, `vary` takes that of the number's slider in the explorer.
        if ends is None and option == "vary":
            if name not in NUMBERS or parameters.is_own(name, words):
                problem = f"needs a range for a parameter of your own rule, as {name}=LOW:HIGH"
                raise InputError(problem, option)
            ends = NUMBERS[name].dial
        box[name] = number_range(name, ends, option, domain_of(name, words))
    return box


def _range(options: Options) -> Range:
    """The number whose least value is sought, where the search starts, and how far it goes."""
    name, _, ends = (part.strip() for part in str(options.get("vary", "delta")).partition("="))
    name = name.replace("-", "_")
    if name == "delta" and not ends:
        reach = options.get("max_delta")
        reach = None if reach is None else _POSITIVE.check_one("max_delta", reach)
        return Range(reach=reach, self_financing=options["self_financing"])
    if others := _given(options, "max_delta", "self_financing"):
        raise InputError("applies only to a search for the least delta, with no range", others[0])
    low, high = _box(options, "vary", {name: ends or None}, None)[name]
    return Range(name, low, high - low)


def _examples(searched: Range, ranges: Box) -> dict[str, float]:
    """A possible value of each number that the search sets, the varied one first."""
    values = {searched.varied: searched.floor} | {name: high for name, (_, high) in ranges.items()}
    return {k: int(v) if domain_of(k).whole and v % 1 == 0 else v for k, v in values.items()}


def _fees_to_try(space: Space) -> Box:
    """The range of a self-financing fee that the user left open, or none if σ = δ is best.

    Where more δ never hurts, nor does a lower fee. Elsewhere a fee can help.
    """
    is_monotone = all(isinstance(solver, ClosedForms) for solver in space.solvers)
    if is_monotone and "population" not in space.values:
        return {}
    numbers: Options = {**space.values, **space.examples}
    r, c = (np.max(numbers[name]) for name in ("r", "c"))
    return {"sigma": (0.0, float(r * c))}


def _check_games(space: Space, searched: Range, ranges: Box) -> None:
    """Check the games at the far ends of all ranges, which `space_of` has not seen."""
    if "distance" in space.values:
        raise InputError("has no part in a search", "distance")
    if both := [name for name in space.examples if name in space.values]:
        raise InputError("cannot be given: the search chooses it", both[0])
    if "n" in space.examples:
        further = (searched.reach or 0) if searched.varied == "n" else 0
        check_group_size(space, int(space.examples["n"] + further))
    # The fee is largest against c at the top of its own range, and at the bottom of that of c.
    extremes = {name: low if name == "c" else high for name, (low, high) in ranges.items()}
    amounts: Options = {**space.values, **extremes}
    parameters.check_scale({k: np.max(amounts[k]) for k in ("sigma", "c") if k in amounts})
    check_populations({**space.values, **space.examples}, space.listed, space.form)


def _goal_name(options: Options, space: Space) -> str:
    """The one goal that is asked for, if these games can have it."""
    asked = _given(options, *GOALS)
    if len(asked) != 1:
        raise InputError(
            "A search needs exactly one goal of `share=`, `start=`, `cooperation=`, "
            f"`resilience=` and `stable=True`; got {' and '.join(asked) or 'none'}."
        )
    name = asked[0]
    if not space.form.strategies.cooperative:
        raise InputError("A search needs a rule that names its cooperative strategies.")
    keeps_faces = space.form.dynamics is None or LAWS[space.form.dynamics].keeps_faces
    if name == "stable" and (not keeps_faces or MUTATION_RATE.name in space.values):
        raise InputError(
            "needs a vertex at rest, which mutation and logit choice leave none of", name
        )
    if "population" in space.values and name != "cooperation":
        raise InputError(f"applies only to the goal `cooperation=`; got `{name}=`", "population")
    return name


def _arrival_goal(options: Options, start: tuple[float, ...], sampling: Sampling) -> Goal:
    """The goal of a start that must arrive by a deadline, or for the least spending."""
    level = ARRIVAL.check_one(options.get("arrival", ARRIVAL.default))
    deadline = options.get("deadline")
    deadline = None if deadline is None else _POSITIVE.check_one("deadline", deadline)
    if not options["least_spending"]:
        return Goal("deadline", start, sampling, level, deadline)
    for key in ("free", "worst_case", "self_financing", "vary", "sensitivity"):
        if options.get(key):
            raise InputError("cannot be given with `least_spending=True`", key)
    return Goal("least_spending", start, sampling, level, deadline)


def _goal(options: Options, space: Space) -> Goal:
    name = _goal_name(options, space)
    sampling = sampling_of(options, space.form, *space.solvers)
    if sampling.method == "none":
        raise InputError("must be boundary or orbits in a search; got 'none'", "method")
    of_arrival = _given(options, *OF_A_START, "arrival")
    if of_arrival and (name != "start" or of_arrival == ["arrival"]):
        raise InputError("needs `start=`, with `deadline=` or `least_spending=True`", of_arrival[0])
    if name == "start":
        start = space.checked_start(options["start"])
        return (
            _arrival_goal(options, start, sampling) if of_arrival else Goal(name, start, sampling)
        )
    return Goal(
        name, True if name == "stable" else _FRACTION.check_one(name, options[name]), sampling
    )


def _sensitive_to(options: Options, space: Space, varied: str) -> tuple[str, ...]:
    """The numbers by which the answer is differentiated: by default all, for a single game."""
    # Resilience is too rough for differences, which would mark each slope unknown.
    is_rough = "population" in space.values or _given(options, "resilience", "least_spending")
    possible = varied != "n" and not is_rough
    wanted = check_flag("sensitivity", options.get("sensitivity", possible and not space.sizes))
    if wanted and not possible:
        raise InputError(
            "is not offered for a finite population, resilience, or the least n", "sensitivity"
        )
    skipped = (*CHOICES, "n", MUTATION_RATE.name, *space.form.unread)
    return tuple(name for name in space.values if wanted and name not in skipped)


def _microseconds(space: Space, sampling: Sampling, boxes: int) -> float:
    """Roughly what a cell costs. Exact shares count for less, so that their blocks fill batches."""
    one = max(s.microseconds(sampling) * (2 if s.traces(sampling) else 40) for s in space.solvers)
    return (one + 60 * chain_microseconds(space.values, space.form)) * 30**boxes


def plan_search(options: Options) -> Job:
    """Check all the options of a search. Nothing after this reads them."""
    options = {**options, **{name: check_flag(name, options.get(name)) for name in _FLAGS}}
    searched = _range(options)
    free = _box(options, "free", options.get("free", {}), searched.varied)
    worst_case = _box(options, "worst_case", options.get("worst_case", {}), searched.varied)
    if both := [name for name in free if name in worst_case]:
        raise InputError(f"varies {both[0]}, which is also free: leave one out", "worst_case")
    ranges = {**free, **worst_case}
    space = space_of(options, _examples(searched, ranges))

    fee_is_given = "sigma" in (*options, *ranges) or np.ndim(space.values.get("sigma", 0))
    if searched.self_financing and not fee_is_given:
        free = {**free, **_fees_to_try(space)}
        space = space_of(options, {**space.examples, "sigma": 0.0})
        searched = replace(searched, highest_fee=np.inf)
    elif "sigma" in free:
        searched = replace(searched, highest_fee=free["sigma"][1])
    _check_games(space, searched, ranges)

    goal = _goal(options, space)
    task = SearchTask(
        goal=goal,
        range=searched,
        free=free,
        worst_case=worst_case,
        examples=dict(space.examples),
        sensitive_to=_sensitive_to(options, space, searched.varied),
        rare_mutation="population" in space.values and "mutation" not in space.values,
        path_length=_LONG_PATH if space.cells <= _SMALL_MAP else _SHORT_PATH,
        microseconds=_microseconds(space, goal.sampling, bool(free) + bool(worst_case)),
    )
    return checked_job(Plan(space, task), options)


def search_options(base: Base | None, keywords: Options) -> dict[str, Any]:
    """The merged options, in which a game's own values give way to those that the search sets."""
    options = merged_options(base, keywords, SEARCH_OPTIONS)
    if not isinstance(base, Game):
        return options
    varied = str(options.get("vary", "delta")).partition("=")[0].strip()
    chosen = {varied, *options.get("free", ()), *options.get("worst_case", ())}
    if "set" in options:
        options["set"] = {k: value for k, value in options["set"].items() if k not in chosen}
    return {
        name: value for name, value in options.items() if name not in chosen or name in keywords
    }


def search(base: Base | None = None, /, **options: Unpack[SearchKeywords]) -> xr.Dataset:
    """The least delta that meets one goal, with a bracket that is verified at both ends.

    Axes on the other options give a map. All the options of `scan` apply, except delta.

    Args:
        share: the goal that the cooperative share is at least this.
        start: the goal that this state, (x, y, z), ends at C or R.
        cooperation: the goal that the mean long-run x is at least this. With `population` and
            `beta`, it is the stationary mean of a finite population.
        stable: True for the goal that C is a sink.
        resilience: the goal that no shock below this part of the population ends cooperation.
        deadline, arrival: with `start`, the goal that x reaches `arrival` (0.99) by this time.
        least_spending: with `start`, seek the delta that arrives for the least total spending.
        free: ranges in which the search chooses other numbers too, as {"sigma": (0.05, 1.5)}.
        worst_case: ranges over the whole of which the goal must hold.
        self_financing: demand sigma >= delta. Unless sigma is given, the search chooses it.
        max_delta: the largest delta to try. Default: enough under the paper's schemes, else 2c.
        vary: another number to find the least of, as "r", or with its range, as "r=2:8", which a
            parameter of your own rule needs. Then delta is given, and the answer is the variable
            of that name.
        sensitivity: add `delta_by_sigma` and so on, the slopes of the answer by each other number.
            Default: for a single game.

    Returns:
        A Dataset with `delta`, which is NaN where `status` says that none was found.

    Raises:
        InputError: there is not exactly one goal, or as `scan`.

    Example:
        >>> round(float(jaxpgg.search(stable=True).delta), 5)  # c/n
        0.2
    """
    return run(plan_search(search_options(base, options)))
