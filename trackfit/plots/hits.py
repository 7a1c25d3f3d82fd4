"""Pixel hits: single events with what their reconstruction found, and the cluster sizes.

`strip` and `size_law` hand hits to these functions. The gaps are drawn in ``runs``.
"""

from itertools import combinations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.data.hits import Hits
from trackfit.gas import fitting
from trackfit.gas.fitting import FEWEST_TRACKS
from trackfit.gas.reconstruction import (
    HOT,
    OK,
    ON_TRACK,
    STATUSES,
    STRAY,
    Reconstruction,
    Sensor,
    find_sensor,
    reconstruct,
)
from trackfit.gas.results import HitFit
from trackfit.gas.voids import FRACTIONS
from trackfit.plots import canvas, labels, selection, style
from trackfit.results.estimates import UNDETERMINED, Estimate

_EVENT_WIDTH = 1.7 * canvas.WIDTH  # inches
_EVENT_HEIGHTS = (0.9, 1.3)  # the least and the most
_PAGE_HEIGHT = 9.0  # which the events share
_FRAME_HEIGHT = 1.0  # for the legend and the axis
_PANEL_FRACTION = 0.78  # of an event's height; its name stands in the rest
_MARGIN_ALONG = 0.01
_MARGIN_ACROSS = 0.15  # of an event's extent, which leaves room for the bar of the window
_WINDOW_LEVEL = 0.04  # of the panel's height
_MANY_COLUMNS = 600  # from here on the hits are drawn smaller

_LOWEST_PROBABILITY = 1e-4  # the axis of the cluster sizes goes no further down


def events(hits: Hits, rows: int, given: canvas.Panel) -> Axes:
    """Draw the first events, each in an inset of its own, with the track running across the page.

    The axes that are returned have the legend, and the horizontal axis that the insets share.
    """
    is_surveyed = len(hits) >= FEWEST_TRACKS
    survey = find_sensor(hits)
    # The outermost hits of a few tracks are not the sensor's borders, and would cut their windows.
    found = reconstruct(hits[:rows], survey if is_surveyed else Sensor((), {}))
    height = float(np.clip(_PAGE_HEIGHT / rows, *_EVENT_HEIGHTS))
    size = (_EVENT_WIDTH, rows * height + _FRAME_HEIGHT)
    ax: Axes = canvas.panels(given, (1, 1), size)[0, 0]
    ax.spines[:].set_visible(False)
    ax.set_yticks([])
    ax.tick_params(which="both", top=False)

    drawn = [_Event(found, track, _chip_step(survey)) for track in range(rows)]
    first = min(event.along.min() for event in drawn)
    extent = max(event.along.max() for event in drawn) + 1 - first
    ax.set_xlim(first - _MARGIN_ALONG * extent - 1, first + (1 + _MARGIN_ALONG) * extent)
    entries: dict[str, Artist] = {}
    for row, event in enumerate(drawn):
        place = (0, 1 - (row + 1) / rows, 1, _PANEL_FRACTION / rows)
        inset = ax.inset_axes(place, sharex=ax)
        event.draw_hits(inset, 2.2 if extent < _MANY_COLUMNS else 1.7, is_surveyed)
        event.draw_pieces(inset)
        event.draw_frame(inset)
        handles, names = inset.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))

    directions = " or ".join(sorted({"xy"[event.direction] for event in drawn}))
    pitch = f"{hits.h:g} {labels.plain(hits.unit)}".rstrip()
    side_by_side = ", with the chips side by side" if _chip_step(survey) else ""
    ax.set_xlabel(f"{directions} (pixels of {pitch}){side_by_side}")
    canvas.few_ticks(ax.xaxis, 8, integer=True)
    canvas.legend(ax, _events_title(hits, rows, is_surveyed), columns=6, entries=entries)
    return ax


def _events_title(hits: Hits, rows: int, is_surveyed: bool) -> str:
    """Say what is left out, and from which tracks the hot pixels and the borders come."""
    title = counted(len(hits), "track")
    if rows < len(hits):
        title = f"First {rows} of {title}" if rows > 1 else f"First of {title}"
    if is_surveyed:
        return f"{title}; hot pixels and borders are from all {len(hits):,}"
    return (
        f"{title}; too few for hot pixels and borders, so windows and statuses may differ in a fit"
    )


