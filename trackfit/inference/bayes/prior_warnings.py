"""What a posterior says of its priors: what rests on them, and whether the data contradict them."""

import math
from collections.abc import Sequence

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.bayes.priors import Prior, describe, is_default, is_only_prior
from trackfit.inference.bayes.rounds import Draws
from trackfit.inference.derived import quantities
from trackfit.inference.fit_result import Fit
from trackfit.inference.interval_warnings import LARGE_PULL
from trackfit.inference.layout import FitParameter
from trackfit.inference.warnings import how_to_determine_s
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED
from trackfit.results.warnings import CodedWarning

ONLY_PRIOR = "only-prior"
DEPENDS_ON_PRIORS = "depends-on-priors"
MAY_BE_ZERO = "may-be-zero"
PRIOR_CONFLICT = "prior-conflict"

_DRAWS_WEIGHED = 100  # they give the mean deviance to about 0.3


def judge_priors(
    fit: Fit, priors: Sequence[Prior], draws: Draws
) -> tuple[dict[str, str], list[CodedWarning]]:
    """Return the status of each parameter, and a warning on each that rests on the priors.

    A prior of the user's own is knowledge, so what rests on it is a result and has the status
    "ok". It gets its warning all the same.
    """
    statuses = dict.fromkeys(fit.status, FIXED)
    warnings = []
    by_parameter = np.moveaxis(draws.values, -1, 0)
    free = fit.problem.layout.free
    given = {p.kind.name for p, prior in zip(free, priors, strict=True) if not is_default(prior)}
    for parameter, prior, values in zip(free, priors, by_parameter, strict=True):
        only_prior = is_only_prior(prior, parameter, values.ravel())
        needs_priors = fit.status[parameter.name] == UNDETERMINED
        is_helped = _is_helped(fit, parameter.kind.name, given)
        rests_on_default = (only_prior and is_default(prior)) or (needs_priors and not is_helped)
        statuses[parameter.name] = UNDETERMINED if rests_on_default else OK
        if only_prior or needs_priors:
            needs_calibration = parameter.kind.name == "s" and is_default(prior)
            advice = how_to_determine_s(fit.problem) if needs_calibration else ""
            warnings.append(_prior_warning(parameter.name, only_prior, advice))
        elif _switches_an_effect(parameter) and fit.status[parameter.name] == AT_BOUND:
            warnings.append(_may_be_zero(parameter, values))
    for name, quantity in quantities(fit.problem).items():
        if quantity.kind == "total_g" and fit.derived[name].status == UNDETERMINED:
            statuses[name] = OK if _is_helped(fit, quantity.kind, given) else UNDETERMINED
            warnings.append(_prior_warning(name, only_prior=False))
    return statuses, warnings


def _is_helped(fit: Fit, kind: str, given: set[str]) -> bool:
    """Tell whether the user's priors on the ``given`` parameters may settle one of this kind.

    A prior on s or on the sizes says nothing about how many streamers a cluster has.
    """
    model = fit.problem.model
    of_arrivals = {parameter.name for parameter in model.arrivals.parameters}
    if not model.has_independent_runs and kind in {*of_arrivals, *model.arrivals.derived()}:
        return bool(given & of_arrivals)
    return bool(given)


def _switches_an_effect(parameter: FitParameter) -> bool:
    """Tell whether a value of 0 stands for an ideal scanner, or for Poisson streamers."""
    return parameter.kind.regular_at_zero or parameter.kind.name == "extra"


def _may_be_zero(parameter: FitParameter, draws: Floats) -> CodedWarning:
    limit = f"{np.quantile(draws, 0.95):.2g} {parameter.unit}".rstrip()
    return CodedWarning(
        MAY_BE_ZERO,
        f"The data allow {parameter.name} = 0, which a central interval never reaches. "
        f"Quote its limit: below {limit} at 95%.",
    )


def _prior_warning(name: str, only_prior: bool, advice: str = "") -> CodedWarning:
    if only_prior:
        code = ONLY_PRIOR
        text = (
            f"The posterior of {name} is little more than its prior: the data add almost nothing."
        )
    else:
        code = DEPENDS_ON_PRIORS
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
    return [CodedWarning(PRIOR_CONFLICT, text)]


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
