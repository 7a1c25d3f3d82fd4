"""The compiled work on each track: its log-likelihood at nodes evenly spaced in log g, and the curve through them.

``table`` has a row for each outcome of a `Tally` and a column for each node. Positions are in nodes from its first.
"""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints

WINDOW = 32  # nodes summed at a time
MARGIN = 4  # the curve between two nodes is the polynomial through this many on each side
BEST, LOWER, UPPER, TOP = range(4)

_POINTS = 2 * MARGIN
_BASIS = np.linalg.inv(np.vander(np.arange(_POINTS) - MARGIN + 0.5, increasing=True)).T.copy()
_CLOSE = 3e-4  # a Newton step this small, in nodes, leaves an error of about its square


@compiled
def _sum(
    table: Floats,
    rows: Ints,
    counts: Ints,
    codes: Ints,
    offsets: Ints,
    t: int,
    first: int,
    out: Floats,
) -> None:
    """Fill ``out`` with the log-likelihood of track t at the window of nodes from ``first``."""
    at, stays, starts, openings = (
        np.uint64(first),
        float(counts[t, 0]),
        float(counts[t, 1]),
        float(counts[t, 2]),
    )
    for j in range(np.uint64(WINDOW)):
        out[j] = stays * table[0, at + j] + starts * table[1, at + j] + openings * table[2, at + j]
    i, end = offsets[t], offsets[t + 1]
    while i + 4 <= end:
        a, b, c, d = rows[codes[i]], rows[codes[i + 1]], rows[codes[i + 2]], rows[codes[i + 3]]
        for j in range(np.uint64(WINDOW)):
            out[j] += table[a, at + j] + table[b, at + j] + table[c, at + j] + table[d, at + j]
        i += 4
    for k in range(i, end):
        a = rows[codes[k]]
        for j in range(np.uint64(WINDOW)):
            out[j] += table[a, at + j]


@compiled
def _polynomial(values: Floats, cell: int, zero: float) -> tuple[float, ...]:
    """Return the coefficients of ``values - zero`` about the middle between nodes ``cell`` and ``cell + 1``."""
    c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0.0
    for i in range(_POINTS):
        v = values[np.uint64(cell + 1 - MARGIN + i)] - zero
        c0, c1, c2, c3 = (
            c0 + v * _BASIS[i, 0],
            c1 + v * _BASIS[i, 1],
            c2 + v * _BASIS[i, 2],
            c3 + v * _BASIS[i, 3],
        )
        c4, c5, c6, c7 = (
            c4 + v * _BASIS[i, 4],
            c5 + v * _BASIS[i, 5],
            c6 + v * _BASIS[i, 6],
            c7 + v * _BASIS[i, 7],
        )
    return c0, c1, c2, c3, c4, c5, c6, c7


@compiled
def _at(c: tuple[float, ...], t: float) -> tuple[float, float, float]:
    """Return a polynomial and its first two derivatives. Terms are paired so that few wait for another."""
    t2, t4 = t * t, (t * t) ** 2
    value = (
        c[0] + c[1] * t + (c[2] + c[3] * t) * t2 + (c[4] + c[5] * t + (c[6] + c[7] * t) * t2) * t4
    )
    slope = (
        c[1]
        + 2 * c[2] * t
        + (3 * c[3] + 4 * c[4] * t) * t2
        + (5 * c[5] + 6 * c[6] * t + 7 * c[7] * t2) * t4
    )
    bend = (
        2 * c[2]
        + 6 * c[3] * t
        + (12 * c[4] + 20 * c[5] * t) * t2
        + (30 * c[6] + 42 * c[7] * t) * t4
    )
    return value, slope, bend


@compiled
def _peak(values: Floats, k: int) -> tuple[float, float]:
    """Return the position and the height of the maximum beside the highest node k."""
    left, right = values[k - 1] - values[k], values[k + 1] - values[k]
    cell = k if right > left else k - 1
    c = _polynomial(values, cell, values[k])
    t = k - cell - 0.5 + (left - right) / (2 * min(left + right, -1e-300))
    for _ in range(20):
        value, slope, bend = _at(c, t)
        step = min(max(t - slope / min(bend, -1e-300), -1.0), 1.0) - t
        t += step
        if abs(step) < _CLOSE:
            break
    return cell + 0.5 + t, values[k] + max(value + slope * step / 2, 0.0)


