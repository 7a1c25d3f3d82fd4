"""The ideal scanner, and what another scanner has to define."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackfit.base.types import Values
from trackfit.data.runs import BLANK, Runs
from trackfit.data.units import NUMBER
from trackfit.model.parameters import LOG1P, Parameter, as_rows, own_names
from trackfit.model.run_laws import RunLaws
from trackfit.model.scanners.lost_gaps import GapLoss, without_lost_gaps
from trackfit.model.streamers import Streamers, darken

OFFSET = Parameter("s", NUMBER, 0.0, 0.5, LOG1P, bounded_above=True)
MIDDLE_OFFSET = 0.25


@dataclass(frozen=True)
class Scanner:
    """The ideal scanner: a streamer darkens a cell if it reaches more than the offset s into it.

    A scanner that misses some gaps is a subclass with a ``name``, more ``parameters``, their
    `starting_values`, and its `gap_loss`. Its run laws and its simulation follow from that.

    Attributes
    ----------
    close
        After the scan, every gap of up to so many cells is closed, unless it touches an end of its
        track or an unreadable cell.
    """

    close: int = 0

    name: ClassVar[str] = "ideal"
    parameters: ClassVar[tuple[Parameter, ...]] = (OFFSET,)

    @property
    def is_ideal(self) -> bool:
        return type(self) is Scanner and not self.close

    @property
    def own_names(self) -> list[str]:
        """The parameters that it has beyond those of the ideal scanner."""
        return own_names(self.parameters)

    def starting_values(self, s: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, at the offset s."""
        return [{"s": s}]

    def gap_loss(self, values: Values) -> GapLoss:
        """Return the chance that a gap is missed, by its length, for rows of values."""
        rows = len(values["s"])
        return GapLoss(lost=np.zeros((rows, 0)), kept=np.ones((rows, 0)))

    def seen(self, laws: RunLaws, values: Values, ends: bool) -> RunLaws:
        """Return the run laws as this scanner reports them, given those of the ideal one."""
        if self.is_ideal:
            return laws
        return without_lost_gaps(laws, self.gap_loss(values), self.close, ends)

    def shortest_resolved(self, values: Mapping[str, float]) -> float:
        """Return about the shortest length, in cells, that the scanner can be trusted to show."""
        return self.close

    def describe(self) -> str:
        """Say what the scanner is taken to do."""
        if not self.close:
            return self.name
        lengths = "one cell" if self.close == 1 else f"up to {self.close} cells"
        return f"{self.name}, with the gaps of {lengths} closed"

    # Simulation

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
