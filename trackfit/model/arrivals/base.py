"""What a model of the arrivals has to define."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from trackfit.base.types import Values
from trackfit.data.runs import Runs
from trackfit.data.units import DENSITY
from trackfit.laws import Law
from trackfit.model.parameters import DENSITY_RANGE, Derived, Parameter
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners import Scanner
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import Streamers
from trackfit.model.terms.tracks import TrackModelLike, TrackTerm

Intervals = Mapping[str, tuple[float, float]]

G = Parameter("g", DENSITY, *DENSITY_RANGE)

_BLOCK = 2_000_000  # cells and streamers that are simulated at a time, to bound the memory


class Arrivals:
    """The part of a model that says where streamers begin. Its first parameter is the density g.

    Attributes
    ----------
    is_memoryless
        Whether a blank cell says all about the cells after it, whatever came before. Runs are then
        independent of each other.
    is_costly
        Whether a fit takes seconds and not milliseconds, so that a report should draw less.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    is_memoryless: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        """Return the law of a blob and of a gap, picked at random, as the scanner sees them."""
        raise NotImplementedError

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        """Return the likelihood of whole tracks."""
        raise NotImplementedError

    def starting_values(self, g: float, size: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, given a rough density and mean size."""
        raise NotImplementedError

    def derived(self) -> dict[str, Derived]:
        """Return the quantities that are reported beside the parameters."""
        return {}

    def within_limits(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the values that the run laws really use, if they cannot reach these."""
        return dict(values)

    def without_limits(self) -> "Arrivals":
        """Return the arrivals that take any values as they are, whatever that costs."""
        return self

    def unlimited(self, intervals: Intervals, size: float) -> set[tuple[str, int]]:
        """Return the ends that the data cannot set, whatever a profile within the search finds.

        ``intervals`` holds the 68% interval of each of these parameters, in cells, and ``size`` is
        the mean size. An end is a name with the sign of its direction.
        """
        return set()

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        """Simulate a track for each row of values. Yield blocks, each with its number of tracks."""
        raise NotImplementedError


def blocks(tracks: int, work_a_track: float) -> list[slice]:
    """Divide tracks into blocks to simulate, given the cells and streamers of one."""
    size = max(1, int(_BLOCK / work_a_track))
    return [slice(first, first + size) for first in range(0, tracks, size)]
