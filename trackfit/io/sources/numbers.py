"""Numbers as they are written in different countries."""

import re
import unicodedata
from collections.abc import Iterable

from trackfit.base.text import printable

_GROUP_SPACE = re.compile(r"[-+]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DIGITS = re.compile(r"[0-9][0-9.,]*")
_OTHER = {".": ",", ",": "."}
_LONGEST = 100


class AmbiguousError(Exception):
    """The one mark in a number such as 1.500 may be a decimal mark or group thousands."""


def plain(text: str) -> str:
    """Replace full-width letters, odd spaces and the like. Superscripts stay: 10² is not 102."""
    if not text.isascii():
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
    return text.replace("−", "-").strip()


def shown(text: str) -> str:
    """Quote a piece of a file for a message."""
    return "'" + printable(text[:40]) + "..." * (len(text) > 40) + "'"


def parse(text: str, decimal: str | None) -> float | None:
    """Return the number in plain text, or None. ``decimal`` settles the numbers that could be read both ways."""
    if len(text) > _LONGEST:
        return None
    if _AMBIGUOUS.fullmatch(text):
        if decimal is None:
            raise AmbiguousError
        text = text.replace(_OTHER[decimal], "")
    elif _GROUP_SPACE.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return float(text.replace(_OTHER[mark], "").replace(",", "."))
    return None


def is_number(text: str) -> bool:
    """Tell whether text is a number under either decimal mark."""
    return parse(plain(text), ".") is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove: 0,5 and 1.000.000 both prove the comma."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            for digits in _DIGITS.findall(cell):
                last = max(".,", key=digits.rfind)
                if last in digits and not _AMBIGUOUS.fullmatch(digits) and is_number(digits):
                    marks.add(last if digits.count(last) == 1 else _OTHER[last])
    return marks


def as_text(value: object) -> str:
    """Write a value from a frame or a workbook so that it can be read one way only. A missing one is empty."""
    if isinstance(value, float):
        text = "" if value != value else repr(float(value)).removesuffix(".0")
        return text + "0" if _AMBIGUOUS.fullmatch(text) else text
    return "" if value is None else str(value).strip()


def composed(name: str) -> str:
    """Join letters and their accents, so that a name typed on two systems is one name."""
    return unicodedata.normalize("NFC", name)
