"""The run laws when short gaps are lost, each joining its two blobs.

Write a law as a series in z, whose term n is the chance of n cells, so that a product of series
lays runs end to end. Let B be the blobs, and C the gaps that are lost. A blob as seen is a true
blob, or a true blob, a lost gap and another blob as seen:

    B' = B + B C B'

The runs at the ends of a track obey the same equation, with another first term. Every term is
positive, and the cost is quadratic in the longest blob.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats
from trackfit.model.recursion import unit_sum_tilt
from trackfit.model.run_laws import (
    AT_LEAST,
    EXACTLY,
    LEADING,
    SPANNING,
    TABLES,
    TRAILING,
    RunLaw,
    RunLaws,
)

_LOG_UNDERFLOW = math.log(1e-200)  # a tail below this may have lost digits in its products
_NEGLIGIBLE = 1e-290  # smaller terms are dropped, before they turn denormal and slow


class GapLoss(NamedTuple):
    """The chances that a gap of 1, 2, ... cells is lost and kept, as (rows, lengths).

    Longer gaps are always kept. Both are given, so that each keeps its digits where it is small.
    """

    lost: Floats
    kept: Floats

    @property
    def longest(self) -> int:
        return int(self.lost.shape[-1])

    def row(self, row: int) -> "GapLoss":
        return GapLoss(self.lost[row], self.kept[row])


def without_lost_gaps(laws: RunLaws, loss: GapLoss, close: int, ends: bool) -> RunLaws:
    """Return the laws after a scanner's ``loss``, with the inner gaps up to ``close`` closed."""
    size = max(loss.longest, close, laws.gap.exactly.shape[1]) + 2
    lost, kept, log_kept_fraction, log_blank = _split_gaps(
        *laws.gap, laws.log_blank, *loss, close, size
    )
    blobs = laws.blob.tables
    tilts = np.zeros(len(log_blank))
    joined = _join_blobs(blobs, lost, log_kept_fraction, tilts, close > 0, ends)
    underflown = np.flatnonzero(joined[AT_LEAST, :, -1] < _LOG_UNDERFLOW)
    if underflown.size:
        for row in underflown:
            tilts[row] = _tilt(laws.blob.exactly[row], lost[EXACTLY, row])
        joined = _join_blobs(blobs, lost, log_kept_fraction, tilts, close > 0, ends)
    return RunLaws(
        blob=RunLaw(joined, laws.blob.log_continue),
        gap=RunLaw(kept, laws.gap.log_continue),
        log_blank=log_blank,
    )


def _tilt(log_blobs: Floats, lost: Floats) -> float:
    """Return the θ for which the terms of B C, each times ``exp(θ n)``, add up to 1.

    Tilted alike, B' then stays within the range of floating point however long the blob.
    """
    log_steps = np.full(len(log_blobs), -np.inf)
    for n in np.flatnonzero(lost[: len(log_blobs)]):
        log_steps[n:] = np.logaddexp(log_steps[n:], log_blobs[:-n] + math.log(lost[n]))
    return unit_sum_tilt(log_steps[1:]) if log_steps.max() > -np.inf else 0.0


@compiled
def _as_numbers(logs: Floats, size: int, log_continue: float, tilt: float) -> Floats:
    """Return a table of one row as probabilities, continued to ``size``, times ``exp(tilt n)``."""
    numbers = np.zeros(size)
    last = len(logs) - 1
    for n in range(1, size):
        log = logs[n] if n <= last else logs[last] + (n - last) * log_continue
        number = math.exp(log + tilt * n)
        numbers[n] = number if number > _NEGLIGIBLE else 0.0
    return numbers


@compiled
def _sums_from_each(terms: Floats, last_sum: float) -> Floats:
    """Return the sum of the terms from each index on. That from the last index is given."""
    sums = np.zeros(len(terms))
    sums[-1] = last_sum
    for n in range(len(terms) - 2, 0, -1):
        sums[n] = sums[n + 1] + terms[n]
    return sums


@compiled
def _fill_tables(out: Floats, inner: Floats, cut: Floats, rate: float, rest: Floats) -> None:
    """Fill the five tables of a part of the gaps.

    ``inner`` and ``cut`` are that part's probabilities by whole length, for the gaps inside a track
    and for those at its ends. ``rate`` gaps begin a cell. ``rest`` is the part's ``at_least`` in
    the last column, and the sum of that over all lengths from there on.
    """
    at_least = _sums_from_each(inner, rest[0])
    trailing = _sums_from_each(cut, rest[0])
    spanning = _sums_from_each(trailing, rest[1])
    for n in range(1, len(inner)):
        out[EXACTLY, n] = inner[n]
        out[AT_LEAST, n] = at_least[n]
        out[TRAILING, n] = trailing[n]
        out[LEADING, n] = rate * trailing[n]
        out[SPANNING, n] = rate * spanning[n]


