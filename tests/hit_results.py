"""Small results of pixel hits, for the tests of the plots and of the report."""

from functools import cache

import pandas as pd

import trackfit

PITCH = "0.0055cm"
ODD_NAME = "<b>$x_$"


def simulated(tracks=60, g=30, seed=1, **options):
    return trackfit.simulate_hits(g, tracks, pitch=PITCH, seed=seed, **options)


@cache
def hits():
    """Return tracks with noise and two hot pixels, after an event of three hits."""
    few = pd.DataFrame({"track": ODD_NAME, "x": [3, 50, 90], "y": [7, 8, 9]})
    tracks = pd.DataFrame(simulated(noise=5e-5, hot_pixels=2).columns())
    return trackfit.Hits(pd.concat([few, tracks]), PITCH)


@cache
def measurement():
    return trackfit.measure(hits())


@cache
def joint():
    return trackfit.fit({ODD_NAME: hits(), "slow": simulated(g=40, seed=2)})


@cache
def undetermined():
    return trackfit.measure(simulated(40, g=60, diffusion=22, width=600))


@cache
def rejected():
    """Return the measurement of a sensor with a dead strip."""
    table = pd.DataFrame(simulated(100).columns())
    return trackfit.measure(trackfit.Hits(table[~table["x"].between(100, 125)], PITCH))


@cache
def table():
    return trackfit.ionization(hits(), measurement())
