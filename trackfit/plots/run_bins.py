"""The bins in which a histogram of runs is drawn, which are coarser than those of the fit."""

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.diagnostics.statistics import Histogram
from trackfit.model.terms.binning import OPEN

FEW_RUNS = 60  # under this, bins of five runs would be fewer than a dozen

_FULL = 5.0  # the runs that a bin expects once `Histogram.merged` is done with it
_MOST_EDGES = 120  # more points would run into one another on a panel
_SKEWED = 40  # bins that reach this many times the median run get a logarithmic axis


class RunBins:
    """The joined bins of a histogram, and their places along the axis of lengths.

    Attributes
    ----------
    fine : Histogram
        The histogram in the bins of the fit.
    first_cells : array of int
        The shortest length in each bin, and then the length beyond the last bin, or ``OPEN``.
    first_fine : array of int
        The first of the fine bins in each bin.
    observed, total
        The runs seen in each bin, and in all.
    is_open : bool
        Whether the last bin pools all longer runs.
    is_logarithmic : bool
        Whether the lengths need a logarithmic axis.
    edges, widths, centres : array of float
        Where the bins are drawn, in cells. An open bin has a nominal width.
    """

    def __init__(self, fine: Histogram) -> None:
        self.fine = fine
        self.first_cells = _joined_edges(fine)
        self.first_fine = np.searchsorted(fine.edges[:-1], self.first_cells[:-1])
        self.observed = self.join(fine.observed)
        self.total = int(fine.observed.sum())
        self.is_open = bool(self.first_cells[-1] == OPEN)

        median = self.first_cells[np.searchsorted(self.observed.cumsum(), self.total / 2)]
        self.is_logarithmic = bool(self.first_cells.max() > _SKEWED * median)

        self.edges = self.first_cells - 0.5
        if self.is_open:
            self.edges[-1] = self.edges[-2] + self._open_width()
        self.widths = np.diff(self.edges)
        if self.is_logarithmic:
            self.centres = np.sqrt(self.edges[:-1] * self.edges[1:])
        else:
            self.centres = self.edges[:-1] + self.widths / 2

    def join(self, counts: Floats) -> Floats:
        """Add up counts in the fine bins, along their last axis, to counts in these bins."""
        return np.add.reduceat(counts, self.first_fine, axis=-1)

    def _open_width(self) -> float:
        """Return a width for the open bin: within reason, one at which the model falls by half."""
        start = self.first_cells[-2]
        span = start - self.first_cells[0]  # of the closed bins
        if self.is_logarithmic or span == 0:
            return float(start)
        in_previous, in_open = self.join(self.fine.expected)[-2:]
        previous_width = start - self.first_cells[-3]
        width = 2 * in_open / max(in_previous, 1e-9) * previous_width
        return max(round(np.clip(width, span / 10, span / 2)), 1)


def _joined_edges(fine: Histogram) -> Ints:
    """Return bins that expect about five runs: fewer in a small sample, and more in a large one."""

    def merged_edges(weight: float) -> Ints:
        """Merge as if each run counted ``weight`` times."""
        return fine._replace(expected=weight * fine.expected).merged().edges

    weight = float(np.clip(FEW_RUNS / float(fine.observed.sum()), 1.0, _FULL))
    while len(edges := merged_edges(weight)) > _MOST_EDGES:
        weight /= 2
    kept = np.isin(fine.edges, edges)
    # A bin that is full by itself keeps both its edges. Joined to thin neighbours, it would blur
    # a sharp edge of the law.
    full = np.flatnonzero(weight * fine.expected >= _FULL)
    kept[full] = True
    kept[full + 1] = True
    return fine.edges[kept]
