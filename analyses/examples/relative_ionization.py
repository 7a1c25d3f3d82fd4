"""Measure the ionization of one particle species relative to another, and tell their single tracks apart.

    python analyses/examples/relative_ionization.py [REFERENCE OTHER] [--s 0.2] [--out out]

REFERENCE and OTHER are raw scans from one chamber. Without them, pions and protons are simulated.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import trackfit
from trackfit import laws, plots

TRUE_G = {"pion": 2.0, "proton": 4.4}  # per mm


def simulated(s: float) -> dict[str, trackfit.Tracks]:
    print(f"Simulated tracks. The true ratio is {TRUE_G['proton'] / TRUE_G['pion']:g}.\n")
    models = {
        name: trackfit.TrackModel(g, laws.Gamma(0.4, 0.4), h=0.1, s=s, unit="mm")
        for name, g in TRUE_G.items()
    }
    return {
        name: model.simulate(300, 400, seed=seed)
        for seed, (name, model) in enumerate(models.items(), 1)
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scans", type=Path, nargs="*")
    parser.add_argument(
        "--s", type=float, default=0.2, help="the scanner offset, from a calibration"
    )
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out"))
    arguments = parser.parse_args()
    if len(arguments.scans) != len({path.stem for path in arguments.scans}) or len(
        arguments.scans
    ) not in (0, 2):
        parser.error("give two scans with different names, or none")
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    samples = {path.stem: trackfit.read(path) for path in arguments.scans} or simulated(arguments.s)
    reference, other = samples

    # The species share the size law and s, so the errors of these largely cancel in the ratio.
    fit = trackfit.fit(samples, "gamma", fixed={"s": arguments.s})
    goodness = trackfit.goodness_of_fit(fit, toys=arguments.toys)
    ratio = fit.ratio(other, reference)
    print(fit, goodness.verdict, sep="\n\n")
    print(
        f"\n{other} over {reference}: {ratio.value:.3f}, from {ratio.lower:.3f} to {ratio.upper:.3f} at 68%"
    )

    # The same fit calibrates single tracks.
    hypotheses = {name: fit.values[f"g[{name}]"] for name in samples}
    figure = Figure(figsize=(5.5, 6.5), layout="constrained")
    for (name, tracks), ax in zip(samples.items(), figure.subplots(2, sharex=True), strict=True):
        plots.densities(trackfit.ionization(tracks, fit, reference=reference), ax=ax)
        ax.get_legend().get_title().set(text=f"{name}: {len(tracks):,} tracks", parse_math=False)
        right = (trackfit.identify(tracks, hypotheses, fit).best == name).sum()
        print(f"{right} of {len(tracks)} {name} tracks are identified as such")

    figure.savefig(out / "relative_ionization.png", dpi=120)
    trackfit.write_report(
        fit, out / "relative_ionization.html", goodness=goodness, files=arguments.scans
    )
    print(f"\nWrote relative_ionization.png and relative_ionization.html in {out}")


if __name__ == "__main__":
    main()
