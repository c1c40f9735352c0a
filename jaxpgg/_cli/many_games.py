"""The commands about many games."""

import datetime
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxpgg
from jaxpgg._cli import options as opt
from jaxpgg._cli.answer import show_answer
from jaxpgg._cli.output import Target, check_figure, draw, show
from jaxpgg._errors import ComputationError, InputError
from jaxpgg._model.parameters import NUMBERS
from jaxpgg._signals import at_stop, say, signals_deferred

if TYPE_CHECKING:
    import xarray as xr

    from jaxpgg._runs.job import Job

_study = click.argument("study", required=False, metavar="[STUDY.toml]")


def _checked_figure(options: dict[str, Any], plot: str | None) -> Target | None:
    """The path of the figure, from the command line or the study, if one is asked for.

    Beside --resume, --overwrite is about the figure alone, and is taken out of the options. Without
    it, resuming may replace only the figure that it drew of this store.
    """
    from jaxpgg._results.stamp import drew

    figure = plot or options.pop("plot", None)
    may_replace = options.get("overwrite")
    if figure is not None and options.get("resume") and "out" in options:
        is_own = drew(Path(options["out"]).expanduser(), Path(figure).expanduser())
        may_replace = options.pop("overwrite", None) or is_own
    check_figure(figure, may_replace)
    return figure


def _carry_out(job: "Job", figure: Target | None) -> "xr.Dataset":
    """Run the job and draw its figure. If it is stopped, say how to continue its store."""
    from jaxpgg._engine.devices import working_on
    from jaxpgg._results.files import rescuing
    from jaxpgg._results.stamp import note_figure
    from jaxpgg._runs.running import run

    # A figure that exists now has passed the check, but one that appears meanwhile has not.
    may_replace = job.overwrite or (figure is not None and Path(figure).expanduser().exists())

    def advise() -> None:
        if job.store and job.store.is_dir():
            say(f"\nThe finished blocks are safe in {job.store}. Continue with --resume.")

    try:
        with at_stop(advise):
            result = run(job)
    except (OSError, ComputationError):
        advise()
        raise
    if figure:
        keeping = nullcontext() if job.out else rescuing(result, Path(figure).expanduser())
        with signals_deferred(), working_on(job.local_devices), keeping:
            draw(result, figure, may_replace)
            if job.store:
                note_figure(job.store, Path(figure).expanduser())
    return result


def _show_written(as_json: bool, job: "Job", figure: Target | None) -> None:
    space = job.plan.space
    files = " and ".join(str(file) for file in (job.out, figure) if file)
    games = f"{space.cells:,} games" if space.cells > 1 else "1 game"
    if space.sizes:
        games += f" ({' × '.join(f'{size:,} {name}' for name, size in space.sizes.items())})"
    document = {"cells": space.cells, "sizes": space.sizes, "out": job.out, "plot": figure}
    show(as_json, document, f"Wrote {files}: {games}.")


def _show_estimate(as_json: bool, cost: "jaxpgg.Estimate") -> None:
    time = datetime.timedelta(seconds=max(1, round(cost.seconds)))
    text = (
        f"cells  {cost.cells:,} in {cost.blocks:,} blocks\n"
        f"disk   at most {cost.bytes / 1e6:,.1f} MB\n"
        f"time   about {time} on this machine, an estimate without compiling"
    )
    show(as_json, cost._asdict(), text)


