"""P-values from the rank of the data among simulated experiments, or toys."""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats

_ROUNDING = 1e-9  # statistics of order 1 that differ by less than this are equal


class PValues(NamedTuple):
    """The p-value of each test, and of all of them together. It is NaN where nothing is tested."""

    single: Floats
    overall: float


def rank_pvalue(as_bad: Bools) -> Floats:
    """Return ``(1 + k) / (1 + n)``, where k of the n toys (rows) are as bad as the data.

    The data count as one more toy, so a p-value is never 0 and never rejects too often.
    """
    return (1 + as_bad.sum(axis=0)) / (1 + len(as_bad))


def rank_among_toys(observed: Floats, simulated: Floats) -> PValues:
    """Return the p-values of several statistics, each of which is large for a bad fit.

    The overall statistic is the largest standardized one. The data and the toys are standardized
    alike and together, so its rank is exactly uniform. Unlike the smallest p-value, it has no ties.

    Parameters
    ----------
    observed
        The data's statistics, a column for each test: one row, or a row to set against each toy.
    simulated
        The same for the toys, a row each.
    """
    pooled = np.ma.masked_invalid(np.vstack([simulated, observed[0]]))
    centre = pooled.mean(axis=0).filled(0.0)
    spread = pooled.std(axis=0).filled(0.0)
    varies = spread > _ROUNDING

    def standardized(values: Floats) -> Floats:
        scaled = (values - centre) / np.maximum(spread, _ROUNDING)
        return np.nan_to_num(scaled, nan=-np.inf)  # a test that does not apply is never the worst

    data = standardized(observed)
    toys = standardized(simulated)
    applies = varies & np.isfinite(observed[0])
    single = np.where(applies, rank_pvalue(toys >= data - _ROUNDING), math.nan)

    worst_of_data = data[:, varies].max(axis=1, initial=-np.inf)
    worst_of_toys = toys[:, varies].max(axis=1, initial=-np.inf)
    overall = rank_pvalue(worst_of_toys >= worst_of_data - _ROUNDING)
    return PValues(single, float(overall) if applies.any() else math.nan)
