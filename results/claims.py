"""The claims of Sasaki (2013), each beside the values that decide it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import jaxpgg
from jaxpgg import Game

SCHEMES = ("punishment", "reward")
INTRODUCTION = """# The paper's claims

Unless a row says otherwise, σ = 0.5, r = 3, n = 5 and c = 1, as in the paper's figures. A share
or a mean is over starts that are uniform on the simplex. `results/make.py` writes this page.

| claim | computed | holds |
|---|---|---|
"""


class Claim(NamedTuple):
    words: str
    computed: str
    holds: bool


def least(**options: object) -> float:
    found = jaxpgg.search(**options)
    return float(found.threshold.fillna(found.delta))


def on_structure() -> Iterator[Claim]:
    share = jaxpgg.analyze(Game(delta=0)).shares["N"]
    yield Claim("With no incentive, everyone opts out.", f"share of N: {share:g}", share == 1)

    ends = [[least(scheme=s, compulsory=True, cooperation=x) for x in (1e-9, 1)] for s in SCHEMES]
    yield Claim(
        "In the compulsory game, cooperation begins at δ = c/n and is complete at c.",
        "; ".join(f"{s}: {a:.5f} and {b:.5f}" for s, (a, b) in zip(SCHEMES, ends, strict=True)),
        np.allclose(ends, [0.2, 1], atol=1e-5),
    )

    # The hybrid rule finds its rest points numerically, with none of the paper's formulas.
    for weight, (scheme, b) in enumerate(zip(SCHEMES, (1.5 / 3, 1 - 0.5 / 3), strict=True)):
        found = jaxpgg.scan(
            scheme="hybrid", reward_weight=weight, delta="0.0005:0.9995:1000", method="none"
        )
        kinds = [
            [part.partition(":")[0] for part in jaxpgg.regime_code(k).split("/") if "Q" in part]
            for k in found.regime.values
        ]
        seen = found.delta.values[[bool(kind) for kind in kinds]][[0, -1]]
        printed, types = ((1 - b) / (1 - b**5), 1 / (1 + b)), set().union(*kinds)
        yield Claim(
            f"Under {scheme}, Q is a saddle, and exists for {printed[0]:.4f} < δ < "
            f"{printed[1]:.4f} (Eq. 20).",
            f"a {' or '.join(sorted(types))} from {seen[0]:.4f} to {seen[1]:.4f} (step 0.001)",
            types == {"saddle"} and np.allclose(seen, printed, atol=1e-3),
        )

    games = Game("punishment", 2 / 3, n=2), Game("reward", 2 / 3, r=1, n=2)
    lines = [line for game in games for line in jaxpgg.analyze(game).lines if line.name == "RS"]
    yield Claim(
        "For n = 2 and δ = 2/3, a line of rest points joins R and S (Fig. 4).",
        "at " + " and ".join(f"f = {line.ends[0][0]:g}" for line in lines),
        len(lines) == len(games),
    )


def on_punishment() -> Iterator[Claim]:
    found = jaxpgg.analyze(Game(delta=0.25))
    yield Claim(
        "Any fine above c/n makes C a global attractor.",
        f"share of C at δ = 0.25: {found.cooperative_share:.4f}; "
        f"it reaches 0.9 at δ = {least(share=0.9):.4f}",
        found.cooperative_share == 1,
    )

    games = Game(delta=0.25), Game(delta=0.21, r=1.6)
    chances = [float(jaxpgg.entry(game, 0.001).entry_chance) for game in games]
    yield Claim(
        "Above c/n, small entries near N reach C in the end.",
        f"chance for each entry of size 0.001: {chances[0]:.2g} at δ = 0.25, but "
        f"{chances[1]:.1e} at δ = 0.21 with r = 1.6",
        min(chances) > 0,
    )

    population = {"cooperation": 0.9, "population": 100, "beta": 1, "mutation": 0.001}
    optional, compulsory = (least(compulsory=flag, **population) for flag in (False, True))
    yield Claim(
        "Under noise, opting out lets a smaller fine establish cooperation.",
        f"least δ for 90% cooperators among 100 (β = 1, μ = 0.001): {optional:.3f} optional, "
        f"{compulsory:.3f} compulsory",
        optional < compulsory,
    )

    deltas = [least(stable=True, n=n) for n in (5, 10, 20)]
    yield Claim(
        "Larger groups need a smaller fine.",
        "least δ that makes C a sink, for n = 5, 10, 20: " + ", ".join(f"{d:g}" for d in deltas),
        bool((np.diff(deltas) < 0).all()),
    )


def on_reward() -> Iterator[Claim]:
    optional, compulsory = (jaxpgg.analyze(Game("reward", 0.25, compulsory=k)) for k in (0, 1))
    yield Claim(
        "Between c/n and δ_in, opting out removes the cooperation that a reward sustains.",
        f"mean x at δ = 0.25: {optional.cooperation:g} optional, "
        f"{compulsory.cooperation:.4f} compulsory",
        optional.cooperation == 0 < compulsory.cooperation,
    )
    yield Claim(
        "There, opting out raises welfare.",
        f"mean payoff at δ = 0.25: {optional.welfare:g} optional, "
        f"{compulsory.welfare:.4f} compulsory",
        optional.welfare > compulsory.welfare,
    )
    share = jaxpgg.analyze(Game("reward", 0.52)).shares["N"]
    yield Claim(
        "Once a reward passes c/2, S attracts every orbit.",
        f"share of S at δ = 0.52: {share:.4f}",
        share == 1,
    )


def claims_table() -> str:
    claims = [*on_structure(), *on_punishment(), *on_reward()]
    rows = (f"| {c.words} | {c.computed} | {'yes' if c.holds else '**no**'} |\n" for c in claims)
    return INTRODUCTION + "".join(rows)
