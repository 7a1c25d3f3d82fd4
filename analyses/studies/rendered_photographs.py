"""How well g comes back from simulated photographs, by a user's route: scan, write, read, fit.

    python analyses/studies/rendered_photographs.py [--repeats 3] [--seed 0] [--blobs 2000]

Every photograph has about 2,000 blobs, and its own bubble size, blur, noise, polarity, file
type and curvature. The load is g times the bubble size.
"""

import math
import tempfile
from dataclasses import dataclass, replace
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import parser_for
from PIL import Image
from simulated_photograph import KINDS, Look, render

import trackfit

LENGTH = 2000  # of a track, in pixels
CROWDED_BLOBS = 200  # tracks with hardly a gap would need a huge picture for more
SUFFIXES_AND_BITS = (("png", 8), ("tif", 16), ("jpg", 8), ("png", 16))
SAVE_OPTIONS = {"jpg": {"quality": 85}, "png": {"compress_level": 1}, "tif": {}}


class HardCase(NamedTuple):
    look: Look
    load: float
    length: int = LENGTH


HARD_CASES = {
    "crossing tracks and blemishes": HardCase(Look(clutter=15), load=1),
    "grain of 40% of the contrast": HardCase(Look(grain=0.4), load=1),
    "light and contrast ±50%": HardCase(Look("additive", uneven=0.5), load=1),
    "tracks 2.2 sizes apart": HardCase(Look(spacing=2.2), load=2),
    "tracks of 300 pixels": HardCase(Look("additive"), load=2, length=300),
    "sizes with cv 0.3": HardCase(Look(cv=0.3), load=1),
    "6 pixels wide, blur 2": HardCase(Look(size=6, blur=2), load=2),
    "3 pixels wide, opaque": HardCase(Look(size=3, blur=0.8), load=1),
    "3 pixels wide, additive": HardCase(Look("additive", size=3, blur=0.8), load=1),
    "glow of 5%": HardCase(Look(glow=0.05), load=1),
    "glow of 10%, additive": HardCase(Look("additive", glow=0.1), load=1),
    "glow of 15%, gaussian": HardCase(Look("gaussian", glow=0.15), load=1),
    "one in ten of double size": HardCase(Look(doubles=0.1), load=1),
    "one in ten of double size, gaussian": HardCase(Look("gaussian", doubles=0.1), load=1),
    "brightness varies threefold": HardCase(Look("gaussian", brightness=3, bright=True), load=1),
    "gamma 0.45": HardCase(Look("additive", gamma=0.45, bright=True), load=1),
    "gamma 2.2": HardCase(Look("absorbing", gamma=2.2), load=1),
}
SMALL_BUBBLES = {
    f"{size} px, {kind}": [
        HardCase(Look(kind, size=size, blur=0.7, spacing=24 / size), load) for load in (0.3, 1)
    ]
    for size in (1, 2, 3)
    for kind in ("opaque", "additive")
}


@dataclass(frozen=True)
class Photographer:
    """Makes photographs of a given number of blobs from one stream of random numbers."""

    rng: np.random.Generator
    blobs: int
    counts_in_scans: bool  # whether the blobs are counted after blur has merged some, or before

    def random_look(self, kind, bits):
        return Look(
            kind,
            size=self.rng.uniform(6, 10),
            cv=self.rng.choice([0, 0.1, 0.15]),
            blur=self.rng.uniform(0.8, 1.5),
            grain=self.rng.uniform(0.04, 0.15),
            bright=self.rng.random() < 0.5,
            bits=bits,
            sagitta=self.rng.choice([0, 100]),
        )

    def densities(self, load, look, length=LENGTH):
        """Return the density of each track, for as many tracks as the blobs need."""
        g = load / look.size
        blobs_a_pixel = g * math.exp(-load)
        if self.counts_in_scans:
            pilot_tracks = 8
            pixels, paths = render([g] * pilot_tracks, LENGTH, look, seed=0)
            blobs = trackfit.scan(pixels, paths).tracks.histograms().blobs.total
            blobs_a_pixel = blobs / (pilot_tracks * LENGTH)
        return [g] * max(round(self.blobs / blobs_a_pixel / length), 1)

    def scan(self, densities, look, suffix="png", length=LENGTH):
        """Return the result of the scan, and the tracks as they are read back from its file."""
        pixels, paths = render(densities, length, look, self.rng)
        with tempfile.TemporaryDirectory() as folder:
            image = Path(folder, f"photograph.{suffix}")
            scans = Path(folder, "scans.txt")
            Image.fromarray(pixels).save(image, **SAVE_OPTIONS[suffix])
            result = trackfit.scan(image, paths)
            result.write(scans)
            return result, trackfit.read(scans)

    def trial(self, load, look, suffix="png", length=LENGTH):
        """Return relative errors of g: the scan's, a later fit's, and the stated one."""
        result, tracks = self.scan(self.densities(load, look, length), look, suffix, length)
        g = load / look.size
        fit = trackfit.fit(tracks, fixed={"s": 0.5})
        return {
            "off": result.g / g - 1,
            "fit off": fit.values["g"] / g - 1,
            "stated": result.total / g,
            "fit warned": any("gamma sizes" in warning for warning in fit.warnings),
        }


