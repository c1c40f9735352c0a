"""The payoff table: what each strategy earns beside each composition of co-players.

This is the one place where a rule is evaluated, in whichever form it was written. All that is
computed about a game follows from its table, unless its mean payoffs have a closed form.

The accounts of the institution have such tables too. Unless a rule declares them, the institution
spends whatever δ adds to a payoff or takes from it, at a leverage of 1. It takes in the fee σ of
each participant in the paper's form, and nothing in any other.

The table of a game with an environment has two more rows. The last one holds the level's rate, so
that whatever checks or compares tables sees that too.

A user's function runs eagerly, one operation at a time over whole arrays. Nothing is compiled for
it, so it always sees the present values of its globals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._arrays import AnyArray, Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._model.builtin.budget import LEVERAGES
from jaxpgg._model.declaration import Budget
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.game import Games
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.groups import GameView, called, level_rate, own_numbers, warn_of_unread
from jaxpgg._model.institution import institution_of, institution_payoffs
from jaxpgg._model.mean_payoffs import Params
from jaxpgg._model.parameters import CORE_NUMBERS, NOISE_NUMBERS, reads
from jaxpgg._model.steps import SIDE, GroupFunction, has_switch, held, is_smooth, steps_of
from jaxpgg._model.user_rule import REVENUE, SPENDING, UserRule, definition_of

# From one game's numbers and the population's frequencies to (strategy, composition).
Tabulator = Callable[[Params, Array], Array]
# The rounding that is allowed for, as a part of the terms that a payoff is made of. Decimal
# fractions and np.linspace miss by about 1e-16, and a sum gathers many such errors.
ROUNDING = 1e-13
# A rule may divide by a sum of frequencies, so it never sees a frequency of 0.
_LEAST_FREQUENCY = 1e-60
_PAYOFFS_AT_ONCE = 2**20
# The states at which a rule that reads the frequencies is sampled, to learn its scale.
SAMPLED_STATES = 16
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)


def difference(one: AnyArray, other: AnyArray) -> AnyArray:
    """one - other, but exactly 0 if that is within rounding, so that neutral strategies are so.

    Its derivative stays that of the plain difference.
    """
    gap = one - other
    level = abs(gap) <= ROUNDING * (abs(one) + abs(other))
    if isinstance(gap, np.ndarray):
        return np.where(level, 0, gap)
    return gap - jax.lax.stop_gradient(jnp.where(level, gap, 0))


def reads_frequencies(games: Games) -> bool:
    definition = definition_of(games.scheme)
    return definition.switches if isinstance(definition, Budget) else definition.reads_frequencies


def has_step(games: Games) -> bool:
    """Games that are held to one side of their switch are smooth."""
    return SIDE not in games.numbers and not is_smooth(definition_of(games.scheme))


def switches(games: Games) -> bool:
    return has_step(games) and has_switch(definition_of(games.scheme))


def numbers_of_rule(games: Games) -> dict[str, AnyArray]:
    """The columns that the payoffs may depend on."""
    built_in = isinstance(definition_of(games.scheme), Budget)
    return dict(games.numbers) if built_in else own_numbers(games.numbers)


def smooth_numbers(games: Games) -> tuple[str, ...]:
    """The continuous numbers on which the flow depends."""
    numbers = numbers_of_rule(games)
    unread = unread_numbers(games.scheme, numbers.keys() - CORE_NUMBERS.keys())
    idle = ("n", *NOISE_NUMBERS, *DYNAMICS_NUMBERS, *unread)
    names = [name for name in numbers if name not in idle and reads(str(games.scheme), name)]
    if games.dynamics:
        names += [name for name in DYNAMICS_NUMBERS if name in games.numbers]
    return tuple(names)


def _of_budget(games: Games, numbers: Params, c: Array, d: Array, state: Array) -> list[Array]:
    """For a group of c cooperators and d defectors, the player included."""
    institution, params = institution_of(games, numbers)
    if institution.switches:
        params["reward_weight"] = state[0] / (state[0] + state[1]) < params["switch"]
    cooperator, _ = institution_payoffs(params, c - 1, d, institution.self_returning)
    _, defector = institution_payoffs(params, c, d - 1, institution.self_returning)
    return [cooperator, defector]


def _if_played(counts: Array, played: Sequence[Array]) -> list[Array]:
    """In the paper's form a round needs two players, and non-participants earn nothing."""
    playing = counts[0] + counts[1]
    return [jnp.where(playing > 1, one, 0) for one in [*played, 0 * playing][: len(counts)]]


