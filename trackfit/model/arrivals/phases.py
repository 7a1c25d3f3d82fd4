"""Run laws of a Markovian arrival process: streamers with a memory, such as clusters.

The process has a *phase*, which contains all that it remembers. Its rate matrices are D1 for the
transitions at which a streamer begins, and D0 for the others. The phase is followed from blank cell
to blank cell. Each run then has a matrix of weights, from the phase before it to the phase after
it, and the probability of a track is their product. This is ``recursion`` with matrices in place of
numbers. `run_weights` is the entry point, and works in three steps.

1. One cell. ``M_k[i, j]`` is the probability that the phase goes from i to j over a cell, and that
   no streamer which begins there darkens more than k cells. If a streamer does so with the
   probability ``b_k``, then

       M_k = exp(D0 + (1 - b_k) D1).

   ``b_k`` depends on where in the cell a streamer begins, and in a tight cluster so do the
   arrivals. So ``M_k`` is the product of such a matrix for each quarter of the cell.
2. The true runs, as power series of matrices. Term n is the weight of n cells, so a product of
   series lays runs end to end. A series is an array (terms, rows, columns), whose term 0 is not
   used. Each sum over the terms is one matrix product, of the left factors side by side and the
   right ones stacked in reverse.
3. The runs as scanned, after short gaps are lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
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
    Reach,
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
def _add_step(out: Floats, term: Floats, bands: Floats, factor: float) -> None:
    """Add ``factor · term @ B`` to ``out``, for a tridiagonal B.

    The matrices are flat, column by column, with an empty column at each end. ``bands`` contains
    the three diagonals of B, each entry repeated for a column.
    """
    size = bands.shape[1]
    phases = (len(term) - size) // 2
    target = out[phases:]
    same = term[phases:]
    above = term[2 * phases :]
    from_above = bands[0]
    from_same = bands[1]
    from_below = bands[2]
    for i in range(size):
        total = above[i] * from_above[i] + same[i] * from_same[i] + term[i] * from_below[i]
        target[i] += factor * total


@compiled
def _rise(streamers: Floats, idle: Floats, rate: float, before: Floats, added: Floats) -> Floats:
    """Return M if the fraction ``before`` of streamers is allowed, and what ``added`` adds to it.

    Both come from the series of the exponential, shifted by ``rate`` so that no term is negative.
    ``streamers`` and ``idle`` are D1 and ``D0 + rate`` in a quarter, as `_add_step` takes them.
    """
    size = streamers.shape[1]
    phases = round(math.sqrt(size))
    sums = np.zeros((2, size + 2 * phases))
    for i in range(phases):
        sums[0, phases + i * (phases + 1)] = 1.0
    following = np.empty_like(sums)
    for part in range(_PARTS):
        old = idle + before[part] * streamers
        new = old + added[part] * streamers
        sums *= math.exp(-rate)
        terms = sums.copy()
        weight = math.exp(-rate)
        order = 0
        while order < rate or weight > _CONVERGED:
            order += 1
            weight *= rate / order
            following[:] = 0.0
            _add_step(following[0], terms[0], old, 1 / order)
            _add_step(following[1], terms[1], new, 1 / order)
            _add_step(following[1], terms[0], streamers, added[part] / order)
            terms, following = following, terms
            sums += terms
    out = np.empty((2, phases, phases))
    for i in range(phases):
        for j in range(phases):
            out[0, i, j] = sums[0, phases + j * phases + i]
            out[1, i, j] = sums[1, phases + j * phases + i]
    return out


@compiled
def _set_sum(target: Floats, first: Floats, second: Floats) -> None:
    """Set a matrix to a sum. Assigning to a slice would take numba seconds more to compile."""
    for i in range(len(target)):
        for j in range(len(target)):
            target[i, j] = first[i, j] + second[i, j]


@compiled
def _cell_matrices(
    down: Floats, stay: Floats, up: Floats, more_than: Floats, exactly: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ``M_k``, its rises ``M_k - M_{k-1}``, and its shortfalls from the limit at large k.

    Each difference is computed on its own, so that it keeps its digits. The arrays end where the
    streamers have become negligible; from there on ``M_k`` is constant.
    """
    phases = len(stay)
    leaving = (down + stay + up) / _PARTS
    rate = leaving.max()
    streamers = np.zeros((3, phases * phases))
    idle = np.zeros((3, phases * phases))
    for j in range(phases):
        for i in range(j * phases, (j + 1) * phases):
            streamers[0, i] = down[j + 1] / _PARTS if j + 1 < phases else 0.0
            streamers[1, i] = stay[j] / _PARTS
            streamers[2, i] = up[j - 1] / _PARTS if j > 0 else 0.0
            idle[1, i] = rate - leaving[j]

    count = 1
    while count < len(more_than) and more_than[count - 1].max() > _NEGLIGIBLE:
        count += 1
    matrices = np.empty((count, phases, phases))
    rises = np.empty((count, phases, phases))
    allowed = np.zeros(_PARTS)
    nothing = np.zeros((phases, phases))
    for k in range(count):
        pair = _rise(streamers, idle, rate, allowed, exactly[k])
        _set_sum(rises[k], pair[1], nothing)
        _set_sum(matrices[k], pair[0], pair[1])
        allowed = 1 - np.minimum(more_than[k], 1.0)
    shortfalls = np.empty((count, phases, phases))
    last = _rise(streamers, idle, rate, allowed, more_than[count - 1])[1]
    _set_sum(shortfalls[-1], last, nothing)
    for k in range(count - 2, -1, -1):
        _set_sum(shortfalls[k], shortfalls[k + 1], rises[k + 1])
    return matrices, rises, shortfalls


