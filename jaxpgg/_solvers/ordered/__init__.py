"""The paper's two schemes, whose flow preserves order. `solver.py` says what that buys.

In the order of reading:

- `scaled_game.py`: both schemes as one pair of equations, and their thresholds.
- `regime.py`, `rest_points.py`, `skeleton.py`: what follows from those with no integration.
- `boundary.py`: the basin boundary and its area, traced by `series.py` and `explicit.py`, or else
  by `stiff.py`. `curve.py` and `entries.py` follow it for pictures and for entry chances.
- `fate.py`: the fate of one start.
- The other files run these over many games on a device.
"""
