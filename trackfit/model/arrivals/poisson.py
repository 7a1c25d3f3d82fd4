"""Streamers that begin independently of each other."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from trackfit.base.types import Floats, Values
from trackfit.data.runs import Runs
from trackfit.laws import Law
from trackfit.model.arrivals.arrivals import Arrivals, G, blocks
from trackfit.model.parameters import one_row
from trackfit.model.recursion import ROUNDING, fill_far_tail, log_differences, poisson_laws
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners.scanner import Scanner
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import SizeLayers, Streamers
from trackfit.model.terms.tracks import RenewalTerm, TrackModelLike, TrackTerm

_UNDERFLOW = 1e-250  # a smaller rate has lost digits, and is computed again in logarithms
_CHECKPOINTS = 100  # lengths at which a geometric tail is checked: under 10% apart


@dataclass(frozen=True)
class Poisson(Arrivals):
    """Streamers that begin independently of each other, g to a cell on average.

    In the symbols of ``recursion``, gaps are geometric and blobs follow from the renewal process:

        P(gap = n) = (1 - S_0) S_0^(n-1)        P(blob = n) = f_{n+1} / (1 - S_0)
    """

    name = "poisson"
    parameters = (G,)
    is_memoryless = True

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        shares = sizes.cell_shares(values, reach.blob)
        laws, underflown = poisson_laws(values["g"], *shares, reach.ends)
        for row, first_lost in underflown:
            own = one_row(values, row)
            if not _stays_geometric(sizes, own, laws, row, first_lost):
                fill_far_tail(laws, row, first_lost, _log_rates(sizes, own, shares.more_than[row]))
        return scanner.seen(laws, values, reach.ends)

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        return RenewalTerm(model, runs) if model.scanner.is_ideal else TrackTerm(model, runs)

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


def _stays_geometric(
    sizes: Sizes, values: Mapping[str, float], laws: RunLaws, row: int, first: int
) -> bool:
    """Tell whether a row's geometric tail holds from the length ``first`` on.

    It does unless single streamers of such sizes are likely enough to add to it, as under a heavy
    tail. Both chances fall, so that of the streamers at one checkpoint is set against that of the
    blobs at the next.
    """
    log_tail = laws.blob.at_least[row] + laws.gap.exactly[row, 1]
    if log_tail[-1] == -np.inf:
        return False
    cells = np.geomspace(first - 1, len(log_tail) - 1, _CHECKPOINTS).round().astype(int)
    log_rates = math.log(values["g"]) + sizes.log_shares_from(values, cells[:-1] - 1)
    return bool((log_rates < log_tail[cells[1:]] + math.log(ROUNDING)).all())


def _log_rates(sizes: Sizes, values: Mapping[str, float], more_than: Floats) -> Floats:
    """Return ``log a_k`` for one row, also where ``a_k`` underflows."""
    rates = values["g"] * more_than
    with np.errstate(all="ignore"):
        logs = np.log(rates)
        lost = np.flatnonzero(rates < _UNDERFLOW)
        if lost.size and rates[0] > 0:
            first = int(lost[0])
            sums = np.log(values["g"]) + sizes.log_shares_from(values, np.arange(first, len(rates)))
            logs[first:] = np.append(log_differences(sums), sums[-1])
    return logs
