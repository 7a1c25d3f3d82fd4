"""Pixel hits from delimited text, frames, Parquet files and ROOT trees.

Each source is cut into batches of a few megabytes, which have a row a hit or a list for each track.
One set of checks turns a batch into numbers. `HitTable` then joins the batches, or cuts them again
between tracks. Millions of hits are too many for a ``Table`` of text cells, so pandas parses the
text, and only a block with comments or faults is split line by line.
"""

import io
import json
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError, optional
from trackfit.base.text import counted, printable
from trackfit.base.types import Floats, Ints
from trackfit.data.hits import MAX_PIXEL, Hits, Labels
from trackfit.io import limits, notation, root
from trackfit.io.lines import content, split
from trackfit.io.scans import looks_like_scans
from trackfit.io.settings import Settings, ambiguous, dip_in, option
from trackfit.io.sources import Block, Source, library_errors
from trackfit.io.tables import delimited, hit_columns
from trackfit.io.tables.columns import Column, unit_in
from trackfit.io.tables.delimited import Header
from trackfit.io.tables.hit_columns import AXES, TRACK_KEYS
from trackfit.io.tables.table import as_frame, is_total

PARQUET_MAGIC = re.compile(rb"PAR1[\x00-\x1f]")

_BATCH_HITS = 500_000
_FEWEST_FOR_COMMON_STEP = 50  # distinct positions; fewer could go in steps by chance
_HITS_FOR_COMMON_STEP = 10_000

_THREADS = 2  # pandas parses the next blocks while one is checked
_SHORT_TEXT = "S16"  # bytes of a cell; multiples of 8, to be compared as integers
_LONG_TEXT = "S64"
_COMMENT_SIGNS = (b"#", b"%", b"/")
_COMMENT_LINE = re.compile(rb'\n[ \t"]*(?:#|%|//)| #')
_MISSING = re.compile(r"|-+|\?|nan?|<na>|#?n/a|null|none|-?inf|#[a-z/0]+[!?]", re.IGNORECASE)
_FLOAT = re.compile(r"-?[0-9]+\.0|-?[0-9](?:\.(?P<decimals>[0-9]+))?[eE]\+(?P<exponent>[0-9]{2})")

_Numbers = Sequence[int] | Ints


class _Batch(NamedTuple):
    """Columns by role, as the source has them, and the number by which it calls each row."""

    cells: dict[str, Any]
    numbers: _Numbers


class _Rows(NamedTuple):
    """Checked hits, in the order of the source."""

    x: Ints
    y: Ints
    track: Labels
    chip: Labels
    dip: Floats  # empty without that column


