"""One server: M/G/1, and preemptive priorities with orientation times (Groza, Mishkoy, Mitev and Costea, 2012)."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.queues import inversion
from trackfit.queues.arguments import service_law
from trackfit.queues.interruptions import Task
from trackfit.queues.kendall import Level, busy_complement
from trackfit.queues.period import BusyQueue, Period, WithMoments
from trackfit.queues.simulate import (
    BUSY,
    LOST,
    NEW_DRAW,
    ORIENTATION,
    RESUME,
    SAME_DRAW,
    SERVICE,
    priority_periods,
)

_SCHEMES = {
    f"{i}.{j}": (turning, serving)
    for i, turning in enumerate((NEW_DRAW, RESUME, SAME_DRAW), 1)
    for j, serving in enumerate((NEW_DRAW, LOST, RESUME, SAME_DRAW), 1)
}
_MOST_CLASSES = 12  # the work doubles with each


def _load(levels: list[Level]) -> tuple[float, float]:
    """Return the load, and M - 1, where a share ``(1 - load) / M`` of the time is idle. Both follow from s = 0."""
    load, extra = 0.0, 0.0
    for k, level in enumerate(levels):
        rate, sigma, turn = level.rate, level.service.sigma, level.orientation.held
        load += rate * level.service.held * (1 + extra) * (1 + sigma * turn)
        if turn:
            joined = float(busy_complement(levels[:k], np.array([rate], complex))[0].real)
            extra += (1 + extra) * (sigma * joined + rate) * turn
    return load, extra


class _Period(Period):
    """The orientation cycle, the service cycle or the busy period of the last of ``levels``."""

    def __init__(self, levels: list[Level], kind: int) -> None:
        self._levels, self._kind = levels, kind
        self._feeding = (
            levels if kind == BUSY else levels[:-1]
        )  # the classes whose busy period is part of this one
        tasks = [task for level in levels for task in (level.orientation, level.service)]
        self._sizes = [
            task.sizes for task in (tasks[:-1] if kind == ORIENTATION else tasks) if task.law
        ]

    @cached_property
    def _load(self) -> tuple[float, float]:
        return _load(self._feeding)

    def _lst(self, s: Complexes, atomic: bool = False) -> Complexes:
        busy = np.zeros_like(s)
        ends = not atomic and (s == 0).any() and self._load[0] <= 1
        open_ = (s != 0) | (not ends)
        busy[open_] = busy_complement(self._feeding, s[open_], atomic)
        return 1 - (
            busy if self._kind == BUSY else self._levels[-1].cycles(s, busy, atomic)[self._kind]
        )

    def _atomic(self, s: Complexes) -> Complexes:
        return self._lst(s, atomic=True)

    def _at_zero(self) -> float:
        return float(self._atomic(np.array([1e200], complex))[0].real)

    def _sf(self, t: Floats) -> Floats:
        # Jumps defeat a Fourier series, so the atoms are inverted apart, on the lattice that holds them.
        jumps = self._atomic(np.array([1 / t.max()], complex))[0].real - self._at_zero() > 1e-14
        step = (
            inversion.common_step(np.concatenate([sizes.atoms[0] for sizes in self._sizes]))
            if jumps
            else 0.0
        )
        cdf = np.empty(t.shape)
        for end, here in inversion.octaves(t):
            ripple = max((sizes.ripple(end) for sizes in self._sizes), default=0.0)
            if end < step * inversion.LATTICE_REACH:
                cdf[here] = inversion.lattice_cdf(self._atomic, t[here], end, step)
                cdf[here] += inversion.invert_octave(
                    lambda s: self._lst(s) - self._atomic(s), t[here], end, ripple
                )
            else:
                cdf[here] = inversion.invert_octave(
                    self._lst, t[here], end, math.inf if jumps else ripple
                )
        return 1 - cdf

    def mean(self) -> float:
        (load, extra), level = self._load, self._levels[-1]
        sigma, turn = level.service.sigma, level.orientation.held
        if self._kind == ORIENTATION and not turn:
            return 0.0
        if load >= 1:
            return math.inf
        if self._kind == BUSY:
            return (load + extra) / (1 - load) / (sigma + level.rate)
        held = turn if self._kind == ORIENTATION else level.service.held * (1 + sigma * turn)
        return held * (1 + extra) / (1 - load)

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self._load[0] >= 1:
            raise InputError(
                f"the load is {self._load[0]:g}, so a simulation may never end; bring it under 1"
            )
        levels, last = self._levels, self._levels[-1]
        laws = [task.law for level in levels for task in (level.orientation, level.service)]
        rates = np.array([level.rate for level in levels])
        return priority_periods(
            rates, laws, (last.orientation.rule, last.service.rule), self._kind, size, rng
        )


class _KendallBusy(WithMoments, _Period):
    def _lst(self, s: Complexes, atomic: bool = False) -> Complexes:
        # One more pass through Kendall's equation restores the digits of a tiny transform.
        value = super()._lst(s, atomic)
        return value if atomic else self._sizes[0](s + self._levels[0].rate * (1 - value))[0]

    def _moments(self, order: int) -> Floats:
        # Kendall's equation as a power series: ``busy`` and ``sizes`` hold moments over factorials.
        rate, law = self._levels[0].rate, self._sizes[0].law
        factorials = np.cumprod(np.append(1.0, np.arange(1.0, order + 1)))
        sizes, busy = [law.moment(n) / factorials[n] for n in range(order + 1)], np.zeros(order + 1)
        for n in range(1, order + 1):
            argument, power, total = rate * busy[: n + 1] + (np.arange(n + 1) == 1), np.ones(1), 0.0
            for j in range(1, n + 1):
                power = np.convolve(power, argument)[: n + 1]
                total += sizes[j] * power[n]
            busy[n] = total / (1 - rate * law.mean) if rate * law.mean < 1 else math.inf
        return np.append(1.0, (busy * factorials)[1:])


@dataclass(frozen=True)
class MG1(BusyQueue):
    """Poisson arrivals at ``rate``, service times from ``law``, one server and room for all to wait.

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
    def busy(self) -> WithMoments:
        """The busy period, with ``lst``, ``cdf``, ``sf``, ``mean``, ``var``, ``moment`` and ``rvs``."""
        return _KendallBusy(
            [Level(self.rate, Task(None, 0.0, RESUME), Task(self.law, 0.0, RESUME))], BUSY
        )


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | dict | set) or not np.iterable(values):
        raise InputError(
            f"{name} is {values!r}; give a list with an entry for each class, highest priority first"
        )
    return list(values)


