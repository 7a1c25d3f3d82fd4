"""The law of the gaps between dark pixel columns, and their composite likelihood.

Primaries are a Poisson process of density g. A fraction p_n of them has n detected electrons, each
displaced by a Gaussian of width σ. With lengths in columns, each with ``path`` of track::

    P(x, u) = Φ((x - u)/σ) - Φ(-u/σ)        an electron from u lands in a stretch of x columns
    Λ_n(x)  = ∫ [1 - (1 - P(x, u))^n] du    the length from which a cluster darkens the stretch
    L(x)    = g path Σ p_n Λ_n(x)           the mean number of primaries that darken it
    V(x)    = exp(-L(x))                    the void probability: the stretch is blank

A window of C columns expects ``(C - k - 1) (V(k) - 2 V(k+1) + V(k+2))`` complete gaps of k columns.
Every Λ_n tends to x plus a constant, so the long gaps give g whatever the cluster sizes are.

If the tracks' densities follow a gamma law, ``V = (1 + g_cv² L)^(-1/g_cv²)``. Cross-talk into the
next column, with probability c, turns Λ(x) into Λ(x + c). Noise of b hits a column within the road
multiplies V by ``exp(-b x)``.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints, Values
from trackfit.data.units import DENSITY, NUMBER
from trackfit.gas.reconstruction import Reconstruction
from trackfit.model.parameters import DENSITY_RANGE, LOG1P, Parameter, Scale
from trackfit.model.terms.term import Derivatives, Term

# The groups of cluster sizes, by their first and last. Within a group, p_n falls as 1/n².
SIZE_GROUPS = ((1, 1), (2, 3), (4, 8), (9, 24), (25, 200))
# The fraction of each later group among the clusters that are no larger. Such stick-breaking
# fractions lie in a box, and all keep their meaning when one is 0.
FRACTIONS = tuple(f"f_{first}_{last}" for first, last in SIZE_GROUPS[1:])

# The likelihood has no slope in g_cv at 0, but it has one in the square.
_SQUARE = Scale(np.square, np.sqrt, lambda square: 0.5 / np.sqrt(np.maximum(square, 1e-12)))

# Pieces whose log σ and log path agree to within these steps share one law.
_SIGMA_STEP = 0.15
_PATH_STEP = 0.05
_REACH = 12.0  # in σ; beyond it Λ(x) - x is constant
_TAIL = 2  # gaps are modelled up to this many times the longest that was seen
_TINY = 1e-100  # stands for a probability that was lost in rounding


@dataclass(frozen=True)
class GapModel:
    """A family of gap laws, and the gaps to which it is fitted.

    Attributes
    ----------
    mixed
        Whether the tracks differ in density, by "g_cv".
    crosstalk
        Whether a hit may darken the next column too, with the probability "crosstalk".
    shortest_gap
        Shorter gaps are left out.
    """

    mixed: bool = False
    crosstalk: bool = False
    shortest_gap: int = 1

    is_smooth = True
    is_costly = False

    def __post_init__(self) -> None:
        checks.whole("the shortest gap", self.shortest_gap, 1)

    @property
    def parameters(self) -> dict[str, Parameter]:
        probabilities = [*FRACTIONS, *["crosstalk"] * self.crosstalk]
        kinds = [Parameter("g", DENSITY, *DENSITY_RANGE)]
        kinds += [Parameter(name, NUMBER, 0.0, 1.0, LOG1P, True) for name in probabilities]
        kinds += [Parameter("g_cv", NUMBER, 0.0, 2.0, _SQUARE)] * self.mixed
        return {kind.name: kind for kind in kinds}

    def describe(self) -> str:
        """Return the model in a few words."""
        words = ["a mixed beam" if self.mixed else "one density", *["cross-talk"] * self.crosstalk]
        if self.shortest_gap > 1:
            words.append(f"gaps from {self.shortest_gap} columns")
        return ", ".join(words)


def group_probabilities(values: Values) -> Floats:
    """Return the probability of each group of cluster sizes, as (rows, groups)."""
    left = np.ones(len(values["g"]))
    probabilities = []
    for name in reversed(FRACTIONS):
        probabilities.append(left * values[name])
        left = left - probabilities[-1]
    return np.column_stack([left, *reversed(probabilities)])


@cache
def sizes_in_groups() -> Floats:
    """Return the probability of 1, 2, ... electrons within each group, as (groups, sizes)."""
    n = np.arange(1, SIZE_GROUPS[-1][1] + 1)
    weights = np.array([((first <= n) & (n <= last)) / n**2 for first, last in SIZE_GROUPS])
    return weights / weights.sum(axis=1, keepdims=True)


@cache
def _excess_table() -> tuple[Floats, Floats]:
    """Return log x, and ``Λ(x) - x`` of each group with its slope by log x, for σ = 1."""
    x = np.geomspace(1e-4, _REACH, 160)
    step = 0.1  # the trapezoidal rule converges exponentially for such an integrand
    u = np.arange(-_REACH / 2 - 1, 3 * _REACH / 2 + 1, step)
    missed = ndtr(-u) + ndtr(u - x[:, None])
    table = np.zeros((2, len(x), len(SIZE_GROUPS)))
    power = np.ones_like(missed)
    density = np.exp(-((u - x[:, None]) ** 2) / 2) / np.sqrt(2 * np.pi)
    for n, weights in enumerate(sizes_in_groups().T, 1):
        slope = n * (power * density).sum(axis=1) * step
        power *= missed
        table[0] += np.outer((1 - power).sum(axis=1) * step - x, weights)
        table[1] += np.outer((slope - 1) * x, weights)
    return np.log(x), table


def darkening_lengths(x: Floats, sigma: Floats) -> Floats:
    """Return Λ(x) of each group for x ≥ 1, with a last axis for the groups.

    The table is interpolated by cubic Hermite polynomials, since second differences are taken.
    """
    grid, (excess, slopes) = _excess_table()
    step = grid[1] - grid[0]
    place = ((np.log(x / sigma) - grid[0]) / step).clip(0, len(grid) - 1)
    i = place.astype(int).clip(max=len(grid) - 2)
    t = (place - i)[..., None]
    rise = excess[i + 1] - excess[i]
    bend = (1 - t) * (slopes[i] * step - rise) - t * (slopes[i + 1] * step - rise)
    return x[..., None] + sigma[..., None] * (excess[i] + t * rise + t * (1 - t) * bend)


def beam_variance(values: Values) -> float:
    """Return the square of g_cv in the first row of values, which is 0 for one density."""
    return float(values["g_cv"][0]) ** 2 if "g_cv" in values else 0.0


def void_probability(mean: Floats, variance: Floats | float) -> Floats:
    """Return V for a mean number L of primaries, given the square of g_cv."""
    variance = np.maximum(variance, _TINY)
    return np.exp(-np.log1p(variance * mean) / variance)


class GapTerm(Term):
    """The gaps of one sample, as independent Poisson counts: ``Σ N log μ - μ``.

    The gaps of a track are not independent, so this is a composite likelihood. Its maximum is
    consistent, but its curvature gives no errors: those come from `track_scores`. Values are in
    pixels. An outcome is a gap length in a class of pieces of like diffusion and path.

    Attributes
    ----------
    sample
    lengths
        The gap lengths that are fitted.
    counts, exposure
        The number of gaps, and of the places where one could begin, as (classes, lengths).
    track_count
        The number of tracks that have pieces. Sums by track have a row for each of those.
    """

    is_composite = True

    def __init__(self, sample: Reconstruction, model: GapModel) -> None:
        self.sample = sample
        self.family = model
        pieces = sample.pieces
        tracks, self._track = np.unique(pieces.track, return_inverse=True)
        self.track_count = len(tracks)
        steps = np.log([pieces.sigma, pieces.path]).T / (_SIGMA_STEP, _PATH_STEP)
        _, self._class = np.unique(np.rint(steps) @ (1, 1j), return_inverse=True)

        spacing = np.diff(sample.line)
        is_gap = spacing > model.shortest_gap
        before, length = sample.line[:-1][is_gap], spacing[is_gap] - 1
        is_complete, piece = pieces.containing(before, before + length + 1)
        length = length[is_complete]
        self.run_count = len(length)
        if not self.run_count:
            raise InputError(
                f"the tracks have no gap of {model.shortest_gap} or more columns, and g comes from "
                "the gaps; give tracks that are less dense"
            )
        self.lengths = np.arange(model.shortest_gap, _TAIL * length.max() + 1)
        shape = (self._class.max() + 1, len(self.lengths))
        self._gap_track = self._track[piece]
        self._gap_outcome = self._class[piece] * shape[1] + length - model.shortest_gap
        self.counts = np.bincount(self._gap_outcome, minlength=np.prod(shape)).reshape(shape) * 1.0

        # A piece has room for this many of the lengths, in so many places for the shortest.
        self._room = np.maximum(pieces.columns - model.shortest_gap - 1, 0)
        by_room = np.zeros((shape[0], max(self._room.max(), shape[1]) + 1))
        np.add.at(by_room, (self._class, self._room), 1)
        self.exposure = by_room[:, ::-1].cumsum(1).cumsum(1)[:, ::-1][:, 1 : shape[1] + 1]

        columns = np.bincount(self._class, pieces.columns)
        sigma, path, road = (
            (np.bincount(self._class, pieces.columns * each) / columns)[:, None]
            for each in (pieces.sigma, pieces.path, pieces.road)
        )
        x = np.arange(1.0, self.lengths[-1] + 3)
        shifted = x + np.array([0, 0.5, 1])[:, None, None]
        self._darkening = np.moveaxis(darkening_lengths(shifted, sigma), -1, 1) * path
        self._free_of_noise = np.exp(-sample.noise * 2 * road * x)

    def _mean_primaries(self, values: Values) -> Floats:
        """Return L(x) for x = 1, 2, ..., as (rows, classes, x)."""
        densities = values["g"][:, None] * group_probabilities(values)
        if "crosstalk" not in values:
            return np.tensordot(densities, self._darkening[0], 1)
        c = values["crosstalk"]  # the parabola through the shifts 0, 1/2 and 1
        parabola = np.column_stack([(1 - c) * (1 - 2 * c), 4 * c * (1 - c), c * (2 * c - 1)])
        return np.tensordot(parabola[:, :, None] * densities[:, None], self._darkening, 2)

    def rates(self, values: Values) -> Floats:
        """Return the probability that a gap begins at a place, as (rows, classes, lengths)."""
        mean = self._mean_primaries(values)
        if "g_cv" in values:
            void = void_probability(mean, values["g_cv"][:, None, None] ** 2)
        else:
            void = np.exp(-mean)
        void *= self._free_of_noise
        return np.maximum(np.diff(void[..., self.lengths[0] - 1 :], 2), _TINY)

    def loglik(self, values: Values) -> Floats:
        return self._loglik(self.rates(values))

    def _loglik(self, rates: Floats) -> Floats:
        is_seen = self.counts > 0
        expected = np.tensordot(rates, self.exposure, 2)
        return np.log(rates[:, is_seen]) @ self.counts[is_seen] - expected

    def slopes(self, probes: Values, steps: Floats) -> tuple[Floats, Floats]:
        """Return the rates at the places of `forward_probes`, and the slopes of their logarithms.

        The slopes are (places, coordinates, classes, lengths).
        """
        rates = self.rates(probes).reshape(len(steps), -1, *self.counts.shape)
        return rates[:, 0], np.log(rates[:, 1:] / rates[:, :1]) / steps[..., None, None]

    def derivatives(self, probes: Values, steps: Floats) -> Derivatives:
        rates, slopes = self.slopes(probes, steps)
        slopes = slopes.reshape(*steps.shape, self.counts.size)
        expected = (rates * self.exposure).reshape(len(steps), 1, -1)
        score = (slopes * (self.counts.ravel() - expected)).sum(axis=2)
        return self._loglik(rates), score, slopes * expected @ slopes.transpose(0, 2, 1)

    def track_scores(self, probes: Values, steps: Floats) -> Floats:
        """Return each track's contribution to the score at one place, as (tracks, coordinates)."""
        (rates,), (slopes,) = self.slopes(probes, steps)
        return self.track_residuals(rates, slopes)

    def track_residuals(self, rates: Floats, weights: Floats) -> Floats:
        """Return ``Σ weight (N - μ)`` of each track, for each of several tables of weights."""
        sums = np.empty((self.track_count, len(weights)))
        last = np.minimum(self._room, len(self.lengths)) - 1
        for j, weight in enumerate(weights):
            weight = np.broadcast_to(weight, rates.shape)
            plain = np.cumsum(weight * rates, axis=1)[self._class, last]
            moment = np.cumsum(weight * rates * np.arange(rates.shape[1]), axis=1)[
                self._class, last
            ]
            expected = np.where(self._room > 0, self._room * plain - moment, 0.0)
            seen = np.bincount(self._gap_track, weight.ravel()[self._gap_outcome], len(sums))
            sums[:, j] = seen - np.bincount(self._track, expected)
        return sums

    @cached_property
    def mean_gap(self) -> float:
        """The mean length by which a fitted gap exceeds the longest that is left out."""
        return float(self.counts.sum(axis=0) @ self.lengths / self.run_count - self.lengths[0] + 1)

    @cached_property
    def _halves(self) -> tuple[int, Ints, Ints]:
        """Return a length x, and each piece's stretches of x columns and its blank ones.

        Those are (2, pieces), for the two halves of the track. So that no cluster reaches both
        halves, 3σ between them are left out.
        """
        pieces, line = self.sample.pieces, self.sample.line
        x = round(self.mean_gap)
        before = np.cumsum(pieces.columns) - pieces.columns
        totals = np.bincount(self._track, pieces.columns)
        middle = (np.cumsum(totals) - totals / 2)[self._track] - before
        guard = np.rint(middle + 1.5 * pieces.sigma * np.array([[-1], [1]])).astype(int)
        first_stop, second_start = guard.clip(0, pieces.columns)
        start = pieces.begin + np.array([0 * second_start, second_start])
        stop = np.maximum(pieces.begin + np.array([first_stop, pieces.columns]) - x + 1, start)

        in_gap = np.append(np.maximum(np.diff(line) - x, 0), 0)
        in_earlier_gaps = np.cumsum(in_gap) - in_gap

        def blank_before(place: Ints) -> Ints:
            hit = np.searchsorted(line, place) - 1
            return in_earlier_gaps[hit] + np.minimum(place - line[hit] - 1, in_gap[hit])

        return x, stop - start, blank_before(stop) - blank_before(start)

    def halves(self, values: Values) -> tuple[Floats, Floats]:
        """Return what the two halves of each track say about g_cv², at one row of values.

        The halves share nothing but the track's density. So the numbers of their blank stretches,
        out of n and n', have the covariance ``n n' (V(L + L') - V(L) V(L'))``. Return the product
        of their residuals less that covariance, and the slope of the covariance by g_cv² at fixed
        V(L) and V(L').
        """
        x, stretches, blank = self._halves
        variance = max(beam_variance(values), 1e-9)
        void = void_probability(self._mean_primaries(values)[0, :, x - 1], variance)[self._class]
        clean = stretches * self._free_of_noise[self._class, x - 1]
        n, expected, seen = (
            np.array([np.bincount(self._track, half) for half in each])
            for each in (clean, clean * void, blank)
        )
        log_void = np.log(np.maximum(expected, _TINY) / np.maximum(n, _TINY))

        def covariance(variance: float) -> Floats:
            means = np.expm1(-variance * log_void) / variance
            both = void_probability(means.sum(axis=0), variance)
            return n.prod(axis=0) * both - expected.prod(axis=0)

        step = 1e-4
        residual = (seen - expected).prod(axis=0) - covariance(variance)
        return residual, (covariance(variance + step) - covariance(variance)) / step
