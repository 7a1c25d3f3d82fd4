"""Simulation-based calibration: a truth drawn from the prior must rank uniformly among its posterior draws.

    python analyses/studies/posterior_calibration.py [--experiments 200] [--workers 2]

As a control that must fail, the same ranks are taken among draws pulled 30% toward their median.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import trackfit

PRIORS = {
    "g": stats.lognorm(0.4, scale=0.2),
    "mean": stats.lognorm(0.3, scale=4),
    "cv": stats.uniform(0.1, 0.8),
    "s": stats.uniform(0, 0.5),
}
SETTINGS = {
    "s fixed, 2 tracks (about 50 blobs)": ({"s": 0.2}, 2),
    "s free, 40 tracks (about 1,000 blobs)": ({}, 40),
}


def experiment(setting, seed):
    fixed, tracks = SETTINGS[setting]
    rng = np.random.default_rng(seed)
    priors = {name: prior for name, prior in PRIORS.items() if name not in fixed}
    truth = fixed | {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
    model = trackfit.TrackModel(
        truth["g"], trackfit.laws.Gamma(truth["mean"], truth["cv"]), 1, truth["s"]
    )
    posterior = trackfit.sample(
        model.simulate(tracks, 400, seed=rng),
        fixed=fixed,
        priors=priors,
        ess=500,
        chains=2,
        seed=rng,
    )
    draws = posterior.draws
    narrow = draws.median() + 0.7 * (draws - draws.median())
    return posterior.converged, {
        name: [(table[name] < truth[name]).mean() for table in (draws, narrow)] for name in priors
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for setting in SETTINGS:
            results = pool.map(
                partial(experiment, setting), range(arguments.experiments), chunksize=10
            )
            converged, ranks = zip(*results, strict=True)
            print(f"{setting}: {sum(converged)} of {len(converged)} converged")
            for name in ranks[0]:
                columns = np.array([rank[name] for rank in ranks]).T
                real, control = (
                    stats.chisquare(np.histogram(c, 10, (0, 1))[0]).pvalue for c in columns
                )
                print(
                    f"  {name}: ranks uniform with p = {real:.2g}; control p = {control:.1g}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
