"""The method of catastrophes as a simulation: a transform estimated as a probability."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Seed
from trackfit.queues.arguments import reals

_HIGHEST_RATE = 1e300  # it must be finite, so that a duration of 0 is always spared
_CATASTROPHE_STREAM = 1  # a stream of its own, since the durations may have the very same seed


class Estimate(NamedTuple):
    """A simulated value and its standard error."""

    value: Floats
    error: Floats


def estimate_lst(durations: ArrayLike, s: ArrayLike, *, seed: Seed = 0) -> Estimate:
    """Estimate the Laplace-Stieltjes transform of a duration T from a sample of it.

    Let catastrophes come as a Poisson stream of rate s. Then (Lemma 1.1 of [1]_)::

        E exp(-s T) = P(no catastrophe falls within T)

    Each duration meets a stream of its own, and the estimate is the share that is spared.

    Parameters
    ----------
    durations : array_like
        Independent durations, such as ``queue.busy.rvs(100_000)`` or ``law.rvs(100_000)``.
    s : float or array_like
        The rate of the catastrophes. The estimates at different rates are correlated.
    seed : int or numpy.random.Generator
        The seed of the catastrophes.

    Returns
    -------
    value, error : float or ndarray
        The estimate and its binomial standard error, each with the shape of ``s``.

    References
    ----------
    .. [1] Groza, Mishkoy, Mitev and Costea, Studia Universitatis 2(52) (2012).

    Examples
    --------
    >>> from trackfit import laws
    >>> value, error = estimate_lst(laws.Exponential(1.0).rvs(10_000), s=1.0)
    >>> print(f"{value:.1f} {error:.3f}")
    0.5 0.005
    """
    times = reals("durations", durations, 0)
    rates = reals("s", s, 0, _HIGHEST_RATE)
    if times.ndim != 1 or not times.size:
        raise InputError(
            "durations is not a list of numbers; give one such as queue.busy.rvs(100_000)"
        )
    n = times.size
    rng = checks.stream(checks.seed_value(seed), _CATASTROPHE_STREAM)
    # At the rate s the first catastrophe comes at wait / s, so a duration is struck from the rate
    # wait / duration on.
    waits = rng.exponential(size=n)
    with np.errstate(divide="ignore", over="ignore"):
        fatal_rates = np.sort(waits / times)
    spared = n - np.searchsorted(fatal_rates, rates, "right")

    share = (spared + 0.5) / (n + 1)  # so that sparing none or all does not claim an error of 0
    error = np.sqrt(share * (1 - share) / n)
    return Estimate((spared / n)[()], error[()])
