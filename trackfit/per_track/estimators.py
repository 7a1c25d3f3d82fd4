"""The classical estimators of the density side by side, as a cross-check of the fit."""

from typing import TYPE_CHECKING

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.data import Data, Histograms, Tracks, units
from trackfit.data.bins import MAX_RUN
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference import fitting
from trackfit.inference.fit_result import Fit
from trackfit.io.given import read_if_path
from trackfit.laws import Law
from trackfit.model.arrivals.arrivals import Arrivals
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
from trackfit.per_track.calibration_doubts import mark_rows, warning_attrs
from trackfit.per_track.cover_estimators import blob_count, cover_of, lacunarity
from trackfit.per_track.description import verdict
from trackfit.per_track.gap_estimators import CellEstimate, fowler_perkins, mean_gap
from trackfit.per_track.grid import DensityGrid
from trackfit.results.estimates import OK
from trackfit.results.warnings import data_notes

if TYPE_CHECKING:
    import pandas as pd

_ENDS_DROPPED = "biased, as the runs cut by the tracks' ends were dropped"
_NOT_IDEAL = "biased, as it assumes an ideal scanner and no closed gaps"
_NOT_POISSON = "biased, as it assumes Poisson streamers of one density"


def classical(
    data: Data | PathLike | Fit,
    law: Fit | Measurement | Calibration | TrackModel | Law | PathLike | None = None,
    *,
    s: float | None = None,
    cut: int | None = None,
) -> "pd.DataFrame":
    """Estimate one density for all the data by mean gap, Fowler-Perkins, lacunarity and blob count.

    Each solves one equation for g. In cells, with v the share of streamers that are visible and
    ``m = mean size + 1 - 2 s``::

        mean gap          1 - 1 / mean gap = exp(-g v)
        Fowler-Perkins    share of gaps longer than cut = exp(-g v cut)
        lacunarity        share of blank cells = exp(-g m)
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
        Fowler-Perkins uses the share of gaps longer than this many cells. By default about a fifth
        are, which is best.

    Returns
    -------
    DataFrame
        By estimator, with the likelihood last: ``g``, ``error``, ``unit`` and a ``note``, which
        says why a number is missing or may be biased. The errors take the calibration as exact,
        except that a fit keeps its own. Doubts about the calibration are given as by `ionization`.

    Examples
    --------
    >>> table = classical(Histograms(gaps={1: 50, 2: 25, 3: 15, 5: 10}))
    >>> table.g.round(3).dropna().to_dict()
    {'mean gap': 0.719, 'Fowler-Perkins': 0.693}
    """
    fit = data if isinstance(data, Fit) else None
    sample = data.data if isinstance(data, Fit) else read_if_path(data)
    if not isinstance(sample, Tracks | Histograms):
        raise InputError(
            f"the data are a {type(sample).__name__}; "
            "give one sample's Tracks or Histograms, or its fit"
        )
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
        "mean gap": _all_streamers(mean_gap(sample), grid),
        "Fowler-Perkins": _all_streamers(fowler_perkins(sample, cut), grid),
    }
    rows["lacunarity"], rows["blob count"] = _from_cover(sample, grid)
    if isinstance(sample, Histograms) and sample.track_cells:
        rows = {name: _with_note(row, _ENDS_DROPPED) for name, row in rows.items()}
    if sample.close or (grid is not None and not grid.model.scanner.is_ideal):
        rows = {name: _with_note(row, _NOT_IDEAL) for name, row in rows.items()}
    arrivals = _arrivals_of(calibration)
    if not arrivals.is_memoryless:
        rows = {name: _with_note(row, _NOT_POISSON) for name, row in rows.items()}
    if grid is not None:
        rows["likelihood"] = _from_fit(fit or _fit_density(sample, grid, arrivals), sample.h)
    table = _table(rows, sample)
    _add_doubts(table, sample, applied)
    return table


def _add_doubts(table: "pd.DataFrame", sample: Data, applied: AppliedCalibration | None) -> None:
    warnings = data_notes(sample.notes)
    if applied is not None:
        if isinstance(sample, Tracks):
            applied = checked(applied, sample.runs)
        warnings = [*applied.warnings, *warnings]
        table.attrs["verdict"] = verdict(applied.record)
    mark_rows(table, warnings)
    table.attrs.update(warning_attrs(warnings))


def _arrivals_of(calibration: object) -> Arrivals:
    if isinstance(calibration, Measurement):
        calibration = calibration.best
    if isinstance(calibration, Fit):
        return calibration.problem.model.arrivals
    return calibration.parts.arrivals if isinstance(calibration, TrackModel) else Poisson()


def _all_streamers(visible: CellEstimate, grid: DensityGrid | None) -> CellEstimate:
    """Turn the density of the visible streamers into that of all, if there is a calibration."""
    if grid is None:
        return visible._replace(note=visible.note or "visible streamers only")
    share = grid.visible_share
    return CellEstimate(visible.g / share, visible.error / share, visible.note)


def _from_cover(sample: Data, grid: DensityGrid | None) -> tuple[CellEstimate, CellEstimate]:
    """Return the estimates by the lacunarity and by the blob count."""
    cover = cover_of(sample)
    if cover is None:
        missing = CellEstimate(note="needs the length of every blob and gap")
        return missing, missing
    if grid is None:
        missing = CellEstimate(note="needs the size law and s")
        return missing, missing
    by_lacunarity = lacunarity(cover, grid)
    return by_lacunarity, blob_count(cover, grid, rough_g=by_lacunarity.g)


def _with_note(row: CellEstimate, note: str) -> CellEstimate:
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


def _from_fit(fit: Fit, h: float) -> CellEstimate:
    status = fit.status["g"] if fit.converged else "not converged"
    note = "" if status == OK else status
    return CellEstimate(fit.values["g"] * h, fit.errors["g"] * h, note)


def _table(rows: dict[str, CellEstimate], sample: Data) -> "pd.DataFrame":
    import pandas as pd

    unit = units.per(sample.unit)
    lines = [(row.g / sample.h, row.error / sample.h, unit, row.note) for row in rows.values()]
    return pd.DataFrame(lines, pd.Index(rows, name="estimator"), ["g", "error", "unit", "note"])
