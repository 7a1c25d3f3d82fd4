"""The method of catastrophes as a simulation."""

from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Seed
from trackfit.queues.arguments import reals


class Estimate(NamedTuple):
    """A simulated value and its standard error."""

    value: Any
    error: Any


def estimate_lst(durations: Any, s: Any, *, seed: Seed = 0) -> Estimate:
    """Estimate ``E exp(-s T)`` as the share of durations in which no event of a Poisson stream of rate s falls.

    Parameters
    ----------
    durations
        Independent durations, such as ``queue.busy.rvs(100_000)`` or ``law.rvs(100_000)``. Each meets its own stream.
    s
        A rate, or an array of them. The estimates at different rates are correlated.
    """
    durations, s = reals("durations", durations, 0), reals("s", s, 0, 1e300)
    if durations.ndim != 1 or not durations.size:
        raise InputError(
            "durations is not a list of numbers; give one such as queue.busy.rvs(100_000)"
        )
    n = durations.size
    # A stream of its own, since the durations may have been drawn with this very seed.
    first = checks.stream(checks.seed_value(seed), 1).exponential(size=n)
    with np.errstate(divide="ignore", over="ignore"):
        spared = n - np.searchsorted(np.sort(first / durations), s, "right")
    share = (spared + 0.5) / (
        n + 1
    )  # so that none or all being spared does not claim an error of 0
    return Estimate((spared / n)[()], np.sqrt(share * (1 - share) / n)[()])
