"""Poisson probabilities that keep their digits at any mean.

At a mean of 1e9 those of scipy.stats have six digits left, and its upper tail is off by 70% five
standard deviations out.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from trackfit.base.types import Floats

LARGE = 1e5  # from here on the terms left out of the expansions below are under 1e-8 of the result
_STIRLING_FROM = 1000  # two terms of Stirling's series then leave 1e-18
_FAR_SIGMAS = 3  # within these scipy has an expansion of its own


class Tails(NamedTuple):
    """P(N <= x) and P(N > x)."""

    cdf: Floats
    sf: Floats


def _half_deviance(k: Floats, mean: Floats) -> Floats:
    """Return ``k log(k / mean) - (k - mean)``."""
    return special.xlog1py(k, (k - mean) / mean) - (k - mean)


def log_pmf(k: Floats, mean: Floats) -> Floats:
    """Return ``log P(N = k)``."""
    with np.errstate(all="ignore"):
        direct = special.xlogy(k, mean) - special.gammaln(k + 1) - mean
        stirling = np.log(2 * np.pi * k) / 2 + 1 / (12 * k) - 1 / (360 * k**3)
        is_large = (k > _STIRLING_FROM) & (mean > _STIRLING_FROM)
        logs = np.where(is_large, -_half_deviance(k, mean) - stirling, direct)
    is_impossible = (k < 0) | (k > np.floor(k)) | (k == np.inf)
    return np.where(is_impossible, -np.inf, logs)


def tails(x: Floats, mean: Floats) -> Tails:
    """Return both tails. The far upper one at a large mean is Temme's expansion, to first order."""
    k = np.floor(x)
    with np.errstate(all="ignore"):
        a = k + 1
        z = np.sqrt(2 * _half_deviance(a, mean))
        correction = np.sqrt(a) / (a - mean) - 1 / z
        expanded = special.ndtr(-z) + correction * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        is_far = (mean > LARGE) & (a > mean + _FAR_SIGMAS * np.sqrt(mean))
        expanded = np.where(np.isnan(expanded), 0.0, np.maximum(expanded, 0))
        sf = np.where(is_far, expanded, special.gammainc(a, mean))
        cdf = np.where(is_far, 1 - expanded, special.gammaincc(a, mean))
    outside = [k < 0, k > 1e300]
    return Tails(np.select(outside, [0.0, 1.0], cdf), np.select(outside, [1.0, 0.0], sf))
