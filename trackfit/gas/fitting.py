"""The fit of the hits' patterns to one or more samples, its intervals, and its goodness.

The patterns of a track are dependent, but the tracks are not. So every error and test here rests on
the scatter between tracks, and none on the value or the curvature of the composite likelihood.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import chdtrc

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.gas.dead_strips import DeadStrip, find_dead_strips
from trackfit.gas.gaps import Gaps
from trackfit.gas.patterns import PatternTerm
from trackfit.gas.reconstruction import NOT_ONE_TRACK, STATUSES, Reconstruction
from trackfit.gas.reconstruction import OK as GOOD_TRACK
from trackfit.gas.voids import (
    FRACTIONS,
    SIZE_GROUPS,
    GapModel,
    group_probabilities,
)
from trackfit.inference.layout import Layout, SampleLayout, SampleName, kind_of
from trackfit.inference.problem import checked_constraints
from trackfit.inference.surface import SurfaceOfTerms
from trackfit.optimize.climb import best_step, maximize
from trackfit.optimize.surface import Point, forward_probes, rough_covariance
from trackfit.results.estimates import AT_BOUND, OK, UNDETERMINED, Estimate, fixed_estimate

GapSurface = SurfaceOfTerms[GapModel]

FEWEST_TRACKS = 30  # fewer give too rough a scatter
_FEWEST_GAPS = 300
_REPLICAS = 2000
_START = dict(zip(FRACTIONS, (0.15, 0.06, 0.03, 0.01), strict=True)) | {"crosstalk": 0, "g_cv": 0}
_TOLERANCE = 1e-4  # of the log-likelihood: about a hundredth of an error
_BEAM_ROUNDS = 20
_BEAM_TOLERANCE = 0.02  # of g_cv², in errors
# A density is undetermined if, without the bounds' help, its 68% interval spans a factor of 2.
_LARGEST_LOG_ERROR = math.log(2) / 2
_LONGEST_STEP = 10.0  # of a coordinate in a linearized fit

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


class GapTest(NamedTuple):
    """A χ² test of the gaps, of their agreement with g, and of the halves of the tracks.

    Attributes
    ----------
    chi_square, dof
    bins, beam_pulls, dead_strips
        An entry for each sample. A beam's pull says by how many errors its tracks differ more
        than the model allows.
    """

    chi_square: float
    dof: int
    bins: list[GapBins]
    beam_pulls: list[float]
    dead_strips: list[list[DeadStrip]]

    @property
    def gaps_pvalue(self) -> float:
        """The p-value of χ², which is NaN if no degree of freedom is left."""
        return float(chdtrc(self.dof, self.chi_square)) if self.dof > 0 else math.nan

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
        """That p-value, or a dead strip's if it is lower."""
        return min([*(strip.pvalue for strip in self.strips), self.gaps_pvalue])


class GapFit(NamedTuple):
    """A fit of pixel hits. Values are in the unit of the data.

    Attributes
    ----------
    model
    samples
        The reconstructions, by name. A lone sample has the name None.
    surface, x
        The composite likelihood, and the coordinates of the estimate.
    replicas
        The coordinates of the bootstrap's estimates, a row each.
    estimates
        Every parameter's, by name.
    goodness, converged
    """

    model: GapModel
    samples: Mapping[SampleName, Reconstruction]
    surface: GapSurface
    x: Floats
    replicas: Floats
    estimates: dict[str, Estimate]
    goodness: GapTest
    converged: bool

    def name_of(self, kind: str, sample: SampleName = None) -> str:
        """Return the name under which a sample's parameter stands, such as ``g[pion]``."""
        return self.surface.layout.samples[self._position(sample)].members[kind].name

    def in_pixels(self, sample: SampleName = None) -> Values:
        """Return a sample's values in pixels: the estimate in row 0, and then the replicas."""
        rows = np.vstack([self.x, self.replicas])
        return self.surface.layout.samples[self._position(sample)].values(rows)

    def _position(self, sample: SampleName) -> int:
        if sample not in self.samples:
            names = ", ".join(map(repr, self.samples))
            raise InputError(f"there is no sample {sample!r}; give one of {names}")
        return list(self.samples).index(sample)


