"""The goodness of a fit of pixel hits: χ² from the scatter between tracks, and dead strips."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.gas.dead_strips import DeadStrip, find_dead_strips
from trackfit.gas.gaps import Gaps
from trackfit.gas.patterns import GapSurface, PatternTerm
from trackfit.inference.layout import SampleLayout
from trackfit.optimize.surface import forward_probes, rough_covariance

# The goodness of fit needs counts that are nearly Gaussian, and a covariance that the tracks fix.
_MOST_BINS = 20
_TRACKS_PER_BIN = 4
_LEAST_EXPECTED = 40.0


class GapBins(NamedTuple):
    """A sample's gaps. Bin i has the lengths from ``edges[i]`` up to ``edges[i + 1]`` columns.

    A pull is the residual over its error from the scatter between tracks. Pulls are correlated.
    """

    edges: Ints
    observed: Floats
    expected: Floats
    pulls: Floats


class ChiSquare(NamedTuple):
    value: float
    dof: int

    @property
    def pvalue(self) -> float:
        """The p-value, which is NaN if no degree of freedom is left."""
        return float(chdtrc(self.dof, self.value)) if self.dof > 0 else math.nan


class GapTest(NamedTuple):
    """The tests of a fit by the gaps, and by the covariance between the halves of the tracks.

    Attributes
    ----------
    whole, of_g
        The test of the whole model, and the one in which the gaps need agree with the fit only
        about g. A large sample shows faults of the cluster sizes that do not bear on g.
    bins, beam_pulls, dead_strips
        An entry for each sample. A beam's pull says by how many errors its tracks differ more
        than the model allows.
    """

    whole: ChiSquare
    of_g: ChiSquare
    bins: list[GapBins]
    beam_pulls: list[float]
    dead_strips: list[list[DeadStrip]]

    @property
    def strips(self) -> list[DeadStrip]:
        """The dead strips of all samples."""
        return [strip for each in self.dead_strips for strip in each]

    @property
    def worst_strip(self) -> DeadStrip:
        """The dead strip that has lost the most primaries. There must be one."""
        return max(self.strips, key=lambda strip: strip.fraction)

    @property
    def pvalue(self) -> float:
        """The whole model's p-value, or a dead strip's if it is lower."""
        return min([*(strip.pvalue for strip in self.strips), self.whole.pvalue])


def _bin_edges(gaps: Gaps, expected: Floats) -> Ints:
    """Return geometric bins of the gap length, each of which expects enough gaps."""
    beyond = np.append(np.cumsum(expected[::-1])[::-1], 0.0)
    last = max(int(np.count_nonzero(beyond >= _LEAST_EXPECTED)), 1)
    count = min(_MOST_BINS, gaps.classes.track_count // _TRACKS_PER_BIN)
    edges = [len(expected)]
    for edge in np.rint(np.geomspace(last + 1, 2, count) - 2).astype(int):
        if beyond[edge] - beyond[edges[-1]] >= _LEAST_EXPECTED:
            edges.append(edge)
    return np.array([0, *edges[-2:0:-1], len(expected)]) + gaps.lengths[0]


class _Moments(NamedTuple):
    """What a sample is tested by.

    Attributes
    ----------
    residuals
        A row for each track. The columns are the binned gaps, the patterns' estimates of the
        parameters, and last the covariance between the halves. So the gaps must agree with those
        estimates, as in Hausman's test.
    slopes
        How the expected sum of each column changes with x.
    bears_on_g
        All the columns but the estimates of other parameters than g.
    """

    residuals: Floats
    slopes: Floats
    bears_on_g: Bools
    bins: GapBins

    def whitened(self, columns: Bools) -> Floats:
        """Return uncorrelated combinations of variance 1, a row each: its sum, and then its slopes.

        Combinations that do not scatter between tracks are left out.
        """
        residuals = self.residuals[:, columns]
        errors = _scatter(residuals)
        table = np.column_stack([residuals.sum(axis=0), self.slopes[columns]]) / errors[:, None]
        _, singular, axes = np.linalg.svd(residuals / errors, full_matrices=False)
        is_known = singular > 1e-6
        return axes[is_known] @ table / singular[is_known, None]


def _moments(surface: GapSurface, x: Floats, term: PatternTerm, sample: SampleLayout) -> _Moments:
    rows, steps = forward_probes(x[None], surface.high, sample.positions)
    probes = sample.values(rows)
    kinds = np.array([surface.layout.free[i].kind.name for i in sample.positions], str)
    # On a bound, the score of a fraction rests on a few rare patterns, and is far from Gaussian.
    is_tested = (kinds != "g_cv") & ((surface.low < x) & (x < surface.high))[sample.positions]

    of_gaps, gap_slopes, bins = _binned_gaps(term.gaps, probes, steps)
    of_estimates, estimate_slopes = _estimates(term, probes, steps, is_tested)
    of_halves, half_slopes = _halves(term.gaps, probes, steps)

    residuals = np.column_stack([of_gaps, of_estimates, of_halves])
    slopes = np.zeros((residuals.shape[1], len(x)))
    slopes[:, sample.positions] = np.vstack([gap_slopes, estimate_slopes, half_slopes])
    bears_on_g = np.array([*[True] * len(gap_slopes), *(kinds[is_tested] == "g"), True])
    return _Moments(residuals, slopes, bears_on_g, bins)


# The three kinds of moment. Each takes the rows and steps of `forward_probes`, and returns its
# residuals by track, and its slopes by the sample's coordinates.


def _binned_gaps(gaps: Gaps, probes: Values, steps: Floats) -> tuple[Floats, Floats, GapBins]:
    """The gaps that were seen in each bin, less those that are expected."""
    rates = gaps.rates(probes)
    by_length = (rates * gaps.exposure).sum(axis=1)
    edges = _bin_edges(gaps, by_length[0])
    in_bin = 1.0 * ((edges[:-1, None] <= gaps.lengths) & (gaps.lengths < edges[1:, None]))
    expected = by_length @ in_bin.T
    residuals = gaps.track_residuals(rates[0], in_bin)
    bins = GapBins(edges, in_bin @ gaps.counts.sum(axis=0), expected[0], _pulls(residuals))
    return residuals, (expected[1:] - expected[0]).T / steps, bins


def _estimates(
    term: PatternTerm, probes: Values, steps: Floats, is_tested: Bools
) -> tuple[Floats, Floats]:
    """How far each track moves the patterns' estimates: its score over the information."""
    _, _, (information,) = term.derivatives(probes, steps)
    inverse = rough_covariance(information[is_tested][:, is_tested])
    residuals = term.track_scores(probes, steps)[:, is_tested] @ inverse
    return residuals, inverse @ information[is_tested]


