"""Run-length encoding of a large boolean array, 64 cells at a time.

The tracks are laid end to end and packed into 64-bit words, the first cell in the lowest bit.
Comparing a word with itself shifted by one cell marks where runs begin, and only those bits are
then visited. Every operand is a uint64, because numba would not keep a mixed result unsigned.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Ints

_WORD = 64  # cells in a word


def encode_rows(cells: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the states, lengths and offsets of the runs of a 2-D array with one row per track."""
    tracks, track_cells = cells.shape
    words = np.zeros(cells.size // _WORD + 1, "<u8")  # with room for a bit past the last cell
    packed_bytes = np.packbits(cells, bitorder="little")
    words.view(np.uint8)[: packed_bytes.size] = packed_bytes

    begins = _beginnings(words, tracks, track_cells)
    records = int(np.bitwise_count(begins).sum())
    states = np.empty(records, np.uint8)
    lengths = np.empty(records, np.int32)
    offsets = np.empty(tracks + 1, np.int64)
    _record_runs(words, begins, track_cells, states, lengths, offsets)
    return states[1:], lengths[1:], offsets  # no run ends at the first beginning


@compiled
def _beginnings(words: Ints, tracks: int, track_cells: int) -> Ints:
    """Set a bit for each cell that begins a run, and for the place just past the last cell."""
    one = np.uint64(1)
    begins = np.zeros(len(words), np.uint64)
    begins[0] = words[0] ^ (words[0] << one)
    for i in range(1, len(words)):
        carried = words[i - 1] >> np.uint64(_WORD - 1)
        previous_cells = (words[i] << one) | carried
        begins[i] = words[i] ^ previous_cells
    for track in range(tracks + 1):
        first_cell = track * track_cells
        begins[first_cell // _WORD] |= one << np.uint64(first_cell % _WORD)
    return begins


@compiled
def _record_runs(
    words: Ints, begins: Ints, track_cells: int, states: Ints, lengths: Ints, offsets: Ints
) -> None:
    """At each beginning, write the run that ends there into the last three arrays."""
    one = np.uint64(1)
    record = np.uint64(0)
    state = np.uint64(0)
    run_start = 0
    track = 0
    track_start = 0
    for i in range(len(begins)):
        unvisited = begins[i]
        word = words[i]
        while unvisited:
            bit = trailing_zeros(unvisited)
            cell = _WORD * i + int(np.int64(bit))
            states[record] = state
            lengths[record] = cell - run_start
            if cell == track_start:
                offsets[track] = record
                track += 1
                track_start += track_cells
            state = (word >> bit) & one
            run_start = cell
            unvisited &= unvisited - one  # clears the lowest set bit
            record += one
