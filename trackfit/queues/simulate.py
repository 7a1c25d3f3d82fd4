"""Event-by-event simulation of the periods. It uses none of the formulas, so it can check them."""

from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.laws import Law

_BLOCK = 50_000  # periods simulated at a time
_MOST_DRAWS = 2**25  # for one block, which is 270 MB; it stops a period that will not end

# The first guesses at the draws needed. More are drawn if they run out.
_CUSTOMERS_PER_PERIOD = 4
_SMALLEST_BATCH = 1000
_LARGEST_BATCH = 2**20
_DRAWS_PER_PERIOD = 2
_SPARE_DRAWS = 100

_LONGEST_WAIT = 2**32  # epochs; a batch of such waits still adds up exactly

_NONE = -1  # in place of a class or a stream
_NOT_BEGUN = -1.0  # in place of the time that a task still needs


class Rule(IntEnum):
    """What becomes of an interrupted task."""

    NEW_DRAW = 0  # it starts over, with a size drawn anew
    LOST = 1  # its customer leaves
    RESUME = 2  # it goes on where it stopped
    SAME_DRAW = 3  # it starts over, with the size that it had


class PeriodKind(IntEnum):
    """The periods of a priority queue: the two cycles of a class, and the busy period."""

    ORIENTATION = 0
    SERVICE = 1
    BUSY = 2


def _too_many_events() -> InputError:
    return InputError(
        "these periods take too many events to simulate; ask for fewer, or lower the load"
    )


def infinite_server_periods(rate: float, law: Law, size: int, rng: np.random.Generator) -> Floats:
    """Return busy periods of M/G/∞."""
    return _busy_periods(
        lambda n: rng.exponential(1 / rate, n), lambda n: law.rvs(n, seed=rng), size
    )


def discrete_periods(
    p: float,
    services: Callable[[int, np.random.Generator], Floats],
    size: int,
    rng: np.random.Generator,
) -> Ints:
    """Return busy periods of Geo/G/∞. A customer whose service takes no epoch opens none."""

    def waits(n: int) -> Floats:
        return np.minimum(rng.geometric(p, n), _LONGEST_WAIT).astype(float)

    periods = np.empty(0)
    tried = 0
    while periods.size < size:
        count = max(size - periods.size, tried)
        tried += count
        if tried > _MOST_DRAWS + 2 * size:
            raise _too_many_events()
        more = _busy_periods(waits, lambda n: services(n, rng), count)
        periods = np.append(periods, more[more > 0])
    if periods.max(initial=0) >= _LONGEST_WAIT:
        raise _too_many_events()
    return periods[:size].astype(np.int64)


