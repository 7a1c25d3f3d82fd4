"""Priors: weak defaults stated in cells, so that they do not depend on the unit, or the user's own."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.parameters import Layout, Parameter

_USUAL_DENSITY, _USUAL_SIZE, _LOG_WIDTH = 0.1, 5.0, 3.0


@dataclass(frozen=True)
class _Default:
    """A default prior, up to a constant. A call into scipy.stats would cost more than the likelihood."""

    parameter: Parameter

    def _pull(self, value: Floats) -> Floats:
        usual = _USUAL_DENSITY if self.parameter.role == "g" else _USUAL_SIZE
        return np.log(value / (self.parameter.scale * usual)) / _LOG_WIDTH

    def logpdf(self, value: Floats) -> Floats:
        if self.parameter.shape is None:
            return -(self._pull(value) ** 2) / 2 - np.log(value / self.parameter.scale)
        return -value if self.parameter.shape.open else np.zeros(len(value))

    def cdf(self, value: Floats) -> Floats:
        from scipy.special import ndtr

        shape = self.parameter.shape
        if shape is None:
            return ndtr(self._pull(value))
        return np.expm1(-value) / math.expm1(-shape.high) if shape.open else value / shape.high

    def __str__(self) -> str:
        p = self.parameter
        if p.shape:
            return f"{'exponential of mean 1, cut to' if p.shape.open else 'uniform on'} [0, {p.shape.high:.3g}]"
        median = f"{_USUAL_DENSITY:g} a cell" if p.role == "g" else f"{_USUAL_SIZE:g} cells"
        return f"lognormal of median {median} and log-width {_LOG_WIDTH:g}"


def describe(prior: Any) -> str:
    """Name a prior with its arguments."""
    if not hasattr(prior, "dist"):
        return str(prior)
    arguments = [*map(str, prior.args), *(f"{key}={value}" for key, value in prior.kwds.items())]
    return f"{prior.dist.name}({', '.join(arguments)})"


def priors_for(layout: Layout, given: Any) -> list[Any]:
    """Return the prior of each free parameter."""
    own = {}
    for p, prior in layout.resolve("priors", given):
        layout.position(p.name)
        if not (hasattr(prior, "logpdf") and hasattr(prior, "cdf")) or hasattr(prior, "freeze"):
            raise InputError(
                f"the prior of {p.name} is {prior!r}; give a frozen one, such as scipy.stats.norm(0.2, 0.03)"
            )
        if not prior.cdf(p.limits[1]) > prior.cdf(0.0):
            raise InputError(
                f"the prior of {p.name} has no weight from 0 to {p.limits[1]:g}; check its arguments"
            )
        own[p.name] = prior
    return [own.get(p.name, _Default(p)) for p in layout.free]


def is_default(prior: Any) -> bool:
    """Tell whether a prior is trackfit's and not the user's."""
    return isinstance(prior, _Default)


def is_only_prior(prior: Any, parameter: Parameter, draws: Floats) -> bool:
    """Tell whether the draws fill their prior nearly evenly."""
    low, high = (0.0, 1.0) if is_default(prior) else prior.cdf(np.array(parameter.limits))
    ranks = (prior.cdf(draws) - low) / (high - low)
    return bool(ranks.std() > 0.85 / math.sqrt(12))
