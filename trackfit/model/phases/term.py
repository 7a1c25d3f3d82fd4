"""The likelihood of whole tracks as a product of matrices."""

import math
from typing import Any

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints, Values
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS
from trackfit.model.run_laws import Reach
from trackfit.model.terms.tracks import DependentTerm

_Series = tuple[Floats, Floats, Floats, Floats, Floats]  # the fields of a RunSeries


class PhaseTerm(DependentTerm):
    """Whole tracks under arrivals that have ``run_weights``.

    An outcome is a run, with its probability given the runs before it in its stretch.
    """

    def _count_outcomes(self) -> None:
        self._readable = self.kinds < KINDS
        self._readable_runs = (self.kinds[self._readable], self.runs.lengths[self._readable])
        self.counts = np.ones(self.run_count)
        self.totals = np.zeros(self.run_count)

    def logp(self, values: Values) -> Floats:
        model: Any = self.model
        reach = Reach(self.longest_blob, self.longest_gap)
        rows = model.arrivals.run_weights(model.sizes, model.scanner, values, reach)
        logp = np.empty((len(rows), self.run_count))
        for out, row in zip(logp, rows, strict=True):
            follows = (row.gap_is_seen.copy(), row.blob_follows.copy())
            _filter(out, *self._readable_runs, tuple(row.blob), tuple(row.gap), *follows)
        return logp

    def per_track(self, of_outcomes: Floats) -> Floats:
        of_runs = np.zeros(len(self.kinds))
        of_runs[self._readable] = of_outcomes
        return self.runs.per_track(of_runs)


@compiled
def _filter(
    out: Floats,
    kinds: Ints,
    lengths: Ints,
    blob: _Series,
    gap: _Series,
    gap_follows: Floats,
    blob_follows: Floats,
) -> None:
    """Carry the weights of the phases along each stretch, and write each run's log-probability.

    After each run they are scaled so that the next run, whatever its length, has the chance 1.
    """
    phases = len(gap_follows)
    weights = np.zeros(phases)
    after = np.zeros(phases)
    for run in range(len(kinds)):
        kind = kinds[run]
        n = lengths[run]
        exactly, _, leading, trailing, spanning = blob if kind & BLOB else gap
        follows = gap_follows if kind & BLOB else blob_follows
        chance = 0.0
        if kind & CUT_LEFT and kind & CUT_RIGHT:
            chance = spanning[n, 0, 0]
        elif kind & CUT_RIGHT:
            for i in range(phases):
                chance += weights[i] * trailing[n, i, 0]
        else:
            for j in range(phases):
                after[j] = leading[n, 0, j] if kind & CUT_LEFT else 0.0
            if not kind & CUT_LEFT:
                for i in range(phases):
                    weight = weights[i]
                    for j in range(phases):
                        after[j] += weight * exactly[n, i, j]
            for j in range(phases):
                chance += after[j] * follows[j]
            for j in range(phases):
                weights[j] = after[j] / chance if chance > 0 else 0.0
        out[run] = math.log(chance)