def _chip_step(survey: Sensor) -> int:
    """Return the distance at which to draw chips that each count their own pixels, or else 0."""
    boxes = np.array(list(survey.borders.values()))
    lows, highs = boxes[:, :2], boxes[:, 2:]
    for a, b in combinations(range(len(boxes)), 2):
        if (np.maximum(lows[a], lows[b]) < np.minimum(highs[a], highs[b])).all():
            return int(highs.max() + 1 - min(lows.min(), 0))
    return 0


class _Event:
    """Draws one event. Its ``direction`` is 0 if it runs along x, and 1 if along y."""

    def __init__(self, found: Reconstruction, track: int, chip_step: int) -> None:
        hits = found.hits
        own = slice(hits.offsets[track], hits.offsets[track + 1])
        places = np.array([hits.x[own], hits.y[own]], int)
        self._found = found
        self._track = track
        self._roles = found.roles[own]
        self._chips = np.unique(hits.chip[own])
        self._chip_step = chip_step
        self._pieces = np.flatnonzero(found.pieces.track == track)
        if self._pieces.size:
            self.direction = round(found.pieces.along_y[self._pieces].mean())
        else:
            low, high = np.quantile(places, [0.25, 0.75], axis=1)  # which stray hits hardly move
            self.direction = int(np.argmax(high - low))
        self.along = places[self.direction] + chip_step * hits.chip[own]
        self.across = places[1 - self.direction]

    def draw_hits(self, ax: Axes, size: float, is_surveyed: bool) -> None:
        """Draw the hits by their roles. Without a survey, a hot pixel looks like any other."""
        roles = self._roles
        if self._found.status[self._track] == OK:
            stray = "stray hit" if is_surveyed else "stray hit or hot pixel"
            groups = {
                "hit": (roles == ON_TRACK, style.dots(style.ink(), "s", size, markeredgewidth=0)),
                stray: (roles == STRAY, style.dots(style.RED, "x", 4)),
            }
        else:
            look = style.dots(style.GREY, "s", size + 0.5, markeredgewidth=0)
            groups = {"hit, event set aside": (roles != HOT, look)}
        groups["hot pixel"] = (roles == HOT, style.dots(style.RED, "o", 6, markerfacecolor="none"))
        for label, (members, look) in groups.items():
            if members.any():
                ax.plot(self.along[members], self.across[members], label=label, zorder=3, **look)

    def draw_pieces(self, ax: Axes) -> None:
        """Draw each straight piece's axis and road, and under them its window as a bar."""
        pieces = self._found.pieces
        for i in self._pieces.tolist():
            ends = pieces.start[i] - 0.5 + np.array([0, pieces.columns[i]])
            rows = pieces.intercept[i] + pieces.slope[i] * ends
            along, across = self._on_page(i, ends, rows)
            outline = np.append(rows - pieces.road[i], rows[::-1] + pieces.road[i])
            road = self._on_page(i, np.append(ends, ends[::-1]), outline)
            ax.plot(along, across, label="axis", **style.line(0, linewidth=0.9 * style.zoom()))
            ax.fill(*road, label="road", **style.shade(style.SKY, 0.3))
            bar = style.line(0, color=style.ORANGE, linewidth=3 * style.zoom())
            bar |= {"transform": ax.get_xaxis_transform(), "solid_capstyle": "butt"}
            ax.plot(along, [_WINDOW_LEVEL] * 2, label="window", **bar)

    def _on_page(self, piece: int, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Return where a piece's points are drawn. Near 45°, a track's chips differ in columns."""
        pieces = self._found.pieces
        is_turned = pieces.along_y[piece] != self.direction
        along, across = (rows, columns) if is_turned else (columns, rows)
        return along + self._chip_step * pieces.chip[piece], across

    def draw_frame(self, ax: Axes) -> None:
        """Name the event, its status if it was set aside, and its chips."""
        hits = self._found.hits
        status = self._found.status[self._track]
        title = f"track {labels.plain(hits.names[self._track])}"
        if self.direction:
            title += ", along y"
        if len(hits.chips) > 1:
            names = ", ".join(hits.chips[chip] for chip in self._chips)
            title += f", on chip{'s' * (len(self._chips) > 1)} {labels.plain(names)}"
        if status != OK:
            title += f", set aside: {STATUSES[status]}"
        colour = style.ink() if status == OK else style.RED
        ax.set_title(title, loc="left", fontsize="small", color=colour, pad=2 * style.zoom())
        if self._chip_step:
            for chip in range(1, len(hits.chips)):
                ax.axvline(chip * self._chip_step - 0.5, color=style.GREY, linewidth=style.zoom())

        low, high = ax.dataLim.intervaly
        margin = _MARGIN_ACROSS * (high - low) + 1
        ax.set(ylim=(low - margin, high + margin), ylabel="yx"[self.direction])
        ax.tick_params(axis="x", which="both", bottom=False, top=False, labelbottom=False)
        canvas.few_ticks(ax.yaxis, 3, integer=True, min_n_ticks=2)


# The cluster sizes


def shares_sizes(fit: HitFit) -> bool:
    """Tell whether all samples of a fit have the same cluster sizes."""
    return all(name in fit.estimates for name in FRACTIONS)


def cluster_sizes(fit: HitFit, sample: str | None, level: float | None, ax: canvas.Panel) -> Axes:
    """Draw the probability of each group of sizes. One that is fitted as 0 has an upper limit."""
    is_common = sample is None and shares_sizes(fit)
    name = list(fit.samples)[0 if is_common else selection.sample_index(sample, fit.samples)]
    groups = fit.sizes[name]
    ax = canvas.panel(ax)
    ax.set(xlim=(-0.5, len(groups) - 0.5), yscale="log", ylabel="probability of the group")
    ax.set_xticks(range(len(groups)), list(groups))
    ax.tick_params(axis="x", which="minor", bottom=False, top=False)
    ax.set_xlabel("detected electrons in a cluster")
    if any(estimate.status == UNDETERMINED for estimate in groups.values()):
        ax.set_ylim(_LOWEST_PROBABILITY, 1)
        text = f"The cluster sizes are {UNDETERMINED},\nas g is."
        ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=style.RED)
        return ax

    if level is None or not fit.converged:
        estimates = [e._replace(lower=e.value, upper=e.value) for e in groups.values()]
        label = "fit"
    else:
        estimates = list(fitting.cluster_sizes(fit.core, name, level).values())
        label = f"fit, {labels.percent(level)} interval"
    _draw_probabilities(ax, estimates, labels.with_warning(label, fit))
    title = "Cluster sizes"
    if name is not None:
        title += " of all samples" if shares_sizes(fit) else f" of {labels.plain(name)}"
    canvas.legend(ax, title)
    return ax


def _draw_probabilities(ax: Axes, estimates: list[Estimate], label: str) -> None:
    """Draw on a logarithmic axis, whose floor an interval reaches if it includes 0."""
    numbers = np.array([(e.value, e.lower, e.upper) for e in estimates])
    floor = numbers[numbers > _LOWEST_PROBABILITY].min() / 3
    values, lower, upper = numbers.T
    is_seen = values > floor
    bars = np.array([values - lower, upper - values])[:, is_seen]
    look = style.dots(style.BLUE, size=4.5)
    ax.errorbar(np.flatnonzero(is_seen), values[is_seen], bars, label=label, capsize=0, **look)

    is_limit = ~is_seen & (upper > floor)
    if is_limit.any():
        look = style.dots(style.BLUE, "v", 6, markerfacecolor="none")
        ax.plot(np.flatnonzero(is_limit), upper[is_limit], label="fitted as 0, upper limit", **look)
    for position in np.flatnonzero(upper <= floor).tolist():
        ax.text(position, 1.1 * floor, "0", ha="center", va="bottom", color=style.BLUE)
    ax.set_ylim(floor, 1.2)
    canvas.few_ticks(ax.yaxis)
