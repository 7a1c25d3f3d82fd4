"""Run lengths in a table to ranges of whole cells.

A table gives a bin by a label, such as ``7``, ``3-5``, ``40+`` or ``(2, 5]``, or by two columns of
edges. The lengths are in cells or in a physical unit. `CellConverter` divides a physical length by
the cell length h, and refuses a label that is not close to a whole multiple of h. It also refuses
lengths with a common factor, which suggests a wrong unit or too small an h.
"""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.data.bins import Span
from trackfit.io import limits, notation
from trackfit.io.notation import without_latex
from trackfit.io.settings import UNIT_WORD, Step, option
from trackfit.io.tables.columns import IN_CELLS
from trackfit.io.tables.table import CellError, Table, bare

# How far from a whole number of cells a value may lie, in cells.
_PHYSICAL_TOLERANCE = 0.02  # a physical length, which may have been printed with few digits
_CELL_TOLERANCE = 1e-6  # a length in cells, which is off only by the rounding of floats
_EDGE_TOLERANCE = 1e-4  # the edge of a bin, to count as lying on that cell
_MOST_CELLS = 1e18  # within a 64-bit integer
_FULL_BIN = 10  # runs; a bin between two such is hardly ever empty by chance

# So many occupied bins must share a factor before chance is ruled out: fewer if the factor is what
# physical lengths would have, a multiple of h.
_BINS_TO_SUSPECT = 6
_BINS_TO_SUSPECT_LIKE_H = 3

_NUMBER = r"[0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?"
_LABEL = re.compile(
    rf"""
    (?P<sign> [<>]=? | [≥≤] )? [ ]*
    (?P<first>{_NUMBER})
    (?: [ ]* (?:-|–|—|\.\.|to) [ ]* (?P<last>{_NUMBER}) )? [ ]*
    (?P<plus> \+ | or[ ]more )? [ ]*
    (?P<unit>{UNIT_WORD})? [ ]*
    (?P<plus_after_unit>\+)?
    """,
    re.VERBOSE,
)
# As pandas.cut writes a bin: (2, 5].
_INTERVAL = re.compile(
    r"(?P<opening>[\[(])(?P<low>[-0-9.e+]+), *(?P<high>[0-9.e+]+|inf)(?P<closing>[\])])"
)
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


def physical_unit(*tables: Table) -> str:
    """Return the first physical unit of lengths in these tables, or nothing if all are in cells."""
    for table in tables:
        for column in table.with_role("length", "low"):
            unit = table.columns[column].unit or _unit_in_cell(table.rows[0][column])
            if not _means_cells(unit, table):
                return unit
    return ""


def _unit_in_cell(text: str) -> str:
    label = _LABEL.fullmatch(notation.plain(text)[: notation.LONGEST_NUMBER])
    if label and label["unit"] and units.is_known(label["unit"]):
        return units.canonical(label["unit"])
    return ""


def _means_cells(unit: str, table: Table) -> bool:
    """Tell whether a unit means cells. ``length / h`` does, unless the step is a time."""
    if unit == "h":
        steps = (table.settings.given_step, table.settings.file_step)
        means_hours = any(step and units.convertible(step.unit, "h") for step in steps)
        return not means_hours
    return unit in IN_CELLS


