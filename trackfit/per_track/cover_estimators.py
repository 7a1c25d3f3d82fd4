"""The two classical estimators that need a calibration: the lacunarity and the blob count.

Each equates a mean over all cells to its expectation. Neighbouring cells are correlated, so the
errors sum the model's covariances over all lags. Lengths here are in cells.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import Histograms, Tracks
from trackfit.data.bins import MAX_RUN
from trackfit.data.runs import BLANK
from trackfit.per_track.gap_estimators import CellEstimate, count_starts, mean_length
from trackfit.per_track.grid import DensityGrid

_LONGEST_LAG = 1000  # in streamers' lengths; cells further apart are taken as independent
_SOLID_LOAD = 800  # exp(-load) is 0 in floating point, so no blob begins at this load
_ERRORS_FROM_PEAK = 2  # nearer to its maximum the blob count is no straight line within its error


class Cover(NamedTuple):
    """The share of cells that are blank, the blobs begun a cell, and the stretches scanned."""

    blank_share: float
    start_share: float
    stretches: Floats


def cover_of(data: Tracks | Histograms) -> Cover | None:
    """Return how the blobs cover the cells, or None if histograms do not tell every length."""
    if isinstance(data, Tracks):
        runs = data.runs
        stretches = runs.stretches()
        blanks = runs.lengths[runs.states == BLANK].sum(dtype=np.int64)
        neighbours = max(int((stretches - 1).sum()), 1)
        start_share = count_starts(data) / neighbours
        return Cover(blanks / stretches.sum(), start_share, stretches.astype(float))
    gap = mean_length(data.gaps)
    cycle = gap + mean_length(data.blobs)
    if math.isnan(cycle):
        return None
    cells = min(data.gaps.total, data.blobs.total) * cycle
    return Cover(gap / cycle, 1 / cycle, np.array([cells]))


def lacunarity(cover: Cover, grid: DensityGrid) -> CellEstimate:
    """Solve ``share of blank cells = exp(-g footprint)`` for g."""
    blank = cover.blank_share
    if not 0 < blank < 1:
        return CellEstimate(note="needs both blank and dark cells")
    g = -math.log(blank) / grid.footprint
    covariances = blank * (_blank_again(grid, g, cover.stretches) - blank)
    error = _error_of_mean(covariances, cover.stretches) / (blank * grid.footprint)
    return CellEstimate(g, error)


def blob_count(cover: Cover, grid: DensityGrid, rough_g: float) -> CellEstimate:
    """Solve ``blobs begun a cell = exp(-g footprint) (1 - exp(-g visible share))`` for g.

    The count rises with g, and falls again as the blobs merge. ``rough_g`` tells which root is
    meant.
    """
    from scipy.optimize import brentq

    footprint = grid.footprint
    visible = grid.visible_share
    observed = cover.start_share

    def expected(g: float) -> float:
        return math.exp(-g * footprint) * -math.expm1(-g * visible)

    peak = math.log1p(visible / footprint) / visible
    if not observed:
        return CellEstimate(note="no blob begins")
    if not observed < expected(peak):
        return CellEstimate(note="more blobs than any density gives on average")
    bracket = (0, peak) if rough_g < peak else (peak, _SOLID_LOAD / footprint)
    g = brentq(lambda g: expected(g) - observed, *bracket, xtol=1e-300)

    blank = math.exp(-g * footprint)
    stay = math.exp(-g * visible)
    blank_again = _blank_again(grid, g, cover.stretches)
    # The chance that a blob begins after cell 0 and another after cell k, for k = 1, 2, ...
    both_begin = blank * (blank_again[1:] - stay * blank_again[:-1]) * (1 - stay)
    covariances = np.append(observed, both_begin) - observed**2
    count_error = _error_of_mean(covariances, cover.stretches - 1)
    slope = abs(blank * visible * stay - footprint * observed)

    note = ""
    if expected(peak) - observed < _ERRORS_FROM_PEAK * count_error:
        note = "near its maximum the count hardly depends on g, so the error is rough"
    return CellEstimate(g, count_error / slope, note)


def _blank_again(grid: DensityGrid, g: float, stretches: Floats) -> Floats:
    """Return u_k, the chance that cell k is blank if cell 0 is, as far as it can matter."""
    depth = int(min(int(stretches.max()), MAX_RUN, _LONGEST_LAG * (grid.footprint + 1)))
    shares = grid.model.sizes.cell_shares(grid.cell_values(np.array([g])), depth)
    rates = g * shares.more_than[0]
    return np.exp(-np.cumsum(np.append(0.0, rates[:depth])))


def _error_of_mean(covariances: Floats, stretches: Floats) -> float:
    """Return the standard error of the mean over all cells, from their covariances c_k by lag.

    The sum over a stretch of n cells has the variance ``Σ (n - |k|) c_k``, for ``|k| < n``.
    """
    lags = np.arange(len(covariances))
    both_ways = np.where(lags > 0, 2, 1) * covariances
    sums = np.cumsum(np.append(0.0, both_ways))
    lag_weighted_sums = np.cumsum(np.append(0.0, both_ways * lags))
    lags_within = np.minimum(stretches, len(lags)).astype(int)
    variance = (stretches * sums[lags_within] - lag_weighted_sums[lags_within]).sum()
    return math.sqrt(max(variance, 0.0)) / int(stretches.sum())
