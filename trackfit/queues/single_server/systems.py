"""M/G/1, and one server with preemptive priorities and orientation times.

Both systems are built on `PriorityPeriod`, since M/G/1 is a priority queue with one class and no
orientation. That period takes its transform and its moments from `kendall`, and its probabilities
from inverting the transform.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.transforms import transform_of
from trackfit.queues import transforms
from trackfit.queues.arguments import service_law
from trackfit.queues.period import PAST_JUMP, BusyQueue, Period
from trackfit.queues.simulate import PeriodKind, Rule, priority_periods
from trackfit.queues.single_server.kendall import (
    Onset,
    PriorityClass,
    busy_complement,
    onset,
    period_moment,
)
from trackfit.queues.single_server.tasks import Task

# M/G/1


@dataclass(frozen=True)
class MG1(BusyQueue):
    """M/G/1: Poisson arrivals, one server, and room for all to wait.

    With β the transform of the service time, that of the busy period is the smallest root of
    Kendall's equation (Example 1.1 of [1]_)::

        π(s) = β(s + λ (1 - π(s)))

    Parameters
    ----------
    rate : float
        The arrival rate λ.
    law : Law
        The law of the service time.

    See Also
    --------
    SwitchoverPriority : One server with several classes of customers.

    References
    ----------
    .. [1] Groza, Mishkoy, Mitev and Costea, Studia Universitatis 2(52) (2012).

    Examples
    --------
    >>> from trackfit import laws
    >>> queue = MG1(0.5, laws.Exponential(1.0))
    >>> round(float(queue.busy_lst(1.0)), 10), queue.busy.moment(3)
    (0.4384471872, 288.0)
    """

    rate: float
    law: Law

    def __post_init__(self) -> None:
        rate = checks.positive("rate", self.rate)
        vars(self).update(rate=rate, law=service_law(self.law, rate))

    @property
    def load(self) -> float:
        """The rate times the mean service time. The queue is stable when it is under 1."""
        return self.rate * self.law.mean

    @cached_property
    def busy(self) -> Period:
        """The busy period, whose mean is ``law.mean / (1 - load)``."""
        return _MG1BusyPeriod(f"{self!r}.busy", self.rate, self.law)


# Preemptive priorities

_Entry = TypeVar("_Entry")

_MOST_CLASSES = 12  # the work doubles with each


class _Scheme(NamedTuple):
    """What becomes of an interrupted orientation, and of an interrupted service."""

    orientation: Rule
    service: Rule


_ORIENTATION_RULES = {1: Rule.NEW_DRAW, 2: Rule.RESUME, 3: Rule.SAME_DRAW}
_SERVICE_RULES = {1: Rule.NEW_DRAW, 2: Rule.LOST, 3: Rule.RESUME, 4: Rule.SAME_DRAW}
_SCHEMES = {
    f"{i}.{j}": _Scheme(orientation, service)
    for i, orientation in _ORIENTATION_RULES.items()
    for j, service in _SERVICE_RULES.items()
}


@dataclass(frozen=True)
class SwitchoverPriority(BusyQueue):
    """One server and classes with preemptive priority, with the schemes of [1]_.

    Before serving a class the server must orient itself to it, and again after each interruption.
    An idle server loses its orientation. Classes are numbered from 1, the highest priority.

    For class k, the equations below write a for its rate, σ for the total rate above it, and π for
    the transform of the busy period of the classes above it.

    Parameters
    ----------
    rates : list of float
        Each class's arrival rate, for up to 12 classes.
    service : list of Law
        Each class's service law.
    orientation : list of Law or None
        Each class's orientation law. None takes no time.
    scheme : str
        "i.j". An interrupted orientation restarts with a new draw (i = 1), resumes (2) or restarts
        with the same draw (3). An interrupted service restarts with a new draw (j = 1), is lost
        (2), resumes (3) or restarts with the same draw (4). After a loss the server still orients
        itself back to the class.

    References
    ----------
    .. [1] Groza, Mishkoy, Mitev and Costea, Studia Universitatis 2(52) (2012).

    Examples
    --------
    >>> from trackfit import laws
    >>> service = [laws.Exponential(0.5), laws.Fixed(1.0)]
    >>> queue = SwitchoverPriority([0.4, 0.3], service, [None, None], scheme="1.3")
    >>> round(queue.load, 12), round(queue.service_cycle(2).mean(), 12)
    (0.5, 1.25)
    """

    rates: Sequence[float]
    service: Sequence[Law]
    orientation: Sequence[Law | None]
    _: KW_ONLY
    scheme: str = "1.1"

    def __post_init__(self) -> None:
        rates = _listed("rates", self.rates)
        service = _listed("service", self.service)
        orientation = _listed("orientation", self.orientation)
        if not 1 <= len(rates) == len(service) == len(orientation) <= _MOST_CLASSES:
            raise InputError(
                f"there are {len(rates)} rates, {len(service)} service laws and "
                f"{len(orientation)} orientation laws; "
                f"give one of each for every class, and from 1 to {_MOST_CLASSES} classes"
            )
        if not isinstance(self.scheme, str) or self.scheme not in _SCHEMES:
            raise InputError(
                f"the scheme is {self.scheme!r}; give one of {', '.join(map(repr, _SCHEMES))}"
            )
        rates = [checks.positive(f"the rate of class {k}", rate) for k, rate in enumerate(rates, 1)]
        vars(self).update(
            rates=tuple(rates),
            service=tuple(map(service_law, service, rates)),
            orientation=tuple(map(_orientation_law, orientation, rates)),
        )

    @property
    def load(self) -> float:
        """The queue is stable when this is under 1.

        It obeys ``1 - load_k = (1 - load_{k-1}) (1 - a E[service cycle])``. With resumed service
        and no orientation it is Σ rate × mean.
        """
        return self.busy.workload.load

    @cached_property
    def busy(self) -> "PriorityPeriod":
        """The time from an arrival at the idle server until it is idle again.

        The paper defines it, but stops before its transform. Let ν and
        h be the transforms of the two cycles of class k, and y the smallest root of ``y = h(v)``,
        where ``v = s + a (1 - y)``. The busy period of classes 1..k then has the transform::

            (σ π(s + a) + σ (π(v) - π(s + a)) ν(v) + a ν(v) y) / (σ + a)
        """
        return PriorityPeriod(f"{self!r}.busy", self._classes, PeriodKind.BUSY)

    def busy_period(self, k: int) -> Period:
        """Return Π_k, the busy period of the classes 1 to k (Definition 2.3 of Groza and others).

        It runs from an arrival of one of them, when none is present, until none is again. The lower
        classes have no effect on it. For the last class it is `busy`.

        Parameters
        ----------
        k : int
            The class, from 1.

        Returns
        -------
        Period
        """
        return self._period("busy_period", k, PeriodKind.BUSY)

    def orientation_cycle(self, k: int) -> Period:
        """Return the time from the start of an orientation to class k until it can be served.

        With c the transform of the orientation time C, and ``z = s + σ``, its transform ν is, by
        Lemmas 2.5 (corrected) to 2.7 of Groza and others::

            i = 1   c(z) / (1 - σ π (1 - c(z)) / z)
            i = 2   c(s + σ (1 - π))
            i = 3   E z exp(-z C) / (z - σ π (1 - exp(-z C)))

        Parameters
        ----------
        k : int
            The class, from 1.

        Returns
        -------
        Period
        """
        return self._period("orientation_cycle", k, PeriodKind.ORIENTATION)

    def service_cycle(self, k: int) -> Period:
        """Return the time from the start of a service of class k until the next could start.

        With β the transform of the service time B, ν that of the orientation cycle, and
        ``z = s + σ``, its transform h is, by Lemmas 2.1 to 2.4 (2.3 corrected) of Groza and
        others::

            j = 1   β(z) / (1 - σ π ν (1 - β(z)) / z)
            j = 2   β(z) + σ π ν (1 - β(z)) / z
            j = 3   β(s + σ (1 - π ν))
            j = 4   E z exp(-z B) / (z - σ π ν (1 - exp(-z B)))

        Parameters
        ----------
        k : int
            The class, from 1.

        Returns
        -------
        Period
        """
        return self._period("service_cycle", k, PeriodKind.SERVICE)

    @cached_property
    def _classes(self) -> list[PriorityClass]:
        rules = _SCHEMES[self.scheme]
        classes = []
        for k, rate in enumerate(self.rates):
            rate_above = math.fsum(self.rates[:k])
            orientation = Task(self.orientation[k], rate_above, rules.orientation)
            service = Task(self.service[k], rate_above, rules.service)
            classes.append(PriorityClass(rate, orientation, service))
        return classes

    def _period(self, method: str, k: int, kind: PeriodKind) -> Period:
        k = checks.whole("the class k", k, 1, len(self.rates))
        return PriorityPeriod(f"{self!r}.{method}({k})", self._classes[:k], kind)


def _listed(name: str, values: Iterable[_Entry]) -> list[_Entry]:
    """Return a user's entries for the classes, which must come in an order."""
    if isinstance(values, str | dict | set) or not np.iterable(values):
        raise InputError(
            f"{name} is {values!r}; "
            "give a list with an entry for each class, highest priority first"
        )
    return list(values)


