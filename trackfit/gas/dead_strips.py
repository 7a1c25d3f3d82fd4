"""Strips of pixels that never fire. In the gaps they only lower g, so they are looked for apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from trackfit.base.types import Floats, Values
from trackfit.gas.gap_law import void_probability
from trackfit.gas.reconstruction import Reconstruction

_LEVEL = 1e-4  # too low to change the rate at which a true model is rejected
_POINTS = 4  # along a window, at which its axis is taken
_LEAST_SIGMA = 1.0  # pixels; the rows of a narrower track are not Gaussian


class DeadStrip(NamedTuple):
    """The pixels from ``first`` to ``last`` along an axis, in which no track has a hit.

    ``fraction`` is their part of all primaries, and ``pvalue`` the chance of so blank a strip.
    ``is_crossed`` is false if the tracks run along it.
    """

    chip: str
    axis: str
    first: int
    last: int
    fraction: float
    pvalue: float
    is_crossed: bool

    def describe(self) -> str:
        """Say where the strip lies, and what to do about it."""
        remedy = (
            "if that lies between two chips, name each hit's chip in a column 'chip'"
            if self.is_crossed
            else "leave out the tracks that run along it"
        )
        return f"no track has a hit from {self.axis} = {self.first} to {self.last} ({remedy})"


def find_dead_strips(sample: Reconstruction, values: Values) -> list[DeadStrip]:
    """Find the strips that are too blank for a fit's values, which are in pixels."""
    variance = values["g_cv"][0] ** 2 if "g_cv" in values else 0.0
    return [
        *_across_tracks(sample, values["g"], variance),
        *_along_tracks(sample, values["g"], variance),
    ]


def _across_tracks(sample: Reconstruction, g: Floats, variance: float) -> list[DeadStrip]:
    """Each track leaves w columns blank with a probability of at most V at ``L = g w``."""
    pieces, line = sample.pieces, sample.line
    piece = np.searchsorted(pieces.begin, line, "right") - 1
    is_inside = (piece >= 0) & (line < (pieces.begin + pieces.columns)[piece])
    piece = piece[is_inside]
    views, view = np.unique(2 * pieces.chip + pieces.along_y, return_inverse=True)
    lowest = np.full(len(views), pieces.start.max())
    np.minimum.at(lowest, view, pieces.start)
    start = pieces.start - lowest[view]
    crossing = np.zeros((len(views), (start + pieces.columns).max() + 1), int)
    np.add.at(crossing, (view, start), 1)
    np.add.at(crossing, (view, start + pieces.columns), -1)
    crossing = crossing.cumsum(axis=1)
    is_blank = crossing > 0
    is_blank[view[piece], line[is_inside] - (pieces.begin - start)[piece]] = False

    rows, edges = np.nonzero(np.diff(is_blank, axis=1, prepend=False))
    trials = np.count_nonzero(crossing)
    strips = []
    for row, first, stop in zip(rows[::2], edges[::2], edges[1::2], strict=True):
        tracks = crossing[row, first:stop]
        pvalue = trials * void_probability(g * len(tracks), variance)[0] ** tracks.min()
        if pvalue < _LEVEL:
            chip, along_y = divmod(views[row], 2)
            ends = int(first + lowest[row]), int(stop - 1 + lowest[row])
            fraction = float(tracks.sum() / pieces.columns.sum())
            name = sample.hits.chips[chip]
            strips.append(DeadStrip(name, "xy"[along_y], *ends, fraction, float(pvalue), True))
    return strips


def _along_tracks(sample: Reconstruction, g: Floats, variance: float) -> Iterator[DeadStrip]:
    """A track leaves some rows blank with a probability of at most V at the primaries in them.

    Only rows between a chip's hits are tested, since the windows keep away from its borders.
    """
    hits, pieces = sample.hits, sample.pieces
    primaries = g * pieces.columns * pieces.path
    columns = pieces.start + np.outer((np.arange(_POINTS) + 0.5) / _POINTS, pieces.columns)
    axes = pieces.intercept + pieces.slope * columns
    widths = pieces.sigma * np.hypot(1, pieces.slope)
    views = 2 * pieces.chip + pieces.along_y
    for view in np.unique(views):
        chip, along_y = divmod(view, 2)
        own = (views == view) & (pieces.sigma >= _LEAST_SIGMA)
        rows = (hits.x if along_y else hits.y)[hits.chip == chip]
        rows = rows.min() + np.flatnonzero(np.bincount(rows - rows.min()))
        for i in np.flatnonzero(np.diff(rows) > 1):
            first, last = int(rows[i] + 1), int(rows[i + 1] - 1)
            below, up_to = (
                ndtr((edge - axes[:, own]) / widths[own]) for edge in (first - 0.5, last + 0.5)
            )
            lost = np.bincount(pieces.track[own], primaries[own] * (up_to - below).mean(axis=0))
            chances = void_probability(lost.astype(float), variance)
            pvalue = len(hits.chips) * np.ptp(rows) * chances.prod()
            if pvalue < _LEVEL:
                fraction = float(lost.sum() / primaries.sum())
                name, axis = hits.chips[chip], "yx"[along_y]
                yield DeadStrip(name, axis, first, last, fraction, float(pvalue), False)
