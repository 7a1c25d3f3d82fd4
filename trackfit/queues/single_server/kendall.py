"""Kendall's equation, nested once for each priority class.

Let a be the rate of class k, σ the total rate above it, and ν and h the transforms of its
orientation and service cycles. With y the smallest root of ``y = h(v)``, where
``v = s + a (1 - y)``, the busy period of classes 1..k has the transform::

    (σ + a) π_k(s) = σ π_{k-1}(s + a) + σ (π_{k-1}(v) - π_{k-1}(s + a)) ν(v) + a ν(v) y

So each class needs the classes above it at two points, one of them a root, and the work doubles
with each class. As in `tasks`, every transform is stored as its complement, one less itself. The
equation is solved in three ways:

- `busy_complement` solves it at any s. Solving inside solving would cost a power of the number of
  steps, so all the 2**k - 1 roots take one Newton step together: each class passes on its value,
  corrected for its own step, and its slope.
- `period_moment` solves it as a power series in s, whose terms at s = 0 are the moments.
- `onset` solves it at infinite s, where a transform is ``atom + density / s``. That gives a
  period's atom and density at 0, and its least duration, which an inversion cannot tell.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.queues.simulate import PeriodKind, Rule
from trackfit.queues.single_server.tasks import Task, decay_rule, mgf_rule

_BLOCK = 2**14  # roots of the first class at a time, which bounds the memory

# At full load the root is double, and a step only halves its error. So many may be needed.
_MOST_STEPS = 400
_TOLERANCE = 1e-13  # of the relative residual in v
# Near full load the inner classes magnify rounding. A larger residual is then accepted, once it has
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


class _Cycles(NamedTuple):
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

    def cycles(self, s: Complexes, above: Complexes, atoms_only: bool) -> _Cycles:
        """Return the cycles at s, given the complement of the busy period of the classes above."""
        orientation = self.orientation.complement(s, above, atoms_only)
        # An interrupted service waits for the classes above, and then for an orientation.
        pause = above + orientation - above * orientation
        return _Cycles(orientation, self.service.complement(s, pause, atoms_only))


def busy_complement(
    classes: list[PriorityClass], s: Complexes, atoms_only: bool = False
) -> Complexes:
    """Return one less the transform of the busy period of these classes, or of its atoms."""
    if not classes or not s.size:
        return np.zeros_like(s)
    innermost_roots = s.size * 2 ** (len(classes) - 1)
    blocks = np.array_split(s, min(1 + innermost_roots // _BLOCK, s.size))
    return np.concatenate([_JointNewton(classes, atoms_only).solve(block) for block in blocks])


def _service_root(classes: list[PriorityClass], s: float) -> float:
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
        self.residual_size = 0.0  # the largest of the step in progress

    def solve(self, s: Complexes) -> Complexes:
        """Step until every root has settled. Return the busy period's complement."""
        least_residual = np.inf
        stalled_steps = 0
        for _ in range(_MOST_STEPS):
            self.residual_size = 0.0
            value = self._step(len(self.classes), s).value
            has_progressed = self.residual_size < _PROGRESS * least_residual
            stalled_steps = 0 if has_progressed else stalled_steps + 1
            least_residual = min(least_residual, self.residual_size)
            tolerance = _STALLED_TOLERANCE if stalled_steps > _PATIENCE else _TOLERANCE
            if self.residual_size < tolerance and np.isfinite(value).all():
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
        self.residual_size = max(
            self.residual_size, float(np.max(a * np.abs(residual) / (np.abs(v) + _LEAST_V * a)))
        )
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


# Moments. Each function returns a complement as a power series about the point `at`


def period_moment(classes: list[PriorityClass], kind: PeriodKind, order: int) -> float:
    """Return a moment of a period, which must be finite."""
    if kind == PeriodKind.BUSY:
        complement = _busy_series(classes, 0.0, order)
    else:
        above = _busy_series(classes[:-1], 0.0, order)
        cycle = _orientation_series if kind == PeriodKind.ORIENTATION else _service_series
        complement = cycle(classes[-1], 0.0, above)
    return math.factorial(order) * abs(complement[order])


