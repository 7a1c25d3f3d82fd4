"""The table of paths: what its columns mean, and its rows as text.

`trackfit.io` reads the table. Only the header is found here, because its names are not those of a
table of runs, and its rows may be shorter than it.
"""

import re
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.settings import Settings
from trackfit.io.sources import decoding, layout
from trackfit.io.sources.source import Source, is_file, opened
from trackfit.io.tables import delimited, frames, sheets
from trackfit.io.tables.columns import SKIP, Column, unit_in
from trackfit.io.tables.headers import Header
from trackfit.io.tables.table import Table
from trackfit.photo import drawn

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.io.sources.source import FileSource

    PathsSource: TypeAlias = FileSource | pd.DataFrame

# The limits are far above real use, and keep a wrong file from filling the memory.
MAX_BYTES = 10 * limits.MB
MAX_ROWS = 100_000  # the rows of other images included
_MAX_LINE = 100_000  # characters
_MAX_HEADER = 5_000  # characters of a line that are searched for the names of columns

_EXPECTED = "track,x0,y0,x1,y1 (and x2,y2 for arcs)"
_LINE_COORDINATES = {"x0", "y0", "x1", "y1"}
_ARC_COORDINATES = _LINE_COORDINATES | {"x2", "y2"}
_HEADER_COORDINATES = 3  # mark a line as the header, so that a missing fourth can be reported
_POINT = {"x", "y"}
_BOX = {"bx", "by", "width", "height"}
_EXTENT = {"angle", "length"}
_NAPARI = {"index", "shapetype", "vertexindex", "axis0", "axis1"}
_IN_PIXELS = re.compile("[xy][0-9]?|b[xy]|width|height|length|axis[0-9]")
_SPELLINGS = {
    "track": ("track", "trackid", "trackname", "name", "label"),
    "image": ("image", "imagename", "file", "filename"),
}
_NOT_OF_THE_NAME = re.compile(
    r"""
    [\[(].*                                   # a unit in brackets
    | (?<=[0-9]) [\s_/]* (?:px|pixels?) $     # a bare unit
    | [\s_\-#%]                               # spacing, and the signs of a comment
    """,
    re.VERBOSE,
)
# ImageJ's column Label holds the picture's name, and after a colon that of the selection.
_IMAGEJ_LABEL = re.compile(r"(.+\.(?:png|jpe?g|tiff?|bmp|pgm))(?::.*)?", re.IGNORECASE)
_COMMENT_SIGN = re.compile("^ *#+ +")


class Layout(Enum):
    """What a row of the table holds. The layouts that a header shows most surely come first."""

    ENDS = auto()  # the two points of a line, or the three of an arc
    NAPARI = auto()  # a vertex of one of napari's shapes
    MEASURED = auto()  # what ImageJ's Measure says of a straight line
    VERTICES = auto()  # X and Y of a polyline's corner, as ImageJ lists them


class PathRow(NamedTuple):
    """Where a row is, and its cells by their role: track, image, x0, y0 and so on."""

    place: str
    cells: dict[str, str]


def is_coordinate(role: str) -> bool:
    """Tell whether a role is x0, y0, x1 or the like."""
    return bool(re.fullmatch("[xy][0-9]", role))


def is_in_pixels(role: str) -> bool:
    """Tell whether a role is a position or a length, in any layout."""
    return bool(_IN_PIXELS.fullmatch(role))


def layout_of(roles: Iterable[str]) -> Layout | None:
    """Return the layout that these roles suggest, if any."""
    listed = list(roles)
    if sum(map(is_coordinate, listed)) >= _HEADER_COORDINATES:
        return Layout.ENDS
    if _NAPARI.issubset(listed):
        return Layout.NAPARI
    # A measured line has X and Y too, but those are its middle.
    if _EXTENT.issubset(listed) or _BOX.issubset(listed) or {"length", *_POINT}.issubset(listed):
        return Layout.MEASURED
    return Layout.VERTICES if _POINT.issubset(listed) else None