def _function_of(games: Games, definition: UserRule | Budget, read: set[str]) -> GroupFunction:
    """A rule or an account of any form. The numbers that it reads are added to `read`."""

    def payoffs(numbers: Params, counts: Array, state: Array) -> list[Array]:
        if isinstance(definition, Budget):
            return _of_budget(games, numbers, counts[0], counts[1], state)
        game = GameView(numbers, read)
        found = called(definition, counts, game, state)
        if games.strategies.has_environment and not games.account:
            found[-1] = level_rate(definition, state[:-2], state[-2], game)
        return found

    return payoffs


def _in_group(
    games: Games, numbers: Params, read: set[str], counts: Array, state: Array
) -> list[Array]:
    """What the table holds for each strategy in one group."""
    rule = definition = definition_of(games.scheme)
    own = {name: value for name, value in numbers.items() if name != SIDE}
    switch = None
    if SIDE in numbers:
        switch = steps_of(_function_of(games, rule, read), own, counts, state)[0]
    declared = rule.accounts if isinstance(rule, UserRule) else {}
    if games.account in declared:
        definition = declared[games.account]
    elif games.account == REVENUE:
        fees = [numbers["sigma"]] * 2
        return _if_played(counts, fees) if games.strategies.optional else list(0 * counts)
    elif games.account == SPENDING:
        at_cost = {**numbers, **{one.name: 1.0 for one in LEVERAGES if one.name in numbers}}
        idle = at_cost | {"delta": jnp.zeros(())}
        if switch and "delta" in switch.sources:  # The switch then lies elsewhere.
            del idle[SIDE]
        given, without = (
            _in_group(replace(games, account=None), some, read, counts, state)
            for some in (at_cost, idle)
        )
        spent = [jnp.abs(one - other) for one, other in zip(given, without, strict=True)]
        return [*spent[:-1], spent[-1] * (not games.strategies.has_environment)]
    function = _function_of(games, definition, read)
    payoffs = (held(function, switch, numbers[SIDE]) if switch else function)(own, counts, state)
    return _if_played(counts, payoffs) if games.strategies.optional else list(payoffs)


def group_payoffs(games: Games, numbers: Params, counts: Array, state: Array) -> list[Array]:
    """What each strategy earns in one group, as a function that JAX can trace."""
    return _in_group(games, numbers, set(), counts, state)


# Run eagerly, each of its small steps would be compiled by itself.
@jax.jit
def _picked(payoffs: list[Array], places: Array) -> Array:
    return jnp.stack([own[some] for own, some in zip(payoffs, places, strict=True)])


