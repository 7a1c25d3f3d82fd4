"""The test of whether the density changes along the tracks, which every estimator takes as even.

On an even track the complete gaps are as likely to come in one order as in any other, and so are
the blobs, whatever the sizes, the scanner and the track's own density. Where the density rises, the
gaps shorten and the blobs lengthen. So each track gets a score z, from the correlations of its
runs' lengths with their order. Over all orders z has the mean 0 and the variance 1 exactly.

A trend that gives log g the variance V along a track, whose information on log g is J, moves z by
about ``√(J V)``. Three tests look for that: the weighted sum of the z, for tracks that change
alike; the sum of their squares, for tracks that are scanned from either end; and the largest z.
"""

import math
from collections.abc import Callable

import numpy as np

from trackfit.base import checks
from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data.runs import BLANK, DARK, UNREADABLE, Runs

_FALSE_ALARMS = 0.002  # the level of each test
# A smaller V hardly matters, and clusters imitate it. This is a rise by 60% from end to end.
_LEAST_VARIANCE = 0.02
_MOST_RUNS = 60_000  # of more, evenly spaced tracks are tested, which bounds the time
_FEWEST_RUNS = 3  # of a kind in a track; two always lie on a line


def uneven_warnings(
    runs: Runs, name_of: Callable[[int], str], least_variance: float = _LEAST_VARIANCE
) -> list[CodedWarning]:
    """Warn if the tracks show a trend that is both beyond chance and large enough to matter."""
    tracks = np.arange(0, runs.track_count, math.ceil(len(runs.states) / _MOST_RUNS))
    z, information = _trends(*runs, tracks)
    count = int(np.count_nonzero(information))
    if not count:
        return []
    squares = z**2
    least = least_variance * information
    alike = (z @ np.sqrt(information)) ** 2 / information.sum()
    if not (
        alike > max(_critical(1, _FALSE_ALARMS), 1 + least.sum())
        or squares.sum() > max(_critical(count, _FALSE_ALARMS), count + least.sum())
        or (squares > np.maximum(_critical(1, _FALSE_ALARMS / count), 1 + least)).any()
    ):
        return []
    text = (
        f"The density changes along the tracks, most clearly along track "
        f"{name_of(int(tracks[squares.argmax()]))}. One g is then neither their mean density nor "
        "that at any place, and fitted sizes come out too large. Measure them with "
        "ionization(segment=) (--segment), or with regress on position."
    )
    return [CodedWarning(Code.UNEVEN_TRACKS, text)]


def _critical(freedom: int, probability: float) -> float:
    """Return the chi-squared that is exceeded with this probability, by Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + checks.sigmas(1 - 2 * probability) * math.sqrt(variance)) ** 3


@compiled
def _trends(states: Ints, lengths: Ints, offsets: Ints, tracks: Ints) -> tuple[Floats, Floats]:
    """Return z and J for each of these tracks. Both are 0 for one with too few complete runs."""
    z = np.zeros(len(tracks))
    information = np.zeros(len(tracks))
    for i, track in enumerate(tracks):
        own = slice(offsets[track], offsets[track + 1])
        gap_mean, gap_z, gap_weight = _trend(states[own], lengths[own], BLANK)
        blob_mean, blob_z, blob_weight = _trend(states[own], lengths[own], DARK)
        if gap_mean > 0 and blob_mean > 0:
            # The mean gap goes as 1 / g, and the mean blob as (exp(load) - 1) / g.
            load = math.log1p(blob_mean / gap_mean)
            blob_weight *= load / -math.expm1(-load) - 1
            information[i] = gap_weight**2 + blob_weight**2
        if information[i] > 0:
            z[i] = (blob_weight * blob_z - gap_weight * gap_z) / math.sqrt(information[i])
    return z, information


@compiled
def _trend(states: Ints, lengths: Ints, state: int) -> tuple[float, float, float]:
    """Return the mean of the complete runs of one state, their z, and that mean in errors."""
    n = x = y = xx = yy = xy = 0.0
    for run in range(1, len(states) - 1):
        if states[run] == state and UNREADABLE not in (states[run - 1], states[run + 1]):
            length = float(lengths[run])
            n += 1
            x += run
            y += length
            xx += float(run) ** 2
            yy += length**2
            xy += run * length
    if n < _FEWEST_RUNS or n * yy <= y**2:
        return y / max(n, 1.0), 0.0, 0.0
    scatter = math.sqrt((n * yy - y**2) / (n - 1))
    return y / n, (n * xy - x * y) / math.sqrt(n * xx - x**2) / scatter, y / scatter
