"""Streamers that begin independently of each other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trackfit.base.types import Values
from trackfit.data.runs import Runs
from trackfit.laws import Law
from trackfit.model.arrivals.base import TRY_CLUSTERED, TRY_MIXED, Arrivals, G, blocks
from trackfit.model.parameters import one_row
from trackfit.model.recursion import complete_row, poisson_laws
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners import Scanner
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import SizeLayers, Streamers
from trackfit.model.terms.single_tracks import IndependentRuns, SingleTracks
from trackfit.model.terms.tracks import RenewalTerm, TrackModelLike, TrackTerm


@dataclass(frozen=True)
class Poisson(Arrivals):
    """Streamers that begin independently of each other, g to a cell on average.

    In the symbols of ``recursion``, gaps are geometric and blobs follow from the renewal process:

        P(gap = n) = (1 - S_0) S_0^(n-1)        P(blob = n) = f_{n+1} / (1 - S_0)
    """

    name = "poisson"
    parameters = (G,)
    is_poisson = True
    phrase = "Poisson streamers"
    finding = ""
    assumption = ""
    unequal_densities = (
        f"tracks differ in density (try {TRY_MIXED}, measure each with ionization, or split the "
        "sample)"
    )
    dependent_runs = (
        "successive runs are not independent ({correlation}): streamers may cluster, or the "
        f"density may vary, so try {TRY_CLUSTERED} or {TRY_MIXED}"
    )

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        probabilities = sizes.cell_probabilities(values, reach.blob)
        laws, underflown = poisson_laws(values["g"], *probabilities, reach.ends)
        for row, first_lost in underflown:
            own = one_row(values, row)
            complete_row(laws, row, first_lost, sizes, own, probabilities.more_than[row])
        return scanner.seen(laws, values, reach.ends)

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        return RenewalTerm(model, runs) if model.scanner.is_ideal else TrackTerm(model, runs)

    def single_tracks(self, model: TrackModelLike, runs: Runs, skipped: int) -> SingleTracks:
        return IndependentRuns.of(model, runs, skipped)

    def starting_values(self, g: float, size: float) -> list[dict[str, float]]:
        return [{"g": g}]

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        layers = SizeLayers.of(law)
        densities = values["g"]
        work_a_track = cells + densities.max() * (cells + layers.numbers.sum())
        for block in blocks(len(densities), work_a_track):
            yield layers.place(densities[block], cells + 1, rng), len(densities[block])
