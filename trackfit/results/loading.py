"""`load`: opening saved results."""

import json
from typing import TYPE_CHECKING, Any, cast

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.upwards import looked_up
from trackfit.results.records import FORMATS, restore

if TYPE_CHECKING:
    from trackfit.forms import LoadedResult

# The module and the class of each kind. Those parts import this one, so they are looked up when a
# file is opened.
_CLASSES = {
    "fit": ("inference.fit_result", "Fit"),
    "posterior": ("inference.bayes.posterior", "Posterior"),
    "comparison": ("diagnostics.comparison", "Comparison"),
    "measurement": ("diagnostics.measure.measurement", "Measurement"),
    "nonparametric": ("inference.nonparametric_result", "Nonparametric"),
}

_MAX_BYTES = 2**31
_HEAD_BYTES = 4096  # a file without a brace in these is no result, and is not read further
_REMEDY = "give a file written by save or --save, as in 'trackfit fit SCANS --save fit.json'"
# What rebuilding a result raises when an entry has the wrong type or value.
_DAMAGE = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, StopIteration)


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
        result = restore(kind, record)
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
