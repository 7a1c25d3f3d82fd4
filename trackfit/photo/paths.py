"""The rough paths of one picture: a line, an arc or a polyline for each track.

`read_paths` takes a table of end points, a table that napari or ImageJ saved, or ImageJ's own
``.roi`` and ``RoiSet.zip`` files.

`trackfit.io` reads a table. Only its header is found here, because its names are not those of a
table of runs, and its rows may be shorter than it.

A path is read where its program showed it. ImageJ and napari ignore a picture's orientation tag,
and record the slice of a stack on which a line was drawn.

ImageJ counts some coordinates from the corner of a pixel and others from its centre. Half a pixel
does not matter, since `ridge` moves each path onto its track.
"""

import cmath
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from functools import partial
from itertools import combinations, pairwise, product
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import listed
from trackfit.io import limits, notation, sheets, sources
from trackfit.io.lines import HEAD_LINES, SEPARATORS, content, is_comment, is_data, split
from trackfit.io.settings import DEGREES, Settings, dip_in
from trackfit.io.sources import Source, is_file, opened
from trackfit.io.tables import delimited
from trackfit.io.tables.columns import SKIP, Column, unit_in
from trackfit.io.tables.delimited import Header
from trackfit.io.tables.table import Table, frame_table
from trackfit.photo import ridge
from trackfit.photo.image import PictureLayout
from trackfit.photo.ridge import Curve

if TYPE_CHECKING:
    import pandas as pd

    from trackfit.io.sources import FileSource

    PathsSource: TypeAlias = FileSource | pd.DataFrame

# The upper limits keep a wrong file from taking all the memory or hours of work.
_MAX_BYTES = 10 * limits.MB
_MAX_ROWS = 100_000  # the rows of other images included
_MAX_PATHS = 5_000
_MAX_LENGTH = 100_000  # pixels, of one path
_MAX_TOTAL = 5_000_000  # pixels, of all paths
_MIN_LENGTH = 10  # pixels; a shorter path covers hardly a bubble or two

_MAX_COORDINATE = 1e7  # far off any picture
_LEAST_INSIDE = 0.5  # of a path; one that lies mostly outside has probably swapped x and y
_NO_POINT = ("", "nan", "na", "n/a", "-")  # in x2 and y2, on the row of a line
_REDRAW = "draw each track as a straight or segmented line, and delete the other shapes"


class _TableLayout(Enum):
    """What a row of the table describes. The layouts that a header shows most surely come first."""

    ENDS = auto()  # the two points of a line, or the three of an arc
    NAPARI = auto()  # a vertex of one of napari's shapes
    MEASURED = auto()  # what ImageJ's Measure says of a straight line
    VERTICES = auto()  # X and Y of a polyline's corner, as ImageJ lists them


class _PathRow(NamedTuple):
    """Where a row is, and its cells by their role: track, image, x0, y0 and so on."""

    place: str
    cells: dict[str, str]
    is_imagejs: bool = False  # whether the header spells its coordinates as ImageJ does


# Where in a stack a line was drawn: its number along each axis, counted from 1. The axes are
# ImageJ's C, Z and T, or napari's, in their order.
_Position = dict[str, int]
_Value = TypeVar("_Value")


class _DrawnLine(NamedTuple):
    """A line or polyline: where messages say that it is, its track, and its corners."""

    place: str
    track: str
    points: list[complex]
    is_spline: bool = False


class Paths(NamedTuple):
    """The curve of each track by its name, their dips if a table gives them, and any remarks."""

    curves: dict[str, Curve]
    dip: list[float] | None
    notes: list[str]
    planes: list[int | None]  # of the stack, for each path that names one
    upright: bool  # whether they refer to the picture as its orientation tag turns it