class CellConverter:
    """Converts the lengths of one table to whole cells of a step."""

    def __init__(self, table: Table, step: Step) -> None:
        self.table = table
        self.step = step
        self._has_ambiguous_edges = False

    def from_labels(self, column: int, rows: Iterable[int]) -> list[Span]:
        """Return the bins named in a column of lengths, such as 7, 3-5 or 40+."""
        unit = self._unit_of(column)
        return self.table.values(column, rows, lambda text: self._span(text, unit))

    def from_edges(self, low: int, high: int, rows: list[int]) -> list[Span]:
        """Return the bins between two columns of edges.

        Bins that share edges include the lower one only. Bins such as 1 to 2 and 3 to 5 include
        both.
        """
        table = self.table
        unit = table.columns[low].unit or table.columns[high].unit

        def edge(text: str) -> float:
            return _INFINITE.get(text.lower()) or self._in_cells(table.number(text), unit)

        # Two equal cells are one length, or a label such as 40+.
        labelled = [row for row in rows if table.rows[row][low] == table.rows[row][high]]
        spans = dict(zip(labelled, self.from_labels(low, labelled), strict=True))

        ranged = [row for row in rows if row not in spans]
        lows = table.values(low, ranged, edge)
        highs = table.values(high, ranged, edge)
        half_open = table.half_open or _share_edges(lows, highs)
        if half_open:
            self._note_ambiguous_edges(lows, unit)
        for row, low_edge, high_edge in zip(ranged, lows, highs, strict=True):
            spans[row] = _between(low_edge, high_edge, with_low=True, with_high=not half_open)
        return [spans[row] for row in rows]

    def _note_ambiguous_edges(self, lows: list[float], unit: str) -> None:
        """Note edges on whole cells, where the runs of that length may lie on either side."""
        # With a physical axis, rounding chose the side when the histogram was filled.
        side_is_known = self.table.half_open and _means_cells(unit, self.table)
        if not side_is_known and any(map(_is_on_a_cell, lows)):
            self._has_ambiguous_edges = True
            self.table.settings.note(
                f"{self.table.name}: bin edges fall on whole cells. Each bin is taken to include "
                "its lower edge and not its upper one; edges at half cells would be unambiguous."
            )

    def note_emptied_bins(self, spans: Sequence[Span], counts: Sequence[int | None]) -> None:
        """Note bins whose runs fell into a neighbour, because their length lies on an edge."""
        if not self._has_ambiguous_edges:
            return
        emptied = [
            str(span.first)
            for span, before, own, after in zip(
                spans[1:], counts, counts[1:], counts[2:], strict=False
            )
            if own == 0 and span.first == span.last and min(before or 0, after or 0) >= _FULL_BIN
        ]
        if emptied:
            self.table.settings.note(
                f"{self.table.name}: the bins of {', '.join(emptied[: limits.NAMES_LISTED])} cells "
                "are empty between full ones. Rounding has put lengths that lie on an edge into "
                "the wrong bin, so the fit will be wrong. Fill it again, with edges at half cells."
            )

    def check_scale(self, occupied: Iterable[Span], column: int) -> None:
        """Refuse bins that reveal physical lengths taken for cells, or too small a step."""
        unit = self._unit_of(column)
        if unit == units.CELL:
            return
        closed = {(first, last) for first, last in occupied if last is not None}
        singles = {(first, last) for first, last in closed if first == last}
        if unit and len(singles) >= _BINS_TO_SUSPECT:  # wide bins in the tail would hide their step
            closed = singles
        widths = {last - first + 1 for first, last in closed}
        single_lengths = widths == {1}
        if single_lengths:
            factor = math.gcd(*(length for length, _ in closed))
        else:
            factor = math.gcd(*widths)
        if factor <= 1:
            return

        like_h = not unit and self.step.h > 1 and (factor / self.step.h).is_integer()
        if like_h and len(closed) >= _BINS_TO_SUSPECT_LIKE_H:
            raise self._scale_error(factor, unit)
        if single_lengths and len(closed) >= _BINS_TO_SUSPECT:
            raise self._scale_error(factor, unit)
        if not single_lengths and not unit and self.table.columns[column].role == "low":
            self.table.settings.note(
                f"{self.table.name}: the bin edges have no unit, and are taken to be in cells."
            )

    def _scale_error(self, factor: int, unit: str) -> InputError:
        if unit:
            remedy = f"h = {self.step} may be too small; give the scanner's step"
        else:
            remedy = (
                "they may not be in cells. Put their unit in the header, "
                f"or in {option('columns', 'length[um]')}"
            )
        return InputError(
            f"{self.table.name}: the lengths go in steps of {factor} cells, so {remedy}. Write a "
            "wide bin like 1-2; if these are single lengths in cells, head them 'length [cells]'"
        )

    def _unit_of(self, column: int) -> str:
        return self.table.columns[column].unit or physical_unit(self.table)

    def _span(self, text: str, unit: str) -> Span:
        """Return the bin that one cell names."""
        text = without_latex(bare(text)).lstrip("'+")
        if len(text) > notation.LONGEST_NUMBER:
            raise CellError(_NOT_A_LENGTH)
        interval = _INTERVAL.fullmatch(text)
        if interval and _is_edge(interval["low"]) and _is_edge(interval["high"]):
            return _between(
                self._in_cells(float(interval["low"]), unit),
                self._in_cells(float(interval["high"]), unit),
                with_low=interval["opening"] == "[",
                with_high=interval["closing"] == "]",
            )
        if label := _LABEL.fullmatch(text):
            return self._labelled_span(label, unit)
        raise CellError(_NOT_A_LENGTH)

    def _labelled_span(self, label: re.Match[str], unit: str) -> Span:
        modifiers = [name for name in ("sign", "last", "plus", "plus_after_unit") if label[name]]
        if len(modifiers) > 1:
            raise CellError(_NOT_A_LENGTH)
        if label["unit"]:
            if not units.is_known(label["unit"]):
                raise CellError(_NOT_A_LENGTH)
            unit = units.canonical(label["unit"])

        length = self._whole_cells(label["first"].strip(), unit)
        if not modifiers:
            return Span(length, length)
        if label["last"]:
            last = self._whole_cells(label["last"].strip(), unit)
            if last < length:
                raise CellError("runs backwards; write the shorter length first")
            return Span(length, last)
        if label["sign"] == "<":
            return Span(1, length - 1)
        if label["sign"] in ("<=", "≤"):
            return Span(1, length)
        if label["sign"] == ">":
            return Span(length + 1, None)
        return Span(length, None)

    def _whole_cells(self, text: str, unit: str) -> int:
        cells = self._in_cells(self.table.number(text), unit)
        if not cells < _MOST_CELLS:
            raise CellError("is too long for a run; correct it")
        deviation = abs(cells - round(cells))
        if _means_cells(unit, self.table):
            if deviation > _CELL_TOLERANCE:
                raise CellError(
                    "is not a whole number of cells. If the lengths are physical, put their unit "
                    "in the header, as in 'length [mm]', or give it with "
                    + option("columns", "length[mm]")
                )
        elif deviation > _PHYSICAL_TOLERANCE:
            raise CellError(
                f"is not a whole multiple of h = {self.step}; correct the length or h. "
                "Lengths measured without a scanner are intervals, for trackfit intervals"
            )
        return round(cells)

    def _in_cells(self, value: float, unit: str) -> float:
        if _means_cells(unit, self.table):
            return value
        if not (self.table.settings.given_step or self.table.settings.file_step):
            raise CellError(
                f"is in {notation.shown(unit)}, and no cell length is given. Give the scanner's "
                f"step, as in {option('h', '0.1mm')} or a line '# h = 0.1 mm'"
            )
        if not units.convertible(unit, self.step.unit):
            raise CellError(
                f"is in {notation.shown(unit)}, which does not convert to h = {self.step}; "
                "give h in that unit"
            )
        return value * units.factor(unit, self.step.unit) / self.step.h


