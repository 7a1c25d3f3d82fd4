"""The queueing systems behind the track model.

A streamer is a customer, and its size is a service time. A blob is then a busy period of M/G/∞,
and a gap is an idle period. Every system takes the size laws of `trackfit.laws` as service laws.

Discretized
    The scanned track as a queue.
MGInf, FerreiraInf
    A server for everyone, in continuous time: a track before it is scanned.
GeoGInf, GeoGeoInf, DGeoInf, GeoDInf
    A server for everyone, in discrete time.
ErlangLoss, erlang_b, erlang_servers
    A limited number of servers, and no room to wait.
MG1, SwitchoverPriority
    One server, without and with priorities.
estimate_lst
    A transform from simulated durations.

Each system has a module or folder: `scanned`, `infinite`, `discrete`, `erlang` and `single_server`.
They have in common `transforms`, which inverts Laplace transforms, the laws in `distribution`,
`period` and `frozen`, the simulations in `simulate`, and the checks in `arguments`.
"""

from trackfit.queues.discrete import DGeoInf, GeoDInf, GeoGeoInf, GeoGInf
from trackfit.queues.erlang import ErlangLoss, erlang_b, erlang_servers
from trackfit.queues.infinite import FerreiraInf, MGInf
from trackfit.queues.scanned import Discretized
from trackfit.queues.single_server.systems import MG1, SwitchoverPriority
from trackfit.queues.transforms import estimate_lst

__all__ = [
    "MG1",
    "DGeoInf",
    "Discretized",
    "ErlangLoss",
    "FerreiraInf",
    "GeoDInf",
    "GeoGInf",
    "GeoGeoInf",
    "MGInf",
    "SwitchoverPriority",
    "erlang_b",
    "erlang_servers",
    "estimate_lst",
]
