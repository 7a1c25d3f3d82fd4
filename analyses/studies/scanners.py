"""How well do scanner="blurred" and close=k correct a real scanner, and do their intervals cover?

    python analyses/studies/scanners.py [--experiments 400] [--samples 10] [--workers 2]

The first table fits scans of the simulated optical scanner, which shares no formula with the fit.
The second fits data for which the model is true. Sizes are gamma with a mean of 6 cells and a cv of
0.3 unless a row says otherwise, and s = 1/2 is known. Prints Markdown.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from common import experiments_parser, print_header, print_row

import trackfit
from trackfit import laws

SIZES = laws.Gamma(6.0, 0.3)
KNOWN = {"s": 0.5}
CELLS = 2000
BLOBS = 15_000
BLURRED = {"scanner": "blurred"}


class Case(NamedTuple):
    optics: dict
    g: float = 0.15
    remedy: dict = BLURRED  # with a blurred scanner only the histograms are fitted
    sizes: laws.Law = SIZES


CASES = [
    Case({}),
    *(
        Case({"spot": spot, "threshold": threshold}, g)
        for spot, threshold, g in product((0.7, 1.5), (0.5, 0.4, 0.3), (0.15, 0.3))
    ),
    Case({"slit": 2.0}),
    Case({"slit": 4.0}),
    Case({"slit": 4.0}, 0.3),
    Case({"spot": 1.0, "noise": 0.15}, remedy={"close": 4}),
    Case({"dropouts": 0.03}, remedy={"close": 2}),
    # In these, short blobs are lost too.
    Case({"spot": 1.5, "threshold": 0.7}),
    Case({"spot": 1.5, "threshold": 0.7}, remedy={"close": 4}),
    Case({"spot": 1.5}, sizes=laws.Gamma(3.0, 0.3)),
    Case({"spot": 1.5}, remedy={"close": 3}, sizes=laws.Gamma(3.0, 0.3)),
    Case({"spot": 1.5, "threshold": 0.7}, sizes=laws.Gamma(3.0, 0.3)),
    Case({"spot": 0.7}, sizes=laws.Gamma(6.0, 1.0)),
    Case({"spot": 1.5}, sizes=laws.Gamma(6.0, 0.6)),
]

# The scanner that makes the data, the options of the fit, and whether it gets only histograms.
TRUE_MODELS = {
    "resolution 1.2, histograms": ({"resolution": 1.2}, BLURRED, True),
    "resolution 2.5, tracks": ({"resolution": 2.5}, BLURRED, False),
    "close=2, tracks": ({}, {"close": 2}, False),
    "ideal data fitted as blurred": ({}, BLURRED, False),
}


def scan(model, blobs, seed, **optics):
    """Simulate tracks whose scans contain about so many blobs."""
    pilot = model.simulate(tracks=20, cells=CELLS, seed=0, **optics)
    blobs_a_track = pilot.histograms().blobs.total / len(pilot)
    return model.simulate(max(round(blobs / blobs_a_track), 1), CELLS, seed=seed, **optics)


def optical_sample(task):
    """Return the relative errors of g and the mean before and after the remedy, and more."""
    number, sample = task
    optics, g, remedy, sizes = CASES[number]
    model = trackfit.TrackModel(g, sizes, h=1, s=KNOWN["s"])
    tracks = scan(model, BLOBS, 1000 * (number + 1) + sample, **optics)
    data = tracks.histograms() if remedy is BLURRED else tracks
    ideal = trackfit.fit(data, fixed=KNOWN)
    mended = trackfit.fit(data, fixed=KNOWN, **remedy)
    return [
        ideal.values["g"] / g - 1,
        ideal.values["mean"] / sizes.mean - 1,
        mended.values["g"] / g - 1,
        mended.values["mean"] / sizes.mean - 1,
        mended.values.get("resolution", np.nan),
        any(warning.code == "short-streamers" for warning in mended.warnings),
    ]


def print_optical(pool, samples):
    columns = ["g %", "mean %"]
    header = [f"{fit}: {column}" for fit in ("ideal", "mended") for column in columns]
    print_header(["Scanner", "g·mean", "Remedy", *header, "resolution", "warned"])
    for number, (optics, g, remedy, sizes) in enumerate(CASES):
        rows = list(pool.map(optical_sample, product([number], range(samples))))
        *biases, resolution, warned = np.mean(rows, axis=0)
        label = ", ".join(f"{name} {value:g}" for name, value in optics.items()) or "ideal"
        if sizes != SIZES:
            label += f"; mean {sizes.mean:g}, cv {sizes.cv:g}"
        print_row(
            [
                label,
                f"{g * sizes.mean:.2g}",
                "blurred" if remedy is BLURRED else f"close={remedy['close']}",
                *(f"{100 * bias:+.1f}" for bias in biases),
                f"{resolution:.2f}" if remedy is BLURRED else "",
                f"{warned:.0%}",
            ]
        )


def true_experiment(task):
    """Return the relative error of g and its stated error, and which intervals cover the truth."""
    label, blobs, seed = task
    scanner, options, as_histograms = TRUE_MODELS[label]
    model = replace(trackfit.TrackModel(0.15, SIZES, h=1, s=KNOWN["s"]), **scanner)
    data = model.simulate(round(blobs * (model.blob_mean + model.gap_mean) / 500), 500, seed=seed)
    fit = trackfit.fit(data.histograms() if as_histograms else data, fixed=KNOWN, **options)
    intervals = [fit.interval("g", level) for level in (0.6827, 0.95)]
    return [
        fit.values["g"] / model.g - 1,
        fit.errors["g"] / model.g,
        *(lower <= model.g <= upper for lower, upper in intervals),
        fit.status.get("resolution") == "at-bound",
        not fit.converged,
    ]


def print_coverage(pool, experiments):
    rates = ["68% covers", "95% covers", "resolution at bound", "failed"]
    print_header(["Data", "Blobs", "Bias of g %", "Error of g %", *rates])
    for number, (label, blobs) in enumerate(product(TRUE_MODELS, (500, 5000))):
        seeds = range(10**6 * (number + 1), 10**6 * (number + 1) + experiments)
        tasks = product([label], [blobs], seeds)
        rows = 100 * np.array(list(pool.map(true_experiment, tasks, chunksize=20)))
        bias, error, *shares = rows.mean(axis=0)
        bias_error = rows[:, 0].std() / np.sqrt(experiments)
        cells = [f"{bias:+.2f} ± {bias_error:.2f}", f"{error:.1f}", *(f"{s:.1f}" for s in shares)]
        print_row([label, f"{blobs:,}", *cells])


def main():
    parser = experiments_parser(__doc__, experiments=400)
    parser.add_argument("--samples", type=int, default=10, help="for each optical scanner")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        print_optical(pool, arguments.samples)
        print()
        print_coverage(pool, arguments.experiments)


if __name__ == "__main__":
    main()
