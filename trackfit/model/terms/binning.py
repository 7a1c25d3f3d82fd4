"""The compiled sums that turn a run law into the probabilities of a histogram's bins."""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints

OPEN = 0  # as the last edge of a histogram: its last bin has no upper end


@compiled
def _log_add(a: float, b: float) -> float:
    larger = max(a, b)
    smaller = b if a >= b else a
    if smaller > larger - 40:  # beyond that it is lost in rounding
        return larger + math.log1p(math.exp(smaller - larger))
    return larger


@compiled
def _read(table: Floats, n: int, log_continue: float) -> float:
    """Do what ``RunLaw.read`` does, for one row and one length."""
    last = len(table) - 1
    return table[n] if n <= last else table[last] + (n - last) * log_continue


@compiled
def bin_sums(
    exactly: Floats, log_continue: Floats, edges: Ints, past: int, log_places: Floats
) -> Floats:
    """Return the log of the sum of ``places(n) P(n)`` over each bin, as (rows, bins).

    An open bin is summed up to below ``past``. ``log_places`` has one row, or one for each row.
    """
    sums = np.empty((len(exactly), len(edges) - 1))
    for row in range(len(exactly)):
        places = log_places[min(row, len(log_places) - 1)]
        table = exactly[row]
        for i in range(len(edges) - 1):
            total = -np.inf
            for n in range(edges[i], past if edges[i + 1] == OPEN else edges[i + 1]):
                total = _log_add(total, places[n] + _read(table, n, log_continue[row]))
            sums[row, i] = total
    return sums


@compiled
def close_long_tracks(sums: Floats, at_least: Floats, log_continue: Floats, edges: Ints) -> None:
    """Fill in the open bin and normalize, for long tracks. Both come from the law's own tail."""
    for row in range(len(sums)):
        sums[row, -1] = _read(at_least[row], edges[-2], log_continue[row])
        _divide(sums[row], _read(at_least[row], edges[0], log_continue[row]))


@compiled
def add_far_runs(
    sums: Floats,
    at_least: Floats,
    leading: Floats,
    spanning: Floats,
    log_continue: Floats,
    past: int,
    stretch_cells: Ints,
    stretch_counts: Ints,
) -> None:
    """Add to the open bin the runs of ``past`` cells and more, each weighted by its places.

    They are taken to go on geometrically, with the true mass and mean of their tail. That is exact
    for the gaps of an ideal scanner.
    """
    for row in range(len(sums)):
        onwards = log_continue[row]
        log_rest = _read(at_least[row], past, onwards)
        if log_rest > -np.inf:
            log_stop = _read(leading[row], past, onwards) - _read(spanning[row], past, onwards)
            stop = min(math.exp(log_stop), 1.0)
            places = _mean_places(past, stop, stretch_cells, stretch_counts)
            sums[row, -1] = _log_add(sums[row, -1], log_rest + math.log(places))


@compiled
def _mean_places(first: int, stop: float, stretch_cells: Ints, stretch_counts: Ints) -> float:
    """Return the mean number of places for a run of ``first`` cells and a geometric number more."""
    places = 0.0
    for i in range(len(stretch_cells)):
        most = stretch_cells[i] - 1 - first
        if most <= 0:
            continue
        if most * stop < 1e-6:  # the closed form would cancel
            mean = stop * most * (most + 1) / 2
        else:
            mean = most + (1 - stop) * math.expm1(most * math.log1p(-stop)) / stop
        places += stretch_counts[i] * mean
    return places


@compiled
def normalize(sums: Floats) -> None:
    """Make the bins of each row add up to 1."""
    for row in range(len(sums)):
        largest = sums[row].max()
        total = 0.0
        for value in sums[row]:
            total += math.exp(value - largest)
        _divide(sums[row], largest + math.log(total))


@compiled
def _divide(logs: Floats, log_total: float) -> None:
    for i in range(len(logs)):
        logs[i] = logs[i] - log_total if log_total > -np.inf else -np.inf
