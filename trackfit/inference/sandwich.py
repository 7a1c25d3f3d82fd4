"""Errors for samples that are rescans of the same tracks, and so are not independent.

The covariance is then the sandwich ``H⁻¹ V H⁻¹``. H is the curvature of the likelihood, and V the
covariance of the score, taken from its scatter between tracks, each with all its scans.
"""

from collections import Counter

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks
from trackfit.inference.problem import Problem
from trackfit.model.terms.tracks import TrackTerm
from trackfit.optimize.surface import forward_probes

_FEWEST_TRACKS = 20  # fewer give too rough a scatter
_LARGEST_FALL = -1.0  # stands for a run that a step makes impossible, to keep its score finite


def repeated_names(problem: Problem) -> list[str]:
    """Return the track names that stand in more than one sample."""
    if len(problem.samples) == 1:
        return []
    uses: Counter[str] = Counter()
    for sample in problem.samples.values():
        if isinstance(sample, Tracks) and sample.names:
            uses.update(dict.fromkeys(sample.names, 1))
    return [name for name, count in uses.items() if count > 1]


def paired_tracks(problem: Problem) -> list[Ints]:
    """Number the tracks of each sample so that the scans of one track share a number."""
    if not all(isinstance(term, TrackTerm) for term in problem.surface.terms):
        raise InputError(
            "errors for rescans need whole tracks and no fit ranges; give the raw scans"
        )
    samples = [sample for sample in problem.samples.values() if isinstance(sample, Tracks)]
    if not all(sample.names for sample in samples):
        numbers = _by_position(samples)
    elif len(samples) == 1 or repeated_names(problem):
        numbers = _by_name(samples)
    else:
        raise InputError(
            "no track name stands in two samples, so the rescans cannot be paired; "
            "use the same names"
        )
    if (count := _track_count(numbers)) < _FEWEST_TRACKS:
        raise InputError(
            f"errors for rescans come from the scatter between tracks, and there are only {count}. "
            f"Give at least {_FEWEST_TRACKS}, cutting long tracks at the same places in every scan"
        )
    return numbers


def _by_position(samples: list[Tracks]) -> list[Ints]:
    if len({len(sample) for sample in samples}) > 1:
        raise InputError(
            "the rescans hold different numbers of unnamed tracks; "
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


def score_scatter(problem: Problem, x: Floats) -> Floats:
    """Return V, the covariance of the score at x."""
    surface = problem.surface
    numbers = paired_tracks(problem)
    tracks = _track_count(numbers)
    scores = np.zeros((tracks, len(x)))
    for term, sample, own in zip(surface.terms, surface.layout.samples, numbers, strict=True):
        assert isinstance(term, TrackTerm)
        rows, (steps,) = forward_probes(x[None], surface.high, sample.positions)
        logp, _ = term.pointwise(sample.values(rows))
        for i, step, moved in zip(sample.positions, steps, logp[1:], strict=True):
            slopes = np.maximum(moved - logp[0], _LARGEST_FALL) / step
            scores[:, i] += np.bincount(own, term.per_track(slopes), tracks)
    scores -= scores.mean(axis=0)
    scatter = scores.T @ scores * tracks / (tracks - 1)
    for pull in surface.pulls(x):
        scatter[pull.position, pull.position] += pull.slope**2
    return scatter
