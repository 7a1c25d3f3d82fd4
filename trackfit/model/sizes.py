"""The sizes of the streamers as a scanner meets them: by the number of cells that they darken.

All that the run laws need of the sizes is ``b_k``, the probability that a streamer darkens more
than k cells. `LawSizes` computes it from the stop-loss transform of a size law. `FreeSizes` has a
free rate for the streamers that darken 1, 2, ... cells, and serves the nonparametric fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints, Values
from trackfit.data.units import LENGTH, NUMBER
from trackfit.laws import Law, Mixture, Shape
from trackfit.model.parameters import LOG1P, SIZE_RANGE, Parameter, take_rows

# A size this near a whole number of cells, relatively, is that number. 0.3 / 0.1 is 3 cells, and
# its rounding must not make possible a blob that is not.
_WHOLE_CELLS = 1e-14

# So many rows often differ only in g, as in a mixed beam. Their sizes are then computed once.
_MANY_ROWS = 32


class CellProbabilities(NamedTuple):
    """The distribution of the number of cells that a streamer darkens, of shape (rows, n + 2).

    ``more_than[:, k]`` is b_k, the probability that it darkens more than k cells, for k = 0..n. Its
    last column is the sum of all later b_k. ``exactly[:, k]`` is ``b_{k-1} - b_k``, for k = 1..n.
    """

    more_than: Floats
    exactly: Floats


class Sizes:
    """The part of a model that says how large the streamers are."""

    name: str
    is_smooth: bool  # whether the likelihood is free of kinks
    is_mixture: bool = False  # whether the sizes have two components, which can trade places

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def cell_probabilities(self, values: Values, longest: int) -> CellProbabilities:
        """Return the probabilities that a streamer darkens up to ``longest`` cells."""
        raise NotImplementedError

    def log_stop_loss(self, values: Mapping[str, float], cells: Ints) -> Floats:
        """Return the log of ``b_k + b_{k+1} + ...`` for one row, at such k as make it underflow."""
        raise NotImplementedError


# Sizes from a law


@dataclass(frozen=True)
class LawSizes(Sizes):
    """Sizes from a family of laws. ``law`` is any member of it; its values do not matter."""

    law: Law

    def __post_init__(self) -> None:
        vars(self).update(
            name=self.law.name,
            is_smooth=self.law.is_smooth,
            is_mixture=isinstance(self.law, Mixture),
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(_parameter(name, shape) for name, shape in self.law.parameter_shapes.items())

    def cell_probabilities(self, values: Values, longest: int) -> CellProbabilities:
        """``b_k = L(x_k) - L(x_{k+1})``, with ``L(x) = E max(D - x, 0)``, ``x_k = k - 1 + 2s``."""
        if len(values["s"]) < _MANY_ROWS or self.law.depends_on_density:
            return self._of_each_row(values, longest)
        own = np.array([values[name] for name in ("s", *self.law.parameter_shapes)])
        is_new = np.append(True, (own[:, 1:] != own[:, :-1]).any(axis=0))
        distinct = self._of_each_row(take_rows(values, is_new), longest)
        return CellProbabilities(*(table[is_new.cumsum() - 1] for table in distinct))

    def _of_each_row(self, values: Values, longest: int) -> CellProbabilities:
        offset = values["s"]
        if not isinstance(self.law, Mixture):
            return _cell_probabilities(self.law, values, offset, longest)
        first, second = (
            _cell_probabilities(*part, offset, longest) for part in self.law.parts_at(values)
        )
        weight = values["weight"][:, None]
        return CellProbabilities(
            weight * first.more_than + (1 - weight) * second.more_than,
            weight * first.exactly + (1 - weight) * second.exactly,
        )

    def log_stop_loss(self, values: Mapping[str, float], cells: Ints) -> Floats:
        return self.law_at(values).log_excess(cells - 1 + 2 * values["s"])

    def law_at(self, values: Mapping[str, float]) -> Law:
        """Return the member of the family at one set of values."""
        return self.law.with_parameters(values).at_density(values["g"])

    def at_offset(self, values: Mapping[str, float], s: float) -> dict[str, float]:
        """Return the values that look most alike under another scanner offset.

        A scan measures ``size - 2s`` and the standard deviation of the sizes, so those are kept. No
        size shrinks to less than a quarter.
        """
        moved = {**values, "s": s}
        shift = 2 * (s - values["s"])
        growth = 1.0
        for parameter in self.parameters:
            name = parameter.name
            if parameter.dimension == LENGTH:
                moved[name] = max(values[name] + shift, values[name] / 4)
                growth = moved[name] / values[name]
            elif parameter.flat_at_zero:  # the cv of the size before it
                moved[name] = values[name] / growth
        return moved


def _parameter(name: str, shape: Shape | None) -> Parameter:
    if shape is None:
        return Parameter(name, LENGTH, *SIZE_RANGE)
    is_cv = name.startswith("cv")
    return Parameter(
        name, NUMBER, 0.0, shape.high, LOG1P, bounded_above=not shape.open, flat_at_zero=is_cv
    )


def _cell_probabilities(
    law: Law, values: Values, offset: Floats, longest: int
) -> CellProbabilities:
    mean = values["mean"]
    reduced = law.stop_loss_rows(_relative_lengths(mean, offset, longest), values)
    return CellProbabilities(*_from_stop_loss(mean, offset, reduced))


@compiled
def _relative_lengths(mean: Floats, offset: Floats, longest: int) -> Floats:
    """Return ``x_k / mean`` for k = 0..longest + 1."""
    y = np.empty((len(mean), longest + 2))
    for row in range(len(mean)):
        for k in range(longest + 2):
            y[row, k] = (k - 1 + 2 * offset[row]) / mean[row]
    return y


@compiled
def _from_stop_loss(means: Floats, offset: Floats, reduced: Floats) -> tuple[Floats, Floats]:
    """Return the fields of `CellProbabilities`, from the reduced stop-loss transform at ``x_k``.

    L is that transform plus the hinge ``max(mean - x, 0)``. The differences of the hinge are
    written out, so that they cost no digits.
    """
    rows, size = reduced.shape
    more_than = np.empty((rows, size))
    exactly = np.zeros((rows, size))
    for row in range(rows):
        mean = means[row]
        x_0 = 2 * offset[row] - 1
        reach = mean - x_0  # the hinge is max(reach - k, 0)
        if abs(reach - np.rint(reach)) < _WHOLE_CELLS * mean:
            reach = np.rint(reach)
        before = 0.0  # the reduced transform at x_{k-1}
        here = 0.0  # at x_k; there is none at x_0, which is never above 0
        for k in range(size - 1):
            after = max(mean * reduced[row, k + 1], 0.0) if k + x_0 > -1 else 0.0
            hinge_fall = min(max(reach - k, 0.0), 1.0)
            more_than[row, k] = max(here - after + hinge_fall, 0.0)
            if k > 0:
                hinge_bend = max(1 - abs(reach - k), 0.0)
                exactly[row, k] = max(before - 2 * here + after + hinge_bend, 0.0)
            before = here
            here = after
        more_than[row, size - 1] = here + max(reach - (size - 1), 0.0)
    return more_than, exactly


# Sizes without a law

_GROWTH = 1.08  # groups are one cell wide until 8% of the size is more than that
_HIGHEST_FRACTION = 1e3  # the fractions add up to about 1, so this bound is never met


def group_edges(longest: int) -> Ints:
    """Return the edges of groups that cover the streamers of 1 to ``longest`` cells."""
    edges = [1]
    while edges[-1] <= longest:
        following = max(edges[-1] + 1, int(edges[-1] * _GROWTH))
        edges.append(min(following, longest + 1))
    return np.array(edges)


@dataclass(frozen=True, eq=False)
class FreeSizes(Sizes):
    """Group j has the streamers that darken from ``edges[j]`` to ``edges[j + 1] - 1`` cells.

    Its parameter is its fraction of g, divided evenly among those sizes. The fractions need not add
    up to 1, so g is held at a rough value, and their sum corrects it.
    """

    edges: Ints
    name = "free"
    is_smooth = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(f"fraction{j}", NUMBER, 0.0, _HIGHEST_FRACTION, LOG1P, bounded_above=True)
            for j in range(len(self.edges) - 1)
        )

    def cell_probabilities(self, values: Values, longest: int) -> CellProbabilities:
        groups = np.array([values[parameter.name] for parameter in self.parameters]).T
        widths = np.diff(self.edges)
        size = longest + 2
        exactly = np.zeros((len(groups), max(self.edges[-1], size) + 1))
        exactly[:, 1 : self.edges[-1]] = (groups / widths).repeat(widths, axis=1)
        more_than = exactly[:, :0:-1].cumsum(axis=1)[:, ::-1]
        more_than[:, size - 1] = more_than[:, size - 1 :].sum(axis=1)
        return CellProbabilities(more_than[:, :size].copy(), exactly[:, :size].copy())

    def log_stop_loss(self, values: Mapping[str, float], cells: Ints) -> Floats:
        return np.full(len(cells), -np.inf)  # this is asked only beyond the largest size
