"""Fates under a user's rule, against plain diffrax on the same field."""

from typing import Any

import jax
import numpy as np

import jaxpgg
from benchmarks import peers
from benchmarks.report import Report, side_by_side, timed
from jaxpgg._model.coordinates import on_square
from jaxpgg._model.field import logit_rates
from jaxpgg._model.game import batch_of
from jaxpgg._model.rules import rule_of
from jaxpgg._model.states import logits_of, sampled_starts

DELTAS, STARTS = np.linspace(0.3, 0.9, 16), 4096


def flat_fine(cooperators: Any, defectors: Any, game: Any) -> Any:
    pot = game.r * game.c / (cooperators + defectors - 1)
    cooperator = pot * (cooperators - 1) - game.c - game.sigma
    return cooperator, pot * cooperators - game.sigma - game.delta * cooperators


def measure(report: Report, device: str) -> None:
    jax.config.update("jax_enable_x64", True)
    rule, params = rule_of(batch_of(jaxpgg.Game(flat_fine, 0)).varied(delta=DELTAS))
    plain = peers.plain_diffrax(
        lambda u, v, one: logit_rates(rule, one, on_square(jax.nn.sigmoid(u), jax.nn.sigmoid(v)))
    )
    starts = logits_of(next(sampled_starts(STARTS, 0, STARTS)))
    each = [{name: column[game] for name, column in params.items()} for game in range(len(DELTAS))]
    works = {
        "ours": lambda: jaxpgg.scan(
            scheme=flat_fine, delta=DELTAS, starts=STARTS, device=device, progress=False
        ),
        "plain": lambda: [np.mean(np.asarray(plain(starts, one))[:, 1] < 0) for one in each],
    }
    first, result = timed(works["ours"])
    gap = np.abs(result.cooperative_share.values - works["plain"]()).max()
    seconds = side_by_side(works)
    report.figure(
        "jaxpgg.scan, a flat fine written as a user's rule",
        len(DELTAS) * STARTS / seconds["ours"],
        "orbits/s",
    )
    report.figure("  first call, with compiling", first, "s")
    report.figure("plain diffrax to t = 200", len(DELTAS) * STARTS / seconds["plain"], "orbits/s")
    report.figure("  ratio", seconds["plain"] / seconds["ours"], "times", at_least=5)
    report.figure("  largest difference in a share", gap * STARTS, "starts", at_most=1)
