"""What can be found out about each game? Each subclass of Quantity here is found by itself."""

import pkgutil
from importlib import import_module

from jaxpgg._quantities.declaration import Quantity

for _found in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_found.name}")

QUANTITIES: dict[str, Quantity] = {
    kind.name: kind()  # type: ignore[abstract]
    for kind in sorted(Quantity.__subclasses__(), key=lambda kind: (kind.rank, kind.name))
}
