"""The density of each track from real scanners, with and without a remedy.

    python analyses/studies/track_scanners.py

Each sample of tracks is fitted, and that fit then measures other tracks from the same scanner.
"""

from dataclasses import replace

from common import parser_for

import trackfit
from trackfit import TrackModel, laws

IDEAL = TrackModel(0.15, laws.Gamma(6, 0.3), h=1, s=0.5)
BLURRED = replace(IDEAL, resolution=2.0)
CELLS = 1000

# The model and the optics that make the scans, and the options of the fit that allow for them.
CASES = {
    "resolution 2": (BLURRED, {}, {"scanner": "blurred"}),
    "spot 0.7": (IDEAL, {"spot": 0.7}, {"scanner": "blurred"}),
    "spot 1.5": (IDEAL, {"spot": 1.5}, {"scanner": "blurred"}),
    "spot 1, noise 0.15": (IDEAL, {"spot": 1.0, "noise": 0.15}, {"close": 4}),
    "3% of dropouts": (IDEAL, {"dropouts": 0.03}, {"close": 2}),
}


def bias_and_coverage(sample: trackfit.Tracks, tracks: trackfit.Tracks, options: dict) -> str:
    """Calibrate on the sample, measure the tracks, and return two cells of the table."""
    fit = trackfit.fit(sample, fixed={"s": IDEAL.s}, **options)
    table = trackfit.ionization(tracks, fit.model)
    covered = (table.lower < IDEAL.g) & (table.upper > IDEAL.g)
    return f"{table.g.mean() / IDEAL.g - 1:+.1%} | {covered.mean():.0%}"


def main() -> None:
    parser_for(__doc__).parse_args()
    print("| Scanner | Ideal: bias | covers | Remedy | Bias | covers |")
    print("|---|---|---|---|---|---|")
    for name, (model, optics, remedy) in CASES.items():
        sample = model.simulate(2000, CELLS, seed=1, **optics)
        tracks = model.simulate(4000, CELLS, seed=2, **optics)
        option = ", ".join(f"`{key}={value!r}`" for key, value in remedy.items())
        without = bias_and_coverage(sample, tracks, {})
        print(f"| {name} | {without} | {option} | {bias_and_coverage(sample, tracks, remedy)} |")


if __name__ == "__main__":
    main()
