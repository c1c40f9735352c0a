"""How players revise their strategies, and the options that choose it.

Each subclass of `Dynamics` in this folder is found by itself, and becomes a value of `--dynamics`.
"""

import inspect
import pkgutil
from collections.abc import Collection, Iterator
from importlib import import_module

from jaxpgg._errors import InputError
from jaxpgg._model.declaration import Choice, Domain, Parameter
from jaxpgg._model.dynamics.declaration import Dynamics
from jaxpgg._model.dynamics.replicator import Replicator
from jaxpgg._model.parameters import MAX_RATIO, NUMBERS

for _found in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_found.name}")


def _laws(kind: type[Dynamics]) -> Iterator[Dynamics]:
    for subclass in kind.__subclasses__():
        if not inspect.isabstract(subclass):
            yield subclass()  # type: ignore[abstract]
        yield from _laws(subclass)


REPLICATOR = Replicator()
# The replicator equation comes first, which makes it the default.
LAWS = {law.name: law for law in (REPLICATOR, *_laws(Dynamics))}  # type: ignore[type-abstract]
DYNAMICS = Choice("dynamics", "How an infinite population moves.", tuple(LAWS))
PROCESS = Choice("process", "How a finite population moves.", ("fermi", "moran"))
MUTATION_RATE = Parameter(
    "mutation_rate",
    "The rate at which a player of an infinite population changes strategy at random.",
    domain=Domain(high=MAX_RATIO),
    meaning="rate of mutation",
    symbol="M",
    letter="M",
)
DYNAMICS_NUMBERS = {"beta": NUMBERS["beta"], MUTATION_RATE.name: MUTATION_RATE}


def check_word(choice: Choice, given: object) -> str:
    """As `Choice.check_word`, where None stands for the default."""
    return choice.check_word(choice.default if given is None else given)


def dynamics_of(given: object, numbers: Collection[str]) -> str | None:
    """The checked name of a dynamics, or None for the replicator equation with no mutation.

    `numbers` are the names of the numbers that were given.
    """
    name = check_word(DYNAMICS, given)
    if LAWS[name].uses_beta and "beta" not in numbers:
        raise InputError(f"is required with `dynamics={name!r}`", "beta")
    if name == REPLICATOR.name and MUTATION_RATE.name not in numbers:
        return None
    return name
