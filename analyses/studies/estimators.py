"""Every estimator of g against the Cramér-Rao bound, and the coverage of the intervals, on simulated tracks.

    python analyses/studies/estimators.py [bound] [known] [unknown] [beam] [--scale 1]

Sizes are gamma with a mean of 4 cells and cv 0.4, and s = 0.2.
"""

import argparse

import numpy as np
import pandas as pd

import trackfit
from trackfit import TrackModel, Tracks, laws

MEAN, S = 4.0, 0.2
LAW = laws.Gamma(MEAN, 0.4)
LOADS = (0.25, 0.5, 1.0, 2.0, 3.0)  # g times the mean size
CLASSICAL = ["lacunarity", "blob count", "mean gap", "Fowler-Perkins"]


def model(g: float) -> TrackModel:
    return TrackModel(g, LAW, h=1.0, s=S)


def bound(scale: float) -> pd.DataFrame:
    """Single 400-cell tracks, the law and s known: the spread and the bias of g, relative to g, and the coverage."""
    rows = {}
    for load in LOADS:
        truth = model(load / MEAN)
        table = trackfit.ionization(truth.simulate(round(100_000 * scale), 400, seed=1), truth)
        finite = table.g[np.isfinite(table.g)] / truth.g
        rows[load] = {
            "bound": trackfit.plan(truth, cells=400, fixed=["law", "s"]).relative["g"],
            "spread": finite.std(),
            "bias": finite.mean() - 1,
            "68% covers": ((table.lower < truth.g) & (truth.g < table.upper)).mean(),
            "not ok": (table.status != "ok").mean(),
        }
    return pd.DataFrame(rows).T.rename_axis("g·mean")


def _spread(values: pd.DataFrame, g: float) -> dict[str, str]:
    """Give each estimator's root-mean-square error over g, and the share of samples in which it has no value."""
    errors, missing = ((values / g - 1) ** 2).mean() ** 0.5, values.isna().mean()
    return {
        name: f"{errors[name]:.3f}" + f" ({missing[name]:.0%} none)" * bool(missing[name] >= 0.005)
        for name in values
    }


def known(scale: float) -> pd.DataFrame:
    """Single 400-cell tracks, the law and s known: the root-mean-square error of each estimator, relative to g."""
    rows = {}
    for load in LOADS:
        truth = model(load / MEAN)
        tracks = truth.simulate(round(2000 * scale), 400, seed=2)
        values = pd.DataFrame(
            [trackfit.classical(tracks[i], truth).g[CLASSICAL] for i in range(len(tracks))]
        )
        values.insert(
            0, "likelihood", trackfit.ionization(tracks, truth).g.replace(np.inf, np.nan).to_numpy()
        )
        limit = trackfit.plan(truth, cells=400, fixed=["law", "s"]).relative["g"]
        rows[load] = {"bound": f"{limit:.3f}"} | _spread(values, truth.g)
    return pd.DataFrame(rows).T.rename_axis("g·mean")


def unknown(scale: float) -> pd.DataFrame:
    """Fifty 400-cell tracks, the law unknown and s known: the root-mean-square error of each estimator, relative to g.

    The likelihood fits a gamma law. Lacunarity has no law of its own, so it is given one whose mean is 10% too large.
    """
    rows, wrong = {}, laws.Gamma(1.1 * MEAN, 0.4)
    for load in LOADS:
        truth, samples = model(load / MEAN), []
        for seed in range(round(500 * scale)):
            tracks = truth.simulate(50, 400, seed=seed)
            found = {"likelihood": trackfit.fit(tracks, "gamma", fixed={"s": S}).values["g"]}
            found |= trackfit.classical(tracks).g[CLASSICAL[2:]].to_dict()
            samples.append(
                found
                | {"lacunarity, wrong law": trackfit.classical(tracks, wrong, s=S).g["lacunarity"]}
            )
        limits = {
            name: f"{trackfit.plan(truth, cells=400, tracks=50, fixed=fixed).relative['g']:.3f}"
            for name, fixed in {"bound, law known": ["law", "s"], "bound": ["s"]}.items()
        }
        rows[load] = limits | _spread(pd.DataFrame(samples), truth.g)
    return pd.DataFrame(rows).T.rename_axis("g·mean")


def beam(scale: float) -> pd.DataFrame:
    """Beams of 4,000 tracks of 100 cells, s known: the fitted mean size, whose truth is 4, and its coverage."""
    spread = np.geomspace(0.05, 1.0, 25)
    beams = {
        "one species": ([0.25], [1.0]),
        "two species": ([0.15, 0.45], [0.7, 0.3]),
        "three species": ([0.1, 0.25, 0.5], [1.0, 1.0, 1.0]),
        "smooth spread": (spread, np.exp(-2 * np.log(spread / 0.25) ** 2)),
    }
    rows, rng = {}, np.random.default_rng(3)
    for name, (densities, weights) in beams.items():
        found = []
        for _ in range(round(300 * scale)):
            counts = rng.multinomial(4000, np.divide(weights, sum(weights)))
            parts = [
                model(g).simulate(n, 100, seed=rng).cells
                for g, n in zip(densities, counts, strict=True)
                if n
            ]
            tracks = Tracks(np.concatenate(parts), h=1.0)
            result = trackfit.calibrate(tracks, "gamma", fixed={"s": S})
            lower, upper = result.interval("mean")
            pooled = trackfit.fit(tracks, "gamma", fixed={"s": S}).values["mean"]
            found.append(
                (
                    result.values["mean"],
                    result.errors["mean"],
                    lower < MEAN < upper,
                    result.converged,
                    pooled,
                )
            )
        table = pd.DataFrame(
            found, columns=["mean", "error", "68% covers", "converged", "mean with one g"]
        )
        rows[name] = table.mean().to_dict() | {
            "spread": table["mean"].std(),
            "error of average": table["mean"].sem(),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    studies = {study.__name__: study for study in (bound, known, unknown, beam)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help="by default all")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="a factor on the number of simulations"
    )
    arguments = parser.parse_args()
    if unknown_names := set(arguments.studies) - set(studies):
        parser.error(
            f"there is no study {', '.join(unknown_names)}; choose from {', '.join(studies)}"
        )
    for name in arguments.studies or studies:
        print(studies[name].__doc__.partition("\n")[0])
        print(
            studies[name](arguments.scale).to_string(float_format="{:.4f}".format),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
