"""M/G/1: one server, and room for all to wait."""

from dataclasses import dataclass
from functools import cached_property

from trackfit.base import checks
from trackfit.base.types import Complexes
from trackfit.laws import Law
from trackfit.laws.transform import transform_of
from trackfit.queues.arguments import service_law
from trackfit.queues.interruptions import Task
from trackfit.queues.kendall import PriorityClass
from trackfit.queues.period import BusyQueue, Period
from trackfit.queues.priority_periods import PriorityPeriod
from trackfit.queues.simulate import PeriodKind, Rule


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
