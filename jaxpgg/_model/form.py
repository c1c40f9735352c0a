"""What a result records about its games beyond their numbers: their strategies and their dynamics.

A result of the paper's form and dynamics records nothing, since that is the default.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxpgg._errors import InputError
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS, PROCESS
from jaxpgg._model.parameters import CORE_NUMBERS, NUMBERS
from jaxpgg._model.populations import Populations
from jaxpgg._model.state_space import StateSpace
from jaxpgg._model.strategies import OPTIONAL, Strategies, space_for

# Of a result, and of its `regime`.
ATTRIBUTE = "game_form"
DECLARED_NUMBERS = NUMBERS | DYNAMICS_NUMBERS
_OF_POPULATIONS = ("populations", "sizes", "seats", "speeds")


def not_usual(what: str) -> InputError:
    """An entry near N, and the square, are defined only for the paper's three strategies."""
    return InputError(
        f"{what} needs a built-in scheme or a rule of (cooperators, defectors, game), under the "
        "replicator equation with no `mutation_rate=`."
    )


class Form(NamedTuple):
    strategies: Strategies = OPTIONAL
    dynamics: str | None = None
    process: str = str(PROCESS.default)
    # Numbers that every game has, and that its rule never reads.
    unread: tuple[str, ...] = ()
    # Whether the games are beyond the replicator equation in the plane, and so may have rest points
    # that are only searched for.
    searched: bool = False
    # The numbers that the rule has labelled, each with its words.
    labels: tuple[tuple[str, str], ...] = ()

    @property
    def is_usual(self) -> bool:
        """Whether all the games have the paper's form and dynamics."""
        return self.strategies.optional and not self.searched

    def meaning(self, name: str) -> str:
        """A few words for a number, or none if it is not known what the number means.

        A rule with its own strategies may use delta, sigma, r and c for anything.
        """
        is_free = not self.strategies.optional and name in CORE_NUMBERS.keys() - {"n"}
        usual = DECLARED_NUMBERS[name].meaning if name in DECLARED_NUMBERS and not is_free else ""
        return dict(self.labels).get(name, usual)

    def require_usual(self, what: str) -> None:
        if not self.is_usual:
            raise not_usual(what)

    def spaces(self, options: Mapping[str, Any]) -> list[StateSpace]:
        """The state spaces of the games whose options have these values or axes, smallest first."""
        return [space_for(self.strategies, one) for one in np.unique(options["compulsory"])[::-1]]

    def written(self) -> str:
        names = {"strategies": self.strategies.names, "cooperative": self.strategies.cooperative}
        plain = self._asdict() | names | {"optional": self.strategies.optional}
        if isinstance(self.strategies, Populations):
            plain |= {key: getattr(self.strategies, key) for key in _OF_POPULATIONS}
        if not self.labels:
            del plain["labels"]
        return json.dumps(plain, ensure_ascii=False)

    def attributes(self) -> dict[str, str]:
        return {} if self == Form() else {ATTRIBUTE: self.written()}

    @classmethod
    def read(cls, text: str) -> "Form":
        try:
            plain = json.loads(text)
            names = (tuple(map(str, plain[key])) for key in ("strategies", "cooperative"))
            strategies = OPTIONAL if plain["optional"] else Strategies(*names)
            if "populations" in plain:
                parts: Any = (tuple(plain[key]) for key in _OF_POPULATIONS)
                strategies = Populations(strategies.names, strategies.cooperative, *parts)
            unread = tuple(plain["unread"])
            labels = tuple((str(name), str(words)) for name, words in plain.get("labels", ()))
            return cls(
                strategies, plain["dynamics"], plain["process"], unread, plain["searched"], labels
            )
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"its {ATTRIBUTE} is damaged") from None


def state_space_of(result: Any) -> StateSpace:
    """Of a result about one game."""
    return space_for(form_of(result).strategies, bool(result.compulsory))


def form_of(result: Any) -> Form:
    attributes: Mapping[str, Any] = getattr(result, "attrs", {})
    return Form.read(attributes[ATTRIBUTE]) if ATTRIBUTE in attributes else Form()
