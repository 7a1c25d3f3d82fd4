"""From hits to straight pieces of track, each with an axis, a diffusion and a window.

The part of a track on one chip is a segment. It is scanned by pixel columns, along the pixel axis
that is nearer to its direction, and is cut into pieces short enough to be straight. The hits
within a piece's road belong to the track, and the others are stray.

`find_sensor` looks at a whole sample once, for its hot pixels and borders. Given those,
`reconstruct` treats each track by itself, so it can take a large file in chunks.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data.hits import Hits

STATUSES = ("ok", "too few hits", "not one track", "no window")
OK, TOO_FEW_HITS, NOT_ONE_TRACK, NO_WINDOW = range(4)
STRAY, ON_TRACK, HOT = range(3)  # the role of a hit

PIXEL_VARIANCE = 1 / 12
LEAST_SIGMA = 0.1  # pixels; a diffusion below it cannot be told from none
ROAD = 4.0  # the road's half-width, in standard deviations of the hits about the axis

_FALSE_HOT_PIXELS = 0.01  # expected in a sample that has none
_HOT_FACTOR = 2.0  # a smaller excess is a difference in efficiency, however significant
_KEY_BASE = 2**20  # of the digits chip, x and y of a pixel's key

_PIECE_COLUMNS = 300  # on a radius of 1 m, with 55 µm pixels, the sagitta is 0.6 pixels
_PIECE_BINS = 12  # coarse bins with a hit; sparse tracks get longer pieces
_FEW_HITS = 20  # a failure with fewer is put down to their number
_FEWEST_HITS = 6
_SHORTEST_PIECE = 8.0  # standard deviations; anything rounder is a blob
_CLIPPED = 2.0  # shortest pieces; a shorter segment may fail only because it is short
_WIDEST_PIECE = 2.5  # times the segment's median; a wider one has followed noise or a delta ray
_STEEPEST = 1.5  # slope; a steeper track has failed along the axis that suits it
_COARSE = 8  # pixels in a coarse bin
_SLICES = 16  # of a piece, whose medians give the first axis

_FIRST_ODDS = 0.5
_LEAST_ODDS = 1e-3
_STRAY_RANGE = 256  # pixels; stray hits are taken to spread over at least a chip
_MOST_ITERATIONS = 30
_CONVERGED = 0.005  # the relative change of the scatter

# For Gaussian residuals, successive absolute values differ by 0.66 ± 0.55 standard deviations.
_ROUGHNESS = 0.66
_ROUGHNESS_SCATTER = 0.55
_SMOOTH_SCATTER = 2.0  # pixels; below it, their own steps make the residuals regular

# A window keeps this many standard deviations away from the end hits and from the sensor's sides.
# Electrons are lost there, and the end hit's own cluster would make the next columns too dark.
_MARGIN = 2.0
_DETACHED = 10.0  # an end hit beyond so many mean distances is noise in line with the track
_SIDEBAND = (1.5, 3.5)  # in half-widths of the road; noise is counted there
_DEAD_COLUMNS = 30  # after a hit in the sideband, so that a delta ray counts once
_SPACING = 4 * _KEY_BASE  # between the origins of segments on the common line

# The columns of the compiled code's table, which has a row for each piece.
_START, _STOP, _LENGTH, _INTERCEPT, _SLOPE, _SCATTER = range(6)
_DARK, _NOISE_HITS, _NOISE_AREA, _SEGMENT, _ALONG_Y = range(6, 11)


class Pixel(NamedTuple):
    """A pixel, with the name of its chip."""

    chip: str
    x: int
    y: int


class Sensor(NamedTuple):
    """The hot pixels, and for each chip the lowest x and y and the highest x and y of its hits."""

    hot_pixels: tuple[Pixel, ...]
    borders: Mapping[str, tuple[int, ...]]


class Pieces(NamedTuple):
    """Straight pieces of track, in the order of the tracks. Lengths are in pixels.

    Attributes
    ----------
    track, chip
        Positions in the names of the `Hits`.
    along_y
        Whether the columns are counted along y, and the rows along x.
    start, columns
        The first column of the window, and the number of its columns.
    intercept, slope, road
        The axis is ``row = intercept + slope * column``. The road has ``road`` rows to each side.
    sigma, dark
        The diffusion, and the number of dark columns from which it was found.
    path
        The true length of track in one column.
    noise_hits, noise_area
        The hits in the sidebands of the road, and the pixels in which they were counted.
    origin
        Where its column 0 lies on a common line, on which all segments stand far apart.
    """

    track: Ints
    chip: Ints
    along_y: Bools
    start: Ints
    columns: Ints
    intercept: Floats
    slope: Floats
    road: Floats
    sigma: Floats
    dark: Floats
    path: Floats
    noise_hits: Floats
    noise_area: Floats
    origin: Ints

    @property
    def begin(self) -> Ints:
        """Where each window begins on the common line."""
        return self.origin + self.start

    def containing(self, first: Ints, last: Ints) -> tuple[Bools, Ints]:
        """Tell which stretches of the common line lie within one window, and give their pieces."""
        piece = np.searchsorted(self.begin, first, "right") - 1
        is_inside = (piece >= 0) & (last < (self.begin + self.columns)[piece])
        return is_inside, piece[is_inside]


class Reconstruction(NamedTuple):
    """The pieces of a sample's tracks, and what was set aside.

    Attributes
    ----------
    hits, sensor, pieces
    line
        The columns of the hits within the roads, on the common line and in rising order.
    status
        For each track, a position in `STATUSES`. Only tracks that are "ok" have pieces.
    roles
        For each hit, STRAY, ON_TRACK or HOT.
    """

    hits: Hits
    sensor: Sensor
    pieces: Pieces
    line: Ints
    status: Ints
    roles: Ints

    @property
    def noise(self) -> float:
        """The probability that a pixel beside the tracks fires in an event."""
        return float(self.pieces.noise_hits.sum() / max(self.pieces.noise_area.sum(), 1))

    def narrowed(self) -> "Reconstruction":
        """Return the sample with windows that keep further from the end hits, for a fit.

        An end hit picks out a cluster, whose other electrons darken the next few σ. That biases a
        fit in so far as the end hit's place varies, which is by the distance between primaries. So
        the margins grow by that distance, up to twice their width. It is the whole sample's, since
        a track's own would give the denser tracks more weight.
        """
        pieces = self.pieces
        is_inside, _ = pieces.containing(self.line[:-1], self.line[1:])
        distances = np.diff(self.line)[is_inside].astype(float)
        distance = distances @ distances / max(2 * distances.sum(), 1)  # as in `_end_columns`
        more = np.minimum(distance, _MARGIN * pieces.sigma).round().astype(int)
        is_end = np.diff(pieces.origin, prepend=-1, append=-1) != 0
        head = np.minimum(more * is_end[:-1], pieces.columns - 1)
        columns = np.maximum(pieces.columns - head - more * is_end[1:], 1)
        return self._replace(pieces=pieces._replace(start=pieces.start + head, columns=columns))

    def set_aside(self) -> dict[str, int]:
        """Count the hot pixels, their hits, the good tracks' stray hits, and the other events."""
        is_good = np.repeat(self.status == OK, np.diff(self.hits.offsets))
        events = np.bincount(self.status, minlength=len(STATUSES)).tolist()
        return {
            "hot pixels": len(self.sensor.hot_pixels),
            "hits in hot pixels": int(np.count_nonzero(self.roles == HOT)),
            "stray hits": int(np.count_nonzero(is_good & (self.roles == STRAY))),
        } | dict(zip(STATUSES[1:], events[1:], strict=True))


