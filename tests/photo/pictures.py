"""Small simulated photographs for the tests."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import ndimage

from analyses.studies.simulated_photograph import Look, render
from trackfit.photo.image import PictureLayout
from trackfit.photo.paths import read_paths
from trackfit.photo.tracing import trace

# About where ``photograph`` puts the first track of 8-pixel bubbles. The others follow every
# 40 rows.
ROW = 32.5

# The bubbles of ``profile``, in pixels.
SIZE = 8
BLUR = 1.3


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


def traced(pixels, paths):
    curves = list(read_paths(paths, None, PictureLayout(pixels.shape))[0].values())
    return trace(
        {0: pixels}, [0] * len(curves), curves, sign=None, search=5.0, advance=lambda _: None
    )


def profile(load, cells, kind, seed=0):
    """Return the level along a track of bubbles of contrast 1, and their density."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(load / SIZE / 5, 5 * cells).astype(float)
    if kind == "gaussian":
        level = np.convolve(counts, 0.5 ** (2 * np.arange(-80, 81) / 5 / SIZE) ** 2, "same")
    else:
        level = np.convolve(counts, np.ones(5 * SIZE), "same")
        level = ndimage.gaussian_filter1d(
            level.clip(max=1) if kind == "opaque" else level, 5 * BLUR
        )
    return level[::5] + 0.03 * rng.normal(size=cells), counts.sum() / cells
