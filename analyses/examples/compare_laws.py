"""Compare size laws on one scan, and check the best against an estimate that assumes no law.

    python analyses/examples/compare_laws.py [SCAN] [--s 0.2] [--laws fixed gamma] [--out out]

The default scan is the simulated one in data/, whose sizes follow a gamma law.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import trackfit
from trackfit import plots

EXAMPLE = Path(__file__).parents[2] / "data" / "tracks.txt"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scan", type=Path, nargs="?", default=EXAMPLE)
    parser.add_argument("--laws", nargs="+", default=["fixed", "exponential", "gamma", "lognormal"])
    parser.add_argument("--s", type=float, default=0.2, help="the calibrated scanner offset")
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out"))
    return parser.parse_args()


def best_fit(comparison: trackfit.Comparison) -> trackfit.Fit:
    """Return the fit of the best acceptable law or, if all are ruled out, of the first law."""
    candidates = comparison.acceptable or list(comparison.fits)
    return comparison.fits[candidates[0]]


def main() -> None:
    arguments = parse_arguments()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)

    data = trackfit.read(arguments.scan)
    comparison = trackfit.compare(
        data, arguments.laws, fixed={"s": arguments.s}, toys=arguments.toys
    )
    print(comparison)

    without_law = trackfit.fit_nonparametric(data, s=arguments.s, bootstrap=arguments.toys)
    g = without_law.g
    print(
        "\nWithout a law, the density of visible streamers is "
        f"{g.value:.4g} ± {g.error:.2g} {g.unit}"
    )

    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.comparison(comparison, ax=left)
    plots.size_law(best_fit(comparison), free=without_law, ax=right)
    figure.savefig(out / "laws.png", dpi=100)
    comparison.to_latex(out / "laws.tex")
    trackfit.write_report(comparison, out / "laws.html", files=[arguments.scan])
    print(f"\nWrote laws.png, laws.html and laws.tex in {out}")


if __name__ == "__main__":
    main()
