"""Results as versioned JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from trackfit.base.files import PathLike, write_text
from trackfit.base.version import __version__
from trackfit.data import Data, Histograms, Tracks
from trackfit.inference.likelihood import Likelihood
from trackfit.laws import catalogue

FORMAT = 1

_LIKELIHOOD_OPTIONS = ("fixed", "constraints", "shared", "separate", "blob_range", "gap_range")


def json_values(value: Any) -> Any:
    """Return nested values in the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_values(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(record: Mapping[str, Any]) -> str:
    """Write JSON that any parser takes: an infinite or missing number is null."""
    return json.dumps(json_values(record), allow_nan=False, indent=1)


class Saved:
    """A result that can be saved. ``_json`` gives what was found, and ``_inputs`` what it was found from."""

    _kind: ClassVar[str]

    def _json(self) -> dict[str, Any]:
        raise NotImplementedError

    def _inputs(self) -> dict[str, Any]:
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        version = vars(self).get("_version", __version__)  # a loaded result keeps the version that made it
        return {"format": FORMAT, "kind": self._kind, "version": version, **self._json()}

    def save(self, path: PathLike) -> None:
        """Write the result, its data, options and seed as JSON, which `load` reads."""
        write_text(path, strict_json(self._record() | self._inputs()) + "\n")


def _data_to_json(data: Data) -> dict[str, Any]:
    common = {"h": data.h, "unit": data.unit, "notes": data.notes}
    if isinstance(data, Tracks):
        return {"cells": list(data._lines()), "names": data.names, "seed": data.seed, **common}
    return {"blobs": data.blobs.to_dict(), "gaps": data.gaps.to_dict(), "track_cells": data.track_cells, **common}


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
