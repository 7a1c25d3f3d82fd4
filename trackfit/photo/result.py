"""The result of scanning a photograph."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, identity
from trackfit.base.text import rounded, rounded_error
from trackfit.base.warnings import Warnings, warnings_to_json
from trackfit.data import Tracks, units
from trackfit.io.writing import write
from trackfit.photo.plateau import ScanDensity
from trackfit.photo.ratios import Ratios
from trackfit.photo.tracing import TracedPhoto
from trackfit.results.saving import FORMATS, json_values
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

FLAG_SEPARATOR = ", "  # between the flags of one track in the table

_MISSING = "-"
_ERRORS = ("statistical", "systematic", "total")
_RATIO_PARTS = ("threshold", "contrast", "size", "scatter")
_SHAPE = ("length", "radius")


@dataclass(frozen=True, repr=False, eq=False)
class PhotoScan(Tabled):
    """The scanned tracks of a photograph, and their densities, as `scan` returns them.

    Attributes
    ----------
    tracks : Tracks
        The scans, a cell a pixel. A track that was not found is wholly unreadable. Their
        ``close`` is the longest gap that is not trusted.
    table : DataFrame
        A row a track, with NaN for what cannot be measured:

        - ``g``, its ``statistical``, ``systematic`` and ``total`` errors, and the interval of the
          total error, from ``lower`` to ``upper``, which is always positive;
        - the parts of the systematic error: ``from_threshold``, ``from_gaps``, ``from_blobs`` and
          ``from_plateau``;
        - the number of ``gaps`` longer than ``close``, the ``width`` of the track in pixels, one
          bubble's ``contrast`` in grey levels, the ``masked`` fraction of its length, ``flags``,
          and ``widening``, which is 0;
        - the ``length`` and the ``radius`` of the track as the picture shows it, in the unit of
          the scans. The radius of a straight track is infinite;
        - the ``dip``, if the paths give it;
        - with a reference, ``ratio``, ``ratio_statistical``, ``ratio_systematic``, ``ratio_total``,
          ``ratio_lower`` and ``ratio_upper``, and the parts ``ratio_from_threshold``,
          ``ratio_from_contrast``, ``ratio_from_size`` and ``ratio_from_scatter``. A track without a
          gap has only ``ratio_lower``, its 95% lower limit.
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
    pooled: ScanDensity  # internal: g with its interval and the parts of its error
    ratios: Ratios | None = None  # internal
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
            The settings, and the entries ``reference``, ``pooled``, ``tracks``, ``variations``,
            ``warnings`` and ``warning_codes``. What is infinite or was not measured is None.
        """
        tracks = self.table.reset_index().to_dict("records")
        for track in tracks:
            track["flags"] = track["flags"].split(FLAG_SEPARATOR) if track["flags"] else []
        record = {
            "format": FORMATS[-1] if self.tracks.is_dipped else FORMATS[0],
            "h": self.tracks.h,
            "unit": self.tracks.unit,
            "polarity": self.polarity,
            "threshold": self.threshold,
            "close": self.tracks.close,
            "reference": self.ratios.reference if self.ratios else [],
            "pooled": self.pooled._asdict() | {"agreement": self.agreement},
            "tracks": tracks,
            "variations": self.variations.to_dict("records"),
            **warnings_to_json(self.warnings),
        }
        return json_values(record)

    def _card(self) -> Card:
        threshold = (self.ratios or self).threshold  # that of the table's numbers
        title = (
            f"{self.polarity.capitalize()} tracks, "
            f"thresholded at {threshold:.2g} of one bubble's contrast"
        )
        if threshold != self.threshold:
            title += f" for the ratios, and at {self.threshold:.2g} for g and the scans"
        unit = units.per(self.tracks.unit)
        tracks = list(self.table.itertuples())
        if self.ratios:
            header: tuple[str, ...] = ("ratio", *_ERRORS, "interval", *_RATIO_PARTS)
            rows = [_ratio_cells(track) for track in tracks]
            facts = _ratio_facts(self.ratios)
        else:
            header = (f"g [{unit}]", *_ERRORS, "gaps", "width [px]", "masked")
            rows = [_density_cells(track) for track in tracks]
            facts = []
        header = ("track", *header, *(f"{name} [{self.tracks.unit}]" for name in _SHAPE), "flags")
        rows = [
            [track.Index, *row, _size(track.length), _size(track.radius), track.flags]
            for track, row in zip(tracks, rows, strict=True)
        ]
        if math.isfinite(self.g):
            facts += _pooled_facts(self.pooled, unit)
        facts.append(("Gaps left out", f"up to {self.tracks.close} px (close)"))
        if math.isfinite(self.agreement):
            facts.append(("χ² probability of one density", f"{self.agreement:.2g}"))
        return Card(title, header, rows, facts, self.warnings)


def refuse_input(result: PhotoScan, path: PathLike) -> None:
    """Refuse to write over the photograph or the paths of a scan."""
    if identity(path) in result.inputs:
        raise InputError(f"cannot write {path}: the scan was made from it; choose another name")


def ratio_in_words(track: Any) -> str:
    """Write the interval or the limit of a track's ratio. A row of the table is a named tuple."""
    if math.isnan(track.ratio):
        return _MISSING if math.isnan(track.ratio_lower) else f"over {track.ratio_lower:.2g}"
    return " to ".join(_written([track.ratio_lower, track.ratio_upper], track.ratio_statistical))


def _density_cells(track: Any) -> list[str]:
    numbers = [track.g, track.statistical, track.systematic, track.total]
    width = f"{track.width:.1f}" if math.isfinite(track.width) else _MISSING
    return [*_written(numbers, track.statistical), f"{track.gaps:,}", width, f"{track.masked:.0%}"]


def _ratio_cells(track: Any) -> list[str]:
    numbers = [track.ratio, track.ratio_statistical, track.ratio_systematic, track.ratio_total]
    parts = [getattr(track, f"ratio_from_{part}") for part in _RATIO_PARTS]
    error = track.ratio_statistical
    return [*_written(numbers, error), ratio_in_words(track), *_written(parts, error)]


def _ratio_facts(ratios: Ratios) -> list[tuple[str, str]]:
    return [
        ("Reference", ", ".join(ratios.reference)),
        ("Threshold of the ratios", f"{ratios.threshold:.2g}, or the lowest above with a gap"),
        ("Parts of their systematic error", ", ".join(_RATIO_PARTS)),
    ]


def _pooled_facts(pooled: ScanDensity, unit: str) -> list[tuple[str, str]]:
    g, statistical, systematic, total, lower, upper, *parts = _written(pooled, pooled.statistical)
    errors = f"± {statistical} (statistical) ± {systematic} (systematic) {unit}"
    causes = ("threshold", "choice of gaps", "fit of the blobs", "lack of a plateau")
    return [
        ("Pooled g", f"{g} {errors}, total error {total}"),
        ("Its interval", f"{lower} to {upper}"),
        ("Parts of its systematic error", ", ".join(map("{} ({})".format, parts, causes))),
    ]


def _written(numbers: Iterable[float], error: float) -> list[str]:
    """Write a value and its errors, which are all positive, rounded by one error."""
    return [rounded_error(each, error) if math.isfinite(each) else _MISSING for each in numbers]


def _size(length: float) -> str:
    """Write a length or a radius to three digits."""
    if math.isnan(length):
        return _MISSING
    return "straight" if math.isinf(length) else rounded(length, length / 10)