def is_interval(text: str) -> bool:
    """Tell whether a label gives a bin by its edges, as ``pandas.cut`` does."""
    return bool(_INTERVAL.fullmatch(text))


def _is_edge(text: str) -> bool:
    return text == "inf" or notation.is_number(text)


def _is_on_a_cell(edge: float) -> bool:
    return abs(edge) < _MOST_CELLS and abs(edge - round(edge)) < _EDGE_TOLERANCE


def _share_edges(lows: list[float], highs: list[float]) -> bool:
    """Tell whether some bin ends where the next begins."""
    bins = sorted(set(zip(lows, highs, strict=True)))
    return any(
        low < high and abs(high - next_low) < _EDGE_TOLERANCE
        for (low, high), (next_low, _) in pairwise(bins)
    )


def _between(low: float, high: float, *, with_low: bool, with_high: bool) -> Span:
    """Return the whole lengths from 1 between two edges. If there is none, last is below first."""
    low = min(max(low, 0.0), _MOST_CELLS)
    first = max(math.ceil(low - _EDGE_TOLERANCE if with_low else low + _EDGE_TOLERANCE), 1)
    if high == math.inf:
        return Span(first, None)
    high = min(max(high, -1.0), _MOST_CELLS)
    return Span(first, math.floor(high + _EDGE_TOLERANCE if with_high else high - _EDGE_TOLERANCE))
