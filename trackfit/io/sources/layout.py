"""Finding the header, the separator and the rows among titles, comments and rules."""

import csv
import re
from collections.abc import Iterator, Sequence

from trackfit.io.sources import numbers

HEAD_LINES = 200  # the header is among so many first lines, not counting comments
SEPARATORS = ("\t", ";", ",", "|", " ")

_COMMENT = re.compile(
    r"""[\s"]*(?:#(?!N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?|##+[,;\t]+[0-9])|//|%)"""
)
_DECORATION = re.compile(r"""[-=_+:|,;"\s]*|\s*(?:```|~~~)\w*[,;\s]*|"?sep=.?"?[,;\s]*""")
# Between spaces: quoted text, or a word with what belongs to it, as in "blob length [mm]", ">= 40" and "0.1 mm".
_WORD = re.compile(
    r'"([^"]*)"|((?:(?i:blob|gap|run) (?=(?i:length|count|size))|(?:[<>]=?|[≥≤]) +)?\S+'
    r"(?: +[\[(][^\[\]()]{0,20}[\])]| (?:in |/ )?(?:[nuµμmc]m|px)\b| in cells\b)?)"
)


def is_comment(line: str) -> bool:
    """Tell a comment from data. A spreadsheet's ``#N/A`` is data, and must not make its row vanish."""
    return bool(_COMMENT.match(line))


def is_decoration(line: str) -> bool:
    """Tell whether a line is empty, a rule, a code fence or Excel's ``sep=`` line."""
    return bool(_DECORATION.fullmatch(line))


def content(lines: Sequence[str], start: int = 0) -> Iterator[int]:
    """Yield the indices of the lines that are neither comments nor decoration."""
    return (
        i
        for i in range(start, len(lines))
        if not is_comment(lines[i]) and not is_decoration(lines[i])
    )


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    if separator == " ":
        return [
            quoted or word
            for quoted, word in _WORD.findall(re.split(r"\s#(?:\s|$)", line)[0].strip())
        ]
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def is_data(line: str) -> bool:
    """Tell a row of numbers, perhaps with a name or two, from a title."""
    for separator in SEPARATORS:
        cells = [cell for cell in split(line[:1000], separator) if cell]
        count = sum(numbers.is_number(cell.strip("+>=≥")) for cell in cells)
        if count >= 2 and 2 * count > len(cells):
            return True
    return False
