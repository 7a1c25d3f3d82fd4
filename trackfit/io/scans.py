"""Raw scans as text, with one track per line.

A line has an optional name and then the cells: 1 for dark, 0 for blank and ? for unreadable. The
cells may be written as one word, one by one, or in groups of equal size. The track's dip may
follow, as in ``dip=12.5``.

`looks_like_scans` tells such text from a table. `chunks` reads it block by block, so that a file
of any size can be streamed. The usual spellings of a line take a fast path that does not decode it.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.runs import SYMBOLS, Runs, encode
from trackfit.io import notation
from trackfit.io.lines import content, is_comment, is_data, is_decoration, split, without_remark
from trackfit.io.settings import DEGREES, Settings, dip_in
from trackfit.io.sources import Block


class ScanChunk(NamedTuple):
    """Some whole tracks, with the name of each or None, and their dips if the file gives them."""

    runs: Runs
    names: list[str | None]
    dips: list[float] | None = None

    def track_names(self, tracks_before: int = 0) -> list[str] | None:
        """Return the names, if any track has one. The others go by their number in the file."""
        if self.names.count(None) == len(self.names):
            return None
        numbered = enumerate(self.names, tracks_before + 1)
        return [str(number) if name is None else name for number, name in numbered]


class _ScanLine(NamedTuple):
    """A track's name, if it has one, and its cells as a word of 0, 1 and ?."""

    name: str | None
    cells: str


# Reading a file

# A name or None, and the cells. A plain tuple, because one is made for each of millions of lines.
_Track = tuple[str | None, bytes]

_SYMBOLS_TO_STATES = bytes.maketrans(SYMBOLS, bytes(range(len(SYMBOLS))))
_SIMPLE_NAME = re.compile(rb"([A-Za-z]+[-_.]?[0-9]+|[-\w.]+(?=:)):?[ \t,;]")  # "T12 " or "12: "
_DIP = re.compile(rf'(?<![^\s,;])"?dip ?= ?([^\s;"]*(?: (?:{DEGREES}))?)"?'.encode(), re.IGNORECASE)
_CELL_SEPARATORS = {b" ", b",", b";", b"\t"}
_ROW_OF_NAMES = re.compile(r"[A-Za-z]\w*(?:[,;\s]+[A-Za-z]\w*)+")
_BETWEEN_CELLS = re.compile(rb"[,;\s]+")

# So few cells are hardly a track: they may be the number in a title, or a row of a column of cells.
_FEW_CELLS = 3
_MANY_LINES = 10  # above this, lines that all have few cells are worth a note
_MOST_TOKENS_IF_JOINED = 4  # a line with more has its cells apart, and not in a word or a few


def chunks(blocks: Iterable[Block], name: str, settings: Settings) -> Iterator[ScanChunk]:
    """Yield the tracks of each block of text that has any."""
    reader = _ScanReader(name, settings)
    return filter(None, map(reader.chunk, blocks))


