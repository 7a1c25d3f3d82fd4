"""A task that is interrupted at the rate σ, each interruption lasting a time with the transform w.

Let β be the transform of the task's size D, and ``z = s + σ``. The time until the task is over has
the transform (lemmas of Groza, Mishkoy, Mitev and Costea, 2012, for a service)::

    new draw   β(z) / (1 - σ w (1 - β(z)) / z)                  Lemma 2.1
    lost       β(z) + σ w (1 - β(z)) / z                        Lemma 2.2
    resumed    β(s + σ (1 - w))                                 Lemma 2.3, corrected
    same draw  E z exp(-z D) / (z - σ w (1 - exp(-z D)))        Lemma 2.4

Transforms are handled as *complements*, one less the transform, which keep their digits near s = 0
and at full load. Every rule's complement is a multiple of ``ε = s + σ (1 - w)``.
"""

from functools import cached_property

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.panels import gauss_rule
from trackfit.laws.transform import Transform
from trackfit.queues.growth import growth
from trackfit.queues.simulate import Rule
from trackfit.queues.sizes import Sizes, sizes_of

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