@compiled
def _split_gaps(
    gaps: Floats,
    log_continue: Floats,
    log_blank: Floats,
    lost_chance: Floats,
    kept_chance: Floats,
    close: int,
    size: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Split the gaps into the lost and the kept.

    Return the probabilities of the lost ones, the log-probabilities of the kept ones as a law of
    their own, the log of their fraction, and the log of the fraction of cells that they leave
    blank.
    """
    rows = len(log_blank)
    lost = np.zeros((TABLES, rows, size))
    kept = np.zeros((TABLES, rows, size))
    log_fraction = np.empty(rows)
    log_still_blank = np.empty(rows)
    for row in range(rows):
        exactly = _as_numbers(gaps[EXACTLY, row], size, log_continue[row], 0.0)
        rest = np.empty(2)  # the geometric tail: the fraction of the gaps in it, and their cells
        rest[0] = _as_numbers(gaps[AT_LEAST, row], size, log_continue[row], 0.0)[-1]
        rest[1] = rest[0] / -math.expm1(log_continue[row])
        rate = math.exp(gaps[LEADING, row, 1])  # gaps to a cell
        # The scanner misses some gaps. Of those that it sees, closing then takes the shortest.
        missed = np.zeros(size)
        seen = exactly.copy()
        for n in range(1, lost_chance.shape[1] + 1):
            missed[n] = exactly[n] * lost_chance[row, n - 1]
            seen[n] = exactly[n] * kept_chance[row, n - 1]
        missed_or_closed = missed.copy()
        left_open = seen.copy()
        for n in range(1, close + 1):
            missed_or_closed[n] = exactly[n]
            left_open[n] = 0.0
        _fill_tables(lost[:, row], missed_or_closed, missed, rate, np.zeros(2))
        _fill_tables(kept[:, row], left_open, seen, rate, rest)

        log_fraction[row] = math.log(kept[AT_LEAST, row, 1])
        kept_cells = rest[1]
        lost_cells = 0.0
        for n in range(size - 1):
            kept_cells += kept[AT_LEAST, row, n]
            lost_cells += lost[AT_LEAST, row, n]
        log_still_blank[row] = log_blank[row] - math.log1p(lost_cells / kept_cells)
        for table in range(TABLES):
            # A gap that follows a blob is now known to be a kept one.
            given_kept = 0.0 if table in (LEADING, SPANNING) else log_fraction[row]
            for n in range(size):
                kept[table, row, n] = math.log(kept[table, row, n]) - given_kept
    return lost, kept, log_fraction, log_still_blank


@compiled
def _add_product(total: Floats, short: Floats, long: Floats) -> Floats:
    """Return ``total + short × long`` as series. The work grows with the terms of ``short``."""
    out = total.copy()
    for i in range(1, min(len(short), len(out))):
        factor = short[i]
        if factor > 0:
            shifted = out[i:]
            for n in range(min(len(shifted), len(long))):
                shifted[n] += factor * long[n]
    return out


@compiled
def _solve(first: Floats, steps: Floats) -> Floats:
    """Return the series X of ``X = first + steps × X``."""
    last = len(first) - 1
    backwards = np.zeros(last + 1)  # X_n is at last - n, so that both factors are read upwards
    later_steps = steps[1:]
    for n in range(1, last + 1):
        earlier = backwards[last - n + 1 :]
        total = first[n]
        for j in range(n - 1):
            total += later_steps[j] * earlier[j]
        backwards[last - n] = total if total > _NEGLIGIBLE else 0.0
    return backwards[::-1].copy()


@compiled
def _tilted(numbers: Floats, tilt: float, size: int) -> Floats:
    out = numbers[:size].copy()
    if tilt != 0:
        for n in range(len(out)):
            out[n] = math.exp(math.log(out[n]) + tilt * n)
    return out


@compiled
def _store(logs: Floats, series: Floats, tilt: float, log_factor: float) -> None:
    """Replace the true blobs' ``logs`` by those of the series, whose first term they are.

    So wherever the series has underflowed, the true blobs alone remain.
    """
    for n in range(1, len(series)):
        logs[n] = max(math.log(series[n]) - tilt * n, logs[n]) + log_factor


@compiled
def _join_blobs(
    blobs: Floats, lost: Floats, log_kept_fraction: Floats, tilts: Floats, closes: bool, ends: bool
) -> Floats:
    """Return the five tables of the blobs as seen. One that ends is followed by a kept gap."""
    _, rows, size = blobs.shape
    out = blobs.copy()
    for row in range(rows):
        tilt = tilts[row]
        blob = _as_numbers(blobs[EXACTLY, row], size, 0.0, tilt)
        unfinished = _as_numbers(blobs[AT_LEAST, row], size, 0.0, tilt)
        gap = _tilted(lost[EXACTLY, row], tilt, size)
        steps = _add_product(np.zeros(size), gap, blob)
        _store(out[EXACTLY, row], _solve(blob, steps), tilt, log_kept_fraction[row])

        # An unfinished blob is still in a true blob, or in a lost gap.
        unfinished_gap = _tilted(lost[AT_LEAST, row], tilt, size)
        at_least = _solve(_add_product(unfinished, unfinished_gap, blob), steps)
        _store(out[AT_LEAST, row], at_least, tilt, 0.0)
        if not ends:
            continue
        trailing_gap = _tilted(lost[TRAILING, row], tilt, size)
        if closes:
            trailing = _solve(_add_product(unfinished, trailing_gap, blob), steps)
            _store(out[TRAILING, row], trailing, tilt, 0.0)
        else:
            for n in range(size):
                out[TRAILING, row, n] = out[AT_LEAST, row, n]

        # A track opens in a true blob, or in a lost gap.
        leading_gap = _tilted(lost[LEADING, row], tilt, size)
        leading_blob = _as_numbers(blobs[LEADING, row], size, 0.0, tilt)
        leading = _solve(_add_product(leading_blob, leading_gap, blob), steps)
        _store(out[LEADING, row], leading, tilt, log_kept_fraction[row])

        # A solid track is one true run, or a lost gap and a blob, or goes on after a leading blob.
        spanning = _as_numbers(blobs[SPANNING, row], size, 0.0, tilt)
        spanning_gap = _tilted(lost[SPANNING, row], tilt, size)
        for n in range(len(spanning_gap)):
            spanning[n] += spanning_gap[n]
        spanning = _add_product(spanning, leading_gap, unfinished)
        spanning = _add_product(spanning, trailing_gap, leading)
        spanning = _add_product(spanning, _add_product(np.zeros(size), gap, unfinished), leading)
        _store(out[SPANNING, row], spanning, tilt, 0.0)
    return out
