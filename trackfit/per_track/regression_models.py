"""What statsmodels lacks for `regress`: a link to log g, a model of tracks, and a steady fit."""

from typing import Any, NamedTuple

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.genmod.families.links import CLogLog

from trackfit.base.types import Floats
from trackfit.per_track.grid import DensityGrid, Derivatives
from trackfit.per_track.tally import Tally


class LogDensity(CLogLog):
    """The link from the chance of a start, ``1 - exp(-g * scale)``, to log g.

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


class TrackLikelihood(NamedTuple):
    """The likelihood of tracks under a calibration."""

    grid: DensityGrid
    tally: Tally

    def at(self, log_g: Floats) -> Derivatives:
        """Return each track's log-likelihood, with two derivatives, at its log g."""
        log_load = log_g + self.grid.log_load(np.ones(1))
        return self.grid.evaluate(self.tally, np.clip(log_load, *self.grid.span))


class WholeTrackModel(GenericLikelihoodModel):
    """A model in which a track is one observation, and its log g is linear in the covariates."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        likelihood: TrackLikelihood,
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

    def _derivatives(self, params: Floats) -> Derivatives:
        return self.likelihood.at(self.predict(params))


def fit_orthogonally(model: Any, start: Floats | None = None, **options: Any) -> Any:
    """Fit a model in orthogonal columns of one size, and return the results for its own columns.

    A covariate that is large beside its spread, such as Unix time, is nearly the intercept over
    again. statsmodels would lose its digits, and then its coefficient.
    """
    own_columns = model.exog
    size = np.sqrt(len(own_columns))
    orthonormal, triangle = np.linalg.qr(own_columns)
    forth = triangle / size  # from the own coefficients to those of the orthogonal columns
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
