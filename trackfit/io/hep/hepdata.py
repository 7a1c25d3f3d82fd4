"""A HEPData table as a ``Table`` for each of its dependent variables."""

import math
import re

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.hep.documents import variables
from trackfit.io.hep.variable import Point, Variable
from trackfit.io.latex import without_latex
from trackfit.io.settings import Settings
from trackfit.io.sources.source import library_errors
from trackfit.io.tables import scaling
from trackfit.io.tables.bins import UNRECORDED
from trackfit.io.tables.columns import Column, kind_in, unit_in
from trackfit.io.tables.naming import Naming
from trackfit.io.tables.table import Table

_SIGNATURE = re.compile(
    r"""
    \A \s* \{                                          # JSON
    | ^ [ {"]{0,20} (?:in)?dependent_variables "? [ ]* :  # YAML
    | ^ "? \#:[ ] (?:table_doi|data_file|name) :          # CSV
    """,
    re.MULTILINE | re.VERBOSE,
)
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


def is_hepdata(head: str) -> bool:
    """Tell from its beginning whether text is a HEPData table, or at least JSON."""
    return bool(_SIGNATURE.search(head))


def tables(text: str, name: str, settings: Settings) -> list[Table]:
    """Return a table for each variable.

    A qualifier may give ``h`` or the kind of run. Other qualifiers that differ between the
    variables name their samples.
    """
    found = []
    descriptions = []
    for variable in _all_variables(text, name):
        place = f"{name}, variable {numbers.shown(variable.name)}"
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


def _all_variables(text: str, name: str) -> list[Variable]:
    found = []
    size = 0
    with library_errors(name, "HEPData table"):
        for variable in variables(text, name):
            size += len(variable.points) + _VALUES_PER_VARIABLE
            limits.check(name, size, limits.TABLE_LINES // _LINES_PER_VALUE, "values")
            found.append(variable)
    if not found or not all(variable.points for variable in found):
        raise InputError(f"{name} holds no values; give one table of a HEPData record")
    return found


def _without_settings(qualifiers: dict[str, str], place: str, settings: Settings) -> dict[str, str]:
    """Take ``h`` and ``track_cells`` from the qualifiers, and return the others."""
    others = {}
    for key, value in qualifiers.items():
        if not settings.comment(without_latex(f"{key} = {value}"), place):
            others[key] = value
    return others


def _table(variable: Variable, place: str, settings: Settings) -> Table:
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
    for row, point, content in zip(rows, points, _contents(points), strict=True):
        row += [content, _error(point, error_kind)]

    columns = [Column(variable.axis, role, unit=unit) for role in bin_roles]
    columns.append(Column(variable.name, "count"))
    columns.append(Column("stat" if error_kind == "stat" else "error", "stat"))
    bin_numbers = list(range(1, len(rows) + 1))
    return Table(place, columns, settings, rows, bin_numbers, row_word="bin", is_axis=True)


def _check_unit(name: str, place: str) -> None:
    unit = _UNIT.search(without_latex(name))
    if unit and not _UNIT_OF_COUNTS.fullmatch(unit[1].strip()):
        raise scaling.not_counts(place, f"its unit is {numbers.shown(unit[1])}")


def _contents(points: list[Point]) -> list[str]:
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
    return scaling.error_kind(label) if label else "total"


def _kind_of_errors(points: list[Point]) -> str:
    """Return which errors are to vouch for the counts: the statistical ones, if there are any."""
    labels = {error.label for point in points for error in point.errors}
    return "stat" if "stat" in map(_kind_of_error, labels) else "total"


def _error(point: Point, kind: str) -> str:
    """Return a point's errors of one kind, added in quadrature. Two sides count by their mean."""
    count = numbers.parse(point.content, ".") or 0.0
    errors = []
    for error in point.errors:
        sides = [size for text in error.sizes if (size := scaling.error_size(text, count, "."))]
        if sides and _kind_of_error(error.label) == kind:
            errors.append(sum(sides) / len(sides))
    return numbers.as_text(math.hypot(*errors))


def _sample_names(descriptions: list[dict[str, str]]) -> list[str]:
    """Name each variable's sample by the qualifiers in which the variables differ."""
    keys = {key for own in descriptions for key in own}
    differing = {key for key in keys if len({own.get(key) for own in descriptions}) > 1}
    return [
        " ".join(value for key, value in own.items() if key in differing) for own in descriptions
    ]