def find_sensor(hits: Hits) -> Sensor:
    """Find the hot pixels and the borders of the chips.

    A pixel is hot if a Poisson law, with the occupancy of its second busiest neighbour as the mean,
    cannot explain its own. So a narrow beam is not hot, and two hot pixels may touch. Neighbours
    are the next two pixels in each of the eight directions.
    """
    keys = _keys(hits.chip, hits.x, hits.y)
    keys.sort()  # in place, unlike np.unique
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    keys, counts = keys[firsts], np.diff(firsts, append=len(keys))
    level = _FALSE_HOT_PIXELS / len(keys)
    suspects = np.flatnonzero(pdtrc(np.arange(counts.max()), 1.0)[counts - 1] < level)
    steps = np.outer((-2, -1, 1, 2), (1, _KEY_BASE - 1, _KEY_BASE, _KEY_BASE + 1))
    wanted = keys[suspects] + steps.reshape(-1, 1)
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    mean = np.sort(np.where(keys[found] == wanted, counts[found], 0), axis=0)[-2] + 1
    own = counts[suspects]
    hot = suspects[(own > _HOT_FACTOR * mean) & (pdtrc(own - 1, mean) < level)]

    chip, x, y = np.unravel_index(keys, (len(hits.chips), _KEY_BASE, _KEY_BASE))
    places = np.column_stack([x, y]) - _KEY_BASE // 2
    borders = {}
    for number, chip_places in zip(
        np.unique(chip), np.split(places, np.flatnonzero(np.diff(chip)) + 1), strict=True
    ):
        borders[hits.chips[number]] = (*chip_places.min(0).tolist(), *chip_places.max(0).tolist())
    return Sensor(tuple(Pixel(hits.chips[chip[i]], *places[i].tolist()) for i in hot), borders)


