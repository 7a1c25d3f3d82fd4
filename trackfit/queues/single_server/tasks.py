"""A task that is interrupted at the rate σ, each interruption lasting a time with the transform w.

A task is an orientation or a service. Let β be the transform of its size D, and ``z = s + σ``. The
time until the task is over has the transform (lemmas of Groza, Mishkoy, Mitev and Costea, 2012, for
a service)::

    new draw   β(z) / (1 - σ w (1 - β(z)) / z)                  Lemma 2.1
    lost       β(z) + σ w (1 - β(z)) / z                        Lemma 2.2
    resumed    β(s + σ (1 - w))                                 Lemma 2.3, corrected
    same draw  E z exp(-z D) / (z - σ w (1 - exp(-z D)))        Lemma 2.4

Transforms are handled as *complements*, one less the transform, which keep their digits near s = 0
and at full load. Every rule's complement is a multiple of ``ε = s + σ (1 - w)``.

A task that restarts with the same draw is worked on for the mean time ``(exp(σ D) - 1) / σ``. The
average of that over D needs the moment generating function, which is finite only under a light
tail.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.quadrature import Panels, gauss_rule
from trackfit.laws.stop_loss import Piecewise, far_log_integral
from trackfit.laws.transforms import Transform
from trackfit.queues.simulate import Rule
from trackfit.queues.transforms import SizeFeatures, features_of

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# The least probability that an attempt is finished, which a new draw divides by. A closed form
# keeps its digits nearly down to underflow, but any other transform has an absolute error of about
# 1e-13.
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
    def sizes(self) -> SizeFeatures:
        """The sizes of a task that has a law."""
        assert self.law is not None
        return features_of(self.law)

    @cached_property
    def mean_work(self) -> float:
        """The mean time for which the task occupies the server, over all its attempts."""
        if self.law is None:
            return 0.0
        if self.rule == Rule.RESUME:
            return self.law.mean
        if self.rule == Rule.SAME_DRAW:
            return _mgf_integral(self.sizes.transform, self.sigma)
        at_sigma = self.sizes.transform(np.array([self.sigma], complex))
        mean_attempt = float(at_sigma.survival[0].real)
        if self.rule == Rule.LOST:
            return mean_attempt
        success = float(at_sigma.lst[0].real)
        return mean_attempt / success

    def has_moment(self, order: int) -> bool:
        """Tell whether the time for which it is worked on has a finite moment of this order."""
        if self.law is None or self.rule in (Rule.LOST, Rule.NEW_DRAW):
            return True
        if self.rule == Rule.RESUME:
            return self.law.moment(order) < np.inf
        return _mgf_integral(self.sizes.transform, order * self.sigma) < np.inf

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
    """Return nodes for a law and ``exp(-rate u)``, and weights that include ``P(D > u)``."""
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


# The moment generating function. Here sizes are in means: y = D / mean, and c = σ mean

# An endless tail is probed at four sizes to a doubling, and its decay compared at two of the last.
_FAR_SIZES = 2.0 ** np.arange(0, 300, 0.25)
_FIFTY_DOUBLINGS_BACK = -200
_DECAY_ROUNDING = 1e-9  # a decay rate that falls by less than this fraction is constant

# Logarithms of the integrand, exp(c y) P(D > y).
_LOG_NEGLIGIBLE = -50  # 2e-22, where the integrand starts from 1
_LOG_OVERFLOW = 690  # floats end at exp(709)
_LOG_HIDDEN = 650  # past this c y, a survival function that has underflowed may still count

# In units of one over the slow rate. Past them its decay is under rounding.
_SLOW_DECAY_EDGES = np.arange(0, 40, 0.5)

_POLE_ROUNDING = 1e-15  # a rate this near the gamma law's pole is on it
_JUST_BEFORE = 1 - 1e-9  # the survival function may drop to 0 at an edge


def _mgf_integral(transform: Transform, rate: float) -> float:
    """Return ``(E exp(rate D) - 1) / rate``, which is ``∫ exp(rate x) P(D > x) dx``."""
    if transform.parts:
        return sum(weight * _mgf_integral(part, rate) for weight, part in transform.parts)
    if transform.law.mean == math.inf:
        return math.inf
    with np.errstate(all="ignore"):
        if transform.gamma_shape is not None:
            return _gamma_mgf_integral(transform.gamma_shape, transform.law.mean, rate)
        integrand = _integrand(transform, rate)
        if integrand is None:
            return math.inf
        return transform.law.mean * float(integrand.integral(math.inf))


def mgf_rule(transform: Transform, rate: float, slow_rate: float) -> tuple[Floats, Floats]:
    """Return nodes, and log-weights that include ``P(D > x)``, if ``E exp(rate D)`` is finite.

    They integrate a function that grows no faster than ``exp(rate x)``, and is a smooth one of
    ``exp(-slow_rate x)``.
    """
    if transform.parts:
        nodes = []
        log_weights = []
        for weight, part in transform.parts:
            part_nodes, part_logs = mgf_rule(part, rate, slow_rate)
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


def _gamma_mgf_integral(shape: float, mean: float, rate: float) -> float:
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
        tail_edges = _edges_until_negligible(standard, c)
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


def _edges_until_negligible(standard: "rv_frozen", c: float) -> Floats | None:
    """Return sizes out to where the integrand is negligible, or None if that cannot be told."""
    log_integrand = c * _FAR_SIZES + _log_survival(standard, _FAR_SIZES)
    end = np.flatnonzero(log_integrand > _LOG_NEGLIGIBLE).max(initial=0) + 1
    if end == _FAR_SIZES.size:
        return None
    if log_integrand[end] == -math.inf and c * _FAR_SIZES[end] > _LOG_HIDDEN:
        return None
    return _FAR_SIZES[: end + 1]
