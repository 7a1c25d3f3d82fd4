"""Log-probability tables of a size law: the one source of every probability in the package."""

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT
from trackfit.laws import Law
from trackfit.model.recursion import DARK, NEXT, TAIL, renewal_tables, tilted_tail


def in_cells(law: Law, g: float, h: float, s: float) -> Floats:
    """Return theta, the vector (g, the law's parameters, s) with the cell as the unit of length."""
    values = [value if law._shapes[name] else value / h for name, value in law.parameters.items()]
    return np.array([g * h, *values, s])


def log_tables(law: Law, theta: Floats, n: int, with_dark: bool = True) -> Floats:
    """Return the tables of ``trackfit.model.recursion`` for blobs up to n cells, one for each row of theta."""
    rates = law._rates(theta, n)
    table, good = renewal_tables(rates, with_dark)
    for row, end in enumerate(good.tolist()):
        if end < n + 2:
            _fill_far_tail(table[row], end, rates[row, 0], law, theta[row])
    return table


def _log_one_minus_exp(log_x: Floats) -> Floats:
    return np.where(log_x < -40, log_x, np.log(-np.expm1(-np.exp(log_x))))


def _log_drop(logs: Floats) -> Floats:
    """Return the logs of the differences of a falling sequence."""
    drop = logs[:-1] + np.log(-np.expm1(np.diff(logs)))
    return np.where(np.isnan(drop), -np.inf, drop)


def _fill_far_tail(table: Floats, start: int, a: Floats, law: Law, theta: Floats) -> None:
    """Complete a table whose tail underflows from column ``start``, working in logarithms."""
    g, size = theta[0], len(a)
    with np.errstate(all="ignore"):
        if not a[0] > 0:
            table[DARK, 0] = 0.0
            return
        log_a = np.log(a)
        lost = np.flatnonzero(a < 1e-250)
        if lost.size:
            excess = (
                law._with(theta[1:-1])
                ._at_density(g)
                ._log_excess(np.arange(lost[0], size) - 1 + 2 * theta[-1])
            )
            log_a[lost[0] :] = np.log(g) + np.append(_log_drop(excess), excess[-1])
        log_u = np.append(0.0, -np.cumsum(a[:-1]))
        tail = tilted_tail(log_u[:-1] + _log_one_minus_exp(log_a[:-1]))
        # A tail that falls this far within the longest allowed run falls fast enough for its differences to be exact.
        table[TAIL, start:], table[NEXT, max(start, 2) :] = (
            tail[start:],
            _log_drop(tail)[max(start, 2) - 1 :],
        )
        later = _log_one_minus_exp(np.logaddexp.accumulate(log_a[::-1])[::-1])
        last = np.logaddexp.reduce(np.append(0.0, (log_u + later)[1:]) + tail[::-1])
        table[DARK] = np.logaddexp.accumulate(np.append(last, table[NEXT, 0] + tail[-2::-1]))[::-1]


def run_logp(table: Floats, kinds: Ints, lengths: Ints) -> Floats:
    """Return the log-probability, of shape (rows, runs), that each run adds to that of its track.

    ``kinds`` are as in ``Runs.kinds``. The table must reach the longest blob.
    """
    blob, left, right = (kinds & BLOB) > 0, (kinds & CUT_LEFT) > 0, (kinds & CUT_RIGHT) > 0
    log_blank, log_stay, log_start = table[:, NEXT, :1], table[:, NEXT, 1:2], table[:, TAIL, 1:2]
    gaps = (
        (lengths - 1) * log_stay + np.where(left, log_blank, 0.0) + np.where(right, 0.0, log_start)
    )
    n = np.where(blob, lengths, 1)
    with np.errstate(invalid="ignore"):
        begun = np.where(right, table[:, TAIL, n], table[:, NEXT, n + 1]) - log_start
    blobs = np.where(left, np.where(right, table[:, DARK, n], log_blank + table[:, TAIL, n]), begun)
    return np.where(blob, np.where(np.isnan(blobs), -np.inf, blobs), gaps)
