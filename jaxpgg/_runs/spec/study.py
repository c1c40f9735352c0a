"""The options of a scan or a search, from a game or a TOML file and from keywords."""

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
_PATHS = ("points", "out", "plot", "matrix")
_TABLES = ("set", "free", "worst_case")
_FLAGS = (
    "overwrite",
    "resume",
    "progress",
    "stable",
    "least_spending",
    "self_financing",
    "sensitivity",
    "borders",
)


def _read_study(path: Path, allowed: Collection[str], given: Options) -> dict[str, Any]:
    def fault(problem: str) -> InputError:
        return InputError(f"{path}: {problem}")

    try:
        written = tomllib.loads(decoded(read_bytes(path, None), path, None))
    except tomllib.TOMLDecodeError as error:
        raise fault(
            f'this is not TOML: {error}. An axis needs quotes, as in delta = "0:1.2:241".'
        ) from None
    options: dict[str, Any] = {}
    for key, value in written.items():
        name = option_name(key)
        if name not in (*allowed, "plot", "format_version"):
            raise fault(f"the key {key!r} is not an option. {suggestion(name, allowed)}")
        if name in options:
            raise fault(f"{name} is given twice")
        for names, kind, words in (
            (_PATHS, str, "a path in quotes"),
            (_TABLES, dict, "a table"),
            (_FLAGS, bool, "true or false"),
        ):
            if name in names and not isinstance(value, kind):
                raise fault(f"{key} must be {words}; got {value!r}")
        options[name] = path.parent / Path(value).expanduser() if name in _PATHS else value
    if str(version := options.pop("format_version", STUDY_FORMAT)) != str(STUDY_FORMAT):
        raise fault(f"format_version must be {STUDY_FORMAT} in this release; got {version!r}")
    # A study is data. Running code, or trusting a scheduler, takes the user's own word.
    if "scheme" not in given and any(map(names_a_file, choice_list(options.get("scheme", ""))[0])):
        raise fault(
            f"scheme {options['scheme']!r} is code, which runs only if you name it with `scheme=`"
        )
    if "scheduler" in options and "scheduler" not in given:
        raise fault(
            "a scheduler can run code here, so it counts only if you name it with `scheduler=`"
        )
    return options


def merged_options(
    base: Game | str | PathLike[str] | None, keywords: Options, allowed: Collection[str]
) -> dict[str, Any]:
    """The keywords that are not None, over the options of a game or of a study file."""
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in given.keys() - set(allowed):
        raise InputError(f"{name!r} is not an option. {suggestion(name, allowed)}")
    if base is None:
        return given
    if not isinstance(base, Game | str | PathLike):
        raise InputError(f"The first argument must be a Game or the path of a study; got {base!r}")
    under = base.options() if isinstance(base, Game) else _read_study(Path(base), allowed, given)
    tables = {
        name: {**under[name], **given[name]} for name in _TABLES if name in under and name in given
    }
    return (
        {name: value for name, value in under.items() if name in (*allowed, "plot")}
        | given
        | tables
    )