def read_paths(
    source: "PathsSource", image: str | None, picture: PictureLayout, *, calibrated: bool = False
) -> Paths:
    """Read the paths of one picture.

    Parameters
    ----------
    source
        A file or a DataFrame.
    image
        The picture's file name, if it has one. It picks the rows of a table with an image column.
    picture
        The size and the orientation of the picture, and the axes of its stack.
    calibrated
        Whether the picture states a pixel size. ImageJ then lists positions in that unit.
    """
    settings = Settings()
    name, rows, selections = _read_rows(source, settings)
    if not rows:
        paths = _drawn_paths([line for line, _ in selections], name, picture.shape)
        planes, notes = _planes([position for _, position in selections], picture, name)
        return Paths(paths, None, notes, planes, upright=False)
    rows = _rows_of_image(rows, image, name)
    decimal = _decimal_mark(rows, longer_side=max(picture.shape))
    number = partial(_coordinate, decimal=decimal)
    layout = _layout_of(rows[0].cells) or _TableLayout.ENDS
    upright = layout in (_TableLayout.ENDS, _TableLayout.VERTICES) and not rows[0].is_imagejs
    shape = picture.upright_shape if upright else picture.shape
    if layout is _TableLayout.ENDS:
        paths = _lines_and_arcs(rows, decimal, name, shape)
    elif calibrated and layout is not _TableLayout.NAPARI:
        raise InputError(
            f"{name} may not be in pixels, since ImageJ measures this picture in the unit that it "
            "states; save the lines from the ROI Manager, or give track,x0,y0,x1,y1 in pixels"
        )
    else:
        paths = _drawn_paths(_drawn_lines(layout, rows, number), name, shape)

    position = partial(_position, layout=layout, number=number)
    planes, notes = _planes(_of_each_path(rows, layout, "slice", position), picture, name)
    if settings.guessed_encoding and not all(map(str.isascii, paths)):
        notes.append(
            f"{name} is not UTF-8, and was read as Windows-1252; "
            "if names look wrong, save it as UTF-8"
        )
    dips = None
    if "dip" in rows[0].cells:
        dips = _of_each_path(rows, layout, "dip", lambda row: dip_in(row.cells["dip"], row.place))
    return Paths(paths, dips, notes, planes, upright)


def _of_each_path(
    rows: list[_PathRow], layout: _TableLayout, what: str, read: Callable[[_PathRow], _Value]
) -> list[_Value]:
    """Return a value for each path. A path that has a row for each corner repeats it on all."""
    path_role = {_TableLayout.VERTICES: "track", _TableLayout.NAPARI: "index"}.get(layout)
    values: dict[str | int, _Value] = {}
    for number, row in enumerate(rows):
        value = read(row)
        path = notation.composed(row.cells.get(path_role, "")) if path_role else number
        if values.setdefault(path, value) != value:
            raise InputError(
                f"{row.place}: the {what} changes along the path; give each of its rows the same"
            )
    return list(values.values())


def _position(row: _PathRow, layout: _TableLayout, number: "_CellReader") -> _Position:
    """Return where in a stack a row lies. Outside ImageJ's Measure, a frame is one of the film."""
    if layout is _TableLayout.NAPARI:
        return {axis: round(number(row, axis)) + 1 for axis in _napari_axes(row)[:-2]}
    roles = _STACK_AXES if layout is _TableLayout.MEASURED else ["slice"]
    return {_STACK_AXES[role]: round(number(row, role)) for role in roles if role in row.cells}


def _planes(
    positions: list[_Position], picture: PictureLayout, name: str
) -> tuple[list[int | None], list[str]]:
    """Return the plane of each path, and a remark if they were drawn on another stack."""
    if picture.stack:
        return [_plane(each, picture, name) if each else None for each in positions], []
    named = {tuple(position.values()) for position in positions if position}
    if len(named) > 1:
        raise InputError(
            f"{name} has paths on several slices, but the picture is no stack; "
            "give the file of the stack, or keep only the paths of this slice"
        )
    note = f"{name} was drawn on a later slice of a stack; check that this picture is that slice"
    return [None] * len(positions), [note for numbers in named if max(numbers) > 1]


def _plane(position: _Position, picture: PictureLayout, name: str) -> int:
    """Return the number of the plane at a position."""
    sizes = picture.stack
    numbers = list(position.values())
    if not position.keys() <= set(_STACK_AXES.values()):  # napari aligns the last axes
        numbers = ([1] * len(sizes) + numbers)[-len(sizes) :]
    elif len(numbers) == 1 or len(sizes) == 1:  # ImageJ then counts through the whole stack
        sizes, numbers = (math.prod(sizes),), [max(numbers)]
    else:
        numbers = [position.get(axis, 1) for axis in picture.axes]
    if not all(1 <= number <= size for number, size in zip(numbers, sizes, strict=True)):
        raise InputError(
            f"{name} has a path on slice {', '.join(map(str, numbers))}, but the stack has "
            f"{' x '.join(map(str, sizes))}, counted from 1; give the stack that it was drawn on"
        )
    return int(np.ravel_multi_index([number - 1 for number in numbers], sizes))


