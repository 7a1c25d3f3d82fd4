"""Kendall's equation, nested once for each priority class.

Let a be the rate of class k, σ the total rate above it, and ν and h the transforms of its
orientation and service cycles. With y the smallest root of ``y = h(v)``, where
``v = s + a (1 - y)``, the busy period of classes 1..k has the transform::

    (σ + a) π_k(s) = σ π_{k-1}(s + a) + σ (π_{k-1}(v) - π_{k-1}(s + a)) ν(v) + a ν(v) y

So each class needs the classes above it at two points, one of them a root. Solving inside solving
would cost a power of the number of steps. Here all the 2**k - 1 roots take one Newton step
together: each class passes on its value, corrected for its own step, and its slope.

As in `trackfit.queues.kendall`, every transform is held as its complement, one less itself.

The transform of a size law at a negative argument, where it may be infinite.

A task of size D that starts over at each event of a Poisson stream of rate σ is worked on for the
mean time ``(exp(σ D) - 1) / σ``. Its average over D is finite only under a light tail.

Inside this module sizes are in means: ``y = D / mean`` and ``c = σ mean``.

A task that is interrupted at the rate σ, each interruption lasting a time with the transform w.

Let β be the transform of the task's size D, and ``z = s + σ``. The time until the task is over has
the transform (lemmas of Groza, Mishkoy, Mitev and Costea, 2012, for a service)::

    new draw   β(z) / (1 - σ w (1 - β(z)) / z)                  Lemma 2.1
    lost       β(z) + σ w (1 - β(z)) / z                        Lemma 2.2
    resumed    β(s + σ (1 - w))                                 Lemma 2.3, corrected
    same draw  E z exp(-z D) / (z - σ w (1 - exp(-z D)))        Lemma 2.4

Transforms are handled as *complements*, one less the transform, which keep their digits near s = 0
and at full load. Every rule's complement is a multiple of ``ε = s + σ (1 - w)``.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.panels import Panels, gauss_rule
from trackfit.laws.quadrature import Piecewise, Transform, far_log_integral
from trackfit.queues.inversion import Sizes, sizes_of
from trackfit.queues.simulate import Rule

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# The transform of a size law at a negative argument, where it may be infinite

# An endless tail is probed at four sizes to a doubling, and its decay compared at two of the last.
_FAR_SIZES = 2.0 ** np.arange(0, 300, 0.25)
_FIFTY_DOUBLINGS_BACK = -200
_DECAY_ROUNDING = 1e-9  # a decay rate that falls by less than this share is constant

# Logarithms of the integrand, exp(c y) P(D > y).
_LOG_NEGLIGIBLE = -50  # 2e-22, where the integrand starts from 1
_LOG_OVERFLOW = 690  # floats end at exp(709)
_LOG_HIDDEN = 650  # past this c y, a survival function that has underflowed may still count

_SLOW_DECAY_EDGES = np.arange(
    0, 40, 0.5
)  # over the slow rate; past them its decay is under rounding

_POLE_ROUNDING = 1e-15  # a rate this near the gamma law's pole is on it
_JUST_BEFORE = 1 - 1e-9  # the survival function may drop to 0 at an edge


def growth(transform: Transform, rate: float) -> float:
    """Return ``(E exp(rate D) - 1) / rate``, which is ``∫ exp(rate x) P(D > x) dx``."""
    if transform.parts:
        return sum(weight * growth(part, rate) for weight, part in transform.parts)
    if transform.law.mean == math.inf:
        return math.inf
    with np.errstate(all="ignore"):
        if transform.gamma_shape is not None:
            return _gamma_growth(transform.gamma_shape, transform.law.mean, rate)
        integrand = _integrand(transform, rate)
        if integrand is None:
            return math.inf
        return transform.law.mean * float(integrand.integral(math.inf))


def growth_rule(transform: Transform, rate: float, slow_rate: float) -> tuple[Floats, Floats]:
    """Return nodes, and logarithms of weights that hold ``P(D > x)``, if `growth` is finite.

    They integrate a function that grows no faster than ``exp(rate x)``, and is a smooth one of
    ``exp(-slow_rate x)``.
    """
    if transform.parts:
        nodes = []
        log_weights = []
        for weight, part in transform.parts:
            part_nodes, part_logs = growth_rule(part, rate, slow_rate)
            nodes.append(part_nodes)
            log_weights.append(math.log(weight) + part_logs)
        return np.concatenate(nodes), np.concatenate(log_weights)
    mean = transform.law.mean
    with np.errstate(all="ignore"):
        integrand = _integrand(transform, rate)
        if integrand is None:  # it overflows
            return np.array([mean]), np.array([math.inf])
        edges = np.union1d(integrand.edges, transform.survival_panels.edges / mean)
        edges = np.union1d(edges, np.minimum(_SLOW_DECAY_EDGES / (slow_rate * mean), edges[-1]))
        y, weights = (part.ravel() for part in gauss_rule(edges[:-1], edges[1:]))
        logs = np.log(mean * weights) + _log_survival(transform.standard, y)
    return mean * y[logs > -np.inf], logs[logs > -np.inf]


def _gamma_growth(shape: float, mean: float, rate: float) -> float:
    """Use ``E exp(rate D) = (1 - rate mean / shape) ** -shape``."""
    c = rate * mean
    if not c < shape * (1 - _POLE_ROUNDING):
        return math.inf
    return float(np.expm1(-shape * math.log1p(-c / shape))) / rate


def _integrand(transform: Transform, rate: float) -> Panels | None:
    """Return ``exp(c y) P(D > y)`` as polynomial pieces, or None if its integral is infinite."""
    law = transform.law
    standard = transform.standard
    c = rate * law.mean
    edges = transform.edges / law.mean

    if not isinstance(standard, Piecewise) and standard.support()[1] == math.inf:
        if _diverges(standard, c):
            return None
        tail_edges = _edges_until_spent(standard, c)
        if tail_edges is None:
            raise InputError(
                f"the tail of {law!r} underflows before E exp({rate:g} D) is settled; "
                "give the law as laws.Gamma, laws.Weibull or laws.Tabulated"
            )
        edges = np.union1d(edges[edges < tail_edges[-1]], tail_edges)

    if np.nanmax(c * edges + _log_survival(standard, edges * _JUST_BEFORE)) > _LOG_OVERFLOW:
        return None
    return Panels(lambda y: np.exp(c * y + _log_survival(standard, y)), edges, 1.0)


def _log_survival(standard: "rv_frozen | Piecewise", y: Floats) -> Floats:
    if isinstance(standard, Piecewise) or not hasattr(standard, "logsf"):
        return np.log(standard.sf(y))
    logs = np.array(standard.logsf(y))
    is_lost = ~(logs > -_LOG_HIDDEN)  # scipy's logsf is often the log of an sf that underflows
    if is_lost.any() and standard.support()[1] == math.inf:
        logs[is_lost] = far_log_integral(standard, y[is_lost], power=0)
    return logs


def _diverges(standard: "rv_frozen", c: float) -> bool:
    """Tell whether ``exp(c y)`` outgrows the density's tail."""
    log_density = standard.logpdf(_FAR_SIZES)
    log_per_doubling = (c * _FAR_SIZES + log_density + np.log(_FAR_SIZES))[np.isfinite(log_density)]
    if log_per_doubling.size > 1 and log_per_doubling[-1] >= log_per_doubling[-2]:
        return True
    # A tail heavier than any exponential may lose only farther out. Its decay rate keeps falling.
    decay = -log_density / _FAR_SIZES
    return decay[-1] < decay[_FIFTY_DOUBLINGS_BACK] * (1 - _DECAY_ROUNDING)