# Power series of matrices, and the true blobs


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
def _product(left: Floats, right: Floats) -> Floats:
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
def _solve(first: Floats, steps: Floats) -> Floats:
    """Return the series X of ``X = first + steps × X``."""
    terms, inner, columns = first.shape
    row = _side_by_side(steps)
    out = _reversed(first)
    backwards = out.reshape(terms * inner, columns)
    for n in range(2, terms):
        _add(out[terms - 1 - n], _term_of_product(row, backwards, inner, 1, n))
    return _reversed(out)


@compiled
def _powers(matrix: Floats, terms: int) -> Floats:
    """Return the series whose term n is ``matrix ** (n - 1)``."""
    out = np.zeros((terms, len(matrix), len(matrix)))
    _identity(out[1])
    for n in range(2, terms):
        _add(out[n], np.dot(out[n - 1], matrix))
    return out


@compiled
def _dark_runs(
    matrices: Floats, rises: Floats, shortfalls: Floats, terms: int
) -> tuple[Floats, Floats]:
    """Return the weights of n dark cells and then a blank one, and of n dark cells.

    The arguments are those of `_cell_matrices`, with one more row for the start of a track,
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


@compiled
def _with_track_start(
    matrices: Floats, rises: Floats, shortfalls: Floats, stationary: Floats, log_none: float
) -> tuple[Floats, Floats, Floats]:
    """Add to each matrix a row for the start of a track, where all earlier cells count.

    In place of ``M_k`` that is ``V_k = p ··· M_{k+1} M_k``, with the stationary phase p.
    ``log_none`` is the log of the chance that no streamer comes from beyond the last matrix.
    """
    count, phases, _ = matrices.shape
    out = np.zeros((3, count, phases + 1, phases))
    limit = matrices[-1] + shortfalls[-1]
    later = stationary * np.exp(log_none)
    shortfall = stationary * -np.expm1(log_none)
    rise = np.dot(later, shortfalls[-1])
    for k in range(count - 1, -1, -1):
        shortfall = np.dot(shortfall, limit) + np.dot(later, shortfalls[k])
        later = np.dot(later, matrices[k])
        rise = np.dot(rise, matrices[k]) + np.dot(later, rises[k])
        for j in range(phases):  # slices would take numba seconds more to compile
            for i in range(phases):
                out[0, k, i, j] = matrices[k, i, j]
                out[1, k, i, j] = rises[k, i, j]
                out[2, k, i, j] = shortfalls[k, i, j]
            out[0, k, phases, j] = later[j]
            out[1, k, phases, j] = rise[j]
            out[2, k, phases, j] = shortfall[j]
    return out[0], out[1], out[2]


def run_weights(
    process: PhaseProcess, quarters: QuarterProbabilities, loss: GapLoss, close: int, reach: Reach
) -> RunWeights:
    """Return the weights of the runs as scanned, for one row of ``quarters`` and of ``loss``."""
    down, stay, up, stationary = process
    log_none = -float(stationary @ (down + stay + up) * quarters.beyond)
    of_a_cell = _cell_matrices(down, stay, up, quarters.more_than, quarters.exactly)
    matrices, rises, shortfalls = _with_track_start(*of_a_cell, stationary, log_none)
    ended, unfinished = _dark_runs(matrices, rises, shortfalls, reach.blob + 2)
    blob = RunSeries(
        exactly=ended[:, :-1].copy(),
        at_least=unfinished[:, :-1].copy(),
        leading=ended[:, -1:].copy(),
        trailing=unfinished[:, :-1].copy(),
        spanning=unfinished[:, -1:].copy(),
    )
    stays_blank = matrices[0, :-1].copy()
    gaps = _Gaps(
        whole=_powers(stays_blank, max(reach.gap, loss.longest, close) + 2),
        blank=matrices[0, -1],
        starts=rises[min(1, len(rises) - 1), -1] @ stays_blank,
        blob_follows=unfinished[1, :-1, 0],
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
    sequel = _solve(first, _product(lost.exactly, blob.exactly))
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
