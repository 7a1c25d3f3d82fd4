"""Kendall's equation, nested once for each priority class.

Let a be the rate of class k, σ the total rate above it, and ν and h the transforms of its
orientation and service cycles. With y the smallest root of ``y = h(v)``, where
``v = s + a (1 - y)``, the busy period of classes 1..k has the transform::

    (σ + a) π_k(s) = σ π_{k-1}(s + a) + σ (π_{k-1}(v) - π_{k-1}(s + a)) ν(v) + a ν(v) y

So each class needs the classes above it at two points, one of them a root. Solving inside solving
would cost a power of the number of steps. Here all the 2**k - 1 roots take one Newton step
together: each class passes on its value, corrected for its own step, and its slope.

As in `trackfit.queues.interruptions`, every transform is held as its complement, one less itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.queues.interruptions import Task

_BLOCK = 2**14  # roots of the first class at a time, which bounds the memory

# At full load the root is double, and a step only halves its error. So many may be needed.
_MOST_STEPS = 400
_TOLERANCE = 1e-13  # of the relative miss in v
# Near full load the inner classes magnify rounding. A larger miss is then accepted, once it has
# failed to fall by a tenth for more than three steps.
_STALLED_TOLERANCE = 1e-8
_PROGRESS = 0.9
_PATIENCE = 3

_DIFFERENCE_STEP = 1e-5  # relative; a slope's error only slows the convergence
_UNDERSHOOT = 1 - 1e-10  # so that rounding in a slope cannot overshoot at full load
_DISC_ROUNDING = 1e-9  # a transform may pass the modulus 1 by this much
# These two keep divisors from 0 at v = 0. They are in units of the class's rate.
_LEAST_DIFFERENCE_STEP = 1e-200
_LEAST_V = 1e-150


class Cycles(NamedTuple):
    """The complements of a class's two cycles."""

    orientation: Complexes
    service: Complexes


@dataclass(frozen=True)
class PriorityClass:
    """A class of customers, with its arrival rate and its two tasks."""

    rate: float
    orientation: Task
    service: Task

    @property
    def rate_above(self) -> float:
        """σ, the total rate of the classes that interrupt this one."""
        return self.service.sigma

    def cycles(self, s: Complexes, above: Complexes, atoms_only: bool) -> Cycles:
        """Return the cycles at s, given the complement of the busy period of the classes above."""
        orientation = self.orientation.complement(s, above, atoms_only)
        # An interrupted service waits for the classes above, and then for an orientation.
        pause = above + orientation - above * orientation
        return Cycles(orientation, self.service.complement(s, pause, atoms_only))


