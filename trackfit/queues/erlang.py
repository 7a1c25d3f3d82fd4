"""M/G/n/0, Erlang's loss system: a customer who finds every server busy is turned away."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.jit import compiled
from trackfit.laws import Law
from trackfit.queues.arguments import counts, reals, service_law, together

_MOST = 1e10  # servers, or load


@compiled
def _add_servers(load: float, most: float, target: float) -> tuple[float, float]:
    """Add servers until there are ``most`` or the loss is down to ``target``. Return their number and the loss.

    Erlang's recursion forgets its start, so it begins ten standard deviations short of where it could first stop.
    """
    servers = max(np.floor(min(most, load * (1 - target)) - 10 * math.sqrt(load) - 50), 0.0)
    loss = 1.0
    while servers < most and loss > target:
        servers += 1
        loss = load * loss / (servers + load * loss)
        if loss < 1e-305:
            loss = 0.0
    return servers, loss


def erlang_b(servers: Any, load: Any) -> Any:
    """Return the probability that a customer is lost. ``load`` is the arrival rate times the mean service time.

    Examples
    --------
    >>> round(float(erlang_b(servers=15, load=8.108)), 5)
    0.01
    """
    pairs = np.broadcast(
        *together(servers=counts("servers", servers, 0, _MOST), load=reals("load", load, 0, _MOST))
    )
    return np.reshape([_add_servers(a, n, 0.0)[1] for n, a in pairs], pairs.shape)[()]


def erlang_servers(load: Any, loss: Any) -> Any:
    """Return the fewest servers that lose at most the share ``loss`` of the customers."""
    pairs = np.broadcast(
        *together(load=reals("load", load, 0, _MOST), loss=reals("loss", loss, 1e-300, 1))
    )
    return np.reshape([_add_servers(a, math.inf, b)[0] for a, b in pairs], pairs.shape).astype(int)[
        ()
    ]


@dataclass(frozen=True)
class ErlangLoss:
    """Poisson arrivals at ``rate``, service times from ``law``, and no room to wait, in the steady state."""

    rate: float
    law: Law
    servers: int

    def __post_init__(self) -> None:
        rate, servers = (
            checks.positive("rate", self.rate),
            checks.whole("servers", self.servers, 0, _MOST),
        )
        vars(self).update(rate=rate, law=service_law(self.law, rate), servers=servers)
        checks.number("the load, rate times mean,", self.load, 1e-100, _MOST)

    @property
    def load(self) -> float:
        """The offered load. The loss and the occupancy depend on the law through it alone."""
        return self.rate * self.law.mean

    @property
    def loss(self) -> float:
        """The probability that a customer is lost."""
        return float(erlang_b(self.servers, self.load))

    def occupancy(self) -> Any:
        """Return the law of the number of busy servers, a truncated Poisson, as a frozen scipy.stats distribution."""
        from trackfit.queues.distributions import tabled

        mode, reach = (
            min(self.servers, int(self.load)),
            int(40 * math.sqrt(self.load)) + 200,
        )  # the rest underflows
        down = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / self.load)
        up = np.cumprod(self.load / np.arange(mode + 1, min(mode + reach, self.servers) + 1))
        weights = np.concatenate([down[::-1], [1.0], up])
        return tabled(mode - down.size, weights / weights.sum())

    def residual(self) -> Any:
        """Return the law of a busy server's remaining time. Those of different servers are independent."""
        from trackfit.queues.distributions import residual

        return residual(self.law)
