"""Arithmetic on truncated power series. Term n of a series is row n of an array."""

import numpy as np

from trackfit.base.types import Floats


def variable(at: float, order: int) -> Floats:
    """Return ``at + x``, as a series up to an order of at least 1."""
    return np.append([at, 1.0], np.zeros(order - 1))


def plus(series: Floats, number: float) -> Floats:
    """Return a series with a number added."""
    total = series.copy()
    total[0] += number
    return total


def times(first: Floats, second: Floats) -> Floats:
    """Return the product of two series."""
    return np.array([(first[: n + 1] * second[n::-1]).sum(axis=0) for n in range(len(first))])


def over(numerator: Floats, denominator: Floats) -> Floats:
    """Return the quotient of two series."""
    quotient = np.zeros_like(numerator)
    for n in range(len(numerator)):
        known = (quotient[:n] * denominator[n:0:-1]).sum(axis=0)
        quotient[n] = (numerator[n] - known) / denominator[0]
    return quotient


def compose(outer: Floats, inner: Floats) -> Floats:
    """Return ``outer(inner(x))``, where ``outer`` is expanded about ``inner(0)``."""
    step = plus(inner, -inner[0])
    total = np.zeros_like(inner)
    for term in outer[::-1]:
        total = plus(np.convolve(total, step)[: len(inner)], term)
    return total


def decay(sizes: Floats, order: int) -> Floats:
    """Return the series of ``exp(-size x)``, in a column for each size."""
    factors = -sizes / np.arange(1, order + 1)[:, None]
    return np.cumprod(np.vstack([np.ones(sizes.size), factors]), axis=0)
