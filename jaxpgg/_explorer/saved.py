"""A source whose maps come from a saved scan or search. Only what is shown is read."""

import json
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from jaxpgg._arrays import Floats, Integers
from jaxpgg._errors import InputError
from jaxpgg._explorer.exports import flags, plot_flags
from jaxpgg._explorer.view import HEIGHT, WIDTH, Dial, Interval, View, span_of
from jaxpgg._model import parameters
from jaxpgg._model.builtin import SCHEMES
from jaxpgg._model.dynamics import DYNAMICS_NUMBERS
from jaxpgg._model.form import Form, form_of
from jaxpgg._model.game import Game
from jaxpgg._model.labels import code_of
from jaxpgg._model.matrix import MatrixRule
from jaxpgg._model.parameters import CHOICES, CORE_NUMBERS, NOISE_NUMBERS, domain_of, is_own
from jaxpgg._model.user_rule import UserRule
from jaxpgg._results.files import open_lazily
from jaxpgg._results.variables import (
    BY_COLUMN,
    answer_of,
    columns_of,
    headline_of,
    specification_of,
)
from jaxpgg._solvers.outcomes import Tick
from jaxpgg._studies.atlas import is_logarithmic
from jaxpgg.plot import _slices as slices
from jaxpgg.plot._partition import nearest
from jaxpgg.plot._remarks import search_conditions
from jaxpgg.plot._search_path import columns_chosen_with_answer
from jaxpgg.plot._words import value_text

_GOALS = {
    "share": "a cooperative share of at least {}",
    "cooperation": "a mean x of at least {}",
    "start": "({}) ends at C or R",
    "stable": "C is a sink",
}


def _is_measured(column: str) -> bool:
    """Whether a colour scale suits it, which flags and codes do not."""
    variable = BY_COLUMN.get(column)
    return variable is None or not (variable.dtype == "bool" or variable.codes)


def _question(data: xr.Dataset) -> str:
    """A sentence that says what a search was asked. A scan has none."""
    asked = specification_of(data)
    if data.attrs["kind"] != "search" or asked.get("goal") not in _GOALS:
        return ""
    goal = _GOALS[asked["goal"]].format(str(asked.get("target")).strip("[]"))
    conditions = ", ".join([goal, *search_conditions(asked, mathematics=False)])
    return f"The least {answer_of(data)}, with the goal: {conditions}."


