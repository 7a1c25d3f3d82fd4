"""Are the errors right? Bias, pulls, coverage and false rejections over simulated experiments.

    python analyses/studies/calibration.py [--experiments 500] [--workers 2]

Tracks come from the geometric simulator. Samples of 50 and 500 blobs are fitted as whole 400-cell
tracks, and those of 10,000 blobs as histograms from one long track. Each is fitted with s fixed and
with s free. It prints the pooled rates.

calibration.csv, beside this script, is what --table writes with the default options. Bias is that
of the median. A pull's width is small where the error is the longer arm of a lopsided interval.
Regular fits have no parameter at a bound or undetermined. A coverage of 68% is uncertain by 2.1
points, and one of 95% or a rejection rate by 1.0.
"""

import math
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import experiments_parser, long_track_histograms

import trackfit
from trackfit import laws


class Setting(NamedTuple):
    law: laws.Law
    load: float  # g times the mean size
    blobs: int


MEAN = 4.0
S = 0.2
CELLS = 400
LAWS = [laws.Fixed(MEAN), laws.Exponential(MEAN), laws.Gamma(MEAN, 0.4), laws.LogNormal(MEAN, 0.6)]
SETTINGS = [Setting(*values) for values in product(LAWS, (0.25, 1.0, 3.0), (50, 500, 10_000))]
SETTING_COLUMNS = ["law", "g·mean", "blobs", "s"]
PARAMETERS = ("g", "mean")
LEVELS = {"68": 0.6827, "95": 0.95}
REJECTION_LEVEL = 0.05
TOYS = 19  # a p-value of 0.05 is then exactly the rank 1 in 20

# A fit is regular if no parameter is at a bound or undetermined. Where a smaller fraction of the
# fits is regular, an interval may rightly cover more often than it says.
MOSTLY_REGULAR = 0.9


def simulate(model, blobs, seed):
    if blobs > 500:
        return long_track_histograms(model, blobs, seed)
    cells = blobs * (model.blob_mean + model.gap_mean)
    return model.simulate(tracks=max(round(cells / CELLS), 1), cells=CELLS, seed=seed)


def judge(fit, model):
    """Return what is recorded of one fit: its health, and how it stands to the truth."""
    row = {
        "failed": not fit.converged,
        "regular": set(fit.status.values()) <= {"ok", "fixed"},
        "rejected": trackfit.goodness_of_fit(fit, toys=TOYS).pvalue <= REJECTION_LEVEL,
    }
    for name, truth in {"g": model.g, "mean": MEAN}.items():
        row[f"{name} bias"] = fit.values[name] / truth - 1
        row[f"{name} pull"] = (fit.values[name] - truth) / fit.errors[name]
        for label, level in LEVELS.items():
            lower, upper = fit.interval(name, level)
            row[f"{name} {label}"] = lower <= truth <= upper
    return row


def experiment(task):
    """Simulate one sample, and return a row for its fit with s fixed and one with s free."""
    setting_number, experiment_number = task
    law, load, blobs = SETTINGS[setting_number]
    seed = 10**6 * setting_number + experiment_number
    model = trackfit.TrackModel(load / MEAN, law, h=1.0, s=S)
    data = simulate(model, blobs, seed)
    rows = []
    for treatment, fixed in {"fixed": {"s": S}, "free": None}.items():
        fit = trackfit.fit(data, law.name, fixed=fixed, seed=seed)
        labels = {"law": law.name, "g·mean": load, "blobs": blobs, "s": treatment, "seed": seed}
        rows.append(labels | judge(fit, model))
    return rows


def by_setting(results):
    """Return a row for each setting."""
    settings = results.groupby(SETTING_COLUMNS, sort=False)

    def percent(column):
        return (100 * settings[column].mean()).map("{:.1f}".format)

    columns = {}
    for name in PARAMETERS:
        columns[f"{name}: bias %"] = (100 * settings[f"{name} bias"].median()).map("{:+.1f}".format)
        columns[f"{name}: pull width"] = settings[f"{name} pull"].std().map("{:.2f}".format)
        for label in LEVELS:
            columns[f"{name}: {label}%"] = percent(f"{name} {label}")
    for name in ("regular", "rejected", "failed"):
        columns[f"{name} %"] = percent(name)
    return pd.DataFrame(columns).reset_index()


def pooled_miss(results, column, target):
    """Return how far the pooled rate is from its target, in Monte Carlo standard errors."""
    rate = results[column].mean()
    residuals = results[column] - rate
    # The two fits of one sample are not independent, which enlarges the variance by this factor.
    inflation = (residuals.groupby(results["seed"]).sum() ** 2).sum() / (residuals**2).sum()
    return (rate - target) / math.sqrt(inflation * target * (1 - target) / len(results))


def verdict(results, column, target):
    """Compare a rate with its target, both pooled and in the setting that misses it most."""
    settings = results.groupby(SETTING_COLUMNS, sort=False)
    misses = (settings[column].mean() - target) / np.sqrt(target * (1 - target) / settings.size())
    pooled = results
    if column != "rejected":
        # Covering too often counts as a miss only where the fits are mostly regular.
        misses = misses[(settings["regular"].mean() > MOSTLY_REGULAR) | (misses < 0)]
        pooled = results[settings["regular"].transform("mean") > MOSTLY_REGULAR]
    worst = misses.abs().idxmax()
    return (
        f"{column}: pooled {100 * pooled[column].mean():.2f}% of {len(pooled)} "
        f"({pooled_miss(pooled, column, target):+.1f} errors; "
        f"all settings {100 * results[column].mean():.2f}%); "
        f"worst setting {misses[worst]:+.1f} errors at {' '.join(map(str, worst))}"
    )


def print_verdicts(results):
    """Judge the coverage and the false rejections, from 500 blobs up."""
    print(f"failed fits: {results['failed'].sum()} of {len(results)}")
    large = results[results["blobs"] >= 500]
    for name in PARAMETERS:
        for label, level in LEVELS.items():
            print(verdict(large, f"{name} {label}", level))
    print(verdict(large, "rejected", REJECTION_LEVEL))


def main():
    parser = experiments_parser(__doc__, experiments=500)
    parser.add_argument("--first", type=int, default=0, help="start here, for other seeds")
    parser.add_argument("--fewest-blobs", type=int, default=0, help="leave out smaller settings")
    parser.add_argument("--table", help="write a row for each setting, as CSV")
    parser.add_argument("--csv", help="also write a row for each fit")
    arguments = parser.parse_args()

    chosen = [i for i, setting in enumerate(SETTINGS) if setting.blobs >= arguments.fewest_blobs]
    numbers = range(arguments.first, arguments.first + arguments.experiments)
    with ProcessPoolExecutor(arguments.workers) as pool:
        experiments = pool.map(experiment, product(chosen, numbers), chunksize=20)
        results = pd.DataFrame([row for rows in experiments for row in rows])
    if arguments.csv:
        results.to_csv(arguments.csv, index=False)
    if arguments.table:
        by_setting(results).to_csv(arguments.table, index=False)
    print_verdicts(results)


if __name__ == "__main__":
    main()
