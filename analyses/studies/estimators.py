"""Every estimator of g against the Cramér-Rao bound, and the coverage of the intervals.

    python analyses/studies/estimators.py [bound] [known] [unknown] [beam] [--scale 1]

The tracks are simulated. Sizes are gamma with a mean of 4 cells and cv 0.4, and s = 0.2.
"""

import numpy as np
import pandas as pd
from common import parser_for

import trackfit
from trackfit import laws

MEAN = 4.0
S = 0.2
CELLS = 400
LAW = laws.Gamma(MEAN, 0.4)
LOADS = (0.25, 0.5, 1.0, 2.0, 3.0)  # g times the mean size
NEED_A_LAW = ["lacunarity", "blob count"]
NEED_NO_LAW = ["mean gap", "Fowler-Perkins"]


def model(g: float) -> trackfit.TrackModel:
    return trackfit.TrackModel(g, LAW, h=1.0, s=S)


def cramer_rao(truth: trackfit.TrackModel, tracks: int, fixed: list[str]) -> float:
    """Return the least relative error of g that an unbiased estimator can have."""
    return trackfit.plan(truth, cells=CELLS, tracks=tracks, fixed=fixed).relative["g"]


def rms_errors(estimates: pd.DataFrame, g: float) -> dict[str, str]:
    """Give each estimator's relative rms error, and the fraction of samples with no value."""
    cells = {}
    for name, values in estimates.items():
        cells[name] = f"{((values / g - 1) ** 2).mean() ** 0.5:.3f}"
        missing = values.isna().mean()
        if missing >= 0.005:  # less would be printed as 0%
            cells[name] += f" ({missing:.0%} none)"
    return cells


def by_load(rows: dict[float, dict]) -> pd.DataFrame:
    return pd.DataFrame(rows).T.rename_axis("g·mean")


def bound(scale: float) -> pd.DataFrame:
    """Single 400-cell tracks, the law and s known: relative scatter and bias of g, coverage."""
    rows = {}
    for load in LOADS:
        truth = model(load / MEAN)
        table = trackfit.ionization(truth.simulate(round(100_000 * scale), CELLS, seed=1), truth)
        ratios = table.g[np.isfinite(table.g)] / truth.g
        rows[load] = {
            "bound": cramer_rao(truth, tracks=1, fixed=["law", "s"]),
            "spread": ratios.std(),
            "bias": ratios.mean() - 1,
            "68% covers": ((table.lower < truth.g) & (truth.g < table.upper)).mean(),
            "not ok": (table.status != "ok").mean(),
        }
    return by_load(rows)


def known(scale: float) -> pd.DataFrame:
    """Single 400-cell tracks, the law and s known: the relative rms error of each estimator."""
    rows = {}
    for load in LOADS:
        truth = model(load / MEAN)
        tracks = truth.simulate(round(2000 * scale), CELLS, seed=2)
        classical = [trackfit.classical(tracks[i], truth).g for i in range(len(tracks))]
        estimates = pd.DataFrame(classical)[NEED_A_LAW + NEED_NO_LAW]
        likelihood = trackfit.ionization(tracks, truth).g.replace(np.inf, np.nan)
        estimates.insert(0, "likelihood", likelihood.to_numpy())
        limit = cramer_rao(truth, tracks=1, fixed=["law", "s"])
        rows[load] = {"bound": f"{limit:.3f}", **rms_errors(estimates, truth.g)}
    return by_load(rows)


def estimates_without_the_law(tracks: trackfit.Tracks) -> dict[str, float]:
    """Fit a gamma law. Lacunarity cannot fit one, so it is given one whose mean is 10% high."""
    wrong_law = laws.Gamma(1.1 * MEAN, 0.4)
    return {
        "likelihood": trackfit.fit(tracks, "gamma", fixed={"s": S}).values["g"],
        **trackfit.classical(tracks).g[NEED_NO_LAW].to_dict(),
        "lacunarity, wrong law": trackfit.classical(tracks, wrong_law, s=S).g["lacunarity"],
    }


def unknown(scale: float) -> pd.DataFrame:
    """Fifty 400-cell tracks, the law unknown and s known: each estimator's relative rms error."""
    rows = {}
    for load in LOADS:
        truth = model(load / MEAN)
        samples = (truth.simulate(50, CELLS, seed=seed) for seed in range(round(500 * scale)))
        estimates = pd.DataFrame([estimates_without_the_law(tracks) for tracks in samples])
        rows[load] = {
            "bound, law known": f"{cramer_rao(truth, tracks=50, fixed=['law', 's']):.3f}",
            "bound": f"{cramer_rao(truth, tracks=50, fixed=['s']):.3f}",
            **rms_errors(estimates, truth.g),
        }
    return by_load(rows)


def mixed_beam(densities, weights, rng: np.random.Generator) -> trackfit.Tracks:
    """Simulate 4,000 tracks of 100 cells, each of a density that is drawn with these weights."""
    counts = rng.multinomial(4000, np.divide(weights, sum(weights)))
    species = [
        model(g).simulate(count, 100, seed=rng).cells
        for g, count in zip(densities, counts, strict=True)
        if count
    ]
    return trackfit.Tracks(np.concatenate(species), h=1.0)


def calibrated_mean(tracks: trackfit.Tracks) -> dict[str, float]:
    """Return the mean size from `calibrate`, beside that of a fit with one g for all tracks."""
    calibration = trackfit.calibrate(tracks, "gamma", fixed={"s": S})
    lower, upper = calibration.interval("mean")
    return {
        "mean": calibration.values["mean"],
        "error": calibration.errors["mean"],
        "68% covers": lower < MEAN < upper,
        "converged": calibration.converged,
        "mean with one g": trackfit.fit(tracks, "gamma", fixed={"s": S}).values["mean"],
    }


def beam(scale: float) -> pd.DataFrame:
    """Beams of 4,000 tracks of 100 cells, s known: the fitted mean size (truth 4) and coverage."""
    many = np.geomspace(0.05, 1.0, 25)
    densities_and_weights = {
        "one species": ([0.25], [1.0]),
        "two species": ([0.15, 0.45], [0.7, 0.3]),
        "three species": ([0.1, 0.25, 0.5], [1.0, 1.0, 1.0]),
        "smooth spread": (many, np.exp(-2 * np.log(many / 0.25) ** 2)),
    }
    rng = np.random.default_rng(3)
    rows = {}
    for name, (densities, weights) in densities_and_weights.items():
        beams = (mixed_beam(densities, weights, rng) for _ in range(round(300 * scale)))
        table = pd.DataFrame([calibrated_mean(tracks) for tracks in beams])
        rows[name] = {
            **table.mean().to_dict(),
            "spread": table["mean"].std(),
            "error of average": table["mean"].sem(),
        }
    return pd.DataFrame(rows).T


STUDIES = {"bound": bound, "known": known, "unknown": unknown, "beam": beam}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("studies", nargs="*", help="by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the simulations")
    arguments = parser.parse_args()
    if strange := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {', '.join(strange)}; choose from {', '.join(STUDIES)}")
    for name in arguments.studies or STUDIES:
        study = STUDIES[name]
        print(study.__doc__)
        table = study(arguments.scale)
        print(table.to_string(float_format="{:.4f}".format), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
