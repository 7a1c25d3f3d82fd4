"""Simulated repeats of a sample, drawn from the model's own laws with the sample's tracks, bins and ranges."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints
from trackfit.data.bins import MAX_RUN
from trackfit.data.runs import BLANK, CUT_LEFT, DARK, UNREADABLE, Runs
from trackfit.laws import Law
from trackfit.model import recursion
from trackfit.model.outcomes import OPEN
from trackfit.model.tables import log_tables
from trackfit.model.terms import HistogramTerm, Side, Term, TrackTerm

Replicator = Callable[[np.random.Generator], Term]

_SELDOM = 1e-3  # runs in a replica that may lie past its table


def replicator(term: Term, law: Law, theta: Floats) -> Replicator:
    """Return a picklable function that draws a repeat of ``term`` at one theta."""
    if isinstance(term, TrackTerm):
        return _track_replicator(term, law, theta)
    term = term.complete()
    wider = HistogramTerm({kind: _extended(side) for kind, side in term.sides.items()}, term.spans)
    return partial(_draw_histograms, wider, np.exp(wider.logp(law, theta[None])[0]))


def _extended(side: Side) -> Side:
    """Split an empty open bin into cells, since a repeat may hold longer runs than the data."""
    if side.edges[-1] != OPEN or side.counts[-1]:
        return side
    last = side.edges[-2]
    more = np.arange(last + 1, min(last + min(2 * last, 2000) + 20, MAX_RUN))
    return Side(
        np.concatenate([side.edges[:-1], more, [OPEN]]), np.append(side.counts, np.zeros_like(more))
    )


def _draw_histograms(term: HistogramTerm, probabilities: Floats, rng: np.random.Generator) -> Term:
    sides = {}
    for kind, (edges, counts) in term.sides.items():
        p = probabilities[term.columns[kind]]
        counts = rng.multinomial(counts.sum(), p / p.sum())
        if edges[-1] == OPEN:
            counts = counts[: counts.nonzero()[0][-1] + 2]
            edges = np.append(edges[: len(counts)], OPEN)
        sides[kind] = Side(edges, counts)
    return HistogramTerm(sides, term.spans)


def _track_replicator(term: TrackTerm, law: Law, theta: Floats) -> Replicator:
    stretches = term.source.stretches()
    tracks = np.searchsorted(term.source.offsets, np.flatnonzero(term.kinds & CUT_LEFT), "right")
    n, most = 32, min(int(stretches.max()), MAX_RUN)
    while True:
        n = min(4 * n, most)
        table = log_tables(law, theta[None], n)[0]
        tail, dark = table[recursion.TAIL], table[recursion.DARK]
        blobs = np.exp(tail[1:] - max(tail[1], -1e300))
        if n == most or max(blobs[-1], math.exp(dark[-1])) * term.runs < _SELDOM:
            break
    fresh = np.diff(tracks, prepend=0) > 0
    return partial(_draw_tracks, stretches, fresh, -table[recursion.NEXT, 1], np.exp(dark), blobs)


def _draw_tracks(
    stretches: Ints,
    fresh: Bools,
    rate: float,
    leads: Floats,
    blobs: Floats,
    rng: np.random.Generator,
) -> Term:
    return TrackTerm(
        Runs(*(array.copy() for array in _renewal_runs(stretches, fresh, rate, leads, blobs, rng)))
    )


@compiled
def _last_above(tail: Floats, chance: float) -> int:
    k = 0
    while k + 1 < len(tail) and tail[k + 1] > chance:
        k += 1
    return k


@compiled
def _renewal_runs(
    stretches: Ints,
    fresh: Bools,
    rate: float,
    leads: Floats,
    blobs: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Ints]:
    """Alternate gaps and blobs along each stretch. A ``fresh`` stretch begins a new track.

    ``leads[k]`` is the chance that a stretch begins with k dark cells, and ``blobs[k]`` is P(blob > k).
    """
    room = stretches.sum() + len(stretches)
    states, lengths = np.empty(room, np.uint8), np.empty(room, np.int32)
    offsets, runs, tracks = np.empty(len(stretches) + 1, np.int64), 0, 0
    for i in range(len(stretches)):
        if fresh[i]:
            offsets[tracks], tracks = runs, tracks + 1
        else:
            states[runs], lengths[runs], runs = UNREADABLE, 1, runs + 1
        left, state, length = stretches[i], DARK, _last_above(leads, rng.random())
        while left > 0:
            if length:
                states[runs], lengths[runs], runs = state, min(length, left), runs + 1
                left -= length
            state = BLANK if state == DARK else DARK
            if state == DARK:
                length = 1 + _last_above(blobs, rng.random())
            else:
                length = 1 + int(min(-math.log(1 - rng.random()) / rate, left))
    offsets[tracks] = runs
    return states[:runs], lengths[:runs], offsets[: tracks + 1]
