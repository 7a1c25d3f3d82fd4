"""The periods of a queue with one server: its busy period, and the two cycles of a class.

The transforms of a priority queue as power series in s, whose terms at s = 0 are the moments.

The equations are those of `trackfit.queues.kendall` and `trackfit.queues.kendall`, and here
too a transform is held as its complement, one less itself. Each function returns the series about
the point ``at``. Class k needs the classes above it about two points, so the work doubles with it.

How the periods of a priority queue begin: their least durations, and their densities at 0.

A transform tells neither, since both lie where s is infinite. There it is ``atom + density / s``,
and the equations of `trackfit.queues.kendall` are solved to that order.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.queues import inversion
from trackfit.queues.kendall import (
    PriorityClass,
    Task,
    busy_complement,
    decay_rule,
    growth_rule,
    service_root,
)
from trackfit.queues.period import Period
from trackfit.queues.simulate import PeriodKind, Rule, priority_periods

# Arithmetic on truncated power series. Term n of a series is row n of an array


def variable(at: float, order: int) -> Floats:
    """Return ``at + x``, as a series up to an order of at least 1."""
    return np.append([at, 1.0], np.zeros(order - 1))


def plus(series: Floats, number: float) -> Floats:
    """Return a series with a number added."""
    total = series.copy()
    total[0] += number
    return total


def times(first: Floats, second: Floats) -> Floats:
    """Return the product of two series."""
    return np.array([(first[: n + 1] * second[n::-1]).sum(axis=0) for n in range(len(first))])


def over(numerator: Floats, denominator: Floats) -> Floats:
    """Return the quotient of two series."""
    quotient = np.zeros_like(numerator)
    for n in range(len(numerator)):
        known = (quotient[:n] * denominator[n:0:-1]).sum(axis=0)
        quotient[n] = (numerator[n] - known) / denominator[0]
    return quotient


def compose(outer: Floats, inner: Floats) -> Floats:
    """Return ``outer(inner(x))``, where ``outer`` is expanded about ``inner(0)``."""
    step = plus(inner, -inner[0])
    total = np.zeros_like(inner)
    for term in outer[::-1]:
        total = plus(np.convolve(total, step)[: len(inner)], term)
    return total


def decay(sizes: Floats, order: int) -> Floats:
    """Return the series of ``exp(-size x)``, in a column for each size."""
    factors = -sizes / np.arange(1, order + 1)[:, None]
    return np.cumprod(np.vstack([np.ones(sizes.size), factors]), axis=0)


# The transforms of a priority queue as power series in s, whose terms at s = 0 are the moments


def period_moment(classes: list[PriorityClass], kind: PeriodKind, order: int) -> float:
    """Return a moment of a period, which must be finite."""
    if kind == PeriodKind.BUSY:
        complement = _busy(classes, 0.0, order)
    else:
        above = _busy(classes[:-1], 0.0, order)
        cycle = _orientation if kind == PeriodKind.ORIENTATION else _service
        complement = cycle(classes[-1], 0.0, above)
    return math.factorial(order) * abs(complement[order])


def _busy(classes: list[PriorityClass], at: float, order: int) -> Floats:
    if not classes:
        return np.zeros(order + 1)
    own = classes[-1]
    a = own.rate
    sigma = own.rate_above

    # These are series in v.
    v_at = at + a * service_root(classes, at) if at else 0.0
    above = _busy(classes[:-1], v_at, order)
    service = _service(own, v_at, above)
    orientation = _orientation(own, v_at, above)

    v = _solve_for_v(a * service)
    above, root, orientation = (compose(part, v) for part in (above, service, orientation))
    total = sigma * above + a * root
    if own.orientation.law is not None:
        above_alone = _busy(classes[:-1], at + a, order)
        oriented = sigma * (above_alone - above) + a * plus(-root, 1.0)
        total += times(oriented, orientation)
    return total / (sigma + a)


def _solve_for_v(work: Floats) -> Floats:
    """Solve ``v = s + work(v)`` for the changes of v and s. Each pass settles one more term."""
    order = len(work) - 1
    curved = np.append([0.0, 0.0], work[2:])
    v = np.zeros(order + 1)
    for _ in range(order):
        v = (variable(0.0, order) + compose(curved, v)) / (1 - work[1])
    return v


def _orientation(own: PriorityClass, at: float, above: Floats) -> Floats:
    return _task(own.orientation, at, above)


def _service(own: PriorityClass, at: float, above: Floats) -> Floats:
    if not own.rate_above:
        return _task(own.service, at, above)
    orientation = _orientation(own, at, above)
    return _task(own.service, at, above + orientation - times(above, orientation))


def _task(task: Task, at: float, pause: Floats) -> Floats:
    """Return the complement of a task, given that of an interruption."""
    order = len(pause) - 1
    if task.law is None:
        return np.zeros(order + 1)
    epsilon = variable(at, order) + task.sigma * pause
    if task.rule == Rule.RESUME and not at:
        terms = [-((-1) ** n) * task.law.moment(n) / math.factorial(n) for n in range(1, order + 1)]
        return compose(np.append(0.0, terms), epsilon)
    if task.rule == Rule.RESUME:
        return times(epsilon, compose(_survival(task, epsilon[0], order), epsilon))
    if task.rule == Rule.SAME_DRAW:
        return _same_draw(task, at, epsilon)

    z = at + task.sigma
    survival = _survival(task, z, order)
    one_attempt = times(epsilon, survival)
    if task.rule == Rule.LOST:
        return one_attempt
    # The divisor is 1 - σ w (1 - β(z)) / z. Its first term would cancel in that form.
    divisor = -task.sigma * times(plus(-pause, 1.0), survival)
    divisor[0] = task.law.lst(z) + one_attempt[0]
    return over(one_attempt, divisor)


def _survival(task: Task, at: float, order: int) -> Floats:
    """Return ``(1 - β(z)) / z``, the Laplace transform of ``P(D > x)``, about a positive z."""
    sizes, weights = decay_rule(task.sizes.transform, at)
    return decay(sizes, order) @ (weights * np.exp(-at * sizes))


def _same_draw(task: Task, at: float, epsilon: Floats) -> Floats:
    """Integrate ``P(D > u)`` against ``z**2 ε exp(-z u) / (ε + (z - ε) exp(-z u))**2``.

    About s = 0, term n grows as ``exp(n σ u)``. So for each size u the divisor and the variable of
    the series are scaled down by c, the divisor's first term over z, and c goes into the weights.
    """
    order = len(epsilon) - 1
    z = variable(at + task.sigma, order)
    if at:
        sizes, weights = decay_rule(task.sizes.transform, z[0])
        log_weights = np.log(weights)
    else:
        sizes, log_weights = growth_rule(task.sizes.transform, order * task.sigma, task.sigma)

    log_epsilon = np.log(epsilon[0])
    log_c = np.logaddexp(log_epsilon, np.log(z[0] - epsilon[0]) - z[0] * sizes) - np.log(z[0])
    orders = np.arange(order + 1)[:, None]
    powers = np.exp(orders * log_c)

    epsilon_over_c = np.vstack([np.exp(log_epsilon - log_c), epsilon[1:, None] * powers[:-1]])
    spared_over_c = np.exp(-z[0] * sizes - log_c) * decay(sizes * powers[1], order)
    divisor = epsilon_over_c + times((z - epsilon)[:, None] * powers, spared_over_c)
    ratio = over(z[:, None] * powers, divisor)
    slope = times(times(ratio, epsilon_over_c), times(ratio, spared_over_c))
    return (slope * np.exp(log_weights - orders * log_c)).sum(axis=1)


# How the periods of a priority queue begin: their least durations, and their densities at 0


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
    orientation = _of_task(own.orientation, above)
    if kind == PeriodKind.ORIENTATION:
        return orientation
    service = _of_task(own.service, above.then(orientation))
    if kind == PeriodKind.SERVICE:
        return service
    opened = orientation.then(service)
    if not own.rate_above:
        return opened
    share = own.rate / (own.rate + own.rate_above)
    return Onset(
        min(opened.least, above.least),
        share * opened.atom + (1 - share) * above.atom,
        share * opened.density + (1 - share) * above.density,
    )


def _of_task(task: Task, pause: Onset) -> Onset:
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


# The periods of a queue with one server: its busy period, and the two cycles of a class

_NEGLIGIBLE_ATOMS = 1e-14  # a share of a transform that is only rounding

# An inverted density errs by about 1e-13 / t. Under this share of the shortest typical time, its
# limit at 0 is nearer the truth.
_NEAR_ZERO = 1e-8
_PAST_JUMP = 4e-15  # a time that falls on a jump is moved this share to the right


class Workload(NamedTuple):
    """How busy some classes keep the server. It is idle a share ``(1 - load) / (1 + overhead)``.

    Attributes
    ----------
    load : float
        The classes are stable if it is under 1.
    overhead : float
        What the orientations add that do not belong to any service cycle.
    """

    load: float
    overhead: float


def workload(classes: list[PriorityClass]) -> Workload:
    """Return the workload, which follows from the slopes of the transforms at s = 0."""
    load = 0.0
    overhead = 0.0
    for k, own in enumerate(classes):
        sigma = own.rate_above
        orienting = own.orientation.mean_work
        load += own.rate * _service_work(own) * (1 + overhead)
        if orienting:
            # The chance that a customer of this class comes during a busy period of those above.
            joins = float(busy_complement(classes[:k], np.array([own.rate], complex))[0].real)
            overhead += (1 + overhead) * (sigma * joins + own.rate) * orienting
    return Workload(load, overhead)


def _service_work(own: PriorityClass) -> float:
    """Return the mean time of a service, with the orientations after its interruptions."""
    if not own.rate_above:
        return own.service.mean_work
    return own.service.mean_work * (1 + own.rate_above * own.orientation.mean_work)


class PriorityPeriod(Period):
    """The orientation cycle or the service cycle of the last of ``classes``, or their busy period.

    Attributes
    ----------
    workload : Workload
        That of the classes whose busy period is part of this period.
    """

    def __init__(self, origin: str, classes: list[PriorityClass], kind: PeriodKind) -> None:
        self._origin = origin
        self._classes = classes
        self._kind = kind
        self._last = classes[-1]
        self._nested = classes if kind == PeriodKind.BUSY else classes[:-1]

        tasks = _tasks(classes)
        if kind == PeriodKind.ORIENTATION:
            tasks.remove(self._last.service)
        if kind == PeriodKind.SERVICE and not self._last.rate_above:
            tasks.remove(self._last.orientation)
        if kind == PeriodKind.ORIENTATION and self._last.orientation.law is None:
            tasks.clear()
        self._tasks = tasks  # those that can be part of the period
        self._sizes = [task.sizes for task in tasks if task.law is not None]

        self._whole = inversion.Remembered(self._lst)
        self._atoms = inversion.Remembered(self._atoms_lst)

    @cached_property
    def workload(self) -> Workload:
        return workload(self._nested)

    @cached_property
    def _onset(self) -> Onset:
        return onset(self._classes, self._kind)

    def support(self) -> tuple[float, float]:
        if not self._sizes:
            return 0.0, 0.0
        if not self._nested:  # nothing interrupts the one task
            return self._onset.least, float(self._sizes[0].law.isf(0.0))
        return self._onset.least, math.inf

    def _typical_time(self) -> float:
        return max((sizes.law.typical_size for sizes in self._sizes), default=1.0)

    def _moment(self, order: int, unit: float) -> float:
        mean = self._mean()
        if order == 1 or mean in (0, math.inf):
            return mean / unit
        if not all(task.has_moment(order) for task in self._tasks):
            return math.inf
        return period_moment(self._classes, self._kind, order) / unit**order

    def _mean(self) -> float:
        load, overhead = self.workload
        sigma = self._last.rate_above
        orienting = self._last.orientation.mean_work
        if self._kind == PeriodKind.ORIENTATION and not orienting:
            return 0.0
        if load >= 1:
            return math.inf
        if self._kind == PeriodKind.BUSY:
            return (load + overhead) / (1 - load) / (sigma + self._last.rate)
        if self._kind == PeriodKind.ORIENTATION:
            return orienting * (1 + overhead) / (1 - load)
        return _service_work(self._last) * (1 + overhead) / (1 - load)

    def _lst(self, s: Complexes) -> Complexes:
        # A stable queue's busy period ends for certain, so at s = 0 there is nothing to solve.
        is_known = s == 0
        if is_known.any() and not self.workload.load <= 1:
            is_known[:] = False
        busy = np.zeros_like(s)
        busy[~is_known] = busy_complement(self._nested, s[~is_known])
        return self._from_busy(s, busy, atoms_only=False)

    def _atoms_lst(self, s: Complexes) -> Complexes:
        """Return the atoms' share of the transform."""
        busy = busy_complement(self._nested, s, atoms_only=True)
        return self._from_busy(s, busy, atoms_only=True)

    def _continuous_lst(self, s: Complexes) -> Complexes:
        return self._whole(s) - self._atoms(s)

    def _from_busy(self, s: Complexes, busy: Complexes, atoms_only: bool) -> Complexes:
        """Return the transform, given the complement of the nested classes' busy period."""
        if self._kind == PeriodKind.BUSY:
            return 1 - busy
        cycles = self._last.cycles(s, busy, atoms_only)
        if self._kind == PeriodKind.ORIENTATION:
            return 1 - cycles.orientation
        return 1 - cycles.service

    def _mass_at_zero(self) -> float:
        return self._onset.atom

    def _atoms_at(self, s: float) -> float:
        return float(self._atoms_lst(np.array([s], complex))[0].real)

    def _sf(self, t: Floats) -> Floats:
        if not self._nested and self._sizes:  # nothing interrupts the one task
            return self._sizes[0].law.sf(t * (1 + _PAST_JUMP))
        # Jumps defeat a Fourier series, so the atoms are inverted apart, on their lattice.
        has_jumps = self._has_jumps(t.max())
        step = self._lattice_step() if has_jumps else 0.0
        cdf = np.empty(t.shape)
        for end, here in inversion.octaves(t):
            ripple = self._ripple(end)
            if end < step * inversion.LATTICE_REACH:
                cdf[here] = inversion.lattice_cdf(self._atoms, t[here], end, step)
                cdf[here] += inversion.invert_octave(self._continuous_lst, t[here], end, ripple)
            elif has_jumps:  # off a lattice they ripple at every frequency
                cdf[here] = inversion.invert_octave(self._whole, t[here], end, math.inf)
            else:
                cdf[here] = inversion.invert_octave(self._whole, t[here], end, ripple)
        return 1 - cdf

    def _pdf(self, t: Floats) -> Floats:
        """Invert the continuous part, less that in which one task runs undisturbed."""
        if not self._sizes:
            return np.zeros(t.shape)
        values = self._undisturbed_pdf(t)
        if not self._nested:
            return values
        shortest = min(sizes.law.typical_size for sizes in self._sizes)
        shortest = min(shortest, 1 / (self._last.rate + self._last.rate_above))
        limit = self._onset.density
        is_early = t < _NEAR_ZERO * shortest if math.isfinite(limit) else t == 0
        if math.isfinite(limit):
            values[is_early] += limit - self._undisturbed_pdf(np.zeros(1))
        else:
            values[is_early] = limit
        later = t[~is_early]
        values[~is_early] += inversion.invert(self._disturbed, later, self._ripple, density=True)
        return values

    @cached_property
    def _lone_task(self) -> tuple[Task, float] | None:
        """The task that may be the whole period, if any, and the rate of what prevents that."""
        own = self._last
        if self._kind == PeriodKind.ORIENTATION:
            return own.orientation, own.rate_above
        if self._kind == PeriodKind.SERVICE:
            return own.service, own.rate_above
        return (own.service, own.rate) if len(self._sizes) == 1 else None

    def _undisturbed_pdf(self, t: Floats) -> Floats:
        if self._lone_task is None:
            return np.zeros(t.shape)
        task, rate = self._lone_task
        with np.errstate(all="ignore"):
            return np.exp(-rate * t) * task.sizes.law.pdf(t * (1 + _PAST_JUMP))

    def _disturbed(self, s: Complexes) -> Complexes:
        """Return the transform of the density, less `_undisturbed_pdf`."""
        if self._lone_task is None:
            return self._continuous_lst(s)
        task, rate = self._lone_task
        undisturbed = task.sizes.transform(s + rate).lst - task.sizes.atoms.lst(s + rate)
        return self._continuous_lst(s) - undisturbed

    def _ripple(self, t: float) -> float:
        return max((sizes.ripple(t) for sizes in self._sizes), default=0.0)

    def _has_jumps(self, until: float) -> bool:
        """Tell whether there are atoms past 0 that matter up to this time."""
        if not any(sizes.atoms.sizes.any() for sizes in self._sizes):
            return False
        return self._atoms_at(1 / until) - self._mass_at_zero() > _NEGLIGIBLE_ATOMS

    def _atom_times(self, until: float) -> Floats:
        at_zero = np.zeros(1) if self._mass_at_zero() else np.empty(0)
        if not self._has_jumps(max(until, self._typical_time())):
            return at_zero
        own = np.concatenate([sizes.atoms.sizes for sizes in self._sizes])
        step = self._lattice_step() if self._nested else 0.0
        steps = min(int(until / step) + 2, inversion.LATTICE_REACH) if step else 0
        times = np.union1d(own, np.append(step * np.arange(1, steps + 1), self._onset.least))
        return np.union1d(at_zero, times[times > 0])

    def _lattice_step(self) -> float:
        return inversion.common_step(np.concatenate([sizes.atoms.sizes for sizes in self._sizes]))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        load = self.workload.load
        if load >= 1:
            raise InputError(
                f"the load is {load:g}, so a simulation may never end; bring it under 1"
            )
        return priority_periods(
            rates=np.array([own.rate for own in self._classes]),
            task_laws=[task.law for task in _tasks(self._classes)],
            orientation_rule=self._last.orientation.rule,
            service_rule=self._last.service.rule,
            kind=self._kind,
            size=size,
            rng=rng,
        )


def _tasks(classes: list[PriorityClass]) -> list[Task]:
    """Return the orientation and the service of each class in turn."""
    return [task for own in classes for task in (own.orientation, own.service)]
