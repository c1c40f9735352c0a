"""The line above a figure: which options are fixed and, for a search, what was asked."""

from collections.abc import Mapping

import xarray as xr

from jaxpgg._arrays import Document
from jaxpgg._model.form import form_of
from jaxpgg._model.game import Game, flat_options
from jaxpgg._model.group_limits import unread_numbers
from jaxpgg._model.parameters import CHOICES
from jaxpgg.plot._slices import fixed_options, specification_of
from jaxpgg.plot._types import OptionValue
from jaxpgg.plot._words import in_terms_of, plain, setting, symbol

SEARCHED = "rest points searched for"


def options_caption(options: Mapping[str, OptionValue], *remarks: str) -> str:
    """List the options and then the remarks. Only the scheme is named when it is the default."""
    defaults = {name: choice.default for name, choice in CHOICES.items() if name != "scheme"}
    listed = [setting(name, v) for name, v in options.items() if defaults.get(name) != v]
    return ",  ".join(filter(None, [*listed, *remarks]))


def game_caption(game: Game, *remarks: str, without: str = "") -> str:
    hidden = without, *unread_numbers(game.scheme, game.set)
    options = {name: value for name, value in flat_options(game).items() if name not in hidden}
    return options_caption(options, *remarks)


def search_conditions(asked: Document, mathematics: bool = True) -> list[str]:
    """Phrases for the ranges over which a search optimised, and for its budget constraint."""
    phrases = [
        f"{words} {symbol(name) if mathematics else name} from {low:g} to {high:g}"
        for key, words in (("free", "the best"), ("worst_case", "every"))
        for name, (low, high) in asked.get(key, {}).items()
    ]
    if asked.get("self_financing"):
        phrases.append(r"$\sigma \geq \delta$" if mathematics else "sigma ≥ delta")
    return phrases


def _goal(asked: Document) -> str:
    target = plain(asked["target"]).strip("[]")
    arrives = f"({target}) reaches $x$ = {plain(asked.get('arrival'))}"
    if asked.get("deadline") not in (None, "None"):
        arrives += f" by $t$ = {plain(asked['deadline'])}"
    return {
        "share": rf"cooperative share$\,\geq\,${target}",
        "cooperation": rf"mean $x\,\geq\,${target}",
        "start": f"({target}) ends at C or R",
        "stable": "C is a sink",
        "resilience": rf"resilience$\,\geq\,${target}",
        "deadline": arrives,
        "least_spending": f"{arrives}, for the least spending",
    }[asked["goal"]]


def _question(asked: Document) -> list[str]:
    """Phrases for a search's goal, or for the start and the level of a scan of arrival times."""
    if "target" in asked:
        varied = f"the least {symbol(asked['vary'])}" if isinstance(asked.get("vary"), str) else ""
        return [f"goal: {_goal(asked)}", varied, *search_conditions(asked)]
    if {"start", "arrival"} <= asked.keys():
        start = ", ".join(f"{float(x):.3g}" for x in str(asked["start"]).strip("[]").split(","))
        return [f"from ({start}) to $x$ = {plain(asked['arrival'])}"]
    return []


def result_caption(result: xr.Dataset) -> str:
    form = form_of(result)
    asked = specification_of(result)
    coords = result.coords
    density = plain(asked.get("start_density")).strip("[]")
    return options_caption(
        {name: v for name, v in fixed_options(result).items() if name not in form.unread},
        "Moran process" if form.process == "moran" else "",
        "rare-mutation limit" if "population" in coords and "mutation" not in coords else "",
        *(in_terms_of(form.strategies, phrase) for phrase in _question(asked)),
        f"Dirichlet({density}) starts" if "start_density" in asked.keys() - coords else "",
        SEARCHED if form.searched and "regime" in result else "",
    )