def _lines_and_arcs(
    rows: list[_PathRow], decimal: str | None, name: str, shape: tuple[int, ...]
) -> dict[str, Curve]:
    limits.check(name, len(rows), _MAX_PATHS, "paths")
    points = _points_by_track(rows, decimal)
    limits.check(name, sum(map(ridge.length, points.values())), _MAX_TOTAL, "pixels of path")
    paths = {track: ridge.through(given) for track, given in points.items()}
    for row, path in zip(rows, paths.values(), strict=True):
        _check_inside(path, shape, row.place)
    return paths


def _drawn_paths(lines: list[_DrawnLine], name: str, shape: tuple[int, ...]) -> dict[str, Curve]:
    """Return the curve of each line that was drawn in ImageJ or napari."""
    if not lines:
        raise InputError(f"{name} contains no selection; draw a line along each track")
    limits.check(name, len(lines), _MAX_PATHS, "paths")
    lengths = [sum(abs(end - start) for start, end in pairwise(line.points)) for line in lines]
    for line, length in zip(lines, lengths, strict=True):
        _check_length(length, line.place)
    limits.check(name, sum(lengths), _MAX_TOTAL, "pixels of path")
    paths = {}
    for place, track, points, is_spline in lines:
        if track in paths:
            raise InputError(f"{place}: {notation.shown(track)} is named twice; rename one")
        paths[track] = ridge.spline(points) if is_spline else ridge.polyline(points)
        _check_inside(paths[track], shape, place)
    return paths


def _rows_of_image(rows: list[_PathRow], image: str | None, name: str) -> list[_PathRow]:
    """Keep the rows whose ``image`` cell names this picture."""
    images = list(dict.fromkeys(row.cells.get("image", "") for row in rows))
    if images == [""] or (image is None and len(images) == 1):
        return rows
    for row in rows:
        if not row.cells["image"]:
            raise InputError(f"{row.place}: the image is not named; fill it in on every row")
    matching = _matching_names(images, image or "")
    if image is None or not matching:
        known = listed([notation.shown(each) for each in images])
        wanted = notation.shown(_file_name(image)) if image else "a picture without a name"
        raise InputError(
            f"{name} has paths for {known}, but none for {wanted}; "
            "correct or remove the image column"
        )
    return [row for row in rows if row.cells["image"] in matching]


def _matching_names(names: list[str], image: str) -> list[str]:
    """Return the names that mean this picture, with or without its folder and suffix."""
    file_name = _file_name(image)
    stem = file_name.rpartition(".")[0]
    matching = [cell for cell in names if _parts(cell) and _file_name(cell) in (file_name, stem)]
    in_several_folders = len(set(map(_parts, matching))) > 1
    if in_several_folders:
        return [cell for cell in matching if _ends_with(_parts(image), _parts(cell))]
    return matching


def _parts(path: str) -> tuple[str, ...]:
    """Split a path at either kind of slash, ignoring case and the way its accents were typed."""
    return PureWindowsPath(notation.composed(path).casefold()).parts


def _file_name(path: str) -> str:
    parts = _parts(path)
    return parts[-1] if parts else ""


def _ends_with(parts: tuple[str, ...], ending: tuple[str, ...]) -> bool:
    return parts[-len(ending) :] == ending


def _decimal_mark(rows: list[_PathRow], longer_side: int) -> str | None:
    """Return the decimal mark of the coordinates, or None if they leave it open.

    Where no cell proves it, a number such as 512.250 may: only one reading is on the picture.
    """
    cells = [cell for row in rows for role, cell in row.cells.items() if _is_in_pixels(role)]
    marks = notation.decimal_marks(cells)
    if not marks:
        for mark, other_mark in ((".", ","), (",", ".")):
            as_thousands = [notation.parse(cell, other_mark) for cell in cells if mark in cell]
            if any(value is not None and value > longer_side for value in as_thousands):
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def _points_by_track(rows: list[_PathRow], decimal: str | None) -> dict[str, list[complex]]:
    """Return the given points of each track. Without a column of names, tracks are numbered."""
    points: dict[str, list[complex]] = {}
    remedy = "give each row its own name"
    for number, row in enumerate(rows, 1):
        track = notation.composed(row.cells.get("track", str(number)))
        if not track:
            raise InputError(f"{row.place}: the track has no name; {remedy}")
        if track in points:
            raise InputError(
                f"{row.place}: the track {notation.shown(track)} is named twice; {remedy}"
            )
        points[track] = _points(row, decimal)
    return points


