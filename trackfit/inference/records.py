"""Results as versioned JSON."""

from collections.abc import Mapping
from typing import Any

from trackfit.data import Data, Histograms, Tracks
from trackfit.inference.likelihood import Likelihood
from trackfit.laws import catalogue

_LIKELIHOOD_OPTIONS = ("fixed", "constraints", "shared", "separate", "blob_range", "gap_range")


def _data_to_json(data: Data) -> dict[str, Any]:
    common = {"h": data.h, "unit": data.unit, "notes": data.notes}
    if isinstance(data, Tracks):
        return {"cells": list(data.lines()), "names": data.names, "seed": data.seed, **common}
    return {
        "blobs": data.blobs.to_dict(),
        "gaps": data.gaps.to_dict(),
        "track_cells": data.track_cells,
        **common,
    }


def samples_to_json(samples: Mapping[Any, Data]) -> list[dict[str, Any]]:
    """Describe samples by name; a lone sample's name is None."""
    return [{"sample": name, **_data_to_json(data)} for name, data in samples.items()]


def samples_from_json(entries: list[dict[str, Any]]) -> Any:
    """Rebuild the data, or the dict of samples."""
    samples = {}
    for entry in entries:
        fields = {key: value for key, value in entry.items() if key != "sample"}
        samples[entry["sample"]] = Tracks(**fields) if "cells" in fields else Histograms(**fields)
    return samples.get(None, samples)


def likelihood_to_json(likelihood: Likelihood, **options: Any) -> dict[str, Any]:
    """Describe the law, the options and the data of a likelihood, with an estimator's own options."""
    return {
        "size_law": catalogue.to_json(likelihood._law),
        "options": likelihood._options | options,
        "data": samples_to_json(likelihood._samples),
    }


def likelihood_from_json(record: Mapping[str, Any], data: Any = None) -> Likelihood:
    """Rebuild a likelihood, on ``data`` if they are rebuilt already."""
    options = {key: record["options"][key] for key in _LIKELIHOOD_OPTIONS}
    data = samples_from_json(record["data"]) if data is None else data
    return Likelihood(data, catalogue.from_json(record["size_law"]), **options)