class SavedSource:
    def __init__(self, file: str | PathLike[str], rules: Mapping[str, UserRule]) -> None:
        self._file = str(file)
        self._rules = rules
        self._data = data = open_lazily(file)
        kind = data.attrs["kind"]
        numeric = slices.numeric_dims(data) if kind in ("scan", "search") else []
        if len(numeric) < 2:
            raise InputError(
                f"{self._file!r} must be a scan or a search over two or more numbers, to make a "
                f"map; it is a {kind} over {', '.join(numeric) or 'none'}. `jaxpgg plot` draws it."
            )
        varying = [dim for dim in slices.option_dims(data) if dim in CHOICES]
        self.choices = {name: data[name].values.tolist() for name in varying}
        self._stops = {name: np.sort(data[name].values) for name in numeric}
        self.dials = {name: self._dial(name) for name in numeric}
        found = list(filter(_is_measured, columns_of(data)))
        first = "regime" if "regime" in found else headline_of(data)
        self.variables = list(dict.fromkeys([first, *found]))
        self.title = Path(file).absolute().name
        single = [d for d in slices.option_dims(data) if d not in (*self.choices, *self.dials)]
        fixed = slices.fixed_options(data.isel(dict.fromkeys(single, 0)))
        read = [name for name in fixed if name not in form_of(data).unread]
        listed = ", ".join(f"{name} = {value_text(fixed[name])}" for name in read)
        self.fixed = f"{listed}. {_question(data)}".strip().removeprefix(".")

    def _dial(self, name: str) -> Dial:
        stops = self._stops[name]
        start = self._data[name].values[slices.default_index(self._data, name)].item()
        return Dial(stops[0].item(), stops[-1].item(), start, stops, is_logarithmic(stops))

    def names(self, view: View) -> list[str]:
        return [*self.choices, *self.dials]

    def form(self, view: View) -> Form:
        return form_of(self._data)

    def checked(self, name: str, given: float | str) -> float:
        try:
            return self._data[name].values[slices.nearest_index(self._data, name, given)].item()
        except InputError as error:
            raise InputError(f"The page {error.problem}") from None

    def limits(self, name: str) -> Interval:
        return self.dials[name][:2]

    def _sliced(self, view: View, keep: tuple[str, ...]) -> xr.Dataset:
        """The data at the view's values, along the dimensions to `keep`."""
        places = {dim: 0 for dim in slices.option_dims(self._data) if dim not in keep}
        for name in view.values.keys() - set(keep):
            places[name] = slices.nearest_index(self._data, name, view.values[name])
        return self._data.isel(places)

    def _shown(self, view: View, name: str) -> Floats:
        """The values whose cells are in sight, and two at least."""
        stops = self._stops[name]
        first, last = nearest(stops, span_of(self, view, name))
        return stops[min(first, len(stops) - 2) : max(last + 1, first + 2)]

    def _skips_values(self, name: str) -> bool:
        """Whether it is a whole number, and the file lacks some of those in its range."""
        return domain_of(name).whole and bool((np.diff(self._stops[name]) > 1).any())

    def maps(self, view: View, tick: Tick) -> Iterator[xr.Dataset]:
        """One map, with no more than one value for each pixel."""
        part = self._sliced(view, (view.x, view.y))
        for name, pixels in ((view.x, WIDTH), (view.y, HEIGHT)):
            stops = self._shown(view, name)
            spread = np.geomspace if self.dials[name].logarithmic else np.linspace
            seen = np.unique(nearest(stops, spread(stops[0], stops[-1], pixels)))
            part = part.sel({name: stops[seen] if len(stops) > pixels else stops})
        if any(self._skips_values(name) for name in (view.x, view.y)):
            # Without the other numbers, the borders cannot be solved for the values in between.
            part = part.drop_vars(CORE_NUMBERS.keys() & slices.fixed_options(part).keys())
        yield part

    def game(self, view: View) -> Game:
        cell = self._sliced(view, ())
        scheme = str(cell.scheme.item())
        values = slices.fixed_options(cell)
        if cell.attrs["kind"] == "search":
            answer = answer_of(cell)
            if np.isnan(cell[answer]):
                raise InputError(
                    f"The search has no {answer} for this cell, so there is no game to show."
                )
            chosen = {answer: answer} | columns_chosen_with_answer(cell)
            values |= {name: cell[column].item() for column, name in chosen.items()}
        # Without another dynamics, β is that of a finite population, and no part of the game.
        dynamics = {
            k: values.pop(k)
            for k in ("dynamics", *DYNAMICS_NUMBERS)
            if form_of(cell).dynamics and k in values
        }
        values = {k: v for k, v in values.items() if parameters.reads(scheme, k)}
        own = {name: value for name, value in values.items() if is_own(name, [scheme])}
        options = {k: v for k, v in values.items() if k not in (*own, *NOISE_NUMBERS)}
        options["scheme"] = self._scheme(scheme)
        return Game(**options, **dynamics, set=own)

    def _scheme(self, name: str) -> str | UserRule:
        """A rule is run only if the user named it, and it is the one that the file records."""
        if name in SCHEMES:
            return name
        recorded = json.loads(self._data.attrs.get("rules", "{}")).get(name)
        if recorded and "matrix" in recorded:  # numbers, not code
            return MatrixRule("matrix", recorded["source"], name)
        if name not in self._rules:
            raise InputError(
                f"The rule {name} is code, which opening a result never runs. To see its games, "
                "give its FILE.py:FUNCTION with `scheme=`."
            )
        if recorded and recorded["sha256"] != self._rules[name].record()["sha256"]:
            raise InputError(f"The rule {name} has changed since this result was computed.")
        return self._rules[name]

    def stored(self, view: View) -> str:
        value = float(columns_of(self._sliced(view, ()))[view.variable])
        if np.isnan(value):
            return f"{view.variable} unknown"
        if view.variable == "regime":
            return f"regime {code_of(int(value), self.form(view).strategies)}"
        return f"{view.variable} {value:.6g}"

    def result(self, view: View) -> xr.Dataset:
        shown = {name: self._shown(view, name) for name in (view.x, view.y)}
        return self._sliced(view, (view.x, view.y)).sel(shown)

    def commands(self, view: View) -> list[list[str]]:
        at = {k: value for k, value in view.values.items() if k not in (view.x, view.y)}
        for name in view.zoom:
            at[name] = "{}:{}".format(*self._shown(view, name)[[0, -1]].tolist())
        return [["plot", self._file, *flags({"at": at}), *plot_flags(view)]]

    def group_sizes(self) -> Integers:
        return np.ravel(self._data.n.values) if "n" in self._data.coords else np.array([5])
