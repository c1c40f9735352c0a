"""One game, and a batch of games of one kind."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxpgg._arrays import Column, Document, Rows
from jaxpgg._errors import InputError
from jaxpgg._model import parameters
from jaxpgg._model.declaration import GroupPayoffs
from jaxpgg._model.density import Density
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, RULE_NUMBERS
from jaxpgg._model.user_rule import UserRule, check_rule_size, check_scheme
from jaxpgg._numerics.grid import Grid

Class = TypeVar("Class")
_DEFAULTS: dict[str, Any] = {name: one.default for name, one in (CHOICES | CORE_NUMBERS).items()}


@dataclass(frozen=True)
class Games:
    """Games that share their rule, with one column for each number."""

    scheme: str | UserRule
    benefit: str
    compulsory: bool
    numbers: Mapping[str, Column]
    # How the starts are spread, while shares are found. None is uniformly.
    density: Density | None = None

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
            of (cooperators, defectors, game), or "FILE.py:FUNCTION".
        delta: the institution's budget for each participant. Required.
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

    def __post_init__(self) -> None:
        if self.delta is None:
            raise InputError(f"is required: {CORE_NUMBERS['delta'].domain}", "delta")
        checked: dict[str, Any] = {"scheme": check_scheme(self.scheme), "set": {}}
        for name in ("benefit", "compulsory"):
            checked[name] = parameters.check_choice(name, getattr(self, name))
        for name, number in (CORE_NUMBERS | RULE_NUMBERS).items():
            if name in CORE_NUMBERS or getattr(self, name) is not None:
                checked[name] = number.check_one(getattr(self, name))
        for name, value in self.set.items():
            domain = parameters.domain_of(parameters.check_own_name(name), [str(checked["scheme"])])
            checked["set"][name] = domain.check_one(name, value)
        checked["set"] = _Fixed(checked["set"])
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        parameters.check_applies([str(self.scheme)], flat_options(self))
        parameters.check_scale(checked)
        check_rule_size([str(self.scheme)], self.n)

    def options(self) -> dict[str, Any]:
        """The game as keyword arguments for `Game`, `scan` or `search`."""
        flat = flat_options(self)
        known = {
            k: v for k, v in flat.items() if k not in self.set and getattr(self, k) is not None
        }
        return known | {"scheme": self.scheme} | ({"set": dict(self.set)} if self.set else {})

    def __repr__(self) -> str:
        return f"Game({', '.join(f'{name}={value!r}' for name, value in self.options().items())})"


def flat_options(game: Game) -> Document:
    """The options that were set or have a default, fit for JSON."""
    flat = {name: getattr(game, name) for name in (*CHOICES, *CORE_NUMBERS, *RULE_NUMBERS)}
    if game.benefit == CHOICES["benefit"].default:
        del flat["benefit"]
    given = {name: value for name, value in flat.items() if value is not None}
    defining = parameters.rule_defaults([str(game.scheme)])
    given |= {name: value for name, value in defining.items() if name not in given}
    return given | {"scheme": str(game.scheme)} | dict(game.set)


def batch_of(game: Game) -> Games:
    if not isinstance(game, Game):
        raise InputError(f"must be a jaxpgg.Game; got {game!r}", "game")
    numbers = {k: np.array([value]) for k, value in flat_options(game).items() if k not in CHOICES}
    return Games(game.scheme, game.benefit, game.compulsory, numbers)  # type: ignore[arg-type]
