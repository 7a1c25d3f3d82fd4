"""The option ``columns``, by which the caller says what the columns of a table hold."""

from collections.abc import Mapping, Sequence

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import numbers
from trackfit.io.options import ColumnNames, option
from trackfit.io.settings import Settings
from trackfit.io.tables.columns import IN_CELLS, NUMERIC, SKIP, Column, recognize, resolve, unit_in
from trackfit.io.tables.table import Table

_NAMES_TO_SKIP = ("", "-", "_", "skip", "index")


class Naming:
    """The option ``columns``, in any of its three forms.

    Attributes
    ----------
    ordered
        All the columns in order, from ``"length,blobs,gaps"``.
    renamed
        Columns by their lower-case name in the file, from ``"blobs=Blasen"`` or a dict.
    unit
        The unit of the lengths, from ``"length[mm]"`` alone. That is an ordered column too, since
        the file may have no other.

    Examples
    --------
    >>> [column.meaning for column in Naming("blobs=Blasen").header(["Länge", "Blasen"])]
    [('length', ''), ('count', 'blob')]
    """

    def __init__(self, given: ColumnNames | None) -> None:
        entries = _entries(given)
        self.renamed: dict[str, Column] = {}
        for entry in entries:
            if "=" in entry:
                role, _, name = entry.partition("=")
                self.renamed[name.strip().lower()] = _named_column(role)
        self.ordered = [_named_column(entry) for entry in entries if "=" not in entry]
        if self.renamed and self.ordered:
            raise InputError(
                "columns (--columns) mixes plain names with role=name pairs; use one form"
            )
        only_lengths = [column.role for column in self.ordered] == ["length"]
        self.unit = self.ordered[0].unit if only_lengths else ""

    def header(self, names: Sequence[str]) -> list[Column]:
        """Return the columns of a header. A role given to one column is taken from any other."""
        taken = {column.meaning for column in self.renamed.values()}
        columns = []
        for name in names:
            column = recognize(name)
            if chosen := self.renamed.get(name.lower()):
                column = chosen._replace(name=name, unit=chosen.unit or unit_in(name))
            elif column.meaning in taken:
                column = Column(name)
            columns.append(column)
        return [self._with_unit(column) for column in resolve(columns)]

    def _with_unit(self, column: Column) -> Column:
        if self.unit and column.role in ("length", "low", "high"):
            return column._replace(unit=self.unit)
        return column


def rename(
    columns: Sequence[Column], own_names: Sequence[str], name: str, settings: Settings
) -> list[Column]:
    """Lay the caller's columns over the file's own names, if it has any, keeping their units."""
    if not own_names:
        return list(columns)
    renamed = []
    for column, own_name in zip(columns, own_names, strict=True):
        own = recognize(own_name)
        if column.role != SKIP and own.role and own.meaning != column.meaning:
            settings.note(
                f"{name}: the column headed {numbers.shown(own_name)} is read as {column.name}, "
                "as asked."
            )
        renamed.append(column._replace(unit=column.unit or unit_in(own_name)))
    return renamed


def drop_remarks(table: Table) -> None:
    """Clear the "units" of lengths and positions that are only remarks, as in "length (by eye)"."""
    steps = [step for step in (table.settings.given_step, table.settings.file_step) if step]
    for index in table.with_role(*NUMERIC - {"count"}):
        column = table.columns[index]
        if column.unit and _is_remark(column.unit, {step.unit for step in steps}):
            table.columns[index] = column._replace(unit="")
            table.settings.note(
                f"{table.name}: {numbers.shown(column.unit)} in {numbers.shown(column.name)} is "
                "taken as a remark, and not as a unit.",
                f"remark {column.unit}",
            )


def _is_remark(text: str, units_of_h: set[str]) -> bool:
    words = text.split()
    if text in units_of_h or text in IN_CELLS or not all(map(str.isalpha, words)):
        return False
    if any(units.is_length_or_time(word) for word in words if word != "in" or len(words) == 1):
        return False
    may_be_the_unit_of_h = len(words) == 1 and units_of_h == {""}
    return not may_be_the_unit_of_h


def _entries(given: ColumnNames | None) -> Sequence[str]:
    """Return the option as a list of names or of role=name pairs."""
    if given is None:
        return []
    if isinstance(given, str):
        return given.split(",")
    if isinstance(given, Mapping):
        return [f"{role}={name}" for role, name in given.items()]
    if isinstance(given, Sequence) and all(isinstance(entry, str) for entry in given):
        return given
    raise InputError(
        f"columns is {given!r}; give names, as in {option('columns', 'length,blobs,gaps')}"
    )


def _named_column(name: str) -> Column:
    column = recognize(name.strip())
    if column.role:
        return column._replace(weak=False)
    if name.strip() in _NAMES_TO_SKIP:
        return Column("", SKIP)
    raise InputError(
        f"columns (--columns): {numbers.shown(name)} is not a known name. Use length, blobs, gaps, "
        "kind, count, sample, track, start or end, and _ for a column to skip"
    )