class HitTable:
    """A source of hits, which can be read once.

    Parameters
    ----------
    name, row_word
        What messages call the source, and a row of it.
    columns, settings
        All its columns, and the options of this reading.
    batches
        Yields the rows, given the index of the column for each role.
    """

    def __init__(
        self,
        name: str,
        row_word: str,
        columns: list[Column],
        settings: Settings,
        batches: Callable[[dict[str, int]], Iterable[_Batch]],
    ) -> None:
        settings.require_pitch(name)
        self.name = name
        self._row_word = row_word
        self._columns = columns
        self._settings = settings
        self._chosen = hit_columns.chosen(columns, name, settings)
        self._batches = batches(self._chosen)
        self._entries = 0  # of lists, so far
        self._samples: set[str] = set()
        self._listed_tracks = _Seen()

    def whole(self) -> Hits:
        """Return all the hits."""
        rows = _joined(list(self._within_limit(self._rows())))
        if apart := _Seen().repeated(_stretches(rows.track)):
            self._settings.note(
                f"{self.name}: the rows of track {notation.shown(apart)} are not adjacent. Rows "
                "with one name are taken as one track; if the names start again in each event, "
                "add a column 'event'."
            )
        return self._hits(rows)

    def parts(self) -> Iterator[Hits]:
        """Yield whole tracks, a batch at a time. The last part has all the notes."""
        seen = _Seen()
        waiting: list[_Rows] = []  # the last track, which the next batch may continue
        for batch in chain(self._rows(), [None]):
            rows = _joined(waiting if batch is None else [*waiting, batch])
            limits.check(self.name, len(rows.x), limits.HITS, "hits in one track")
            if batch is not None:
                rows, last = _without_last_track(rows)
                waiting = [last]
            if apart := seen.repeated(_stretches(rows.track)):
                raise InputError(
                    f"{self.name}: the rows of track {notation.shown(apart)} are not adjacent, so "
                    "it cannot be read piece by piece. Sort the rows by track, or read it whole "
                    "with trackfit.read. If the names start again in each event, add a column "
                    "'event'"
                )
            if len(rows.x):
                yield self._hits(rows)

    def _within_limit(self, batches: Iterable[_Rows]) -> Iterator[_Rows]:
        total = 0
        for rows in batches:
            total += len(rows.x)
            limits.check(self.name, total, limits.HITS, "hits", limits.STREAM)
            yield rows

    def _hits(self, rows: _Rows) -> Hits:
        self._note_common_step(rows)
        frame = {"track": rows.track, "x": rows.x, "y": rows.y}
        if "chip" in self._chosen:
            frame["chip"] = rows.chip
        step = self._settings.step()
        dip = self._settings.dip(self._dips(rows) if len(rows.dip) else None)
        notes = self._settings.notes(rows.track.names)
        return Hits(frame, step.h, unit=step.unit, dip=dip, notes=notes)

    def _dips(self, rows: _Rows) -> dict[str, float]:
        """Return the dip of each track, by its name."""
        codes, names = rows.track
        dips = np.zeros(len(names))
        dips[codes] = rows.dip
        if (differs := dips[codes] != rows.dip).any():
            raise InputError(
                f"{self.name}: the hits of track {notation.shown(names[codes[differs.argmax()]])} "
                "differ in their dip; give each the angle of the whole track"
            )
        return dict(zip(names, dips.tolist(), strict=True))

    def _note_common_step(self, rows: _Rows) -> None:
        for axis in (rows.x, rows.y):
            distinct = np.unique(axis[:_HITS_FOR_COMMON_STEP])
            step = np.gcd.reduce(np.diff(distinct))
            if len(distinct) >= _FEWEST_FOR_COMMON_STEP and step > 1:
                self._settings.note(
                    f"The positions go in steps of {step}, but are read as pixels. "
                    "If they are lengths, divide them by the pitch.",
                    "common step",
                )

    # From a batch to numbers

    def _rows(self) -> Iterator[_Rows]:
        is_empty = True
        for batch in self._batches:
            if len(batch.numbers) and len((rows := self._checked(batch)).x):
                is_empty = False
                yield rows
        if is_empty:
            raise InputError(f"{self.name} contains no hits; check that it was saved whole")

    def _checked(self, batch: _Batch) -> _Rows:
        cells, numbers = batch
        listed = [role for role in cells if _has_lists(cells[role])]
        keys = [role for role in TRACK_KEYS if role in cells]
        labels = {}
        if listed:
            cells, entry = self._flattened(batch, listed)
            numbers = np.asarray(numbers)[entry]
            entries = range(self._entries, self._entries + len(batch.numbers))
            self._entries = entries.stop
            labels["entry"] = Labels(entry, list(map(str, entries)))
            if "track" not in keys:
                keys = ["entry", *(role for role in keys if role in listed)]
            elif "track" in listed and "event" not in keys:
                keys = ["entry", "track"]
        elif not {"track", "event"} & set(keys):
            raise hit_columns.missing("track", self._columns, self.name)
        if keys not in (["track"], ["entry"]):
            self._settings.note(f"Each {'/'.join(keys)} of {self.name} is taken as one track.")

        x, y = (self._pixels(axis, cells[axis], numbers) for axis in AXES)
        for role in (*keys, "chip", "sample"):
            if role in cells:
                labels[role] = self._labels(role, cells[role], numbers)
        track = _combined([labels[role] for role in keys])
        chip = labels.get("chip", Labels(np.zeros(len(x), np.int8), [""]))
        if "sample" in labels:
            self._check_one_sample(labels["sample"])
        if listed and "track" in keys and "track" not in listed:
            self._check_one_list_a_track(track, None if "chip" in listed else chip, entry)
        dip = self._angles(cells["dip"], numbers) if "dip" in cells else np.empty(0)
        return _Rows(x, y, track, chip, dip)

    def _place(self, role: str, number: int) -> str:
        heading = self._columns[self._chosen[role]].name or role
        return f"{self.name}, {self._row_word} {number}, column {notation.shown(heading)}"

    def _flattened(self, batch: _Batch, listed: list[str]) -> tuple[dict[str, Any], Ints]:
        """Return columns with a row a hit, and the row of the batch that each came from."""
        flat: dict[str, Any] = {}
        sizes = np.array([len(cell) if _is_list(cell) else -1 for cell in batch.cells["x"]])
        for role in dict.fromkeys([*AXES, *listed]):
            own = np.array([len(cell) if _is_list(cell) else -1 for cell in batch.cells[role]])
            if (is_wrong := (own < 0) | (own != sizes)).any():
                place = self._place(role, batch.numbers[int(is_wrong.argmax())])
                raise InputError(
                    f"{place}: the list is missing, or not as long as that of x; "
                    "give every list a value for each hit"
                )
            try:
                lists = [np.asarray(cell) for cell in batch.cells[role] if len(cell)]
                flat[role] = np.concatenate(lists or [np.empty(0)])
            except ValueError:
                flat[role] = None
            if flat[role] is None or flat[role].ndim > 1 or _has_lists(flat[role]):
                raise InputError(
                    f"{self._place(role, batch.numbers[0])} or below: lists within lists; "
                    "give one flat list for each track"
                )
        if not sizes.all():
            self._settings.note(f"{self.name} has lists without hits, which are left out.")
        entry = np.repeat(np.arange(len(sizes)), sizes)
        scalars = {role: cells for role, cells in batch.cells.items() if role not in flat}
        return flat | {role: np.asarray(cells)[entry] for role, cells in scalars.items()}, entry

    def _distinct(self, role: str, cells: Any, numbers: _Numbers) -> Labels:
        """Return a column as text, and refuse a missing value."""
        import pandas as pd

        if isinstance(cells, Labels):
            codes, texts = cells
        else:
            codes, values = pd.factorize(cells)
            texts = [
                notation.as_text(value.decode("latin-1") if isinstance(value, bytes) else value)
                for value in values.tolist()
            ]
        absent = [-1]  # the code that pandas gives to a missing value
        if not _are_digits(texts):
            absent += [code for code, text in enumerate(texts) if _MISSING.fullmatch(text)]
        if (len(absent) > 1 or codes.min(initial=0) < 0) and np.isin(codes, absent).any():
            place = self._place(role, numbers[int(np.isin(codes, absent).argmax())])
            raise InputError(f"{place}: the value is missing; fill it in, or drop the hit")
        return Labels(codes, texts)

    def _labels(self, role: str, cells: Any, numbers: _Numbers) -> Labels:
        """Return a column of names. A mistyped one would be a track or a chip of its own."""
        codes, texts = self._distinct(role, cells, numbers)
        if _are_digits(texts):
            return Labels(codes, texts)

        def place(code: int) -> str:
            row = int(np.argmax(codes == code))
            return f"{self._place(role, numbers[row])}: {notation.shown(texts[code])}"

        names = list(map(_name_in, texts))
        last = codes[-1]
        if is_total(texts[last]) and texts[last] == names[last] and (codes == last).sum() == 1:
            raise InputError(f"{place(last)} is a total, and no hit; drop the row")
        if rounded := next(filter(_is_rounded, texts), None):
            raise InputError(
                f"{place(texts.index(rounded))} may have lost its last digits, and so stand for "
                f"several {role}s; write the numbers in full"
            )
        if role in ("track", "event") and "-1" in names:
            self._settings.note(
                f"{role.title()} -1 is read as any other. If it marks hits of no track, "
                "drop those rows."
            )
        if odd := _odd_name(names):
            self._settings.note(
                f"{place(odd[0])} {odd[1]}, and is taken as another {role}. "
                "If it is mistyped, correct it.",
                f"odd {role}",
            )
        return Labels(codes, names)

    def _angles(self, cells: Any, numbers: _Numbers) -> Floats:
        codes, texts = self._distinct("dip", cells, numbers)
        angles = np.zeros(len(texts))
        for code, row in zip(*np.unique(codes, return_index=True), strict=True):
            angles[code] = dip_in(texts[code], self._place("dip", numbers[row]))
        return angles[codes]

    def _pixels(self, role: str, cells: Any, numbers: _Numbers) -> Ints:
        is_integer = isinstance(cells, np.ndarray) and cells.dtype.kind in "iu"
        if is_integer and cells.min(initial=0) >= -MAX_PIXEL and cells.max(initial=0) <= MAX_PIXEL:
            return cells.astype(np.int32)
        codes, texts = self._distinct(role, cells, numbers)
        texts = list(map(notation.plain, texts))
        marks = notation.decimal_marks(texts)
        decimal = self._settings.decimal or (marks.pop() if len(marks) == 1 else None)
        values = np.full(len(texts), np.nan)
        is_ambiguous = np.zeros(len(texts), bool)
        for code, text in enumerate(texts):
            try:
                values[code] = notation.parse(text, decimal)
            except notation.AmbiguousError:
                is_ambiguous[code] = True
        is_pixel = (np.abs(values) <= MAX_PIXEL) & (values == np.rint(values))
        if is_pixel[codes].all():
            return values[codes].astype(np.int32)
        row = int(is_pixel[codes].argmin())
        place, text = self._place(role, numbers[row]), texts[codes[row]]
        if is_ambiguous[codes[row]]:
            raise ambiguous(place, text)
        remedy = "Divide lengths by the pitch, and round them down"
        if text.startswith("["):
            remedy = "Text cannot hold lists: write a row a hit, or a Parquet file"
        raise InputError(
            f"{place}: {notation.shown(text)} is not a pixel; "
            f"give whole numbers up to {MAX_PIXEL:,}. {remedy}"
        )

    def _skipping(self, role: str) -> str:
        return option("columns", f"_={self._columns[self._chosen[role]].name}")

    def _check_one_sample(self, samples: Labels) -> None:
        self._samples.update(samples.names)
        if len(self._samples) > 1:
            raise InputError(f"{self.name} has hits of several samples; give each its own file")

    def _check_one_list_a_track(self, track: Labels, chip: Labels | None, entry: Ints) -> None:
        """Refuse a name that comes again, unless its lists are those of different chips."""
        first = np.flatnonzero(np.diff(entry, prepend=-1))
        keys = [track] if chip is None or chip.names == [""] else [track, chip]
        codes, names = _combined([Labels(key.codes[first], key.names) for key in keys])
        if again := self._listed_tracks.repeated([names[code] for code in codes]):
            raise InputError(
                f"{self.name} has several lists for track {notation.shown(again)}; join them, "
                f"or take each list as a track with {self._skipping('track')}"
            )


