"""Makes every figure and table in this folder again, from the studies beside it.

scripts/python results/make.py [NAME ...]
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path

import xarray as xr
from claims import claims_table
from studies.rules import commons, referees

import jaxpgg
from jaxpgg import Game, plot

HERE = Path(__file__).parent
START = (0.1, 0.6, 0.3)


@cache
def scanned(study: str) -> xr.Dataset:
    return jaxpgg.scan(HERE / "studies" / f"{study}.toml")


def least_delta() -> plot.Drawing:
    found = jaxpgg.search(HERE / "studies" / "least-delta.toml")
    return plot.heatmap(found, contours=[0.25, 0.3, 0.4, 0.55, 0.6])


def spending() -> plot.Drawing:
    """Without opting out, the start has the same mix of cooperators and defectors."""
    study, starts = HERE / "studies" / "spending.toml", {False: START, True: (1 / 7, 6 / 7, 0)}
    parts = [jaxpgg.scan(study, compulsory=[one], start=start) for one, start in starts.items()]
    both = xr.concat(parts, "compulsory", data_vars="minimal", coords="minimal", compat="override")
    return plot.curves(both, "total_spending", size="two-column")


def weitz() -> plot.Drawing:
    found = jaxpgg.scan(HERE / "studies" / "weitz.toml", scheme=commons)
    return plot.regimes(found, size="two-column")


def bribes() -> plot.Drawing:
    return plot.auto(jaxpgg.search(HERE / "studies" / "referees.toml", scheme=referees))


FIGURES: dict[str, Callable[[], plot.Drawing]] = {
    "overview": lambda: plot.auto(scanned("delta-sigma")),
    **{f"fig{number}": partial(plot.paper, number) for number in range(1, 5)},
    "atlas-sigma": lambda: plot.regimes(scanned("delta-sigma")),
    "formulas": lambda: plot.regimes(
        scanned("delta-sigma").sel(scheme="punishment"), formulas=True, size="two-column"
    ),
    "atlas-r": lambda: plot.regimes(scanned("delta-r")),
    "atlas-n": lambda: plot.regimes(scanned("delta-n")),
    "atlas-self-returning": lambda: plot.regimes(scanned("self-returning")),
    "atlas-hybrid": lambda: plot.auto(scanned("hybrid")),
    "atlas-adaptive": lambda: plot.regimes(scanned("adaptive"), size="two-column"),
    "bifurcations": lambda: plot.bifurcation(Game("hybrid", 0)),
    "shares": lambda: plot.heatmap(scanned("delta-sigma"), contours=[0.1, 0.5, 0.9]),
    "participation": lambda: plot.heatmap(
        scanned("participation"), "welfare", difference="compulsory"
    ),
    "least-delta": least_delta,
    "rules": lambda: plot.curves(scanned("rules"), "cooperation", size="two-column"),
    "long-run": lambda: plot.curves(scanned("long-run"), size="two-column"),
    "spending": spending,
    **{
        f"schedule-{scheme}": lambda scheme=scheme: plot.schedule(
            jaxpgg.schedule(Game(scheme, 0), START)
        )
        for scheme in ("punishment", "reward", "hybrid")
    },
    **{name: lambda name=name: plot.auto(scanned(name)) for name in ("mutation", "fermi", "logit")},
    "bursts": lambda: plot.noise(
        jaxpgg.noise(Game(delta=0.25), 2e6, shock_size=0.05, samples=4001)
    ),
    "weitz": weitz,
    "bribes": bribes,
    "referees": lambda: plot.portrait(Game(referees, 0.65, set={"wage": 0.2, "bribe": 0.3})),
    "population": lambda: plot.auto(jaxpgg.finite(Game(delta=0.25), 50, 1, 0.01)),
}


def main(names: list[str]) -> None:
    known = [*FIGURES, "claims", "conditions"]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no result {', '.join(unknown)}. There are {', '.join(known)}.")
    for name in names or known:
        if name == "claims":
            (HERE / "claims.md").write_text(claims_table(), encoding="utf-8")
        elif name == "conditions":
            for scheme, suffix in product(("punishment", "reward"), (".md", ".tex")):
                out = HERE / f"conditions-{scheme}{suffix}"
                jaxpgg.conditions(scheme, out=out, overwrite=True)
        else:
            drawing = FIGURES[name]()
            plot.save(drawing, HERE / f"{name}.pdf", overwrite=True)
            plot.save(drawing, HERE / f"{name}.png", overwrite=True, dpi=200)
        print(f"Made {name}")


if __name__ == "__main__":
    main(sys.argv[1:])
