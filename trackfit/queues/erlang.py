"""M/G/n/0, Erlang's loss system: a customer who finds every server busy is turned away.

The source is "Infinite linear systems M/G/∞ and multilinear systems with M/G/n/0 losses".
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.laws import Law
from trackfit.queues.arguments import broadcast, check_load, counts, reals, service_law

if TYPE_CHECKING:
    from trackfit.queues.frozen import Occupancy, Residual

_MOST = 1e10  # servers, or load: the work and the memory grow as its square root
_LEAST_LOSS = 1e-300  # that can be asked for
_NEGLIGIBLE_LOSS = 1e-305  # it becomes 0 before it turns denormal, which ends the recursion

# Erlang's recursion forgets its start: over 10 standard deviations, by a factor of about exp(-50).
# The margins here and below are for a small load, whose law is far from normal.
_RUN_UP_SIGMAS = 10
_RUN_UP_MARGIN = 50

# Past 40 standard deviations from the mode, where a normal law has exp(-800), the rest underflows.
_REACH_SIGMAS = 40
_REACH_MARGIN = 200


@compiled
def _add_servers(load: float, most: float, target_loss: float) -> tuple[float, float]:
    """Add servers until there are ``most``, or the loss is down to its target. Return both."""
    earliest_stop = min(most, load * (1 - target_loss))  # n servers carry a load of at most n
    start = earliest_stop - _RUN_UP_SIGMAS * math.sqrt(load) - _RUN_UP_MARGIN
    servers = max(np.floor(start), 0.0)
    loss = 1.0
    while servers < most and loss > target_loss:
        servers += 1
        loss = load * loss / (servers + load * loss)
        if loss < _NEGLIGIBLE_LOSS:
            loss = 0.0
    return servers, loss


def erlang_b(servers: ArrayLike, load: ArrayLike) -> Floats:
    """Return the probability that a customer of M/G/n/0 is lost.

    With n servers and the load ρ, Erlang's formula and the recursion that computes it are::

        B(n) = (ρ**n / n!) / Σ_{i=0..n} ρ**i / i!
        B(n) = ρ B(n - 1) / (n + ρ B(n - 1))

    Parameters
    ----------
    servers : int or array_like
        From 0 to 1e10.
    load : float or array_like
        The arrival rate times the mean service time, from 0 to 1e10.

    Returns
    -------
    float or ndarray

    See Also
    --------
    erlang_servers : The inverse.
    ErlangLoss : The whole system, and the source of the formula.

    Examples
    --------
    >>> round(float(erlang_b(servers=15, load=8.108)), 5)
    0.01
    """
    numbers, loads = broadcast(
        servers=counts("servers", servers, 0, _MOST),
        load=reals("load", load, 0, _MOST),
    )
    losses = np.empty(loads.shape)
    for i, (number, offered) in enumerate(zip(numbers.flat, loads.flat, strict=True)):
        _, losses.flat[i] = _add_servers(offered, number, 0.0)
    return losses[()]


def erlang_servers(load: ArrayLike, loss: ArrayLike) -> Ints:
    """Return the fewest servers n for which ``erlang_b(n, load) <= loss``.

    Parameters
    ----------
    load : float or array_like
        The arrival rate times the mean service time, from 0 to 1e10.
    loss : float or array_like
        The largest fraction of the customers that may be lost.

    Returns
    -------
    int or ndarray

    Examples
    --------
    >>> int(erlang_servers(load=8.0, loss=0.01))
    15
    """
    loads, losses = broadcast(
        load=reals("load", load, 0, _MOST),
        loss=reals("loss", loss, _LEAST_LOSS, 1),
    )
    numbers = np.empty(loads.shape)
    for i, (offered, target) in enumerate(zip(loads.flat, losses.flat, strict=True)):
        numbers.flat[i], _ = _add_servers(offered, math.inf, target)
    return numbers.astype(int)[()]


@dataclass(frozen=True)
class ErlangLoss:
    """M/G/n/0 in the steady state: Poisson arrivals, n servers, and no room to wait.

    With ρ the load, i servers are busy, with the remaining times ``x_1, ..., x_i``, at the density
    that solves equations (3) of [1]_::

        p_0 (ρ**i / i!) Π_j P(D > x_j) / mean

    Parameters
    ----------
    rate : float
        The arrival rate.
    law : Law
        The law of the service time D.
    servers : int
        Their number n.

    References
    ----------
    .. [1] "Infinite linear systems M/G/∞ and multilinear systems with M/G/n/0 losses".

    Examples
    --------
    >>> from trackfit import laws
    >>> queue = ErlangLoss(rate=1.0, law=laws.Fixed(1.0), servers=2)
    >>> queue.loss, queue.occupancy().pmf([0, 1, 2]).tolist()
    (0.2, [0.4, 0.4, 0.2])
    """

    rate: float
    law: Law
    servers: int

    def __post_init__(self) -> None:
        rate = checks.positive("rate", self.rate)
        servers = checks.whole("servers", self.servers, 0, _MOST)
        vars(self).update(rate=rate, law=service_law(self.law, rate), servers=servers)
        check_load(self.load, _MOST)

    @property
    def load(self) -> float:
        """ρ, the rate times the mean. The loss and the occupancy need nothing else of the law."""
        return self.rate * self.law.mean

    @property
    def loss(self) -> float:
        """The probability that a customer is lost, from `erlang_b`."""
        return float(erlang_b(self.servers, self.load))

    def occupancy(self) -> "Occupancy":
        """Return the law of the number of busy servers.

        Returns
        -------
        frozen scipy.stats distribution
            The Poisson law cut off at n: ``p_i = p_0 ρ**i / i!``.
        """
        from trackfit.queues.frozen import Occupancy

        mode = min(self.servers, int(self.load))
        reach = int(_REACH_SIGMAS * math.sqrt(self.load)) + _REACH_MARGIN
        fewest = max(mode - reach, 0)
        most = min(mode + reach, self.servers)
        # Going outwards from the mode, by p_i / p_{i-1} = ρ / i, nothing overflows.
        downwards = np.cumprod(np.arange(mode, fewest, -1) / self.load)
        upwards = np.cumprod(self.load / np.arange(mode + 1, most + 1))
        weights = np.concatenate([downwards[::-1], [1.0], upwards])
        return Occupancy(f"{self!r}.occupancy()", fewest, weights / weights.sum())

    def residual(self) -> "Residual":
        """Return the law of a busy server's remaining time.

        Returns
        -------
        frozen scipy.stats distribution
            Its density is ``P(D > x) / mean``. The times of different servers are independent.
        """
        from trackfit.queues.frozen import Residual

        return Residual(f"{self!r}.residual()", self.law)
