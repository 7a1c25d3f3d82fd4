"""The systematic errors of `measure`: the envelope of the models that the data allow.

For a density, a size or s, let ``reach`` be the distance from the chosen value to the farthest end
of any such model's 68% interval. The systematic error is what the statistical one lacks of it, in
quadrature::

    systematic² = reach² - statistical²

The arrivals may extend the reach of g, and add an error of their own shape (see `ModelErrors`).

Noise may extend it too. Noise splits blobs, which closing the short gaps corrects. It also darkens
blank cells, which nothing corrects: each then acts as a streamer of one cell, and ends a gap as a
true one would. No fit can tell the two apart. So once any short runs are cut, every streamer of one
cell counts as possible noise.

Each of these causes moves the densities of all samples together, so most of it cancels in a ratio.
Its systematic error is the largest change of the ratio itself under any one `_Variation`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trackfit.base.progress import meter
from trackfit.diagnostics.measure.selection import Trial, possible_noise
from trackfit.inference.fitting import Fit
from trackfit.inference.warnings import omitted_error
from trackfit.model.arrivals.base import ModelErrors, Shift
from trackfit.results.estimates import FIXED
from trackfit.results.gof import IN_DOUBT

CHOSEN = "chosen"
ALLOWED = "allowed"
CROSS_CHECK = "cross-check"
_FITS_WORSE = "fits worse"
_REJECTED = "rejected"
OTHER_RUNS = "on other runs"
COUNTED = (CHOSEN, ALLOWED, CROSS_CHECK)  # the statuses that count towards the errors

# A model is allowed if its log-likelihood is at most this far below the chosen one's. For one
# parameter that is two standard deviations.
ALLOWED_FALL = 2.0

_NOISE = "noise that darkens single cells, and so adds false streamers"
_LEAST_LEFT = 1e-3  # of a density that may be all noise


class Measured(NamedTuple):
    """A measured quantity, and what sets its systematic error."""

    value: float
    statistical: float
    systematic: float
    cause: str

    @property
    def total(self) -> float:
        return math.hypot(self.statistical, self.systematic)


def status(trial: Trial, chosen: Trial, cross_checks: Sequence[Trial | None]) -> str:
    """Say how a trial stands to the chosen one."""
    if trial is chosen:
        return CHOSEN
    if trial.pvalue is not None and trial.pvalue <= IN_DOUBT:
        return _REJECTED
    if trial in cross_checks:
        return CROSS_CHECK
    if trial.candidate.cut != chosen.candidate.cut:
        return OTHER_RUNS
    return ALLOWED if trial.loglik >= chosen.loglik - ALLOWED_FALL else _FITS_WORSE


def _reach(
    name: str, value: float, chosen: Trial, allowed: Sequence[Trial], above: float | None = None
) -> Shift:
    """Return the distance from a value to the farthest end of any allowed interval."""
    reach, farthest = 0.0, chosen
    with meter(f"Intervals of {name} under the allowed models", len(allowed)) as advance:
        for trial in allowed:
            for end in trial.interval(name, above) or ():
                if abs(end - value) > reach:
                    reach, farthest = abs(end - value), trial
            advance(1)
    if farthest is chosen:
        return Shift(reach, "the far end of this model's own interval")
    return Shift(reach, farthest.candidate.describe_against(chosen.candidate))


def _beyond(reach: float, statistical: float) -> float:
    """Return what a statistical error lacks of the reach, in quadrature."""
    return math.sqrt(reach**2 - statistical**2) if reach > statistical else 0.0


def size(
    name: str, best: Fit, chosen: Trial, allowed: Sequence[Trial], check: Trial | None
) -> Measured:
    """Return a parameter of the size law, or s, with its two errors.

    Clusters make the sizes look larger and more varied, so only their lower ends are profiled. If
    they have another shape, the sizes may be off by the same fraction as g. Under noise the reach
    goes one error beyond the value in the ``check`` without the shortest blobs.
    """
    value, error, _, _, status, _ = best.estimates.get(name) or best.derived[name]
    if status == FIXED:
        return Measured(value, 0.0, 0.0, "")
    reach, cause = _reach(name, value, chosen, allowed, above=error)
    under_noise = abs(check.values.get(name, value) - value) + error if check else 0.0
    if under_noise > reach:
        reach, cause = under_noise, _NOISE
    densities = chosen.names_of("g")
    shape = max(_model_errors(best, g, False).shape.size / best.values[g] for g in densities)
    return Measured(value, error, math.hypot(_beyond(reach, error), shape * value), cause)


def density(name: str, best: Fit, chosen: Trial, allowed: Sequence[Trial]) -> Measured:
    """Return the density ``name`` of the best fit, with its two errors."""
    value = best.values[name]
    statistical = best.errors[name]
    reach, cause = _reach(name, value, chosen, allowed)
    alternative, shape = _model_errors(best, name, chosen.candidate.loose)
    if alternative.size > reach:
        reach, cause = alternative
    noise = possible_noise(best, name, chosen.candidate.cut)
    if noise and noise + statistical > reach:
        reach, cause = noise + statistical, _NOISE
    of_models = _beyond(reach, statistical)
    if shape.size > of_models:
        cause = shape.cause
    with_tracks = math.hypot(statistical, max(_omitted_errors(best, name), default=0.0))
    return Measured(value, with_tracks, math.hypot(of_models, shape.size), cause)


class _Variation(NamedTuple):
    """The densities under another reading of the data, as factors on the chosen ones.

    ``variances`` are what it adds to the relative variance of each density on its own. They are
    negative for a cross-check, whose fewer runs move it so much by chance (Barlow, 2002).
    """

    factors: Mapping[str, float]
    variances: Mapping[str, float]


def ratio_errors(best: Fit, chosen: Trial, allowed: Sequence[Trial]) -> dict[str, dict[str, float]]:
    """Return the relative systematic error of the ratio of any two densities, by their names."""
    names = chosen.names_of("g")
    variations = list(_variations(best, chosen, allowed)) if len(names) > 1 else []

    def error(top: str, bottom: str) -> float:
        squares = (
            math.log(factors[top] / factors[bottom]) ** 2
            + variances.get(top, 0.0)
            + variances.get(bottom, 0.0)
            for factors, variances in variations
        )
        return math.sqrt(max(0.0, *squares))

    return {top: {other: error(top, other) for other in names if other != top} for top in names}


def _variations(best: Fit, chosen: Trial, allowed: Sequence[Trial]) -> Iterator[_Variation]:
    names = chosen.names_of("g")

    def factors(values: Mapping[str, float]) -> dict[str, float]:
        return {g: values[g] / best.values[g] for g in names}

    def variance(trial: Trial, g: str) -> float:
        lower, upper = trial.interval(g) or (0.0, 0.0)
        return ((upper - lower) / (2 * best.values[g])) ** 2

    for trial in allowed:
        added = {g: max(0.0, variance(trial, g) - variance(chosen, g)) for g in names}
        if trial.candidate.cut != chosen.candidate.cut:
            yield _Variation(factors(trial.values), {g: -added[g] for g in names})
        elif not trial.candidate.correlation_length:
            yield _Variation(factors(trial.values), added)
        else:  # these arrivals widen all intervals together
            yield _Variation(factors(trial.values), {})
            if not chosen.candidate.correlation_length:  # or the statistical error has that
                yield from (_Variation(factors(values), {}) for values in trial.values_at_limits())
    errors = {g: _model_errors(best, g, chosen.candidate.loose) for g in names}
    for shifts in (
        {g: errors[g].alternative.size for g in names},
        {g: errors[g].shape.size for g in names},
        {g: -possible_noise(best, g, chosen.candidate.cut) for g in names},
    ):
        yield _Variation({g: max(1 + shifts[g] / best.values[g], _LEAST_LEFT) for g in names}, {})


def _model_errors(fit: Fit, name: str, is_loose: bool) -> ModelErrors:
    """Return the largest errors that the arrivals add, in any sample that has this density."""
    errors = [
        fit.problem.model.arrivals.model_errors(values, is_loose)
        for sample, values in zip(fit.problem.layout.samples, fit.values_by_sample, strict=True)
        if sample.density_name == name
    ]
    return ModelErrors(*map(max, zip(*errors, strict=True)))


def _omitted_errors(fit: Fit, name: str) -> list[float]:
    """Return what histograms of a mixed beam leave out of a density's error, where known."""
    errors = (
        omitted_error(fit.problem, k, fit.estimates)
        for k, sample in enumerate(fit.problem.layout.samples)
        if sample.density_name == name
    )
    return [error for error in errors if error is not None]
