"""Does the total error of `measure` cover the truth, whatever is wrong with the scanner or beam?

    python analyses/studies/measure.py [--experiments 30] [--workers 2]

Each case is simulated with 500 and with 5,000 blobs, on tracks of 500 cells, and measured with 19
toys. Sizes are gamma with a mean of 6 cells and a cv of 0.3, there are 0.15 primaries to a cell,
and s = 1/2 is known. A result that is not acceptable counts as a miss. Prints Markdown.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product

import pandas as pd
from common import experiments_parser, paired_clusters, print_header, print_row, scattered_clusters

import trackfit

G = 0.15
CELLS = 500
SIZES = (500, 5000)
POISSON = trackfit.TrackModel(G, trackfit.laws.Gamma(6.0, 0.3), h=1.0, s=0.5)
CHAINS = replace(POISSON, extra=0.5, spread=6.0)

STRONG_NOISE = "noise 0.25"  # only in small samples, since a large one takes minutes

# Each takes the number of tracks, their length and a seed.
CASES = {
    "ideal": POISSON.simulate,
    "spot of 0.7 cells": partial(POISSON.simulate, spot=0.7),
    "spot of 1.5 cells": partial(POISSON.simulate, spot=1.5),
    "spot of 1, noise 0.15": partial(POISSON.simulate, spot=1.0, noise=0.15),
    "3% of dropouts": partial(POISSON.simulate, dropouts=0.03),
    "chains": CHAINS.simulate,
    "scattered clusters": scattered_clusters,
    "pairs": paired_clusters,
    "mixed beam, g_cv 0.3": replace(POISSON, g_cv=0.3).simulate,
    "chains under a spot of 1": partial(CHAINS.simulate, spot=1.0),
    STRONG_NOISE: partial(POISSON.simulate, noise=0.25),
}


def run(task, as_histograms):
    """Simulate one sample and measure it."""
    case, blobs, experiment = task
    simulate = CASES[case]
    pilot = simulate(100, CELLS, seed=0)
    tracks = round(blobs * len(pilot) / pilot.histograms().blobs.total)
    seed = 10**6 * (1 + list(CASES).index(case)) + 100 * blobs + experiment
    data = simulate(tracks, CELLS, seed=seed)
    if as_histograms:
        data = data.histograms()
    found = trackfit.measure(data, fixed={"s": 0.5}, toys=19, seed=seed)
    chosen = found.table.iloc[0]
    effects = [chosen["arrivals"], chosen["scanner"], chosen["runs"]]
    return {
        "case": case,
        "blobs": blobs,
        "seed": seed,
        "acceptable": found.acceptable,
        "holds": found.acceptable and abs(found.g - G) <= 2 * found.total,
        "bias": found.g / G - 1,
        "statistical": found.statistical / G,
        "total": found.total / G,
        "ratio": found.total / found.statistical,
        "chosen": ", ".join(e for e in effects if e not in ("poisson", "ideal", "all")) or "plain",
    }


def print_case(results):
    first = results.iloc[0]
    medians = results[["bias", "statistical", "total", "ratio"]].median()
    ((commonest, count),) = Counter(results["chosen"]).most_common(1)
    print_row(
        [
            first["case"],
            f"{first['blobs']:,}",
            results["holds"].sum(),
            results["acceptable"].sum(),
            f"{100 * medians['bias']:+.1f}",
            f"{100 * medians['statistical']:.1f}",
            f"{100 * medians['total']:.1f}",
            f"{medians['ratio']:.1f}",
            f"{commonest} ({count})",
        ]
    )


def main():
    parser = experiments_parser(__doc__, experiments=30)
    parser.add_argument("--first", type=int, default=0, help="start here, for other seeds")
    parser.add_argument("--histograms", action="store_true", help="measure only the histograms")
    parser.add_argument("--csv", help="also write a row for each run")
    arguments = parser.parse_args()
    experiments = range(arguments.first, arguments.first + arguments.experiments)
    medians = ["Bias of g %", "Statistical %", "Total %", "Total / statistical"]
    print_header(["Case", "Blobs", "Holds", "Acceptable", *medians, "Most often chosen"])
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
    holds = results["holds"]
    print(f"\nWithin two total errors: {holds.sum()} of {len(holds)} ({holds.mean():.1%})")


if __name__ == "__main__":
    main()