def busy_complement(
    classes: list[PriorityClass], s: Complexes, atoms_only: bool = False
) -> Complexes:
    """Return one less the transform of the busy period of these classes, or of its atoms."""
    if not classes or not s.size:
        return np.zeros_like(s)
    innermost_roots = s.size * 2 ** (len(classes) - 1)
    blocks = np.array_split(s, min(1 + innermost_roots // _BLOCK, s.size))
    return np.concatenate([_JointNewton(classes, atoms_only).solve(block) for block in blocks])


def service_root(classes: list[PriorityClass], s: float) -> float:
    """Return ``1 - y`` of the last of these classes, at a positive s."""
    newton = _JointNewton(classes, atoms_only=False)
    newton.solve(np.array([s], complex))
    _, root = newton.last_roots[len(classes)]
    return float(root.value[0].real)


class _Tangent(NamedTuple):
    """A complement, and its slope by its argument."""

    value: Complexes
    slope: Complexes

    def moved(self, shift: Complexes | Floats) -> Complexes:
        """Return the value at an argument that is larger by ``shift``."""
        return self.value + self.slope * shift


class _JointNewton:
    """Newton's method for the roots of all the classes at once."""

    def __init__(self, classes: list[PriorityClass], atoms_only: bool) -> None:
        self.classes = classes
        self.atoms_only = atoms_only
        self.last_roots: dict[int, tuple[Complexes, _Tangent]] = {}  # of class k: s, and 1 - y
        self.miss = 0.0  # the largest of the step in progress

    def solve(self, s: Complexes) -> Complexes:
        """Step until every root has settled. Return the busy period's complement."""
        least_miss = np.inf
        stalled_steps = 0
        for _ in range(_MOST_STEPS):
            self.miss = 0.0
            value = self._step(len(self.classes), s).value
            stalled_steps = 0 if self.miss < _PROGRESS * least_miss else stalled_steps + 1
            least_miss = min(least_miss, self.miss)
            tolerance = _STALLED_TOLERANCE if stalled_steps > _PATIENCE else _TOLERANCE
            if self.miss < tolerance and np.isfinite(value).all():
                return value
        raise InputError(
            "the busy period's equation did not settle: the load is within rounding of 1. "
            "Move it a little"
        )

    def _step(self, k: int, s: Complexes) -> _Tangent:
        """Improve the roots of the first k classes. Return the complement of their busy period."""
        if k == 0:
            return _Tangent(np.zeros_like(s), np.zeros_like(s))
        own = self.classes[k - 1]
        a = own.rate
        sigma = own.rate_above

        root = self._predicted_root(k, s)
        v = s + a * root
        above, above_alone = self._step_at_both(k - 1, v, s + a)
        orientation, service = self._cycles_with_slopes(own, v, root, above)

        residual = service.value - root
        self.miss = max(self.miss, float(np.max(a * np.abs(residual) / (np.abs(v) + _LEAST_V * a))))
        gain = _newton_gain(a * service.slope)
        shift = a * residual * gain  # of v
        root = root + shift / a
        self.last_roots[k] = (s, _Tangent(root, service.slope * gain))

        # The server orients itself to class k if its customer began the period, or came during the
        # busy period of the classes above. `oriented` is the factor of ν(v) in the equation.
        new_above = above.moved(shift)
        new_orientation = orientation.moved(shift)
        oriented = sigma * (above_alone.value - new_above) + a * (1 - root)
        value = sigma * new_above + a * root + oriented * new_orientation

        slope_of_work = (sigma * above.slope + a * service.slope) * (1 - new_orientation)
        slope_by_v = slope_of_work + oriented * orientation.slope
        slope = gain * slope_by_v + sigma * above_alone.slope * new_orientation
        return _Tangent(_nearest_possible(value / (sigma + a)), slope / (sigma + a))

    def _predicted_root(self, k: int, s: Complexes) -> Complexes:
        """Return ``1 - y`` of class k, carried from where the last step left it to this s."""
        if k not in self.last_roots:
            # From y = 0 the steps reach the smallest root, the right one also in an unstable queue.
            return np.ones_like(s)
        last_s, last_root = self.last_roots[k]
        return _nearest_possible(last_root.moved(s - last_s))

    def _step_at_both(
        self, k: int, first: Complexes, second: Complexes
    ) -> tuple[_Tangent, _Tangent]:
        """Take one step of the first k classes at two vectors of points."""
        n = len(first)
        value, slope = self._step(k, np.append(first, second))
        return _Tangent(value[:n], slope[:n]), _Tangent(value[n:], slope[n:])

    def _cycles_with_slopes(
        self, own: PriorityClass, v: Complexes, root: Complexes, above: _Tangent
    ) -> tuple[_Tangent, _Tangent]:
        """Return the orientation and service cycles at v, with slopes from a forward difference."""
        n = len(v)
        scale = np.minimum(np.abs(v), (own.rate + own.rate_above) * np.abs(root))
        delta = _DIFFERENCE_STEP * scale + _LEAST_DIFFERENCE_STEP * own.rate
        points = np.append(v, v + delta)
        cycles = own.cycles(points, np.append(above.value, above.moved(delta)), self.atoms_only)

        def tangent(values: Complexes) -> _Tangent:
            return _Tangent(values[:n], (values[n:] - values[:n]) / delta)

        return tangent(cycles.orientation), tangent(cycles.service)


def _newton_gain(map_slope: Complexes) -> Complexes:
    """Return Newton's step over the plain step of the map ``y -> h(v)``, which is also dv / ds.

    The map contracts at the right root. Where it does not, a plain step leads there and Newton's
    would not, so the gain is 1.
    """
    slope = map_slope * _UNDERSHOOT
    return 1 / (1 - np.where(np.abs(slope) < 1, slope, 0))


def _nearest_possible(complement: Complexes) -> Complexes:
    """Move a complement that no transform can have onto the disc of those that one can."""
    modulus = np.abs(1 - complement)
    on_rim = 1 - (1 - complement) / np.maximum(modulus, 1)
    possible = np.where(modulus > 1 + _DISC_ROUNDING, on_rim, complement)
    possible.real = np.maximum(possible.real, 0)
    return possible
