"""The density of the primaries with a systematic error, from the fits of several models.

The simplest model that the data allow is chosen. The systematic error is the sum in quadrature of
what the data cannot exclude: a more general model, and the faults that were found.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from trackfit.base.errors import InputError
from trackfit.gas.fitting import GapFit, fit_gaps, ratio
from trackfit.gas.reconstruction import NO_WINDOW, NOT_ONE_TRACK, OK, Reconstruction
from trackfit.gas.voids import GapModel
from trackfit.inference.layout import SampleName, kind_of
from trackfit.results.estimates import UNDETERMINED, Estimate
from trackfit.results.gof import REJECTED

# The causes of a systematic error.
MIXED_BEAM = "a mixed beam"
BEAM_SHAPE = "the law of the tracks' densities"
CROSSTALK = "cross-talk"
MISFIT = "the misfit of the gaps"
DEAD_STRIPS = "dead strips"
SELECTION = "events that were set aside"

# Cross-talk, and the shortest gap, from the simplest on. It may reach further than one column.
_CROSSTALK_STEPS = ((False, 1), (True, 1), (True, 3))
_MISFIT_LEVEL = 1e-3  # a higher p-value is taken as chance
_SIGNIFICANT = 2.0  # standard deviations of the covariance between the halves
# The sparsest tracks have the shortest windows, so the densities that are seen do not follow the
# beam's own law. In simulations up to g_cv = 0.8, that moved g by up to about this times g_cv².
_BEAM_SHAPE_FACTOR = 0.15
_DEAD_STRIP_FACTOR = 3.0  # dead strips lower g by 1 to 3 times their fraction of the primaries
_LARGEST_FAULT = 0.05  # of g; the effect of a larger fault cannot be estimated


class Itemized(NamedTuple):
    """A density or a ratio, with the parts of its systematic error by their causes."""

    value: float
    statistical: float
    causes: dict[str, float]

    @property
    def systematic(self) -> float:
        return math.hypot(*self.causes.values())

    @property
    def total(self) -> float:
        return math.hypot(self.statistical, self.systematic)

    @property
    def cause(self) -> str:
        """The largest cause, or "" if there is none."""
        return max(self.causes, key=self.causes.__getitem__) if self.systematic else ""


class GapCandidate(NamedTuple):
    """A fitted model.

    Its ``status`` is "chosen"; "allowed", if it enters the systematic error; "rejected" by its
    goodness of fit; "too simple", if it lacks what the chosen one has; or "not needed".
    """

    fit: GapFit
    status: str


class GapMeasurement(NamedTuple):
    """The chosen fit, all candidates, and the densities by the names of their parameters.

    ``obstacle`` says why g must not be quoted, and is None if it may be.
    """

    fit: GapFit
    candidates: list[GapCandidate]
    densities: dict[str, Itemized]
    obstacle: str | None

    @property
    def acceptable(self) -> bool:
        return self.obstacle is None


def measure_gaps(
    samples: Reconstruction | Mapping[Any, Reconstruction],
    *,
    fixed: Mapping[str, Any] | None = None,
    constraints: Mapping[str, tuple[Any, Any]] | None = None,
    shared: Any = (),
    separate: Any = (),
    seed: int = 0,
) -> GapMeasurement:
    """Fit one density and a mixed beam, each with and without cross-talk, and choose among them.

    If the model of cross-talk does not fit either, the shortest gaps are left out. Samples share
    their cluster sizes and cross-talk, and each has its own "g_cv". If that or "crosstalk" is fixed
    or constrained, every candidate has it.
    """
    shared, separate = (
        [names] if isinstance(names, str) else [*names] for names in (shared, separate)
    )
    if "g_cv" not in shared:
        separate.append("g_cv")
    given = {kind_of(name) for name in (*(fixed or ()), *(constraints or ()))}
    models = [
        GapModel(mixed, crosstalk, shortest)
        for mixed in (False, True)
        for crosstalk, shortest in _CROSSTALK_STEPS
    ]
    fits = []
    for model in models:
        absent = {"g_cv", "crosstalk"} - set(model.parameters)
        if absent & given:
            continue
        fit = fit_gaps(
            samples,
            model,
            fixed=fixed,
            constraints=constraints,
            shared=[name for name in shared if name not in absent],
            separate=[name for name in separate if name not in absent],
            seed=seed,
        )
        fits.append(fit)
    best = _choose(fits)
    candidates = [GapCandidate(fit, _status(fit, best)) for fit in fits]
    densities = {}
    for name in dict.fromkeys(best.name_of("g", sample) for sample in best.samples):
        own = [sample for sample in best.samples if best.name_of("g", sample) == name]
        densities[name] = _measured(best, candidates, own, _parameter(name))
    return GapMeasurement(best, candidates, densities, _obstacle(best, densities))


def measured_ratio(
    found: GapMeasurement, numerator: SampleName, denominator: SampleName
) -> Itemized:
    """Return the ratio of two samples' densities, in which the choice of a model partly cancels."""
    if numerator == denominator:
        raise InputError(f"the ratio of {numerator!r} to itself is 1; name two samples")
    samples = [numerator, denominator]
    return _measured(
        found.fit, found.candidates, samples, lambda fit: ratio(fit, numerator, denominator)
    )


def _parameter(name: str) -> Callable[[GapFit], Estimate]:
    return lambda fit: fit.estimates[name]


