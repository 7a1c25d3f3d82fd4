"""Checks that data were given in the form in which they are interpreted.

Three mistakes give valid data and wrong results: a list of run lengths given as counts, counts that
start at length 0, and a table of cells with one track per column. No check can prove a mistake, so
each adds a note to the data, and every result repeats the note.
"""

import math
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.data.bins import Bins, is_series
from trackfit.data.runs import DARK, Runs

# Counts of runs

_FEWEST_LENGTHS = 10  # a shorter list shows no shape
# Von Neumann's ratio is 2 for values in random order, and near 0 for those of a smooth curve.
_LEAST_RATIO_IN_RANDOM_ORDER = 1.0
_MOST_ONES_IN_A_TAIL = 20  # counts fall to 1 only where every second length has no run
_LEAST_MEAN_AT_THE_END = 2  # which the counts of the longest runs seldom reach

# Where so many gaps are expected, none is seen less than once in a thousand.
_GAPS_NOT_MISSED_BY_CHANCE = 7


def notes_on_counts(given: Any, bins: Bins, kind: str, close: int) -> list[str]:
    """Return the notes on what was ``given`` to `Histograms` as "blobs" or as "gaps"."""
    is_list = isinstance(given, list | tuple | np.ndarray)
    if is_list:
        are_lengths = _looks_like_lengths(np.asarray(given, float))
    else:
        are_lengths = is_series(given) and series_looks_like_lengths(given)
    if are_lengths:
        return [
            f"The {kind} are taken as counts by length, but look like the lengths of single runs. "
            f"If they are, count them first: Histograms({kind}=collections.Counter(lengths))."
        ]
    if is_list and kind == "gaps" and lacks_shortest_gaps(bins, close):
        return [
            "The first counts of the gaps are 0, though the shortest gaps should be the commonest. "
            "Counts start at length 1, and numpy.bincount at 0: give np.bincount(lengths)[1:], for "
            "the blobs too. If short gaps were not recorded, use gap_range."
        ]
    return []


def _looks_like_lengths(values: Floats) -> bool:
    """Tell a list of lengths, sorted or not, from counts that start at length 1.

    Lengths are never 0. Counts follow a curve that falls at the end, and then thin out.

    >>> _looks_like_lengths(np.array([3, 1, 7, 2, 2, 9, 1, 4, 1, 5]))
    True
    >>> _looks_like_lengths(np.array([9, 7, 5, 4, 3, 2, 2, 1, 1, 1]))
    False
    """
    if values.size < _FEWEST_LENGTHS or not values.all():
        return False
    steps = np.diff(values)
    if (steps >= 0).all():
        return True
    if (steps <= 0).all():
        return bool(np.count_nonzero(values == values[-1]) > _MOST_ONES_IN_A_TAIL)
    return _is_in_random_order(values)


def series_looks_like_lengths(series: Any) -> bool:
    """Tell a column of lengths, whose index only numbers the rows, from counts by length."""
    is_counted = series.index.name is not None or series.name == "count"
    if is_counted or series.index.dtype.kind not in "iu" or series.dtype.kind not in "iuf":
        return False
    if "len" in str(series.name).lower():
        return True
    values = series.sort_index().to_numpy(float, na_value=0)
    if not _looks_like_lengths(values):
        return False
    # Counts in a Series skip the lengths without runs. So they too lack zeros, but end in ones.
    last_quarter = values[-(values.size // 4) :]
    return bool(last_quarter.mean() >= _LEAST_MEAN_AT_THE_END)


def _is_in_random_order(values: Floats) -> bool:
    """Compute von Neumann's ratio from ranks, so that one high peak is not taken for noise."""
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
    ratio = np.mean(np.diff(ranks) ** 2) / ranks.var(ddof=1)
    return bool(ratio > _LEAST_RATIO_IN_RANDOM_ORDER)


def lacks_shortest_gaps(gaps: Bins, close: int) -> bool:
    """Tell whether the shortest gaps that could be seen are absent by more than chance.

    Gaps are geometric, so a shorter length is expected more often than the shortest that was seen.
    """
    if not gaps.total:
        return False
    shortest = gaps.lower[gaps.counts > 0][0]
    if shortest <= max(close + 1, gaps.recorded.first):
        return False
    # A wide bin's runs are put at its middle.
    middles = (gaps.lower + np.append(gaps.lower[1:] - 1, gaps.lower[-1])) / 2
    mean_from_shortest = np.average(middles, weights=gaps.counts) - shortest + 1
    return bool(gaps.total / mean_from_shortest >= _GAPS_NOT_MISSED_BY_CHANCE)


# Tables of cells

# Only the first rows are judged, so that many tracks take no longer than few.
_ROWS_JUDGED = 400
_LONGEST_ROW_JUDGED = 5000  # cells; nobody keeps more tracks than this side by side
_FEWEST_ROWS = 20
# Neighbours along a track differ less often than this fraction of what chance would give.
_CORRELATED_FRACTION = 0.85
_SIGMAS_OF_CORRELATION = 5


def notes_on_cells(runs: Runs) -> list[str]:
    """Return the note on a table of cells that may contain a track in each column."""
    if runs.track_count < _FEWEST_ROWS or not _runs_down_the_columns(runs):
        return []
    return [
        "Each row is taken as a track, but the blobs run down the columns. If a column is a track, "
        "transpose the cells (cells.T), or write one track per line."
    ]


def _runs_down_the_columns(runs: Runs) -> bool:
    """Tell whether a cell resembles the one below it, and not the one beside it."""
    rows = min(runs.track_count, _ROWS_JUDGED)
    end = int(runs.offsets[rows])
    first = Runs(runs.states[:end], runs.lengths[:end], runs.offsets[: rows + 1])
    widths = first.per_track(first.lengths)
    width = int(widths[0])
    if width > _LONGEST_ROW_JUDGED or (widths != width).any():
        return False
    is_dark = first.states == DARK
    dark_fraction = first.lengths[is_dark].sum() / (rows * width)
    if _is_correlated(end - rows, _probability_of_change(dark_fraction) * rows * (width - 1)):
        return False
    cells = np.repeat(is_dark, first.lengths).reshape(rows, width)
    expected = _probability_of_change(cells.mean(axis=0)).sum() * (rows - 1)
    return _is_correlated(int((cells[1:] != cells[:-1]).sum()), expected)


def _probability_of_change(dark_fraction: Any) -> Any:
    """Return the probability that two independent cells differ."""
    return 2 * dark_fraction * (1 - dark_fraction)


def _is_correlated(changes: int, expected: float) -> bool:
    """Tell whether neighbouring cells differ clearly less often than independent ones would."""
    scatter = _SIGMAS_OF_CORRELATION * math.sqrt(expected)
    return bool(changes < min(_CORRELATED_FRACTION * expected, expected - scatter))
