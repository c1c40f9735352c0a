"""The curves of a regime diagram, as data."""

import pandas as pd
import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._studies.atlas import span_over
from jaxpgg.plot import _borders
from jaxpgg.plot._slices import fixed_options, slices_of
from jaxpgg.plot._types import Selection


def borders(
    result: xr.Dataset, *, x: str | None = None, y: str | None = None, at: Selection | None = None
) -> pd.DataFrame:
    """The points along each border that `regimes` would draw.

    Args:
        x, y, at: as in `regimes`.

    Returns:
        A table with a row for each point: the number of its `curve`, what changes there as
        `border`, each choice that varies, and the two options. `border` is the name of a threshold
        under the paper's schemes, and else "attractors" or, for a thin line, "rest points".

    Raises:
        InputError: if the result varies fewer than two numbers, or holds no borders for them.

    Example:
        >>> result = jaxpgg.scan(delta="0:1.2:3", sigma="0.1:1:3", method="none")
        >>> table = jaxpgg.plot.borders(result)
        >>> table[table.border == "c/n"].delta.round(6).unique().tolist()
        [0.2]
    """
    slices = slices_of(result, [("x", x), ("y", y)], None, at)
    tables: list[pd.DataFrame] = []
    for _, part in slices.parts():
        spans = {name: span_over(name, part[name].values) for name in slices.axes}
        fixed = fixed_options(part)
        if _borders.has_closed_forms(fixed, spans):
            curves = _borders.border_curves(fixed, spans)
        else:
            atlas, smooth = _borders.atlas_for(part, spans)
            if atlas is None or not smooth:
                raise InputError(
                    "holds no borders for this slice. "
                    "Scan it again with these two axes first, and `borders=True`.",
                    "result",
                )
            curves = {
                "attractors": atlas.placed(atlas.borders, slices.axes),
                "rest points": atlas.placed(atlas.finer, slices.axes),
            }
        for kind, lines in curves.items():
            for line in lines:
                about = {
                    "curve": len(tables),
                    "border": kind,
                    **{dim: fixed[dim] for dim in slices.across},
                }
                tables.append(pd.DataFrame(about | dict(zip(slices.axes, line.T, strict=True))))
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["curve", "border", *slices.axes])
    )