def _busy_periods(
    waits: Callable[[int], Floats], services: Callable[[int], Floats], size: int
) -> Floats:
    """Serve everyone at once. A period ends when all have left before the next customer comes."""
    periods = []
    wanted = size + 1  # the first stretch has no customer, and is dropped
    found = 0
    drawn = 0
    # Times run from the start of the period in progress, so that they keep their digits.
    last_arrival = 0.0
    last_departure = 0.0
    while found < wanted:
        guess = max(_CUSTOMERS_PER_PERIOD * (wanted - found), drawn, _SMALLEST_BATCH)
        batch = min(guess, _LARGEST_BATCH)
        drawn += batch
        if drawn > _MOST_DRAWS * (1 + found // _BLOCK):
            raise _too_many_events()
        arrivals = last_arrival + np.cumsum(waits(batch))
        sizes = services(batch)

        # busy_until[i] is when all who came before customer i will have left.
        busy_until = np.maximum.accumulate(np.append(last_departure, arrivals + sizes))
        openers = np.flatnonzero(arrivals > busy_until[:-1])
        starts = np.append(0.0, arrivals[openers])
        lengths = busy_until[openers] - starts[:-1]
        # A period whose opener is the last to leave is exactly that size, free of rounding.
        outlasting = np.flatnonzero(busy_until[openers[1:]] == busy_until[openers[:-1] + 1])
        lengths[outlasting + 1] = sizes[openers[outlasting]]

        periods.append(lengths)
        found += openers.size
        last_arrival = arrivals[-1] - starts[-1]
        last_departure = busy_until[-1] - starts[-1]
    return np.concatenate(periods)[1:wanted]


def priority_periods(
    *,
    rates: Floats,
    task_laws: Sequence[Law | None],
    orientation_rule: Rule,
    service_rule: Rule,
    kind: PeriodKind,
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Return cycles of the last class of a priority queue, or busy periods of all its classes.

    ``task_laws`` lists the orientation law, or None, and the service law of each class in turn.
    The compiled loop cannot call a law, so its random numbers are drawn beforehand, in streams: one
    for each task, one of the waits between arrivals, and one that chooses their classes.
    """
    wait_stream = len(task_laws)
    class_stream = wait_stream + 1

    def draw(stream: int, count: int) -> Floats:
        if stream == wait_stream:
            return rng.exponential(1 / rates.sum(), count)
        if stream == class_stream:
            return rng.random(count)
        law = task_laws[stream]
        return np.zeros(count) if law is None else law.rvs(count, seed=rng)

    class_cdf = np.append(np.cumsum(rates)[:-1] / rates.sum(), 1.0)
    periods = np.empty(size)
    for start in range(0, size, _BLOCK):
        block = periods[start : start + _BLOCK]
        count = _DRAWS_PER_PERIOD * block.size + _SPARE_DRAWS
        streams = [draw(stream, count) for stream in range(class_stream + 1)]
        while True:
            bounds = np.cumsum([0, *map(len, streams)])
            if bounds[-1] > _MOST_DRAWS:
                raise _too_many_events()
            exhausted = _run_server(
                np.concatenate(streams),
                bounds,
                class_cdf,
                int(orientation_rule),
                int(service_rule),
                int(kind),
                block,
            )
            if exhausted == _NONE:
                break
            # The block is replayed on longer streams. Drawing it afresh would favour short periods.
            streams[exhausted] = np.append(
                streams[exhausted], draw(exhausted, streams[exhausted].size)
            )
    return periods


@compiled
def _run_server(
    draws: Floats,
    bounds: Ints,
    class_cdf: Floats,
    orientation_rule: int,
    service_rule: int,
    kind: int,
    periods: Floats,
) -> int:
    """Fill ``periods``. Return the stream that ran out, if one did.

    Stream i lies in ``draws`` from ``bounds[i]`` to ``bounds[i + 1]``. Tasks and streams 2k and
    2k + 1 are the orientation and the service of class k. Each pass of the inner loop lets any
    arrival in, finds the server a task, and runs to the next event.
    """
    classes = len(class_cdf)
    last_class = classes - 1
    wait_stream = 2 * classes
    class_stream = wait_stream + 1
    cursors = bounds[:-1].copy()
    present = np.zeros(classes, np.int64)
    needed = np.empty(2 * classes)  # the time that each task needed when it was last taken up
    is_lost = np.zeros(classes, np.bool_)  # a lost customer stays until the server has turned back

    for i in range(len(periods)):
        present[:] = 0
        needed[:] = _NOT_BEGUN
        is_lost[:] = False
        facing = last_class if kind == PeriodKind.SERVICE else _NONE
        working_on = _NONE
        is_serving = False
        task = 0
        clock = 0.0
        worked = 0.0  # on the task, since it was taken up
        # A busy period opens with an arrival of any class, and a cycle with one of the last.
        has_arrival = kind == PeriodKind.BUSY
        if not has_arrival:
            present[last_class] = 1

        while True:
            for stream in range(len(cursors)):
                if cursors[stream] == bounds[stream + 1]:
                    return stream

            if has_arrival:
                arrival = _class_of(_take(draws, cursors, class_stream), class_cdf)
                present[arrival] += 1
                if arrival < working_on:  # it interrupts
                    rule = service_rule if is_serving else orientation_rule
                    needed[task] = _needed_after_interruption(needed[task], worked, rule)
                    if rule == Rule.LOST:
                        is_lost[working_on] = True
                    facing = _NONE
                    working_on = _NONE

            if working_on == _NONE:
                working_on = _highest_class(present)
                if working_on == _NONE:
                    break
                is_serving = facing == working_on
                task = 2 * working_on + 1 if is_serving else 2 * working_on
                worked = 0.0
                if needed[task] < 0:
                    needed[task] = _take(draws, cursors, task)

            wait = _take(draws, cursors, wait_stream)
            has_arrival = worked + wait < needed[task]
            if has_arrival:
                worked += wait
                clock += wait
                continue

            clock += needed[task] - worked
            customer_leaves = is_serving or is_lost[working_on]
            if working_on == last_class and _ends_cycle(kind, customer_leaves):
                break
            if customer_leaves:
                present[working_on] -= 1
            needed[task] = _NOT_BEGUN
            is_lost[working_on] = False
            facing = working_on
            working_on = _NONE
        periods[i] = clock
    return _NONE


@compiled
def _take(draws: Floats, cursors: Ints, stream: int) -> float:
    """Return the next number of a stream."""
    cursors[stream] += 1
    return draws[cursors[stream] - 1]


@compiled
def _class_of(uniform: float, class_cdf: Floats) -> int:
    k = 0
    while uniform > class_cdf[k]:
        k += 1
    return k


@compiled
def _highest_class(present: Ints) -> int:
    """Return the first class that has a customer, if any has."""
    k = 0
    while k < len(present) and present[k] == 0:
        k += 1
    return k if k < len(present) else _NONE


@compiled
def _needed_after_interruption(needed: float, worked: float, rule: int) -> float:
    if rule == Rule.RESUME:
        return needed - worked
    if rule == Rule.SAME_DRAW:
        return needed
    return _NOT_BEGUN


@compiled
def _ends_cycle(kind: int, customer_leaves: bool) -> bool:
    """Tell whether the period is over, now that a task of the last class is."""
    return kind == PeriodKind.ORIENTATION or (kind == PeriodKind.SERVICE and customer_leaves)
