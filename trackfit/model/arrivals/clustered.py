"""Streamers in clusters, as delta rays make them.

Primaries are Poisson with the density g, and each starts a chain. After each streamer another
follows with the chance ``q = extra / (1 + extra)``, at an exponential distance of the mean
``spread``. So a primary has ``extra`` secondaries on average.

All that the process remembers is its phase n, the number of chains that are still to fire. It is a
Markovian arrival process, with the rates D0 where no streamer begins and D1 where one does:

    D0[n, n] = -(g + n / spread)              D1[n, n + 1] = g q
    D1[n, n] = g (1 - q) + n q / spread       D1[n, n - 1] = n (1 - q) / spread

The phase is Poisson with the mean ``g · extra · spread``.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints, Values
from trackfit.base.warnings import Code
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS, Runs
from trackfit.data.units import DENSITY, LENGTH, NUMBER
from trackfit.laws import Law
from trackfit.model.arrivals.base import (
    TRY_MIXED,
    Arrivals,
    CorrelationLength,
    G,
    Intervals,
    Limit,
    ModelErrors,
    Shift,
    blocks,
)
from trackfit.model.arrivals.phases import (
    PhaseProcess,
    RunWeights,
    as_scanned,
    marginal_laws,
    quarter_probabilities,
    true_runs,
)
from trackfit.model.parameters import LOG1P, Derived, Parameter, one_row, take_rows
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners import Scanner
from trackfit.model.sizes import LawSizes, Sizes
from trackfit.model.streamers import SizeLayers, Streamers, joined
from trackfit.model.terms.single_tracks import DependentRuns, SingleTracks
from trackfit.model.terms.tracks import DependentTerm, TrackModelLike, TrackTerm

# The search ends at these. Tighter clusters than a twentieth of a cell are single streamers.
_MOST_EXTRA = 10.0
_SPREAD_RANGE = (0.05, 300.0)  # cells

_TIGHT = 0.25  # mean sizes; the streamers of a tighter cluster nearly always share one blob

_LOOSE = 3.0  # mean sizes; looser clusters cannot be told from a density that varies

# Clusters that are not chains move g by up to this fraction of the density of the secondaries: 6%
# of g, where there is half a secondary to each primary.
_OTHER_SHAPES = 0.12

# The largest g·extra·spread that a single track's interval may reach. It is three times what a fit
# allows, for tracks that are denser than the calibration's.
_MOST_CHAINS_IN_A_TRACK = 12.0

_LONGEST_RUN = 3000  # cells; the time grows as its square, and longer runs underflow
_NEGLIGIBLE_PHASES = 1e-6  # the fraction of the track in the phases that are cut off
_MOST_PHASES = 100

# A simulation begins this far before the track, unless hardly any streamer is as long.
_LONGEST_RUN_UP = 1000.0
_HARDLY_ANY = 1e-6


@dataclass(frozen=True)
class Clustered(Arrivals):
    """Chains of streamers. g is the density of the primaries, and ``total_g`` that of all.

    Attributes
    ----------
    most_chains
        The largest mean phase. The time grows as the cube of the number of phases, and clusters
        that overlap more than this are hardly clusters any longer. A looser ``spread`` is taken as
        the one that reaches this limit.
    """

    most_chains: float = 4.0

    name = "clustered"
    parameters = (
        G,
        Parameter("extra", NUMBER, 0.0, _MOST_EXTRA, LOG1P, label="secondaries of a primary"),
        Parameter("spread", LENGTH, *_SPREAD_RANGE, label="their spacing"),
    )
    counts = "primaries"
    is_costly = True
    longest_run = _LONGEST_RUN

    phrase = "clustered streamers"
    finding = (
        "The streamers come in clusters ({extra} secondaries to a primary). g counts the "
        "primaries; of all streamers, {total_g}."
    )
    assumption = (
        "The arrivals are taken as clustered, in chains. g counts the primaries, and total_g all "
        "streamers."
    )
    unequal_densities = (
        f"tracks differ in density by more than these clusters explain (try {TRY_MIXED})"
    )
    dependent_runs = (
        "successive runs depend on each other more than these clusters explain ({correlation}): "
        "the clusters may have another shape, or the density may vary"
    )
    if_undetermined = (
        "Tight clusters look like large streamers, and loose ones like a density that varies. "
        "Fix or constrain extra or spread, if either is known."
    )
    limit = Limit(
        "spread",
        Code.CLUSTERS_TOO_LOOSE,
        warning=(
            "At this g and extra, clusters can be computed up to a spread of {limit}, and a larger "
            "one is taken as that. So g, which rests on the spread, may be lower than it seems. If "
            f"the density differs from track to track, try {TRY_MIXED}."
        ),
        effect="So the lower end of g may be too high.",
    )
    correlation_length = CorrelationLength(
        "spread",
        range=(_TIGHT, _LOOSE),  # tighter clusters are large streamers, for which the law allows
        starts=(_LOOSE, 1.0, 0.4),
        other_starts={"extra": 0.2},
        loose_name="loosely clustered",
        loose_phrase="loosely clustered streamers",
        loose_finding=(
            f"The clusters spread over more than {_LOOSE:g} mean sizes, and look like a density "
            "that varies. So total_g is measured far better than g."
        ),
    )

    def within_limits(self, values: Mapping[str, float]) -> dict[str, float]:
        secondaries = values["g"] * values["extra"]
        if secondaries * values["spread"] <= self.most_chains:
            return dict(values)
        return {**values, "spread": self.most_chains / secondaries}

    def without_limits(self) -> Arrivals:
        return Clustered(most_chains=math.inf)

    def highest_density(self, values: Mapping[str, float]) -> float:
        chains_a_primary = values["extra"] * values["spread"]
        return _MOST_CHAINS_IN_A_TRACK / chains_a_primary if chains_a_primary else math.inf

    def streamers_per_primary(self, values: Mapping[str, float]) -> float:
        return 1 + values["extra"]

    def model_errors(self, values: Mapping[str, float], is_loose: bool) -> ModelErrors:
        secondaries = values["g"] * values["extra"]
        all_primaries = "a density that varies, in which every streamer is a primary"
        return ModelErrors(
            alternative=Shift(secondaries if is_loose else 0.0, all_primaries),
            shape=Shift(_OTHER_SHAPES * secondaries, "clusters of another shape"),
        )

    def open_ends(self, intervals: Intervals, size: float) -> set[tuple[str, int]]:
        """Tight clusters look like large streamers, and loose ones like a density that varies.

        So the first hide how many streamers there are, and the second how many are primaries.
        """
        tightest, loosest = intervals["spread"]
        if tightest < _TIGHT * size:
            return {("total_g", 1), ("extra", 1)}
        if tightest > size and loosest == math.inf:
            return {("g", -1), ("visible_g", -1), ("extra", 1)}
        return set()

    def run_weights(
        self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach
    ) -> list[RunWeights]:
        """Return the matrices of the runs as scanned, for each row of values."""
        assert isinstance(sizes, LawSizes)
        _refuse_long_runs(reach)
        rows = [self.within_limits(one_row(values, row)) for row in range(len(values["g"]))]
        # Rows that differ only in the scanner, or only beyond the limit, have the same true runs.
        names = [name for name in values if name not in scanner.own_names()]
        keys = [tuple(row[name] for name in names) for row in rows]
        quarters = quarter_probabilities(sizes, values, reach.blob)
        true = {}
        for k, process in enumerate(_processes(rows)):
            if keys[k] not in true:
                true[keys[k]] = true_runs(process, quarters.row(k), reach.blob)
        loss = scanner.gap_loss(values)
        return [
            as_scanned(true[key], loss.row(k), scanner.close, reach.gap)
            for k, key in enumerate(keys)
        ]

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        return marginal_laws(self.run_weights(sizes, scanner, values, reach))

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        return PhaseTerm(model, runs)

    def single_tracks(self, model: TrackModelLike, runs: Runs, skipped: int) -> SingleTracks:
        return DependentRuns.of(model, runs, skipped, self.longest_run)

    def starting_values(self, g: float, size: float) -> list[dict[str, float]]:
        """A Poisson fit finds a density about half way between the primaries' and the total."""
        return [
            {"g": g / (1 + extra / 2), "extra": extra, "spread": sizes * max(size, 1.0)}
            for extra in (0.2, 1.0)
            for sizes in (0.4, 1.0, 3.0)
        ]

    def derived(self) -> dict[str, Derived]:
        return {
            "total_g": Derived(_total_density, DENSITY, ("g", "extra"), "density of all streamers")
        }

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        """Chains are followed from a run-up before the track, where they begin in equilibrium.

        Of the streamers before that, the few that reach the track are placed as if Poisson.
        """
        layers = SizeLayers.of(law)
        run_up = min(float(law.isf(_HARDLY_ANY)), _LONGEST_RUN_UP)
        length = run_up + cells + 1
        total = _total_density(values)
        for block in blocks(len(total), cells + total.max() * (length + layers.numbers.sum())):
            earlier = layers.place(total[block], 0.0, rng)
            track, start = self._chains(take_rows(values, block), length, rng)
            chained = Streamers(track, start, start + law.rvs(len(start), seed=rng))
            track, start, end = joined([earlier, chained])
            yield Streamers(track, start - run_up, end - run_up), len(total[block])

    def _chains(
        self, values: Values, length: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        """Return the track and the position of every streamer that begins from 0 to ``length``."""
        g = values["g"]
        extra = values["extra"]
        spread = np.minimum(values["spread"], self.most_chains / np.maximum(g * extra, 1e-300))
        tracks = np.arange(len(g))
        primaries = np.repeat(tracks, rng.poisson(g * length))
        under_way = np.repeat(tracks, rng.poisson(g * extra * spread))
        track = np.append(primaries, under_way)
        start = np.append(
            rng.uniform(0, length, len(primaries)), rng.exponential(spread[under_way])
        )
        generations = [(track, start)]
        while len(track):
            goes_on = (rng.random(len(track)) * (1 + extra[track]) > 1) & (start < length)
            track = track[goes_on]
            start = start[goes_on] + rng.exponential(spread[track])
            generations.append((track, start))
        all_tracks, all_starts = zip(*generations, strict=True)
        return np.concatenate(all_tracks), np.concatenate(all_starts)


def _total_density(values: Values) -> Floats:
    return values["g"] * (1 + values["extra"])


def _mean_phase(values: Mapping[str, float]) -> float:
    return values["g"] * values["extra"] * values["spread"]


def _poisson_weights(mean: float, count: int) -> Floats:
    weights = np.cumprod(np.append(1.0, mean / np.arange(1, count)))
    return weights / weights.sum()


def _phase_count(mean: float) -> int:
    """Return how many phases cover nearly all of the track, with one to spare."""
    from_each_on = np.cumsum(_poisson_weights(mean, _MOST_PHASES)[::-1])[::-1]
    count = int(np.count_nonzero(from_each_on > _NEGLIGIBLE_PHASES)) + 1
    if count > _MOST_PHASES:
        raise InputError(
            f"g·extra·spread is {mean:.3g}, and so many clusters overlap that their probabilities "
            "cannot be computed; such a model can only be simulated"
        )
    return count


def _processes(rows: list[dict[str, float]]) -> list[PhaseProcess]:
    """Return the process of each row.

    The rows of a finite difference must be cut at the same phase. A sampler's rows lie far apart,
    and each is cut at its own, or all would cost as much as the loosest.
    """
    counts = [_phase_count(_mean_phase(row)) for row in rows]
    if max(counts) - min(counts) <= 1:
        counts = [max(counts)] * len(rows)
    return [_process(row, count) for row, count in zip(rows, counts, strict=True)]


def _process(values: Mapping[str, float], phases: int) -> PhaseProcess:
    g = values["g"]
    q = values["extra"] / (1 + values["extra"])
    firing = np.arange(phases) / values["spread"]
    up = np.full(phases, g * q)
    up[-1] = 0.0  # in the last phase a primary starts no chain
    down = firing * (1 - q)
    stay = g + firing - up - down
    return PhaseProcess(down, stay, up, _poisson_weights(_mean_phase(values), phases))


def _refuse_long_runs(reach: Reach) -> None:
    for kind, length in (("blob", reach.blob), ("gap", reach.gap)):
        if length > _LONGEST_RUN:
            raise InputError(
                f"a {kind} of {length:,} cells is above the limit of {_LONGEST_RUN:,} for "
                f"clustered arrivals. Leave it out with {kind}_range (--{kind}-range), or scan "
                "with a larger step"
            )


# The likelihood of whole tracks as a product of matrices

_SMALLEST_CHANCE = 1e-308  # its inverse is finite

_Series = tuple[Floats, Floats, Floats, Floats, Floats]  # the fields of a RunSeries


class PhaseTerm(DependentTerm):
    """Whole tracks under arrivals that have ``run_weights``.

    An outcome is a run, with its probability given the runs before it in its stretch.
    """

    def _count_outcomes(self) -> None:
        self._readable = self.kinds < KINDS
        self._readable_runs = (self.kinds[self._readable], self.runs.lengths[self._readable])
        self.counts = np.ones(self.run_count)
        self.totals = np.zeros(self.run_count)

    def logp(self, values: Values) -> Floats:
        model: Any = self.model
        reach = Reach(self.longest_blob, self.longest_gap)
        rows = model.arrivals.run_weights(model.sizes, model.scanner, values, reach)
        logp = np.empty((len(rows), self.run_count))
        for out, row in zip(logp, rows, strict=True):
            follows = (row.gap_is_seen.copy(), row.blob_follows.copy())
            _filter(out, *self._readable_runs, tuple(row.blob), tuple(row.gap), *follows)
        return logp

    def pointwise_runs(self) -> tuple[Ints, Ints]:
        return self._readable_runs

    def per_track(self, of_outcomes: Floats) -> Floats:
        of_runs = np.zeros(len(self.kinds))
        of_runs[self._readable] = of_outcomes
        return self.runs.per_track(of_runs)


@compiled
def _filter(
    out: Floats,
    kinds: Ints,
    lengths: Ints,
    blob: _Series,
    gap: _Series,
    gap_follows: Floats,
    blob_follows: Floats,
) -> None:
    """Carry the weights of the phases along each stretch, and write each run's log-probability.

    After each run they are scaled so that the next run, whatever its length, has the chance 1.
    """
    phases = np.uint64(len(gap_follows))  # unsigned indices spare numba's test for negative ones
    weights = np.zeros(phases)
    after = np.zeros(phases)
    for run in range(len(kinds)):
        kind = kinds[run]
        n = np.uint64(lengths[run])
        exactly, _, leading, trailing, spanning = blob if kind & BLOB else gap
        follows = gap_follows if kind & BLOB else blob_follows
        chance = 0.0
        if kind & CUT_LEFT and kind & CUT_RIGHT:
            chance = spanning[n, 0, 0]
        elif kind & CUT_RIGHT:
            for i in range(phases):
                chance += weights[i] * trailing[n, i, 0]
        else:
            for j in range(phases):
                total = 0.0
                if kind & CUT_LEFT:
                    total = leading[n, 0, j]
                else:
                    for i in range(phases):
                        total += weights[i] * exactly[n, i, j]
                after[j] = total
                chance += total * follows[j]
            scale = 1 / chance if chance > _SMALLEST_CHANCE else 0.0
            for j in range(phases):
                weights[j] = after[j] * scale
        out[run] = math.log(chance)
