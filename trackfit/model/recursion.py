"""The renewal process of blank cells under Poisson streamers, computed without subtraction.

Let ``a_k`` be the mean number of streamers that begin in one cell and darken more than k cells,
and ``S_k = exp(-a_k)``. After a blank cell, the cell n further on is blank with the chance
``u_n = S_0 ··· S_{n-1}``. Any one cell is blank with the chance π, the product of all ``S_k``.
Three sequences follow:

    f_n  after a blank cell, the next blank one is n cells on
    T_n  after a blank cell, the next n cells are dark
    A_n  n given neighbouring cells are dark

    f_1 = S_0    f_{n+1} = Σ_{j=1..n} f_j u_{n-j} (S_n - S_{n-j})
    T_0 = 1      T_n     = Σ_{j=1..n} u_{j-1} (1 - S_{j-1}) T_{n-j}
                 A_n     = T_n + Σ_{j=1..n} (u_j - π) T_{n-j}

They give the run laws. A blob has n cells with the chance ``f_{n+1} / (1 - S_0)``, and at least n
with ``T_n / (1 - S_0)``. A track opens with a blob of n cells with the chance ``π T_n``.

Every term is positive, so tiny probabilities keep their digits. The result is that of
Dvurečenskij, Kuljukina and Ososkov (1982), whose own recursion the tests compare with.

`poisson_laws` is the entry point. Where a blob is so long that its probability underflows,
`complete_row` continues the tables in logarithms, by exponential tilting.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats, Ints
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
from trackfit.model.sizes import Sizes

# Where a tail is below this, the products in its sums may have underflowed.
_UNDERFLOW = 1e-200
# Smaller terms are dropped, before they turn denormal and slow.
_NEGLIGIBLE = 1e-290
# f_n = T_{n-1} - T_n replaces the costly sum from where T keeps falling by _CLEAR_FALL a cell. The
# difference then keeps 14 digits. Beyond the length _FAR, _LEAST_FALL and ten digits are enough.
_CLEAR_FALL = 0.05
_FAR = 1024
_LEAST_FALL = 1e-6

# Long after its steps have died out, T falls by a constant ratio, and the sums can stop. That is
# assumed once the ratio has stayed within _STEADY for a quarter of the way, and for
# _STEADY_CELLS at least. A slower fall than _STEADY_FALL a cell would leave f too few digits.
_STEADY = 1e-14
_STEADY_CELLS = 16
_STEADY_FALL = 1e-3
_ROUNDING = 1e-17  # a fraction of a sum that cannot change it


# The recursion


def poisson_laws(
    g: Floats, more_than: Floats, exactly: Floats, ends: bool
) -> tuple[RunLaws, list[tuple[int, int]]]:
    """Run the recursion for rows of densities and `CellProbabilities`. Only ``ends`` needs A.

    Also return the rows whose tail has underflowed, each with the first length that is lost. From
    there on a row contains -inf, or a geometric tail that is right unless rates that have
    underflowed matter. `complete_row` completes them.
    """
    rows, size = more_than.shape
    # The arrays are made here, because compiled code takes longer to hand them back.
    blob = RunLaw(np.empty((TABLES, rows, size)), _not_geometric(rows))
    gap = RunLaw(np.empty((TABLES, rows, 2)), np.empty(rows))
    log_blank = np.empty(rows)
    filled = np.empty(rows, np.int64)
    _fill_tables(g, more_than, exactly, ends, blob.tables, *gap, log_blank, filled)
    underflown = [(row, count) for row, count in enumerate(filled.tolist()) if count < size]
    return RunLaws(blob, gap, log_blank), underflown


@lru_cache(maxsize=64)
def _not_geometric(rows: int) -> Floats:
    return np.full(rows, np.nan)


@compiled
def _fill_tables(
    g: Floats,
    more_than: Floats,
    exactly: Floats,
    ends: bool,
    blob: Floats,
    gap: Floats,
    log_continue: Floats,
    log_blank: Floats,
    filled: Ints,
) -> None:
    """Fill the tables of blobs and gaps for each row, by the equations at the top of this file.

    Here ``a``, ``u`` and ``f`` are as there, ``tail`` is T, ``log_blank`` is log π and
    ``log_begin`` is ``log(1 - S_0)``. ``steps[k]`` is ``u_k (1 - S_k)``, and ``rise[k]`` is
    ``S_{k+1} - S_k``. ``filled`` counts the lengths of a row before its tail underflows.
    """
    rows, size = more_than.shape
    blob.fill(-np.inf)
    gap.fill(-np.inf)
    a = np.zeros(size)
    u = np.zeros(size)
    u[0] = 1.0
    rise = np.zeros(size - 1)
    steps = np.zeros(size - 1)
    for row in range(rows):
        log_blank[row] = 0.0
        for k in range(size):
            a[k] = g[row] * more_than[row, k]
            log_blank[row] -= a[k]
        for k in range(size - 1):
            not_s = _one_minus_exp(a[k])
            s = 1 - not_s if a[k] < 0.5 else math.exp(-a[k])
            steps[k] = u[k] * not_s
            rise[k] = s * _one_minus_exp(g[row] * exactly[row, k])
            u[k + 1] = u[k] * s
        tail, is_geometric = _renew(steps, a[size - 1], _UNDERFLOW)
        summed = len(tail)
        while summed > 2:
            fall = _LEAST_FALL if summed > _FAR else _CLEAR_FALL
            if not tail[summed - 1] < (1 - fall) * tail[summed - 2]:
                break
            summed -= 1
        f = _next_blank(u, rise[: max(summed - 1, 1)], u[1])

        log_begin = math.log(steps[0])
        log_continue[row] = -a[0]
        filled[row] = len(tail)
        gap[EXACTLY, row, 1] = log_begin  # gaps are geometric, so one length is enough
        gap[AT_LEAST, row, 1] = 0.0
        gap[LEADING, row, 1] = log_blank[row] + log_begin
        gap[TRAILING, row, 1] = 0.0
        gap[SPANNING, row, 1] = log_blank[row]
        for n in range(1, len(tail)):
            log_tail = math.log(tail[n])
            blob[AT_LEAST, row, n] = log_tail - log_begin
            blob[TRAILING, row, n] = log_tail - log_begin
            blob[LEADING, row, n] = log_tail + log_blank[row]
        for n in range(1, len(tail) - 1):
            chance = f[n + 1] if n + 1 < summed else tail[n] - tail[n + 1]
            blob[EXACTLY, row, n] = math.log(chance) - log_begin
        if ends and (len(tail) == size or is_geometric):
            _fill_dark_anywhere(blob[SPANNING, row], a, u, tail, math.exp(log_blank[row]))
        if is_geometric:
            last = len(tail) - 1
            log_ratio = math.log(tail[last] / tail[last - 1])
            _continue_geometrically(blob, row, last, log_ratio)
            until_underflow = math.log(_UNDERFLOW / tail[last]) / log_ratio
            filled[row] = min(len(tail) + int(until_underflow), size)


@compiled
def _one_minus_exp(x: float) -> float:
    """Return ``1 - exp(-x)``. Most x are tiny, and their series is quicker than expm1."""
    if x < 1e-4:
        return x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24)))
    return -math.expm1(-x)


@compiled
def _reversed(backwards: Floats) -> Floats:
    out = np.zeros(len(backwards))
    for k in range(len(out)):
        out[k] = backwards[len(out) - 1 - k]
    return out


@inlined
def _next_blank(u: Floats, rise: Floats, first: float) -> Floats:
    """Return f_0..f_{n+1} from ``u_k`` and ``rise_k = S_k - S_{k-1}``, k = 0..n, and ``S_0``.

    The sum is ``f_{k+1} = Σ_{j<k} f_{k-j} w_j``, where ``w_j = u_j (S_k - S_j)`` grows with k.
    """
    n = len(rise) - 1
    w = np.zeros(n + 1)
    backwards = np.zeros(n + 2)  # f_k is at n + 1 - k, so that both factors are read upwards
    backwards[n] = first
    band = 0  # w is zero from here on
    for k in range(1, n + 1):
        f = backwards[n + 1 - k :]
        step = rise[k]
        if step > _NEGLIGIBLE:
            band = k
        total = 0.0
        for j in range(band):
            w[j] += u[j] * step
            total += f[j] * w[j]
        backwards[n - k] = total
    return _reversed(backwards)


@inlined
def _four_dots(x: Floats, y: Floats, out: Floats) -> None:
    """Set ``out[k] = x[k:] · y`` for k = 0..3, in one pass over memory."""
    a = b = c = d = 0.0
    for i in range(len(y)):
        a += x[i] * y[i]
        b += x[i + 1] * y[i]
        c += x[i + 2] * y[i]
        d += x[i + 3] * y[i]
    out[0] = a
    out[1] = b
    out[2] = c
    out[3] = d


@inlined
def _stay_below(steps: Floats, beyond: float, first: int, line: float, ratio: float) -> bool:
    """Tell whether the steps from ``first`` on, and ``beyond``, are under a falling line."""
    for j in range(first, len(steps)):
        line *= ratio
        if steps[j] > line:
            return False
    return beyond < _NEGLIGIBLE or beyond < line


@compiled
def _renew(steps: Floats, beyond: float, floor: float) -> tuple[Floats, bool]:
    """Return ``T_0 = 1, T_k = Σ_j steps[j - 1] T_{k-j}`` up to ``k = len(steps)``.

    The result ends early where it falls below ``floor``, or where it has become geometric, which
    the second result tells. ``beyond`` is at least the sum of all later steps. Memory sets the
    speed, so the sums of four successive k over the T already known are taken together.
    """
    n = len(steps)
    band = n  # the steps are zero from here on
    while band and steps[band - 1] < _NEGLIGIBLE:
        band -= 1
    padded = np.zeros(n + 8)
    for j in range(band):
        padded[j] = steps[j]
    backwards = np.zeros(n + 1)  # T_k is at n - k
    backwards[n] = 1.0
    over_known = np.zeros(4)
    ratio = 0.0
    steady = 0  # the cells for which that ratio has held
    for k in range(1, n + 1):
        latest = n + 1 - k
        slot = (k - 1) % 4
        if slot == 0:
            _four_dots(padded, backwards[latest : min(n + 1, latest + band)], over_known)
        total = over_known[slot]
        for j in range(slot):
            total += padded[j] * backwards[latest + j]
        if total < floor:
            return _reversed(backwards[latest:]), False
        backwards[n - k] = total if total > _NEGLIGIBLE else 0.0

        steady += 1
        if not abs(total - ratio * backwards[latest]) < _STEADY * total:
            ratio = total / backwards[latest]
            steady = 0
        elif steady >= _STEADY_CELLS and 4 * steady >= k and ratio < 1 - _STEADY_FALL:
            if _stay_below(steps[:band], beyond, k, _ROUNDING * total, ratio):
                return _reversed(backwards[n - k :]), True
            steady = 0
    return _reversed(backwards), False


@inlined
def _fill_dark_anywhere(out: Floats, a: Floats, u: Floats, tail: Floats, blank: float) -> None:
    """Write log A: by its sum where T ends, and by ``A_k = A_{k+1} + π T_k`` back from there."""
    last = len(tail) - 1
    dark = tail[last]
    later = 0.0  # u_j - π = u_j (1 - exp(-later))
    for j in range(len(a) - 1, 0, -1):
        later += a[j]
        if j <= last:
            dark += u[j] * _one_minus_exp(later) * tail[last - j]
    for k in range(last, 0, -1):
        out[k] = math.log(dark)
        dark += blank * tail[k - 1]
    out[0] = 0.0


@inlined
def _continue_geometrically(blob: Floats, row: int, last: int, log_ratio: float) -> None:
    """Extend the tables of a row past the length ``last``; that of exact lengths from it on."""
    size = blob.shape[2]
    for table in range(TABLES):
        known = last - 1 if table == EXACTLY else last
        past = size - 1 if table == EXACTLY else size
        for n in range(known + 1, past):
            blob[table, row, n] = blob[table, row, known] + (n - known) * log_ratio


# Blobs so long that their probabilities underflow

_RATE_UNDERFLOW = 1e-250  # a smaller rate has lost digits, and is computed again in logarithms
_CHECKPOINTS = 100  # lengths at which a geometric tail is checked: under 10% apart


def complete_row(
    laws: RunLaws,
    row: int,
    first: int,
    sizes: Sizes,
    values: Mapping[str, float],
    more_than: Floats,
) -> None:
    """Make a row right from the length ``first`` on, given its values and its b_k."""
    if not _stays_geometric(sizes, values, laws, row, first):
        fill_far_tail(laws, row, first, _log_rates(sizes, values, more_than))


def _stays_geometric(
    sizes: Sizes, values: Mapping[str, float], laws: RunLaws, row: int, first: int
) -> bool:
    """Tell whether a row's geometric tail is valid from the length ``first`` on.

    It is, unless single streamers of such sizes are likely enough to add to it, as under a heavy
    tail. Both chances fall, so that of the streamers at one checkpoint is set against that of the
    blobs at the next.
    """
    log_tail = laws.blob.at_least[row] + laws.gap.exactly[row, 1]
    if log_tail[-1] == -np.inf:
        return False
    cells = np.geomspace(first - 1, len(log_tail) - 1, _CHECKPOINTS).round().astype(int)
    log_rates = math.log(values["g"]) + sizes.log_stop_loss(values, cells[:-1] - 1)
    return bool((log_rates < log_tail[cells[1:]] + math.log(_ROUNDING)).all())


def _log_rates(sizes: Sizes, values: Mapping[str, float], more_than: Floats) -> Floats:
    """Return ``log a_k`` for one row, also where ``a_k`` underflows."""
    rates = values["g"] * more_than
    with np.errstate(all="ignore"):
        logs = np.log(rates)
        lost = np.flatnonzero(rates < _RATE_UNDERFLOW)
        if lost.size and rates[0] > 0:
            first = int(lost[0])
            sums = np.log(values["g"]) + sizes.log_stop_loss(values, np.arange(first, len(rates)))
            logs[first:] = np.append(_log_differences(sums), sums[-1])
    return logs


def fill_far_tail(laws: RunLaws, row: int, start: int, log_a: Floats) -> None:
    """Complete a row from the length ``start`` on, working in logarithms throughout."""
    if log_a[0] == -np.inf:  # no streamer is visible
        return
    blob = laws.blob.tables[:, row]
    log_blank = laws.log_blank[row]
    with np.errstate(all="ignore"):
        log_u = np.append(0.0, -np.cumsum(np.exp(log_a[:-1])))
        log_tail = _tilted_tail(log_u[:-1] + _log_one_minus_exp(log_a[:-1]))
        log_given_begun = log_tail - log_tail[1]
        blob[[AT_LEAST, TRAILING], start:] = log_given_begun[start:]
        blob[LEADING, start:] = log_tail[start:] + log_blank
        # A tail that has fallen this far falls fast enough for its differences to be exact.
        first = max(start - 1, 1)
        blob[EXACTLY, first:-1] = _log_differences(log_given_begun)[first:]
        log_later = np.logaddexp.accumulate(log_a[::-1])[::-1]
        log_weights = np.append(0.0, (log_u + _log_one_minus_exp(log_later))[1:])
        far_end = np.logaddexp.reduce(log_weights + log_tail[::-1])
        backwards = np.logaddexp.accumulate(np.append(far_end, log_blank + log_tail[-2::-1]))
        blob[SPANNING] = backwards[::-1]


def _log_differences(logs: Floats) -> Floats:
    """Return the logarithms of the differences of a falling sequence, given its logarithms."""
    with np.errstate(all="ignore"):
        differences = logs[:-1] + np.log(-np.expm1(np.diff(logs)))
    return np.where(np.isnan(differences), -np.inf, differences)


def _log_one_minus_exp(log_x: Floats) -> Floats:
    """Return ``log(1 - exp(-x))``, which is log x to rounding where x is under e^-40."""
    return np.where(log_x < -40, log_x, np.log(-np.expm1(-np.exp(log_x))))


def unit_sum_tilt(log_steps: Floats) -> float:
    """Return the θ at which the steps j = 1, 2, ..., each times ``exp(θ j)``, add up to 1."""
    j = np.arange(1, len(log_steps) + 1)
    tilt = float(np.min(-log_steps / j))  # the largest step is 1 here, so the root lies below
    while True:
        tilted = np.exp(log_steps + tilt * j)
        total = tilted.sum()
        if not total > 1 + 1e-9:
            return tilt
        tilt -= math.log(total) * total / (tilted @ j)  # Newton's step for log(total)


def _tilted_tail(log_steps: Floats) -> Floats:
    """Return ``log T_k`` for k = 0..len(log_steps), however small.

    Multiplying step j by ``exp(θ j)`` multiplies ``T_k`` by ``exp(θ k)``, and the θ that makes the
    steps sum to 1 keeps the last ``T_k`` in range. Under a heavy tail earlier ones may still
    underflow, and they then get a tilt of their own.
    """
    logs = np.full(len(log_steps) + 1, -np.inf)
    n = len(log_steps)
    while n and log_steps[0] > -np.inf:
        tilt = unit_sum_tilt(log_steps[:n])
        steps = np.exp(log_steps[:n] + tilt * np.arange(1, n + 1))
        last_that_counts = np.flatnonzero(steps > 1e-30)[-1]
        steps[last_that_counts + 1 :] = 0.0
        tail, _ = _renew(steps, np.inf, 0.0)
        logs[: n + 1] = np.log(tail) - tilt * np.arange(n + 1)
        lost = np.flatnonzero(tail[:n] < _UNDERFLOW)
        n = int(lost[-1]) if lost.size else 0
    logs[0] = 0.0
    return logs
