"""Scan two real bubble-chamber photographs with the default settings.

    python analyses/studies/real_photographs.py FOLDER [--overlays FOLDER]

FOLDER holds bubble_toronto.png, bubble_heinrich.jpg and arcs.csv. docs/photographs.md names their
sources.
"""

from pathlib import Path

import pandas as pd
from common import parser_for

import trackfit


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--overlays", type=Path, help="a folder for the overlay pictures")
    arguments = parser.parse_args()
    arcs = pd.read_csv(arguments.folder / "arcs.csv")
    toronto = arguments.folder / "bubble_toronto.png"
    heinrich = arguments.folder / "bubble_heinrich.jpg"

    for image in (toronto, heinrich):
        result = trackfit.scan(image, arcs)
        print(image.name, result, sep="\n", end="\n\n")
        if arguments.overlays:
            trackfit.overlay(result, arguments.overlays / f"{image.stem}_overlay.png")

    beam_arcs = arcs[arcs["track"].str.fullmatch("T[1-6]")]
    print("The beam tracks alone, which should have one density")
    print(trackfit.scan(toronto, beam_arcs))


if __name__ == "__main__":
    main()
