"""How a message names the option that would settle a doubt."""

from collections.abc import Mapping, Sequence

from trackfit.base.errors import InputError
from trackfit.io import numbers

# The option ``columns``: names in order, as a list or between commas, or a name for each role.
ColumnNames = str | Sequence[str] | Mapping[str, str]


def option(keyword: str, value: str) -> str:
    """Name an option as it is written in Python and on the command line.

    Examples
    --------
    >>> print(option("columns", "length[mm]"))
    columns="length[mm]" (--columns "length[mm]")
    """
    flag = "--" + keyword.replace("_", "-")
    shell_needs_quotes = "[" in value or " " in value
    typed = f'"{value}"' if shell_needs_quotes else value
    return f'{keyword}="{value}" ({flag} {typed})'


def ambiguous(place: str, text: str) -> InputError:
    """Return the refusal of a number, such as 1.500, that can be read in two ways."""
    return InputError(
        f"{place}: in {numbers.shown(text)} the mark may be a decimal mark or group thousands. "
        f"Name the file's decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
    )
