"""One game, and a batch of games of one kind."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from os import PathLike
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import AnyArray, Column, Document, Integers, Rows
from jaxpgg._errors import InputError
from jaxpgg._model import parameters
from jaxpgg._model.declaration import GroupPayoffs
from jaxpgg._model.dynamics import (
    DYNAMICS,
    DYNAMICS_NUMBERS,
    LAWS,
    MUTATION_RATE,
    PROCESS,
    REPLICATOR,
    dynamics_of,
)
from jaxpgg._model.dynamics.declaration import Dynamics
from jaxpgg._model.form import not_usual
from jaxpgg._model.group_limits import check_not_compulsory, check_table_size, unread_numbers
from jaxpgg._model.matrix import MatrixRule, matrix_rule
from jaxpgg._model.notation import Notation, SquareNotation
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, RULE_NUMBERS
from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.strategies import Strategies, space_for
from jaxpgg._model.user_rule import UserRule, check_scheme, has_usual_form, strategies_of
from jaxpgg._numerics.grid import Grid

Class = TypeVar("Class")
_DEFAULTS: dict[str, Any] = {name: one.default for name, one in (CHOICES | CORE_NUMBERS).items()}


@dataclass(frozen=True)
class Games:
    """Games that share their rule and their dynamics, with one column for each number."""

    scheme: str | UserRule
    benefit: str
    compulsory: bool
    numbers: Mapping[str, Column]
    # None is the replicator equation with no mutation.
    dynamics: str | None = None
    process: str = str(PROCESS.default)
    # With "spending" or "revenue", the games' tables hold that account in place of the payoffs.
    account: str | None = None

    @property
    def strategies(self) -> Strategies:
        """Those that results list. N is among them even if nobody may opt out."""
        return strategies_of(self.scheme)

    @property
    def space(self) -> StateSpace:
        return space_for(self.strategies, self.compulsory)

    @property
    def notation(self) -> Notation:
        return notation_for(self.scheme, self.dynamics)

    @property
    def law(self) -> Dynamics:
        """Their dynamics, without any mutation."""
        return LAWS[self.dynamics or REPLICATOR.name]

    @property
    def n(self) -> int:
        """The size of a group, for games that all have the same one."""
        return int(self.numbers["n"][0])

    @property
    def co_players(self) -> Integers:
        """(composition, strategy): the counts that a player can meet, for games of one n."""
        return self.space.co_players(self.n)

    def reported(self, states: AnyArray) -> AnyArray:
        """From states of the space to a frequency for each of `strategies`, along the last axis."""
        missing = len(self.strategies) - states.shape[-1]
        padding = [(0, 0)] * (states.ndim - 1) + [(0, missing)]
        return states.__array_namespace__().pad(states, padding) if missing else states

    def __len__(self) -> int:
        return self.numbers.cells if isinstance(self.numbers, Grid) else len(self.numbers["c"])

    def take(self, rows: Rows) -> "Games":
        return replace(self, numbers={name: col[rows] for name, col in self.numbers.items()})

    def varied(self, **columns: ArrayLike) -> "Games":
        """These games with some numbers replaced. A single game is repeated to fit."""
        merged = {**self.numbers, **columns}
        return replace(
            self, numbers=dict(zip(merged, np.broadcast_arrays(*merged.values()), strict=True))
        )


class _Fixed(dict[str, float]):
    """A dict that stays as it was checked."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("A Game cannot change. Use dataclasses.replace(game, set={...}).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        return _Fixed, (dict(self),)


def _with_rule_numbers(cls: type[Class]) -> type[Class]:
    """Give the class a field for each number of a built-in rule."""
    cls.__annotations__ = cls.__annotations__ | dict.fromkeys(RULE_NUMBERS, float | None)
    for name in RULE_NUMBERS:
        setattr(cls, name, None)
    return cls


