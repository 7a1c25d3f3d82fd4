"""Raw scans as text: a track a line."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import SYMBOLS, UNREADABLE, Runs, encode
from trackfit.io.settings import Settings
from trackfit.io.sources import layout, numbers
from trackfit.io.sources.decoding import Block
from trackfit.io.tables.table import CellError

_STATES = bytes.maketrans(SYMBOLS, bytes(range(len(SYMBOLS))))
_SIMPLE_NAME = re.compile(rb"([A-Za-z]+[-_.]?[0-9]+|[-\w.]+(?=:)):?[ \t,;]")
_QUOTED_NAME = re.compile(r'("(?:[^"\\]|\\.){0,10000}"):')
_COLON_NAME = re.compile(r"([^#]{0,200}?):(?=[\s,;]|[01?]+$)")
_WORDS = {"0": "0", "1": "1", "?": "?", "true": "1", "false": "0"}
_NOT_NAMES = {"nan", "na", "n/a", "inf", "o", "l"}
_LIKE_CELLS = re.compile(r"(?:[01?][ ,;\t]?){6}")


class Chunk(NamedTuple):
    """Some whole tracks, with the name of each or None."""

    runs: Runs
    names: list[str | None]


def _symbol(token: str) -> str | None:
    if token.lower() in _WORDS:
        return _WORDS[token.lower()]
    if (
        token.isdigit() or not token[:1].isdigit()
    ):  # "01" and "001" are several cells, not the number one
        return None
    value = numbers.parse(token, "," if "," in token else ".")
    return str(int(value)) if value in (0, 1) else None


def _is_cells(token: str) -> bool:
    return bool(token) and not token.encode().translate(None, SYMBOLS)


def _cells(tokens: list[str]) -> str:
    """Join cells that are written as one word, one by one, or in groups of equal size."""
    symbols = {token: _symbol(token) for token in set(tokens)}
    if None not in symbols.values():
        return "".join([symbols[token] or "" for token in tokens])
    if all(symbols[token] or _is_cells(token) for token in symbols):
        size = len(tokens[0]) if all(map(_is_cells, symbols)) else 0
        if len(tokens) == 1 or (
            len(tokens) > 2 and set(map(len, tokens[:-1])) == {size} and size >= len(tokens[-1])
        ):
            return "".join(tokens)
        raise CellError(
            "the cells come in uneven groups, and the first may be a name. End a numeric name with a colon, as in "
            "'12: 0011', and write the cells together or one by one"
        )
    position, token = next(
        (i, t) for i, t in enumerate(tokens) if not symbols[t] and not _is_cells(t)
    )
    if len(tokens) == 1:
        position = len(token) - len(token.lstrip("01?"))
        token = token[position : position + 1]
    hint = (
        "End a numeric name with a colon, as in '12: 0011'"
        if not position
        else "Put # before a line that is not a track"
    )
    raise CellError(
        f"cell {position + 1} is {numbers.shown(token) if token else 'empty'}; "
        f"write 1 for dark, 0 for blank and ? for unreadable. {hint}"
    )


def _is_name(token: str) -> bool:
    """Tell a name from a first cell, even a mistyped one."""
    if (
        not token
        or _symbol(token)
        or _is_cells(token)
        or numbers.is_number(token)
        or token.lower() in _NOT_NAMES
    ):
        return False
    return not (
        token[0] in "01?" and token.isalnum() and sum(map(token.count, "01?")) >= 0.75 * len(token)
    )


def parse_line(line: str) -> tuple[str | None, str]:
    """Return a line's name, if it has one, and its cells as a word of 0, 1 and ?."""
    name: str | None = None
    line = line.strip()
    if match := _QUOTED_NAME.match(line):
        try:
            name = json.loads(match[1])
        except ValueError:
            name = match[1][1:-1]
    elif match := _COLON_NAME.match(line):
        name = match[1].strip().strip('"')
    if match:
        line = line[match.end() :].lstrip('"').lstrip()
        line = line[1:] if line[:1] in (",", ";") else line
    line = re.split(r"\s#(?:\s|$)", line)[0] if "#" in line else line
    if not line.isascii():
        line = re.sub("[０１？，\u00a0\u3000]", lambda found: numbers.plain(found[0]) or " ", line)
    line = line.strip().rstrip(",;\t ")
    if line.startswith("[") and line.endswith("]"):  # a printed list
        line = line.strip("[] ")
    separator = next((mark for mark in "\t;," if mark in line), None)
    tokens = layout.split(line, separator) if separator else line.replace('"', "").split()
    if (
        separator
        and " " in tokens[0]
        and (last := tokens[0].rpartition(" "))[2] in _WORDS
        and _symbol(tokens[-1])
    ):
        if last[0].lower() in ("track", "run", "event"):
            raise CellError(
                f"{numbers.shown(tokens[0])} may be a name, or end in a cell; put a colon after the name"
            )
        tokens[:1] = last[0].strip(), last[2]  # "T1 0,1,1"
    if name is None and len(tokens) > 1 and _is_name(tokens[0]):
        name = tokens.pop(0)
    if not any(tokens):
        raise CellError("there are no cells; remove the line, or put # before it")
    return name, _cells([token.lstrip("'") for token in tokens] if "'" in line else tokens)


