"""The result of scanning a photograph."""

import math
from dataclasses import dataclass
from typing import Any

from trackfit.base.display import Card
from trackfit.base.files import PathLike
from trackfit.base.text import rounded
from trackfit.data import Tracks, units
from trackfit.io.writing import write
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels
from trackfit.photo.survey import Survey
from trackfit.results.tables import Tabled

_ERRORS = ("statistical", "systematic", "total")


@dataclass(frozen=True, repr=False, eq=False)
class PhotoScan(Tabled):
    """The scanned tracks of a photograph, and their densities.

    Attributes
    ----------
    tracks
        The scans, a cell a pixel. A track that was not found is wholly unreadable.
    table
        A DataFrame with a row a track: ``g``, its ``statistical``, ``systematic`` and ``total`` errors, the number of
        ``gaps``, the ``width`` of the track and the ``widening`` of its blobs in pixels, one bubble's ``contrast`` in
        grey levels, the ``masked`` share of its length, and ``flags``. A density that cannot be measured is NaN.
    g, statistical, systematic, total
        One density for all the tracks that have one, and its errors.
    agreement
        The χ² probability that the tracks with 10 gaps or more have one density, from the statistical errors alone.
    variations
        A DataFrame of that ``g`` at each ``threshold`` and each factor on the ``widening`` that was tried.
    polarity
        ``"dark"`` or ``"bright"``.
    """

    tracks: Tracks
    table: Any
    g: float
    statistical: float
    systematic: float
    total: float
    agreement: float
    variations: Any
    polarity: str
    threshold: float
    warnings: tuple[str, ...]
    _pixels: Pixels
    _paths: tuple[Curve, ...]
    _survey: Survey

    def summary(self) -> Any:
        """Return a copy of ``table``."""
        return self.table.copy()

    def write(self, path: PathLike) -> None:
        """Write the raw scans for ``trackfit fit``, with the densities as comments, and warnings that it repeats."""
        card = self._card()
        lines = [line for line in card.text(warnings=False).splitlines() if line]
        write(
            self.tracks,
            path,
            comments=lines,
            warnings=list(dict.fromkeys([*self.tracks.notes, *self.warnings])),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result in the types of strict JSON, with None for what was not measured."""

        def plain(row: dict[str, Any]) -> dict[str, Any]:
            return {
                k: None if isinstance(v, float) and not math.isfinite(v) else v
                for k, v in row.items()
            }

        rows = self.table.reset_index().to_dict("records")
        return {
            "format": 1,
            "h": self.tracks.h,
            "unit": self.tracks.unit,
            "polarity": self.polarity,
            "threshold": self.threshold,
            "pooled": plain({name: getattr(self, name) for name in ("g", *_ERRORS, "agreement")}),
            "tracks": [
                plain(row) | {"flags": row["flags"].split(", ") if row["flags"] else []}
                for row in rows
            ],
            "variations": [plain(row) for row in self.variations.to_dict("records")],
            "warnings": list(self.warnings),
        }

    def _card(self) -> Card:
        per = units.per(self.tracks.unit)
        rows = [
            (
                row.Index,
                *_numbers(row),
                f"{row.gaps:,}",
                _short(row.width),
                f"{row.masked:.0%}",
                row.flags,
            )
            for row in self.table.itertuples()
        ]
        facts = []
        if math.isfinite(self.g):
            pooled = "{} ± {} (statistical) ± {} (systematic) {per}, total error {}".format(
                *_numbers(self), per=per
            )
            moves = [
                f"{row.g / self.g - 1:+.1%} at "
                + (
                    f"threshold {row.threshold:.2f}"
                    if row.widening == 1
                    else f"{row.widening:g} times the widening"
                )
                for row in self.variations.iloc[1:].dropna().itertuples()
            ]
            facts = [("Pooled g", pooled), ("It moves by", ", ".join(moves) or "an unknown amount")]
        if math.isfinite(self.agreement):
            facts.append(("χ² probability of one density", f"{self.agreement:.2g}"))
        title = f"{self.polarity.capitalize()} tracks, thresholded at {self.threshold:g} of one bubble's contrast"
        header = ("track", f"g [{per}]", *_ERRORS, "gaps", "width [px]", "masked", "flags")
        return Card(title, header, rows, facts, self.warnings)


def _short(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "-"


def _numbers(row: Any) -> list[str]:
    """Write a density and its three errors, all rounded by the statistical one."""
    values = (getattr(row, name) for name in ("g", *_ERRORS))
    return [rounded(value, row.statistical) if math.isfinite(value) else "-" for value in values]
