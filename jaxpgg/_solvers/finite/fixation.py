"""The fixation of one mutant, and the stationary state when mutations are rare.

With two strategies and no mutation, the count of mutants is a birth-death chain. Let a_m be the log
of the odds that it rises from m, and V_m = -(a_1 + ... + a_m) its potential, with V_0 = 0. Then one
mutant takes over with the chance

    1 / Σ exp(V_m),  for m from 0 to Z - 1.

If mutations are rare, each mutant takes over or dies out before the next appears. The population
then moves between the pure states, at rates in proportion to these chances (Fudenberg and Imhof,
2006). They are often too small for a float, so all is done in logarithms.
"""

import numpy as np

from jaxpgg._arrays import Floats

# The largest relative error of one operation in float64.
UNIT_ROUNDOFF = 2.0**-53


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """log Σ exp(logs). SciPy's logsumexp is several times slower."""
    peak = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def normalised(logs: Floats) -> Floats:
    """The probabilities that are in proportion to exp(logs), along the last axis."""
    return np.exp(logs - log_sum(logs)[..., None])


def potential_of(advantage: Floats) -> Floats:
    """V_0 to V_(Z-1), from a_1 to a_(Z-1) along the last axis."""
    potential = np.zeros((*advantage.shape[:-1], advantage.shape[-1] + 1))
    np.cumsum(-advantage, axis=-1, out=potential[..., 1:])
    return potential


def log_fixation_chances(potential: Floats, strategies: int) -> Floats:
    """(game, resident, mutant), from the (game, pair, m) potential of each later strategy."""
    earlier, later = np.triu_indices(strategies, 1)
    total = log_sum(potential)
    logs = np.full((len(potential), strategies, strategies), -np.inf)
    logs[:, earlier, later] = -total
    # The earlier strategy crosses the same potential from its other end.
    logs[:, later, earlier] = potential[..., -1] - total
    return logs


def well_depth(potential: Floats) -> Floats:
    """For each game, the depth d of the deepest well in the potential of any pair.

    A mix in that well lasts about e^d times as long as drift alone would let it.
    """
    left = np.maximum.accumulate(potential, axis=-1)
    right = np.maximum.accumulate(potential[..., ::-1], axis=-1)[..., ::-1]
    return (np.minimum(left, right) - potential).max(axis=(1, 2))


def log_stationary(log_rates: Floats) -> Floats:
    """The logs of the stationary weights of small chains, from their log rates (..., from, to).

    This is the algorithm of Grassmann, Taksar and Heyman (1985). It removes one state at a time,
    and sends the flow through it on to where it would go next. It never subtracts.
    """
    logs = log_rates.copy()
    count = logs.shape[-1]
    for last in range(count - 1, 0, -1):
        logs[..., :last, last] -= log_sum(logs[..., last, :last])[..., None]
        through = logs[..., :last, last, None] + logs[..., None, last, :last]
        logs[..., :last, :last] = np.logaddexp(logs[..., :last, :last], through)
    weights = np.zeros(logs.shape[:-1])
    for state in range(1, count):
        weights[..., state] = log_sum(weights[..., :state] + logs[..., :state, state])
    return weights
