"""Laplace transforms of periods: their numerical inversion, and their estimation from a sample.

`invert` sums the Bromwich integral as a Fourier series, and estimates its error. For a transform F,
a period P and a damping A::

    f(t) = (2 / P) exp(A t / P) Re Σ_k F((A + 2πik) / P) exp(2πik t / P)

in which the term k = 0 is halved. Under a smooth filter that converges fast wherever the function
is smooth near t, whatever it does elsewhere. All the times of an octave use the same values of F.

Two features of a size law make the law of a period hard to recover, and `SizeFeatures` finds them.
An atom, a size with a probability of its own, makes that law jump. Sizes that are nearly equal make
it ripple, since their sums bunch together near the multiples of the mean.

`estimate_lst` goes the other way: it estimates a transform from simulated durations, by the method
of catastrophes.
"""

import math
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Bools, Complexes, Floats, Seed
from trackfit.laws import Law
from trackfit.laws.stop_loss import Piecewise
from trackfit.laws.transforms import transform_of
from trackfit.queues.arguments import reals

TransformFunction = Callable[[Complexes], Complexes]

# With these two, aliasing is exp(-27) = 2e-12, and rounding grows by at most exp(27 / 4) = 850.
_DAMPING = 27.0
_PERIOD_OVER_END = 4

# The terms are doubled until the error is under its aim.
_FEWEST_TERMS = 256
_MOST_TERMS = 2**16
_ERROR_AIM = 1e-8
_ERROR_TO_WARN = 1e-6
_ERROR_TO_REFUSE = 1e-3

# The filter is exp(-36 (k / terms)**8): flat at first, and at the last term 2e-16, or rounding.
_FILTER_DEPTH = 36
_FILTER_ORDER = 8
_SHORTENINGS = np.array([4, 2, 1])  # the series is summed to a quarter, a half and all of its terms

_KINK_CAUTION = 5  # just beside a kink, extrapolation leaves more error than it shows
_RIPPLE_CAUTION = 4  # the shortest of the three sums must still reach the ripple
_PROBE_PHASES = np.linspace(0.1, 0.25, 7)  # fractions of the period that span the octave
_BLOCK = 2**20  # times by terms in one matrix, which is 16 MB
_MOST_MEMOIZED = 2**18  # values of one transform, which is 8 MB with their points

LATTICE_REACH = 2**15  # steps out to which atoms are inverted exactly
_RATIO_ROUNDING = 1e-13  # sizes whose ratio is this near a fraction share a step
_PAST_ATOM = 1e-12  # a time this little short of an atom includes it


class _Sums(NamedTuple):
    """The series, filtered to a quarter, a half and the whole of its terms."""

    quarter: Complexes
    half: Complexes
    whole: Complexes


