"""What every term of the likelihood supplies: its value, score, information and replicas.

A term reduces its sample once to counts of outcomes, such as the bins of a histogram. So the cost
of a fit does not grow with the amount of data.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints, Values
from trackfit.model.run_laws import RunModel

# A log-probability that changes by more than this over a step has no derivative there.
_JUMP = 0.01
_LARGEST_FALL = -1e3  # stands for the fall to an impossible outcome, to keep the score finite


class Seen(NamedTuple):
    """The distinct lengths of the blobs or of the gaps, rising, and how often each occurs."""

    lengths: Ints
    counts: Ints


class Term:
    """One sample under one model.

    Attributes
    ----------
    model
    counts
        How often each outcome occurred.
    totals
        For each outcome, the number of trials of the multinomial group that it belongs to; 0 if it
        belongs to none.
    run_count
        The number of blobs and gaps.
    """

    model: RunModel
    counts: Floats
    totals: Floats
    run_count: int

    def logp(self, values: Values) -> Floats:
        """Return the log-probability of each outcome, as (rows, outcomes)."""
        raise NotImplementedError

    def pointwise(self, values: Values) -> tuple[Floats, Floats]:
        """Return the log-probability of each distinct run, as (rows, runs), and their numbers."""
        raise NotImplementedError

    def seen(self, kind: str) -> Seen:
        """Return the lengths of "blob" or of "gap". A wide bin stands at its lower edge."""
        raise NotImplementedError

    def shortest_fitted(self, kind: str) -> int:
        """Return the length at which the fit range of "blob" or of "gap" begins."""
        return 1

    def replicator(self, values: Values) -> Callable[[np.random.Generator], "Term"]:
        """Return a picklable function that draws a repeat of the sample, at one row of values.

        A repeat has the sample's tracks, bins and ranges, and comes from the model's own run laws.
        """
        raise NotImplementedError

    def loglik(self, values: Values) -> Floats:
        """Return the log-likelihood of each row."""
        return _weighted_sum(self.logp(values), self.counts)

    def derivatives(self, probes: Values, steps: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, the score and the Fisher information at the first row.

        Row j + 1 of ``probes`` lies ``steps[j]`` from the first in coordinate j.
        """
        return _derivatives(self.logp(probes), self.counts, self.totals, steps)

    def under(self, model: RunModel) -> Self:
        """Return the same sample under a model with other sizes."""
        other = copy.copy(self)
        other.model = model
        return other


@compiled
def _weighted_sum(logp: Floats, counts: Floats) -> Floats:
    """An outcome that did not occur adds 0, even an impossible one."""
    out = np.zeros(len(logp))
    for row in range(len(logp)):
        for i in range(len(counts)):
            if counts[i] > 0:
                out[row] += counts[i] * logp[row, i]
        if not out[row] < np.inf:
            out[row] = -np.inf
    return out


@compiled
def fisher_information(slopes: Floats, expected: Floats) -> Floats:
    """Return ``Σ expected_c ∂_j log p_c ∂_k log p_c``, summed over the outcomes c.

    ``slopes`` holds the derivatives as (coordinates, outcomes).
    """
    size = len(slopes)
    information = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            total = 0.0
            for c in range(len(expected)):
                total += expected[c] * slopes[j, c] * slopes[k, c]
            information[j, k] = total
            information[k, j] = total
    return information


@compiled
def _derivatives(
    logp: Floats, counts: Floats, totals: Floats, steps: Floats
) -> tuple[float, Floats, Floats]:
    """Take forward differences of the log-probabilities.

    The score is summed over observed minus expected counts. The expected part is zero in theory. In
    practice it cancels the error of the differences, which would otherwise grow with the counts.
    An outcome outside any group has no expected count, so its observed one weighs its information.
    """
    loglik = 0.0
    score = np.zeros(len(steps))
    slopes = np.zeros((len(steps), len(counts)))
    weights = np.empty(len(counts))
    for c in range(len(counts)):
        if counts[c] > 0:
            loglik += counts[c] * logp[0, c]
        expected = totals[c] * math.exp(logp[0, c])
        weights[c] = expected if totals[c] > 0 else counts[c]
        for j in range(len(steps)):
            change = logp[j + 1, c] - logp[0, c]
            if counts[c] > 0 or abs(change) < _JUMP:
                slopes[j, c] = max(change, _LARGEST_FALL) / steps[j]
                score[j] += (counts[c] - expected) * slopes[j, c]
            else:  # an empty outcome at the edge of the possible: differentiate p, and not log p
                score[j] -= (totals[c] * math.exp(logp[j + 1, c]) - expected) / steps[j]
    if not (loglik < np.inf and np.isfinite(score).all()):
        loglik = -np.inf
    return loglik, score, fisher_information(slopes, weights)
