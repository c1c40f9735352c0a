"""What `analyze` found, and how that is shown."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from jaxpgg._arrays import Document
from jaxpgg._model.game import Game, dynamics_in, flat_options, notation_for
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.labels import STRATEGIES
from jaxpgg._model.matrix import MatrixRule
from jaxpgg._model.notation import Notation, listed
from jaxpgg._solvers.structure import Attractor, Equilibrium, Line
from jaxpgg._studies.html import as_digits, as_html, pairs_as_html, written


def _rates(point: Equilibrium) -> tuple[object, ...]:
    return tuple(part for rate in point.eigenvalues for part in (", ", complex(rate)))[1:]


def _as_pairs(numbers: Iterable[complex]) -> list[list[float]]:
    return [[number.real, number.imag] for number in numbers]


def _state_of(one: Equilibrium | Attractor) -> tuple[float, ...]:
    return (*(one.frequencies or ()), *([] if one.environment is None else [one.environment]))


def _motion_in_words(one: Attractor) -> list[str]:
    """What is known of the motion on an attractor, beyond its mean state."""
    words = []
    if one.period and one.multipliers:
        plural = "s" if len(one.multipliers) > 1 else ""
        multipliers = ", ".join(as_digits(multiplier, 5) for multiplier in one.multipliers)
        words += [f"period {one.period:.7g}", f"multiplier{plural} {multipliers}"]
    if one.lyapunov_error is not None:
        words.append(f"Lyapunov exponent {one.lyapunov_exponent:.4g} ± {one.lyapunov_error:.1e}")
    return words


def _in_columns(header: list[str], rows: list[Document]) -> str:
    cells = [header, *(list(map(written, row.values())) for row in rows)]
    # The long type of a line runs on into the empty place of its eigenvalues.
    widths = [
        2 + max(len(row[column]) for row in cells if any(row[column + 1 :]))
        for column in range(len(header) - 1)
    ]
    return "\n".join("".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in cells)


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
        """Plain values, with each eigenvalue and each multiplier as [real, imaginary]."""
        points = [asdict(p) | {"eigenvalues": _as_pairs(p.eigenvalues)} for p in self.equilibria]
        attractors = [
            asdict(one) | {"multipliers": one.multipliers and _as_pairs(one.multipliers)}
            for one in self.attractors or ()
        ]
        return vars(self) | {
            "game": flat_options(self.game),
            "matrix": self._matrix or None,
            "column_matrix": self._column_matrix,
            "equilibria": points,
            "attractors": self.attractors and attractors,
            "lines": [asdict(line) for line in self.lines],
        }

    @property
    def _matrix(self) -> list[list[float]]:
        return self.game.scheme.rows if isinstance(self.game.scheme, MatrixRule) else []

    @property
    def _column_matrix(self) -> list[list[float]] | None:
        scheme = self.game.scheme
        return scheme.rows_for_columns if isinstance(scheme, MatrixRule) else None

    def _matrix_rows(self) -> list[Document]:
        """The matrix as it was read, with enough digits to check each cell against its file."""
        cells = [list(map("{:.15g}".format, row)) for row in self._matrix]
        corner = "payoff to"
        columns = self.strategies
        if second := self._column_matrix:
            corner = "payoffs to row, column"
            columns = self.strategies[len(cells) :]
            cells = [
                list(map("{}, {:.15g}".format, *rows)) for rows in zip(cells, second, strict=True)
            ]
        return [
            {corner: name} | {f"against {k}": cell for k, cell in zip(columns, row, strict=True)}
            for name, row in zip(self.strategies, cells, strict=False)
        ]

    @property
    def _notation(self) -> Notation:
        return notation_for(self.game.scheme, dynamics_in(self.game))

    def _attractors_in_words(self) -> str:
        """The attractors, or "" if the shares already say all about them."""
        fates = (fate for fate, share in (self.shares or {}).items() if share > 0)
        if not self._notation.lists_frequencies and not {"other", "R"} & set(fates):
            return ""
        words = []
        for one in self.attractors or ():
            mean = one.frequencies and f"mean {self._notation.mean_in_words(_state_of(one))}"
            facts = "; ".join([mean or "no average", *_motion_in_words(one)])
            words.append(f"{one.name} = {one.share:.6g} ({facts})")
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
        names = self._notation.strategies.letters or self.strategies
        mix = listed(dict(zip(names, self.tipping_mix, strict=True)), ".3f")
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
        }
        return {name: words for name, words in rows.items() if words}

    def _line_row(self, line: Line) -> tuple[str, dict[str, float], object, str]:
        """A coordinate that varies along the line is NaN."""
        along = [self._notation.coordinates_on_line(point) for point in line.points or line.ends]
        coordinates = {
            name: value if all(point[name] == value for point in along) else math.nan
            for name, value in along[0].items()
        }
        if line.attracts is None:
            return line.name, coordinates, "line", ""
        # The stretch is told by the coordinate that rises most along the line.
        first, last = along[0], along[-1]
        name = max(reversed(first), key=lambda name: last[name] - first[name])
        low, high = (first[name] + part * (last[name] - first[name]) for part in line.attracts)
        stretch = "line, attracting for ", name, " from ", float(low), " to ", float(high)
        return line.name, coordinates, stretch if low < high else "line, not attracting", ""

    def _rows(self) -> list[Document]:
        """A row for each rest point, and for each line of them."""
        notation = self._notation
        points = [
            (point.name, notation.coordinates(_state_of(point), point.f), point.type, _rates(point))
            for point in self.equilibria
        ]
        return [
            {"rest point": name}
            | {notation.header_prefix + key: float(value) for key, value in coordinates.items()}
            | {"type": kind, f"eigenvalues on the {notation.chart}": rates}
            for name, coordinates, kind, rates in (*points, *map(self._line_row, self.lines))
        ]

    def _repr_html_(self) -> str:
        return as_html(self._matrix_rows()) + pairs_as_html(self._facts()) + as_html(self._rows())

    def __repr__(self) -> str:
        parts = ["\n".join(f"{name:<19}{words}" for name, words in self._facts().items())]
        if matrix := self._matrix_rows():
            parts.insert(0, _in_columns(list(matrix[0]), matrix))
        if rows := self._rows():
            header = [name.removeprefix(self._notation.header_prefix) for name in rows[0]]
            parts.append(_in_columns(["point", *header[1:]], rows))
        return "\n\n".join(parts)
