"""From a photograph to densities: a worked example on the simulated photograph in data/.

    python analyses/examples/photograph_to_densities.py [--out FOLDER]

T1 to T3 are beam tracks, T4 ionizes twice as much, and T5 is solid. A pixel is taken to be 0.02 mm,
which makes the beam's true density 3.5 per mm.
"""

import argparse
from pathlib import Path

import trackfit

DATA = Path(__file__).parents[2] / "data"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for scans.txt and overlay.png")
    out = parser.parse_args().out

    result = trackfit.scan(
        DATA / "simulated_photograph.png",
        DATA / "simulated_photograph_paths.csv",
        scale=0.02,
        reference=["T1", "T2", "T3"],
    )
    print(result, end="\n\n")
    if out:
        result.write(out / "scans.txt")
        trackfit.overlay(result, out / "overlay.png")

    track = result.table.loc["T4"]
    interval = f"from {track.ratio_lower:.2f} to {track.ratio_upper:.2f}"
    print(f"T4 / beam = {track.ratio:.2f}, {interval} (true: 2)")

    beam = trackfit.fit(result.tracks[:3], fixed={"s": 0.5})
    print(f"Beam: g = {beam.values['g']:.2f} ± {beam.errors['g']:.2f} per mm (true: 3.5)")
    print(f"Bubble size at the threshold: {beam.values['mean']:.3f} mm (true diameter: 0.140)")


if __name__ == "__main__":
    main()
