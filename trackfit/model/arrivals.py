"""Where along a track the streamers begin."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackfit.base.types import Floats, Values
from trackfit.laws import Law
from trackfit.model.parameters import DENSITY, DENSITY_RANGE, Parameter, one_row
from trackfit.model.recursion import fill_far_tail, poisson_laws
from trackfit.model.run_laws import RunLaws
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import SizeLayers, Streamers

_BLOCK = 2_000_000  # cells and streamers that are simulated at a time, to bound the memory
_UNDERFLOW = 1e-250  # a smaller rate has lost digits, and is computed again in logarithms


class Arrivals:
    """The part of a model that says where streamers begin. Its first parameter is the density g."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    # Whether a blank cell says all about the cells after it, whatever came before.
    is_memoryless: ClassVar[bool] = False

    def run_laws(self, sizes: Sizes, values: Values, longest: int, ends: bool) -> RunLaws:
        """Return the run laws as an ideal scanner sees them. See `RunModel` for the arguments."""
        raise NotImplementedError

    def starting_values(self, g: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, given a rough density."""
        raise NotImplementedError

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        """Simulate a track for each row of values. Yield blocks, each with its number of tracks."""
        raise NotImplementedError


@dataclass(frozen=True)
class Poisson(Arrivals):
    """Streamers that begin independently of each other, g to a cell on average.

    In the symbols of ``recursion``, gaps are geometric and blobs follow from the renewal process:

        P(gap = n) = (1 - S_0) S_0^(n-1)        P(blob = n) = f_{n+1} / (1 - S_0)
    """

    name = "poisson"
    parameters = (Parameter("g", DENSITY, *DENSITY_RANGE),)
    is_memoryless = True

    def run_laws(self, sizes: Sizes, values: Values, longest: int, ends: bool) -> RunLaws:
        shares = sizes.cell_shares(values, longest)
        laws, underflown = poisson_laws(values["g"], *shares, ends)
        for row, first_lost in underflown:
            log_rates = _log_rates(sizes, one_row(values, row), shares.more_than[row])
            fill_far_tail(laws, row, first_lost, log_rates)
        return laws

    def starting_values(self, g: float) -> list[dict[str, float]]:
        return [{"g": g}]

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        layers = SizeLayers.of(law)
        densities = values["g"]
        work_a_track = cells + densities.max() * (cells + layers.numbers.sum())
        tracks = max(1, int(_BLOCK / work_a_track))
        for first in range(0, len(densities), tracks):
            block = densities[first : first + tracks]
            yield layers.place(block, cells + 1, rng), len(block)


def _log_rates(sizes: Sizes, values: Mapping[str, float], more_than: Floats) -> Floats:
    """Return ``log a_k`` for one row, also where ``a_k`` underflows."""
    rates = values["g"] * more_than
    with np.errstate(all="ignore"):
        logs = np.log(rates)
        lost = np.flatnonzero(rates < _UNDERFLOW)
        if lost.size and rates[0] > 0:
            first = int(lost[0])
            logs[first:] = np.log(values["g"]) + sizes.log_far_shares(values, first, len(rates))
    return logs
