"""Compare size laws on one scan, and check the best against an estimate that assumes no law.

    python analyses/examples/compare_laws.py [SCAN] [--s 0.2] [--laws fixed exponential gamma lognormal] [--out out]

The default scan is the simulated one in data/, whose sizes follow a gamma law.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import trackfit
from trackfit import plots


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "scan", type=Path, nargs="?", default=Path(__file__).parents[2] / "data" / "tracks.txt"
    )
    parser.add_argument("--laws", nargs="+", default=["fixed", "exponential", "gamma", "lognormal"])
    parser.add_argument(
        "--s", type=float, default=0.2, help="the scanner offset, from a calibration"
    )
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    data = trackfit.read(options.scan)
    comparison = trackfit.compare(data, options.laws, fixed={"s": options.s}, toys=options.toys)
    free = trackfit.fit_nonparametric(data, s=options.s, bootstrap=options.toys)
    print(comparison)
    print(
        f"\nWithout a law, the density of visible streamers is {free.g.value:.4g} ± {free.g.error:.2g} {free.g.unit}"
    )

    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.comparison(comparison, ax=left)
    plots.size_law(
        comparison.fits[(comparison.acceptable or list(comparison.fits))[0]], free=free, ax=right
    )
    figure.savefig(options.out / "laws.png", dpi=100)
    comparison.to_latex(options.out / "laws.tex")
    trackfit.write_report(comparison, options.out / "laws.html", files=[options.scan])
    print(f"\nWrote laws.png, laws.html and laws.tex in {options.out}")


if __name__ == "__main__":
    main()
