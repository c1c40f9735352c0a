"""The decorators that give a rule its strategies, populations, environment, labels and ledger."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.attractor_codes import MOST_STRATEGIES
from jaxpgg._model.declaration import GroupPayoffs
from jaxpgg._model.populations import LEVELS, Populations
from jaxpgg._model.strategies import Function, check_labels, checked_strategies, marking
from jaxpgg._model.user_rule import REVENUE, SPENDING

_MOST_POPULATIONS = 4
_MOST_DIMENSIONS = 6
_MOST_SEATS = 250
_LONGEST_LABEL = 60
# From the frequencies, the level and the game to the rate at which the level changes.
Rate = Callable[[Any, Any, Any], Any]


def _for_each(what: str, given: Mapping[str, Any] | None, names: Sequence[str]) -> list[Any]:
    """A value for each population, which is 1 unless it is given."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError(f"The {what} must be a dict by the populations' names; got {given!r}.")
    if unknown := [name for name in given if name not in names]:
        name = unknown[0]
        hint = suggestion(str(name), names)
        raise InputError(f"The {what} name {name!r}, which is no population. {hint}")
    return [given.get(name, 1) for name in names]


def _checked_seats(name: str, seats: object) -> int | str:
    if seats == "n":
        return "n"
    if isinstance(seats, Integral) and 1 <= int(seats) <= _MOST_SEATS:
        return int(seats)
    raise InputError(
        f'The seats of {name} must be "n", or a whole number from 1 to {_MOST_SEATS}; '
        f"got {seats!r}."
    )


def _checked_speed(name: str, speed: object) -> float | str:
    if isinstance(speed, str) and speed.isidentifier():
        return speed
    if isinstance(speed, Real) and 0 < float(speed) < math.inf:
        return float(speed)
    raise InputError(
        f"The speed of {name} must be a positive number, or the name of a parameter; got {speed!r}."
    )


def _check_members(members: Mapping[str, Sequence[str]]) -> None:
    homes: dict[object, str] = {}
    for population, names in members.items():
        if not (isinstance(population, str) and population.strip() and population.isprintable()):
            raise InputError(f"A population must have a name, as text; got {population!r}.")
        if isinstance(names, str) or not isinstance(names, Sequence) or len(names) < 2:
            raise InputError(
                f"The population {population} needs two strategies or more; got {names!r}."
            )
        for name in names:
            if homes.setdefault(str(name).strip(), population) != population:
                raise InputError(
                    f"The strategy {name!r} is in two populations, {homes[str(name).strip()]} and "
                    f"{population}. Give it another name in one of them."
                )


def checked_populations(
    members: Mapping[str, Sequence[str]],
    cooperative: Iterable[str] | str = (),
    seats: Mapping[str, int | str] | None = None,
    speeds: Mapping[str, float | str] | None = None,
    has_environment: bool = False,
) -> Populations:
    _check_members(members)
    sizes = tuple(map(len, members.values()))
    dimensions = sum(sizes) - len(sizes) + has_environment
    if dimensions > _MOST_DIMENSIONS:
        raise InputError(
            f"The states may have at most {_MOST_DIMENSIONS} dimensions; got {dimensions}. A "
            "population of k strategies has k - 1, and an environment has one."
        )
    levels = LEVELS if has_environment else ()
    if sum(sizes) + len(levels) > MOST_STRATEGIES:
        most = MOST_STRATEGIES - len(levels)
        raise InputError(f"A game with an environment may have at most {most} strategies in all.")
    players = checked_strategies([name for own in members.values() for name in own], cooperative)
    if has_environment and (taken := set(players.names) & {*LEVELS, "environment"}):
        raise InputError(
            f"A strategy cannot be named {min(taken)!r} in a game with an environment."
        )
    names = list(members)
    found = Populations(
        (*players.names, *levels),
        players.cooperative,
        tuple(names),
        sizes,
        tuple(map(_checked_seats, names, _for_each("seats", seats, names))),
        tuple(map(_checked_speed, names, _for_each("speeds", speeds, names))),
    )
    check_labels(found)
    return found


def _with_environment(found: Populations, rate: Rate | None) -> Callable[[Function], Function]:
    if rate is not None and not callable(rate):
        raise InputError(
            f"The environment must be a function of (frequencies, level, game); got {rate!r}."
        )
    return lambda rule: marking("jaxpgg_environment", rate)(marking("strategies", found)(rule))


