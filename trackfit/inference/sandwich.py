"""Errors from the scatter between tracks, for a likelihood that ignores some dependence.

That is so for rescans of the same tracks, and for a composite likelihood. The covariance is then
the sandwich ``H⁻¹ V H⁻¹``. H is the curvature of the likelihood. V is the covariance of the score,
taken from its scatter between tracks, each with all its scans.
"""

from collections import Counter

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks
from trackfit.inference.problem import Problem
from trackfit.optimize.surface import forward_probes

_FEWEST_TRACKS = 20  # fewer give too rough a scatter


def repeated_names(problem: Problem) -> list[str]:
    """Return the track names that stand in more than one sample."""
    if len(problem.samples) == 1:
        return []
    uses: Counter[str] = Counter()
    for sample in problem.samples.values():
        if isinstance(sample, Tracks) and sample.names:
            uses.update(dict.fromkeys(sample.names, 1))
    return [name for name, count in uses.items() if count > 1]


def track_numbers(problem: Problem, rescans: bool) -> list[Ints]:
    """Number the tracks of each sample. Only the ``rescans`` of one track share a number."""
    counts = [term.track_count for term in problem.surface.terms]
    subject = "rescans" if rescans else "a composite likelihood"
    if not all(counts):
        raise InputError(
            f"errors for {subject} need whole tracks and no fit ranges; give the raw scans"
        )
    if rescans:
        numbers = _paired(problem)
        fewest = _track_count(numbers)
    else:
        numbers = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        fewest = min(counts)
    if fewest < _FEWEST_TRACKS:
        raise InputError(
            f"errors for {subject} come from the scatter between tracks, and there are only "
            f"{fewest}. Give at least {_FEWEST_TRACKS}, cutting long tracks at the same places in "
            "every scan"
        )
    return numbers


def _paired(problem: Problem) -> list[Ints]:
    samples = [sample for sample in problem.samples.values() if isinstance(sample, Tracks)]
    if not all(sample.names for sample in samples):
        return _by_position(samples)
    if len(samples) == 1 or repeated_names(problem):
        return _by_name(samples)
    raise InputError(
        "no track name stands in two samples, so the rescans cannot be paired; use the same names"
    )


def _by_position(samples: list[Tracks]) -> list[Ints]:
    if len({len(sample) for sample in samples}) > 1:
        raise InputError(
            "the rescans have different numbers of unnamed tracks; "
            "name them, so that they can be paired"
        )
    return [np.arange(len(sample)) for sample in samples]


def _by_name(samples: list[Tracks]) -> list[Ints]:
    numbers: dict[str, int] = {}
    return [
        np.array([numbers.setdefault(name, len(numbers)) for name in sample.names or ()])
        for sample in samples
    ]


def _track_count(numbers: list[Ints]) -> int:
    return 1 + int(max(own.max() for own in numbers))


def score_scatter(problem: Problem, x: Floats, rescans: bool) -> Floats:
    """Return V, the covariance of the score at x."""
    surface = problem.surface
    numbers = track_numbers(problem, rescans)
    tracks = _track_count(numbers)
    scores = np.zeros((tracks, len(x)))
    for term, sample, own in zip(surface.terms, surface.layout.samples, numbers, strict=True):
        rows, (steps,) = forward_probes(x[None], surface.high, sample.positions)
        np.add.at(
            scores, (own[:, None], sample.positions), term.track_scores(sample.values(rows), steps)
        )
    scores -= scores.mean(axis=0)
    scatter = scores.T @ scores * tracks / (tracks - 1)
    for pull in surface.pulls(x):
        scatter[pull.position, pull.position] += pull.slope**2
    return scatter