def _choose(fits: list[GapFit]) -> GapFit:
    """Take a mixed beam if the halves show one, and the simplest model that is near the best.

    Nearness is by the ratio of the p-values, so that it also decides if a large sample rejects all.
    """
    mixed = fits[0].model.mixed or max(fits[0].goodness.beam_pulls) > _SIGNIFICANT
    fits = [fit for fit in fits if fit.model.mixed == mixed]
    pvalues = np.nan_to_num([fit.goodness.whole.pvalue for fit in fits])
    return fits[np.argmax(pvalues >= REJECTED * pvalues.max())]


def _status(fit: GapFit, best: GapFit) -> str:
    if fit is best:
        return "chosen"
    if fit.goodness.whole.pvalue < REJECTED <= best.goodness.whole.pvalue:
        return "rejected"
    own, chosen = (
        np.array([model.mixed, _CROSSTALK_STEPS.index((model.crosstalk, model.shortest_gap))])
        for model in (fit.model, best.model)
    )
    if (own < chosen).any():
        return "too simple"
    return "allowed" if (own - chosen).sum() == 1 else "not needed"


def _measured(
    best: GapFit,
    candidates: list[GapCandidate],
    samples: list[SampleName],
    quantity: Callable[[GapFit], Estimate],
) -> Itemized:
    """Itemize the systematic error of a quantity that rests on these samples.

    An allowed model adds what it takes, in quadrature, for the interval to contain its own.
    """
    own = quantity(best)
    value, statistical = own.value, own.error
    if statistical == math.inf:
        return Itemized(value, statistical, {})
    causes = {}
    for fit, status in candidates:
        if status == "allowed":
            other = quantity(fit)
            reach = max(other.upper - own.upper, own.lower - other.lower, 0.0) + statistical
            cause = MIXED_BEAM if fit.model.mixed != best.model.mixed else CROSSTALK
            causes[cause] = math.sqrt(reach**2 - statistical**2)
    causes[BEAM_SHAPE] = value * max(beam_shape_error(best, name) for name in samples)
    causes[MISFIT] = statistical * _misfit(best)
    causes[DEAD_STRIPS] = value * max(dead_strip_bias(best, sample) for sample in samples)
    causes[SELECTION] = value * max(_selection_bias(best, sample) for sample in samples)
    return Itemized(value, statistical, {cause: size for cause, size in causes.items() if size})


def _misfit(fit: GapFit) -> float:
    """Return by how many errors a fault as large as the visible one could move g.

    That is the root of the excess of χ². The residuals inflate their own scatter, so that χ² of n
    tracks cannot exceed n; ``χ² / (1 - χ²/n)`` undoes that.
    """
    test = fit.goodness.of_g
    if not test.pvalue < _MISFIT_LEVEL:
        return 0.0
    tracks = sum(np.count_nonzero(sample.status == OK) for sample in fit.samples.values())
    return math.sqrt(test.value * tracks / max(tracks - test.value, 1) - test.dof)


def beam_shape_error(fit: GapFit, sample: SampleName) -> float:
    """Return the relative error of g from not knowing the law of the tracks' densities."""
    return _BEAM_SHAPE_FACTOR * _variance(fit, sample)


def _variance(fit: GapFit, sample: SampleName) -> float:
    return fit.estimates[fit.name_of("g_cv", sample)].value ** 2 if fit.model.mixed else 0.0


def dead_strip_bias(fit: GapFit, sample: SampleName) -> float:
    """Return the fraction by which dead strips may have lowered g."""
    strips = fit.goodness.dead_strips[list(fit.samples).index(sample)]
    return _DEAD_STRIP_FACTOR * sum(strip.fraction for strip in strips)


def _selection_bias(fit: GapFit, sample: SampleName) -> float:
    """Return the relative error of g, if the events that were set aside may be the sparsest tracks.

    To lose the lowest fraction f of a Gaussian moves its mean by ``φ(z_f) / (1 - f)`` standard
    deviations. The bias is taken as uniform up to that.
    """
    found, values = fit.samples[sample], fit.in_pixels(sample)
    kept = np.count_nonzero(found.status == OK)
    fraction = kept / np.count_nonzero(found.status != NO_WINDOW)
    primaries = values["g"][0] * (found.pieces.columns @ found.pieces.path) / kept
    scatter = math.sqrt(1 / primaries + _variance(fit, sample))
    return scatter * math.exp(-(ndtri(fraction) ** 2) / 2) / math.sqrt(2 * math.pi * 3) / fraction


def _obstacle(best: GapFit, densities: Mapping[str, Itemized]) -> str | None:
    if not best.converged:
        return "The fit did not converge"
    if any(np.mean(sample.status == NOT_ONE_TRACK) > 1 / 2 for sample in best.samples.values()):
        return "Most events are not one track, so the others may be two that lie together"
    for name, density in densities.items():
        if density.causes.get(DEAD_STRIPS, 0) > _LARGEST_FAULT * density.value:
            return f"Some pixels are dead: {best.goodness.worst_strip.describe()}"
        if density.causes.get(MISFIT, 0) > _LARGEST_FAULT * density.value:
            return "No model fits these gaps"
        if best.estimates[name].status == UNDETERMINED or not density.total < density.value / 2:
            return (
                f"The gaps do not determine {name}: for this number of tracks, the diffusion is "
                "too wide beside the distance between primaries"
            )
    if math.isnan(best.goodness.pvalue):
        return "There are too few tracks to test the model"
    return None