def _edges_until_spent(standard: "rv_frozen", c: float) -> Floats | None:
    """Return sizes out to where the integrand is negligible, or None if that cannot be told."""
    log_integrand = c * _FAR_SIZES + _log_survival(standard, _FAR_SIZES)
    end = np.flatnonzero(log_integrand > _LOG_NEGLIGIBLE).max(initial=0) + 1
    if end == _FAR_SIZES.size:
        return None
    if log_integrand[end] == -math.inf and c * _FAR_SIZES[end] > _LOG_HIDDEN:
        return None
    return _FAR_SIZES[: end + 1]


# A task that is interrupted at the rate σ, each interruption lasting a time with the transform w

# The least chance that an attempt is finished, which a new draw divides by. A closed form keeps its
# digits nearly down to underflow, but any other transform has an absolute error of about 1e-13.
_LEAST_SUCCESS_IN_CLOSED_FORM = 1e-250
_LEAST_SUCCESS = 1e-8

# The edges of a quadrature against exp(-σ u), in units of 1 / σ. At the last, that is 0.
_LAST_EDGE = 750
_DECAY_EDGES = np.append(np.arange(0, 4, 0.5), np.arange(4, _LAST_EDGE))
_NEGLIGIBLE_DECAY = 38  # exp(-38) is 3e-17
_LEAST_EPSILON = 1e-280  # over σ; below it z / ε could overflow, and the complement is taken as 0
_SERIES_GAIN = 2  # the series is used where each term is at most half the one before
_SERIES_TOLERANCE = 1e-16  # rounding


