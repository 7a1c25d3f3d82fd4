"""Lines of text: telling comments and rules from rows, and splitting a row into cells."""

import csv
import re
from collections.abc import Iterator, Sequence

from trackfit.io import notation

HEAD_LINES = 200  # the header is among so many first lines, not counting comments
HEAD_LINES_WITH_COMMENTS = 50 * HEAD_LINES
SEPARATORS = ("\t", ";", ",", "|", " ")  # in the order in which they are tried
_ROW_START = 1000  # so many characters of a line show what it is, however long it goes on

_COMMENT = re.compile(
    r"""
    [\s"]*
    (?:
        # A spreadsheet's errors start with # too, as does a number too wide for its column.
        \# (?! N/A | (?:DIV/0|VALUE|REF|NUM|NULL)! | NAME\? | \#\#+[,;\t]+[0-9] )
        | //
        | %
    )
    """,
    re.VERBOSE,
)
_DECORATION = re.compile(
    r"""
    [-=_+:|,;"\s]*                    # nothing, or a rule
    | \s* (?:```|~~~) \w* [,;\s]*     # a code fence
    | "? sep= .? "? [,;\s]*           # Excel's line that names the separator
    """,
    re.VERBOSE,
)
# A cell between spaces: quoted text, or a word with what belongs to it.
_SPACED_CELL = re.compile(
    r"""
    " (?P<quoted>[^"]*) "
    | (?P<word>
        (?:
            (?i:blob|gap|run) [ ] (?=(?i:length|count|size))  # blob length
            | (?:[<>]=?|[≥≤]) [ ]+                            # >= 40
        )?
        \S+
        (?:
            [ ]+ [\[(] [^\[\]()]{0,20} [\])]                  # length [mm]
            | [ ] (?:in[ ]|/[ ])? (?:[nuµμmc]m|px) \b         # 0.1 mm, length in mm
            | [ ]in[ ]cells \b
        )?
    )
    """,
    re.VERBOSE,
)
_REMARK = re.compile(r"\s#(?:\s|$)")


def is_comment(line: str) -> bool:
    """Tell a comment from data. A spreadsheet's ``#N/A`` is data, and must not hide its row."""
    return bool(_COMMENT.match(line))


def is_decoration(line: str) -> bool:
    """Tell whether a line is empty, a rule, a code fence or Excel's ``sep=`` line."""
    return bool(_DECORATION.fullmatch(line))


def is_data(line: str) -> bool:
    """Tell a row of numbers, perhaps with a name or two, from a title."""
    for separator in SEPARATORS:
        cells = [cell for cell in split(line[:_ROW_START], separator) if cell]
        numeric = sum(notation.is_number(cell.strip("+>=≥")) for cell in cells)
        if numeric >= 2 and numeric > len(cells) / 2:
            return True
    return False


def content(lines: Sequence[str], start: int = 0) -> Iterator[int]:
    """Yield the indices of the lines that are neither comments nor decoration."""
    for index in range(start, len(lines)):
        if not is_comment(lines[index]) and not is_decoration(lines[index]):
            yield index


def without_remark(line: str) -> str:
    """Cut off a comment at the end of a line."""
    return _REMARK.split(line)[0]


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells.

    Examples
    --------
    >>> split('1; "a;b" ;3', ";")
    ['1', 'a;b', '3']
    >>> split("blob length [mm]  count  # by eye", " ")
    ['blob length [mm]', 'count']
    """
    if separator == " ":
        cells = _SPACED_CELL.findall(without_remark(line).strip())
        return [quoted or word for quoted, word in cells]
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]
