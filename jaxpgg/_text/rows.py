"""The one reader of tables: from a CSV file or a workbook to rows of text cells.

Lists of games, matrices, schedules and results all start here. The cells stay text, because only
the caller knows which of them are numbers, and each row keeps its line for messages.
"""

import csv
import io
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from typing import NamedTuple
from zipfile import BadZipFile

from jaxpgg._errors import InputError, warn
from jaxpgg._text.files import decoded, read_bytes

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
        problem = f"{name!r} is no workbook that can be read. Save it as .xlsx or as CSV."
        raise InputError(problem, option) from None
    filled = [title for title, sheet in sheets.items() if not sheet.empty]
    if len(filled) > 1:
        warn(f"{name!r} has {len(filled)} sheets, and only the first, {filled[0]!r}, was read.")
    return enumerate(sheets[filled[0]].fillna("").to_numpy().tolist() if filled else [], start=1)


def read_rows(path: str | PathLike[str], option: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter of their cells.

    A workbook counts as comma-separated: pandas gives its numbers with a decimal point.
    """
    raw = read_bytes(path, option)
    if raw.startswith(_WORKBOOK_SIGNATURES):
        delimiter = ","
        lines = _workbook_rows(raw, str(path), option)
    else:
        text = decoded(raw, path, option).replace("\N{MINUS SIGN}", "-")
        delimiter = _delimiter_of(text)
        lines = _text_rows(text, delimiter)
    # Most cells of a large result are repeats, which interning stores only once.
    rows = (Row(line, tuple(map(sys.intern, map(str.strip, cells)))) for line, cells in lines)
    return [row for row in rows if any(row.cells)], delimiter
