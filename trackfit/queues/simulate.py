"""Event-by-event simulation of the periods. It uses none of the formulas, so it can check them."""

from collections.abc import Sequence

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.laws import Law
from trackfit.queues.period import too_many_events

NEW_DRAW, LOST, RESUME, SAME_DRAW = range(4)  # what becomes of an interrupted task
ORIENTATION, SERVICE, BUSY = range(3)  # the periods of a priority queue

_BLOCK = 50_000  # periods simulated at a time
_MOST_DRAWS = 2**25  # for one block


def infinite_server_periods(rate: float, law: Law, size: int, rng: np.random.Generator) -> Floats:
    """Return busy periods of M/G/∞: customers are added until one arrives after all the others have left."""
    periods, clock, last, drawn = [], 0.0, 0.0, 0
    missing = size + 1  # the first stretch has no customer
    while missing > 0:
        batch = min(max(4 * missing, drawn, 1000), 2**20)
        drawn += batch
        if drawn > _MOST_DRAWS * (1 + (size - missing + 1) // _BLOCK):
            raise too_many_events()
        arrivals = clock + np.cumsum(rng.exponential(1 / rate, batch))
        sizes = law.rvs(batch, seed=rng)
        leaves = np.maximum.accumulate(np.append(last, arrivals + sizes))
        first = np.flatnonzero(arrivals > leaves[:-1])
        # Times run from the start of the period in progress. A lone customer's size is kept free of rounding.
        starts = np.append(0.0, arrivals[first])
        lengths = leaves[first] - starts[:-1]
        lone = np.flatnonzero(leaves[first[1:]] == leaves[first[:-1] + 1])
        lengths[lone + 1] = sizes[first[lone]]
        periods.append(lengths)
        missing -= first.size
        clock, last = arrivals[-1] - starts[-1], leaves[-1] - starts[-1]
    return np.concatenate(periods)[1 : size + 1]


@compiled
def _priority_events(
    draws: Floats, bounds: Ints, shares: Floats, rules: Ints, period: int, out: Floats
) -> int:
    """Fill ``out`` with periods of the last class. Return -1, or the stream of draws that ran out.

    Stream i lies from ``bounds[i]`` to ``bounds[i + 1]``. Streams 2k and 2k + 1 are the orientation and service times
    of class k, and the last two are the waits between arrivals and the uniform numbers that choose their classes.
    """
    classes = len(shares)
    last, waits, choices = classes - 1, 2 * classes, 2 * classes + 1
    at = bounds[:-1].copy()
    present = np.zeros(classes, np.int64)
    left = np.empty(2 * classes)  # the time that each begun task needs, or -1
    doomed = np.zeros(
        classes, np.bool_
    )  # the customer is lost, but the server still has to turn back to the class
    for i in range(len(out)):
        present[:], left[:], doomed[:] = 0, -1.0, False
        facing = last if period == SERVICE else -1
        # A step begins with the arrival of class ``new``, if any. The first arrival of a busy period has any class.
        new = last if period != BUSY else classes
        k, task, clock, spent = -1, 0, 0.0, 0.0
        while True:
            for stream in range(len(at)):
                if at[stream] == bounds[stream + 1]:
                    return stream
            if new == classes:
                new = 0
                while draws[at[choices]] > shares[new]:
                    new += 1
                at[choices] += 1
            if new >= 0:
                present[new] += 1
            if 0 <= new < k:  # it interrupts
                rule, facing = rules[task % 2], -1
                if rule == RESUME:
                    left[task] -= spent
                elif rule != SAME_DRAW:
                    left[task], doomed[k] = -1.0, doomed[k] or rule == LOST
                k = -1
            if k < 0:  # the server takes up a task
                k, spent = 0, 0.0
                while k < classes and present[k] == 0:
                    k += 1
                if k == classes:
                    break
                task = 2 * k + (facing == k)
                if left[task] < 0:
                    left[task] = draws[at[task]]
                    at[task] += 1
            wait = draws[at[waits]]
            at[waits] += 1
            if spent + wait < left[task]:
                spent, clock, new = spent + wait, clock + wait, classes
                continue
            clock += left[task] - spent
            done = task % 2 == 1 or doomed[k]
            if k == last and (period == ORIENTATION or (period == SERVICE and done)):
                break
            present[k] -= done
            left[task], doomed[k], facing = -1.0, False, k
            k, new = -1, -1
        out[i] = clock
    return -1


def priority_periods(
    rates: Floats,
    tasks: Sequence[Law | None],
    rules: tuple[int, int],
    period: int,
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Return periods of the last class. ``tasks`` holds each class's orientation law, or None, and service law."""

    def draw(stream: int, count: int) -> Floats:
        if stream >= len(tasks):
            return (
                rng.exponential(1 / rates.sum(), count)
                if stream == len(tasks)
                else rng.random(count)
            )
        law = tasks[stream]
        return np.zeros(count) if law is None else law.rvs(count, seed=rng)

    shares = np.append(np.cumsum(rates)[:-1] / rates.sum(), 1.0)
    out = np.empty(size)
    for first in range(0, size, _BLOCK):
        block = out[first : first + _BLOCK]
        streams = [draw(stream, 2 * block.size + 100) for stream in range(len(tasks) + 2)]
        while True:
            bounds = np.cumsum([0, *map(len, streams)])
            if bounds[-1] > _MOST_DRAWS:
                raise too_many_events()
            short = _priority_events(
                np.concatenate(streams), bounds, shares, np.array(rules), period, block
            )
            if short < 0:
                break
            # The block is replayed on longer streams. Drawing it afresh would favour short periods.
            streams[short] = np.append(streams[short], draw(short, streams[short].size))
    return out