def _busy_series(classes: list[PriorityClass], at: float, order: int) -> Floats:
    if not classes:
        return np.zeros(order + 1)
    own = classes[-1]
    a = own.rate
    sigma = own.rate_above

    # These are series in v.
    v_at = at + a * _service_root(classes, at) if at else 0.0
    above = _busy_series(classes[:-1], v_at, order)
    service = _service_series(own, v_at, above)
    orientation = _orientation_series(own, v_at, above)

    v = _solve_for_v(a * service)
    above, root, orientation = (_compose(part, v) for part in (above, service, orientation))
    total = sigma * above + a * root
    if own.orientation.law is not None:
        above_alone = _busy_series(classes[:-1], at + a, order)
        oriented = sigma * (above_alone - above) + a * _plus(-root, 1.0)
        total += _times(oriented, orientation)
    return total / (sigma + a)


def _solve_for_v(work: Floats) -> Floats:
    """Solve ``v = s + work(v)`` for the changes of v and s. Each pass settles one more term."""
    order = len(work) - 1
    curved = np.append([0.0, 0.0], work[2:])
    v = np.zeros(order + 1)
    for _ in range(order):
        v = (_variable(0.0, order) + _compose(curved, v)) / (1 - work[1])
    return v


def _orientation_series(own: PriorityClass, at: float, above: Floats) -> Floats:
    return _task_series(own.orientation, at, above)


def _service_series(own: PriorityClass, at: float, above: Floats) -> Floats:
    if not own.rate_above:
        return _task_series(own.service, at, above)
    orientation = _orientation_series(own, at, above)
    return _task_series(own.service, at, above + orientation - _times(above, orientation))


def _task_series(task: Task, at: float, pause: Floats) -> Floats:
    """Return the complement of a task, given that of an interruption."""
    order = len(pause) - 1
    if task.law is None:
        return np.zeros(order + 1)
    epsilon = _variable(at, order) + task.sigma * pause
    if task.rule == Rule.RESUME and not at:
        terms = [-((-1) ** n) * task.law.moment(n) / math.factorial(n) for n in range(1, order + 1)]
        return _compose(np.append(0.0, terms), epsilon)
    if task.rule == Rule.RESUME:
        return _times(epsilon, _compose(_survival_series(task, epsilon[0], order), epsilon))
    if task.rule == Rule.SAME_DRAW:
        return _same_draw_series(task, at, epsilon)

    z = at + task.sigma
    survival = _survival_series(task, z, order)
    one_attempt = _times(epsilon, survival)
    if task.rule == Rule.LOST:
        return one_attempt
    # The divisor is 1 - σ w (1 - β(z)) / z. Its first term would cancel in that form.
    divisor = -task.sigma * _times(_plus(-pause, 1.0), survival)
    divisor[0] = task.law.lst(z) + one_attempt[0]
    return _over(one_attempt, divisor)


def _survival_series(task: Task, at: float, order: int) -> Floats:
    """Return ``(1 - β(z)) / z``, the Laplace transform of ``P(D > x)``, about a positive z."""
    sizes, weights = decay_rule(task.sizes.transform, at)
    return _decay(sizes, order) @ (weights * np.exp(-at * sizes))


def _same_draw_series(task: Task, at: float, epsilon: Floats) -> Floats:
    """Integrate ``P(D > u)`` against ``z**2 ε exp(-z u) / (ε + (z - ε) exp(-z u))**2``.

    About s = 0, term n grows as ``exp(n σ u)``. So for each size u the divisor and the variable of
    the series are scaled down by c, the divisor's first term over z, and c goes into the weights.
    """
    order = len(epsilon) - 1
    z = _variable(at + task.sigma, order)
    if at:
        sizes, weights = decay_rule(task.sizes.transform, z[0])
        log_weights = np.log(weights)
    else:
        sizes, log_weights = mgf_rule(task.sizes.transform, order * task.sigma, task.sigma)

    log_epsilon = np.log(epsilon[0])
    log_c = np.logaddexp(log_epsilon, np.log(z[0] - epsilon[0]) - z[0] * sizes) - np.log(z[0])
    orders = np.arange(order + 1)[:, None]
    powers = np.exp(orders * log_c)

    epsilon_over_c = np.vstack([np.exp(log_epsilon - log_c), epsilon[1:, None] * powers[:-1]])
    decay_over_c = np.exp(-z[0] * sizes - log_c) * _decay(sizes * powers[1], order)
    divisor = epsilon_over_c + _times((z - epsilon)[:, None] * powers, decay_over_c)
    ratio = _over(z[:, None] * powers, divisor)
    slope = _times(_times(ratio, epsilon_over_c), _times(ratio, decay_over_c))
    return (slope * np.exp(log_weights - orders * log_c)).sum(axis=1)


