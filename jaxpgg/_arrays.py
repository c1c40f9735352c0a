"""Names for the kinds of array, and of loosely typed table, that pass between rooms."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]
# The values of one option or variable, whose declaration gives their type.
Column = NDArray[Any]
# An array of NumPy or of JAX, for code that serves both the host and the kernels.
AnyArray = Any
Rows = Integers | Flags | slice | Sequence[int] | tuple[Integers | Flags | slice, ...]
# Nested tuples and dicts of arrays. They are JAX's inside a kernel, and NumPy's outside.
Tree = TypeVar("Tree")
# What a user gave, by name, before it is checked.
Options = Mapping[str, Any]
# Plain values that are on their way to JSON, or to the attributes of a file.
Document = dict[str, Any]
