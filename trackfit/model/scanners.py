"""The kinds of scanner, which say what is seen of the streamers.

`Scanner` is what a kind defines. `Ideal` and `Blurred` can be fitted, and `SCANNERS` lists them by
name. `SpotScanner` can only be simulated. It works on grey levels and shares no formula with the
others, so that it can test them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, final

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.data.runs import BLANK, Runs, checked_close, from_cells
from trackfit.data.units import LENGTH, NUMBER
from trackfit.model.lost_gaps import GapLoss, without_lost_gaps
from trackfit.model.parameters import LOG1P, Parameter, Scale, as_rows
from trackfit.model.parts import Part
from trackfit.model.run_laws import RunLaws
from trackfit.model.streamers import Streamers, darken

OFFSET = Parameter("s", NUMBER, 0.0, 0.5, LOG1P, bounded_above=True)
MIDDLE_OFFSET = 0.25


@dataclass(frozen=True)
class Scanner(Part):
    """The part of a model that turns streamers into cells. Its first parameter is the offset s.

    A streamer darkens a cell if it reaches more than s into it, and some gaps may then be missed.
    A kind says which in its `gap_loss`. Its run laws and its simulation follow from that.

    Attributes
    ----------
    close
        After the scan, every gap of up to so many cells is closed, unless it touches an end of its
        track or an unreadable cell.
    misses_gaps
        Whether it misses any gap before that.
    """

    close: int = 0

    role = "scanner"
    misses_gaps: ClassVar[bool] = True

    # What it may supply. Each is refused unless the kind defines it.

    def starting_values(self, s: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, at the offset s."""
        return self.refuse("a fit", "choose another scanner")

    def gap_loss(self, values: Values) -> GapLoss:
        """Return the probability that a gap is missed, by its length, for rows of values."""
        return self.refuse("the law of the blobs and gaps", "choose another scanner")

    def shortest_resolved(self, values: Mapping[str, float]) -> float:
        """Return about the shortest length, in cells, that it can be trusted to show."""
        return self.refuse("the check for erased streamers", "choose another scanner")

    # What follows from those

    @property
    def is_ideal(self) -> bool:
        """Whether every gap is seen, and none is closed."""
        return not self.misses_gaps and not self.close

    @final  # arrivals with a memory apply the same `gap_loss` to their matrices
    def seen(self, laws: RunLaws, values: Values, ends: bool) -> RunLaws:
        """Return the run laws as this scanner reports them, given those of the ideal one."""
        if self.is_ideal:
            return laws
        return without_lost_gaps(laws, self.gap_loss(values), self.close, ends)

    def describe(self) -> str:
        """Say what the scanner is taken to do."""
        if not self.close:
            return self.name
        lengths = "one cell" if self.close == 1 else f"up to {self.close} cells"
        return f"{self.name}, with the gaps of {lengths} closed"

    def margin(self, values: Mapping[str, float]) -> int:
        """Return how many cells beyond each end of a track can change what is seen within it."""
        return self.gap_loss(as_rows([values])).longest

    def scan(
        self,
        streamers: Streamers,
        tracks: int,
        cells: int,
        values: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Runs:
        """Scan simulated tracks of so many cells. The caller trims them and closes their gaps."""
        runs = darken(streamers, np.full(tracks, cells), values["s"])
        loss = self.gap_loss(as_rows([values]))
        if not loss.longest:
            return runs
        chance = np.append(loss.lost[0], 0.0)[np.minimum(runs.lengths - 1, loss.longest)]
        return runs.darkened((runs.states == BLANK) & (rng.random(len(chance)) < chance))


@dataclass(frozen=True)
class Ideal(Scanner):
    """A scanner that sees every gap."""

    name = "ideal"
    parameters = (OFFSET,)
    phrase = "an ideal scanner"
    finding = ""
    misses_gaps = False

    def starting_values(self, s: float) -> list[dict[str, float]]:
        return [{"s": s}]

    def gap_loss(self, values: Values) -> GapLoss:
        rows = len(values["s"])
        return GapLoss(lost=np.zeros((rows, 0)), kept=np.ones((rows, 0)))

    def shortest_resolved(self, values: Mapping[str, float]) -> float:
        return self.close


# A scanner whose spot has a finite size, so that it misses short gaps

_COARSEST = 100.0  # cells; the search ends there, since such a scan should use larger cells
_STARTS = (0.7, 1.5, 3.0)  # cells
_REACH = 6.3  # resolutions; a longer gap is missed with a chance under 1e-17
_LEAST_COORDINATE = 1e-12  # the slope is infinite at 0


def _flip(a: Any) -> Any:
    """Turn ``-log p`` into ``-log(1 - p)``, keeping the digits of whichever is small."""
    return -np.where(a > math.log(2), np.log1p(-np.exp(-a)), np.log(-np.expm1(-a)))


@np.errstate(divide="ignore")
def _coordinate(resolution: Any) -> Any:
    return _flip(1 / np.square(resolution, dtype=float)) + 0.0


@np.errstate(divide="ignore")
def _resolution(x: Any) -> Any:
    return 1 / np.sqrt(_flip(np.maximum(x, 0.0)))


def _slope(x: Any) -> Any:
    x = np.maximum(x, _LEAST_COORDINATE)
    return _resolution(x) ** 3 / (2 * np.expm1(x))


# The likelihood is flat to all orders at a resolution of 0, which would trap a search. So the
# coordinate is -log ε_1. That is the fraction of one-cell gaps that is lost while this is small,
# and twice the log of the resolution when it is large.
_LOST_FRACTION = Scale(_coordinate, _resolution, _slope)


@dataclass(frozen=True)
class Blurred(Scanner):
    """A gap of n cells is seen with the chance ``ε_n = 1 - exp(-(n / resolution)²)``.

    Otherwise it joins its two blobs. A gap at an end of a track goes by its whole length, the part
    beyond the end included.
    """

    name = "blurred"
    parameters = (
        OFFSET,
        Parameter("resolution", LENGTH, 0.0, _COARSEST, _LOST_FRACTION, regular_at_zero=True),
    )
    phrase = "a blurred scanner"
    finding = "The scanner hides short gaps ({resolution})."

    def starting_values(self, s: float) -> list[dict[str, float]]:
        return [{"s": s, "resolution": resolution} for resolution in _STARTS]

    def shortest_resolved(self, values: Mapping[str, float]) -> float:
        return max(values["resolution"], self.close)

    @np.errstate(divide="ignore", over="ignore")
    def gap_loss(self, values: Values) -> GapLoss:
        resolution = values["resolution"]
        lengths = np.arange(1, math.ceil(_REACH * resolution.max(initial=0.0)) + 1)
        log_lost = -np.square(lengths / resolution[:, None])
        return GapLoss(lost=np.exp(log_lost), kept=-np.expm1(log_lost))


# A simulated optical scanner: blur, noise, a threshold and dropouts

_SPOT_REACH = 5.0  # standard deviations; the light from further off is under 3e-7
_WIDEST = 100.0  # cells


@dataclass(frozen=True)
class SpotScanner(Scanner):
    """Reads the grey level at each cell's centre: 0 on clear film, and 1 deep inside a blob.

    Attributes
    ----------
    spot, slit
        The standard deviation of a Gaussian spot, or the whole width of a slit, in cells.
    noise
        The standard deviation of the noise that is added to each reading.
    threshold
        A cell is dark if its reading is above this.
    dropouts
        The fraction of the dark cells that then read blank all the same.
    """

    spot: float = 0.0
    slit: float = 0.0
    noise: float = 0.0
    threshold: float = 0.5
    dropouts: float = 0.0

    name = "optical"
    parameters = (OFFSET,)
    phrase = "an optical scanner"
    finding = ""

    def __post_init__(self) -> None:
        checks.number("the spot, in cells,", self.spot, 0, _WIDEST)
        checks.number("the slit, in cells,", self.slit, 0, _WIDEST)
        checks.number("noise", self.noise, 0)
        checks.number("dropouts", self.dropouts, 0, 1)
        if not 0 < checks.number("threshold", self.threshold) < 1:
            raise InputError(
                f"threshold is {self.threshold:g}; give a grey level between 0 and 1, such as 0.5"
            )
        if self.spot and self.slit:
            raise InputError("both a spot and a slit are given; keep one")

    def margin(self, values: Mapping[str, float]) -> int:
        return math.ceil(_SPOT_REACH * self.spot + self.slit / 2) + 1

    def scan(
        self,
        streamers: Streamers,
        tracks: int,
        cells: int,
        values: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Runs:
        # Reading at the centres is the offset 1/2. A smaller s is as if each streamer were longer.
        widening = 0.5 - values["s"]
        origin = streamers.track * cells
        starts = origin + np.clip(streamers.start - widening, 0, cells)
        ends = origin + np.clip(streamers.end + widening, 0, cells)
        grey = self._grey_levels(*_union(starts, ends), tracks * cells, self.margin(values))
        dark = grey + self.noise * rng.standard_normal(len(grey)) > self.threshold
        dark &= rng.random(len(grey)) >= self.dropouts
        return from_cells(dark.reshape(tracks, cells))

    def _fraction_past(self, distance: Floats) -> Floats:
        """Return the fraction of the light beyond an edge, this far behind the centre."""
        if self.spot:
            from scipy.special import ndtr

            return ndtr(distance / self.spot)
        if self.slit:
            return np.clip(distance / self.slit + 0.5, 0, 1)
        return (distance > 0).astype(float)

    def _grey_levels(self, starts: Floats, ends: Floats, size: int, reach: int) -> Floats:
        """Add a blurred step up at the start of each blob, and one down at its end."""
        edges = np.append(starts, ends)
        signs = np.repeat([1.0, -1.0], len(starts))
        rises = np.zeros(size + 2 * reach + 1)  # from each cell to the next, with room at both ends
        reached: Floats = np.zeros(len(edges))
        for offset in range(-reach, reach + 1):
            cell = edges.astype(np.int64) + offset
            fraction = (
                self._fraction_past(cell + 0.5 - edges) if offset < reach else np.ones(len(edges))
            )
            rises += np.bincount(cell + reach, signs * (fraction - reached), len(rises))
            reached = fraction
        return np.cumsum(rises)[reach : reach + size]


def _union(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the starts and the ends of the blobs that overlapping streamers form."""
    order = np.argsort(starts)
    starts = starts[order]
    covered_to = np.maximum.accumulate(ends[order])
    begins_blob = starts > np.append(-np.inf, covered_to[:-1])
    return starts[begins_blob], covered_to[np.roll(begins_blob, -1)]


# The scanners that can be fitted, by name

SCANNERS: dict[str, type[Scanner]] = {kind.name: kind for kind in (Ideal, Blurred)}


def scanner_named(name: Any, close: Any) -> Scanner:
    """Return the scanner that a user's ``scanner`` and ``close`` ask for."""
    kind = SCANNERS.get(name.strip().lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"the scanner {name!r} is unknown; choose {' or '.join(SCANNERS)}")
    return kind(checked_close(close))
