"""One density from some tracks of a photograph: the slope of their gaps, sharpened by their blobs.

The long gaps give g whatever the bubbles look like. A fit of whole tracks is sharper, but it is
wrong if their sizes do not follow its law. So the fit counts only if it agrees with the gaps.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.data import Tracks
from trackfit.photo.plateau import Sweep

_GAPS_TO_FIT = 100  # fewer blobs do not fix a law of sizes
_AGREEING = 2  # standard deviations between the g of the fit and that of the gaps
_REFUTED = 3
_SCANNER_OFFSET = 0.5  # a pixel is dark if a blob covers its centre


class Density(NamedTuple):
    """A density with its errors. The total adds the other two in quadrature."""

    g: float
    statistical: float
    systematic: float
    total: float


UNKNOWN_DENSITY = Density(math.nan, math.nan, math.nan, math.nan)


def density(
    scans: Tracks, swept: Sweep, tracks: list[int], step: int, off_plateau: float
) -> tuple[Density, float]:
    """Return the density of these tracks, and the g of the fit alone, or NaN if there is none.

    ``off_plateau`` is the least systematic error, as a share of g.
    """
    curve = swept.curve(tracks)
    g = float(curve.g[step]) / scans.h
    error = float(curve.error[step]) / scans.h
    if curve.ends[step] < 1 or math.isnan(g):  # less than one long gap
        return UNKNOWN_DENSITY, math.nan
    fitted = math.nan
    move = 0.0
    if curve.ends[step] >= _GAPS_TO_FIT:
        fitted, fit_error = _fit(scans[tracks])
        move, error = sharpening(g, error, fitted, fit_error)
    g += move
    # If the fit's law is wrong, the whole move is a bias.
    on_plateau = math.hypot(swept.local_error(tracks, step) / scans.h, move)
    systematic = max(on_plateau, off_plateau * g)
    return Density(g, error, systematic, math.hypot(error, systematic)), fitted


def sharpening(g: float, error: float, fitted: float, fit_error: float) -> tuple[float, float]:
    """Return how far the g of the gaps moves towards that of the fit, and its error then.

    If the fit's law is right, the variance of the difference between the two is the difference of
    their variances (Hausman's test). Within two such standard deviations the fit is taken. From
    three on its law is wrong, and the gaps stand alone. In between, g passes from one to the other.

    >>> sharpening(100.0, 5.0, fitted=102.0, fit_error=4.0)
    (2.0, 4.0)
    >>> sharpening(100.0, 5.0, fitted=120.0, fit_error=4.0)
    (0.0, 5.0)
    """
    if not fit_error < error:
        return 0.0, error
    chance = math.sqrt(error**2 - fit_error**2)
    trust = float(np.interp(abs(fitted - g) / chance, [_AGREEING, _REFUTED], [1, 0]))
    return trust * (fitted - g), math.hypot(fit_error, (1 - trust) * chance)


def _fit(scans: Tracks) -> tuple[float, float]:
    """Return g and its error with gamma sizes, or NaN if the fit does not measure it."""
    # The fitter is slow to import, and the refusal of a bad picture should not wait for it.
    from trackfit.inference.fitting import fit

    found = fit(scans, "gamma", fixed={"s": _SCANNER_OFFSET})
    if not found.converged or found.status["g"] != "ok":
        return math.nan, math.nan
    return found.values["g"], found.errors["g"]
