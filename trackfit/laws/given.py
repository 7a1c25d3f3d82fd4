"""Laws whose shape is given, by a table or by scipy.stats. A fit determines only their scale."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.law import Law
from trackfit.laws.stop_loss import Piecewise
from trackfit.laws.tails import mean_of, with_accurate_tail


def _checked_table(given_sizes: Any, given_weights: Any) -> tuple[Floats, Floats]:
    given_sizes = checks.unitless("the table of sizes", given_sizes)
    try:
        sizes = np.array(given_sizes, float)
        weights = np.array(given_weights, float)
    except (TypeError, ValueError):
        raise InputError(
            "the tabulated law's sizes and weights are not all numbers; give two lists"
        ) from None
    if sizes.ndim != 1 or weights.ndim != 1 or sizes.size - weights.size not in (0, 1):
        raise InputError(
            "the tabulated law needs a weight for each size, or for each bin between the sizes"
        )
    if not (np.isfinite(sizes).all() and (sizes >= 0).all() and (np.diff(sizes) > 0).all()):
        raise InputError(
            "the tabulated law's sizes must be finite, not negative, and rising; sort them"
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError("the tabulated law's weights must be finite, not negative, and not all 0")
    return sizes, weights


@dataclass(frozen=True, init=False)
class Tabulated(Law):
    """A law given as a table. A fit determines only its scale.

    Parameters
    ----------
    sizes, weights
        Rising sizes and a weight for each; or the edges of a histogram, one more than its weights.
    mean
        If given, the table is rescaled to this mean.

    Examples
    --------
    >>> Tabulated([1.0, 3.0], [3, 1]).mean
    1.5
    """

    sizes: tuple[float, ...]
    weights: tuple[float, ...]
    mean: float
    name = "tabulated"
    is_smooth = False

    def __init__(self, sizes: Any, weights: Any, mean: float | None = None) -> None:
        sizes, weights = _checked_table(sizes, weights)
        vars(self).update(sizes=tuple(sizes.tolist()), weights=tuple(weights.tolist()))
        own_mean = self._in_units_of(1.0).mean()
        if own_mean == 0:
            raise InputError(
                "every size of the tabulated law is 0; give some weight to a positive size"
            )
        vars(self)["mean"] = own_mean if mean is None else mean
        self.__post_init__()

    def _in_units_of(self, unit: float) -> Piecewise:
        sizes = np.divide(self.sizes, unit)
        masses = np.divide(self.weights, sum(self.weights))
        if sizes.size == masses.size:
            return Piecewise.atoms(sizes, masses)
        return Piecewise(sizes, masses)

    def standard_member(self, *shape: float) -> Any:
        own_mean = self._in_units_of(1.0).mean()
        return self._in_units_of(own_mean)

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        return self.standardized.reduced_stop_loss(y)


def checked_distribution(distribution: Any) -> Any:
    """Return a user's continuous scipy.stats distribution of positive sizes, frozen."""
    if hasattr(distribution, "freeze") and not distribution.shapes:
        distribution = distribution.freeze()
    if not (hasattr(distribution, "dist") and hasattr(distribution.dist, "pdf")):
        raise InputError(
            f"{distribution!r} is not a size law. Give a law's name, a law from trackfit.laws, "
            "or a frozen continuous distribution such as scipy.stats.invgauss(0.5); "
            "for discrete sizes use laws.Tabulated"
        )
    check_support(distribution)
    return distribution


def check_support(distribution: Any) -> None:
    """Refuse a frozen scipy.stats distribution unless it is one law, of sizes from 0."""
    family = f"scipy.stats.{distribution.dist.name}"
    smallest, _ = distribution.support()
    if np.ndim(smallest):
        raise InputError(f"{family} has an array for an argument; give single numbers")
    if not smallest >= 0:
        raise InputError(
            f"{family} reaches below 0, or its arguments are invalid; give a law of positive sizes"
        )


def _shapes_loc_scale(frozen: Any) -> tuple[list[float], float, float]:
    """Return the arguments of a distribution, whether they were given by place or by name."""
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    names = [*shape_names, "loc", "scale"]
    by_place = dict(zip(names, frozen.args, strict=False))
    given = {"loc": 0, "scale": 1} | by_place | frozen.kwds
    *shapes, loc, scale = (float(given[name]) for name in names)
    return shapes, loc, scale


@lru_cache(maxsize=64)
def in_units_of(frozen: Any, unit: float) -> Any:
    """Return the continuous distribution of ``D / unit``."""
    shapes, loc, scale = _shapes_loc_scale(frozen)
    return with_accurate_tail(frozen.dist(*shapes, loc=loc / unit, scale=scale / unit))


def described(frozen: Any) -> str:
    """Return a frozen scipy.stats distribution as it was given. Its own repr is an address."""
    by_place = [repr(np.asarray(value).tolist()) for value in frozen.args]
    by_name = [f"{name}={np.asarray(value).tolist()!r}" for name, value in frozen.kwds.items()]
    family = frozen.dist.name
    if hasattr(frozen.dist, "xk"):
        family = f"rv_discrete(values=({frozen.dist.xk.tolist()}, {frozen.dist.pk.tolist()}))"
    return f"{family}({', '.join(by_place + by_name)})"


@dataclass(frozen=True, init=False, repr=False)
class Scipy(Law):
    """A continuous scipy.stats distribution of positive sizes. A fit determines only its scale.

    Parameters
    ----------
    distribution
        A frozen distribution with a finite mean.
    mean
        If given, the distribution is rescaled to this mean.

    Examples
    --------
    >>> import scipy.stats
    >>> Scipy(scipy.stats.invgauss(0.5, scale=2)).mean
    1.0
    """

    distribution: Any
    mean: float
    name = "scipy"

    def __init__(self, distribution: Any, mean: float | None = None) -> None:
        distribution = checked_distribution(distribution)
        own_mean = mean_of(distribution)
        if not 0 < own_mean < math.inf:
            raise InputError(
                f"scipy.stats.{distribution.dist.name} has no finite mean, "
                "so every cell would be dark; give a lighter tail"
            )
        vars(self).update(distribution=distribution, mean=own_mean if mean is None else mean)
        self.__post_init__()

    def standard_member(self, *shape: float) -> Any:
        return in_units_of(self.distribution, mean_of(self.distribution))

    def saved_arguments(self) -> dict[str, Any]:
        import scipy.stats

        family = self.distribution.dist
        known: Any = getattr(scipy.stats, family.name, None)
        if known.__class__ != family.__class__:
            raise InputError(
                f"the distribution {family.name!r} is not in scipy.stats, so no file can name it; "
                "use laws.Tabulated for a result that you will save"
            )
        shapes, loc, scale = _shapes_loc_scale(self.distribution)
        return {"family": family.name, "arguments": [*shapes, loc, scale], "mean": self.mean}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({described(self.distribution)}, mean={self.mean!r})"
