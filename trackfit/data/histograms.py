"""Histograms of blob and gap lengths, for data in which the order of the runs is not kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.display import Card, Displayed
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Amount
from trackfit.data import plausibility, units
from trackfit.data.bins import Bins
from trackfit.data.runs import checked_close

Counts = ArrayLike | Mapping[Any, float | None] | Bins

_END_CELLS = 2  # a run is known to be complete only if the track has a cell on either side of it
_MAX_TRACK_CELLS = 10**15  # the length stays exact as a float


@dataclass(frozen=True, init=False, repr=False)
class Histograms(Displayed):
    """Counts of complete blobs and gaps by their length in cells.

    A blob is a run of dark cells, and a gap is a run of blank ones.

    Parameters
    ----------
    blobs, gaps : array or mapping, optional
        Counts, with index 0 for length 1; or a mapping from labels such as ``1``, ``"3-5"`` and
        ``"6+"`` to counts. Either may be absent. They are kept as bins with ``lower`` edges and
        ``counts``, the last bin being open. A length that is left out has no runs. A count of None,
        as in ``{"1-2": None, 3: 750}``, says that the shortest or the longest runs were not
        recorded, and every fit then keeps to the other lengths.
    h : float or str, optional
        The cell length, such as ``"0.1mm"``. Without it the unit is one cell.
    unit : str, optional
        The name of the unit of ``h``.
    track_cells : int, optional
        The length of each track, if the runs cut by its ends were dropped. Without it, tracks are
        taken to be long.
    notes : sequence of str
        Remarks on how the data were read. Every result repeats them among its warnings.
    close : int
        The gaps of up to so many cells were closed before the runs were counted. Every estimator
        takes this as its default for ``close``.

    See Also
    --------
    Tracks : Whole tracks, which also keep the runs cut by their ends.

    Examples
    --------
    >>> Histograms(gaps={1: 30, 2: 25, "3-5": 15, "6+": 4}, h=0.1, unit="mm").gaps.total
    74
    """

    blobs: Bins
    gaps: Bins
    h: float
    unit: str
    track_cells: int | None
    notes: tuple[str, ...] = field(compare=False)
    close: int

    def __init__(
        self,
        blobs: Counts | None = None,
        gaps: Counts | None = None,
        *,
        h: Amount | None = None,
        unit: str | None = None,
        track_cells: int | None = None,
        notes: Sequence[str] = (),
        close: int = 0,
    ) -> None:
        given = {"blobs": blobs, "gaps": gaps}
        blobs = Bins.parse(blobs, "blobs")
        gaps = Bins.parse(gaps, "gaps")
        if not blobs.total and not gaps.total:
            raise InputError(
                "the histograms contain no runs; give counts of blobs, of gaps or of both"
            )
        if track_cells is not None:
            track_cells = checks.whole("track_cells", track_cells, _END_CELLS + 1, _MAX_TRACK_CELLS)
            _check_runs_fit(blobs, "blobs", track_cells)
            _check_runs_fit(gaps, "gaps", track_cells)
        close = checked_close(close)
        refuse_closed_gaps(gaps, close)
        h, unit = units.step(h, unit)
        notes = list(notes)
        for kind, bins in (("blobs", blobs), ("gaps", gaps)):
            found = plausibility.notes_on_counts(given[kind], bins, kind, close)
            found += _notes_on_range(bins, kind)
            notes += [note for note in found if note not in notes]
        # The class is frozen, so its fields cannot be set by assignment.
        vars(self).update(
            blobs=blobs,
            gaps=gaps,
            h=h,
            unit=unit,
            track_cells=track_cells,
            notes=tuple(notes),
            close=close,
        )

    def describe(self) -> str:
        """Return one line with the numbers of runs and the cell length."""
        runs = f"{counted(self.blobs.total, 'blob')} and {counted(self.gaps.total, 'gap')}"
        source = f" from {self.track_cells:,}-cell tracks" if self.track_cells else ""
        return f"{runs}{source}, h = {self.h:g} {self.unit}".rstrip()

    def _card(self) -> Card:
        rows = []
        for kind, bins in (("blobs", self.blobs), ("gaps", self.gaps)):
            occupied = np.flatnonzero(bins.counts)
            if occupied.size:
                shortest = bins.label(occupied[0])
                longest = bins.label(occupied[-1])
                rows.append((kind, f"{bins.total:,}", shortest, longest))
        header = ("kind", "runs", "shortest (cells)", "longest (cells)")
        return Card(f"Histograms of {self.describe()}", header, rows, warnings=self.notes)


def _notes_on_range(bins: Bins, kind: str) -> list[str]:
    if bins.is_complete:
        return []
    first, last = bins.recorded
    lengths = f"{first} to {last} cells" if last else f"{first} cells and longer"
    return [f"Only the {kind} of {lengths} were recorded, so the fit keeps to those lengths."]


def refuse_closed_gaps(gaps: Bins, close: int) -> None:
    """Refuse histograms that may contain a gap of up to ``close`` cells."""
    if short := int(gaps.counts[gaps.lower <= close].sum()):
        raise InputError(
            f"close is {close}, but the histograms contain {counted(short, 'gap')} that it would "
            "close, and they do not tell which blobs those gaps separate. Give the whole tracks; "
            "or leave close out, and fit with scanner='blurred' (--scanner blurred)"
        )


def _check_runs_fit(bins: Bins, kind: str, track_cells: int) -> None:
    """Refuse a run that is too long to lie wholly inside a track."""
    longest = bins.lower[bins.counts > 0].max(initial=0)
    if longest > track_cells - _END_CELLS:
        raise InputError(
            f"{kind}: a complete run of {longest} cells does not fit inside a track of "
            f"{track_cells}. Correct track_cells, or drop the runs that touch the end of a track"
        )
