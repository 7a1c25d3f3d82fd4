"""Simulated hits that the tests share."""

from functools import cache

import numpy as np

from trackfit.data.hits import Hits
from trackfit.gas.reconstruction import reconstruct
from trackfit.gas.simulation import ARGON_SIZES, Detector, simulate

H = 0.0055
PITCH = f"{H}cm"
G = 30.0


@cache
def hits_of(tracks=300, g=G, seed=1, sizes=None, g_cv=0.0, **detector):
    """Simulate argon in a sensor of 1,000 columns with a diffusion of 3, unless told otherwise."""
    detector = Detector(**{"columns": 1000, "diffusion": 3.0} | detector)
    options = {"detector": detector, "cluster_sizes": sizes or ARGON_SIZES, "g_cv": g_cv}
    return simulate(g, tracks, pitch=PITCH, seed=seed, **options)


@cache
def sample_of(*arguments, **options):
    return reconstruct(hits_of(*arguments, **options))


def without_chips(hits):
    return Hits({name: hits.columns()[name] for name in ("track", "x", "y")}, PITCH)


def with_more(hits, track, x, y):
    """Return the hits with more rows."""
    table = hits.columns()
    more = dict(zip(table, np.broadcast_arrays(np.asarray(track).astype(str), x, y), strict=True))
    return Hits({name: np.append(table[name], more[name]) for name in table}, PITCH)
