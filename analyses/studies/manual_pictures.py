"""Draw the pictures of the manual, from simulated data.

    python analyses/studies/manual_pictures.py [FOLDER]

The folder is docs/images unless another is given.
"""

from pathlib import Path

import matplotlib as mpl
from common import parser_for
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import trackfit
from trackfit import plots

ROOT = Path(__file__).parents[2]
TRACKS = ROOT / "data/tracks.txt"
KAONS = ROOT / "data/kaons.csv.gz"
DOTS_PER_INCH = 120

# The sketch. Lengths are in cells.
CELLS = 16
S = 0.35
STREAMERS = [(1.2, 3.6), (2.7, 5.5), (4.4, 6.9), (10.3, 12.4), (11.6, 14.2)]
BLOBS = [(1.2, 6.9), (10.3, 14.2)]
BLUE = "#0072B2"
RED = "#D55E00"
INK = "#222222"


def dimension(ax, start, end, y, text, text_y):
    """Mark a length with a double arrow."""
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "color": INK}
    ax.annotate("", (start, y), (end, y), arrowprops=arrow)
    ax.text((start + end) / 2, text_y, text, ha="center", va="center")


def sketch():
    """Draw streamers, the blobs and gaps that they make, and the cells that a scanner reports."""
    figure = Figure(figsize=(6.4, 3.5))
    ax = figure.add_axes((0.01, 0.01, 0.98, 0.98), xlim=(-0.1, CELLS + 0.1), ylim=(-1.75, 7.2))
    ax.axis("off")

    ax.text(0, 6.7, "Streamers start at random, g per unit length", weight="bold")
    for number, (start, end) in enumerate(STREAMERS):
        ax.add_patch(Rectangle((start, 5.95 - 0.4 * (number % 2)), end - start, 0.3, color=BLUE))
    dimension(ax, *STREAMERS[-1], y=5.3, text="size", text_y=4.95)

    ax.text(0, 4.3, "They overlap into blobs, with gaps between", weight="bold")
    ax.plot([0, CELLS], [3.55, 3.55], color=INK, linewidth=0.6, zorder=0)
    for start, end in BLOBS:
        ax.add_patch(Rectangle((start, 3.2), end - start, 0.7, color=BLUE))
        ax.text((start + end) / 2, 3.52, "blob", color="white", ha="center", va="center")
    middle = (BLOBS[0][1] + BLOBS[1][0]) / 2
    ax.text(middle, 3.58, "gap", ha="center", va="center", backgroundcolor="white")

    ax.text(0, 2.1, "The scanner reports cells: 1 dark, 0 blank", weight="bold")
    (cells,) = trackfit.scan_intervals(STREAMERS, h=1, s=S, window=(0, CELLS)).cells
    for place, is_dark in enumerate(cells):
        fill, ink = (INK, "white") if is_dark else ("white", INK)
        ax.add_patch(Rectangle((place, 0.7), 1, 1, facecolor=fill, edgecolor="grey"))
        ax.text(place + 0.5, 1.17, int(is_dark), color=ink, ha="center", va="center")
    dimension(ax, 0, 1, y=0.4, text="h", text_y=0)

    last_end = BLOBS[-1][1]
    ax.plot([last_end, last_end], [0.7, 3.2], color=RED, linewidth=1, linestyle=":")
    ax.add_patch(Rectangle((int(last_end), 0.7), S, 1, color=RED, alpha=0.4, linewidth=0))
    ax.annotate(
        "The offset s: a streamer must reach more\nthan s·h into a cell to darken it",
        (int(last_end) + S / 2, 0.7),
        (CELLS, -0.35),
        ha="right",
        va="top",
        color=RED,
        arrowprops={"arrowstyle": "->", "color": RED, "relpos": (0.8, 1)},
    )
    return figure


def size_laws(fit):
    """Draw g under four laws, and the best law beside the estimate without one."""
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.comparison(trackfit.compare(TRACKS, fixed={"s": 0.2}), ax=left)
    plots.size_law(fit, free=trackfit.fit_nonparametric(TRACKS, s=0.2), ax=right)
    return figure


def closing():
    """Draw g against `close` for the blurred scan of the page on rejected models."""
    truth = trackfit.TrackModel(1.5, trackfit.laws.Gamma(0.6, 0.3), h="0.1mm", s=0.5)
    fit = trackfit.fit(truth.simulate(60, 500, seed=1, spot=0.1), fixed={"s": 0.5})
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    plots.closing(fit, axes=figure)
    return figure


def hits():
    """Draw one track's hits and its axis, above the gaps with the fit and the cluster sizes."""
    kaons = trackfit.read(KAONS)
    fit = trackfit.fit(kaons)
    figure = Figure(figsize=(9.2, 6.3), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(2.2, 4.1))
    plots.strip(kaons, rows=1, ax=top)
    axes = bottom.subplot_mosaic("gs;ps", height_ratios=(3, 1))
    plots.histograms(fit, axes=[axes["g"], axes["p"]])
    plots.size_law(fit, ax=axes["s"])
    return figure


def overlay():
    """Draw the overlay of the example on the page on photographs."""
    paths = ROOT / "data/simulated_photograph_paths.csv"
    image = ROOT / "data/simulated_photograph.png"
    return trackfit.overlay(trackfit.scan(image, paths, scale="20um", reference=["T1", "T2", "T3"]))


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "docs/images")
    folder = parser.parse_args().folder
    with mpl.rc_context({"font.size": 12, "svg.hashsalt": "sketch"}):
        sketch().savefig(folder / "sketch.svg", metadata={"Date": None, "Creator": None})
    fit = trackfit.fit(TRACKS, fixed={"s": 0.2})
    trackfit.goodness_of_fit(fit)
    fit.plot().savefig(folder / "fit.png", dpi=DOTS_PER_INCH)
    size_laws(fit).savefig(folder / "laws.png", dpi=DOTS_PER_INCH)
    closing().savefig(folder / "closing.png", dpi=DOTS_PER_INCH)
    hits().savefig(folder / "hits.png", dpi=DOTS_PER_INCH)
    overlay().savefig(folder / "overlay.jpg", dpi=80)  # film grain makes a PNG large


if __name__ == "__main__":
    main()
