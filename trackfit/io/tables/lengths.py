"""Run lengths in a table, in cells or in a physical unit, to ranges of whole cells."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io.settings import Step, option
from trackfit.io.sources import numbers
from trackfit.io.tables.table import CellError, Table

Span = tuple[int, int | None]  # the first and last length of a bin; None is open

_SLACK = 0.02  # of a cell, for lengths that were printed with few digits
_EDGE_SLACK = 1e-4
_NUMBER = r"[0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?"
_LABEL = re.compile(
    rf"(?P<sign>[<>]=?|[≥≤])? *(?P<first>{_NUMBER})(?: *(?:-|–|—|\.\.|to) *(?P<last>{_NUMBER}))?"
    r" *(?P<plus>\+|or more)? *(?P<unit>[^\W\d_]+)? *(?P<late_plus>\+)?"
)
_INTERVAL = re.compile(r"([\[(])([-0-9.e+]+), *([0-9.e+]+|inf)([\])])")
_INFINITE = {
    "inf": math.inf,
    "+inf": math.inf,
    "infinity": math.inf,
    "∞": math.inf,
    "-inf": -math.inf,
}
_NOT_A_LENGTH = (
    "is not a run length; write it like 7, 3-5 or 40+, or put # before a line that is not data"
)


def physical_unit(table: Table) -> str:
    """Return the unit of a table's lengths, or nothing if they are in cells."""
    for i, column in enumerate(table.columns):
        if column.role in ("length", "low"):
            match = _LABEL.fullmatch(numbers.plain(table.rows[0][i])[:100])
            unit = column.unit or (
                units.canonical(match["unit"])
                if match and units.is_known(match["unit"] or "")
                else ""
            )
            if not _in_cells(unit, table):
                return unit
    return ""


def _in_cells(unit: str, table: Table) -> bool:
    """Tell whether a unit means cells. ``length / h`` does, unless the steps are times and h is hours."""
    steps = (table.settings.given_step, table.settings.file_step)
    hours = any(step and units.convertible(step.unit, "h") for step in steps)
    return unit in ("", units.CELL, "n", "steps", "bins") or (unit == "h" and not hours)


