"""Numbers in the cells of a table, with a decimal point or a decimal comma.

A cell such as 1.250 is 1.25 in one country and 1250 in another. It is read only if the rest of the
table shows which is meant, and is refused otherwise.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_DECIMAL = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|inf)", re.ASCII)
_FRACTION = re.compile(r"([+-]?\d+)/0*([1-9]\d*)", re.ASCII)
# One mark before exactly three digits, which may separate thousands.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return bool(_DECIMAL.fullmatch(cell) or _FRACTION.fullmatch(cell))


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers. `marks` are the decimal marks that it certainly uses."""

    marks: frozenset[str]
    delimiter: str

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Notation":
        """From the cells that should hold numbers."""
        certain = "".join(cell for cell in set(cells) if not _GROUPED.fullmatch(cell))
        return cls(frozenset(mark for mark in ",." if mark in certain), delimiter)

    def _may_separate_thousands(self, mark: str, whole: bool) -> bool:
        if mark == ",":
            return self.marks != {","}
        # A point is a decimal one, unless the file shows signs of a country that groups with it.
        return "," in self.marks or (self.delimiter == ";" and whole and "." not in self.marks)

    def read(self, cell: str, name: str, whole: bool = False) -> float:
        """The number in a cell, or a ValueError that calls the cell by `name`."""
        if fraction := _FRACTION.fullmatch(cell):
            return float(fraction[1]) / float(fraction[2])
        if not _DECIMAL.fullmatch(cell):
            raise ValueError(f"{name} must be a number; got {cell!r}")
        if _GROUPED.fullmatch(cell) and self._may_separate_thousands(mark := cell[-4], whole):
            raise ValueError(
                f"{name} = {cell!r} is ambiguous: {mark!r} may mark decimals or thousands. Write "
                f"{cell.replace(mark, '')}, with no mark for thousands, or "
                f"{cell.replace(mark, '.')}0."
            )
        return float(cell.replace(",", "."))
