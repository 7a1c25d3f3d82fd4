"""Are the errors right? Bias, pulls, coverage and false rejections over simulated experiments.

    python analyses/studies/calibration.py [--experiments 500] [--workers 2]

Tracks come from the geometric simulator. Samples of 50 and 500 blobs are fitted as whole 400-cell tracks, and those of
10,000 blobs as histograms from one long track. Each is fitted with s fixed and with s free. Prints Markdown.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import trackfit
from trackfit import laws

MEAN, S, CELLS = 4.0, 0.2, 400
LAWS = [laws.Fixed(MEAN), laws.Exponential(MEAN), laws.Gamma(MEAN, 0.4), laws.LogNormal(MEAN, 0.6)]
SETTINGS = list(product(LAWS, (0.25, 1.0, 3.0), (50, 500, 10_000)))
LEVELS = {"68": 0.6827, "95": 0.95}
TOYS = 19  # a p-value of 0.05 is then exactly the rank 1 in 20


def simulate(model, blobs, seed):
    cells = blobs * (model.blob_mean + model.gap_mean)
    if blobs <= 500:
        return model.simulate(max(round(cells / CELLS), 1), CELLS, seed=seed)
    counted = model.simulate(1, round(cells), seed=seed).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=model.h)


def experiment(task):
    setting, number = task
    law, load, blobs = SETTINGS[setting]
    model, seed = trackfit.TrackModel(load / MEAN, law, 1.0, S), 10**6 * setting + number
    data, rows = simulate(model, blobs, seed), []
    for s in ("fixed", "free"):
        fit = trackfit.fit(data, law.name, fixed={"s": S} if s == "fixed" else None, seed=seed)
        row = {
            "law": law.name,
            "g·mean": load,
            "blobs": blobs,
            "s": s,
            "seed": seed,
            "failed": not fit.converged,
        }
        row["regular"] = set(fit.status.values()) <= {"ok", "fixed"}
        row["rejected"] = trackfit.goodness_of_fit(fit, toys=TOYS).pvalue <= 0.05
        for name, truth in (("g", model.g), ("mean", MEAN)):
            row[f"{name} bias"] = fit.values[name] / truth - 1
            row[f"{name} pull"] = (fit.values[name] - truth) / fit.errors[name]
            for label, level in LEVELS.items():
                lower, upper = fit.interval(name, level)
                row[f"{name} {label}"] = lower <= truth <= upper
        rows.append(row)
    return rows


def table(results):
    groups = results.groupby(["law", "g·mean", "blobs", "s"], sort=False)
    means, columns = groups.mean(), {}
    for name in ("g", "mean"):
        columns[f"{name}: bias %"] = (100 * groups[f"{name} bias"].median()).map("{:+.1f}".format)
        columns[f"{name}: pull width"] = groups[f"{name} pull"].std().map("{:.2f}".format)
        columns |= {
            f"{name}: {label}%": (100 * means[f"{name} {label}"]).map("{:.1f}".format)
            for label in LEVELS
        }
    columns |= {
        f"{name} %": (100 * means[name]).map("{:.1f}".format)
        for name in ("regular", "rejected", "failed")
    }
    frame = pd.DataFrame(columns).reset_index()
    lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def verdicts(results):
    """Hold each rate to its target, in Monte Carlo standard errors, from 500 blobs up."""
    large = results[results["blobs"] >= 500]
    targets = {
        f"{name} {label}": level for name in ("g", "mean") for label, level in LEVELS.items()
    } | {"rejected": 0.05}
    yield f"failed fits: {results['failed'].sum()} of {len(results)}"
    for column, target in targets.items():
        groups = large.groupby(["law", "g·mean", "blobs", "s"], sort=False)
        misses = (groups[column].mean() - target) / np.sqrt(target * (1 - target) / groups.size())
        # Where a parameter is often at a bound or undetermined, an interval may cover more than it says.
        strict = (groups["regular"].mean() > 0.9) | (column == "rejected")
        held = misses[strict | (misses < 0)]
        pooled = large[groups["regular"].transform("mean") > 0.9] if column != "rejected" else large
        rate = pooled[column].mean()
        # The two fits of one sample are not independent, which enlarges the pooled error.
        overlap = ((pooled[column] - rate).groupby(pooled["seed"]).sum() ** 2).sum() / (
            (pooled[column] - rate) ** 2
        ).sum()
        miss = (rate - target) / math.sqrt(overlap * target * (1 - target) / len(pooled))
        worst = held.abs().idxmax()
        setting = " ".join(map(str, worst))
        yield (
            f"{column}: pooled {100 * rate:.2f}% of {len(pooled)} ({miss:+.1f} errors; all settings "
            f"{100 * large[column].mean():.2f}%); worst setting {held[worst]:+.1f} errors at {setting}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiments", type=int, default=500)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument(
        "--first", type=int, default=0, help="the number of the first experiment, for other seeds"
    )
    parser.add_argument(
        "--fewest-blobs", type=int, default=0, help="leave out settings with fewer blobs"
    )
    parser.add_argument("--csv", help="also write a row for each fit")
    arguments = parser.parse_args()
    settings = [i for i, (*_, blobs) in enumerate(SETTINGS) if blobs >= arguments.fewest_blobs]
    tasks = product(settings, range(arguments.first, arguments.first + arguments.experiments))
    with ProcessPoolExecutor(arguments.workers) as pool:
        results = pd.DataFrame(
            [row for rows in pool.map(experiment, tasks, chunksize=20) for row in rows]
        )
    if arguments.csv:
        results.to_csv(arguments.csv, index=False)
    print(table(results), "", *verdicts(results), sep="\n")


if __name__ == "__main__":
    main()
