"""What several studies share: a simulated sample of a chosen size, options, and Markdown tables."""

import argparse
from collections.abc import Iterable

import trackfit


def long_track_histograms(model: trackfit.TrackModel, blobs: int, seed: int) -> trackfit.Histograms:
    """Simulate one track with about this many blobs, and return its histograms.

    They do not record the track's length, so a fit takes them as an endless track's.
    """
    cells = round(blobs * (model.blob_mean + model.gap_mean))
    counted = model.simulate(tracks=1, cells=cells, seed=seed).histograms()
    return trackfit.Histograms(counted.blobs, counted.gaps, h=model.h)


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