@compiled
def _crossing(
    values: Floats, inner: float, fall: float, sign: float, top: float, drop: float
) -> float:
    """Return where the curve is ``drop`` below ``top``: between ``inner``, which is ``fall`` below, and the next node.

    The root of the fall is nearly a straight line, so Newton's method is applied to that.
    """
    outer = math.floor(inner) + 1 if sign > 0 else math.ceil(inner) - 1
    cell = outer - 1 if sign > 0 else outer
    c, goal = _polynomial(values, cell, top), math.sqrt(drop)
    inside, outside = inner - cell - 0.5, outer - cell - 0.5
    near, far = math.sqrt(max(fall, 0.0)), math.sqrt(top - values[outer])
    t = inside + (outside - inside) * (goal - near) / (far - near)
    for _ in range(60):
        value, slope, _ = _at(c, t)
        inside, outside = (t, outside) if value > -drop else (inside, t)
        root = math.sqrt(max(-value, 1e-300))
        step = 2 * root * (root - goal) / slope
        if abs(step) < _CLOSE:
            return cell + 0.5 + t + step
        t = t + step if (t + step - inside) * (t + step - outside) < 0 else (inside + outside) / 2
    return cell + 0.5 + t


@compiled
def _above(values: Floats, cut: float) -> tuple[int, int]:
    """Return the first and the last node that reaches ``cut``."""
    low, high = len(values), -1
    for j in range(len(values)):
        low, high = (
            min(low, j if values[j] >= cut else len(values)),
            max(high, j if values[j] >= cut else -1),
        )
    return low, high


@compiled
def _solve(values: Floats, drop: float, side: float) -> tuple[float, float, float, float]:
    """Return BEST, LOWER, UPPER and TOP. A position that is not well inside the nodes is infinite.

    A track that is all blank or all dark becomes certain at one end, given as ``side``, -1 or 1. The interval spans
    every node above the cut, so it holds a second maximum if there is one.
    """
    size, top = len(values), values[0]
    for j in range(size):
        top = values[j] if values[j] > top else top
    k = _above(values, top)[0]
    if side:
        best, top = side * np.inf, 0.0
    elif MARGIN <= k < size - MARGIN:
        best, top = _peak(values, k)
    else:
        best = -np.inf if k < MARGIN else np.inf
    low, high = _above(values, top - drop)
    start, end = min(float(low), best), max(float(high), best)
    lower, upper = -np.inf, np.inf
    if MARGIN <= start <= size - MARGIN:
        lower = _crossing(values, start, top - values[low] if low < best else 0.0, -1.0, top, drop)
    if MARGIN - 1 <= end < size - MARGIN:
        upper = _crossing(values, end, top - values[high] if high > best else 0.0, 1.0, top, drop)
    return best, lower, upper, top


@compiled
def solve(
    table: Floats,
    rows: Ints,
    counts: Ints,
    codes: Ints,
    offsets: Ints,
    firsts: Ints,
    size: int,
    sides: Floats,
    drop: float,
) -> Floats:
    """Solve each track over ``size`` nodes, a whole number of windows, counting from its own node in ``firsts``."""
    found, values = np.empty((4, len(counts))), np.empty(size)
    for t in range(len(counts)):
        for done in range(0, size, WINDOW):
            _sum(table, rows, counts, codes, offsets, t, firsts[t] + done, values[done:])
        best, lower, upper, found[TOP, t] = _solve(values, drop, sides[t])
        found[BEST, t], found[LOWER, t], found[UPPER, t] = best, lower, upper
    return found


@compiled
def evaluate(
    table: Floats, rows: Ints, counts: Ints, codes: Ints, offsets: Ints, cells: Ints, t: Floats
) -> Floats:
    """Return each track's log-likelihood and its first two derivatives, a fraction ``t`` past its node in ``cells``."""
    found, values = np.empty((3, len(counts))), np.empty(WINDOW)
    for i in range(len(counts)):
        _sum(table, rows, counts, codes, offsets, i, cells[i] - MARGIN, values)
        value, found[1, i], found[2, i] = _at(
            _polynomial(values, MARGIN, values[MARGIN]), t[i] - 0.5
        )
        found[0, i] = values[MARGIN] + value
    return found