def _orientation_law(law: Law | None, rate: float) -> Law | None:
    return None if law is None else service_law(law, rate)


# Their busy periods and cycles

_NEGLIGIBLE_ATOMS = 1e-14  # a fraction of a transform that is only rounding

# An inverted density errs by about 1e-13 / t. Under this fraction of the shortest typical time, its
# limit at 0 is nearer the truth.
_NEAR_ZERO = 1e-8


class Workload(NamedTuple):
    """How busy some classes keep the server.

    Its idle fraction is ``(1 - load) / (1 + overhead)``.

    Attributes
    ----------
    load : float
        The classes are stable if it is under 1.
    overhead : float
        What the orientations add that do not belong to any service cycle.
    """

    load: float
    overhead: float


def _workload(classes: list[PriorityClass]) -> Workload:
    """Return the workload, which follows from the slopes of the transforms at s = 0."""
    load = 0.0
    overhead = 0.0
    for k, own in enumerate(classes):
        sigma = own.rate_above
        orienting = own.orientation.mean_work
        load += own.rate * _service_work(own) * (1 + overhead)
        if orienting:
            # The probability that a customer of this class comes during a busy period of those
            # above.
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

        self._whole = transforms.Memoized(self._lst)
        self._atoms = transforms.Memoized(self._atoms_lst)

    @cached_property
    def workload(self) -> Workload:
        return _workload(self._nested)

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
        """Return the atoms' part of the transform."""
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
            return self._sizes[0].law.sf(t * (1 + PAST_JUMP))
        # Jumps defeat a Fourier series, so the atoms are inverted apart, on their lattice.
        has_jumps = self._has_jumps(t.max())
        step = self._lattice_step() if has_jumps else 0.0
        cdf = np.empty(t.shape)
        for end, here in transforms.octaves(t):
            ripple = self._ripple(end)
            if end < step * transforms.LATTICE_REACH:
                cdf[here] = transforms.lattice_cdf(self._atoms, t[here], end, step)
                cdf[here] += transforms.invert_octave(self._continuous_lst, t[here], end, ripple)
            elif has_jumps:  # off a lattice they ripple at every frequency
                cdf[here] = transforms.invert_octave(self._whole, t[here], end, math.inf)
            else:
                cdf[here] = transforms.invert_octave(self._whole, t[here], end, ripple)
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
        values[~is_early] += transforms.invert(self._disturbed, later, self._ripple, density=True)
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
            return np.exp(-rate * t) * task.sizes.law.pdf(t * (1 + PAST_JUMP))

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
        steps = min(int(until / step) + 2, transforms.LATTICE_REACH) if step else 0
        times = np.union1d(own, np.append(step * np.arange(1, steps + 1), self._onset.least))
        return np.union1d(at_zero, times[times > 0])

    def _lattice_step(self) -> float:
        return transforms.common_step(np.concatenate([sizes.atoms.sizes for sizes in self._sizes]))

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


class _MG1BusyPeriod(PriorityPeriod):
    """The busy period of a priority queue with one class and no orientation."""

    def __init__(self, origin: str, rate: float, law: Law) -> None:
        only_class = PriorityClass(
            rate,
            orientation=Task(None, 0.0, Rule.RESUME),
            service=Task(law, 0.0, Rule.RESUME),
        )
        super().__init__(origin, [only_class], PeriodKind.BUSY)
        self._rate = rate
        self._law = law

    def _lst(self, s: Complexes) -> Complexes:
        # One more pass through Kendall's equation restores the digits of a tiny transform.
        root = super()._lst(s)
        return transform_of(self._law)(s + self._rate * (1 - root)).lst