# Names


def _are_digits(texts: Sequence[str]) -> bool:
    """Tell whether all are plain numbers, as most names are, which need no closer look."""
    return all(map(str.isdigit, texts)) and all(map(str.isascii, texts))


def _name_in(cell: str) -> str:
    """Return the name that a cell stands for. ``write`` puts unusual names in apostrophes.

    >>> [_name_in(cell) for cell in ("12.0", "1.2e+01", "１２", "1\\u00ad2", "'12.0'")]
    ['12', '12', '12', '12', '12.0']
    """
    if cell.isascii() and cell.isalnum():
        return cell
    if not cell.isascii():
        visible = "".join(sign for sign in cell if unicodedata.category(sign) != "Cf")
        plain = notation.plain(visible)
        cell = plain if plain.isascii() else notation.composed(visible.strip())
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        with suppress(ValueError):
            return json.loads(f'"{cell[1:-1]}"')
    if _FLOAT.fullmatch(cell) and float(cell).is_integer():
        return cell.removesuffix(".0") if cell.endswith(".0") else str(int(float(cell)))
    return cell


def _is_rounded(cell: str) -> bool:
    """Tell a number such as 1.23457e+06, whose digits end before its units do."""
    number = "+" in cell and _FLOAT.fullmatch(cell)
    return bool(number and number["decimals"] and int(number["exponent"]) > len(number["decimals"]))


