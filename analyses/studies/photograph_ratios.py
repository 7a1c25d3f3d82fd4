"""How well ratios to reference tracks come back from simulated photographs.

    python analyses/studies/photograph_ratios.py {sizes,hard,dense} [--repeats 4] [--seed 0]

Each photograph has three reference tracks of 100 to 250 bubbles, and tracks of the same length at
known ratios to them. Under `sizes` its bubbles are 1 to 6 pixels wide. `hard` has film that the
method does not assume, and `dense` has tracks with hardly a gap.
"""

import io
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import parser_for
from PIL import Image
from simulated_photograph import KINDS, Look, render

import trackfit

REFERENCE = ["T1", "T2", "T3"]
RATIOS = (1.5, 2, 2.5, 3)
DENSE_RATIOS = (5, 7, 10, 20)
SIZES = (1, 2, 3, 4, 6)
LEAST_WIDTH = 2  # pixels; blur makes a smaller bubble look as wide

# Changes to the look of all the tracks.
HARD_FILM = {
    "crossing tracks and blemishes": {"clutter": 6},
    "grain of 30%": {"grain": 0.3},
    "light and contrast ±50%": {"uneven": 0.5},
    "glow of 15%": {"glow": 0.15},
    "one in ten of double size": {"doubles": 0.1},
    "brightness varies threefold": {"brightness": 3},
    "gamma 2.2": {"gamma": 2.2},
    "bubbles stray by a pixel": {"scatter": 1.0},
}
# Factors on the size and the contrast of all but the reference.
UNLIKE_TRACKS = {
    "bubbles 30% larger than the reference's": (1.3, 1),
    "bubbles 30% smaller": (0.7, 1),
    "half the reference's contrast": (1, 0.5),
}


def random_look(kind, size, rng):
    return Look(
        kind,
        size=size,
        cv=rng.choice([0.1, 0.2]),
        blur=rng.uniform(0.5, 1),
        grain=rng.uniform(0.03, 0.1),
        bright=rng.random() < 0.5,
        spacing=max(5, 24 / size),
        tilt=0.01,
        sagitta=rng.choice([0, 20]),
    )


def unlike_photograph(densities, length, look, rng, unlike):
    """Put tracks of another size and contrast under a photograph of the reference."""
    size, contrast = unlike
    look = replace(look, uneven=0)
    top, top_paths = render(densities[: len(REFERENCE)], length, look, rng)
    look = replace(look, size=size * look.size, spacing=look.spacing / size)
    bottom, paths = render(densities[len(REFERENCE) :], length, look, rng)
    background = np.median(bottom)
    bottom = (background + contrast * (bottom - background)).astype(np.uint8)
    paths[paths.filter(like="y").columns] += len(top)
    paths["track"] = "other " + paths["track"]
    width = min(top.shape[1], bottom.shape[1])
    return np.vstack([top[:, :width], bottom[:, :width]]), pd.concat([top_paths, paths])


def trial(look, rng, ratios=RATIOS, unlike=None):
    """Return the rows of one photograph's tracks, without the reference. Half are JPEG."""
    g = rng.uniform(0.25, 0.8) / max(look.size, LEAST_WIDTH)
    length = int(rng.uniform(100, 250) / g)
    densities = g * np.array([1] * len(REFERENCE) + list(ratios))
    if unlike:
        pixels, paths = unlike_photograph(densities, length, look, rng, unlike)
    else:
        pixels, paths = render(densities, length, look, rng)
    if rng.random() < 0.5:
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "jpeg", quality=90)
        pixels = np.asarray(Image.open(file))
    table = trackfit.scan(pixels, paths, reference=REFERENCE).table
    table["sagitta off"] = length**2 / (8 * table["radius"]) - look.sagitta
    return table.drop(REFERENCE).assign(truth=ratios, kind=look.kind, size=look.size)


def summarize(tracks):
    measured = tracks.dropna(subset="ratio")
    limits = tracks[tracks["ratio_upper"] == np.inf]
    off = measured["ratio"] - measured["truth"]
    return {
        "tracks": len(tracks),
        "ratios": len(measured),
        "median offset": f"{(off / measured['truth']).median():+.1%}",
        "median error": f"{(measured['ratio_total'] / measured['ratio']).median():.1%}",
        "within 1": f"{(off.abs() < measured['ratio_total']).mean():.0%}",
        "within 2": f"{(off.abs() < 2 * measured['ratio_total']).mean():.1%}",
        "limits": len(limits),
        "true limits": (limits["ratio_lower"] < limits["truth"]).sum(),
        "sagitta off [px], 95%": f"{tracks['sagitta off'].abs().quantile(0.95):.1f}",
    }


def print_by(trials, *columns):
    tracks = pd.concat(trials).assign(all="all")
    for column in columns:
        rows = {key: summarize(group) for key, group in tracks.groupby(column, sort=False)}
        print(pd.DataFrame.from_dict(rows, orient="index").to_string(), end="\n\n")


def main():
    parser = parser_for(__doc__)
    parser.add_argument("part", choices=("sizes", "hard", "dense"))
    parser.add_argument("--repeats", type=int, default=4, help="photographs of a kind and size")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)

    def looks(sizes, repeats):
        cases = product(KINDS, sizes, range(repeats))
        return [random_look(kind, size, rng) for kind, size, _ in cases]

    if arguments.part == "sizes":
        trials = [trial(look, rng) for look in looks(SIZES, arguments.repeats)]
        print_by(trials, "size", "kind", "truth", "all")
    elif arguments.part == "dense":
        trials = [trial(look, rng, DENSE_RATIOS) for look in looks((2, 5), arguments.repeats)]
        print_by(trials, "truth", "kind", "all")
    else:
        trials = []
        for case in [*HARD_FILM, *UNLIKE_TRACKS]:
            for look in looks((2, 5), repeats=1):
                changed = replace(look, **HARD_FILM.get(case, {}))
                trials.append(trial(changed, rng, unlike=UNLIKE_TRACKS.get(case)).assign(case=case))
        print_by(trials, "case", "all")


if __name__ == "__main__":
    main()
