"""Priors: the user's own, or weak defaults that are stated in cells so that no unit matters.

The defaults are written out here, since a call into scipy.stats costs more than the likelihood.
Their ``logpdf`` leaves out the constant.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data.units import DENSITY, LENGTH
from trackfit.inference.layout import FitParameter, Layout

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