def _odd_name(names: list[str]) -> tuple[int, str] | None:
    """Return the position of a name that looks mistyped beside the others, and the reason."""
    is_number = [name.removeprefix("-").isdigit() for name in names]
    if any(is_number) and not all(is_number):
        return is_number.index(False), "is not a whole number, unlike other names"
    first_spellings: dict[str, str] = {}
    for code, name in enumerate(names):
        first = first_spellings.setdefault(notation.loosely_spelt(name), name)
        if first != name:
            return code, f"is almost {notation.shown(first)}"
    return None


def reads_back(name: str) -> bool:
    """Tell whether a word of letters and digits is read as the name that it spells."""
    return not _MISSING.fullmatch(name) and not is_total(name) and _name_in(name) == name


# Columns with a list for each track


def _is_list(cell: object) -> bool:
    return hasattr(cell, "__len__") and not isinstance(cell, str | bytes | Mapping)


def _has_lists(cells: Any) -> bool:
    if isinstance(cells, Labels) or cells.dtype != object:
        return False
    return _is_list(next(filter(_is_present, cells), None))


def _is_present(cell: object) -> bool:
    return cell is not None and (not isinstance(cell, float) or cell == cell)


# Joining and cutting rows


class _Seen:
    """The names so far, as 64-bit hashes: eight bytes a track are all that a stream keeps."""

    def __init__(self) -> None:
        self._hashes = np.empty(0, np.int64)

    def repeated(self, names: Sequence[str]) -> str | None:
        """Add names, and return one that has now come twice, if any has."""
        new = np.fromiter(map(hash, names), np.int64, len(names))
        self._hashes = np.sort(np.append(self._hashes, new), kind="stable")
        twice = self._hashes[1:][self._hashes[1:] == self._hashes[:-1]]
        return names[int(np.isin(new, twice).argmax())] or "''" if len(twice) else None