class _ScanReader:
    """Reads the blocks of one file in turn."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings
        self.started = False  # whether a track has been read, after which no title may come
        self.has_dips = False  # whether the first track has one, as all the others then must
        self.index_separator = ""  # what ends the name of a track, where pandas wrote an index

    def chunk(self, block: Block) -> ScanChunk | None:
        names: list[str | None] = []
        scans = []
        dips = []
        line_numbers = []
        only_cells = not block.data.translate(None, SYMBOLS + b"\n")
        may_have_dips = self.has_dips or (b"=" in block.data and b"dip" in block.data.lower())
        for number, line in enumerate(block.data.split(b"\n"), block.first_line):
            if not line:
                continue
            track: _Track | None
            if may_have_dips:
                track, dip = self._track_and_dip(line, number)
                if dip is not None:
                    dips.append(dip)
            else:
                track = (None, line) if only_cells else self._track(line, number)
            if track is None:
                continue
            name, scan = track
            self.started = True
            names.append(name)
            scans.append(scan)
            line_numbers.append(number)
        if not scans:
            return None

        sizes = np.fromiter(map(len, scans), np.int64, len(scans))
        states = np.frombuffer(b"".join(scans).translate(_SYMBOLS_TO_STATES), np.uint8)
        runs = encode(states, np.cumsum(sizes) - sizes)
        runs.check_lengths(lambda track: self._place(line_numbers[track]))
        if None in names and any(names):
            self._check_stray_names(block, names, line_numbers)
        self._note_oddities(names, int(sizes.max()))
        return ScanChunk(runs, names, dips or None)

    def _place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def _track_and_dip(self, line: bytes, number: int) -> tuple[_Track | None, float | None]:
        """Read a line that may have a dip. Either all tracks have one, or none has."""
        found = _DIP.search(line.partition(b"#")[0]) if b"=" in line else None
        rest = (line[: found.start()] + line[found.end() :]).strip() if found else line
        track = self._track(rest, number)
        if track is None:
            if found:  # in a title
                self.settings.note_unused_dip(self._place(number))
            return None, None
        if self.started and self.has_dips != bool(found):
            raise InputError(
                f"{self._place(number)}: some tracks have a dip, and some have none; "
                "end each line with its own, as in 'dip=0'"
            )
        if not found and b"=" in line and _DIP.search(line):
            self.settings.note_unused_dip(self._place(number))
        self.has_dips = bool(found)
        return track, dip_in(found[1].decode().rstrip(","), self._place(number)) if found else None

    def _track(self, line: bytes, number: int) -> _Track | None:
        """Return the track on a line, or None if the line is not a track."""
        may_be_simple = self.started and not self.index_separator
        if may_be_simple and (track := _simple_track(line)):
            return track
        return self._parsed_track(line.decode(), self._place(number))

    def _parsed_track(self, line: str, place: str) -> _Track | None:
        if is_comment(line) and not _QUOTED_NAME.match(line):
            self.settings.comment(line, place)
            return None
        if is_decoration(line):
            return None
        if not self.started and self._take_as_heading(line, place):
            return None
        if self.index_separator:
            line = line.replace(self.index_separator, ": ", 1)
        try:
            name, cells = _parse_line(line)
        except _ScanError as error:
            raise InputError(f"{place}: {error}") from None
        return name, cells.encode()

    def _take_as_heading(self, line: str, place: str) -> bool:
        """Take a line above the tracks as a setting, column numbers or a title, if it is one."""
        if "=" in line and self.settings.comment(line, place):
            return True
        if numbered := _numbering(line):
            self.index_separator = numbered.separator if numbered.has_index else ""
            return True
        try:
            name, cells = _parse_line(line)
        except _ScanError:
            if not _may_be_title(line):
                _refuse_column_names(line, place)
                return False
            self.settings.note(f"{place} is taken as a title: {notation.shown(line)}.", "title")
            return True
        word_and_number = name and name.isalpha() and line.strip() == f"{name} {cells}"
        if word_and_number and len(cells) <= _FEW_CELLS:  # such as "Plate 10"
            self.settings.note(
                f"{place} is taken as a track: {notation.shown(line)}. "
                "If it is a title, put # before it."
            )
        return False

    def _check_stray_names(
        self, block: Block, names: list[str | None], line_numbers: list[int]
    ) -> None:
        """Refuse a name among unnamed lines, if it is more likely a mistyped first cell."""
        lines = block.data.split(b"\n")
        for name, number in zip(names, line_numbers, strict=True):
            line = lines[number - block.first_line]
            if name and b":" not in line and _has_cells_apart(line):
                raise InputError(
                    f"{self._place(number)}: {notation.shown(name)} may be a name or a mistyped "
                    "cell, as other lines have no name; correct it, or end the name with a colon"
                )
        self.settings.note(
            f"{self.name}: only some lines start with a name; the other tracks go by their number."
        )

    def _note_oddities(self, names: list[str | None], longest_track: int) -> None:
        if longest_track <= _FEW_CELLS and len(names) > _MANY_LINES:
            self.settings.note(
                f"{self.name}: no track is over {_FEW_CELLS} cells long. "
                "A track should be a line, not a column."
            )
        if names[0] and len(names) > 1 and names[0] == names[1]:
            self.settings.note(
                f"{self.name}: lines share the name {notation.shown(names[0])}; "
                "each is a separate track.",
                "same",
            )


def _refuse_column_names(line: str, place: str) -> None:
    if _ROW_OF_NAMES.fullmatch(line.strip()):
        raise InputError(
            f"{place}: {notation.shown(line)} names the columns. If a column is a track, transpose "
            "the table, so that a line is one; if a column is a cell, put # before this line"
        )


def _simple_track(line: bytes) -> _Track | None:
    """Read the usual spellings without decoding, which is several times faster than parsing.

    They have a simple name or none, and the cells together or with one separator between each two.
    """
    name = None
    if match := _SIMPLE_NAME.match(line):
        name = match[1].decode()
        line = line[match.end() :]
    separator = line[1:2]
    if separator in _CELL_SEPARATORS:
        between_cells = line[1::2]
        if not between_cells.strip(separator):
            line = line[::2]
    if not line or line.translate(None, SYMBOLS):
        return None
    return name, line


def _has_cells_apart(line: bytes) -> bool:
    tokens = _BETWEEN_CELLS.split(line.strip(), maxsplit=_MOST_TOKENS_IF_JOINED)
    return len(tokens) > _MOST_TOKENS_IF_JOINED


# Parsing one line, in any spelling

_QUOTED_NAME = re.compile(r'("(?:[^"\\]|\\.){0,10000}"):')  # in JSON quotes, as it is written
_NAME_WITH_COLON = re.compile(r"([^#]{0,200}?):(?=[\s,;]|[01?]+$)")
_WIDE_SIGNS = re.compile("[０１？，\u00a0\u3000]")

_SYMBOL_OF_WORD = {"0": "0", "1": "1", "?": "?", "true": "1", "false": "0"}
_NOT_NAMES = {"nan", "na", "n/a", "inf", "o", "l"}  # missing values, and typos for 0 and 1
_NUMBERED_THINGS = ("track", "run", "event")  # so "track 1" may be a name

_MISTYPED_FRACTION = 0.75  # a word with this fraction of 0, 1 and ? is mistyped cells, not a name
_FEWEST_GROUPS = 3  # of two groups, the first may be a number that names the track


class _ScanError(Exception):
    """What is wrong with a line of scans, and the remedy. The reader adds the place."""


def _parse_line(line: str) -> _ScanLine:
    """Read one track, or raise ``_ScanError``.

    Examples
    --------
    >>> _parse_line("T1 0011 0?01 1")
    _ScanLine(name='T1', cells='00110?011')
    >>> _parse_line("12: 0.0, 1.0, True  # a remark")
    _ScanLine(name='12', cells='011')
    """
    name, rest = _split_at_colon(line.strip())
    rest = _tidied(rest)
    tokens = _tokens(rest)
    if name is None and len(tokens) > 1 and _is_name(tokens[0]):
        name = tokens.pop(0)
    if not any(tokens):
        raise _ScanError("there are no cells; remove the line, or put # before it")
    if "'" in rest:  # by which a spreadsheet keeps leading zeros
        tokens = [token.lstrip("'") for token in tokens]
    return _ScanLine(name, _joined_cells(tokens))


def _symbol_of(token: str) -> str | None:
    """Return 0, 1 or ? if a token is one cell, such as ``1``, ``True`` or ``1.0e+00``."""
    if token.lower() in _SYMBOL_OF_WORD:
        return _SYMBOL_OF_WORD[token.lower()]
    if token.isdigit():  # "01" and "001" are several cells, not the number one
        return None
    if not token[:1].isdigit():
        return None
    value = notation.parse(token, "," if "," in token else ".")
    return str(int(value)) if value in (0, 1) else None


def _is_cells(token: str) -> bool:
    """Tell whether a token is made of 0, 1 and ? alone."""
    return bool(token) and not token.encode().translate(None, SYMBOLS)


def _count_symbols(token: str) -> int:
    """Return how many characters of a token are 0, 1 or ?."""
    return sum(map(token.count, "01?"))


def _split_at_colon(line: str) -> tuple[str | None, str]:
    """Return a name that ends in a colon, if there is one, and the rest of the line."""
    if match := _QUOTED_NAME.match(line):
        name = _unquoted(match[1])
    elif match := _NAME_WITH_COLON.match(line):
        name = match[1].strip().strip('"')
    else:
        return None, line
    rest = line[match.end() :].lstrip('"').lstrip()
    if rest.startswith((",", ";")):
        rest = rest[1:]
    return name, rest


def _unquoted(name: str) -> str:
    try:
        return json.loads(name)
    except ValueError:
        return name.removeprefix('"').removesuffix('"')


def _tidied(line: str) -> str:
    """Drop a remark, separators at the end, and the brackets of a printed list."""
    if "#" in line:
        line = without_remark(line)
    if not line.isascii():
        line = _WIDE_SIGNS.sub(lambda wide: notation.plain(wide[0]) or " ", line)
    line = line.strip().rstrip(",;\t ")
    if line.startswith("[") and line.endswith("]"):
        line = line.strip("[] ")
    return line


def _tokens(line: str) -> list[str]:
    separator = next((mark for mark in "\t;," if mark in line), None)
    if separator is None:
        return line.replace('"', "").split()
    tokens = split(line, separator)
    # In "T1 0,1,1" only a space sets the name apart from the first cell.
    name, space, first_cell = tokens[0].rpartition(" ")
    if not (space and first_cell in _SYMBOL_OF_WORD and _symbol_of(tokens[-1])):
        return tokens
    if name.lower() in _NUMBERED_THINGS:
        raise _ScanError(
            f"{notation.shown(tokens[0])} may be a name, or end in a cell; "
            "put a colon after the name"
        )
    return [name.strip(), first_cell, *tokens[1:]]


def _is_name(token: str) -> bool:
    """Tell a name from a first cell, even a mistyped one."""
    if not token or token.lower() in _NOT_NAMES:
        return False
    if _symbol_of(token) or _is_cells(token) or notation.is_number(token):
        return False
    mostly_cells = _count_symbols(token) >= _MISTYPED_FRACTION * len(token)
    return not (token[0] in "01?" and token.isalnum() and mostly_cells)


def _joined_cells(tokens: list[str]) -> str:
    """Join cells that are written one by one, as one word, or in groups of equal size."""
    symbols = {token: _symbol_of(token) or "" for token in set(tokens)}
    if all(symbols.values()):
        return "".join([symbols[token] for token in tokens])
    faulty = {token for token, symbol in symbols.items() if not symbol and not _is_cells(token)}
    if faulty:
        raise _not_a_cell(tokens, faulty)
    if len(tokens) > 1 and not _are_even_groups(tokens):
        raise _ScanError(
            "the cells come in uneven groups, and the first may be a name. End a numeric name with "
            "a colon, as in '12: 0011', and write the cells together or one by one. A dip needs "
            "its name, as in dip=12.5"
        )
    return "".join(tokens)


def _are_even_groups(tokens: list[str]) -> bool:
    """Tell whether tokens are groups of cells of one size, of which the last may be shorter."""
    if len(tokens) < _FEWEST_GROUPS or not all(map(_is_cells, set(tokens))):
        return False
    *full_groups, last_group = tokens
    size = len(full_groups[0])
    return set(map(len, full_groups)) == {size} and len(last_group) <= size


def _not_a_cell(tokens: list[str], faulty: set[str]) -> _ScanError:
    """Return the error for the first faulty token."""
    token = next(token for token in tokens if token in faulty)
    position = tokens.index(token)
    if len(tokens) == 1:  # the cells are one word, so point to the wrong character in it
        from_fault = token.lstrip("01?")
        position = len(token) - len(from_fault)
        token = from_fault[:1]
    if position == 0:
        hint = "End a numeric name with a colon, as in '12: 0011'"
    else:
        hint = "Put # before a line that is not a track"
    shown = notation.shown(token) if token else "empty"
    return _ScanError(
        f"cell {position + 1} is {shown}; "
        f"write 1 for dark, 0 for blank and ? for unreadable. {hint}"
    )


# Telling raw scans from a table, and a track from a heading

# Only the start of a file is judged, so that a long one takes no longer to recognize.
_LINES_JUDGED = 20
_CHARACTERS_COUNTED = 2000
_CHARACTERS_PARSED = 100_000
_NUMBERING_START = 50  # characters, which contain the first three column numbers

# A table's numbers are sometimes 0 or 1 too, so a track needs far more cells than other numbers.
_CELLS_PER_OTHER_NUMBER = 5
# A word this long, with this fraction of 0, 1 and ?, is a mistyped scan and not a count.
_SHORTEST_SCAN_WORD = 7
_SCAN_WORD_FRACTION = 0.8
_FEWEST_NUMBERED_COLUMNS = 3  # "0,1" is a track, and only "0,1,2" cannot be one

_BETWEEN_TOKENS = re.compile(r'[,;\s"]+')
_SIX_CELLS = re.compile(r"(?:[01?][ ,;\t]?){6}")
_ENDS_IN_CELLS = re.compile(r"\s[01?]\S*[01?]{2}$")
_TWO_LETTERS = re.compile(r"[^\W\d_]{2}")


class _Numbering(NamedTuple):
    """The row of column numbers that pandas writes. An index gives each track a name."""

    separator: str
    has_index: bool


def looks_like_scans(lines: Sequence[str]) -> bool:
    """Tell by a vote of the first lines whether text contains scans, even faulty ones."""
    votes_for = 0
    votes_against = 0
    for index in islice(content(lines), _LINES_JUDGED):
        start = _DIP.sub(b"", lines[index][:_CHARACTERS_COUNTED].encode()).decode()
        above_the_rows = votes_for + votes_against == 0
        if above_the_rows and (numbered := _numbering(start)) and numbered.has_index:
            continue
        tokens = [token for token in _BETWEEN_TOKENS.split(start) if token]
        other_numbers = _count_other_numbers(tokens)
        if _is_mostly_cells(tokens, other_numbers) or _parses(lines[index][:_CHARACTERS_PARSED]):
            votes_for += 1
        elif other_numbers:
            is_title = above_the_rows and len(tokens) > 2 and not is_data(start)
            if not is_title:
                votes_against += 1
    return votes_for > votes_against


def _count_other_numbers(tokens: list[str]) -> int:
    others = [token for token in tokens if not _is_cells(token) and not _symbol_of(token)]
    return sum(map(notation.is_number, others))


def _is_mostly_cells(tokens: list[str], other_numbers: int) -> bool:
    """Judge a line by its words, so that a faulty or a numbered track still counts as one."""
    cells = 0
    for token in tokens:
        if _is_cells(token):
            cells += len(token)
        elif _symbol_of(notation.plain(token)):
            cells += 1
    if cells > _CELLS_PER_OTHER_NUMBER * other_numbers:
        return True
    return other_numbers <= 1 and any(map(_is_scan_word, tokens))


def _is_scan_word(token: str) -> bool:
    if "." in token or len(token) < _SHORTEST_SCAN_WORD:
        return False
    return _count_symbols(token) > _SCAN_WORD_FRACTION * len(token)


def _parses(line: str) -> bool:
    try:
        _parse_line(line)
    except _ScanError:
        return False
    return True


def _numbering(line: str) -> _Numbering | None:
    """Recognize a line such as ``0,1,2,3`` or ``,0,1,2,3``."""
    start = line[:_NUMBERING_START]
    for separator in ",;\t":
        if "2" not in start or start.count(separator) < _FEWEST_NUMBERED_COLUMNS - 1:
            continue
        cells = split(line.rstrip(",;\t "), separator)
        has_index = not cells[0]
        labels = cells[1:] if has_index else cells
        if len(labels) >= _FEWEST_NUMBERED_COLUMNS and _count_up(labels):
            return _Numbering(separator, has_index)
    return None


def _count_up(labels: list[str]) -> bool:
    values = [notation.parse(notation.plain(label), ".") for label in labels]
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _may_be_title(line: str) -> bool:
    """Tell whether a line that does not parse is words, and not a mistyped track."""
    has_cells = _SIX_CELLS.search(line) or _ENDS_IN_CELLS.search(line)
    return bool(_TWO_LETTERS.search(line)) and not has_cells
