"""Each track's best density and its interval, under one calibration.

The model gives each track's log-likelihood against its density (``model/terms/single_tracks.py``).
Here that curve is taken at the nodes of a grid, and interpolated between them. The nodes are evenly
spaced in the log of the *load*, the mean number of streamers that darken a cell. Node n lies at
``n * SPACING``. The load is proportional to g, and a track's fraction of blank cells is about
``exp(-load)`` whatever the sizes are, which tells where to look.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data import Tracks
from trackfit.data.runs import BLOB, CUT_LEFT, Runs
from trackfit.model.model import Model
from trackfit.model.parameters import one_row
from trackfit.model.terms.single_tracks import IMPOSSIBLE, WINDOW, Curves, RunCounts, SingleTracks
from trackfit.per_track.interpolation import MARGIN, evaluate_curves, solve_curves

SPACING = 0.1  # neighbouring nodes differ by about 10% in density

_ONE_SIGMA_DROP = 0.5  # the fall of the log-likelihood at one standard deviation
_LOWEST_NODE = -250  # a load of 1e-11, below the limit from any empty track
_MOST_VISIBLE = 40.0  # visible streamers a cell at the last node, where no gap can go on
_RARELY_LOST = 1e-3  # losing so few gaps of a length biases the gaps' density by still less

# How far a track's load may lie from what its blank cells point to. Lost gaps lower it.
_NODES_BELOW = 14
_NODES_ABOVE = 9

# Standard deviations between the density that a track's gaps give and that of the whole track.
_SIGMAS_TO_SEARCH_AGAIN = 4.0  # from here a higher maximum is looked for at every node
_SIGMAS_OF_MISFIT = 6.0  # from here the track is reported; chance would not do it in a million


class TrackMaxima(NamedTuple):
    """Each track's maximum and interval in log load, NaN if it has none.

    ``loglik`` is the log-likelihood at the maximum, or NaN if that cannot be computed. ``misfit``
    says that the gaps contradict it.
    """

    best: Floats
    lower: Floats
    upper: Floats
    loglik: Floats
    misfit: Bools


class CurvePoints(NamedTuple):
    """Each track's log-likelihood, with its first and second derivatives by the log load."""

    loglik: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class DensityGrid:
    """The model of one track, with all its parameters fixed but the density.

    Their ``values`` are in the unit of the cell length ``h``. Any g among them is ignored.
    """

    model: Model
    values: Mapping[str, float]
    h: float = 1.0

    def cell_values(self, densities: Floats) -> Values:
        """Return the model's values in cells, in a row for each of these densities a cell."""
        fixed = self.model.in_cells({**self.values, "g": 1.0}, self.h)
        rows = {name: np.full(len(densities), value) for name, value in fixed.items()}
        return {**rows, "g": densities}

    @cached_property
    def footprint(self) -> float:
        """The mean number of cells that a streamer darkens. The load is this times g a cell."""
        return float(self.model.cells_darkened(self.cell_values(np.ones(1)))[0])

    @cached_property
    def visible_fraction(self) -> float:
        """The fraction of streamers that darken a cell, at a load of 1."""
        values = self.cell_values(np.array([1 / self.footprint]))
        return float(self.model.visible_fraction(values)[0])

    @cached_property
    def distorted_cells(self) -> int:
        """The longest gap that is closed or may be lost. Past so many cells gaps are geometric."""
        lost = self.model.scanner.gap_loss(self.cell_values(np.ones(1))).lost[0]
        lengths = np.flatnonzero(lost > _RARELY_LOST) + 1
        return max(self.model.close, int(lengths.max(initial=0)))

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest log load that the grid can interpolate."""
        end_node = _LOWEST_NODE + self.node_count
        return (_LOWEST_NODE + MARGIN) * SPACING, (end_node - MARGIN) * SPACING

    @cached_property
    def node_count(self) -> int:
        """The number of nodes, up to the highest that is of use and can be computed."""
        highest_load = _MOST_VISIBLE * self.footprint / self.visible_fraction
        useful = WINDOW * math.ceil(_nodes_up_to(highest_load) / WINDOW)
        limit = self.model.arrivals.highest_density(one_row(self.cell_values(np.ones(1))))
        return math.ceil(min(useful, _nodes_up_to(limit * self.footprint)))

    def density(self, log_load: Floats) -> Floats:
        """Return the density, per unit of h, that gives this log load."""
        return np.exp(log_load) / (self.footprint * self.h)

    def log_load(self, density: Floats) -> Floats:
        """Return the log load at a density per unit of h."""
        return np.log(density * self.h * self.footprint)

    def secants(self, tracks: Tracks) -> Floats:
        """Return each track's density on the film over its true one. The curves have the first.

        Tracks are refused if their dip changes more than g, since all share the other values.
        """
        if tracks.is_dipped:
            self.model.check_dip()
            arrivals = self.model.arrivals
            if lengths := [p.name for p in arrivals.parameters if p.dimension and p.name != "g"]:
                tracks.refuse_dip(
                    f"the likelihood of a single track with {arrivals.phrase}",
                    f"it shortens their {' and '.join(lengths)} too. Use fit or measure",
                )
        return tracks.secants

    def single_tracks(self, runs: Runs) -> SingleTracks:
        """Return the likelihood of these tracks, which the other methods take."""
        return self.model.single_tracks(runs, self.distorted_cells)

    def solve(self, tracks: SingleTracks, drop: float = _ONE_SIGMA_DROP) -> TrackMaxima:
        """Maximize each track's likelihood, and find where its log has fallen by ``drop``.

        The fraction of blank cells points to a window of nodes, which settles nearly every track.
        A track whose interval does not fit there, or whose gaps point elsewhere, is searched again
        over all nodes.
        """
        # A tight cluster darkens the cells of one streamer, and a loose one those of all.
        rough = _rough_log_load(tracks.counts) - self._log_streamers_per_primary / 2
        found = self._search(tracks, self._window(rough), WINDOW, drop, _SIGMAS_TO_SEARCH_AGAIN)
        has_both_ends = _has_both_ends(found.lower, found.upper, _certain_sides(tracks.counts))
        unsettled = np.flatnonzero(~has_both_ends | found.misfit)
        if unsettled.size:
            lowest = np.full(len(unsettled), _LOWEST_NODE)
            again = self._search(
                tracks.take(unsettled), lowest, self.node_count, drop, _SIGMAS_OF_MISFIT
            )
            for column, corrected in zip(found, again, strict=True):
                column[unsettled] = corrected
        return found

    def maximum_near(self, tracks: SingleTracks, log_load: Floats) -> Floats:
        """Return each track's best log load near the one given, or NaN if it is impossible."""
        first_nodes = self._window(log_load)
        positions = np.full(len(tracks), np.inf)
        for rows, curves, _ in self._windows(tracks, first_nodes, WINDOW):
            best, _, _, top = solve_curves(curves, np.zeros(len(curves)), _ONE_SIGMA_DROP)
            positions[rows] = np.where(top > IMPOSSIBLE, best, np.nan)
        return (positions + first_nodes) * SPACING

    def evaluate(self, tracks: SingleTracks, log_load: Floats) -> CurvePoints:
        """Return each track's log-likelihood at its own log load, or NaN if a run is too long."""
        position = log_load / SPACING
        first_nodes = np.floor(position).astype(np.int64) - MARGIN
        found = np.zeros((3, len(tracks)))
        found[:, tracks.counts.cells > 0] = np.nan
        for rows, curves, _ in self._windows(tracks, first_nodes, 2 * MARGIN + 1):
            part = np.array(evaluate_curves(curves, position[rows] - first_nodes[rows]))
            part[0, curves.min(axis=1) <= IMPOSSIBLE] = -np.inf
            found[:, rows] = part
        loglik, slope, curvature = found
        return CurvePoints(loglik, slope / SPACING, curvature / SPACING**2)

    def whole_and_gap_curves(self, tracks: SingleTracks) -> tuple[Floats, Floats]:
        """Return each track's curve, and that of its gaps, at nodes that contain every load."""
        rough = _rough_log_load(tracks.counts)[tracks.counts.cells > 0] / SPACING
        end_node = min(math.ceil(rough.max()) + _NODES_ABOVE, _LOWEST_NODE + self.node_count)
        first_node = min(math.floor(rough.min()), end_node) - _NODES_BELOW
        first_node -= math.ceil(self._log_streamers_per_primary / SPACING)
        _, whole, gaps = tracks.curves(self._at_nodes(first_node, end_node), self._counted_gaps)
        assert gaps is not None
        return whole, gaps

    def _counted_gaps(self, kinds: Ints, lengths: Ints) -> Bools:
        """Mark the gaps that have a law of their own, whose probabilities add up to 1.

        One that opens a stretch shares its probabilities with the blobs that could have. So does
        one that escapes closing only because the stretch ends.
        """
        return (kinds & (BLOB | CUT_LEFT) == 0) & (lengths > self.model.close)

    @property
    def _log_streamers_per_primary(self) -> float:
        return math.log(self.model.arrivals.streamers_per_primary(self.values))

    def _window(self, log_load: Floats) -> Ints:
        """Return the first node of the window that is centred on each log load, within the grid."""
        centred = np.rint(log_load / SPACING).astype(np.int64) - WINDOW // 2
        return np.minimum(centred, _LOWEST_NODE + self.node_count - WINDOW)

    def _at_nodes(self, first_node: int, end_node: int) -> Values:
        # np.exp may round differently by the position in an array, which would tie tracks together.
        loads = np.array([math.exp(node * SPACING) for node in range(first_node, end_node)])
        return self.cell_values(loads / self.footprint)

    def _windows(self, tracks: SingleTracks, first_nodes: Ints, width: int) -> Iterator[Curves]:
        lowest = int(first_nodes.min())
        values = self._at_nodes(lowest, int(first_nodes.max()) + width)
        return tracks.windows(values, first_nodes - lowest, width)

    def _search(
        self, tracks: SingleTracks, first_nodes: Ints, width: int, drop: float, sigmas: float
    ) -> TrackMaxima:
        """Search each track over so many nodes. Its gaps are a misfit from so many ``sigmas``."""
        sides = _certain_sides(tracks.counts)
        found = np.full((4, len(tracks)), np.nan)
        gap_fall: Floats = np.zeros(len(tracks))  # of the gaps' log-likelihood from its maximum
        for rows, curves, gap_curves in self._windows(tracks, first_nodes, width):
            found[:, rows] = best, lower, upper, top = solve_curves(curves, sides[rows], drop)
            if gap_curves is not None:
                is_known = _has_both_ends(lower, upper, sides[rows])
                is_known &= ~_touches_underflow(curves, top - drop)
                found[3, rows] = np.where(is_known | (top <= IMPOSSIBLE), top, np.nan)
                at_best, _, _ = evaluate_curves(gap_curves, np.where(np.isfinite(best), best, 0))
                gap_fall[rows] = gap_curves.max(axis=1) - at_best

        positions, loglik = found[:3], found[3]
        positions += first_nodes
        positions *= SPACING
        loglik[loglik <= IMPOSSIBLE] = -np.inf
        positions[:, ~np.isfinite(loglik) | (tracks.counts.cells == 0)] = np.nan
        best, lower, upper = positions
        if tracks.is_tabulated:
            gap_fall = self._binomial_fall(tracks.counts, best)
        misfit = np.isfinite(best) & (gap_fall > sigmas**2 / 2)
        return TrackMaxima(best, lower, upper, loglik, misfit)

    @np.errstate(all="ignore")
    def _binomial_fall(self, counts: RunCounts, log_load: Floats) -> Floats:
        """Return how far the log-likelihood of geometric gaps lies below its maximum.

        The stays and starts are those past the ``distorted_cells`` of each gap.
        """
        stays = counts.stays
        starts = counts.starts
        rate = np.exp(log_load) * (self.visible_fraction / self.footprint)
        at_load = starts * np.log(-np.expm1(-rate)) - stays * rate
        fraction = starts / (starts + stays)
        return starts * _finite_log(fraction) + stays * _finite_log(1 - fraction) - at_load


