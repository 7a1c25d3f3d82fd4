"""From the profile intervals of an optimum to the values, errors and statuses that are quoted."""

import math

from trackfit.base.types import Floats
from trackfit.inference.derived import Quantity
from trackfit.inference.optimum import Z68, Z95, Optimum
from trackfit.inference.search import TIE
from trackfit.results.estimates import (
    AT_BOUND,
    OK,
    UNDETERMINED,
    Estimate,
    fixed_estimate,
    is_lopsided,
)

_AGREEMENT = 0.15  # the Hessian's error is quoted if it is within this share of the profile's
_WIDEST = 20.0  # a density or size whose interval spans a larger factor is undetermined
_AT_ZERO = 0.01  # a density or size below this share of its upper limit is at its bound
_CONSTANT = 1e-7  # a derived quantity whose interval is relatively narrower is fixed


def parameter_estimates(optimum: Optimum) -> tuple[dict[str, Estimate], Floats | None]:
    """Return each parameter's estimate, and the free ones' covariance if it describes them."""
    layout = optimum.layout
    all_ends = optimum.one_sigma  # this comes first, since the profiles settle the maximum
    intervals = [optimum.values_at(i, ends) for i, ends in enumerate(all_ends)]
    statuses = [_status(optimum, i, *interval) for i, interval in enumerate(intervals)]
    values = layout.values(optimum.best.x)
    covariance = None
    if all(status == OK for status in statuses) and optimum.covariances.from_hessian:
        slopes = layout.slopes(optimum.best.x)
        covariance = optimum.covariances.real * slopes * slopes[:, None]
    estimates = {}
    for name, p in layout.parameters.items():
        if name in layout.fixed:
            estimates[name] = fixed_estimate(values[name], p.unit)
            continue
        i = layout.index[name]
        error = _interval_error(values[name], *intervals[i], statuses[i])
        from_hessian = math.nan if covariance is None else math.sqrt(covariance[i, i])
        if abs(from_hessian - error) < _AGREEMENT * error:
            error = from_hessian
        elif not optimum.is_regular:
            covariance = None
        estimates[name] = Estimate(values[name], error, *intervals[i], statuses[i], p.unit)
    return estimates, covariance


def _status(optimum: Optimum, i: int, lower: float, upper: float) -> str:
    p = optimum.layout.free[i]
    reaches_a_bound = lower == 0 or upper == p.limits[1]
    if optimum.is_regular and not reaches_a_bound:
        return OK
    if upper == math.inf:
        return UNDETERMINED
    if p.kind.bounded_above and all(end.open for end in optimum.ends(i, Z95)):
        return UNDETERMINED  # the data allow its whole range
    if reaches_a_bound:
        is_at_zero = p.value(optimum.best.x[i]) < _AT_ZERO * upper
        return AT_BOUND if p.kind.may_be_zero or is_at_zero else UNDETERMINED
    if not p.kind.may_be_zero and upper > _WIDEST * lower:
        return UNDETERMINED
    # If equally good maxima span much of the interval, the value is an arbitrary choice among them.
    equals = [p.value(m.x[i]) for m in optimum.maxima if m.loglik > optimum.best.loglik - 10 * TIE]
    return UNDETERMINED if max(equals) - min(equals) > (upper - lower) / 2 else OK


def quantity_estimate(optimum: Optimum, quantity: Quantity) -> Estimate:
    """Return the estimate of a derived quantity."""
    value = float(quantity.at(optimum.best.x[None])[0])
    lower, upper = optimum.quantity_interval(quantity, Z68)
    if upper - lower <= _CONSTANT * abs(value):
        return fixed_estimate(value, quantity.unit)
    if upper == math.inf:
        status = UNDETERMINED
    elif lower == quantity.floor:
        status = AT_BOUND
    else:
        status = OK
    error = _interval_error(value, lower, upper, status)
    return Estimate(value, error, lower, upper, status, quantity.unit)


def _interval_error(value: float, lower: float, upper: float, status: str) -> float:
    """Return half the interval, or its longer arm wherever ``value ± half`` would mislead."""
    if status == OK and not is_lopsided(value, lower, upper):
        return (upper - lower) / 2
    return max(value - lower, upper - value)
