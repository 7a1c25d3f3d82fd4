"""Simulated tracks for the per-track tests."""

import numpy as np

from trackfit import Tracks, laws
from trackfit.model.simulate import simulate_runs

LAW, S = laws.Gamma(4.0, 0.4), 0.2
KNOWN = {"mean": 4.0, "cv": 0.4, "s": S}


def beam(densities, cells, seed=0, law=LAW):
    """Return a track for each density, with h = 1."""
    return Tracks(
        simulate_runs(
            law, np.asarray(densities, float), 1.0, S, cells, np.random.default_rng(seed)
        ),
        1.0,
    )
