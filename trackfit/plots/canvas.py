"""What all plots share: panels, colours, legends, and users' text kept as text."""

from collections.abc import Collection
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from trackfit.base.errors import InputError
from trackfit.base.text import latex_safe, printable
from trackfit.results.estimates import UNDETERMINED

# Okabe and Ito's colours, which colour-blind readers tell apart. Lines differ in their dashes too, for grey print.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = _COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#8C8C8C"
PANEL = (4.6, 3.4)  # inches, at a font size of 10 points

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_LONGEST_NAME = 28
_WIDE_RANGE = 50.0  # a positive quantity that spans a larger factor gets a logarithmic axis


class Sheet(Figure):
    """A figure unknown to pyplot, which takes the size of the plot that is drawn on it."""


def zoom() -> float:
    """Return the style's font size over matplotlib's own. Figures, lines and markers grow with it."""
    return float(mpl.rcParams["font.size"]) / 10


def ink() -> Any:
    """Return the colour of data, which is that of the style's text."""
    return mpl.rcParams["text.color"]


def stroke(i: int) -> dict[str, Any]:
    """Return the look of the i-th line."""
    return {
        "color": _COLOURS[i % len(_COLOURS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "linewidth": 1.4 * zoom(),
    }


def dots(colour: Any, marker: str = "o", size: float = 3.5, **more: Any) -> dict[str, Any]:
    """Return the look of points with error bars."""
    look = {
        "color": colour,
        "marker": marker,
        "markersize": size * zoom(),
        "linestyle": "none",
        "linewidth": zoom(),
    }
    return look | more


def panels(given: Any, shape: tuple[int, int], size: tuple[float, float], **layout: Any) -> Any:
    """Return an array of axes: those given, or new ones on the figure given or on a new one of this size."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.figure(figsize=tuple(zoom() * np.array(size)), layout="constrained")
    elif isinstance(given, Sheet):
        given.set_size_inches(zoom() * np.array(size))
    if isinstance(given, FigureBase):
        return given.subplots(*shape, squeeze=False, **layout)
    axes = np.array(given, dtype=object)
    if axes.size != shape[0] * shape[1] or not all(isinstance(ax, Axes) for ax in axes.flat):
        raise InputError(
            f"this plot needs {shape[0]} by {shape[1]} matplotlib axes; give those, a figure or nothing"
        )
    return axes.reshape(shape)


def panel(given: Any, size: tuple[float, float] = PANEL) -> Axes:
    """Return the axes of a plot with one panel."""
    return panels(given, (1, 1), size)[0, 0]


def require(result: Any, kinds: Any, plot: str, sources: str) -> None:
    """Refuse a result that a plot cannot draw."""
    if not isinstance(result, kinds):
        raise InputError(f"{plot} got a {type(result).__name__}; give it the result of {sources}")


def chosen(sample: Any, samples: Collection[Any]) -> int:
    """Return the place of a sample. It need not be named if it is the only one."""
    names = list(samples)
    if sample is None and len(names) == 1:
        return 0
    if sample is not None and str(sample) in names:
        return names.index(str(sample))
    remedy = (
        "leave it out, as there is one sample"
        if names == [None]
        else f"choose from {', '.join(names)}"
    )
    raise InputError(f"sample is {sample!r}; {remedy}")


def plain(name: object) -> str:
    """Return a user's text so that matplotlib draws it as it is. What the font lacks is written as its code."""
    text = printable(name)
    if len(text) > _LONGEST_NAME:  # names often differ only at their ends
        text = f"{text[: _LONGEST_NAME // 2 - 2]}...{text[1 - _LONGEST_NAME // 2 :]}"
    if not text.isascii():
        looks = (
            font_manager.FontProperties(family=[family]) for family in mpl.rcParams["font.family"]
        )
        fonts = [font_manager.get_font(font_manager.findfont(look)) for look in looks]
        text = "".join(
            c if any(font.get_char_index(ord(c)) for font in fonts) else ascii(c)[1:-1]
            for c in text
        )
    if mpl.rcParams["text.usetex"]:
        return latex_safe(text)
    text = text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text
    return (
        " " * text.startswith("_") + text
    )  # a legend drops a label that begins with an underscore


def percent(level: float) -> str:
    """Write a confidence level."""
    return plain(f"{100 * level:.3g}%".replace("68.3", "68"))


def titled(name: str, unit: str, status: str = "") -> str:
    """Return the label of an axis."""
    return (
        plain(name)
        + (f" ({plain(unit)})" if unit else "")
        + ", undetermined" * (status == UNDETERMINED)
    )


def legend(ax: Axes, title: str | None = None, columns: int = 2) -> None:
    """Put the legend above the axes, where it can hide nothing."""
    labels = ax.get_legend_handles_labels()[1]
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns if max(map(len, labels), default=0) <= 26 else 1,
        title=title, alignment="left", frameon=False, fontsize="small", title_fontsize="medium", borderaxespad=0.2,
        borderpad=0.1, labelspacing=0.25, columnspacing=1.2, handlelength=1.8, handletextpad=0.5,
    )  # fmt: skip


def is_wide(values: Any) -> bool:
    """Tell whether values need a logarithmic axis."""
    return bool(np.min(values) > 0 and np.max(values) > _WIDE_RANGE * np.min(values))


def few_ticks(axis: Any, most: int = 5, **options: Any) -> None:
    """Keep the numbers along an axis apart, and free of an offset that a reader may miss."""
    if axis.get_scale() == "log":
        axis.set_major_locator(ticker.LogLocator(numticks=most + 1))
        axis.set_minor_formatter(ticker.NullFormatter())
        return
    if 1e-2 < np.abs(axis.get_view_interval()).max() < 1e5:
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    else:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
        most = min(most, 4)
    axis.set_major_locator(
        ticker.MaxNLocator(most, steps=[1, 2, 5, 10], **{"min_n_ticks": 3, **options})
    )


def name_rows(ax: Axes, labels: list[str]) -> None:
    """Label the rows 0, 1, ... of a plot from the top."""
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", which="both", left=False, right=False)
