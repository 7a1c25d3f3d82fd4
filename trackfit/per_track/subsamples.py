"""An even sample of a beam of any size, small enough to calibrate on or to test with."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data import Tracks
from trackfit.data.runs import Runs, join
from trackfit.io.given import read_if_path

if TYPE_CHECKING:
    import pandas as pd

# An even sample of a beam of any size, small enough to calibrate on or to test with

# These bound the memory of a calibration to a few hundred megabytes.
MOST_TRACKS = 100_000
MOST_RUNS = 8_000_000

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_SHRINK = 0.8  # what is kept of a sample that has grown too large: most, to waste few tracks

Beam = Tracks | PathLike | Iterable[Tracks | PathLike]  # whole, or in parts


class EvenSample:
    """A sample within two limits, of the ``total`` tracks that have been added.

    Each track has a ticket between 0 and 1, which depends only on its place in the beam. Those with
    the lowest tickets are kept, so it does not matter how the beam is cut into parts.
    """

    def __init__(self, most_tracks: int, most_runs: int) -> None:
        self.total = 0
        self._most_tracks = most_tracks
        self._most_runs = most_runs
        self._share = 1.0
        self._parts: list[Runs] = []
        self._tickets: Floats = np.empty(0)
        self._run_counts = np.empty(0, np.int64)

    def add(self, runs: Runs) -> None:
        """Offer the next tracks of the beam."""
        new_tickets = _tickets(self.total, runs.track_count)
        self.total += runs.track_count
        tickets = np.append(self._tickets, new_tickets)
        run_counts = np.append(self._run_counts, np.diff(runs.offsets))
        while True:
            is_kept = tickets < self._share
            if not self._is_too_large(run_counts, is_kept):
                break
            self._share *= _SHRINK

        still_kept = np.flatnonzero(self._tickets < self._share)
        if len(still_kept) < len(self._tickets):
            self._parts = [self.runs().take(still_kept)]
        chosen = np.flatnonzero(new_tickets < self._share)
        self._parts.append(runs if self._share == 1 else runs.take(chosen))
        self._tickets = tickets[is_kept]
        self._run_counts = run_counts[is_kept]

    def runs(self) -> Runs:
        """Return the tracks that are kept, in their order."""
        return join(self._parts)

    def _is_too_large(self, run_counts: Ints, is_kept: Bools) -> bool:
        track_count = np.count_nonzero(is_kept)
        if track_count <= 1:
            return False
        return bool(track_count > self._most_tracks or run_counts[is_kept].sum() > self._most_runs)


def even_sample(tracks: Beam) -> tuple[Tracks, int]:
    """Return a sample to calibrate on, and the number of all tracks."""
    first: Tracks | None = None
    sample = EvenSample(MOST_TRACKS, MOST_RUNS)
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
        sample.add(part.runs)
    if first is None:
        raise InputError("there are no tracks to calibrate on; give at least one")
    kept = Tracks(sample.runs(), first.h, unit=first.unit, notes=list(notes), close=close)
    return kept, sample.total


def _parts(tracks: Beam) -> Iterable[Tracks]:
    if isinstance(tracks, Tracks | Mapping | str) or not isinstance(tracks, Iterable):
        return [whole_tracks(tracks)]
    return map(whole_tracks, tracks)


def _tickets(first: int, count: int) -> Floats:
    """Multiples of the golden ratio fall evenly, and in step with no period of the file."""
    multiples = np.arange(first, first + count) * _GOLDEN_RATIO
    return multiples - np.floor(multiples)


# The rows that are kept of a streamed table, in bounded memory, to describe and to plot it

SAMPLED_TRACKS = 20_000  # about 250 in each bin of the finest histogram that is drawn of them


class RowSample:
    """A random sample of the rows that are added. ``table`` holds it, in their order.

    Each row draws a ticket, and the lowest tickets stay. So the sample is the same however the
    tracks are cut into parts.
    """

    def __init__(self) -> None:
        self.table: pd.DataFrame = None
        self._rng = checks.stream(0)
        self._tickets = np.empty(0)

    def add(self, rows: "pd.DataFrame") -> None:
        """Offer the next rows."""
        import pandas as pd

        tickets = np.append(self._tickets, self._rng.random(len(rows)))
        last = min(SAMPLED_TRACKS, len(tickets)) - 1
        is_kept = tickets <= np.partition(tickets, last)[last]
        self.table = pd.concat([self.table, rows], ignore_index=True)[is_kept]
        self._tickets = tickets[is_kept]


def whole_tracks(tracks: object) -> Tracks:
    """Return ``tracks``, or those of a path, refusing data that do not tell tracks apart."""
    tracks = read_if_path(tracks)
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"the tracks are a {type(tracks).__name__}; "
            "give one sample's whole tracks: a path, Tracks(cells, h) or the .tracks of a scan"
        )
    tracks.refuse_covariates("the density of a single track")
    return tracks
