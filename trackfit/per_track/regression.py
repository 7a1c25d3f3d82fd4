"""Regression of log g on what is known of each track, with statsmodels.

A formula is evaluated among the names of this module (``eval_env=0``), which gives it np and pd.
"""

import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data import Tracks
from trackfit.per_track.applied_calibration import CalibrationLike, apply_calibration, known_scanner
from trackfit.per_track.calibration import refuse_clusters
from trackfit.per_track.calibration_check import checked
from trackfit.per_track.clustered_grid import ClusteredGrid
from trackfit.per_track.conversion import chosen_close
from trackfit.per_track.description import verdict
from trackfit.per_track.grid import DensityGrid
from trackfit.per_track.pairing import paired_table
from trackfit.per_track.regression_models import (
    LogDensity,
    TrackLikelihood,
    WholeTrackModel,
    fit_orthogonally,
)
from trackfit.per_track.regression_results import GapResults, WholeTrackResults
from trackfit.per_track.segments import cut_into_segments
from trackfit.per_track.tally import Tally, whole_tracks
from trackfit.results.warnings import data_notes

POSITION = "position"

# With so many tracks, the scatter between them is known well enough to give the errors.
_MANY_TRACKS = 30
_TRACKS_A_COEFFICIENT = 5

_ONLY_ROUNDING = 1e-13  # a column that differs from the others by less, for its size, repeats them
_STILL_MOVING = 0.01  # in log g; a converged step is far shorter, and one to infinity is about 1


def regress(
    tracks: Tracks | PathLike,
    formula: str,
    covariates: "pd.DataFrame | Mapping[str, ArrayLike] | None" = None,
    *,
    law: CalibrationLike | None = None,
    s: float | None = None,
    scanner: str | None = None,
    close: int | None = None,
    arrivals: str | None = None,
) -> ResultsWrapper:
    """Fit ``log g`` as a linear function of covariates, by a likelihood of the cells themselves.

    Regressing the logs of single tracks' estimates would be biased, and would lose the empty and
    the solid tracks.

    With a calibration the whole-track likelihood is used. Without one, or with ``position``, only
    the gaps are: the cell after a blank one is dark with the chance ``1 - exp(-g h)``, which is a
    binomial model. Its g is that of the visible streamers, unless a calibration tells their share.
    It leaves out the first cells of each gap, as far as gaps are closed or may be lost to blur.

    Parameters
    ----------
    tracks : Tracks or path
        Whole tracks.
    formula : str
        The right side of a statsmodels formula, such as ``"np.log(momentum) + angle"``. It is run
        as Python. It may use ``position``, the distance along the track in the unit of h, unless a
        covariate has that name.
    covariates : DataFrame or dict of columns, optional
        A row for each track. Rows that carry the tracks' names, in a column ``track`` or in the
        index, are paired by name, and any others by position.
    law, s, scanner, close, arrivals : optional
        A calibration. It is tested as in `ionization`, and then taken as exact. ``close`` needs no
        law. With clusters g is the density of the primaries, and ``position`` cannot be used.

    Returns
    -------
    statsmodels results
        With ``params``, ``bse`` and ``summary()``. From 30 tracks up the errors come from the
        scatter between tracks, so they allow for what the formula leaves out; ``cov_type`` tells.
        They also have ``warnings``, and the ``verdict`` on a calibration. The summary shows both.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(0.25, laws.Gamma(4, 0.4), h=1, s=0.2).simulate(50, 400, seed=1)
    >>> regress(tracks, "angle", {"angle": np.arange(50)}).params.index.tolist()
    ['Intercept', 'angle']
    """
    tracks = whole_tracks(tracks)
    if not isinstance(formula, str) or "~" in formula or not formula.strip():
        raise InputError(
            f"the formula is {formula!r}; "
            "give only its right side, such as 'np.log(momentum) + angle'"
        )
    if law is None and s is not None:
        raise InputError("s is given without a law; give both, or neither")
    if covariates is None:
        covariates = pd.DataFrame(index=range(len(tracks)))
    table, on_pairing = paired_table(covariates, tracks, "covariates")
    if law is None:
        known_scanner(scanner)
        refuse_clusters(arrivals)
        calibration = grid = None
        skipped, doubts = chosen_close(tracks, close)
        tally = Tally.of(tracks.runs, skipped=skipped)
    else:
        calibration = apply_calibration(
            tracks, law, s, scanner=scanner, close=close, arrivals=arrivals, with_variations=False
        )
        grid = calibration.grid
        skipped = grid.distorted_cells
        tally = grid.tally(tracks.runs)

    uses_position = POSITION not in table and re.search(rf"\b{POSITION}\b", formula) is not None
    if uses_position and isinstance(grid, ClusteredGrid):
        raise InputError(
            "position is fitted on the gaps alone, by a law that does not hold for clusters; "
            "cut the tracks into parts, and give the place of each as a covariate"
        )
    if uses_position:
        rows = _rows_along_tracks(tracks, table, skipped)
    else:
        rows = _Rows(table, np.arange(len(tracks)), tally.starts, tally.stays)
    design = _design_matrix(formula, rows, tracks)
    _check_determined(design, rows)
    tracks_used = len(np.unique(rows.tracks[rows.used]))
    robust = tracks_used >= max(_MANY_TRACKS, _TRACKS_A_COEFFICIENT * design.shape[1])

    visible_share = 1.0 if grid is None else grid.visible_share
    result = _fit_gaps(formula, rows, tracks.h * visible_share, robust)
    if grid is not None and not uses_position:
        start = result.params.to_numpy()
        result = _fit_whole_tracks(tracks, formula, table, tally, grid, start, robust)
    result.verdict = ""
    if calibration is not None:
        if not uses_position:  # the check takes the density to be even along a track
            calibration = checked(calibration, tracks.runs)
        result.verdict = verdict(calibration.record)
        doubts = list(calibration.warnings)
    result.warnings = (*doubts, *on_pairing, *data_notes(tracks.notes))
    return result


