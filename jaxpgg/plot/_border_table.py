"""The borders of a regime diagram, as a table."""

import pandas as pd
import xarray as xr

from jaxpgg._errors import InputError
from jaxpgg._studies.atlas import span_over
from jaxpgg.plot._partition import partition_of
from jaxpgg.plot._slices import slices_of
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
    slices = slices_of(result, {"x": x, "y": y}, at)
    tables: list[pd.DataFrame] = []
    for _, part in slices.parts():
        spans = {name: span_over(name, part[name].values) for name in slices.axes}
        partition = partition_of(part, spans)
        if partition is None or partition.follows_cells:
            raise InputError(
                "holds no borders for this slice. "
                "Scan it again with these two axes first, and `borders=True`.",
                "result",
            )
        choices = {dim: part[dim].item() for dim in slices.across}
        for border, curves in (partition.borders | {"rest points": partition.finer}).items():
            for curve in curves:
                points = dict(zip(slices.axes, curve.T, strict=True))
                tables.append(
                    pd.DataFrame({"curve": len(tables), "border": border} | choices | points)
                )
    if not tables:
        return pd.DataFrame(columns=["curve", "border", *slices.axes])
    return pd.concat(tables, ignore_index=True)
