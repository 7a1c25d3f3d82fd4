"""Log-probabilities of the outcomes that a likelihood counts, from the tables of ``trackfit.model.recursion``."""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.model.recursion import DARK, NEXT, TAIL

OPEN = 0  # as the last edge: the last bin has no upper end


@compiled
def _log_add(a: float, b: float) -> float:
    if a < b:
        a, b = b, a
    return a + math.log1p(math.exp(b - a)) if b > a - 40 else a


@compiled
def _log_ratio(top: float, bottom: float) -> float:
    return top - bottom if bottom > -np.inf else -np.inf


@compiled
def _log_places(first: int, log_go_on: float, spans: Ints) -> float:
    """Return the log of the mean number of places for a run of ``first`` cells plus a geometric number more."""
    places, stop = 0.0, -math.expm1(log_go_on)
    for i in range(spans.shape[1]):
        most = spans[0, i] - 1 - first
        if most > 0 and most * stop < 1e-6:
            places += spans[1, i] * stop * most * (most + 1) / 2
        elif most > 0:
            places += spans[1, i] * (most + (1 - stop) * math.expm1(most * log_go_on) / stop)
    return math.log(places)


@compiled
def bin_logp(
    table: Floats, blob: bool, edges: Ints, log_weights: Floats, spans: Ints, out: Floats, at: int
) -> None:
    """Fill ``out``, from column ``at``, with the log-probabilities of the bins between ``edges``, normalized over them.

    ``spans`` holds track lengths and their numbers, or nothing for long tracks. A run of n cells then has the weight
    ``log_weights[n]``, the number of places where it fits. Past the last weight a run is taken to go on geometrically,
    which is exact for gaps, and for blobs keeps the mass and the mean of the tail.
    """
    bins, past, windowed = len(edges) - 1, len(log_weights), spans.shape[1] > 0
    for row in range(len(table)):
        f, tail, logp = table[row, NEXT], table[row, TAIL], out[row, at : at + bins]
        for i in range(bins):
            total = -np.inf
            for n in range(edges[i], past if edges[i + 1] == OPEN else edges[i + 1]):
                total = _log_add(
                    total, log_weights[n] + (f[n + 1] if blob else (n - 1) * f[1] + tail[1])
                )
            logp[i] = total
        if edges[bins] == OPEN:
            rest = tail[past] if blob else (past - 1) * f[1]
            if windowed and rest > -np.inf:
                go_on = (
                    math.log1p(-min(math.exp(f[0] + tail[past] - table[row, DARK, past]), 1.0))
                    if blob
                    else f[1]
                )
                rest += _log_places(past, go_on, spans)
            logp[bins - 1] = _log_add(logp[bins - 1], rest)
        if edges[bins] == OPEN and not windowed:
            norm = tail[edges[0]] if blob else (edges[0] - 1) * f[1]
        else:
            top, total = logp.max(), 0.0
            for i in range(bins):
                total += math.exp(logp[i] - top)
            norm = top + math.log(total)
        for i in range(bins):
            logp[i] = _log_ratio(logp[i], norm)


@compiled
def step_logp(table: Floats, inner: int, leading: int) -> Floats:
    """Return the log-probabilities that the next cell is blank, and that it is dark, in pairs.

    The first ``inner`` pairs follow a blank cell and k = 0, 1, ... dark ones. The next ``leading`` pairs follow k dark
    cells at the beginning of a track.
    """
    out = np.empty((len(table), 2 * (inner + leading)))
    for row in range(len(table)):
        f, tail, dark = table[row, NEXT], table[row, TAIL], table[row, DARK]
        for k in range(inner):
            out[row, 2 * k] = _log_ratio(f[k + 1], tail[k])
            out[row, 2 * k + 1] = _log_ratio(tail[k + 1], tail[k])
        for k in range(leading):
            out[row, 2 * (inner + k)] = _log_ratio(f[0] + tail[k], dark[k])
            out[row, 2 * (inner + k) + 1] = _log_ratio(dark[k + 1], dark[k])
    return out


@compiled
def weighted_sum(logp: Floats, counts: Floats) -> Floats:
    """Return the log-likelihood of each row. An outcome that did not occur adds 0, even an impossible one."""
    out = np.zeros(len(logp))
    for row in range(len(logp)):
        for i in range(len(counts)):
            if counts[i] > 0:
                out[row] += counts[i] * logp[row, i]
        if not out[row] < np.inf:
            out[row] = -np.inf
    return out