class Ruler:
    """Converts the lengths of one table."""

    def __init__(self, table: Table, step: Step) -> None:
        self.table, self.step = table, step

    def _cells(self, value: float, unit: str) -> float:
        if _in_cells(unit, self.table):
            return value
        if not (self.table.settings.given_step or self.table.settings.file_step):
            raise CellError(
                f"is in {numbers.shown(unit)}, and no cell length is given. Give the scanner's step, as in "
                f"{option('h', '0.1mm')} or a line '# h = 0.1 mm'"
            )
        if not units.convertible(unit, self.step.unit):
            raise CellError(
                f"is in {numbers.shown(unit)}, which does not convert to h = {self.step}; give h in that unit"
            )
        return value * units.factor(unit, self.step.unit) / self.step.h

    def _whole(self, text: str, unit: str) -> int:
        cells = self._cells(self.table.number(text), unit)
        if not cells < 1e18:
            raise CellError("is too long for a run; correct it")
        if abs(cells - round(cells)) > (1e-6 if _in_cells(unit, self.table) else _SLACK):
            if _in_cells(unit, self.table):
                raise CellError(
                    "is not a whole number of cells. If the lengths are physical, put their unit in the header, as in "
                    f"'length [mm]', or give it with {option('columns', 'length[mm]')}"
                )
            raise CellError(
                f"is not a whole multiple of h = {self.step}; correct the length or h. "
                "Lengths measured without a scanner are intervals, for trackfit intervals"
            )
        return round(cells)

    def _label(self, text: str, unit: str) -> Span:
        text = numbers.plain(text.partition(" #")[0]).lstrip("'+")
        if len(text) > 100:
            raise CellError(_NOT_A_LENGTH)
        if (edges := _INTERVAL.fullmatch(text)) and all(
            numbers.is_number(e) or e == "inf" for e in edges.group(2, 3)
        ):
            low, high = (
                self._cells(float(edge), unit) for edge in edges.group(2, 3)
            )  # as pandas.cut writes them
            return _between(low, high, edges[1] == "[", edges[4] == "]")
        match = _LABEL.fullmatch(text)
        if not match or sum(map(bool, match.group("sign", "last", "plus", "late_plus"))) > 1:
            raise CellError(_NOT_A_LENGTH)
        if match["unit"]:
            if not units.is_known(match["unit"]):
                raise CellError(_NOT_A_LENGTH)
            unit = units.canonical(match["unit"])
        first = self._whole(match["first"].strip(), unit)
        last = self._whole(match["last"].strip(), unit) if match["last"] else first
        if last < first:
            raise CellError("runs backwards; write the shorter length first")
        if match["sign"] in ("<", "<=", "≤"):
            return 1, first - (match["sign"] == "<")
        if match["sign"] or match["plus"] or match["late_plus"]:
            return first + (match["sign"] == ">"), None
        return first, last

    def labelled(self, column: int, rows: Iterable[int]) -> list[Span]:
        """Return the bins named in a column of lengths."""
        unit = self.table.columns[column].unit or physical_unit(self.table)
        return self.table.values(column, rows, lambda text: self._label(text, unit))

    def edged(self, low: int, high: int, rows: list[int]) -> list[Span]:
        """Return the bins between two columns of edges."""
        table = self.table
        unit = table.columns[low].unit or table.columns[high].unit

        def edge(text: str) -> float:
            return _INFINITE.get(text.lower()) or self._cells(table.number(text), unit)

        single = [
            row for row in rows if table.rows[row][low] == table.rows[row][high]
        ]  # may be a label such as 40+
        spans = dict(zip(single, self.labelled(low, single), strict=True))
        ranged = [row for row in rows if row not in spans]
        lows, highs = table.values(low, ranged, edge), table.values(high, ranged, edge)
        ordered = sorted(set(zip(lows, highs, strict=True)))
        touching = any(a[0] < a[1] and abs(a[1] - b[0]) < _EDGE_SLACK for a, b in pairwise(ordered))
        on_edge = any(abs(x) < 1e18 and abs(x - round(x)) < _EDGE_SLACK for x in lows)
        # With a physical axis, rounding decided on which side of such an edge a run fell when the bins were filled.
        if on_edge and (
            (touching and not table.half_open) or (table.half_open and not _in_cells(unit, table))
        ):
            table.settings.note(
                f"{table.name}: bin edges fall on whole cells. Each bin is taken to hold its lower edge and not its "
                "upper one; edges at half cells would leave no doubt."
            )
        closed = not (touching or table.half_open)
        spans.update(
            (row, _between(a, b, True, closed))
            for row, a, b in zip(ranged, lows, highs, strict=True)
        )
        return [spans[row] for row in rows]

    def check_scale(self, spans: Iterable[Span], column: int) -> None:
        """Refuse occupied bins that betray physical lengths taken for cells, or too small a step."""
        table, unit = self.table, self.table.columns[column].unit or physical_unit(self.table)
        if unit == units.CELL:
            return
        closed = {(first, last) for first, last in spans if last is not None}
        widths = {last - first + 1 for first, last in closed}
        common = math.gcd(*(first for first, _ in closed)) if widths == {1} else math.gcd(*widths)
        like_h = not unit and self.step.h > 1 and (common / self.step.h).is_integer()
        if common > 1 and len(closed) >= (3 if like_h else 6) and (widths == {1} or like_h):
            remedy = (
                f"h = {self.step} may be too small; give the scanner's step"
                if unit
                else f"they may not be in cells. Put their unit in the header, or in {option('columns', 'length[um]')}"
            )
            raise InputError(
                f"{table.name}: the lengths go in steps of {common} cells, so {remedy}. "
                "Write a wide bin like 1-2; if these are single lengths in cells, head them 'length [cells]'"
            )
        if common > 1 and widths != {1} and not unit and table.columns[column].role == "low":
            table.settings.note(
                f"{table.name}: the bin edges have no unit, and are taken to be in cells."
            )


def _between(low: float, high: float, with_low: bool, with_high: bool) -> Span:
    """Return the whole lengths from 1 between two edges; the last is below the first if there is none."""
    low, top = min(max(low, 0.0), 1e18), min(max(high, -1.0), 1e18)
    first = max(math.ceil(low + (-_EDGE_SLACK if with_low else _EDGE_SLACK)), 1)
    return first, None if high == math.inf else math.floor(
        top + (_EDGE_SLACK if with_high else -_EDGE_SLACK)
    )