class _Rows(NamedTuple):
    """The rows of the binomial model: tracks or their segments, each with its track's index."""

    covariates: pd.DataFrame
    tracks: Ints
    starts: Ints
    stays: Ints

    @property
    def used(self) -> Bools:
        """Whether each row has a trial: a readable cell after a blank one."""
        return self.starts + self.stays > 0


def _rows_along_tracks(tracks: Tracks, table: pd.DataFrame, skipped: int) -> _Rows:
    segments = cut_into_segments(tracks.runs, skipped)
    covariates = table.iloc[segments.tracks].reset_index(drop=True)
    covariates[POSITION] = segments.centres * tracks.h
    return _Rows(covariates, segments.tracks, segments.starts, segments.stays)


def _design_matrix(formula: str, rows: _Rows, tracks: Tracks) -> pd.DataFrame:
    """Return the columns of the formula, refusing a track for which one is missing."""
    table = rows.covariates
    try:
        with np.errstate(all="ignore"):
            model = OLS.from_formula(f"_zero ~ {formula}", table.assign(_zero=0.0), eval_env=0)
    except Exception as error:  # the formula is the user's code, and may raise anything
        names = ", ".join(map(str, dict.fromkeys([*table.columns, POSITION])))
        cause, _, _ = str(error).partition("\n")
        raise InputError(
            f"the formula {formula!r} fails: {cause}. It may use {names}, and np"
        ) from None
    # statsmodels drops a row with a missing value. This brings it back, as NaN.
    design = pd.DataFrame(model.data.orig_exog).reindex(table.index)
    for heading, column in table.items():
        if column.dtype.kind in "mM" and any(f"{heading}[" in name for name in design.columns):
            raise InputError(
                f"the covariate {heading!r} holds times, each of which would be a category; give "
                f"numbers, as ({heading} - {heading}.min()).dt.total_seconds() does"
            )
    complete = np.isfinite(design.to_numpy()).all(axis=1)
    if not complete.all():
        name = tracks.name_of(rows.tracks[~complete][0])
        raise InputError(
            f"track {name} has a missing or infinite covariate; fill it in, or drop the track"
        )
    return design


