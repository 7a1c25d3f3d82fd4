"""Numbers rounded by their errors, and users' text kept as text."""

import math
import re
from typing import SupportsInt

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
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


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), str(text))


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return (
        "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text
    )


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
    place = math.floor(math.log10(float(f"{error:.2g}"))) - 1
    value = round(value, -place) + 0.0
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{max(math.floor(math.log10(abs(value))) - place, 0)}e}"
    return f"{value:.{max(-place, 0)}f}"


def plus_minus(value: float, error: float) -> str:
    """Write a value and its error, both rounded by the error.

    >>> plus_minus(2.51234, 0.0312)
    '2.512 ± 0.031'
    """
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def counted(count: SupportsInt, noun: str) -> str:
    """Write a count with its noun in the right number."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"
