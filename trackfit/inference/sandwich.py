"""Scores by track, and the errors that they give when samples are rescans of the same tracks."""

from collections import Counter

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import Tracks
from trackfit.inference.likelihood import Likelihood
from trackfit.inference.scoring import STEP, probe_rows
from trackfit.model.terms import TrackTerm

FEWEST_TRACKS = 20


def repeated_names(likelihood: Likelihood) -> list[str]:
    """Return the track names that stand in more than one sample."""
    if len(likelihood._samples) == 1:
        return []
    names = [d.names for d in likelihood._samples.values() if isinstance(d, Tracks) and d.names]
    return [
        name
        for name, uses in Counter(n for sample in names for n in dict.fromkeys(sample)).items()
        if uses > 1
    ]


def track_groups(likelihood: Likelihood) -> list[np.ndarray]:
    """Number the tracks of each sample so that scans of one track share a number: by name, or else by position."""
    samples = [d for d in likelihood._samples.values() if isinstance(d, Tracks)]
    if not all(isinstance(term, TrackTerm) for term in likelihood._surface.terms):
        raise InputError(
            "errors for rescans need whole tracks and no fit ranges; give the raw scans"
        )
    if not all(d.names for d in samples):
        if len({len(d) for d in samples}) > 1:
            raise InputError(
                "the rescans hold different numbers of unnamed tracks; name them, so that they can be paired"
            )
        groups = [np.arange(len(d)) for d in samples]
    else:
        numbers: dict[str, int] = {}
        groups = [
            np.array([numbers.setdefault(name, len(numbers)) for name in d.names or ()])
            for d in samples
        ]
        if len(samples) > 1 and not repeated_names(likelihood):
            raise InputError(
                "no track name stands in two samples, so the rescans cannot be paired; use the same names"
            )
    count = 1 + max(group.max() for group in groups)
    if count < FEWEST_TRACKS:
        raise InputError(
            f"errors for rescans come from the scatter between tracks, and there are only {count}. "
            f"Give at least {FEWEST_TRACKS}, cutting long tracks at the same places in every scan"
        )
    return groups


def score_scatter(likelihood: Likelihood, x: Floats) -> Floats:
    """Return the covariance of the score, from its scatter between tracks, each with all its scans."""
    surface, groups = likelihood._surface, track_groups(likelihood)
    scores = np.zeros((1 + max(group.max() for group in groups), len(x)))
    for term, wiring, group in zip(surface.terms, surface.layout.wirings, groups, strict=True):
        assert isinstance(term, TrackTerm)
        logp = term.pointwise(surface.law, probe_rows(x, surface.high, *wiring))[0]
        for i, moved in zip(wiring.links[1], logp[1:], strict=True):
            step = STEP if x[i] + STEP <= surface.high[i] else -STEP
            scores[:, i] += np.bincount(
                group, term.per_track(np.maximum(moved - logp[0], -1) / step), len(scores)
            )
    scores -= scores.mean(axis=0)
    scatter = scores.T @ scores * len(scores) / (len(scores) - 1)
    for i, _, slope in surface._pulls(x):
        scatter[i, i] += slope**2
    return scatter
