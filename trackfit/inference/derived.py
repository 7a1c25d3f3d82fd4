"""Functions of the parameters, profiled like parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.data import units
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.scoring import STEP
from trackfit.inference.search import rough_covariance
from trackfit.inference.surface import Point, Surface


class Quantity(NamedTuple):
    """The quantity ``scale * (exp(y) - shift)``, where ``y = function(x)`` for rows of coordinates."""

    function: Callable[[Floats], Floats]
    scale: float
    unit: str
    shift: float = 0.0
    floor: float = 0.0

    def value(self, y: float) -> float:
        return self.scale * (math.exp(y) - self.shift)

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        """Return y and its gradient at x."""
        y = self.function(np.vstack([x, x + STEP * np.eye(len(x))]))
        return y[0], (y[1:] - y[0]) / STEP


def quantities(likelihood: Likelihood) -> dict[str, Quantity]:
    """Return what the data determine even when s is unknown, and the densities relative to the first sample."""
    surface, unit, found = likelihood._surface, likelihood._unit, {}
    law, layout = surface.law, surface.layout
    one_size = (
        len(
            {
                (h, *members[1:])
                for h, members in zip(likelihood._steps.values(), layout.members, strict=True)
            }
        )
        == 1
    )
    for k, (sample, h) in enumerate(likelihood._steps.items()):
        suffix = "" if sample is None else f"[{sample}]"

        def mean(x: Floats, k: int = k) -> Floats:
            return np.log(law._means(surface.thetas(x)[k][:, 1:-1]))

        def effective(x: Floats, k: int = k) -> Floats:
            theta = surface.thetas(x)[k]
            return np.log(law._means(theta[:, 1:-1]) - 2 * theta[:, -1] + 2)

        def visible(x: Floats, k: int = k) -> Floats:
            return np.log(law._rates(surface.thetas(x)[k], 1)[:, 0, 0])

        if "mean" not in law._shapes:
            found["mean" + suffix * (not one_size)] = Quantity(mean, h, unit)
        found["effective_size" + suffix * (not one_size)] = Quantity(effective, h, unit, 2.0, -h)
        found["visible_g" + suffix] = Quantity(visible, 1 / h, units.per(unit))
    samples = list(likelihood._steps)
    if layout.members[0][0] != layout.members[-1][0]:
        found |= {
            f"g[{name}]/g[{samples[0]}]": ratio(likelihood, k, 0)
            for k, name in enumerate(samples)
            if k
        }
    return found


def ratio(likelihood: Likelihood, top: int, bottom: int) -> Quantity:
    """Return the ratio of the densities of two samples, given by position."""
    steps = list(likelihood._steps.values())

    def log_ratio(x: Floats) -> Floats:
        thetas = likelihood._surface.thetas(x)
        return np.log(thetas[top][:, 0] / thetas[bottom][:, 0])

    return Quantity(log_ratio, steps[bottom] / steps[top], "")


class Tied:
    """A surface with one more coordinate, held to a quantity by a spring too stiff to widen its interval."""

    def __init__(self, surface: Surface, quantity: Quantity, best: Point) -> None:
        self.surface, self.quantity, self.smooth = surface, quantity, surface.smooth
        self.low, self.high = np.append(surface.low, -60.0), np.append(surface.high, 60.0)
        self.gentle = np.append(surface.gentle, False)
        gradient = quantity.gradient(best.x)[1]
        self.slack = (
            np.clip(math.sqrt(gradient @ rough_covariance(best.info) @ gradient), 1e-9, 0.1) / 30
        )

    def anchor(self, point: Point) -> Point:
        """Return a point of the surface as one of this."""
        return self.point(np.append(point.x, self.quantity.function(point.x[None])))

    def values(self, x: Floats) -> Floats:
        own = np.ascontiguousarray(x[:, :-1])
        return (
            self.surface.values(own)
            - ((self.quantity.function(own) - x[:, -1]) / self.slack) ** 2 / 2
        )

    def point(self, x: Floats) -> Point:
        inner = self.surface.point(x[:-1])
        y, gradient = self.quantity.gradient(x[:-1])
        pull, slopes = (y - x[-1]) / self.slack, np.append(gradient, -1.0) / self.slack
        info = np.outer(slopes, slopes)
        info[:-1, :-1] += inner.info
        return Point(
            x, inner.loglik - pull**2 / 2, np.append(inner.score, 0.0) - pull * slopes, info
        )

    def curvature(self, x: Floats) -> Floats | None:
        return None
