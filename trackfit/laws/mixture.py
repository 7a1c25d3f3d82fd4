"""A mixture of two size laws, such as dust and streamers.

Every quantity that is linear in the distribution is the weighted sum of those of the two parts.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.laws.law import Law, Shape, checked
from trackfit.laws.tails import least_where

_WEIGHT = Shape("weight", high=1.0, starts=(0.2, 0.5, 0.8))
_STARTING_RATIOS = (0.1, 0.2, 0.35, 0.6)  # of the first law's mean to the second's
_STARTS_OF_A_PART = 2  # more would multiply the starts of the mixture


def _numbered(values: Mapping[str, Any], number: int) -> dict[str, Any]:
    """Name the parameters of a part as the mixture does: ``mean`` becomes ``mean1``."""
    return {f"{name}{number}": value for name, value in values.items()}


def _of_part(values: Mapping[str, Any], part: Law, number: int) -> dict[str, Any]:
    """Pick out the parameters of a part, under its own names."""
    return {name: values[f"{name}{number}"] for name in part.parameter_shapes}


@dataclass(frozen=True)
class Mixture(Law):
    """A fraction ``weight`` of the sizes from ``first`` (dust, say) and the rest from ``second``.

    Its distribution is ``F = weight F₁ + (1 - weight) F₂``. In a fit the parameters of the two laws
    end in 1 and 2.

    Examples
    --------
    >>> from trackfit import laws
    >>> Mixture(laws.Exponential(0.1), laws.Gamma(0.5, 0.3), weight=0.25).parameters
    {'weight': 0.25, 'mean1': 0.1, 'mean2': 0.5, 'cv2': 0.3}
    """

    first: Law
    second: Law
    weight: float
    name = "mixture"  # each mixture has its own, made of those of its parts

    def __post_init__(self) -> None:
        for part in (self.first, self.second):
            is_single = isinstance(part, Law) and not isinstance(part, Mixture)
            if not is_single or part.depends_on_density or part.mean == math.inf:
                raise InputError(
                    f"{part!r} cannot be part of a mixture; "
                    "give two plain laws, such as laws.Fixed(1.0)"
                )
            checked(part)
        weight = checks.number("the weight of the mixture", self.weight, 0, 1)
        vars(self).update(
            weight=weight,
            mean=weight * self.first.mean + (1 - weight) * self.second.mean,
            name=f"{self.first.name}+{self.second.name}",
            is_smooth=self.first.is_smooth and self.second.is_smooth,
        )

    @property
    def weighted_parts(self) -> list[tuple[float, Law]]:
        """The laws that have any weight, each after its weight."""
        parts = [(self.weight, self.first), (1 - self.weight, self.second)]
        return [(weight, law) for weight, law in parts if weight > 0]

    def _blend(self, method: str, argument: Any) -> Any:
        return sum(weight * getattr(law, method)(argument) for weight, law in self.weighted_parts)

    @property
    def parameters(self) -> dict[str, float]:
        return {
            "weight": self.weight,
            **_numbered(self.first.parameters, 1),
            **_numbered(self.second.parameters, 2),
        }

    @property
    def std(self) -> float:
        """The standard deviation, from the variances within the two laws and between them."""
        spreads = [
            math.sqrt(weight) * math.hypot(law.std, law.mean - self.mean)
            for weight, law in self.weighted_parts
        ]
        return math.hypot(*spreads)

    def cdf(self, x: Any) -> Any:
        return self._blend("cdf", x)

    def sf(self, x: Any) -> Any:
        return self._blend("sf", x)

    def pdf(self, x: Any) -> Any:
        return self._blend("pdf", x)

    def moment(self, order: int) -> float:
        return self._blend("moment", order)

    def excess(self, x: Any) -> Any:
        return self._blend("excess", x)

    def isf(self, q: Any) -> Any:
        # The quantile lies between those of the two parts.
        quantiles = [law.isf(q) for _, law in self.weighted_parts]
        low = np.min(quantiles, axis=0)
        high = np.max(quantiles, axis=0)
        found = least_where(lambda x: self.sf(x) <= q, low, high)
        return np.where(np.isnan(high), np.nan, found)[()]

    def _draw(self, size: Any, rng: np.random.Generator) -> Floats:
        from_first = rng.random(size) < self.weight
        return np.where(from_first, self.first.rvs(size, seed=rng), self.second.rvs(size, seed=rng))

    @cached_property
    def parameter_shapes(self) -> dict[str, Shape | None]:
        return {
            "weight": _WEIGHT,
            **_numbered(self.first.parameter_shapes, 1),
            **_numbered(self.second.parameter_shapes, 2),
        }

    def with_parameters(self, values: Mapping[str, float]) -> Law:
        first = self.first.with_parameters(_of_part(values, self.first, 1))
        second = self.second.with_parameters(_of_part(values, self.second, 2))
        return replace(self, first=first, second=second, weight=float(values["weight"]))

    def parts_at(self, values: Values) -> list[tuple[Law, Values]]:
        """Return the two laws, each with the rows of its own parameters."""
        return [
            (self.first, _of_part(values, self.first, 1)),
            (self.second, _of_part(values, self.second, 2)),
        ]

    def mean_rows(self, values: Values) -> Floats:
        weight = values["weight"]
        return weight * values["mean1"] + (1 - weight) * values["mean2"]

    def log_excess(self, x: Floats) -> Floats:
        logs = [np.log(weight) + law.log_excess(x) for weight, law in self.weighted_parts]
        return np.logaddexp.reduce(logs)

    def starting_values(self, mean: float) -> list[dict[str, float]]:
        starts = []
        for weight, ratio in product(_WEIGHT.starts, _STARTING_RATIOS):
            second_mean = mean / (weight * ratio + 1 - weight)
            firsts = self.first.starting_values(ratio * second_mean)[:_STARTS_OF_A_PART]
            seconds = self.second.starting_values(second_mean)[:_STARTS_OF_A_PART]
            for first, second in product(firsts, seconds):
                starts.append({"weight": weight, **_numbered(first, 1), **_numbered(second, 2)})
        return starts

    def saved_arguments(self) -> dict[str, Any]:
        return {"first": self.first, "second": self.second, "weight": self.weight}
