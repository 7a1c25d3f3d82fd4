"""Histograms of blobs and gaps beside what a fit or a posterior expects, with pulls."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats, Ints, Seed
from trackfit.data import Tracks, units
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.statistics import Histogram
from trackfit.gas.results import HitFit
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.terms.histograms import OPEN
from trackfit.plots import canvas, labels, selection, style
from trackfit.plots.selection import Expectation, expectation, posterior_histograms
from trackfit.results.estimates import UNDETERMINED

HEIGHT = 4.2  # inches, for the counts and the pulls

_DRAWS = 400  # from the posterior, which leaves ten beyond each edge of the band
_BAND_LEVEL = 0.95
_BAND_EDGES = (0.025, 0.975)

_FEW_RUNS = 60  # under this, bins of five runs would be fewer than a dozen

_FULL = 5.0  # the runs that a bin expects once `Histogram.merged` is done with it
_MOST_EDGES = 120  # more points would run into one another on a panel
_SKEWED = 40  # bins that reach this many times the median run get a logarithmic axis

_USUAL_PULL = 2  # the grey band, which covers 19 pulls in 20 if the model is true
_LEAST_PULL_RANGE = 3.0  # so that small pulls look small
_MOST_FOR_OTHERS = 5.0  # how far the axis of the pulls stretches for any model but the first
_DEEPEST = 1e3  # the factor by which a logarithmic axis may follow the model below the data
_MANY_POINTS = 40  # from here on the markers are smaller, so that they do not touch


def histograms(
    result: Fit | Nonparametric | Comparison,
    kind: str | None = None,
    *,
    sample: str | None = None,
    axes: canvas.Panels = None,
) -> canvas.AxesArray:
    """Draw the lengths of the complete blobs and gaps with the fit, and under them the pulls.

    Thin bins are joined, and counts are divided by the width of their bin. The pull of a bin
    with n runs, where the fit expects m, is ``sign(n - m) sqrt(2 (n ln(n/m) - n + m))``.

    A fit of pixel hits has only gaps, in the bins of its test. Their error bars and pulls come
    from the scatter between tracks.

    Parameters
    ----------
    result : Fit, Nonparametric or Comparison
        What `fit` or `fit_nonparametric` returned; or `compare`, for a line a law.
    kind : {"blob", "gap"}, optional
        The runs to draw. By default each kind that was fitted has a column.
    sample : str, optional
        Which sample of a joint fit.
    axes : array of Axes, or Figure, optional
        Two rows of axes, for the counts and the pulls, with a column for each kind. By default a
        new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The two rows of axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2, unit="mm")
    >>> fit = trackfit.fit(model.simulate(10, 300, seed=1), "exponential", fixed={"s": 0.2})
    >>> counts, pulls = trackfit.plots.histograms(fit, axes=Figure())
    >>> [ax.get_xlabel() for ax in pulls]
    ['blob length (cells of 0.1 mm)', 'gap length (cells of 0.1 mm)']
    """
    selection.require(
        result, Fit | Nonparametric | Comparison, "histograms", "fit, fit_nonparametric or compare"
    )
    if isinstance(result, HitFit):
        return _gaps_between_hits(result, kind, sample, axes)
    expectations = _expectations_by_label(result, sample)
    first = next(iter(expectations.values()))
    kinds = _chosen_kinds(first, kind)
    axes = _panels(axes, len(kinds))
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = _RunColumn(first, name, top, bottom)
        for label, each in expectations.items():
            column.draw_model(each.histograms[name].expected, label, alone=len(expectations) == 1)
        column.draw_data(error_bars=True)
        column.draw_frame()
    return axes


def predictive(
    posterior: Posterior,
    kind: str | None = None,
    *,
    sample: str | None = None,
    seed: Seed = 0,
    axes: canvas.Panels = None,
) -> canvas.AxesArray:
    """Draw the blobs and gaps, with the band that covers 95% of a posterior's predicted counts.

    The band covers the uncertainty of the parameters and the counting error, so the data have
    no error bars. The pulls are from the mean prediction.

    Parameters
    ----------
    posterior : Posterior
        What `sample` returned.
    kind : {"blob", "gap"}, optional
        The runs to draw. By default each kind that was fitted has a column.
    sample : str, optional
        Which sample of a joint fit.
    seed : int or numpy.random.Generator
        The source of the predicted counts.
    axes : array of Axes, or Figure, optional
        Two rows of axes, for the counts and the pulls, with a column for each kind. By default a
        new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The two rows of axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2)
    >>> tracks = model.simulate(10, 300, seed=1)
    >>> posterior = trackfit.sample(tracks, "exponential", fixed={"s": 0.2}, ess=100)
    >>> trackfit.plots.predictive(posterior, "blob", axes=Figure()).shape
    (2, 1)
    """
    selection.require(posterior, Posterior, "predictive", "sample")
    rng = checks.stream(checks.seed_value(seed))
    draws = posterior_histograms(posterior, sample, _DRAWS, rng)
    at_best_fit = expectation(posterior.fit, sample)
    kinds = _chosen_kinds(at_best_fit, kind)
    axes = _panels(axes, len(kinds))
    label = labels.with_warning("mean prediction", posterior)
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = _RunColumn(at_best_fit, name, top, bottom)
        expected = np.array([draw[name].expected for draw in draws])
        probabilities = column.bins.join(expected) / expected.sum(axis=1, keepdims=True)
        predicted = rng.multinomial(column.bins.total, probabilities)
        lower, upper = np.quantile(predicted, _BAND_EDGES, axis=0)
        column.draw_model(expected.mean(axis=0), label, alone=True)
        column.draw_band(lower, upper, f"{labels.percent(_BAND_LEVEL)} of predictions")
        column.draw_data(error_bars=False)
        column.draw_frame()
    return axes


def _gaps_between_hits(
    fit: HitFit, kind: str | None, sample: str | None, given: canvas.Panels
) -> canvas.AxesArray:
    if kind not in (None, "gap"):
        raise InputError(f"kind is {kind!r}; a fit of pixel hits has only the kind 'gap'")
    index = selection.sample_index(sample, fit.samples)
    axes = _panels(given, 1)
    column = _PixelGapColumn(fit, index, *axes[:, 0])
    label = "fit"
    if fit.status[fit.density_name(list(fit.samples)[index])] == UNDETERMINED:
        label += f", g {UNDETERMINED}"
    column.draw_model(column.bins.fine.expected, labels.with_warning(label, fit), alone=True)
    column.draw_data(error_bars=True)
    column.draw_frame()
    return axes


def _expectations_by_label(
    result: Fit | Nonparametric | Comparison, sample: str | None
) -> dict[str, Expectation]:
    if isinstance(result, Comparison):
        fits = selection.fits_by_label(result)
        return {label: expectation(fit, sample) for label, fit in fits.items()}
    if isinstance(result, Fit):
        label = f"fit, {labels.plain(result.law)} sizes"
        if not result.problem.model.has_independent_runs:
            label += f", {result.arrivals}"
    else:
        label = "fit without a law"
    return {labels.with_warning(label, result): expectation(result, sample)}


def _chosen_kinds(fitted: Expectation, kind: str | None) -> list[str]:
    kinds = list(fitted.histograms)
    if not kinds:
        raise InputError(
            "no run lies wholly inside a track, so there is no histogram; "
            "draw the tracks with strip"
        )
    if kind is None:
        return kinds
    if kind not in kinds:
        raise InputError(
            f"kind is {kind!r}; this fit has complete runs of {' and '.join(map(repr, kinds))}"
        )
    return [kind]


def _panels(given: canvas.Panels, columns: int) -> canvas.AxesArray:
    size = (canvas.WIDTH * columns, HEIGHT)
    return canvas.panels(given, (2, columns), size, sharex="col", height_ratios=(3, 1))


# The bins that are drawn, which are coarser than those of the fit


class _RunBins:
    """The joined bins of a histogram, and their positions along the axis of lengths.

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

    weight = float(np.clip(_FEW_RUNS / float(fine.observed.sum()), 1.0, _FULL))
    while len(edges := merged_edges(weight)) > _MOST_EDGES:
        weight /= 2
    kept = np.isin(fine.edges, edges)
    # A bin that is full by itself keeps both its edges. Joined to thin neighbours, it would blur
    # a sharp edge of the law.
    full = np.flatnonzero(weight * fine.expected >= _FULL)
    kept[full] = True
    kept[full + 1] = True
    return fine.edges[kept]


