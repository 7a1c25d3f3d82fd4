"""The table of rough paths: a line or an arc for each track."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from pathlib import PureWindowsPath
from typing import Any

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.settings import Settings
from trackfit.io.sources import decoding, layout, numbers
from trackfit.io.sources.source import is_file, opened
from trackfit.io.tables import frames, sheets
from trackfit.io.tables.columns import unit_in
from trackfit.photo import curves
from trackfit.photo.curves import Curve

MAX_PATHS = 5_000
MAX_LENGTH = 100_000  # pixels, of one path
MAX_TOTAL = 5_000_000  # pixels, of all paths
MIN_LENGTH = 10
MAX_BYTES = 10 * limits.MB
MAX_ROWS = 100_000  # the rows of other images included

_NAMES = {"track": "track|trackid|trackname|name|label", "image": "image|imagename|file|filename"}
_HEADER = "track,x0,y0,x1,y1 (and x2,y2 for arcs)"

Row = tuple[str, dict[str, str]]  # where it is, and its cells by role


def read_paths(
    source: Any, image: str | None, shape: tuple[int, ...]
) -> tuple[dict[str, Curve], list[str]]:
    """Return the paths, by track name, that a file or a DataFrame gives for this picture, and remarks on them."""
    settings = Settings()
    name, rows = (
        _from_file(source, settings) if is_file(source) else ("the paths", _from_frame(source))
    )
    if not rows:
        raise InputError(f"{name} has a header but no paths; add a row for each track")
    rows = _of_image(rows, image, name)
    limits.check(name, len(rows), MAX_PATHS, "paths")
    decimal = _decimal(
        [cell for _, row in rows for role, cell in row.items() if role[0] in "xy"], max(shape)
    )
    points: dict[str, list[complex]] = {}
    for number, (place, row) in enumerate(rows, 1):
        track = numbers.composed(row.get("track", str(number)))
        if not track or track in points:
            fault = (
                f"the track {numbers.shown(track)} is named twice"
                if track
                else "the track has no name"
            )
            raise InputError(f"{place}: {fault}; give each row its own name")
        points[track] = _points(row, place, decimal)
    limits.check(name, sum(map(curves.length, points.values())), MAX_TOTAL, "pixels of path")
    paths = {track: curves.through(given) for track, given in points.items()}
    for (place, _), path in zip(rows, paths.values(), strict=True):
        if curves.inside(path, shape).mean() < 0.5:
            raise InputError(
                f"{place}: the path lies mostly outside the picture of {shape[1]:,} x {shape[0]:,} pixels. "
                "Give x as the column and y as the row, in pixels from the top left"
            )
    if settings.guessed_encoding and not all(map(str.isascii, paths)):
        return paths, [
            f"{name} is not UTF-8, and was read as Windows-1252; if names look wrong, save it as UTF-8"
        ]
    return paths, []


def _role(label: str) -> str:
    word = re.sub(
        r"[\[(].*|(?<=[0-9])[\s_/]*(?:px|pixels?)$|[\s_\-#%]", "", numbers.plain(label).lower()
    )
    if re.fullmatch("[xy][0-9]", word):
        return word
    return next((role for role, spellings in _NAMES.items() if re.fullmatch(spellings, word)), "")


def _roles(labels: Sequence[str], place: str) -> list[str]:
    """Return the role of each column. The points may be numbered from 1, as ImageJ does."""
    roles = list(map(_role, labels))
    for label, role in zip(labels, roles, strict=True):
        if role and roles.count(role) > 1:
            raise InputError(f"{place}: two columns look like {role}; remove or rename one")
        if role[:1] in ("x", "y") and unit_in(label) not in ("", "px"):
            raise InputError(
                f"{place}: the column {numbers.shown(label)} is not in pixels; give pixels"
            )
    if "x0" not in roles and "y0" not in roles:
        roles = [f"{role[0]}{int(role[1]) - 1}" if role[1:].isdigit() else role for role in roles]
    found = {role for role in roles if role[1:].isdigit()}
    if found - {"x2", "y2"} != {"x0", "y0", "x1", "y1"} or len(found) % 2:
        raise InputError(
            f"{place}: the columns are {numbers.shown(','.join(labels))}; give {_HEADER}"
        )
    return roles


def _from_frame(frame: Any) -> list[Row]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"paths is a {type(frame).__name__}; give a file name or a DataFrame of {_HEADER}"
        )
    limits.check("the paths", len(frame), MAX_ROWS, "rows")
    table = frames.frame_table(frame, "the paths", Settings())
    roles = _roles([column.name for column in table.columns], "the paths")
    return [_row(table.place(i), roles, cells) for i, cells in enumerate(table.rows)]


def _row(place: str, roles: Sequence[str], cells: Sequence[str]) -> Row:
    return place, {role: cells[i] if i < len(cells) else "" for i, role in enumerate(roles) if role}


def _from_file(source: Any, settings: Settings) -> tuple[str, list[Row]]:
    with opened(source) as file:
        if file.head.startswith(sheets.MAGIC):
            book = sheets.workbook(file)
            if len(book) != 1:
                raise InputError(
                    f"{file.name} has {len(book)} filled sheets; pick one, as in paths.xlsx:Sheet1"
                )
            lines = book.popitem()[1]
        else:
            blocks = decoding.gathered(
                decoding.blocks(file, settings), file, MAX_BYTES, MAX_ROWS, limits.SPLIT
            )
            lines = [line for block in blocks for line in block.data.decode().split("\n")[:-1]]
    limits.check(file.name, len(lines), MAX_ROWS, "lines")
    limits.check(
        file.name,
        max(map(len, lines), default=0),
        100_000,
        "characters in a line",
        f"give {_HEADER}",
    )
    return file.name, list(_rows(lines, file.name))


def _header(lines: list[str], name: str) -> tuple[int, str, list[str]]:
    """Return the index, the separator and the labels of the header. A comment is one only if no other line is."""
    head = lines[: layout.HEAD_LINES]
    for index in sorted(range(len(head)), key=lambda index: layout.is_comment(head[index])):
        for separator in layout.SEPARATORS:
            labels = layout.split(re.sub("^ *#+ +", "", head[index][:5000]), separator)
            if sum(_role(label)[1:].isdigit() for label in labels) > 2:
                return index, separator, labels
    raise InputError(f"{name}: no header names the columns; begin with a line {_HEADER}")


def _rows(lines: list[str], name: str) -> Iterator[Row]:
    start, separator, labels = _header(lines, name)
    roles = _roles(labels, f"{name}, line {start + 1}")
    for index in layout.content(lines):
        place, cells = f"{name}, line {index + 1}", layout.split(lines[index], separator)
        if index < start and layout.is_data(lines[index]):
            raise InputError(
                f"{place}: numbers above the header; move them below it, or put # before the line"
            )
        if index > start and cells != labels:
            if lines[index].count('"') % 2:
                raise InputError(
                    f"{place}: a quotation mark is not closed; keep each cell on one line"
                )
            if any(cells[len(roles) :]) or (
                separator == " " and len(roles) - len(cells) not in (0, 2)
            ):
                raise InputError(
                    f"{place} has {len(cells)} cells, but the header has {len(roles)}; "
                    "quote names and numbers that hold the separator"
                )
            yield _row(place, roles, cells)


def _of_image(rows: list[Row], image: str | None, name: str) -> list[Row]:
    """Keep the rows whose ``image`` cell names this picture, with or without its folder and its suffix."""
    listed = dict.fromkeys(row.get("image", "") for _, row in rows)
    if list(listed) == [""] or (image is None and len(listed) == 1):
        return rows
    if blank := [place for place, row in rows if not row["image"]]:
        raise InputError(f"{blank[0]}: the image is not named; fill it in on every row")

    def parts(text: str) -> tuple[str, ...]:
        return PureWindowsPath(numbers.composed(text).casefold()).parts[
            ::-1
        ]  # takes either kind of slash

    own = parts(image or "") or ("",)
    named = [cell for cell in listed if parts(cell)[:1] in (own[:1], (own[0].rpartition(".")[0],))]
    if len({parts(cell) for cell in named}) > 1:  # pictures of one name in several folders
        named = [cell for cell in named if parts(cell) == own[: len(parts(cell))]]
    if image is None or not named:
        raise InputError(
            f"{name} has paths for {', '.join(map(numbers.shown, islice(listed, 5)))}, but none for "
            f"{numbers.shown(own[0]) if image else 'a picture without a name'}; correct or remove the image column"
        )
    return [(place, row) for place, row in rows if row["image"] in named]


def _decimal(cells: list[str], side: int) -> str | None:
    """Return the decimal mark that the cells prove, or that alone keeps a number such as 512.250 on the picture."""
    marks = numbers.decimal_marks(cells) or {
        mark
        for mark, other in (".,", ",.")
        for cell in cells
        if mark in cell and (numbers.parse(cell, other) or 0) > side
    }
    return marks.pop() if len(marks) == 1 else None


def _points(row: dict[str, str], place: str, decimal: str | None) -> list[complex]:
    def coordinate(role: str) -> float:
        cell = f"{place}: {role} is {numbers.shown(row[role]) if row[role] else 'empty'}"
        try:
            value = numbers.parse(numbers.plain(row[role].partition(" #")[0]), decimal)
        except numbers.AmbiguousError:
            raise InputError(
                f"{cell}, where the mark may group thousands; write it with two decimals"
            ) from None
        if value is None or not abs(value) < 1e7:
            raise InputError(f"{cell}; give a position in pixels")
        return value

    arc = any(
        row.get(role, "").lower() not in ("", "nan", "na", "n/a", "-") for role in ("x2", "y2")
    )
    points = [complex(coordinate(f"x{i}"), coordinate(f"y{i}")) for i in range(2 + arc)]
    if any(abs(a - b) < 1 for a, b in combinations(points, 2)):
        raise InputError(
            f"{place}: two points of the path coincide; move one, or leave x2 and y2 empty for a line"
        )
    length = curves.length(points)
    if not MIN_LENGTH <= length <= MAX_LENGTH:
        raise InputError(
            f"{place}: the path is {length:,.0f} pixels long; give from {MIN_LENGTH} to {MAX_LENGTH:,}"
        )
    return points
