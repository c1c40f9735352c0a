"""Small linear systems, solved in all the lanes of a kernel at once.

The least-squares solution of A x = b follows from A = Q R, with orthonormal columns in Q and a
triangular R: it solves R x = Qᵀ b. The modified Gram-Schmidt process gives R and Qᵀ b together, if
b is treated as a further column of A (Björck 1967). Unlike the normal equations AᵀA x = Aᵀ b, this
does not square the condition number, and unlike Gaussian elimination it needs no pivoting.

It runs along the lanes, and needs no library on any device.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpgg._numerics.fusion import stored
from jaxpgg._numerics.rows import added


def least_squares(matrix: Array, sides: Array) -> Array:
    """(unknown, side, lane), from A as (row, unknown, lane) and each b as (row, side, lane)."""
    unknowns = matrix.shape[1]
    columns = jnp.concatenate([matrix, sides], axis=1)
    rows = []
    for unknown in range(unknowns):
        # A row of R followed by that of Qᵀ b, divided by its entry on the diagonal.
        own = columns[:, unknown, None]
        rows.append(stored(added(own * columns) / added(own * own)))
        columns = stored(columns - own * rows[-1])
    solved = jnp.stack(rows)
    # Substitute backwards, from the last unknown to the first.
    for unknown in range(unknowns - 1, 0, -1):
        is_earlier = (np.arange(unknowns) < unknown)[:, None, None]
        solved = solved - jnp.where(is_earlier, solved[:, unknown, None] * solved[unknown], 0)
    return solved[:, unknowns:]
