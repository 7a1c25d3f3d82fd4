"""The model's derived quantities and the ratios of densities, as functions of the coordinates."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.data.units import DENSITY
from trackfit.inference.layout import SampleLayout, unit_of
from trackfit.inference.problem import Problem
from trackfit.model.parameters import Derived
from trackfit.optimize.constrained import Function

RATIO = "ratio"  # the kind of a ratio of two densities


class Quantity(NamedTuple):
    """The quantity ``factor * (exp(y) - shift)``, where ``y = function(x)`` for rows of x.

    ``label`` is its name, ``kind`` that name without a sample, and ``floor`` its least value.
    """

    label: str
    kind: str
    function: Function
    factor: float
    unit: str
    shift: float = 0.0
    floor: float = 0.0

    def value(self, y: Any) -> Any:
        return self.factor * (np.exp(y) - self.shift)

    def at(self, x: Floats) -> Floats:
        """Return the quantity for rows of coordinates."""
        return self.value(self.function(x))


def quantities(problem: Problem) -> dict[str, Quantity]:
    """Return the derived quantities of each sample, and the densities relative to the first."""
    found = {}
    samples = dict(zip(problem.samples, problem.layout.samples, strict=True))
    for name, sample in samples.items():
        for kind, derived in problem.model.derived().items():
            label = kind if name is None or _is_common(derived, problem) else f"{kind}[{name}]"
            factor = sample.h**derived.dimension
            found[label] = Quantity(
                label,
                kind,
                partial(_log_of, derived, sample),
                factor,
                unit_of(derived.dimension, problem.unit),
                derived.shift,
                derived.floor * factor,
            )
    reference, *others = samples
    for name in others:
        if samples[name].members["g"] != samples[reference].members["g"]:
            found[f"g[{name}]/g[{reference}]"] = ratio(samples[name], samples[reference])
    return found


def _is_common(derived: Derived, problem: Problem) -> bool:
    """Tell whether all samples have one value of a quantity. Densities are always kept apart."""
    versions = {
        (sample.h, *(sample.members[name].name for name in derived.names))
        for sample in problem.layout.samples
    }
    return len(versions) == 1 and derived.dimension != DENSITY


def _log_of(derived: Derived, sample: SampleLayout, x: Floats) -> Floats:
    return np.log(derived.function(sample.values(x)) + derived.shift)


def ratio(top: SampleLayout, bottom: SampleLayout) -> Quantity:
    """Return the ratio of the densities of two samples."""

    def log_ratio(x: Floats) -> Floats:
        return np.log(top.values(x)["g"] / bottom.values(x)["g"])

    return Quantity(RATIO, RATIO, log_ratio, bottom.h / top.h, "")
