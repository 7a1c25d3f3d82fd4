"""The result of scanning a photograph."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, identity
from trackfit.base.text import rounded
from trackfit.base.warnings import Warnings, warnings_to_json
from trackfit.data import Tracks, units
from trackfit.io.writing import write
from trackfit.photo.plateau import ScanDensity
from trackfit.photo.tracing import TracedPhoto
from trackfit.results.saving import FORMATS, json_values
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

FLAG_SEPARATOR = ", "  # between the flags of one track in the table

_MISSING = "-"


@dataclass(frozen=True, repr=False, eq=False)
class PhotoScan(Tabled):
    """The scanned tracks of a photograph, and their densities, as `scan` returns them.

    Attributes
    ----------
    tracks : Tracks
        The scans, a cell a pixel. A track that was not found is wholly unreadable. Their
        ``close`` is the longest gap that is not trusted.
    table : DataFrame
        A row a track: ``g``, its ``statistical``, ``systematic`` and ``total`` errors, the number
        of ``gaps`` longer than ``close``, the ``width`` of the track in pixels, one bubble's
        ``contrast`` in grey levels, the ``masked`` fraction of its length, and ``flags``. A density
        that cannot be measured is NaN. ``widening`` is 0: blobs are not lengthened.
    g, statistical, systematic, total : float
        One density for all the tracks that have one, and its errors.
    agreement : float
        The χ² probability that the tracks with 10 gaps or more have one density, from the
        statistical errors alone.
    variations : DataFrame
        That ``g`` at each ``threshold`` that was tried, as the slope of the gaps moves it, and the
        ``statistical`` error of that slope. The first row is the scan itself.
    polarity : str
        ``"dark"`` or ``"bright"``.
    threshold : float
        The threshold, as a fraction of one bubble's contrast.
    warnings : tuple of str
        What may be wrong, and what to do about it. Each has a ``code``.

    See Also
    --------
    scan : Makes this result, and has an example.
    overlay : Draws it.
    """

    tracks: Tracks
    table: "pd.DataFrame"
    g: float
    statistical: float
    systematic: float
    total: float
    agreement: float
    variations: "pd.DataFrame"
    polarity: str
    threshold: float
    warnings: Warnings
    traced: TracedPhoto  # internal: what the overlay draws
    inputs: tuple[object, ...] = ()  # internal: the identities of the files that were read

    def __post_init__(self) -> None:
        self._noted(self.table)
        self._noted(self.variations)

    def summary(self) -> "pd.DataFrame":
        """Return a copy of ``table``, with the warnings in its ``attrs``."""
        return self.table.copy()

    def write(self, path: PathLike) -> None:
        """Write the raw scans, for `read` and ``trackfit fit``.

        The densities go along as comments, and the warnings so that a later fit repeats them.

        Parameters
        ----------
        path : path
            The file, or ``"-"`` for standard output.
        """
        refuse_input(self, path)
        comments = [line for line in self._card().text(warnings=False).splitlines() if line]
        distinct_warnings = list(dict.fromkeys([*self.tracks.notes, *self.warnings]))
        write(self.tracks, path, comments=comments, warnings=distinct_warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return the result in the types of strict JSON, as ``trackfit scan --json`` prints it.

        Returns
        -------
        dict
            The settings, and the entries ``pooled``, ``tracks``, ``variations``, ``warnings`` and
            ``warning_codes``. What was not measured is None.
        """
        tracks = self.table.reset_index().to_dict("records")
        for track in tracks:
            track["flags"] = track["flags"].split(FLAG_SEPARATOR) if track["flags"] else []
        record = {
            "format": FORMATS[0],
            "h": self.tracks.h,
            "unit": self.tracks.unit,
            "polarity": self.polarity,
            "threshold": self.threshold,
            "close": self.tracks.close,
            "pooled": self._pooled()._asdict() | {"agreement": self.agreement},
            "tracks": tracks,
            "variations": self.variations.to_dict("records"),
            **warnings_to_json(self.warnings),
        }
        return json_values(record)

    def _pooled(self) -> ScanDensity:
        return ScanDensity(self.g, self.statistical, self.systematic, self.total)

    def _card(self) -> Card:
        title = (
            f"{self.polarity.capitalize()} tracks, "
            f"thresholded at {self.threshold:.2g} of one bubble's contrast"
        )
        unit = units.per(self.tracks.unit)
        errors = ("statistical", "systematic", "total")
        header = ("track", f"g [{unit}]", *errors, "gaps", "width [px]", "masked", "flags")
        rows = [_track_row(track) for track in self.table.itertuples()]
        facts = []
        if math.isfinite(self.g):
            facts.append(("Pooled g", _in_words(self._pooled(), unit)))
            facts.append(("One part of the systematic error", self._shifts_in_words()))
        facts.append(("Gaps left out", f"up to {self.tracks.close} px (close)"))
        if math.isfinite(self.agreement):
            facts.append(("χ² probability of one density", f"{self.agreement:.2g}"))
        return Card(title, header, rows, facts, self.warnings)

    def _shifts_in_words(self) -> str:
        """Say how the pooled g moves at the ends of the plateau."""
        curve = self.variations.dropna()
        half_octaves = (2 * np.log2(curve["threshold"] / self.threshold)).round(1)
        shifts = [
            f"{varied.g / self.g - 1:+.1%} at threshold {varied.threshold:.2f}"
            for varied in curve[half_octaves.abs() == 1].itertuples()
        ]
        return ", ".join(shifts) or "an unknown amount"


def refuse_input(result: PhotoScan, path: PathLike) -> None:
    """Refuse to write over the photograph or the paths of a scan."""
    if identity(path) in result.inputs:
        raise InputError(f"cannot write {path}: the scan was made from it; choose another name")


def _track_row(track: Any) -> tuple[str, ...]:
    """Return the displayed cells of a row of the table, which comes as a named tuple."""
    density = ScanDensity(track.g, track.statistical, track.systematic, track.total)
    width = f"{track.width:.1f}" if math.isfinite(track.width) else _MISSING
    masked = f"{track.masked:.0%}"
    return (track.Index, *_written(density), f"{track.gaps:,}", width, masked, track.flags)


def _in_words(density: ScanDensity, unit: str) -> str:
    g, statistical, systematic, total = _written(density)
    return (
        f"{g} ± {statistical} (statistical) ± {systematic} (systematic) {unit}, total error {total}"
    )


def _written(density: ScanDensity) -> list[str]:
    """Write a density and its three errors, all rounded by the statistical one."""
    return [
        rounded(value, density.statistical) if math.isfinite(value) else _MISSING
        for value in density
    ]
