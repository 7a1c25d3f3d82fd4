"""Render simulated photographs of tracks whose density is known.

Run as a script, it remakes data/simulated_photograph.png and its paths file, and prints their true
parameters:

    python analyses/studies/simulated_photograph.py [FOLDER]

The renderer draws bubbles at Poisson positions and uses nothing of trackfit, so that it can check
it. A point of the picture is the complex number x + iy, in pixels.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage, special

KINDS = ("opaque", "additive", "gaussian", "absorbing", "film")
DATA = Path(__file__).parents[2] / "data"

# One bubble's fraction of the background light. Kinds that add up are fainter, to leave room.
BUBBLE_CONTRAST = {
    "opaque": 0.55,
    "additive": 0.16,
    "gaussian": 0.16,
    "absorbing": 0.35,
    "film": 0.55,
}
BUBBLES_A_BLEMISH = 60


@dataclass(frozen=True)
class Look:
    """How a photograph looks. Lengths are in pixels.

    The kinds: ``opaque`` discs hide each other; ``additive`` discs and ``gaussian`` spots add;
    ``absorbing`` discs each take 60% of the light that is left; ``film`` is additive discs seen
    through an S-shaped response.
    """

    kind: str = "opaque"
    size: float = 8.0  # a disc's diameter, or a spot's full width at half height
    cv: float = 0.1  # of the sizes
    blur: float = 1.2  # the standard deviation of the lens's blur
    grain: float = 0.08  # the noise of a pixel, as a fraction of one bubble's contrast
    scatter: float = 0.3  # of the bubbles about the track
    uneven: float = 0.25  # light and contrast each swing by this fraction across the frame
    bright: bool = False
    bits: int = 8
    sagitta: float = 0.0  # 0 draws lines; otherwise arcs
    tilt: float = 0.02  # the slope of the tracks
    miss: float = 2.0  # each point of a path is up to this far off its track
    spacing: float = 5.0  # between tracks, in bubble sizes
    clutter: int = 0  # the number of crossing tracks, and of blemishes, that the paths do not list
    glow: float = 0.0  # a continuous line under each track, as a fraction of one bubble's contrast
    doubles: float = 0.0  # the fraction of the bubbles that have twice the size
    brightness: float = 1.0  # the brightest bubble over the faintest; for the kinds that add
    gamma: float = 1.0  # the camera raises the light to this power


SAMPLE_DENSITIES = (0.07, 0.07, 0.07, 0.14, 1.5)
SAMPLE_LOOK = Look(size=7.0, grain=0.04, sagitta=25.0, tilt=0.0, clutter=1)


def sample():
    """Return the pixels and the paths of the photograph in data/."""
    return render(SAMPLE_DENSITIES, 1400, SAMPLE_LOOK, seed=1)


def render(densities, length, look, seed):
    """Return the pixels and the table of paths, with a track for each density (per pixel)."""
    rng = np.random.default_rng(seed)
    margin = 4 * look.size
    pitch = look.spacing * look.size
    rise = look.tilt * length + look.sagitta
    height = int(2 * margin + rise + pitch * (len(densities) - 1))
    width = int(length + 2 * margin)
    cover = np.zeros((height, width))  # how much bubble lies over each pixel
    paths = []
    for number, g in enumerate(densities):
        start = margin + 1j * (margin + number * pitch + rng.random())
        point_at = _track(start, length, look)
        distances = _poisson(g, -margin, length + margin, rng)
        _draw_bubbles(cover, point_at(distances), look, rng)
        if look.glow:
            _draw_glow(cover, point_at(np.arange(-margin, length + margin)), look)
        paths.append({"track": f"T{number + 1}"} | _rough_path(point_at, length, look, rng))
    for _ in range(look.clutter):
        _draw_crossing_track(cover, look, rng)
        _draw_blemish(cover, look, rng)
    return _expose(cover, look, rng), pd.DataFrame(paths)


def _poisson(g, low, high, rng):
    return rng.uniform(low, high, rng.poisson(g * (high - low)))


def _normal_points(count, rng):
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def _track(start, length, look):
    """Return the function from the distance along a track to its point."""
    heading = np.exp(1j * np.arctan(look.tilt))
    if not look.sagitta:
        return lambda along: start + heading * along
    radius = length**2 / (8 * look.sagitta)
    half_angle = length / (2 * radius)

    def point_on_arc(along):
        chord = np.exp(1j * (half_angle - along / radius)) - np.exp(1j * half_angle)
        return start + heading * 1j * radius * chord

    return point_on_arc


def _rough_path(point_at, length, look, rng):
    """Return x0, y0, x1 and so on, as a user would mark them: a little off the track."""
    points = point_at(np.linspace(0, length, 3 if look.sagitta else 2))
    points += 1j * rng.uniform(-look.miss, look.miss, points.size)
    coordinates = {}
    for i, point in enumerate(points):
        coordinates[f"x{i}"] = round(point.real, 1)
        coordinates[f"y{i}"] = round(point.imag, 1)
    return coordinates


def _draw_glow(cover, points, look):
    """Add a line as wide as a bubble, through points that run from left to right."""
    height, width = cover.shape
    middle = np.interp(np.arange(width), points.real, points.imag)
    cover += look.glow * 0.5 ** (2 * (np.arange(height)[:, None] - middle) / look.size) ** 2


def _draw_crossing_track(cover, look, rng):
    height, width = cover.shape
    centre = rng.uniform(0, width) + 0.5j * height
    heading = np.exp(1j * rng.uniform(0.3, np.pi - 0.3))
    distances = _poisson(2 / look.size, -2 * height, 2 * height, rng)
    _draw_bubbles(cover, centre + heading * distances, look, rng)


def _draw_blemish(cover, look, rng):
    height, width = cover.shape
    centre = rng.uniform(0, width) + 1j * rng.uniform(0, height)
    _draw_bubbles(cover, centre + look.size * _normal_points(BUBBLES_A_BLEMISH, rng), look, rng)


def _draw_bubbles(cover, centres, look, rng):
    centres = centres + look.scatter * _normal_points(centres.size, rng)
    sizes = np.full(centres.size, float(look.size))
    if look.cv:
        sizes *= rng.gamma(look.cv**-2, look.cv**2, centres.size)
    if look.doubles:
        sizes[rng.random(centres.size) < look.doubles] *= 2
    strengths = np.ones(centres.size)
    if look.brightness != 1:
        strengths = look.brightness ** rng.uniform(-0.5, 0.5, centres.size)
    for centre, size, strength in zip(centres, sizes, strengths, strict=True):
        _draw_bubble(cover, centre, size, look.kind, strength)


def _pixels_near(middle, reach, limit):
    return np.arange(max(int(middle - reach), 0), min(int(middle + reach) + 2, limit))


def _draw_bubble(cover, centre, size, kind, strength):
    height, width = cover.shape
    reach = 1.6 * size if kind == "gaussian" else size / 2 + 1
    x = _pixels_near(centre.real, reach, width)
    y = _pixels_near(centre.imag, reach, height)
    if not (x.size and y.size):
        return
    patch = cover[y[0] : y[-1] + 1, x[0] : x[-1] + 1]
    distance = abs(x + 1j * y[:, None] - centre)
    disc = np.clip(size / 2 + 0.5 - distance, 0, 1)  # its rim is shaded over one pixel
    if kind == "gaussian":
        patch += strength * 0.5 ** (2 * distance / size) ** 2
    elif kind == "opaque":
        patch += disc * (1 - patch)
    elif kind == "absorbing":
        patch += disc * (1 - 0.6 * patch)
    else:
        patch += strength * disc


def _slow_wave(shape, period, look, rng):
    """Return a factor that swings about 1 across the frame, with this period in x."""
    height, width = shape
    y, x = np.ogrid[:height, :width]
    return 1 + look.uneven * np.sin(2 * np.pi * (x / period + y / 1500 + rng.random()))


def _expose(cover, look, rng):
    """Turn the bubbles into grey levels: blur, the film's response, uneven light and noise."""
    if look.kind != "gaussian":
        cover = ndimage.gaussian_filter(cover, look.blur)
    if look.kind == "film":
        cover = special.expit(5 * (cover - 0.5)) - special.expit(-2.5)
    light = _slow_wave(cover.shape, 1700, look, rng)
    contrast = _slow_wave(cover.shape, 1100, look, rng)
    bubble = BUBBLE_CONTRAST[look.kind]
    signal = bubble * contrast * cover
    scene = 0.15 + signal if look.bright else 1 - signal
    grain = bubble * look.grain * rng.normal(size=cover.shape)
    grey = light * scene + grain
    grey *= 0.9 / (1 + look.uneven)  # so that the brightest background does not saturate
    return np.round(grey.clip(0, 1) ** look.gamma * (2**look.bits - 1)).astype(f"uint{look.bits}")


def main():
    parser = argparse.ArgumentParser(description="Remake the simulated sample photograph.")
    parser.add_argument("folder", nargs="?", type=Path, default=DATA)
    folder = parser.parse_args().folder
    pixels, paths = sample()
    Image.fromarray(pixels).save(folder / "simulated_photograph.png", optimize=True)
    paths.to_csv(folder / "simulated_photograph_paths.csv", index=False, lineterminator="\n")
    print(SAMPLE_LOOK)
    for name, g in zip(paths["track"], SAMPLE_DENSITIES, strict=True):
        print(f"{name}: g = {g} per pixel")


if __name__ == "__main__":
    main()
