"""A model of scanned tracks: arrivals, sizes and a scanner, joined."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.runs import UNREADABLE, Runs, encode, join
from trackfit.data.units import DENSITY, LENGTH
from trackfit.laws import Law
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.parameters import Derived, Parameter, one_row, take_rows
from trackfit.model.run_laws import Reach, RunLaws
from trackfit.model.scanners import Ideal, Scanner
from trackfit.model.sizes import LawSizes, Sizes
from trackfit.model.terms.histograms import EVERY_LENGTH, Range, histogram_term
from trackfit.model.terms.single_tracks import SingleTracks
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import TrackTerm


@dataclass(frozen=True)
class Model:
    """The family of models that a fit chooses from. It stores no values; each method takes them.

    Every estimator takes its probabilities from this class. `TrackModel` is what users see: one of
    these with its values, in their unit of length.
    """

    sizes: Sizes
    arrivals: Arrivals = field(default_factory=Poisson)
    scanner: Scanner = field(default_factory=Ideal)
    covariates: Values = field(default_factory=dict, compare=False)  # set by `for_tracks`

    def __post_init__(self) -> None:
        has_law = isinstance(self.sizes, LawSizes)
        if not self.has_independent_runs and (not has_law or self.law.depends_on_density):
            raise InputError(
                f"the {self.sizes.name} law is defined for Poisson streamers of one density, so it "
                f"cannot go with {self.arrivals.name} arrivals; choose another law"
            )

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All parameters by name: those of the arrivals, of the sizes and of the scanner."""
        listed = (*self.arrivals.parameters, *self.sizes.parameters, *self.scanner.parameters)
        by_name = {parameter.name: parameter for parameter in listed}
        for parameter in listed:
            if by_name[parameter.name] is not parameter:
                raise InputError(
                    f"the {self.sizes.name} law has a parameter {parameter.name!r}, and the rest "
                    "of the model has one of that name too; rename the law's"
                )
        return by_name

    @property
    def is_smooth(self) -> bool:
        return self.sizes.is_smooth

    @property
    def law_sizes(self) -> LawSizes:
        """The sizes, in every model but that of the nonparametric fit."""
        assert isinstance(self.sizes, LawSizes)
        return self.sizes

    @property
    def law(self) -> Law:
        """A member of the family of size laws."""
        return self.law_sizes.law

    @property
    def has_independent_runs(self) -> bool:
        return self.arrivals.is_poisson

    @property
    def renews_at_blank_cells(self) -> bool:
        """Whether a blank cell says all about the cells after it, so that gaps are geometric."""
        return self.arrivals.is_poisson and self.scanner.is_ideal

    @property
    def close(self) -> int:
        return self.scanner.close

    @property
    def before_closing(self) -> "Model":
        return replace(self, scanner=replace(self.scanner, close=0))

    @property
    def of_one_track(self) -> "Model":
        """The model of a track whose own density is known."""
        return replace(self, arrivals=self.arrivals.of_one_track())

    def for_tracks(self, covariates: Values) -> "Model":
        """Return the model of tracks with these covariates, which must be just those it needs."""
        needed = self.arrivals.covariates
        if covariates.keys() != set(needed):
            raise InputError(
                f"the data give {' and '.join(covariates) or 'no value'} for each track, but "
                f"{self.arrivals.option()} takes {' and '.join(needed) or 'none'}; "
                "choose the arrivals that go with these data"
            )
        if not needed:
            return self
        return replace(self, arrivals=self.arrivals.for_tracks(covariates), covariates=covariates)

    def in_cells(self, values: Mapping[str, float], h: float) -> dict[str, float]:
        """Convert values from the unit of the cell length h to cells."""
        return {name: values[name] / h**p.dimension for name, p in self.parameters.items()}

    # Probabilities

    def run_laws(
        self, values: Values, longest: int, *, longest_gap: int = 1, ends: bool = True
    ) -> RunLaws:
        """Return the laws of the blobs and gaps as scanned. See `RunModel` for the arguments."""
        reach = Reach(longest, longest_gap, ends)
        return self.arrivals.run_laws(self.sizes, self.scanner, values, reach)

    def term(
        self, data: Data, blob_range: Range = EVERY_LENGTH, gap_range: Range = EVERY_LENGTH
    ) -> Term:
        """Return a sample's term of the likelihood. A fit range keeps only the complete runs."""
        if isinstance(data, Histograms):
            return histogram_term(self.for_tracks({}), data, blob_range, gap_range)
        if not isinstance(data, Tracks):
            raise InputError(
                f"the data are a {type(data).__name__}; "
                "give Histograms, Tracks or a path, or use trackfit.read"
            )
        term = self.for_tracks(data.covariates).track_term(data.runs.closed(self.close))
        if blob_range == gap_range == EVERY_LENGTH:
            return term
        if term.is_composite:
            self.arrivals.refuse("a fit range", "fit the whole tracks")
        return term.complete(blob_range, gap_range)

    def track_term(self, runs: Runs) -> TrackTerm:
        """Return the term of whole tracks whose short gaps are closed already."""
        return self.arrivals.track_term(self, runs)

    def single_tracks(self, runs: Runs, skipped: int = 0) -> SingleTracks:
        """Return each track's likelihood against g. ``skipped`` is as in `RunCounts.of`."""
        self.for_tracks({})  # refuses arrivals that need covariates, which the runs lack
        return self.arrivals.single_tracks(self, runs.closed(self.close), skipped)

    # Starting values

    def starting_values(self, g: float, mean: float, s: float) -> list[dict[str, float]]:
        """Return every combination of the parts' own starts, around rough values."""
        combinations = product(
            self.arrivals.starting_values(g, mean),
            self.law.starting_values(mean),
            self.scanner.starting_values(s),
        )
        return [arrivals | sizes | scanner for arrivals, sizes, scanner in combinations]

    # Derived quantities

    def mean_size(self, values: Values) -> Floats:
        """Return the mean size of a streamer."""
        return self.law.mean_rows(values)

    def effective_size(self, values: Values) -> Floats:
        """Return ``mean - 2s``, which a scan determines even when it leaves s open."""
        return self.mean_size(values) - 2 * values["s"]

    def cells_darkened(self, values: Values) -> Floats:
        """Return the mean number of cells that a streamer darkens. Times g, it is the load."""
        return self.mean_size(values) + 1 - 2 * values["s"]

    def visible_fraction(self, values: Values) -> Floats:
        """Return the fraction of the streamers that are large enough to darken a cell."""
        return self.sizes.cell_probabilities(values, 1).more_than[:, 0]

    def visible_density(self, values: Values) -> Floats:
        """Return the density of those streamers."""
        return values["g"] * self.visible_fraction(values)

    def derived(self) -> dict[str, Derived]:
        """Return the quantities that are reported beside the parameters."""
        of_sizes = (*(parameter.name for parameter in self.sizes.parameters), "s")
        quantities = self.arrivals.derived()
        if "mean" not in self.parameters:
            quantities["mean"] = Derived(self.mean_size, LENGTH, of_sizes, "mean size")
        quantities["effective_size"] = Derived(
            self.effective_size,
            LENGTH,
            of_sizes,
            "effective size (mean - 2sh)",
            shift=2.0,
            floor=-1.0,
        )
        quantities["visible_g"] = Derived(
            self.visible_density, DENSITY, ("g", *of_sizes), "density of visible streamers"
        )
        return quantities

    # Simulation

    def simulate(self, values: Values, cells: int, rng: np.random.Generator) -> Runs:
        """Place streamers on a track for each row of values, and scan them.

        The rows may differ in the arrivals alone; the sizes and the scanner are those of the first.
        """
        first = one_row(values)
        law = self.law_sizes.law_at(first)
        margin = self.scanner.margin(first)
        scanned = cells + 2 * margin
        blocks = [
            self.scanner.scan(streamers, tracks, scanned, first, rng).trimmed(margin)
            for streamers, tracks in self.arrivals.streamers(law, values, scanned, rng)
        ]
        return join(blocks).closed(self.close)

    def simulate_like(self, values: Values, runs: Runs, rng: np.random.Generator) -> Runs:
        """Simulate tracks as long and as readable as these, at one row of values."""
        cells = runs.per_track(runs.lengths)
        firsts = np.cumsum(cells) - cells
        states = np.repeat(runs.states, runs.lengths)
        is_unreadable = states == UNREADABLE
        octaves = np.log2(cells).astype(int)  # tracks of about one length are simulated together
        for octave in np.unique(octaves):
            tracks = np.flatnonzero(octaves == octave)
            longest = int(cells[tracks].max())
            rows = take_rows(values, np.zeros(len(tracks), int))
            model = self.for_tracks(take_rows(self.covariates, tracks))
            new = model.before_closing.simulate(rows, longest, rng)
            is_inside = np.arange(longest) < cells[tracks, None]
            positions = firsts[tracks, None] + np.arange(longest)
            states[positions[is_inside]] = np.repeat(new.states, new.lengths)[is_inside.ravel()]
        states[is_unreadable] = UNREADABLE
        return encode(states, firsts).closed(self.close)
