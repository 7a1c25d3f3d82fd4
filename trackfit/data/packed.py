"""Run-length encoding of a large boolean array, 64 cells at a time."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Ints


def encode_rows(cells: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the states, lengths and offsets of the runs of a 2-D array with a row a track."""
    packed = np.zeros(cells.size // 64 + 1, "<u8")
    packed.view(np.uint8)[: (cells.size + 7) // 8] = np.packbits(cells, bitorder="little")
    begins = _beginnings(packed, *cells.shape)
    count = int(np.bitwise_count(begins).sum())
    states, lengths, offsets = (
        np.empty(count, np.uint8),
        np.empty(count, np.int32),
        np.empty(len(cells) + 1, np.int64),
    )
    _fill(packed, begins, cells.shape[1], states, lengths, offsets)
    return states[1:], lengths[1:], offsets


@compiled
def _beginnings(packed: Ints, tracks: int, cells: int) -> Ints:
    """Set a bit for each cell that begins a run, and for the place just past the last cell."""
    one, begins = np.uint64(1), np.zeros(len(packed), np.uint64)
    begins[0] = packed[0] ^ (packed[0] << one)
    for i in range(1, len(packed)):
        begins[i] = packed[i] ^ (packed[i] << one | packed[i - 1] >> np.uint64(63))
    for track in range(tracks + 1):
        begins[track * cells >> 6] |= one << np.uint64(track * cells & 63)
    return begins


@compiled
def _fill(
    packed: Ints, begins: Ints, cells: int, states: Ints, lengths: Ints, offsets: Ints
) -> None:
    """At each beginning, record the run that ends there. The first record is thus of no run."""
    one, run, state = np.uint64(1), np.uint64(0), np.uint64(0)
    last = track = boundary = 0
    for i in range(len(begins)):
        bits, word = begins[i], packed[i]
        while bits:
            bit = trailing_zeros(bits)
            here = 64 * i + int(np.int64(bit))
            states[run], lengths[run] = state, here - last
            if here == boundary:
                offsets[track] = run
                track, boundary = track + 1, boundary + cells
            state, last = word >> bit & one, here
            bits &= bits - one
            run += one
