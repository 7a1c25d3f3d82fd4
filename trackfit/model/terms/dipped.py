"""The likelihood of tracks that dip, under any arrivals.

A track with the secant c, which is ``1 / cos(dip)``, looks like a flat one whose streamers begin c
times closer together: see `Arrivals.projected`. The marks are taken to be round, so the sizes and
the scanner stay as they are. Both terms here evaluate the terms of flat tracks at such values.

- `DippedTerm` has whole tracks. A run's log-probability is a smooth function of log c, so it is
  computed at a few *nodes* and interpolated. The cost does not grow with the number of angles.
- `DippedHistograms` has their complete runs, for a fit range and for the goodness of fit.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from trackfit.base.types import Floats, Ints, Values
from trackfit.data.runs import BLOB, COMPLETE_GAP, CUT_LEFT
from trackfit.model.parameters import take_rows
from trackfit.model.run_laws import RunLaws, RunModel
from trackfit.model.terms.histograms import (
    EVERY_LENGTH,
    FittedBins,
    HistogramTerm,
    Range,
    Stretches,
)
from trackfit.model.terms.term import Derivatives, Term
from trackfit.model.terms.tracks import TrackTerm

# One polynomial through so many nodes serves a panel of log c. The first panel reaches 66°.
_NODES = 6
_PANEL = 0.9
# In histograms, the tracks within this width of log c share their mean secant. The scatter that is
# left out is 1.4%, and moves g by its square.
_GROUP = 0.05


class _Dipped(Term):
    """What both terms share. ``secants`` are those at which they evaluate flat tracks."""

    secants: Floats

    def laws_of_longest(self, values: Values) -> RunLaws:
        """The flattest tracks have the longest gaps, and the steepest ones the longest blobs."""
        flattest = super().laws_of_longest(self.model.projected(values, self.secants.min()))
        steepest = super().laws_of_longest(self.model.projected(values, self.secants.max()))
        return flattest._replace(blob=steepest.blob)


class DippedTerm(_Dipped, TrackTerm):
    """Whole tracks, given their term as ``flat`` ones and the secant of each.

    An outcome is a column of the flat term's ``pointwise`` at one node. Its count is the sum of the
    interpolation weights of the tracks in which it occurs, and so may be negative.
    """

    def __init__(self, flat: TrackTerm, track_secants: Floats) -> None:
        self._flat = flat
        self._track_secants = track_secants
        super().__init__(flat.model, flat.runs)

    def _count_outcomes(self) -> None:
        self.secants, self._weights = _interpolation(self._track_secants)
        self._tracks, self._columns = self._flat.occurrences()
        at_nodes = [np.bincount(self._columns, weights[self._tracks]) for weights in self._weights]
        self.counts = np.concatenate(at_nodes)
        self.totals = np.zeros(len(self.counts))
        self._cells = np.maximum(self.runs.readable_cells(), 1)
        self.mean_secant = float(np.average(self._track_secants, weights=self._cells))

    def logp(self, values: Values) -> Floats:
        rows = len(values["g"])
        repeated = take_rows(values, np.arange(rows).repeat(len(self.secants)))
        logp, _ = self._flat.pointwise(self.model.projected(repeated, np.tile(self.secants, rows)))
        return logp.reshape(rows, -1)

    # An impossible run is -inf at nodes whose weights differ in sign.
    @np.errstate(invalid="ignore")
    def pointwise(self, values: Values) -> tuple[Floats, Floats]:
        at_nodes = np.split(self.logp(values), len(self.secants), axis=1)
        logp = np.zeros((len(values["g"]), len(self._tracks)))
        for weights, at_node in zip(self._weights, at_nodes, strict=True):
            own = weights[self._tracks]
            np.add(logp, own * at_node[:, self._columns], out=logp, where=own != 0)
        return np.where(logp < np.inf, logp, -np.inf), np.ones(len(self._tracks))

    def per_track(self, of_outcomes: Floats) -> Floats:
        return np.bincount(self._tracks, of_outcomes, self.track_count).astype(float)

    def derivatives(self, probes: Values, steps: Floats) -> Derivatives:
        """The information only guides a search, so that at the mean secant will do."""
        loglik, score, _ = super().derivatives(probes, steps)
        at_mean = self.model.projected(probes, self.mean_secant)
        _, _, information = self._flat.derivatives(at_mean, steps)
        return loglik, score, information

    def under(self, model: RunModel) -> Self:
        other = super().under(model)
        other._flat = self._flat.under(model)
        return other

    def replicator(self, values: Values) -> Callable[[np.random.Generator], Term]:
        return partial(self._toy, values)

    def _toy(self, values: Values, rng: np.random.Generator) -> Term:
        runs = self.model.simulate_like(values, self.runs, rng, self._track_secants)
        return DippedTerm(self.model.track_term(runs), self._track_secants)

    def complete(
        self, blob_range: Range = EVERY_LENGTH, gap_range: Range = EVERY_LENGTH
    ) -> HistogramTerm:
        group_of_track = (np.log(self._track_secants) / _GROUP).astype(int)
        group_of_run = group_of_track[self.runs.track_of_run()]
        group_of_stretch = group_of_run[self.kinds & CUT_LEFT > 0]
        stretches = self.runs.stretches()
        blobs = self._counted(BLOB, blob_range, group_of_run)
        gaps = self._counted(COMPLETE_GAP, gap_range, group_of_run)
        groups = []
        for group in np.flatnonzero(blobs + gaps):
            tracks = group_of_track == group
            secant = np.average(self._track_secants[tracks], weights=self._cells[tracks])
            own = Stretches.of(stretches[group_of_stretch == group])
            groups.append(_Group(secant, own, {"blob": blobs[group], "gap": gaps[group]}))
        pooled = super().complete(blob_range, gap_range)
        return (
            DippedHistograms(self.model, pooled.bins, self.stretches, groups) if groups else pooled
        )

    def _counted(self, kind: int, limits: Range, group_of_run: Ints) -> Ints:
        """Count each group's runs of one kind within a fit range."""
        first, last = limits
        lengths = self.runs.lengths
        is_fitted = (self.kinds == kind) & (lengths >= first) & (lengths <= (last or np.inf))
        return np.bincount(group_of_run[is_fitted], minlength=group_of_run.max() + 1)


