"""`regress`: regression of log g on the covariates of each track, with statsmodels.

The gaps alone give a binomial GLM with a complementary log-log link: the cell after a blank one is
dark (a *start*) with the probability ``1 - exp(-g h)``, and otherwise blank (a *stay*). That fit is
the result if there is no calibration, or if g changes along a track. Otherwise it is the starting
point for the likelihood of whole tracks.

A formula is evaluated among the names of this module (``eval_env=0``), which gives it np and pd.
"""

import pickle
import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodResultsWrapper
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.genmod import families
from statsmodels.genmod.families.links import CLogLog
from statsmodels.genmod.generalized_linear_model import GLM, GLMResultsWrapper
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import printable
from trackfit.base.types import Bools, Floats, Ints
from trackfit.base.warnings import Warnings, data_notes
from trackfit.data import Tracks
from trackfit.data.evenness import uneven_warnings
from trackfit.data.runs import BLOB, CUT_RIGHT, Runs
from trackfit.model.terms.single_tracks import RunCounts, SingleTracks
from trackfit.per_track.applied_calibration import CalibrationLike, apply_calibration
from trackfit.per_track.arguments import (
    chosen_close,
    known_scanner,
    require_poisson_tracks,
    whole_tracks,
)
from trackfit.per_track.calibration_check import checked
from trackfit.per_track.grid import CurvePoints, DensityGrid
from trackfit.per_track.pairing import paired_table
from trackfit.per_track.table import verdict

_POSITION = "position"

# With so many tracks, the scatter between them is known well enough to give the errors.
_MANY_TRACKS = 30
_TRACKS_A_COEFFICIENT = 5

# A column that differs from the others by less than this, for its size, repeats them.
_ONLY_ROUNDING = 10 * np.finfo(float).eps
_STILL_MOVING = 0.01  # in log g; a converged step is far shorter, and one to infinity is about 1

_SEGMENTS_IN_ALL = 200_000  # each is a row of the regression, so this bounds its time and memory
_FEWEST_SEGMENTS = 16  # of a track, however many tracks there are, so that a trend is resolved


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
    the gaps are: the cell after a blank one is dark with the probability ``1 - exp(-g h)``, which
    is a binomial model. Its g is the rate at which gaps end, divided by the visible fraction of a
    calibration if there is one. For Poisson streamers of one density that rate is the
    ``visible_g`` of `fit`; for clusters or a mixed beam it is not. It leaves out the first cells of
    each gap, as far as gaps are closed or may be lost to blur.

    Parameters
    ----------
    tracks : Tracks or path
        Whole tracks.
    formula : str
        The right side of a statsmodels formula, such as ``"np.log(momentum) + angle"``. It is run
        as Python. It may use ``position``, the true distance along the track in the unit of h,
        unless a covariate has that name.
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
    tracks = whole_tracks(tracks, "regress")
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
        require_poisson_tracks(arrivals)
        calibration = grid = None
        skipped, on_calibration = chosen_close(tracks, close)
        counts = RunCounts.of(tracks.runs, skipped=skipped)
        secants = tracks.secants
    else:
        calibration = apply_calibration(
            tracks, law, s, scanner=scanner, close=close, arrivals=arrivals, with_variations=False
        )
        grid = calibration.grid
        skipped = grid.distorted_cells
        curves = grid.single_tracks(tracks.runs)
        counts = curves.counts
        secants = grid.secants(tracks)

    uses_position = _POSITION not in table and re.search(rf"\b{_POSITION}\b", formula) is not None
    if uses_position and grid is not None and not grid.model.arrivals.is_poisson:
        raise InputError(
            "position is fitted on the gaps alone, by a law that does not hold for "
            f"{grid.model.arrivals.phrase}; cut the tracks into parts, and give the place of each "
            "as a covariate"
        )
    if uses_position:
        rows = _rows_along_tracks(tracks, table, skipped)
    else:
        rows = _Rows(table, np.arange(len(tracks)), counts.starts, counts.stays)
    design = _design_matrix(formula, rows, tracks)
    _check_determined(design, rows)
    tracks_used = len(np.unique(rows.tracks[rows.used]))
    robust = tracks_used >= max(_MANY_TRACKS, _TRACKS_A_COEFFICIENT * design.shape[1])

    visible_fraction = 1.0 if grid is None else grid.visible_fraction
    result = _fit_gaps(formula, rows, tracks.h * visible_fraction, secants, robust)
    if grid is not None and not uses_position:
        start = result.params.to_numpy()
        result = _fit_whole_tracks(tracks, formula, table, curves, grid, start, robust)
    result.verdict = ""
    if calibration is not None:
        if not uses_position:  # the check takes the density to be even along a track
            calibration = checked(calibration, tracks)
        result.verdict = verdict(calibration.record)
        on_calibration = list(calibration.warnings)
    elif not uses_position:
        on_calibration += uneven_warnings(tracks.runs, tracks.name_of)
    result.warnings = (
        *on_calibration,
        *on_pairing,
        *tracks.dip_warnings(),
        *data_notes(tracks.notes),
    )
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
    """Return the segments that have a trial. The last cell has none, and lies at the very end."""
    segments = cut_into_segments(tracks.runs, skipped)
    used = segments.starts + segments.stays > 0
    owners = segments.tracks[used]
    if not owners.size:
        raise InputError(
            "these tracks cannot determine a trend, as they have no gaps; check the scan"
        )
    covariates = table.iloc[owners].reset_index(drop=True)
    covariates[_POSITION] = segments.centres[used] * tracks.h * tracks.secants[owners]
    return _Rows(covariates, owners, segments.starts[used], segments.stays[used])