def _numbering(line: str) -> str | None:
    """Recognize the row of column numbers that pandas writes. Return the separator if an index column follows."""
    for separator in ",;\t":
        if line[:50].count(separator) >= 2 and "2" in line[:50]:
            cells = layout.split(line.rstrip(",;\t "), separator)
            labels = [numbers.parse(numbers.plain(cell), ".") for cell in cells[not cells[0] :]]
            if len(labels) > 2 and any(
                labels == list(range(start, start + len(labels))) for start in (0, 1)
            ):
                return "" if cells[0] else separator
    return None


def looks_like_scans(lines: Sequence[str]) -> bool:
    """Tell from the first lines whether text holds scans, be they faulty."""
    votes: list[bool] = []
    for i in islice(layout.content(lines), 20):
        line = lines[i][:2000]
        tokens = [token for token in re.split(r'[,;\s"]+', line) if token]
        if not votes and _numbering(line):
            continue
        # Judged by its words and not parsed, so that a faulty or a numbered track still counts as one.
        cells = sum(
            len(token) if _is_cells(token) else bool(_symbol(numbers.plain(token)))
            for token in tokens
        )
        others = sum(
            map(
                numbers.is_number,
                (token for token in tokens if not _is_cells(token) and not _symbol(token)),
            )
        )
        long_word = any(
            len(token) > 6 and sum(map(token.count, "01?")) > 0.8 * len(token)
            for token in tokens
            if "." not in token
        )
        if cells > 5 * others or (long_word and others < 2) or _is_track(lines[i][:100_000]):
            votes.append(True)
        elif others and (layout.is_data(line) or len(tokens) <= 2 or votes):
            votes.append(False)
    return 2 * sum(votes) > len(votes)


def _is_track(line: str) -> bool:
    try:
        return bool(parse_line(line))
    except CellError:
        return False