class Task:
    """An orientation or a service.

    Parameters
    ----------
    law : Law or None
        The law of its size. Without one it takes no time.
    sigma : float
        The rate of the interruptions.
    rule : Rule
        What becomes of it when it is interrupted.
    """

    def __init__(self, law: Law | None, sigma: float, rule: Rule) -> None:
        self.law = law
        self.sigma = sigma
        self.rule = rule if sigma else Rule.RESUME  # without interruptions the rules agree
        if law is not None and self.rule == Rule.NEW_DRAW:
            self._check_restarts(law)

    @cached_property
    def sizes(self) -> Sizes:
        """The sizes of a task that has a law."""
        assert self.law is not None
        return sizes_of(self.law)

    @cached_property
    def mean_work(self) -> float:
        """The mean time for which the task holds the server, over all its attempts."""
        if self.law is None:
            return 0.0
        if self.rule == Rule.RESUME:
            return self.law.mean
        if self.rule == Rule.SAME_DRAW:
            return growth(self.sizes.transform, self.sigma)
        at_sigma = self.sizes.transform(np.array([self.sigma], complex))
        mean_attempt = float(at_sigma.survival[0].real)
        if self.rule == Rule.LOST:
            return mean_attempt
        success = float(at_sigma.lst[0].real)
        return mean_attempt / success

    def has_moment(self, order: int) -> bool:
        """Tell whether the time for which it holds the server has a finite moment of this order."""
        if self.law is None or self.rule in (Rule.LOST, Rule.NEW_DRAW):
            return True
        if self.rule == Rule.RESUME:
            return self.law.moment(order) < np.inf
        return growth(self.sizes.transform, order * self.sigma) < np.inf

    def complement(self, s: Complexes, pause: Complexes, atoms_only: bool) -> Complexes:
        """Return one less the transform of the time until the task is over, or of its atoms.

        ``pause`` is ``1 - w``, the complement of an interruption.
        """
        if self.law is None:
            return np.zeros_like(s)
        z = s + self.sigma
        epsilon = s + self.sigma * pause
        epsilon.real = np.maximum(epsilon.real, 0)
        if atoms_only:
            # Unless the task resumes, an interruption cuts it at a time that has a density.
            return 1 - self.sizes.atoms.lst(epsilon if self.rule == Rule.RESUME else z)
        if self.rule == Rule.RESUME:
            # At ε = 0 the second factor is the mean, which may be infinite.
            return epsilon * np.where(epsilon == 0, 0, self.sizes.transform(epsilon).survival)
        if self.rule == Rule.SAME_DRAW:
            return self._same_draw(z, epsilon)
        at_z = self.sizes.transform(z)
        one_attempt = epsilon * at_z.survival
        if self.rule == Rule.LOST:
            return one_attempt
        return one_attempt / (at_z.lst + one_attempt)

    def _check_restarts(self, law: Law) -> None:
        is_exact = self.sizes.transform.has_closed_form
        least_success = _LEAST_SUCCESS_IN_CLOSED_FORM if is_exact else _LEAST_SUCCESS
        if law.lst(self.sigma) < least_success:
            raise InputError(
                f"a task with the law {law!r}, interrupted at the rate {self.sigma:g}, is "
                "restarted too often to compute; "
                "check that the rates and the times have the same unit"
            )

    def _same_draw(self, z: Complexes, epsilon: Complexes) -> Complexes:
        """Use quadrature near s = 0, and a series where the integrand would oscillate."""
        complement = np.zeros_like(z)
        far = np.abs(epsilon) > _SERIES_GAIN * np.abs(z - epsilon)
        near = ~far & (np.abs(epsilon) > _LEAST_EPSILON * self.sigma)
        nodes, weights = self._quadrature
        complement[near] = _same_draw_integral(nodes, weights, z[near], epsilon[near])
        complement[far] = self._same_draw_series(z[far], epsilon[far])
        return complement

    def _same_draw_series(self, z: Complexes, epsilon: Complexes) -> Complexes:
        """Sum ``(z / ε) (1 - z / ε)**(n - 1) (1 - β(n z))`` over n >= 1."""
        total = np.zeros_like(z)
        active = np.arange(z.size)
        factor = z / epsilon
        n = 1
        while active.size:
            point = n * z[active]
            total[active] += factor * point * self.sizes.transform(point).survival
            factor = factor * (1 - z[active] / epsilon[active])
            n += 1
            matters = np.abs(factor) > _SERIES_TOLERANCE
            active = active[matters]
            factor = factor[matters]
        return total

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        return decay_rule(self.sizes.transform, self.sigma)


def decay_rule(transform: Transform, rate: float) -> tuple[Floats, Floats]:
    """Return nodes that resolve a law and ``exp(-rate u)``, and weights that hold ``P(D > u)``."""
    survival = transform.survival_panels
    edges = np.union1d(survival.edges, _DECAY_EDGES / rate)
    edges = edges[edges <= min(survival.edges[-1], _LAST_EDGE / rate)]
    nodes, weights = gauss_rule(edges[:-1], edges[1:])
    weights = weights * survival.function(nodes)
    return nodes[weights > 0], weights[weights > 0]


@compiled
def _same_draw_integral(
    nodes: Floats, weights: Floats, zs: Complexes, epsilons: Complexes
) -> Complexes:
    """Integrate ``P(D > u)`` against the slope in u of the complement of a fixed size u.

    That slope is ``z**2 ε exp(-z u) / (ε + (z - ε) exp(-z u))**2``.
    """
    out = np.zeros(len(zs), np.complex128)
    for i in range(len(zs)):
        z = zs[i]
        epsilon = epsilons[i]
        reach = (_NEGLIGIBLE_DECAY + np.log(1 + abs(z) / abs(epsilon))) / z.real
        for j in range(np.searchsorted(nodes, reach)):
            decay = np.exp(-z * nodes[j])
            ratio = z / (epsilon + (z - epsilon) * decay)
            out[i] += weights[j] * (ratio * epsilon) * (ratio * decay)
    return out


# Kendall's equation, nested once for each priority class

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
