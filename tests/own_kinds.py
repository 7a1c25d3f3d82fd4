"""Small kinds of arrivals and of scanner that the package lacks, as a contributor adds them."""

from dataclasses import dataclass

from trackfit.data.units import NUMBER
from trackfit.model.arrivals.base import Arrivals, G
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.lost_gaps import GapLoss
from trackfit.model.parameters import LOG1P, Parameter
from trackfit.model.scanners import OFFSET, Scanner
from trackfit.model.terms.single_tracks import DependentRuns
from trackfit.model.terms.tracks import TrackTerm


class _Scaled(Arrivals):
    """Poisson streamers of some multiple of g. To take them for Poisson gives that multiple."""

    parameters = (G,)
    phrase = "scaled streamers"
    finding = "There are more streamers than {g}."
    assumption = "The streamers outnumber the primaries."
    unequal_densities = "tracks differ in density"
    dependent_runs = "runs depend on each other ({correlation})"

    factor = 2.0

    def _scaled(self, values):
        return {**values, "g": values["g"] * self.factor}

    def starting_values(self, g, size):
        return [{"g": g / self.factor}]

    def run_laws(self, sizes, scanner, values, reach):
        return Poisson().run_laws(sizes, scanner, self._scaled(values), reach)

    def streamers(self, law, values, cells, rng):
        return Poisson().streamers(law, self._scaled(values), cells, rng)


@dataclass(frozen=True)
class Doubled(_Scaled):
    """It supplies everything."""

    name = "doubled"
    counts = "primaries"

    def streamers_per_primary(self, values):
        return 2.0

    def track_term(self, model, runs):
        return TrackTerm(model, runs)

    def single_tracks(self, model, runs, skipped):
        return DependentRuns.of(model, runs, skipped, self.longest_run)


@dataclass(frozen=True)
class Pooled(_Scaled):
    """It has no likelihood for single tracks."""

    name = "pooled"

    def track_term(self, model, runs):
        return TrackTerm(model, runs)


class _CountedTwice(TrackTerm):
    """A composite likelihood: each run stands in it twice, so its curvature is twice too high."""

    is_composite = True

    def _count_outcomes(self):
        super()._count_outcomes()
        self.counts = 2 * self.counts
        self.totals = 2 * self.totals

    def track_scores(self, probes, steps):
        return 2 * super().track_scores(probes, steps)


@dataclass(frozen=True)
class Composite(_Scaled):
    name = "composite"

    def track_term(self, model, runs):
        return _CountedTwice(model, runs)


@dataclass(frozen=True)
class Sticky(Scanner):
    """It misses a gap of one cell with the probability ``loss``."""

    name = "sticky"
    parameters = (OFFSET, Parameter("loss", NUMBER, 0.0, 0.99, LOG1P, bounded_above=True))
    phrase = "a sticky scanner"
    finding = "The scanner misses one-cell gaps ({loss})."

    def starting_values(self, s):
        return [{"s": s, "loss": 0.3}]

    def gap_loss(self, values):
        lost = values["loss"][:, None]
        return GapLoss(lost, 1 - lost)

    def shortest_resolved(self, values):
        return max(self.close, 1)


OWN_ARRIVALS = (Doubled, Pooled, Composite)
