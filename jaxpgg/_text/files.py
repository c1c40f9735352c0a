"""Reading the files that users name: as text, or from a CSV file or a workbook as rows of cells.

Lists of games, matrices, schedules and results all go through `read_rows`. The cells stay text,
because only the caller knows which are numbers, and each row keeps its line for messages.
"""

import csv
import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

from jaxpgg._errors import InputError, warn

# What editors and spreadsheets write. On a file of a few words, a wider choice guesses wrongly.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
# In order of preference. The comma comes late, since it may be a decimal mark.
_DELIMITERS = "\t;|, "
# Without the space, # starts a spreadsheet's error value, such as #N/A.
COMMENT = "# "
# The first bytes of .xlsx and .ods, and of the older .xls.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class LineError(ValueError):
    """A fault at one line of a table. The caller adds the name of the file or of its option."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(COMMENT)

    @property
    def uncommented(self) -> "Row":
        return Row(self.line, (self.cells[0].removeprefix(COMMENT), *self.cells[1:]))


def read_bytes(path: str | PathLike[str], option: str | None) -> bytes:
    """`option` names the argument that gave the path, for the message of an error."""
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be read: {error.strerror}", option) from None


def decoded(raw: bytes, path: str | PathLike[str], option: str | None) -> str:
    """The text of a file's bytes, with plain line ends and plain spaces."""
    import chardet

    found = chardet.detect(
        raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS, no_match_encoding="utf-8"
    )
    try:
        text = raw.decode(found["encoding"])  # type: ignore[arg-type]
    except (TypeError, UnicodeError):  # The encoding is None for a binary file.
        raise InputError(f"{str(path)!r} is not a text file. Save it as UTF-8.", option) from None
    return re.sub("\r+\n?", "\n", text).rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")


@contextmanager
def faults_of(path: str | PathLike[str], option: str) -> Iterator[None]:
    """Report a ValueError about a file's contents as bad input, with the file and its option."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) and error.option == option:
            raise
        file = f"{str(path)!r} " if path else ""
        raise InputError(f"{file}cannot be used: {error}", option) from None


def _delimiter_of(text: str) -> str:
    """The delimiter is sniffed from the last rows of numbers, since a title may head the file."""
    tail = text.rstrip()[-100_000:].split("\n")
    lines = [line for line in tail if re.search(r"\d", line) and not line.startswith(COMMENT)]
    # Quoted text may hold any mark, and columns may be aligned with runs of spaces.
    sample = [re.sub(" +", " ", re.sub('"[^"]*"', "", line)).strip(" ") for line in lines[-2:]]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    # The last row may be ragged, as a total often is. Then it is sniffed alone.
    for rows in (sample, sample[-1:]):
        with suppress(csv.Error):
            return sniffer.sniff("\n".join(rows), _DELIMITERS).delimiter
    return ","  # There is only one column.


def _text_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise LineError(line, f"{error}. Is a quotation mark left open?") from None


def _workbook_rows(raw: bytes, name: str, option: str | None) -> Iterator[tuple[int, list[str]]]:
    """The rows of the first sheet that holds anything."""
    import pandas as pd

    try:
        sheets = pd.read_excel(
            io.BytesIO(raw), None, header=None, dtype=str, na_filter=False, engine="openpyxl"
        )
    except (BadZipFile, KeyError, OSError, ValueError):
        raise InputError(
            f"{name!r} is no workbook that can be read. Save it as .xlsx or as CSV.", option
        ) from None
    filled = [title for title, sheet in sheets.items() if not sheet.empty]
    if len(filled) > 1:
        warn(f"{name!r} has {len(filled)} sheets, and only the first, {filled[0]!r}, was read.")
    return enumerate(sheets[filled[0]].fillna("").to_numpy().tolist() if filled else [], start=1)


def read_rows(
    path: str | PathLike[str], option: str | None, delimiter: str = ""
) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter of their cells, which is found unless given.

    A workbook counts as comma-separated: pandas gives its numbers with a decimal point.
    """
    raw = read_bytes(path, option)
    if raw.startswith(_WORKBOOK_SIGNATURES):
        delimiter = ","
        lines = _workbook_rows(raw, str(path), option)
    else:
        text = decoded(raw, path, option).replace("\N{MINUS SIGN}", "-")
        delimiter = delimiter or _delimiter_of(text)
        lines = _text_rows(text, delimiter)
    # Most cells of a large result are repeats, which interning stores only once.
    rows = (Row(line, tuple(map(sys.intern, map(str.strip, cells)))) for line, cells in lines)
    return [row for row in rows if any(row.cells)], delimiter
