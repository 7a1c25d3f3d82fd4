"""The test of whether the density changes along the tracks, which every estimator takes as even.

On an even track the complete gaps are as likely to come in one order as in any other, and so are
the blobs, whatever the sizes, the scanner and the track's own density. Where the density rises, the
gaps shorten and the blobs lengthen. So each track gets a score z, from the correlations of its
runs' lengths with their order. Over all orders z has the mean 0 and the variance 1 exactly.

A trend that gives log g the variance V along a track, whose information on log g is J, moves z by
about ``√(J V)``. Three tests look for that: the weighted sum of the z, for tracks that change
alike; the sum of their squares, for tracks that are scanned from either end; and the largest z.

Clusters make neighbouring runs alike, and so widen z. They do the same to the score of a wave of a
few half periods, which a trend hardly moves. So the variance of z is taken from those.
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
_WAVES = (3, 4, 5)  # half periods along a track
_MOST_DISPERSION = 2.0  # clusters reach no more; an irregular rise must not hide behind its waves
_MOST_RUNS = 60_000  # of more, evenly spaced tracks are tested, which bounds the time
_ROUNDING = 1e-9  # a wave may have one value at all of a few runs
_FEWEST_RUNS = 3  # of a kind in a track; two always lie on a line


def uneven_warnings(
    runs: Runs, name_of: Callable[[int], str], least_variance: float = _LEAST_VARIANCE
) -> list[CodedWarning]:
    """Warn if the tracks show a trend that is both beyond chance and large enough to matter."""
    tracks = np.arange(0, runs.track_count, math.ceil(len(runs.states) / _MOST_RUNS))
    z, information = _trends(*runs, tracks, 0)
    if not _is_trend(z, information, least_variance):  # the usual case, which needs no waves
        return []
    of_waves = np.array([_trends(*runs, tracks, waves)[0] for waves in _WAVES])
    dispersion = np.clip(np.mean(of_waves[:, information > 0] ** 2), 1.0, _MOST_DISPERSION)
    if not _is_trend(z / math.sqrt(dispersion), information / dispersion, least_variance):
        return []
    return [uneven(f"most clearly along track {name_of(int(tracks[np.abs(z).argmax()]))}")]


def uneven(evidence: str) -> CodedWarning:
    """Return the warning, with a phrase on where or how the change shows."""
    return CodedWarning(
        Code.UNEVEN_TRACKS,
        f"The density changes along the tracks, {evidence}. One g is then neither their mean "
        "density nor that at any place, and fitted sizes come out too large. Measure them with "
        "ionization(segment=) (--segment), or with regress on position.",
    )


def _is_trend(z: Floats, information: Floats, least_variance: float) -> bool:
    """Make the three tests."""
    count = int(np.count_nonzero(information))
    if not count:
        return False
    least = least_variance * information
    alike = (z @ np.sqrt(information)) ** 2 / information.sum()
    return bool(
        alike > max(_critical(1, _FALSE_ALARMS), 1 + least.sum())
        or z @ z > max(_critical(count, _FALSE_ALARMS), count + least.sum())
        or (z**2 > np.maximum(_critical(1, _FALSE_ALARMS / count), 1 + least)).any()
    )


def _critical(freedom: int, probability: float) -> float:
    """Return the chi-squared that is exceeded with this probability, by Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + checks.sigmas(1 - 2 * probability) * math.sqrt(variance)) ** 3


@compiled
def _trends(
    states: Ints, lengths: Ints, offsets: Ints, tracks: Ints, waves: int
) -> tuple[Floats, Floats]:
    """Return z and J for each of these tracks, for a line or else for so many half ``waves``.

    Both are 0 for a track with too few complete runs.
    """
    z = np.zeros(len(tracks))
    information = np.zeros(len(tracks))
    for i, track in enumerate(tracks):
        own = slice(offsets[track], offsets[track + 1])
        gap_mean, gap_z, gap_weight = _trend(states[own], lengths[own], BLANK, waves)
        blob_mean, blob_z, blob_weight = _trend(states[own], lengths[own], DARK, waves)
        if gap_mean > 0 and blob_mean > 0:
            # The mean gap goes as 1 / g, and the mean blob as (exp(load) - 1) / g.
            load = math.log1p(blob_mean / gap_mean)
            blob_weight *= load / -math.expm1(-load) - 1
            information[i] = gap_weight**2 + blob_weight**2
        if information[i] > 0:
            z[i] = (blob_weight * blob_z - gap_weight * gap_z) / math.sqrt(information[i])
    return z, information


@compiled
def _trend(states: Ints, lengths: Ints, state: int, waves: int) -> tuple[float, float, float]:
    """Return the mean of the complete runs of one state, their z, and that mean in errors."""
    n = x = y = xx = yy = xy = 0.0
    for run in range(1, len(states) - 1):
        if states[run] == state and UNREADABLE not in (states[run - 1], states[run + 1]):
            length = float(lengths[run])
            place = math.cos(math.pi * waves * (run + 0.5) / len(states)) if waves else float(run)
            n += 1
            x += place
            y += length
            xx += place**2
            yy += length**2
            xy += place * length
    if n < _FEWEST_RUNS or n * yy <= y**2:
        return y / max(n, 1.0), 0.0, 0.0
    scatter = math.sqrt((n * yy - y**2) / (n - 1))
    span = math.sqrt(max(n * xx - x**2, _ROUNDING))
    return y / n, (n * xy - x * y) / span / scatter, y / scatter
