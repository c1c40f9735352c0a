"""The built-in rules. Each module here lists its own in SCHEMES, and is found by itself.

`--help` imports them all, so they import JAX only inside their functions.
"""

import pkgutil
from importlib import import_module

from jaxpgg._model.builtin import budget
from jaxpgg._model.declaration import Scheme

_MODULES = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme for module in (budget, *_MODULES) for scheme in module.SCHEMES
}
