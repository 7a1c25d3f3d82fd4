"""The rough paths of one picture: a line, an arc or a polyline for each track."""

from functools import partial
from itertools import combinations, islice, pairwise
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.settings import Settings
from trackfit.photo import curves
from trackfit.photo.curves import Curve
from trackfit.photo.drawn import Drawn
from trackfit.photo.drawn_tables import drawn_lines
from trackfit.photo.path_table import Layout, PathRow, is_in_pixels, layout_of, read_rows

if TYPE_CHECKING:
    from trackfit.photo.path_table import PathsSource

# The upper limits keep a wrong file from taking all the memory or hours of work.
MAX_PATHS = 5_000
MAX_LENGTH = 100_000  # pixels, of one path
MAX_TOTAL = 5_000_000  # pixels, of all paths
MIN_LENGTH = 10  # pixels; a shorter path holds hardly a bubble or two

_MAX_COORDINATE = 1e7  # far off any picture
_LEAST_INSIDE = 0.5  # of a path; one that lies mostly outside has probably swapped x and y
_NO_POINT = ("", "nan", "na", "n/a", "-")  # in x2 and y2, on the row of a line
_IMAGES_LISTED = 5  # in a message


def read_paths(
    source: "PathsSource", image: str | None, shape: tuple[int, ...], *, calibrated: bool = False
) -> tuple[dict[str, Curve], list[str]]:
    """Read the paths of one picture.

    Parameters
    ----------
    source
        A file or a DataFrame.
    image
        The picture's file name, if it has one. It picks the rows of a table with an image column.
    shape
        The picture's numbers of rows and columns.
    calibrated
        Whether the picture states a pixel size. ImageJ then lists positions in that unit.

    Returns
    -------
    paths : dict
        The curve of each track, by its name.
    notes : list of str
        Remarks on how the table was read.
    """
    settings = Settings()
    name, rows, lines = read_rows(source, settings)
    if not rows:
        return _drawn_paths(lines, name, shape), []
    rows = _rows_of_image(rows, image, name)
    decimal = _decimal_mark(rows, longer_side=max(shape))
    layout = layout_of(rows[0].cells) or Layout.ENDS
    if layout is Layout.ENDS:
        paths = _lines_and_arcs(rows, decimal, name, shape)
    elif calibrated and layout is not Layout.NAPARI:
        raise InputError(
            f"{name} may not be in pixels, since ImageJ measures this picture in the unit that it "
            "states; save the lines from the ROI Manager, or give track,x0,y0,x1,y1 in pixels"
        )
    else:
        lines = drawn_lines(layout, rows, partial(_coordinate, decimal=decimal))
        paths = _drawn_paths(lines, name, shape)

    notes = []
    if settings.guessed_encoding and not all(map(str.isascii, paths)):
        notes.append(
            f"{name} is not UTF-8, and was read as Windows-1252; "
            "if names look wrong, save it as UTF-8"
        )
    return paths, notes


def _lines_and_arcs(
    rows: list[PathRow], decimal: str | None, name: str, shape: tuple[int, ...]
) -> dict[str, Curve]:
    limits.check(name, len(rows), MAX_PATHS, "paths")
    points = _points_by_track(rows, decimal)
    limits.check(name, sum(map(curves.length, points.values())), MAX_TOTAL, "pixels of path")
    paths = {track: curves.through(given) for track, given in points.items()}
    for row, path in zip(rows, paths.values(), strict=True):
        _check_inside(path, shape, row.place)
    return paths


def _drawn_paths(lines: list[Drawn], name: str, shape: tuple[int, ...]) -> dict[str, Curve]:
    """Return the curve of each line that was drawn in ImageJ or napari."""
    if not lines:
        raise InputError(f"{name} holds no selection; draw a line along each track")
    limits.check(name, len(lines), MAX_PATHS, "paths")
    lengths = [sum(abs(end - start) for start, end in pairwise(line.points)) for line in lines]
    for line, length in zip(lines, lengths, strict=True):
        _check_length(length, line.place)
    limits.check(name, sum(lengths), MAX_TOTAL, "pixels of path")
    paths = {}
    for place, track, points in lines:
        if track in paths:
            raise InputError(f"{place}: {numbers.shown(track)} is named twice; rename one")
        paths[track] = curves.polyline(points)
        _check_inside(paths[track], shape, place)
    return paths