def read_rows(
    source: "PathsSource", settings: Settings
) -> tuple[str, list[PathRow], list[drawn.Drawn]]:
    """Return what messages call a file or a DataFrame, and either its rows or its drawn lines."""
    if is_file(source):
        with opened(source) as file:
            name = file.name
            if drawn.is_imagej(file):
                return name, [], drawn.imagej_lines(file)
            lines = _lines(file, settings)
        rows = _rows_of_text(lines, name)
    else:
        name = "the paths"
        rows = _rows_of_frame(source, name)
    if not rows:
        raise InputError(f"{name} has a header but no paths; add a row for each track")
    return name, _with_imagej_labels(rows), []


def _with_imagej_labels(rows: list[PathRow]) -> list[PathRow]:
    """Take the names of the tracks for those of pictures, if that is what they all are."""
    labels = [_IMAGEJ_LABEL.fullmatch(row.cells.get("track", "")) for row in rows]
    if not all(labels) or "image" in rows[0].cells:
        return rows
    is_one_path = layout_of(rows[0].cells) is Layout.VERTICES
    return [
        PathRow(row.place, row.cells | {"image": label[1], "track": "1" if is_one_path else str(i)})
        for i, (row, label) in enumerate(zip(rows, labels, strict=True), 1)
        if label
    ]


def _role(label: str) -> str:
    """Return the role that a column's name gives it, or "" if there is none."""
    word = _NOT_OF_THE_NAME.sub("", numbers.plain(label).lower())
    for role, spellings in _SPELLINGS.items():
        if word in spellings:
            return role
    return word if is_in_pixels(word) or word in _EXTENT | _NAPARI else ""


def _roles(labels: Sequence[str], place: str) -> list[str]:
    """Return the role of each column, or refuse a header that does not describe paths."""
    roles = [_role(label) for label in labels]
    found = layout_of(roles) or Layout.ENDS
    if found is Layout.ENDS:  # beside those, a length or the like is only a remark
        roles = [role if is_coordinate(role) or role in _SPELLINGS else "" for role in roles]
    for label, role in zip(labels, roles, strict=True):
        if role and roles.count(role) > 1:
            raise InputError(f"{place}: two columns look like {role}; remove or rename one")
        if is_in_pixels(role) and unit_in(label) not in ("", "px"):
            raise InputError(
                f"{place}: the column {numbers.shown(label)} is not in pixels; give pixels"
            )
    if found is Layout.MEASURED:
        return _measured_roles(roles, place)
    if found is not Layout.ENDS:
        return roles
    numbered_from_one = "x0" not in roles and "y0" not in roles  # as ImageJ does
    if numbered_from_one:
        roles = [_previous_point(role) if is_coordinate(role) else role for role in roles]
    if set(filter(is_coordinate, roles)) not in (_LINE_COORDINATES, _ARC_COORDINATES):
        raise InputError(
            f"{place}: the columns are {numbers.shown(','.join(labels))}; give {_EXPECTED}"
        )
    return roles


def _measured_roles(roles: list[str], place: str) -> list[str]:
    """Check that a table of ImageJ's measurements tells where its lines are."""
    has_box = _BOX.issubset(roles)
    if not _EXTENT.issubset(roles) or not (has_box or _POINT.issubset(roles)):
        raise InputError(
            f"{place}: these measurements do not locate straight lines. In ImageJ, tick Bounding "
            "rectangle under Set Measurements, or save the lines from the ROI Manager"
        )
    return roles if has_box else ["" if role in _BOX else role for role in roles]


def _previous_point(coordinate: str) -> str:
    axis = coordinate[0]
    point = int(coordinate[1])
    return f"{axis}{point - 1}"


def _path_row(table: Table, row: int, roles: Sequence[str]) -> PathRow:
    cells = {role: cell for role, cell in zip(roles, table.rows[row], strict=False) if role}
    return PathRow(table.place(row), cells)


def _rows_of_frame(frame: object, name: str) -> list[PathRow]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"paths is a {type(frame).__name__}; give a file name or a DataFrame of {_EXPECTED}"
        )
    limits.check(name, len(frame), MAX_ROWS, "rows")
    table = frames.frame_table(frame, name, Settings())
    roles = _roles([column.name for column in table.columns], name)
    return [_path_row(table, row, roles) for row in range(len(table.rows))]