def _stretches(track: Labels) -> list[str]:
    """Return the name of each stretch of rows, as far as is needed to show one that repeats."""
    starts = np.flatnonzero(track.codes[1:] != track.codes[:-1])[: len(track.names)] + 1
    return [track.names[code] for code in chain(track.codes[:1], track.codes[starts].tolist())]


def _combined(keys: list[Labels]) -> Labels:
    """Return names such as 12/3, for track 3 of event 12."""
    import pandas as pd

    codes, names = keys[0]
    for key in keys[1:]:
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(key.names) + key.codes)
        outer, inner = np.divmod(pairs, len(key.names) or 1)
        names = [f"{names[i]}/{key.names[j]}" for i, j in zip(outer, inner, strict=True)]
    return Labels(codes, names)


def _recoded(labels: Labels, known: dict[str, int]) -> Ints:
    """Return each row's number among the known names, to which new ones are added."""
    numbers = [known.setdefault(name, len(known)) for name in labels.names]
    if len(numbers) == 1:
        return np.broadcast_to(np.int32(numbers[0]), len(labels.codes))
    return np.array(numbers, np.int32).take(labels.codes)


def _joined(batches: list[_Rows]) -> _Rows:
    def labels(parts: Sequence[Labels]) -> Labels:
        known: dict[str, int] = {}
        codes = [_recoded(part, known) for part in parts]
        if len(known) == 1:  # as without chips; a view takes no memory
            return Labels(np.broadcast_to(np.int32(0), sum(map(len, codes))), list(known))
        return Labels(np.concatenate(codes), list(known))

    x, y, tracks, chips, dips = zip(*batches, strict=True)
    return _Rows(
        np.concatenate(x), np.concatenate(y), labels(tracks), labels(chips), np.concatenate(dips)
    )


