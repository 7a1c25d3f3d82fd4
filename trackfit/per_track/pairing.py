"""Which row of a user's table belongs to which track.

A table that has been sorted or merged is no longer in the order of the tracks. So rows that carry
the tracks' names are paired by name, and only the others by position. The names may stand in a
column ``track``, in the index, or in any column of just those names. Tracks without names go by
their numbers from 1, as in the table of `ionization`, but only under the heading ``track``.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Ints
from trackfit.base.warnings import Code, CodedWarning, Warnings
from trackfit.data import Tracks
from trackfit.data.hits import Hits

_TRACK = "track"  # the heading of the tracks' names
_BY_POSITION = "To pair by position, leave the labels out, as reset_index(drop=True) does"


class _Pairing(NamedTuple):
    """The row of each track, and whether the names that tell it stood in a column."""

    rows: Ints
    by_column: bool
    warnings: Warnings

    @property
    def is_reordered(self) -> bool:
        return not np.array_equal(self.rows, np.arange(len(self.rows)))


class _Labels(NamedTuple):
    """What may name the rows: a column, or a level of the index."""

    values: pd.Index
    is_column: bool

    @property
    def place(self) -> str:
        return f"the column {self.values.name!r}" if self.is_column else "the index"


def paired_table(given: Any, tracks: Tracks | Hits, what: str) -> tuple[pd.DataFrame, Warnings]:
    """Put a DataFrame, or a dict of columns, into the order of the tracks.

    ``what`` is the table's name in messages, such as "covariates".
    """
    table = _as_table(given, what)
    pairing = _pairing(table, tracks, what)
    if pairing.is_reordered and not pairing.by_column:
        _check_all_labelled(given, what)
    return table.iloc[pairing.rows].reset_index(drop=True), pairing.warnings


def paired_columns(given: Any, tracks: Tracks | Hits, what: str) -> tuple[dict[Any, Any], Warnings]:
    """Do so for columns of numbers, any of which may be one number. Leave out that of the names."""
    has_name_column = any(_is_name_column(key, column) for key, column in given.items())
    if has_name_column or isinstance(given, pd.DataFrame):
        for key, column in given.items():
            checks.unitless(f"the column {key!r} of the {what}", column)
        table, warnings = paired_table(given, tracks, what)
        return {key: table[key] for key in table if not _is_name_column(key, table[key])}, warnings

    columns = dict(given)
    found: list[CodedWarning] = []
    for key, column in given.items():
        if _is_labelled(column):
            labelled = pd.Series(column)
            pairing = _pairing(pd.DataFrame(index=labelled.index), tracks, what)
            if pairing.is_reordered:
                _check_all_labelled(given, what)
            columns[key] = labelled.iloc[pairing.rows]
            found += pairing.warnings
    return columns, tuple(dict.fromkeys(found))


def _pairing(table: pd.DataFrame, tracks: Tracks | Hits, what: str) -> _Pairing:
    labels = _names_among(table, tracks, what)
    if labels is None:
        if len(table) != len(tracks):
            raise InputError(
                f"the {what} have {counted(len(table), 'row')} for {counted(len(tracks), 'track')};"
                f" give a row a track, in order or with its name in a column {_TRACK!r}"
            )
        return _Pairing(np.arange(len(table)), False, _shuffle_warnings(table, what))

    pairing = _Pairing(_rows_of_tracks(labels, tracks, what), labels.is_column, ())
    if pairing.is_reordered and tracks.names is None:
        text = (
            f"The tracks have no names, so the {what} are paired with them by the numbers in "
            f"{labels.place}. That is wrong if the tracks were reordered too: then give them names."
        )
        return pairing._replace(warnings=(CodedWarning(Code.PAIRED_BY_NUMBER, text),))
    return pairing


def _is_name_column(heading: object, column: Any) -> bool:
    """Tell whether a column is headed ``track``, and has a word or a whole number in each row."""
    is_column = isinstance(column, pd.Series | pd.Index | np.ndarray | list | tuple | range)
    return _is_track(heading) and is_column and _can_be_names(pd.Index(column))


def _is_track(heading: object) -> bool:
    return str(heading).lower() == _TRACK


def _is_labelled(column: Any) -> bool:
    return isinstance(column, pd.Series | Mapping)


def _as_table(given: Any, what: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the {what} are not a table ({error}); give a DataFrame or a dict of columns"
        ) from None


def _check_all_labelled(given: Any, what: str) -> None:
    """Refuse a bare column beside labelled ones. It may follow their order or the tracks'."""
    if not isinstance(given, Mapping):
        return
    for key, column in given.items():
        if not _is_labelled(column) and np.ndim(column):
            raise InputError(
                f"the {what} have names in another order than the tracks', but {key!r} has none, "
                "so its order is unknown; give it the names too, or give one DataFrame"
            )


def _candidates(table: pd.DataFrame) -> Iterator[_Labels]:
    for level in range(table.index.nlevels):
        yield _Labels(table.index.get_level_values(level), is_column=False)
    for heading, column in table.items():
        yield _Labels(pd.Index(column, name=heading), is_column=True)


