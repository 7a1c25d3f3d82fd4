"""Raw scans as text, a track a line, to chunks of tracks."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import SYMBOLS, UNREADABLE, Runs, encode
from trackfit.io import numbers
from trackfit.io.scans.chunk import Chunk
from trackfit.io.scans.lines import QUOTED_NAME, ScanError, ScanLine, parse_line
from trackfit.io.scans.recognition import may_be_title, numbering
from trackfit.io.settings import Settings
from trackfit.io.sources import layout
from trackfit.io.sources.decoding import Block

# A name or None, and the cells. A plain tuple, because one is made for each of millions of lines.
_Track = tuple[str | None, bytes]

_SYMBOLS_TO_STATES = bytes.maketrans(SYMBOLS, bytes(range(len(SYMBOLS))))
_SIMPLE_NAME = re.compile(rb"([A-Za-z]+[-_.]?[0-9]+|[-\w.]+(?=:)):?[ \t,;]")  # "T12 " or "12: "
_CELL_SEPARATORS = {b" ", b",", b";", b"\t"}
_ROW_OF_NAMES = re.compile(r"[A-Za-z]\w*(?:[,;\s]+[A-Za-z]\w*)+")
_BETWEEN_CELLS = re.compile(rb"[,;\s]+")

# So few cells are hardly a track: they may be the number in a title, or a row of a column of cells.
_FEW_CELLS = 3
_MANY_LINES = 10  # above this, lines that all have few cells are worth a note
_MOST_TOKENS_IF_JOINED = 4  # a line with more has its cells apart, and not in a word or a few


def chunks(blocks: Iterable[Block], name: str, settings: Settings) -> Iterator[Chunk]:
    """Yield the tracks of each block of text that has any."""
    reader = _Reader(name, settings)
    return filter(None, map(reader.chunk, blocks))


class _Reader:
    """Reads the blocks of one file in turn."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings
        self.started = False  # whether a track has been read, after which no title may come
        self.index_separator = ""  # what ends the name of a track, where pandas wrote an index

    def chunk(self, block: Block) -> Chunk | None:
        names: list[str | None] = []
        scans = []
        line_numbers = []
        only_cells = not block.data.translate(None, SYMBOLS + b"\n")
        for number, line in enumerate(block.data.split(b"\n"), block.first_line):
            if not line:
                continue
            track: _Track | None
            if only_cells:
                track = (None, line)
            elif self.started and not self.index_separator:
                track = _simple_track(line) or self._parsed_track(line, number)
            else:
                track = self._parsed_track(line, number)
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
        longest_track = int(sizes.max())
        if longest_track > MAX_RUN:
            self._check_runs(runs, line_numbers)
        if None in names and any(names):
            self._check_stray_names(block, names, line_numbers)
        self._note_oddities(names, longest_track)
        return Chunk(runs, names)

    def _place(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def _parsed_track(self, line: bytes, number: int) -> _Track | None:
        """Return the track on a line in any spelling, or None if the line is not a track."""
        parsed = self._parse(line.decode(), self._place(number))
        if parsed is None:
            return None
        return parsed.name, parsed.cells.encode()

    def _parse(self, line: str, place: str) -> ScanLine | None:
        if layout.is_comment(line) and not QUOTED_NAME.match(line):
            self.settings.comment(line, place)
            return None
        if layout.is_decoration(line):
            return None
        if not self.started and self._take_as_heading(line, place):
            return None
        if self.index_separator:
            line = line.replace(self.index_separator, ": ", 1)
        try:
            return parse_line(line)
        except ScanError as error:
            raise InputError(f"{place}: {error}") from None

    def _take_as_heading(self, line: str, place: str) -> bool:
        """Take a line above the tracks as a setting, column numbers or a title, if it is one."""
        if "=" in line and self.settings.comment(line, place):
            return True
        if numbered := numbering(line):
            self.index_separator = numbered.separator if numbered.has_index else ""
            return True
        try:
            name, cells = parse_line(line)
        except ScanError:
            if not may_be_title(line):
                _refuse_column_names(line, place)
                return False
            self.settings.note(f"{place} is taken as a title: {numbers.shown(line)}.", "title")
            return True
        word_and_number = name and name.isalpha() and line.strip() == f"{name} {cells}"
        if word_and_number and len(cells) <= _FEW_CELLS:  # such as "Plate 10"
            self.settings.note(
                f"{place} is taken as a track: {numbers.shown(line)}. "
                "If it is a title, put # before it."
            )
        return False

    def _check_runs(self, runs: Runs, line_numbers: list[int]) -> None:
        overlong = (runs.lengths > MAX_RUN) & (runs.states != UNREADABLE)
        if overlong.any():
            run = np.argmax(overlong)
            track = np.searchsorted(runs.offsets, run, "right") - 1
            raise too_long(self._place(line_numbers[track]), int(runs.lengths[run]))

    def _check_stray_names(
        self, block: Block, names: list[str | None], line_numbers: list[int]
    ) -> None:
        """Refuse a name among unnamed lines, if it is more likely a spoilt first cell."""
        lines = block.data.split(b"\n")
        for name, number in zip(names, line_numbers, strict=True):
            line = lines[number - block.first_line]
            if name and b":" not in line and _has_cells_apart(line):
                raise InputError(
                    f"{self._place(number)}: {numbers.shown(name)} may be a name or a mistyped "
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
                f"{self.name}: lines share the name {numbers.shown(names[0])}; "
                "each is a separate track.",
                "same",
            )


def _refuse_column_names(line: str, place: str) -> None:
    if _ROW_OF_NAMES.fullmatch(line.strip()):
        raise InputError(
            f"{place}: {numbers.shown(line)} names the columns. If a column is a track, transpose "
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