def fit_gaps(
    samples: Reconstruction | Mapping[Any, Reconstruction],
    model: GapModel | None = None,
    *,
    fixed: Any = None,
    constraints: Mapping[str, tuple[Any, Any]] | None = None,
    shared: Any = (),
    separate: Any = (),
    seed: int = 0,
) -> GapFit:
    """Fit g and the cluster sizes to the hits. Each sample has its own g, and shares the rest.

    Over a few cells a mixed beam looks like clusters. So "g_cv" comes from the covariance between
    the halves of each track (`Gaps.halves`), unless it is fixed or constrained.
    """
    named = {None: samples} if isinstance(samples, Reconstruction) else dict(samples)
    model = model or GapModel()
    terms = [_checked_term(name, sample, model) for name, sample in named.items()]
    unit, *other_units = {sample.hits.unit for sample in named.values()}
    if other_units:
        raise InputError("the samples' pitches have different units; give them all in one")
    layout = Layout(
        model,
        {name: sample.hits.h for name, sample in named.items()},
        unit,
        shared=shared,
        separate=separate,
        fixed=fixed,
        constrained={kind_of(name) for name in constraints or ()},
    )
    surface = GapSurface(model, layout, terms, checked_constraints(layout, constraints))
    constrained = {kind_of(constraint.name) for constraint in surface.constraints}
    from_halves = np.array([p.kind.name in {"g_cv"} - constrained for p in layout.free], bool)
    start = layout.from_samples(
        {
            name: np.array([value])
            for name, value in (_START | {"g": 1 / term.gaps.mean_gap}).items()
        }
        for term in terms
    )
    best = _solve(surface, start[0], from_halves)
    replicas, unbounded_errors = _bootstrap(surface, best, from_halves, checks.stream(seed))

    estimates = {}
    for name, p in layout.parameters.items():
        if name in layout.fixed:
            estimates[name] = fixed_estimate(layout.fixed[name], p.unit)
            continue
        i = layout.index[name]
        values = np.append(p.value(best.x[i]), p.values(replicas[:, i]))
        estimates[name] = bootstrap_estimate(values, p.unit, p.limits[1])
        if p.kind.name == "g" and not unbounded_errors[i] < _LARGEST_LOG_ERROR:
            estimates[name] = _undetermined(estimates[name])
    goodness = _goodness(surface, best.x)
    return GapFit(model, named, surface, best.x, replicas, estimates, goodness, best.converged)


def ratio(
    fit: GapFit, numerator: SampleName, denominator: SampleName, level: float = checks.ONE_SIGMA
) -> Estimate:
    """Return the ratio of two samples' densities."""
    above, below = (
        fit.in_pixels(name)["g"] / fit.samples[name].hits.h for name in (numerator, denominator)
    )
    estimate = bootstrap_estimate(above / below, "", math.inf, level)
    statuses = [fit.estimates[fit.name_of("g", name)].status for name in (numerator, denominator)]
    return _undetermined(estimate) if UNDETERMINED in statuses else estimate


def cluster_sizes(
    fit: GapFit, sample: SampleName = None, level: float = checks.ONE_SIGMA
) -> dict[tuple[int, int], Estimate]:
    """Return the probability of each group of cluster sizes, by its first and last size.

    Without a name, these are the first sample's.
    """
    values = fit.in_pixels(next(iter(fit.samples)) if sample is None else sample)
    groups = zip(SIZE_GROUPS, group_probabilities(values).T, strict=True)
    return {group: bootstrap_estimate(probability, "", 1.0, level) for group, probability in groups}


def _checked_term(name: SampleName, sample: Reconstruction, model: GapModel) -> PatternTerm:
    place = "the hits have" if name is None else f"sample {name!r} has"
    good = np.count_nonzero(sample.status == GOOD_TRACK)
    if good < FEWEST_TRACKS:
        lost = {why: n for why, n in sample.set_aside().items() if n and why in STATUSES}
        aside = ", ".join(f"{n:,} as '{why}'" for why, n in lost.items())
        message = f"{place} {counted(good, 'usable track')}"
        message += f" (set aside: {aside})" if lost else ""
        message += (
            f". The errors come from the scatter between tracks, so give at least {FEWEST_TRACKS}"
        )
        if STATUSES[NOT_ONE_TRACK] in lost:
            message += (
                ". An event is also 'not one track' if its diffusion is too wide for its length"
            )
        raise InputError(message)
    term = PatternTerm(sample.narrowed(), model)
    if term.run_count < _FEWEST_GAPS:
        raise InputError(
            f"{place} only {counted(term.run_count, 'gap')} to fit, which cannot fix the cluster "
            f"sizes; give enough tracks for {_FEWEST_GAPS}"
        )
    return term