def _check_determined(design: pd.DataFrame, rows: _Rows) -> None:
    has_both_outcomes = rows.starts.any() and rows.stays.any()
    if not has_both_outcomes or _rank(design[rows.used].to_numpy()) < design.shape[1]:
        raise InputError(
            f"these tracks cannot determine all of {', '.join(design.columns)}; drop a term that "
            "is constant or repeats another, subtract an offset that leaves a term nearly "
            "constant, or give more tracks with both blobs and gaps"
        )


def _rank(matrix: Floats) -> int:
    """Return the rank, whatever the units of the columns are."""
    sizes = np.abs(matrix).max(axis=0) + 1e-300
    return int(np.linalg.matrix_rank(matrix / sizes, rtol=_ONLY_ROUNDING))


def _fit_gaps(formula: str, rows: _Rows, scale: float, robust: bool) -> ResultsWrapper:
    """Fit the binomial model, in which a start has the chance ``1 - exp(-g * scale)``."""
    table = rows.covariates.assign(_dark=rows.starts, _blank=rows.stays)[rows.used]
    family = families.Binomial(LogDensity(scale))
    model = GLM.from_formula(f"_dark + _blank ~ {formula}", table, family=family, eval_env=0)
    with warnings.catch_warnings():
        # This is given for any exact fit too. A true separation is refused below.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        if robust:
            groups = {"groups": rows.tracks[rows.used]}
            result = fit_orthogonally(model, cov_type="cluster", cov_kwds=groups)
        else:
            result = fit_orthogonally(model)
    # A coefficient that runs off to infinity has no scatter, so its robust error would look small.
    if not result.converged or _runs_off(result):
        raise InputError(
            f"a coefficient of {formula!r} is infinite, as when a category has no blob; "
            "drop those tracks or that term"
        )
    return GapResults(result)


def _runs_off(result: ResultsWrapper) -> bool:
    """Tell whether the last step still moved some log g, though the likelihood no longer rose."""
    before, after = result.fit_history["params"][-2:]
    return bool(np.abs(result.model.exog @ (after - before)).max() > _STILL_MOVING)


def _fit_whole_tracks(
    tracks: Tracks,
    formula: str,
    table: pd.DataFrame,
    tally: Tally,
    grid: DensityGrid,
    start: Floats,
    robust: bool,
) -> ResultsWrapper:
    readable = np.flatnonzero(tally.cells)
    likelihood = TrackLikelihood(grid, tally.take(readable))

    # A formula needs a left side, although this model does not read it.
    table = table.iloc[readable].assign(_log_g=0.0)
    model = WholeTrackModel.from_formula(
        f"_log_g ~ {formula}", table, likelihood=likelihood, eval_env=0
    )
    at_start = model.loglikeobs(start)
    _check_in_range(tracks, readable[np.isnan(at_start)])
    impossible = readable[at_start == -np.inf]
    if impossible.size:
        raise InputError(
            f"track {tracks.name_of(impossible[0])} cannot occur under the calibration; "
            "drop it, or give no law"
        )
    cov_type = "HC0" if robust else "nonrobust"
    result = fit_orthogonally(model, start, method="newton", disp=False, cov_type=cov_type)
    if isinstance(grid, ClusteredGrid):
        _, highest = grid.density(np.array(grid.span))
        _check_in_range(tracks, readable[model.predict(result.params) > np.log(highest)])
    if not result.mle_retvals["converged"]:
        raise InputError(
            f"the fit of {formula!r} does not converge; check the calibration, or give no law"
        )
    return WholeTrackResults(result)


def _check_in_range(tracks: Tracks, beyond: Ints) -> None:
    if beyond.size:
        raise InputError(
            f"track {tracks.name_of(beyond[0])} is too dense, or has too long a run, for the "
            "likelihood of clusters to be computed; "
            "drop the tracks that ionization calls out-of-range"
        )