def _without_last_track(rows: _Rows) -> tuple[_Rows, _Rows]:
    """Return the rows above the last stretch of one track, and that stretch."""
    x, y, (tracks, names), (chips, chip_names), dip = rows
    others = np.flatnonzero(tracks != tracks[-1])
    cut = others[-1] + 1 if len(others) else 0
    last = Labels(np.zeros(len(x) - cut, np.int32), [names[tracks[-1]]])
    return (
        _Rows(
            x[:cut],
            y[:cut],
            Labels(tracks[:cut], names),
            Labels(chips[:cut], chip_names),
            dip[:cut],
        ),
        _Rows(x[cut:], y[cut:], last, Labels(chips[cut:], chip_names), dip[cut:]),
    )


# Delimited text


def from_text(
    lines: list[str], blocks: Iterable[Block], name: str, settings: Settings, row_word: str = "line"
) -> HitTable | None:
    """Return the hits of text that begins with these lines, or None if it contains other data."""
    may_have_pitch = settings.holds_hits or any("pitch" in line.lower() for line in lines)
    if not may_have_pitch and looks_like_scans(lines):  # the search for a header is slow on these
        return None
    header = hit_columns.header_of(lines, settings)
    top = lines[: header.body if header else next(content(lines), len(lines))]
    has_pitch = any(map(settings.gives_pitch, top))
    if not settings.holds_hits:
        is_hits = header and hit_columns.are_of_hits(header.columns, has_pitch)
        is_other = not has_pitch or looks_like_scans(lines)
        if not is_hits and (is_other or delimited.header_of(lines, name, settings, False)):
            return None
        settings.holds_hits = True
    if header is None:
        raise _no_header(lines, name, settings)

    for number, line in enumerate(top, 1):
        delimited.take_line_above(line, f"{name}, {row_word} {number}", settings)
    text = _Text(header, name, row_word, settings)
    return HitTable(name, row_word, header.columns, settings, lambda at: text.batches(blocks, at))


def _no_header(lines: list[str], name: str, settings: Settings) -> InputError:
    if next(content(lines), None) is None:
        return delimited.no_header([], name, settings)
    found = "contains raw scans" if looks_like_scans(lines) else "has no header of hits"
    return InputError(
        f"{name} {found}, but a pitch says that it holds pixel hits. If it does, add the header "
        f"track,x,y, or name all its columns in order, as in {option('columns', 'track,x,y')}, "
        "with _ for one to skip. Headings of your own are named as in track=particle,x=u,y=v. "
        "For scans and histograms, give h (--h) in place of the pitch"
    )


