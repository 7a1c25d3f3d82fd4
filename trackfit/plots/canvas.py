"""The frame of a plot: its panels, scales, ticks and legend."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from numpy.typing import ArrayLike, NDArray

from trackfit.base.errors import InputError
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


def legend(ax: Axes, title: str | None = None, columns: int = 2) -> None:
    """Put the legend above the axes, where it can hide nothing."""
    _, labels = ax.get_legend_handles_labels()
    if any(len(label) > _LONGEST_IN_COLUMNS for label in labels):
        columns = 1
    ax.legend(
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
