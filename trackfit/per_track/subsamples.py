"""Reservoir samples of a beam of any size, which bound the memory.

`EvenSample` keeps tracks, to calibrate on or to test a calibration with. `RowSample` keeps rows of
a streamed table, to describe and to plot it. Both give each item a key between 0 and 1, and keep
those with the lowest keys. So neither depends on how the beam is cut into parts.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data import Tracks
from trackfit.data.runs import Runs, join
from trackfit.per_track.arguments import whole_tracks

if TYPE_CHECKING:
    import pandas as pd

# These bound the memory of a calibration to a few hundred megabytes.
MOST_TRACKS = 100_000
MOST_RUNS = 8_000_000

SAMPLED_TRACKS = 20_000  # about 250 in each bin of the finest histogram that is drawn of them

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_SHRINK = 0.8  # what is kept of a sample that has grown too large: most, to waste few tracks

Beam = Tracks | PathLike | Iterable[Tracks | PathLike]  # whole, or in parts


class EvenSample:
    """A sample within two limits, of the ``total`` tracks that have been added.

    A track's key depends only on its index in the beam. ``names`` are those of the tracks kept.
    """

    def __init__(self, most_tracks: int, most_runs: int) -> None:
        self.total = 0
        self.names: list[str] = []
        self._most_tracks = most_tracks
        self._most_runs = most_runs
        self._threshold = 1.0
        self._parts: list[Runs] = []
        self._keys: Floats = np.empty(0)
        self._run_counts = np.empty(0, np.int64)

    def add(self, tracks: Tracks) -> None:
        """Offer the next tracks of the beam."""
        runs = tracks.runs
        before = self.total
        new_keys = _golden_keys(before, runs.track_count)
        self.total += runs.track_count
        keys = np.append(self._keys, new_keys)
        run_counts = np.append(self._run_counts, np.diff(runs.offsets))
        while True:
            is_kept = keys < self._threshold
            if not self._is_too_large(run_counts, is_kept):
                break
            self._threshold *= _SHRINK

        still_kept = np.flatnonzero(self._keys < self._threshold)
        if len(still_kept) < len(self._keys):
            self._parts = [self.runs().take(still_kept)]
            self.names = [self.names[i] for i in still_kept]
        chosen = np.flatnonzero(new_keys < self._threshold)
        self._parts.append(runs if self._threshold == 1 else runs.take(chosen))
        names = tracks.names
        self.names += [names[i] if names else str(before + i + 1) for i in chosen.tolist()]
        self._keys = keys[is_kept]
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
    """Return a sample to calibrate on, and the number of all tracks.

    It needs no dips: a dip only raises a track's density, which a calibration leaves free.
    """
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
        sample.add(part)
    if first is None:
        raise InputError("there are no tracks to calibrate on; give at least one")
    kept = Tracks(
        sample.runs(), first.h, unit=first.unit, names=sample.names, notes=list(notes), close=close
    )
    return kept, sample.total


def _parts(tracks: Beam) -> Iterable[Tracks]:
    if isinstance(tracks, Tracks | Mapping | str) or not isinstance(tracks, Iterable):
        return [whole_tracks(tracks, "calibrate")]
    return (whole_tracks(part, "calibrate") for part in tracks)


def _golden_keys(first: int, count: int) -> Floats:
    """Multiples of the golden ratio fall evenly, and in step with no period of the file."""
    multiples = np.arange(first, first + count) * _GOLDEN_RATIO
    return multiples - np.floor(multiples)


class RowSample:
    """A random sample of the rows that are added. ``table`` has them in their order."""

    def __init__(self) -> None:
        self.table: pd.DataFrame = None
        self._rng = checks.stream(0)
        self._keys = np.empty(0)

    def add(self, rows: "pd.DataFrame") -> None:
        """Offer the next rows."""
        import pandas as pd

        keys = np.append(self._keys, self._rng.random(len(rows)))
        last = min(SAMPLED_TRACKS, len(keys)) - 1
        is_kept = keys <= np.partition(keys, last)[last]
        self.table = pd.concat([self.table, rows], ignore_index=True)[is_kept]
        self._keys = keys[is_kept]
