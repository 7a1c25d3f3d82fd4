"""How the periods of a priority queue begin: their least durations, and their densities at 0.

A transform tells neither, since both lie where s is infinite. There it is ``atom + density / s``,
and the equations of `trackfit.queues.kendall` are solved to that order.
"""

from typing import NamedTuple

import numpy as np

from trackfit.queues.interruptions import Task
from trackfit.queues.kendall import PriorityClass
from trackfit.queues.simulate import PeriodKind, Rule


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
