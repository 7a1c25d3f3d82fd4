"""The one likelihood under every estimator."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Data, units
from trackfit.inference.parameters import Layout
from trackfit.inference.starts import best_starts
from trackfit.inference.surface import Surface
from trackfit.laws.catalogue import family
from trackfit.model.terms import checked_range, make_term
from trackfit.model.track_model import TrackModel

Samples = Data | Mapping[str, Data]
Limits = tuple[int | None, int | None] | None


class Likelihood:
    """Minus the log-likelihood as a function of the free parameters. It can be pickled.

    The arguments are those of `fit`. ``iminuit.Minuit(likelihood, **likelihood.start)`` takes it as it is, with the
    names, the limits and ``errordef``.

    Attributes
    ----------
    names : tuple of str
        The free parameters, in the order of the call.
    limits, start : dict
        The range of each, and a rough value at which the data are possible.

    Examples
    --------
    >>> from trackfit import Histograms
    >>> likelihood = Likelihood(Histograms(gaps=[2, 1]), "fixed", fixed={"mean": 3, "s": 0})
    >>> likelihood.names, round(likelihood(0.5), 4)
    (('g',), 3.2983)
    """

    errordef = 0.5

    def __init__(
        self,
        data: Samples,
        law: Any = "gamma",
        *,
        fixed: Mapping[str, float] | None = None,
        constraints: Mapping[str, tuple[float, float]] | None = None,
        shared: Sequence[str] = (),
        separate: Sequence[str] = (),
        blob_range: Limits = None,
        gap_range: Limits = None,
    ) -> None:
        self._data, self._law = data, family(law)
        self._samples: dict[Any, Data] = (
            {str(k): v for k, v in data.items()} if isinstance(data, Mapping) else {None: data}
        )
        if not self._samples:
            raise InputError("the dict of samples is empty; give at least one")
        ranges = checked_range("blob_range", blob_range), checked_range("gap_range", gap_range)
        terms = [make_term(sample, *ranges) for sample in self._samples.values()]
        for name, term in zip(self._samples, terms, strict=True):
            if not term.runs:
                place = "the data have" if name is None else f"the sample {name!r} has"
                raise InputError(
                    f"{place} no readable runs within the fit ranges; widen them, or check the scan"
                )
        self._unit = next(iter(self._samples.values())).unit
        self._steps = {
            name: d.h * units.factor(d.unit, self._unit) for name, d in self._samples.items()
        }
        self._layout = layout = Layout(self._law, self._steps, self._unit, shared, separate, fixed)
        measured = _measurements(layout, constraints)
        self._surface = Surface(
            self._law, layout, terms, [(layout.index[k], *v) for k, v in measured.items()]
        )
        self._options: dict[str, Any] = {
            "fixed": layout.fixed,
            "constraints": measured,
            "shared": layout.shared,
            "separate": layout.separate,
            "blob_range": ranges[0],
            "gap_range": ranges[1],
        }
        self.names = tuple(layout.index)
        self.limits = self._parameters = {
            p.name: p.limits for p in layout.free
        }  # iminuit reads _parameters

    @cached_property
    def start(self) -> dict[str, float]:
        values = self._layout.values(best_starts(self._surface)[0])
        return {name: values[name] for name in self.names}

    def __call__(self, *values: Any, **named: float) -> float:
        """Take the free parameters in order, by name or as one array. Outside their limits the result is infinite."""
        if len(values) == 1 and np.ndim(values[0]) == 1:
            values = tuple(values[0])
        given = dict(zip(self.names, values, strict=False), **named)
        if len(values) + len(named) != len(self.names) or given.keys() != self.limits.keys():
            raise InputError(f"the likelihood takes one value for each of {', '.join(self.names)}")
        for p in self._layout.free:
            value = given[p.name]
            if not (0 <= value <= p.shape.high if p.shape else 1e-100 < value / p.scale < 1e100):
                return math.inf
        return -float(self._surface.values(self._layout.coordinates(given)[None])[0])

    @property
    def _runs(self) -> int:
        return sum(term.runs for term in self._surface.terms)

    def _models(self, values: Mapping[str, float]) -> dict[Any, TrackModel]:
        """Return each sample's model at these values of all parameters."""
        models = {}
        for (name, h), members in zip(self._steps.items(), self._layout.members, strict=True):
            g, *shape, s = (values[p.name] for p in members)
            models[name] = TrackModel(g, self._law._with(shape), h, s, unit=self._unit)
        return models

    def _pointwise(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log-probability of one run of each kind and length seen, for rows of x, and their numbers."""
        surface = self._surface
        parts = [
            term.pointwise(self._law, theta)
            for term, theta in zip(surface.terms, surface.thetas(x), strict=True)
        ]
        return np.concatenate([logp for logp, _ in parts], axis=1), np.concatenate(
            [counts for _, counts in parts]
        )


def _measurements(layout: Layout, constraints: Any) -> dict[str, tuple[float, float]]:
    measured = {}
    for p, pair in layout.resolve("constraints", constraints):
        if p.name in layout.fixed:
            raise InputError(f"{p.name} is both fixed and constrained; keep one")
        if isinstance(pair, str) or np.shape(pair) != (2,):
            raise InputError(
                f"the constraint on {p.name} is {pair!r}; give a value and its error, such as (0.2, 0.03)"
            )
        error = checks.positive(f"the error of the constraint on {p.name}", pair[1])
        # A measurement may scatter past a limit, but not by many errors.
        value = checks.number(
            f"the constraint on {p.name}", pair[0], p.limits[0] - 3 * error, p.limits[1] + 3 * error
        )
        measured[p.name] = (value, error)
    return measured
