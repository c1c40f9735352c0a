"""The games of the benchmarks on a simplex. The command line can load them from this file."""

from typing import Any

import jax.numpy as jnp

import jaxpgg


def peer_payoffs(counts: Any, n: Any, r: Any, sigma: Any, fine: Any, arrays: Any) -> list[Any]:
    """Hauert et al. (2007), for the arrays of NumPy or of JAX."""
    c, d, loners, p = counts
    playing = n - loners
    share = r * (c + p) / arrays.maximum(playing, 1)
    played = share - 1, share - fine * p, sigma, share - 1 - 0.3 * d
    return [arrays.where(playing > 1, payoff, sigma) for payoff in played]


@jaxpgg.strategies("C", "D", "L", "P", cooperative=("C", "P"))
def peers(counts: Any, game: Any) -> list[Any]:
    return peer_payoffs(counts, game.n, game.r, game.sigma, game.fine, jnp)


def _clubs(counts: Any, game: Any) -> list[Any]:
    """Each strategy gains from its own members, so each vertex is a sink."""
    worth = [1.0, game.second, 0.8, 0.07, 0.06, 0.05][: len(counts)]
    return [value * (count / game.n) ** 2 for value, count in zip(worth, counts, strict=True)]


@jaxpgg.strategies(*"ABCD", cooperative=["A"])
def four_clubs(counts: Any, game: Any) -> list[Any]:
    return _clubs(counts, game)


@jaxpgg.strategies(*"ABCDEF", cooperative=["A"])
def six_clubs(counts: Any, game: Any) -> list[Any]:
    return _clubs(counts, game)


@jaxpgg.strategies(*"ABCD", cooperative=["A"])
def four_crowds(counts: Any, game: Any) -> list[Any]:
    """Each strategy loses from its own members, so there is one sink, which is a mix."""
    return [-payoff for payoff in _clubs(counts, game)]


def mixed_incentive(c: Any, d: Any, _: Any, numbers: Any, x: Any) -> tuple[Any, Any, float]:
    """The paper's game, whose budget goes to rewards in proportion to the defectors at large."""
    playing = c + d
    plays = playing > 1
    gift = 3 / (playing - plays + (playing == 0))
    budget = playing * numbers[0]
    reward = x[1] / (x[0] + x[1])
    to_c = gift * (c - 1) - 1.5 + reward * budget / (c + (c == 0))
    to_d = gift * c - 0.5 - (1 - reward) * budget / (d + (d == 0))
    return plays * to_c, plays * to_d, 0.0


@jaxpgg.strategies("C", "D", "N", cooperative=["C"])
def reads_frequencies(counts: Any, game: Any, frequencies: Any) -> Any:
    return mixed_incentive(*counts, jnp.stack([game.delta]), frequencies)
