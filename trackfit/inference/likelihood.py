"""`Likelihood`: the likelihood under every estimator, as a function for a user's own minimizer.

The second half writes what defines a likelihood (the data, the law and the options) as JSON, and
reads it back. Every saved result contains that.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Amount
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.exclusion import Exclusions, without_tracks
from trackfit.inference.layout import FitParameter, SampleName
from trackfit.inference.problem import Limits, Problem, Samples, chosen_scanner
from trackfit.inference.search import best_starts
from trackfit.io.given import DataOrPaths, read_scans
from trackfit.laws import catalogue
from trackfit.laws.catalogue import LawChoice, family
from trackfit.model.arrivals import arrivals_named
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.model import Model
from trackfit.model.scanners import Ideal
from trackfit.model.sizes import LawSizes

_COMPUTABLE = 1e100  # a density or size beyond this many cells, or its inverse, would overflow


class Likelihood:
    """Minus the log-likelihood, as a function of the free parameters. It can be pickled.

    ``iminuit.Minuit(likelihood, **likelihood.start)`` takes it as it is, with the names, the limits
    and ``errordef``.

    Parameters
    ----------
    data, law, fixed, constraints, shared, separate, blob_range, gap_range, scanner, close, arrivals
        As for `fit`.
    exclude
        The names of tracks to leave out, as for `fit`.

    Attributes
    ----------
    names : tuple of str
        The free parameters, in the order of the call.
    limits, start : dict
        The range of each, and a rough value at which the data are possible.
    errordef : float
        The rise that marks one standard deviation, 0.5.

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
        data: DataOrPaths,
        law: LawChoice = "gamma",
        *,
        fixed: Mapping[str, Amount] | None = None,
        constraints: Mapping[str, tuple[Amount, Amount]] | None = None,
        shared: Sequence[str] = (),
        separate: Sequence[str] = (),
        blob_range: Limits = None,
        gap_range: Limits = None,
        scanner: str = "ideal",
        close: int | None = None,
        arrivals: str = "poisson",
        exclude: Exclusions = None,
    ) -> None:
        problem = fit_problem(
            without_tracks(read_scans(data, "Likelihood"), exclude),
            law,
            fixed=fixed,
            constraints=constraints,
            shared=shared,
            separate=separate,
            blob_range=blob_range,
            gap_range=gap_range,
            scanner=scanner,
            close=close,
            arrivals=arrivals,
        )
        problem.refuse_composite("an error from the curvature, as a minimizer gives it,")
        self._take(problem)

    @classmethod
    def of(cls, problem: Problem) -> "Likelihood":
        """Return the likelihood of a problem, even a composite one. It is not public."""
        likelihood = cls.__new__(cls)
        likelihood._take(problem)
        return likelihood

    def _take(self, problem: Problem) -> None:
        self.problem = problem
        self.limits = {p.name: p.limits for p in self.problem.layout.free}
        self.names = tuple(self.limits)
        self._parameters = self.limits  # where iminuit looks for them

    @cached_property
    def start(self) -> dict[str, float]:
        values = self.problem.layout.values(best_starts(self.problem.surface)[0])
        return {name: values[name] for name in self.names}

    def __call__(self, *values: Any, **named: float) -> float:
        """Take the free parameters in order, by name or as one array.

        Outside their limits the result is infinite.
        """
        if len(values) == 1 and np.ndim(values[0]) == 1:
            values = tuple(values[0])
        given = dict(zip(self.names, values, strict=False), **named)
        if len(values) + len(named) != len(self.names) or given.keys() != self.limits.keys():
            raise InputError(f"the likelihood takes one value for each of {', '.join(self.names)}")
        layout = self.problem.layout
        if not all(_is_in_range(p, given[p.name]) for p in layout.free):
            return math.inf
        return -float(self.problem.surface.loglik(layout.coordinates(given)[None])[0])


def fit_problem(
    data: Any,
    law: LawChoice,
    *,
    scanner: str = Ideal.name,
    close: int | None = None,
    arrivals: str = Poisson.name,
    **options: Any,
) -> Problem:
    """Read the data, and put together the model that the options of `fit` name."""
    samples = read_scans(data, "Likelihood")
    sizes = LawSizes(family(law))
    model = Model(sizes, arrivals_named(arrivals), chosen_scanner(samples, scanner, close))
    return Problem(samples, model, **options)


def _is_in_range(p: FitParameter, value: float) -> bool:
    in_cells = value / p.factor
    if p.kind.may_be_zero:
        return 0 <= in_cells <= p.kind.high
    return 1 / _COMPUTABLE < in_cells < _COMPUTABLE


# The data, the law and the options as JSON

_LIKELIHOOD_OPTIONS = ("fixed", "constraints", "shared", "separate", "blob_range", "gap_range")
_MODEL_OPTIONS = ("scanner", "close", "arrivals")  # format 1 has none of these


def _data_to_json(data: Data) -> dict[str, Any]:
    """Describe data by the arguments of their class."""
    common = {"h": data.h, "unit": data.unit, "notes": data.notes}
    if data.close:
        common["close"] = data.close
    if isinstance(data, Tracks):
        if data.dip is not None:
            common["dip"] = data.dip
        return {"cells": list(data.lines()), "names": data.names, "seed": data.seed, **common}
    return {
        "blobs": data.blobs.with_unrecorded(),
        "gaps": data.gaps.with_unrecorded(),
        "track_cells": data.track_cells,
        **common,
    }


def samples_to_json(samples: Mapping[SampleName, Data]) -> list[dict[str, Any]]:
    """Describe the samples, each with its name."""
    return [{"sample": name, **_data_to_json(data)} for name, data in samples.items()]


def samples_from_json(entries: list[dict[str, Any]]) -> Any:
    """Rebuild the data, or the dict of samples."""
    samples: dict[SampleName, Data] = {}
    for entry in entries:
        arguments = {key: value for key, value in entry.items() if key != "sample"}
        kind = Tracks if "cells" in arguments else Histograms
        samples[entry["sample"]] = kind(**arguments)
    return samples.get(None, samples)


def problem_to_json(problem: Problem, **own_options: Any) -> dict[str, Any]:
    """Describe the law, the options and the data, with an estimator's own options."""
    return {
        "size_law": catalogue.to_json(problem.model.law),
        "options": problem.options | own_options,
        "data": samples_to_json(problem.samples),
    }


def model_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out of saved options those that choose the parts of the model."""
    return {key: options[key] for key in _MODEL_OPTIONS if key in options}


def likelihood_from_json(record: Mapping[str, Any], data: Samples | None) -> Likelihood:
    """Rebuild a likelihood, on ``data`` if they are rebuilt already."""
    options = {key: record["options"][key] for key in _LIKELIHOOD_OPTIONS}
    options |= model_options(record["options"])
    if data is None:
        data = samples_from_json(record["data"])
    return Likelihood.of(fit_problem(data, catalogue.from_json(record["size_law"]), **options))
