"""The overhang of the gamma law, which `trackfit.laws.quadrature` defines.

As a difference of scipy's incomplete gamma functions it loses digits in the tails and at small cv,
and takes most of a fit's time. Here it is found directly. For the law of mean 1 and shape
``k = 1 / cv**2``, with ``z = k y`` and ``c = z**k exp(-z) / Γ(k + 1)``::

    E max(y - D, 0) = c Σ_{n >= 1} n z**n / (k (k + 1) ... (k + n))
    E max(D - y, 0) = c (1 - (z - k) Γ(k, z) exp(z) / z**k)

The first is summed as it stands, and the second comes from a continued fraction.
"""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats

_SMALLEST_CV = 1e-6  # a narrower law is taken as fixed: near the mean the terms grow as 1 / cv
_STIRLING_FROM = 15  # from this shape the first term left out of Stirling's series is 2e-16

# Both expansions run until the next step is lost in rounding.
_SERIES_TOLERANCE = 1e-17
_FRACTION_TOLERANCE = 1e-16

# The two sides of a convergent grow like factorials, so both are scaled down before they overflow.
_RESCALE_ABOVE = 1e100
_RESCALE = 1e-100
_RESCALE_SQUARED = 1e-200


@compiled
def gamma_overhang(y: Floats, cv: Floats) -> Floats:
    """Return the overhang of gamma laws of mean 1.

    Parameters
    ----------
    y : ndarray of shape (rows, points)
        Sizes over the mean.
    cv : ndarray of shape (rows,)
        The coefficient of variation of each row's law.

    Returns
    -------
    ndarray of shape (rows, points)
        It is 0 where y is not positive and finite.
    """
    out = np.zeros(y.shape)
    for row in range(len(y)):
        if cv[row] < _SMALLEST_CV:
            continue
        k = 1 / cv[row] ** 2
        log_peak = _log_peak(k)
        # The rows of a derivative by g repeat both the law and the points.
        repeats_law = row > 0 and cv[row] == cv[row - 1]
        for i in range(y.shape[1]):
            size = y[row, i]
            if repeats_law and size == y[row - 1, i]:
                out[row, i] = out[row - 1, i]
                continue
            if not 0 < size < np.inf:
                continue
            c = math.exp(log_peak - k * (size - 1 - math.log(size))) / k
            # Each expansion is used where it converges fast.
            if c > 0 and (size < 1 or k * size < 1):
                out[row, i] = c * _series(k, k * size) - max(size - 1, 0.0)
            elif c > 0:
                out[row, i] = c * _continued_fraction(k, k * size)
    return out


@compiled
def far_log_gamma_overhang(y: Floats, cv: float) -> Floats:
    """Return the log of the overhang of one law, at sizes far above its mean."""
    out = np.full(len(y), -np.inf)
    if cv >= _SMALLEST_CV:
        k = 1 / cv**2
        for i in range(len(y)):
            log_c = _log_peak(k) - k * (y[i] - 1 - math.log(y[i])) - math.log(k)
            out[i] = log_c + math.log(_continued_fraction(k, k * y[i]))
    return out


@compiled
def _log_peak(k: float) -> float:
    """Return ``log(k**k exp(-k) / Γ(k))``, by Stirling's series where its terms would cancel."""
    if k < _STIRLING_FROM:
        return k * math.log(k) - k - math.lgamma(k)
    r = 1 / (k * k)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k
    return 0.5 * math.log(k / (2 * math.pi)) - series


@inlined
def _series(k: float, z: float) -> float:
    """Return the sum over n >= 1 of ``n z**n / (k (k + 1) ... (k + n))``."""
    term = 1 / k
    total = 0.0
    n = 0
    while True:
        n += 1
        term *= z / (k + n)
        total += n * term
        if not n * term > _SERIES_TOLERANCE * total:
            return total


@compiled
def _continued_fraction(k: float, z: float) -> float:
    """Return ``1 - (z - k) Γ(k, z) exp(z) / z**k``, from Legendre's continued fraction.

    That is ``Γ(k, z) exp(z) / z**k = 1 / (z - k + 1 + a_1 / (b_1 + a_2 / (b_2 + ...)))``, with
    ``a_n = n (k - n)`` and ``b_n = z - k + 2n + 1``. ``top / bottom`` is the convergent of the
    part from ``a_1`` on, which lets the subtraction from 1 be done on paper.
    """
    n = 1
    b = z - k + 3
    top = k - 1
    bottom = b
    previous_top = 0.0
    previous_bottom = 1.0
    determinant = k - 1  # of the last two convergents: their difference, times both bottoms
    while abs(determinant) > _FRACTION_TOLERANCE * abs(previous_bottom * (bottom + top)):
        n += 1
        a = n * (k - n)
        b += 2
        next_top = b * top + a * previous_top
        next_bottom = b * bottom + a * previous_bottom
        previous_top = top
        previous_bottom = bottom
        top = next_top
        bottom = next_bottom
        determinant *= a
        if abs(bottom) > _RESCALE_ABOVE:
            top *= _RESCALE
            bottom *= _RESCALE
            previous_top *= _RESCALE
            previous_bottom *= _RESCALE
            determinant *= _RESCALE_SQUARED
    rest = 1 + top / bottom
    return rest / (z - k + rest)