def _of_groups(games: Games, co_players: Integers) -> Tabulator:
    """As `tabulator_of`, with a column for each of the space's `groups`."""
    definition = definition_of(games.scheme)
    size = games.space.size
    # Most groups serve several strategies at once, so the rule is called once for each group.
    joined = games.space.groups(co_players).reshape(-1, size)
    as_one_number = np.ravel_multi_index(joined.T, joined.max(axis=0) + 1)
    _, firsts, places = np.unique(as_one_number, return_index=True, return_inverse=True)

    def table(numbers: Params, frequencies: Array) -> Array:
        read = {*CORE_NUMBERS, SIDE, *games.strategies.named_speeds}

        def of_group(counts: Array, frequencies: Array) -> list[Array]:
            state = games.reported(frequencies) + _LEAST_FREQUENCY
            return _in_group(games, numbers, read, counts, state)

        # What the rule says of a strategy that is absent from a group is never picked.
        if frequencies.ndim == 1:
            each = jax.vmap(of_group, (0, None))(jnp.asarray(joined[firsts], float), frequencies)
            payoffs = _picked(each, places.reshape(size, -1))
        else:
            # Lanes stay along the last axis. XLA then computes only the payoffs that are picked.
            in_lanes = jax.vmap(jax.vmap(of_group, (None, 1)), (0, None))
            groups = enumerate(jnp.asarray(joined.reshape(size, -1, size), float))
            payoffs = jnp.stack([in_lanes(own, frequencies)[kind] for kind, own in groups])
        # A number that the payoffs never read may be one that an account does.
        if isinstance(definition, UserRule) and not (games.account or definition.accounts):
            warn_of_unread(definition, numbers.keys() - read)
        return payoffs

    return table


def tabulator_of(games: Games, co_players: Integers) -> Tabulator:
    """The rule of these games, as a function that JAX can trace."""
    of_groups = _of_groups(games, co_players)
    return lambda numbers, state: games.space.averaged(of_groups(numbers, state), co_players)


def _not_finite(games: Games, payoffs: Floats, co_players: Integers, states: Floats) -> InputError:
    row = np.argwhere(~np.isfinite(payoffs))[0, 0]
    games = games.take([row])
    with jax.enable_x64(True):
        own = {
            name: jnp.asarray(column[0] + 0.0) for name, column in numbers_of_rule(games).items()
        }
        payoffs = np.asarray(_of_groups(games, co_players)(own, jnp.asarray(states[row])))[None]
    if games.strategies.optional:
        # The smallest group that fails is the easiest to check by hand.
        order = np.lexsort((co_players[:, 0], co_players[:, :2].sum(axis=1)))
        payoffs, co_players = payoffs[..., order], co_players[order]
    game, strategy, composition = np.argwhere(~np.isfinite(payoffs))[0]
    payoff = payoffs[game, strategy, composition]
    counts = games.space.groups(co_players)[strategy, composition]
    if games.strategies.optional:
        player = ("a cooperator", "a defector")[strategy]
        group = f"cooperators={counts[0]} and defectors={counts[1]}"
    else:
        player = games.strategies.names[strategy]
        group = "the counts are " + ", ".join(map("{}={}".format, games.strategies.players, counts))
    numbers = numbers_of_rule(games).items()
    values = ", ".join(f"{name}={column[game]:g}" for name, column in numbers)
    rule = definition_of(games.scheme)
    assert isinstance(rule, UserRule)
    if rule.environment and strategy >= games.space.players:
        place = ", ".join(map("{} = {:.4g}".format, games.strategies.coordinates, states[row]))
        return rule.environment.fault(
            f"gives {payoff} where {place} ({values}). It must be finite."
        )
    if games.account == SPENDING and SPENDING not in rule.accounts:
        values += ", or with delta=0, from which the spending is measured"
    return rule.accounts.get(str(games.account), rule).fault(
        f"gives {player} {payoff} when {group} ({values}). The {games.account or 'payoff'} of a "
        "kind that is present must be finite: guard that case with jnp.where."
    )