def _halves(gaps: Gaps, probes: Values, steps: Floats) -> tuple[Floats, Floats]:
    """The product of the residuals of a track's halves, less the covariance that g_cv gives."""
    residuals, by_variance = gaps.halves(probes)
    variances = probes.get("g_cv", 0 * probes["g"]) ** 2
    return residuals, by_variance.sum() * (variances[1:] - variances[0]) / steps


def _scatter(residuals: Floats) -> Floats:
    """Return the error of the sum of each column."""
    return np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)


def _pulls(residuals: Floats) -> Floats:
    return residuals.sum(axis=0) / _scatter(residuals)


def _chi_square(surface: GapSurface, x: Floats, whitened: list[Floats]) -> ChiSquare:
    """Test the samples' moments and the constraints, by generalized least squares.

    χ² is ``r' S⁻¹ r``, with r the residuals and S their scatter between tracks. It is minimized
    within the bounds, under the linearized model. A parameter that ends on a bound takes no degree
    of freedom (Cox and Shi, Rev. Econ. Stud. 90 (2023) 201).
    """
    of_constraints = [
        np.append(-pull.size, pull.slope * np.eye(len(x))[pull.position])
        for pull in surface.pulls(x)
    ]
    table = np.vstack([*whitened, *of_constraints])
    residual, design = table[:, 0], table[:, 1:]
    top = surface.top(x, residual @ design, design.T @ design, np.ones(len(x), bool))
    dof = len(residual) - int(np.count_nonzero((surface.low < top) & (top < surface.high)))
    return ChiSquare(float(np.sum((residual - design @ (top - x)) ** 2)), dof)


def goodness_of(surface: GapSurface, x: Floats) -> GapTest:
    """Test the fit whose coordinates are x."""
    pairs = list(zip(surface.terms, surface.layout.samples, strict=True))
    moments = [_moments(surface, x, term, sample) for term, sample in pairs]
    return GapTest(
        _chi_square(surface, x, [m.whitened(np.ones_like(m.bears_on_g)) for m in moments]),
        _chi_square(surface, x, [m.whitened(m.bears_on_g) for m in moments]),
        bins=[m.bins for m in moments],
        beam_pulls=[float(_pulls(m.residuals)[-1]) for m in moments],
        dead_strips=[find_dead_strips(t.gaps.sample, s.values(x[None])) for t, s in pairs],
    )
