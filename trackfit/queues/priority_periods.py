"""The periods of a queue with one server: its busy period, and the two cycles of a class."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.queues import inversion
from trackfit.queues.interruptions import Task
from trackfit.queues.kendall import PriorityClass, busy_complement
from trackfit.queues.period import Period
from trackfit.queues.simulate import PeriodKind, priority_periods

_NEARLY_INFINITE = 1e200  # at this s only the atom at 0 is left of a transform
_NEGLIGIBLE_ATOMS = 1e-14  # a share of a transform that is only rounding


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
        load += own.rate * own.service.mean_work * (1 + overhead) * (1 + sigma * orienting)
        if orienting:
            # The chance that a customer of this class comes during a busy period of those above.
            joins = float(busy_complement(classes[:k], np.array([own.rate], complex))[0].real)
            overhead += (1 + overhead) * (sigma * joins + own.rate) * orienting
    return Workload(load, overhead)


class PriorityPeriod(Period):
    """The orientation cycle or the service cycle of the last of ``classes``, or their busy period.

    Attributes
    ----------
    workload : Workload
        That of the classes whose busy period is part of this period.
    """

    def __init__(self, classes: list[PriorityClass], kind: PeriodKind) -> None:
        self._classes = classes
        self._kind = kind
        self._last = classes[-1]
        self._nested = classes if kind == PeriodKind.BUSY else classes[:-1]

        tasks = _tasks(classes)
        if kind == PeriodKind.ORIENTATION:
            tasks.remove(self._last.service)
        self._sizes = [task.sizes for task in tasks if task.law is not None]

    @cached_property
    def workload(self) -> Workload:
        return workload(self._nested)

    def mean(self) -> float:
        """Return the mean, which may be infinite."""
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
            own_work = orienting
        else:
            own_work = self._last.service.mean_work * (1 + sigma * orienting)
        return own_work * (1 + overhead) / (1 - load)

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
        return self._lst(s) - self._atoms_lst(s)

    def _from_busy(self, s: Complexes, busy: Complexes, atoms_only: bool) -> Complexes:
        """Return the transform, given the complement of the nested classes' busy period."""
        if self._kind == PeriodKind.BUSY:
            return 1 - busy
        cycles = self._last.cycles(s, busy, atoms_only)
        if self._kind == PeriodKind.ORIENTATION:
            return 1 - cycles.orientation
        return 1 - cycles.service

    def _mass_at_zero(self) -> float:
        return self._atoms_at(_NEARLY_INFINITE)

    def _atoms_at(self, s: float) -> float:
        return float(self._atoms_lst(np.array([s], complex))[0].real)

    def _sf(self, t: Floats) -> Floats:
        # Jumps defeat a Fourier series, so the atoms are inverted apart, on their lattice.
        has_jumps = self._atoms_at(1 / t.max()) - self._mass_at_zero() > _NEGLIGIBLE_ATOMS
        step = self._lattice_step() if has_jumps else 0.0
        cdf = np.empty(t.shape)
        for end, here in inversion.octaves(t):
            ripple = max((sizes.ripple(end) for sizes in self._sizes), default=0.0)
            if end < step * inversion.LATTICE_REACH:
                cdf[here] = inversion.lattice_cdf(self._atoms_lst, t[here], end, step)
                cdf[here] += inversion.invert_octave(self._continuous_lst, t[here], end, ripple)
            elif has_jumps:  # off a lattice they ripple at every frequency
                cdf[here] = inversion.invert_octave(self._lst, t[here], end, math.inf)
            else:
                cdf[here] = inversion.invert_octave(self._lst, t[here], end, ripple)
        return 1 - cdf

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
