"""How well g comes back from simulated photographs, by the route a user takes: scan, write, read, fit.

    python analyses/studies/rendered_photographs.py [--repeats 3] [--seed 0]

Every photograph holds about 2,000 blobs, and has its own bubble size, blur, grain, polarity, file type and curvature.
"""

import argparse
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from simulated_photograph import KINDS, Look, render

import trackfit

BLOBS = 2000
FILES = (("png", 8), ("tif", 16), ("jpg", 8), ("png", 16))
HARD = {
    "crossing tracks and blemishes": (Look(clutter=15), 1, 2000),
    "grain of 40% of the contrast": (Look(grain=0.4), 1, 2000),
    "light and contrast ±50%": (Look("additive", uneven=0.5), 1, 2000),
    "tracks 2.2 sizes apart": (Look(spacing=2.2), 2, 2000),
    "tracks of 300 pixels": (Look("additive"), 2, 300),
    "sizes with cv 0.3": (Look(cv=0.3), 1, 2000),
    "6 pixels wide, blur 2": (Look(size=6, blur=2), 2, 2000),
    "3 pixels wide, opaque": (Look(size=3, blur=0.8), 1, 2000),
    "3 pixels wide, additive": (Look("additive", size=3, blur=0.8), 1, 2000),
}


def random_look(kind, bits, rng):
    return Look(
        kind,
        size=rng.uniform(6, 10),
        cv=rng.choice([0, 0.1, 0.15]),
        blur=rng.uniform(0.8, 1.5),
        grain=rng.uniform(0.04, 0.15),
        bright=rng.random() < 0.5,
        bits=bits,
        sagitta=rng.choice([0, 100]),
    )


def densities_for(load, look, length, in_scans):
    """Return the densities of enough tracks for BLOBS blobs at g·size = ``load``, before blur or else ``in_scans``."""
    size = look.size
    blobs_a_pixel = load / size * math.exp(-load)
    if in_scans:
        trial_scans = trackfit.scan(*render([load / size] * 8, 2000, look, 0)).tracks
        blobs_a_pixel = trial_scans.histograms().blobs.total / (8 * 2000)
    return [load / size] * round(BLOBS / blobs_a_pixel / length)


def scanned(densities, length, look, suffix, rng):
    """Return the result of the scan, and the tracks as they are read back from its file."""
    pixels, paths = render(densities, length, look, rng)
    with tempfile.TemporaryDirectory() as folder:
        image, scans = Path(folder, f"photograph.{suffix}"), Path(folder, "scans.txt")
        Image.fromarray(pixels).save(
            image, **{"jpg": {"quality": 85}, "png": {"compress_level": 1}}.get(suffix, {})
        )
        result = trackfit.scan(image, paths)
        result.write(scans)
        return result, trackfit.read(scans)


def trial(load, length, look, suffix, rng, in_scans=False):
    """Return relative errors: the actual ones of the scan and of the worst later fit, and the stated one."""
    result, tracks = scanned(densities_for(load, look, length, in_scans), length, look, suffix, rng)
    g = load / look.size
    later = [
        trackfit.fit(tracks, fixed=fixed).values["g"] / g - 1
        for fixed in ({}, {"s": 0.25}, {"s": 0.5})
    ]
    return {"off": result.g / g - 1, "fit off": max(later, key=abs), "stated": result.total / g}


def summarize(trials):
    off, stated = trials["off"], trials["stated"]
    limit = 0.05 if trials["load"].max() <= 1 else 0.10
    return {
        "photographs": len(trials),
        "bias": f"{off.mean():+.1%}",
        "worst": f"{max(off, key=abs):+.1%}",
        "worst later fit": f"{max(trials['fit off'], key=abs):+.1%}",
        "within 5% (10% at 2)": (trials["fit off"].abs() < limit).sum(),
        "median stated": f"{stated.median():.1%}",
        "largest stated": f"{stated.max():.1%}",
        "within 1 stated": (off.abs() < stated).sum(),
        "within 2": (off.abs() < 2 * stated).sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--repeats", type=int, default=3, help="photographs of each kind at each density"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--dense", action="store_true", help="only g·size = 2, with the blobs counted in the scans"
    )
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)

    rows = []
    for kind in KINDS:
        for load in (2,) if options.dense else (0.3, 1, 2):
            for _ in range(options.repeats):
                suffix, bits = FILES[len(rows) % len(FILES)]
                found = trial(load, 2000, random_look(kind, bits, rng), suffix, rng, options.dense)
                rows.append({"kind": kind, "load": load} | found)
    for keys in (["kind", "load"], "load"):
        groups = pd.DataFrame(rows).groupby(keys, sort=False)
        print(
            pd.DataFrame.from_dict(
                {key: summarize(group) for key, group in groups}, "index"
            ).to_string(),
            end="\n\n",
        )

    print(
        "Ratio of two densities in one photograph (true: 2), from separate fits of the two sets of scans"
    )
    for kind in KINDS:
        ratios = []
        for load in (1,) if options.dense else (0.3, 1):
            look = random_look(kind, 8, rng)
            light, heavy = (
                densities_for(each, look, 2000, options.dense) for each in (load, 2 * load)
            )
            _, tracks = scanned(light + heavy, 2000, look, "png", rng)
            low, high = (
                trackfit.fit(part).values["g"]
                for part in (tracks[: len(light)], tracks[len(light) :])
            )
            ratios.append(f"{high / low:.2f} at g·size {2 * load:g} and {load:g}")
        print(f"{kind}: {', '.join(ratios)}", flush=True)

    if options.dense:
        return
    print("\nHarder photographs, one each")
    for name, (look, load, length) in HARD.items():
        found = trial(load, length, replace(look, tilt=0.01), "png", rng)
        print(
            f"{name}, g·size {load}: off by {found['off']:+.1%}, stated error {found['stated']:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
