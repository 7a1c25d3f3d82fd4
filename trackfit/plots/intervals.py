"""Rows of values with their intervals, one above another. An open interval is an arrow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from trackfit.plots import canvas, style

_FAR = 10  # with a limit among them, values that span more than this factor get a log axis


class Row(NamedTuple):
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
    ax: Axes, rows: Sequence[Row], *, good: str, bad: str, open_groups: Sequence[str] = ()
) -> None:
    """Draw the rows of the group ``good`` as blue dots, and those of ``bad`` as red crosses.

    Those of the ``open_groups``, which are neither, become grey squares.
    """
    _fit_axis(ax, rows)
    left, right = np.maximum(ax.get_xlim(), 0)
    looks = {good: style.dots(style.BLUE, "o", 4.5), bad: style.dots(style.RED, "x", 5.5)}
    looks |= {group: style.dots(style.GREY, "s", 4.5) for group in open_groups}
    for group, look in looks.items():
        members = {place: row for place, row in enumerate(rows) if row.group == group}
        closed = {place: row for place, row in members.items() if row.is_closed}
        if closed:
            values = [row.value for row in closed.values()]
            below = [max(row.value - row.lower, 0) for row in closed.values()]
            above = [max(row.upper - row.value, 0) for row in closed.values()]
            ax.errorbar(values, list(closed), xerr=[below, above], label=group, capsize=0, **look)
        for place, row in members.items():
            if row.is_limit:
                _draw_limit(ax, place, row, (left, right), look["color"])
    if any(row.is_limit for row in rows):
        ax.plot([], [], label="only a limit", **style.dots(style.BLUE, ">", 6, linestyle="--"))
    canvas.few_ticks(ax.xaxis, 4)


def _fit_axis(ax: Axes, rows: Sequence[Row]) -> None:
    """Make room for every value and every end of an interval, other than 0 and infinity."""
    numbers = np.array([(row.value, row.lower, row.upper) for row in rows])
    shown = numbers[np.isfinite(numbers) & (numbers > 0)]
    if shown.size:
        # A limit far from the values would squeeze their intervals into their dots.
        has_far_limit = any(row.is_limit for row in rows) and shown.max() > _FAR * shown.min()
        ax.set_xscale("log" if has_far_limit else canvas.scale_for(shown))
        ax.update_datalim(np.column_stack([shown, np.zeros_like(shown)]))
    ax.margins(x=0.1)


def _draw_limit(
    ax: Axes, place: int, row: Row, frame: tuple[float, float], colour: ColorType
) -> None:
    """Draw an interval that reaches 0 or infinity, with an arrow where it meets the frame."""
    left, right = frame
    start = max(row.lower, left)
    end = min(row.upper, right)
    ax.plot([start, end], [place, place], color=colour, linewidth=style.zoom(), linestyle="--")
    ax.plot(start, place, **style.dots(colour, "<" if row.lower <= 0 else "|", 6))
    ax.plot(end, place, **style.dots(colour, ">" if row.upper == np.inf else "|", 6))
