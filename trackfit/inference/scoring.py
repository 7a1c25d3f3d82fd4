"""The compiled arithmetic of Fisher scoring."""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints

STEP = 1e-7  # of forward differences, in search coordinates


@compiled
def theta_rows(x: Floats, base: Floats, links: Ints, scales: Floats) -> Floats:
    """Return a sample's theta for each row of coordinates (see ``Wiring``)."""
    theta = np.empty((len(x), len(base)))
    for row in range(len(x)):
        for slot in range(len(base)):
            theta[row, slot] = base[slot]
        for j in range(links.shape[1]):
            value = x[row, links[1, j]]
            theta[row, links[0, j]] = (
                math.expm1(value) if scales[1, j] else scales[0, j] * math.exp(value)
            )
    return theta


@compiled
def probe_rows(x: Floats, high: Floats, base: Floats, links: Ints, scales: Floats) -> Floats:
    """Return theta at x, then with each of the sample's coordinates moved by STEP, downwards at an upper bound."""
    rows = np.empty((links.shape[1] + 1, len(x)))
    for row in range(len(rows)):
        for i in range(len(x)):
            rows[row, i] = x[i]
        if row:
            i = links[1, row - 1]
            rows[row, i] += STEP if x[i] + STEP <= high[i] else -STEP
    return theta_rows(rows, base, links, scales)


@compiled
def add_score(
    logp: Floats,
    counts: Floats,
    totals: Floats,
    x: Floats,
    high: Floats,
    links: Ints,
    score: Floats,
    info: Floats,
) -> float:
    """Add a sample's score and Fisher information, from ``logp`` at the probe rows, and return its log-likelihood.

    The score is summed over observed minus expected counts. The expected part is zero in theory, and in practice it
    cancels the error of the differences, which would otherwise grow with the counts.
    """
    size, loglik = links.shape[1], 0.0
    slope, per_step = np.empty(size), np.empty(size)
    for j in range(size):
        per_step[j] = 1 / STEP if x[links[1, j]] + STEP <= high[links[1, j]] else -1 / STEP
    for c in range(len(counts)):
        if counts[c] > 0:
            loglik += counts[c] * logp[0, c]
        expected = totals[c] * math.exp(logp[0, c])
        for j in range(size):
            change, i = logp[j + 1, c] - logp[0, c], links[1, j]
            if counts[c] > 0 or abs(change) < 0.01:
                slope[j] = max(change, -1e3) * per_step[j]
                score[i] += (counts[c] - expected) * slope[j]
            else:  # an empty outcome at the edge of the possible, where its logarithm has no derivative
                slope[j] = 0.0
                score[i] -= (totals[c] * math.exp(logp[j + 1, c]) - expected) * per_step[j]
        for j in range(size):
            for k in range(size):
                info[links[1, j], links[1, k]] += expected * slope[j] * slope[k]
    return loglik if loglik < np.inf and np.isfinite(score).all() else -np.inf


@compiled
def _solve(info: Floats, right: Floats, active: Bools) -> Floats:
    """Solve the active rows and columns by Cholesky. A slight ridge keeps flat directions finite."""
    size = len(right)
    root, out = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        if not active[i]:
            continue
        for j in range(i + 1):
            if active[j]:
                rest = info[i, j]
                for k in range(j):
                    rest -= root[i, k] * root[j, k]
                root[i, j] = (
                    rest / root[j, j]
                    if j < i
                    else math.sqrt(max(rest, 0.0) + 1e-4 + 1e-12 * info[i, i])
                )
        rest = right[i]
        for k in range(i):
            rest -= root[i, k] * out[k]
        out[i] = rest / root[i, i]
    for i in range(size - 1, -1, -1):
        if active[i]:
            for k in range(i + 1, size):
                out[i] -= root[k, i] * out[k]
            out[i] /= root[i, i]
    return out


@compiled
def _pull(score: Floats, info: Floats, step: Floats) -> Floats:
    """Return the score that the quadratic model predicts after ``step``."""
    pull = score.copy()
    for i in range(len(step)):
        for j in range(len(step)):
            pull[i] -= info[i, j] * step[j]
    return pull


@compiled
def best_step(
    x: Floats,
    score: Floats,
    info: Floats,
    low: Floats,
    high: Floats,
    gentle: Bools,
    free: Bools,
    radius: float,
) -> tuple[Floats, float, float]:
    """Maximize the quadratic model within the bounds and ``radius``; return the new x, the gain and the step's size.

    A ``gentle`` coordinate falls by at most 60% a step, since the likelihood may be flat, and so a trap, near its 0.
    """
    size = len(x)
    step, down, up, active = np.zeros(size), np.empty(size), np.empty(size), free.copy()
    for i in range(size):
        down[i], up[i] = (
            max(-0.6 * x[i] if gentle[i] else low[i] - x[i], -radius),
            min(high[i] - x[i], radius),
        )
    for _ in range(
        4 * size + 4
    ):  # an active-set method: stop at the first bound in the way, or let go of one
        move = _solve(info, _pull(score, info, step), active)
        share, blocked = 1.0, -1
        for i in range(size):
            room = (up[i] if move[i] > 0 else down[i]) - step[i]
            if move[i] != 0 and room / move[i] < share:
                share, blocked = room / move[i], i
        for i in range(size):
            step[i] += share * move[i]
        if blocked >= 0:
            active[blocked], step[blocked] = (
                False,
                up[blocked] if move[blocked] > 0 else down[blocked],
            )
            continue
        pull, best, release = _pull(score, info, step), 1e-12, -1
        for i in range(size):
            inward = step[i] < up[i] if pull[i] > 0 else step[i] > down[i]
            if free[i] and not active[i] and inward and pull[i] ** 2 / (info[i, i] + 1e-4) > best:
                best, release = pull[i] ** 2 / (info[i, i] + 1e-4), i
        if release < 0:
            break
        active[release] = True
    pull, gain, length, new = _pull(score, info, step), 0.0, 0.0, x.copy()
    for i in range(size):
        gain, length = gain + step[i] * (score[i] + pull[i]) / 2, max(length, abs(step[i]))
        new[i] = (
            low[i]
            if step[i] <= low[i] - x[i]
            else high[i]
            if step[i] >= high[i] - x[i]
            else x[i] + step[i]
        )
    return new, gain, length


@compiled
def crest(
    x: Floats, score: Floats, info: Floats, low: Floats, high: Floats, i: int
) -> tuple[Floats, float, float]:
    """Return how the others follow coordinate i along its profile, and the profile's slope and curvature."""
    active, coupling = np.empty(len(x), np.bool_), np.empty(len(x))
    for j in range(len(x)):
        active[j], coupling[j] = j != i and low[j] < x[j] < high[j], -info[i, j]
    path = _solve(info, coupling, active)
    path[i] = 1.0
    slope = curvature = 0.0
    for j in range(len(x)):
        slope, curvature = slope + score[j] * path[j], curvature - coupling[j] * path[j]
    return path, slope, max(curvature, 1e-12)
