"""A scanner whose spot has a finite size, so that it misses short gaps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.types import Values
from trackfit.data.units import LENGTH
from trackfit.model.parameters import Parameter, Scale
from trackfit.model.scanners.lost_gaps import GapLoss
from trackfit.model.scanners.scanner import OFFSET, Scanner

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
# coordinate is -log ε_1. That is the share of one-cell gaps that is lost while this is small, and
# twice the log of the resolution when it is large.
_LOST_SHARE = Scale(_coordinate, _resolution, _slope)


@dataclass(frozen=True)
class Blurred(Scanner):
    """A gap of n cells is seen with the chance ``ε_n = 1 - exp(-(n / resolution)²)``.

    Otherwise it joins its two blobs. A gap at an end of a track goes by its whole length, the part
    beyond the end included.
    """

    name = "blurred"
    parameters = (
        OFFSET,
        Parameter("resolution", LENGTH, 0.0, _COARSEST, _LOST_SHARE, regular_at_zero=True),
    )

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
