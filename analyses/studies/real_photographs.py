"""Scan four real pictures with the default settings, and again after changes that leave g alone.

    python analyses/studies/real_photographs.py FOLDER [--overlays FOLDER]

FOLDER contains the pictures and their paths. docs/real-data.md names their sources. The Toronto
film also gets ratios to its beam tracks.
"""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser_for
from PIL import Image
from scipy import ndimage

import trackfit

PATHS = {
    "dna_strips.png": "dna_paths.csv",
    "dna_frame.jpg": "dna_paths.csv",
    "bubble_toronto.png": "arcs.csv",
    "bubble_heinrich.jpg": "arcs.csv",
}
TORONTO_BEAM = ("T1", "T2", "T3", "T4", "T5", "T6")


def moved(paths, move):
    """Apply a function of x + iy to every point of the paths."""
    paths = paths.copy()
    for i in range(3 if "x2" in paths else 2):
        points = move(paths[f"x{i}"].to_numpy() + 1j * paths[f"y{i}"].to_numpy())
        paths[f"x{i}"] = points.real
        paths[f"y{i}"] = points.imag
    return paths


def middle(pixels):
    rows, columns = pixels.shape
    return complex(columns - 1, rows - 1) / 2


def changes(pixels, paths):
    """Yield the name of each change, the picture, its paths, and its pixel in original ones."""
    yield "flipped", pixels[:, ::-1], moved(paths, lambda z: pixels.shape[1] - 1 - z.conj()), 1
    picture = Image.fromarray(pixels)
    turned = np.asarray(
        picture.rotate(30, Image.Resampling.BICUBIC, expand=True, fillcolor=np.median(pixels))
    )
    turn = np.exp(-1j * np.radians(30))
    yield "turned", turned, moved(paths, lambda z: (z - middle(pixels)) * turn + middle(turned)), 1
    enlarged = ndimage.zoom(pixels, 2, order=3, mode="reflect", grid_mode=True)
    yield "enlarged", enlarged, moved(paths, lambda z: 2 * z + 0.5 + 0.5j), 0.5
    for gamma in (0.7, 1.4):
        yield f"gamma {gamma}", 255 * (pixels / 255) ** gamma, paths, 1


def print_ratios(image, paths):
    """Take each three of the six beam tracks as the reference, and give the others' ranges."""
    tables = [
        trackfit.scan(image, paths, reference=three).table.drop(list(three))
        for three in combinations(TORONTO_BEAM, 3)
    ]
    tracks = pd.concat(tables).filter(["ratio", "ratio_total", "ratio_lower"])
    tracks["relative error"] = tracks["ratio_total"] / tracks["ratio"]
    tracks["errors from 1"] = (tracks["ratio"] - 1) / tracks["ratio_total"]
    print(tracks.groupby("track").agg(["min", "max"]).round(2).to_string(), end="\n\n")


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--overlays", type=Path, help="a folder for the overlay pictures")
    arguments = parser.parse_args()
    for name, table in PATHS.items():
        image = arguments.folder / name
        paths = pd.read_csv(arguments.folder / table).query("image == @name")
        result = trackfit.scan(image, paths)
        print(name, result, sep="\n")
        if arguments.overlays:
            trackfit.overlay(result, arguments.overlays / f"{image.stem}_overlay.png")
        if name == "bubble_toronto.png":
            print_ratios(image, paths)
        with Image.open(image) as picture:
            pixels = np.asarray(picture.convert("L"), np.float32)
        for change, changed, changed_paths, pixel in changes(pixels, paths):
            g = trackfit.scan(changed, changed_paths, scale=pixel, search=5 / pixel).g
            errors = (g - result.g) / result.systematic
            print(f"{change}: g moves by {g / result.g - 1:+.1%}, {errors:+.1f} systematic errors")
        print(flush=True)


if __name__ == "__main__":
    main()
