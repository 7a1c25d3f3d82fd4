"""The log-likelihood as a function of the search coordinates, with its derivatives."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from trackfit.base.types import Bools, Floats
from trackfit.inference.parameters import Layout
from trackfit.inference.scoring import add_score, probe_rows, theta_rows
from trackfit.laws import Law
from trackfit.model.terms import Term

_CURVATURE_STEP = 3e-4


class Point(NamedTuple):
    """The log-likelihood, its gradient and the Fisher information at x. ``gain`` is what one more step would add."""

    x: Floats
    loglik: float
    score: Floats
    info: Floats
    gain: float = 0.0
    converged: bool = True


class Landscape(Protocol):
    """What the optimizer and the profiles need."""

    low: Floats
    high: Floats
    gentle: Bools
    smooth: bool

    def values(self, x: Floats) -> Floats:
        """Return the log-likelihood for rows of coordinates."""

    def point(self, x: Floats) -> Point:
        """Return it with its derivatives at one place."""

    def curvature(self, x: Floats) -> Floats | None:
        """Return minus its second derivatives, if they exist."""


@cache
def _stencil(size: int) -> tuple[Floats, Floats]:
    """Return the offsets of central second differences, and the weights (size, size, offsets) that combine them."""
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    offsets = np.zeros((1 + 2 * len(pairs), size))
    along = np.zeros((size, size, len(offsets)))
    for k, (i, j) in enumerate(pairs):
        offsets[1 + 2 * k, [i, j]], offsets[2 + 2 * k, [i, j]] = 1, -1
        along[i, j, [0, 1 + 2 * k, 2 + 2 * k]] = along[j, i, [0, 1 + 2 * k, 2 + 2 * k]] = -2, 1, 1
    axes = along[range(size), range(size)]
    weights = (along - axes[:, None] - axes[None]) / 2
    weights[range(size), range(size)] = axes
    return offsets * _CURVATURE_STEP, weights / -(_CURVATURE_STEP**2)


class Surface:
    """The sum of the samples' terms and of Gaussian constraints, each a (position, value, error)."""

    def __init__(
        self,
        law: Law,
        layout: Layout,
        terms: Sequence[Term],
        constraints: Sequence[tuple[int, float, float]],
    ) -> None:
        self.law, self.layout, self.terms, self.constraints = law, layout, terms, constraints
        self.low, self.high, self.smooth = layout.low, layout.high, law._smooth
        self.gentle = np.array([p.role.startswith("cv") for p in layout.free], bool)

    def thetas(self, x: Floats) -> list[Floats]:
        """Return each sample's theta for rows of coordinates."""
        return [theta_rows(x, *wiring) for wiring in self.layout.wirings]

    def values(self, x: Floats) -> Floats:
        total = np.zeros(len(x))
        for term, theta in zip(self.terms, self.thetas(x), strict=True):
            total += term.loglik(self.law, theta)
        if self.constraints:
            natural = self.layout.free_values(x)
            for i, value, error in self.constraints:
                total -= ((natural[:, i] - value) / error) ** 2 / 2
        return total

    def point(self, x: Floats) -> Point:
        loglik, score, info = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        for term, wiring in zip(self.terms, self.layout.wirings, strict=True):
            logp = term.logp(self.law, probe_rows(x, self.high, *wiring))
            loglik += add_score(
                logp, term.counts, term.totals, x, self.high, wiring.links, score, info
            )
        for i, pull, slope in self._pulls(x):
            loglik -= pull**2 / 2
            score[i] -= pull * slope
            info[i, i] += slope**2
        return Point(x, loglik, score, info)

    def _pulls(self, x: Floats) -> list[tuple[int, float, float]]:
        free = self.layout.free
        return [
            (i, (free[i].value(x[i]) - value) / error, free[i].scale * math.exp(x[i]) / error)
            for i, value, error in self.constraints
        ]

    def curvature(self, x: Floats) -> Floats | None:
        centre = np.minimum(np.maximum(x, self.low + _CURVATURE_STEP), self.high - _CURVATURE_STEP)
        matrix = np.zeros((len(x), len(x)))
        for term, wiring in zip(self.terms, self.layout.wirings, strict=True):
            index = wiring.links[1]
            offsets, weights = _stencil(len(index))
            rows = centre[None].repeat(len(offsets), axis=0)
            rows[:, index] += offsets
            loglik = term.loglik(self.law, theta_rows(rows, *wiring))
            if loglik.min() == -np.inf:
                return None
            matrix[index[:, None], index] += weights @ (loglik - loglik[0])
        for i, pull, slope in self._pulls(x):
            matrix[i, i] += slope * (slope + pull)
        return matrix
