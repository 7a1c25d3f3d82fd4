"""The header of a table of pixel hits: where it is, and which column is which."""

import re
from collections.abc import Sequence
from itertools import islice

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import limits, notation
from trackfit.io.lines import HEAD_LINES, SEPARATORS, content, is_comment, split
from trackfit.io.settings import NOTE, WARNING, Settings, option
from trackfit.io.tables import delimited
from trackfit.io.tables.columns import (
    MEASURES,
    NAMES_TO_SKIP,
    SKIP,
    Column,
    option_entries,
    recognize,
    unit_in,
    words_without_unit,
)
from trackfit.io.tables.delimited import LONGEST_HEADER, Header

AXES = ("x", "y")
TRACK_KEYS = ("run", "event", "track")  # the numbers of each may start again in the one before

_MATRIX_AXES = ("col", "row")
_IN_PIXELS = ("", "px", "pix", units.CELL)
# A heading in lower case, without its unit and the signs between its words.
_HEADING = re.compile(
    r"""
    (?: hits? | pixels? | pix | pos | position | i )*
    (?:
        (?P<x>x) | (?P<y>y) | (?P<col>col|column) | (?P<row>row) | (?P<chip>chip)
        | (?P<track>track|trk) | (?P<event>event|evt|entry) | (?P<run>run) | (?P<sample>sample)
        | (?:track)? (?P<dip>dip) (?:angle)? (?:deg|degrees|rad|radians)?
    )
    s? (?: id | no | nr | num | number | name | index | idx | pos | position | pixel | pix | hit )?
    """,
    re.VERBOSE,
)


def _recognized(name: str) -> Column:
    unit = unit_in(notation.plain(name))
    heading = _HEADING.fullmatch("".join(words_without_unit(name, unit)))
    return Column(name, heading.lastgroup or "" if heading else "", unit=unit)


def _asked(settings: Settings) -> tuple[list[str], dict[str, str]]:
    """Return the option ``columns``: the roles in order, and the roles by lower-case heading."""
    ordered, renamed = [], {}
    for entry in option_entries(settings.columns):
        word, is_pair, heading = map(str.strip, entry.partition("="))
        column = _recognized(word)
        role = SKIP if word in NAMES_TO_SKIP else column.role
        role = dict(zip(_MATRIX_AXES, AXES, strict=True)).get(role, role)
        if _is_physical(column) or (is_pair and not role):
            role = "?"
        if is_pair:
            renamed[heading.lower()] = role
        else:
            ordered.append(role)
    return ordered, renamed


def is_named_in_order(settings: Settings) -> bool:
    """Tell whether the caller named all the columns, and not only some by their headings."""
    return bool(_asked(settings)[0])


def _is_physical(column: Column) -> bool:
    return column.unit not in _IN_PIXELS and units.is_length_or_time(column.unit)


def named(names: Sequence[str], settings: Settings) -> list[Column]:
    """Return the columns under these headings. A role that the caller gave is taken from others."""
    ordered, renamed = _asked(settings)
    columns = [_recognized(name) for name in names]
    if len(ordered) == len(names):
        return [column._replace(role=role) for column, role in zip(columns, ordered, strict=True)]
    for index, column in enumerate(columns):
        own = "" if column.role in renamed.values() else column.role
        columns[index] = column._replace(role=renamed.get(column.name.lower(), own))
    return columns


def _axes_in(columns: Sequence[Column]) -> int:
    roles = {column.role for column in columns}
    return sum(bool(roles & set(pair)) for pair in zip(AXES, _MATRIX_AXES, strict=True))


def are_of_hits(columns: Sequence[Column], has_pitch: bool = False) -> bool:
    """Tell hits from other tables. Runs and intervals may have positions beside them too."""
    others = [recognize(column.name) for column in columns if column.role in ("", SKIP)]
    has_runs = any(other.kind or (other.role in MEASURES and not other.weak) for other in others)
    return _axes_in(columns) == len(AXES) and (has_pitch or not has_runs)


