"""The rank-normalized split R-hat and the bulk effective sample size, of arrays (chains, draws).

These are the definitions of Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Analysis 16
(2021) 667. arviz has them too, and the tests compare with it, but importing it takes longer than
sampling does.
"""

import math

import numpy as np

from trackfit.base.types import Floats

_FEWEST_DRAWS = 4  # so that each half of a chain has a variance


@np.errstate(all="ignore")
def rhat(draws: Floats) -> float:
    """Return the larger R-hat: that of the chains' locations, or that of their widths."""
    if draws.shape[1] < _FEWEST_DRAWS or len(draws) < 2:
        return math.nan
    halves = _halves(draws)
    distances = np.abs(halves - np.median(halves))
    return max(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(distances)))


def ess(draws: Floats) -> float:
    """Return the number of independent draws that would be worth as much."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return math.nan
    scores = _normal_scores(_halves(draws))
    if np.ptp(scores) == 0:
        return float(scores.size)
    least_time = 1 / math.log10(scores.size)  # the estimate is unstable below this
    return scores.size / max(_autocorrelation_time(_autocorrelations(scores)), least_time)


def _halves(draws: Floats) -> Floats:
    """Split each chain in two, so that a drift shows as a disagreement."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank among all, with Blom's offset."""
    from scipy.special import ndtri

    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((mean_ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _variances(draws: Floats) -> tuple[float, float]:
    """Return the variance within a chain, and the estimate of the posterior's from all chains."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1)


def _plain_rhat(draws: Floats) -> float:
    within, pooled = _variances(draws)
    return float(np.sqrt(pooled / within))


def _autocorrelations(draws: Floats) -> Floats:
    """Return the autocorrelation at each lag. Chains that disagree raise it."""
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1.0
    return correlations


def _autocorrelation_time(correlations: Floats) -> float:
    """Sum the autocorrelations by Geyer's rule, which leaves out the noise of the far lags.

    Neighbouring lags are added in pairs. The sum stops at the first pair that is not positive, and
    no pair may exceed the one before it. Of that last pair, the first lag still counts if positive.
    """
    count = max((len(correlations) - 1) // 2, 1)
    pairs = correlations[: 2 * count].reshape(count, 2).sum(axis=1)
    last = min(np.flatnonzero(pairs <= 0), default=count - 1)
    falling = np.minimum.accumulate(pairs[:last])
    return float(2 * falling.sum() - 1 + max(correlations[2 * last], 0.0))