@dataclass(frozen=True)
class SwitchoverPriority(BusyQueue):
    """One server and classes with preemptive priority. Before serving a class the server must orient itself to it.

    An idle server holds no orientation. Classes are numbered from 1, the highest priority.

    Parameters
    ----------
    rates, service, orientation
        Lists with each class's arrival rate, service law and orientation law. An orientation of None takes no time.
    scheme
        "i.j". An interrupted orientation restarts with a new draw (i = 1), resumes (2) or restarts with the same draw
        (3). An interrupted service restarts with a new draw (j = 1), is lost (2), resumes (3) or restarts with the same
        draw (4). After a loss the server still orients itself back to the class.
    """

    rates: Sequence[float]
    service: Sequence[Law]
    orientation: Sequence[Law | None]
    _: KW_ONLY
    scheme: str = "1.1"

    def __post_init__(self) -> None:
        rates, service, orientation = (
            _listed(name, vars(self)[name]) for name in ("rates", "service", "orientation")
        )
        if not 1 <= len(rates) == len(service) == len(orientation) <= _MOST_CLASSES:
            raise InputError(
                f"there are {len(rates)} rates, {len(service)} service laws and {len(orientation)} orientation laws; "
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
            orientation=tuple(
                None if law is None else service_law(law, rate)
                for law, rate in zip(orientation, rates, strict=True)
            ),
        )

    @cached_property
    def _levels(self) -> list[Level]:
        (turning, serving), levels = _SCHEMES[self.scheme], []
        for k, rate in enumerate(self.rates):
            sigma = math.fsum(self.rates[:k])
            levels.append(
                Level(
                    rate,
                    Task(self.orientation[k], sigma, turning),
                    Task(self.service[k], sigma, serving),
                )
            )
        return levels

    @property
    def load(self) -> float:
        """The queue is stable when this is under 1. With resumed service and no orientation it is Σ rate × mean."""
        return self.busy._load[0]

    @cached_property
    def busy(self) -> _Period:
        """The time from an arrival at the idle server until it is idle again: ``lst``, ``cdf``, ``mean``, ``rvs``."""
        return _Period(self._levels, BUSY)

    def orientation_cycle(self, k: int) -> Period:
        """Return the time from the start of an orientation to class k until the server is ready to serve it."""
        return _Period(
            self._levels[: checks.whole("the class k", k, 1, len(self.rates))], ORIENTATION
        )

    def service_cycle(self, k: int) -> Period:
        """Return the time from the start of a service of class k until the server is ready for the next of it."""
        return _Period(self._levels[: checks.whole("the class k", k, 1, len(self.rates))], SERVICE)
