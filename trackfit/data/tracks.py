"""Whole scanned tracks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.display import Card, Displayed
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import units
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.histograms import Histograms
from trackfit.data.runs import BLOB, DARK, SYMBOLS, UNREADABLE, Runs, from_cells

_SHOWN_TRACKS, _SHOWN_CELLS = 5, 60


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Tracks(Displayed):
    """Scanned tracks, cell by cell.

    Parameters
    ----------
    cells
        A 2-D array with a row a track, or a list of 1-D arrays or of strings such as ``"0011?01"``. True or 1 is dark.
        A masked cell or a ``?`` is unreadable: it cuts the track, and no run is counted across it.
    h, unit
        The cell length and the name of its unit. Without ``h`` the unit is one cell.
    names
        A name for each track.
    notes
        Remarks on how the data were read. Every result repeats them among its warnings.
    seed
        The seed, if the tracks are simulated.

    Examples
    --------
    >>> tracks = Tracks(["0011100110", "110??0110"], h=0.1, unit="mm")
    >>> tracks.histograms().blobs.to_dict()
    {'2': 2, '3': 1}
    """

    runs: Runs
    h: float
    unit: str
    names: tuple[str, ...] | None
    notes: tuple[str, ...]
    seed: int | None

    def __init__(
        self,
        cells: Any,
        h: float | None = None,
        *,
        unit: str | None = None,
        names: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        seed: int | None = None,
    ) -> None:
        h, unit = units.step(h, unit)
        runs = cells if isinstance(cells, Runs) else from_cells(cells)
        for array in runs:
            array.flags.writeable = False
        names = None if names is None else tuple(map(str, names))
        vars(self).update(runs=runs, h=h, unit=unit, names=names, notes=tuple(notes), seed=seed)
        if names is not None and len(names) != len(self):
            raise InputError(
                f"there are {len(names)} names for {len(self)} tracks; give one name a track"
            )
        if runs.lengths.max() > MAX_RUN:
            for run in np.flatnonzero((runs.lengths > MAX_RUN) & (runs.states != UNREADABLE))[:1]:
                track = int(np.searchsorted(runs.offsets, run, "right")) - 1
                raise too_long(f"track {self.name_of(track)}", int(runs.lengths[run]))

    def __len__(self) -> int:
        return self.runs.offsets.size - 1

    def __getitem__(self, index: Any) -> "Tracks":
        """Return the tracks picked by a position, a slice, an array of positions or a boolean mask."""
        picked = np.atleast_1d(np.arange(len(self))[index])
        if not picked.size:
            raise InputError("the selection holds no tracks; pick at least one")
        names = None if self.names is None else [self.names[i] for i in picked]
        return Tracks(self.runs.take(picked), self.h, unit=self.unit, names=names, notes=self.notes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tracks)
            and (self.h, self.unit, self.names) == (other.h, other.unit, other.names)
            and all(map(np.array_equal, self.runs, other.runs))
        )

    @property
    def cells(self) -> Any:
        """The dark cells: a 2-D array if the tracks are equally long, else a list. Unreadable cells are masked."""
        states = np.repeat(self.runs.states, self.runs.lengths)
        dark: Any = states == DARK
        if (self.runs.states == UNREADABLE).any():
            dark = np.ma.masked_array(dark, states == UNREADABLE)
        sizes = self.runs.per_track(self.runs.lengths)
        return (
            dark.reshape(len(self), -1)
            if np.ptp(sizes) == 0
            else np.split(dark, np.cumsum(sizes)[:-1])
        )

    def histograms(self) -> Histograms:
        """Count the complete runs. ``track_cells`` is set if all readable stretches are equally long."""
        kinds, lengths = self.runs.kinds(), self.runs.lengths
        blobs, gaps = (np.bincount(lengths[kinds == kind])[1:] for kind in (BLOB, 0))
        if not blobs.size + gaps.size:
            raise InputError(
                "no run lies wholly inside a track, so there is nothing to count; use the whole tracks"
            )
        stretches = self.runs.stretches()
        cells = int(stretches[0]) if np.ptp(stretches) == 0 else None
        return Histograms(
            blobs, gaps, h=self.h, unit=self.unit, track_cells=cells, notes=self.notes
        )

    def name_of(self, track: int) -> str:
        """Return a track's name, or its number from 1."""
        return self.names[track] if self.names else str(track + 1)

    def lines(self) -> Iterator[str]:
        """Yield each track as a string of ``0``, ``1`` and ``?``."""
        states, lengths, offsets = self.runs
        symbols = np.frombuffer(SYMBOLS, np.uint8)[states]
        for first, end in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True):
            yield symbols[first:end].repeat(lengths[first:end]).tobytes().decode()

    def describe(self) -> str:
        blobs = counted(np.count_nonzero(self.runs.states == DARK), "blob")
        cells = counted(self.runs.readable_cells().sum(), "cell")
        return (
            f"{counted(len(self), 'track')}, {cells}, {blobs}, h = {self.h:g} {self.unit}".rstrip()
        )

    def _card(self) -> Card:
        rows = [
            (
                self.name_of(i),
                f"{len(line):,}",
                line[:_SHOWN_CELLS] + "..." * (len(line) > _SHOWN_CELLS),
            )
            for i, line in enumerate(self[:_SHOWN_TRACKS].lines())
        ]
        facts = [("Not shown", counted(len(self) - len(rows), "track"))] * (len(self) > len(rows))
        return Card(self.describe(), ("track", "cells", "scan"), rows, facts, self.notes)
