"""A mixture of two size laws."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.law import Law, Shape

_WEIGHT = Shape("weight", 1.0, (0.2, 0.5, 0.8))


@dataclass(frozen=True)
class Mixture(Law):
    """A share ``weight`` of the sizes from ``first`` (dust, say) and the rest from ``second``.

    In a fit the parameters of the two laws end in 1 and 2: ``weight``, ``mean1``, ``mean2``, ``cv2``.
    """

    first: Law
    second: Law
    weight: float

    def __post_init__(self) -> None:
        for part in (self.first, self.second):
            if (
                not isinstance(part, Law)
                or isinstance(part, Mixture)
                or part._at_density(1.0) is not part
            ):
                raise InputError(
                    f"{part!r} cannot be part of a mixture; give two plain laws, such as laws.Fixed(1.0)"
                )
        weight = checks.number("the weight of the mixture", self.weight, 0, 1)
        vars(self).update(
            weight=weight,
            mean=weight * self.first.mean + (1 - weight) * self.second.mean,
            name=f"{self.first.name}+{self.second.name}",
            _smooth=self.first._smooth and self.second._smooth,
        )

    @property
    def _parts(self) -> list[tuple[float, Law]]:
        return [
            (w, law)
            for w, law in ((self.weight, self.first), (1 - self.weight, self.second))
            if w > 0
        ]

    def _blend(self, method: str, argument: Any) -> Any:
        return sum(weight * getattr(law, method)(argument) for weight, law in self._parts)

    @property
    def parameters(self) -> dict[str, float]:
        values = [self.weight, *self.first.parameters.values(), *self.second.parameters.values()]
        return dict(zip(self._shapes, values, strict=True))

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
        ends = [law.isf(q) for _, law in self._parts]
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        for _ in range(60):
            middle = (low + high) / 2
            above = self.sf(middle) > q
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high[()]

    @cached_property
    def _shapes(self) -> dict[str, Shape | None]:
        laws = enumerate((self.first, self.second), 1)
        return {
            "weight": _WEIGHT,
            **{f"{name}{i}": shape for i, law in laws for name, shape in law._shapes.items()},
        }

    def _split(self, values: Any) -> tuple[Any, Any, Any]:
        values, middle = np.asarray(values), 1 + len(self.first._shapes)
        return values[..., 0], values[..., 1:middle], values[..., middle:]

    def _draw(self, size: Any, rng: np.random.Generator) -> Floats:
        return np.where(
            rng.random(size) < self.weight,
            self.first._draw(size, rng),
            self.second._draw(size, rng),
        )

    def _rates(self, theta: Floats, n: int) -> Floats:
        weight, first, second = self._split(theta[:, 1:-1])
        g, s = theta[:, 0], theta[:, -1]
        rates = self.first._rates(np.column_stack([g * weight, first, s]), n)
        return rates + self.second._rates(np.column_stack([g * (1 - weight), second, s]), n)

    def _log_excess(self, x: Floats) -> Floats:
        return np.logaddexp.reduce(
            [np.log(weight) + law._log_excess(x) for weight, law in self._parts]
        )

    def _means(self, values: Floats) -> Floats:
        weight, first, second = self._split(values)
        return weight * first[..., 0] + (1 - weight) * second[..., 0]

    def _starts(self, mean: float) -> list[tuple[float, ...]]:
        starts = []
        for weight, ratio in product(_WEIGHT.starts, (0.1, 0.2, 0.35, 0.6)):
            large = mean / (weight * ratio + 1 - weight)
            pairs = product(self.first._starts(ratio * large)[:2], self.second._starts(large)[:2])
            starts += [(weight, *first, *second) for first, second in pairs]
        return starts

    def _with(self, values: Any) -> Law:
        weight, first, second = self._split(values)
        return Mixture(self.first._with(first), self.second._with(second), float(weight))

    def _fields(self) -> dict[str, Any]:
        return {"first": self.first, "second": self.second, "weight": self.weight}