class _Text(NamedTuple):
    """The rows below a header."""

    header: Header
    name: str
    row_word: str
    settings: Settings

    def batches(self, blocks: Iterable[Block], chosen: dict[str, int]) -> Iterator[_Batch]:
        ahead: deque[tuple[Block, Future[_Batch | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for block in blocks:
                if block.first_line == 1:
                    body = self.header.body
                    block = Block(body + 1, block.lines - body, block.data.split(b"\n", body)[-1])
                    self._note_numbering(block)
                ahead.append((block, pool.submit(self._at_once, block, chosen)))
                if len(ahead) > _THREADS:
                    block, parsed = ahead.popleft()
                    yield parsed.result() or self._line_by_line(block, chosen)
            for block, parsed in ahead:
                yield parsed.result() or self._line_by_line(block, chosen)

    def _note_numbering(self, block: Block) -> None:
        first = split(block.data.partition(b"\n")[0].decode(), self.header.separator)
        has_names = any(column.name for column in self.header.columns)
        if not has_names and first == [str(number) for number in range(len(first))]:
            self.settings.note(
                f"{self.name}, {self.row_word} {block.first_line} is read as a hit. "
                "If it only numbers the columns, remove it."
            )

    def _at_once(self, block: Block, chosen: dict[str, int]) -> _Batch | None:
        """Parse a block in which every line is a full row. Return None for any other."""
        import pandas as pd

        data, separator, width = block.data, self.header.separator, len(self.header.columns)
        if any(sign in data for sign in _COMMENT_SIGNS) and _COMMENT_LINE.search(b"\n" + data):
            return None
        axes = [chosen[axis] for axis in AXES]
        # Names are taken as bytes, since pandas would make one number of 1.1 and 1.10. So are
        # positions that prove not to be plain integers, to show their decimal marks.
        types = dict.fromkeys(range(width), "S1")
        short = types | dict.fromkeys(chosen.values(), _SHORT_TEXT)
        long = types | dict.fromkeys(chosen.values(), _LONG_TEXT)
        for own_types in ({i: kind for i, kind in short.items() if i not in axes}, long):
            try:
                frame = pd.read_csv(
                    io.BytesIO(data),
                    sep=r"\s+" if separator == " " else separator,
                    header=None,
                    dtype=own_types,
                    na_filter=False,
                    skipinitialspace=b" " in data,  # which is slower
                    low_memory=False,
                )
            except ValueError:
                return None
            if frame.shape != (block.lines, width):
                return None
            arrays = [np.ascontiguousarray(frame[i], own_types.get(i)) for i in range(width)]
            cells = {role: _parsed(arrays[index]) for role, index in chosen.items()}
            if all(column is not None for column in cells.values()):
                break
        else:
            return None
        for column in (cells[axis] for axis in AXES):
            if isinstance(column, Labels) and not all(map(notation.is_number, column.names)):
                return None  # perhaps an empty row, a row of units, or the header again
        may_be_short = arrays[-1].dtype.kind == "S" and (arrays[-1] == b"").any()  # pandas pads
        separators = block.lines * (width - 1)
        if may_be_short and (separator == " " or data.count(separator.encode()) != separators):
            return None
        return _Batch(cells, range(block.first_line, block.first_line + block.lines))

    def _line_by_line(self, block: Block, chosen: dict[str, int]) -> _Batch:
        columns, separator, _ = self.header
        headings = [column.name for column in columns]
        fewest = max(i for i, name in enumerate(headings) if name or i in chosen.values()) + 1
        lines = block.text_lines()
        rows: list[list[str]] = []
        numbers = []
        for index, cells in delimited.records(lines, 0, separator, self.name, block.first_line):
            number = block.first_line + index
            place = f"{self.name}, {self.row_word} {number}"
            if cells is None:
                delimited.take_remark(lines[index], place, self.settings)
                continue
            if self.row_word == "row":  # a sheet leaves out the empty cells at the end
                cells += [""] * (fewest - len(cells))
            if len(cells) < fewest or any(cells[len(columns) :]):
                if self.settings.comment(lines[index], place):
                    continue
                raise InputError(
                    f"{place} has {counted(len(cells), 'cell')}, but the header has {len(columns)}."
                    " Complete the row, put # before a line that is not data, or name every column "
                    f"with {option('columns', '_,track,x,y')}"
                )
            is_top = not rows and block.first_line == self.header.body + 1
            if cells[:fewest] == headings[:fewest] or (is_top and _are_units(cells, chosen, place)):
                continue
            rows.append(cells)
            numbers.append(number)
        found = {role: np.array([row[i] for row in rows], object) for role, i in chosen.items()}
        return _Batch(found, numbers)


def _parsed(column: np.ndarray) -> Any:
    """Return integers as they are, and bytes as labels. Return None for what may have lost text."""
    if column.dtype.kind != "S":
        return column if column.dtype.kind == "i" else None
    changes = np.zeros(len(column), bool)
    changes[0] = True
    for word in column.view(np.uint64).reshape(len(column), -1).T:
        changes[1:] |= word[1:] != word[:-1]
    starts = np.flatnonzero(changes)
    distinct, codes = np.unique(column[starts], return_inverse=True)
    if np.strings.str_len(distinct).max() == column.itemsize:
        return None
    codes = np.repeat(codes.astype(np.int32), np.diff(starts, append=len(column)))
    return Labels(codes, [cell.decode().strip() for cell in distinct.tolist()])


def _are_units(cells: list[str], chosen: dict[str, int], place: str) -> bool:
    """Tell whether a row gives the units of the columns, and refuse lengths and radians."""
    found = [Column(axis, unit=unit_in(f"[{cells[chosen[axis]].strip('[]()')}]")) for axis in AXES]
    for column in found:
        hit_columns.check_unit(column, place)
    if "dip" in chosen:
        hit_columns.check_degrees(cells[chosen["dip"]], place)
    return all(column.unit in ("px", "pix") for column in found)


# Frames, Parquet and ROOT


def from_memory(data: Any, name: str, settings: Settings) -> HitTable | None:
    """Return the hits of a frame or a dict of columns, or None if it contains other data."""
    is_table = isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2)
    if not is_table and settings.holds_hits:
        raise InputError(
            f"cannot read {name}, of type {type(data).__name__}, as pixel hits; "
            "give a path, a file object or a pandas frame"
        )
    if not is_table:
        return None
    columns = hit_columns.named([notation.as_text(label) for label in data], settings)
    if not settings.holds_hits and not hit_columns.are_of_hits(columns):
        return None
    frame = as_frame(data, name)
    series = [frame.iloc[:, index] for index in range(len(columns))]
    if not hit_columns.is_named_in_order(settings):
        labels = {column.name for column in columns}
        levels = [level for level in frame.index.names if level and str(level) not in labels]
        series += [frame.index.get_level_values(level) for level in levels]
        columns += hit_columns.named(list(map(str, levels)), settings)

    def batches(chosen: dict[str, int]) -> Iterator[_Batch]:
        cells = {role: series[index].to_numpy() for role, index in chosen.items()}
        yield _Batch(cells, range(1, len(frame) + 1))

    return HitTable(name, "row", columns, settings, batches)


def from_parquet(source: Source, settings: Settings) -> HitTable:
    """Return the hits of a Parquet file."""
    parquet = optional("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with library_errors(source.name, "Parquet file"):
        file = parquet.ParquetFile(source.seekable(limits.SCAN_BYTES), pre_buffer=False)
        names = file.schema_arrow.names

    def batches(chosen: dict[str, int]) -> Iterator[_Batch]:
        first = 1
        wanted = [names[index] for index in chosen.values()]
        with library_errors(source.name, "Parquet file"):
            for number in range(file.num_row_groups):
                group = file.metadata.row_group(number)
                values = max(group.column(index).num_values for index in range(group.num_columns))
                size = _BATCH_HITS * group.num_rows // (values or 1) + 1
                for part in file.iter_batches(size, [number], wanted, use_threads=False):
                    cells = {
                        role: part[names[index]].to_numpy(zero_copy_only=False)
                        for role, index in chosen.items()
                    }
                    yield _Batch(cells, range(first, first + len(part)))
                    first += len(part)

    return HitTable(source.name, "row", hit_columns.named(names, settings), settings, batches)


def from_root(source: Source, settings: Settings) -> HitTable:
    """Return the hits of the tree that was asked for, or of a file's only tree."""
    with library_errors(source.name, "ROOT file"):
        tree_name, tree = root.tree(source)
        names = tree.keys()
    name = f"{source.name}:{printable(tree_name)}"

    def batches(chosen: dict[str, int]) -> Iterator[_Batch]:
        start, size = 0, 1000  # entries; later batches are sized by the hits of the one before
        with library_errors(name, "ROOT tree"):
            while start < tree.num_entries:
                stop = min(start + size, tree.num_entries)
                cells = {
                    role: root.branch(tree, names[index], start, stop, name)
                    for role, index in chosen.items()
                }
                yield _Batch(cells, range(start, stop))
                hits = sum(map(len, cells["x"])) if _has_lists(cells["x"]) else stop - start
                start, size = stop, _BATCH_HITS * size // max(hits, size) + 1

    headings = [key.rpartition("/")[2] for key in names]
    return HitTable(name, "entry", hit_columns.named(headings, settings), settings, batches)
