"""Fit a scan: the density g and the size law, a test of the model, a picture and a report.

    python analyses/examples/fit_a_scan.py [SCAN] [--s 0.2] [--out out]

The default scan is the simulated one in data/. Its fit.png is the picture in the README.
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
    parser.add_argument("--s", type=float, default=0.2, help="the calibrated scanner offset")
    parser.add_argument("--law", default="gamma")
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out"))
    return parser.parse_args()


def interval_text(fit: trackfit.Fit, name: str) -> str:
    lower, upper = fit.interval(name)
    return f"{lower:.4g} to {upper:.4g}"


def main() -> None:
    arguments = parse_arguments()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)

    data = trackfit.read(arguments.scan)
    fit = trackfit.fit(data, arguments.law, fixed={"s": arguments.s})
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    plots.histograms(fit, axes=figure)
    figure.savefig(out / "fit.png", dpi=100)

    # The errors assume the model, so test it before quoting them.
    goodness = trackfit.goodness_of_fit(fit, toys=arguments.toys)
    print(fit, goodness, sep="\n\n")

    # One scan says little about s. Freeing it shows which numbers lean on the calibration.
    with_s_free = trackfit.fit(data, arguments.law)
    print("\nThe 68% intervals with s fixed, and with s free")
    for name, status in fit.status.items():
        if status != "fixed":
            print(f"  {name:8}{interval_text(fit, name):20}{interval_text(with_s_free, name)}")

    fit.save(out / "fit.json")
    fit.to_csv(out / "fit.csv")
    fit.to_latex(out / "fit.tex")
    trackfit.write_report(fit, out / "fit.html", goodness=goodness, files=[arguments.scan])
    print(f"\nWrote fit.png, fit.html, fit.json, fit.csv and fit.tex in {out}")


if __name__ == "__main__":
    main()
