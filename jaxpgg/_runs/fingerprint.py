"""A first call of each user's rule, which finds its faults early and tells if it has changed."""

from typing import Any

import numpy as np

from jaxpgg._engine.precision import float64
from jaxpgg._model.groups import checked_user_payoffs
from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.tabulated import compositions
from jaxpgg._runs.spec.space import Space


def rule_fingerprints(space: Space) -> dict[str, Any]:
    """The hash of each rule's source, and some payoffs, which also follow what the rule imports."""
    ends = {
        name: np.ravel(value)[[0, -1]]
        for name, value in space.values.items()
        if name not in CHOICES
    }
    numbers: dict[str, Any] = {**space.examples, **ends}
    numbers = {name: np.broadcast_to(value, 2) for name, value in numbers.items()}
    groups = compositions(min(int(numbers["n"].max()), 8))
    with float64():
        return {
            name: [
                rule.record()["sha256"],
                checked_user_payoffs(rule, numbers, *groups).ravel().tolist(),
            ]
            for name, rule in space.rules.items()
        }
