"""The commands about one game."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import click

import jaxpgg
from jaxpgg._cli import options as opt
from jaxpgg._cli import summaries
from jaxpgg._cli.output import Outputs, game_and_range, game_of, show
from jaxpgg._errors import InputError
from jaxpgg._model.dynamics import PROCESS
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._solvers.settings import SAMPLING_COUNTS

Result = TypeVar("Result")
_plot = opt.value("--plot", "FIGURE", "Draw it: .pdf, .svg or .png.")
_data_or_figure = opt.together(
    opt.value("--out", "FILE", "Save it as data, or as a figure, by the file's ending."),
    _plot,
    opt.size,
    opt.overwrite,
    opt.as_json,
)
_NO_CSV = (".nc", ".zarr")


def _call(function: Callable[..., Result], options: dict[str, Any]) -> Result:
    """Call a function of one game. It gets the options that it names, and the game the others."""
    names = inspect.signature(function).parameters
    game = game_of({name: value for name, value in options.items() if name not in names})
    return function(game, **{k: v for k, v in options.items() if k in names and v is not None})


def _without_delta(options: dict[str, Any], why: str) -> dict[str, Any]:
    if options["delta"] is not None:
        raise InputError(f"cannot be given: {why}", "delta")
    return options | {"delta": 0}


@click.command()
@opt.together(opt.any_game(), opt.sampling)
@opt.flag("--resilience", "Add the least shock that ends cooperation.")
@opt.together(_plot, opt.table, opt.size, opt.overwrite, opt.as_json)
def analyze(as_json: bool, **options: Any) -> None:
    """The regime, rest points and basin shares of one game.

    \b
    Examples:
      jaxpgg analyze --delta 0.55
      jaxpgg analyze --scheme reward --delta 0.35 --plot portrait.pdf
      jaxpgg analyze --matrix pairs.csv --dynamics logit --beta 4
    """
    outputs = Outputs(options)
    analysis = _call(jaxpgg.analyze, options)
    outputs.write(analysis.game, tabulated=analysis)
    show(as_json, analysis.to_dict(), repr(analysis))


@click.command()
@opt.together(opt.any_game(), _plot, opt.table, opt.size, opt.overwrite, opt.as_json)
@opt.height
def bifurcations(as_json: bool, y: tuple[str, ...], **options: Any) -> None:
    """Where the phase portrait changes, along the one option that is given as LOW:HIGH.

    \b
    Examples:
      jaxpgg bifurcations --scheme hybrid --delta 0:1.2
      jaxpgg bifurcations --delta 0.55 --sigma 0:2.5 --plot branches.pdf
      jaxpgg bifurcations --matrix pairs.csv --mutation-rate 0.005:0.2
    """
    if y and not options["plot"]:
        raise InputError("applies only with `plot=`", "y")
    outputs = Outputs(options)
    game, ranges = game_and_range(options)
    found = jaxpgg.bifurcations(game, set=ranges)
    outputs.write(game, tabulated=found, figure=partial(jaxpgg.plot.bifurcation, along=ranges, y=y))
    show(as_json, found.to_dict(), repr(found))


@click.command()
@opt.any_game()
@opt.value("--solve-for", "NAME", "Solve the conditions for this number.  [default: delta]")
@opt.value("--positive", "NAMES", "Parameters of your rule that are positive, such as fine,bribe.")
@opt.value("--out", "FILE", "Also write the table: .tex, .md or .csv.")
@opt.together(opt.overwrite, opt.as_json)
def conditions(as_json: bool, **options: Any) -> None:
    """Each rest point, its eigenvalues and its conditions, as formulas.

    A number that is not given stays a symbol, whatever its default is elsewhere.

    \b
    Examples:
      jaxpgg conditions --scheme reward --out table.tex
      jaxpgg conditions --scheme rule.py:pool --positive fine --solve-for fine
    """
    found = jaxpgg.conditions(**{name: one for name, one in options.items() if one is not None})
    if options["out"]:
        click.echo(f"Wrote {options['out']}", err=True)
    show(as_json, found.to_dict(), repr(found))


@click.command()
@opt.any_game()
@opt.value(
    "--start", "X,Y,Z", "C, D and N, or a rule's own strategies and then any level.", required=True
)
@opt.value("--time", "T", "How long to follow it, in the model's own time.", required=True)
@opt.value("--samples", "K", "How many times to report.  [default: 501]")
@opt.value("--schedule", "FILE", "Follow its columns t and delta: a .csv, or a saved schedule.")
@_data_or_figure
def orbit(as_json: bool, **options: Any) -> None:
    """One trajectory, and where it ends.

    \b
    Example:
      jaxpgg orbit --delta 0.55 --start 0.4,0.3,0.3 --time 50 --plot orbit.pdf
    """
    if options["schedule"] is not None:
        options = _without_delta(options, "the schedule sets it")
    outputs = Outputs(options)
    result = _call(jaxpgg.orbit, options)
    outputs.write(result)
    show(as_json, *summaries.of_orbit(result))


@click.command()
@opt.any_game()
@opt.value("--resolution", "K", "Frequencies run in steps of 1/K.  [default: 200]")
@opt.value("--arrival", "X", "Map the time until x reaches this level, and what it costs.")
@_data_or_figure
def basins(as_json: bool, **options: Any) -> None:
    """The fate of each start on a grid, as a figure or as data.

    \b
    Examples:
      jaxpgg basins --delta 0.55 --resolution 300 --out basins.png
      jaxpgg basins --scheme reward --delta 0.35 --resolution 50 --out basins.csv
    """
    outputs = Outputs(options)
    result = _call(jaxpgg.basins, options)
    outputs.write(result)
    show(as_json, *summaries.of_basins(result))


@click.command()
@opt.game_options()
@opt.number(NUMBERS["distance"], required=True)
@opt.value("--method", "NAME", "boundary (default where valid) or orbits.")
@opt.number(SAMPLING_COUNTS["starts"], "K")
@opt.as_json
def entry(as_json: bool, **options: Any) -> None:
    """The chance that a small entry near N reaches cooperation.

    \b
    Example:
      jaxpgg entry --delta 0.3 --distance 0.001
    """
    show(as_json, *summaries.of_entry(_call(jaxpgg.entry, options)))


@click.command()
@opt.any_game()
@opt.value("--time", "T", "How long to follow each run.", required=True)
@opt.value("--start", "X,Y,Z", "Where the runs start.  [default: N, or D if compulsory]")
@opt.value("--shock-rate", "NUMBER", "Shocks in a unit of time.  [default: 0.0001]")
@opt.value(
    "--shock-size", "NUMBER", "The part that a shock replaces by a random mix.  [default: 0.01]"
)
@opt.value("--mutation", "NUMBER", "The rate at which a player changes kind.  [default: 0]")
@opt.value("--arrival", "X", "The x that counts as reaching C.  [default: 0.99]")
@opt.value("--leaving", "X", "The x that counts as leaving it again.  [default: half of that]")
@opt.value("--runs", "K", "How many orbits.  [default: 256]")
@opt.value("--samples", "K", "How many times to save.  [default: 501]")
@opt.value("--seed", "K", "The random seed.  [default: 0]")
@_data_or_figure
def noise(as_json: bool, **options: Any) -> None:
    """Orbits under rare shocks or mutation, and the time to reach C.

    \b
    Example:
      jaxpgg noise --delta 0.3 --time 1e6 --plot bursts.pdf
    """
    outputs = Outputs(options, _NO_CSV)
    result = _call(jaxpgg.noise, options)
    outputs.write(result)
    show(as_json, *summaries.of_noise(result))


@click.command()
@opt.game_options(matrix=True)
@opt.value(
    "--population",
    "Z",
    "The number of players. Several populations may each have one, as in 50,20.",
    required=True,
)
@opt.number(NUMBERS["beta"], required=True)
@opt.number(NUMBERS["mutation"])
@opt.choice(PROCESS)
@_data_or_figure
def finite(as_json: bool, **options: Any) -> None:
    """Fixation chances and the stationary state of a finite population.

    \b
    Examples:
      jaxpgg finite --delta 0.3 --population 100 --beta 0.1
      jaxpgg finite --delta 0.3 --population 50 --beta 1 --mutation 0.01 --plot chain.pdf
    """
    outputs = Outputs(options, _NO_CSV)
    result = _call(jaxpgg.finite, options)
    outputs.write(result)
    show(as_json, *summaries.of_finite(result))


@click.command()
@opt.any_game()
@opt.value("--start", "X,Y,Z", "The state at first.", required=True)
@opt.arrival
@opt.value("--max-delta", "NUMBER", "The cap on delta.  [default: 3c]")
@opt.value("--minimise", "NAME", "effort (default), or spending, which needs --deadline.")
@opt.value("--deadline", "T", "The latest time to arrive.")
@_data_or_figure
def schedule(as_json: bool, **options: Any) -> None:
    """The delta(t) that establishes cooperation for the least effort or spending.

    \b
    Example:
      jaxpgg schedule --start 0.1,0.6,0.3 --plot best.pdf
    """
    outputs = Outputs(options, _NO_CSV)
    result = _call(jaxpgg.schedule, _without_delta(options, "the search chooses it"))
    if result.feasible:
        outputs.write(result)
    show(as_json, *summaries.of_schedule(result))
    if result.attrs["status"] == "not_converged":
        raise click.exceptions.Exit(1)
