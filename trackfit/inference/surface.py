"""The log-likelihood of all samples, as the surface that the optimizer and the sampler see."""

from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from trackfit.base.types import Floats, Values
from trackfit.inference.layout import Layout
from trackfit.model.model import Model
from trackfit.model.parameters import Family
from trackfit.model.terms.term import Derivatives, Term
from trackfit.optimize.surface import (
    CURVATURE_STEP,
    Point,
    Points,
    curvature_stencil,
    forward_probes,
)

_Family = TypeVar("_Family", bound=Family)


class Constraint(NamedTuple):
    """An outside measurement of the free parameter ``name``, with a Gaussian error."""

    name: str
    value: float
    error: float


class Pull(NamedTuple):
    """How many errors a parameter lies from its constraint, and the slope of that by x."""

    position: int
    size: float
    slope: float


class SurfaceOfTerms(Generic[_Family]):
    """The sum of the samples' terms, less ``pull**2 / 2`` for each constraint."""

    def __init__(
        self,
        model: _Family,
        layout: Layout,
        terms: Sequence[Term],
        constraints: Sequence[Constraint],
    ) -> None:
        self.model = model
        self.layout = layout
        self.terms = terms
        self.constraints = constraints
        self.low = layout.low
        self.high = layout.high
        self.flat_at_zero = np.array([p.kind.flat_at_zero for p in layout.free], bool)
        self.is_smooth = model.is_smooth
        self.is_costly = model.is_costly

    def with_data(
        self, terms: Sequence[Term], constraints: Sequence[Constraint]
    ) -> "SurfaceOfTerms[_Family]":
        """Return the surface of the same model and parameters on other data."""
        return SurfaceOfTerms(self.model, self.layout, terms, constraints)

    def sample_values(self, x: Floats) -> list[Values]:
        """Return each sample's values, in its own cells, for rows of coordinates."""
        return [sample.values(x) for sample in self.layout.samples]

    def terms_at(self, x: Floats) -> Iterator[tuple[Term, Values]]:
        """Pair each sample's term with its values, for rows of coordinates."""
        return zip(self.terms, self.sample_values(x), strict=True)

    def loglik(self, x: Floats) -> Floats:
        first, *others = (term.loglik(values) for term, values in self.terms_at(x))
        total = sum(others, first)
        for name, value, error in self.constraints:
            i = self.layout.index[name]
            total -= ((self.layout.free[i].values(x[:, i]) - value) / error) ** 2 / 2
        return total

    def pointwise(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log-probability of each distinct run for rows of x, and the runs' numbers."""
        logp, counts = zip(*(term.pointwise(v) for term, v in self.terms_at(x)), strict=True)
        return np.concatenate(logp, axis=1), np.concatenate(counts)

    def point(self, x: Floats) -> Point:
        loglik, score, information = self._of_data(x[None])
        return self.with_constraints(x, loglik.item(), score[0], information[0])

    def points(self, x: Floats) -> Points:
        """Do what `point` does for rows of coordinates, which is quicker than one by one."""
        loglik, score, information = self._of_data(x)
        if self.constraints:
            for k, row in enumerate(x):
                loglik[k] = self.with_constraints(row, loglik[k], score[k], information[k]).loglik
        return Points(x, loglik, score, information)

    def _of_data(self, x: Floats) -> Derivatives:
        if len(self.terms) == 1:  # its coordinates are all of x
            return self._of_sample(0, x)
        points, size = x.shape
        loglik = np.zeros(points)
        score = np.zeros((points, size))
        information = np.zeros((points, size, size))
        for k, sample in enumerate(self.layout.samples):
            own_loglik, own_score, own_information = self._of_sample(k, x)
            loglik += own_loglik
            score[:, sample.positions] += own_score
            information[:, sample.positions[:, None], sample.positions] += own_information
        return loglik, score, information

    def _of_sample(self, k: int, x: Floats) -> Derivatives:
        sample = self.layout.samples[k]
        rows, steps = forward_probes(x, self.high, sample.positions)
        return self.terms[k].derivatives(sample.values(rows), steps)

    def with_constraints(
        self, x: Floats, loglik: float, score: Floats, information: Floats
    ) -> Point:
        """Add the constraints to what the data say at x. The arrays are changed in place."""
        for i, pull, slope in self.pulls(x):
            loglik -= pull**2 / 2
            score[i] -= pull * slope
            information[i, i] += slope**2
        return Point(x, loglik, score, information)

    def pulls(self, x: Floats) -> list[Pull]:
        """Return the pull of each constraint at x."""
        pulls = []
        for name, value, error in self.constraints:
            i = self.layout.index[name]
            p = self.layout.free[i]
            pulls.append(Pull(i, (p.value(x[i]) - value) / error, p.slope(x[i]) / error))
        return pulls

    def curvature(self, x: Floats) -> Floats | None:
        centre = np.minimum(np.maximum(x, self.low + CURVATURE_STEP), self.high - CURVATURE_STEP)
        matrix = np.zeros((len(x), len(x)))
        for term, sample in zip(self.terms, self.layout.samples, strict=True):
            positions = sample.positions
            offsets, weights = curvature_stencil(len(positions))
            rows = centre[None].repeat(len(offsets), axis=0)
            rows[:, positions] += offsets
            loglik = term.loglik(sample.values(rows))
            if loglik.min() == -np.inf:
                return None
            matrix[positions[:, None], positions] += weights @ (loglik - loglik[0])
        for i, pull, slope in self.pulls(x):
            matrix[i, i] += slope * (slope + pull)  # a value is exponential in its coordinate
        return matrix


LikelihoodSurface = SurfaceOfTerms[Model]  # that of scans
