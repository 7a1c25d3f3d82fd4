"""Service times in whole epochs: sizes rounded up, or a discrete distribution of scipy.stats."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.given import check_support, described
from trackfit.laws.panels import gauss_rule
from trackfit.laws.tails import Tail, quietly
from trackfit.laws.transform import transform_of
from trackfit.queues.arguments import service_law

ROUNDING = 1e-15  # of a size or a chance: a service of 3 must not be rounded up to 4 epochs

# From here on a sum over the epochs is an integral, to about 1e-10 of what is left.
FAR = 2**16
MOST_TERMS = 2**22  # that are taken singly
_TAIL_ROUNDING = 1e-10  # of a survival function that is one less a long sum
_SUM_ROUNDING = 1e-6  # probabilities that miss a total of 1 by more lie off the whole numbers


class RoundedUp:
    """The sizes of a law, each rounded up to a service S of whole epochs."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __repr__(self) -> str:
        return repr(self.law)

    def survival(self, count: int) -> Floats:
        """Return ``P(S > j)`` for j below ``count``."""
        with np.errstate(all="ignore"):
            return self.law.sf(np.arange(count) * (1 + ROUNDING))

    def survival_at(self, j: int) -> float:
        """Return ``P(S > j)``."""
        return float(self.law.sf(j))

    def has_moment(self, order: int) -> bool:
        """Tell whether ``E S**order`` is finite."""
        return self.law.moment(order) < math.inf

    def tail_sum(self, first: float, power: int = 0) -> float:
        """Return ``Σ j**power P(S > j)`` from a large j on, as an integral."""
        start = first - 0.5
        if power == 0:
            return float(self.law.excess(start))
        if self.law.sf(start) == 0:
            return 0.0
        edges = transform_of(self.law).survival_panels.edges
        edges = np.append(edges[edges < start], start)
        sizes, weights = gauss_rule(edges[:-1], edges[1:])
        before = float((weights * sizes**power * self.law.sf(sizes)).sum())
        return max(self.law.moment(power + 1) / (power + 1) - before, 0.0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return services."""
        return np.ceil(self.law.rvs(size, seed=rng) / (1 + ROUNDING))


class Counted:
    """A frozen discrete scipy.stats distribution, with the methods of `RoundedUp`.

    Its survival function is summed here, from the far end. That of scipy may be one less a sum.
    """

    def __init__(self, law: Any) -> None:
        check_support(law)
        self.law = law
        self._largest = float(law.support()[1])
        at_least_one = self.survival_at(0)
        if not abs(law.pmf(0) + at_least_one - 1) < _SUM_ROUNDING:
            raise InputError(
                f"{self!r} has values that are not whole numbers; "
                "give them to laws.Tabulated, whose sizes are rounded up"
            )
        if at_least_one == 0:
            raise InputError(
                f"every service of {self!r} is 0; give one that lasts an epoch or more"
            )

    def __repr__(self) -> str:
        return described(self.law)

    def survival(self, count: int) -> Floats:
        return self._near[:count] if count <= FAR else self._summed(count)

    def survival_at(self, j: int) -> float:
        return float(self._near[j]) if j < FAR else self._beyond(j)

    def has_moment(self, order: int) -> bool:
        return self._largest < math.inf or self._tail(FAR).has_moment(order)

    def tail_sum(self, first: float, power: int = 0) -> float:
        if first >= self._largest:
            return 0.0
        if first < FAR:
            epochs = np.arange(first, FAR, dtype=float)
            return float(epochs**power @ self._near[int(first) :]) + self.tail_sum(FAR, power)
        tail = self._tail(first)
        if first <= MOST_TERMS and not self._is_smooth_past(first, tail):
            return math.inf  # so that more terms are taken singly
        # A service of k epochs adds the sum of j**power from `first` to k - 1.
        up_to_end = np.exp(tail.log_moment(power + 1))
        up_to_first = np.exp(tail.log_moment(0) + (power + 1) * math.log(first - 0.5))
        return float(up_to_end - up_to_first) / (power + 1)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.law.rvs(size=size, random_state=rng).astype(float)

    @cached_property
    def _near(self) -> Floats:
        return self._summed(FAR)

    def _summed(self, count: int) -> Floats:
        masses = np.zeros(count)
        possible = int(min(count, self._largest))
        masses[:possible] = quietly(self.law.pmf, np.arange(1, possible + 1))
        return np.minimum(np.cumsum(masses[::-1])[::-1] + self._beyond(count), 1.0)

    def _beyond(self, j: int) -> float:
        """Return ``P(S > j)`` for a large j."""
        if j >= self._largest:
            return 0.0
        tail = self._tail(j)
        if self._is_smooth_past(j, tail):
            return math.exp(tail.log_moment(0))
        return float(self.law.sf(j))

    def _is_smooth_past(self, j: float, tail: Tail) -> bool:
        """Tell whether the integral has found the mass that scipy has there, and missed no peak."""
        return abs(math.exp(tail.log_moment(0)) - self.law.sf(j)) < _TAIL_ROUNDING

    def _tail(self, first: float) -> Tail:
        """Return the services over ``first``, each spread evenly over its last epoch."""
        return Tail(lambda x: self._log_mass(x + 0.5), float(first))

    def _log_mass(self, x: Floats) -> Floats:
        """Interpolate the logarithm of the probabilities."""
        whole = np.floor(x)
        before = self.law.logpmf(whole)
        return before + (x - whole) * (self.law.logpmf(whole + 1) - before)


def service_epochs(law: Any, p: float) -> RoundedUp | Counted:
    """Return a user's service law for a queue in discrete time."""
    if hasattr(law, "freeze") and hasattr(law, "pmf"):
        if law.shapes:
            raise InputError(
                f"scipy.stats.{law.name} has no arguments; give them, as in scipy.stats.geom(0.3)"
            )
        law = law.freeze()
    if hasattr(law, "dist") and hasattr(law, "pmf"):
        return Counted(law)
    return RoundedUp(service_law(law, p))