def _points(row: _PathRow, decimal: str | None) -> list[complex]:
    """Return the two points of a line, or the three of an arc."""
    is_line = all(row.cells.get(role, "").lower() in _NO_POINT for role in ("x2", "y2"))
    points = [
        complex(_coordinate(row, f"x{i}", decimal), _coordinate(row, f"y{i}", decimal))
        for i in range(2 if is_line else 3)
    ]
    if any(abs(one - other) < 1 for one, other in combinations(points, 2)):
        raise InputError(
            f"{row.place}: two points of the path coincide; "
            "move one, or leave x2 and y2 empty for a line"
        )
    _check_length(ridge.length(points), row.place)
    return points


def _check_length(length: float, place: str) -> None:
    if not _MIN_LENGTH <= length <= _MAX_LENGTH:
        raise InputError(
            f"{place}: the path is {length:,.0f} pixels long; "
            f"give from {_MIN_LENGTH} to {_MAX_LENGTH:,}"
        )


def _coordinate(row: _PathRow, role: str, decimal: str | None) -> float:
    cell = row.cells[role]
    fact = f"{row.place}: {role} is {notation.shown(cell) if cell else 'empty'}"
    before_comment = cell.partition(" #")[0]
    try:
        value = notation.parse(notation.plain(before_comment), decimal)
    except notation.AmbiguousError:
        raise InputError(
            f"{fact}, where the mark may group thousands; write it with two decimals"
        ) from None
    if value is None or not abs(value) < _MAX_COORDINATE:
        wanted = "a position in pixels" if _is_in_pixels(role) else "a number"
        raise InputError(f"{fact}; give {wanted}")
    return value


def _check_inside(path: Curve, shape: tuple[int, ...], place: str) -> None:
    if ridge.inside(path, shape).mean() < _LEAST_INSIDE:
        rows, columns = shape
        raise InputError(
            f"{place}: the path lies mostly outside the picture of {columns:,} x {rows:,} pixels. "
            "Give x as the column and y as the row, in pixels from the top left"
        )


# The table of paths: what its columns mean, and its rows as text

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
_STACK_AXES = {"ch": "C", "slice": "Z", "frame": "T"}  # by the columns of ImageJ's Measure
_IN_PIXELS = re.compile("[xy][0-9]?|b[xy]|width|height|length|axis[0-9]")
_SPELLINGS = {
    "track": ("track", "trackid", "trackname", "name", "label"),
    "image": ("image", "imagename", "file", "filename"),
}
_DIP = re.compile(rf"dip(?:angle)?/?(?:{DEGREES}|m?rad(?:ians?)?)?")
_NOT_OF_THE_NAME = re.compile(
    r"""
    [\[(].*                                   # a unit in brackets
    | (?<=[0-9]) [\s_/]* (?:px|pixels?) $     # a bare unit
    | [\s_\-#%]                               # spacing, and the signs of a comment
    """,
    re.VERBOSE,
)
# ImageJ's column Label gives the picture's name, and after a colon that of the selection.
_IMAGEJ_LABEL = re.compile(r"(.+\.(?:png|jpe?g|tiff?|bmp|pgm))(?::.*)?", re.IGNORECASE)
_COMMENT_SIGN = re.compile("^ *#+ +")


def _read_rows(
    source: "PathsSource", settings: Settings
) -> tuple[str, list[_PathRow], list[tuple[_DrawnLine, _Position]]]:
    """Return what messages call a file or a DataFrame, and either its rows or its drawn lines."""
    if is_file(source):
        with opened(source) as file:
            name = file.name
            if _is_imagej(file):
                return name, [], _imagej_lines(file)
            lines = _lines(file, settings)
        rows = _rows_of_text(lines, name)
    else:
        name = "the paths"
        rows = _rows_of_frame(source, name)
    if not rows:
        raise InputError(f"{name} has a header but no paths; add a row for each track")
    return name, _with_imagej_labels(rows), []


