"""The notation of numbers and names in a cell of text.

`parse` reads a number with either decimal mark and the usual grouping of thousands, and does not
guess where a number such as 1.500 can be read both ways. The other functions normalize names,
remove LaTeX from labels, and quote a piece of a file in a message.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

from trackfit.base.text import printable
from trackfit.io import limits

# Numbers

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")  # 1,5e3
_GROUPED_BY_SPACES = re.compile(r"[-+]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")  # 1'234.5
# Thousands grouped by the other mark, for each decimal mark: 1,234.5 (or 1,23,456) and 1.234,5.
_GROUPED_BY_MARKS = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1.500
_DIGITS_AND_MARKS = re.compile(r"[0-9][0-9.,]*")
_OTHER_MARK = {".": ",", ",": "."}

LONGEST_NUMBER = 100  # characters; longer text is not worth matching against the patterns


class AmbiguousError(Exception):
    """The one mark in a number such as 1.500 may be a decimal mark or group thousands."""


def parse(text: str, decimal: str | None) -> float | None:
    """Return the number in plain text, or None if there is none.

    Parameters
    ----------
    text
        One cell, as ``plain`` returns it.
    decimal
        The decimal mark. It matters only to a number that could be read both ways, for which None
        raises ``AmbiguousError``.

    Examples
    --------
    >>> parse("1.234,5", None), parse("1.500", "."), parse("1.500", ",")
    (1234.5, 1.5, 1500.0)
    """
    if len(text) > LONGEST_NUMBER:
        return None
    if _AMBIGUOUS.fullmatch(text):
        if decimal is None:
            raise AmbiguousError
        text = text.replace(_OTHER_MARK[decimal], "")
    elif _GROUPED_BY_SPACES.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    for mark, pattern in _GROUPED_BY_MARKS.items():
        if pattern.fullmatch(text):
            ungrouped = text.replace(_OTHER_MARK[mark], "")
            return float(ungrouped.replace(",", "."))
    return None


def is_number(text: str) -> bool:
    """Tell whether text is a number under either decimal mark."""
    return parse(plain(text), ".") is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove: 0,5 and 1.000.000 both prove the comma."""
    marks = set()
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        for digits in _DIGITS_AND_MARKS.findall(cell):
            if mark := _proven_mark(digits):
                marks.add(mark)
    return marks


def _proven_mark(digits: str) -> str | None:
    last_mark = max(".,", key=digits.rfind)
    if last_mark not in digits or _AMBIGUOUS.fullmatch(digits) or not is_number(digits):
        return None
    groups_thousands = digits.count(last_mark) > 1
    return _OTHER_MARK[last_mark] if groups_thousands else last_mark


def as_text(value: object) -> str:
    """Write a value from a frame or a workbook so that it can be read in one way only.

    Examples
    --------
    >>> as_text(3.0), as_text(1.125), as_text(None)
    ('3', '1.1250', '')
    """
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value).strip()
    if math.isnan(value):
        return ""
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if _AMBIGUOUS.fullmatch(text) else text


# Names

_LONGEST_QUOTATION = 40  # characters, so that a message stays short


def plain(text: str) -> str:
    """Replace full-width letters, odd spaces and the like by their usual forms."""
    if not text.isascii():
        text = "".join(map(_plain_character, text))
    return text.replace("−", "-").strip()


def _plain_character(character: str) -> str:
    if unicodedata.category(character) == "No":  # superscripts stay: 10² is not 102
        return character
    return unicodedata.normalize("NFKC", character)


def composed(name: str) -> str:
    """Join letters and their accents, so that a name typed on two systems is one name."""
    return unicodedata.normalize("NFC", name)


def loosely_spelt(name: str) -> str:
    """Return a name without what a typo changes: case, width, spacing and a final full stop."""
    return " ".join(plain(name).casefold().rstrip(".").split())


def shown(text: str) -> str:
    """Quote a piece of a file for a message."""
    return f"'{shortened(text)}'"


def listed(names: Iterable[str]) -> str:
    """Quote the first of a file's columns, sheets or the like, for a message."""
    return ", ".join(map(shown, islice(names, limits.NAMES_LISTED))) or "none"


def shortened(text: str) -> str:
    """Return as much of a piece of a file as a message shows."""
    if len(text) > _LONGEST_QUOTATION:
        return printable(text[:_LONGEST_QUOTATION]) + "..."
    return printable(text)


# Labels in LaTeX, or in ROOT's dialect of it

_SYMBOLS = {
    "mu": "µ",
    "upmu": "µ",
    "textmu": "µ",
    "micro": "µ",
    "um": "µm",
    "milli": "m",
    "centi": "c",
    "nano": "n",
    "metre": "m",
    "meter": "m",
    "ell": "length ",
    "geq": "≥",
    "ge": "≥",
    "leq": "≤",
    "le": "≤",
    "gt": ">",
    "lt": "<",
    "times": "×",
}
_STYLES = {
    *("mathrm", "mathit", "mathbf", "mathsf", "text", "textrm", "textit", "textbf", "mbox"),
    *("rm", "it", "bf", "left", "right", "si", "unit"),
}
_COMMAND = re.compile(r"\\([A-Za-z]+) ?")
_ROOT_MICRO = re.compile("#mu ?")
_SPACE = re.compile(r"\\[,;:! ]|~")
_MARKUP = re.compile("[${}]")
_DETACHED_MICRO = re.compile(r"µ +(?=[ms]\b)")


def without_latex(text: str) -> str:
    r"""Return a label as it would be typed plainly. Any other text stays as it is.

    Examples
    --------
    >>> without_latex(r"$N_{\mathrm{blobs}}$"), without_latex(r"l [$\mu\,\text{m}$]")
    ('N_blobs', 'l [µm]')
    """
    text = _ROOT_MICRO.sub("µ", text)
    if "\\" not in text and "$" not in text and "_{" not in text:
        return text
    text = _COMMAND.sub(_plain_command, _SPACE.sub(" ", text))
    text = _MARKUP.sub("", text).replace("\\%", "%").replace("\\_", "_")
    return _DETACHED_MICRO.sub("µ", text).strip()


def _plain_command(command: re.Match[str]) -> str:
    name = command[1]
    if name in _STYLES:
        return ""
    return _SYMBOLS.get(name, name)
