"""The renewal process of blank cells, computed without subtraction.

``S_k = exp(-a_k)``, and ``u_n = S_0 ... S_{n-1}`` is the chance that cell n is blank if cell 0 is. A table has shape
(rows, 3, n + 2) and holds logarithms of

- ``f_k`` in row NEXT: the next blank cell is k cells on (k = 1..n+1);
- ``T_k`` in row TAIL: the next k cells are dark (k = 0..n+1);
- ``A_k`` in row DARK: k cells in a row are dark, nothing being known of the cell before them (k = 0..n+1).

``f_0`` has no meaning, so its place holds the log of π, the chance that a cell is blank.
"""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints

NEXT, TAIL, DARK = 0, 1, 2

_FLOOR = 1e-200  # where a tail is below this, the products in its sums may have underflowed
_FAR = 1024
_NEGLIGIBLE = 1e-290  # dropped before it turns denormal and slow


@compiled
def _four_dots(x: Floats, y: Floats, out: Floats) -> None:
    """Set ``out[k] = x[k:] · y`` for k = 0..3, in one pass over memory."""
    a = b = c = d = 0.0
    for i in range(len(y)):
        a += x[i] * y[i]
        b += x[i + 1] * y[i]
        c += x[i + 2] * y[i]
        d += x[i + 3] * y[i]
    out[0], out[1], out[2], out[3] = a, b, c, d


@compiled
def next_blank(u: Floats, rise: Floats, first: float) -> Floats:
    """Return f_0..f_{n+1} from ``u_k`` and ``rise_k = S_k - S_{k-1}``, k = 0..n, and ``first = S_0``.

    Kaluza's identity: ``f_{k+1} = Σ_{j<k} f_{k-j} w_j`` with ``w_j = u_j (S_k - S_j)``, which grows with k.
    """
    n = len(rise) - 1
    w = np.zeros(n + 1)
    backwards = np.zeros(n + 2)  # f_k is at n + 1 - k, so that both factors are read upwards
    backwards[n] = first
    band = 0  # w is zero from here on
    for k in range(1, n + 1):
        f, step, total = backwards[n + 1 - k :], rise[k], 0.0
        if step > _NEGLIGIBLE:
            band = k
        for j in range(band):
            w[j] += u[j] * step
            total += f[j] * w[j]
        backwards[n - k] = total
    return backwards[::-1].copy()


@compiled
def _renew(steps: Floats, floor: float) -> Floats:
    """Return ``T_0 = 1, T_k = Σ_j steps[j - 1] T_{k-j}`` for k up to ``len(steps)``, or until it is below ``floor``."""
    n = len(steps)
    band = n
    while band and steps[band - 1] < _NEGLIGIBLE:
        band -= 1
    padded, backwards, earlier = np.zeros(n + 8), np.ones(n + 1), np.zeros(4)
    for j in range(band):
        padded[j] = steps[j]
    for k in range(1, n + 1):
        place = (k - 1) % 4
        if place == 0:
            _four_dots(padded, backwards[n + 1 - k : min(n + 1, n + 1 - k + band)], earlier)
        total = earlier[place]
        for j in range(place):
            total += padded[j] * backwards[n + 1 - k + j]
        if total < floor:
            return backwards[n + 1 - k :][::-1].copy()
        backwards[n - k] = total if total > _NEGLIGIBLE else 0.0
    return backwards[::-1].copy()


@compiled
def renewal_tables(rates: Floats, with_dark: bool) -> tuple[Floats, Ints]:
    """Return the table for rows of lattice rates, and for each row how many of its columns are free of underflow."""
    rows, _, size = rates.shape
    table = np.full((rows, 3, size), -np.inf)
    good = np.empty(rows, np.int64)
    u, rise, steps = np.empty(size), np.zeros(size - 1), np.empty(size - 1)
    for row in range(rows):
        a, d = rates[row, 0], rates[row, 1]
        u[0] = 1.0
        for k in range(size - 1):
            dark = _one_minus_exp(a[k])
            stay = 1 - dark if a[k] < 0.5 else math.exp(-a[k])
            steps[k], rise[k], u[k + 1] = u[k] * dark, stay * _one_minus_exp(d[k]), u[k] * stay
        tail = _renew(steps, _FLOOR)
        good[row] = end = len(tail)
        # Far out, f_k = T_{k-1} - T_k keeps ten digits wherever the tail falls by a millionth a cell, at no cost.
        summed = end
        while summed > _FAR and tail[summed - 1] < (1 - 1e-6) * tail[summed - 2]:
            summed -= 1
        f = next_blank(u, rise[: max(summed - 1, 1)], u[1])
        for k in range(end):
            table[row, NEXT, k] = math.log(f[k] if k < summed else tail[k - 1] - tail[k])
            table[row, TAIL, k] = math.log(tail[k])
        table[row, NEXT, 0], table[row, NEXT, 1] = -a.sum(), -a[0]
        if with_dark and end == size:
            # A_k = T_k + Σ_j (u_j - π) T_{k-j} at the far end, and A_k = A_{k+1} + π T_k back from there.
            run, later, blank = tail[-1], 0.0, math.exp(table[row, NEXT, 0])
            for j in range(size - 1, 0, -1):
                later += a[j]
                run += u[j] * _one_minus_exp(later) * tail[size - 1 - j]
            for k in range(size - 1, 0, -1):
                table[row, DARK, k] = math.log(run)
                run += blank * tail[k - 1]
            table[row, DARK, 0] = 0.0
    return table, good


@compiled
def _one_minus_exp(x: float) -> float:
    return x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24))) if x < 1e-4 else -math.expm1(-x)


def tilted_tail(log_steps: Floats) -> Floats:
    """Return ``log T_k`` for k = 0..len(log_steps), however small.

    Multiplying step j by ``exp(θ j)`` multiplies ``T_k`` by ``exp(θ k)``, and the θ that makes the steps sum to 1 keeps
    the last ``T_k`` in range. Under a heavy tail earlier ones may still underflow, and they get a tilt of their own.
    """
    logs = np.full(len(log_steps) + 1, -np.inf)
    n = len(log_steps)
    while n and log_steps[0] > -np.inf:
        j, steps = np.arange(1, n + 1), log_steps[:n]
        tilt = float(np.min(-steps / j))
        while (total := (tilted := np.exp(steps + tilt * j)).sum()) > 1 + 1e-9:
            tilt -= math.log(total) * total / (tilted @ j)
        tail = _renew(np.where(np.arange(n) > np.flatnonzero(tilted > 1e-30)[-1], 0.0, tilted), 0.0)
        with np.errstate(divide="ignore"):
            logs[: n + 1] = np.log(tail) - tilt * np.arange(n + 1)
        lost = np.flatnonzero(tail[:n] < _FLOOR)
        n = int(lost[-1]) if lost.size else 0
    logs[0] = 0.0
    return logs
