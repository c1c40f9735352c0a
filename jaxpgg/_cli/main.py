"""The program: its commands, and how errors become messages and exit statuses."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial

import click

import jaxpgg
from jaxpgg._cli import machine, many_games, one_game, pictures
from jaxpgg._cli.options import with_flags
from jaxpgg._errors import ComputationError, InputError, ResultWarning
from jaxpgg._results.text import flag_of


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(jaxpgg.__version__, prog_name="jaxpgg")
def program() -> None:
    """The public goods game with optional participation and institutional rewards or fines.

    \b
    Examples:
      jaxpgg analyze --delta 0.55
      jaxpgg scan --delta 0:1.2:241 --sigma 0.02:2.5:125 --out scan.nc --plot scan.png
      jaxpgg search --share 0.9
    """


for module in (one_game, many_games, pictures, machine):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            program.add_command(command)


def _show_warning(shown: set[str], message: Warning | str, *_: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        click.echo(f"Warning: {with_flags(str(message), program)}", err=True)


def _fail(status: int, message: str) -> int:
    click.echo(f"Error: {with_flags(message, program)}", err=True)
    return status


def run(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 for an answer, 2 for bad input, and 1 for any other failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", ResultWarning)
        warnings.showwarning = partial(_show_warning, set())
        try:
            return program.main(arguments, "jaxpgg", standalone_mode=False) or 0
        except InputError as error:
            flag = f"{flag_of(error.option)} " if error.option else ""
            return _fail(2, flag + error.problem)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return 2
        except click.ClickException as error:
            return _fail(2, error.format_message())
        except click.Abort:
            return _fail(1, "Stopped.")
        except (ComputationError, OSError, MemoryError) as error:
            return _fail(1, str(error) or "Out of memory.")
        except RuntimeError as error:
            if not str(error).startswith("RESOURCE_EXHAUSTED"):
                raise
            return _fail(1, f"The device ran out of memory. JAX says: {error}")


class _FirstCompiling(logging.Handler):
    """Says once that a kernel is being compiled."""

    def emit(self, record: logging.LogRecord) -> None:
        logging.getLogger(record.name).removeHandler(self)
        click.echo("Compiling, which takes some seconds. Later runs use a cache.", err=True)


def main() -> None:
    # Small matrices gain nothing from BLAS threads, which would fight ours for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Many clusters have no file locks. None is needed, since each file appears whole.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    if sys.stderr.isatty():
        logger = logging.getLogger("jaxpgg.compiling")
        logger.setLevel(logging.INFO)
        logger.propagate = False
        logger.addHandler(_FirstCompiling())
    sys.exit(run())
