"""What several studies share: a simulated sample of a chosen size, options, and Markdown tables."""

import argparse
from collections.abc import Iterable

import numpy as np

import trackfit

# The clusters that are not chains. Lengths are in cells.
PRIMARIES = 0.15
SECONDARIES = 0.5  # to a primary
SIZES = trackfit.laws.Gamma(6.0, 0.3)
MARGIN = 100  # no streamer from further off reaches a track


def long_track_histograms(model: trackfit.TrackModel, blobs: int, seed: int) -> trackfit.Histograms:
    """Simulate one track with about this many blobs, and return its histograms.

    They do not record the track's length, so a fit takes them as an endless track's.
    """
    cells = round(blobs * (model.blob_mean + model.gap_mean))
    counted = model.simulate(tracks=1, cells=cells, seed=seed).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=model.h)


def scattered_clusters(tracks: int, cells: int, seed: int, g=PRIMARIES) -> trackfit.Tracks:
    """Simulate a Poisson number of secondaries, scattered by 6 cells to both sides of a primary."""

    def secondaries(primaries, rng):
        parents = np.repeat(np.arange(primaries), rng.poisson(SECONDARIES, primaries))
        return parents, rng.normal(0, 6, len(parents))

    return _clusters(secondaries, tracks, cells, seed, g)


def paired_clusters(tracks: int, cells: int, seed: int, g=PRIMARIES) -> trackfit.Tracks:
    """Simulate one secondary for half of the primaries, anywhere up to 12 cells further on."""

    def secondaries(primaries, rng):
        parents = np.flatnonzero(rng.random(primaries) < SECONDARIES)
        return parents, rng.uniform(0, 12, len(parents))

    return _clusters(secondaries, tracks, cells, seed, g)


def _clusters(secondaries, tracks, cells, seed, g):
    """Place primaries, add the secondaries at their distances from them, and scan at s = 1/2."""
    rng = np.random.default_rng(seed)
    track = np.repeat(np.arange(tracks), rng.poisson(g * (cells + 2 * MARGIN), tracks))
    start = rng.uniform(-MARGIN, cells + MARGIN, len(track))
    parents, distances = secondaries(len(start), rng)
    track = np.append(track, track[parents])
    start = np.append(start, start[parents] + distances)
    end = start + SIZES.rvs(len(start), seed=rng)
    changes = np.zeros((tracks, cells + 1), int)  # of the number of streamers over a cell's centre
    for edge, change in ((start, 1), (end, -1)):
        np.add.at(changes, (track, np.ceil(edge - 0.5).astype(int).clip(0, cells)), change)
    return trackfit.Tracks(changes.cumsum(axis=1)[:, :-1] > 0, h=1)


def parser_for(docstring: str) -> argparse.ArgumentParser:
    """Return a parser whose help is the script's docstring."""
    return argparse.ArgumentParser(
        description=docstring, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def experiments_parser(docstring: str, experiments: int) -> argparse.ArgumentParser:
    """Return a parser with the options of a study that repeats an experiment in parallel."""
    parser = parser_for(docstring)
    parser.add_argument("--experiments", type=int, default=experiments)
    parser.add_argument("--workers", type=int, default=2)
    return parser


def print_row(cells: Iterable[object]) -> None:
    """Print a row of a Markdown table at once, since the next may take minutes."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(titles: list[str]) -> None:
    """Print the head of a Markdown table."""
    print_row(titles)
    print("|---" * len(titles) + "|")