def _in_few_sizes(count: int) -> Integers:
    """This many rows, and the last again up to a power of 4, from 16 on.

    Each new size of an array compiles each operation of the rule again.
    """
    doublings = (count - 1).bit_length()
    return np.minimum(np.arange(max(4 ** -(-doublings // 2), 16)), count - 1)


def payoff_tables(
    games: Games, co_players: Integers, frequencies: Floats | None = None, checked: bool = True
) -> Floats:
    """(game, strategy, composition), with each game's population at its row of `frequencies`.

    If it is `checked`, a payoff that is not finite raises InputError.
    """
    if frequencies is None:
        frequencies = games.space.normalised(np.ones((len(games), games.space.size)))
    tables = jax.vmap(tabulator_of(games, co_players))
    numbers = numbers_of_rule(games)
    at_once = 4 ** max(2, (_PAYOFFS_AT_ONCE // co_players.size).bit_length() // 2)
    parts = []
    for first in range(0, len(games), at_once):
        count = min(at_once, len(games) - first)
        rows = first + _in_few_sizes(count)
        with jax.enable_x64(True):
            some = {name: jnp.asarray(column[rows] + 0.0) for name, column in numbers.items()}
            parts.append(np.asarray(tables(some, jnp.asarray(frequencies[rows])))[:count])
    payoffs = np.concatenate(parts)
    if checked and not np.isfinite(payoffs).all():
        raise _not_finite(games, payoffs, co_players, frequencies)
    return payoffs


def _at_states(games: Games, states: Floats, function: Callable[[Params, Array], Array]) -> Floats:
    """(game, state): function(one game's numbers, one state)."""
    rows = _in_few_sizes(len(games))
    numbers = {name: column[rows] + 0.0 for name, column in numbers_of_rule(games).items()}
    with jax.enable_x64(True):
        values = jax.vmap(jax.vmap(function, (None, 0)), (0, None))(numbers, jnp.asarray(states))
    return np.asarray(values)[: len(games)]


def rate_of_level(games: Games, numbers: Params, frequencies: Array, level: Array) -> Array:
    assert isinstance(games.scheme, UserRule)
    game = GameView(numbers, set())
    return level_rate(games.scheme, frequencies + _LEAST_FREQUENCY, level, game)


def rates_at(games: Games, states: Floats) -> Floats:
    """(game, state): the rate of the environment's level."""
    return _at_states(games, states, lambda own, x: rate_of_level(games, own, x[:-2], x[-2]))


def gaps_at(games: Games, states: Floats) -> Floats:
    """(game, state): the gap of the rule's switch, as `steps.py` defines it."""
    function = _function_of(games, definition_of(games.scheme), set())

    def gap(numbers: Params, state: Array) -> Array:
        return steps_of(function, numbers, jnp.ones_like(state), games.reported(state))[0].gap

    return _at_states(games, states, gap)


def tables_and_slopes(games: Games, co_players: Integers, tangent: Params) -> tuple[Floats, Floats]:
    """As `payoff_tables`, with their derivatives as the numbers move at the rates of `tangent`."""
    count = len(games)
    rows = _in_few_sizes(count)
    numbers = numbers_of_rule(games)
    values = {name: column[rows] + 0.0 for name, column in numbers.items()}
    rates = {name: np.broadcast_to(tangent.get(name, 0), count)[rows] + 0.0 for name in numbers}
    table = tabulator_of(games, co_players)
    with jax.enable_x64(True):
        tables = jax.vmap(lambda one: table(one, jnp.ones(games.space.size)))
        payoffs, slopes = (
            np.asarray(part)[:count] for part in jax.jvp(tables, (values,), (rates,))
        )
    if not np.isfinite(payoffs).all():
        raise _not_finite(games, payoffs, co_players, np.ones((count, games.space.size)))
    return payoffs, slopes


def sampled_tables(games: Games, co_players: Integers, checked: bool = True) -> Floats:
    """(game, state, strategy, composition): at one state, or at several if the rule reads them."""
    count = SAMPLED_STATES if reads_frequencies(games) else 1
    # Multiples of irrational numbers give the same states each time, all over the simplex.
    spread = np.sqrt(_PRIMES[: games.space.size]) * np.arange(1, count + 1)[:, None]
    states = games.space.normalised(np.log(spread % 1))
    each = games.take(np.repeat(np.arange(len(games)), count))
    tables = payoff_tables(each, co_players, np.tile(states, (len(games), 1)), checked)
    return tables.reshape(len(games), count, *tables.shape[1:])