class _Parser:
    """Reads the blocks of one file in turn."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self.started = False
        self.index_separator = ""

    def _above_first_track(self, line: str, place: str) -> bool:
        """Take a line above the tracks as a setting, a header or a title, unless it may be a mistyped track."""
        if "=" in line and self.settings.comment(line, place):
            return True
        if (separator := _numbering(line)) is not None:
            self.index_separator = separator
            return True
        try:
            name, cells = parse_line(line)
        except CellError:
            if (
                _LIKE_CELLS.search(line)
                or not re.search("[^\\W\\d_]{2}", line)
                or re.search(r"\s[01?]\S*[01?]{2}$", line)
            ):
                return False
            self.settings.note(f"{place} is taken as a title: {numbers.shown(line)}.", "title")
            return True
        if name and name.isalpha() and len(cells) < 4 and f"{name} {cells}" == line.strip():
            self.settings.note(
                f"{place} is taken as a track: {numbers.shown(line)}. If it is a title, put # before it."
            )
        return False

    def _line(self, raw: bytes, number: int) -> tuple[str | None, bytes] | None:
        line, place = raw.decode(), f"{self.name}, line {number}"
        if layout.is_comment(line) and not _QUOTED_NAME.match(line):
            self.settings.comment(line, place)
            return None
        if layout.is_decoration(line) or (
            not self.started and self._above_first_track(line, place)
        ):
            return None
        try:
            name, cells = parse_line(
                line.replace(self.index_separator, ": ", 1) if self.index_separator else line
            )
        except CellError as error:
            raise InputError(f"{place}: {error}") from None
        return name, cells.encode()

    def chunk(self, block: Block) -> Chunk | None:
        names: list[str | None] = []
        tracks, lines = [], []
        bare = not block.data.translate(None, SYMBOLS + b"\n")
        for number, raw in enumerate(block.data.split(b"\n"), block.first_line):
            if not raw:
                continue
            # The usual spellings are settled here without decoding, several times faster than by parse_line.
            name, cells = None, raw
            if not bare:
                if match := _SIMPLE_NAME.match(raw):
                    name, cells = match[1].decode(), raw[match.end() :]
                if cells[1:2] in b" ,;\t" and not cells[1::2].strip(cells[1:2]):
                    cells = cells[::2]
                if (
                    not (cells and self.started)
                    or self.index_separator
                    or cells.translate(None, SYMBOLS)
                ):
                    if not (found := self._line(raw, number)):
                        continue
                    name, cells = found
            self.started = True
            names.append(name)
            tracks.append(cells)
            lines.append(number)
        if not tracks:
            return None
        sizes = np.fromiter(map(len, tracks), np.int64, len(tracks))
        runs = encode(
            np.frombuffer(b"".join(tracks).translate(_STATES), np.uint8), np.cumsum(sizes) - sizes
        )
        if sizes.max() > MAX_RUN:
            for run in np.flatnonzero((runs.lengths > MAX_RUN) & (runs.states != UNREADABLE))[:1]:
                line = lines[np.searchsorted(runs.offsets, run, "right") - 1]
                raise too_long(f"{self.name}, line {line}", int(runs.lengths[run]))
        if None in names and any(names):
            self._check_mixed(block, names, lines)
        self._note_oddities(names, int(sizes.max()))
        return Chunk(runs, names)

    def _check_mixed(self, block: Block, names: list[str | None], lines: list[int]) -> None:
        """Where cells stand apart and other lines have no name, a "name" is more likely a spoilt first cell."""
        raw = block.data.split(b"\n")
        for name, line in zip(names, lines, strict=True):
            text = raw[line - block.first_line]
            if (
                name
                and b":" not in text
                and len(re.split(rb"[,;\s]+", text.strip(), maxsplit=4)) > 4
            ):
                raise InputError(
                    f"{self.name}, line {line}: {numbers.shown(name)} may be a name or a mistyped cell, as other lines "
                    "have no name; correct it, or end the name with a colon"
                )
        self.settings.note(
            f"{self.name}: only some lines start with a name; the other tracks go by their number."
        )

    def _note_oddities(self, names: list[str | None], longest: int) -> None:
        if longest <= 3 and len(names) > 10:
            self.settings.note(
                f"{self.name}: no track is over 3 cells long. A track should be a line, not a column."
            )
        if names[0] and len(names) > 1 and names[0] == names[1]:
            self.settings.note(
                f"{self.name}: lines share the name {numbers.shown(names[0])}; each is a separate track.",
                "same",
            )


def chunks(blocks: Iterable[Block], name: str, settings: Settings) -> Iterator[Chunk]:
    """Yield the tracks of each block of text."""
    return filter(None, map(_Parser(name, settings).chunk, blocks))