def chosen(columns: Sequence[Column], name: str, settings: Settings) -> dict[str, int]:
    """Return the index of the column that is read for each role."""
    ordered, renamed = _asked(settings)
    _check_option(ordered, renamed, columns, name)
    usable = [column for column in columns if not _is_physical(column)]
    roles = [column.role if column in usable else "" for column in columns]
    is_asked = bool(ordered) or bool(set(AXES) & set(renamed.values()))
    if set(roles) >= {*AXES, *_MATRIX_AXES} and not is_asked:
        raise InputError(
            f"{name} has two pairs of positions among {_listed(columns)}; "
            f"choose the pixels with {option('columns', 'x=NAME,y=NAME')}"
        )
    prefers_matrix = set(roles) >= set(_MATRIX_AXES) and not is_asked
    for axis, other in zip(AXES, _MATRIX_AXES, strict=True):
        if prefers_matrix or axis not in roles:
            roles = [{axis: "", other: axis}.get(role, role) for role in roles]
        if axis not in roles:
            for column in columns:
                if column.role in (axis, other):
                    check_unit(column, name)
            raise missing(axis, columns, name)

    found: dict[str, int] = {}
    for index, role in enumerate(roles):
        if role in ("", SKIP, *_MATRIX_AXES) or found.setdefault(role, index) == index:
            continue
        raise InputError(
            f"{name}: both {_listed([columns[found[role]], columns[index]])} may be the {role}; "
            f"choose one with {option('columns', f'{role}=NAME')}, or remove the other"
        )
    for role, index in found.items():
        own = _recognized(columns[index].name)
        heading = f"{name}: the column headed {notation.shown(own.name)} is read as"
        if ordered and own.role not in ("", role, *_MATRIX_AXES):
            settings.note(f"{heading} {role}, as asked.")
        if role == "dip":
            check_degrees(own.name, name)
        if role in AXES and own.unit not in _IN_PIXELS:
            settings.note(f"{heading} pixels.")
    return found


def _check_option(
    ordered: list[str], renamed: dict[str, str], columns: Sequence[Column], name: str
) -> None:
    if "?" in (*ordered, *renamed.values()) or (ordered and renamed):
        raise InputError(
            "columns (--columns) does not suit hits. Give either all names in order, or role=name "
            "pairs. The roles are track, event, run, chip, dip, x and y in pixels, and _ to skip"
        )
    if ordered and len(ordered) != len(columns):
        raise InputError(
            f"{name} has {len(columns)} columns, but columns (--columns) names {len(ordered)}; "
            "name each, with _ for one to skip"
        )
    if absent := set(renamed) - {column.name.lower() for column in columns}:
        raise InputError(
            f"{name} has no column {notation.shown(min(absent))}; "
            f"in columns (--columns), choose from {_listed(columns)}"
        )


def check_unit(column: Column, place: str) -> None:
    """Refuse a position that is a length."""
    if _is_physical(column):
        raise InputError(
            f"{place}: the column {notation.shown(column.name)} is in {column.unit}, but positions "
            "must be pixels. Divide them by the pitch, round them down, and remove the unit"
        )


def check_degrees(label: str, place: str) -> None:
    """Refuse a heading or a unit of the dip that says radians."""
    if "rad" in label.lower():
        raise InputError(
            f"{place}: the dip is headed {notation.shown(label)}; "
            "convert it from radians to degrees"
        )


def missing(role: str, columns: Sequence[Column], name: str) -> InputError:
    """Return the error for a table that lacks a column."""
    return InputError(
        f"{name} has no column {role!r}, only {_listed(columns)}. Hits need track, x and y: add "
        f"the column, or name it with {option('columns', f'{role}=NAME')}. If these are not pixel "
        "hits, give h (--h) in place of the pitch"
    )


def _listed(columns: Sequence[Column]) -> str:
    return notation.listed(column.name for column in columns)


def header_of(lines: Sequence[str], settings: Settings) -> Header | None:
    """Return the line above the first row that is most like a header of hits, if there is one."""
    ordered, _ = _asked(settings)
    best, best_rank = None, (0, 1, False)
    head = list(islice(content(lines), HEAD_LINES))
    for index, line in enumerate(lines[: head[-1] + 1] if head else lines):
        if len(line) > LONGEST_HEADER or line.startswith((NOTE, WARNING)):
            continue
        if best and not is_comment(line) and _is_row(line, best):
            break
        for separator in SEPARATORS:
            names = split(delimited.without_comment_sign(line), separator)
            if len(names) > limits.TABLE_COLUMNS or (ordered and len(names) != len(ordered)):
                continue
            header = Header(named(names, settings), separator, index + 1)
            if ordered and not is_comment(line) and _is_row(line, header):
                if best and best.separator == separator and best.body == index:
                    return best
                return Header(named([""] * len(names), settings), separator, index)
            if any(map(notation.is_number, names)):
                continue
            row = delimited.first_row(lines, header.body)
            header = header._replace(separator=delimited.separator_of_rows(header, row))
            if is_comment(line) and len(split(row, header.separator)) != len(names):
                continue
            roles = {column.role for column in header.columns} - {""}
            rank = (_axes_in(header.columns), len(roles), not is_comment(line))
            if rank > best_rank or (rank == best_rank and (not best or best.body <= index)):
                best, best_rank = header, rank
    return best


def _is_row(line: str, header: Header) -> bool:
    cells = zip(header.columns, split(line, header.separator), strict=False)
    return any(
        column.role in (*AXES, *_MATRIX_AXES) and notation.is_number(cell) for column, cell in cells
    )
