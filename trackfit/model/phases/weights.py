"""The matrices of the runs, as an ideal scanner sees them and after short gaps are lost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats
from trackfit.model.phases.cells import PhaseProcess, QuarterShares, cell_matrices
from trackfit.model.phases.series import dark_runs, powers, product, solve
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
from trackfit.model.scanners.lost_gaps import GapLoss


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
        The log of the share of the cells that are seen as blank.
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
    process: PhaseProcess, shares: QuarterShares, loss: GapLoss, close: int, reach: Reach
) -> RunWeights:
    """Return the weights of the runs as scanned, for one row of ``shares`` and of ``loss``."""
    down, stay, up, stationary = process
    log_none = -float(stationary @ (down + stay + up) * shares.beyond)
    of_a_cell = cell_matrices(down, stay, up, shares.more_than, shares.exactly)
    matrices, rises, shortfalls = _with_track_start(*of_a_cell, stationary, log_none)
    ended, unfinished = dark_runs(matrices, rises, shortfalls, reach.blob + 2)
    blob = RunSeries(
        exactly=ended[:, :-1].copy(),
        at_least=unfinished[:, :-1].copy(),
        leading=ended[:, -1:].copy(),
        trailing=unfinished[:, :-1].copy(),
        spanning=unfinished[:, -1:].copy(),
    )
    stays_blank = matrices[0, :-1].copy()
    gaps = _Gaps(
        whole=powers(stays_blank, max(reach.gap, loss.longest, close) + 2),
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
    """Return the blobs as seen, by the equations of ``scanners.lost_gaps``.

    With matrices the order matters. What follows a true blob is worked out first: a lost gap and
    another blob as seen, which may end or not.
    """
    terms, phases, _ = blob.exactly.shape
    true_blobs = np.concatenate([blob.exactly, blob.at_least, blob.at_least], axis=2)
    nothing = np.zeros((len(lost.at_least), phases, phases))
    in_a_lost_gap = _padded(np.concatenate([nothing, lost.at_least, lost.trailing], axis=2), terms)
    first = product(lost.exactly, true_blobs) + in_a_lost_gap
    sequel = solve(first, product(lost.exactly, blob.exactly))
    inner = true_blobs + product(blob.exactly, sequel)

    opening = product(lost.leading, true_blobs)
    opening[:, :, :phases] += blob.leading
    opening[:, :, -1:] += blob.spanning + _padded(lost.spanning, terms)
    opening += product(opening[:, :, :phases].copy(), sequel)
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
