"""Results as versioned JSON: what ``--json`` prints, what ``save`` writes and what `load` opens.

A result derives from `Saved`. Its record contains what was found, and its file adds the data and
the options, so that `load` can rebuild it.
"""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, write_text
from trackfit.base.upwards import looked_up
from trackfit.base.version import __version__

if TYPE_CHECKING:
    from trackfit.forms import LoadedResult

# Format 2 adds the scanner and the arrivals to the options, and format 3 pixel hits and dips.
# A result is written in the oldest format that can represent it, so that an older release opens it,
# and refuses only what it would misread.
FORMATS = (1, 2, 3)

# The module and the class of each kind. Those parts import this one, so they are looked up when a
# file is opened.
_CLASSES = {
    "fit": ("inference.fitting", "Fit"),
    "posterior": ("inference.bayes.posterior", "Posterior"),
    "comparison": ("diagnostics.comparison", "Comparison"),
    "measurement": ("diagnostics.measure.measurement", "Measurement"),
    "fit of hits": ("gas.results", "HitFit"),
    "measurement of hits": ("gas.results", "HitMeasurement"),
    "nonparametric": ("inference.nonparametric", "Nonparametric"),
}

_MAX_BYTES = 2**31
_HEAD_BYTES = 4096  # a file without a brace in these is no result, and is not read further
_REMEDY = "give a file written by save or --save, as in 'trackfit fit SCANS --save fit.json'"
# What rebuilding a result raises when an entry has the wrong type or value.
_DAMAGE = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, StopIteration)


# Saving


class Saved:
    """A result that can be saved, and opened again by `load`.

    A subclass names its ``_kind``, under which ``_CLASSES`` lists it, and has four methods.
    """

    _kind: ClassVar[str]

    def _json(self) -> dict[str, Any]:
        """Return what was found."""
        raise NotImplementedError

    def _inputs(self) -> dict[str, Any]:
        """Return what it was found from: the data and the options."""
        raise NotImplementedError

    def _format(self) -> int:
        """Return the oldest format that can represent the result."""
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


# Loading


def load(path: PathLike) -> "LoadedResult":
    """Open a result that its ``save``, or a command's ``--save``, has written.

    The file is JSON, and no code in it is run.

    Parameters
    ----------
    path
        A file of this release or of any earlier one.

    Returns
    -------
    Fit, Posterior, Comparison, Measurement or Nonparametric
        The result, with its data and options.

    Examples
    --------
    >>> import tempfile, trackfit
    >>> fit = trackfit.fit(trackfit.Histograms(gaps=[40, 30, 20]), "fixed", fixed={"mean": 3})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.json")
    ...     load(f"{folder}/fit.json").values == fit.values
    True
    """
    record = _read_json(path)
    is_result = isinstance(record, dict) and isinstance(record.get("format"), int)
    if not is_result or "kind" not in record:
        raise InputError(f"{path} is not a saved trackfit result; {_REMEDY}")
    if record["format"] not in FORMATS:
        raise InputError(
            f"{path} has format {record['format']}, and this version reads formats up to "
            f"{FORMATS[-1]}; upgrade trackfit"
        )
    try:
        kind = looked_up(*_CLASSES[record["kind"]])
        result = _restore(kind, record)
        str(result)  # a result that cannot be shown is damaged
    except KeyError as error:
        raise InputError(
            f"{path} lacks the entry {error}, as the output of --json does; {_REMEDY}"
        ) from error
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}); {_REMEDY}") from error
    return cast("LoadedResult", result)


def _read_json(path: PathLike) -> Any:
    try:
        with open(path, "rb") as file:
            if file.seekable():
                if file.seek(0, 2) > _MAX_BYTES:
                    raise InputError(
                        f"{path} is above the limit of {_MAX_BYTES >> 30} GiB for a saved result; "
                        f"{_REMEDY}"
                    )
                file.seek(0)
            content = file.read(_HEAD_BYTES)
            if b"{" in content:
                content += file.read()
        return json.loads(content)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); {_REMEDY}"
        ) from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON text; {_REMEDY}") from error


def _restore(kind: type[Saved], record: dict[str, Any]) -> Saved:
    """Rebuild a result from a saved record. It keeps the version that made it."""
    result = kind._from_json(record)
    vars(result)["_version"] = str(record["version"])
    return result
