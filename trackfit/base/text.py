"""Text for output: numbers rounded by their errors, and the escaping of users' text."""

import math
import re
from collections.abc import Sequence
from typing import SupportsInt

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "Δ": r"$\Delta$",
}
_FORMULA_STARTS = ("=", "+", "-", "@")

# Outside this range a number would be mostly zeros, so it is written with an exponent.
_SMALLEST_PLAIN = 1e-6
_LARGEST_PLAIN = 1e7

_MOST_LISTED = 12  # names in one message, so that it stays readable


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), str(text))


def spreadsheet_safe(text: str) -> str:
    """Make text `printable`, and put an apostrophe before what a spreadsheet would run."""
    text = printable(text)
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + text
    return text


def latex_safe(text: str) -> str:
    """Escape text for a LaTeX table cell."""
    return "".join(_LATEX.get(character, character) for character in printable(text))


def rounded(value: float, error: float) -> str:
    """Write ``value`` to the place of the second significant digit of ``error``.

    >>> rounded(2.51234, 0.0312), rounded(12345.6, 250), rounded(2.5e-7, 3e-9)
    ('2.512', '12350', '2.500e-07')
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.4g}"
    two_digit_error = float(f"{error:.2g}")  # 0.0996 becomes 0.10, which moves the place
    last_place = _leading_place(two_digit_error) - 1
    value = float(round(value, -last_place))
    if value == 0:
        return "0"
    if _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        decimals = max(-last_place, 0)
        return f"{value:.{decimals}f}"
    decimals = max(_leading_place(value) - last_place, 0)
    return f"{value:.{decimals}e}"


def rounded_error(error: float, precision: float) -> str:
    """Round an error by another, but leave it a digit, so that a small one does not read as 0.

    >>> rounded_error(0.0123, 0.25), rounded_error(0.0004, 0.25), rounded_error(0.0, 0.25)
    ('0.01', '0.0004', '0')
    """
    text = rounded(error, precision)
    return f"{error:.1g}" if text == "0" else text


def _leading_place(value: float) -> int:
    """Return the power of ten of a number's first digit."""
    return math.floor(math.log10(abs(value)))


def plus_minus(value: float, error: float) -> str:
    """Write a value and its error, both rounded by the error.

    >>> plus_minus(2.51234, 0.0312)
    '2.512 ± 0.031'
    """
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def counted(count: SupportsInt, noun: str) -> str:
    """Write a count with its noun in the right number.

    >>> counted(1, "blob"), counted(1200, "blob")
    ('1 blob', '1,200 blobs')
    """
    ending = "" if count == 1 else "s"
    return f"{int(count):,} {noun}{ending}"


def listed(names: Sequence[str]) -> str:
    """Join names with commas, and only count those that would make a message too long.

    >>> listed(list("abc")), listed(list("abcdefghijklmn"))
    ('a, b, c', 'a, b, c, d, e, f, g, h, i, j, k, l and 2 more')
    """
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def unit_in_words(unit: str) -> str:
    """Write a unit so that it cannot be read as a part of the number before it.

    >>> unit_in_words("1/mm"), unit_in_words("mm")
    ('per mm', 'mm')
    """
    return f"per {unit.removeprefix('1/')}" if unit.startswith("1/") else unit
