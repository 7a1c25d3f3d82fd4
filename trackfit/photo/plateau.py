"""The density of a photograph's tracks: its plateau against the threshold, and its errors.

A threshold changes the lengths of the blobs, but not the slope of the long gaps. So g has a
plateau, from above the noise to below the faintest bubbles. `sweep` measures that curve. The scan
is made on the plateau, and what remains of the curve's slope is its systematic error.

The long gaps give g whatever the bubbles look like. A fit of whole tracks is more precise, but it
is biased if their sizes do not follow its law. So `scan_density` uses the fit only if it agrees
with the gaps.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks
from trackfit.photo.gaps import FEW_GAPS, GapCounts, count_long_gaps, find_gaps
from trackfit.photo.tracing import BLOB_LEVEL, CLEAR_SIGMAS, TracedPhoto

THRESHOLD_RANGE = (0.1, 0.8)  # of one bubble's contrast: from the noise to the tops of bubbles
FLAT = 0.07  # on a plateau, g stays within this fraction of its value

_NEARLY_FLAT = 0.1  # a true plateau with few gaps may miss `FLAT` by chance, but hardly this
_STEPS = 4  # thresholds for each doubling
REACH = 2  # steps to either side, so that a plateau spans a factor of two
# Gaps are trusted from so many lengths of a blob's edge. That is about three standard deviations of
# a Gaussian blur, beyond which the skirts of two blobs do not meet.
_TRUSTED_EDGES = 1.15
_STRICTER = 1.5  # the factor on that length which tests it


@dataclass(frozen=True)
class Sweep:
    """The long gaps of every track, at a grid of thresholds."""

    thresholds: Floats
    counts: Floats  # by track, threshold and field of `GapCounts`
    stricter_counts: Floats  # the same, of still longer gaps
    noise: float  # as a fraction of one bubble's contrast

    def curve(self, tracks: list[int]) -> GapCounts:
        """Return the counts of these tracks together, at each threshold."""
        return GapCounts(*self.counts[tracks].sum(axis=0).T)

    def plateau(self, tracks: list[int], flat: float = FLAT) -> Ints:
        """Return the steps of the grid that are clear of the noise, and at which g is flat."""
        curve = self.curve(tracks)
        steps = self._clear_of_noise()
        shifts = np.array([_shift_nearby(curve.g, step) for step in steps])
        steps = steps[(shifts <= flat * curve.g[steps]) & (curve.ends[steps] >= FEW_GAPS)]
        # On a sloping curve, one step alone may be flat by chance.
        return steps[np.isin(steps - 1, steps) | np.isin(steps + 1, steps)]

    def choose(self, tracks: list[int]) -> int:
        """Return the step on the plateau that is nearest to the usual threshold.

        If g is nowhere even nearly flat, it is the one that parts the most blobs, as the eye does.
        """
        from_usual = abs(np.log(self.thresholds / BLOB_LEVEL))
        steps = self.plateau(tracks)
        if not steps.size:
            steps = self.plateau(tracks, _NEARLY_FLAT)
        if not steps.size:
            steps = self._clear_of_noise()
            ends = self.curve(tracks).ends[steps]
            steps = steps[ends == ends.max()]
        return int(steps[from_usual[steps].argmin()])

    def local_shifts(self, tracks: list[int], step: int) -> tuple[float, float]:
        """Return the two systematic errors of g on a plateau.

        They are the largest shift with the threshold, and that from a stricter choice of gaps,
        less what the loss of those gaps explains by chance.
        """
        curve = self.curve(tracks)
        stricter = GapCounts(*self.stricter_counts[tracks, step].sum(axis=0))
        scatter = abs(stricter.error**2 - curve.error[step] ** 2)
        from_blur = np.sqrt(np.fmax((stricter.g - curve.g[step]) ** 2 - scatter, 0))
        return _shift_nearby(curve.g, step), float(from_blur)

    def error_off_plateau(self, tracks: list[int], step: int) -> float:
        """Return how far g may be off, as a fraction of itself, for not being on a plateau.

        Without a plateau no threshold is more right than another, so that is the furthest that the
        curve goes.
        """
        curve = self.curve(tracks)
        alternatives = self.plateau(tracks)
        if alternatives.size:
            alternatives = alternatives[[abs(alternatives - step).argmin()]]
        else:
            alternatives = np.flatnonzero(curve.ends >= min(FEW_GAPS, curve.ends[step] / 2))
        return float(np.fmax.reduce(abs(curve.g[alternatives] / curve.g[step] - 1), initial=0))

    def above_noise(self, threshold: float) -> float:
        """Return this threshold, or the lowest above it that is clear of the noise."""
        return max(threshold, float(self.thresholds[self._clear_of_noise()[0]]))

    def _clear_of_noise(self) -> Ints:
        """Return the steps that noise seldom reaches, or at least the highest."""
        steps = np.arange(REACH, self.thresholds.size - REACH)
        lowest = min(CLEAR_SIGMAS * self.noise, self.thresholds[steps[-1]])
        return steps[self.thresholds[steps] >= lowest]


def threshold_grid(through: float) -> Floats:
    """Return thresholds over their range and ``REACH`` steps beyond, with ``through`` as one."""
    lowest, highest = (_STEPS * math.log2(end / through) for end in THRESHOLD_RANGE)
    steps = np.arange(math.ceil(lowest) - REACH, math.floor(highest) + REACH + 1)
    return through * 2 ** (steps / _STEPS)


def sweep(traced: TracedPhoto, secants: Floats, through: float) -> Sweep:
    """Count the long gaps at a grid of thresholds, of which ``through`` is one.

    ``secants`` turn the tracks' lengths in the picture into their true lengths.
    """
    thresholds = threshold_grid(through)
    trusted = _TRUSTED_EDGES * traced.edge_length
    stricter = _STRICTER * trusted
    counts = []
    stricter_counts = []
    for profile, secant in zip(traced.profiles, secants, strict=True):
        grid = [find_gaps(profile.level, profile.readable, threshold) for threshold in thresholds]
        grid = [gaps._replace(lengths=secant * gaps.lengths) for gaps in grid]
        counts.append([count_long_gaps(gaps, secant * trusted) for gaps in grid])
        stricter_counts.append([count_long_gaps(gaps, secant * stricter) for gaps in grid])
    noise = np.median([profile.noise for profile in traced.profiles if profile.found])
    return Sweep(thresholds, np.array(counts), np.array(stricter_counts), float(noise))


def _shift_nearby(g: Floats, step: int) -> float:
    """Return the largest change of g over a plateau's span. To have no g is to lose all of it."""
    nearby = g[step - REACH : step + REACH + 1]
    return float(abs(np.nan_to_num(nearby) - g[step]).max())


