"""The busy period of an infinite-server queue in discrete time."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data.bins import MAX_RUN
from trackfit.model.recursion import poisson_laws
from trackfit.queues.arguments import reals
from trackfit.queues.epochs import FAR
from trackfit.queues.kinds import Discrete
from trackfit.queues.period import Simulated
from trackfit.queues.presence import Presence, Present
from trackfit.queues.simulate import discrete_periods

_FIRST_REACH = 64  # lengths in the first table of a search, which is doubled from there
_FAR_ERROR = 1e-7  # the most of a moment that may depend on the treatment of the far customers


class _Table(NamedTuple):
    """The probabilities of the lengths from 0."""

    pmf: Floats
    cdf: Floats
    sf: Floats


class DiscreteBusyPeriod(Simulated, Discrete):
    """The number of epochs in a row at which someone is present.

    It is a blob of the track model, whose blank cells are the empty epochs, with
    ``S_k = 1 - p P(service > k)``.
    """

    _least_share = 1e-14  # a longer table costs the square of its length

    def __init__(self, origin: str, presence: Presence) -> None:
        self._origin = origin
        self._presence = presence
        self._never_ends = presence.chances(1)[0] == 1
        self._longest_table: _Table | None = None

    def pmf(self, n: ArrayLike) -> Floats:
        """Return P(busy period = n)."""
        lengths = reals("n", n)
        return (self._look_up("pmf", lengths, 0.0) * (lengths == np.floor(lengths)))[()]

    def sf(self, n: ArrayLike) -> Floats:
        """Return P(busy period > n)."""
        return self._look_up("sf", reals("n", n), float(self._never_ends))

    def cdf(self, n: ArrayLike) -> Floats:
        """Return P(busy period <= n)."""
        return self._look_up("cdf", reals("n", n), float(not self._never_ends))

    def support(self) -> tuple[int, float]:
        return self._shortest, math.inf

    @cached_property
    def _shortest(self) -> int:
        """The shortest service that is not 0."""
        reach = _FIRST_REACH
        while reach < 2 * MAX_RUN:
            survival = self._presence.service.survival(reach)
            if survival[-1] < survival[0]:
                return int(np.argmax(survival < survival[0]))
            reach *= 2
        return 1

    def _look_up(self, column: str, lengths: Floats, at_infinity: float) -> Floats:
        is_infinite = lengths == np.inf
        if is_infinite.any() and not self._presence.service.has_moment(1):
            raise InputError(
                "under an infinite mean service a busy period may never end, "
                "and the chance of that is not computed; give a finite n"
            )
        finite = reals("n", np.where(is_infinite, 0, lengths), high=MAX_RUN)
        n = np.maximum(finite, 0).astype(int)
        table = getattr(self._table(int(n.max(initial=1))), column)
        return np.where(is_infinite, at_infinity, table[n])[()]

    def _table(self, longest: int) -> _Table:
        """Return the probabilities up to at least this length, by the track model's recursion."""
        if self._never_ends:
            return _Table(np.zeros(longest + 1), np.zeros(longest + 1), np.ones(longest + 1))
        if self._longest_table is not None and self._longest_table.pmf.size > longest:
            return self._longest_table
        # The lattice rates of services that last more than k epochs, and exactly k.
        longer = -np.log1p(-self._presence.chances(longest + 2))
        exactly = np.maximum(-np.diff(longer, prepend=longer[0]), 0)
        laws, _ = poisson_laws(np.ones(1), longer[None], exactly[None], ends=False)
        pmf = np.append(0.0, np.exp(laws.blob.exactly[0, 1 : longest + 1]))
        sf = np.minimum(np.exp(laws.blob.at_least[0, 1 : longest + 2]), 1)
        self._longest_table = _Table(pmf, np.where(sf > 0.5, np.cumsum(pmf), 1 - sf), sf)
        return self._longest_table

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        if self._never_ends:
            return np.full(q.shape, np.inf)
        longest = _FIRST_REACH
        while True:
            table = self._table(longest)
            lengths = np.searchsorted(-table.sf, -q) if upper else np.searchsorted(table.cdf, q)
            if np.all(lengths < table.sf.size):
                return np.asarray(lengths, float)
            if longest == MAX_RUN:
                raise InputError(
                    f"this quantile of {self!r} is over {MAX_RUN:,} epochs; "
                    "take longer epochs, or use MGInf"
                )
            longest = min(2 * longest, MAX_RUN)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        if self._never_ends:
            return float(function(np.array(np.inf))) if high == math.inf else 0.0
        return super()._expect(function, low, high)

    def entropy(self) -> float:
        return 0.0 if self._never_ends else super().entropy()

    def _moment(self, order: int, unit: float) -> Any:
        """Solve the renewal equation of ``T_n = P(B > n)`` for its moments ``τ_m = Σ n**m T_n``.

        With ``u_n`` the chance that the queue is empty n epochs after an empty one, ``π`` its
        limit, and ``k_n = u_n q_n`` its decline::

            T_n = k_n / q_0 + Σ_{j < n} k_j T_{n - 1 - j}
        """
        if self._never_ends or not self._presence.service.has_moment(order):
            return math.inf
        present = self._presence.after(math.inf) if order == 1 else self._all_present
        log_empty = np.log1p(-present.chances).sum() - present.poisson_mean
        of_decline = [-np.expm1(log_empty)]
        of_decline += [self._decline_moment(m, unit, np.exp(log_empty)) for m in range(1, order)]
        of_later_decline = [_shifted(of_decline[: m + 1], 1 / unit) for m in range(order)]

        of_survival: list[float] = []  # over unit**(m + 1)
        for m in range(order):
            convolved = sum(
                math.comb(m, i) * of_later_decline[m - i] * of_survival[i] for i in range(m)
            )
            direct = of_decline[m] / present.chances[0] / unit
            of_survival.append(np.exp(-log_empty) * (direct + convolved))
        # B**n is the sum of (j + 1)**n - j**n over j < B.
        return sum(
            math.comb(order, m) * of_survival[m] / unit ** (order - 1 - m) for m in range(order)
        )

    @cached_property
    def _all_present(self) -> Present:
        """The steady state, with so many single chances that the rest is an integral."""
        return self._presence.after(math.inf, fewest=FAR)

    def _decline_moment(self, power: int, unit: float, empty: float) -> float:
        """Return ``Σ (n / unit)**power k_n``. Past the single chances, ``u_n`` is its limit."""
        chances, poisson_mean = self._all_present
        declines = chances * np.exp(np.cumsum(np.log1p(-np.append(0.0, chances[:-1]))))
        near = (np.arange(chances.size) / unit) ** power @ declines
        tail = self._presence.service.tail_sum(chances.size, power)
        far = empty * self._presence.p * tail / unit**power
        if far * poisson_mean > _FAR_ERROR * (near + far):
            raise InputError(
                f"too many services outlast {chances.size:,} epochs for this moment; "
                "take longer epochs, or use MGInf"
            )
        return near + far

    def _draw(self, size: int, rng: np.random.Generator) -> Any:
        if self._never_ends:
            raise InputError("someone is present at every epoch, so no period ends; lower p")
        if not self._presence.service.has_moment(1):
            raise InputError(
                "under an infinite mean service a busy period may never end, so it cannot be "
                "simulated; give a lighter tail"
            )
        return discrete_periods(self._presence.p, self._presence.service.draw, size, rng)


def _shifted(moments: list[float], step: float) -> float:
    """Return the highest moment of ``x + step``, given those of x from the order 0."""
    order = len(moments) - 1
    return sum(math.comb(order, i) * moments[i] * step ** (order - i) for i in range(order + 1))
