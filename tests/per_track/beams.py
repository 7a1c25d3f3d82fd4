"""Simulated tracks for the per-track tests."""

import numpy as np

from trackfit import TrackModel, Tracks, laws
from trackfit.model.parameters import take_rows

LAW, S = laws.Gamma(4.0, 0.4), 0.2
KNOWN = {"mean": 4.0, "cv": 0.4, "s": S}


def on_film(positions, cells, rng, dip=None):
    """Scan round marks that begin at these positions, by geometry alone."""
    edges = np.arange(cells)[:, None]
    rows = [
        ((starts < edges + 1 - S) & (starts + LAW.rvs(len(starts), seed=rng) > edges + S)).any(1)
        for starts in positions
    ]
    return Tracks(rows, 1.0, dip=dip)


def dipped(g, dips, cells, seed=0):
    """Place streamers along each true track, and project them."""
    rng = np.random.default_rng(seed)
    positions = []
    for cosine in np.cos(np.radians(dips)):
        first, last = -30 / cosine, cells / cosine
        positions.append(cosine * rng.uniform(first, last, rng.poisson(g * (last - first))))
    return on_film(positions, cells, rng, dips)


def thinned(density, tracks, cells, seed=0):
    """Return tracks whose density, of up to 1, is a function of the position."""
    rng = np.random.default_rng(seed)
    dense = [rng.uniform(-30, cells, rng.poisson(cells + 30)) for _ in range(tracks)]
    return on_film([x[rng.random(len(x)) < density(x)] for x in dense], cells, rng)


def beam(densities, cells, seed=0, law=LAW):
    """Return a track for each density, with h = 1."""
    model = TrackModel(1.0, law, 1.0, S)
    values = take_rows(model.cell_values, np.zeros(len(densities), int))
    values["g"] = np.asarray(densities, float)
    return Tracks(model.parts.simulate(values, cells, np.random.default_rng(seed)), 1.0)
