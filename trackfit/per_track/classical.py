"""`classical`: the textbook estimators of the density side by side, as a cross-check of the fit.

Two use only the gaps: the mean gap, and Fowler and Perkins's. A gap goes on for another cell with
the probability ``exp(-v)``, where v is the number of visible streamers a cell. Both give v, and
neither needs the size law.

Two need a calibration: the lacunarity and the blob count. Each equates a mean over all cells to its
expectation. Neighbouring cells are correlated, so their errors sum the model's covariances over all
lags.

Lengths are in cells until the table is made.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Floats
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import data_notes
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.data.bins import MAX_RUN, Bins
from trackfit.data.evenness import uneven_warnings
from trackfit.data.hits import Hits
from trackfit.data.runs import BLANK, BLOB, CUT_LEFT, CUT_RIGHT, KINDS
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference import fitting
from trackfit.inference.fitting import Fit
from trackfit.io.given import are_hits, read_if_path
from trackfit.laws import Law
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.track_model import TrackModel
from trackfit.per_track.applied_calibration import (
    AppliedCalibration,
    apply_calibration,
    is_saved_calibration,
    saved_calibration,
)
from trackfit.per_track.calibration import Calibration
from trackfit.per_track.calibration_check import checked
from trackfit.per_track.grid import DensityGrid
from trackfit.per_track.table import mark_rows, verdict, warning_attrs
from trackfit.results.estimates import OK

if TYPE_CHECKING:
    import pandas as pd

_BEST_CUT = 1.6  # in mean gaps; Fowler and Perkins's estimate has its smallest error there

_LONGEST_LAG = 1000  # in streamers' lengths; cells further apart are taken as independent
_SOLID_LOAD = 800  # exp(-load) is 0 in floating point, so no blob begins at this load
_ERRORS_FROM_PEAK = 2  # nearer to its maximum the blob count is no straight line within its error

_ENDS_DROPPED = "biased, as the runs cut by the tracks' ends were dropped"
_NOT_IDEAL = "biased, as it assumes an ideal scanner and no closed gaps"
_NOT_POISSON = "biased, as it assumes Poisson streamers of one density"


class _CellEstimate(NamedTuple):
    """A density per cell and its error, with a note on why it is missing or unreliable."""

    g: float = math.nan
    error: float = math.nan
    note: str = ""


def classical(
    data: Data | Hits | PathLike | Fit,
    law: Fit | Measurement | Calibration | TrackModel | Law | PathLike | None = None,
    *,
    s: float | None = None,
    cut: int | None = None,
    stretch: int | None = None,
    keep: float | None = None,
) -> "pd.DataFrame":
    """Estimate one density for all the data by mean gap, Fowler-Perkins, lacunarity and blob count.

    Each solves one equation for g. In cells, with v the visible fraction of the streamers and
    ``m = mean size + 1 - 2 s``::

        mean gap          1 - 1 / mean gap = exp(-g v)
        Fowler-Perkins    fraction of gaps longer than cut = exp(-g v cut)
        lacunarity        fraction of blank cells = exp(-g m)
        blob count        blobs a cell = exp(-g m) (1 - exp(-g v))

    All four assume an ideal scanner, no closed gaps and Poisson streamers of one density. Otherwise
    their notes say so, and only the likelihood's row allows for it.

    Parameters
    ----------
    data : Tracks, Histograms, path or Fit
        One sample. Its fit gives both the data and the calibration.
    law, s : optional
        A calibration, as in `ionization`. Without one, only the two gap estimators can be had, and
        they count the visible streamers only.
    cut : int, optional
        Fowler-Perkins uses the fraction of gaps longer than this many cells. By default about a
        fifth are, which is best.
    stretch, keep : optional
        For `Hits`, the table has a row for each track, with its hits per length: the
        ``truncated_mean`` and the ``mean`` of all. The truncated mean keeps the emptiest fraction
        ``keep`` of stretches of ``stretch`` pixels; by default 0.7 and 20.

    Returns
    -------
    DataFrame
        By estimator, with the likelihood last: ``g``, ``error``, ``unit`` and a ``note``, which
        says why a number is missing or may be biased. The errors take the calibration as exact,
        except that a fit keeps its own. The calibration's warnings are given as by `ionization`.

    Examples
    --------
    >>> table = classical(Histograms(gaps={1: 50, 2: 25, 3: 15, 5: 10}))
    >>> table.g.round(3).dropna().to_dict()
    {'mean gap': 0.719, 'Fowler-Perkins': 0.693}
    """
    fit = data if isinstance(data, Fit) else None
    sample = data.data if isinstance(data, Fit) else read_if_path(data)
    if are_hits(sample):
        return for_hits(classical, sample, law=law, s=s, cut=cut, stretch=stretch, keep=keep)
    if stretch is not None or keep is not None:
        raise InputError(
            "stretch and keep are for the truncated mean of pixel hits; leave them out"
        )
    if not isinstance(sample, Tracks | Histograms):
        raise InputError(
            f"the data are a {type(sample).__name__}; "
            "give one sample's Tracks or Histograms, or its fit"
        )
    if isinstance(sample, Tracks):
        sample.refuse_dip("the classical estimators", "use fit or ionization")
    s_without_law = law is None and s is not None
    two_calibrations = fit is not None and law is not None
    is_name = isinstance(law, str) and not is_saved_calibration(law)
    if is_name or s_without_law or two_calibrations:
        raise InputError(
            "give a fit alone; or data alone; or data with a fit, a model, or a size law and s"
        )
    calibration = fit or (saved_calibration(law) if is_saved_calibration(law) else law)
    applied = grid = None
    if calibration is not None:
        applied = apply_calibration(sample, calibration, s, with_variations=False)
        grid = applied.grid
    if cut is not None:
        cut = checks.whole("cut", cut, 1, MAX_RUN)
    if isinstance(sample, Tracks) and not sample.runs.readable_cells().any():
        raise InputError("the tracks have no readable cell; check the scan")

    rows = {
        "mean gap": _all_streamers(_mean_gap(sample), grid),
        "Fowler-Perkins": _all_streamers(_fowler_perkins(sample, cut), grid),
    }
    rows["lacunarity"], rows["blob count"] = _from_cover(sample, grid)
    arrivals = _arrivals_of(calibration)
    for note in _broken_assumptions(sample, grid, arrivals):
        rows = {name: _with_note(row, note) for name, row in rows.items()}
    if grid is not None:
        rows["likelihood"] = _from_fit(fit or _fit_density(sample, grid, arrivals), sample.h)
    table = _table(rows, sample)
    _add_warnings(table, sample, applied)
    return table


def _add_warnings(table: "pd.DataFrame", sample: Data, applied: AppliedCalibration | None) -> None:
    warnings = data_notes(sample.notes)
    if applied is not None:
        if isinstance(sample, Tracks):
            applied = checked(applied, sample)
        warnings = [*applied.warnings, *warnings]
        table.attrs["verdict"] = verdict(applied.record)
    elif isinstance(sample, Tracks):
        warnings = [*uneven_warnings(sample.runs, sample.name_of), *warnings]
    mark_rows(table, warnings)
    table.attrs.update(warning_attrs(warnings))


def _arrivals_of(calibration: object) -> Arrivals:
    if isinstance(calibration, Measurement):
        calibration = calibration.best
    if isinstance(calibration, Fit):
        return calibration.problem.model.arrivals
    return calibration.parts.arrivals if isinstance(calibration, TrackModel) else Poisson()


def _all_streamers(visible: _CellEstimate, grid: DensityGrid | None) -> _CellEstimate:
    """Turn the density of the visible streamers into that of all, if there is a calibration."""
    if grid is None:
        return visible._replace(note=visible.note or "visible streamers only")
    visible_fraction = grid.visible_fraction
    return _CellEstimate(
        visible.g / visible_fraction, visible.error / visible_fraction, visible.note
    )


def _from_cover(sample: Data, grid: DensityGrid | None) -> tuple[_CellEstimate, _CellEstimate]:
    """Return the estimates by the lacunarity and by the blob count."""
    cover = _cover_of(sample)
    if cover is None:
        missing = _CellEstimate(note="needs the length of every blob and gap")
        return missing, missing
    if grid is None:
        missing = _CellEstimate(note="needs the size law and s")
        return missing, missing
    by_lacunarity = _lacunarity(cover, grid)
    return by_lacunarity, _blob_count(cover, grid, rough_g=by_lacunarity.g)


def _broken_assumptions(sample: Data, grid: DensityGrid | None, arrivals: Arrivals) -> list[str]:
    """Return a note on each assumption of all the classical estimators that does not hold."""
    notes = []
    if isinstance(sample, Histograms) and sample.track_cells:
        notes.append(_ENDS_DROPPED)
    if sample.close or (grid is not None and not grid.model.scanner.is_ideal):
        notes.append(_NOT_IDEAL)
    if not arrivals.is_poisson:
        notes.append(_NOT_POISSON)
    return notes


def _with_note(row: _CellEstimate, note: str) -> _CellEstimate:
    return row._replace(note=f"{row.note}; {note}" if row.note else note)


def _fit_density(sample: Data, grid: DensityGrid, arrivals: Arrivals) -> Fit:
    law = grid.model.law
    scanner = grid.model.scanner
    return fitting.fit(
        sample,
        law,
        fixed=grid.values,
        scanner=scanner.name,
        close=scanner.close,
        arrivals=arrivals.name,
    )


def _from_fit(fit: Fit, h: float) -> _CellEstimate:
    status = fit.status["g"] if fit.converged else "not converged"
    note = "" if status == OK else status
    return _CellEstimate(fit.values["g"] * h, fit.errors["g"] * h, note)


def _table(rows: dict[str, _CellEstimate], sample: Data) -> "pd.DataFrame":
    import pandas as pd

    unit = units.per(sample.unit)
    lines = [(row.g / sample.h, row.error / sample.h, unit, row.note) for row in rows.values()]
    return pd.DataFrame(lines, pd.Index(rows, name="estimator"), ["g", "error", "unit", "note"])


# The mean gap, and Fowler and Perkins's estimator


def _mean_gap(data: Tracks | Histograms) -> _CellEstimate:
    """Estimate v as ``-log(1 - 1 / mean gap)``.

    A gap cut by the end of its track counts as far as it was seen, so short tracks bring no bias.
    """
    if isinstance(data, Tracks):
        kinds = data.runs.kinds()
        gaps = kinds < BLOB
        stays = int((data.runs.lengths[gaps] - 1).sum(dtype=np.int64))
        return _from_survival(stays, stays + _count_starts(data), cells=1)
    mean = _mean_length(data.gaps)
    if math.isnan(mean):
        return _CellEstimate(note="needs the length of every gap")
    return _from_survival(data.gaps.total * (mean - 1), data.gaps.total * mean, cells=1)


def _fowler_perkins(data: Tracks | Histograms, cut: int | None) -> _CellEstimate:
    """Estimate v as ``-log(fraction of the gaps longer than cut) / cut``."""
    if isinstance(data, Tracks):
        return _fowler_perkins_of_tracks(data, cut or _best_cut_of_tracks(data))
    if not data.gaps.is_complete:
        return _CellEstimate(note="needs the gaps of every length")
    return _fowler_perkins_of_bins(data.gaps, cut or _best_cut_of_bins(data.gaps))


def _count_starts(tracks: Tracks) -> int:
    """Return the number of gaps that are seen to end in a blob."""
    kinds = tracks.runs.kinds()
    return int(((kinds < BLOB) & (kinds & CUT_RIGHT == 0)).sum())


def _mean_length(bins: Bins) -> float:
    """Return the mean run, or NaN if there is none, or if not every length is known."""
    is_wide = np.diff(bins.lower, append=0) != 1
    if not bins.total or bins.counts[is_wide].any() or not bins.is_complete:
        return math.nan
    return bins.lower @ bins.counts.astype(float) / bins.total


def _from_survival(survivors: float, trials: float, cells: int) -> _CellEstimate:
    """Estimate v from the fraction of trials in which no streamer starts within so many cells."""
    if not 0 < survivors < trials:
        noun = "cell" if cells == 1 else "cells"
        return _CellEstimate(note=f"too few gaps on either side of {cells} {noun}")
    rate = math.log(trials / survivors) / cells
    error = math.sqrt(1 / survivors - 1 / trials) / cells
    return _CellEstimate(rate, error)


def _best_cut_of_tracks(tracks: Tracks) -> int:
    rate = _mean_gap(tracks).g
    return max(round(_BEST_CUT / rate), 1) if rate > 0 else 1


def _fowler_perkins_of_tracks(tracks: Tracks, cut: int) -> _CellEstimate:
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
    """Return the edge between bins above which the fraction of gaps is nearest to the best."""
    if len(gaps.counts) <= 1:
        return 1
    above_edge = gaps.total - np.cumsum(gaps.counts)[:-1]
    nearest = np.abs(above_edge - math.exp(-_BEST_CUT) * gaps.total).argmin()
    return max(int(gaps.lower[nearest + 1]) - 1, 1)


def _fowler_perkins_of_bins(gaps: Bins, cut: int) -> _CellEstimate:
    first_above = int(np.searchsorted(gaps.lower, cut + 1, "right")) - 1
    if gaps.counts[first_above] and gaps.lower[first_above] != cut + 1:
        raise InputError(
            f"the cut at {cut} cells goes through the bin of gaps {gaps.label(first_above)}; "
            "move it to an edge"
        )
    return _from_survival(int(gaps.counts[first_above:].sum()), gaps.total, cut)


# The lacunarity and the blob count


class _Cover(NamedTuple):
    """The fraction of cells that are blank, the blobs begun a cell, and the stretches scanned."""

    blank_fraction: float
    start_rate: float
    stretches: Floats


def _cover_of(data: Tracks | Histograms) -> _Cover | None:
    """Return how the blobs cover the cells, or None if histograms do not tell every length."""
    if isinstance(data, Tracks):
        runs = data.runs
        stretches = runs.stretches()
        blanks = runs.lengths[runs.states == BLANK].sum(dtype=np.int64)
        neighbours = max(int((stretches - 1).sum()), 1)
        start_rate = _count_starts(data) / neighbours
        return _Cover(blanks / stretches.sum(), start_rate, stretches.astype(float))
    gap = _mean_length(data.gaps)
    cycle = gap + _mean_length(data.blobs)
    if math.isnan(cycle):
        return None
    cells = min(data.gaps.total, data.blobs.total) * cycle
    return _Cover(gap / cycle, 1 / cycle, np.array([cells]))


def _lacunarity(cover: _Cover, grid: DensityGrid) -> _CellEstimate:
    """Solve ``fraction of blank cells = exp(-g footprint)`` for g."""
    blank = cover.blank_fraction
    if not 0 < blank < 1:
        return _CellEstimate(note="needs both blank and dark cells")
    g = -math.log(blank) / grid.footprint
    covariances = blank * (_blank_again(grid, g, cover.stretches) - blank)
    error = _error_of_mean(covariances, cover.stretches) / (blank * grid.footprint)
    return _CellEstimate(g, error)


def _blob_count(cover: _Cover, grid: DensityGrid, rough_g: float) -> _CellEstimate:
    """Solve ``blobs begun a cell = exp(-g footprint) (1 - exp(-g visible))`` for g.

    The count rises with g, and falls again as the blobs merge. ``rough_g`` tells which root is
    meant.
    """
    from scipy.optimize import brentq

    footprint = grid.footprint
    visible = grid.visible_fraction
    observed = cover.start_rate

    def expected(g: float) -> float:
        return math.exp(-g * footprint) * -math.expm1(-g * visible)

    peak = math.log1p(visible / footprint) / visible
    if not observed:
        return _CellEstimate(note="no blob begins")
    if not observed < expected(peak):
        return _CellEstimate(note="more blobs than any density gives on average")
    bracket = (0, peak) if rough_g < peak else (peak, _SOLID_LOAD / footprint)
    g = brentq(lambda g: expected(g) - observed, *bracket, xtol=1e-300)

    blank = math.exp(-g * footprint)
    stay = math.exp(-g * visible)
    blank_again = _blank_again(grid, g, cover.stretches)
    # The probability that a blob begins after cell 0 and another after cell k, for k = 1, 2, ...
    both_begin = blank * (blank_again[1:] - stay * blank_again[:-1]) * (1 - stay)
    covariances = np.append(observed, both_begin) - observed**2
    count_error = _error_of_mean(covariances, cover.stretches - 1)
    slope = abs(blank * visible * stay - footprint * observed)

    note = ""
    if expected(peak) - observed < _ERRORS_FROM_PEAK * count_error:
        note = "near its maximum the count hardly depends on g, so the error is rough"
    return _CellEstimate(g, count_error / slope, note)


def _blank_again(grid: DensityGrid, g: float, stretches: Floats) -> Floats:
    """Return u_k, the probability that cell k is blank if cell 0 is, as far as it can matter."""
    depth = int(min(int(stretches.max()), MAX_RUN, _LONGEST_LAG * (grid.footprint + 1)))
    shares = grid.model.sizes.cell_probabilities(grid.cell_values(np.array([g])), depth)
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
