"""The weights of a mixture whose components are known: a concave problem, solved by constrained Newton steps.

Most weights come out as exactly zero, so each step works on the nonzero ones and the few that would help.
"""

import numpy as np

from trackfit.base.types import Floats

_ITERATIONS = 200
_ENOUGH = 1e-9  # log-likelihood left to gain


def best_weights(likelihoods: Floats, weights: Floats) -> tuple[Floats, Floats, bool]:
    """Maximize ``Σ log(weights @ likelihoods)`` from ``weights``. Return them, that product, and whether it converged.

    ``likelihoods`` has a row a component, in order of density, and a column a track, whose largest entry is 1.
    """
    tracks = likelihoods.shape[1]
    weights = weights / weights.sum()
    for _ in range(_ITERATIONS):
        used = weights > 0
        mixed = weights[used] @ likelihoods[used]
        # At the maximum no track is below 1 / tracks. Newton's method would lift one by only a factor of 2 a step.
        starved = mixed < 0.01 / tracks
        if starved.any():
            weights[np.unique(likelihoods[:, starved].argmax(axis=0))] += 0.5 / tracks
            weights /= weights.sum()
            continue
        slopes = likelihoods @ (1 / mixed) - tracks
        beside = np.pad(slopes, 1, constant_values=-np.inf)
        used |= (slopes > 0) & (slopes >= beside[:-2]) & (slopes >= beside[2:])
        ratios = likelihoods[used] / mixed
        step = _newton_step(ratios @ ratios.T, slopes[used], weights[used])
        gain = slopes[used] @ step
        if gain < _ENOUGH:
            return weights, mixed, True
        change, share = step @ ratios, 1.0
        while (
            np.log1p(np.maximum(share * change, -1 + 1e-15)).sum() - tracks * share * step.sum()
            < 0.1 * share * gain
        ):
            share /= 2
            if share < 1e-9:
                return weights, mixed, gain < 1e-4
        weights[used] = np.maximum(weights[used] + share * step, 0.0)
        weights /= weights.sum()
    return weights, weights @ likelihoods, False


def _newton_step(curvature: Floats, slopes: Floats, weights: Floats) -> Floats:
    """Return the step to the top of the quadratic model among non-negative weights."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    scale = np.sqrt(curvature.diagonal()) + 1e-100
    root = cholesky(curvature / scale / scale[:, None] + 1e-11 * np.eye(len(scale)))
    target = root @ (weights * scale) + solve_triangular(root, slopes / scale, trans="T")
    return nnls(root, target, maxiter=50 * len(scale))[0] / scale - weights
