"""The two pieces that statsmodels lacks for `regress`: a link to log g, and a model of tracks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.genmod.families.links import CLogLog

from trackfit.base.types import Floats
from trackfit.per_track.grid import Derivatives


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


class WholeTrackModel(GenericLikelihoodModel):
    """A model in which a track is one observation, and its log g is linear in the covariates.

    ``track_loglik`` gives each track's log-likelihood, with two derivatives, at its log g.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        track_loglik: Callable[[Floats], Derivatives],
        **formula: Any,
    ) -> None:
        super().__init__(endog, exog, **formula)
        self.track_loglik = track_loglik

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
        return self.track_loglik(self.predict(params))