# The density at the chosen threshold

_GAPS_TO_FIT = 100  # fewer blobs do not fix a law of sizes
_AGREEING = 2  # standard deviations between the g of the fit and that of the gaps
_REFUTED = 3
_SCANNER_OFFSET = 0.5  # a pixel is dark if a blob covers its centre


class ScanDensity(NamedTuple):
    """A density, its errors and its interval, and the four parts of its systematic error."""

    g: float = math.nan
    statistical: float = math.nan
    systematic: float = math.nan
    total: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    from_threshold: float = math.nan
    from_gaps: float = math.nan
    from_blobs: float = math.nan
    from_plateau: float = math.nan


def positive_interval(value: float, error: float) -> tuple[float, float]:
    """Return the interval of one error, which goes as many times down as up.

    >>> positive_interval(2.0, 6.0)
    (0.5, 8.0)
    """
    return value**2 / (value + error), value + error


def scan_density(
    scans: Tracks, swept: Sweep, tracks: list[int], step: int, off_plateau: float
) -> tuple[ScanDensity, float]:
    """Return the density of these tracks, and the g of the fit alone, or NaN if there is none.

    ``off_plateau`` is the least systematic error, as a fraction of g.
    """
    curve = swept.curve(tracks)
    g = float(curve.g[step]) / scans.h
    error = float(curve.error[step]) / scans.h
    if curve.ends[step] < 1 or math.isnan(g):  # less than one long gap
        return ScanDensity(), math.nan
    fitted = math.nan
    move = 0.0
    if curve.ends[step] >= _GAPS_TO_FIT:
        fitted, fit_error = _fit(scans[tracks])
        move, error = sharpening(g, error, fitted, fit_error)
    g += move
    parts = [shift / scans.h for shift in swept.local_shifts(tracks, step)]
    parts.append(abs(move))  # if the fit's law is wrong, the whole move is a bias
    parts.append(math.sqrt(max((off_plateau * g) ** 2 - math.hypot(*parts) ** 2, 0)))
    total = math.hypot(error, *parts)
    lower, upper = positive_interval(g, total)
    return ScanDensity(g, error, math.hypot(*parts), total, lower, upper, *parts), fitted


def sharpening(g: float, error: float, fitted: float, fit_error: float) -> tuple[float, float]:
    """Return how far the g of the gaps moves towards that of the fit, and its error then.

    If the fit's law is right, the variance of the difference between the two is the difference of
    their variances (Hausman's test). Within two such standard deviations the fit is taken. From
    three on its law is wrong, and the gaps stand alone. In between, g passes from one to the other.

    >>> sharpening(100.0, 5.0, fitted=102.0, fit_error=4.0)
    (2.0, 4.0)
    >>> sharpening(100.0, 5.0, fitted=120.0, fit_error=4.0)
    (0.0, 5.0)
    """
    if not fit_error < error:
        return 0.0, error
    scatter = math.sqrt(error**2 - fit_error**2)
    trust = float(np.interp(abs(fitted - g) / scatter, [_AGREEING, _REFUTED], [1, 0]))
    return trust * (fitted - g), math.hypot(fit_error, (1 - trust) * scatter)


def _fit(scans: Tracks) -> tuple[float, float]:
    """Return g and its error with gamma sizes, or NaN if the fit does not measure it."""
    # The fitter is slow to import, and the refusal of a bad picture should not wait for it.
    from trackfit.inference.fitting import fit

    found = fit(scans, "gamma", fixed={"s": _SCANNER_OFFSET})
    if not found.converged or found.status["g"] != "ok":
        return math.nan, math.nan
    return found.values["g"], found.errors["g"]
