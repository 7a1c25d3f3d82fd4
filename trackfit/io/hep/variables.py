"""The variables of a HEPData table, as submitted (YAML, JSON) or as downloaded (JSON, CSV).

A table has one independent variable, here the run length. Each dependent variable has a value for
every bin, and qualifiers that say what was measured.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from trackfit.base.errors import InputError, optional
from trackfit.io import numbers
from trackfit.io.sources import layout

_Entry = dict[str, Any]  # a mapping in a YAML or JSON document

# YAML's aliases let a small file repeat a long list many times, so only its start is read.
_MOST_ERRORS = 20
_MOST_QUALIFIERS = 100

_PASTED_LINE = re.compile(r"^(```|//).*", re.MULTILINE)  # comes along from a web page
_YAML_KEY = re.compile(r"^(in)?dependent_variables *:", re.MULTILINE)
_CSV_METADATA = re.compile(r"#: (\w+|keyword .*):")


class Point(NamedTuple):
    """A bin's length or its edges, its count, and the statistical error. Any may be empty."""

    length: str
    low: str
    high: str
    content: str
    error: str


class Variable(NamedTuple):
    """A dependent variable, with the name of the independent one as its ``axis``."""

    axis: str
    name: str
    qualifiers: dict[str, str]
    points: list[Point]


def variables(text: str, name: str) -> Iterator[Variable]:
    """Yield the dependent variables. A malformed document may raise any exception."""
    text = _PASTED_LINE.sub("", text).replace("\u00a0", " ")
    if text.lstrip().startswith("{"):
        document = json.loads(text)
    elif _YAML_KEY.search(text):
        document = _load_yaml(text)
    else:
        return _from_csv(text, name)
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


def _check_one_axis(axes: int, name: str) -> None:
    if axes != 1:
        raise InputError(
            f"{name} has {axes} independent variables; "
            "give a table whose only one is the run length"
        )


def _scalar(value: object) -> str:
    if isinstance(value, list | dict):
        raise TypeError("a list or a mapping stands where a value should")
    return numbers.as_text(value)


def _point(x: _Entry, y: _Entry) -> Point:
    errors = (y.get("errors") or [])[:_MOST_ERRORS]
    statistical = [
        error.get("symerror") for error in errors if _scalar(error.get("label")).startswith("stat")
    ]
    first_statistical = statistical[0] if statistical else None
    values = (x.get("value"), x.get("low"), x.get("high"), y["value"], first_statistical)
    return Point(*map(_scalar, values))


def _name_with_unit(header: _Entry) -> str:
    name = _scalar(header["name"])
    if not header.get("units"):
        return name
    unit = _scalar(header["units"]).rstrip(".")
    return f"{name} [{unit}]"


def _from_submission(document: _Entry, name: str) -> Iterator[Variable]:
    """Yield the variables of a document that lists each one's values together."""
    _check_one_axis(len(document["independent_variables"]), name)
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
    _check_one_axis(len(rows[0]["x"]), name)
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


class _CsvHeader(NamedTuple):
    """The names of the two variables in a CSV download, and which further columns it has."""

    axis: str
    name: str
    has_edges: bool
    has_statistical_error: bool


def _from_csv(text: str, name: str) -> Iterator[Variable]:
    """Yield the variables of a CSV download: for each, lines of qualifiers, a header and rows."""
    qualifiers: dict[str, str] = {}
    header = None
    points: list[Point] = []
    for line in text.splitlines():
        cells = layout.split(line, ",")
        if not any(cells) or cells[0].startswith("#"):
            if header:
                yield Variable(header.axis, header.name, qualifiers, points)
                qualifiers = {}
                header = None
                points = []
            qualifiers.update(_csv_qualifier(cells))
        elif header is None:
            header = _csv_header(cells, name)
        else:
            points.append(_csv_point(cells, header))
    if header:
        yield Variable(header.axis, header.name, qualifiers, points)


def _csv_qualifier(cells: list[str]) -> dict[str, str]:
    """Return the qualifier in a comment such as ``#: KIND,,,gap``, if it holds one."""
    if len(cells) < 2 or _CSV_METADATA.match(cells[0]):
        return {}
    key, *rest = cells
    filled = [cell for cell in rest if cell]
    return {key.lstrip("#: "): filled[-1] if filled else ""}


def _csv_header(cells: list[str], name: str) -> _CsvHeader:
    """Read a line such as ``L,L LOW,L HIGH,N,stat +,stat -``."""
    axis, *rest = cells
    has_edges = len(rest) > 2 and rest[0].endswith(" LOW")
    if has_edges:
        _low, _high, *rest = rest
    variable, *errors = rest
    further_axes = [label for label in errors if label and not label.endswith(("+", "-"))]
    _check_one_axis(1 + len(further_axes), name)
    has_statistical_error = bool(errors) and errors[0].startswith("stat")
    return _CsvHeader(axis, variable, has_edges, has_statistical_error)


def _csv_point(cells: list[str], header: _CsvHeader) -> Point:
    if header.has_edges:
        low = cells[1]
        high = cells[2]
        content_column = 3
    else:
        low = ""
        high = ""
        content_column = 1
    error = cells[content_column + 1] if header.has_statistical_error else ""
    return Point(cells[0], low, high, cells[content_column], error)
