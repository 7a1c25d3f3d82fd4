"""What all plots share: panels, scales, ticks and the legend, and rows of intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike, NDArray

from trackfit.base.errors import InputError
from trackfit.plots import style
from trackfit.plots.style import zoom

AxesArray = NDArray[Any]  # NumPy has no type for an array of Axes

# What a user may give a plot to draw on, if it has one panel and if it has several.
Panel = Axes | FigureBase | None
Panels = AxesArray | Sequence[Axes] | Sequence[Sequence[Axes]] | Panel

Scale = Literal["linear", "log"]

# The size of a plot with one panel, in inches, at a font size of 10 points.
WIDTH = 4.6
HEIGHT = 3.4

_WIDE_RANGE = 50.0  # over a larger factor, a linear axis squeezes the small values against 0
_FEW_DECADES = 200.0  # a logarithmic axis over less than this factor has too few powers of ten
_LONGEST_IN_COLUMNS = 26  # characters; longer labels side by side would be wider than a panel
_SHORT_NUMBERS = (1e-2, 1e5)  # outside this range, the numbers along an axis have many digits
_MOST_LONG_NUMBERS = 4  # so fewer of them fit
_FAR = 10  # with a limit among them, values that span more than this factor get a log axis


class Sheet(Figure):
    """A figure that takes the size of the plot that is drawn on it."""


def panels(
    given: Panels, shape: tuple[int, int], size: tuple[float, float], **layout: Any
) -> AxesArray:
    """Return the axes of a plot, in an array of the given shape.

    They are those given, or new ones on the figure given, or new ones on a new figure of ``size``
    inches. ``layout`` goes to matplotlib's ``subplots``.
    """
    inches = zoom() * np.array(size)
    if given is None:
        from matplotlib import pyplot

        given = pyplot.figure(figsize=tuple(inches), layout="constrained")
    elif isinstance(given, Sheet):
        given.set_size_inches(inches)
    rows, columns = shape
    if isinstance(given, FigureBase):
        return given.subplots(rows, columns, squeeze=False, **layout)
    axes = np.array(given, dtype=object)
    if axes.size != rows * columns or not all(isinstance(ax, Axes) for ax in axes.flat):
        raise InputError(
            f"this plot needs {rows} by {columns} matplotlib axes; give those, a figure or nothing"
        )
    return axes.reshape(shape)


def panel(given: Panel, height: float = HEIGHT) -> Axes:
    """Return the axes of a plot with one panel."""
    return panels(given, (1, 1), (WIDTH, height))[0, 0]


def legend(
    ax: Axes, title: str | None = None, columns: int = 2, entries: Mapping[str, Any] | None = None
) -> None:
    """Put the legend above the axes, where it can hide nothing.

    ``entries`` are the artists by their labels, if they are not those of these axes.
    """
    handles, labels = ax.get_legend_handles_labels()
    if entries is not None:
        handles, labels = list(entries.values()), list(entries)
    if any(len(label) > _LONGEST_IN_COLUMNS for label in labels):
        columns = 1
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        title=title,
        alignment="left",
        frameon=False,
        fontsize="small",
        title_fontsize="medium",
        borderaxespad=0.2,
        borderpad=0.1,
        labelspacing=0.25,
        columnspacing=1.2,
        handlelength=1.8,
        handletextpad=0.5,
    )


def is_wide(values: ArrayLike) -> bool:
    """Tell whether values are positive, and span so large a factor as to need a log axis."""
    least = np.min(values)
    return bool(least > 0 and np.max(values) > _WIDE_RANGE * least)


def scale_for(values: ArrayLike) -> Scale:
    """Return the scale of an axis that is to show these values."""
    return "log" if is_wide(values) else "linear"


def few_ticks(axis: Axis, most: int = 5, **options: Any) -> None:
    """Keep the numbers along an axis apart, and free of an offset that a reader may miss.

    ``options`` go to matplotlib's ``MaxNLocator``, if the axis is linear.
    """
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if high < _FEW_DECADES * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        else:
            axis.set_major_locator(ticker.LogLocator(numticks=most + 1))
        axis.set_minor_formatter(ticker.NullFormatter())
        return
    small, large = _SHORT_NUMBERS
    if small < np.abs(axis.get_view_interval()).max() < large:
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    else:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
        most = min(most, _MOST_LONG_NUMBERS)
    options.setdefault("min_n_ticks", 3)
    axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], **options))


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label the rows 0, 1, ... of a plot from the top."""
    ax.set_yticks(range(len(names)), names, fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", which="both", left=False, right=False)


# Rows of values with their intervals, one above another. An open interval is an arrow


class IntervalRow(NamedTuple):
    """A positive value with its interval, and its group in the legend. NaN leaves a row empty."""

    group: str
    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @property
    def is_closed(self) -> bool:
        return self.lower > 0 and self.upper < np.inf

    @property
    def is_limit(self) -> bool:
        return not self.is_closed and not np.isnan(self.lower)


def draw_rows(
    ax: Axes, rows: Sequence[IntervalRow], *, good: str, bad: str, open_groups: Sequence[str] = ()
) -> None:
    """Draw the rows of the group ``good`` as blue dots, and those of ``bad`` as red crosses.

    Those of the ``open_groups``, which are neither, become grey squares.
    """
    _fit_axis(ax, rows)
    left, right = np.maximum(ax.get_xlim(), 0)
    looks = {good: style.dots(style.BLUE, "o", 4.5), bad: style.dots(style.RED, "x", 5.5)}
    looks |= {group: style.dots(style.GREY, "s", 4.5) for group in open_groups}
    for group, look in looks.items():
        members = {position: row for position, row in enumerate(rows) if row.group == group}
        closed = {position: row for position, row in members.items() if row.is_closed}
        if closed:
            values = [row.value for row in closed.values()]
            below = [max(row.value - row.lower, 0) for row in closed.values()]
            above = [max(row.upper - row.value, 0) for row in closed.values()]
            ax.errorbar(values, list(closed), xerr=[below, above], label=group, capsize=0, **look)
        for position, row in members.items():
            if row.is_limit:
                _draw_limit(ax, position, row, (left, right), look["color"])
    if any(row.is_limit for row in rows):
        ax.plot([], [], label="only a limit", **style.dots(style.BLUE, ">", 6, linestyle="--"))
    few_ticks(ax.xaxis, 4)


def _fit_axis(ax: Axes, rows: Sequence[IntervalRow]) -> None:
    """Make room for every value and every end of an interval, other than 0 and infinity."""
    numbers = np.array([(row.value, row.lower, row.upper) for row in rows])
    shown = numbers[np.isfinite(numbers) & (numbers > 0)]
    if shown.size:
        # A limit far from the values would squeeze their intervals into their dots.
        has_far_limit = any(row.is_limit for row in rows) and shown.max() > _FAR * shown.min()
        ax.set_xscale("log" if has_far_limit else scale_for(shown))
        ax.update_datalim(np.column_stack([shown, np.zeros_like(shown)]))
    ax.margins(x=0.1)


def _draw_limit(
    ax: Axes, position: int, row: IntervalRow, frame: tuple[float, float], colour: ColorType
) -> None:
    """Draw an interval that reaches 0 or infinity, with an arrow where it meets the frame."""
    left, right = frame
    start = max(row.lower, left)
    end = min(row.upper, right)
    ax.plot(
        [start, end], [position, position], color=colour, linewidth=style.zoom(), linestyle="--"
    )
    ax.plot(start, position, **style.dots(colour, "<" if row.lower <= 0 else "|", 6))
    ax.plot(end, position, **style.dots(colour, ">" if row.upper == np.inf else "|", 6))