def _design_matrix(formula: str, rows: _Rows, tracks: Tracks) -> pd.DataFrame:
    """Return the columns of the formula, refusing a track for which one is missing."""
    table = rows.covariates
    try:
        with np.errstate(all="ignore"):
            model = OLS.from_formula(f"_zero ~ {formula}", table.assign(_zero=0.0), eval_env=0)
    except Exception as error:  # the formula is the user's code, and may raise anything
        names = ", ".join(map(str, dict.fromkeys([*table.columns, _POSITION])))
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
        row = int(complete.argmin())
        name = tracks.name_of(rows.tracks[row])
        if _POSITION in table and complete[rows.tracks == rows.tracks[row]].any():
            raise InputError(
                f"the formula {formula!r} is not finite at position {table[_POSITION].iloc[row]:g} "
                f"of track {name}; make it hold along the whole track, or cut the track there"
            )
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
    centred, _ = _centred(matrix)
    return int(np.linalg.matrix_rank(centred / sizes, tol=_ONLY_ROUNDING * np.sqrt(matrix.size)))


def _centred(matrix: Floats) -> tuple[Floats, Floats]:
    """Subtract their first row from the columns, if there is an intercept to take it up.

    That loses no digits of a huge number plus a small step. The second matrix undoes it.
    """
    undo = np.eye(matrix.shape[1])
    is_intercept = (matrix == 1).all(axis=0)
    if not is_intercept.any():
        return matrix, undo
    offsets = np.where(is_intercept, 0, matrix[0])
    undo[is_intercept.argmax()] += offsets
    return matrix - offsets, undo


def _fit_gaps(
    formula: str, rows: _Rows, scale: float, secants: Floats, robust: bool
) -> ResultsWrapper:
    """Fit the binomial model: a start has the probability ``1 - exp(-g * scale * secant)``."""
    table = rows.covariates.assign(_dark=rows.starts, _blank=rows.stays)[rows.used]
    family = families.Binomial(LogDensity(scale))
    offset = np.log(secants[rows.tracks[rows.used]])
    model = GLM.from_formula(
        f"_dark + _blank ~ {formula}",
        table,
        family=family,
        offset=offset if offset.any() else None,
        eval_env=0,
    )
    with warnings.catch_warnings():
        # This is given for any exact fit too. A true separation is refused below.
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        if robust:
            groups = {"groups": rows.tracks[rows.used]}
            result = _fit_orthogonally(model, cov_type="cluster", cov_kwds=groups)
        else:
            result = _fit_orthogonally(model)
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
    curves: SingleTracks,
    grid: DensityGrid,
    start: Floats,
    robust: bool,
) -> ResultsWrapper:
    readable = np.flatnonzero(curves.counts.cells)
    likelihood = _TrackLikelihood(grid, curves.take(readable), tracks.secants[readable])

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
    result = _fit_orthogonally(model, start, method="newton", disp=False, cov_type=cov_type)
    if not curves.is_tabulated:
        _, highest = grid.density(np.array(grid.span))
        on_film = np.exp(model.predict(result.params)) * likelihood.secants
        _check_in_range(tracks, readable[on_film > highest])
    if not result.mle_retvals["converged"]:
        raise InputError(
            f"the fit of {formula!r} does not converge; check the calibration, or give no law"
        )
    return WholeTrackResults(result)


