"""Run laws of a Markovian arrival process: streamers with a memory, such as clusters.

The process has a *phase*, which contains all that it remembers. Its rate matrices are D1 for the
transitions at which a streamer begins, and D0 for the others. The phase is followed from blank cell
to blank cell. Each run then has a matrix of weights, from the phase before it to the phase after
it, and the probability of a track is their product. This is ``recursion`` with matrices in place of
numbers. There are three steps: `true_runs` takes the first two, and `as_scanned` the last.

1. One cell. ``M_k[i, j]`` is the probability that the phase goes from i to j over a cell, and that
   no streamer which begins there darkens more than k cells. If a streamer does so with the
   probability ``b_k``, then

       M_k = exp(D0 + (1 - b_k) D1).

   ``b_k`` depends on where in the cell a streamer begins, and in a tight cluster so do the
   arrivals. So ``M_k`` is the product of such a matrix for each quarter of the cell.
2. The true runs, as power series of matrices. Term n is the weight of n cells, so a product of
   series lays runs end to end. A series is an array (terms, rows, columns), whose term 0 is not
   used. Nearly all the time goes into the sums over the terms, which `_sum_of_products` takes.
3. The runs as scanned, after short gaps are lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats, Values
from trackfit.data.units import LENGTH
from trackfit.model.lost_gaps import GapLoss
from trackfit.model.run_laws import (
    AT_LEAST,
    EXACTLY,
    LEADING,
    SPANNING,
    TABLES,
    TRAILING,
    RunLaw,
    RunLaws,
    with_geometric_tail,
)
from trackfit.model.sizes import LawSizes

_PARTS = 4
# The tables go on past the longest blob until fewer streamers than this are longer still, or up to
# _FARTHEST cells. The rest are too rare for their clustering to matter.
_RARE = 1e-5
_FARTHEST = 1024
_NEGLIGIBLE = 1e-20  # a fraction of streamers that is taken as 0, which bounds the work
_CONVERGED = 1e-16

# `_dark_runs` has a quicker form with one subtraction. That keeps 13 digits from the length on at
# which this fraction of the streamers ends in each cell, and the longer ones have only this load.
_LEAST_HAZARD = 1e-3
_MOST_LOAD_LEFT = 2.0

_TILE = 4  # `_sum_of_products` works on so many rows and columns at a time


# The phase within one cell


class PhaseProcess(NamedTuple):
    """Arrivals whose phase changes only with a streamer, and then by at most one.

    The first three are the rates, in each phase, of the streamers that take it down, leave it as it
    is, and take it up: the three diagonals of D1.
    """

    down: Floats
    stay: Floats
    up: Floats
    stationary: Floats


class QuarterProbabilities(NamedTuple):
    """`CellProbabilities` by the quarter of a cell in which a streamer begins, earliest first.

    ``more_than[..., k, part]`` is b_k, ``exactly`` is ``b_{k-1} - b_k`` with ``b_{-1} = 1``, and
    ``beyond`` is the sum of all later b_k.
    """

    more_than: Floats
    exactly: Floats
    beyond: Floats

    def row(self, row: int) -> "QuarterProbabilities":
        return QuarterProbabilities(self.more_than[row], self.exactly[row], self.beyond[row])


def quarter_probabilities(sizes: LawSizes, values: Values, longest: int) -> QuarterProbabilities:
    """Return b_k for k = 0 to at least ``longest + 1``, from four times finer cells."""
    finer = {"s": _PARTS * values["s"] - (_PARTS - 1) / 2}  # keeps the lattice where it was
    for parameter in sizes.parameters:
        finer[parameter.name] = values[parameter.name] * (
            _PARTS if parameter.dimension == LENGTH else 1
        )
    count = longest + 2
    while True:
        more_than, exactly = sizes.cell_probabilities(finer, _PARTS * count - 1)
        if more_than[:, -2].max() < _RARE or count >= _FARTHEST:
            break
        count *= 2
    exactly[:, 0] = np.maximum(1 - more_than[:, 0], 0.0)
    over_a_cell = exactly.copy()
    for shift in range(1, _PARTS):
        over_a_cell[:, shift:] += exactly[:, :-shift]

    def by_part(fine: Floats) -> Floats:
        # A streamer that begins early has farther to go.
        return np.ascontiguousarray(fine[:, :-1].reshape(len(fine), count, _PARTS)[:, :, ::-1])

    return QuarterProbabilities(by_part(more_than), by_part(over_a_cell), more_than[:, -1] / _PARTS)


@compiled
def _streamers_in_a_quarter(down: Floats, stay: Floats, up: Floats) -> Floats:
    """Return ``C_m[i, j]``: the chance that m streamers take the phase from i to j in a quarter.

    They are the coefficients of ``exp(D0 + z D1)`` in z. The series of the exponential is shifted
    by the highest rate, so that no term is negative (uniformization).
    """
    phases = len(stay)
    leaving = (down + stay + up) / _PARTS
    rate = leaving.max()
    orders = 0
    weight = math.exp(-rate)
    while orders < rate or weight > _CONVERGED:
        orders += 1
        weight *= rate / orders
    terms = np.zeros((orders + 1, phases, phases))
    for i in range(phases):
        terms[0, i, i] = math.exp(-rate)
    sums = terms.copy()
    for order in range(1, orders + 1):
        for m in range(order, -1, -1):
            for i in range(phases):
                fewer = terms[m - 1, i]
                for j in range(max(i - m, 0), min(i + m + 1, phases)):
                    total = terms[m, i, j] * (rate - leaving[j])
                    if m > 0:
                        total += fewer[j] * stay[j] / _PARTS
                        total += fewer[j + 1] * down[j + 1] / _PARTS if j + 1 < phases else 0.0
                        total += fewer[j - 1] * up[j - 1] / _PARTS if j > 0 else 0.0
                    terms[m, i, j] = total / order
                    sums[m, i, j] += total / order
    return sums


@compiled
def _powers_and_rises(before: Floats, added: Floats, count: int) -> Floats:
    """Return ``a**m`` and ``(a + e)**m - a**m`` for each a ``before`` and e ``added``."""
    out = np.zeros((2, len(before), count))
    for k in range(len(before)):
        out[0, k, 0] = 1.0
        for m in range(1, count):
            out[0, k, m] = out[0, k, m - 1] * before[k]
            out[1, k, m] = out[1, k, m - 1] * (before[k] + added[k]) + out[0, k, m - 1] * added[k]
    return out


def _cell_matrices(
    process: PhaseProcess, quarters: QuarterProbabilities
) -> tuple[Floats, Floats, Floats]:
    """Return ``M_k``, its rises ``M_k - M_{k-1}``, and the next rises, whose last is to the limit.

    If the fraction a of the streamers is allowed, a quarter has the matrix ``Σ a**m C_m``. Each
    difference is computed on its own, so that it keeps its digits. The arrays end where the
    streamers have become negligible; from there on ``M_k`` is constant.
    """
    by_number = _streamers_in_a_quarter(process.down, process.stay, process.up)
    numbers, phases, _ = by_number.shape
    count = np.count_nonzero(quarters.more_than.max(axis=1) > _NEGLIGIBLE) + 1
    more_than = np.minimum(quarters.more_than[:count], 1.0)
    before = np.vstack([np.zeros(_PARTS), 1 - more_than])
    added = np.vstack([quarters.exactly[:count], more_than[-1]])
    weights = _powers_and_rises(before.T.ravel(), added.T.ravel(), numbers)
    of_quarters = weights.reshape(-1, numbers) @ by_number.reshape(numbers, -1)
    old_quarters, quarter_rises = of_quarters.reshape(2, _PARTS, -1, phases, phases)
    old, rises = old_quarters[0], quarter_rises[0]
    for old_quarter, quarter_rise in zip(old_quarters[1:], quarter_rises[1:], strict=True):
        rises = rises @ (old_quarter + quarter_rise) + old @ quarter_rise
        old = old @ old_quarter
    return (old + rises)[:-1], rises[:-1], rises[1:]


@compiled
def _with_track_start(
    matrices: Floats, rises: Floats, next_rises: Floats, stationary: Floats, log_none: float
) -> Floats:
    """Return ``M_k``, its rises and its shortfalls, each with a row for the start of a track.

    There all earlier cells count, so in place of ``M_k`` that is ``V_k = p ··· M_{k+1} M_k``, with
    the stationary phase p. ``log_none`` is the log of the chance that no streamer comes from beyond
    the last matrix.
    """
    count, phases, _ = matrices.shape
    out = np.zeros((3, count + 1, phases + 1, phases))
    whole, rise, shortfall = out[0], out[1], out[2]
    for i in range(phases):
        whole[count, phases, i] = stationary[i] * math.exp(log_none)
        shortfall[count, phases, i] = stationary[i] * -math.expm1(log_none)
    _add_product(rise[count, phases:], whole[count, phases:], next_rises[-1])
    limit = matrices[-1] + next_rises[-1]
    for k in range(count - 1, -1, -1):
        for i in range(phases):
            for j in range(phases):
                whole[k, i, j] = matrices[k, i, j]
                rise[k, i, j] = rises[k, i, j]
                shortfall[k, i, j] = shortfall[k + 1, i, j] + next_rises[k, i, j]
        later = whole[k + 1, phases:]
        _add_product(shortfall[k, phases:], shortfall[k + 1, phases:], limit)
        _add_product(shortfall[k, phases:], later, shortfall[k, :phases])
        _add_product(whole[k, phases:], later, matrices[k])
        _add_product(rise[k, phases:], rise[k + 1, phases:], matrices[k])
        _add_product(rise[k, phases:], whole[k, phases:], rises[k])
    return out


# Power series of matrices, and the true blobs


@compiled
def _add_product(target: Floats, left: Floats, right: Floats) -> None:
    """Add a product of small matrices in place."""
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            for j in range(right.shape[1]):
                target[i, j] += factor * right[k, j]


@inlined
def _room_for(terms: int, rows: int, columns: int) -> Floats:
    """Return zeros for matrices side by side, with their rows rounded up to whole tiles."""
    return np.zeros((rows + -rows % _TILE, terms * columns))


@inlined
def _add_at(side_by_side: Floats, place: int, matrix: Floats) -> None:
    """Add a matrix to one of several that stand side by side."""
    rows, columns = matrix.shape
    for i in range(rows):
        for j in range(columns):
            side_by_side[i, place * columns + j] += matrix[i, j]


@compiled
def _sum_of_products(left: Floats, right: Floats, first: int, length: int) -> Floats:
    """Return ``left[:, :length] @ right[:, first : first + length].T``.

    With the terms of one series side by side, and those of another transposed and in reverse, that
    is a term of their product. A tile's sixteen sums stay in the processor's registers, which for
    matrices of this shape is three to six times as fast as BLAS.
    """
    out = np.empty((len(left), len(right)))
    for i in range(0, len(left), _TILE):
        a, b, c, d = left[i], left[i + 1], left[i + 2], left[i + 3]
        for j in range(0, len(right), _TILE):
            w, x = right[j, first:], right[j + 1, first:]
            y, z = right[j + 2, first:], right[j + 3, first:]
            aw = ax = ay = az = bw = bx = by = bz = cw = cx = cy = cz = dw = dx = dy = dz = 0.0
            for k in range(length):
                aw, ax = aw + a[k] * w[k], ax + a[k] * x[k]
                ay, az = ay + a[k] * y[k], az + a[k] * z[k]
                bw, bx = bw + b[k] * w[k], bx + b[k] * x[k]
                by, bz = by + b[k] * y[k], bz + b[k] * z[k]
                cw, cx = cw + c[k] * w[k], cx + c[k] * x[k]
                cy, cz = cy + c[k] * y[k], cz + c[k] * z[k]
                dw, dx = dw + d[k] * w[k], dx + d[k] * x[k]
                dy, dz = dy + d[k] * y[k], dz + d[k] * z[k]
            tile = (aw, ax, ay, az, bw, bx, by, bz, cw, cx, cy, cz, dw, dx, dy, dz)
            for k in range(len(tile)):
                out[i + k // _TILE, j + k % _TILE] = tile[k]
    return out


@compiled
def _convolve(steps: Floats, series: Floats, is_renewal: bool) -> Floats:
    """Return ``steps × series``, or for a renewal the X of ``X = series + steps × X``."""
    terms, inner, columns = series.shape
    rows = steps.shape[1]
    left = _room_for(len(steps), rows, inner)
    for n in range(1, len(steps)):
        _add_at(left, n - 1, steps[n])
    backwards = _room_for(terms, columns, inner)
    out = series.copy() if is_renewal else np.zeros((terms, rows, columns))
    for n in range(2, terms):
        _add_at(backwards, terms - n, (out if is_renewal else series)[n - 1].T)
        length = (min(n, len(steps)) - 1) * inner
        term = _sum_of_products(left, backwards, (terms - n) * inner, length)
        _add_at(out[n], 0, term[:rows, :columns])
    return out


def _product(left: Floats, right: Floats) -> Floats:
    """Return ``left × right``, with as many terms as ``right``."""
    return _convolve(left, right, False)


@compiled
def _powers(matrix: Floats, terms: int) -> Floats:
    """Return the series whose term n is ``matrix ** (n - 1)``."""
    out = np.zeros((terms, len(matrix), len(matrix)))
    for i in range(len(matrix)):
        out[1, i, i] = 1.0
    for n in range(2, terms):
        _add_product(out[n], out[n - 1], matrix)
    return out


@compiled
def _blank_later(matrices: Floats, terms: int) -> Floats:
    """Return ``U_i = M_{i-1} ··· M_0``: no streamer that begins in i cells darkens their last."""
    phases = matrices.shape[2]
    out = np.zeros((terms, phases, phases))
    for i in range(phases):
        out[0, i, i] = 1.0
    for i in range(1, terms):
        _add_product(out[i], matrices[i - 1, :phases], out[i - 1])
    return out


@compiled
def _add_products_at(side_by_side: Floats, left: Floats, series: Floats) -> None:
    """Add ``left @ series[i]`` at each place i."""
    for i in range(len(series)):
        product = np.zeros(left.shape)
        _add_product(product, left, series[i])
        _add_at(side_by_side, i, product)


@compiled
def _dark_runs(
    matrices: Floats, rises: Floats, shortfalls: Floats, terms: int, quick_from: int
) -> Floats:
    """Return the weights F of n dark cells and then a blank one, beside T of n dark cells.

    The arguments are those of `_with_track_start`, and the result has that row too. With
    ``U_0 = I``, ``U_n = M_{n-1} U_{n-1}`` and the shortfalls ``S_n = M_∞ - M_n``, the weights are

        F_{n+1} = Σ_{i=0..n-1} (M_n - M_i) U_i F_{n-i}          F_1 = M_0
        T_n     = Σ_{i=0..n-1} S_i U_i T_{n-1-i}                T_0 = a column of ones

    Since ``Σ U_i F_{n-i} = U_n``, the first is also ``Σ S_i U_i F_{n-i} - S_n U_n``. That form is
    used from n = ``quick_from`` on, where one sum then serves both.

    Term n of the result is ``F_{n+1}``, with ``T_n`` as a last column.
    """
    count, rows, phases = matrices.shape
    band = min(count, terms)  # no later S_i is needed, or differs from 0
    quick_from = min(quick_from, band)

    # The left factors of the sums, side by side. Those of the exact form grow with n.
    blank_later = _blank_later(matrices, band)  # U_i
    short_of_blank = np.zeros((band, rows, phases))  # S_i U_i
    quick_steps = _room_for(band, rows, phases)
    for i in range(band):
        _add_product(short_of_blank[i], shortfalls[i], blank_later[i])
        _add_at(quick_steps, i, short_of_blank[i])
    exact_steps = _room_for(quick_from, rows, phases)  # (M_n - M_i) U_i

    # The right factors are the earlier terms, transposed and filled in from the last place.
    earlier = _room_for(terms, phases + 1, phases)
    _add_at(earlier, terms - 1, matrices[0, :phases].T)  # F_1
    _add_at(earlier[phases:], terms - 1, np.ones((1, phases)))  # T_0

    out = np.zeros((terms, rows, phases + 1))
    for n in range(1, terms):
        first, length = (terms - n) * phases, min(n, band) * phases
        quick = _sum_of_products(quick_steps, earlier, first, length)
        _add_at(out[n], 0, quick[:rows, : phases + 1])
        if n < quick_from:  # keep T, and take F from the exact form
            _add_products_at(exact_steps, rises[n], blank_later[:n])
            exact = _sum_of_products(exact_steps, earlier, first, length)
            for i in range(rows):
                for j in range(phases):
                    out[n, i, j] = exact[i, j]
        elif n < band:
            _add_at(out[n], 0, -short_of_blank[n])
        _add_at(earlier, terms - n - 1, out[n, :phases].T)
    return out


def _quick_from(more_than: Floats, exactly: Floats, rate: float) -> int:
    """Return the length from which `_dark_runs` may subtract, given b_k and its falls."""
    load_left = rate * np.cumsum(more_than[::-1])[::-1]
    is_unsafe = (exactly < _LEAST_HAZARD * more_than) | (load_left > _MOST_LOAD_LEFT)
    return int(np.flatnonzero(is_unsafe).max(initial=0)) + 1


# The runs as scanned


class RunSeries(NamedTuple):
    """The weights of the blobs or of the gaps by length, named as the tables of a `RunLaw` are.

    A gap's matrix goes from its first blank cell to its last, and a blob's from the blank cell
    before it to the one after. A run that opens a track has one row, and one whose end is not seen
    has one column.
    """

    exactly: Floats
    at_least: Floats
    leading: Floats
    trailing: Floats
    spanning: Floats


class RunWeights(NamedTuple):
    """The weights of both kinds of run at one set of values.

    Attributes
    ----------
    blob, gap
    gap_starts : shape (phases,)
        The rate, per cell, at which gaps begin in each phase, whether they are seen or not.
    blob_follows : shape (phases,)
        The chance that a dark cell follows a blank one.
    blob_starts : shape (phases,)
        The rate at which gaps that are seen end.
    log_blank
        The log of the fraction of the cells that are seen as blank.
    """

    blob: RunSeries
    gap: RunSeries
    gap_starts: Floats
    blob_follows: Floats
    blob_starts: Floats
    log_blank: float

    @property
    def gap_is_seen(self) -> Floats:
        """The chance that a gap which begins in each phase is seen."""
        return self.gap.at_least[1, :, 0]


class TrueRuns(NamedTuple):
    """The runs that an ideal scanner would see."""

    blob: RunSeries
    stays_blank: Floats  # M_0
    blank: Floats  # the weight of a blank cell, by the phase after it
    gap_starts: Floats


def true_runs(process: PhaseProcess, quarters: QuarterProbabilities, longest: int) -> TrueRuns:
    """Return the true runs for one row of ``quarters``, with blobs up to ``longest``."""
    down, stay, up, stationary = process
    rate = float(stationary @ (down + stay + up))
    of_a_cell = _cell_matrices(process, quarters)
    with_start = _with_track_start(*of_a_cell, stationary, -rate * float(quarters.beyond))
    matrices, rises, shortfalls = with_start[:, :-1]
    quick_from = _quick_from(quarters.more_than.mean(axis=1), quarters.exactly.mean(axis=1), rate)
    dark = _dark_runs(matrices, rises, shortfalls, longest + 2, quick_from)
    unfinished = dark[:, :-1, -1:].copy()
    blob = RunSeries(
        exactly=dark[:, :-1, :-1].copy(),
        at_least=unfinished,
        leading=dark[:, -1:, :-1].copy(),
        trailing=unfinished,
        spanning=dark[:, -1:, -1:].copy(),
    )
    stays_blank = matrices[0, :-1].copy()
    gap_starts = rises[min(1, len(rises) - 1), -1] @ stays_blank
    return TrueRuns(blob, stays_blank, matrices[0, -1], gap_starts)


def as_scanned(true: TrueRuns, loss: GapLoss, close: int, longest_gap: int) -> RunWeights:
    """Return the weights of the runs as scanned, for one row of ``loss``."""
    blob = true.blob
    gaps = _Gaps(
        whole=_powers(true.stays_blank, max(longest_gap, loss.longest, close) + 2),
        blank=true.blank,
        starts=true.gap_starts,
        blob_follows=blob.at_least[1, :, 0],
    )
    kept_chance = np.ones(len(gaps.whole))
    kept_chance[1 : loss.longest + 1] = loss.kept
    open_chance = np.where(np.arange(len(kept_chance)) > close, kept_chance, 0.0)
    gap = gaps.part(open_chance, kept_chance, with_longer=True)
    if loss.longest or close:
        lost_chance = np.zeros(max(loss.longest, close) + 2)
        lost_chance[1 : loss.longest + 1] = loss.lost
        closed_chance = np.where(np.arange(len(lost_chance)) > close, lost_chance, 1.0)
        blob = _joined(blob, gaps.part(closed_chance, lost_chance, with_longer=False))
    stationary_gap = gaps.part(open_chance, open_chance, with_longer=True) if close else gap
    with np.errstate(divide="ignore"):
        log_blank = float(np.log(stationary_gap.spanning[1, 0, 0]))
    blob_starts = stationary_gap.leading[1, 0]
    return RunWeights(blob, gap, gaps.starts, gaps.blob_follows, blob_starts, log_blank)


def _sums_from_each(terms: Floats) -> Floats:
    return np.ascontiguousarray(np.cumsum(terms[::-1], axis=0)[::-1])


class _Gaps(NamedTuple):
    """The true gaps: their matrices, the weight of a blank cell, and the rates of their ends."""

    whole: Floats
    blank: Floats
    starts: Floats
    blob_follows: Floats

    def part(self, inner: Floats, cut: Floats, with_longer: bool) -> RunSeries:
        """Return the weights of a part of the gaps.

        ``inner`` and ``cut`` are the chances to belong to it, by whole length, inside a track and
        at its ends. The gaps from their last length on are all in it, or none is.
        """
        whole = self.whole[: len(inner)]
        ending = whole @ self.blob_follows
        opening = self.starts @ whole
        longer = float(with_longer)

        def reaching(chance: Floats) -> Floats:
            terms = chance[:, None] * ending
            terms[-1] = longer * whole[-1].sum(axis=1)
            return _sums_from_each(terms)[:, :, None]

        terms = cut[:, None] * opening
        terms[-1] = longer * self.blank @ whole[-1]
        leading = _sums_from_each(terms)
        followed = leading @ self.blob_follows
        followed[-1] = leading[-1].sum()
        return RunSeries(
            exactly=inner[:, None, None] * whole,
            at_least=reaching(inner),
            leading=leading[:, None],
            trailing=reaching(cut),
            spanning=_sums_from_each(followed)[:, None, None],
        )


def _padded(series: Floats, terms: int) -> Floats:
    out = np.zeros((terms, *series.shape[1:]))
    out[1 : len(series)] = series[1:terms]
    return out


def _joined(blob: RunSeries, lost: RunSeries) -> RunSeries:
    """Return the blobs as seen, by the equations of ``lost_gaps``.

    With matrices the order matters. What follows a true blob is worked out first: a lost gap and
    another blob as seen, which may end or not.
    """
    terms, phases, _ = blob.exactly.shape
    true_blobs = np.concatenate([blob.exactly, blob.at_least, blob.at_least], axis=2)
    nothing = np.zeros((len(lost.at_least), phases, phases))
    in_a_lost_gap = _padded(np.concatenate([nothing, lost.at_least, lost.trailing], axis=2), terms)
    first = _product(lost.exactly, true_blobs) + in_a_lost_gap
    sequel = _convolve(_product(lost.exactly, blob.exactly), first, True)
    inner = true_blobs + _product(blob.exactly, sequel)

    opening = _product(lost.leading, true_blobs)
    opening[:, :, :phases] += blob.leading
    opening[:, :, -1:] += blob.spanning + _padded(lost.spanning, terms)
    opening += _product(opening[:, :, :phases].copy(), sequel)
    return RunSeries(
        exactly=inner[:, :, :phases].copy(),
        at_least=inner[:, :, phases : phases + 1].copy(),
        leading=opening[:, :, :phases].copy(),
        trailing=inner[:, :, -1:].copy(),
        spanning=opening[:, :, -1:].copy(),
    )


def marginal_laws(rows: Sequence[RunWeights]) -> RunLaws:
    """Return the laws of a blob and of a gap that are picked at random, whatever their phases."""
    blobs = [_marginal(row.blob, row.blob_starts, row.gap_is_seen) for row in rows]
    gaps = [_marginal(row.gap, row.gap_starts, row.blob_follows) for row in rows]
    return RunLaws(
        blob=RunLaw(np.stack(blobs, axis=1), np.full(len(rows), np.nan)),
        gap=with_geometric_tail(np.stack(gaps, axis=1)),
        log_blank=np.array([row.log_blank for row in rows]),
    )


def _marginal(series: RunSeries, starts: Floats, other_follows: Floats) -> Floats:
    """Return one kind's log tables, given the rates at which it begins and the other follows."""
    tables = np.empty((TABLES, len(series.exactly)))
    with np.errstate(all="ignore"):
        begun = starts / (starts @ series.at_least[1, :, 0])
        tables[EXACTLY] = series.exactly @ other_follows @ begun
        tables[AT_LEAST] = series.at_least[:, :, 0] @ begun
        tables[LEADING] = series.leading[:, 0] @ other_follows
        tables[TRAILING] = series.trailing[:, :, 0] @ begun
        tables[SPANNING] = series.spanning[:, 0, 0]
        return np.log(np.nan_to_num(tables))
