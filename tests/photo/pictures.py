"""Small simulated photographs for the tests."""

from functools import cache

import numpy as np
import pandas as pd

from analyses.studies.simulated_photograph import Look, render
from trackfit.photo.paths import read_paths
from trackfit.photo.survey import survey

ROW = 32.5  # about where ``photograph`` puts the first track of 8-pixel bubbles; the others follow every 40 rows


@cache
def _rendered(densities, length, seed, look):
    return render(densities, length, look, seed)


def photograph(*densities, length=600, seed=1, **look):
    """Return a copy of the pixels, and the paths, of level tracks."""
    pixels, paths = _rendered(densities, length, seed, Look(**{"tilt": 0.0} | look))
    return pixels.copy(), paths.copy()


def lines(**ends):
    return pd.DataFrame(
        [(name, *points) for name, points in ends.items()],
        columns=["track", "x0", "y0", "x1", "y1"],
    )


def surveyed(pixels, paths):
    curves = list(read_paths(paths, None, pixels.shape)[0].values())
    return survey(pixels, curves, sign=None, search=5.0, advance=lambda steps: None)


def gap_density(tracks):
    """The classical estimate from the chance that a blank cell is followed by a dark one."""
    follows = np.ma.concatenate([cells[1:][~cells[:-1].filled(True)] for cells in tracks])
    return -np.log(1 - follows.mean())
