"""The hits of a pixel gas detector, grouped into tracks."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trackfit.base import checks
from trackfit.base.display import Card, Displayed
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Amount, Bools, Floats, Ints
from trackfit.data import units
from trackfit.data.dips import Dips, checked_dip, dip_phrase

if TYPE_CHECKING:
    import pandas as pd

MAX_PIXEL = 500_000  # in either direction, so that a chip and a pixel fit into one 64-bit key
_REQUIRED = ("track", "x", "y")
_SHOWN_TRACKS = 5
_INTEGER = re.compile("-?[0-9]{1,20}")
_EASILY_MISSED = {
    "run": "if runs reuse the names of tracks, give the table to trackfit.read",
    "event": "if events reuse the names of tracks, give the table to trackfit.read",
    "chip_id": "name it 'chip'",
    "dip": "give the angles as dip=, one a track",
}


class Labels(NamedTuple):
    """A name for each row, as a position in a list, since millions of names are slow to compare.

    `Hits` takes this for a column of tracks or chips. It is not public.
    """

    codes: Ints
    names: Sequence[str]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Hits(Displayed):
    """The pixels that fired in a gas detector, track by track.

    ``len(hits)`` counts the tracks, which stand in the order of their first rows.
    ``hits[index]`` selects some as it would in an array.

    Parameters
    ----------
    frame : DataFrame or dict of columns
        A row a hit, in any order, with the columns ``track``, ``x`` and ``y``. Positions are whole
        pixels. An optional column ``chip`` says which chip saw the hit; the space between two
        chips is then no gap. Other columns are ignored.
    pitch : float or str
        The side of a pixel, such as ``"0.0055cm"``. Densities are per its unit.
    unit : str, optional
        The name of the unit of ``pitch``.
    dip : float, array, Series or dict, optional
        The angle between a track and the pixel plane, in degrees: one, or one a track. A Series
        or a dict goes by the tracks' names, and an array by their order. Densities are then per
        true length.
    notes : sequence of str
        Remarks on how the data were read.
    seed : int, optional
        The seed, if the hits are simulated.

    Attributes
    ----------
    x, y, chip
        The hits, sorted by track and then by chip. ``chip`` is a position in ``chips``.
    offsets
        Track i has the hits from ``offsets[i]`` up to ``offsets[i + 1]``.
    names, chips
        The names of the tracks and of the chips. Without that column, the one chip is ``""``.
    h
        The pitch.

    Examples
    --------
    >>> Hits({"track": [7, 8, 7], "x": [3, 4, 9], "y": [5, 5, 6]}, "55um").describe()
    '2 tracks, 3 hits, pitch = 55 um'
    """

    x: Ints
    y: Ints
    chip: Ints
    offsets: Ints
    names: tuple[str, ...]
    chips: tuple[str, ...]
    h: float
    unit: str
    dip: Floats | None
    notes: tuple[str, ...]
    seed: int | None

    def __init__(
        self,
        frame: "pd.DataFrame | Mapping[str, Any]",
        pitch: Amount | None = None,
        *,
        unit: str | None = None,
        dip: Dips | None = None,
        notes: Sequence[str] = (),
        seed: int | None = None,
    ) -> None:
        h, unit = _checked_pitch(pitch, unit)
        columns = _columns(frame)
        x, y = _pixels("x", columns["x"]), _pixels("y", columns["y"])
        track, names = _numbered("track", columns["track"], frame["track"])
        chip: Ints = np.zeros(len(x), np.int32)
        chips: Sequence[str] = ("",)
        if "chip" in columns:
            chip, chips = _by_name(_numbered("chip", columns["chip"], frame["chip"]))
        key = track if len(chips) == 1 else track.astype(np.int64) * len(chips) + chip
        if (key[1:] < key[:-1]).any():
            order = np.argsort(key, kind="stable")
            x, y, chip, track = x[order], y[order], chip[order], track[order]
        offsets = np.searchsorted(track, np.arange(len(names) + 1, dtype=track.dtype))
        self._set(x=x, y=y, chip=chip, offsets=offsets, names=names, chips=chips, h=h, unit=unit)
        self._set(
            dip=checked_dip(dip, len(names), self.name_of),
            notes=(*notes, *_ignored(frame, dip is not None)),
            seed=seed,
        )

    def _set(self, **fields: Any) -> None:
        """The class is frozen, so its fields cannot be set by assignment."""
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(fields)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int | np.integer | slice | list[int] | Ints | Bools) -> "Hits":
        """Return the tracks picked by a position, a slice, several positions or a boolean mask."""
        if np.asarray(index).dtype.kind == "U":
            raise InputError("tracks are picked by position, as in hits[[0, 2]]; see their .names")
        picked = np.atleast_1d(np.arange(len(self))[index])
        if not picked.size:
            raise InputError("the selection holds no tracks; pick at least one")
        sizes = np.diff(self.offsets)[picked]
        offsets = np.append(0, np.cumsum(sizes))
        rows: slice | Ints = slice(self.offsets[picked[0]], self.offsets[picked[-1] + 1])
        if (np.diff(picked) != 1).any():
            rows = np.arange(offsets[-1]) + np.repeat(self.offsets[picked] - offsets[:-1], sizes)
        other = copy.copy(self)
        other._set(x=self.x[rows], y=self.y[rows], chip=self.chip[rows], offsets=offsets, seed=None)
        other._set(names=tuple(self.names[i] for i in picked))
        other._set(dip=None if self.dip is None else self.dip[picked])
        return other

    def __eq__(self, other: object) -> bool:
        fields = ("h", "unit", "names", "chips", "dip", "offsets", "x", "y", "chip")
        return isinstance(other, Hits) and all(
            np.array_equal(getattr(self, field), getattr(other, field)) for field in fields
        )

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the table of the hits, as `Hits` and ``pandas.DataFrame`` take it."""
        table = {"track": np.repeat(self.names, np.diff(self.offsets)), "x": self.x, "y": self.y}
        return table if self.chips == ("",) else table | {"chip": np.array(self.chips)[self.chip]}

    def name_of(self, track: int) -> str:
        """Return the name of the track with this index."""
        return self.names[track]

    def describe(self) -> str:
        """Return one line with the numbers of tracks, hits and chips, and the pitch."""
        parts = [counted(len(self), "track"), counted(len(self.x), "hit")]
        if len(self.chips) > 1:
            parts.append(counted(len(self.chips), "chip"))
        return f"{', '.join(parts)}, pitch = {self.h:g} {self.unit}".rstrip() + dip_phrase(self.dip)

    def _card(self) -> Card:
        rows = []
        for track, name in enumerate(self.names[:_SHOWN_TRACKS]):
            own = slice(self.offsets[track], self.offsets[track + 1])
            spans = [f"{axis[own].min()} to {axis[own].max()}" for axis in (self.x, self.y)]
            rows.append((name, f"{own.stop - own.start:,}", *spans))
        facts = []
        if len(self) > len(rows):
            facts.append(("Not shown", counted(len(self) - len(rows), "track")))
        return Card(self.describe(), ("track", "hits", "x", "y"), rows, facts, self.notes)


