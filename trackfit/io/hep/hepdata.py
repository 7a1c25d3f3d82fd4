"""HEPData tables, as submitted (YAML, JSON) or as downloaded (JSON, CSV)."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from trackfit.base.errors import InputError, optional
from trackfit.io import limits
from trackfit.io.settings import Settings
from trackfit.io.sources import layout, numbers
from trackfit.io.sources.source import library_errors
from trackfit.io.tables.columns import Column, Naming, kind_in, unit_in
from trackfit.io.tables.table import Table

_MARK = re.compile(
    r'\A\s*\{|^[ {"]{0,20}(?:in)?dependent_variables"? *:|^#: (?:table_doi|data_file|name):',
    re.MULTILINE,
)


class _Variable(NamedTuple):
    """A dependent variable. A row holds a bin's value, low edge and high edge, the count and its statistical error."""

    axis: str
    name: str
    qualifiers: dict[str, str]
    rows: list[list[str]]


def is_hepdata(head: str) -> bool:
    """Tell from its beginning whether text is a HEPData table, or at least JSON."""
    return bool(_MARK.search(head))


def _scalar(value: Any) -> str:
    if isinstance(value, list | dict):
        raise TypeError("a list or a mapping stands where a value should")
    return numbers.as_text(value)


def _row(x: dict[str, Any], y: dict[str, Any]) -> list[str]:
    stat = [
        error.get("symerror")
        for error in (y.get("errors") or [])[:20]
        if _scalar(error.get("label")).startswith("stat")
    ]
    return list(
        map(
            _scalar,
            (x.get("value"), x.get("low"), x.get("high"), y["value"], stat[0] if stat else None),
        )
    )


def _with_unit(header: dict[str, Any]) -> str:
    return _scalar(header["name"]) + (
        f" [{_scalar(header['units']).rstrip('.')}]" if header.get("units") else ""
    )


def _one_axis(count: int, name: str) -> None:
    if count != 1:
        raise InputError(
            f"{name} has {count} independent variables; give a table whose only one is the run length"
        )


def _submitted(document: dict[str, Any], name: str) -> Iterator[_Variable]:
    _one_axis(len(document["independent_variables"]), name)
    axis = document["independent_variables"][0]
    for variable in document["dependent_variables"]:
        qualifiers = {
            _with_unit(entry): _scalar(entry["value"])
            for entry in (variable.get("qualifiers") or [])[:100]
        }
        if len(axis["values"]) != len(variable["values"]):
            raise InputError(
                f"{name}: a variable has more or fewer values than there are bins; give one a bin"
            )
        rows = list(map(_row, axis["values"], variable["values"]))
        yield _Variable(
            _with_unit(axis["header"]), _with_unit(variable["header"]), qualifiers, rows
        )


def _downloaded(document: dict[str, Any], name: str) -> Iterator[_Variable]:
    points = document["values"]
    _one_axis(len(points[0]["x"]), name)
    count = len(points[0]["y"])

    def spread(entries: list[dict[str, Any]], key: str) -> list[str]:
        return [
            _scalar(entry[key])
            for entry in entries
            for _ in range(min(entry.get("colspan", 1), count))
        ]

    axis, *names = spread(document["headers"], "name")
    qualifiers = {
        key: spread(entries, "value") for key, entries in (document.get("qualifiers") or {}).items()
    }
    for i in range(count):
        own = {key: values[i] for key, values in qualifiers.items() if i < len(values)}
        yield _Variable(
            axis, names[i], own, [_row(point["x"][0], point["y"][i]) for point in points]
        )


def _csv(text: str, name: str) -> Iterator[_Variable]:
    """Yield the variables of a CSV download: for each, lines of qualifiers, a header and rows."""
    qualifiers: dict[str, str] = {}
    variable, edges, stat = None, False, False
    for line in text.splitlines():
        cells = layout.split(line, ",")
        if not any(cells) or cells[0].startswith("#"):
            if variable:
                yield variable
                variable, qualifiers = None, {}
            if len(cells) > 1 and not re.match(r"#: (\w+|keyword .*):", cells[0]):
                qualifiers[cells[0].lstrip("#: ")] = next(filter(None, reversed(cells[1:])), "")
        elif variable is None:
            edges = len(cells) > 3 and cells[1].endswith(" LOW")
            y, *errors = cells[3 if edges else 1 :]
            _one_axis(1 + sum(not error.endswith(("+", "-")) for error in errors if error), name)
            variable, stat = (
                _Variable(cells[0], y, qualifiers, []),
                bool(errors) and errors[0].startswith("stat"),
            )
        else:
            x, rest = (cells[:3], cells[3:]) if edges else ([cells[0], "", ""], cells[1:])
            variable.rows.append([*x, rest[0], rest[1] if stat else ""])
    if variable:
        yield variable


def _variables(text: str, name: str) -> Iterator[_Variable]:
    text = re.sub(r"(?m)^(```|//).*", "", text).replace("\u00a0", " ")  # as pasted from a web page
    if text.lstrip().startswith("{"):
        document = json.loads(text)
    elif re.search(r"(?m)^(in)?dependent_variables *:", text):
        yaml = optional("yaml", "hep", "Reading a HEPData YAML file")
        # Merge keys are switched off: a few nested ones expand without bound.
        document = yaml.load(
            text, type("Loader", (yaml.SafeLoader,), {"flatten_mapping": lambda self, node: None})
        )
    else:
        return _csv(text, name)
    if "independent_variables" in document:
        return _submitted(document, name)
    if "headers" in document and "values" in document:
        return _downloaded(document, name)
    raise InputError(
        f"{name} is JSON, but not a HEPData table. A saved fit is opened with trackfit.load"
    )


def tables(text: str, name: str, settings: Settings) -> list[Table]:
    """Return a table for each variable. Qualifiers may give ``h``, and those that differ tell samples apart."""
    variables, size = [], 0
    with library_errors(name, "HEPData table"):
        for variable in _variables(text, name):
            size += len(variable.rows) + 100
            limits.check(name, size, limits.TABLE_LINES // 4, "values")
            variables.append(variable)
    if not variables or not all(variable.rows for variable in variables):
        raise InputError(f"{name} holds no values; give one table of a HEPData record")
    found, traits = [], []
    for axis, label, qualifiers, rows in variables:
        place = f"{name}, variable {numbers.shown(label)}"
        others = {
            key: value
            for key, value in qualifiers.items()
            if not settings.comment(f"{key} = {value}", place)
        }
        traits.append({key: value for key, value in others.items() if not kind_in(value)})
        unit = Naming(settings.columns).unit or unit_in(axis)
        edged = any(row[1] for row in rows)
        bins = [
            [low or value, high or value] if edged else [value] for value, low, high, _, _ in rows
        ]
        columns = [
            Column(axis, role, unit=unit) for role in (("low", "high") if edged else ("length",))
        ]
        columns += [Column(label, "count"), Column("stat", "stat")]
        kind = kind_in(label) or kind_in(" ".join(others.values())) or kind_in(axis)
        cells = [edges + row[3:] for edges, row in zip(bins, rows, strict=True)]
        found.append(
            Table(place, columns, settings, cells, list(range(1, len(rows) + 1)), "bin", kind=kind)
        )
    differing = {key for key in set().union(*traits) if len({own.get(key) for own in traits}) > 1}
    for table, own in zip(found, traits, strict=True):
        table.sample = " ".join(value for key, value in own.items() if key in differing)
    settings.decimal = settings.decimal or "."  # the format knows no other
    return found
