"""A service law whose mean is infinite. No track can have one, but a queue can for a while."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.laws import Law
from trackfit.laws.given import described, in_units_of


class InfiniteMean(Law):
    """A frozen scipy.stats distribution of positive sizes whose mean is infinite."""

    name = "scipy"
    mean = math.inf

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    @cached_property
    def typical_size(self) -> float:
        """The median."""
        return float(self.distribution.median())

    @property
    def std(self) -> float:
        return math.inf

    def standard_member(self, *shape: float) -> Any:
        return in_units_of(self.distribution, self.typical_size)

    def moment(self, order: int) -> float:
        return math.inf if checks.whole("order", order) else 1.0

    def excess(self, x: Any) -> Any:
        return np.where(np.less(x, np.inf), np.inf, 0.0)[()]

    def __repr__(self) -> str:
        return described(self.distribution)
