"""The public goods game with optional participation and institutional rewards or fines.

The public names are listed in __init__.pyi. Each is imported when it is first used, so that
`import jaxpgg` is quick and neither imports nor configures JAX.
"""

import lazy_loader

from jaxpgg._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
