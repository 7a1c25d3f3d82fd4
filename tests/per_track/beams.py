"""Simulated tracks for the per-track tests."""

import numpy as np

from trackfit import TrackModel, Tracks, laws
from trackfit.model.parameters import take_rows

LAW, S = laws.Gamma(4.0, 0.4), 0.2
KNOWN = {"mean": 4.0, "cv": 0.4, "s": S}


def beam(densities, cells, seed=0, law=LAW):
    """Return a track for each density, with h = 1."""
    model = TrackModel(1.0, law, 1.0, S)
    values = take_rows(model.cell_values, np.zeros(len(densities), int))
    values["g"] = np.asarray(densities, float)
    return Tracks(model.parts.simulate(values, cells, np.random.default_rng(seed)), 1.0)