def joined(parts: Sequence[Hits]) -> Hits:
    """Return the tracks of the parts of one file as one sample. It has the last part's notes."""
    names = [name for part in parts for name in part.names]
    sizes = np.concatenate([np.diff(part.offsets) for part in parts])
    chips = list(dict.fromkeys(chip for part in parts for chip in part.chips))
    chip = np.concatenate([np.array([*map(chips.index, part.chips)])[part.chip] for part in parts])
    frame = {
        "track": Labels(np.arange(len(names)).repeat(sizes), names),
        "x": np.concatenate([part.x for part in parts]),
        "y": np.concatenate([part.y for part in parts]),
        "chip": Labels(chip, chips),
    }
    dips = [part.dip for part in parts if part.dip is not None]
    dip = np.concatenate(dips) if dips else None
    last = parts[-1]
    return Hits(frame, last.h, unit=last.unit, dip=dip, notes=last.notes)


def _checked_pitch(pitch: Amount | None, unit: str | None) -> tuple[float, str]:
    if pitch is None:
        raise InputError("hits need the side of a pixel; give it, as in pitch='0.0055cm'")
    try:
        return units.step(pitch, unit)
    except InputError as error:
        raise InputError(str(error).replace("the cell length h", "the pitch")) from None


def _columns(frame: Any) -> dict[str, NDArray[Any]]:
    if not hasattr(frame, "keys"):
        raise InputError(
            f"the hits are a {type(frame).__name__}; give a DataFrame or a dict with the columns "
            "track, x and y"
        )
    if missing := [name for name in _REQUIRED if name not in frame]:
        raise InputError(
            f"the hits have no column {missing[0]!r}, only {', '.join(map(str, frame)) or 'none'}; "
            "name the columns track, x and y, or use trackfit.read, which knows other headings"
        )
    columns = {name: frame[name] for name in (*_REQUIRED, "chip") if name in frame}
    for name, column in columns.items():
        if isinstance(column, Labels):
            column = column.codes
        if np.ma.is_masked(column):
            raise _missing(name, np.ma.getmaskarray(column))
        column = checks.unitless(f"the column {name!r}", column)
        try:
            columns[name] = column = np.asarray(column)
            is_flat = column.ndim == 1 and not any(map(np.ndim, column[:1]))
        except ValueError:  # lists of different lengths
            is_flat = False
        if not is_flat or len(column) != len(columns["track"]):
            raise InputError(
                f"the column {name!r} does not have one value for each hit; "
                "give flat columns of one length, with a row for each hit"
            )
    if not len(columns["track"]):
        raise InputError("the table holds no hits; give a row for each hit")
    return columns


