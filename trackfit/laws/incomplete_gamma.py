"""The overhang of the gamma law.

As a difference of scipy's incomplete gamma functions it loses digits in the tails and at small cv, and takes most of
a fit's time. The series and the continued fraction here give it directly.
"""

import math

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats

_SHARP = 1e-6  # below this cv the law is taken as fixed


@compiled
def _log_peak(k: float) -> float:
    """Return ``log(k**k exp(-k) / Gamma(k))``, by Stirling's series where its terms would cancel."""
    if k < 15:
        return k * math.log(k) - k - math.lgamma(k)
    r = 1 / (k * k)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k
    return 0.5 * math.log(k / (2 * math.pi)) - series


@compiled
def _series(k: float, z: float) -> float:
    """Return the sum over n >= 1 of ``n z**n / (k (k + 1) ... (k + n))``."""
    term, total, n = 1 / k, 0.0, 0
    while True:
        n += 1
        term *= z / (k + n)
        total += n * term
        if not n * term > 1e-17 * total:
            return total


@compiled
def _fraction(k: float, z: float) -> float:
    """Return ``1 - (z - k) Gamma(k, z) exp(z) / z**k`` from Legendre's continued fraction."""
    b = z - k + 3
    top_before, top, bottom_before, bottom = 0.0, k - 1, 1.0, b
    change, n = k - 1, 1  # the determinant of the last two convergents
    while abs(change) > 1e-16 * abs(bottom_before * (bottom + top)):
        n += 1
        a = n * (k - n)
        b += 2
        top_before, top = top, b * top + a * top_before
        bottom_before, bottom = bottom, b * bottom + a * bottom_before
        change *= a
        if abs(bottom) > 1e100:
            top_before, top, change = top_before * 1e-100, top * 1e-100, change * 1e-200
            bottom_before, bottom = bottom_before * 1e-100, bottom * 1e-100
    c = 1 + top / bottom
    return c / (z - k + c)


@compiled
def gamma_overhang(y: Floats, cv: Floats) -> Floats:
    """Return the overhang at ``y`` (rows, points) of the gamma laws of mean 1 and ``cv`` (rows,)."""
    out = np.zeros(y.shape)
    for row in range(len(y)):
        if cv[row] < _SHARP:
            continue
        k, same = 1 / cv[row] ** 2, row > 0 and cv[row] == cv[row - 1]
        peak = _log_peak(k)
        for i in range(y.shape[1]):
            x = y[row, i]
            if same and x == y[row - 1, i]:  # the rows of a derivative by g
                out[row, i] = out[row - 1, i]
                continue
            if not 0 < x < np.inf:
                continue
            scale = math.exp(peak - k * (x - 1 - math.log(x))) / k
            if scale > 0 and (x < 1 or k * x < 1):
                out[row, i] = scale * _series(k, k * x) - max(x - 1, 0.0)
            elif scale > 0:
                out[row, i] = scale * _fraction(k, k * x)
    return out
