"""How `jaxpgg search` prints its answer for one game."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from jaxpgg._arrays import Document
from jaxpgg._cli.output import in_flags, show
from jaxpgg._model.form import form_of
from jaxpgg._model.notation import listed
from jaxpgg._model.parameters import CHOICES
from jaxpgg._solvers.status import FOUND, INFEASIBLE, STATUSES

if TYPE_CHECKING:
    import xarray as xr


def _fixed_options(result: "xr.Dataset") -> Document:
    form = form_of(result)
    options = {str(name): value.item() for name, value in result.coords.items() if not value.dims}
    options = {name: value for name, value in options.items() if name not in form.unread}
    return options | ({"dynamics": form.dynamics} if form.dynamics else {})


def _numbers(result: "xr.Dataset", names: list[str], prefix: str = "") -> dict[str, float]:
    """Those of these numbers that the search has set. A result holds even n as a float."""
    found = {
        name: result[prefix + name].item() for name in names if prefix + name in result.data_vars
    }
    if "n" in found and result.status == FOUND:
        found["n"] = int(found["n"])
    return found


def _document(result: "xr.Dataset", varied: str, others: Document, worst: Document) -> Document:
    """The JSON of the answer. `others` are the game's other numbers, as the search left them."""
    status = int(result.status)
    prefix = f"{varied}_by_"
    slopes = [str(name).removeprefix(prefix) for name in result if str(name).startswith(prefix)]
    values = ("value", "value_error", "value_below")
    errors = (f"{varied}_{name}" for name in ("error", "low", "high"))
    details = ("attained", "threshold", *errors, *values, "well_depth")
    tried = result[["path", "path_value"]].dropna("iteration", subset=["path"])
    return {
        "feasible": {FOUND: True, INFEASIBLE: False}.get(status),
        "status": STATUSES[status],
        "vary": varied,
        **{name: result[name].item() for name in ("delta", varied) if name in result},
        "sensitivity": _numbers(result, slopes, prefix),
        "bracket": result.bracket.values if result.bracket.count() else None,
        "parameters": others | {varied: result[varied].item()},
        "worst_case": worst,
        **{name: result[name].item() for name in details if name in result},
        **{str(name): tried[name].values for name in tried},
        **{
            name: in_flags(result.attrs[name])
            for name in ("reason", "note")
            if name in result.attrs
        },
    }


def _rows_of_least(document: Document, chosen: Mapping[str, float]) -> dict[str, str]:
    from jaxpgg._studies.search.verify import SAMPLED_ERROR

    fails, holds = document["bracket"]
    slopes = {name: s for name, s in document["sensitivity"].items() if not math.isnan(s)}
    verified = f"fails at {fails:.10g}, holds at {holds:.10g}"
    low, high = (document[f"{document['vary']}_{end}"] for end in ("low", "high"))
    interval = f"{low:.4g} or more" if math.isnan(high) else f"{low:.4g} to {high:.4g}"
    return {
        f"least {document['vary']}": f"{holds:.7f}" if holds > 1e-3 else f"{holds:.7g}",
        "interval": interval if document["value_error"] > SAMPLED_ERROR else "",
        "verified": f"holds at {holds:g}" if math.isnan(fails) else verified,
        "its slopes": listed(slopes, ".4g"),
        "with": listed(chosen, ".7g"),
        "worst case": listed(document["worst_case"], ".7g"),
    }


def _rows_of_cheapest(document: Document) -> dict[str, str]:
    low, high = document["bracket"]
    return {
        "best delta": f"{document['delta']:.7g}",
        "it spends": f"{document['value']:.7g}",
        "verified": f"none does clearly better from {low:.7g} to {high:.7g}",
    }


def show_answer(result: "xr.Dataset", as_json: bool) -> None:
    """Print the answer. A search that has none ends the command with status 1."""
    from jaxpgg._results.variables import answer_of, specification_of

    asked = specification_of(result)
    varied = answer_of(result)
    game = _fixed_options(result)
    chosen = _numbers(result, [name for name in (*asked["free"], "sigma") if name != varied])
    worst = _numbers(result, list(asked["worst_case"]), "worst_")
    document = _document(result, varied, game | worst | chosen, worst)
    if result.status == FOUND:
        is_cheapest = asked["goal"] == "least_spending"
        rows = _rows_of_cheapest(document) if is_cheapest else _rows_of_least(document, chosen)
        shown = {k: value for k, value in game.items() if k not in CHOICES or value}
        rows["game"] = listed(shown, digits="")
        rows["note"] = document.get("note", "")
    else:
        rows = {"not feasible" if result.status == INFEASIBLE else "no answer": document["reason"]}
    show(as_json, document, "\n".join(f"{name:<13} {text}" for name, text in rows.items() if text))
    if document["feasible"] is None:
        raise click.exceptions.Exit(1)
