"""Fixation of one mutant, and the chain between pure states that it drives. All in logs."""

from typing import Any

import numpy as np

from jaxpgg._arrays import Floats


def log_sum(logs: Floats, axis: Any = -1) -> Any:
    """As SciPy's logsumexp, which is several times slower and has no long double."""
    peak = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def contest(advantage: Floats) -> tuple[Floats, Floats, Floats]:
    """Log fixation chances of A among B and of B among A, and the depth of the well between.

    `advantage[..., k - 1]` is β (P_A - P_B) with k players of kind A. A mix in a well of depth d
    lasts about e^d times as long as drift alone would let it.
    """
    potential = np.zeros((*advantage.shape[:-1], advantage.shape[-1] + 1))
    np.cumsum(-advantage, axis=-1, out=potential[..., 1:])
    total = log_sum(potential)
    left = np.maximum.accumulate(potential, axis=-1)
    right = np.maximum.accumulate(potential[..., ::-1], axis=-1)[..., ::-1]
    return -total, potential[..., -1] - total, (np.minimum(left, right) - potential).max(axis=-1)


def rare_mutation_frequencies(log_fixation: Floats) -> Floats:
    """From (..., resident, mutant), for two or three kinds: sums over spanning trees."""
    rate = np.moveaxis(log_fixation, (-2, -1), (0, 1))
    if len(rate) == 2:
        weights = np.stack([rate[1, 0], rate[0, 1]], axis=-1)
    else:
        trees = [
            [rate[j, i] + rate[k, i], rate[j, k] + rate[k, i], rate[k, j] + rate[j, i]]
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        ]
        weights = log_sum(np.moveaxis(np.array(trees), (0, 1), (-2, -1)))
    return np.exp(weights - log_sum(weights)[..., None])