def _terms(surface: GapSurface) -> Sequence[PatternTerm]:
    return cast(Sequence[PatternTerm], surface.terms)


def _solve(surface: GapSurface, x: Floats, from_halves: Bools) -> Point:
    """Maximize at fixed g_cv and solve for g_cv, in turn."""
    for _ in range(_BEAM_ROUNDS):
        best = maximize(surface, x, ~from_halves, _TOLERANCE)
        influence = np.vstack(_beam_influence(surface, best.x, from_halves))
        x = np.clip(best.x + influence.sum(axis=0), surface.low, surface.high)
        if (np.abs(x - best.x) <= _BEAM_TOLERANCE * np.linalg.norm(influence, axis=0)).all():
            return best
    return best._replace(converged=False)


def _beam_influence(surface: GapSurface, x: Floats, from_halves: Bools) -> list[Floats]:
    """Return each track's part in Newton's step for g_cv², as (tracks, x) for each sample."""
    parts, slopes = [], np.zeros(len(x))
    for term, sample in zip(_terms(surface), surface.layout.samples, strict=True):
        parts.append(np.zeros((term.track_count, len(x))))
        for i in sample.positions[from_halves[sample.positions]]:
            parts[-1][:, i], slope = term.gaps.halves(sample.values(x[None]))
            slopes[i] += slope.sum()
    if not (slopes[from_halves] > 0).all():
        raise InputError("the tracks are too short to be halved, which g_cv needs; fix g_cv")
    return [part / np.where(from_halves, slopes, 1) for part in parts]