def _names_among(table: pd.DataFrame, tracks: Tracks | Hits, what: str) -> _Labels | None:
    """Return the labels that are meant as the tracks' names, whether or not all of them match."""
    candidates = [labels for labels in _candidates(table) if _can_be_names(labels.values)]
    headed = [labels for labels in candidates if _is_track(labels.values.name)]
    if tracks.names is None:
        numbered = [labels for labels in headed if _are_just(labels.values, _names(tracks))]
        return numbered[0] if numbered else None

    for labels in headed:
        if _overlap(labels.values, tracks.names) or not _count_the_rows(labels.values):
            return labels
    others = [labels for labels in candidates if not _is_default_index(labels)]
    for labels in others:
        if _are_just(labels.values, tracks.names):
            _check_not_row_numbers(labels, tracks.names, what)
            return labels
    # Words in the index are names that do not all match, unless they are those of groups.
    for labels in others:
        is_worded_index = not labels.is_column and labels.values.inferred_type == "string"
        is_one_a_row = labels.values.is_unique and table.index.nlevels == 1
        if is_worded_index and (is_one_a_row or _overlap(labels.values, tracks.names)):
            return labels
    return None


def _can_be_names(labels: pd.Index) -> bool:
    """Words and whole numbers can. A merge turns those into floats."""
    if labels.dtype.kind == "f":
        numbers = labels.dropna().to_numpy(float)
        return np.array_equal(numbers, np.rint(numbers))
    return labels.dtype.kind in "iuOUT"


def _is_default_index(labels: _Labels) -> bool:
    values = labels.values
    return not labels.is_column and values.name is None and _count_from(0, values)


def _count_from(first: int, labels: pd.Index) -> bool:
    return np.array_equal(labels, first + np.arange(len(labels)))


def _count_the_rows(labels: pd.Index) -> bool:
    return _count_from(0, labels) or _count_from(1, labels)


def _check_not_row_numbers(labels: _Labels, names: Sequence[str], what: str) -> None:
    """Refuse numbers that match the names, but may as well be left over from a sort, or ranks."""
    values = labels.values
    if not _are_numbers(values) or np.array_equal(*_comparable(values, names)):
        return
    rising = values.sort_values()
    is_left_over = not labels.is_column and values.name is None and _count_from(0, rising)
    if is_left_over or (labels.is_column and _count_the_rows(rising)):
        raise InputError(
            f"the numbers in {labels.place} of the {what} may or may not be the tracks' names; "
            f"if they are, call them {_TRACK!r}, as rename_axis({_TRACK!r}) does for an index. "
            f"If the rows are in the tracks' order, add a column {_TRACK!r} with tracks.names"
        )


def _names(tracks: Tracks | Hits) -> Sequence[str]:
    return tracks.names or [str(number) for number in range(1, len(tracks) + 1)]


def _are_numbers(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf"


def _comparable(labels: pd.Index, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Write labels and names alike. A name such as 007 is read from a file as the number 7."""
    if not _are_numbers(labels):
        return [str(label) for label in labels], list(names)
    written = [str(label).removesuffix(".0") for label in labels.tolist()]
    unpadded = [(name.lstrip("0") or "0") if name.isdecimal() else name for name in names]
    is_unambiguous = len(set(unpadded)) == len(set(names))
    return written, unpadded if is_unambiguous else list(names)


def _are_just(labels: pd.Index, names: Sequence[str]) -> bool:
    written, wanted = _comparable(labels, names)
    return set(written) == set(wanted)


def _overlap(labels: pd.Index, names: Sequence[str]) -> bool:
    written, wanted = _comparable(labels, names)
    return not set(written).isdisjoint(wanted)


def _rows_of_tracks(labels: _Labels, tracks: Tracks | Hits, what: str) -> Ints:
    """Return the row of each track, refusing a name that is missing, unknown or repeated."""
    written, names = _comparable(labels.values, _names(tracks))
    if written == names:
        return np.arange(len(names))
    row_of = {label: row for row, label in enumerate(written)}
    known = set(names)
    missing = [tracks.name_of(track) for track, name in enumerate(names) if name not in row_of]
    unknown = [label for label in row_of if label not in known]
    repeated = [label for row, label in enumerate(written) if row_of[label] != row]
    faults = {
        "no row for the track": missing,
        "no track for the row": unknown,
        "several rows for": list(dict.fromkeys(repeated)),
    }
    found = [f"{fault} {_first_of(listed)}" for fault, listed in faults.items() if listed]
    if found:
        raise InputError(
            f"the {what} are paired with the tracks by the names in {labels.place}, but there is "
            f"{', and '.join(found)}; give each track one row, and no others. {_BY_POSITION}"
        )
    return np.array([row_of[name] for name in names])


def _first_of(names: list[str]) -> str:
    first, *others = names
    return f"{first!r} (and {len(others):,} more)" if others else repr(first)


def _shuffle_warnings(table: pd.DataFrame, what: str) -> Warnings:
    """Warn of rows that are paired by position, although their numbers show a sort."""
    for labels in _candidates(table):
        values = labels.values
        numbers_the_rows = not labels.is_column or _is_track(values.name)
        are_whole = _are_numbers(values) and _can_be_names(values)
        if (
            numbers_the_rows
            and are_whole
            and values.is_unique
            and not values.is_monotonic_increasing
        ):
            text = (
                f"The numbers in {labels.place} of the {what} are out of order, but are not the "
                "tracks' names, so the rows are paired with the tracks by position. If they were "
                "sorted and the tracks were not, the result is wrong."
            )
            return (CodedWarning(Code.PAIRED_BY_POSITION, text),)
    return ()
