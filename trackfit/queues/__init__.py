"""The queueing systems behind the track model. They take the size laws of ``trackfit.laws`` as service laws."""

from trackfit.queues.catastrophes import estimate_lst
from trackfit.queues.discrete import DGeoInf, GeoDInf, GeoGeoInf, GeoGInf
from trackfit.queues.erlang import ErlangLoss, erlang_b, erlang_servers
from trackfit.queues.ferreira import FerreiraInf
from trackfit.queues.infinite import MGInf
from trackfit.queues.priority import MG1, SwitchoverPriority
from trackfit.queues.scanned import Discretized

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
