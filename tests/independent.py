"""Expected values by routes that share no code with jaxpgg: group rules, NumPy and SciPy."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, logit

DEFAULTS = {"scheme": "punishment", "sigma": 0.5, "r": 3.0, "n": 5, "c": 1.0}


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def in_group(game, cooperators, defectors, f=None):
    """The rules of one group, as the model page words them. `f` is the population's."""
    game, playing = DEFAULTS | game, cooperators + defectors
    if playing < 2:
        return 0.0, 0.0
    gift, budget = game["r"] * game["c"], playing * game["delta"]
    if game.get("benefit") == "self-returning":
        for_cooperator = for_defector = gift * cooperators / playing
    else:
        for_cooperator, for_defector = (
            gift * k / (playing - 1) for k in (cooperators - 1, cooperators)
        )
    weight = {"punishment": 0, "reward": 1, "hybrid": game.get("reward_weight")}.get(game["scheme"])
    if game["scheme"] == "adaptive":
        weight = float(f < game.get("switch", 0.5))
    reward = weight * game.get("reward_leverage", 1) * budget / max(cooperators, 1)
    fine = (1 - weight) * game.get("fine_leverage", 1) * budget / max(defectors, 1)
    return for_cooperator - game["c"] - game["sigma"] + reward, for_defector - game["sigma"] - fine


def summed_payoffs(game, state):
    """(P_C, P_D, P_N), by a sum over every set of co-players."""
    (x, y, z), others, total = state, (DEFAULTS | game)["n"] - 1, np.zeros(3)
    f = x / (x + y) if x + y else 0.5
    for i in range(others + 1):
        for j in range(others + 1 - i):
            chance = (
                math.comb(others, i)
                * math.comb(others - i, j)
                * x**i
                * y**j
                * z ** (others - i - j)
            )
            total[0] += chance * in_group(game, i + 1, j, f)[0]
            total[1] += chance * in_group(game, i, j + 1, f)[1]
    return total


def summed_field(game, state):
    payoffs = summed_payoffs(game, state)
    return np.array(state) * (payoffs - np.dot(state, payoffs))


def _geometric(complement, terms):
    """The sum of powers of 1 - complement."""
    if complement == 0 or complement >= 1:
        return terms if complement == 0 else 1.0
    return -math.expm1(terms * math.log1p(-complement)) / complement


def printed_rates(game, u, v):
    """G and Z at logits (u, v), from the equations on the model page."""
    game = DEFAULTS | game
    delta, sigma, c, terms = game["delta"], game["sigma"], game["c"], game["n"] - 1
    f, not_f, not_z = expit(u), expit(-u), expit(-v)
    slope = (game["r"] - 1) * c + delta
    if game["scheme"] == "punishment":
        h = _geometric(not_f * not_z, terms) / _geometric(not_z, terms)
        return delta - c + delta * f * h, sigma + delta - slope * f + delta * f * not_f * h
    h = _geometric(f * not_z, terms) / _geometric(not_z, terms)
    return delta - c + delta * not_f * h, sigma - slope * f - delta * f * not_f * h


def thresholds(game):
    """c/n, delta_in and delta_out."""
    game = DEFAULTS | game
    c, n, ratio = game["c"], game["n"], game["sigma"] / (game["r"] * game["c"])
    b = 1 / game["r"] + ratio if game["scheme"] == "punishment" else 1 - ratio
    return c / n, c / _geometric(1 - b, n), c / (1 + b)


def whole_orbit(game, start, time=1e5):
    """(f, z) after a long divided time, with no shortcut."""
    x, y, z = start
    logits = [math.log(x / y), math.log(z / (x + y))]
    run = solve_ivp(
        lambda _, s: printed_rates(game, *s), (0, time), logits, "LSODA", rtol=1e-10, atol=1e-10
    )
    return expit(run.y[:, -1])


def fate_of(f, z):
    if z > 1 - 1e-6:
        return "N"
    return "other" if z > 1e-6 else "C" if f > 1 - 1e-6 else "R"


