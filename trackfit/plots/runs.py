"""Histograms of blobs and gaps beside what a result expects, with pulls."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats, Ints, Seed
from trackfit.data import Data, Tracks, units
from trackfit.diagnostics import statistics
from trackfit.diagnostics.comparison import RULED_OUT, Comparison
from trackfit.diagnostics.statistics import Histogram
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.lattice_law import LatticeLaw
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.outcomes import OPEN
from trackfit.model.terms import make_term
from trackfit.plots import canvas

_DRAWS = 400
_FEW_RUNS, _FULL, _MOST_BINS = 60, 5, 120
_SKEWED = 40  # bins that reach this many times the median run get a logarithmic axis


class Expected(NamedTuple):
    """A sample, and by kind its complete runs beside a model's."""

    sample: Any
    data: Data
    kinds: dict[str, Histogram]


def expected(result: Fit | Nonparametric, sample: Any = None) -> Expected:
    """Return what a fit expects of one of its samples."""
    if isinstance(result, Nonparametric):
        canvas.chosen(sample, [None])
        term = make_term(
            result.data, tuple(result._options["blob_range"]), tuple(result._options["gap_range"])
        )
        rates = result._rates[0]
        law, theta = LatticeLaw(result._edges, 1.0, rates), np.array([[1.0, *rates, result.s]])
        return Expected(None, result.data, statistics.histograms(term, law, theta))
    samples, surface = result.likelihood._samples, result.likelihood._surface
    k = canvas.chosen(sample, samples)
    kinds = statistics.histograms(surface.terms[k], surface.law, surface.thetas(result._x[None])[k])
    return Expected(*list(samples.items())[k], kinds)


def law_labels(result: Comparison) -> dict[str, Fit]:
    """Return the fits of a comparison by their labels in a legend, the acceptable ones first."""
    names = sorted(result.fits, key=lambda name: name not in result.acceptable)
    return {
        canvas.plain(k) + f" ({RULED_OUT})" * (k not in result.acceptable): result.fits[k]
        for k in names
    }


def best_fit(result: Fit | Posterior | Comparison) -> Fit:
    """Return the fit that stands for a result."""
    if isinstance(result, Comparison):
        return next(iter(law_labels(result).values()))
    return result.fit if isinstance(result, Posterior) else result


def histograms(
    result: Fit | Nonparametric | Comparison,
    kind: str | None = None,
    *,
    sample: str | None = None,
    axes: Any = None,
) -> Any:
    """Draw the complete blobs and gaps with the fit, and under them the pulls.

    Parameters
    ----------
    result
        What `fit` or `fit_nonparametric` returned; or `compare`, for a line a law.
    kind
        ``"blob"`` or ``"gap"``. By default each kind that was fitted has a column.
    sample
        Which sample of a joint fit.
    axes
        Two rows of axes, for the counts and the pulls, with a column for each kind. They are returned in that shape.
    """
    canvas.require(
        result, Fit | Nonparametric | Comparison, "histograms", "fit, fit_nonparametric or compare"
    )
    fits: Mapping[str, Fit | Nonparametric]
    if isinstance(result, Comparison):
        fits = law_labels(result)
    else:
        label = (
            f"fit, {canvas.plain(result.law)} sizes"
            if isinstance(result, Fit)
            else "fit without a law"
        )
        fits = {label + ", NOT converged" * (not result.converged): result}
    models = {label: expected(fit, sample) for label, fit in fits.items()}
    first = next(iter(models.values()))
    kinds, axes = _columns(first, kind, axes)
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = _Column(first, name, top, bottom)
        for i, (label, model) in enumerate(models.items()):
            column.model(model.kinds[name].expected, label, i, alone=len(models) == 1)
        column.finish()
    return axes


