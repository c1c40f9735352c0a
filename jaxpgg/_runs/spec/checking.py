"""From the options that describe games to a checked `Space`."""

from collections.abc import Mapping
from os import PathLike

import numpy as np

from jaxpgg._arrays import Column, Options
from jaxpgg._errors import InputError, warn
from jaxpgg._model import parameters
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.dynamics import DYNAMICS, MUTATION_RATE, PROCESS, dynamics_of
from jaxpgg._model.group_limits import check_not_compulsory, check_table_size
from jaxpgg._model.matrix import MatrixRule, matrix_rule
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, NUMBERS, OPTIONS
from jaxpgg._model.user_rule import UserRule
from jaxpgg._runs.spec.axes import check_axis, choice_list, number_axis
from jaxpgg._runs.spec.points import Columns, label_of, listed_games, read_points
from jaxpgg._runs.spec.space import Space
from jaxpgg._solvers.choice import form_for

_RATE = MUTATION_RATE.name
SPACE_OPTIONS = (
    *OPTIONS,
    "set",
    "points",
    "matrix",
    "column_matrix",
    DYNAMICS.name,
    _RATE,
    PROCESS.name,
)
# The user's rules by their labels. Reading a value of `scheme` adds its rule here.
Rules = dict[str, UserRule]


def _schemes_in(values: Columns) -> list[str]:
    """The schemes that are named so far. If none is, a list of games may still name any."""
    return np.ravel(values.get("scheme", list(SCHEMES))).tolist()


def _choice_axis(name: str, given: object, rules: Rules) -> Column:
    values, is_axis = choice_list(given)
    labels = np.array([label_of(name, value, rules) for value in values])
    return check_axis(name, labels) if is_axis else labels.reshape(())


def _axes(options: Options, rules: Rules) -> Columns:
    """The value or the axis of each option that is given, and of each parameter in `set`."""
    values = {name: _choice_axis(name, options[name], rules) for name in CHOICES if name in options}
    numbers = {name: options[name] for name in NUMBERS if name in options}
    for name, given in dict(options.get("set", {})).items():
        if parameters.check_own_name(name) in numbers:
            raise InputError(f"gives {name}, which is also given as an option", "set")
        numbers[name] = given
    for name, given in numbers.items():
        values[name] = number_axis(name, given, parameters.domain_of(name, _schemes_in(values)))
    if _RATE in options:
        values[_RATE] = number_axis(_RATE, options[_RATE], MUTATION_RATE.domain)
    return values


def _columns(points: object, axes: Columns, rules: Rules) -> Columns:
    """The columns of a list of games, which replace or join the options that were given."""
    own = [name for name in axes if parameters.is_own(name, _schemes_in(axes))]
    # A rule and its parameters must be named as options before a file can refer to them.
    may_repeat = [*own, "scheme"] if rules else own
    if isinstance(points, str | PathLike):
        columns = read_points(points, [*own, _RATE], rules)
    else:
        columns = listed_games(points, [*own, _RATE], rules)
    for name, value in axes.items():
        if name in columns and name not in may_repeat:
            raise InputError("is given both as an option and as a column of the points", name)
        if value.ndim and name not in columns:
            raise InputError("cannot be an axis beside a list of points: make it a column", name)
    if _RATE in columns:
        MUTATION_RATE.domain.check(_RATE, columns[_RATE])
    return columns


def _completed(given: Columns, chosen: Mapping[str, float]) -> Columns:
    """The values with their defaults, in the order of a result: options, parameters, mutation."""
    defaults = {name: CHOICES[name].default for name in ("scheme", "compulsory")}
    schemes = set(_schemes_in({"scheme": np.array(defaults["scheme"])} | given))
    numbers = {name: one.default for name, one in CORE_NUMBERS.items()}
    values = {
        name: np.asarray(value)
        for name, value in (defaults | numbers | parameters.rule_defaults(schemes)).items()
        if name not in chosen and value is not None
    } | given
    if _RATE in values and not values[_RATE].ndim and values[_RATE] == 0:
        del values[_RATE]  # With no mutation at all, the game keeps its exact methods.
    own = [name for name in values if parameters.is_own(name, schemes)]
    order = [*(name for name in OPTIONS if name not in own), *own, _RATE]
    return {name: values[name] for name in order if name in values}


def _check_numbers(space: Space) -> None:
    """Check that each number has a part in these games, and that none is lacking."""
    values = space.values
    given = {*values, *space.examples} - {_RATE}
    if "delta" not in (*given, *space.form.unread):
        raise InputError("is required: a value, or an axis such as 0:1.2:241", "delta")
    for name in space.form.unread:
        if name in space.examples:
            raise InputError(
                f"The rule never reads {name}, so a search cannot vary it. See `vary=`."
            )
        if np.ndim(values.get(name, 0)):
            warn(f"The rule never reads game.{name}, so that axis has no effect.")
    if space.distinct("benefit") == [CHOICES["benefit"].default]:
        given.discard("benefit")
    parameters.check_applies(space.distinct("scheme"), given)
    if "c" in values:
        parameters.check_scale(values if space.listed else values | {"c": values["c"].min()})


def check_group_size(space: Space, largest: int) -> None:
    """Check that the payoffs of every rule can be tabulated for groups up to this size."""
    for scheme in space.schemes:
        if isinstance(scheme, MatrixRule) and (largest != 2 or "n" in space.examples):
            raise InputError("is 2 in a game of pairs, and cannot vary", "n")
        if True in space.distinct("compulsory"):
            check_not_compulsory(scheme)
        check_table_size(scheme, space.form.dynamics, largest)


def space_of(options: Options, chosen: Mapping[str, float]) -> Space:
    """The games that these options describe.

    `chosen` has a possible value of each number that a search chooses, and is empty for a scan.
    """
    if "matrix" in options or "column_matrix" in options:
        rule = matrix_rule(options.get("matrix"), options.get("column_matrix"))
        if "scheme" in options:
            raise InputError("cannot be given with `scheme=`: choose one", "matrix")
        options = {"n": 2, **options, "scheme": rule}
    rules = Rules()
    values = _axes(options, rules)
    if "points" in options:
        values |= _columns(options["points"], values, rules)
    values = _completed(values, chosen)
    schemes = sorted(set(_schemes_in(values)))
    form = form_for(
        [rules.get(label, label) for label in schemes],
        [name for name in (*values, *chosen) if parameters.is_own(name, schemes)],
        dynamics_of(options.get(DYNAMICS.name), values.keys()),
        options.get(PROCESS.name),
    )
    space = Space(values, rules, "points" in options, chosen, form)
    _check_numbers(space)
    check_group_size(space, int(np.max(values.get("n", 2))))
    return space