def _rows_of_image(rows: list[PathRow], image: str | None, name: str) -> list[PathRow]:
    """Keep the rows whose ``image`` cell names this picture."""
    listed = list(dict.fromkeys(row.cells.get("image", "") for row in rows))
    if listed == [""] or (image is None and len(listed) == 1):
        return rows
    for row in rows:
        if not row.cells["image"]:
            raise InputError(f"{row.place}: the image is not named; fill it in on every row")
    matching = _matching_names(listed, image or "")
    if image is None or not matching:
        known = ", ".join(map(numbers.shown, islice(listed, _IMAGES_LISTED)))
        wanted = numbers.shown(_file_name(image)) if image else "a picture without a name"
        raise InputError(
            f"{name} has paths for {known}, but none for {wanted}; "
            "correct or remove the image column"
        )
    return [row for row in rows if row.cells["image"] in matching]


def _matching_names(listed: list[str], image: str) -> list[str]:
    """Return the listed names that mean this picture, with or without its folder and suffix."""
    file_name = _file_name(image)
    stem = file_name.rpartition(".")[0]
    matching = [cell for cell in listed if _parts(cell) and _file_name(cell) in (file_name, stem)]
    in_several_folders = len(set(map(_parts, matching))) > 1
    if in_several_folders:
        return [cell for cell in matching if _ends_with(_parts(image), _parts(cell))]
    return matching


def _parts(path: str) -> tuple[str, ...]:
    """Split a path at either kind of slash, ignoring case and the way its accents were typed."""
    return PureWindowsPath(numbers.composed(path).casefold()).parts


def _file_name(path: str) -> str:
    parts = _parts(path)
    return parts[-1] if parts else ""


def _ends_with(parts: tuple[str, ...], ending: tuple[str, ...]) -> bool:
    return parts[-len(ending) :] == ending


def _decimal_mark(rows: list[PathRow], longer_side: int) -> str | None:
    """Return the decimal mark of the coordinates, or None if they leave it open.

    Where no cell proves it, a number such as 512.250 may: only one reading is on the picture.
    """
    cells = [cell for row in rows for role, cell in row.cells.items() if is_in_pixels(role)]
    marks = numbers.decimal_marks(cells)
    if not marks:
        for mark, other_mark in ((".", ","), (",", ".")):
            as_thousands = [numbers.parse(cell, other_mark) for cell in cells if mark in cell]
            if any(value is not None and value > longer_side for value in as_thousands):
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def _points_by_track(rows: list[PathRow], decimal: str | None) -> dict[str, list[complex]]:
    """Return the given points of each track. Without a column of names, tracks are numbered."""
    points: dict[str, list[complex]] = {}
    remedy = "give each row its own name"
    for number, row in enumerate(rows, 1):
        track = numbers.composed(row.cells.get("track", str(number)))
        if not track:
            raise InputError(f"{row.place}: the track has no name; {remedy}")
        if track in points:
            raise InputError(
                f"{row.place}: the track {numbers.shown(track)} is named twice; {remedy}"
            )
        points[track] = _points(row, decimal)
    return points


def _points(row: PathRow, decimal: str | None) -> list[complex]:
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
    _check_length(curves.length(points), row.place)
    return points


def _check_length(length: float, place: str) -> None:
    if not MIN_LENGTH <= length <= MAX_LENGTH:
        raise InputError(
            f"{place}: the path is {length:,.0f} pixels long; "
            f"give from {MIN_LENGTH} to {MAX_LENGTH:,}"
        )


def _coordinate(row: PathRow, role: str, decimal: str | None) -> float:
    cell = row.cells[role]
    fact = f"{row.place}: {role} is {numbers.shown(cell) if cell else 'empty'}"
    before_comment = cell.partition(" #")[0]
    try:
        value = numbers.parse(numbers.plain(before_comment), decimal)
    except numbers.AmbiguousError:
        raise InputError(
            f"{fact}, where the mark may group thousands; write it with two decimals"
        ) from None
    if value is None or not abs(value) < _MAX_COORDINATE:
        wanted = "a position in pixels" if is_in_pixels(role) else "a number"
        raise InputError(f"{fact}; give {wanted}")
    return value


def _check_inside(path: Curve, shape: tuple[int, ...], place: str) -> None:
    if curves.inside(path, shape).mean() < _LEAST_INSIDE:
        rows, columns = shape
        raise InputError(
            f"{place}: the path lies mostly outside the picture of {columns:,} x {rows:,} pixels. "
            "Give x as the column and y as the row, in pixels from the top left"
        )