def _is_coordinate(role: str) -> bool:
    """Tell whether a role is x0, y0, x1 or the like."""
    return bool(re.fullmatch("[xy][0-9]", role))


def _is_in_pixels(role: str) -> bool:
    """Tell whether a role is a position or a length, in any layout."""
    return bool(_IN_PIXELS.fullmatch(role))


def _is_in_degrees(label: str) -> bool:
    """Tell whether a column's name leaves its angles in degrees."""
    label = label.lower()
    return "rad" not in label and bool(re.fullmatch(f"(?:in )?(?:{DEGREES})?", unit_in(label)))


def _layout_of(roles: Iterable[str]) -> _TableLayout | None:
    """Return the layout that these roles suggest, if any."""
    found = list(roles)
    if sum(map(_is_coordinate, found)) >= _HEADER_COORDINATES:
        return _TableLayout.ENDS
    if _NAPARI.issubset(found):
        return _TableLayout.NAPARI
    # A measured line has X and Y too, but those are its middle.
    if _EXTENT.issubset(found) or _BOX.issubset(found) or {"length", *_POINT}.issubset(found):
        return _TableLayout.MEASURED
    return _TableLayout.VERTICES if _POINT.issubset(found) else None


def _with_imagej_labels(rows: list[_PathRow]) -> list[_PathRow]:
    """Take the names of the tracks for those of pictures, if that is what they all are."""
    labels = [_IMAGEJ_LABEL.fullmatch(row.cells.get("track", "")) for row in rows]
    if not all(labels) or "image" in rows[0].cells:
        return rows
    is_one_path = _layout_of(rows[0].cells) is _TableLayout.VERTICES
    return [
        row._replace(cells=row.cells | {"image": label[1], "track": "1" if is_one_path else str(i)})
        for i, (row, label) in enumerate(zip(rows, labels, strict=True), 1)
        if label
    ]


def _role(label: str) -> str:
    """Return the role that a column's name gives it, or "" if there is none."""
    word = _NOT_OF_THE_NAME.sub("", notation.plain(label).lower())
    for role, spellings in _SPELLINGS.items():
        if word in spellings:
            return role
    if _DIP.fullmatch(word):
        return "dip"
    return word if _is_in_pixels(word) or word in {*_EXTENT, *_NAPARI, *_STACK_AXES} else ""


def _roles(labels: Sequence[str], place: str) -> list[str]:
    """Return the role of each column, or refuse a header that does not describe paths."""
    roles = [_role(label) for label in labels]
    found = _layout_of(roles) or _TableLayout.ENDS
    if found is _TableLayout.ENDS:  # beside those, a length or the like is only a remark
        kept = (*_SPELLINGS, "dip", "slice")
        roles = [role if _is_coordinate(role) or role in kept else "" for role in roles]
    for label, role in zip(labels, roles, strict=True):
        if role and roles.count(role) > 1:
            raise InputError(f"{place}: two columns look like {role}; remove or rename one")
        if _is_in_pixels(role) and unit_in(label) not in ("", "px"):
            raise InputError(
                f"{place}: the column {notation.shown(label)} is not in pixels; give pixels"
            )
        if role == "dip" and not _is_in_degrees(label):
            raise InputError(
                f"{place}: the column {notation.shown(label)} is not in degrees; give degrees"
            )
    if found is _TableLayout.MEASURED:
        return _measured_roles(roles, place)
    if found is not _TableLayout.ENDS:
        return roles
    numbered_from_one = "x0" not in roles and "y0" not in roles  # as ImageJ does
    if numbered_from_one:
        roles = [_previous_point(role) if _is_coordinate(role) else role for role in roles]
    if set(filter(_is_coordinate, roles)) not in (_LINE_COORDINATES, _ARC_COORDINATES):
        raise InputError(
            f"{place}: the columns are {notation.shown(','.join(labels))}; give {_EXPECTED}"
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


def _path_row(table: Table, row: int, roles: Sequence[str]) -> _PathRow:
    cells = {role: cell for role, cell in zip(roles, table.rows[row], strict=False) if role}
    labels = {role: column.name for role, column in zip(roles, table.columns, strict=False)}
    return _PathRow(table.place(row), cells, labels.get("x0", labels.get("x")) in ("X", "X1"))


def _rows_of_frame(frame: object, name: str) -> list[_PathRow]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"paths is a {type(frame).__name__}; give a file name or a DataFrame of {_EXPECTED}"
        )
    limits.check(name, len(frame), _MAX_ROWS, "rows")
    table = frame_table(frame, name, Settings())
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
        blocks = sources.blocks(file, settings)
        gathered = sources.gathered(blocks, file, _MAX_BYTES, _MAX_ROWS, limits.SPLIT)
        lines = [line for block in gathered for line in block.text_lines()]
    limits.check(file.name, len(lines), _MAX_ROWS, "lines")
    longest = max(map(len, lines), default=0)
    limits.check(file.name, longest, _MAX_LINE, "characters in a line", f"give {_EXPECTED}")
    return lines


