"""The data, the law and the options behind a result, as JSON and back."""

from collections.abc import Mapping
from typing import Any

from trackfit.data import Data, Histograms, Tracks
from trackfit.inference.layout import SampleName
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.problem import Problem
from trackfit.laws import catalogue

_LIKELIHOOD_OPTIONS = ("fixed", "constraints", "shared", "separate", "blob_range", "gap_range")
_MODEL_OPTIONS = ("scanner", "close", "arrivals")  # format 1 has none of these


def _data_to_json(data: Data) -> dict[str, Any]:
    """Describe data by the arguments of their class."""
    common = {"h": data.h, "unit": data.unit, "notes": data.notes}
    if data.close:
        common["close"] = data.close
    if isinstance(data, Tracks):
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
    samples = {}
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


def likelihood_from_json(record: Mapping[str, Any], data: Any = None) -> Likelihood:
    """Rebuild a likelihood, on ``data`` if they are rebuilt already."""
    options = {key: record["options"][key] for key in _LIKELIHOOD_OPTIONS}
    options |= model_options(record["options"])
    if data is None:
        data = samples_from_json(record["data"])
    return Likelihood(data, catalogue.from_json(record["size_law"]), **options)
