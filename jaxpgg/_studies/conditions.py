"""The table of a game's rest points and of their conditions, as formulas."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import sympy as sp

from jaxpgg._arrays import Document
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.declaration import GroupPayoffs, check_flag
from jaxpgg._model.game import Game, batch_of, dynamics_in, flat_options
from jaxpgg._model.group_limits import own_names_read
from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.payoff_table import smooth_numbers
from jaxpgg._model.user_rule import check_scheme
from jaxpgg._results.whole import check_target, write_whole_text
from jaxpgg._solvers.symbolic.checking import checked
from jaxpgg._solvers.symbolic.model import Model, size_counts_in
from jaxpgg._solvers.symbolic.motion import motion_of
from jaxpgg._solvers.symbolic.roots import substituted
from jaxpgg._solvers.symbolic.rows import Row, rows_of
from jaxpgg._studies.condition_sheet import Sheet, remarks_on
from jaxpgg._studies.formula_text import as_csv, as_latex, as_markdown, as_plain, readable

# Seven strategies have 127 faces, and eight have 255.
_MOST_FACES = 150
# The number for which conditions are solved, unless the user names another.
_USUAL_SYMBOL = "delta"
_SUFFIXES = (".tex", ".md", ".csv")
_KEYWORDS = (*Game.__dataclass_fields__,)


@dataclass(frozen=True)
class SymbolicEquilibrium:
    """A rest point, or a line of them, in SymPy's expressions of the game's numbers.

    Without a closed form, its `frequencies` are None. Its `state` is then given in some `unknowns`
    from 0 to 1, which solve the `equations`. A line has fewer equations than unknowns.

    `exists` is None if no condition is known. `stable` is that all the eigenvalues have negative
    real parts, given that it exists. It is None if one of them is always 0. Eigenvalues that have
    no closed form are the roots of `characteristic`, in the symbol lambda.

    `n` is the size of group for which it holds, if its sums do not close.
    """

    name: str
    frequencies: tuple[sp.Expr, ...] | None
    environment: sp.Expr | None
    state: tuple[sp.Expr, ...]
    unknowns: tuple[sp.Symbol, ...]
    equations: tuple[sp.Basic, ...]
    exists: sp.Basic | None
    eigenvalues: tuple[sp.Expr, ...]
    characteristic: sp.Expr | None
    stable: sp.Basic | None
    n: int | None
    note: str


def _equilibrium(row: Row, sheet: Sheet) -> SymbolicEquilibrium:
    def whole(formula: Any) -> Any:
        return (
            None if formula is None else substituted(formula, row.definitions).xreplace(sheet.given)
        )

    state = tuple(map(whole, row.state))
    players = len(sheet.model.frequencies)
    is_closed = not row.equations
    return SymbolicEquilibrium(
        name=row.name,
        frequencies=state[:players] if is_closed else None,
        environment=state[-1] if is_closed and sheet.model.level else None,
        state=state,
        unknowns=tuple(row.free),
        equations=tuple(sp.Eq(whole(one), 0, evaluate=False) for one in row.equations),
        exists=whole(row.exists),
        eigenvalues=tuple(map(whole, row.eigenvalues)),
        characteristic=whole(row.characteristic),
        stable=whole(row.stable),
        n=row.n,
        note=" ".join(remarks_on(row, sheet.counts[row.name])),
    )


@dataclass(frozen=True, repr=False)
class Conditions:
    """What `conditions` found. It prints as a table, and `found["C"]` is one of its `equilibria`.

    `payoffs` has each strategy's mean payoff, and `rates` has the equations of motion.
    """

    payoffs: dict[str, sp.Expr]
    rates: dict[str, sp.Expr]
    equilibria: tuple[SymbolicEquilibrium, ...]
    notes: tuple[str, ...]
    # A `Sheet`, which is no public type.
    _sheet: Any = field(compare=False)

    def __getitem__(self, name: str) -> SymbolicEquilibrium:
        return {one.name: one for one in self.equilibria}[name]

    def to_dict(self) -> Document:
        """Each formula is a string that `sympy.sympify` reads."""

        def as_json(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: as_json(part) for key, part in value.items()}
            if isinstance(value, tuple):
                return list(map(as_json, value))
            return readable(value) if isinstance(value, sp.Basic) else value

        model = self._sheet.model
        coordinates = dict(zip(model.strategies.coordinates, model.coordinates, strict=False))
        parts = {"symbols": coordinates, "payoffs": self.payoffs, "rates": self.rates}
        return as_json(
            parts | {"equilibria": tuple(map(vars, self.equilibria)), "notes": self.notes}
        )

    def __repr__(self) -> str:
        return as_plain(self._sheet.page())

    def _repr_markdown_(self) -> str:
        return as_markdown(self._sheet.page())


def _names(given: Iterable[str] | str) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given
    return [word.strip() for word in words if word.strip()]


def _stand_in(scheme: Any, options: Document, declared: list[str]) -> tuple[Game, list[str]]:
    """A game of the family, which checks all that was given, and the names that were given."""
    if strange := [name for name in options if name not in _KEYWORDS]:
        raise InputError(f"is no option of a game. {suggestion(strange[0], _KEYWORDS)}", strange[0])
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(scheme, Game):
        options = scheme.options() | options | {"set": {**scheme.set, **options.get("set", {})}}
    elif scheme is not None:
        options["scheme"] = check_scheme(scheme)
    own = options.get("set", {})
    if not isinstance(own, Mapping):
        raise InputError(f"must give a value for each name; got {own!r}", "set")
    read = own_names_read(options.get("scheme"), [*own, *declared])
    # A parameter that stays a symbol still needs some value, for the game to be made.
    symbols = {name: 0.5 for name in read if name not in options}
    keywords: Document = {"delta": 0, **options, "set": symbols | dict(own)}
    game = Game(**keywords)
    if dynamics_in(game) is not None:
        raise InputError(
            "Conditions are derived only for the replicator equation with no mutation. Use "
            "`bifurcations` under other dynamics."
        )
    return game, [*options, *own]


def _check_are_symbols(names: Iterable[str], unknown: list[str], option: str) -> None:
    for name in names:
        if name not in unknown:
            hint = suggestion(name, unknown) if unknown else "Every number of this game is given."
            raise InputError(f"names {name!r}, which is no symbol here. {hint}", option)


def _derived(game: Game, given: list[str], solve_for: str | None, positive: list[str]) -> Sheet:
    """Derive and check the table, with a symbol for each number that is not `given`."""
    games = batch_of(game)
    if (faces := len(games.space.faces())) > _MOST_FACES:
        raise InputError(f"The states of this game have {faces} faces. The limit is {_MOST_FACES}.")
    numbers = list(smooth_numbers(games))
    if size_counts_in(games):
        numbers.append("n")
    unknown = [name for name in numbers if name not in given]
    _check_are_symbols([solve_for] if solve_for else [], unknown, "solve_for")
    _check_are_symbols(positive, unknown, "positive")
    model = Model(games, unknown, positive)
    motion = motion_of(model)
    rows, undefined = rows_of(model, sp.Symbol(solve_for or _USUAL_SYMBOL))
    counts = checked(model, motion.means, rows, undefined)
    fixed = {
        name: value
        for name, value in flat_options(game).items()
        if name in given and name in (*CHOICES, *numbers) and name != "scheme"
    }
    return Sheet(model, motion, rows, undefined, counts, fixed)


def _result(sheet: Sheet) -> Conditions:
    motion = sheet.motion
    payoffs = zip(sheet.model.strategies.players, motion.means.payoffs, strict=False)
    return Conditions(
        payoffs={name: payoff.xreplace(sheet.given) for name, payoff in payoffs},
        rates={
            str(x): substituted(rate, motion.payoffs).xreplace(sheet.given)
            for x, rate in motion.rates.items()
        },
        equilibria=tuple(_equilibrium(row, sheet) for row in sheet.rows),
        notes=tuple(sheet.notes()),
        _sheet=sheet,
    )


def _as_text(result: Conditions, suffix: str) -> str:
    if suffix == ".csv":
        return as_csv(result.to_dict()["equilibria"])
    return (as_latex if suffix == ".tex" else as_markdown)(result._sheet.page())


def conditions(
    scheme: str | GroupPayoffs | Game | None = None,
    *,
    solve_for: str | None = None,
    positive: Iterable[str] | str = (),
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Conditions:
    """Each rest point with its eigenvalues, when it exists and when it is stable, as formulas.

    Args:
        scheme: a rule, or a `Game`, which gives every number but the one that is solved for.
        options: those of `Game`. A number that is not given stays a symbol.
        solve_for: the number for which conditions are solved, where they can be. Default: delta.
        positive: parameters of your own that are known to be positive.
        out: also write the table, as .tex, .md or .csv.
        overwrite: replace a file that exists.

    Returns:
        A `Conditions`, which prints as a table, and shows as mathematics in a notebook.

    Raises:
        InputError: the rule uses an operation that has no closed form, or a name is no symbol.
        ComputationError: a formula disagrees with the numerical solver.

    Example:
        >>> jaxpgg.conditions("punishment", compulsory=True)["C"].stable
        delta > c/n
    """
    overwrite = check_flag("overwrite", overwrite)
    path = None if out is None else check_target(out, _SUFFIXES, overwrite)
    positive = _names(positive)
    game, given = _stand_in(scheme, options, positive)
    solved = solve_for or _USUAL_SYMBOL
    if isinstance(scheme, Game) and solved not in options:
        # A Game has a value for every number, so the one that is solved for is set free.
        given = [name for name in given if name != solved]
    result = _result(_derived(game, given, solve_for, positive))
    if path is not None:
        write_whole_text(path, _as_text(result, path.suffix.lower()), overwrite)
    return result