def _nodes_up_to(load: float) -> float:
    return math.log(load) / SPACING - _LOWEST_NODE + MARGIN


def _rough_log_load(counts: RunCounts) -> Floats:
    """Return the log load that the blank cells point to. It is finite for every track."""
    return np.log(np.log((counts.cells + 1) / (counts.blanks + 0.5)))


def _certain_sides(counts: RunCounts) -> Floats:
    """Return -1 for an empty track, 1 for a solid one, and 0 for any other."""
    solid = counts.blanks == 0
    empty = counts.blanks == counts.cells
    return solid.astype(float) - empty


def _has_both_ends(lower: Floats, upper: Floats, sides: Floats) -> Bools:
    """Tell whether each interval has both its ends, or the one that an empty or solid track has."""
    return (np.isfinite(lower) | (sides < 0)) & (np.isfinite(upper) | (sides > 0))


def _touches_underflow(curves: Floats, levels: Floats) -> Bools:
    """Tell whether each curve's part above its level, or its highest node, is near a lost one."""
    needed = curves >= np.minimum(levels, curves.max(axis=1))[:, None]
    lost = curves <= IMPOSSIBLE
    touches = (needed & lost).any(axis=1)
    for shift in range(1, MARGIN + 1):
        touches |= (needed[:, shift:] & lost[:, :-shift]).any(axis=1)
        touches |= (needed[:, :-shift] & lost[:, shift:]).any(axis=1)
    return touches


def _finite_log(probability: Floats) -> Floats:
    """Return a log that a count of 0 turns into 0, and not into NaN."""
    return np.log(np.maximum(probability, 1e-300))
