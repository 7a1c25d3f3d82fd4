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
        DATA / "simulated_photograph.png", DATA / "simulated_photograph_paths.csv", scale=0.02
    )
    print(result, end="\n\n")
    if out:
        result.write(out / "scans.txt")
        trackfit.overlay(result, out / "overlay.png")

    # The bubbles of one photograph share a size law, so a joint fit gives a more precise ratio.
    joint = trackfit.fit({"beam": result.tracks[:3], "T4": result.tracks[3]}, fixed={"s": 0.5})
    g = joint.values["g[beam]"]
    error = joint.errors["g[beam]"]
    print(f"Beam: g = {g:.2f} ± {error:.2f} per mm (true: 3.5)")
    ratio = joint.ratio("T4", "beam")
    print(f"T4 / beam = {ratio.value:.2f}, from {ratio.lower:.2f} to {ratio.upper:.2f} (true: 2)")

    size = joint.values["mean"]
    print(f"Bubble size at the threshold: {size:.3f} mm (true diameter: 0.140)")


if __name__ == "__main__":
    main()