def _keys(chip: Ints, x: Ints, y: Ints) -> Ints:
    """Return a number for each pixel, with room for the neighbours of the outermost."""
    keys = chip.astype(np.int64)
    for digit in (x, y):
        keys *= _KEY_BASE
        keys += digit
        keys += _KEY_BASE // 2
    return keys


def reconstruct(hits: Hits, sensor: Sensor | None = None) -> Reconstruction:
    """Cut the tracks into pieces. Without a ``sensor``, the hits themselves are surveyed."""
    sensor = sensor or find_sensor(hits)
    roles = np.full(len(hits.x), STRAY, np.int8)
    hot = [(hits.chips.index(c), x, y) for c, x, y in sensor.hot_pixels if c in hits.chips]
    if hot:
        near = np.flatnonzero(np.isin(hits.x, [x for _, x, _ in hot], kind="table"))  # for speed
        keys = _keys(hits.chip[near], hits.x[near], hits.y[near])
        roles[near[np.isin(keys, _keys(*np.array(hot).T))]] = HOT
    unknown = (-_KEY_BASE, -_KEY_BASE, _KEY_BASE, _KEY_BASE)
    borders = np.array([sensor.borders.get(chip, unknown) for chip in hits.chips], float)

    edges = np.union1d(hits.offsets, np.flatnonzero(hits.chip[1:] != hits.chip[:-1]) + 1)
    chip = hits.chip[edges[:-1]]
    track = np.searchsorted(hits.offsets, edges[:-1], "right") - 1
    table, line, outcomes, extents = _scan_segments(hits.x, hits.y, roles, edges, borders[chip])

    # A segment that is too short for the track's diffusion gives neither a piece nor a verdict.
    segment = table[:, _SEGMENT].astype(int)
    lengths, shortest = _lengths_along_tracks(table, track[segment], len(hits))
    is_kept = (lengths >= shortest[track[segment]]) & (table[:, _STOP] > table[:, _START])
    outcomes[(outcomes == NOT_ONE_TRACK) & (extents < _CLIPPED * shortest[track])] = NO_WINDOW
    outcomes[segment[is_kept]] = OK

    status = np.full(len(hits), TOO_FEW_HITS)
    for outcome in (NO_WINDOW, OK, NOT_ONE_TRACK):  # each overrules those before it
        status[track[outcomes == outcome]] = outcome
    is_kept &= status[track[segment]] == OK
    table, segment = table[is_kept], segment[is_kept]
    secant = np.hypot(1, table[:, _SLOPE])
    dip = 0.0 if hits.dip is None else np.radians(hits.dip[track[segment]])
    pieces = Pieces(
        track=track[segment],
        chip=chip[segment],
        along_y=table[:, _ALONG_Y] > 0,
        start=table[:, _START].astype(int),
        columns=(table[:, _STOP] - table[:, _START]).astype(int),
        intercept=table[:, _INTERCEPT],
        slope=table[:, _SLOPE],
        road=ROAD * table[:, _SCATTER],
        sigma=np.sqrt(
            np.maximum((table[:, _SCATTER] / secant) ** 2 - PIXEL_VARIANCE, LEAST_SIGMA**2)
        ),
        dark=table[:, _DARK],
        path=secant / np.cos(dip),
        noise_hits=table[:, _NOISE_HITS],
        noise_area=table[:, _NOISE_AREA],
        origin=segment * _SPACING,
    )
    return Reconstruction(hits, sensor, pieces, line, status, roles)


