"""What every term of the likelihood supplies: its value, score, information and toys.

A term reduces its sample once to counts of outcomes, such as the bins of a histogram. So the cost
of a fit does not grow with the amount of data.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints, Values
from trackfit.model.run_laws import RunLaws, RunModel

# A log-probability that changes by more than this over a step has no derivative there.
_JUMP = 0.01
_LARGEST_FALL = -1e3  # stands for the fall to an impossible outcome, to keep the score finite

# The log-likelihood, the score and the Fisher information, each with a first axis of points.
Derivatives = tuple[Floats, Floats, Floats]


class Seen(NamedTuple):
    """The distinct lengths of the blobs or of the gaps, rising, and how often each occurs."""

    lengths: Ints
    counts: Ints

    @property
    def longest(self) -> int:
        """The greatest length, or 1 if there is no run."""
        return int(self.lengths[-1]) if len(self.lengths) else 1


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
    track_count
        The number of tracks, or 0 if it does not tell them apart.
    mean_secant
        About how many times denser the tracks look than they are, because they dip.
    is_composite
        Whether it is a composite likelihood: a product of correct probabilities of outcomes that
        depend on each other. Its maximum is still consistent, but its curvature does not give the
        errors, which then come from the scatter of `track_scores`. Its value is no basis for BIC,
        a likelihood ratio or a posterior.
    """

    is_composite: ClassVar[bool] = False
    track_count: int = 0
    mean_secant: float = 1.0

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
        return self._seen_by_kind[kind]

    @cached_property
    def _seen_by_kind(self) -> dict[str, Seen]:
        return {kind: self._find_seen(kind) for kind in ("blob", "gap")}

    def _find_seen(self, kind: str) -> Seen:
        raise NotImplementedError

    def shortest_fitted(self, kind: str) -> int:
        """Return the length at which the fit range of "blob" or of "gap" begins."""
        return 1

    def laws_of_longest(self, values: Values) -> RunLaws:
        """Return the run laws by which its longest blob and its longest gap are to be judged."""
        longest_gap = self.seen("gap").longest
        return self.model.run_laws(
            values, self.seen("blob").longest, longest_gap=longest_gap, ends=False
        )

    def replicator(self, values: Values) -> Callable[[np.random.Generator], "Term"]:
        """Return a picklable function that draws a toy of the sample, at one row of values.

        A toy has the sample's tracks, bins and ranges, and comes from the model's own run laws.
        """
        raise NotImplementedError

    def loglik(self, values: Values) -> Floats:
        """Return the log-likelihood of each row."""
        return _weighted_sum(self.logp(values), self.counts)

    def derivatives(self, probes: Values, steps: Floats) -> Derivatives:
        """Return the derivatives at several points, given the rows and steps of `forward_probes`.

        Each point has a row of its own, and then one that lies ``steps[point, j]`` from it in
        coordinate j.
        """
        points, size = steps.shape
        sums = np.zeros(points), np.zeros((points, size)), np.zeros((points, size, size))
        _add_derivatives(self.logp(probes), self.counts, self.totals, steps, *sums)
        return sums

    def track_scores(self, probes: Values, steps: Floats) -> Floats:
        """Return each track's part of the score, as (tracks, coordinates).

        The arguments are those of `derivatives`, for one point.
        """
        raise NotImplementedError

    def highest_loglik(self) -> float:
        """Return a log-likelihood that no model can exceed.

        Within each group, it gives every outcome the relative frequency with which it occurred.
        """
        is_grouped = (self.counts > 0) & (self.totals > 0)
        counts = self.counts[is_grouped]
        return float(counts @ np.log(counts / self.totals[is_grouped]))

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
            if counts[i] != 0:
                out[row] += counts[i] * logp[row, i]
        if not out[row] < np.inf:
            out[row] = -np.inf
    return out


def fisher_information(slopes: Floats, expected: Floats) -> Floats:
    """Return ``Σ expected_c ∂_j log p_c ∂_k log p_c``, summed over the outcomes c.

    ``slopes`` contains the derivatives as (coordinates, outcomes).
    """
    return slopes * expected @ slopes.T


@compiled
def _add_derivatives(
    logp: Floats,
    counts: Floats,
    totals: Floats,
    steps: Floats,
    loglik: Floats,
    score: Floats,
    information: Floats,
) -> None:
    """Take forward differences of the log-probabilities, and sum them over the outcomes c.

    The score is summed over observed minus expected counts. The expected part is zero in theory. In
    practice it cancels the error of the differences, which would otherwise grow with the counts.
    An outcome outside any group has no expected count, so its observed one weighs its information.
    The sums go into the last three arrays, which must contain zeros.
    """
    points, size = steps.shape
    slopes = np.zeros(size)
    for point in range(points):
        here = point * (size + 1)
        for c in range(len(counts)):
            if counts[c] != 0:
                loglik[point] += counts[c] * logp[here, c]
            expected = totals[c] * math.exp(logp[here, c])
            weight = expected if totals[c] > 0 else counts[c]
            for j in range(size):
                moved = logp[here + 1 + j, c]
                change = moved - logp[here, c]
                if counts[c] != 0 or abs(change) < _JUMP:
                    slopes[j] = max(change, _LARGEST_FALL) / steps[point, j]
                    score[point, j] += (counts[c] - expected) * slopes[j]
                else:  # an empty outcome at the edge of the possible: differentiate p, not log p
                    slopes[j] = 0.0
                    score[point, j] -= (totals[c] * math.exp(moved) - expected) / steps[point, j]
                for k in range(j + 1):
                    information[point, j, k] += weight * slopes[j] * slopes[k]
        is_finite = loglik[point] < np.inf
        for j in range(size):
            is_finite = is_finite and abs(score[point, j]) < np.inf
            for k in range(j):
                information[point, k, j] = information[point, j, k]
        if not is_finite:
            loglik[point] = -np.inf
