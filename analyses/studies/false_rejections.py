"""How often does the goodness of fit reject a model that is true?

    python analyses/studies/false_rejections.py [--experiments 400] [--workers 2]

Every sample is simulated as whole tracks with gamma sizes of mean 4 cells and cv 0.4, gh = 0.25
and s = 0.2, and fitted with s fixed. The large ones have toys of counts. Prints Markdown.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd
from common import experiments_parser, print_header, print_row

import trackfit

MODEL = trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, 0.4), h=1, s=0.2)
TOYS = 39  # a p-value of 0.05 is then possible
LEVEL = 0.05


class Case(NamedTuple):
    blobs: int
    cells: int  # of a track
    close: int = 0


CASES = (
    Case(500, 400),
    Case(200_000, 400),
    Case(20_000, 150),  # as short as tracks can be and still have toys of counts
    Case(20_000, 40_000),
    Case(20_000, 400, close=2),
)


def experiment(case, number):
    model = replace(MODEL, close=case.close)
    tracks = round(case.blobs * (model.blob_mean + model.gap_mean) / case.cells)
    seed = 10**6 * CASES.index(case) + number
    fit = trackfit.fit(model.simulate(tracks, case.cells, seed=seed), fixed={"s": 0.2})
    goodness = trackfit.goodness_of_fit(fit, toys=TOYS, seed=seed + 10**9)
    return {"all": goodness.pvalue, **goodness.tests["pvalue"]}


def main():
    arguments = experiments_parser(__doc__, experiments=400).parse_args()
    print_header(["Blobs", "Cells a track", "`close`", "Rejected at 5%", "By each single test"])
    with ProcessPoolExecutor(arguments.workers) as pool:
        for case in CASES:
            rows = pool.map(partial(experiment, case), range(arguments.experiments), chunksize=20)
            rates = (pd.DataFrame(rows) <= LEVEL).mean()
            overall = rates.pop("all")
            single = f"{rates.min():.1%} to {rates.max():.1%}"
            print_row([f"{case.blobs:,}", f"{case.cells:,}", case.close, f"{overall:.1%}", single])


if __name__ == "__main__":
    main()
