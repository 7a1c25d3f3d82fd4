"""A task that is interrupted at the rate σ, each interruption lasting a time with the transform w.

Transforms are handled as complements, one less the transform, which keep their digits near s = 0 and at full load.
With ``z = s + σ`` and ``ε = s + σ(1 - w)``, every rule's complement is a multiple of ε.
"""

from functools import cached_property

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.panels import gauss_rule
from trackfit.laws.transform import transform_of
from trackfit.queues.simulate import LOST, NEW_DRAW, RESUME, SAME_DRAW


@compiled
def _same_draw(nodes: Floats, weights: Floats, zs: Complexes, epsilons: Complexes) -> Complexes:
    """Integrate the survival function against the slope of the complement that a fixed size u would give."""
    out = np.zeros(len(zs), np.complex128)
    for i in range(len(zs)):
        z, epsilon = zs[i], epsilons[i]
        reach = (38 + np.log(1 + abs(z) / abs(epsilon))) / z.real
        for j in range(np.searchsorted(nodes, reach)):
            decay = np.exp(-z * nodes[j])
            ratio = z / (epsilon + (z - epsilon) * decay)
            out[i] += weights[j] * (ratio * epsilon) * (ratio * decay)
    return out


class Task:
    """An orientation or a service, under one of the four rules. Without a law it takes no time."""

    def __init__(self, law: Law | None, sigma: float, rule: int) -> None:
        self.law, self.sigma, self.rule = law, sigma, rule if sigma else RESUME
        if law is None:
            return
        self.sizes = transform_of(law)
        if self.rule == NEW_DRAW and law.lst(sigma) < (1e-250 if self.sizes.closed else 1e-8):
            raise InputError(
                f"a task with the law {law!r}, interrupted at the rate {sigma:g}, is restarted too often to compute; "
                "check that the rates and the times have the same unit"
            )

    @cached_property
    def held(self) -> float:
        """The mean time for which the task holds the server, over all its attempts."""
        if self.law is None or self.rule == RESUME:
            return self.law.mean if self.law else 0.0
        if self.rule == SAME_DRAW:
            return self.sizes.growth(self.sigma)
        finished, attempt = (
            float(value[0].real) for value in self.sizes(np.array([self.sigma], complex))
        )
        return attempt if self.rule == LOST else attempt / finished

    def complement(self, s: Complexes, pause: Complexes, atomic: bool) -> Complexes:
        """Return one less the transform of the whole duration, or of its atoms alone, given ``pause = 1 - w``."""
        if self.law is None:
            return np.zeros_like(s)
        z, epsilon = s + self.sigma, s + self.sigma * pause
        epsilon.real = np.maximum(epsilon.real, 0)
        if (
            atomic
        ):  # under the other rules an interruption cuts the task at a time that has a density
            return 1 - self.sizes.atomic(epsilon if self.rule == RESUME else z)
        if self.rule == RESUME:
            return epsilon * self.sizes(epsilon)[1]
        if self.rule == SAME_DRAW:
            return self._repeated(z, epsilon)
        finished, attempt = self.sizes(z)
        return epsilon * attempt / (1 if self.rule == LOST else finished + epsilon * attempt)

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Nodes, and weights that hold the survival function, fine enough for both the law and ``exp(-z u)``."""
        survival = self.sizes.survival
        edges = np.union1d(
            survival.edges, np.append(np.arange(0, 4, 0.5), np.arange(4, 750)) / self.sigma
        )
        edges = edges[edges <= min(survival.edges[-1], 750 / self.sigma)]
        nodes, weights = (part.ravel() for part in gauss_rule(edges[:-1], edges[1:]))
        weights = weights * survival.function(nodes)
        return nodes[weights > 0], weights[weights > 0]

    def _repeated(self, z: Complexes, epsilon: Complexes) -> Complexes:
        """Lemmas 2.4 and 2.7: by quadrature near s = 0, and where that would oscillate, by a geometric series."""
        out = np.zeros_like(z)
        far = np.abs(epsilon) > 2 * np.abs(z - epsilon)
        near = ~far & (np.abs(epsilon) > 1e-280 * self.sigma)
        out[near] = _same_draw(*self._rule, z[near], epsilon[near])
        index = np.flatnonzero(far)
        factor, n = z[far] / epsilon[far], 1
        while index.size:
            out[index] += factor * (n * z[index]) * self.sizes(n * z[index])[1]
            factor, n = factor * (1 - z[index] / epsilon[index]), n + 1
            index, factor = index[np.abs(factor) > 1e-16], factor[np.abs(factor) > 1e-16]
        return out
