"""What the commands about one game print: for each result, its JSON document and its text."""

import math
from collections.abc import Iterator
from itertools import permutations, product
from typing import TYPE_CHECKING, Any

from jaxpgg._arrays import Document
from jaxpgg._model.form import form_of, state_space_of
from jaxpgg._model.states import name_of_x

if TYPE_CHECKING:
    import xarray as xr

Summary = tuple[Document, str]


def _orbit_text(orbit: "xr.Dataset", columns: list[tuple[str, Any]], names: list[str]) -> str:
    """A table of eleven evenly spaced times, and where the orbit ends."""
    rows = sorted({round(k * (orbit.sizes["t"] - 1) / 10) for k in range(11)})
    lines = ["".join(f"{name:<15} " for name, _ in columns)]
    lines += ["".join(f"{column[row]:<16.6g}" for _, column in columns) for row in rows]
    fate, attractor, mean = (orbit.attrs[name] for name in ("fate", "attractor", "mean"))
    has_letters = bool(form_of(orbit).strategies.letters)
    # A fate such as "other" or "mixed" does not say which attractor it is.
    if fate not in (attractor, "undecided") and (fate == "other" or not has_letters):
        means = ", ".join(map("{} = {:.6g}".format, names, mean))
        average = "no average" if math.isnan(mean[0]) else f"mean {means}"
        lines.append(f"ends at: {attractor}, with {average}")
    return "\n".join(map(str.rstrip, [*lines, f"fate: {fate}. {orbit.attrs['note']}"]))


def of_orbit(result: "xr.Dataset") -> Summary:
    series = {str(k): result[k].values for k in ("t", *result.data_vars) if k != "frequency"}
    columns = list(series.items())
    if names := list(form_of(result).strategies.letters):
        states = result[names].to_dataarray().values.T
    else:
        names = result.strategy.values.tolist()
        states = result.frequency.values
        columns += zip(names, states.T, strict=True)
    wanted = ("fate", "note", "attractor", "mean", "mean_environment")
    words = {name: result.attrs[name] for name in wanted if name in result.attrs}
    return series | words | {"frequencies": states}, _orbit_text(result, columns, names)


def of_basins(result: "xr.Dataset") -> Summary:
    fates = form_of(result).strategies.fates
    counts = {fate: int((result.fate == number).sum()) for number, fate in enumerate(fates)}
    text = ", ".join(f"{fate}: {count:,}" for fate, count in counts.items() if count)
    document = {"starts": result.fate.size, "counts": counts}
    return document, f"The fates of {result.fate.size:,} starts, edges included. {text}"


def of_entry(result: "xr.Dataset") -> Summary:
    values = {str(name): float(value) for name, value in result.data_vars.items()}
    text = (
        "entry chance       {entry_chance:.7g} ± {entry_error:.1e} "
        "(log10: {log10_entry_chance:.7g})\nexpected attempts  {attempts:.7g}"
    )
    return values, text.format(**values)


def of_noise(result: "xr.Dataset") -> Summary:
    times = result.arrival_time
    goal = name_of_x(form_of(result).strategies)
    arrived = int(times.count())
    # A run that has not arrived counts as later than all that have.
    median = float(times.fillna(math.inf).median())
    words = f"{median:.5g}" if median < math.inf else "beyond the time followed"
    if not arrived:
        words += f". The largest x was {float(result.peak.max()):.3g}: see --arrival"
    leaving = result.data_vars.get("leaving_time")
    left = None if leaving is None else int(leaving.count())
    if left:
        stay = float((result.leaving_time - times).median())
        words += f". {left:,} left again, after a median stay of {stay:.5g} among those"
    document = {
        "arrival_time": times.values,
        "arrived": arrived,
        "runs": times.size,
        "median_time": median,
        "leaving_time": None if leaving is None else leaving.values,
        "left": left,
    }
    return (
        document,
        f"{arrived:,} of {times.size:,} runs reached {goal}. The median time is {words}.",
    )


def _finite_lines(result: "xr.Dataset") -> Iterator[str]:
    names = result.strategy.values[: state_space_of(result).size]
    frequencies = ", ".join(map("{} = {:.7g}".format, names, result.frequency.values))
    chain = "full chain" if "distribution" in result else "rare-mutation limit"
    if result.frequency.isnull().any():
        yield "mean frequencies: not computed, since a mix is long-lived. Add --mutation."
    else:
        yield f"mean frequencies, {chain}: {frequencies}"
    if not math.isnan(result.data_vars.get("spending", math.nan)):
        yield f"mean spending for each head: {float(result.spending):.7g}"
    yield "chance that one mutant takes over:"
    for resident, mutant in product(result.resident.values, names):
        pair = result.sel(resident=resident, mutant=mutant)
        if not math.isfinite(pair.log10_fixation):
            continue
        logarithm = "" if pair.fixation else f" (log10: {float(pair.log10_fixation):.7g})"
        yield f"  {mutant} among {resident}: {float(pair.fixation):.7g}{logarithm}"
    if "invasion_spending" in result:
        yield "mean spending for each head in one invasion, whether or not it succeeds:"
        for resident, mutant in permutations(names, 2):
            spent = result.invasion_spending.sel(resident=resident, mutant=mutant)
            yield f"  {mutant} among {resident}: {float(spent):.7g}"


def of_finite(result: "xr.Dataset") -> Summary:
    document = {
        "strategies": result.strategy.values,
        "residents": result.resident.values,
        "frequencies": result.frequency.values,
    }
    # The variables along the states of the full chain are too long to print.
    left_out = ("frequency", "distribution", "players", "selection_gradient")
    document |= {str(k): result[k].values for k in result.data_vars if k not in left_out}
    return document, "\n".join(_finite_lines(result))


def of_schedule(result: "xr.Dataset") -> Summary:
    lines = []
    if result.feasible:
        lines.append(f"{'':<16}{'schedule':<12}constant δ = {float(result.constant_delta):.6g}")
        for name in ("effort", "total_spending", "total_revenue", "arrival_time"):
            best, constant = (float(result[key]) for key in (name, f"constant_{name}"))
            lines.append(f"{name.replace('_', ' '):<16}{best:<12.6g}{constant:.6g}")
    keys = {"frequency": "frequencies"}
    document = {keys.get(str(k), str(k)): result[k].values for k in ("t", *result.data_vars)}
    words = {name: result.attrs[name] for name in ("status", "note")}
    return document | words, "\n".join([*lines, words["note"]])