def _saddle(game):
    game = DEFAULTS | game
    _, delta_in, delta_out = thresholds(game)
    delta, c, fined = game["delta"], game["c"], game["scheme"] == "punishment"
    if delta <= delta_in:
        return expit(brentq(lambda u: printed_rates(game, u, -np.inf)[0], -40, 40, xtol=1e-14)), 0.0
    if delta >= delta_out:
        return (c - delta) / delta, 1.0
    f = (game["sigma"] + fined * c) / (game["r"] * c)
    return f, expit(brentq(lambda v: printed_rates(game, logit(f), v)[0], -60, 60, xtol=1e-14))


def _branches(game, events=()):
    """Each branch of the stable manifold, backwards, with the area to its right as a state."""
    f, z = _saddle(game)
    width = np.array([f * (1 - f), z * (1 - z) or 1 / (DEFAULTS | game)["n"]])

    def field(place):
        return place * (1 - place) * np.array(printed_rates(game, *logit(place)))

    steps = np.diag(1e-5 * width * [1, 1 - 2 * (z > 0.5)])
    at = np.array([f, z])
    matrix = np.transpose(
        [(4 * field(at + h) - field(at + 2 * h) - 3 * field(at)) / (2 * h.sum()) for h in steps]
    )
    rates, directions = np.linalg.eig(matrix)
    stable = directions[:, rates.real.argmin()].real
    stable = stable * 1e-5 / np.abs(stable / width).max() * np.sign(stable[1])

    def backwards(_, state):
        gain, exit_rate = printed_rates(game, state[0], state[1])
        return (
            -gain,
            -exit_rate,
            -2 * expit(-state[1]) ** 2 * expit(state[1]) * expit(-state[0]) * exit_rate,
        )

    def at_an_edge(_, state):
        return abs(state[1]) - 45

    at_an_edge.terminal, at_an_edge.direction = True, 1
    for way in (1, -1):
        start = at + way * stable
        if 0 < start[1] < 1:
            sliver = 2 * (1 - (z + start[1]) / 2) * (1 - (f + start[0]) / 2) * (start[1] - z)
            yield (
                way,
                solve_ivp(
                    backwards,
                    (0, 1e16),
                    [*logit(start), sliver],
                    "LSODA",
                    rtol=1e-11,
                    atol=1e-12,
                    events=[at_an_edge, *events],
                ),
            )


def traced_share(game):
    """The cooperative share of a bistable game with n > 2."""
    return sum(way * run.y[2, -1] for way, run in _branches(game))


def traced_entry_chance(game, distance):
    """Under punishment, where the boundary crosses each level once."""
    runs = _branches(game, [lambda _, state: state[1] + logit(distance)])
    return next(expit(-run.y_events[1][0, 0]) for _, run in runs if len(run.y_events[1]))


def bistable_games(count, seed, largest_n=8, gap=(1e-3, None)):
    """Schemes in turn. Delta is gap[0] or more from each threshold, and within gap[1] of one."""
    random, games = np.random.default_rng(seed), []
    while len(games) < count:
        scheme = ("punishment", "reward")[len(games) % 2]
        n = round(math.exp(random.uniform(math.log(3), math.log(largest_n))))
        r = random.uniform(1.2, 6)
        sigma = random.uniform(0.02, 0.98) * (r - (scheme == "punishment"))
        game = {"scheme": scheme, "sigma": sigma, "r": r, "n": n, "c": 1.0}
        marks = [*thresholds(game), 1.0]
        low, high = (marks[0], 1) if scheme == "punishment" else marks[1:3]
        delta = random.uniform(low, high)
        if gap[1]:
            delta = random.choice(marks) + random.choice([-1, 1]) * math.exp(
                random.uniform(*np.log(gap))
            )
        if low < delta < high and min(abs(delta - mark) for mark in marks) >= gap[0]:
            games.append(game | {"delta": float(delta)})
    return games


def columns(games):
    return {name: [game[name] for game in games] for name in games[0]}


