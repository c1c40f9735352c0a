"""Names for what the figures take, and for what their parts hand to each other."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from numpy.typing import NDArray

Size = Literal["one-column", "two-column"]
# One Axes, or one for each panel.
Panels = Axes | Sequence[Axes] | NDArray[np.object_]
OptionValue = str | bool | float
# For each option, the value to show or the (low, high) of the part to show.
Selection = Mapping[str, OptionValue | tuple[float, float]]
# Keyword arguments for matplotlib, whose types differ from key to key.
Style = dict[str, Any]
# A name such as "-", or an offset with the lengths of dashes and gaps.
Dashes = str | tuple[float, tuple[float, ...]]
# A legend's symbol, which may be several side by side, and its words.
LegendEntry = tuple[Artist | Container | tuple[Artist, ...], str]
