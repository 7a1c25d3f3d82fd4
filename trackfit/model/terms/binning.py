"""The compiled sums that turn a run law into the probabilities of a histogram's bins."""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats, Ints
from trackfit.model.run_laws import AT_LEAST, EXACTLY, LEADING, SPANNING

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
def fill_bins(
    out: Floats,
    first_column: int,
    tables: Floats,
    log_continue: Floats,
    edges: Ints,
    log_places: Floats,
    stretch_cells: Ints,
    stretch_counts: Ints,
) -> None:
    """Write the log-probabilities of the bins between ``edges``, normalized over them.

    A run of n cells has the weight ``log_places[:, n]``, of which there is one row or one for each
    row of the run law. Long tracks have no stretches.
    """
    bins = len(edges) - 1
    is_open = edges[bins] == OPEN
    past = log_places.shape[1]
    for row in range(len(out)):
        sums = out[row, first_column : first_column + bins]
        places = log_places[min(row, len(log_places) - 1)]
        exactly = tables[EXACTLY, row]
        onwards = log_continue[row]
        for i in range(bins):
            total = -np.inf
            for n in range(edges[i], past if edges[i + 1] == OPEN else edges[i + 1]):
                total = _log_add(total, places[n] + _read(exactly, n, onwards))
            sums[i] = total
        if is_open and not len(stretch_cells):  # the law's own tail gives the last bin and the sum
            sums[-1] = _read(tables[AT_LEAST, row], past, onwards)
            _divide(sums, _read(tables[AT_LEAST, row], edges[0], onwards))
            continue
        if is_open:
            far = _far_runs(tables[:, row], onwards, past, stretch_cells, stretch_counts)
            sums[-1] = _log_add(sums[-1], far)
        _normalize(sums)


@inlined
def _far_runs(
    tables: Floats, log_continue: float, past: int, stretch_cells: Ints, stretch_counts: Ints
) -> float:
    """Return the log of the weight of all runs of ``past`` cells and more.

    They are taken to go on geometrically, with the true mass and mean of their tail. That is exact
    for the gaps of an ideal scanner.
    """
    log_rest = _read(tables[AT_LEAST], past, log_continue)
    if log_rest == -np.inf:
        return log_rest
    log_leading = _read(tables[LEADING], past, log_continue)
    stop = min(math.exp(log_leading - _read(tables[SPANNING], past, log_continue)), 1.0)
    return log_rest + math.log(_mean_places(past, stop, stretch_cells, stretch_counts))


@inlined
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


@inlined
def _normalize(logs: Floats) -> None:
    largest = -np.inf
    for value in logs:
        largest = max(largest, value)
    total = 0.0
    for value in logs:
        total += math.exp(value - largest)
    _divide(logs, largest + math.log(total))


@compiled
def _divide(logs: Floats, log_total: float) -> None:
    for i in range(len(logs)):
        logs[i] = logs[i] - log_total if log_total > -np.inf else -np.inf