def _bootstrap(
    surface: GapSurface, best: Point, from_halves: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the coordinates from a score bootstrap over the tracks, and their errors if unbounded.

    Each replica draws the score, and the step of g_cv², from Student's law with their covariance
    between tracks. It then maximizes the quadratic model of the likelihood within the bounds.
    Without bounds this gives the sandwich covariance. The scores are centred on 0, so a fraction
    that the data press against its bound still leaves it in half of the replicas.
    """
    x = best.x
    drawn = np.zeros((_REPLICAS, len(x)))
    influences = _beam_influence(surface, x, from_halves)
    for term, sample, parts in zip(
        _terms(surface), surface.layout.samples, influences, strict=True
    ):
        rows, steps = forward_probes(x[None], surface.high, sample.positions)
        scores = term.track_scores(sample.values(rows), steps)
        parts[:, sample.positions] += scores * ~from_halves[sample.positions]
        root = np.linalg.qr(parts - parts.mean(axis=0), mode="r")
        scale = np.sqrt(len(parts) / rng.chisquare(len(parts) - 1, (_REPLICAS, 1)))
        drawn += scale * rng.normal(size=(_REPLICAS, len(root))) @ root
    for pull in surface.pulls(x):
        drawn[:, pull.position] += pull.slope * rng.normal(size=_REPLICAS)
    starts = np.where(from_halves, np.clip(x + drawn, surface.low, surface.high), x)
    scores = drawn - (starts - x) @ best.information
    free = ~from_halves
    replicas = [
        _top(surface, *each, best.information, free) for each in zip(starts, scores, strict=True)
    ]
    errors = np.zeros(len(x))
    errors[free] = np.std(
        scores[:, free] @ rough_covariance(best.information[free][:, free]), axis=0
    )
    return np.array(replicas), errors


def _top(surface: GapSurface, x: Floats, score: Floats, information: Floats, free: Bools) -> Floats:
    """Return the highest place of a quadratic model within the bounds."""
    box = (surface.low, surface.high, surface.flat_at_zero, free)
    return best_step(x, score, information, *box, _LONGEST_STEP)[0]


def bootstrap_estimate(
    values: Floats, unit: str, highest: float, level: float = checks.ONE_SIGMA
) -> Estimate:
    """Return the first value, with an interval from the others, which are its replicas.

    A bound biases the estimate and its replicas alike. The percentile interval counts that bias
    twice, and covers too seldom if a fraction is truly 0. The symmetric interval does so if it is
    only fitted as 0. The mean of their ends covers in both cases.
    """
    value, replicas = float(values[0]), values[1:]
    sides = np.array([-1.0, 1.0])
    percentile = np.quantile(replicas, (1 + sides * level) / 2)
    symmetric = value + sides * np.quantile(np.abs(replicas - value), level)
    lower, upper = np.clip((percentile + symmetric) / 2, (0, value), (value, highest)).tolist()
    status = OK if lower > 0 and upper < highest else AT_BOUND
    return Estimate(value, (upper - lower) / (2 * checks.sigmas(level)), lower, upper, status, unit)


def _undetermined(estimate: Estimate) -> Estimate:
    return estimate._replace(error=math.inf, lower=0.0, upper=math.inf, status=UNDETERMINED)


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


def _whitened(table: Floats, residuals: Floats) -> Floats:
    """Combine a table's rows into uncorrelated ones of variance 1, given each track's residuals.

    Combinations that do not scatter between tracks are left out.
    """
    _, singular, axes = np.linalg.svd(residuals, full_matrices=False)
    is_known = singular > 1e-6
    return axes[is_known] @ table / singular[is_known, None]


def _moments(
    surface: GapSurface, x: Floats, term: PatternTerm, sample: SampleLayout
) -> tuple[Floats, Floats, GapBins]:
    """Return what a sample is tested by: each track's residuals, their slopes by x, and the bins.

    The residuals are those of the binned gaps, of the patterns' own estimate of g, and last of the
    covariance between the halves. So the gaps must agree with that estimate, as in Hausman's test.
    """
    rows, steps = forward_probes(x[None], surface.high, sample.positions)
    gaps, probes = term.gaps, sample.values(rows)
    rates = gaps.rates(probes)
    by_length = (rates * gaps.exposure).sum(axis=1)
    edges = _bin_edges(gaps, by_length[0])
    in_bin = 1.0 * ((edges[:-1, None] <= gaps.lengths) & (gaps.lengths < edges[1:, None]))
    expected = by_length @ in_bin.T
    of_gaps = gaps.track_residuals(rates[0], in_bin)
    pulls = of_gaps.sum(axis=0) / _scatter(of_gaps)
    bins = GapBins(edges, in_bin @ gaps.counts.sum(axis=0), expected[0], pulls)

    _, _, (information,) = term.derivatives(probes, steps)
    is_g = [surface.layout.free[i].kind.name == "g" for i in sample.positions]
    influence = rough_covariance(information)[is_g]
    of_g = term.track_scores(probes, steps) @ influence.T

    products, by_variance = gaps.halves(sample.values(x[None]))
    variances = probes.get("g_cv", np.zeros(len(rows))) ** 2
    slopes = np.zeros((len(in_bin) + len(influence) + 1, len(x)))
    slopes[:, sample.positions] = np.vstack(
        [
            (expected[1:] - expected[0]).T / steps,
            influence @ information,
            by_variance.sum() * (variances[1:] - variances[0]) / steps,
        ]
    )
    return np.column_stack([of_gaps, of_g, products]), slopes, bins


def _scatter(residuals: Floats) -> Floats:
    """Return the error of the sum of each column."""
    return np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)


def _goodness(surface: GapSurface, x: Floats) -> GapTest:
    """Test the `_moments` by generalized least squares.

    χ² is ``r' S⁻¹ r``, with r the residuals and S their scatter between tracks. It is minimized
    within the bounds, under the linearized model. A parameter that ends on a bound takes no degree
    of freedom (Cox and Shi, Rev. Econ. Stud. 90 (2023) 201).
    """
    whitened, bins, beam_pulls, strips = [], [], [], []
    for term, sample in zip(_terms(surface), surface.layout.samples, strict=True):
        residuals, slopes, own_bins = _moments(surface, x, term, sample)
        errors = _scatter(residuals)
        table = np.column_stack([residuals.sum(axis=0), slopes]) / errors[:, None]
        whitened.append(_whitened(table, residuals / errors))
        bins.append(own_bins)
        beam_pulls.append(float(table[-1, 0]))
        strips.append(find_dead_strips(term.gaps.sample, sample.values(x[None])))
    for pull in surface.pulls(x):
        whitened.append(np.append(-pull.size, pull.slope * np.eye(len(x))[pull.position])[None])

    table = np.vstack(whitened)
    residual, design = table[:, 0], table[:, 1:]
    top = _top(surface, x, residual @ design, design.T @ design, np.ones(len(x), bool))
    chi_square = float(np.sum((residual - design @ (top - x)) ** 2))
    dof = len(residual) - int(np.count_nonzero((surface.low < top) & (top < surface.high)))
    return GapTest(chi_square, dof, bins, beam_pulls, strips)
