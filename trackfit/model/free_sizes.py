"""Sizes without a law: a free rate for the streamers that darken 1, 2, ... cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trackfit.base.types import Floats, Ints, Values
from trackfit.data.units import NUMBER
from trackfit.model.parameters import LOG1P, Parameter
from trackfit.model.sizes import CellShares, Sizes

_GROWTH = 1.08  # groups are one cell wide until 8% of the size is more than that
_HIGHEST_SHARE = 1e3  # the shares add up to about 1, so this bound is never met


def group_edges(longest: int) -> Ints:
    """Return the edges of groups that cover the streamers of 1 to ``longest`` cells."""
    edges = [1]
    while edges[-1] <= longest:
        following = max(edges[-1] + 1, int(edges[-1] * _GROWTH))
        edges.append(min(following, longest + 1))
    return np.array(edges)


@dataclass(frozen=True, eq=False)
class FreeSizes(Sizes):
    """Group j holds the streamers that darken from ``edges[j]`` to ``edges[j + 1] - 1`` cells.

    Its parameter is its share of g, spread evenly over those sizes. The shares need not add up to
    1, so g is held at a rough value, and their sum corrects it.
    """

    edges: Ints
    name = "free"
    is_smooth = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(f"share{j}", NUMBER, 0.0, _HIGHEST_SHARE, LOG1P, bounded_above=True)
            for j in range(len(self.edges) - 1)
        )

    def cell_shares(self, values: Values, longest: int) -> CellShares:
        groups = np.array([values[parameter.name] for parameter in self.parameters]).T
        widths = np.diff(self.edges)
        size = longest + 2
        exactly = np.zeros((len(groups), max(self.edges[-1], size) + 1))
        exactly[:, 1 : self.edges[-1]] = (groups / widths).repeat(widths, axis=1)
        more_than = exactly[:, :0:-1].cumsum(axis=1)[:, ::-1]
        more_than[:, size - 1] = more_than[:, size - 1 :].sum(axis=1)
        return CellShares(more_than[:, :size].copy(), exactly[:, :size].copy())

    def log_shares_from(self, values: Mapping[str, float], cells: Ints) -> Floats:
        return np.full(len(cells), -np.inf)  # this is asked only beyond the largest size
