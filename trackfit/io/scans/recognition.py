"""Telling raw scans from a table, and a track from the lines above the first one."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from trackfit.io import numbers
from trackfit.io.scans.lines import ScanError, count_symbols, is_cells, parse_line, symbol_of
from trackfit.io.sources import layout

# Only the start of a file is judged, so that a long one takes no longer to recognize.
_LINES_JUDGED = 20
_CHARACTERS_COUNTED = 2000
_CHARACTERS_PARSED = 100_000
_NUMBERING_START = 50  # characters, which hold the first three column numbers

# A table's numbers are sometimes 0 or 1 too, so a track needs far more cells than other numbers.
_CELLS_PER_OTHER_NUMBER = 5
# A word this long, with this share of 0, 1 and ?, is a mistyped scan and not a count.
_SHORTEST_SCAN_WORD = 7
_SCAN_WORD_SHARE = 0.8
_FEWEST_NUMBERED_COLUMNS = 3  # "0,1" is a track, and only "0,1,2" cannot be one

_BETWEEN_TOKENS = re.compile(r'[,;\s"]+')
_SIX_CELLS = re.compile(r"(?:[01?][ ,;\t]?){6}")
_ENDS_IN_CELLS = re.compile(r"\s[01?]\S*[01?]{2}$")
_TWO_LETTERS = re.compile(r"[^\W\d_]{2}")


class Numbering(NamedTuple):
    """The row of column numbers that pandas writes. An index gives each track a name."""

    separator: str
    has_index: bool


def numbering(line: str) -> Numbering | None:
    """Recognize a line such as ``0,1,2,3`` or ``,0,1,2,3``."""
    start = line[:_NUMBERING_START]
    for separator in ",;\t":
        if "2" not in start or start.count(separator) < _FEWEST_NUMBERED_COLUMNS - 1:
            continue
        cells = layout.split(line.rstrip(",;\t "), separator)
        has_index = not cells[0]
        labels = cells[1:] if has_index else cells
        if len(labels) >= _FEWEST_NUMBERED_COLUMNS and _count_up(labels):
            return Numbering(separator, has_index)
    return None


def _count_up(labels: list[str]) -> bool:
    values = [numbers.parse(numbers.plain(label), ".") for label in labels]
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def may_be_title(line: str) -> bool:
    """Tell whether a line that does not parse is words, and not a mistyped track."""
    has_cells = _SIX_CELLS.search(line) or _ENDS_IN_CELLS.search(line)
    return bool(_TWO_LETTERS.search(line)) and not has_cells


def looks_like_scans(lines: Sequence[str]) -> bool:
    """Tell by a vote of the first lines whether text holds scans, be they faulty."""
    votes_for = 0
    votes_against = 0
    for index in islice(layout.content(lines), _LINES_JUDGED):
        start = lines[index][:_CHARACTERS_COUNTED]
        above_the_rows = votes_for + votes_against == 0
        if above_the_rows and (numbered := numbering(start)) and numbered.has_index:
            continue
        tokens = [token for token in _BETWEEN_TOKENS.split(start) if token]
        other_numbers = _count_other_numbers(tokens)
        if _is_mostly_cells(tokens, other_numbers) or _parses(lines[index][:_CHARACTERS_PARSED]):
            votes_for += 1
        elif other_numbers:
            is_title = above_the_rows and len(tokens) > 2 and not layout.is_data(start)
            if not is_title:
                votes_against += 1
    return votes_for > votes_against


def _count_other_numbers(tokens: list[str]) -> int:
    others = [token for token in tokens if not is_cells(token) and not symbol_of(token)]
    return sum(map(numbers.is_number, others))


def _is_mostly_cells(tokens: list[str], other_numbers: int) -> bool:
    """Judge a line by its words, so that a faulty or a numbered track still counts as one."""
    cells = 0
    for token in tokens:
        if is_cells(token):
            cells += len(token)
        elif symbol_of(numbers.plain(token)):
            cells += 1
    if cells > _CELLS_PER_OTHER_NUMBER * other_numbers:
        return True
    return other_numbers <= 1 and any(map(_is_scan_word, tokens))


def _is_scan_word(token: str) -> bool:
    if "." in token or len(token) < _SHORTEST_SCAN_WORD:
        return False
    return count_symbols(token) > _SCAN_WORD_SHARE * len(token)


def _parses(line: str) -> bool:
    try:
        parse_line(line)
    except ScanError:
        return False
    return True
