"""Gathering the options of a scan or a search, from a game or a TOML study and from keywords."""

import tomllib
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

from jaxpgg._arrays import Options
from jaxpgg._errors import InputError, suggestion
from jaxpgg._model.game import Game
from jaxpgg._model.user_rule import names_a_file
from jaxpgg._results.text import option_name
from jaxpgg._runs.spec.axes import choice_list
from jaxpgg._text.files import decoded, read_bytes

STUDY_FORMAT = 1
_PATHS = ("points", "out", "plot", "matrix", "column_matrix")
_TABLES = ("set", "free", "worst_case")
_FLAGS = (
    "overwrite", "resume", "progress", "stable", "least_spending", "self_financing", "sensitivity",
    "borders",
)  # fmt: skip
# The keys whose values must have one TOML type, with that type and its name in a message.
_TYPES = (
    (_PATHS, str, "a path in quotes"),
    (_TABLES, dict, "a table"),
    (_FLAGS, bool, "true or false"),
)


def _study_options(text: str, folder: Path, allowed: Collection[str]) -> dict[str, Any]:
    """The options in a study, with paths relative to its folder. Raises ValueError."""
    try:
        written = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = 'An axis needs quotes, as in delta = "0:1.2:241".'
        raise ValueError(f"this is not TOML: {error}. {hint}") from None
    options: dict[str, Any] = {}
    for key, value in written.items():
        name = option_name(key)
        if name not in (*allowed, "plot", "format_version"):
            raise ValueError(f"the key {key!r} is not an option. {suggestion(name, allowed)}")
        if name in options:
            raise ValueError(f"{name} is given twice")
        for names, kind, words in _TYPES:
            if name in names and not isinstance(value, kind):
                raise ValueError(f"{key} must be {words}; got {value!r}")
        options[name] = folder / Path(value).expanduser() if name in _PATHS else value
    if str(version := options.pop("format_version", STUDY_FORMAT)) != str(STUDY_FORMAT):
        raise ValueError(f"format_version must be {STUDY_FORMAT} in this release; got {version!r}")
    return options


def _check_runs_no_code(study: Options, given: Options) -> None:
    """A study is data. To run code, or to trust a scheduler, takes the user's own word."""
    scheme = study.get("scheme", "")
    if "scheme" not in given and any(map(names_a_file, choice_list(scheme)[0])):
        raise ValueError(
            f"scheme {scheme!r} is code, which runs only if you name it with `scheme=`"
        )
    if "scheduler" in study and "scheduler" not in given:
        raise ValueError(
            "a scheduler can run code here, so it counts only if you name it with `scheduler=`"
        )


def _read_study(path: Path, allowed: Collection[str], given: Options) -> dict[str, Any]:
    text = decoded(read_bytes(path, None), path, None)
    try:
        study = _study_options(text, path.parent, allowed)
        _check_runs_no_code(study, given)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return study


def merged_options(
    base: Game | str | PathLike[str] | None, keywords: Options, allowed: Collection[str]
) -> dict[str, Any]:
    """The keywords that are not None, over the options of a game or of a study file."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if unknown := [name for name in given if name not in allowed]:
        raise InputError(f"{unknown[0]!r} is not an option. {suggestion(unknown[0], allowed)}")
    if base is None:
        return given
    if not isinstance(base, Game | str | PathLike):
        raise InputError(f"The first argument must be a Game or the path of a study; got {base!r}")
    under = base.options() if isinstance(base, Game) else _read_study(Path(base), allowed, given)
    # A table such as `set` is merged entry by entry.
    both = [name for name in _TABLES if name in under and name in given]
    return under | given | {name: {**under[name], **given[name]} for name in both}