def _check_in_range(tracks: Tracks, beyond: Ints) -> None:
    if beyond.size:
        raise InputError(
            f"track {tracks.name_of(beyond[0])} is too dense, or has too long a run, for its "
            "likelihood to be computed; "
            "drop the tracks that ionization calls out-of-range"
        )


# Segments of tracks, for a density that changes with position


class _Segments(NamedTuple):
    """Pieces of tracks, in order.

    Attributes
    ----------
    tracks
        The index of the track that each belongs to.
    centres
        Its position along that track, in cells.
    starts, stays
        How many of its blank cells are followed by a dark cell, and by a blank one.
    """

    tracks: Ints
    centres: Floats
    starts: Ints
    stays: Ints


def cut_into_segments(runs: Runs, skipped: int = 0) -> _Segments:
    """Cut each track into equal segments, of one cell each if there are few enough.

    The first ``skipped`` cells of each gap count as neither a start nor a stay.
    """
    sizes = runs.per_track(runs.lengths)
    pieces = np.minimum(sizes, max(_SEGMENTS_IN_ALL // len(sizes), _FEWEST_SEGMENTS))
    tracks = np.repeat(np.arange(len(sizes)), pieces)
    index_in_track = np.arange(len(tracks)) - _sums_before(pieces)[tracks]
    first_cell = index_in_track * sizes[tracks] // pieces[tracks]
    end_cell = (index_in_track + 1) * sizes[tracks] // pieces[tracks]

    edges = np.append(_sums_before(sizes)[tracks] + first_cell, sizes.sum())
    starts, stays = _outcomes_before(runs, edges, skipped)
    # An outcome is decided by the streamers that start between the middle of its blank cell and
    # that of the next, which is half a cell further on.
    centres = (first_cell + end_cell + 1) / 2
    return _Segments(tracks, centres, np.diff(starts), np.diff(stays))


def _sums_before(values: Ints) -> Ints:
    return np.cumsum(values) - values


def _outcomes_before(runs: Runs, edges: Ints, skipped: int) -> tuple[Ints, Ints]:
    """Count the starts and the stays before each of these cells, with the tracks laid end to end.

    An outcome is counted at its blank cell: a start at the last of a gap, a stay at each other one.
    """
    kinds = runs.kinds()
    is_counted = (kinds < BLOB) & (runs.lengths > skipped)
    last_cells = np.cumsum(runs.lengths, dtype=np.int64) - 1
    starts = np.searchsorted(last_cells[is_counted & (kinds & CUT_RIGHT == 0)], edges)

    stays_in_run = np.where(is_counted, runs.lengths - skipped - 1, 0)
    run = np.minimum(np.searchsorted(last_cells, edges), len(last_cells) - 1)
    stays_beyond_edge = np.clip(last_cells[run] - edges, 0, stays_in_run[run])
    return starts, np.cumsum(stays_in_run, dtype=np.int64)[run] - stays_beyond_edge


# What statsmodels lacks: a link to log g, a model of whole tracks, and a well-conditioned fit


class LogDensity(CLogLog):
    """The link from the probability of a start, ``1 - exp(-g * scale)``, to log g.

    An offset would do the same. But statsmodels starts its null model without the offset, and
    ``summary`` then overflows.
    """

    def __init__(self, scale: float) -> None:
        super().__init__()
        self.shift = np.log(scale)

    def __call__(self, p: Floats) -> Floats:
        return super().__call__(p) - self.shift

    def inverse(self, z: Floats) -> Floats:
        return super().inverse(z + self.shift)

    def inverse_deriv(self, z: Floats) -> Floats:
        return super().inverse_deriv(z + self.shift)


class _TrackLikelihood(NamedTuple):
    """The likelihood of tracks under a calibration."""

    grid: DensityGrid
    curves: SingleTracks
    secants: Floats

    def at(self, log_g: Floats) -> CurvePoints:
        """Return each track's log-likelihood, with two derivatives, at its log g."""
        log_load = log_g + self.grid.log_load(self.secants)
        return self.grid.evaluate(self.curves, np.clip(log_load, *self.grid.span))


class WholeTrackModel(GenericLikelihoodModel):
    """A model in which a track is one observation, and its log g is linear in the covariates."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        likelihood: _TrackLikelihood,
        **formula: Any,
    ) -> None:
        super().__init__(endog, exog, **formula)
        self.likelihood = likelihood

    def __getstate__(self) -> dict[str, Any]:
        # The parsed formula does not pickle. statsmodels parses it again for ``self.data``.
        parsed = ("model_spec", "design_info")  # its names in statsmodels 0.15 and 0.14
        return {name: value for name, value in vars(self).items() if name not in parsed}

    def initialize(self) -> None:
        super().initialize()
        self.df_model = self.exog.shape[1] - self.k_constant  # there may be no intercept

    def predict(self, params: Floats, exog: Floats | None = None) -> Floats:
        """Return log g."""
        return (self.exog if exog is None else exog) @ params

    def loglikeobs(self, params: Floats) -> Floats:
        return self._derivatives(params).loglik

    def score_obs(self, params: Floats, **_: Any) -> Floats:
        return self._derivatives(params).slope[:, None] * self.exog

    def score(self, params: Floats) -> Floats:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Floats) -> Floats:
        return self.exog.T * self._derivatives(params).curvature @ self.exog

    def _derivatives(self, params: Floats) -> CurvePoints:
        return self.likelihood.at(self.predict(params))


def _fit_orthogonally(model: Any, start: Floats | None = None, **options: Any) -> Any:
    """Fit a model in orthogonal columns of one size, and return the results for its own columns.

    A covariate that is large beside its scatter, such as Unix time, is nearly the intercept over
    again. statsmodels would lose its digits, and then its coefficient.
    """
    own_columns = model.exog
    size = np.sqrt(len(own_columns))
    centred, undo = _centred(own_columns)
    orthonormal, triangle = np.linalg.qr(centred)
    forth = triangle @ undo / size  # from the own coefficients to those of the orthogonal columns
    back = np.linalg.inv(forth)

    model.exog = orthonormal * size
    model.initialize()  # counts the degrees of freedom, by the rank of the columns
    fitted = model.fit(None if start is None else forth @ start, **options)
    model.exog = own_columns

    results = getattr(fitted, "_results", fitted)
    _change_basis(results, back)
    if isinstance(model, WholeTrackModel):
        results.exog = own_columns
        ending = results.mle_retvals
        ending.update(score=forth.T @ ending["score"], Hessian=forth.T @ ending["Hessian"] @ forth)
    else:
        steps = results.fit_history["params"]
        steps[:] = [back @ step if np.ndim(step) else step for step in steps]
    return results


def _change_basis(results: Any, back: Floats) -> None:
    results.params = back @ results.params
    for name in ("normalized_cov_params", "cov_params_default"):
        if getattr(results, name, None) is not None:
            setattr(results, name, back @ getattr(results, name) @ back.T)
    vars(results).get("_cache", {}).clear()


# The results of statsmodels, with warnings


def _restored(results: bytes) -> Any:
    """Unpickle results from within this module.

    statsmodels then evaluates the formula again, among the names of whoever is two calls up. At the
    top of a script there is no one, and elsewhere there may be no np.
    """
    return pickle.loads(results)


class _Warned:
    """Adds ``warnings`` and the ``verdict`` on the calibration, and shows both in the summary."""

    _results: Any
    warnings: Warnings
    verdict: str

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_results": pickle.dumps(self._results)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _results=_restored(state["_results"]))

    def summary(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary(*arguments, **options)
        if notes := self._notes():
            summary.add_extra_txt(notes)
        return summary

    def _notes(self) -> list[str]:
        lines = [self.verdict, *(f"Warning: {warning}" for warning in self.warnings)]
        # statsmodels puts these into HTML as they are. No tag opens with a space.
        return [re.sub(r"<(?=\S)", "< ", printable(line)) for line in lines if line]


class GapResults(_Warned, GLMResultsWrapper):
    """The regression on the gaps alone."""

    def summary2(self, *arguments: Any, **options: Any) -> Any:
        summary = self._results.summary2(*arguments, **options)
        for note in self._notes():
            summary.add_text(note)
        return summary


class WholeTrackResults(_Warned, LikelihoodResultsWrapper):
    """The regression on whole tracks."""