def _lengths_along_tracks(table: Floats, track: Ints, tracks: int) -> tuple[Floats, Floats]:
    """Return each piece's length along its whole track, and the shortest that each track allows.

    Where a track only clips a chip, its hits there are a blob. That passes as a piece if its
    scatter comes out too low, or if noise prolongs it across the track, and its false gaps lower g.
    So the direction and the scatter are those of the track: the means of its pieces, by length.
    """
    length, tilt = table[:, _LENGTH], np.arctan(table[:, _SLOPE])
    angle = np.where(table[:, _ALONG_Y] > 0, np.pi / 2 - tilt, tilt)
    total, scatter, sine, cosine = (
        np.bincount(track, length * each, tracks)
        for each in (1, table[:, _SCATTER], np.sin(2 * angle), np.cos(2 * angle))
    )
    direction = np.arctan2(sine, cosine) / 2  # an axis has no sense, so its angle was doubled
    along = length * np.abs(np.cos(angle - direction[track]))
    return along, _SHORTEST_PIECE * scatter / np.maximum(total, 1)


@compiled
def _scan_segments(
    x: Ints, y: Ints, roles: Ints, edges: Ints, borders: Floats
) -> tuple[Floats, Ints, Ints, Ints]:
    """Return the table of the pieces, the common line, and each segment's status and extent.

    A segment with pieces is NO_WINDOW, until one of them is kept. Only one that failed has an
    extent, in pixels. Set ``roles``.
    """
    table = np.empty((len(edges) + len(x) // _PIECE_BINS, _ALONG_Y + 1))
    line = np.empty(len(x), np.int64)
    outcomes = np.full(len(edges) - 1, TOO_FEW_HITS)
    extents = np.zeros(len(outcomes), np.int64)
    pieces = placed = 0
    for segment in range(len(outcomes)):
        own = edges[segment] + np.flatnonzero(roles[edges[segment] : edges[segment + 1]] != HOT)
        if len(own) < _FEWEST_HITS:
            continue
        found, own, columns, rows, is_inside = _follow(x, y, own)
        if not len(found) or _has_second_track(x, y, own, is_inside, found):
            outcomes[segment] = NOT_ONE_TRACK if len(own) >= _FEW_HITS else TOO_FEW_HITS
            extents[segment] = _COARSE * max(_coarse_extent(x[own]), _coarse_extent(y[own]))
            continue
        across = 1 - int(found[0, _ALONG_Y])
        low, high = borders[segment, across], borders[segment, across + 2]
        _set_windows(found, columns, rows, is_inside, low, high)
        outcomes[segment] = NO_WINDOW
        for piece in found:
            piece[_SEGMENT] = segment
            for field in range(len(piece)):
                table[pieces, field] = piece[field]
            pieces += 1
        for i in np.flatnonzero(is_inside):
            roles[own[i]] = ON_TRACK
            line[placed] = segment * _SPACING + columns[i]
            placed += 1
    return table[:pieces], line[:placed], outcomes, extents


@compiled
def _follow(x: Ints, y: Ints, own: Ints) -> tuple[Floats, Ints, Ints, Ints, Bools]:
    """Fit the hits ``own`` along the pixel axis that is nearer to their direction.

    Return the pieces, the hits sorted by column, their columns and rows, and which are in the road.
    """
    along_y = _coarse_extent(y[own]) > _coarse_extent(x[own])
    for _ in range(2):
        along, across = (y, x) if along_y else (x, y)
        own = own[_order(along[own])]
        columns, rows = along[own], across[own]
        found, is_inside = _fit_pieces(columns, rows)
        steepness = 0.0
        for piece in found:
            piece[_ALONG_Y] = along_y
            steepness += abs(piece[_SLOPE])
        if len(found) and steepness <= len(found):
            break
        along_y = not along_y
    is_sound = steepness <= _STEEPEST * len(found)
    return found[: len(found) if is_sound else 0], own, columns, rows, is_inside


@compiled
def _limits(values: Ints) -> tuple[int, int]:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return low, high


@compiled
def _coarse_extent(positions: Ints) -> int:
    """Count the coarse bins that have a hit, which neither noise nor a large cluster dominates."""
    low, high = _limits(positions)
    has_hit = np.zeros((high - low) // _COARSE + 1, np.bool_)
    for position in positions:
        has_hit[(position - low) // _COARSE] = True
    return int(np.count_nonzero(has_hit))


@inlined
def _order(columns: Ints) -> Ints:
    """Return the order that sorts the columns, by counting."""
    low, high = _limits(columns)
    places = np.zeros(high - low + 2, np.int64)
    for column in columns:
        places[column - low + 1] += 1
    for i in range(1, len(places)):
        places[i] += places[i - 1]
    order = np.empty(len(columns), np.int64)
    for i, column in enumerate(columns):
        order[places[column - low]] = i
        places[column - low] += 1
    return order


@compiled
def _median(values: Floats, count: int) -> float:
    """Return the upper median of the first values. For a few, counting is quicker than sorting."""
    median = -math.inf
    for j in range(np.uint64(count)):
        below = 0
        for i in range(np.uint64(count)):
            below += values[i] < values[j]
        median = max(median, values[j] if below <= count // 2 else -math.inf)
    return median


@compiled
def _fit_pieces(columns: Ints, rows: Ints) -> tuple[Floats, Bools]:
    """Cut sorted hits into pieces. Return those that are like a track, and the hits in the road."""
    span = columns[-1] + 1 - columns[0]
    count = max(1, min(round(span / _PIECE_COLUMNS), _coarse_extent(columns) // _PIECE_BINS))
    found = np.zeros((count, _ALONG_Y + 1))
    edges = np.zeros(count + 1, np.int64)
    scatters = np.empty(count)
    for k, piece in enumerate(found):
        piece[_START] = columns[0] + span * k // count
        piece[_STOP] = columns[0] + span * (k + 1) // count
        last = edges[k]
        while last < len(columns) and columns[last] < piece[_STOP]:
            last += 1
        edges[k + 1] = last
        axis = _fit_axis(columns[edges[k] : last], rows[edges[k] : last])
        piece[_INTERCEPT], piece[_SLOPE], piece[_SCATTER] = axis
        scatters[k] = piece[_SCATTER]
    widest = _WIDEST_PIECE * _median(scatters, count)
    is_inside = np.zeros(len(columns), np.bool_)
    kept = 0
    for k, piece in enumerate(found):
        piece[_LENGTH] = (piece[_STOP] - piece[_START]) * (1 + piece[_SLOPE] ** 2)
        if piece[_SCATTER] <= min(widest, piece[_LENGTH] / _SHORTEST_PIECE):
            for i in range(edges[k], edges[k + 1]):
                is_inside[i] = _distance(piece, columns[i], rows[i]) <= ROAD
                piece[_DARK] += i == edges[k] or columns[i] != columns[i - 1]
            for field in range(len(piece)):
                found[kept, field] = piece[field]
            kept += 1
    return found[: kept if 2 * kept >= count else 0], is_inside


@inlined
def _distance(piece: Floats, column: int, row: int) -> float:
    """Return the distance of a hit from the axis, in standard deviations."""
    return abs(row - piece[_INTERCEPT] - piece[_SLOPE] * column) / piece[_SCATTER]


@compiled
def _first_axis(columns: Ints, rows: Ints) -> tuple[float, float, float]:
    """Return an axis and a scatter from Siegel's repeated median of the medians of slices.

    A delta ray may have most of the hits, but it has few of the slices.
    """
    slices = _SLICES if len(columns) > 3 * _SLICES else 4 * _SLICES  # a median of two is not robust
    width = (columns[-1] - columns[0]) // slices + 1
    edges = np.zeros(slices + 1, np.int64)
    u, v, each = np.empty(slices), np.empty(slices), np.empty(slices)
    work = np.empty(len(columns))
    count = 0
    while edges[count] < len(columns):
        first = last = edges[count]
        while last < len(columns) and columns[last] < columns[first] + width:
            work[last - first] = rows[last]
            last += 1
        u[count], v[count] = columns[(first + last) // 2], _median(work, last - first)
        count += 1
        edges[count] = last
    if count < 3:
        return 0.0, 0.0, math.inf
    for i in range(count):
        for j in range(count):
            work[j] = (v[j] - v[i]) / (u[j] - u[i])
        work[i] = work[count - 1]
        each[i] = _median(work, count - 1)
    slope = _median(each, count)
    for i in range(count):
        each[i] = v[i] - slope * u[i]
    intercept = _median(each, count)
    for i in range(count):
        for j in range(edges[i], edges[i + 1]):
            work[j - edges[i]] = abs(rows[j] - intercept - slope * columns[j])
        each[i] = _median(work, edges[i + 1] - edges[i])
    return intercept, slope, max(_median(each, count), 1.0)


@compiled
def _fit_axis(columns: Ints, rows: Ints) -> tuple[float, float, float]:
    """Return the intercept, the slope and the scatter of the rows, which is infinite on failure.

    The rows are a mixture of a Gaussian and of uniform stray hits, fitted by the EM algorithm. Each
    dark column has the same weight, because a large cluster saturates its pixels and may have a
    range of its own.
    """
    if len(columns) < _FEWEST_HITS:
        return 0.0, 0.0, math.inf
    intercept, slope, scatter = _first_axis(columns, rows)
    weights = np.empty(len(columns))
    first = 0
    for last in range(1, len(columns) + 1):
        if last == len(columns) or columns[last] != columns[first]:
            for i in range(first, last):
                weights[i] = 1 / (last - first)
            first = last
    low, high = _limits(rows)
    odds = _FIRST_ODDS  # of a stray hit against one of the track
    for _ in range(_MOST_ITERATIONS):
        background = odds * math.sqrt(2 * math.pi) * scatter / max(high - low, _STRAY_RANGE)
        total = n = su = sr = suu = sur = srr = 0.0
        for i in range(len(columns)):
            u, r = columns[i] - columns[0], rows[i] - intercept - slope * columns[i]
            gaussian = _gaussian(r / scatter)
            w = weights[i] * gaussian / (gaussian + background)
            total, n, su, sr = total + weights[i], n + w, su + w * u, sr + w * r
            suu, sur, srr = suu + w * u * u, sur + w * u * r, srr + w * r * r
        if n < _FEWEST_HITS / 2:
            return 0.0, 0.0, math.inf
        tilt = (sur - su * sr / n) / (suu - su * su / n)
        variance = (srr - sr * sr / n - tilt * (sur - su * sr / n)) / (n - 2)
        intercept += sr / n - tilt * (su / n + columns[0])
        slope += tilt
        odds = max(total / n - 1, _LEAST_ODDS)
        previous, scatter = scatter, math.sqrt(max(variance, (1 + slope**2) * PIXEL_VARIANCE))
        if abs(scatter / previous - 1) < _CONVERGED:
            break
    is_pair = _is_pair(columns, rows, intercept, slope, scatter)
    return intercept, slope, math.inf if is_pair else scatter


@inlined
def _gaussian(z: float) -> float:
    """Return nearly ``exp(-z²/2)``, as ``(1 - z²/512)^256``, which the compiler can vectorize."""
    value = max(1 - z * z / 512, 0.5)
    for _ in range(8):
        value *= value
    return value


@inlined
def _is_pair(columns: Ints, rows: Ints, intercept: float, slope: float, scatter: float) -> bool:
    """Tell whether the axis runs between two tracks, or cuts the corner of a kink.

    A hit's distance from the axis is then much like the last one's, which diffusion does not give.
    """
    total = previous = 0.0
    count, first = -1, 0
    for last in range(1, len(columns) + 1):
        if last == len(columns) or columns[last] != columns[first]:
            i = first + columns[first] % (last - first)  # any hit; they may be sorted by row
            distance = abs(rows[i] - intercept - slope * columns[i]) / scatter
            if distance <= ROAD:
                total += abs(distance - previous) if count >= 0 else 0.0
                previous, count = distance, count + 1
            first = last
    if scatter < _SMOOTH_SCATTER or count < 1:
        return False
    return _ROUGHNESS - total / count > max(_ROUGHNESS / 3, 4 * _ROUGHNESS_SCATTER / count**0.5)


@inlined
def _has_second_track(x: Ints, y: Ints, own: Ints, is_inside: Bools, found: Floats) -> bool:
    """Tell whether the stray hits make a track that is about as narrow, and half as long."""
    strays = own[np.flatnonzero(~is_inside)]
    if len(strays) < max(2 * _FEWEST_HITS, len(own) // 5):
        return False
    other, _, other_columns, _, is_on_other = _follow(x, y, strays)
    if not len(other) or other[0, _SCATTER] > _WIDEST_PIECE * found[0, _SCATTER]:
        return False
    along = y if found[0, _ALONG_Y] else x
    extent = _coarse_extent(along[own[np.flatnonzero(is_inside)]])
    return 2 * _coarse_extent(other_columns[np.flatnonzero(is_on_other)]) > extent


@compiled
def _set_windows(
    found: Floats, columns: Ints, rows: Ints, is_inside: Bools, low: float, high: float
) -> None:
    """Narrow each piece to its window, and count the noise beside it.

    ``low`` and ``high`` are the sensor's outermost rows. The window's ends depend only on hits
    well outside it, so they do not bias the gaps within.
    """
    lowest, highest = _limits(rows)
    low = low - 0.5 if lowest >= low else -math.inf  # a hit beyond a border disproves it
    high = high + 0.5 if highest <= high else math.inf
    first, last = _end_columns(columns[np.flatnonzero(is_inside)])
    i = 0
    for piece in found:
        intercept, slope, scatter = piece[_INTERCEPT], piece[_SLOPE], piece[_SCATTER]
        margin = math.ceil(_MARGIN * scatter / math.hypot(1, slope))
        start, stop = max(piece[_START], first + 1 + margin), min(piece[_STOP], last - margin)
        bottom, top = low + _MARGIN * scatter, high - _MARGIN * scatter
        while start < stop and not bottom <= intercept + slope * start <= top:
            start += 1
        while start < stop and not bottom <= intercept + slope * (stop - 1) <= top:
            stop -= 1
        piece[_START], piece[_STOP] = start, stop

        near, far = _SIDEBAND[0] * ROAD * scatter, _SIDEBAND[1] * ROAD * scatter
        band = (intercept, slope, near, far, low, high)
        live_from = start
        while i < len(columns) and columns[i] < stop:
            column = columns[i]
            if column >= start and near < abs(rows[i] - intercept - slope * column) <= far:
                piece[_NOISE_HITS] += column >= live_from
                piece[_NOISE_AREA] += _sideband_area(live_from, column + 1, band)
                live_from = column + _DEAD_COLUMNS
            i += 1
        piece[_NOISE_AREA] += _sideband_area(live_from, stop, band)


@compiled
def _sideband_area(start: float, stop: float, band: tuple[float, ...]) -> float:
    """Count the pixels of some columns that lie on the sensor, and in the sidebands of an axis."""
    intercept, slope, near, far, low, high = band
    area = 0.0
    for column in range(int(start), int(stop)):
        axis = intercept + slope * column
        area += max(min(far, high - axis) - near, 0.0) + max(min(far, axis - low) - near, 0.0)
    return area


@inlined
def _end_columns(columns: Ints) -> tuple[int, int]:
    """Return the first and last column of the track, without any detached hits.

    The mean distance between primaries is taken as ``Σ d² / (2 Σ d)``, over the distances d between
    the other hits. The short ones within clusters then count for little.
    """
    first, last = 0, len(columns) - 1
    while last - first > _FEWEST_HITS:
        squares = 0.0
        for i in range(first + 1, last - 1):
            squares += float(columns[i + 1] - columns[i]) ** 2
        head, tail = columns[first + 1] - columns[first], columns[last] - columns[last - 1]
        if 2 * max(head, tail) * (columns[last - 1] - columns[first + 1]) <= _DETACHED * squares:
            break
        first, last = (first + 1, last) if head > tail else (first, last - 1)
    return columns[first], columns[last]
