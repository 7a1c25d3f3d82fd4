"""Measure the ionization of one species relative to another, and tell their single tracks apart.

    python analyses/examples/relative_ionization.py [REFERENCE OTHER] [--s 0.2] [--out out]

REFERENCE and OTHER are raw scans from one chamber. Without them, pions and protons are simulated.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import trackfit
from trackfit import laws, plots

TRUE_G = {"pion": 2.0, "proton": 4.4}  # per mm


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scans", type=Path, nargs="*")
    parser.add_argument("--s", type=float, default=0.2, help="the calibrated scanner offset")
    parser.add_argument("--toys", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out"))
    arguments = parser.parse_args()
    names = [path.stem for path in arguments.scans]
    if names and (len(names) != 2 or names[0] == names[1]):
        parser.error("give two scans with different names, or none")
    return arguments


def simulated_samples(s: float) -> dict[str, trackfit.Tracks]:
    print(f"Simulated tracks. The true ratio is {TRUE_G['proton'] / TRUE_G['pion']:g}.\n")
    samples = {}
    for seed, (name, g) in enumerate(TRUE_G.items(), start=1):
        model = trackfit.TrackModel(g, laws.Gamma(mean=0.4, cv=0.4), h=0.1, s=s, unit="mm")
        samples[name] = model.simulate(tracks=300, cells=400, seed=seed)
    return samples


def single_tracks(samples: dict[str, trackfit.Tracks], fit: trackfit.Fit, reference: str) -> Figure:
    """Use the fit as a calibration: draw the tracks' densities, and count those identified."""
    hypotheses = {name: fit.values[f"g[{name}]"] for name in samples}
    figure = Figure(figsize=(5.5, 6.5), layout="constrained")
    axes = figure.subplots(2, sharex=True)
    for (name, tracks), ax in zip(samples.items(), axes, strict=True):
        plots.densities(trackfit.ionization(tracks, fit, reference=reference), ax=ax)
        ax.get_legend().get_title().set(text=f"{name}: {len(tracks):,} tracks", parse_math=False)
        identified = (trackfit.identify(tracks, hypotheses, fit).best == name).sum()
        print(f"{identified} of {len(tracks)} {name} tracks are identified as such")
    return figure


def main() -> None:
    arguments = parse_arguments()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)
    if arguments.scans:
        samples = {path.stem: trackfit.read(path) for path in arguments.scans}
    else:
        samples = simulated_samples(arguments.s)
    reference, other = samples

    # The species share the size law and s, so the errors of these largely cancel in the ratio.
    fit = trackfit.fit(samples, "gamma", fixed={"s": arguments.s})
    goodness = trackfit.goodness_of_fit(fit, toys=arguments.toys)
    ratio = fit.ratio(other, reference)
    print(fit, goodness.verdict, sep="\n\n")
    print(
        f"\n{other} over {reference}: {ratio.value:.3f}, "
        f"from {ratio.lower:.3f} to {ratio.upper:.3f} at 68%"
    )

    figure = single_tracks(samples, fit, reference)
    figure.savefig(out / "relative_ionization.png", dpi=120)
    report = out / "relative_ionization.html"
    trackfit.write_report(fit, report, goodness=goodness, files=arguments.scans)
    print(f"\nWrote relative_ionization.png and relative_ionization.html in {out}")


if __name__ == "__main__":
    main()