@dataclass(frozen=True, repr=False)
@_with_rule_numbers
class Game:
    """A public goods game with an institution that fines defectors or rewards cooperators.

    Args:
        scheme: "punishment", "reward", "hybrid", "adaptive", or a rule of your own: a function
            of (cooperators, defectors, game), one that `strategies` marks, or "FILE.py:FUNCTION".
        delta: the institution's budget for each participant. Required, unless a rule with its own
            strategies never reads it.
        sigma: the fee for taking part.
        r: the factor by which a contribution is multiplied.
        n: the size of a group.
        c: what a cooperator contributes.
        compulsory: nobody may opt out, so that the state stays on the edge z = 0.
        benefit: "others-only", or "self-returning" if a contributor shares in its own gift.
        reward_weight: the part of a hybrid budget that rewards.
        switch: the f at which the adaptive scheme turns from rewards to fines.
        reward_leverage: what a reward is worth for each unit that it costs.
        fine_leverage: the same for a fine.
        set: the parameters of a rule of your own, by name.
        matrix: in place of a scheme, a game of pairs: a CSV file, a DataFrame, or rows of numbers.
        column_matrix: with it, rows and columns are two populations, and this is what columns earn.
        dynamics, beta: "replicator", or "fermi" or "logit" with this strength of selection.
        mutation_rate: the rate at which a player changes strategy at random.

    Raises:
        InputError: a value is outside its domain, or does not apply to this scheme.

    Example:
        >>> jaxpgg.Game("reward", delta=0.35).n
        5
    """

    scheme: str | GroupPayoffs | UserRule = _DEFAULTS["scheme"]
    delta: float = _DEFAULTS["delta"]
    sigma: float = _DEFAULTS["sigma"]
    r: float = _DEFAULTS["r"]
    n: int = _DEFAULTS["n"]
    c: float = _DEFAULTS["c"]
    _: KW_ONLY
    compulsory: bool = _DEFAULTS["compulsory"]
    benefit: str = _DEFAULTS["benefit"]
    reward_weight: float | None = None
    switch: float | None = None
    reward_leverage: float | None = None
    fine_leverage: float | None = None
    set: Mapping[str, float] = field(default_factory=dict, hash=False)
    matrix: ArrayLike | str | PathLike[str] | None = None
    column_matrix: ArrayLike | str | PathLike[str] | None = None
    dynamics: str = str(DYNAMICS.default)
    beta: float | None = None
    mutation_rate: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"set": {}, **self._checked_rule(), **self._checked_dynamics()}
        for name in ("benefit", "compulsory"):
            checked[name] = parameters.check_choice(name, getattr(self, name))
        for name, number in (CORE_NUMBERS | RULE_NUMBERS).items():
            if name in CORE_NUMBERS.keys() - {"delta"} or getattr(self, name) is not None:
                checked.setdefault(name, number.check_one(getattr(self, name)))
        for name, value in self.set.items():
            domain = parameters.domain_of(parameters.check_own_name(name), [str(checked["scheme"])])
            checked["set"][name] = domain.check_one(name, value)
        checked["set"] = _Fixed(checked["set"])
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if "delta" not in unread_numbers(self.scheme, self.set) and self.delta is None:
            raise InputError(f"is required: {CORE_NUMBERS['delta'].domain}", "delta")
        parameters.check_applies([str(self.scheme)], flat_options(self).keys() - _revision(self))
        parameters.check_scale(checked)
        if self.compulsory:
            check_not_compulsory(self.scheme)
        check_table_size(self.scheme, dynamics_in(self), self.n)

    def _checked_rule(self) -> dict[str, Any]:
        if self.matrix is not None and self.scheme != _DEFAULTS["scheme"]:
            raise InputError("cannot be given with `scheme=`: choose one", "matrix")
        if self.matrix is None and self.column_matrix is None:
            rule = check_scheme(self.scheme)
        else:
            rule = matrix_rule(self.matrix, self.column_matrix)
        if not isinstance(rule, MatrixRule):
            return {"scheme": rule}
        if str(self.n) != "2" and (self.n != _DEFAULTS["n"] or self.matrix is None):
            raise InputError(f"is 2 in a game of pairs; got {self.n}", "n")
        return {"scheme": rule, "matrix": None, "column_matrix": None, "n": 2}

    def _checked_dynamics(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in DYNAMICS_NUMBERS}
        given = {k: DYNAMICS_NUMBERS[k].check_one(v) for k, v in given.items() if v is not None}
        if not given.get(MUTATION_RATE.name):
            given.pop(MUTATION_RATE.name, None)
        dynamics = dynamics_of(self.dynamics, given) or DYNAMICS.default
        if "beta" in given and not LAWS[str(dynamics)].uses_beta:
            users = (f"`dynamics={name!r}`" for name, law in LAWS.items() if law.uses_beta)
            raise InputError(f"applies only with {' or '.join(users)}", "beta")
        return {"dynamics": dynamics, MUTATION_RATE.name: None} | given

    @property
    def strategies(self) -> tuple[str, ...]:
        """Their names, in the order of every state."""
        return strategies_of(self.scheme).players

    def options(self) -> dict[str, Any]:
        """The game as keyword arguments for `Game`, `scan` or `search`."""
        flat = flat_options(self)
        known = {
            k: v for k, v in flat.items() if k not in self.set and getattr(self, k) is not None
        }
        return known | {"scheme": self.scheme} | ({"set": dict(self.set)} if self.set else {})

    def __repr__(self) -> str:
        return f"Game({', '.join(f'{name}={value!r}' for name, value in self.options().items())})"


def _revision(game: Game) -> Document:
    """The options of its dynamics, or none for the replicator equation alone."""
    numbers = {k: value for k in DYNAMICS_NUMBERS if (value := getattr(game, k)) is not None}
    if game.dynamics == DYNAMICS.default and not numbers:
        return {}
    return {"dynamics": game.dynamics} | numbers


def dynamics_in(game: Game | Games) -> str | None:
    return game.dynamics if isinstance(game, Games) or _revision(game) else None


def is_usual(game: Game | Games) -> bool:
    """Whether it has C, D and N, payoffs from a group alone, and the replicator equation alone."""
    return has_usual_form(game.scheme) and dynamics_in(game) is None


def notation_for(scheme: object, dynamics: str | None) -> Notation:
    on_square = has_usual_form(scheme) and dynamics is None
    return (SquareNotation if on_square else Notation)(strategies_of(scheme))


def usual_batch_of(game: Game, what: str) -> Games:
    """For `what` only the paper's form has. Raises InputError for any other game."""
    if not is_usual(games := batch_of(game)):
        raise not_usual(what)
    return games


def flat_options(game: Game) -> Document:
    """The options that were set or have a default, fit for JSON."""
    flat = {name: getattr(game, name) for name in (*CHOICES, *CORE_NUMBERS, *RULE_NUMBERS)}
    if game.benefit == CHOICES["benefit"].default:
        del flat["benefit"]
    given = {name: value for name, value in flat.items() if value is not None}
    defining = parameters.rule_defaults([str(game.scheme)])
    given |= {name: value for name, value in defining.items() if name not in given}
    return given | {"scheme": str(game.scheme)} | dict(game.set) | _revision(game)


def batch_of(game: Game) -> Games:
    if not isinstance(game, Game):
        raise InputError(f"must be a jaxpgg.Game; got {game!r}", "game")
    flat = flat_options(game).items()
    numbers = {k: np.array([v]) for k, v in flat if k not in CHOICES and not isinstance(v, str)}
    return Games(game.scheme, game.benefit, game.compulsory, numbers, dynamics=dynamics_in(game))  # type: ignore[arg-type]
