"""Results as versioned JSON: what ``--json`` prints, and what ``save`` writes."""

import json
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from trackfit.base.files import PathLike, write_text
from trackfit.base.version import __version__

# Format 2 adds the scanner and the arrivals to the options. A result that format 1 can hold is
# written in that, so that an older release opens it, and refuses only what it would misread.
FORMATS = (1, 2)


class Saved:
    """A result that can be saved, and opened again by `load`.

    A subclass names its ``_kind``, under which ``results.loading`` lists it, and has four methods.
    """

    _kind: ClassVar[str]

    def _json(self) -> dict[str, Any]:
        """Return what was found."""
        raise NotImplementedError

    def _inputs(self) -> dict[str, Any]:
        """Return what it was found from: the data and the options."""
        raise NotImplementedError

    def _format(self) -> int:
        """Return the oldest format that can hold the result."""
        raise NotImplementedError

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "Saved":
        """Rebuild the result from the entries of both."""
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write the result with its data, options and seed as JSON, which `load` opens."""
        write_text(path, strict_json(record_of(self) | self._inputs()) + "\n")


def record_of(result: Saved) -> dict[str, Any]:
    """Return what a result found, headed by the format, its kind and the version that made it."""
    version = vars(result).get("_version", __version__)
    return {"format": result._format(), "kind": result._kind, "version": version, **result._json()}


def outputs_of(result: Saved) -> dict[str, Any]:
    """Return what a result found, to be saved within another result."""
    return result._json()


def inputs_of(result: Saved) -> dict[str, Any]:
    """Return the data and the options of a result, to be saved within another result."""
    return result._inputs()


def restore(kind: type[Saved], record: dict[str, Any]) -> Saved:
    """Rebuild a result from a saved record. It keeps the version that made it."""
    result = kind._from_json(record)
    vars(result)["_version"] = str(record["version"])
    return result


def json_values(value: Any) -> Any:
    """Return nested values in the types of strict JSON, with None for a non-finite number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_values(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def strict_json(record: Mapping[str, Any]) -> str:
    """Write JSON that any parser takes: an infinite or missing number is null."""
    return json.dumps(json_values(record), allow_nan=False, indent=1)
