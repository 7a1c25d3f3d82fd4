"""One estimated number, with its interval and status, and the ways in which it is written."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from trackfit.base.text import plus_minus, rounded, rounded_error
from trackfit.base.types import Floats

OK = "ok"
FIXED = "fixed"
AT_BOUND = "at-bound"
UNDETERMINED = "undetermined"

ESTIMATE_HEADER = ("parameter", "value", "68% interval", "unit", "status")

# From this ratio of an interval's two arms, one error cannot stand for both.
_LOPSIDED = 1.6


class Estimate(NamedTuple):
    """The estimate of a parameter, or of a quantity derived from the parameters.

    Attributes
    ----------
    value, error : float
    lower, upper : float
        The ends of the 68.27% interval. They may be 0 or infinite.
    status : str
        "ok"; "fixed"; "at-bound", if the interval reaches a bound of the parameter; or
        "undetermined", if the data say too little to quote a value.
    unit : str
    """

    value: float
    error: float
    lower: float
    upper: float
    status: str
    unit: str


def fixed_estimate(value: float, unit: str) -> Estimate:
    """Return the entry of a parameter that was given, and not fitted."""
    return Estimate(value, 0.0, value, value, FIXED, unit)


def excess_variance(chi_square: float, weights: Floats) -> float:
    """Return the variance between several estimates that their errors do not explain.

    It is DerSimonian and Laird's (1986). ``weights`` are the inverses of their own variances, and
    ``chi_square`` is taken about their weighted mean.
    """
    excess = max(chi_square - (weights.size - 1), 0.0)
    return float(excess / (weights.sum() - weights @ weights / weights.sum()))


def is_lopsided(value: float, lower: float, upper: float) -> bool:
    """Tell whether the arms of an interval differ too much to be quoted as one error."""
    short_arm, long_arm = sorted((value - lower, upper - value))
    return not long_arm < _LOPSIDED * short_arm


def with_errors(estimate: Estimate) -> str:
    """Write a value with its error, or with both arms of its interval if they differ much."""
    if not is_lopsided(estimate.value, estimate.lower, estimate.upper):
        return plus_minus(estimate.value, estimate.error)
    value = rounded(estimate.value, estimate.error)
    above = rounded_error(estimate.upper - estimate.value, estimate.error)
    below = rounded_error(estimate.value - estimate.lower, estimate.error)
    return f"{value} +{above} -{below}"


def _interval_ends(estimate: Estimate) -> tuple[str, str]:
    """Write both ends, rounded by the error. A lower limit alone gets two or three digits."""
    precision = estimate.error if math.isfinite(estimate.error) else estimate.lower / 5
    return rounded(estimate.lower, precision), rounded(estimate.upper, precision)


def in_words(estimate: Estimate) -> str:
    """Write an estimate with its unit, as a value and error or as a limit."""
    lower, upper = _interval_ends(estimate)
    if estimate.status == FIXED:
        text = f"{estimate.value:.6g}"
    elif estimate.status == OK:
        text = with_errors(estimate)
    elif is_unlimited(estimate):
        return "any value"
    elif estimate.upper == math.inf:
        text = f"above {lower}"
    elif estimate.lower == 0 and estimate.status == AT_BOUND:
        text = f"below {upper}"
    else:
        text = f"{lower} to {upper}"
    return f"{text} {estimate.unit}".rstrip()


def is_unlimited(estimate: Estimate) -> bool:
    """Tell whether the data limit the value on neither side."""
    return estimate.upper == math.inf and not estimate.lower > 0


def estimate_row(name: str, estimate: Estimate, warning_label: str = "") -> tuple[str, ...]:
    """Return the cells under ``ESTIMATE_HEADER``, rounded by the error.

    A ``warning_label`` of the whole result, such as "not converged", replaces the status "ok".
    """
    if estimate.status == FIXED:
        return name, f"{estimate.value:.6g}", "", estimate.unit, FIXED
    if estimate.status == OK:
        value = with_errors(estimate)
    elif estimate.status == AT_BOUND:
        value = rounded(estimate.value, estimate.error)
    else:
        value = "-"
    lower, upper = _interval_ends(estimate)
    status = warning_label if warning_label and estimate.status == OK else estimate.status
    return name, value, f"{lower} to {upper}", estimate.unit, status


def estimates_to_json(
    estimates: Mapping[str, Estimate], warning_label: str = ""
) -> dict[str, dict[str, Any]]:
    """Describe each estimate by the names of its fields, with any warning label as ``doubt``."""
    mark = {"doubt": warning_label} if warning_label else {}
    return {name: estimate._asdict() | mark for name, estimate in estimates.items()}


def estimate_from_json(entry: Mapping[str, Any]) -> Estimate:
    """Rebuild an estimate. Strict JSON writes an infinite error or limit as null."""

    def number(field: str) -> float:
        return math.inf if entry[field] is None else float(entry[field])

    return Estimate(
        value=number("value"),
        error=number("error"),
        lower=number("lower"),
        upper=number("upper"),
        status=str(entry["status"]),
        unit=str(entry["unit"]),
    )
