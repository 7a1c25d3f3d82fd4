"""Priors: the user's own, or weak defaults that are stated in cells so that no unit matters.

The defaults are written out here, since a call into scipy.stats costs more than the likelihood.
Their ``logpdf`` leaves out the constant.

The posterior density, in coordinates that straighten the ridge between s and the size.

Here x is the log of each value in cells, or log(1 + value) for one that may be 0. The fit may
search such a parameter on a scale of its own, but there a smooth prior would be a spike at 0.

The sampler moves in z, which is x except where s is free. Then a size stands as the mean number of
cells that a streamer darkens, ``size + 1 - 2s``, and its cv as the spread over that number. The
data fix both of those whatever s is.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data.units import DENSITY, LENGTH
from trackfit.inference.layout import FitParameter, Layout
from trackfit.inference.problem import Problem
from trackfit.inference.surface import LikelihoodSurface
from trackfit.optimize.surface import Point, clipped, rough_covariance

# Priors: the user's own, or weak defaults that are stated in cells so that no unit matters

_USUAL_DENSITY = 0.1  # streamers a cell
_USUAL_SIZE = 5.0  # cells
_LOG_WIDTH = 3.0  # a factor of 20 each way, so that the medians above hardly matter

_UNIFORM_SPREAD = 1 / math.sqrt(12)  # the standard deviation of a uniform law on [0, 1]
_NEARLY_EVEN = 0.85  # draws with this share of that spread have narrowed the prior by under 15%
_THINNING = 7  # neighbouring draws are alike, and a spread needs few of them


class Prior(Protocol):
    """What is used of a frozen scipy.stats distribution."""

    def logpdf(self, value: Any, /) -> Any:
        """Return the log of the density at an array of values."""

    def cdf(self, value: Any, /) -> Any:
        """Return the chance to lie below each of them."""


@dataclass(frozen=True)
class _Lognormal:
    """The default for a density or a size. ``factor`` turns cells into the data's unit."""

    factor: float
    median_in_cells: float
    cell_unit: str

    def _pull(self, value: Floats) -> Floats:
        return np.log(value / (self.factor * self.median_in_cells)) / _LOG_WIDTH

    def logpdf(self, value: Floats) -> Floats:
        return -(self._pull(value) ** 2) / 2 - np.log(value / self.factor)

    def cdf(self, value: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(self._pull(value))

    def __str__(self) -> str:
        median = f"{self.median_in_cells:g} {self.cell_unit}"
        return f"lognormal of median {median} and log-width {_LOG_WIDTH:g}"


@dataclass(frozen=True)
class _Exponential:
    """The default for a number from 0 up, such as a cv. The search ends at ``high``."""

    high: float

    def logpdf(self, value: Floats) -> Floats:
        return -value

    def cdf(self, value: Floats) -> Floats:
        return np.expm1(-value) / math.expm1(-self.high)

    def __str__(self) -> str:
        return f"exponential of mean 1, cut to [0, {self.high:.3g}]"


@dataclass(frozen=True)
class _LogUniform:
    """The default for a length that may be 0, such as a resolution.

    It is nearly flat within a cell, and beyond that prefers no scale to another.
    """

    cell: float  # in the data's unit
    high_in_cells: float

    def logpdf(self, value: Floats) -> Floats:
        return -np.log1p(value / self.cell)

    def cdf(self, value: Floats) -> Floats:
        return np.log1p(value / self.cell) / math.log1p(self.high_in_cells)

    def __str__(self) -> str:
        return f"uniform in log(1 + cells), up to {self.high_in_cells:g} cells"


@dataclass(frozen=True)
class _Uniform:
    """The default for a parameter between 0 and a bound, such as s."""

    high: float

    def logpdf(self, value: Floats) -> Floats:
        return np.zeros(len(value))

    def cdf(self, value: Floats) -> Floats:
        return value / self.high

    def __str__(self) -> str:
        return f"uniform on [0, {self.high:.3g}]"


def priors_for(layout: Layout, given: Mapping[str, Prior] | None) -> list[Prior]:
    """Return the prior of each free parameter: the one given, or else the default."""
    priors = {parameter.name: _default(parameter) for parameter in layout.free}
    for parameter, prior in layout.resolve("priors", given):
        layout.position(parameter.name)  # refuses a fixed parameter
        priors[parameter.name] = _checked(prior, parameter)
    return list(priors.values())


def _default(parameter: FitParameter) -> Prior:
    kind = parameter.kind
    if kind.bounded_above:
        return _Uniform(kind.high * parameter.factor)
    if kind.may_be_zero and kind.dimension == LENGTH:
        return _LogUniform(parameter.factor, kind.high)
    if kind.may_be_zero:
        return _Exponential(kind.high)
    if kind.dimension == DENSITY:
        return _Lognormal(parameter.factor, _USUAL_DENSITY, "a cell")
    return _Lognormal(parameter.factor, _USUAL_SIZE, "cells")


def _checked(prior: Prior, parameter: FitParameter) -> Prior:
    is_distribution = hasattr(prior, "logpdf") and hasattr(prior, "cdf")
    if not is_distribution or hasattr(prior, "freeze"):
        raise InputError(
            f"the prior of {parameter.name} is {prior!r}; "
            "give a frozen one, such as scipy.stats.norm(0.2, 0.03)"
        )
    _, high = parameter.limits
    if not prior.cdf(high) > prior.cdf(0.0):
        raise InputError(
            f"the prior of {parameter.name} has no weight from 0 to {high:g}; check its arguments"
        )
    return prior


def is_default(prior: Prior) -> bool:
    """Tell whether a prior is trackfit's and not the user's."""
    return isinstance(prior, _Lognormal | _Exponential | _LogUniform | _Uniform)


def describe(prior: Any) -> str:
    """Name a prior, one from scipy.stats with its arguments."""
    if not hasattr(prior, "dist"):
        return str(prior)
    arguments = [str(value) for value in prior.args]
    arguments += [f"{key}={value}" for key, value in prior.kwds.items()]
    return f"{prior.dist.name}({', '.join(arguments)})"


def is_only_prior(prior: Prior, parameter: FitParameter, draws: Floats) -> bool:
    """Tell whether the draws fill their prior nearly evenly, so that the data have added little."""
    ranks = prior.cdf(draws[::_THINNING])
    if not is_default(prior):  # it may reach past the parameter's limits
        lowest, highest = prior.cdf(np.array(parameter.limits))
        ranks = (ranks - lowest) / (highest - lowest)
    return bool(ranks.std() > _NEARLY_EVEN * _UNIFORM_SPREAD)


# The posterior density, in coordinates that straighten the ridge between s and the size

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
