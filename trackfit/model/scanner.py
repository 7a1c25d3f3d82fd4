"""What the scanner makes of the streamers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackfit.base.types import Ints, Values
from trackfit.data.runs import Runs
from trackfit.model.parameters import LOG1P, NUMBER, Parameter
from trackfit.model.run_laws import RunLaws
from trackfit.model.streamers import Streamers, darken

OFFSET = Parameter("s", NUMBER, 0.0, 0.5, LOG1P, bounded_above=True)
MIDDLE_OFFSET = 0.25


@dataclass(frozen=True)
class Scanner:
    """The ideal scanner, and the base of all others.

    A streamer darkens a cell if it reaches more than the offset s into it, and every cell is read
    rightly. Another scanner adds its parameters, and changes both what is `seen` and its `scan`.
    """

    name: ClassVar[str] = "ideal"
    parameters: ClassVar[tuple[Parameter, ...]] = (OFFSET,)

    @property
    def is_ideal(self) -> bool:
        return type(self) is Scanner

    def seen(self, laws: RunLaws, values: Values, ends: bool) -> RunLaws:
        """Return the run laws as this scanner reports them, given those of the ideal one."""
        return laws

    def starting_values(self, s: float) -> list[dict[str, float]]:
        """Return the parameters that a fit tries first, at the offset s."""
        return [{"s": s}]

    def scan(
        self,
        streamers: Streamers,
        cells: Ints,
        values: Mapping[str, float],
        rng: np.random.Generator,
    ) -> Runs:
        """Scan simulated streamers. ``cells`` holds the length of each track."""
        return darken(streamers, cells, values["s"])
