"""A simulated pixel gas detector. It follows single electrons, and shares no formula with the fit.

`simulate_hits` makes the electrons and records them. `digitize` records electrons from elsewhere.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Amount, Floats, Ints, Seed
from trackfit.data import units
from trackfit.data.hits import MAX_PIXEL, Hits

# The probabilities of 1, 2, ... electrons in a cluster in argon, from Fischle, Heintze and Schmidt,
# Nucl. Instrum. Meth. A 301 (1991) 202, as smoothed in PandaRoot. From 20 on they are 0.216 / n².
_MEASURED_PER_CENT = (
    *(65.6, 15.0, 6.4, 3.5, 2.25, 1.55, 1.05, 0.81, 0.61, 0.49),
    *(0.39, 0.30, 0.25, 0.20, 0.16, 0.12, 0.095, 0.075, 0.063),
)
ARGON_SIZES = np.append(_MEASURED_PER_CENT, 21.6 / np.arange(20, 501) ** 2) / 100

_MARGIN = 6.0  # diffusions; no electron from further off reaches the sensor
_NEIGHBOURS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])

Range = float | tuple[float, float]  # one value, or the limits between which each track's is drawn


@dataclass(frozen=True)
class Detector:
    """A sensor, and how tracks cross it. Lengths are in pixels.

    Attributes
    ----------
    columns, rows
        The size of the sensor. Tracks pass within a quarter of its shorter side from its centre.
    diffusion
        The standard deviation of an electron's displacement along each axis, or a range of them.
    angle
        The tracks' angle to the x axis in degrees, or a range of them.
    radius
        The tracks' radius of curvature.
    efficiency
        The probability that an electron is detected.
    chips
        The live columns of each chip in a row of them, and the dead columns that follow it.
    noise
        The probability that a pixel fires by itself in an event.
    hot_pixels
        The number of pixels that fire in half of the events.
    crosstalk
        The probability that a hit also fires one of its four neighbours.
    """

    columns: int = 256
    rows: int = 256
    diffusion: Range = 4.5
    angle: Range = 0.0
    radius: float = math.inf
    efficiency: float = 1.0
    chips: tuple[int, int] | None = None
    noise: float = 0.0
    hot_pixels: int = 0
    crosstalk: float = 0.0

    def __post_init__(self) -> None:
        for name in ("columns", "rows"):
            checks.whole(name, getattr(self, name), 1, MAX_PIXEL)
        for name in ("efficiency", "noise", "crosstalk"):
            checks.number(name, getattr(self, name), 0, 1)
        for name, low in (("diffusion", 0), ("angle", -math.inf)):
            for value in np.ravel(getattr(self, name)).tolist():
                checks.number(name, value, low)
        checks.whole("hot_pixels", self.hot_pixels)
        if self.radius != math.inf:
            checks.number("radius", self.radius, self.reach)
        if self.chips is not None:
            checks.whole("the live columns of a chip", self.chips[0], 1)
            checks.whole("the dead columns after a chip", self.chips[1])

    @property
    def reach(self) -> float:
        """How far a track must extend to either side of its middle, to cross the whole sensor."""
        half_diagonal = math.hypot(self.columns, self.rows) / 2
        return 1.1 * half_diagonal + _MARGIN * float(np.max(self.diffusion))  # an arc is longer


def simulate_hits(
    g: Amount,
    tracks: int,
    *,
    pitch: Amount,
    seed: Seed,
    detector: Detector | None = None,
    cluster_sizes: ArrayLike = ARGON_SIZES,
    g_cv: float = 0.0,
) -> Hits:
    """Simulate tracks with ``g`` primaries per unit of the pitch's length.

    ``cluster_sizes`` are the probabilities of 1, 2, ... electrons. The tracks' densities follow a
    gamma law whose coefficient of variation is ``g_cv``. A track without a hit is left out.

    Examples
    --------
    >>> len(simulate_hits(30, tracks=5, pitch="0.0055cm", seed=1))
    5
    """
    detector = detector or Detector()
    h, unit = units.step(pitch, None)
    per_pixel = h * checks.positive("g", units.Ruler(unit, h).number("g", g, units.DENSITY))
    tracks = checks.whole("tracks", tracks, 1)
    sizes = np.asarray(cluster_sizes, float)
    if sizes.ndim != 1 or not (sizes >= 0).all() or not 0 < sizes.sum() < math.inf:
        raise InputError("cluster_sizes is no law; give the probabilities of 1, 2, ... electrons")
    seed = checks.seed_value(seed)
    rng = checks.stream(seed, 0)
    densities = np.full(tracks, per_pixel)
    if checks.number("g_cv", g_cv, 0):
        densities *= rng.gamma(g_cv**-2, g_cv**2, tracks)
    track = np.repeat(np.arange(tracks), rng.poisson(densities * 2 * detector.reach))
    along = rng.uniform(-detector.reach, detector.reach, len(track))
    electrons = 1 + rng.choice(len(sizes), len(track), p=sizes / sizes.sum())
    track, along = np.repeat(track, electrons), np.repeat(along, electrons)
    return digitize(track, along, np.zeros(len(along)), detector, pitch=pitch, seed=seed)


def digitize(
    track: Ints, along: Floats, across: Floats, detector: Detector, *, pitch: Amount, seed: int
) -> Hits:
    """Lay electrons on the sensor, let them diffuse, and return the pixels that fire.

    Each electron has the number of its ``track``, from 0, and a position in pixels: ``along`` the
    track from its middle, and ``across`` it.
    """
    rng = checks.stream(seed, 1)
    tracks = int(track.max(initial=0)) + 1
    size = np.array([detector.columns, detector.rows])

    def drawn(limits: Range) -> Floats:
        return rng.uniform(np.min(limits), np.max(limits), tracks)[track]

    place = along + 1j * across
    if detector.radius != math.inf:
        turn = np.exp(1j * along / detector.radius)
        place = 1j * (detector.radius - (detector.radius - across) * turn)
    place += 1j * drawn((-size.min() / 4, size.min() / 4))
    place *= np.exp(1j * np.radians(drawn(detector.angle)))
    scatter = rng.normal(size=(len(track), 2)) * drawn(detector.diffusion)[:, None]
    pixel = np.floor(np.column_stack([place.real, place.imag]) + scatter + size / 2).astype(int)
    hits = np.column_stack([track, pixel])[rng.random(len(track)) < detector.efficiency]

    echoes = hits[rng.random(len(hits)) < detector.crosstalk]
    echoes[:, 1:] += rng.choice(_NEIGHBOURS, len(echoes))
    noise = rng.integers(
        (tracks, *size), size=(rng.poisson(detector.noise * tracks * size.prod()), 3)
    )
    hot_pixels = rng.integers(size, size=(detector.hot_pixels, 2))
    event, which = np.nonzero(rng.random((tracks, detector.hot_pixels)) < 0.5)
    hits = np.vstack([hits, echoes, noise, np.column_stack([event, hot_pixels[which]])])

    live, dead = detector.chips or (detector.columns, 0)
    is_seen = ((hits[:, 1:] >= 0) & (hits[:, 1:] < size)).all(axis=1)
    is_seen &= hits[:, 1] % (live + dead) < live
    shape = (tracks, *size)
    keys = np.sort(np.ravel_multi_index(tuple(hits[is_seen].T), shape))
    fired = np.unravel_index(keys[np.diff(keys, prepend=-1) > 0], shape)  # a pixel fires once
    table = dict(zip(("track", "x", "y"), fired, strict=True))
    if detector.chips:
        table["chip"] = table["x"] // (live + dead)
    return Hits(table, pitch, seed=seed)
