"""Regression of log g on what is known of each track, with statsmodels."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodResultsWrapper
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks
from trackfit.data.runs import BLOB, CUT_RIGHT, Runs
from trackfit.per_track.gauge import gauge
from trackfit.per_track.grid import Grid
from trackfit.per_track.tally import CELLS, STARTS, STAYS, Tally, whole_tracks

POSITION = "position"

_MANY_TRACKS = 30  # from here on the scatter between tracks is known well enough to give the errors
_ROWS, _FEWEST_SEGMENTS = 200_000, 16


def regress(
    tracks: Tracks, formula: str, covariates: Any = None, *, law: Any = None, s: float | None = None
) -> Any:
    """Fit ``log g`` as a linear function of covariates, by a likelihood of the cells themselves.

    Regressing the logs of single tracks' estimates would be biased, and would lose the empty and the solid tracks.

    Parameters
    ----------
    tracks
        Whole tracks.
    formula
        The right side of a statsmodels formula, such as ``"np.log(momentum) + angle"``. It is run as Python. It may use
        ``position``, the distance along the track in the unit of h, unless a covariate has that name.
    covariates
        A DataFrame or a dict of columns, with a row for each track in order.
    law, s
        A calibration, as in `ionization`, taken as exact. With one, the whole-track likelihood is used. Without one, or
        with ``position``, only the gaps are: a binomial model of whether the cell after a blank one is dark. Its g is
        that of the visible streamers, unless a calibration tells their share.

    Returns
    -------
    statsmodels results
        With ``params``, ``bse`` and ``summary()``. From 30 tracks up the errors come from the scatter between tracks,
        so they allow for what the formula leaves out; ``cov_type`` tells.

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
            f"the formula is {formula!r}; give only its right side, such as 'np.log(momentum) + angle'"
        )
    if law is None and s is not None:
        raise InputError("s is given without a law; give both, or neither")
    table, tally = _covariates(covariates, len(tracks)), Tally.of(tracks.runs)
    grid = None if law is None else gauge(tracks, law, s, errors=False).grid
    along = POSITION not in table and re.search(rf"\b{POSITION}\b", formula) is not None
    if along:
        owners, centres, outcomes = _segments(tracks.runs)
        table = table.iloc[owners].assign(**{POSITION: centres * tracks.h}).reset_index(drop=True)
    else:
        owners, outcomes = np.arange(len(tracks)), tally.counts[:, [STARTS, STAYS]]
    design = _design(formula, table, tracks, owners)
    used = outcomes.any(axis=1)
    if (
        not outcomes.any(axis=0).all()
        or np.linalg.matrix_rank(_unit_columns(design[used])) < design.shape[1]
    ):
        raise InputError(
            f"these tracks cannot determine all of {', '.join(design.columns)}; "
            "drop a term that is constant or repeats another, or give more tracks with both blobs and gaps"
        )
    many = len(np.unique(owners[used])) >= max(_MANY_TRACKS, 5 * design.shape[1])
    rows = table.assign(_dark=outcomes[:, 0], _blank=outcomes[:, 1])[used]
    family = families.Binomial(LogDensity(tracks.h * (1.0 if grid is None else grid.visible)))
    model = GLM.from_formula(f"_dark + _blank ~ {formula}", rows, family=family, eval_env=0)
    with (
        warnings.catch_warnings()
    ):  # it is given for any exact fit too; a true separation is refused below
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        result = model.fit(
            **{"cov_type": "cluster", "cov_kwds": {"groups": owners[used]}} if many else {}
        )
    # A coefficient that runs off to infinity has no scatter, so its robust error would look small.
    if not result.converged or _runs_off(result):
        raise InputError(
            f"a coefficient of {formula!r} is infinite, as when a category has no blob; drop those tracks or that term"
        )
    if grid is None or along:
        return result
    return _whole_track_fit(tracks, formula, table, tally, grid, result.params.to_numpy(), many)


def _runs_off(result: Any) -> bool:
    """Tell whether the last step of a fit still moved some track's log g, though the likelihood had stopped rising."""
    before, after = result.fit_history["params"][-2:]
    return bool(np.abs(result.model.exog @ (after - before)).max() > 0.01)


def _covariates(covariates: Any, size: int) -> pd.DataFrame:
    try:
        table = pd.DataFrame(index=range(size)) if covariates is None else pd.DataFrame(covariates)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the covariates are not a table ({error}); give a DataFrame or a dict of columns"
        ) from None
    if len(table) != size:
        raise InputError(
            f"the covariates have {len(table)} rows for {size} tracks; give a row a track, in order"
        )
    return table.reset_index(drop=True)


