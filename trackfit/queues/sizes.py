"""What the inversion of transforms must know of a size law: its atoms, and its ripple.

Both make the law of a period hard to recover from its transform. An atom, a size with a probability
of its own, makes it jump. Sizes that are nearly equal make it ripple, since their sums bunch
together near the multiples of the mean.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.quadrature import Piecewise
from trackfit.laws.transform import transform_of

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
        """Return their share of the transform, ``Σ mass exp(-s size)``."""
        total = np.zeros_like(s)
        for size, mass in zip(self.sizes, self.masses, strict=True):
            total += mass * np.exp(-s * size)
        return total


class _Peak(NamedTuple):
    frequency: float
    height: float


class Sizes:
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
            return min(sizes_of(part.law).smallest for _, part in self.transform.parts)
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
            atoms = sizes_of(part.law).atoms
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
def sizes_of(law: Law) -> Sizes:
    """Return the `Sizes` of a law. They are kept, so that the ripple is sought only once."""
    return Sizes(law)
