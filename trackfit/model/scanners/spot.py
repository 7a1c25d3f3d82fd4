"""A simulated optical scanner: blur, noise, a threshold and dropouts.

It works on grey levels and has no run laws, so it cannot be fitted. It shares no formula with the
scanners that can, and is there to test them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.data.runs import Runs, from_cells
from trackfit.model.run_laws import RunLaws
from trackfit.model.scanners.scanner import Scanner
from trackfit.model.streamers import Streamers

_SPOT_REACH = 5.0  # standard deviations; the light from further off is under 3e-7
_WIDEST = 100.0  # cells


@dataclass(frozen=True)
class SpotScanner(Scanner):
    """Reads the grey level at each cell's centre: 0 on clear film, and 1 deep inside a blob.

    Attributes
    ----------
    spot, slit
        The standard deviation of a Gaussian spot, or the whole width of a slit, in cells.
    noise
        The standard deviation of the noise that is added to each reading.
    threshold
        A cell is dark if its reading is above this.
    dropouts
        The share of the dark cells that then read blank all the same.
    """

    spot: float = 0.0
    slit: float = 0.0
    noise: float = 0.0
    threshold: float = 0.5
    dropouts: float = 0.0

    def __post_init__(self) -> None:
        checks.number("the spot, in cells,", self.spot, 0, _WIDEST)
        checks.number("the slit, in cells,", self.slit, 0, _WIDEST)
        checks.number("noise", self.noise, 0)
        checks.number("dropouts", self.dropouts, 0, 1)
        if not 0 < checks.number("threshold", self.threshold) < 1:
            raise InputError(
                f"threshold is {self.threshold:g}; give a grey level between 0 and 1, such as 0.5"
            )
        if self.spot and self.slit:
            raise InputError("both a spot and a slit are given; keep one")

    def seen(self, laws: RunLaws, values: Values, ends: bool) -> RunLaws:
        raise NotImplementedError("a spot scanner can only be simulated")

    def margin(self, values: Mapping[str, float]) -> int:
        return math.ceil(_SPOT_REACH * self.spot + self.slit / 2) + 1

    def scan(
        self,
        streamers: Streamers,
        tracks: int,
        cells: int,
        values: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Runs:
        # Reading at the centres is the offset 1/2. A smaller s is as if each streamer were longer.
        widening = 0.5 - values["s"]
        origin = streamers.track * cells
        starts = origin + np.clip(streamers.start - widening, 0, cells)
        ends = origin + np.clip(streamers.end + widening, 0, cells)
        grey = self._grey_levels(*_union(starts, ends), tracks * cells, self.margin(values))
        dark = grey + self.noise * rng.standard_normal(len(grey)) > self.threshold
        dark &= rng.random(len(grey)) >= self.dropouts
        return from_cells(dark.reshape(tracks, cells))

    def _share_past(self, distance: Floats) -> Floats:
        """Return the share of the light that falls beyond an edge, this far behind the centre."""
        if self.spot:
            from scipy.special import ndtr

            return ndtr(distance / self.spot)
        if self.slit:
            return np.clip(distance / self.slit + 0.5, 0, 1)
        return (distance > 0).astype(float)

    def _grey_levels(self, starts: Floats, ends: Floats, size: int, reach: int) -> Floats:
        """Add a blurred step up at the start of each blob, and one down at its end."""
        edges = np.append(starts, ends)
        signs = np.repeat([1.0, -1.0], len(starts))
        rises = np.zeros(size + 2 * reach + 1)  # from each cell to the next, with room at both ends
        reached: Floats = np.zeros(len(edges))
        for offset in range(-reach, reach + 1):
            cell = edges.astype(np.int64) + offset
            share = self._share_past(cell + 0.5 - edges) if offset < reach else np.ones(len(edges))
            rises += np.bincount(cell + reach, signs * (share - reached), len(rises))
            reached = share
        return np.cumsum(rises)[reach : reach + size]


def _union(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the starts and the ends of the blobs that overlapping streamers form."""
    order = np.argsort(starts)
    starts = starts[order]
    covered_to = np.maximum.accumulate(ends[order])
    begins_blob = starts > np.append(-np.inf, covered_to[:-1])
    return starts[begins_blob], covered_to[np.roll(begins_blob, -1)]
