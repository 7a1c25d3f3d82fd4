"""Whole scanned tracks, which keep the order of their runs and the runs cut by their ends."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.display import Card, Displayed
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Amount, Bools, Floats, Ints
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data import plausibility, units
from trackfit.data.bins import Bins
from trackfit.data.dips import Dips, checked_dip, dip_phrase, radians_notes, secants_of
from trackfit.data.histograms import Histograms
from trackfit.data.runs import (
    BLOB,
    COMPLETE_GAP,
    DARK,
    SYMBOLS,
    UNREADABLE,
    Runs,
    checked_close,
    from_cells,
)

Cells = ArrayLike | Iterable[ArrayLike] | Runs
Index = int | np.integer | str | slice | Sequence[int] | Sequence[str] | Ints | Bools

_TRACKS_AT_ONCE = 4096  # so that the text of all the tracks is never in memory at once

# The display is a glimpse, which has to fit in a terminal.
_SHOWN_TRACKS = 5
_SHOWN_CELLS = 60


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Tracks(Displayed):
    """Scanned tracks, cell by cell.

    ``len(tracks)`` counts them. ``tracks[index]`` selects some as it would in an array, or by name,
    as in ``tracks["T1"]`` and ``tracks[["T1", "T2"]]``. A second index cuts each by its cells, as
    in ``tracks[:, 100:300]``.

    Parameters
    ----------
    cells : array or list
        A 2-D array with a row a track, or a list of 1-D arrays or of strings such as
        ``"0011?01"``. True or 1 is dark. A masked cell or a ``?`` is unreadable: it cuts the track,
        and no run is counted across it.
    h : float or str, optional
        The cell length, such as ``"0.1mm"``. Without it the unit is one cell.
    unit : str, optional
        The name of the unit of ``h``.
    names : sequence of str, optional
        A name for each track.
    notes : sequence of str
        Remarks on how the data were read. Every result repeats them among its warnings.
    seed : int, optional
        The seed, if the tracks are simulated.
    close : int
        Gaps of up to so many cells cannot be trusted, or are closed already. The cells are kept as
        they are, and every estimator takes this as its default for ``close``.
    dip : float, array, Series or dict, optional
        The angle between a track and the film, in degrees: one, or one a track. A Series or a dict
        goes by the tracks' names. Densities are then per true length, while h stays the length of a
        cell on the film. The marks are taken to be round, so that the dip does not shorten them.

    See Also
    --------
    Histograms : The counts of complete runs alone.

    Examples
    --------
    >>> tracks = Tracks(["0011100110", "110??0110"], h=0.1, unit="mm")
    >>> tracks.describe()
    '2 tracks, 17 cells, 4 blobs, h = 0.1 mm'
    """

    runs: Runs
    h: float
    unit: str
    names: tuple[str, ...] | None
    notes: tuple[str, ...]
    seed: int | None
    close: int
    dip: Floats | None

    def __init__(
        self,
        cells: Cells,
        h: Amount | None = None,
        *,
        unit: str | None = None,
        names: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        seed: int | None = None,
        close: int = 0,
        dip: Dips | None = None,
    ) -> None:
        h, unit = units.step(h, unit)
        if isinstance(cells, Runs):
            runs = cells
        else:
            runs = from_cells(cells)
            notes = [
                *notes,
                *(note for note in plausibility.notes_on_cells(runs) if note not in notes),
            ]
        for array in runs:
            array.flags.writeable = False
        if names is not None:
            names = tuple(map(str, names))
        # The class is frozen, so its fields cannot be set by assignment.
        vars(self).update(runs=runs, h=h, unit=unit, names=names, notes=tuple(notes), seed=seed)
        vars(self).update(close=checked_close(close))
        if names is not None and len(names) != len(self):
            raise InputError(
                f"there are {len(names)} names for {len(self)} tracks; give one name a track"
            )
        vars(self).update(dip=checked_dip(dip, len(self), self.name_of))
        runs.check_lengths(lambda track: f"track {self.name_of(track)}")

    # The dip, as the rest of the package takes it. These are not public.

    @property
    def is_dipped(self) -> bool:
        return self.dip is not None and bool(self.dip.any())

    @property
    def secants(self) -> Floats:
        """The true length of each track over its length on the film."""
        return np.ones(len(self)) if self.dip is None else secants_of(self.dip)

    def as_flat(self) -> "Tracks":
        """Return the tracks without their dips, so that densities are per length on the film."""
        other = copy.copy(self)
        vars(other)["dip"] = None
        return other

    def refuse_dip(self, user: str, remedy: str) -> None:
        """Refuse the tracks if they dip, since ``user`` would take them as flat."""
        if self.is_dipped:
            raise InputError(f"{user} cannot allow for the dip of the tracks; {remedy}")

    def dip_warnings(self) -> list[CodedWarning]:
        """Say what is assumed of tracks that dip."""
        text = (
            "The tracks dip, and g is per true length. The marks are assumed to be round, so that "
            "they keep their size. That does not hold for marks that are drawn out along the track."
        )
        if not self.is_dipped:
            return []
        return [CodedWarning(Code.ROUND_MARKS_ASSUMED, " ".join([text, *radians_notes(self.dip)]))]

    def __len__(self) -> int:
        return self.runs.track_count

    def __getitem__(self, index: Index | tuple[Index, slice]) -> "Tracks":
        """Return the tracks picked by positions, names or a mask, or a range of their cells."""
        rows, *cells = index if isinstance(index, tuple) else (index,)
        picked = self._positions(rows)
        if not picked.size:
            raise InputError("the selection contains no tracks; pick at least one")
        names = None if self.names is None else [self.names[i] for i in picked]
        return Tracks(
            self._cut(picked, *cells) if cells else self.runs.take(picked),
            self.h,
            unit=self.unit,
            names=names,
            notes=self.notes,
            close=self.close,
            dip=None if self.dip is None else self.dip[picked],
        )

    def _positions(self, index: Any) -> Ints:
        keys = np.atleast_1d(index)
        if not keys.size or not isinstance(keys[0], str):
            return np.atleast_1d(np.arange(len(self))[index])
        by_name = defaultdict(list)
        for track in range(len(self)):
            by_name[self.name_of(track)].append(track)
        for name in keys.tolist():
            if len(by_name[name]) != 1:
                raise InputError(
                    f"{len(by_name[name]) or 'no'} tracks are named {name!r}; "
                    "see their .names, or pick by position, as in tracks[[0, 2]]"
                )
        return np.array([by_name[name][0] for name in keys])

    def _cut(self, picked: Ints, cells: Any, *others: Any) -> Runs:
        """Return a range of each track's cells. As in a list, it ends where the track does."""
        if others or not isinstance(cells, slice) or cells.step not in (None, 1):
            raise InputError("cells are picked by one unbroken range, as in tracks[:, 100:300]")
        sizes = self.runs.per_track(self.runs.lengths)[picked]
        try:
            firsts, ends, _ = np.transpose([cells.indices(size) for size in sizes.tolist()])
        except TypeError:
            raise InputError("a range of cells needs whole numbers; divide lengths by h") from None
        if (is_empty := ends <= firsts).any():
            k = is_empty.argmax()
            raise InputError(
                f"track {self.name_of(picked[k])} has {counted(sizes[k], 'cell')}, and none in "
                "this range; widen the range, or leave the track out"
            )
        return self.runs.cut(picked, firsts, ends)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tracks)
            and (self.h, self.unit, self.names) == (other.h, other.unit, other.names)
            and self.close == other.close
            and all(map(np.array_equal, self.runs, other.runs))
            and np.array_equal(self.dip, other.dip)  # type: ignore[arg-type]  # None equals None
        )

    @property
    def cells(self) -> Bools | Any:  # Any for the list, so that array methods pass a checker
        """The dark cells: a 2-D array if the tracks are equally long, else a list of rows.

        Unreadable cells are masked.
        """
        states = np.repeat(self.runs.states, self.runs.lengths)
        dark = states == DARK
        if (self.runs.states == UNREADABLE).any():
            dark = np.ma.masked_array(dark, states == UNREADABLE)
        track_cells = self.runs.per_track(self.runs.lengths)
        if _all_equal(track_cells):
            return dark.reshape(len(self), -1)
        return np.split(dark, np.cumsum(track_cells)[:-1])

    def histograms(self) -> Histograms:
        """Count the complete runs, which touch neither a track's end nor an unreadable cell.

        Returns
        -------
        Histograms
            Its ``track_cells`` is set if all readable stretches are equally long. If the tracks
            have a ``close``, those gaps are closed first, and the histograms record it.

        Examples
        --------
        >>> Tracks(["0011100110", "110??0110"]).histograms().blobs.to_dict()
        {'2': 2, '3': 1}
        """
        self.refuse_dip("histograms", "use the whole tracks")
        runs = self.runs.closed(self.close)
        kinds = runs.kinds()
        blobs = _counted(runs.lengths[kinds == BLOB], "blobs")
        gaps = _counted(runs.lengths[kinds == COMPLETE_GAP], "gaps")
        if not blobs.total and not gaps.total:
            raise InputError(
                "no run lies wholly inside a track, so there is nothing to count; "
                "use the whole tracks"
            )
        stretches = self.runs.stretches()
        track_cells = int(stretches[0]) if _all_equal(stretches) else None
        return Histograms(
            blobs,
            gaps,
            h=self.h,
            unit=self.unit,
            track_cells=track_cells,
            notes=self.notes,
            close=self.close,
        )

    def name_of(self, track: int) -> str:
        """Return the name of the track with this index, or else its number from 1."""
        return self.names[track] if self.names else str(track + 1)

    def lines(self) -> Iterator[str]:
        """Yield each track as a string of ``0``, ``1`` and ``?``.

        Examples
        --------
        >>> list(Tracks([[0, 1, 1], [1, 0]]).lines())
        ['011', '10']
        """
        symbols = np.frombuffer(SYMBOLS, np.uint8)
        for first in range(0, len(self), _TRACKS_AT_ONCE):
            runs = self.runs.take(np.arange(first, min(first + _TRACKS_AT_ONCE, len(self))))
            end_to_end = symbols[runs.states].repeat(runs.lengths).tobytes().decode()
            ends = np.cumsum(runs.per_track(runs.lengths)).tolist()
            yield from (end_to_end[start:end] for start, end in pairwise([0, *ends]))

    def describe(self) -> str:
        """Return one line with the numbers of tracks, readable cells and blobs, h and the dip."""
        tracks = counted(len(self), "track")
        cells = counted(self.runs.readable_cells().sum(), "cell")
        blobs = counted(np.count_nonzero(self.runs.states == DARK), "blob")
        line = f"{tracks}, {cells}, {blobs}, h = {self.h:g} {self.unit}"
        return line.rstrip() + dip_phrase(self.dip)

    def _card(self) -> Card:
        rows = [
            (self.name_of(track), f"{len(line):,}", _shortened(line))
            for track, line in enumerate(self[:_SHOWN_TRACKS].lines())
        ]
        facts = []
        if len(self) > len(rows):
            facts.append(("Not shown", counted(len(self) - len(rows), "track")))
        return Card(self.describe(), ("track", "cells", "scan"), rows, facts, self.notes)


def _all_equal(values: Ints) -> bool:
    return bool(values.min() == values.max())


def _counted(lengths: Ints, kind: str) -> Bins:
    return Bins.parse(np.bincount(lengths)[1:], kind)


def _shortened(line: str) -> str:
    return line if len(line) <= _SHOWN_CELLS else line[:_SHOWN_CELLS] + "..."
