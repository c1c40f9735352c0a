"""How names and values are written in a figure. Text that users wrote stays text."""

from jaxpgg._model.form import DECLARED_NUMBERS, Form
from jaxpgg._model.parameters import CHOICES, NUMBERS
from jaxpgg._model.strategies import Strategies
from jaxpgg._results.variables import VARIABLES

OptionValue = str | bool | float
# The paper's symbols, and what stands for each where a game has strategies of its own.
_WITHOUT_SYMBOLS = {
    "$x$": "cooperation",
    r"$x\,": r"cooperation$\,",
    "at C or R": "in cooperation",
    "C is a sink": "a cooperative vertex is a sink",
    "stability at C": "stability",
}


def plain(text: object) -> str:
    """Escape text, in which matplotlib would read a pair of dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def typeset(text: str) -> str:
    """Turn hyphens into minus signs."""
    return text.replace("-", "\N{MINUS SIGN}")


def in_terms_of(strategies: Strategies, words: str) -> str:
    """Reword a phrase about x, C and R for a game in which those mean nothing."""
    if not strategies.letters:
        for symbols, general in _WITHOUT_SYMBOLS.items():
            words = words.replace(symbols, general)
    return words


def symbol(name: str) -> str:
    return f"${DECLARED_NUMBERS[name].symbol}$" if name in DECLARED_NUMBERS else plain(name)


def axis_label(name: str, form: Form) -> str:
    """What the number means in games of this form, if that is known, and its symbol."""
    return " ".join(dict.fromkeys([plain(form.meaning(name)), symbol(name)])).strip()


def quantity_label(name: str) -> str:
    """The label of a result's variable. In a search, that may be a number which it chose."""
    if name in VARIABLES and VARIABLES[name].label:
        return VARIABLES[name].label
    return f"chosen {symbol(name)}" if name in NUMBERS else plain(name.replace("_", " "))


def value_text(value: OptionValue) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.removeprefix("function:") if isinstance(value, str) else f"{value:.6g}"


def setting(name: str, value: OptionValue) -> str:
    """One option's value as a title shows it: "reward", or "$n$ = 5"."""
    if name == "compulsory":
        return "compulsory" if value else "optional"
    text = plain(value_text(value))
    return text if name in CHOICES or isinstance(value, str) else f"{symbol(name)} = {text}"


def percent(share: float, exact: bool = True) -> str:
    """Give no more digits than are known, and never 0% or 100% for a share that is neither."""
    step = 0.001 if exact else 0.01
    if 0 < share < step:
        return f"< {100 * step:g}%"
    if 1 - step < share < 1:
        return f"> {100 * (1 - step):g}%"
    return f"{share:.1%}" if exact and share < 1 else f"{share:.0%}"