def mean_payoff_among(game, kind, counts):
    """A player's payoff in a finite population with these (C, D, N), by a hypergeometric sum."""
    if kind == 2:
        return 0.0
    others, drawn = [k - (i == kind) for i, k in enumerate(counts)], (DEFAULTS | game)["n"] - 1
    f, total = counts[0] / (counts[0] + counts[1]), 0.0
    for i in range(drawn + 1):
        for j in range(drawn + 1 - i):
            ways = (
                math.comb(others[0], i)
                * math.comb(others[1], j)
                * math.comb(others[2], drawn - i - j)
            )
            total += ways * in_group(game, i + (kind == 0), j + (kind == 1), f)[kind]
    return total / math.comb(sum(others), drawn)


def chain(game, population, beta, mutation, kinds=3):
    """The states, and the dense matrix of moves between different ones."""
    states = [
        (a, population - a - z, z)
        for z in range(population + 1 if kinds == 3 else 1)
        for a in range(population - z + 1)
    ]
    number, moves = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state in states:
        payoffs = [mean_payoff_among(game, kind, state) if state[kind] else 0 for kind in range(3)]
        for i in range(kinds):
            for j in range(kinds):
                if i != j and state[i]:
                    after = tuple(k - (m == i) + (m == j) for m, k in enumerate(state))
                    imitate = state[j] / (population - 1) * expit(beta * (payoffs[j] - payoffs[i]))
                    moves[number[state], number[after]] = (
                        state[i] / population * ((1 - mutation) * imitate + mutation / (kinds - 1))
                    )
    return np.array(states), moves


def log_stationary(moves):
    """Plain state reduction, in logs."""
    with np.errstate(divide="ignore"):
        logs = np.log(moves)
    for k in range(len(logs) - 1, 0, -1):
        into, out = (np.flatnonzero(np.isfinite(part)) for part in (logs[:k, k], logs[k, :k]))
        logs[into, k] -= np.logaddexp.reduce(logs[k, out])
        block = np.ix_(into, out)
        logs[block] = np.logaddexp(logs[block], logs[into, k][:, None] + logs[k, out])
    weights = np.zeros(len(logs))
    for k in range(1, len(logs)):
        weights[k] = np.logaddexp.reduce(weights[:k] + logs[:k, k])
    return weights - np.logaddexp.reduce(weights)


def assert_rest_points(analysis, case):
    """Against a case of paper_panels.json or regimes.json."""
    found = {point.name: point for point in analysis.equilibria}
    assert found.keys() == case["equilibria"].keys()
    for name, expected in case["equilibria"].items():
        point = found[name]
        assert point.type == expected["type"], name
        np.testing.assert_allclose(
            [point.f, point.z, *point.eigenvalues],
            [expected["f"], expected["z"], *expected["eigenvalues"]],
            rtol=0,
            atol=1e-7,
        )


def summed_spending(game, state):
    """For each head: what the rule adds to the payoffs at delta = 0, or takes, at its cost."""
    at_cost = game | {"reward_leverage": 1, "fine_leverage": 1}
    given, without = (summed_payoffs(one, state) for one in (at_cost, at_cost | {"delta": 0}))
    return np.dot(state, np.abs(given - without))


def totals_along(game, start, time, level=None, schedule=None):
    """Time, state, spending and revenue, at `time` or when x first reaches a level."""
    game = DEFAULTS | game

    def state_of(logs):
        return np.exp(logs - np.logaddexp.reduce(logs))

    def field(t, values):
        state, now = state_of(values[:3]), game | (schedule(t) if schedule else {})
        fees = game["sigma"] * (state[0] + state[1]) * (1 - state[2] ** (game["n"] - 1))
        return *summed_payoffs(now, state), summed_spending(now, state), fees

    def arrives(_, values):
        return state_of(values[:3])[0] - (level or 2)

    arrives.terminal = True
    first = [*np.log(np.maximum(start, 1e-200)), 0, 0]
    run = solve_ivp(field, (0, time), first, "DOP853", rtol=1e-11, atol=1e-12, events=arrives)
    return run.t[-1], state_of(run.y[:3, -1]), *run.y[3:, -1]
