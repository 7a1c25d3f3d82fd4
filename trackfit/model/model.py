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
from trackfit.model.terms.dipped import DippedTerm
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
    def is_costly(self) -> bool:
        return self.arrivals.is_costly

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

    def projected(self, values: Values, secants: Floats | float) -> Values:
        """Return the values of flat tracks that look like dipped ones, a secant for each row."""
        return self.arrivals.projected(values, secants)

    def check_dip(self) -> None:
        """Refuse sizes that cannot go with tracks that dip."""
        if not isinstance(self.sizes, LawSizes) or self.law.depends_on_density:
            raise InputError(
                f"{self.sizes.name} sizes cannot go with a dip, which needs a size law that does "
                "not depend on g; choose one, such as gamma"
            )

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
            return histogram_term(self, data, blob_range, gap_range)
        if not isinstance(data, Tracks):
            raise InputError(
                f"the data are a {type(data).__name__}; "
                "give Histograms, Tracks or a path, or use trackfit.read"
            )
        term = self.track_term(data.runs.closed(self.close))
        if data.is_dipped:
            self.check_dip()
            if term.is_composite:
                self.arrivals.refuse("a dip", "choose other arrivals")
            term = DippedTerm(term, data.secants)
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
        """Return the part of g that darkens a cell. Like g, it counts the primaries of clusters."""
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
            self.visible_density,
            DENSITY,
            ("g", *of_sizes),
            f"density of visible {self.arrivals.counts}",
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

    def simulate_like(
        self, values: Values, runs: Runs, rng: np.random.Generator, secants: Floats | float = 1.0
    ) -> Runs:
        """Simulate tracks as long and as readable as these, at one row of values."""
        rows = self.projected(take_rows(values, np.zeros(runs.track_count, int)), secants)
        cells = runs.per_track(runs.lengths)
        firsts = np.cumsum(cells) - cells
        states = np.repeat(runs.states, runs.lengths)
        is_unreadable = states == UNREADABLE
        octaves = np.log2(cells).astype(int)  # tracks of about one length are simulated together
        for octave in np.unique(octaves):
            tracks = np.flatnonzero(octaves == octave)
            longest = int(cells[tracks].max())
            new = self.before_closing.simulate(take_rows(rows, tracks), longest, rng)
            is_inside = np.arange(longest) < cells[tracks, None]
            positions = firsts[tracks, None] + np.arange(longest)
            states[positions[is_inside]] = np.repeat(new.states, new.lengths)[is_inside.ravel()]
        states[is_unreadable] = UNREADABLE
        return encode(states, firsts).closed(self.close)
