"""One column of the plot of histograms: the counts of one kind of run, above their pulls."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.data import Tracks, units
from trackfit.diagnostics.statistics import Histogram
from trackfit.plots import canvas, labels, style
from trackfit.plots.expectations import Expectation
from trackfit.plots.run_bins import FEW_RUNS, RunBins

_USUAL_PULL = 2  # the grey band, which holds 19 pulls in 20 if the model is true
_LEAST_PULL_RANGE = 3.0  # so that small pulls look small
_MOST_FOR_OTHERS = 5.0  # how far the axis of the pulls stretches for any model but the first
_DEEPEST = 1e3  # the factor by which a logarithmic axis may follow the model below the data
_MANY_POINTS = 40  # from here on the markers are smaller, so that they do not touch


class RunColumn:
    """Draws the two panels of a kind of run: first the models, then the data, then the frame.

    Counts are drawn per cell of length, so that bins of different widths can be compared.
    """

    def __init__(self, fitted: Expectation, kind: str, top: Axes, bottom: Axes) -> None:
        self.bins = RunBins(fitted.histograms[kind])
        self._sample = fitted.sample
        self._data = fitted.data
        self._close = fitted.close
        self._kind = kind
        self._top = top
        self._bottom = bottom
        self._model_heights: list[Floats] = []
        self._pulls: list[tuple[Floats, ColorType]] = []  # of each model

    def draw_model(self, expected: Floats, label: str, *, alone: bool) -> None:
        """Draw the runs that a model expects in the fine bins, and the pulls of the data from it.

        The pulls of a model that is drawn ``alone`` are filled.
        """
        bins = self.bins
        counts = bins.join(expected)
        heights = counts / bins.widths
        pulls = Histogram(bins.first_cells, bins.observed, counts).pulls()

        number = len(self._model_heights)
        look = style.line(number, zorder=2 - number / 100)  # the first model lies on top
        self._top.stairs(heights, bins.edges, baseline=None, label=label, **look)
        if alone:
            self._bottom.stairs(pulls, bins.edges, fill=True, color=look["color"], linewidth=0)
        else:
            self._bottom.stairs(pulls, bins.edges, baseline=None, **look)
        self._model_heights.append(heights)
        self._pulls.append((pulls, look["color"]))

    def draw_band(self, lower: Floats, upper: Floats, label: str) -> None:
        """Draw a band between two counts in each joined bin."""
        self._top.stairs(
            upper / self.bins.widths,
            self.bins.edges,
            baseline=lower / self.bins.widths,
            fill=True,
            color=style.SKY,
            alpha=0.45,
            label=label,
        )

    def draw_data(self, *, error_bars: bool) -> None:
        """Draw the observed counts, on an axis that shows them and the first model."""
        bins = self.bins
        seen = bins.observed > 0
        heights = bins.observed / bins.widths
        lower, upper = (end / bins.widths for end in _garwood_interval(bins.observed))

        model = self._model_heights[0]
        likely = model * bins.widths > 0.5  # the bins in which the model expects a run
        highest = float(max(upper.max(), model.max()))
        lowest = min(lower[seen].min(), model[likely].min(initial=np.inf))
        if bins.total > FEW_RUNS and canvas.is_wide([lowest, highest]):
            floor = max(lowest, heights[seen].min() / _DEEPEST) / 2
            self._use_logarithmic_counts(floor, highest)
            heights = np.where(seen, heights, np.nan)
        else:
            self._top.set_ylim(-0.03 * highest, 1.1 * highest)

        bars = np.maximum([heights - lower, upper - heights], 0) if error_bars else None
        look = style.dots(style.ink(), size=3.5 if len(heights) < _MANY_POINTS else 2.5)
        self._top.errorbar(bins.centres, heights, bars, label="data", capsize=0, zorder=3, **look)

    def _use_logarithmic_counts(self, floor: float, highest: float) -> None:
        """Make the axis logarithmic. Zero has no place on it, so empty bins get a mark."""
        self._top.set(yscale="log", ylim=(floor, 1.5 * highest))
        canvas.few_ticks(self._top.yaxis, 7)
        empty = self.bins.centres[self.bins.observed == 0]
        if empty.size:
            look = style.dots(style.ink(), "v", 5, markerfacecolor="none")
            self._top.plot(empty, np.full(empty.size, 1.3 * floor), label="none seen", **look)

    def draw_frame(self) -> None:
        """Draw the guides of the pulls, the axes and the legend."""
        top = self._top
        bottom = self._bottom
        bottom.axhspan(-_USUAL_PULL, _USUAL_PULL, zorder=0, **style.shade(style.GREY, 0.18))
        bottom.axhline(0, color=style.GREY, linewidth=0.6 * style.zoom())
        self._draw_length_axis(top)
        self._draw_length_axis(bottom)

        bottom.set(xlabel=self._length_label(), ylabel="pull")
        self._frame_pulls()
        canvas.few_ticks(bottom.yaxis, 4, symmetric=True)
        top.set_ylabel(f"{self._kind}s per cell of length")
        top.tick_params(labelbottom=False)
        canvas.legend(top, self._title())

    def _frame_pulls(self) -> None:
        """Show all the pulls of the first model. Those of a worse one may not flatten them.

        A pull that lies off the axis gets an arrow at the edge.
        """
        largest = [float(np.abs(pulls).max()) for pulls, _ in self._pulls]
        reach = max(_LEAST_PULL_RANGE, largest[0], min(max(largest), _MOST_FOR_OTHERS))
        edge = 1.15 * reach
        self._bottom.set_ylim(-edge, edge)
        for pulls, colour in self._pulls:
            for sign, arrow in ((1, "^"), (-1, "v")):
                off = self.bins.centres[sign * pulls > edge]
                if off.size:
                    look = style.dots(colour, arrow, 4)
                    self._bottom.plot(off, np.full(off.size, sign * 1.07 * reach), **look)

    def _draw_length_axis(self, ax: Axes) -> None:
        edges = self.bins.edges
        ax.set_xscale("log" if self.bins.is_logarithmic else "linear")
        ax.set_xlim(edges[0], edges[-1])
        canvas.few_ticks(ax.xaxis, 7, integer=True, min_n_ticks=1)
        if self.bins.is_open:
            look = style.shade(style.ORANGE, 0.2)
            ax.axvspan(edges[-2], edges[-1], zorder=0, label=self._open_bin_label(), **look)

    def _length_label(self) -> str:
        data = self._data
        if data.unit == units.CELL:
            return f"{self._kind} length (cells)"
        step = f"{data.h:g} {labels.plain(data.unit)}".rstrip()
        return f"{self._kind} length (cells of {step})"

    def _title(self) -> str:
        bins = self.bins
        shortest_possible = self._close + 1 if self._kind == "gap" else 1
        if bins.first_cells[0] > shortest_possible or not bins.is_open:
            title = f"{counted(bins.total, self._kind)} in the fit range"
        else:
            title = counted(bins.total, f"complete {self._kind}")
        if self._close:
            title += f", with close={self._close}"
        if self._sample is None:
            return title
        return f"{labels.plain(self._sample)}: {title}"

    def _open_bin_label(self) -> str:
        """Name the open bin, and the longest run in it, which pooling would otherwise hide."""
        fine = self.bins.fine
        start = self.bins.first_cells[-2]
        label = f"{start:,}+ pooled"
        last_filled = np.flatnonzero(fine.observed)[-1]
        longest = fine.edges[last_filled]
        if longest <= start:
            return label
        is_exact = isinstance(self._data, Tracks) or fine.edges[last_filled + 1] == longest + 1
        label += f", longest {longest:,}"
        return label if is_exact else f"{label}+"


def _garwood_interval(counts: Floats) -> tuple[Floats, Floats]:
    """Return the 68% interval of each Poisson mean. Unlike a root, it holds for small counts."""
    from scipy.special import gammaincinv

    lower = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), 0.5 - ONE_SIGMA / 2), 0)
    upper = gammaincinv(counts + 1, 0.5 + ONE_SIGMA / 2)
    return lower, upper