def summarize(trials):
    off = trials["off"]
    stated = trials["stated"]
    limit = 0.05 if trials["load"].max() <= 1 else 0.10
    return {
        "photographs": len(trials),
        "bias": f"{off.mean():+.1%}",
        "rms": f"{math.sqrt((off**2).mean()):.1%}",
        "worst": f"{max(off, key=abs):+.1%}",
        "worst later fit": f"{max(trials['fit off'], key=abs):+.1%}",
        "within 5% (10% at 2)": (off.abs() < limit).sum(),
        "median stated": f"{stated.median():.1%}",
        "largest stated": f"{stated.max():.1%}",
        "within 1 stated": (off.abs() < stated).sum(),
        "within 2": (off.abs() < 2 * stated).sum(),
    }


def print_accuracy(photographer, loads, repeats):
    file_types = cycle(SUFFIXES_AND_BITS)
    trials = []
    for kind, load, _ in product(KINDS, loads, range(repeats)):
        suffix, bits = next(file_types)
        look = photographer.random_look(kind, bits)
        trials.append({"kind": kind, "load": load} | photographer.trial(load, look, suffix))
    for columns in (["kind", "load"], "load"):
        groups = pd.DataFrame(trials).groupby(columns, sort=False)
        rows = {key: summarize(group) for key, group in groups}
        print(pd.DataFrame.from_dict(rows, orient="index").to_string(), end="\n\n")


def fitted_ratio(photographer, kind, load):
    """Photograph tracks at a load and at twice that, and return the ratio of the fitted g."""
    look = photographer.random_look(kind, bits=8)
    light = photographer.densities(load, look)
    heavy = photographer.densities(2 * load, look)
    _, tracks = photographer.scan(light + heavy, look)
    light_g = trackfit.fit(tracks[: len(light)]).values["g"]
    heavy_g = trackfit.fit(tracks[len(light) :]).values["g"]
    return heavy_g / light_g


def print_ratios(photographer, loads):
    print(
        "Ratio of two densities in one photograph (true: 2), "
        "from separate fits of the two sets of scans"
    )
    for kind in KINDS:
        ratios = [
            f"{fitted_ratio(photographer, kind, load):.2f} at g·size {2 * load:g} and {load:g}"
            for load in loads
        ]
        print(f"{kind}: {', '.join(ratios)}", flush=True)


def print_cases(photographer, title, cases):
    print(f"\n{title}, one photograph each")
    for name, case in cases:
        found = photographer.trial(case.load, replace(case.look, tilt=0.01), length=case.length)
        errors = f"off by {found['off']:+.1%}, stated error {found['stated']:.1%}"
        later = f"fit {found['fit off']:+.1%}" + (" (warned)" if found["fit warned"] else "")
        print(f"{name}, g·size {case.load}: {errors}, {later}", flush=True)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="photographs of a kind and load")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--blobs", type=int, default=2000, help="in each photograph")
    parser.add_argument("--dense", action="store_true", help="only load 2, counting scanned blobs")
    parser.add_argument("--crowded", action="store_true", help="only loads of 3 and 5")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    photographer = Photographer(rng, arguments.blobs, counts_in_scans=arguments.dense)
    if arguments.crowded:
        photographer = replace(photographer, blobs=CROWDED_BLOBS)
        kinds = product(("opaque", "additive"), (3, 5))
        cases = [(kind, HardCase(Look(kind), load)) for kind, load in kinds]
        print_cases(photographer, "Crowded tracks", cases)
    elif arguments.dense:
        print_accuracy(photographer, loads=[2], repeats=arguments.repeats)
        print_ratios(photographer, loads=[1])
    else:
        print_accuracy(photographer, loads=[0.3, 1, 2], repeats=arguments.repeats)
        print_cases(photographer, "Harder cases", HARD_CASES.items())
        small = [(name, case) for name, cases in SMALL_BUBBLES.items() for case in cases]
        print_cases(photographer, "Small bubbles", small)
        print_ratios(photographer, loads=[0.3, 1])


if __name__ == "__main__":
    main()