def strategies(
    *names: str, cooperative: Iterable[str] = (), environment: Rate | None = None
) -> Callable[[Function], Function]:
    """Marks a function of (counts, game) as a rule with two to ten strategies.

    It returns what each strategy earns in a group of n with these counts, the player included.
    With one more argument, named `frequencies`, it also gets the population's state.

    Args:
        names: in the order of the counts, of the payoffs and of every state.
        cooperative: those that `cooperative_share`, `cooperation` and a search count.
        environment: a function of (frequencies, level, game), which gives the rate at which a
            level in [0, 1] changes. The rule gets that level as an argument named `environment`.

    Returns:
        The decorator. What it marks is a `scheme`, like any other rule.

    Raises:
        InputError: there are too few or too many names, or one is repeated.

    Example:
        >>> @jaxpgg.strategies("stag", "hare", cooperative=["stag"])
        ... def hunt(counts, game):
        ...     stags, _ = counts
        ...     return 4 * (stags == game.n), 1
        >>> round(jaxpgg.analyze(jaxpgg.Game(hunt, n=3)).cooperative_share, 6)  # 4x² > 1
        0.5
    """
    alone = checked_strategies(names, cooperative)
    if environment is None:
        return marking("strategies", alone)
    members = {"players": alone.names}
    found = checked_populations(members, alone.cooperative, {"players": "n"}, None, True)
    return _with_environment(found, environment)


def populations(
    members: Mapping[str, Sequence[str]],
    *,
    seats: Mapping[str, int | str] | None = None,
    speeds: Mapping[str, float | str] | None = None,
    cooperative: Iterable[str] = (),
    environment: Rate | None = None,
) -> Callable[[Function], Function]:
    """Marks a function of (counts, game) as a rule for two to four populations.

    It returns what each strategy earns in a group with these counts, the player included. Counts,
    payoffs and states are flat, in the order in which the strategies are named.

    Args:
        members: the strategies of each population, by its name.
        seats: how many of a population a group has: a number, or "n". Default: one.
        speeds: the factor on a population's rates: a number, or a parameter's name. Default: 1.
        cooperative, environment: as in `strategies`.

    Returns:
        The decorator. What it marks is a `scheme`, like any other rule.

    Raises:
        InputError: a strategy is in two populations, or the states have over six dimensions.

    Example:
        >>> @jaxpgg.populations({"buyers": ("buy", "pass"), "sellers": ("good", "poor")})
        ... def market(counts, game):
        ...     buy, _, good, _ = counts
        ...     return good - 0.5, 0, buy - 0.5, 0
        >>> round(jaxpgg.analyze(jaxpgg.Game(market)).shares["buy/good"], 6)
        0.5
    """
    if not isinstance(members, Mapping) or not 2 <= len(members) <= _MOST_POPULATIONS:
        raise InputError(
            f"The populations must be a dict of two to {_MOST_POPULATIONS} names, each with its "
            f"strategies; got {members!r}. For one population, use @jaxpgg.strategies."
        )
    found = checked_populations(members, cooperative, seats, speeds, environment is not None)
    return _with_environment(found, environment)


def labels(**meanings: str) -> Callable[[Function], Function]:
    """Says what the numbers of a rule mean, for the axes of figures and the explorer's sliders.

    Args:
        meanings: a few words for any of delta, sigma, r, n, c and the rule's own parameters.

    Returns:
        The decorator. It suits any rule, and may stand above or below `strategies`.

    Raises:
        InputError: a label is no text on one line, or has more than 60 characters.

    Example:
        >>> @jaxpgg.labels(sigma="a hare's worth")
        ... @jaxpgg.strategies("stag", "hare")
        ... def hunt(counts, game):
        ...     return 4 * (counts[0] == game.n), game.sigma
        >>> jaxpgg.scan(scheme=hunt, n=3, sigma=[1, 2]).sigma.long_name
        "a hare's worth sigma"
    """
    for name, words in meanings.items():
        if not (isinstance(words, str) and words.isprintable() and len(words) <= _LONGEST_LABEL):
            raise InputError(
                f"The label of {name} must be text on one line, of at most {_LONGEST_LABEL} "
                f"characters; got {words!r}."
            )
    return marking("jaxpgg_labels", meanings)


def ledger(
    *, spending: GroupPayoffs | None = None, revenue: GroupPayoffs | None = None
) -> Callable[[Function], Function]:
    """Says what the institution of a rule spends, and what it takes in.

    Each function takes the rule's arguments. Where the rule returns what a player of each strategy
    earns in a group, it returns the amount for that player.

    Args:
        spending: what is spent on each player. Default: how far delta moves that player's payoff.
        revenue: what each player pays in, for a rule with its own strategies. Default: nothing.

    Returns:
        The decorator. It suits any rule, and may stand above or below `strategies`.

    Raises:
        InputError: neither is given, or one is no function.

    Example:
        >>> def patrols(counts, game):
        ...     return 0.1, 0.1 + game.delta / 4
        >>> @jaxpgg.ledger(spending=patrols)
        ... @jaxpgg.strategies("honest", "cheat", cooperative=["honest"])
        ... def tax(counts, game):
        ...     return -1, -game.delta
        >>> round(jaxpgg.analyze(jaxpgg.Game(tax, delta=0.8)).spending, 6)  # all cheat
        0.3
    """
    given = {SPENDING: spending, REVENUE: revenue}
    declared = {name: function for name, function in given.items() if function is not None}
    if not declared or not all(map(callable, declared.values())):
        raise InputError(
            "A ledger needs a function for its spending, its revenue or both, with the arguments "
            "of the rule."
        )
    return marking("jaxpgg_ledger", declared)
