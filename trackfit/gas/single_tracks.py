"""The primary density of each track, from a weighted count of its hits.

If the N primaries on a length l could be counted, the score of g would be ``N/g - l``. From hits
alone it is ``E[N | hits, g] / g - l``. That expectation is close to a weighted count, in which a
lone hit counts about 1 and a hit in a crowd next to nothing. The weights come from a regression in
a simulation of the fitted cluster sizes. They depend only on the number of primaries within one
diffusion, so one table serves all tracks. The score's integral stands for the log-likelihood.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data import units
from trackfit.gas.fitting import GapFit
from trackfit.gas.reconstruction import OK, PIXEL_VARIANCE, Pieces, Reconstruction
from trackfit.gas.voids import group_probabilities, sizes_in_groups
from trackfit.inference.layout import SampleName
from trackfit.results.estimates import UNDETERMINED

# A hit is described by the numbers of hits within these many diffusions along the track, and by the
# gap before it. Each number is shared between the two nearest knots, which are powers of 2.
_RADII = (0.7, 1.5, 3.0)
_KNOTS = 8
_LOWER_KNOT = np.log2(np.arange(2 ** (_KNOTS - 1) + 1).clip(1, 2 ** (_KNOTS - 1) - 1)).astype(int)
_SHORTEST_GAP = 0.5  # in diffusions; the first knot of the gaps
_FEATURES = (len(_RADII) + 1) * _KNOTS

# The table's numbers of primaries within one diffusion, and the simulation that fills each row.
_CROWDING = np.geomspace(1 / 32, 8, 17)
_SATURATED = 5.0  # a denser track would be drawn to the table's end
_LEAST_BLANK = 0.1  # a track with a smaller fraction of blank columns is saturated too
_BLOCKS = 2000
_BLOCK_PRIMARIES = 15
_BLOCK_DIFFUSIONS = 15
_RIDGE = 1.0
_PRIMARIES_PER_NOISE_HIT = 10
_SIGMA_ERROR = 0.1  # the relative error of a piece's diffusion, which the weights must bear
_LEAST_TAIL = 0.1  # the fit may find no large clusters, yet the weights must know of them

# The usual truncated mean keeps the emptiest 70% of stretches of 20 pixels.
USUAL_STRETCH = 20
USUAL_KEEP = 0.7

THREADS = min(os.cpu_count() or 1, 4)  # for compiled work within one process

_GRID_STEP = 0.1  # of log g, on which the score is integrated
_GRID_REACH = 4.0  # to either side of the calibration's log g


class CountWeights(NamedTuple):
    """The weights that turn a track's hits into its expected number of primaries.

    Attributes
    ----------
    weights
        For each crowding, the weight of each feature, and last that of the length in diffusions.
    noise_weights
        For each crowding, what one more hit at a random place adds to the count.
    density, mean_size
        The calibration's primaries per pixel, and the electrons of each.
    scale
        The factor that gives the calibration's own tracks their fitted density.
    noise
        The probability that a pixel fires by itself.
    h, unit
        The calibration's pitch.
    """

    weights: Floats
    noise_weights: Floats
    density: float
    mean_size: float
    scale: float
    noise: float
    h: float
    unit: str


class TrackLikelihoods(NamedTuple):
    """The approximate log-likelihood of each track on a grid of log g, as (tracks, grid).

    It is 0 at its maximum, which lies at ``g``. ``length`` is that of the track's windows. All are
    in the unit of the hits. A track that was set aside has NaN. One that is too dense to be
    measured has an infinite g, and a likelihood that does not fall again.
    """

    log_g: Floats
    loglik: Floats
    g: Floats
    length: Floats


class TrackDensities(NamedTuple):
    """Each track's density with its interval. An end beyond the method's range is 0 or infinite."""

    g: Floats
    error: Floats
    lower: Floats
    upper: Floats
    length: Floats


def train(fit: GapFit, sample: SampleName = None, seed: int = 0) -> CountWeights:
    """Return the counter for a fit's cluster sizes, anchored to its samples or to the one named."""
    names = list(fit.samples) if sample is None else [sample]
    if any(fit.estimates[fit.name_of("g", name)].status == UNDETERMINED for name in names):
        raise InputError(
            "the calibration does not determine g, so it cannot set the scale of single tracks; "
            "calibrate on more tracks, or on tracks with less diffusion"
        )
    first, values = fit.samples[names[0]], fit.in_pixels(names[0])
    shapes = sizes_in_groups()
    tail = _LEAST_TAIL * ((shapes > 0) / np.arange(1, shapes.shape[1] + 1) ** 2).sum(axis=1)
    sizes = np.maximum(group_probabilities(values).mean(axis=0), tail) @ shapes
    sizes /= sizes.sum()
    sigma = float(np.median(first.pieces.sigma))
    streams = [checks.stream(seed, k) for k in range(len(_CROWDING))]
    with ThreadPoolExecutor(THREADS) as threads:
        rows = list(threads.map(partial(_regress, sigma, sizes), _CROWDING, streams))
    density, hits = float(values["g"][0]), first.hits
    weights, noise_weights = map(np.array, zip(*rows, strict=True))
    mean_size = float(sizes @ np.arange(1, len(sizes) + 1))
    counter = CountWeights(
        weights, noise_weights, density, mean_size, 1.0, first.noise, hits.h, hits.unit
    )
    fitted = counted = 0.0
    for name in names:
        found = track_likelihoods(fit.samples[name], counter)
        is_measured = np.isfinite(found.g)
        fitted += fit.estimates[fit.name_of("g", name)].value * found.length[is_measured].sum()
        counted += float(found.g[is_measured] @ found.length[is_measured])
        if 2 * is_measured.sum() < np.count_nonzero(found.length):
            raise InputError(
                "most of the calibration's tracks are too dense to be measured one by one; "
                "calibrate on tracks with fewer primaries or less diffusion"
            )
    return counter._replace(scale=float(fitted / counted))


