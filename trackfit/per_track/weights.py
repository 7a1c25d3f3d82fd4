"""The best weights of a mixture whose components are known.

The log-likelihood is concave in the weights, and is maximized by Newton steps that keep them
non-negative. Most come out as exactly zero, so a step works only on the nonzero ones and on the few
that would help. Their sum is held at 1 by a Lagrange multiplier, which equals the number of tracks.
"""

from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats

_FIRST_STRIDE = 8  # a fit starts from every eighth component, since a step costs more with many
_LOWEST_LOG_RATIO = -300  # a likelihood this far below a track's best is as good as 0
_MOST_STEPS = 200  # a guard against a fit that cycles
_NEGLIGIBLE_GAIN = 1e-9  # in log-likelihood; small, since the search differentiates the result
_HARMLESS_GAIN = 1e-4  # if rounding stops the steps with less than this left, no interval suffers

# At the maximum no track's likelihood is below 1 / tracks. One below this share of that is lifted
# directly, since Newton's method would only double it at each step.
_STARVED = 0.01
_LIFT = 0.5  # the weight, in tracks, that its best component is then given

_LEAST_SHARE_OF_GAIN = 0.1  # a step must bring this much of what its slope promises (Armijo)
_SHORTEST_STEP = 1e-9  # as a share of the Newton step; below it only rounding is left
_RIDGE = 1e-11  # keeps the curvature positive when neighbouring components are nearly alike


class MixtureWeights(NamedTuple):
    """The weights, each track's likelihood under them, and whether they are the best ones."""

    weights: Floats
    mixed: Floats
    converged: bool


def first_weights(components: int) -> Floats:
    """Return weights to start from, most of which are 0."""
    weights = np.zeros(components)
    weights[::_FIRST_STRIDE] = 1.0
    return weights


def relative_likelihoods(logliks: Floats) -> tuple[Floats, Floats]:
    """Turn log-likelihoods (tracks, components) into what `best_weights` takes, and their tops."""
    tops = logliks.max(axis=1)
    # In place, since this array is the largest of a calibration.
    likelihoods = np.subtract(logliks.T, tops, order="C")
    np.maximum(likelihoods, _LOWEST_LOG_RATIO, out=likelihoods)
    return np.exp(likelihoods, out=likelihoods), tops


def best_weights(
    likelihoods: Floats, start: Floats, negligible_gain: float = _NEGLIGIBLE_GAIN
) -> MixtureWeights:
    """Maximize ``Σ log(weights @ likelihoods)`` over weights that sum to 1.

    ``likelihoods`` has a row for each component, in order of density, and a column for each track.
    The largest entry of each column is 1.
    """
    tracks = likelihoods.shape[1]
    weights = start / start.sum()
    for _ in range(_MOST_STEPS):
        used = weights > 0
        mixed = weights[used] @ likelihoods[used]
        starved = mixed < _STARVED / tracks
        if starved.any():
            weights[np.unique(likelihoods[:, starved].argmax(axis=0))] += _LIFT / tracks
            weights /= weights.sum()
            continue

        slopes = likelihoods @ (1 / mixed) - tracks
        used |= _positive_peaks(slopes)
        ratios = likelihoods[used] / mixed
        step = _newton_step(ratios @ ratios.T, slopes[used], weights[used])
        gain = slopes[used] @ step
        if gain < negligible_gain:
            return MixtureWeights(weights, mixed, True)

        length = _step_length(step, ratios, gain)
        if length is None:
            return MixtureWeights(weights, mixed, bool(gain < _HARMLESS_GAIN))
        weights[used] = np.maximum(weights[used] + length * step, 0.0)
        weights /= weights.sum()
    return MixtureWeights(weights, weights @ likelihoods, False)


def _positive_peaks(slopes: Floats) -> Bools:
    """Tell which components would raise the likelihood, and no less than their neighbours."""
    padded = np.pad(slopes, 1, constant_values=-np.inf)
    return (slopes > 0) & (slopes >= padded[:-2]) & (slopes >= padded[2:])


def _newton_step(curvature: Floats, slopes: Floats, weights: Floats) -> Floats:
    """Return the step to the top of the quadratic model, dropping weights that reach 0 on the way.

    scipy's nnls would do, but importing it takes longer than measuring 100,000 tracks.
    """
    scale = np.sqrt(curvature.diagonal()) + 1e-100
    matrix = curvature / scale / scale[:, None] + _RIDGE * np.eye(len(scale))
    here = weights * scale
    target = matrix @ here + slopes / scale
    kept = np.ones(len(here), bool)
    while True:
        top = np.zeros(len(here))
        top[kept] = np.linalg.solve(matrix[kept][:, kept], target[kept])
        negative = np.flatnonzero(top < 0)
        if not negative.size:
            return top / scale - weights
        share_of_way = here[negative] / (here[negative] - top[negative])
        here = np.maximum(here + share_of_way.min() * (top - here), 0.0)
        kept[negative[share_of_way.argmin()]] = False


def _step_length(step: Floats, ratios: Floats, promised: float) -> float | None:
    """Halve a step until it gains enough. Return the share of it that does, or None."""
    tracks = ratios.shape[1]
    relative_change = step @ ratios
    length = 1.0
    while length >= _SHORTEST_STEP:
        change = np.maximum(length * relative_change, -1 + 1e-15)  # a likelihood stays above 0
        gain = np.log1p(change).sum() - tracks * length * step.sum()
        if not gain < _LEAST_SHARE_OF_GAIN * length * promised:
            return length
        length /= 2
    return None
