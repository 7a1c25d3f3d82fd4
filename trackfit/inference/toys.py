"""Simulated repeats of an experiment, spread over workers."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from trackfit.base import checks
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.inference.surface import Surface
from trackfit.model.replicas import replicator

Outcome = TypeVar("Outcome")

_BATCH = 20


class Experiment:
    """The experiment behind a surface, with the coordinates x taken as the truth."""

    def __init__(self, surface: Surface, x: Floats) -> None:
        self.x = x
        self._bare = Surface(
            surface.law, surface.layout, [], surface.constraints
        )  # workers do not need the data
        pairs = zip(surface.terms, surface.thetas(x[None]), strict=True)
        self._replicators = [replicator(term, surface.law, theta[0]) for term, theta in pairs]

    def repeat(self, rng: np.random.Generator) -> Surface:
        """Return the surface of new data. Outside measurements scatter about the truth too."""
        bare, free = self._bare, self._bare.layout.free
        constraints = [
            (i, rng.normal(free[i].value(self.x[i]), error), error)
            for i, _, error in bare.constraints
        ]
        return Surface(
            bare.law, bare.layout, [draw(rng) for draw in self._replicators], constraints
        )


def _batch(
    toy: Callable[[np.random.Generator], Outcome], seed: int, indices: range
) -> list[Outcome]:
    return [toy(checks.stream(seed, index)) for index in indices]


def run_toys(
    toy: Callable[[np.random.Generator], Outcome],
    count: int,
    seed: int,
    workers: Workers,
    label: str,
    progress: bool,
) -> list[Outcome]:
    """Call ``toy`` with ``count`` random streams. The outcomes do not depend on the workers."""
    batches = [range(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH)]
    outcomes: list[Outcome] = []
    with meter(label, count, progress) as advance:
        for batch in run_tasks(partial(_batch, toy, seed), batches, workers, label):
            outcomes += batch
            advance(len(batch))
    return outcomes
