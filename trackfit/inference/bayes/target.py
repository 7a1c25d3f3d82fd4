"""The posterior density, in coordinates that straighten the ridge between s and the size.

Here x is the log of each value in cells, or log(1 + value) for one that may be 0. The fit may
search such a parameter on a scale of its own, but there a smooth prior would be a spike at 0.

The sampler moves in z, which is x except where s is free. Then a size stands as the mean number of
cells that a streamer darkens, ``size + 1 - 2s``, and its cv as the spread over that number. The
data fix both of those whatever s is.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.data.units import LENGTH
from trackfit.inference.bayes.priors import Prior
from trackfit.inference.layout import Layout
from trackfit.inference.problem import Problem
from trackfit.inference.surface import LikelihoodSurface
from trackfit.optimize.surface import Point, clipped, rough_covariance

_SLOPE_STEP = 1e-6  # in x, for the derivatives of z

# Where the data say nothing, a first Gaussian is kept to a part of the coordinate's range, and
# to about a factor of two in the value.
_WIDTHS_IN_RANGE = 3
_WIDEST = 0.7


class _Ridge(NamedTuple):
    """The columns of a free size, of the free s that it trades with, and of its cv if free."""

    size: int
    s: int
    cv: int | None


def _find_ridges(surface: LikelihoodSurface) -> list[_Ridge]:
    """Return a ridge for each free size whose s is free. No column is in two as a size or a cv."""
    index = surface.layout.index
    ridges: dict[int, _Ridge] = {}
    for sample in surface.layout.samples:
        columns = {name: index.get(member.name) for name, member in sample.members.items()}
        s = columns["s"]
        for size_name, cv_name in _cv_of_each_size(surface).items():
            size = columns[size_name]
            if s is None or size is None or size in ridges:
                continue
            cv = None if cv_name is None else columns[cv_name]
            if any(cv == ridge.cv for ridge in ridges.values()):
                cv = None  # samples share it, and it goes with the first one's size
            ridges[size] = _Ridge(size, s, cv)
    return list(ridges.values())


def _cv_of_each_size(surface: LikelihoodSurface) -> dict[str, str | None]:
    """Name each size of the law and its cv, which is the next parameter if it has one."""
    parameters = surface.model.sizes.parameters
    cvs: dict[str, str | None] = {p.name: None for p in parameters if p.dimension == LENGTH}
    for parameter, following in pairwise(parameters):
        if parameter.name in cvs and following.flat_at_zero:
            cvs[parameter.name] = following.name
    return cvs


def _in_logarithms(problem: Problem) -> LikelihoodSurface:
    """Return the problem's likelihood, with no parameter on a scale of its own."""
    searched = problem.layout
    layout = Layout(
        problem.model,
        problem.steps,
        problem.unit,
        shared=searched.shared,
        separate=searched.separate,
        fixed=searched.fixed,
        constrained=problem.model.parameters,  # a prior is a constraint too
    )
    surface = problem.surface
    return LikelihoodSurface(problem.model, layout, surface.terms, surface.constraints)


class Target:
    """The log-posterior as a function of rows of z. ``priors`` has one for each free parameter."""

    def __init__(self, problem: Problem, priors: Sequence[Prior]) -> None:
        self.surface = _in_logarithms(problem)
        self.priors = priors
        self._searched = problem.layout
        self._ridges = _find_ridges(self.surface)

    def __call__(self, z: Floats) -> Floats:
        x, log_jacobian = self._to_x(z)
        inside = ((x >= self.surface.low) & (x <= self.surface.high)).all(axis=1)
        logp = np.full(len(z), -np.inf)
        if inside.any():
            x = x[inside]
            logp[inside] = self.surface.loglik(x) + self._log_prior(x) + log_jacobian[inside]
        return np.where(logp < np.inf, logp, -np.inf)  # emcee raises on NaN

    def values(self, z: Floats) -> Floats:
        """Return the values of the free parameters for rows of z."""
        x, _ = self._to_x(z)
        return self.surface.layout.free_values(x)

    def gaussian(self, maximum: Point) -> tuple[Floats, Floats]:
        """Return the centre and covariance in z of a rough Gaussian around the fit's maximum."""
        maximum = self._in_own_coordinates(maximum)
        centre = self._from_x(maximum.x[np.newaxis])[0]
        shifted = self._from_x(maximum.x - _SLOPE_STEP * np.eye(len(maximum.x)))
        slopes = (centre - shifted).T / _SLOPE_STEP
        widths = np.minimum((self.surface.high - self.surface.low) / _WIDTHS_IN_RANGE, _WIDEST)
        covariance_in_x = rough_covariance(maximum.information + np.diag(widths**-2))
        return centre, slopes @ covariance_in_x @ slopes.T

    def _in_own_coordinates(self, point: Point) -> Point:
        """Turn a point of the fit's search into one of ``surface``."""
        layout = self.surface.layout
        if layout.free == self._searched.free:
            return point
        x = layout.coordinates(self._searched.values(point.x))
        return self.surface.point(clipped(self.surface, x))

    def _log_prior(self, x: Floats) -> Floats:
        columns = self.surface.layout.free_values(x).T
        total = np.zeros(len(x))
        for prior, column in zip(self.priors, columns, strict=True):
            total += prior.logpdf(column)
        return total

    def _from_x(self, x: Floats) -> Floats:
        """Return z for rows of x."""
        z = x.copy()
        for size, s, cv in self._ridges:
            extra_cells = np.maximum(1 - 2 * np.expm1(x[:, s]), 0)
            z[:, size] = np.log(np.exp(x[:, size]) + extra_cells)
            if cv is not None:
                size_over_cells = np.exp(x[:, size] - z[:, size])
                z[:, cv] = np.log1p(np.expm1(x[:, cv]) * size_over_cells)
        return z

    def _to_x(self, z: Floats) -> tuple[Floats, Floats]:
        """Return x, which is NaN where there is none, and ``log |d values / dz|``."""
        x = z.copy()
        log_jacobian = z.sum(axis=1)  # each z is the log of a quantity, or of 1 + a quantity
        with np.errstate(all="ignore"):
            for size, s, cv in self._ridges:
                x[:, size] = np.log(np.exp(z[:, size]) - 1 + 2 * np.expm1(z[:, s]))
                if cv is not None:
                    log_cells_over_size = z[:, size] - x[:, size]
                    x[:, cv] = np.log1p(np.expm1(z[:, cv]) * np.exp(log_cells_over_size))
                    log_jacobian += log_cells_over_size
        return x, log_jacobian
