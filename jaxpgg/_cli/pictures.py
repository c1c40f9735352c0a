"""The commands that draw."""

import os
from pathlib import Path
from typing import Any, Literal, get_args

import click

import jaxpgg
from jaxpgg._cli import options as opt
from jaxpgg._cli.output import check_figure, draw, game_and_range, game_of, save_figure, show
from jaxpgg._errors import InputError
from jaxpgg._model.declaration import check_count
from jaxpgg._signals import at_stop

_View = Literal[
    "both",
    "triangle",
    "square",
    "tetrahedron",
    "faces",
    "solid",
    "series",
    "bifurcation",
    "invasions",
]


@click.command()
@click.argument("file")
@opt.value("--out", "FIGURE", "The figure: .pdf, .svg or .png.", required=True)
@opt.value("--variable", "NAME", "What to draw, such as regime, welfare or share_N.")
@opt.value("--x", "NAME", "The option along the horizontal axis.")
@opt.value("--y", "NAME", "The option along the vertical axis, or none for curves.")
@opt.value("--panels", "NAME", "A panel for each value of this option.")
@opt.named_values(
    "--at", "NAME=VALUE", "The nearest value of an option, or LOW:HIGH of an axis. Repeatable."
)
@opt.value("--difference", "NAME", "Draw the second value of this option minus the first.")
@opt.value("--contours", "LEVELS", "Overlay these contours, such as 0.5,0.9.")
@opt.flag("--thresholds", "Overlay the borders of the regimes.")
@click.option(
    "--finer/--no-finer",
    default=True,
    help="Thin lines where only rest points change.  [default: on]",
)
@click.option(
    "--formulas",
    is_flag=False,
    flag_value="",
    metavar="[FILE.py:FUNCTION]",
    callback=lambda _, __, rule: True if rule == "" else rule,
    help="Label the borders with their formulas. A rule of your own must be named.",
)
@opt.named_values(
    "--names", "LABEL=NAME", "Your own name for a region, as 'C or N=bistable'. Repeatable."
)
@opt.named_values("--colours", "LABEL=COLOUR", "Your own colour for a region. Repeatable.")
@opt.caption
@opt.together(opt.size, opt.overwrite, opt.as_json)
def plot(file: str, out: str, overwrite: bool, as_json: bool, **choices: Any) -> None:
    """A figure from a saved result, with no recomputing.

    \b
    Examples:
      jaxpgg plot scan.nc --out scan.pdf
      jaxpgg plot scan.nc --variable welfare --at sigma=0.5 --out welfare.pdf
      jaxpgg plot scan.nc --variable cooperative_share --difference scheme --out gap.pdf
    """
    from jaxpgg._results.files import open_lazily

    check_figure(out, overwrite, "out")
    given = {name: value for name, value in choices.items() if value is not None}
    note = draw(open_lazily(file), out, overwrite, **given)
    show(as_json, {"out": out, "note": note}, f"Wrote {out}")


@click.command()
@opt.any_game()
@opt.value("--out", "FIGURE", "The figure: .pdf, .svg or .png.", required=True)
@click.option(
    "--view",
    type=click.Choice(get_args(_View)),
    default="both",
    metavar="VIEW",
    help="both, triangle, square, tetrahedron, faces, solid, series, invasions or bifurcation. "
    "The last runs along an option given as LOW:HIGH, or from 0 to --delta.",
)
@opt.value("--face", "A,B,C", "With four strategies or more: the three whose face is drawn.")
@click.option(
    "--others",
    metavar="PART",
    type=float,
    default=0.0,
    help="Draw the section on which the strategies outside the face make up this part.",
)
@opt.height
@opt.flag("--speed", "Shade by speed, in place of basins.")
@click.option(
    "--start", metavar="X,Y,Z", multiple=True, help="Draw the orbit from here. May be repeated."
)
@opt.together(opt.caption, opt.size, opt.overwrite, opt.as_json)
def portrait(
    out: str,
    view: _View,
    face: str | None,
    others: float,
    y: tuple[str, ...],
    speed: bool,
    start: tuple[str, ...],
    caption: bool,
    size: Literal["one-column", "two-column"] | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """The phase portrait of one game or of its faces, its bifurcations, or who invades whom.

    \b
    Examples:
      jaxpgg portrait --delta 0.55 --start 0.1,0.1,0.8 --out portrait.pdf
      jaxpgg portrait --scheme reward --delta 1.2 --view bifurcation --out branches.pdf
    """
    check_figure(out, overwrite, "out")
    if y and view != "bifurcation":
        raise InputError("applies only with `view='bifurcation'`", "y")
    if (face or others) and view in ("bifurcation", "invasions"):
        raise InputError(f"does not apply with `view={view!r}`", "face" if face else "others")
    if view == "bifurcation":
        game, ranges = game_and_range(options)
        drawing = jaxpgg.plot.bifurcation(game, size=size, along=ranges, y=y)
    elif view == "invasions":
        drawing = jaxpgg.plot.invasions(game_of(options), size=size)
    else:
        drawing = jaxpgg.plot.portrait(
            game_of(options),
            view=view,
            face=face,
            others=others,
            speed=bool(speed),
            orbits=start,
            size=size,
        )
    save_figure(drawing, out, overwrite, caption)
    show(as_json, {"out": out}, f"Wrote {out}")


@click.command()
@opt.value("--out", "FOLDER", "Where fig1 to fig4 go. It is made if need be.", required=True)
@click.option("--format", "suffix", type=click.Choice(["pdf", "svg", "png"]), default="pdf")
@opt.together(opt.overwrite, opt.as_json)
def paper(out: str, suffix: str, overwrite: bool, as_json: bool) -> None:
    """Figs. 1 to 4 of Sasaki (2013), computed afresh.

    \b
    Example:
      jaxpgg paper --out figures
    """
    try:
        Path(out).expanduser().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"must be a folder that can be written; got {out!r}: {error.strerror}", "out"
        ) from None
    files = [Path(out) / f"fig{number}.{suffix}" for number in range(1, 5)]
    for file in files:
        check_figure(file, overwrite, "out")
    for number, file in enumerate(files, start=1):
        jaxpgg.plot.save(jaxpgg.plot.paper(number), file, overwrite=bool(overwrite))
    show(as_json, {"files": files}, f"Wrote {', '.join(map(str, files))}")


@click.command()
@click.argument("file", required=False)
@opt.value("--port", "P", "The port on 127.0.0.1, or 0 for any free one.  [default: 5006]")
@click.option(
    "--scheme",
    metavar="FILE.py:FUNCTION",
    multiple=True,
    help="Offer a rule of your own. May be repeated.",
)
@opt.named_values("--set", "NAME=LOW:HIGH", "A slider for a parameter of your own rule.")
@click.option("--browser/--no-browser", default=True, help="Open the page.  [default: on]")
def explore(
    file: str | None,
    port: str | None,
    scheme: tuple[str, ...],
    set: dict[str, str] | None,
    browser: bool,
) -> None:
    """Explore the parameter space, or a saved scan, in the browser.

    \b
    Examples:
      jaxpgg explore
      jaxpgg explore scan.nc --port 8000
    """
    # Ctrl-C is how the explorer is meant to end.
    with at_stop(lambda: os._exit(0)):
        jaxpgg.explore(
            file,
            port=check_count("port", port or 5006, 0, 65535),
            scheme=scheme,
            set=set,
            browser=browser,
        )
