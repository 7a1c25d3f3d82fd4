"""A simulated pixel gas detector. It follows single electrons, and shares no formula with the fit.

`simulate_hits` is the public function. `simulate` makes the electrons and records them, and
`digitize` records electrons from elsewhere.
"""

import math
import secrets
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

_MOST_AT_ONCE = 2e7  # primaries and noise hits; so many take a few gigabytes
_MARGIN = 6.0  # diffusions; no electron from further off reaches the sensor
_NEIGHBOURS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])

Range = float | tuple[float, float]  # one value, or the limits between which each track's is drawn


@dataclass(frozen=True)
class Detector:
    """A sensor of so many columns and rows, and how tracks cross it. See `simulate_hits`."""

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
        checks.whole("the width, in columns,", self.columns, 1, MAX_PIXEL)
        checks.whole("the height, in rows,", self.rows, 1, MAX_PIXEL)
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
    seed: Seed | None = None,
    width: int = 256,
    height: int = 256,
    diffusion: Range = 4.5,
    angle: Range = 0.0,
    radius: float = math.inf,
    efficiency: float = 1.0,
    chips: tuple[int, int] | None = None,
    noise: float = 0.0,
    hot_pixels: int = 0,
    crosstalk: float = 0.0,
    g_cv: float = 0.0,
    cluster_sizes: ArrayLike | None = None,
) -> Hits:
    """Simulate tracks in a pixel gas detector, electron by electron.

    Parameters
    ----------
    g
        The density of all primaries, per unit of the pitch. A fit counts only those with a
        detected electron, which are fewer if the ``efficiency`` is below 1.
    tracks
        Their number. A track without a hit is left out.
    pitch
        The side of a pixel, such as ``"0.0055cm"``. All lengths below are in pixels.
    seed
        Without one, a fresh seed is drawn.
    width, height
        The size of the sensor. Tracks pass within a quarter of its shorter side from its centre.
    diffusion
        The standard deviation of an electron's displacement along each axis. A pair is the range
        from which each track's is drawn.
    angle
        The tracks' angle to the x axis in degrees, or such a range.
    radius
        The tracks' radius of curvature.
    efficiency
        The probability that an electron is detected.
    chips
        For a row of chips: the live columns of each, and the dead columns that follow it.
    noise
        The probability that a pixel fires by itself in an event.
    hot_pixels
        The number of pixels that fire in half of the events.
    crosstalk
        The probability that a hit also fires one of its four neighbours.
    g_cv
        The relative standard deviation of the tracks' densities, which follow a gamma law.
    cluster_sizes
        The probabilities of 1, 2, ... electrons. By default they are those that Fischle, Heintze
        and Schmidt measured in argon.

    Returns
    -------
    Hits
        Their ``seed`` repeats the simulation.

    Examples
    --------
    >>> len(simulate_hits(30, tracks=5, pitch="0.0055cm", seed=1))
    5
    """
    detector = Detector(
        width, height, diffusion, angle, radius, efficiency, chips, noise, hot_pixels, crosstalk
    )
    return simulate(
        g,
        tracks,
        pitch=pitch,
        seed=secrets.randbits(32) if seed is None else seed,
        detector=detector,
        cluster_sizes=ARGON_SIZES if cluster_sizes is None else cluster_sizes,
        g_cv=g_cv,
    )


def simulate(
    g: Amount,
    tracks: int,
    *,
    pitch: Amount,
    seed: Seed,
    detector: Detector | None = None,
    cluster_sizes: ArrayLike = ARGON_SIZES,
    g_cv: float = 0.0,
) -> Hits:
    """Simulate tracks in a detector. The arguments are those of `simulate_hits`."""
    detector = detector or Detector()
    h, unit = units.step(pitch, None)
    per_pixel = h * checks.positive("g", units.Ruler(unit, h).number("g", g, units.DENSITY))
    tracks = checks.whole("tracks", tracks, 1)
    sizes = np.asarray(cluster_sizes, float)
    if sizes.ndim != 1 or not (sizes >= 0).all() or not 0 < sizes.sum() < math.inf:
        raise InputError("cluster_sizes is no law; give the probabilities of 1, 2, ... electrons")
    primaries = per_pixel * 2 * detector.reach
    if tracks * (primaries + detector.noise * detector.columns * detector.rows) > _MOST_AT_ONCE:
        raise InputError(
            f"{tracks:,} tracks of {primaries:.3g} primaries, with their noise, are over the limit "
            f"of {_MOST_AT_ONCE:.0e}; check the units of g and the pitch, or simulate in parts"
        )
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
