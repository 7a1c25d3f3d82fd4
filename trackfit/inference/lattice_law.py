"""A stand-in law whose parameters are the rates of streamers by the number of cells that they darken."""

from typing import Any

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.inference.optimize import LOOSE, score_up
from trackfit.inference.starts import rough
from trackfit.inference.surface import Point, Surface
from trackfit.laws.law import Law, Shape
from trackfit.model.terms import Term

_GROWTH = 1.08  # groups are one cell wide until this share of the size is more


def groups_up_to(cells: int) -> Ints:
    """Return the edges of groups that cover streamers of 1 to ``cells`` cells."""
    edges = [1]
    while edges[-1] <= cells:
        edges.append(min(max(edges[-1] + 1, int(edges[-1] * _GROWTH)), cells + 1))
    return np.array(edges)


class LatticeLaw(Law):
    """Parameter j, times ``scale``, is the rate per cell of streamers in group j, spread evenly over its sizes."""

    name = "free"

    def __init__(self, edges: Ints, scale: float, start: Floats) -> None:
        self.edges, self.scale, self.start = edges, scale, start
        vars(self)["_shapes"] = {f"rate{j}": Shape("rate", 1e3, ()) for j in range(len(edges) - 1)}

    @classmethod
    def suiting(cls, term: Term, edges: Ints) -> "LatticeLaw":
        """Return the law with a geometric start that matches the mean gap and blob."""
        g, cells = rough(term)
        return cls(edges, g, np.log1p(-np.diff(np.exp(-(edges - 1) / max(cells, 1.0))) + 1e-4))

    def _rates(self, theta: Floats, n: int) -> Floats:
        widths = np.diff(self.edges)
        exact = np.zeros((len(theta), max(self.edges[-1], n + 2) + 1))
        exact[:, 1 : self.edges[-1]] = (self.scale * theta[:, 1:-1] / widths).repeat(widths, axis=1)
        longer = exact[:, :0:-1].cumsum(axis=1)[:, ::-1]
        rates = np.stack([longer[:, : n + 2], exact[:, : n + 2]], axis=1)
        rates[:, 0, -1] = longer[:, n + 1 :].sum(axis=1)
        return rates

    def _with(self, values: Any) -> Law:
        return self

    def _log_excess(self, x: Floats) -> Floats:
        return np.full(x.shape, -np.inf)  # asked for only beyond the largest size


def climb(surface: Surface, x: Floats) -> Point:
    """Maximize over the rates. With so many, scoring alone is used: a Hessian would cost more than it saves."""
    return score_up(surface, surface.point(x), np.ones(len(x), bool), LOOSE / 10, newton=False)
