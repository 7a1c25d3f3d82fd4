"""One server, and classes with preemptive priority to which it must orient itself."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes
from trackfit.laws import Law
from trackfit.laws.quadrature import transform_of
from trackfit.queues.arguments import service_law
from trackfit.queues.kendall import PriorityClass, Task
from trackfit.queues.period import BusyQueue, Period
from trackfit.queues.priority_periods import PriorityPeriod
from trackfit.queues.simulate import PeriodKind, Rule

# M/G/1: one server, and room for all to wait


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
        return _BusyPeriod(f"{self!r}.busy", self.rate, self.law)


class _BusyPeriod(PriorityPeriod):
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


# One server, and classes with preemptive priority to which it must orient itself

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
    An idle server holds no orientation. Classes are numbered from 1, the highest priority.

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
    def busy(self) -> PriorityPeriod:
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
