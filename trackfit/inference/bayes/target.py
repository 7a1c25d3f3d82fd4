"""The posterior density, in coordinates that straighten the ridge between s and the size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.search import rough_covariance
from trackfit.inference.surface import Point, Surface


class Target:
    """The log-posterior of rows of z.

    z is the search coordinate, except where s is free: then a size stands as the mean number of cells that a streamer
    darkens, ``size + 1 - 2s``, and its cv as the spread over that number. The data fix both whatever s is.
    """

    def __init__(self, surface: Surface, priors: Sequence[Any]) -> None:
        self.surface, self.priors = surface, priors
        layout = surface.layout
        ridges: dict[Any, tuple[int, int | None]] = {}
        for members in layout.members:
            places = [layout.index.get(p.name) for p in members]
            for k, p in enumerate(members[1:-1], 1):
                if p.shape is None and places[k] is not None and places[-1] is not None:
                    cv = places[k + 1] if members[k + 1].role.startswith("cv") else None
                    taken = any(cv == other for _, other in ridges.values())
                    ridges.setdefault(places[k], (places[-1], None if taken else cv))
        self._ridges = ridges  # a size's position: those of its s and its cv

    def from_x(self, x: Floats) -> Floats:
        """Return z for rows of search coordinates."""
        z = x.copy()
        for size, (s, cv) in self._ridges.items():
            z[:, size] = np.log(np.exp(x[:, size]) + np.maximum(1 - 2 * np.expm1(x[:, s]), 0))
            if cv is not None:
                z[:, cv] = np.log1p(np.expm1(x[:, cv]) * np.exp(x[:, size] - z[:, size]))
        return z

    def to_x(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the search coordinates, NaN where there are none, and the log of the Jacobian of the values by z."""
        x, jacobian = z.copy(), z.sum(axis=1)
        with np.errstate(all="ignore"):
            for size, (s, cv) in self._ridges.items():
                x[:, size] = np.log(np.exp(z[:, size]) - 1 + 2 * np.expm1(z[:, s]))
                if cv is not None:
                    x[:, cv] = np.log1p(np.expm1(z[:, cv]) * np.exp(z[:, size] - x[:, size]))
                    jacobian += z[:, size] - x[:, size]
        return x, jacobian

    def __call__(self, z: Floats) -> Floats:
        x, jacobian = self.to_x(z)
        inside = ((x >= self.surface.low) & (x <= self.surface.high)).all(axis=1)
        x, logp = x[inside], np.full(len(z), -np.inf)
        if len(x):
            values = self.surface.layout.free_values(x)
            prior = sum(
                prior.logpdf(column) for prior, column in zip(self.priors, values.T, strict=True)
            )
            logp[inside] = self.surface.values(x) + prior + jacobian[inside]
        return np.where(logp < np.inf, logp, -np.inf)  # emcee raises on NaN

    def gaussian(self, point: Point) -> tuple[Floats, Floats]:
        """Return the centre and the covariance in z of a rough Gaussian around a maximum."""
        size = len(point.x)
        z = self.from_x(np.vstack([point.x, point.x - 1e-6 * np.eye(size)]))
        slopes = (z[0] - z[1:]).T / 1e-6
        widths = np.minimum((self.surface.high - self.surface.low) / 3, 0.7)
        return z[0], slopes @ rough_covariance(point.info + np.diag(widths**-2)) @ slopes.T
