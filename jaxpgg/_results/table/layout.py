"""What the rows of a CSV cannot say themselves: which columns are options, and which are axes."""

from typing import NamedTuple

from jaxpgg._model.parameters import CHOICES
from jaxpgg._model.strategies import Strategies
from jaxpgg._quantities.declaration import Variable
from jaxpgg._results.variables import by_column

TABLE_KINDS = ("scan", "search", "basins", "orbit", "boundary")
# The parts of a result's specification that get a column.
SETTINGS = (
    "method", "starts", "seed", "goal", "target", "vary", "start", "arrival", "deadline",
    "start_density",
)  # fmt: skip
# These two columns have a space in their names, so that no parameter can share one.
LAYOUT = "jaxpgg layout"
FORM = "jaxpgg form"
_EMPTY = "no rows"


class Layout(NamedTuple):
    """The dimensions of a result, and which of its columns are options.

    The `varying` options have a value for each cell without being axes, as in a list of games. An
    `empty` result has no cells, and its one row holds only the options.
    """

    dims: tuple[str, ...]
    options: tuple[str, ...]
    varying: tuple[str, ...] = ()
    empty: bool = False

    @property
    def fixed(self) -> list[str]:
        return [name for name in self.options if name not in (*self.dims, *self.varying)]

    def __str__(self) -> str:
        """The text of the layout's cell. It has no mark that a spreadsheet would change."""
        parts = {"along": self.dims, "options": self.options, "varying": self.varying}
        words = [" ".join([key, *names]) for key, names in parts.items() if names]
        return " / ".join([*words, _EMPTY] if self.empty else words)

    @classmethod
    def read(cls, text: str) -> "Layout":
        parts = {key: tuple(names) for key, *names in (p.split(" ") for p in text.split(" / "))}
        dims, options, varying = (parts.get(key, ()) for key in ("along", "options", "varying"))
        return cls(dims, options, varying, text.endswith(_EMPTY))


def declared(name: str, is_option: bool, strategies: Strategies) -> Variable:
    """The declaration of a column. A user's parameter may be named like a variable, and is none."""
    if is_option or name not in by_column(strategies):
        is_flag = name in CHOICES and isinstance(CHOICES[name].default, bool)
        return Variable(name, "", "bool" if is_flag else "float64")
    return by_column(strategies)[name]