# Arithmetic on truncated power series. Term n of a series is row n of an array


def _variable(at: float, order: int) -> Floats:
    """Return ``at + x``, as a series up to an order of at least 1."""
    return np.append([at, 1.0], np.zeros(order - 1))


def _plus(series: Floats, number: float) -> Floats:
    """Return a series with a number added."""
    total = series.copy()
    total[0] += number
    return total


def _times(first: Floats, second: Floats) -> Floats:
    """Return the product of two series."""
    return np.array([(first[: n + 1] * second[n::-1]).sum(axis=0) for n in range(len(first))])


def _over(numerator: Floats, denominator: Floats) -> Floats:
    """Return the quotient of two series."""
    quotient = np.zeros_like(numerator)
    for n in range(len(numerator)):
        known = (quotient[:n] * denominator[n:0:-1]).sum(axis=0)
        quotient[n] = (numerator[n] - known) / denominator[0]
    return quotient


def _compose(outer: Floats, inner: Floats) -> Floats:
    """Return ``outer(inner(x))``, where ``outer`` is expanded about ``inner(0)``."""
    step = _plus(inner, -inner[0])
    total = np.zeros_like(inner)
    for term in outer[::-1]:
        total = _plus(np.convolve(total, step)[: len(inner)], term)
    return total


def _decay(sizes: Floats, order: int) -> Floats:
    """Return the series of ``exp(-size x)``, in a column for each size."""
    factors = -sizes / np.arange(1, order + 1)[:, None]
    return np.cumprod(np.vstack([np.ones(sizes.size), factors]), axis=0)


# The least duration of a period, and its density at 0


class Onset(NamedTuple):
    """The least value of a duration, its probability of being 0, and its density there."""

    least: float
    atom: float
    density: float

    def then(self, other: "Onset") -> "Onset":
        """Return the onset of the sum of two independent durations."""
        density = _weighted(self.atom, other.density) + _weighted(other.atom, self.density)
        if self.density == other.density == np.inf and not density:
            density = np.nan  # it depends on the powers with which the two diverge
        return Onset(self.least + other.least, self.atom * other.atom, density)


_NO_TIME = Onset(least=0.0, atom=1.0, density=0.0)


def onset(classes: list[PriorityClass], kind: PeriodKind) -> Onset:
    """Return the onset of a cycle of the last class, or of the busy period of all."""
    own = classes[-1]
    above = onset(classes[:-1], PeriodKind.BUSY) if len(classes) > 1 else _NO_TIME
    orientation = _task_onset(own.orientation, above)
    if kind == PeriodKind.ORIENTATION:
        return orientation
    service = _task_onset(own.service, above.then(orientation))
    if kind == PeriodKind.SERVICE:
        return service
    opened = orientation.then(service)
    if not own.rate_above:
        return opened
    weight = own.rate / (own.rate + own.rate_above)
    return Onset(
        min(opened.least, above.least),
        weight * opened.atom + (1 - weight) * above.atom,
        weight * opened.density + (1 - weight) * above.density,
    )


def _task_onset(task: Task, pause: Onset) -> Onset:
    if task.law is None:
        return _NO_TIME
    least = task.sizes.smallest
    atom = float(task.law.cdf(0.0))
    with np.errstate(all="ignore"):
        density = float(task.law.pdf(0.0))
    cut_at_once = task.sigma * (1 - atom) * pause.atom  # the rate of it, for a pause of no time
    if task.rule == Rule.LOST:
        return Onset(min(least, pause.least), atom, density + cut_at_once)
    if task.rule == Rule.NEW_DRAW:
        return Onset(least, atom, density + cut_at_once * atom)
    return Onset(least, atom, density)


def _weighted(weight: float, density: float) -> float:
    """Multiply, with 0 for no weight even if the density is infinite."""
    return weight * density if weight else 0.0
