"""Priors: the user's own or weak defaults, and the checks of a posterior against them.

The defaults are stated in cells, so that no unit matters. They are written out here, since a call
into scipy.stats costs more than the likelihood. Their ``logpdf`` leaves out the constant.

After sampling, `judge_priors` finds the parameters that rest on their priors and not on the data,
and `prior_conflict` tests for a prior-data conflict.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data.units import DENSITY, LENGTH
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import FitParameter, Layout
from trackfit.inference.problem import quantities
from trackfit.inference.warnings import LARGE_PULL, how_to_determine_s
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED

_USUAL_DENSITY = 0.1  # streamers a cell
_USUAL_SIZE = 5.0  # cells
_LOG_WIDTH = 3.0  # a factor of 20 each way, so that the medians above hardly matter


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


# The checks after sampling

_UNIFORM_SD = 1 / math.sqrt(12)  # the standard deviation of a uniform law on [0, 1]
_NEARLY_EVEN = 0.85  # draws with this fraction of it have narrowed the prior by under 15%
_THINNING = 7  # neighbouring draws are alike, and a variance needs few of them

_DRAWS_WEIGHED = 100  # they give the mean deviance to about 0.3


def judge_priors(
    fit: Fit, priors: Sequence[Prior], draws: Floats
) -> tuple[dict[str, str], list[CodedWarning]]:
    """Return the status of each parameter, and a warning on each that rests on the priors.

    A prior of the user's own is knowledge, so what rests on it is a result and has the status
    "ok". It gets its warning all the same. The last axis of ``draws`` is the free parameters.
    """
    statuses = dict.fromkeys(fit.status, FIXED)
    warnings = []
    by_parameter = np.moveaxis(draws, -1, 0)
    model = fit.problem.model
    free = fit.problem.layout.free
    # At 0, each of these switches its effect off.
    effects = {*model.arrivals.own_names(), *model.scanner.own_names()}
    given = {p.kind.name for p, prior in zip(free, priors, strict=True) if not is_default(prior)}
    for parameter, prior, values in zip(free, priors, by_parameter, strict=True):
        only_prior = _is_only_prior(prior, parameter, values.ravel())
        needs_priors = fit.status[parameter.name] == UNDETERMINED
        is_helped = _is_helped(fit, parameter.kind.name, given)
        rests_on_default = (only_prior and is_default(prior)) or (needs_priors and not is_helped)
        statuses[parameter.name] = UNDETERMINED if rests_on_default else OK
        is_effect = parameter.kind.name in effects and parameter.kind.may_be_zero
        if only_prior or needs_priors:
            needs_calibration = parameter.kind.name == "s" and is_default(prior)
            advice = how_to_determine_s(fit.problem) if needs_calibration else ""
            warnings.append(_prior_warning(parameter.name, only_prior, advice))
        elif is_effect and fit.status[parameter.name] == AT_BOUND:
            warnings.append(_may_be_zero(parameter, values))
    for name, quantity in quantities(fit.problem).items():
        if quantity.kind in model.arrivals.derived() and fit.derived[name].status == UNDETERMINED:
            statuses[name] = OK if _is_helped(fit, quantity.kind, given) else UNDETERMINED
            warnings.append(_prior_warning(name, only_prior=False))
    return statuses, warnings


def _is_only_prior(prior: Prior, parameter: FitParameter, draws: Floats) -> bool:
    """Tell whether the draws fill their prior nearly evenly, so that the data have added little."""
    ranks = prior.cdf(draws[::_THINNING])
    if not is_default(prior):  # it may reach past the parameter's limits
        lowest, highest = prior.cdf(np.array(parameter.limits))
        ranks = (ranks - lowest) / (highest - lowest)
    return bool(ranks.std() > _NEARLY_EVEN * _UNIFORM_SD)


def _is_helped(fit: Fit, kind: str, given: set[str]) -> bool:
    """Tell whether the user's priors on the ``given`` parameters may settle one of this kind.

    A prior on s or on the sizes says nothing about how many streamers a cluster has.
    """
    model = fit.problem.model
    of_arrivals = {parameter.name for parameter in model.arrivals.parameters}
    if model.arrivals.own_names() and kind in {*of_arrivals, *model.arrivals.derived()}:
        return bool(given & of_arrivals)
    return bool(given)


def _may_be_zero(parameter: FitParameter, draws: Floats) -> CodedWarning:
    limit = f"{np.quantile(draws, 0.95):.2g} {parameter.unit}".rstrip()
    return CodedWarning(
        Code.MAY_BE_ZERO,
        f"The data allow {parameter.name} = 0, which a central interval never reaches. "
        f"Quote its limit: below {limit} at 95%.",
    )


def _prior_warning(name: str, only_prior: bool, advice: str = "") -> CodedWarning:
    if only_prior:
        code = Code.ONLY_PRIOR
        text = (
            f"The posterior of {name} is little more than its prior: the data add almost nothing."
        )
    else:
        code = Code.DEPENDS_ON_PRIORS
        text = f"The data alone cannot determine {name}, so its interval depends on the priors."
    return CodedWarning(code, f"{text} {advice}".rstrip())


def prior_conflict(fit: Fit, priors: Sequence[Prior], coordinates: Floats) -> list[CodedWarning]:
    """Warn if the user's priors and the data contradict each other, given the posterior's draws.

    The posterior then lies far from one of them, or from both. So two squared distances are added:
    that from the priors, and the fall of the likelihood. For a Gaussian prior and likelihood the
    sum is the squared difference of their means over the sum of their variances.
    """
    from scipy.stats import chi2, norm

    free = fit.problem.layout.free
    given = [i for i, prior in enumerate(priors) if not is_default(prior)]
    if not given:
        return []
    medians = fit.problem.layout.free_values(np.median(coordinates, axis=0))
    from_priors = sum(_squared_pull(priors[i], free[i], medians[i]) for i in given)

    thinned = coordinates[:: max(len(coordinates) // _DRAWS_WEIGHED, 1)]
    deviance = 2 * (fit.loglik - fit.problem.surface.loglik(thinned).mean())
    from_data = max(deviance - len(free), 0.0)  # draws scatter by about 1 for each parameter

    squared = from_priors + from_data
    if not chi2.sf(squared, len(given)) < 2 * norm.sf(LARGE_PULL):
        return []
    named = " and ".join(f"the prior of {free[i].name}, {describe(priors[i])}," for i in given)
    text = (
        f"The data contradict {named} by about {math.sqrt(squared):.0f} standard deviations. "
        "Check the priors, their unit and the size law."
    )
    return [CodedWarning(Code.PRIOR_CONFLICT, text)]


def _squared_pull(prior: Prior, parameter: FitParameter, value: float) -> float:
    """Return the square of the standard deviations by which a value lies in a prior's tail.

    A value near the end of a wide, flat prior is in no tail. So the density must have fallen too.
    """
    from scipy.stats import norm

    lowest, rank, highest = prior.cdf(np.array([0.0, value, parameter.limits[1]]))
    by_rank = float(norm.ppf((rank - lowest) / (highest - lowest))) ** 2
    if not hasattr(prior, "ppf"):
        return by_rank
    at_median, at_value = prior.logpdf(np.array([prior.ppf((lowest + highest) / 2), value]))
    return min(by_rank, max(2 * float(at_median - at_value), 0.0))
