"""Holds exact shares under other dynamics against whole orbits, on seeded random payoff tables.

    scripts/python --extra benchmark scripts/check_random_dynamics.py [TABLES_FOR_EACH_DYNAMICS]

It prints the counts that docs/methods.md gives. The exit status is 1 if a game disagrees.
"""

import sys
import warnings
from pathlib import Path

import numba

import jaxpgg

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import random_dynamics
import random_rules

STARTS, SCATTER = 64, 0.1


def main(count: int) -> int:
    warnings.simplefilter("ignore", jaxpgg.ResultWarning)
    end_of = numba.njit(random_rules.orbit_follower(numba.njit(random_dynamics.rates)))
    starts = random_rules.even_starts(STARTS)
    disagree = 0
    for name in random_dynamics.DYNAMICS:
        counts = random_dynamics.checked(name, count, 4, end_of, starts, SCATTER, curves_in=6)
        disagree += counts["disagree"]
        print(
            name,
            *(f"{number:>7,}  {kind}" for kind, number in counts.items()),
            sep="\n",
            flush=True,
        )
    return int(disagree > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 500))
