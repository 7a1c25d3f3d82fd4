"""Tests of one size law against another, fitted to the same data."""

import math
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from trackfit.base.parallel import Workers
from trackfit.base.types import Floats
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.optimize import LOOSE, maximize
from trackfit.inference.starts import best_starts
from trackfit.inference.surface import Surface
from trackfit.inference.toys import Experiment, run_toys

_WITHIN = {
    "fixed": {"gamma", "lognormal", "weibull", "uniform"},
    "exponential": {"gamma", "weibull", "pareto"},
}
_LOO_DRAWS = 500  # a chain


def is_nested(small: Fit, large: Fit) -> bool:
    """Tell whether the first fit's law is a special case of the second's."""
    if len(small.likelihood.names) >= len(large.likelihood.names):
        return False
    parts = set(large.law.split("+"))
    return small.law in parts or bool(_WITHIN.get(small.law, set()) & parts)


def _toy_ratio(experiment: Experiment, larger: Surface, rng: np.random.Generator) -> float | None:
    null = experiment.repeat(rng)
    moved = [
        (larger.layout.index.get(null.layout.free[i].name), value, error)
        for i, value, error in null.constraints
    ]
    wide = Surface(
        larger.law, larger.layout, null.terms, [(i, *rest) for i, *rest in moved if i is not None]
    )  # type: ignore[misc]
    points = (
        maximize(null, experiment.x, tolerance=LOOSE),
        maximize(wide, best_starts(wide)[0], tolerance=LOOSE),
    )
    return (
        max(2 * (points[1].loglik - points[0].loglik), 0.0)
        if all(p.converged for p in points)
        else None
    )


def likelihood_ratio(
    small: Fit, large: Fit, toys: int, seed: int, workers: Workers, progress: bool
) -> tuple[float, float]:
    """Return twice the gain in log-likelihood, and its p-value from toys of the smaller law.

    Wilks's theorem does not hold here: a fixed size lies on the boundary cv = 0 of the laws that contain it.
    """
    ratio = max(2 * (large.loglik - small.loglik), 0.0)
    surface = large.likelihood._surface
    toy = partial(
        _toy_ratio,
        Experiment(small.likelihood._surface, small._x),
        Surface(surface.law, surface.layout, [], []),
    )
    outcomes = run_toys(
        toy, toys, seed, workers, f"Toys, {small.law} against {large.law}", progress
    )
    ratios = np.array([outcome for outcome in outcomes if outcome is not None])
    return ratio, float((1 + (ratios >= ratio - 10 * LOOSE).sum()) / (1 + len(ratios)))


def difference(first: Floats, second: Floats, counts: Floats) -> tuple[float, float]:
    """Return the total difference of two log-probabilities of single runs, and its standard error."""
    change = first - second
    total = float(counts @ change)
    return total, math.sqrt(counts @ (change - total / counts.sum()) ** 2)


def vuong(worse: Fit, better: Fit) -> tuple[float, float]:
    """Return Vuong's z, with Akaike's correction, and its one-sided p-value.

    The normal law fails when two fits nearly coincide, as they do at cv = 0. So the p-value is never put below the
    inverse of the likelihood ratio, which bounds the chance that a true law is beaten by that much.
    """
    (first, counts), (second, _) = (
        fit.likelihood._pointwise(fit._x[None]) for fit in (better, worse)
    )
    gain = (worse.aic - better.aic) / 2
    z = gain / max(difference(first[0], second[0], counts)[1], 1e-6)
    return z, max(NormalDist().cdf(-z), math.exp(-max(gain, 0.0)) / 2)


def leave_one_out(posterior: Posterior) -> dict[str, Any]:
    """Return the PSIS-LOO log-probability of one run of each kind and length, their numbers, and the worst k."""
    chains = len(posterior._chains)
    x = posterior._x.reshape(chains, -1, posterior._x.shape[1])
    x = x[:, :: max(x.shape[1] // _LOO_DRAWS, 1)]
    logp, counts = posterior.fit.likelihood._pointwise(x.reshape(-1, x.shape[2]))
    elpd, shapes = arviz_adapter.leave_one_out(logp.reshape(chains, -1, len(counts)))
    return {"elpd": elpd, "counts": counts, "k": float(shapes.max())}
