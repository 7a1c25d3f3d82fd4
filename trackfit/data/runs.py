"""Run-length encoding of scanned cells."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Ints

BLANK, DARK, UNREADABLE = 0, 1, 2
SYMBOLS = b"01?"
CUT_RIGHT, CUT_LEFT, BLOB = 1, 2, 4  # the bits of a run's kind
KINDS = 8  # also the kind of an unreadable stretch

_STATE_OF_BYTE = np.full(256, 3, np.uint8)
_STATE_OF_BYTE[list(SYMBOLS)] = BLANK, DARK, UNREADABLE
_BLOCK_CELLS = (
    1 << 18
)  # encoded at a time, so that the scratch arrays stay in the processor's cache
_MANY_CELLS = 1 << 22  # from here on the compiled encoder is worth loading


class Runs(NamedTuple):
    """The runs of many tracks. Track t has the runs ``offsets[t]:offsets[t + 1]``; neighbours differ in state."""

    states: Ints  # uint8: BLANK, DARK or UNREADABLE
    lengths: Ints  # int32
    offsets: Ints  # int64

    def kinds(self) -> Ints:
        """Return each run's bits BLOB, CUT_LEFT and CUT_RIGHT, or KINDS where it is unreadable."""
        unreadable = self.states == UNREADABLE
        left, right = np.roll(unreadable, 1), np.roll(unreadable, -1)
        left[self.offsets[:-1]] = right[self.offsets[1:] - 1] = True
        kinds = self.states * np.uint8(BLOB) + left * np.uint8(CUT_LEFT) + right
        return np.minimum(kinds, np.uint8(KINDS))

    def per_track(self, values: Any) -> Any:
        """Sum values of runs over each track, along the first axis."""
        return np.add.reduceat(values, self.offsets[:-1], dtype=np.result_type(values, np.int64))

    def readable_cells(self) -> Ints:
        """Return the number of readable cells of each track."""
        return self.per_track(self.lengths * (self.states != UNREADABLE))

    def stretches(self) -> Ints:
        """Return the length of each unbroken readable stretch."""
        kinds = self.kinds()
        return np.add.reduceat(
            self.lengths * (kinds != KINDS), np.flatnonzero(kinds & CUT_LEFT), dtype=np.int64
        )

    def take(self, tracks: Ints) -> "Runs":
        """Return the runs of the tracks with these indices."""
        sizes = np.diff(self.offsets)[tracks]
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        index = np.repeat(self.offsets[tracks] - offsets[:-1], sizes) + np.arange(offsets[-1])
        return Runs(self.states[index], self.lengths[index], offsets)


def encode(states: Ints, starts: Ints) -> Runs:
    """Encode the uint8 states of tracks laid end to end, none empty; ``starts`` holds each one's first index."""
    begins = np.empty(states.size + 1, bool)
    np.not_equal(states[1:], states[:-1], out=begins[1:-1])
    begins[starts] = begins[-1] = True
    edges = np.flatnonzero(begins)
    lengths = np.subtract(edges[1:], edges[:-1], dtype=np.int32, casting="unsafe")
    return Runs(
        states.take(edges[:-1]), lengths, np.append(np.searchsorted(edges, starts), lengths.size)
    )


def join(parts: Sequence[Runs]) -> Runs:
    """Return the tracks of several encodings as one."""
    bases = np.cumsum([0, *(part.lengths.size for part in parts)])
    offsets = [part.offsets[:-1] + base for part, base in zip(parts, bases, strict=False)]
    return Runs(
        np.concatenate([part.states for part in parts]),
        np.concatenate([part.lengths for part in parts]),
        np.concatenate([*offsets, bases[-1:]]),
    )


def _states(cells: Any, first_track: int) -> Ints:
    """Return the states of one track or of a block of tracks, refusing any value but 0, 1 and masked."""
    if isinstance(cells, str):
        states = _STATE_OF_BYTE[np.frombuffer(cells.encode("ascii", "replace"), np.uint8)]
        bad, values = (
            states > UNREADABLE,
            np.array(list(cells)) if states.max(initial=0) > UNREADABLE else states,
        )
    else:
        values = np.ma.filled(cells, 0) if np.ma.isMaskedArray(cells) else np.asarray(cells)
        if values.dtype == bool and not np.ma.isMaskedArray(cells):
            return np.minimum(
                np.ascontiguousarray(values).view(np.uint8), DARK
            )  # pillow's true is the byte 255
        dark = values == 1
        bad = ~(dark | (values == 0))
        states = np.where(np.ma.getmaskarray(cells), UNREADABLE, dark).astype(np.uint8)
    if bad.any():
        where = np.argwhere(np.atleast_2d(bad))[0]
        raise InputError(
            f"track {first_track + where[0] + 1}, cell {where[1] + 1}: the value is {values[bad].tolist()[0]!r}. "
            "Give 1 or True for dark and 0 or False for blank; mark an unreadable cell with '?' or a masked array"
        )
    return states


def from_cells(cells: Any, before: int = 0) -> Runs:
    """Encode a 2-D array, or an iterable of 1-D arrays or strings of ``0``, ``1`` and ``?``.

    Messages number the tracks as if so many came ``before`` them.
    """
    if hasattr(cells, "to_numpy"):
        cells = cells.to_numpy()
    if isinstance(cells, np.ndarray) and cells.ndim == 2 and cells.size:
        if cells.dtype == bool and cells.size >= _MANY_CELLS and not np.ma.isMaskedArray(cells):
            from trackfit.data.packed import encode_rows

            return Runs(*encode_rows(np.asarray(cells)))
        rows = max(1, _BLOCK_CELLS // cells.shape[1])
        blocks = (_states(cells[i : i + rows], before + i) for i in range(0, len(cells), rows))
        return join(
            [encode(block.ravel(), np.arange(0, block.size, block.shape[1])) for block in blocks]
        )
    if (
        isinstance(cells, str | bytes)
        or not isinstance(cells, Iterable)
        or getattr(cells, "ndim", 1) == 0
    ):
        raise InputError(
            "cells: give a 2-D array or a list of tracks; put a single track in a list"
        )
    tracks = []
    for i, track in enumerate(cells, before):
        try:
            flat = isinstance(track, str) or np.ndim(track) == 1
        except ValueError:
            flat = False
        if not flat:
            raise InputError(
                f"track {i + 1} is not a row of cells; give a 2-D array, or put a single track in a list"
            )
        if not len(track):
            raise InputError(f"track {i + 1} has no cells; remove it")
        tracks.append(_states(track, i))
    if not tracks:
        raise InputError("cells: there are no tracks; give at least one")
    return encode(np.concatenate(tracks), np.cumsum([0, *map(len, tracks[:-1])]))
