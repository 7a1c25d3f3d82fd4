"""A function on the positive axis as polynomial pieces, whose Laplace transform is exact at any frequency."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Complexes, Floats

_ORDER, _TERMS = 16, 30
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)).T
_ENDS = np.array([-1.0, 1.0]) * (1 - 1e-9)  # just inside, since an edge may hold a jump
_AT_ENDS = legendre.legvander(_ENDS, _ORDER - 1).T


def _taylor_matrix() -> Floats:
    """Return ``∫ P_k(2y - 1) (-y)**j / j! dy`` over (0, 1), of shape (k, j)."""
    x, weights = legendre.leggauss(_TERMS)
    powers = np.cumprod(
        np.column_stack([weights / 2, -(x[:, None] + 1) / 2 / np.arange(1, _TERMS)]), axis=1
    )
    return legendre.legvander(x, _ORDER - 1).T @ powers


def gauss_rule(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights for each interval, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half * _WEIGHTS


@compiled
def _laplace(edges: Floats, series: Floats, taylor: Floats, points: Complexes) -> Complexes:
    out = np.zeros(len(points), np.complex128)
    for i in range(len(points)):
        s, left = points[i], 1.0 + 0j
        size = abs(s)
        for p in range(len(series)):
            width = edges[p + 1] - edges[p]
            right = np.exp(-s * edges[p + 1]) if s.real * edges[p + 1] < 700 else 0j
            if size * width < 3:
                total, z = 0j, s * width
                for j in range(7 if size * width < 0.02 else _TERMS - 1, -1, -1):
                    total = total * z + taylor[p, j]
                out[i] += width * left * total
            else:  # the transforms of the Legendre polynomials obey the recurrence of the spherical Bessel functions
                r = 2 / width / s
                before = (left - right) * r
                here = (before - left - right) * r
                total = series[p, 0] * before + series[p, 1] * here
                for k in range(1, _ORDER - 1):
                    before, here = here, before + (2 * k + 1) * r * here
                    total += series[p, k + 1] * here
                out[i] += width / 2 * total
            if s.real * edges[p + 1] > 45:
                break
            left = right
    return out


class Panels:
    """A bounded ``function``, taken as 0 past the last of ``edges``.

    The edges begin at 0 and hold every jump. Pieces are halved until they meet the function to about 1e-14 of its
    largest value, or to 1e-10 where they are far narrower than ``scale``.
    """

    def __init__(self, function: Callable[[Floats], Floats], edges: Floats, scale: float) -> None:
        self.function = function
        low, high, kept, slack, top = edges[:-1], edges[1:], [], 1.0, 0.0
        before = np.full(low.size, np.inf)
        while low.size:
            width = high - low
            with np.errstate(all="ignore"):
                values = function(
                    low[:, None] + width[:, None] * (1 + np.append(_NODES, _ENDS)) / 2
                )
            if low.size > 4096 + 2 * edges.size:
                slack *= 10
            if slack > 1e5 or not np.isfinite(values).all():
                raise InputError(
                    "the size law's survival function is too noisy to integrate; use laws.Tabulated"
                )
            top = max(top, np.abs(values).max())
            series = values[:, :_ORDER] @ _TO_LEGENDRE
            miss = np.maximum(
                np.abs(series[:, -2:]), np.abs(series @ _AT_ENDS - values[:, _ORDER:]) / 10
            ).max(axis=1)
            good = miss <= top * slack * np.clip(1e-17 * scale / width, 1e-14, 1e-10)
            good |= (miss < 1e-11 * top) & (
                miss > before / 3
            )  # halving does not help: this is the function's rounding
            good |= width < np.maximum(1e-14 * high, 1e-200 * scale)
            kept.append((low[good], series[good]))
            middle, before = (low + width / 2)[~good], np.tile(miss[~good], 2)
            low, high = np.append(low[~good], middle), np.append(middle, high[~good])
        starts, series = map(np.concatenate, zip(*kept, strict=True))
        self.edges = np.append(np.sort(starts), edges[-1])
        self._series = series[np.argsort(starts)]
        self._taylor = self._series @ _taylor_matrix()

    def laplace(self, s: Complexes) -> Complexes:
        """Return ``∫ exp(-s x) function(x) dx`` for a vector of s with no negative real part."""
        return _laplace(self.edges, self._series, self._taylor, np.ascontiguousarray(s, complex))

    def integral(self, x: Any) -> Floats:
        """Return the integral from 0 to x."""
        x = np.clip(x, 0, self.edges[-1])
        piece = np.searchsorted(self.edges, x, "right") - 1
        nodes, weights = gauss_rule(self.edges[piece], x)
        whole = np.append(0.0, np.cumsum(np.diff(self.edges) * self._series[:, 0]))
        with np.errstate(all="ignore"):
            return whole[piece] + (weights * self.function(nodes)).sum(axis=-1)
