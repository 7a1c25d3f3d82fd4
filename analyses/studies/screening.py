"""Does `measure` name the odd tracks of a sample, and leave sound samples whole?

    python analyses/studies/screening.py [--experiments 200] [--workers 2]

Tracks are simulated with 400 cells, gamma sizes of mean 4 cells and cv 0.4, 0.25 streamers to a
cell and s = 0.2. `measure` screens the tracks before any fit, so this calls that step alone.
Prints Markdown.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import experiments_parser, print_header, print_row

import trackfit
from trackfit.diagnostics.measure.odd_tracks import odd_tracks

CELLS = 400
MODEL = trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, 0.4), h=1.0, s=0.2)
MIXED = replace(MODEL, g_cv=0.3)
TRACKS = (10, 20, 60)
OTHER_SEEDS = 10**6  # is added for the odd tracks


def lognormal_beam(tracks, cells, seed):
    rng = np.random.default_rng(seed)
    densities = MODEL.g * rng.lognormal(0, 0.4, tracks)
    rows = [replace(MODEL, g=g).simulate(1, cells, seed=rng).cells[0] for g in densities]
    return trackfit.Tracks(rows)


SOUND = {
    "clean": MODEL.simulate,
    "mixed beam, g_cv 0.3": MIXED.simulate,
    "mixed beam, g_cv 0.6": replace(MODEL, g_cv=0.6).simulate,
    "lognormal beam, 40%": lognormal_beam,
    "chains": replace(MODEL, extra=0.5, spread=4.0).simulate,
    "noise 0.25": partial(MODEL.simulate, noise=0.25),
    "lognormal sizes, cv 1.5": replace(MODEL, law=trackfit.laws.LogNormal(4.0, 1.5)).simulate,
}


def denser(factor):
    model = replace(MODEL, g=factor * MODEL.g)
    return lambda rows, seed: model.simulate(len(rows), CELLS, seed=OTHER_SEEDS + seed).cells


# Each takes the cells of some sound tracks and a seed, and returns those of odd ones.
ODD = {
    "blank": lambda rows, seed: False,
    "solid": lambda rows, seed: True,
    "half lost": lambda rows, seed: rows & (np.arange(CELLS) < CELLS / 2),
    "5 times as dense": denser(5),
    "3 times as dense": denser(3),
    "twice as dense": denser(2),
}


def loses_a_track(seed, case, tracks):
    return bool(odd_tracks(SOUND[case](tracks, CELLS, seed=seed)).reasons)


def names_them_all(seed, case, tracks, model):
    cells = model.simulate(tracks, CELLS, seed=seed).cells
    odd = tracks // 10
    cells[:odd] = ODD[case](cells[:odd], seed)
    return list(odd_tracks(trackfit.Tracks(cells)).reasons) == list(range(odd))


def main():
    arguments = experiments_parser(__doc__, experiments=200).parse_args()
    sizes = [f"{tracks} tracks" for tracks in TRACKS]
    with ProcessPoolExecutor(arguments.workers) as pool:

        def rate(outcome, experiments, **options):
            outcomes = pool.map(partial(outcome, **options), range(experiments), chunksize=10)
            return f"{100 * np.mean(list(outcomes)):g}"

        print_header(["Sound samples that lose a track, %", *sizes])
        for case in SOUND:
            test = partial(rate, loses_a_track, arguments.experiments, case=case)
            print_row([case, *(test(tracks=tracks) for tracks in TRACKS)])
        print()
        print_header(["Samples whose odd tenth is named exactly, %", *sizes, "60, g_cv 0.3"])
        for case in ODD:
            test = partial(rate, names_them_all, arguments.experiments // 4, case=case)
            clean = [test(tracks=tracks, model=MODEL) for tracks in TRACKS]
            print_row([case, *clean, test(tracks=60, model=MIXED)])


if __name__ == "__main__":
    main()
