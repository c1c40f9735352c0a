"""What `analyze` found, and how that is shown."""

from dataclasses import asdict, dataclass

from jaxpgg._arrays import Document
from jaxpgg._model.game import Game, dynamics_in, flat_options, notation_for
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.labels import STRATEGIES
from jaxpgg._model.notation import Notation, listed
from jaxpgg._solvers.structure import Attractor, Equilibrium, Line
from jaxpgg._studies.html import as_html, pairs_as_html


def _rates(point: Equilibrium) -> str:
    return ", ".join(
        f"{e.real:.6g}" + (f"{e.imag:+.6g}i" if e.imag else "") for e in point.eigenvalues
    )


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. A value that does not apply or was not computed is None."""

    game: Game
    regime: str
    description: str
    on_threshold: bool
    thresholds: dict[str, float | None]
    cooperative_share: float | None
    shares: dict[str, float] | None
    share_error: float | None
    gradient: dict[str, float] | None
    cooperation: float | None
    welfare: float | None
    equilibria: tuple[Equilibrium, ...]
    lines: tuple[Line, ...]
    complete: bool
    attractors: tuple[Attractor, ...] | None = None
    sampled: bool | None = None
    spending: float | None = None
    revenue: float | None = None
    net_welfare: float | None = None
    resilience: float | None = None
    tipping_mix: tuple[float, ...] | None = None
    start_density: tuple[float, ...] = (1, 1, 1)
    strategies: tuple[str, ...] = STRATEGIES

    def to_dict(self) -> Document:
        """Plain values, with each eigenvalue as [real, imaginary]."""
        points = [
            asdict(p) | {"eigenvalues": [[e.real, e.imag] for e in p.eigenvalues]}
            for p in self.equilibria
        ]
        return vars(self) | {
            "game": flat_options(self.game),
            "equilibria": points,
            "attractors": self.attractors and [asdict(one) for one in self.attractors],
            "lines": [asdict(line) for line in self.lines],
        }

    @property
    def _notation(self) -> Notation:
        return notation_for(self.game.scheme, dynamics_in(self.game))

    def _attractors_in_words(self) -> str:
        """They are left out if the shares already say all about them."""
        fates = (fate for fate, share in (self.shares or {}).items() if share > 0)
        if not self._notation.lists_frequencies and not {"other", "R"} & set(fates):
            return ""
        words = []
        for one in self.attractors or ():
            mean = one.frequencies and f"mean {self._notation.mean_in_words(one.frequencies)}"
            words.append(f"{one.name} = {one.share:.6g} ({mean or 'no average'})")
        return "; ".join(words)

    def _share_facts(self) -> dict[str, str]:
        if self.shares is None:
            return {}
        error = f"± {self.share_error:.1e}{' (sampled)' if self.sampled else ''}"
        shares = listed({fate: share for fate, share in self.shares.items() if share})
        if self.cooperative_share is None:
            return {"shares": f"{shares}, each {error}"}
        gradient = listed(self.gradient or {}, ".5g")
        if gradient and self.on_threshold:
            gradient += " (on one side of the threshold)"
        return {
            "cooperative share": f"{self.cooperative_share:.6f} {error}",
            "its gradient": gradient,
            "shares": shares,
        }

    def _resilience_in_words(self) -> str:
        if self.resilience is None:
            return ""
        if self.tipping_mix is None:
            return f"{self.resilience:.5f}"
        mix = listed(dict(zip("xyz", self.tipping_mix, strict=True)), ".3f")
        return f"{self.resilience:.5f}, by the mix {mix}"

    def _facts(self) -> dict[str, str]:
        """The rows above the table of rest points. Those with nothing to say are left out."""
        unread = unread_numbers(self.game.scheme, self.game.set)
        options = [
            f"{name} = {value}"
            for name, value in flat_options(self.game).items()
            if name not in unread and value is not False
        ]
        regime = f"{self.regime} (on a threshold)" if self.on_threshold else self.regime
        ledger = {name: getattr(self, name) for name in ("spending", "revenue", "net_welfare")}
        lines = {line.name: (line.ends[1], line.attracts) for line in self.lines}
        rows = {
            "game": ", ".join(options),
            "regime": f"{regime}. {self.description}",
            "thresholds": listed(self.thresholds),
            "starts": "" if set(self.start_density) == {1} else f"Dirichlet{self.start_density}",
            **self._share_facts(),
            "attractors": self._attractors_in_words(),
            "long-run means": listed({"cooperation": self.cooperation, "welfare": self.welfare}),
            "ledger": listed(ledger),
            "resilience": self._resilience_in_words(),
            "lines at rest": self._notation.lines_in_words(lines),
        }
        return {name: words for name, words in rows.items() if words}

    def _coordinates(self, point: Equilibrium) -> dict[str, float]:
        return self._notation.coordinates(point.frequencies, point.f)

    def _rows(self) -> list[Document]:
        prefix, chart = self._notation.header_prefix, self._notation.chart
        return [
            {"rest point": point.name}
            | {prefix + name: value for name, value in self._coordinates(point).items()}
            | {"type": point.type, f"eigenvalues on the {chart}": _rates(point)}
            for point in self.equilibria
        ]

    def _repr_html_(self) -> str:
        return pairs_as_html(self._facts()) + as_html(self._rows())

    def __repr__(self) -> str:
        text = [f"{name:<19}{words}" for name, words in self._facts().items()]
        if not self.equilibria:
            return "\n".join(text)
        names = list(self._coordinates(self.equilibria[0]))
        rows = [["point", *names, "type", f"eigenvalues on the {self._notation.chart}"]]
        for point in self.equilibria:
            numbers = (f"{value:.6f}" for value in self._coordinates(point).values())
            rows.append([point.name, *numbers, point.type, _rates(point)])
        least = [7, *[10] * len(names), 16, 0]
        widths = [max(low, *(len(row[k]) + 2 for row in rows)) for k, low in enumerate(least)]
        table = ("".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([*text, "", *table])
