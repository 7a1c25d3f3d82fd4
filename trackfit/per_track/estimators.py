"""The classical estimators of the density, as a cross-check of the fit."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.data.bins import MAX_RUN, Bins
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS
from trackfit.inference import fitting
from trackfit.inference.fit_result import Fit
from trackfit.per_track.gauge import gauge
from trackfit.per_track.grid import Grid

if TYPE_CHECKING:
    import pandas as pd

_BEST_CUT = 1.6  # mean gaps; Fowler and Perkins's estimate has its smallest error there
_VISIBLE = "visible streamers only"


class _Row(NamedTuple):
    """An estimate and its error, per cell."""

    g: float = math.nan
    error: float = math.nan
    note: str = ""


class _Cover(NamedTuple):
    """The share of cells that are blank, the blobs begun per cell, and the stretches of track that they come from."""

    blank: float
    starts: float
    stretches: Floats


def classical(
    data: Data | Fit, law: Any = None, *, s: float | None = None, cut: int | None = None
) -> "pd.DataFrame":
    """Estimate one density for all the data by mean gap, Fowler-Perkins, lacunarity and blob count.

    Parameters
    ----------
    data
        `Tracks` or `Histograms`; or a `Fit` of one sample, which gives both the data and the calibration.
    law, s
        A calibration, as in `ionization`. Without one, only the two gap estimators can be had, and they count the
        visible streamers only.
    cut
        Fowler-Perkins uses the share of gaps longer than this many cells. By default about a fifth are, which is best.

    Returns
    -------
    DataFrame
        By estimator, with the likelihood last: ``g``, ``error``, ``unit`` and a ``note``, which says why a number is
        missing or may be biased. The errors take the calibration as exact, except that a fit keeps its own.

    Examples
    --------
    >>> classical(Histograms(gaps={1: 50, 2: 25, 3: 15, 5: 10})).g.round(3).dropna().to_dict()
    {'mean gap': 0.719, 'Fowler-Perkins': 0.693}
    """
    import pandas as pd

    fit, sample = (data, data.data) if isinstance(data, Fit) else (None, data)
    if not isinstance(sample, Tracks | Histograms):
        raise InputError(
            f"the data are a {type(sample).__name__}; give one sample's Tracks or Histograms, or its fit"
        )
    if (
        isinstance(law, str)
        or (law is None and s is not None)
        or (fit is not None and law is not None)
    ):
        raise InputError(
            "give a fit alone; or data alone; or data with a fit, a model, or a size law and s"
        )
    grid = None if (fit or law) is None else gauge(sample, fit or law, s, errors=False).grid
    cut = None if cut is None else checks.whole("cut", cut, 1, MAX_RUN)
    mean_gap, fowler, cover = (
        _from_tracks(sample, cut) if isinstance(sample, Tracks) else _from_histograms(sample, cut)
    )
    rows = {"mean gap": _seen(mean_gap, grid), "Fowler-Perkins": _seen(fowler, grid)}
    if grid is None or isinstance(cover, str):
        rows["lacunarity"] = rows["blob count"] = _Row(
            note=cover if isinstance(cover, str) else "needs the size law and s"
        )
    else:
        rows["lacunarity"] = _lacunarity(cover, grid)
        rows["blob count"] = _blob_count(cover, grid, rows["lacunarity"].g)
    if isinstance(sample, Histograms) and sample.track_cells:
        bias = "biased, as the runs cut by the tracks' ends were dropped"
        rows = {
            name: row._replace(note="; ".join(filter(None, [row.note, bias])))
            for name, row in rows.items()
        }
    if grid is not None:
        fit = fit or fitting.fit(
            sample, grid.law, fixed={**grid.law.parameters, "s": grid.theta[-1]}
        )
        status = fit.status["g"] if fit.converged else "not converged"
        rows["likelihood"] = _Row(
            fit.values["g"] * sample.h, fit.errors["g"] * sample.h, status * (status != "ok")
        )
    lines = [
        (g / sample.h, error / sample.h, units.per(sample.unit), note)
        for g, error, note in rows.values()
    ]
    return pd.DataFrame(lines, pd.Index(rows, name="estimator"), ["g", "error", "unit", "note"])


def _survival(survivors: float, trials: float, cells: int) -> _Row:
    """Estimate the rate of visible streamers from the share of trials in which none starts within so many cells."""
    if not 0 < survivors < trials:
        return _Row(note=f"too few gaps on either side of {cells} cell{'s' * (cells > 1)}")
    return _Row(math.log(trials / survivors) / cells, math.sqrt(1 / survivors - 1 / trials) / cells)


def _default_cut(mean_gap: _Row) -> int:
    return max(round(_BEST_CUT / mean_gap.g), 1) if mean_gap.g > 0 else 1


def _from_tracks(tracks: Tracks, cut: int | None) -> tuple[_Row, _Row, _Cover | str]:
    """A gap cut by the end of its track counts for as far as it was seen, so short tracks bring no bias."""
    runs = tracks.runs
    kinds, lengths, stretches = runs.kinds(), runs.lengths.astype(np.int64), runs.stretches()
    if not (kinds < KINDS).any():
        raise InputError("the tracks have no readable cell; check the scan")
    kinds, lengths = kinds[kinds < KINDS], lengths[kinds < KINDS]
    gaps = kinds < BLOB
    stays, starts = int((lengths[gaps] - 1).sum()), int((gaps & (kinds & CUT_RIGHT == 0)).sum())
    mean_gap = _survival(stays, stays + starts, 1)
    cut = cut or _default_cut(mean_gap)
    room = np.cumsum(stretches)[np.cumsum(kinds & CUT_LEFT > 0) - 1] - np.cumsum(lengths) + lengths
    testable = lengths[gaps & (room > cut)]
    fowler = _survival(int((testable > cut).sum()), len(testable), cut)
    pairs = max(int((stretches - 1).sum()), 1)
    return (
        mean_gap,
        fowler,
        _Cover(lengths[gaps].sum() / stretches.sum(), starts / pairs, stretches.astype(float)),
    )


def _mean_length(bins: Bins) -> float:
    """Return the mean run, or NaN if there is none or some lie in a wide or open bin."""
    exact = bins.total and not bins.counts[np.diff(bins.lower, append=0) != 1].any()
    return bins.lower @ bins.counts.astype(float) / bins.total if exact else math.nan


def _from_histograms(data: Histograms, cut: int | None) -> tuple[_Row, _Row, _Cover | str]:
    gaps, gap, blob = data.gaps, _mean_length(data.gaps), _mean_length(data.blobs)
    mean_gap = (
        _Row(note="needs the length of every gap")
        if math.isnan(gap)
        else _survival(gaps.total * (gap - 1), gaps.total * gap, 1)
    )
    above = np.cumsum(gaps.counts[::-1])[::-1]
    if cut is None and len(above) > 1:
        cut = (
            int(gaps.lower[1 + np.abs(above[1:] - math.exp(-_BEST_CUT) * gaps.total).argmin()]) - 1
        )
    cut = cut or 1
    if (
        gaps.counts[edge := int(np.searchsorted(gaps.lower, cut + 1, "right")) - 1]
        and gaps.lower[edge] != cut + 1
    ):
        raise InputError(
            f"the cut at {cut} cells goes through the bin of gaps {gaps.label(edge)}; move it to an edge"
        )
    fowler = _survival(int(above[edge]), gaps.total, cut)
    if math.isnan(gap + blob):
        return mean_gap, fowler, "needs the length of every blob and gap"
    cells = min(gaps.total, data.blobs.total) * (gap + blob)
    return mean_gap, fowler, _Cover(gap / (gap + blob), 1 / (gap + blob), np.array([cells]))


def _seen(row: _Row, grid: Grid | None) -> _Row:
    """Turn a rate of visible streamers into that of all."""
    if grid is None:
        return row._replace(note=row.note or _VISIBLE)
    return _Row(row.g / grid.visible, row.error / grid.visible, row.note)


def _blank_again(grid: Grid, g: float, stretches: Floats) -> Floats:
    """Return u_k, the chance that cell k is blank if cell 0 is, as far as it can matter."""
    depth = int(min(int(stretches.max()), MAX_RUN, 1000 * (grid.reach + 1)))
    rates = grid.law._rates(np.append(g, grid.theta[1:])[None], depth)[0, 0]
    return np.exp(-np.cumsum(np.append(0.0, rates[:depth])))


def _error_of_mean(covariances: Floats, stretches: Floats) -> float:
    """Return the standard error of the mean, over all stretches, of a sequence with these covariances by lag."""
    lags = np.arange(len(covariances))
    weights = np.where(lags, 2, 1) * covariances
    whole, moment = (np.cumsum(np.append(0.0, weights * power)) for power in (1, lags))
    reach = np.minimum(stretches, len(lags)).astype(int)
    return math.sqrt(max((stretches * whole[reach] - moment[reach]).sum(), 0.0)) / int(
        stretches.sum()
    )


def _lacunarity(cover: _Cover, grid: Grid) -> _Row:
    if not 0 < cover.blank < 1:
        return _Row(note="needs both blank and dark cells")
    g = -math.log(cover.blank) / grid.reach
    covariances = cover.blank * (_blank_again(grid, g, cover.stretches) - cover.blank)
    return _Row(g, _error_of_mean(covariances, cover.stretches) / (cover.blank * grid.reach))


def _blob_count(cover: _Cover, grid: Grid, near: float) -> _Row:
    """Solve ``π (1 - S_0)`` for g. It rises and falls again, and the lacunarity tells which side is meant."""
    from scipy.optimize import brentq

    def starts(g: float) -> float:
        return math.exp(-g * grid.reach) * -math.expm1(-g * grid.visible)

    peak = math.log1p(grid.visible / grid.reach) / grid.visible
    if not 0 < cover.starts < starts(peak):
        return _Row(
            note="more blobs than any density gives on average"
            if cover.starts
            else "no blob begins"
        )
    g = brentq(
        lambda g: starts(g) - cover.starts,
        *((0, peak) if near < peak else (peak, 800 / grid.reach)),
        xtol=1e-300,
    )
    blank, stay, u = (
        math.exp(-g * grid.reach),
        math.exp(-g * grid.visible),
        _blank_again(grid, g, cover.stretches),
    )
    both = np.append(cover.starts, blank * (u[1:] - stay * u[:-1]) * (1 - stay))
    error = _error_of_mean(both - cover.starts**2, cover.stretches - 1)
    slope = abs(blank * grid.visible * stay - grid.reach * cover.starts)
    flat = bool(starts(peak) - cover.starts < 2 * error)
    return _Row(
        g,
        error / slope,
        "near its maximum the count hardly depends on g, so the error is rough" * flat,
    )