def _lines(file: Source, settings: Settings) -> list[str]:
    """Return the lines of a text file, or of a workbook's one sheet."""
    if file.head.startswith(sheets.MAGIC):
        book = sheets.workbook(file)
        if len(book) != 1:
            raise InputError(
                f"{file.name} has {len(book)} filled sheets; pick one, as in paths.xlsx:Sheet1"
            )
        (lines,) = book.values()
    else:
        blocks = decoding.blocks(file, settings)
        gathered = decoding.gathered(blocks, file, MAX_BYTES, MAX_ROWS, limits.SPLIT)
        lines = [line for block in gathered for line in block.text_lines()]
    limits.check(file.name, len(lines), MAX_ROWS, "lines")
    longest = max(map(len, lines), default=0)
    limits.check(file.name, longest, _MAX_LINE, "characters in a line", f"give {_EXPECTED}")
    return lines


def _find_header(lines: list[str], name: str) -> Header:
    """Return the first line that names coordinates. A comment counts only if no other line does."""
    head = range(min(len(lines), layout.HEAD_LINES))
    comments_last = sorted(head, key=lambda index: layout.is_comment(lines[index]))
    found = []
    for index, separator in product(comments_last, layout.SEPARATORS):
        labels = layout.split(_COMMENT_SIGN.sub("", lines[index][:_MAX_HEADER]), separator)
        if suggested := layout_of(map(_role, labels)):
            found.append((suggested, index, separator, labels))
    if not found:
        raise InputError(
            f"{name}: no header names the columns; begin with a line {_EXPECTED}, "
            "or X,Y above the corners of one path"
        )
    # A title may speak of x and y, but hardly of x0, y0 and x1.
    _, index, separator, labels = min(found, key=lambda header: header[0].value)
    roles = _roles(labels, f"{name}, line {index + 1}")
    return Header(list(map(Column, labels, roles)), separator, body=index + 1)


def _rows_of_text(lines: list[str], name: str) -> list[PathRow]:
    header = _find_header(lines, name)
    labels = [column.name for column in header.columns]
    roles = [column.role for column in header.columns]
    table = _table(lines, header, name)
    rows = []
    for row, line_number in enumerate(table.lines):
        line = lines[line_number - 1]
        is_header = line_number == header.body
        repeats_header = layout.split(line, header.separator) == labels  # as joined files do
        if not is_header and not repeats_header:
            _check_row(line, header, table.place(row))
            rows.append(_path_row(table, row, roles))
    return rows


def _table(lines: list[str], header: Header, name: str) -> Table:
    """Read the lines as one table, without the guesses that suit only tables of runs."""
    # A paths file has no settings, so comments and titles are blanked before they pass for some.
    kept = [""] * len(lines)
    for index in layout.content(lines):
        if index >= header.body or layout.is_data(lines[index]):
            kept[index] = lines[index]
    # A first row without digits would pass for a row of units, and its track would be lost. So
    # the header's line is read as the first row.
    header_index = header.body - 1
    kept[header_index] = "x0"
    # A last column to skip lets rows of any width through, and naming the columns in the settings
    # keeps any row from passing for a further header.
    columns = [*header.columns, Column("", SKIP)]
    reading = Header(columns, header.separator, body=header_index)
    (table,) = delimited.tables(kept, reading, name, Settings(columns="_"))
    return table


def _check_row(line: str, header: Header, place: str) -> None:
    """Refuse a row whose cells may be in the wrong columns."""
    if line.count('"') % 2:
        raise InputError(f"{place}: a quotation mark is not closed; keep each cell on one line")
    cells = layout.split(line, header.separator)
    width = len(header.columns)
    # Between spaces an empty cell leaves no trace, so only x2 and y2 may be missing, as a pair.
    lost_a_cell = header.separator == " " and width - len(cells) not in (0, 2)
    if any(cells[width:]) or lost_a_cell:
        raise InputError(
            f"{place} has {len(cells)} cells, but the header has {width}; "
            "quote names and numbers that hold the separator"
        )