def _find_header(lines: list[str], name: str) -> Header:
    """Return the first line that names coordinates. A comment counts only if no other line does."""
    head = range(min(len(lines), HEAD_LINES))
    comments_last = sorted(head, key=lambda index: is_comment(lines[index]))
    found = []
    for index, separator in product(comments_last, SEPARATORS):
        labels = split(_COMMENT_SIGN.sub("", lines[index][:_MAX_HEADER]), separator)
        if suggested := _layout_of(map(_role, labels)):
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


def _rows_of_text(lines: list[str], name: str) -> list[_PathRow]:
    header = _find_header(lines, name)
    labels = [column.name for column in header.columns]
    roles = [column.role for column in header.columns]
    table = _table(lines, header, name)
    rows = []
    for row, line_number in enumerate(table.lines):
        line = lines[line_number - 1]
        is_header = line_number == header.body
        repeats_header = split(line, header.separator) == labels  # as joined files do
        if not is_header and not repeats_header:
            _check_row(line, header, table.place(row))
            rows.append(_path_row(table, row, roles))
    return rows


def _table(lines: list[str], header: Header, name: str) -> Table:
    """Read the lines as one table, without the guesses that suit only tables of runs."""
    # A paths file has no settings, so comments and titles are blanked before they pass for some.
    kept = [""] * len(lines)
    for index in content(lines):
        if index >= header.body or is_data(lines[index]):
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
    cells = split(line, header.separator)
    width = len(header.columns)
    # Between spaces an empty cell leaves no trace, so only x2 and y2 may be missing, as a pair.
    lost_a_cell = header.separator == " " and width - len(cells) not in (0, 2)
    if any(cells[width:]) or lost_a_cell:
        raise InputError(
            f"{place} has {len(cells)} cells, but the header has {width}; "
            "quote names and numbers that contain the separator"
        )


# The tables of drawing programs: napari's shapes, and ImageJ's results

_CellReader = Callable[[_PathRow, str], float]  # reads the cell of a row that has this role

_NAPARI_LINES = ("line", "path", "polyline")
_BOX_SLACK = 5  # pixels; ImageJ rounds a line's box outwards, and adds the width of its stroke


def _drawn_lines(
    layout: _TableLayout, rows: list[_PathRow], number: _CellReader
) -> list[_DrawnLine]:
    """Return the lines in the rows of one picture."""
    if layout is _TableLayout.NAPARI:
        return _napari_shapes(rows, number)
    if layout is _TableLayout.VERTICES:
        return _polylines(rows, number)
    return [_measured_line(row, str(count), number) for count, row in enumerate(rows, 1)]


def _napari_axes(row: _PathRow) -> list[str]:
    return sorted(role for role in row.cells if role.startswith("axis"))


def _napari_shapes(rows: list[_PathRow], number: _CellReader) -> list[_DrawnLine]:
    """Gather the vertices of each shape. The last two axes are the row and the column."""
    *_, y_axis, x_axis = _napari_axes(rows[0])
    shapes: dict[str, _DrawnLine] = {}
    for row in rows:
        shape = row.cells["shapetype"]
        if shape.lower() not in _NAPARI_LINES:
            raise InputError(f"{row.place}: the shape is {notation.shown(shape)}; {_REDRAW}")
        track = f"{number(row, 'index'):g}"
        points = shapes.setdefault(track, _DrawnLine(row.place, track, [])).points
        if number(row, "vertexindex") != len(points):
            raise InputError(f"{row.place}: the vertices are out of order; save the shapes again")
        points.append(complex(number(row, x_axis), number(row, y_axis)))
    return list(shapes.values())


