"""The systematic error of `measure`: the envelope of the models that the data allow.

Let ``reach`` be the distance from the chosen g to the farthest end of any such model's 68%
interval. The systematic error is what the statistical one lacks of it, in quadrature::

    systematic² = reach² - statistical²

The arrivals may extend the reach, and add an error of their own shape (see `ModelErrors`).

Noise may extend it too. Noise splits blobs, which closing the short gaps corrects. It also darkens
blank cells, which nothing corrects: each then acts as a streamer of one cell, and ends a gap as a
true one would. No fit can tell the two apart. So once any short runs are cut, every streamer of one
cell counts as possible noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from trackfit.data import Data, Histograms
from trackfit.data.runs import BLOB
from trackfit.diagnostics.measure.selection import ALL_RUNS, RunCut, Trial
from trackfit.inference.fitting import Fit
from trackfit.inference.warnings import omitted_error
from trackfit.model.arrivals.base import ModelErrors
from trackfit.results.gof import IN_DOUBT

CHOSEN = "chosen"
ALLOWED = "allowed"
CROSS_CHECK = "cross-check"
_FITS_WORSE = "fits worse"
_REJECTED = "rejected"
OTHER_RUNS = "on other runs"

# A model is allowed if its log-likelihood is at most this far below the chosen one's. For one
# parameter that is two standard deviations.
_ALLOWED_FALL = 2.0


class MeasuredDensity(NamedTuple):
    """A measured density, and what sets its systematic error."""

    value: float
    statistical: float
    systematic: float
    cause: str

    @property
    def total(self) -> float:
        return math.hypot(self.statistical, self.systematic)


def status(trial: Trial, chosen: Trial, cross_check: Trial | None) -> str:
    """Say how a trial stands to the chosen one."""
    if trial is chosen:
        return CHOSEN
    if trial.pvalue is not None and trial.pvalue <= IN_DOUBT:
        return _REJECTED
    if trial is cross_check:
        return CROSS_CHECK
    if trial.candidate.cut != chosen.candidate.cut:
        return OTHER_RUNS
    return ALLOWED if trial.loglik >= chosen.loglik - _ALLOWED_FALL else _FITS_WORSE


def density(name: str, best: Fit, chosen: Trial, allowed: Sequence[Trial]) -> MeasuredDensity:
    """Return the density ``name`` of the best fit, with its two errors."""
    value = best.values[name]
    statistical = best.errors[name]
    reach, farthest = max(
        ((abs(end - value), trial) for trial in allowed for end in trial.intervals[name]),
        key=lambda pair: pair[0],
    )
    cause = farthest.candidate.describe_against(chosen.candidate)
    if farthest is chosen:
        cause = "the far end of this model's own interval"
    alternative, shape = _model_errors(best, name, chosen.candidate.loose)
    if alternative.size > reach:
        reach, cause = alternative
    noise = _possible_noise(best, name, chosen.candidate.cut)
    if noise and noise + statistical > reach:
        reach = noise + statistical
        cause = "noise that darkens single cells, and so adds false streamers"
    of_models = math.sqrt(max(reach**2 - statistical**2, 0.0))
    if shape.size > of_models:
        cause = shape.cause
    with_tracks = math.hypot(statistical, max(_omitted_errors(best, name), default=0.0))
    return MeasuredDensity(value, with_tracks, math.hypot(of_models, shape.size), cause)


def _model_errors(fit: Fit, name: str, is_loose: bool) -> ModelErrors:
    """Return the largest errors that the arrivals add, in any sample that has this density."""
    errors = [
        fit.problem.model.arrivals.model_errors(values, is_loose)
        for sample, values in zip(fit.problem.layout.samples, fit.values_by_sample, strict=True)
        if sample.members["g"].name == name
    ]
    return ModelErrors(*map(max, zip(*errors, strict=True)))


def _possible_noise(fit: Fit, name: str, cut: RunCut) -> float:
    """Return the part of a density that may be noise, if any short runs are not trusted."""
    if cut == ALL_RUNS:
        return 0.0
    g = fit.values[name]
    samples = zip(fit.problem.samples.values(), fit.problem.layout.samples, strict=True)
    return g * max(
        one_cell_fraction(data, cut.close, g * sample.h)
        for data, sample in samples
        if sample.members["g"].name == name
    )


def _omitted_errors(fit: Fit, name: str) -> list[float]:
    """Return what histograms of a mixed beam leave out of a density's error, where known."""
    errors = (
        omitted_error(fit.problem, k, fit.estimates)
        for k, sample in enumerate(fit.problem.layout.samples)
        if sample.members["g"].name == name
    )
    return [error for error in errors if error is not None]


def one_cell_fraction(data: Data, close: int, g_per_cell: float) -> float:
    """Return the fraction of the streamers that darken only one cell.

    Such a streamer makes a blob of one cell if no other begins in the next ``close + 1`` cells.
    So the fraction is ``(one-cell blobs / all blobs) / exp(-g (close + 1))``, and at most 1.
    """
    if isinstance(data, Histograms):
        single = data.blobs.counts[data.blobs.lower == 1].sum()
        blobs = data.blobs.total
    else:
        runs = data.runs.closed(close)
        lengths = runs.lengths[runs.kinds() == BLOB]
        single = (lengths == 1).sum()
        blobs = lengths.size
    if not single:
        return 0.0
    stays_alone = math.exp(-g_per_cell * (close + 1))
    return float(single / max(blobs * stays_alone, single))