def _regress(
    sigma: float, sizes: Floats, crowding: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Simulate one long track, and regress the primaries of its blocks on their features.

    Each of a cluster's n electrons stands for 1/n primaries. Also return the weight of noise.
    """
    blur = float(_blur(sigma))
    block = math.ceil(blur * max(_BLOCK_DIFFUSIONS, _BLOCK_PRIMARIES / crowding))
    length = block * _BLOCKS
    electrons = 1 + rng.choice(len(sizes), round(crowding * length / blur), p=sizes)
    along = np.repeat(np.sort(rng.uniform(0, length, len(electrons))), electrons)
    sigmas = sigma * rng.lognormal(0, _SIGMA_ERROR, _BLOCKS)[(along / block).astype(int)]
    column, row = np.floor(rng.normal((along, 0 * along), sigmas)).astype(int)
    column %= length
    target = np.bincount(column // block, np.repeat(1 / electrons, electrons), _BLOCKS)
    height = np.ptp(row) + 1
    pixels = np.sort(column * height + row - row.min())
    line = pixels[np.diff(pixels, prepend=-1) > 0] // height  # a pixel fires once
    blocks = np.arange(0, length, block), np.full(_BLOCKS, block), np.full(_BLOCKS, blur)
    features, _ = _features(line, *blocks)
    centred = features - features.mean(axis=0)
    squares = _products(centred.T, centred.T) + _RIDGE * np.eye(_FEATURES)
    weights = np.linalg.solve(squares, (centred.T * target).sum(axis=1))
    rest = (target.mean() - features.mean(axis=0) @ weights) * blur / block
    noise = rng.integers(length, size=len(electrons) // _PRIMARIES_PER_NOISE_HIT)
    added = _features(np.sort(np.append(line, noise)), *blocks)[0] - features
    return np.append(weights, rest), float(added.sum(axis=0) @ weights / len(noise))


def _products(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right.T`` without BLAS, whose own threads would compete with ours."""
    return np.einsum("ik,jk->ij", left, right)


def _blur(sigma: Floats | float) -> Floats:
    return np.sqrt(np.square(sigma) + PIXEL_VARIANCE)


@compiled
def _features(line: Ints, begin: Ints, columns: Ints, blur: Floats) -> tuple[Floats, Floats]:
    """Sum the features of the hits in each window of the line, and count its dark columns."""
    dark = np.zeros(len(begin))
    features = np.zeros((len(begin), _FEATURES))
    first = 0
    for piece, sums in enumerate(features):
        reach = int(_RADII[-1] * blur[piece]) + 2
        origin, stop = begin[piece] - reach, begin[piece] + columns[piece]
        while first < len(line) and line[first] < origin:
            first += 1
        before = np.zeros(columns[piece] + 2 * reach + 1, np.int32)  # the hits before each column
        last = first
        while last < len(line) and line[last] < stop + reach:
            before[line[last] - origin + 1] += 1
            last += 1
        for column in range(1, len(before)):
            before[column] += before[column - 1]
        for i in range(max(first + before[reach], 1), first + before[stop - origin]):
            if line[i] == line[i - 1]:
                continue
            dark[piece] += 1
            column, gap = line[i] - origin, (line[i] - line[i - 1]) / blur[piece]
            _add(sums, len(_RADII), gap / _SHORTEST_GAP, min(gap, 1.0))
            for kind in range(len(_RADII)):
                radius = max(_RADII[kind] * blur[piece] - 0.5, 0.0)
                whole = int(radius)
                inner = before[column + whole + 1] - before[column - whole]
                outer = before[column + whole + 2] - before[column - whole - 1]
                crowd = inner + (radius - whole) * (outer - inner)  # the end columns count in part
                _add(sums, kind, crowd, (before[column + 1] - before[column]) / crowd)
    return features, dark


@inlined
def _add(sums: Floats, kind: int, value: float, weight: float) -> None:
    """Share a weight between the two powers of 2 around a value."""
    value = min(max(value, 1.0), 2.0 ** (_KNOTS - 1))
    knot = _LOWER_KNOT[int(value)]
    part = value / (1 << knot) - 1
    sums[kind * _KNOTS + knot] += weight * (1 - part)
    sums[kind * _KNOTS + knot + 1] += weight * part


def track_likelihoods(sample: Reconstruction, counter: CountWeights) -> TrackLikelihoods:
    """Integrate each track's score. A track's result does not depend on the other tracks."""
    pieces, hits = sample.pieces, sample.hits
    pitch = hits.h * units.factor(hits.unit, counter.unit) / counter.h  # in the calibration's
    grid = np.arange(-_GRID_REACH, _GRID_REACH, _GRID_STEP) + math.log(counter.density * pitch)
    blur = _blur(pieces.sigma)
    features, dark = _features(sample.line, pieces.begin, pieces.columns, blur)
    diffusions = pieces.columns / blur
    columns, dark, exposure = (
        np.bincount(pieces.track, each, len(hits))
        for each in (pieces.columns, dark, pieces.columns * pieces.path * blur)
    )
    is_solid = dark > (1 - _LEAST_BLANK) * columns
    counts = _weighted_counts(pieces, features, diffusions, is_solid[pieces.track], counter)
    excess = counts - np.outer(diffusions, _CROWDING)
    loglik = np.zeros((len(hits), len(grid)))
    _integrate_scores(loglik, pieces.track, excess, diffusions, pieces.path * blur, np.exp(grid))

    peak = loglik.argmax(axis=1).clip(1, len(grid) - 2)
    before, at, after = (loglik[np.arange(len(hits)), peak + k] for k in (-1, 0, 1))
    is_peak = (sample.status == OK) & (at > before) & (at >= after)
    shift = (after - before) / np.where(is_peak, 2 * (2 * at - before - after), np.nan)
    top = np.where(is_peak, at + shift * (after - before) / 4, np.nan)
    log_g = grid + math.log(counter.scale / hits.h)
    length = hits.h * np.bincount(pieces.track, pieces.columns * pieces.path, len(hits))
    g = np.exp(log_g[peak] + shift * _GRID_STEP)
    loglik -= top[:, None]

    is_saturated = g * hits.h * exposure > _SATURATED * columns
    is_saturated |= np.isfinite(g) & is_solid
    loglik[is_saturated[:, None] & (log_g > np.log(g)[:, None])] = 0.0
    return TrackLikelihoods(log_g, loglik, np.where(is_saturated, np.inf, g), length)


def _weighted_counts(
    pieces: Pieces, features: Floats, diffusions: Floats, is_solid: Bools, counter: CountWeights
) -> Floats:
    """Return ``E[N | hits, g]`` at each crowding, for pieces that are so many diffusions long."""
    counts = _products(np.column_stack([features, diffusions]), counter.weights)
    counts -= np.outer(counter.noise * 2 * pieces.road * pieces.columns, counter.noise_weights)
    # The weights of a low crowding have seen no solid track, and may give it any count. But it has
    # at least the primaries whose electrons would leave so few columns blank.
    fewest = -math.log(_LEAST_BLANK) * pieces.columns[is_solid, None] / counter.mean_size
    counts[is_solid] = counts[is_solid].clip(fewest, _CROWDING[-1] * diffusions[is_solid, None])
    return counts


@compiled
def _integrate_scores(
    loglik: Floats,
    track: Ints,
    excess: Floats,
    diffusions: Floats,
    spans: Floats,
    densities: Floats,
) -> None:
    """Add the integral of each piece's score of log g, ``E[N | hits, g] - g l``, to its track's.

    ``excess`` has the score at each crowding of the table; beyond it, E[N | hits, g] is constant.
    A piece is so many ``diffusions`` long, and each ``spans`` a true length of track.
    """
    for piece in range(len(track)):
        i, integral = 0, 0.0
        for k, density in enumerate(densities):
            crowding = density * spans[piece]
            nearest = min(max(crowding, _CROWDING[0]), _CROWDING[-1])
            while _CROWDING[i + 1] < nearest:
                i += 1
            t = (nearest - _CROWDING[i]) / (_CROWDING[i + 1] - _CROWDING[i])
            score = (1 - t) * excess[piece, i] + t * excess[piece, i + 1]
            step = _GRID_STEP * (score + (nearest - crowding) * diffusions[piece])
            loglik[track[piece], k] += integral + step / 2
            integral += step


def _signed_root(likelihoods: TrackLikelihoods, i: Ints) -> Floats:
    """Return ``±√(-2 loglik)`` of each track at its point i of the grid. It is nearly linear."""
    root = np.sqrt(-2 * np.minimum(likelihoods.loglik[np.arange(len(i)), i], 0))
    return np.copysign(root, likelihoods.log_g[i] - np.log(likelihoods.g))


def loglik_at(likelihoods: TrackLikelihoods, g: Floats | float) -> Floats:
    """Return each track's log-likelihood at a density, one or one a track, less its maximum."""
    place = (np.log(g) - likelihoods.log_g[0]) / _GRID_STEP + np.zeros(len(likelihoods.g))
    i = place.astype(int).clip(0, len(likelihoods.log_g) - 2)
    below, above = _signed_root(likelihoods, i), _signed_root(likelihoods, i + 1)
    return -((below + (place - i) * (above - below)) ** 2) / 2


def track_densities(
    likelihoods: TrackLikelihoods, level: float = checks.ONE_SIGMA
) -> TrackDensities:
    """Return the densities, with intervals that end where the log-likelihood is down by z²/2."""
    log_g, loglik, g, length = likelihoods
    z = checks.sigmas(level)
    is_below_peak = log_g < np.log(g)[:, None]

    def end(height: float) -> Floats:
        is_outside = loglik < -(height**2) / 2
        is_before = is_below_peak & is_outside if height < 0 else is_below_peak | ~is_outside
        before = np.count_nonzero(is_before, axis=1)
        i = (before - 1).clip(0, len(log_g) - 2)
        below, above = _signed_root(likelihoods, i), _signed_root(likelihoods, i + 1)
        t = (height - below) / np.maximum(above - below, 1e-12)
        found = np.exp(log_g[i] + t.clip(0, 1) * _GRID_STEP)
        return np.select(
            [np.isnan(g), before == 0, before == len(log_g)], [np.nan, 0, np.inf], found
        )

    return TrackDensities(g, (end(1) - end(-1)) / 2, end(-z), end(z), length)


def truncated_mean(
    sample: Reconstruction, stretch: int = USUAL_STRETCH, keep: float = USUAL_KEEP
) -> Floats:
    """Return each track's hits per length, in the emptiest fraction ``keep`` of its stretches.

    The windows are laid end to end, and cut into stretches of ``stretch`` pixels of true length. A
    track that is too short to keep one has NaN.
    """
    stretch, keep = checks.whole("stretch", stretch, 1), checks.number("keep", keep, 0, 1)
    pieces, line, tracks = sample.pieces, sample.line, len(sample.hits)
    if not len(pieces.track):
        return np.full(tracks, np.nan)
    lengths = pieces.columns * pieces.path / stretch
    totals = np.bincount(pieces.track, lengths, tracks)
    before = np.cumsum(lengths) - lengths - (np.cumsum(totals) - totals)[pieces.track]
    stretches = (totals + 1e-9).astype(int)
    first = np.cumsum(stretches) - stretches

    is_inside, piece = pieces.containing(line, line)
    column = line[is_inside] - pieces.begin[piece]
    place = (before[piece] + (column + 0.5) * pieces.path[piece] / stretch).astype(int)
    track = pieces.track[piece]
    is_counted = place < stretches[track]
    counts = np.bincount((first[track] + place)[is_counted], minlength=stretches.sum())
    owner = np.repeat(np.arange(tracks), stretches)
    kept = np.rint(keep * stretches)
    is_kept = np.arange(len(owner)) - first[owner] < kept[owner]
    sums = np.bincount(owner, counts[np.lexsort((counts, owner))] * is_kept, tracks)
    return sums / np.where(kept > 0, kept * stretch * sample.hits.h, np.nan)
