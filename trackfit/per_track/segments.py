"""What the rows of `ionization` measure: whole tracks, or segments of one length."""

from typing import NamedTuple

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Amount, Floats, Ints
from trackfit.data import Tracks, units

# What a row is called.
TRACK = "track"
SEGMENT = "segment"

_ROUNDING = 1e-9  # of a length over h, which must not make one cell too short a segment


class Segments(NamedTuple):
    """Tracks that are cut into segments. Without a ``length``, each is its own only segment.

    Attributes
    ----------
    pieces
        The segments, as tracks of their own.
    length
        Their true length, in the unit of the tracks. The last of a track may be shorter.
    owners
        The index of each one's track.
    columns
        The ``start`` and the ``end`` of each, along its track and in true length.
    """

    pieces: Tracks
    length: float | None
    owners: Ints | None
    columns: dict[str, Floats]

    @property
    def row(self) -> str:
        return TRACK if self.length is None else SEGMENT

    @classmethod
    def of(cls, tracks: Tracks, segment: Amount | None) -> "Segments":
        """Cut at the edges of cells that are nearest to the multiples of ``segment``."""
        if segment is None:
            return cls(tracks, None, None, {})
        place = "segment (--segment)"
        length = units.Ruler(tracks.unit, tracks.h).number(place, segment, units.LENGTH)
        length = checks.positive(place, length)
        steps = tracks.h * tracks.secants  # the true length of each track's cells
        if length < steps.max() * (1 - _ROUNDING):
            raise InputError(
                f"{place} is {length:g}, but a cell is {steps.max():g} long on track "
                f"{tracks.name_of(int(steps.argmax()))}; give a length that has many blobs"
            )
        owners, firsts, ends = tracks.runs.divided(length / steps)
        pieces = Tracks(
            tracks.runs.cut(owners, firsts, ends),
            tracks.h,
            unit=tracks.unit,
            notes=tracks.notes,
            close=tracks.close,
            dip=None if tracks.dip is None else tracks.dip[owners],
        )
        columns = {"start": firsts * steps[owners], "end": ends * steps[owners]}
        return cls(pieces, length, owners, columns)
