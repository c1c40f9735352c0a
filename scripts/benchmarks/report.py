"""Timing side by side, and printing figures beside their targets."""

import time
from collections.abc import Callable, Mapping
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def side_by_side(works: Mapping[str, Callable[[], Any]], rounds: int = 3) -> dict[str, float]:
    """The least seconds of each, taken in turns, so that a busy moment does not favour one."""
    seconds = [{name: timed(work)[0] for name, work in works.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in seconds) for name in works}


class Report:
    def __init__(self) -> None:
        self.missed = False

    def figure(
        self,
        what: str,
        value: float,
        unit: str = "",
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        number, target = f"{value:,.0f}" if value >= 100 else f"{value:.3g}", ""
        if at_least is not None or at_most is not None:
            met = value >= at_least if at_least is not None else value <= at_most
            self.missed |= not met
            limit = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
            target = f"{'met' if met else 'MISSED'}: {limit}"
        print(f"  {what:<58}{number:>12} {unit:<10}{target}".rstrip(), flush=True)
