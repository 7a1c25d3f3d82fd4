"""HEPData tables, as submitted (YAML, JSON) or as downloaded (JSON, CSV).

A table has one independent variable, here the run length. Each dependent variable has a value for
every bin, and qualifiers that say what was measured. `tables` returns a ``Table`` for each
dependent variable.

In the CSV form, lines that start with ``#:`` describe the table, and then give the qualifiers. A
header and the rows follow, either for each dependent variable in turn or, in the packed form, for
all side by side::

    #: name: Table 1
    #: h [mm],,,0.1
    length,length LOW,length HIGH,blobs,stat +,stat -
    1,0.5,1.5,40,6.3,-6.3
"""

import csv
import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from trackfit.base.errors import InputError, optional
from trackfit.io import limits, notation
from trackfit.io.lines import content, is_decoration, split
from trackfit.io.notation import without_latex
from trackfit.io.settings import Settings
from trackfit.io.sources import library_errors
from trackfit.io.tables import counts
from trackfit.io.tables.columns import Column, Naming, kind_in, unit_in
from trackfit.io.tables.counts import UNRECORDED
from trackfit.io.tables.table import Table

_SIGNATURE = re.compile(
    r"""
    \A \s* \{                                          # JSON
    | ^ [ {"]{0,20} (?:in)?dependent_variables "? [ ]* :  # YAML
    | ^ "? \#:[ ] (?:table_doi|data_file|name) :          # CSV
    """,
    re.MULTILINE | re.VERBOSE,
)

_YAML_KEY = re.compile(r"^(in)?dependent_variables *:", re.MULTILINE)

# Against the limit a value counts as so many lines, and a variable as so many values, so that the
# limit also stops a file of many empty variables.
_LINES_PER_VALUE = 4
_VALUES_PER_VARIABLE = 100

_MISSING = "-"  # how HEPData writes a value that was not measured
_UNIT = re.compile(r"\[([^\[\]]*)\]$")
_UNIT_OF_COUNTS = re.compile(
    r"""
    (?: (?:number|no\.?|n|\#) (?:[ ]of)? [ ]? )?
    (?: events? | entries | counts? | runs? | blobs? | gaps? | periods? | none | 1 | - )?
    (?: [ ]* (?:/|per) [ ]* (?: bin | cell | \(? [0-9.]+ [ ]* \w* \)? ) )?
    """,
    re.IGNORECASE | re.VERBOSE,
)


class _Uncertainty(NamedTuple):
    """An error's label, and its size or the sizes of its two sides. A size may end in %."""

    label: str
    sizes: list[str]


class _Point(NamedTuple):
    """A bin's length or its edges, its count, and the errors of that. Any may be empty."""

    length: str
    low: str
    high: str
    content: str
    errors: list[_Uncertainty]


class _Variable(NamedTuple):
    """A dependent variable, with the name of the independent one as its ``axis``."""

    axis: str
    name: str
    qualifiers: dict[str, str]
    points: list[_Point]


def is_hepdata(head: str) -> bool:
    """Tell from its beginning whether text is a HEPData table, or at least JSON."""
    may_be = any(sign in head for sign in ("{", "#:", "dependent_variables"))  # far faster to find
    return may_be and bool(_SIGNATURE.search(head))


def tables(text: str, name: str, settings: Settings) -> list[Table]:
    """Return a table for each variable.

    A qualifier may give ``h`` or the kind of run. Other qualifiers that differ between the
    variables name their samples.
    """
    found = []
    descriptions = []
    for variable in _all_variables(text, name):
        place = f"{name}, variable {notation.shown(variable.name)}"
        qualifiers = _without_settings(variable.qualifiers, place, settings)
        table = _table(variable, place, settings)
        table.kind = (
            kind_in(variable.name)
            or kind_in(" ".join(qualifiers.values()))
            or kind_in(variable.axis)
        )
        found.append(table)
        descriptions.append({key: value for key, value in qualifiers.items() if not kind_in(value)})
    for table, sample in zip(found, _sample_names(descriptions), strict=True):
        table.sample = sample
    settings.decimal = settings.decimal or "."  # the format knows no other
    return found


