"""Series of matrices. Term n is the weight of n cells, and a product lays runs in a row.

A series is an array (terms, rows, columns). Its term 0 is not used. Each sum over the terms is one
matrix product, of the left factors side by side and the right ones stacked in reverse.
"""

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats


@compiled
def _add(target: Floats, matrix: Floats) -> None:
    """Add a matrix in place. Assigning to a slice would take numba seconds more to compile."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            target[i, j] += matrix[i, j]


@compiled
def _identity(target: Floats) -> None:
    for i in range(len(target)):
        target[i, i] = 1.0


@compiled
def _reversed(series: Floats) -> Floats:
    out = np.zeros(series.shape)
    for n in range(len(series)):
        _add(out[len(series) - 1 - n], series[n])
    return out


@compiled
def _side_by_side(series: Floats) -> Floats:
    """Return the transpose of the terms in a row, so that any run of terms is contiguous."""
    terms, rows, columns = series.shape
    out = np.zeros((terms * columns, rows))
    for n in range(terms):
        for i in range(rows):
            for j in range(columns):
                out[n * columns + j, i] = series[n, i, j]
    return out


@compiled
def _term_of_product(left: Floats, backwards: Floats, inner: int, first: int, n: int) -> Floats:
    """Return the sum of ``left_i right_{n-i}`` for i from ``first``, as far as both reach."""
    last = len(backwards) // inner - 1
    past = min(n, len(left) // inner)
    start = (last - n + first) * inner
    stop = (last - n + past) * inner
    return np.dot(left[first * inner : past * inner].T, backwards[start:stop])


@compiled
def product(left: Floats, right: Floats) -> Floats:
    """Return ``left × right``, with as many terms as ``right``."""
    terms, inner, columns = right.shape
    out = np.zeros((terms, left.shape[1], columns))
    if len(left) < 2:
        return out
    row = _side_by_side(left)
    backwards = _reversed(right).reshape(terms * inner, columns)
    for n in range(2, terms):
        _add(out[n], _term_of_product(row, backwards, inner, 1, n))
    return out


@compiled
def solve(first: Floats, steps: Floats) -> Floats:
    """Return the series X of ``X = first + steps × X``."""
    terms, inner, columns = first.shape
    row = _side_by_side(steps)
    out = _reversed(first)
    backwards = out.reshape(terms * inner, columns)
    for n in range(2, terms):
        _add(out[terms - 1 - n], _term_of_product(row, backwards, inner, 1, n))
    return _reversed(out)


@compiled
def powers(matrix: Floats, terms: int) -> Floats:
    """Return the series whose term n is ``matrix ** (n - 1)``."""
    out = np.zeros((terms, len(matrix), len(matrix)))
    _identity(out[1])
    for n in range(2, terms):
        _add(out[n], np.dot(out[n - 1], matrix))
    return out


@compiled
def dark_runs(
    matrices: Floats, rises: Floats, shortfalls: Floats, terms: int
) -> tuple[Floats, Floats]:
    """Return the weights of n dark cells and then a blank one, and of n dark cells.

    The arguments are those of ``cells.cell_matrices``, with one more row for the start of a track,
    and so are the results. With ``U_0 = I`` and ``U_n = M_{n-1} U_{n-1}``, they are

        F_{n+1} = Σ_{i=0..n-1} (M_n - M_i) U_i F_{n-i}          F_1 = M_0
        T_n     = Σ_{i=0..n-1} (M_∞ - M_i) U_i T_{n-1-i}        T_0 = a column of ones
    """
    count, rows, phases = matrices.shape
    band = min(count, terms)
    blank_later = np.zeros((band, phases, phases))  # U_i
    _identity(blank_later[0])
    for i in range(1, band):
        _add(blank_later[i], np.dot(matrices[i - 1][:phases], blank_later[i - 1]))
    stacked = _side_by_side(blank_later)
    unfinished_steps = np.zeros((band * phases, rows))
    for i in range(band):
        part = slice(i * phases, (i + 1) * phases)
        _add(unfinished_steps[part], np.dot(stacked[part], shortfalls[i].T))

    ended = np.zeros((terms, rows, phases))
    unfinished = np.zeros((terms, rows, 1))
    # Both are kept backwards, and shifted so that F_n and T_{n-1} stand at term n.
    f = np.zeros(((terms + 1) * phases, phases))
    t = np.zeros(((terms + 1) * phases, 1))
    _add(f[(terms - 1) * phases : terms * phases], matrices[0][:phases])
    t[(terms - 1) * phases : terms * phases] = 1.0
    ended_steps = np.zeros((band * phases, rows))
    for n in range(1, terms):
        if n < count:
            _add(ended_steps[: n * phases], np.dot(stacked[: n * phases], rises[n].T))
        _add(ended[n], _term_of_product(ended_steps, f, phases, 0, n))
        _add(unfinished[n], _term_of_product(unfinished_steps, t, phases, 0, n))
        following = slice((terms - 1 - n) * phases, (terms - n) * phases)
        _add(f[following], ended[n][:phases])
        _add(t[following], unfinished[n][:phases])
    return ended, unfinished