# One column: the counts of one kind of run, above their pulls


class _RunColumn:
    """Draws the two panels of a kind of run: first the models, then the data, then the frame.

    Counts are drawn per cell of length, so that bins of different widths can be compared.
    """

    _cell = "cell"

    def __init__(self, fitted: Expectation, kind: str, top: Axes, bottom: Axes) -> None:
        self.bins = _RunBins(fitted.histograms[kind])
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
        pulls = self._pulls_from(counts)

        number = len(self._model_heights)
        look = style.line(number, zorder=2 - number / 100)  # the first model lies on top
        self._top.stairs(heights, bins.edges, baseline=None, label=label, **look)
        if alone:
            self._bottom.stairs(pulls, bins.edges, fill=True, color=look["color"], linewidth=0)
        else:
            self._bottom.stairs(pulls, bins.edges, baseline=None, **look)
        self._model_heights.append(heights)
        self._pulls.append((pulls, look["color"]))

    def _pulls_from(self, expected: Floats) -> Floats:
        return Histogram(self.bins.first_cells, self.bins.observed, expected).pulls()

    def _intervals(self) -> tuple[Floats, Floats]:
        return _garwood_interval(self.bins.observed)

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
        lower, upper = (end / bins.widths for end in self._intervals())

        model = self._model_heights[0]
        likely = model * bins.widths > 0.5  # the bins in which the model expects a run
        highest = float(max(upper.max(), model.max()))
        lowest = min(lower[seen].min(), model[likely].min(initial=np.inf))
        if bins.total > _FEW_RUNS and canvas.is_wide([lowest, highest]):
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
        top.set_ylabel(f"{self._kind}s per {self._cell} of length")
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
            return f"{self._kind} length ({self._cell}s)"
        step = f"{data.h:g} {labels.plain(data.unit)}".rstrip()
        return f"{self._kind} length ({self._cell}s of {step})"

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


