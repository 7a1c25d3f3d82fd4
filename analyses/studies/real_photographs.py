"""Scan two real bubble-chamber photographs with the default settings.

    python analyses/studies/real_photographs.py FOLDER [--overlays FOLDER]

FOLDER holds bubble_toronto.png, bubble_heinrich.jpg and arcs.csv. docs/photographs.md names their sources.
"""

import argparse
from pathlib import Path

import pandas as pd

import trackfit


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--overlays", type=Path, help="a folder for the overlay pictures")
    options = parser.parse_args()
    arcs = pd.read_csv(options.folder / "arcs.csv")

    for name in ("bubble_toronto.png", "bubble_heinrich.jpg"):
        result = trackfit.scan(options.folder / name, arcs)
        print(name, result, sep="\n", end="\n\n")
        if options.overlays:
            trackfit.overlay(result, options.overlays / f"{Path(name).stem}_overlay.png")

    beam = trackfit.scan(
        options.folder / "bubble_toronto.png", arcs[arcs["track"].str.fullmatch("T[1-6]")]
    )
    print("The beam tracks alone, which should have one density", beam, sep="\n")


if __name__ == "__main__":
    main()
