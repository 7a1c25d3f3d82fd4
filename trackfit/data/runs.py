"""Run-length encoding of scanned cells, which is the form in which tracks are kept.

A run is an unbroken row of cells in one state: a blob if they are dark, a gap if they are blank.
A run is cut on a side where it meets the end of its track or an unreadable cell, so that its true
length is not known.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data.bins import MAX_RUN, too_long

# The states of a cell, and the character that stands for each.
BLANK = 0
DARK = 1
UNREADABLE = 2
SYMBOLS = b"01?"

# The bits of a run's kind. A complete gap has none of them.
CUT_RIGHT = 1
CUT_LEFT = 2
BLOB = 4
COMPLETE_GAP = 0
KINDS = 8  # the number of kinds, and also the kind given to an unreadable run

_LONGEST_CLOSED = 1000  # cells; more is surely a length in another unit

_NO_STATE = 3
_STATE_OF_BYTE = np.full(256, _NO_STATE, np.uint8)
_STATE_OF_BYTE[list(SYMBOLS)] = [BLANK, DARK, UNREADABLE]

# So many cells are encoded at a time, so that the scratch arrays stay in the processor's cache.
_BLOCK_CELLS = 1 << 18
# From so many cells on, the compiled encoder is worth loading.
_MANY_CELLS = 1 << 22


class Runs(NamedTuple):
    """The runs of many tracks, laid end to end. Neighbours within a track differ in state.

    Attributes
    ----------
    states : array of uint8
        BLANK, DARK or UNREADABLE, for each run.
    lengths : array of int32
        The number of cells in each run.
    offsets : array of int64
        Track t has the runs ``offsets[t]:offsets[t + 1]``.

    Examples
    --------
    >>> runs = from_cells(["00111", "1?0"])
    >>> runs.states.tolist(), runs.lengths.tolist(), runs.offsets.tolist()
    ([0, 1, 1, 2, 0], [2, 3, 1, 1, 1], [0, 2, 5])
    """

    states: Ints
    lengths: Ints
    offsets: Ints

    @property
    def track_count(self) -> int:
        return len(self.offsets) - 1

    def kinds(self) -> Ints:
        """Return each run's bits BLOB, CUT_LEFT and CUT_RIGHT, or KINDS where it is unreadable."""
        kinds = self.states * np.uint8(BLOB)
        kinds[self.offsets[:-1]] |= CUT_LEFT
        kinds[self.offsets[1:] - 1] |= CUT_RIGHT
        if self.states.max(initial=0) == UNREADABLE:
            # A neighbour in another track is at that track's end, and so is cut already.
            unreadable = np.flatnonzero(self.states == UNREADABLE)
            kinds[(unreadable + 1) % len(kinds)] |= CUT_LEFT
            kinds[unreadable - 1] |= CUT_RIGHT
            kinds[unreadable] = KINDS
        return kinds

    def track_of_run(self) -> Ints:
        """Return the index of each run's track."""
        return np.arange(self.track_count).repeat(np.diff(self.offsets))

    def per_track(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum values of runs over each track, along the first axis."""
        wide_type = np.result_type(values, np.int64)
        return np.add.reduceat(values, self.offsets[:-1], dtype=wide_type)

    def readable_cells(self) -> Ints:
        """Return the number of readable cells of each track."""
        return self.per_track(self._readable_lengths())

    def stretches(self) -> Ints:
        """Return the length of each unbroken readable stretch."""
        first_runs = np.flatnonzero(self.kinds() & CUT_LEFT)
        return np.add.reduceat(self._readable_lengths(), first_runs, dtype=np.int64)

    def check_lengths(self, place_of: Callable[[int], str]) -> None:
        """Refuse a blob or a gap above the limit. ``place_of`` names a track by its index."""
        if self.lengths.max() <= MAX_RUN:
            return
        lengths = self._readable_lengths()  # an unreadable run may have any length
        if (is_too_long := lengths > MAX_RUN).any():
            run = is_too_long.argmax()
            track = int(np.searchsorted(self.offsets, run, "right")) - 1
            raise too_long(place_of(track), int(lengths[run]))

    def take(self, tracks: Ints) -> "Runs":
        """Return the runs of the tracks with these indices."""
        return self._picked(self.offsets[tracks], np.diff(self.offsets)[tracks])

    def _picked(self, first_runs: Ints, run_counts: Ints) -> "Runs":
        """Return a copy of so many runs from each of these on, as a track each."""
        offsets = np.concatenate([[0], np.cumsum(run_counts)])
        shifts = first_runs - offsets[:-1]  # a track's old offset less its new one
        picked = np.arange(offsets[-1]) + np.repeat(shifts, run_counts)
        return Runs(self.states[picked], self.lengths[picked], offsets)

    def cut(self, tracks: Ints, firsts: Ints, ends: Ints) -> "Runs":
        """Return pieces of these tracks, each from a first cell up to an end. None may be empty."""
        run_ends = np.cumsum(self.lengths, dtype=np.int64)
        run_starts = run_ends - self.lengths
        origins = run_starts[self.offsets[tracks]]
        first_runs = np.searchsorted(run_ends, origins + firsts, "right")
        last_runs = np.searchsorted(run_ends, origins + ends)
        pieces = self._picked(first_runs, last_runs + 1 - first_runs)
        pieces.lengths[pieces.offsets[:-1]] -= origins + firsts - run_starts[first_runs]
        pieces.lengths[pieces.offsets[1:] - 1] -= run_ends[last_runs] - origins - ends
        return pieces

    def divided(self, cells: Floats) -> tuple[Ints, Ints, Ints]:
        """Return the arguments of `cut` for pieces of about so many cells, given for each track."""
        sizes = self.per_track(self.lengths)
        cells = np.clip(cells, 1, sizes)
        counts = np.ceil((sizes - 0.5) / cells).astype(np.int64)
        tracks = np.arange(self.track_count).repeat(counts)
        lasts = np.cumsum(counts) - 1
        numbers = np.arange(len(tracks)) - (lasts + 1 - counts)[tracks]
        firsts = np.minimum(np.rint(numbers * cells[tracks]).astype(np.int64), sizes[tracks] - 1)
        ends = np.roll(firsts, -1)
        ends[lasts] = sizes
        return tracks, firsts, ends

    def darkened(self, gaps: Bools) -> "Runs":
        """Return the runs with the marked ones made dark, and joined to the blobs beside them."""
        states = np.where(gaps, np.uint8(DARK), self.states)
        begins = np.append(True, states[1:] != states[:-1])
        begins[self.offsets[:-1]] = True
        firsts = np.flatnonzero(begins)
        lengths = np.add.reduceat(self.lengths, firsts, dtype=np.int32)
        return Runs(states[firsts], lengths, np.searchsorted(firsts, self.offsets))

    def closable(self, longest: int) -> Bools:
        """Mark the complete gaps of up to ``longest`` cells."""
        return (self.kinds() == COMPLETE_GAP) & (self.lengths <= longest)

    def closed(self, longest: int) -> "Runs":
        """Return the runs with every complete gap of up to ``longest`` cells closed.

        Examples
        --------
        >>> from_cells(["0110100111"]).closed(1).lengths.tolist()
        [1, 4, 2, 3]
        """
        if not longest:
            return self
        return self.darkened(self.closable(longest))

    def trimmed(self, margin: int) -> "Runs":
        """Return the tracks without so many cells at each end."""
        if not margin:
            return self
        tracks = np.arange(self.track_count)
        return self.cut(tracks, np.full(len(tracks), margin), self.per_track(self.lengths) - margin)

    def _readable_lengths(self) -> Ints:
        return np.where(self.states == UNREADABLE, 0, self.lengths)


def checked_close(close: Any) -> int:
    """Return the length up to which gaps are closed."""
    return checks.whole("close, the longest gap to close in cells,", close, 0, _LONGEST_CLOSED)


def encode(states: Ints, starts: Ints) -> Runs:
    """Encode the uint8 states of tracks that are laid end to end.

    ``starts`` gives the index of each track's first cell. No track may be empty.
    """
    is_edge = np.empty(states.size + 1, bool)
    np.not_equal(states[1:], states[:-1], out=is_edge[1:-1])
    is_edge[starts] = True
    is_edge[-1] = True
    edges = np.flatnonzero(is_edge)
    lengths = np.subtract(edges[1:], edges[:-1], dtype=np.int32, casting="unsafe")
    offsets = np.append(np.searchsorted(edges, starts), lengths.size)
    return Runs(states.take(edges[:-1]), lengths, offsets)


def join(parts: Sequence[Runs]) -> Runs:
    """Return the tracks of several encodings as one."""
    offsets = []
    runs_before = np.int64(0)
    for part in parts:
        offsets.append(part.offsets[:-1] + runs_before)
        runs_before += part.lengths.size
    return Runs(
        states=np.concatenate([part.states for part in parts]),
        lengths=np.concatenate([part.lengths for part in parts]),
        offsets=np.concatenate([*offsets, [runs_before]]),
    )


def from_cells(cells: Any, before: int = 0) -> Runs:
    """Encode a 2-D array, or an iterable of 1-D arrays or strings of ``0``, ``1`` and ``?``.

    Messages number the tracks as if so many came ``before`` them.
    """
    if isinstance(cells, Mapping):  # to iterate over it would give the names, and not the cells
        raise InputError("cells: give Tracks(list(cells.values()), names=list(cells)) for a dict")
    if hasattr(cells, "to_numpy"):
        cells = cells.to_numpy()
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.size:
        return _from_rows(cells, before)
    is_scalar = getattr(cells, "ndim", 1) == 0
    if isinstance(cells, str | bytes) or not isinstance(cells, Iterable) or is_scalar:
        raise InputError(
            "cells: give a 2-D array or a list of tracks; put a single track in a list"
        )
    tracks = [_track_states(track, index) for index, track in enumerate(cells, before)]
    if not tracks:
        raise InputError("cells: there are no tracks; give at least one")
    starts = np.cumsum([0, *map(len, tracks[:-1])])
    return encode(np.concatenate(tracks), starts)


def _from_rows(cells: NDArray[Any], before: int) -> Runs:
    """Encode a 2-D array with a row a track."""
    if cells.dtype == bool and cells.size >= _MANY_CELLS and not np.ma.isMaskedArray(cells):
        from trackfit.data.packed import encode_rows

        return Runs(*encode_rows(np.asarray(cells)))
    tracks, track_cells = cells.shape
    block_rows = max(1, _BLOCK_CELLS // track_cells)
    parts = []
    for first in range(0, tracks, block_rows):
        states = _array_states(cells[first : first + block_rows], before + first)
        parts.append(encode(states.ravel(), np.arange(0, states.size, track_cells)))
    return join(parts)


def _track_states(track: Any, index: int) -> Ints:
    """Return the states of one track, which is a string or a row of values."""
    if not _is_row(track):
        raise InputError(
            f"track {index + 1} is not a row of cells; "
            "give a 2-D array, or put a single track in a list"
        )
    if not len(track):
        raise InputError(f"track {index + 1} has no cells; remove it")
    if isinstance(track, str):
        return _text_states(track, index)
    return _array_states(track, index)


def _is_row(track: Any) -> bool:
    try:
        return isinstance(track, str) or np.ndim(track) == 1
    except ValueError:  # nested lists of unequal lengths
        return False


def _text_states(text: str, index: int) -> Ints:
    states = _STATE_OF_BYTE[np.frombuffer(text.encode("ascii", "replace"), np.uint8)]
    if states.max() == _NO_STATE:
        raise _bad_cell(np.array(list(text)), states == _NO_STATE, index)
    return states


def _array_states(cells: Any, first_track: int) -> Ints:
    """Return the states of a track or a block of tracks, whose values are 0, 1 or masked."""
    is_masked = np.ma.isMaskedArray(cells)
    values = np.ma.filled(cells, 0) if is_masked else np.asarray(cells)
    if values.dtype == bool and not is_masked:
        as_bytes = np.ascontiguousarray(values).view(np.uint8)
        return np.minimum(as_bytes, DARK)  # pillow's true is the byte 255
    dark = values == 1
    bad = ~(dark | (values == 0))
    if bad.any():
        raise _bad_cell(values, bad, first_track)
    return np.where(np.ma.getmaskarray(cells), UNREADABLE, dark).astype(np.uint8)


def _bad_cell(values: NDArray[Any], bad: Bools, first_track: int) -> InputError:
    """Return the refusal of the first bad value in a track or a block of tracks."""
    row, cell = np.argwhere(np.atleast_2d(bad))[0]
    value = values[bad].tolist()[0]
    return InputError(
        f"track {first_track + row + 1}, cell {cell + 1}: the value is {value!r}. "
        "Give 1 or True for dark and 0 or False for blank; "
        "mark an unreadable cell with '?' or a masked array"
    )