class _PixelGapColumn(_RunColumn):
    """The gaps between pixel hits. Those of a track are dependent, so counts are not Poisson's."""

    _cell = "column"

    def __init__(self, fit: HitFit, index: int, top: Axes, bottom: Axes) -> None:
        name, hits = list(fit.samples.items())[index]
        self._tested = fit.core.goodness.bins[index]
        edges, observed, expected, _ = self._tested
        gaps = Histogram(np.append(edges[:-1], OPEN), observed, expected)
        super().__init__(Expectation(name, hits, 0, {"gap": gaps}), "gap", top, bottom)

    def _pulls_from(self, expected: Floats) -> Floats:
        return self._tested.pulls

    def _intervals(self) -> tuple[Floats, Floats]:
        """Return the counts less and plus the errors by which the test divided the residuals."""
        _, observed, expected, pulls = self._tested
        errors = np.divide(observed - expected, pulls, out=np.sqrt(expected), where=pulls != 0)
        return np.maximum(observed - errors, 0), observed + errors


def _garwood_interval(counts: Floats) -> tuple[Floats, Floats]:
    """Return the 68% interval of each Poisson mean. Unlike a root, it is valid for few counts."""
    from scipy.special import gammaincinv

    lower = np.where(counts > 0, gammaincinv(np.maximum(counts, 1), 0.5 - ONE_SIGMA / 2), 0)
    upper = gammaincinv(counts + 1, 0.5 + ONE_SIGMA / 2)
    return lower, upper
