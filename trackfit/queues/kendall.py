"""Kendall's equation, nested once for each priority class.

The busy period of classes 1..k at s needs that of classes 1..k-1 at ``s + a`` and at the root v of
``v = s + a(1 - h(v))``. Solving inside solving would cost a power of the number of steps. Here all the 2**k - 1 roots
take one Newton step together: each level passes up its value, corrected for its own step, and its slope.
"""

from dataclasses import dataclass

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes
from trackfit.queues.interruptions import Task

_MOST_STEPS = 400
_BLOCK = 2**14  # roots at the innermost level, at a time


@dataclass(frozen=True)
class Level:
    """A priority class, with its arrival rate."""

    rate: float
    orientation: Task
    service: Task

    def cycles(self, s: Complexes, above: Complexes, atomic: bool) -> tuple[Complexes, Complexes]:
        """Return the complements of the orientation and service cycles, from that of the busy period above."""
        turn = self.orientation.complement(s, above, atomic)
        return turn, self.service.complement(s, above + turn - above * turn, atomic)


def _possible(complement: Complexes) -> Complexes:
    """Move a complement that no transform can have onto the disc of those that one can."""
    size = np.abs(1 - complement)
    out = np.where(size > 1 + 1e-9, 1 - (1 - complement) / np.maximum(size, 1), complement)
    out.real = np.maximum(out.real, 0)
    return out


class _Newton:
    def __init__(self, levels: list[Level], atomic: bool) -> None:
        self.levels, self.atomic = levels, atomic
        self.roots: dict[
            int, tuple[Complexes, Complexes, Complexes]
        ] = {}  # s, 1 - y at s, and its slope
        self.miss = 0.0

    def step(self, k: int, s: Complexes) -> tuple[Complexes, Complexes]:
        """Improve the roots of the first k classes. Return the busy period's complement and its slope."""
        if k == 0:
            return np.zeros_like(s), np.zeros_like(s)
        level, n = self.levels[k - 1], len(s)
        a, sigma = level.rate, level.service.sigma
        # Starting from y = 0 leads to the smallest root, which is the right one also in an unstable queue.
        before, root, slope = self.roots.get(k, (s, np.ones_like(s), np.zeros_like(s)))
        root = _possible(root + slope * (s - before))
        v = s + a * root
        (above, alone), (d_above, d_alone) = (
            x.reshape(2, n) for x in self.step(k - 1, np.append(v, s + a))
        )

        delta = 1e-5 * np.minimum(np.abs(v), (a + sigma) * np.abs(root)) + 1e-200 * a
        both = level.cycles(
            np.append(v, v + delta), np.append(above, above + d_above * delta), self.atomic
        )
        (turn, d_turn), (cycle, d_cycle) = ((x[:n], (x[n:] - x[:n]) / delta) for x in both)
        self.miss = max(
            self.miss, float(np.max(a * np.abs(cycle - root) / (np.abs(v) + 1e-150 * a)))
        )
        # The map contracts at the right root. Where it does not, a plain step leads there and Newton's would not.
        slope = (
            a * d_cycle * (1 - 1e-10)
        )  # so that rounding in the difference cannot overshoot at full load
        gain = 1 / (1 - np.where(np.abs(slope) < 1, slope, 0))
        change = a * (cycle - root) * gain
        root, above, turn = root + change / a, above + d_above * change, turn + d_turn * change
        self.roots[k] = s, root, d_cycle * gain

        # Class k is turned to if its customer began the period, or came during the busy period of the classes above.
        turned = sigma * (alone - above) + a * (1 - root)
        value = sigma * above + a * root + turned * turn
        d_value = (
            gain * ((sigma * d_above + a * d_cycle) * (1 - turn) + turned * d_turn)
            + sigma * d_alone * turn
        )
        return _possible(value / (sigma + a)), d_value / (sigma + a)

    def solve(self, s: Complexes) -> Complexes:
        best, stalled = np.inf, 0
        for _ in range(_MOST_STEPS):
            self.miss = 0.0
            value = self.step(len(self.levels), s)[0]
            stalled = 0 if self.miss < 0.9 * best else stalled + 1
            best = min(best, self.miss)
            # Near full load the inner levels magnify rounding, and the miss stops falling.
            if (self.miss < 1e-13 or (self.miss < 1e-8 and stalled > 3)) and np.isfinite(
                value
            ).all():
                return value
        raise InputError(
            "the busy period's equation did not settle: the load is within rounding of 1. Move it a little"
        )


def busy_complement(levels: list[Level], s: Complexes, atomic: bool = False) -> Complexes:
    """Return one less the transform of the busy period of these classes, or of its atoms alone."""
    if not levels or not s.size:
        return np.zeros_like(s)
    blocks = np.array_split(s, min(1 + (s.size << len(levels)) // (2 * _BLOCK), s.size))
    return np.concatenate([_Newton(levels, atomic).solve(block) for block in blocks])