def _missing(name: str, is_missing: Bools) -> InputError:
    row = is_missing.argmax() + 1
    return InputError(f"{name} is missing in row {row} of the hits; fill it in or drop the row")


def _check_present(name: str, values: NDArray[Any]) -> None:
    if values.dtype.kind == "O":
        import pandas as pd

        is_missing = pd.isna(values)
    else:
        is_missing = values != values
    if is_missing.any():
        raise _missing(name, is_missing)


def _pixels(name: str, values: NDArray[Any]) -> Ints:
    """Return a column of positions as a new array of whole numbers."""
    _check_present(name, values)
    if values.dtype.kind not in "iuf":
        import pandas as pd

        numbers = pd.to_numeric(list(map(str, values)), errors="coerce").astype(float)
    else:
        numbers = values
    is_pixel = (numbers >= -MAX_PIXEL) & (numbers <= MAX_PIXEL)
    if numbers.dtype.kind == "f":
        is_pixel &= numbers == np.rint(numbers)
    if not is_pixel.all():
        row = is_pixel.argmin()
        raise InputError(
            f"{name} is {values[row]} in row {row + 1} of the hits, which is not a pixel; give "
            f"whole numbers up to {MAX_PIXEL:,}. Divide lengths by the pitch, and round them down"
        )
    return numbers.astype(np.int32)


def _numbered(name: str, values: NDArray[Any], given: object) -> Labels:
    """Number the values of a column in the order of their first rows. ``given`` is the column."""
    _check_present(name, values)
    heads = np.flatnonzero(np.append(True, values[1:] != values[:-1]))  # far fewer to sort
    found = values[heads]
    if found.dtype.kind == "f" and (np.abs(found) < 2**53).all() and not (found % 1).any():
        found = found.astype(np.int64)
    found = found.astype(str) if found.dtype.kind in "OS" else found
    distinct, first, numbers = np.unique(found, return_index=True, return_inverse=True)
    order = np.argsort(first)
    codes = np.argsort(order).astype(np.int32)[numbers].repeat(np.diff(heads, append=len(values)))
    name_of = given.names.__getitem__ if isinstance(given, Labels) else str
    return Labels(codes, tuple(map(name_of, distinct[order].tolist())))


def _by_name(chips: Labels) -> Labels:
    """Number chips in the order of their names, in which chip 10 follows chip 2."""
    names = sorted(chips.names)
    if all(map(_INTEGER.fullmatch, names)):
        names.sort(key=int)
    number_of = {name: number for number, name in enumerate(names)}
    numbers = np.array([number_of[name] for name in chips.names], np.int32)
    return Labels(numbers[chips.codes], tuple(names))


def _ignored(frame: Any, has_dip: bool) -> list[str]:
    """Note the columns that are ignored although they would change g."""
    return [
        f"The column {name!r} was ignored; {remedy}."
        for name, remedy in _EASILY_MISSED.items()
        if name in frame and not (name == "dip" and has_dip)
    ]
