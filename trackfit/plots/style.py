"""The colours, lines and markers of all plots. Their sizes follow the style's font size."""

from typing import Any

import matplotlib as mpl
from matplotlib.typing import ColorType

Look = dict[str, Any]  # keyword arguments of a matplotlib artist

# Okabe and Ito's colours, which colour-blind readers tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
_GREEN = "#009E73"
_PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#8C8C8C"

_COLOURS = (BLUE, RED, _GREEN, _PURPLE, ORANGE, SKY)
# Lines differ in their dashes too, for print in grey.
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_DEFAULT_FONT_SIZE = 10  # matplotlib's own, in points


def zoom() -> float:
    """Return the factor by which figures, lines and markers grow with the style's font."""
    return float(mpl.rcParams["font.size"]) / _DEFAULT_FONT_SIZE


def ink() -> ColorType:
    """Return the colour of data, which is that of the style's text."""
    return mpl.rcParams["text.color"]


def line(number: int, **more: Any) -> Look:
    """Return the look of one line among several, counted from 0."""
    look = {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "linewidth": 1.4 * zoom(),
    }
    return look | more


def dots(colour: ColorType, marker: str = "o", size: float = 3.5, **more: Any) -> Look:
    """Return the look of points, with or without error bars."""
    look = {
        "color": colour,
        "marker": marker,
        "markersize": size * zoom(),
        "linestyle": "none",
        "linewidth": zoom(),
    }
    return look | more


def shade(colour: ColorType, alpha: float) -> Look:
    """Return the look of a band: a tint without an outline."""
    return {"color": colour, "alpha": alpha, "linewidth": 0}
