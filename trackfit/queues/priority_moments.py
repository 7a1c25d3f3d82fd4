"""The transforms of a priority queue as power series in s, whose terms at s = 0 are the moments.

The equations are those of `trackfit.queues.kendall` and `trackfit.queues.interruptions`, and here
too a transform is held as its complement, one less itself. Each function returns the series about
the point ``at``. Class k needs the classes above it about two points, so the work doubles with it.
"""

import math

import numpy as np

from trackfit.base.types import Floats
from trackfit.queues.growth import growth_rule
from trackfit.queues.interruptions import Task, decay_rule
from trackfit.queues.kendall import PriorityClass, service_root
from trackfit.queues.series import compose, decay, over, plus, times, variable
from trackfit.queues.simulate import PeriodKind, Rule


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
