"""Render simulated photographs of tracks whose density is known.

Run as a script, it remakes data/simulated_photograph.png and its paths file, and prints their true parameters:

    python analyses/studies/simulated_photograph.py [FOLDER]

The renderer draws bubbles at Poisson positions and uses nothing of trackfit, so that it can check it.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage, special

KINDS = ("opaque", "additive", "gaussian", "absorbing", "film")


@dataclass(frozen=True)
class Look:
    """How a photograph looks. Lengths are in pixels.

    The kinds: ``opaque`` discs hide each other; ``additive`` discs and ``gaussian`` spots add; ``absorbing`` discs each
    take 60% of the light that is left; ``film`` is additive discs seen through an S-shaped response.
    """

    kind: str = "opaque"
    size: float = 8.0  # a disc's diameter, or a spot's full width at half height
    cv: float = 0.1  # of the sizes
    blur: float = 1.2  # the standard deviation of the lens's blur
    grain: float = 0.08  # of a pixel, as a share of one bubble's contrast
    scatter: float = 0.3  # of the bubbles about the track
    uneven: float = 0.25  # light and contrast each swing by this share across the frame
    bright: bool = False
    bits: int = 8
    sagitta: float = 0.0  # 0 draws lines; otherwise arcs
    tilt: float = 0.02  # the slope of the tracks
    miss: float = 2.0  # each point of a path is up to this far off its track
    spacing: float = 5.0  # between tracks, in bubble sizes
    clutter: int = 0  # the number of crossing tracks, and of blemishes, that the paths do not list


SAMPLE_DENSITIES = (0.07, 0.07, 0.07, 0.14, 1.5)
SAMPLE_LOOK = Look(size=7.0, grain=0.04, sagitta=25.0, tilt=0.0, clutter=1)


def sample():
    """Return the pixels and the paths of the photograph in data/."""
    return render(SAMPLE_DENSITIES, 1400, SAMPLE_LOOK, seed=1)


def render(densities, length, look, seed):
    """Return the pixels and the table of paths of a photograph with one track for each density (per pixel)."""
    rng = np.random.default_rng(seed)
    margin, pitch = 4 * look.size, look.spacing * look.size
    rise = look.tilt * length + look.sagitta
    shape = (int(2 * margin + rise + pitch * (len(densities) - 1)), int(length + 2 * margin))
    cover, rows = np.zeros(shape), []
    for number, g in enumerate(densities):
        start = margin + 1j * (margin + number * pitch + rng.random())
        place = _track(start, length, look)
        _draw(cover, place(_poisson(g, -margin, length + margin, rng)), look, rng)
        points = place(np.linspace(0, length, 3 if look.sagitta else 2))
        points += 1j * rng.uniform(-look.miss, look.miss, points.size)
        row = {"track": f"T{number + 1}"}
        for i, point in enumerate(points):
            row |= {f"x{i}": round(point.real, 1), f"y{i}": round(point.imag, 1)}
        rows.append(row)
    for _ in range(look.clutter):
        centre = rng.uniform(0, shape[1]) + 0.5j * shape[0]
        heading = np.exp(1j * rng.uniform(0.3, np.pi - 0.3))
        _draw(
            cover,
            centre + heading * _poisson(2 / look.size, -2 * shape[0], 2 * shape[0], rng),
            look,
            rng,
        )
        spot = rng.uniform(0, shape[1]) + 1j * rng.uniform(0, shape[0])
        _draw(cover, spot + look.size * (rng.normal(size=60) + 1j * rng.normal(size=60)), look, rng)
    return _expose(cover, look, rng), pd.DataFrame(rows)


def _poisson(g, low, high, rng):
    return rng.uniform(low, high, rng.poisson(g * (high - low)))


def _track(start, length, look):
    """Return the function from the distance along a track to the point x + iy."""
    heading = np.exp(1j * np.arctan(look.tilt))
    if not look.sagitta:
        return lambda along: start + heading * along
    radius = length**2 / (8 * look.sagitta)
    first = length / (2 * radius)
    return lambda along: (
        start + heading * 1j * radius * (np.exp(1j * (first - along / radius)) - np.exp(1j * first))
    )


def _draw(cover, centres, look, rng):
    centres = centres + look.scatter * (
        rng.normal(size=centres.size) + 1j * rng.normal(size=centres.size)
    )
    sizes = look.size * (
        rng.gamma(look.cv**-2, look.cv**2, centres.size) if look.cv else np.ones(centres.size)
    )
    for centre, size in zip(centres, sizes, strict=True):
        reach = 1.6 * size if look.kind == "gaussian" else size / 2 + 1
        x, y = (
            np.arange(max(int(middle - reach), 0), min(int(middle + reach) + 2, limit))
            for middle, limit in ((centre.real, cover.shape[1]), (centre.imag, cover.shape[0]))
        )
        if x.size and y.size:
            patch = cover[y[0] : y[-1] + 1, x[0] : x[-1] + 1]
            distance = abs(x + 1j * y[:, None] - centre)
            if look.kind == "gaussian":
                patch += 0.5 ** (2 * distance / size) ** 2
                continue
            disc = np.clip(size / 2 + 0.5 - distance, 0, 1)
            patch += disc * {"opaque": 1 - patch, "absorbing": 1 - 0.6 * patch}.get(look.kind, 1)


def _expose(cover, look, rng):
    if look.kind != "gaussian":
        cover = ndimage.gaussian_filter(cover, look.blur)
    if look.kind == "film":
        cover = special.expit(5 * (cover - 0.5)) - special.expit(-2.5)
    y, x = np.ogrid[: cover.shape[0], : cover.shape[1]]
    light, contrast = (
        1 + look.uneven * np.sin(2 * np.pi * (x / period + y / 1500 + rng.random()))
        for period in (1700, 1100)
    )
    bubble = {"additive": 0.16, "gaussian": 0.16, "absorbing": 0.35}.get(look.kind, 0.55)
    signal = bubble * contrast * cover
    grey = light * (
        0.15 + signal if look.bright else 1 - signal
    ) + bubble * look.grain * rng.normal(size=cover.shape)
    grey *= 0.9 / (1 + look.uneven)
    return np.round(grey.clip(0, 1) * (2**look.bits - 1)).astype(f"uint{look.bits}")


def main():
    parser = argparse.ArgumentParser(description="Remake the simulated sample photograph.")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(__file__).parents[2] / "data"
    )
    folder = parser.parse_args().folder
    pixels, paths = sample()
    Image.fromarray(pixels).save(folder / "simulated_photograph.png", optimize=True)
    paths.to_csv(folder / "simulated_photograph_paths.csv", index=False, lineterminator="\n")
    print(SAMPLE_LOOK)
    for name, g in zip(paths["track"], SAMPLE_DENSITIES, strict=True):
        print(f"{name}: g = {g} per pixel")


if __name__ == "__main__":
    main()
