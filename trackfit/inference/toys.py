"""Toys: simulated repeats of an experiment, divided among workers."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeGuard, TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.terms.term import Term
from trackfit.model.terms.tracks import TrackTerm

ToyResult = TypeVar("ToyResult")
Toy = Callable[[np.random.Generator], ToyResult]

_BATCH = 20  # toys to a task: a toy alone is too quick to be worth sending to a worker

# Whole tracks of so many runs are repeated as counts of their complete runs, at a cost that does
# not grow with them. Those counts are multinomial only if the stretches contain many runs each.
_MANY_RUNS = 10_000
_RUNS_TO_A_STRETCH = 20


def is_large(term: Term) -> TypeGuard[TrackTerm]:
    """Tell whether a sample is of whole tracks, and so large that its toys need only counts."""
    if not isinstance(term, TrackTerm) or not term.model.has_independent_runs:
        return False
    return term.run_count >= max(_MANY_RUNS, _RUNS_TO_A_STRETCH * term.stretch_count)


def as_counts(surface: LikelihoodSurface) -> LikelihoodSurface:
    """Return the surface with each large sample reduced to its complete runs."""
    terms = [term.complete() if is_large(term) else term for term in surface.terms]
    return surface.with_data(terms, surface.constraints)


class Experiment:
    """The experiment behind a surface, with the coordinates x taken as the truth."""

    def __init__(self, surface: LikelihoodSurface, x: Floats) -> None:
        self.x = x
        self._truth = surface.layout.values(x)
        self._without_data = surface.with_data([], surface.constraints)  # workers do not need them
        self._replicators = [term.replicator(values) for term, values in surface.terms_at(x[None])]

    def repeat(self, rng: np.random.Generator) -> LikelihoodSurface:
        """Return the surface of new data. Outside measurements scatter about the truth too."""
        constraints = [
            constraint._replace(value=rng.normal(self._truth[constraint.name], constraint.error))
            for constraint in self._without_data.constraints
        ]
        terms = [draw(rng) for draw in self._replicators]
        return self._without_data.with_data(terms, constraints)


def _run_batch(toy: Toy[ToyResult], seed: int, numbers: range) -> list[ToyResult]:
    return [toy(checks.stream(seed, number)) for number in numbers]


def run_toys(
    toy: Toy[ToyResult],
    count: int,
    seed: int,
    workers: Workers,
    label: str,
    progress: bool,
    are_enough: Callable[[list[ToyResult]], bool] = lambda outcomes: False,
) -> list[ToyResult]:
    """Call ``toy`` with ``count`` random streams, or until the outcomes ``are_enough``.

    The outcomes do not depend on the workers.
    """
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    outcomes: list[ToyResult] = []
    done = run_tasks(partial(_run_batch, toy, seed), batches, workers, label)
    with meter(label, count, progress) as advance, closing(done):
        for batch in done:
            outcomes += batch
            advance(len(batch))
            if are_enough(outcomes):
                break
    return outcomes
