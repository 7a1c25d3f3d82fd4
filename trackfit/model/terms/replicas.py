"""Repeats of whole tracks, drawn run by run from the model's own run laws."""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.bins import MAX_RUN
from trackfit.data.runs import BLANK, CUT_LEFT, DARK, KINDS, UNREADABLE, Runs
from trackfit.model.run_laws import RunLaws, RunModel

# The table of the blobs grows fourfold from the first length, until a repeat is expected to hold
# fewer than _SELDOM blobs beyond it.
_FIRST_TABLE = 128
_SELDOM = 1e-3


class TrackSampler:
    """Draws tracks with the same readable stretches as ``runs``, at one row of values."""

    def __init__(self, model: RunModel, values: Values, runs: Runs) -> None:
        kinds = runs.kinds()
        self._stretches = runs.stretches()
        tracks = np.searchsorted(runs.offsets, np.flatnonzero(kinds & CUT_LEFT), "right")
        self._begins_track = np.diff(tracks, prepend=0) > 0
        longest = min(int(self._stretches.max()), MAX_RUN)
        laws = _far_enough(
            model.before_closing, values, longest, int(np.count_nonzero(kinds < KINDS))
        )
        self._close = model.close
        self._log_continue = laws.gap.log_continue[0]
        self._opening_dark = np.exp(laws.blob.spanning[0, 1:])
        self._blobs = np.exp(laws.blob.at_least[0, 2:])
        self._log_gaps = laws.gap.at_least[0, 1:]
        with np.errstate(invalid="ignore"):  # a track may be sure to open dark
            self._log_opening_gaps = laws.gap.spanning[0, 1:] - laws.gap.spanning[0, 1]

    def draw(self, rng: np.random.Generator) -> Runs:
        of_blobs = (self._opening_dark, self._blobs)
        of_gaps = (self._log_opening_gaps, self._log_gaps, self._log_continue)
        arrays = _alternate(self._stretches, self._begins_track, *of_blobs, *of_gaps, rng)
        runs = Runs(*(array.copy() for array in arrays))  # the copies free the unused room
        return runs.closed(self._close)


def _far_enough(model: RunModel, values: Values, longest: int, run_count: int) -> RunLaws:
    length = min(_FIRST_TABLE, longest)
    while True:
        laws = model.run_laws(values, length)
        beyond = math.exp(max(laws.blob.at_least[0, -1], laws.blob.spanning[0, -1]))
        if length == longest or beyond * run_count < _SELDOM:
            return laws
        length = min(4 * length, longest)


@compiled
def _count_above(falling: Floats, chance: float) -> int:
    """Return how many entries are above ``chance``, which inverts a survival function."""
    k = 0
    while k < len(falling) and falling[k] > chance:
        k += 1
    return k


@inlined
def _gap_length(log_at_least: Floats, log_continue: float, chance: float, most: int) -> int:
    """Invert a survival function that begins at one cell, and goes on geometrically."""
    log_chance = math.log(1 - chance)
    length = 1 + _count_above(log_at_least[1:], log_chance)
    if length < len(log_at_least):
        return length
    return length + int(min((log_chance - log_at_least[-1]) / log_continue, most))


@compiled
def _alternate(
    stretches: Ints,
    begins_track: Bools,
    opening_dark: Floats,
    blobs: Floats,
    log_opening_gaps: Floats,
    log_gaps: Floats,
    gap_continues: float,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Ints]:
    """Alternate gaps and blobs along each stretch, and return the fields of `Runs`.

    ``opening_dark[k]`` is the chance that a stretch opens with more than k dark cells, and
    ``blobs[k]`` that a blob has more than k + 1. The tables of the gaps are as `_gap_length` takes
    them.
    """
    room = 0
    for cells in stretches:
        room += cells + 1
    states = np.empty(room, np.uint8)
    lengths = np.empty(room, np.int32)
    offsets = np.empty(len(stretches) + 1, np.int64)
    runs = 0
    tracks = 0
    for i in range(len(stretches)):
        if begins_track[i]:
            offsets[tracks] = runs
            tracks += 1
        else:
            states[runs] = UNREADABLE
            lengths[runs] = 1
            runs += 1
        left = stretches[i]
        state = DARK
        length = _count_above(opening_dark, rng.random())
        while left > 0:
            if length:
                states[runs] = state
                lengths[runs] = min(length, left)
                runs += 1
                left -= length
            state = BLANK if state == DARK else DARK
            if state == DARK:
                length = 1 + _count_above(blobs, rng.random())
            else:
                law = log_opening_gaps if left == stretches[i] else log_gaps
                length = _gap_length(law, gap_continues, rng.random(), left)
    offsets[tracks] = runs
    return states[:runs], lengths[:runs], offsets[: tracks + 1]
