"""What a kind of arrivals defines. `Part` has the rules that it shares with the scanners."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from trackfit.base.types import Floats, Values
from trackfit.base.warnings import Code
from trackfit.data.bins import MAX_RUN
from trackfit.data.runs import Runs
from trackfit.data.units import DENSITY
from trackfit.laws import Law
from trackfit.model.parameters import DENSITY_RANGE, Derived, Parameter
from trackfit.model.parts import Part
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners import Scanner
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import Streamers
from trackfit.model.terms.single_tracks import SingleTracks
from trackfit.model.terms.tracks import TrackModelLike, TrackTerm

Intervals = Mapping[str, tuple[float, float]]

G = Parameter("g", DENSITY, *DENSITY_RANGE)

# The packaged kinds suggest each other where they fail.
TRY_CLUSTERED = 'arrivals="clustered" (--arrivals clustered)'
TRY_MIXED = 'arrivals="mixed" (--arrivals mixed)'

_BLOCK = 2_000_000  # cells and streamers that are simulated at a time, to bound the memory


class Limit(NamedTuple):
    """The parameter that `Arrivals.within_limits` caps, and what a result says if that happens.

    In ``warning``, ``{limit}`` stands for the cap. ``effect`` is a sentence on what it does to g.
    """

    parameter: str
    code: Code
    warning: str
    effect: str


class CorrelationLength(NamedTuple):
    """A length that the data cannot determine unless they show the effect, and how to search it.

    `measure` fixes it at each of the ``starts`` in turn, and then frees it within ``range``. Both
    are in mean sizes. ``other_starts`` are values of the kind's other parameters to begin with. If
    the data want a greater length, the limit is lifted. The model is then called *loose*, and has
    the last three fields for its name, its phrase and an added finding.
    """

    parameter: str
    range: tuple[float, float]
    starts: tuple[float, ...]
    other_starts: Mapping[str, float]
    loose_name: str
    loose_phrase: str
    loose_finding: str


class Shift(NamedTuple):
    """How far g may be off, and a phrase for the cause."""

    size: float = 0.0
    cause: str = ""


class ModelErrors(NamedTuple):
    """What a kind adds to the systematic error of `measure`, if it is the one that is chosen.

    The total error reaches at least as far as the ``alternative``, which is another reading of the
    same data. The error of the kind's own ``shape`` is added in quadrature.
    """

    alternative: Shift = Shift()
    shape: Shift = Shift()


class Arrivals(Part):
    """The part of a model that says where streamers begin. Its first parameter is the density g.

    Attributes
    ----------
    assumption
        What a report says that the errors assume, in sentences, or "".
    unequal_densities, dependent_runs
        What it means if the test of equal density, or that of independence, rejects a fit of this
        kind. In the second, ``{correlation}`` stands for what was measured.
    if_undetermined
        What to do if the data cannot determine one of its own parameters, or "" for the usual
        advice.
    counts
        What g counts: "streamers", or "primaries" if `streamers_per_primary` is not 1.
    is_poisson
        Whether the streamers are independent and have one density. The runs are then independent
        too, and the textbook formulas apply.
    is_costly
        Whether a fit takes seconds and not milliseconds, so that a report should draw less.
    track_scatter
        The parameter that is the relative standard deviation of the tracks' densities, if any.
    limit, correlation_length
        See `Limit` and `CorrelationLength`, if it has either.
    longest_run
        The longest run whose probability it can compute, in cells.
    """

    role = "arrivals"
    _required = (*Part._required, "assumption", "unequal_densities", "dependent_runs")

    assumption: ClassVar[str]
    unequal_densities: ClassVar[str]
    dependent_runs: ClassVar[str]
    if_undetermined: ClassVar[str] = ""
    counts: ClassVar[str] = "streamers"
    is_poisson: ClassVar[bool] = False
    is_costly: ClassVar[bool] = False
    track_scatter: ClassVar[str | None] = None
    limit: ClassVar[Limit | None] = None
    correlation_length: ClassVar[CorrelationLength | None] = None
    longest_run: ClassVar[int] = MAX_RUN

    # What it may supply. Each is refused unless the kind defines it.

    def starting_values(self, g: float, size: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, given a rough density and mean size."""
        return self.refuse("a fit", "choose other arrivals")

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        """Return the law of a blob and of a gap, picked at random, as the scanner sees them."""
        return self.refuse("the law of the blobs and gaps", "choose other arrivals")

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        """Return the likelihood of a sample of whole tracks."""
        return self.refuse("the likelihood of whole tracks", "fit their histograms")

    def single_tracks(self, model: TrackModelLike, runs: Runs, skipped: int) -> SingleTracks:
        """Return each track's likelihood as a function of its own density."""
        return self.refuse("the likelihood of a single track", "fit the tracks as a sample")

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        """Simulate a track for each row of values. Yield blocks, each with its number of tracks."""
        return self.refuse("simulation", "fit without toys (--toys 0), or choose other arrivals")

    # What follows from its parameters

    def projected(self, values: Values, secants: Floats | float) -> Values:
        """Return the values as the film shows them, for tracks that are foreshortened so much.

        Its lengths lie along the track, so they shrink by the secant and its densities grow by it.
        """
        own = {p.name: values[p.name] / secants**p.dimension for p in self.parameters}
        return {**values, **own}

    # What only some kinds have. Without it, each of these changes nothing.

    def of_one_track(self) -> "Arrivals":
        """Return the arrivals along a track whose own density is known."""
        return self

    def streamers_per_primary(self, values: Mapping[str, float]) -> float:
        """Return the mean number of streamers for each one that g counts."""
        return 1.0

    def derived(self) -> dict[str, Derived]:
        """Return the quantities that are reported beside the parameters."""
        return {}

    def within_limits(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the values that the run laws really use, if they cannot reach these."""
        return dict(values)

    def without_limits(self) -> "Arrivals":
        """Return the arrivals that take any values as they are, whatever that costs."""
        return self

    def highest_density(self, values: Mapping[str, float]) -> float:
        """Return the density a cell up to which a single track can be computed."""
        return math.inf

    def open_ends(self, intervals: Intervals, size: float) -> set[tuple[str, int]]:
        """Return the ends that the data cannot set, whatever a profile within the search finds.

        ``intervals`` gives the 68% interval of each of its parameters, in cells, and ``size`` is
        the mean size. An end is a name with the sign of its direction.
        """
        return set()

    def model_errors(self, values: Mapping[str, float], is_loose: bool) -> ModelErrors:
        """Return what it adds to the systematic error of g, in the unit of ``values["g"]``."""
        return ModelErrors()


def blocks(tracks: int, work_a_track: float) -> list[slice]:
    """Divide tracks into blocks to simulate, given the cells and streamers of one."""
    size = max(1, int(_BLOCK / work_a_track))
    return [slice(first, first + size) for first in range(0, tracks, size)]