def _all_variables(text: str, name: str) -> list[_Variable]:
    found = []
    size = 0
    with library_errors(name, "HEPData table"):
        for variable in _variables(text, name):
            size += len(variable.points) + _VALUES_PER_VARIABLE
            limits.check(name, size, limits.TABLE_LINES // _LINES_PER_VALUE, "values")
            found.append(variable)
    if not found or not all(variable.points for variable in found):
        raise InputError(f"{name} contains no values; give one table of a HEPData record")
    return found


def _variables(text: str, name: str) -> Iterator[_Variable]:
    """Yield the dependent variables. A malformed document may raise any exception."""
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


def _check_one_axis(axes: int, name: str) -> None:
    """Refuse a table that has more independent variables than the run length, or none."""
    if axes != 1:
        raise InputError(
            f"{name} has {axes} independent variables; "
            "give a table whose only one is the run length"
        )


# A variable as a table


def _without_settings(qualifiers: dict[str, str], place: str, settings: Settings) -> dict[str, str]:
    """Take ``h`` and ``track_cells`` from the qualifiers, and return the others."""
    others = {}
    for key, value in qualifiers.items():
        if not settings.comment(without_latex(f"{key} = {value}"), place):
            others[key] = value
    return others


def _table(variable: _Variable, place: str, settings: Settings) -> Table:
    _check_unit(variable.name, place)
    unit = Naming(settings.columns).unit or unit_in(variable.axis)
    points = variable.points
    if any(point.low for point in points):
        bin_roles = ["low", "high"]
        rows = [[point.low or point.length, point.high or point.length] for point in points]
    else:
        bin_roles = ["length"]
        rows = [[point.length] for point in points]
    error_kind = _kind_of_errors(points)
    for row, point, count in zip(rows, points, _contents(points), strict=True):
        row += [count, _error(point, error_kind)]

    columns = [Column(variable.axis, role, unit=unit) for role in bin_roles]
    columns.append(Column(variable.name, "count"))
    columns.append(Column("stat" if error_kind == "stat" else "error", "stat"))
    bin_numbers = list(range(1, len(rows) + 1))
    return Table(place, columns, settings, rows, bin_numbers, row_word="bin", is_axis=True)


def _check_unit(name: str, place: str) -> None:
    unit = _UNIT.search(without_latex(name))
    if unit and not _UNIT_OF_COUNTS.fullmatch(unit[1].strip()):
        raise counts.not_counts(place, f"its unit is {notation.shown(unit[1])}")


def _contents(points: list[_Point]) -> list[str]:
    """Return the counts. Those that are missing at either end were not recorded."""
    contents = [point.content for point in points]
    for order in (range(len(contents)), reversed(range(len(contents)))):
        for index in order:
            if contents[index] != _MISSING:
                break
            contents[index] = UNRECORDED
    return contents


def _kind_of_error(label: str) -> str:
    """An error without a label is the whole error."""
    return counts.error_kind(label) if label else "total"


def _kind_of_errors(points: list[_Point]) -> str:
    """Return which errors are used to check the counts: the statistical ones, if there are any."""
    labels = {error.label for point in points for error in point.errors}
    return "stat" if "stat" in map(_kind_of_error, labels) else "total"


def _error(point: _Point, kind: str) -> str:
    """Return a point's errors of one kind, added in quadrature. Two sides count by their mean."""
    count = notation.parse(point.content, ".") or 0.0
    errors = []
    for error in point.errors:
        sides = [size for text in error.sizes if (size := counts.error_size(text, count, "."))]
        if sides and _kind_of_error(error.label) == kind:
            errors.append(sum(sides) / len(sides))
    return notation.as_text(math.hypot(*errors))


def _sample_names(descriptions: list[dict[str, str]]) -> list[str]:
    """Name each variable's sample by the qualifiers in which the variables differ."""
    keys = {key for own in descriptions for key in own}
    differing = {key for key in keys if len({own.get(key) for own in descriptions}) > 1}
    return [
        " ".join(value for key, value in own.items() if key in differing) for own in descriptions
    ]


# YAML and JSON

_Entry = dict[str, Any]  # a mapping in a YAML or JSON document

# YAML's aliases let a small file repeat a long list many times, so only its start is read.
_MOST_ERRORS = 20
_MOST_QUALIFIERS = 100


def _load_yaml(text: str) -> Any:
    yaml = optional("yaml", "hep", "Reading a HEPData YAML file")

    class Loader(yaml.SafeLoader):  # type: ignore[name-defined]
        def flatten_mapping(self, node: object) -> None:
            """Leave merge keys alone: a few nested ones expand without bound."""

    return yaml.load(text, Loader)


def _scalar(value: object) -> str:
    if isinstance(value, list | dict):
        raise TypeError("a list or a mapping stands where a value should")
    return notation.as_text(value)


def _point(x: _Entry, y: _Entry) -> _Point:
    errors = [_error_of_entry(entry) for entry in (y.get("errors") or [])[:_MOST_ERRORS]]
    length, low, high = (_scalar(x.get(key)) for key in ("value", "low", "high"))
    return _Point(length, low, high, _scalar(y["value"]), errors)


def _error_of_entry(entry: _Entry) -> _Uncertainty:
    sides = entry.get("asymerror") or {}
    sizes = [entry.get("symerror"), sides.get("plus"), sides.get("minus")]
    return _Uncertainty(_scalar(entry.get("label")), [_scalar(size) for size in sizes])


def _name_with_unit(header: _Entry) -> str:
    name = _scalar(header["name"])
    if not header.get("units"):
        return name
    unit = _scalar(header["units"]).rstrip(".")
    return f"{name} [{unit}]"


def _from_submission(document: _Entry, name: str) -> Iterator[_Variable]:
    """Yield the variables of a document that lists each one's values together."""
    _check_one_axis(len(document["independent_variables"]), name)
    axis = document["independent_variables"][0]
    for variable in document["dependent_variables"]:
        entries = (variable.get("qualifiers") or [])[:_MOST_QUALIFIERS]
        qualifiers = {_name_with_unit(entry): _scalar(entry["value"]) for entry in entries}
        if len(axis["values"]) != len(variable["values"]):
            raise InputError(
                f"{name}: a variable has more or fewer values than there are bins; give one per bin"
            )
        points = list(map(_point, axis["values"], variable["values"]))
        yield _Variable(
            _name_with_unit(axis["header"]), _name_with_unit(variable["header"]), qualifiers, points
        )


def _from_download(document: _Entry, name: str) -> Iterator[_Variable]:
    """Yield the variables of a document that is laid out as the web page is, one row per bin."""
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
        yield _Variable(axis, names[column], own, points)


def _by_column(entries: list[_Entry], key: str, width: int) -> list[str]:
    """Return a text for each column, where one entry may span several."""
    texts = []
    for entry in entries:
        for _ in range(min(entry.get("colspan", 1), width)):
            texts.append(_scalar(entry[key]))
    return texts


# CSV

_SEPARATORS = (",", ";", "\t")
_METADATA = re.compile(r"""["']?#: (\w+|keyword [^:]*):""")
_COMMENT = re.compile(r"""["']?#""")
_STARTS_AS_A_BIN = re.compile(r"""["'$ ]*(?:[<>]=?|[≥≤]|\\[gl]eq?)?[$ ]*[-+.]?[0-9]""")


class _CsvBlock(NamedTuple):
    """A header with the qualifiers above it and the rows below, all split into cells."""

    qualifiers: list[list[str]]
    header: list[str]
    rows: list[list[str]]


class _Dependent(NamedTuple):
    """The column of a dependent variable, and those of its errors by their label."""

    column: int
    errors: dict[str, list[int]]


def _from_csv(text: str, name: str) -> Iterator[_Variable]:
    """Yield the dependent variables."""
    for block in _blocks(text.split("\n"), name):
        axis_columns = _axis_columns(block.header)
        dependents = _dependents(block.header, axis_columns)
        _check_no_further_axis(block, dependents, name)
        for index, dependent in enumerate(dependents):
            qualifiers = dict(_qualifier(cells, index, dependents) for cells in block.qualifiers)
            yield _Variable(
                axis=block.header[0].removesuffix(" LOW"),
                name=block.header[dependent.column],
                qualifiers={key: value for key, value in qualifiers.items() if value},
                points=[_point_of_row(row, axis_columns, dependent) for row in block.rows],
            )


def _blocks(lines: list[str], name: str) -> list[_CsvBlock]:
    lines = [line.strip() for line in lines]
    first_header = _first_header(lines, name)
    separator = max(_SEPARATORS, key=lambda mark: _agreed_width(lines, first_header, mark))
    blocks: list[_CsvBlock] = []
    qualifiers = []
    for index, line in enumerate(lines):
        if is_decoration(line) or _METADATA.match(line):
            continue
        cells = _cells(line, separator)
        if _COMMENT.match(line):
            qualifiers.append(cells)
        elif index < first_header:  # the description goes on
            continue
        elif _STARTS_AS_A_BIN.match(line):
            blocks[-1].rows.append(_padded(cells, blocks[-1].header, f"{name}, line {index + 1}"))
        elif blocks and cells[0] != blocks[0].header[0]:
            raise InputError(
                f"{name}, line {index + 1}: {notation.shown(line)} is neither a bin nor the header "
                "of another variable; remove it"
            )
        else:
            blocks.append(_CsvBlock(qualifiers, cells, []))
            qualifiers = []
    return blocks


def _first_header(lines: list[str], name: str) -> int:
    """Return the line above the first bin. A description may take any number of lines before it."""
    described = max(
        (index for index, line in enumerate(lines) if line.startswith("#: data_file:")), default=0
    )
    is_one_table = sum(line.startswith("#: data_file:") for line in lines) <= 1
    if not is_one_table:
        raise InputError(f"{name} contains several HEPData tables; give each its own file")
    above = None
    for index in content(lines, described):
        if not _STARTS_AS_A_BIN.match(lines[index]):
            above = index
        elif above is not None and any(_agreed_width(lines, above, mark) for mark in _SEPARATORS):
            return above
    raise InputError(f"{name} contains no values; give one table of a HEPData record")


def _agreed_width(lines: list[str], header: int, separator: str) -> int:
    """Return how many cells a header and its first row both have, or 0 if that is under two."""
    row = next(content(lines, header + 1))
    width = min(len(_cells(lines[index], separator)) for index in (header, row))
    return width if width > 1 else 0


def _cells(line: str, separator: str) -> list[str]:
    """Split a line. Older files have single quotation marks."""
    if f"{separator}'" in line or line.startswith("'"):
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, quotechar="'"))
        ]
    else:
        cells = split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _padded(row: list[str], header: list[str], place: str) -> list[str]:
    """Return a row as wide as its header."""
    if len(row) > len(header):
        raise InputError(
            f"{place} has {len(row)} cells, but the header has {len(header)}; "
            "write numbers with a decimal point, and without grouping"
        )
    return row + [""] * (len(header) - len(row))


