"""The two classical estimators that use only the gaps: the mean gap, and Fowler and Perkins's.

A gap goes on for another cell with the chance ``exp(-v)``, where v is the number of visible
streamers a cell. So neither needs the size law. Both give v, and lengths here are in cells.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Histograms, Tracks
from trackfit.data.bins import Bins
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS

_BEST_CUT = 1.6  # in mean gaps; Fowler and Perkins's estimate has its smallest error there


class CellEstimate(NamedTuple):
    """A density per cell and its error, with a note on why it is missing or doubtful."""

    g: float = math.nan
    error: float = math.nan
    note: str = ""


def mean_gap(data: Tracks | Histograms) -> CellEstimate:
    """Estimate v as ``-log(1 - 1 / mean gap)``.

    A gap cut by the end of its track counts as far as it was seen, so short tracks bring no bias.
    """
    if isinstance(data, Tracks):
        kinds = data.runs.kinds()
        gaps = kinds < BLOB
        stays = int((data.runs.lengths[gaps] - 1).sum(dtype=np.int64))
        return _from_survival(stays, stays + count_starts(data), cells=1)
    mean = mean_length(data.gaps)
    if math.isnan(mean):
        return CellEstimate(note="needs the length of every gap")
    return _from_survival(data.gaps.total * (mean - 1), data.gaps.total * mean, cells=1)


def fowler_perkins(data: Tracks | Histograms, cut: int | None) -> CellEstimate:
    """Estimate v as ``-log(share of the gaps longer than cut) / cut``."""
    if isinstance(data, Tracks):
        return _fowler_perkins_of_tracks(data, cut or _best_cut_of_tracks(data))
    if not data.gaps.is_complete:
        return CellEstimate(note="needs the gaps of every length")
    return _fowler_perkins_of_bins(data.gaps, cut or _best_cut_of_bins(data.gaps))


def count_starts(tracks: Tracks) -> int:
    """Return the number of gaps that are seen to end in a blob."""
    kinds = tracks.runs.kinds()
    return int(((kinds < BLOB) & (kinds & CUT_RIGHT == 0)).sum())


def mean_length(bins: Bins) -> float:
    """Return the mean run, or NaN if there is none, or if not every length is known."""
    is_wide = np.diff(bins.lower, append=0) != 1
    if not bins.total or bins.counts[is_wide].any() or not bins.is_complete:
        return math.nan
    return bins.lower @ bins.counts.astype(float) / bins.total


def _from_survival(survivors: float, trials: float, cells: int) -> CellEstimate:
    """Estimate v from the share of trials in which no streamer starts within so many cells."""
    if not 0 < survivors < trials:
        noun = "cell" if cells == 1 else "cells"
        return CellEstimate(note=f"too few gaps on either side of {cells} {noun}")
    rate = math.log(trials / survivors) / cells
    error = math.sqrt(1 / survivors - 1 / trials) / cells
    return CellEstimate(rate, error)


def _best_cut_of_tracks(tracks: Tracks) -> int:
    rate = mean_gap(tracks).g
    return max(round(_BEST_CUT / rate), 1) if rate > 0 else 1


def _fowler_perkins_of_tracks(tracks: Tracks, cut: int) -> CellEstimate:
    """Use the gaps that had room to pass the cut before their readable stretch ended."""
    kinds = tracks.runs.kinds()
    readable = kinds < KINDS
    kinds = kinds[readable]
    lengths = tracks.runs.lengths[readable].astype(np.int64)

    stretch_of_run = np.cumsum(kinds & CUT_LEFT > 0) - 1
    stretch_ends = np.cumsum(tracks.runs.stretches())
    run_starts = np.cumsum(lengths) - lengths
    room = stretch_ends[stretch_of_run] - run_starts
    trials = lengths[(kinds < BLOB) & (room > cut)]
    return _from_survival(int((trials > cut).sum()), len(trials), cut)


def _best_cut_of_bins(gaps: Bins) -> int:
    """Return the edge between bins that leaves the share of gaps nearest to the best above it."""
    if len(gaps.counts) <= 1:
        return 1
    above_edge = gaps.total - np.cumsum(gaps.counts)[:-1]
    nearest = np.abs(above_edge - math.exp(-_BEST_CUT) * gaps.total).argmin()
    return max(int(gaps.lower[nearest + 1]) - 1, 1)


def _fowler_perkins_of_bins(gaps: Bins, cut: int) -> CellEstimate:
    first_above = int(np.searchsorted(gaps.lower, cut + 1, "right")) - 1
    if gaps.counts[first_above] and gaps.lower[first_above] != cut + 1:
        raise InputError(
            f"the cut at {cut} cells goes through the bin of gaps {gaps.label(first_above)}; "
            "move it to an edge"
        )
    return _from_survival(int(gaps.counts[first_above:].sum()), gaps.total, cut)