def _polylines(rows: list[_PathRow], number: _CellReader) -> list[_DrawnLine]:
    """Join the points of successive rows, for as long as they name the same track."""
    lines: list[_DrawnLine] = []
    for row in rows:
        track = notation.composed(row.cells.get("track", "1"))
        if not track:
            raise InputError(f"{row.place}: the track has no name; fill it in on every row")
        if not lines or lines[-1].track != track:
            lines.append(_DrawnLine(row.place, track, []))
        lines[-1].points.append(complex(number(row, "x"), number(row, "y")))
    return lines


def _measured_line(row: _PathRow, default_name: str, number: _CellReader) -> _DrawnLine:
    """Rebuild a straight line from its middle, its length, and its angle with y upwards."""
    span = cmath.rect(number(row, "length"), -math.radians(number(row, "angle")))
    if "bx" in row.cells:
        box = complex(number(row, "width"), number(row, "height"))
        middle = complex(number(row, "bx"), number(row, "by")) + box / 2
        if max(abs(box.real - abs(span.real)), abs(box.imag - abs(span.imag))) > _BOX_SLACK:
            raise InputError(
                f"{row.place}: the box does not fit a thin straight line of that length and "
                "angle; save the selections from the ROI Manager instead"
            )
    else:
        middle = complex(number(row, "x"), number(row, "y"))
    track = notation.composed(row.cells.get("track") or default_name)
    return _DrawnLine(row.place, track, [middle - span / 2, middle + span / 2])


# ImageJ's .roi files and RoiSet.zip

_ROI_MAGIC = b"Iout"
_ZIP_MAGIC = b"PK"
_IMAGEJ_LINES = ("LINE", "POLYLINE", "FREELINE")
_NAME_WITH_SLICE = re.compile(r"(\d{4,6})-\d{4,6}-\d{4,6}(?:-\d+)?")  # the ROI Manager's own


def _is_imagej(file: Source) -> bool:
    """Tell a ROI, or an archive of them. A workbook is an archive too, but of other names."""
    is_set = file.head.startswith(_ZIP_MAGIC) and b".roi" in file.head
    return is_set or file.head.startswith(_ROI_MAGIC)


def _imagej_lines(file: Source) -> list[tuple[_DrawnLine, _Position]]:
    """Return the lines in a ``.roi`` file or a ``RoiSet.zip``."""
    data = file.read(_MAX_BYTES + 1)
    limits.check(file.name, len(data), _MAX_BYTES, "bytes")
    try:
        if data.startswith(_ROI_MAGIC):
            return [_imagej_line(data, file.name, "1")]
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.endswith(".roi") and not member.filename.startswith("__MACOSX")
            ]
            unpacked = sum(member.file_size for member in members)
            limits.check(file.name, unpacked, _MAX_BYTES, "bytes")
            return [
                _imagej_line(
                    archive.read(member),
                    f"{file.name}, {notation.shown(member.filename)}",
                    member.filename.removesuffix(".roi"),
                )
                for member in members
            ]
    except InputError:
        raise
    except Exception as error:  # the decoders raise many types on damaged files
        raise InputError(f"cannot read {file.name}: {error}; save it from ImageJ again") from error


def _imagej_line(data: bytes, place: str, default_name: str) -> tuple[_DrawnLine, _Position]:
    from roifile import ROI_OPTIONS, ImagejRoi

    roi = ImagejRoi.frombytes(data)
    if roi.roitype.name not in _IMAGEJ_LINES:
        raise InputError(f"{place} is a selection of the type {roi.roitype.name}; {_REDRAW}")
    track = roi.name or default_name
    points = [complex(x, y) for x, y in roi.coordinates()]
    line = _DrawnLine(place, track, points, bool(roi.options & ROI_OPTIONS.SPLINE_FIT))
    numbers = {"C": roi.c_position, "Z": roi.z_position, "T": roi.t_position}
    if max(numbers.values()) > 0:  # 0 stands for all along an axis
        return line, {axis: max(number, 1) for axis, number in numbers.items()}
    if roi.position > 0:
        return line, {"Z": roi.position}
    named = _NAME_WITH_SLICE.fullmatch(track)
    return line, {"Z": int(named[1])} if named else {}
