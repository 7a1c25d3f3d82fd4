"""Opening saved results."""

import json
from typing import Any

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.diagnostics.comparison import Comparison
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.results.records import FORMAT

_KINDS: dict[str, Any] = {cls._kind: cls for cls in (Fit, Posterior, Comparison, Nonparametric)}
_MAX_BYTES = 2**31


def load(path: PathLike) -> Any:
    """Open a fit, a posterior, a comparison or a nonparametric fit that its ``save`` wrote."""
    remedy = "give a file written by save or --save"
    try:
        with open(path, "rb") as file:
            if file.seekable() and file.seek(0, 2) + file.seek(0) > _MAX_BYTES:
                raise InputError(
                    f"{path} is above the limit of {_MAX_BYTES >> 30} GiB for a saved result; {remedy}"
                )
            content = file.read(4096)
            if b"{" in content:
                content += file.read()
        record = json.loads(content)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); {remedy}"
        ) from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON text; {remedy}") from error
    if (
        not isinstance(record, dict)
        or not isinstance(record.get("format"), int)
        or "kind" not in record
    ):
        raise InputError(f"{path} is not a saved trackfit result; {remedy}")
    if record["format"] != FORMAT:
        raise InputError(
            f"{path} has format {record['format']}, and this version reads format {FORMAT}; upgrade trackfit"
        )
    try:
        result = _KINDS[record["kind"]]._from_json(record)
        vars(result)["_version"] = str(record["version"])
        str(result)  # a result that cannot be shown is damaged
    except KeyError as error:
        raise InputError(
            f"{path} lacks the entry {error}, as the output of --json does; {remedy}"
        ) from error
    except (
        TypeError,
        ValueError,
        LookupError,
        AttributeError,
        ArithmeticError,
        StopIteration,
    ) as error:
        raise InputError(f"{path} is damaged ({error}); {remedy}") from error
    return result
