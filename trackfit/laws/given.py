"""Laws whose shape is given, by a table or by scipy.stats. A fit determines only their scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.law import Law
from trackfit.laws.quadrature import Piecewise


@dataclass(frozen=True, init=False)
class Tabulated(Law):
    """A law given as a table.

    Parameters
    ----------
    sizes, weights
        Rising sizes and a weight for each; or the edges of a histogram, one more than its weights.
    mean
        If given, the table is rescaled to this mean.
    """

    sizes: tuple[float, ...]
    weights: tuple[float, ...]
    mean: float
    name = "tabulated"
    _smooth = False

    def __init__(self, sizes: Any, weights: Any, mean: float | None = None) -> None:
        try:
            x, w = np.array(sizes, float), np.array(weights, float)
        except (TypeError, ValueError):
            raise InputError(
                "the tabulated law's sizes and weights are not all numbers; give two lists"
            ) from None
        if x.ndim != 1 or w.ndim != 1 or x.size - w.size not in (0, 1):
            raise InputError(
                "the tabulated law needs a weight for each size, or for each bin between the sizes"
            )
        if not (np.isfinite(x).all() and (x >= 0).all() and (np.diff(x) > 0).all()):
            raise InputError(
                "the tabulated law's sizes must be finite, not negative, and rising; sort them"
            )
        if not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
            raise InputError(
                "the tabulated law's weights must be finite, not negative, and not all 0"
            )
        vars(self).update(sizes=tuple(x.tolist()), weights=tuple(w.tolist()))
        own = self._table(1.0).moment(1)
        if own == 0:
            raise InputError(
                "every size of the tabulated law is 0; give some weight to a positive size"
            )
        vars(self)["mean"] = own if mean is None else mean
        self.__post_init__()

    def _table(self, unit: float) -> Piecewise:
        x, w = np.divide(self.sizes, unit), np.divide(self.weights, sum(self.weights))
        return Piecewise.atoms(x, w) if x.size == w.size else Piecewise(x, w)

    def _standard(self, *shape: float) -> Any:
        return self._table(self._table(1.0).moment(1))

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        return self._unit.overhang(y)


@dataclass(frozen=True, init=False, repr=False)
class Scipy(Law):
    """Any continuous scipy.stats distribution on the positive axis with a finite mean.

    Parameters
    ----------
    distribution
        A frozen distribution, such as ``scipy.stats.invgauss(0.5, scale=2)``.
    mean
        If given, the distribution is rescaled to this mean.
    """

    distribution: Any
    mean: float
    name = "scipy"

    def __init__(self, distribution: Any, mean: float | None = None) -> None:
        if hasattr(distribution, "freeze") and not distribution.shapes:
            distribution = distribution.freeze()
        if not (hasattr(distribution, "dist") and hasattr(distribution.dist, "pdf")):
            raise InputError(
                f"{distribution!r} is not a size law. Give a law's name, a law from trackfit.laws, or a frozen "
                "continuous distribution such as scipy.stats.invgauss(0.5); for discrete sizes use laws.Tabulated"
            )
        family = f"scipy.stats.{distribution.dist.name}"
        if not distribution.support()[0] >= 0:
            raise InputError(
                f"{family} reaches below 0, or its arguments are invalid; give a law of positive sizes"
            )
        own = float(distribution.mean())
        if not 0 < own < math.inf:
            raise InputError(
                f"{family} has no finite mean, so every cell would be dark; give a lighter tail"
            )
        vars(self).update(distribution=distribution, mean=own if mean is None else mean)
        self.__post_init__()

    def _arguments(self) -> tuple[list[float], float, float]:
        frozen = self.distribution
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        *shapes, loc, scale = (float(given[name]) for name in names)
        return shapes, loc, scale

    def _standard(self, *shape: float) -> Any:
        shapes, loc, scale = self._arguments()
        own = float(self.distribution.mean())
        return self.distribution.dist(*shapes, loc=loc / own, scale=scale / own)

    def _fields(self) -> dict[str, Any]:
        import scipy.stats

        family = self.distribution.dist
        known: Any = getattr(scipy.stats, family.name, None)
        if known.__class__ != family.__class__:
            raise InputError(f"the distribution {family.name!r} is not in scipy.stats, so no file can name it; "
                             "use laws.Tabulated for a result that you will save")  # fmt: skip
        shapes, loc, scale = self._arguments()
        return {"family": family.name, "arguments": [*shapes, loc, scale], "mean": self.mean}

    def __repr__(self) -> str:
        shapes, loc, scale = self._arguments()
        arguments = ", ".join([*map(repr, shapes), f"loc={loc!r}", f"scale={scale!r}"])
        return f"Scipy({self.distribution.dist.name}({arguments}), mean={self.mean!r})"