def _design(formula: str, table: pd.DataFrame, tracks: Tracks, owners: Ints) -> pd.DataFrame:
    """Return the columns of the formula, refusing a track for which one is missing."""
    from statsmodels.regression.linear_model import OLS

    try:
        with np.errstate(all="ignore"):
            design = OLS.from_formula(
                f"_zero ~ {formula}", table.assign(_zero=0.0), eval_env=0
            ).data.orig_exog
    except Exception as error:  # the formula is the user's code, and may raise anything
        names = ", ".join(map(str, dict.fromkeys([*table.columns, POSITION])))
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"the formula {formula!r} fails: {cause}. It may use {names}, and np"
        ) from None
    design = pd.DataFrame(design).reindex(table.index)
    for row in np.flatnonzero(~np.isfinite(design.to_numpy()).all(axis=1))[:1]:
        raise InputError(
            f"track {tracks.name_of(owners[row])} has a missing or infinite covariate; fill it in, or drop the track"
        )
    return design


def _unit_columns(design: pd.DataFrame) -> Floats:
    values = design.to_numpy()
    return values / (np.linalg.norm(values, axis=0) + 1e-300)


def _segments(runs: Runs) -> tuple[Ints, Floats, Ints]:
    """Cut each track into equal segments. Return their tracks, their centres in cells, and their (starts, stays)."""
    sizes, kinds = runs.per_track(runs.lengths), runs.kinds()
    pieces = np.minimum(sizes, max(_ROWS // len(sizes), _FEWEST_SEGMENTS))
    owners = np.repeat(np.arange(len(sizes)), pieces)
    place = np.arange(len(owners)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    first, end = ((place + k) * sizes[owners] // pieces[owners] for k in (0, 1))
    edges = np.append(first + (np.cumsum(sizes) - sizes)[owners], sizes.sum())
    # Each outcome is counted at its blank cell: a stay at all but the last of a gap, and a start at the last.
    last = np.cumsum(runs.lengths, dtype=np.int64) - 1
    stays = np.where(kinds < BLOB, runs.lengths - 1, 0)
    run = np.minimum(np.searchsorted(last, edges), len(last) - 1)
    stays_before = np.cumsum(stays)[run] - np.clip(last[run] - edges, 0, stays[run])
    starts_before = np.searchsorted(last[(kinds < BLOB) & (kinds & CUT_RIGHT == 0)], edges)
    # The outcome is decided by the streamers that start between the middle of a cell and that of the next.
    outcomes: Ints = np.column_stack([np.diff(starts_before), np.diff(stays_before)]).astype(
        np.int64
    )
    return owners, (first + end + 1) / 2, outcomes


class LogDensity(families.links.CLogLog):
    """The link from the chance of a start, ``1 - exp(-g * scale)``, to log g.

    An offset would do the same, but statsmodels starts its null model without it, and ``summary`` then overflows.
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


class WholeTrackModel(GenericLikelihoodModel):
    """A track is one observation. ``curves`` gives its log-likelihood and two derivatives at its log g."""

    def __init__(
        self, endog: Any, exog: Any, *, curves: Callable[[Floats], Floats], **formula: Any
    ) -> None:
        super().__init__(endog, exog, **formula)
        self.curves = curves

    def _curves(self, params: Floats) -> Floats:
        return self.curves(self.exog @ params)

    def loglikeobs(self, params: Floats) -> Floats:
        return self._curves(params)[0]

    def score_obs(self, params: Floats, **_: Any) -> Floats:
        return self._curves(params)[1][:, None] * self.exog

    def score(self, params: Floats) -> Floats:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Floats) -> Floats:
        return self.exog.T * self._curves(params)[2] @ self.exog

    def predict(self, params: Floats, exog: Floats | None = None) -> Floats:
        """Return log g."""
        return (self.exog if exog is None else exog) @ params


def _whole_track_fit(
    tracks: Tracks,
    formula: str,
    table: pd.DataFrame,
    tally: Tally,
    grid: Grid,
    start: Floats,
    many: bool,
) -> Any:
    readable = np.flatnonzero(tally.counts[:, CELLS])
    tally, rows = tally.take(readable), table.iloc[readable].assign(_log_g=0.0)

    def curves(log_g: Floats) -> Floats:
        return grid.at(tally, np.clip(log_g + np.log(tracks.h * grid.reach), *grid.span))

    model = WholeTrackModel.from_formula(f"_log_g ~ {formula}", rows, curves=curves, eval_env=0)
    for track in readable[model.loglikeobs(start) == -np.inf][:1]:
        raise InputError(
            f"track {tracks.name_of(track)} cannot occur under the calibration; drop it, or give no law"
        )
    result = model.fit(start, method="newton", disp=False, cov_type="HC0" if many else "nonrobust")
    if not result.mle_retvals["converged"]:
        raise InputError(
            f"the fit of {formula!r} does not converge; check the calibration, or give no law"
        )
    return LikelihoodResultsWrapper(result)
