"""Figures for journals, on matplotlib.

Each function takes `ax=` (one Axes, or one for each panel) and returns a `Drawing`. Without `ax`
it makes a figure of a journal's width, `size` "one-column" or "two-column". No rcParams change.
"""

from jaxpgg.plot._auto import auto
from jaxpgg.plot._bifurcation import bifurcation
from jaxpgg.plot._canvas import Drawing, save
from jaxpgg.plot._curves import curves
from jaxpgg.plot._finite import distribution, invasions
from jaxpgg.plot._lattice import arrivals, basins
from jaxpgg.plot._maps import heatmap, regimes
from jaxpgg.plot._paper import paper
from jaxpgg.plot._partition import borders
from jaxpgg.plot._portrait import portrait
from jaxpgg.plot._search_path import search_path
from jaxpgg.plot._time_series import noise, orbit, schedule

__all__ = [
    "Drawing",
    "arrivals",
    "auto",
    "basins",
    "bifurcation",
    "borders",
    "curves",
    "distribution",
    "heatmap",
    "invasions",
    "noise",
    "orbit",
    "paper",
    "portrait",
    "regimes",
    "save",
    "schedule",
    "search_path",
]