def predictive(
    posterior: Posterior,
    kind: str | None = None,
    *,
    sample: str | None = None,
    seed: Seed = 0,
    axes: Any = None,
) -> Any:
    """Draw the blobs and gaps with the band that holds 95% of the counts that the posterior predicts.

    The arguments are those of `histograms`. The pulls are from the mean prediction.
    """
    canvas.require(posterior, Posterior, "predictive", "sample")
    rng, likelihood = checks.stream(checks.seed_value(seed)), posterior.fit.likelihood
    surface, k = likelihood._surface, canvas.chosen(sample, likelihood._samples)
    term, thetas = surface.terms[k].complete(), surface.thetas(rng.choice(posterior._x, _DRAWS))[k]
    draws = [statistics.histograms(term, surface.law, theta[None]) for theta in thetas]
    first = expected(posterior.fit, sample)
    kinds, axes = _columns(first, kind, axes)
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = _Column(first, name, top, bottom)
        means = np.array([draw[name].expected for draw in draws])
        shares = column.joined(means) / means.sum(axis=1, keepdims=True)
        lower, upper = (
            np.quantile(rng.multinomial(column.total, shares), [0.025, 0.975], axis=0)
            / column.widths
        )
        column.model(
            means.mean(axis=0),
            "mean prediction" + ", NOT converged" * (not posterior.converged),
            0,
            True,
        )
        label = f"{canvas.percent(0.95)} of predictions"
        top.stairs(
            upper,
            column.edges,
            baseline=lower,
            fill=True,
            color=canvas.SKY,
            alpha=0.45,
            label=label,
        )
        column.finish(errors=False)  # the band holds the counting error already
    return axes


def _columns(found: Expected, kind: str | None, axes: Any) -> tuple[list[str], Any]:
    kinds = list(found.kinds) if kind is None else [kind]
    if not found.kinds:
        raise InputError(
            "no run lies wholly inside a track, so there is no histogram; draw the tracks with strip"
        )
    if kinds[0] not in found.kinds:
        raise InputError(
            f"kind is {kind!r}; this fit has complete runs of {' and '.join(map(repr, found.kinds))}"
        )
    size = (canvas.PANEL[0] * len(kinds), 4.2)
    return kinds, canvas.panels(axes, (2, len(kinds)), size, sharex="col", height_ratios=(3, 1))


def _joined_edges(histogram: Histogram) -> Ints:
    """Return bins that expect about five runs; but finer ones for a handful of runs, and coarser ones for a crowd."""
    weight = min(max(_FEW_RUNS / float(histogram.observed.sum()), 1.0), 5.0)
    while (
        len(edges := histogram._replace(expected=weight * histogram.expected).merged().edges)
        > _MOST_BINS
    ):
        weight /= 2
    # A bin that is full by itself is not joined to thin neighbours, which would blur a sharp edge of the law.
    full = np.flatnonzero(weight * histogram.expected >= _FULL)
    kept = np.isin(histogram.edges, edges)
    kept[full] = kept[full + 1] = True
    return histogram.edges[kept]


