"""The variables of a HEPData table, as submitted (YAML, JSON) or as downloaded (JSON, CSV).

A table has one independent variable, here the run length. Each dependent variable has a value for
every bin, and qualifiers that say what was measured.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from trackfit.base.errors import InputError, optional
from trackfit.io import numbers
from trackfit.io.hep import download_csv
from trackfit.io.hep.variable import Error, Point, Variable, check_one_axis

_Entry = dict[str, Any]  # a mapping in a YAML or JSON document

# YAML's aliases let a small file repeat a long list many times, so only its start is read.
_MOST_ERRORS = 20
_MOST_QUALIFIERS = 100

_YAML_KEY = re.compile(r"^(in)?dependent_variables *:", re.MULTILINE)


def variables(text: str, name: str) -> Iterator[Variable]:
    """Yield the dependent variables. A malformed document may raise any exception."""
    if text.lstrip().startswith("{"):
        document = json.loads(text)
    elif _YAML_KEY.search(text):
        document = _load_yaml(text)
    else:
        return download_csv.variables(text, name)
    if "independent_variables" in document:
        return _from_submission(document, name)
    if "headers" in document and "values" in document:
        return _from_download(document, name)
    raise InputError(
        f"{name} is JSON, but not a HEPData table. A saved fit is opened with trackfit.load"
    )


def _load_yaml(text: str) -> Any:
    yaml = optional("yaml", "hep", "Reading a HEPData YAML file")

    class Loader(yaml.SafeLoader):  # type: ignore[name-defined]
        def flatten_mapping(self, node: object) -> None:
            """Leave merge keys alone: a few nested ones expand without bound."""

    return yaml.load(text, Loader)


def _scalar(value: object) -> str:
    if isinstance(value, list | dict):
        raise TypeError("a list or a mapping stands where a value should")
    return numbers.as_text(value)


def _point(x: _Entry, y: _Entry) -> Point:
    errors = [_error(entry) for entry in (y.get("errors") or [])[:_MOST_ERRORS]]
    length, low, high = (_scalar(x.get(key)) for key in ("value", "low", "high"))
    return Point(length, low, high, _scalar(y["value"]), errors)


def _error(entry: _Entry) -> Error:
    sides = entry.get("asymerror") or {}
    sizes = [entry.get("symerror"), sides.get("plus"), sides.get("minus")]
    return Error(_scalar(entry.get("label")), [_scalar(size) for size in sizes])


def _name_with_unit(header: _Entry) -> str:
    name = _scalar(header["name"])
    if not header.get("units"):
        return name
    unit = _scalar(header["units"]).rstrip(".")
    return f"{name} [{unit}]"


def _from_submission(document: _Entry, name: str) -> Iterator[Variable]:
    """Yield the variables of a document that lists each one's values together."""
    check_one_axis(len(document["independent_variables"]), name)
    axis = document["independent_variables"][0]
    for variable in document["dependent_variables"]:
        entries = (variable.get("qualifiers") or [])[:_MOST_QUALIFIERS]
        qualifiers = {_name_with_unit(entry): _scalar(entry["value"]) for entry in entries}
        if len(axis["values"]) != len(variable["values"]):
            raise InputError(
                f"{name}: a variable has more or fewer values than there are bins; give one a bin"
            )
        points = list(map(_point, axis["values"], variable["values"]))
        yield Variable(
            _name_with_unit(axis["header"]), _name_with_unit(variable["header"]), qualifiers, points
        )


def _from_download(document: _Entry, name: str) -> Iterator[Variable]:
    """Yield the variables of a document that is laid out as the web page is, a row a bin."""
    rows = document["values"]
    check_one_axis(len(rows[0]["x"]), name)
    width = len(rows[0]["y"])
    axis, *names = _by_column(document["headers"], "name", width)
    qualifiers = {
        key: _by_column(entries, "value", width)
        for key, entries in (document.get("qualifiers") or {}).items()
    }
    for column in range(width):
        own = {key: values[column] for key, values in qualifiers.items() if column < len(values)}
        points = [_point(row["x"][0], row["y"][column]) for row in rows]
        yield Variable(axis, names[column], own, points)


def _by_column(entries: list[_Entry], key: str, width: int) -> list[str]:
    """Return a text for each column, where one entry may span several."""
    texts = []
    for entry in entries:
        for _ in range(min(entry.get("colspan", 1), width)):
            texts.append(_scalar(entry[key]))
    return texts
