"""The fit of the hits' patterns to one or more samples, and its intervals.

The patterns of a track are dependent, but the tracks are not. So every error here rests on
the scatter between tracks, and none on the value or the curvature of the composite likelihood.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Bools, Floats, Values
from trackfit.gas.goodness import GapTest, goodness_of
from trackfit.gas.patterns import GapSurface, PatternTerm
from trackfit.gas.reconstruction import NOT_ONE_TRACK, STATUSES, Reconstruction
from trackfit.gas.reconstruction import OK as GOOD_TRACK
from trackfit.gas.voids import FRACTIONS, SIZE_GROUPS, GapModel, group_probabilities
from trackfit.inference.layout import Layout, SampleName, kind_of
from trackfit.inference.problem import checked_constraints
from trackfit.optimize.climb import maximize
from trackfit.optimize.surface import Point, forward_probes, rough_covariance
from trackfit.results.estimates import AT_BOUND, OK, UNDETERMINED, Estimate, fixed_estimate

FEWEST_TRACKS = 30  # fewer give too rough a scatter
_FEWEST_GAPS = 300
_REPLICAS = 2000
_START = dict(zip(FRACTIONS, (0.15, 0.06, 0.03, 0.01), strict=True)) | {"crosstalk": 0, "g_cv": 0}
_TOLERANCE = 1e-4  # of the log-likelihood: about a hundredth of an error
_BEAM_ROUNDS = 20
_BEAM_TOLERANCE = 0.02  # of g_cv², in errors
# A density is undetermined if, without the bounds' help, its 68% interval spans a factor of 2.
_LARGEST_LOG_ERROR = math.log(2) / 2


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
        found = " and ".join(sorted([unit, *other_units]))
        raise InputError(
            f"the samples' pitches have different units, {found}; "
            "write them all in the same, such as the one that a file records"
        )
    constrained = {kind_of(name) for name in constraints or ()}
    layout = Layout(
        model,
        {name: sample.hits.h for name, sample in named.items()},
        unit,
        shared=shared,
        separate=separate,
        fixed=fixed,
        constrained=constrained,
    )
    surface = GapSurface(model, layout, terms, checked_constraints(layout, constraints))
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
    goodness = goodness_of(surface, best.x)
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
    for term, sample in zip(surface.terms, surface.layout.samples, strict=True):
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
    for term, sample, parts in zip(surface.terms, surface.layout.samples, influences, strict=True):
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
        surface.top(*each, best.information, free) for each in zip(starts, scores, strict=True)
    ]
    errors = np.zeros(len(x))
    errors[free] = np.std(
        scores[:, free] @ rough_covariance(best.information[free][:, free]), axis=0
    )
    return np.array(replicas), errors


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
