"""Histograms of blob and gap lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.display import Card, Displayed
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import units
from trackfit.data.bins import Bins


@dataclass(frozen=True, init=False, repr=False)
class Histograms(Displayed):
    """Counts of complete blobs and gaps by their length in cells.

    Parameters
    ----------
    blobs, gaps
        Counts, with index 0 for length 1; or a mapping from labels such as ``1``, ``"3-5"`` and ``"6+"`` to counts.
        Either may be absent. They are kept as bins with ``lower`` edges and ``counts``, the last bin being open.
    h, unit
        The cell length and the name of its unit. Without ``h`` the unit is one cell.
    track_cells
        The length of each track, if the runs cut by its ends were dropped. Without it, tracks are taken to be long.
    notes
        Remarks on how the data were read. Every result repeats them among its warnings.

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

    def __init__(
        self,
        blobs: Any = None,
        gaps: Any = None,
        *,
        h: float | None = None,
        unit: str | None = None,
        track_cells: int | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        kinds = {"blobs": Bins.parse(blobs, "blobs"), "gaps": Bins.parse(gaps, "gaps")}
        if not any(bins.total for bins in kinds.values()):
            raise InputError(
                "the histograms hold no runs; give counts of blobs, of gaps or of both"
            )
        if track_cells is not None:
            track_cells = checks.whole("track_cells", track_cells, 3, 10**15)
            for kind, bins in kinds.items():
                longest = bins.lower[np.flatnonzero(bins.counts)].max(initial=0)
                if longest > track_cells - 2:
                    raise InputError(
                        f"{kind}: a complete run of {longest} cells does not fit inside a track of {track_cells}. "
                        "Correct track_cells, or drop the runs that touch the end of a track"
                    )
        h, unit = units.step(h, unit)
        vars(self).update(kinds, h=h, unit=unit, track_cells=track_cells, notes=tuple(notes))

    def describe(self) -> str:
        source = f" from {self.track_cells:,}-cell tracks" if self.track_cells else ""
        runs = f"{counted(self.blobs.total, 'blob')} and {counted(self.gaps.total, 'gap')}"
        return f"{runs}{source}, h = {self.h:g} {self.unit}".rstrip()

    def _card(self) -> Card:
        rows = [
            (kind, f"{bins.total:,}", bins.label(occupied[0]), bins.label(occupied[-1]))
            for kind, bins in (("blobs", self.blobs), ("gaps", self.gaps))
            if (occupied := np.flatnonzero(bins.counts)).size
        ]
        header = ("kind", "runs", "shortest (cells)", "longest (cells)")
        return Card(f"Histograms of {self.describe()}", header, rows, warnings=self.notes)
