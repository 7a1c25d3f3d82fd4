"""An even sample of a beam of any size, small enough to calibrate on."""

from collections.abc import Iterable, Mapping

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.data.runs import Runs, join
from trackfit.per_track.tally import whole_tracks

# These bound the memory of a calibration to a few hundred megabytes.
MOST_TRACKS = 100_000
MOST_RUNS = 8_000_000

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_SHRINK = 0.8  # what is kept of a sample that has grown too large: most, to waste few tracks


def even_sample(tracks: Tracks | Iterable[Tracks]) -> tuple[Tracks, int]:
    """Return a sample within the limits, and the number of all tracks.

    Each track has a ticket between 0 and 1, which depends only on its place in the beam. Those with
    the lowest tickets are kept, so it does not matter how the beam is cut into parts.
    """
    first: Tracks | None = None
    kept: list[Runs] = []
    kept_tickets = np.empty(0)
    kept_share = 1.0
    total = 0
    close = 0
    notes: dict[str, None] = {}
    for part in _parts(tracks):
        if first is None:
            first = part
        if (part.h, part.unit) != (first.h, first.unit):
            raise InputError(
                "the parts of the beam differ in h or its unit; calibrate on scans with one step"
            )
        notes.update(dict.fromkeys(part.notes))
        close = max(close, part.close)
        tickets = _tickets(total, len(part))
        total += len(part)

        chosen = np.flatnonzero(tickets < kept_share)
        kept.append(part.runs if kept_share == 1 else part.runs.take(chosen))
        kept_tickets = np.append(kept_tickets, tickets[chosen])
        while _is_too_large(kept, len(kept_tickets)):
            kept_share *= _SHRINK
            chosen = np.flatnonzero(kept_tickets < kept_share)
            kept = [join(kept).take(chosen)]
            kept_tickets = kept_tickets[chosen]
    if first is None:
        raise InputError("there are no tracks to calibrate on; give at least one")
    return Tracks(join(kept), first.h, unit=first.unit, notes=list(notes), close=close), total


def _parts(tracks: Tracks | Iterable[Tracks]) -> Iterable[Tracks]:
    if isinstance(tracks, Tracks | Mapping) or not isinstance(tracks, Iterable):
        return [whole_tracks(tracks)]
    return map(whole_tracks, tracks)


def _tickets(first: int, count: int) -> Floats:
    """Multiples of the golden ratio fall evenly, and in step with no period of the file."""
    return np.arange(first, first + count) * _GOLDEN_RATIO % 1


def _is_too_large(parts: list[Runs], track_count: int) -> bool:
    if track_count <= 1:
        return False
    return track_count > MOST_TRACKS or sum(len(runs.states) for runs in parts) > MOST_RUNS
