"""Simulation-based calibration: a truth drawn from the prior must rank uniformly in its posterior.

    python analyses/studies/posterior_calibration.py [--experiments 200] [--workers 2]

As a control that must fail, the same ranks are taken among draws pulled 30% toward their median.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from common import experiments_parser
from scipy import stats

import trackfit
from trackfit import laws


class Setting(NamedTuple):
    title: str
    fixed: dict[str, float]
    tracks: int


class Outcome(NamedTuple):
    converged: bool
    ranks: dict[str, float]  # by parameter, the fraction of the draws below the truth
    control_ranks: dict[str, float]


PRIORS = {
    "g": stats.lognorm(0.4, scale=0.2),
    "mean": stats.lognorm(0.3, scale=4),
    "cv": stats.uniform(0.1, 0.8),
    "s": stats.uniform(0, 0.5),
}
SETTINGS = [
    Setting("s fixed, 2 tracks (about 50 blobs)", fixed={"s": 0.2}, tracks=2),
    Setting("s free, 40 tracks (about 1,000 blobs)", fixed={}, tracks=40),
]


def ranks(truth, draws):
    return {name: (draws[name] < truth[name]).mean() for name in draws}


def experiment(setting, seed):
    rng = np.random.default_rng(seed)
    priors = {name: prior for name, prior in PRIORS.items() if name not in setting.fixed}
    truth = setting.fixed | {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
    law = laws.Gamma(truth["mean"], truth["cv"])
    model = trackfit.TrackModel(truth["g"], law, h=1, s=truth["s"])
    data = model.simulate(setting.tracks, cells=400, seed=rng)
    posterior = trackfit.sample(
        data, fixed=setting.fixed, priors=priors, ess=500, chains=2, seed=rng
    )
    draws = posterior.draws
    too_narrow = draws.median() + 0.7 * (draws - draws.median())
    return Outcome(posterior.converged, ranks(truth, draws), ranks(truth, too_narrow))


def uniformity(values):
    """Return the χ² probability that values are uniform from 0 to 1."""
    counts, _ = np.histogram(values, bins=10, range=(0, 1))
    return stats.chisquare(counts).pvalue


def report(setting, outcomes):
    converged = sum(outcome.converged for outcome in outcomes)
    print(f"{setting.title}: {converged} of {len(outcomes)} converged")
    for name in outcomes[0].ranks:
        real = uniformity([outcome.ranks[name] for outcome in outcomes])
        control = uniformity([outcome.control_ranks[name] for outcome in outcomes])
        print(f"  {name}: ranks uniform with p = {real:.2g}; control p = {control:.1g}", flush=True)


def main():
    arguments = experiments_parser(__doc__, experiments=200).parse_args()
    seeds = range(arguments.experiments)
    with ProcessPoolExecutor(arguments.workers) as pool:
        for setting in SETTINGS:
            report(setting, list(pool.map(partial(experiment, setting), seeds, chunksize=10)))


if __name__ == "__main__":
    main()
