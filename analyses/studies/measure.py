"""Do the total errors of `measure` cover the truth, whatever is wrong with the scanner or beam?

    python analyses/studies/measure.py [--experiments 30] [--workers 2]

Each case is simulated with 500 and with 5,000 blobs, on tracks of 500 cells, and measured with 19
toys. Sizes are gamma with a mean of 6 cells and a cv of 0.3, there are 0.15 primaries to a cell,
and s = 1/2 is known. That gives g and the sizes. For the ratio, the sample is measured again
beside as many tracks of 1.5 times the density. A result that is not acceptable, or a law without a
cv, counts as a miss. Prints Markdown.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import product

import pandas as pd
from common import experiments_parser, paired_clusters, print_header, print_row, scattered_clusters

import trackfit

G = 0.15
MEAN = 6.0
CV = 0.3
RATIO = 1.5
CELLS = 500
SIZES = (500, 5000)
POISSON = trackfit.TrackModel(G, trackfit.laws.Gamma(MEAN, CV), h=1.0, s=0.5)
CHAINS = replace(POISSON, extra=0.5, spread=6.0)
OTHER_SEEDS = 10**9  # is added for the denser sample

STRONG_NOISE = "noise 0.25"  # only in small samples, since a large one takes minutes


def scanned(model, **optics):
    return lambda tracks, cells, seed, g: replace(model, g=g).simulate(
        tracks, cells, seed=seed, **optics
    )


# Each takes the number of tracks, their length, a seed and g.
CASES = {
    "ideal": scanned(POISSON),
    "spot of 0.7 cells": scanned(POISSON, spot=0.7),
    "spot of 1.5 cells": scanned(POISSON, spot=1.5),
    "spot of 1, noise 0.15": scanned(POISSON, spot=1.0, noise=0.15),
    "3% of dropouts": scanned(POISSON, dropouts=0.03),
    "chains": scanned(CHAINS),
    "scattered clusters": scattered_clusters,
    "pairs": paired_clusters,
    "mixed beam, g_cv 0.3": scanned(replace(POISSON, g_cv=0.3)),
    "chains under a spot of 1": scanned(CHAINS, spot=1.0),
    STRONG_NOISE: scanned(POISSON, noise=0.25),
}
QUANTITIES = {"g": G, "mean": MEAN, "cv": CV, "ratio": RATIO}
COLUMNS = ("bias", "total", "factor")


@cache
def blobs_in_100_tracks(case):
    return CASES[case](100, CELLS, 0, G).histograms().blobs.total


def run(task, as_histograms):
    """Simulate two samples, and measure the first alone and then both."""
    case, blobs, experiment = task
    simulate = CASES[case]
    tracks = round(blobs * 100 / blobs_in_100_tracks(case))
    seed = 10**6 * (1 + list(CASES).index(case)) + 100 * blobs + experiment
    data = {
        "first": simulate(tracks, CELLS, seed, G),
        "denser": simulate(tracks, CELLS, seed + OTHER_SEEDS, RATIO * G),
    }
    if as_histograms:
        data = {name: sample.histograms() for name, sample in data.items()}
    options = {"fixed": {"s": 0.5}, "toys": 19, "seed": seed}
    alone = trackfit.measure(data["first"], **options)
    both = trackfit.measure(data, **options)
    chosen = alone.table.iloc[0]
    effects = [chosen["arrivals"], chosen["scanner"], chosen["runs"]]
    row = {
        "case": case,
        "blobs": blobs,
        "seed": seed,
        "chosen": ", ".join(e for e in effects if e not in ("poisson", "ideal", "all")) or "plain",
    }
    for name, truth in QUANTITIES.items():
        found, label = (both, "g[denser]/g[first]") if name == "ratio" else (alone, name)
        row[f"{name} holds"] = False
        if found.acceptable and label in found.quantities.index:
            value, statistical, _, total, _ = found.quantities.loc[label]
            row[f"{name} holds"] = abs(value - truth) <= 2 * total
            row[f"{name} bias"] = 100 * (value / truth - 1)
            row[f"{name} total"] = 100 * total / truth
            row[f"{name} factor"] = total / statistical
    return row


def print_case(results):
    cells = [results["case"].iloc[0], f"{results['blobs'].iloc[0]:,}"]
    for name in QUANTITIES:
        bias, total, factor = (results[f"{name} {end}"].median() for end in COLUMNS)
        cells += [results[f"{name} holds"].sum(), f"{bias:+.1f} ± {total:.1f} ({factor:.1f})"]
    ((commonest, count),) = Counter(results["chosen"]).most_common(1)
    print_row([*cells, f"{commonest} ({count})"])


def main():
    parser = experiments_parser(__doc__, experiments=30)
    parser.add_argument("--first", type=int, default=0, help="start here, for other seeds")
    parser.add_argument("--histograms", action="store_true", help="measure only the histograms")
    parser.add_argument("--csv", help="also write a row for each run")
    arguments = parser.parse_args()
    experiments = range(arguments.first, arguments.first + arguments.experiments)
    titles = [title for name in QUANTITIES for title in (f"{name}: holds", "Bias ± total, %")]
    print_header(["Case", "Blobs", *titles, "Most often chosen"])
    tables = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for case, blobs in product(CASES, SIZES):
            if case == STRONG_NOISE and blobs > min(SIZES):
                continue
            tasks = product([case], [blobs], experiments)
            rows = pool.map(partial(run, as_histograms=arguments.histograms), tasks)
            tables.append(pd.DataFrame(rows))
            print_case(tables[-1])
    results = pd.concat(tables)
    if arguments.csv:
        results.to_csv(arguments.csv, index=False)
    print()
    for name in QUANTITIES:
        holds = results[f"{name} holds"]
        refused = results[f"{name} total"].isna().sum()
        print(
            f"{name} within two total errors: {holds.sum()} of {len(holds)} ({holds.mean():.1%}); "
            f"{refused} not quoted"
        )


if __name__ == "__main__":
    main()