def _axis_columns(header: list[str]) -> dict[str, int]:
    """Return the columns of the length and of the edges, as far as the table has them."""
    columns = {}
    if not header[0].endswith(" LOW"):
        columns["length"] = 0
    low = len(columns)
    if len(header) > low + 2 and header[low].endswith(" LOW"):
        columns |= {"low": low, "high": low + 1}
    return columns


def _dependents(header: list[str], axis_columns: dict[str, int]) -> list[_Dependent]:
    found: list[_Dependent] = []
    for column in range(len(axis_columns), len(header)):
        label = header[column]
        is_error = label.endswith((" +", " -")) or label in ("+", "-")
        if found and is_error:
            found[-1].errors.setdefault(label[:-1].strip(), []).append(column)
        else:
            found.append(_Dependent(column, {}))
    return found


def _check_no_further_axis(block: _CsvBlock, dependents: list[_Dependent], name: str) -> None:
    """A second independent variable shows by its edges, or by lengths that repeat."""
    has_edges = any(block.header[one.column].endswith(" LOW") for one in dependents)
    repeats = len({row[0] for row in block.rows}) < len(block.rows)
    if has_edges or (repeats and len(dependents) > 1):
        _check_one_axis(2, name)


def _qualifier(cells: list[str], index: int, dependents: list[_Dependent]) -> tuple[str, str]:
    """Return the name in a line such as ``#: KIND,,,blob,gap``, and its value for one variable."""
    key = cells[0].lstrip("#: ")
    values = [cell for cell in cells[1:] if cell]
    if len(values) == len(dependents):
        return key, values[index]
    if len(values) == 1:
        return key, values[0]
    column = dependents[index].column
    return key, cells[column] if column < len(cells) else ""


def _point_of_row(row: list[str], axis_columns: dict[str, int], dependent: _Dependent) -> _Point:
    axis = {role: row[column] for role, column in axis_columns.items()}
    errors = [
        _Uncertainty(label, [row[column] for column in columns])
        for label, columns in dependent.errors.items()
    ]
    return _Point(
        length=axis.get("length", ""),
        low=axis.get("low", ""),
        high=axis.get("high", ""),
        content=row[dependent.column],
        errors=errors,
    )