class Memoized:
    """A transform that keeps its values, since a search inverts it on the same points often."""

    def __init__(self, transform: TransformFunction) -> None:
        self._transform = transform
        self._values: dict[bytes, Complexes] = {}

    def __call__(self, s: Complexes) -> Complexes:
        key = s.tobytes()
        if key not in self._values:
            if sum(map(len, self._values.values())) > _MOST_MEMOIZED:
                self._values.clear()
            self._values[key] = self._transform(s)
        return self._values[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memoized, (self._transform,)


def invert(
    transform: TransformFunction,
    t: Floats,
    ripple: Callable[[float], float],
    *,
    density: bool = False,
) -> Floats:
    """Return the function with this Laplace transform, at positive times.

    Parameters
    ----------
    transform : callable
        It takes a complex vector.
    t : ndarray
    ripple : callable
        It gives, for a time, the frequency at which the function may ripple there.
    density : bool
        Whether the error is judged against 1 / t, and not against 1.
    """
    values = np.empty(t.shape)
    for end, here in octaves(t):
        unit = end if density else 1.0
        lst = _as_lst(transform, unit)
        values[here] = invert_octave(lst, t[here], end, ripple(end)) / unit
    return values


def _as_lst(transform: TransformFunction, unit: float) -> TransformFunction:
    """Turn the Laplace transform of a function into the Stieltjes one of ``unit`` times it."""
    return lambda s: unit * s * transform(s)


def octaves(t: Floats) -> list[tuple[float, Bools]]:
    """Group positive times by the next power of 2. Return each power with the mask of its times."""
    ends = 2.0 ** np.ceil(np.log2(t))
    return [(float(end), ends == end) for end in np.unique(ends)]


def invert_octave(lst: TransformFunction, t: Floats, end: float, ripple: float) -> Floats:
    """Return a function of order 1 at times from ``end / 2`` to ``end``.

    ``lst`` is s times its Laplace transform. ``ripple`` is a frequency that the series must reach
    before its convergence is believed. A large error raises a warning, or an InputError.
    """
    period = _PERIOD_OVER_END * end
    terms_for_ripple = _RIPPLE_CAUTION * ripple * period / (2 * math.pi)
    terms = _terms(lst, period, 0, _FEWEST_TERMS)

    # A function that hardly moves over the octave has no ripple either.
    movement = 0.0
    if terms_for_ripple > len(terms):
        movement = float(np.ptp(_filtered_sums(terms, _PROBE_PHASES).whole.real))
    if movement > _ERROR_AIM:
        while len(terms) < min(terms_for_ripple, _MOST_TERMS):
            terms = _doubled(terms, lst, period)

    values = np.empty(t.size)
    errors = np.empty(t.size)
    unsettled = np.arange(t.size)
    while True:
        sums = _filtered_sums(terms, t[unsettled] / period)
        values[unsettled], errors[unsettled] = _value_and_error(sums)
        unsettled = unsettled[~(errors[unsettled] < _ERROR_AIM)]
        if not unsettled.size or len(terms) >= _MOST_TERMS:
            break
        terms = _doubled(terms, lst, period)

    if terms_for_ripple > _MOST_TERMS:  # steps too fine for the series to see may still be there
        errors += _RIPPLE_CAUTION * movement / _MOST_TERMS
    _check_errors(errors, t)
    return values


def _exponents(start: int, stop: int) -> Complexes:
    """Return ``A + 2πik``, which is s times the period, for k from ``start`` to before ``stop``."""
    return _DAMPING + 2j * np.pi * np.arange(start, stop, dtype=complex)


def _terms(lst: TransformFunction, period: float, start: int, stop: int) -> Complexes:
    exponents = _exponents(start, stop)
    return lst(exponents / period) / exponents


def _doubled(terms: Complexes, lst: TransformFunction, period: float) -> Complexes:
    return np.append(terms, _terms(lst, period, len(terms), 2 * len(terms)))


@cache
def _filters(count: int) -> Floats:
    """Return the weights of so many terms, in a column for each of the three sums."""
    fractions = np.arange(count)[:, None] / (count / _SHORTENINGS)
    weights = np.exp(-_FILTER_DEPTH * fractions**_FILTER_ORDER)
    weights[0] /= 2
    return weights


def _filtered_sums(terms: Complexes, phases: Floats) -> _Sums:
    """Sum the series at these fractions of its period."""
    k = np.arange(len(terms))
    filtered = terms[:, None] * _filters(len(terms))
    step = _BLOCK // k.size
    blocks = [phases[start : start + step] for start in range(0, phases.size, step)]
    sums = np.concatenate([np.exp(2j * np.pi * np.outer(block, k)) @ filtered for block in blocks])
    return _Sums(*(2 * np.exp(_DAMPING * phases) * sums.T))


def _value_and_error(sums: _Sums) -> tuple[Floats, Floats]:
    """Take the longest sum, or its extrapolation if that is better.

    At a kink the error falls as 1 / terms, and can be extrapolated away. The errors include the
    imaginary part, which betrays a jump at t, where the real part settles quietly on the midpoint.
    """
    plain_error = np.abs(sums.whole - sums.half)
    extrapolated = 2 * sums.whole - sums.half
    extrapolated_error = _KINK_CAUTION * np.abs(2 * sums.whole - 3 * sums.half + sums.quarter)
    values = np.where(extrapolated_error < plain_error, extrapolated, sums.whole)
    return values.real, np.minimum(plain_error, extrapolated_error)


def _check_errors(errors: Floats, t: Floats) -> None:
    worst = int(np.argmax(errors))
    message = (
        f"at t = {t[worst]:.12g} the result may be off by {errors[worst]:.0e}, because a jump or a "
        "sharp kink lies very near. Move t a little, or round the fixed sizes to a common step"
    )
    if not errors[worst] < _ERROR_TO_REFUSE:
        raise InputError(message)
    if errors[worst] > _ERROR_TO_WARN:
        warnings.warn(message, RuntimeWarning, stacklevel=2)


# Exact inversion of atoms on a lattice


def common_step(sizes: Floats) -> float:
    """Return the largest step of which all the sizes are multiples; 0 if it is uselessly fine."""
    sizes = np.unique(sizes[sizes > 0])
    smallest = float(sizes[0])
    steps_in_smallest = 1
    for ratio in (sizes / smallest).tolist():
        fraction = Fraction(ratio).limit_denominator(LATTICE_REACH)
        steps_in_smallest = math.lcm(steps_in_smallest, fraction.denominator)
        if abs(fraction - ratio) > _RATIO_ROUNDING * ratio or steps_in_smallest > LATTICE_REACH:
            return 0.0
    return smallest / steps_in_smallest


def lattice_cdf(lst: TransformFunction, t: Floats, end: float, step: float) -> Floats:
    """Return the cdf, at times up to ``end``, of a measure on the multiples of ``step``.

    Its Laplace-Stieltjes transform is periodic along the imaginary axis, so a discrete Fourier
    transform gives the masses, damped as in the series.
    """
    reach = int(end / step) + 2
    period = _PERIOD_OVER_END * reach  # in steps
    s = _exponents(0, period // 2 + 1) / (period * step)
    damped_masses = np.fft.irfft(lst(s))[:reach]
    cdf = np.cumsum(damped_masses * np.exp(_DAMPING * np.arange(reach) / period))
    return cdf[np.floor(t / step * (1 + _PAST_ATOM)).astype(int)]


# The atoms and the ripple of a size law

# The search for a ripple. A fixed size has its first peak at 2π / mean, which is 32 steps out.
_FREQUENCY_STEP = math.pi / 16  # over the mean
_FREQUENCY_STEPS = 2000
_LOW_FREQUENCY_BIAS = 0.01  # of peaks that are equally high, this power picks the first

# A sum of n sizes keeps the peak's height to the power n. To be safe, n is put at a quarter of the
# sizes that fit into the time.
_MEANS_PER_SIZE = 4
_FAINTEST_RIPPLE = 1e-7  # a tenth of the error at which an inversion warns

_CACHED_LAWS = 64  # more than the 24 laws of the largest priority queue


class Atoms(NamedTuple):
    """Values that have a probability of their own, and those probabilities."""

    sizes: Floats
    masses: Floats

    def lst(self, s: Complexes) -> Complexes:
        """Return their part of the transform, ``Σ mass exp(-s size)``."""
        total = np.zeros_like(s)
        for size, mass in zip(self.sizes, self.masses, strict=True):
            total += mass * np.exp(-s * size)
        return total


class _Peak(NamedTuple):
    frequency: float
    height: float


class SizeFeatures:
    """A size law as the queues use it: its ``law``, ``transform``, ``atoms`` and ``ripple``."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.transform = transform_of(law)

    @cached_property
    def atoms(self) -> Atoms:
        """The atoms. A law from scipy.stats can have one only at 0."""
        if self.transform.parts:
            return self._atoms_of_mixture()
        standard = self.transform.standard
        if isinstance(standard, Piecewise):
            sizes = self.law.mean * standard.knots[1:]
            masses = np.where(np.diff(standard.knots) == 0, standard.masses, 0.0)
        else:
            sizes = np.zeros(1)
            masses = np.array([self.law.cdf(0.0)], float)
        return Atoms(sizes[masses > 0], masses[masses > 0])

    @cached_property
    def smallest(self) -> float:
        """The least size."""
        if self.transform.parts:
            return min(features_of(part.law).smallest for _, part in self.transform.parts)
        standard = self.transform.standard
        if isinstance(standard, Piecewise):
            return self.law.mean * float(standard.knots[:-1][standard.masses > 0][0])
        return self.law.typical_size * max(0.0, float(standard.support()[0]))

    def ripple(self, t: float) -> float:
        """Return the frequency at which sums of sizes still bunch together near t, or 0."""
        peak = self._highest_peak
        summed = max(t / self.law.typical_size / _MEANS_PER_SIZE, 1)
        return peak.frequency if peak.height**summed > _FAINTEST_RIPPLE else 0.0

    def _atoms_of_mixture(self) -> Atoms:
        sizes = []
        masses = []
        for weight, part in self.transform.parts:
            atoms = features_of(part.law).atoms
            sizes.append(atoms.sizes)
            masses.append(weight * atoms.masses)
        return Atoms(np.concatenate(sizes), np.concatenate(masses))

    @cached_property
    def _highest_peak(self) -> _Peak:
        """The transform's highest peak along the imaginary axis, away from 0."""
        frequencies = np.arange(1, _FREQUENCY_STEPS) * (_FREQUENCY_STEP / self.law.typical_size)
        values = self.transform(1j * frequencies).lst
        inner = values.real[1:-1]
        peaks = 1 + np.flatnonzero((inner > values.real[:-2]) & (inner > values.real[2:]))
        if not peaks.size:
            return _Peak(frequency=0.0, height=0.0)
        highest = peaks[np.argmax(np.abs(values[peaks]) * peaks**-_LOW_FREQUENCY_BIAS)]
        return _Peak(float(frequencies[highest]), min(abs(values[highest]), 1.0))


@lru_cache(maxsize=_CACHED_LAWS)
def features_of(law: Law) -> SizeFeatures:
    """Return the `SizeFeatures` of a law. They are kept, so that the ripple is sought only once."""
    return SizeFeatures(law)


# The method of catastrophes

_HIGHEST_RATE = 1e300  # it must be finite, so that a duration of 0 always survives
_CATASTROPHE_STREAM = 1  # a stream of its own, since the durations may have the very same seed


class Estimate(NamedTuple):
    """A simulated value and its standard error."""

    value: Floats
    error: Floats


def estimate_lst(durations: ArrayLike, s: ArrayLike, *, seed: Seed = 0) -> Estimate:
    """Estimate the Laplace-Stieltjes transform of a duration T from a sample of it.

    Let catastrophes come as a Poisson stream of rate s. Then (Lemma 1.1 of [1]_)::

        E exp(-s T) = P(no catastrophe falls within T)

    Each duration meets a stream of its own, and the estimate is the fraction that survives.

    Parameters
    ----------
    durations : array_like
        Independent durations, such as ``queue.busy.rvs(100_000)`` or ``law.rvs(100_000)``.
    s : float or array_like
        The rate of the catastrophes. The estimates at different rates are correlated.
    seed : int or numpy.random.Generator
        The seed of the catastrophes.

    Returns
    -------
    value, error : float or ndarray
        The estimate and its binomial standard error, each with the shape of ``s``.

    References
    ----------
    .. [1] Groza, Mishkoy, Mitev and Costea, Studia Universitatis 2(52) (2012).

    Examples
    --------
    >>> from trackfit import laws
    >>> value, error = estimate_lst(laws.Exponential(1.0).rvs(10_000), s=1.0)
    >>> print(f"{value:.1f} {error:.3f}")
    0.5 0.005
    """
    times = reals("durations", durations, 0)
    rates = reals("s", s, 0, _HIGHEST_RATE)
    if times.ndim != 1 or not times.size:
        raise InputError(
            "durations is not a list of numbers; give one such as queue.busy.rvs(100_000)"
        )
    n = times.size
    rng = checks.stream(checks.seed_value(seed), _CATASTROPHE_STREAM)
    # At the rate s the first catastrophe comes at wait / s, so a duration is struck from the rate
    # wait / duration on.
    waits = rng.exponential(size=n)
    with np.errstate(divide="ignore", over="ignore"):
        fatal_rates = np.sort(waits / times)
    survivors = n - np.searchsorted(fatal_rates, rates, "right")

    probability = (survivors + 0.5) / (n + 1)  # so that the error is never 0
    error = np.sqrt(probability * (1 - probability) / n)
    return Estimate((survivors / n)[()], error[()])