class _Column:
    """The counts and the pulls of one kind of run. Counts are drawn per cell of length, so that bins may differ."""

    def __init__(self, found: Expected, kind: str, top: Axes, bottom: Axes) -> None:
        self.found, self.kind, self.top, self.bottom = found, kind, top, bottom
        self.fine = fine = found.kinds[kind]
        self.cells = cells = _joined_edges(fine)
        self.starts = np.searchsorted(fine.edges[:-1], cells[:-1])
        self.observed, self.total = self.joined(fine.observed), int(fine.observed.sum())
        median = cells[np.searchsorted(self.observed.cumsum(), self.total / 2)]
        self.log_lengths = cells.max() > _SKEWED * median
        self.edges = edges = cells - 0.5
        if cells[-1] == OPEN:
            edges[-1] = edges[-2] + self._open_width()
        self.widths = np.diff(edges)
        self.centres = (
            np.sqrt(edges[:-1] * edges[1:]) if self.log_lengths else edges[:-1] + self.widths / 2
        )
        self.heights: list[Floats] = []
        self.reach = 3.0

    def _open_width(self) -> float:
        """Return a width for the open bin: within reason, one at which the model goes on falling."""
        span = self.cells[-2] - self.cells[0]
        if self.log_lengths or not span:
            return float(self.cells[-2])
        before, last = self.joined(self.fine.expected)[-2:]
        return max(
            round(
                np.clip(
                    2 * last / max(before, 1e-9) * (self.cells[-2] - self.cells[-3]),
                    span / 10,
                    span / 2,
                )
            ),
            1,
        )

    def joined(self, counts: Floats) -> Floats:
        return np.add.reduceat(counts, self.starts, axis=-1)

    def model(self, counts: Floats, label: str, i: int, alone: bool) -> None:
        counts, look = self.joined(counts), canvas.stroke(i)
        pulls = Histogram(self.cells, self.observed, counts).pulls()
        self.top.stairs(
            counts / self.widths, self.edges, baseline=None, label=label, zorder=2 - i / 100, **look
        )
        if alone:
            self.bottom.stairs(pulls, self.edges, fill=True, color=look["color"], linewidth=0)
        else:
            self.bottom.stairs(pulls, self.edges, baseline=None, zorder=2 - i / 100, **look)
        self.heights.append(counts / self.widths)
        self.reach = max(self.reach, np.abs(pulls).max())

    def finish(self, errors: bool = True) -> None:
        top, bottom, data = self.top, self.bottom, self.found.data
        self._points(errors)
        bottom.axhspan(-2, 2, color=canvas.GREY, alpha=0.18, linewidth=0, zorder=0)
        bottom.axhline(0, color=canvas.GREY, linewidth=0.6 * canvas.zoom())
        for ax in (top, bottom):
            ax.set_xscale("log" if self.log_lengths else "linear")
            ax.set_xlim(self.edges[0], self.edges[-1])
            canvas.few_ticks(ax.xaxis, 7, integer=True, min_n_ticks=1)
            if self.cells[-1] == OPEN:
                ax.axvspan(
                    *self.edges[-2:],
                    color=canvas.ORANGE,
                    alpha=0.2,
                    linewidth=0,
                    zorder=0,
                    label=self._tail(),
                )
        step = (
            "" if data.unit == units.CELL else f" of {data.h:g} {canvas.plain(data.unit)}".rstrip()
        )
        bottom.set(xlabel=f"{self.kind} length (cells{step})", ylabel="pull")
        bottom.set_ylim(-1.15 * self.reach, 1.15 * self.reach)
        canvas.few_ticks(bottom.yaxis, 4, symmetric=True)
        top.set_ylabel(f"{self.kind}s per cell of length")
        top.tick_params(labelbottom=False)
        title = counted(self.total, f"complete {self.kind}")
        if self.cells[0] > 1 or self.cells[-1] != OPEN:
            title = f"{counted(self.total, self.kind)} in the fit range"
        canvas.legend(
            top,
            title if self.found.sample is None else f"{canvas.plain(self.found.sample)}: {title}",
        )

    def _points(self, errors: bool) -> None:
        from scipy.special import gammaincinv

        counts, top = self.observed, self.top
        # Garwood's interval, which unlike a square root holds for small counts.
        lower = (
            np.where(counts > 0, gammaincinv(np.maximum(counts, 1), 0.5 - ONE_SIGMA / 2), 0)
            / self.widths
        )
        upper, heights = (
            gammaincinv(counts + 1, 0.5 + ONE_SIGMA / 2) / self.widths,
            counts / self.widths,
        )
        highest = float(max(upper.max(), self.heights[0].max()))
        least = min(
            lower[counts > 0].min(),
            self.heights[0][self.heights[0] * self.widths > 0.5].min(initial=np.inf),
        )
        if self.total > _FEW_RUNS and canvas.is_wide([least, highest]):
            floor = max(least, heights[counts > 0].min() / 1e3) / 2
            top.set(yscale="log", ylim=(floor, 1.5 * highest))
            canvas.few_ticks(top.yaxis, 7)
            if (empty := counts == 0).any():  # zero has no place on this axis
                look = canvas.dots(canvas.ink(), "v", 5, markerfacecolor="none")
                top.plot(
                    self.centres[empty],
                    np.full(empty.sum(), 1.3 * floor),
                    label="none seen",
                    **look,
                )
            heights = np.where(empty, np.nan, heights)
        else:
            top.set_ylim(-0.03 * highest, 1.1 * highest)
        bars = np.maximum([heights - lower, upper - heights], 0) if errors else None
        look = canvas.dots(canvas.ink(), size=3.5 if len(counts) < 40 else 2.5)
        top.errorbar(self.centres, heights, bars, label="data", capsize=0, zorder=3, **look)

    def _tail(self) -> str:
        """Name the open bin, and the longest run in it, which pooling would otherwise hide."""
        label, last = f"{self.cells[-2]:,}+ pooled", int(self.fine.observed.nonzero()[0][-1])
        if last < self.starts[-1] or self.fine.edges[last] == self.cells[-2]:
            return label
        exact = (
            isinstance(self.found.data, Tracks)
            or self.fine.edges[last + 1] == self.fine.edges[last] + 1
        )
        return f"{label}, longest {self.fine.edges[last]:,}{'+' * (not exact)}"