@click.command()
@opt.together(_study, opt.any_game(axes=True))
@opt.number(NUMBERS["distance"], "AXIS")
@opt.value("--start", "X,Y,Z", "Add the time, spending and revenue until this state arrives.")
@opt.arrival
@opt.value("--measure", "NAME,...", "Add spending, revenue, net_welfare, resilience or attractors.")
@click.option(
    "--borders/--no-borders",
    default=None,
    help="Keep the borders of your own rule, for figures.  [default: for up to 12 slices]",
)
@opt.many_games
@click.option("--dry-run", is_flag=True, help="Only print the cells, disk space and time.")
def scan(
    study: str | None, plot: str | None, as_json: bool, dry_run: bool, **keywords: Any
) -> None:
    """Regimes and basin shares over a grid or a list of games.

    An AXIS is 0.5, a list 3,5,10, start:stop:count with both ends included,
    log:start:stop:count, or for n 2:20.

    \b
    Examples:
      jaxpgg scan --scheme punishment,reward --delta 0:1.2:241 \\
          --sigma 0.02:2.5:125 --out scan.nc --plot scan.png
      jaxpgg scan --points games.csv --out games-out.csv
      jaxpgg scan study.toml --out big.zarr --resume
    """
    from jaxpgg._runs.spec.study import merged_options
    from jaxpgg._studies.scan import SCAN_OPTIONS, estimate_job, plan_scan

    options = merged_options(study, keywords, SCAN_OPTIONS)
    figure = _checked_figure(options, plot)
    if dry_run:
        # With no output named, the estimate is for a store, which takes a grid of any size.
        stand_in = {} if "out" in options else {"out": "dry-run.zarr", "overwrite": True}
        _show_estimate(as_json, estimate_job(plan_scan(stand_in | options)))
        return
    job = plan_scan(options)
    if job.out is None and figure is None:
        raise InputError("is required: a file that ends in .nc, .zarr or .csv", "out")
    _carry_out(job, figure)
    _show_written(as_json, job, figure)


@click.command()
@_study
@opt.value("--share", "S", "Goal: the cooperative share is at least S.")
@opt.value("--start", "X,Y,Z", "Goal: this state ends in cooperation.")
@opt.value(
    "--cooperation",
    "X",
    "Goal: the mean long-run x, or with --population the stationary one, is at least X.",
)
@opt.flag("--stable", "Goal: C is a sink.")
@opt.value("--resilience", "R", "Goal: no shock below this part ends cooperation.")
@opt.value("--deadline", "T", "With --start. Goal: it arrives by this time.")
@opt.flag("--least-spending", "With --start: seek the delta that arrives for the least spending.")
@opt.arrival
@opt.named_values("--free", "NAME=LOW:HIGH", "The search chooses this too. May be repeated.")
@opt.named_values(
    "--worst-case", "NAME=LOW:HIGH", "The goal holds over this range. May be repeated."
)
@opt.flag("--self-financing", "Demand sigma >= delta. Without --sigma, the search chooses it.")
@opt.value(
    "--max-delta", "NUMBER", "The largest delta to try.  [default: enough, or 2c for other rules]"
)
@opt.value("--vary", "NAME[=LOW:HIGH]", "Find the least of this number, at a given --delta.")
@click.option(
    "--sensitivity/--no-sensitivity",
    default=None,
    help="The answer's slope by each other number.  [default: on for one game]",
)
@opt.together(opt.any_game(axes=True), opt.many_games)
def search(study: str | None, plot: str | None, as_json: bool, **keywords: Any) -> None:
    """The least delta that meets a goal. Axes, with --out, give a map of it.

    \b
    Examples:
      jaxpgg search --share 0.9
      jaxpgg search --scheme reward --start 0.2,0.5,0.3
      jaxpgg search --share 0.5 --delta 0.55 --vary r
      jaxpgg search --share 0.9 --free sigma=0.05:1.5 --worst-case r=2:4
      jaxpgg search --share 0.9 --sigma 0.05:1.9:100 --r 2:5:100 --out least.nc
    """
    from jaxpgg._studies.search.study import plan_search, search_options

    options = search_options(study, keywords)
    figure = _checked_figure(options, plot)
    job = plan_search(options)
    axes = ", ".join(job.plan.space.sizes)
    if axes and job.out is None and figure is None:
        raise InputError(f"is required with an axis on {axes}: a .nc, .zarr or .csv", "out")
    result = _carry_out(job, figure)
    if axes:
        _show_written(as_json, job, figure)
    else:
        show_answer(result, as_json)


@click.command()
@click.argument("file")
@opt.value("--out", "FILE", "Write it: .csv or .tex.")
@opt.together(opt.overwrite, opt.as_json)
def table(file: str, out: str | None, overwrite: bool, as_json: bool) -> None:
    """The part of a saved scan that each regime fills, in words.

    \b
    Example:
      jaxpgg table scan.nc --out regimes.tex
    """
    from jaxpgg._results.files import open_lazily

    found = jaxpgg.table(open_lazily(file), out, overwrite=overwrite)
    words = found.pop("what happens")
    lines = found.to_string(index=False, float_format="{:.4f}".format).splitlines()
    text = "\n".join(map("{}  {}".format, lines, [words.name, *words]))
    show(as_json, {"regimes": found.assign(description=words).to_dict("records")}, text)
