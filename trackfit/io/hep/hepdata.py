"""A HEPData table as a ``Table`` for each of its dependent variables."""

import re

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.hep.variables import Variable, variables
from trackfit.io.settings import Settings
from trackfit.io.sources.source import library_errors
from trackfit.io.tables.columns import Column, kind_in, unit_in
from trackfit.io.tables.naming import Naming
from trackfit.io.tables.table import Table

_SIGNATURE = re.compile(
    r"""
    \A \s* \{                                          # JSON
    | ^ [ {"]{0,20} (?:in)?dependent_variables "? [ ]* :  # YAML
    | ^ \#:[ ] (?:table_doi|data_file|name) :          # CSV
    """,
    re.MULTILINE | re.VERBOSE,
)
# Against the limit a value counts as so many lines, and a variable as so many values, so that the
# limit also stops a file of many empty variables.
_LINES_PER_VALUE = 4
_VALUES_PER_VARIABLE = 100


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
        if not settings.comment(f"{key} = {value}", place):
            others[key] = value
    return others


def _table(variable: Variable, place: str, settings: Settings) -> Table:
    unit = Naming(settings.columns).unit or unit_in(variable.axis)
    points = variable.points
    if any(point.low for point in points):
        bin_roles = ["low", "high"]
        rows = [
            [point.low or point.length, point.high or point.length, point.content, point.error]
            for point in points
        ]
    else:
        bin_roles = ["length"]
        rows = [[point.length, point.content, point.error] for point in points]
    columns = [Column(variable.axis, role, unit=unit) for role in bin_roles]
    columns += [Column(variable.name, "count"), Column("stat", "stat")]
    bin_numbers = list(range(1, len(rows) + 1))
    return Table(place, columns, settings, rows, bin_numbers, row_word="bin")


def _sample_names(descriptions: list[dict[str, str]]) -> list[str]:
    """Name each variable's sample by the qualifiers in which the variables differ."""
    keys = {key for own in descriptions for key in own}
    differing = {key for key in keys if len({own.get(key) for own in descriptions}) > 1}
    return [
        " ".join(value for key, value in own.items() if key in differing) for own in descriptions
    ]
