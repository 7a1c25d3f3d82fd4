"""Real streamers along tracks, and the cells that they darken.

The simulator is built on this geometry alone. It shares no formula with the run laws, so each can
check the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data.runs import Runs, encode
from trackfit.laws import Law

# The numbers of layers that are tried in turn. As few as will do are used, because scipy's
# quantiles can fail far into a light tail.
_LAYER_COUNTS = (45, 100, 300, 1000)
_NEGLIGIBLE_LAYER = 1e-9  # as a fraction of all streamers that start before a track


class Streamers(NamedTuple):
    """Each streamer's track, and its ends in cells from the beginning of that track."""

    track: Ints
    start: Floats
    end: Floats


def joined(parts: Sequence[Streamers]) -> Streamers:
    """Return several sets of streamers on the same tracks as one."""
    return Streamers._make(np.concatenate(field) for field in zip(*parts, strict=True))


def darken(streamers: Streamers, cells: Ints, s: float) -> Runs:
    """Darken cell j of a track where a streamer has ``start < j + 1 - s`` and ``end > j + s``.

    ``cells`` gives the length of each track.
    """
    limit = cells[streamers.track]
    first = np.clip(np.floor(streamers.start + s), 0, limit).astype(np.int64)
    past = np.clip(np.ceil(streamers.end - s), 0, limit).astype(np.int64)
    seen = past > first
    # With the tracks laid end to end, count the streamers that cover each cell.
    origins = np.concatenate([[0], np.cumsum(cells)])
    origin = origins[streamers.track[seen]]
    size = int(origins[-1]) + 1
    beginning = np.bincount(origin + first[seen], minlength=size)
    ending = np.bincount(origin + past[seen], minlength=size)
    dark = np.cumsum((beginning - ending)[:-1]) > 0
    return encode(dark.view(np.uint8), origins[:-1])


class SizeLayers(NamedTuple):
    """The streamers that start before a track and may reach into it, in layers by size.

    Layer k contains the sizes that are exceeded with a probability between 2^-k and 2^-(k+1). They
    need only start within the largest of them, ``reach[k]``, so no margin cuts off a heavy tail.
    ``numbers[k]`` is how many do so, at a density of 1.
    """

    law: Law
    reach: Floats
    numbers: Floats

    @classmethod
    def of(cls, law: Law) -> "SizeLayers":
        for count in _LAYER_COUNTS:
            tails = 2.0 ** -np.arange(1.0, count + 1)
            with np.errstate(all="ignore"):
                reach = np.nan_to_num(law.isf(tails), posinf=0.0)
            numbers = reach * tails
            if numbers[-1] < _NEGLIGIBLE_LAYER * numbers.sum():
                break
        return cls(law, reach, numbers)

    def place(self, g: Floats, length: float, rng: np.random.Generator) -> Streamers:
        """Place Poisson streamers on a track of this length for each density in g."""
        tracks = np.arange(len(g))
        inside = np.repeat(tracks, rng.poisson(g * length))
        before = np.repeat(tracks, rng.poisson(g * self.numbers.sum()))
        layer = rng.choice(len(self.numbers), before.size, p=self.numbers / self.numbers.sum())
        inside_starts = rng.uniform(0, length, inside.size)
        before_starts = -rng.random(before.size) * self.reach[layer]
        before_sizes = self.law.isf(2.0**-layer * rng.uniform(0.5, 1, before.size))
        inside_sizes = self.law.rvs(inside.size, seed=rng)
        start = np.append(inside_starts, before_starts)
        end = start + np.append(inside_sizes, before_sizes)
        return Streamers(np.append(inside, before), start, end)