def _interpolation(secants: Floats) -> tuple[Floats, Floats]:
    """Return the secants of the nodes, and Lagrange's weights as (nodes, tracks).

    A panel's nodes are its tracks' own secants if those are few, and else Chebyshev's points.
    """
    logs = np.log(secants)
    panels = logs // _PANEL
    all_nodes = []
    weights = []
    for panel in np.unique(panels):
        is_inside = panels == panel
        nodes = np.unique(logs[is_inside].round(12))
        if len(nodes) > _NODES:
            chebyshev = np.polynomial.chebyshev.chebpts2(_NODES)
            nodes = np.interp(chebyshev, (-1, 1), (nodes[0], nodes[-1]))
        for node in nodes:
            others = nodes[nodes != node, None]
            weights.append(is_inside * np.prod((logs - others) / (node - others), axis=0))
        all_nodes.append(nodes)
    return np.exp(np.concatenate(all_nodes)), np.array(weights)


class _Group(NamedTuple):
    """Tracks of about one dip, with their numbers of fitted runs by "blob" and "gap"."""

    secant: float
    stretches: Stretches
    runs: dict[str, int]


class DippedHistograms(_Dipped, HistogramTerm):
    """Complete runs, whose law is the mixture of the groups' laws, each weighted by its runs."""

    def __init__(
        self,
        model: RunModel,
        bins: dict[str, FittedBins],
        stretches: Stretches | None,
        groups: list[_Group],
    ) -> None:
        super().__init__(model, bins, stretches)
        self._groups = groups
        self._flat = [HistogramTerm(model, bins, group.stretches) for group in groups]
        self.secants = np.array([group.secant for group in groups])
        all_runs = [sum(group.runs.values()) for group in groups]
        self.mean_secant = float(np.average(self.secants, weights=all_runs))
        self._log_weights = np.empty((len(groups), 1, len(self.counts)))
        for kind, columns in self.columns.items():
            runs = np.array([group.runs[kind] for group in groups])
            with np.errstate(divide="ignore"):
                self._log_weights[:, :, columns] = np.log(runs / runs.sum())[:, None, None]

    def logp(self, values: Values) -> Floats:
        pairs = zip(self._flat, self.secants, strict=True)
        logp = np.array([flat.logp(self.model.projected(values, secant)) for flat, secant in pairs])
        return np.logaddexp.reduce(logp + self._log_weights, axis=0)

    def with_bins(self, bins: dict[str, FittedBins]) -> HistogramTerm:
        return DippedHistograms(self.model, bins, self.stretches, self._groups)

    def under(self, model: RunModel) -> Self:
        return type(self)(model, self.bins, self.stretches, self._groups)
