"""A source whose maps are scanned as the page asks for them.

A map comes twice: at once on a coarse grid, and then on a fine one. The dearer a game is to solve,
the coarser both are.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxpgg._arrays import Integers
from jaxpgg._errors import InputError
from jaxpgg._explorer.exports import flags, plot_flags
from jaxpgg._explorer.view import HEIGHT, WIDTH, Dial, Interval, View, span_of
from jaxpgg._model import parameters
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.declaration import ANY_NUMBER
from jaxpgg._model.form import Form
from jaxpgg._model.game import Game
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, NUMBERS, domain_of, is_own
from jaxpgg._model.user_rule import UserRule, check_scheme
from jaxpgg._runs.running import gathered
from jaxpgg._runs.spec.axes import number_range
from jaxpgg._solvers.choice import form_for, solver_for
from jaxpgg._solvers.interface import ClosedForms, ExactShares, ProvedRestPoints, Solver
from jaxpgg._solvers.outcomes import Tick
from jaxpgg._solvers.settings import Sampling
from jaxpgg._studies.scan import plan_scan, scan
from jaxpgg.plot._words import OptionValue

# Where a slider starts if its number has no default: a game with every kind of rest point.
_FIRST_DELTA = 0.55
_DIALS = {
    name: Dial(*number.dial, _FIRST_DELTA if number.default is None else number.default)
    for name, number in NUMBERS.items()
    if number.dial
}


class _Pace(NamedTuple):
    """The pixels across a cell of a first map and of a full one, and the games between pauses."""

    first_cell: int
    full_cell: int
    block: int


_QUICK = _Pace(8, 1, 4096)
_TRACED = _Pace(16, 3, 256)
_SAMPLED = _Pace(24, 6, 16)
# A game that takes less than this is quick.
_QUICK_MICROSECONDS = 20
# For each game whose shares have to be sampled.
_STARTS = 256


def own_rules(given: Iterable[str | Callable[..., object] | UserRule]) -> dict[str, UserRule]:
    rules = [check_scheme(rule) for rule in given]
    for rule in rules:
        if not isinstance(rule, UserRule):
            raise InputError(f"must be FILE.py:FUNCTION: the page offers {rule} anyway", "scheme")
    return {str(rule): rule for rule in rules if isinstance(rule, UserRule)}


def _own_dial(name: str, given: tuple[float, float] | str) -> Dial:
    low, high = number_range(parameters.check_own_name(name), given, "set")
    return Dial(low, high, (low + high) / 2)


class LiveSource:
    """It offers the built-in rules, and the user's `rules` with a range for each of their `own`."""

    title = fixed = ""

    def __init__(
        self, rules: Mapping[str, UserRule], own: Mapping[str, tuple[float, float] | str]
    ) -> None:
        parameters.check_applies([*rules, *SCHEMES], own)
        self._rules = rules
        self._own = set(own)
        self._forms = {name: form_for([rule], own, None) for name, rule in rules.items()}
        self.choices: dict[str, list[OptionValue]] = {
            k: list(one.values) for k, one in CHOICES.items()
        }
        self.choices["scheme"][:0] = rules
        self.dials = _DIALS | {name: _own_dial(name, given) for name, given in own.items()}
        self.variables = ["regime", "cooperative_share", "cooperation", "welfare"]

    def _idle(self, view: View) -> list[str]:
        """The choices and dials that would change nothing under the view's rule."""
        form = self.form(view)
        if form.strategies.letters:
            scheme = view.values["scheme"]
            return [one.name for one in SCHEMES[scheme].idle] if scheme in SCHEMES else []
        # A map needs two dials, so one that the rule never reads may have to stay.
        dials = len(CORE_NUMBERS) - len(form.unread) + len(self._own)
        unread = form.unread[1:] if dials < 2 else form.unread
        return [*self.choices.keys() - {"scheme"}, *unread]

    def names(self, view: View) -> list[str]:
        scheme = view.values["scheme"]
        idle = self._idle(view)
        read = (name for name in (*self.choices, *self.dials) if parameters.reads(scheme, name))
        used = (name for name in read if name not in idle)
        return [name for name in used if name in self._own or not is_own(name, [scheme])]

    def form(self, view: View) -> Form:
        return self._forms.get(view.values["scheme"], Form())

    def checked(self, name: str, given: float | str) -> float:
        return (ANY_NUMBER if name in self._own else domain_of(name)).check_one(name, given)

    def limits(self, name: str) -> Interval:
        domain = domain_of(name)
        dial = self.dials[name]
        reach = 20 * (dial.high - dial.low)
        low = dial.low / 20 if name == "c" else max(domain.low, dial.low - reach)
        return low, min(domain.high, dial.high + reach, 256)

    def _options(self, view: View, axes: Mapping[str, str]) -> dict[str, Any]:
        """The view's keywords, with `axes` in place of some. A rule's defaults are left out."""
        values = {name: axes.get(name, view.values[name]) for name in self.names(view)}
        defaults = {one.name: one.default for scheme in SCHEMES.values() for one in scheme.options}
        own = {name: value for name, value in values.items() if name in self._own}
        options = {k: v for k, v in values.items() if k not in own and defaults.get(k) != v}
        options["scheme"] = self._rules.get(options["scheme"], options["scheme"])
        return options | ({"set": own} if own else {})

    def game(self, view: View) -> Game:
        return Game(**self._options(view, {}))

    def stored(self, view: View) -> str:
        return ""

    def _axis(self, view: View, name: str, cells: int) -> str:
        """The part of an axis that is shown, as a scan takes it. n gets two values at least."""
        low, high = span_of(self, view, name)
        if domain_of(name).whole:
            low = min(round(low), round(high) - 1) if round(high) > 2 else 2
            return f"{low}:{max(round(high), low + 1)}"
        return f"{low:.12g}:{high:.12g}:{cells + 1}"

    def _scan_options(self, view: View, full: bool) -> dict[str, Any]:
        solver = self._solver(view)
        pace = _pace(solver, view)
        cell = pace.full_cell if full else pace.first_cell
        sides = {view.x: WIDTH, view.y: HEIGHT}
        axes = {
            name: self._axis(view, name, math.ceil(side / cell)) for name, side in sides.items()
        }
        if view.variable == "regime":
            return self._options(view, axes) | {"method": "none"}
        # Even where shares are exact, a game with a line of rest points may have to be sampled.
        never_samples = isinstance(solver, ClosedForms)
        return self._options(view, axes) | ({} if never_samples else {"starts": _STARTS})

    def maps(self, view: View, tick: Tick) -> Iterator[xr.Dataset]:
        # Regimes are drawn from their true borders, so a finer scan would add nothing.
        passes = (False,) if view.variable == "regime" else (False, True)
        for full in passes:
            plan = plan_scan(self._scan_options(view, full)).plan
            if view.variable not in plan.variables:
                raise InputError("The rule names no cooperative strategy, so it has no such map.")
            yield gathered(plan, _pace(self._solver(view), view).block, tick)

    def result(self, view: View) -> xr.Dataset:
        return scan(**self._scan_options(view, True), progress=False)

    def commands(self, view: View) -> list[list[str]]:
        options = self._scan_options(view, True) | {"out": "map.nc"}
        return [["scan", *flags(options)], ["plot", "map.nc", *plot_flags(view)]]

    def group_sizes(self) -> Integers:
        return np.arange(self.dials["n"].low, self.dials["n"].high + 1, dtype=np.int64)

    def _solver(self, view: View) -> Solver:
        scheme = view.values["scheme"]
        return solver_for(self._rules.get(scheme, scheme), view.values["benefit"])


def _pace(solver: Solver, view: View) -> _Pace:
    if not isinstance(solver, ProvedRestPoints):
        return _SAMPLED
    if solver.microseconds(Sampling()) < _QUICK_MICROSECONDS:
        return _QUICK
    return _TRACED if isinstance(solver, ExactShares) or view.variable == "regime" else _SAMPLED
