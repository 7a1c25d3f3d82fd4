"""The usual mistakes in writing data down, looked for when a fit is rejected.

Each is undone in turn, and the sample is fitted again. A mistake is named only if that removes the
misfit, and a change of the size law alone does not. No toys are needed for so coarse a question:
the deviance of the histograms is set against its χ² law.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.runs import BLANK, DARK
from trackfit.diagnostics.statistics import Histogram, histograms
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import Problem
from trackfit.inference.search import best_starts
from trackfit.laws.catalogue import family
from trackfit.model.model import Model
from trackfit.model.sizes import LawSizes
from trackfit.model.terms.histograms import OPEN, Range
from trackfit.optimize.climb import LOOSE, maximize

_FLEXIBLE_LAW = "gamma"  # it spans the sizes from fixed to wider than exponential

# Undoing a mistake must lower the deviance by this much, which for one parameter is 4.5 errors.
_LEAST_GAIN = 20.0
# The deviance that is then left must be within so many standard deviations of its mean. But with
# very many runs no model is exact, so it is enough if only this fraction of the excess is left.
_MOST_DEVIATIONS = 3.0
_MOST_LEFT = 0.1

_SWAPPED = (
    "The blob and gap columns may be swapped: the misfit goes when they are exchanged. "
    "Blobs are the runs of dark cells. Check the names or the order of the columns."
)
_INVERTED = (
    "0 and 1 may be inverted: the misfit goes when they are exchanged. "
    "1 must be a dark cell, inside a blob, and 0 a blank one. Check the scan."
)


class _Misfit(NamedTuple):
    """How far the deviance of a sample's histograms lies above its mean, and its usual scatter."""

    excess: float
    deviation: float

    def is_removed_in(self, undone: "_Misfit") -> bool:
        allowed = max(_MOST_DEVIATIONS * undone.deviation, _MOST_LEFT * self.excess)
        return undone.excess <= allowed and self.excess - undone.excess >= _LEAST_GAIN


_NO_FIT = _Misfit(math.inf, 0.0)


class _End(NamedTuple):
    """The shortest or longest length that was recorded of a kind of run, if others were fitted."""

    kind: str
    is_first: bool
    length: int


@dataclass(frozen=True)
class _Sample:
    """One sample by itself, and the models to fit it with: the user's, and a flexible one."""

    data: Data
    ranges: Mapping[str, Range]
    models: list[tuple[Model, dict[str, float]]]  # each with its fixed values

    def misfit(self) -> _Misfit:
        """Return the misfit under the better model."""
        return min(self._misfit_under(model, fixed) for model, fixed in self.models)

    def _misfit_under(self, model: Model, fixed: Mapping[str, float]) -> _Misfit:
        try:
            problem = Problem(
                self.data,
                model,
                fixed=fixed,
                blob_range=self.ranges["blob"],
                gap_range=self.ranges["gap"],
            )
            surface = problem.surface
            maximum = maximize(surface, best_starts(surface)[0], tolerance=LOOSE)
        except (ValueError, ArithmeticError):  # the model cannot make these runs
            return _NO_FIT
        term, values = next(surface.terms_at(maximum.x[np.newaxis]))
        return _misfit_of(histograms(term, values))

    def ending_at(self, ends: list[_End]) -> "_Sample":
        """Return the sample with its fit ranges narrowed to these ends."""
        ranges = dict(self.ranges)
        for end in ends:
            first, last = ranges[end.kind]
            ranges[end.kind] = (end.length, last) if end.is_first else (first, end.length)
        return replace(self, ranges=ranges)


def likely_mistakes(problem: Problem, x: Floats) -> tuple[str, ...]:
    """Name the mistakes that would explain a poor fit, whose maximum is at the coordinates x."""
    named = []
    fitted = problem.surface.terms_at(x[np.newaxis])
    for name, (term, values) in zip(problem.samples, fitted, strict=True):
        by_kind = histograms(term, values)
        if _misfit_of(by_kind).excess < _LEAST_GAIN:
            continue
        for text in _mistakes_in(_by_itself(problem, name), by_kind):
            named.append(text if name is None else f"Sample {name}: {text}")
    return tuple(named)


def _misfit_of(by_kind: Mapping[str, Histogram]) -> _Misfit:
    merged = [histogram.merged() for histogram in by_kind.values()]
    freedom = sum(len(bins.observed) - 1 for bins in merged)
    deviance = sum(float(bins.deviances().sum()) for bins in merged)
    return _Misfit(deviance - freedom, math.sqrt(2 * freedom))


def _by_itself(problem: Problem, name: SampleName) -> _Sample:
    """Take a sample out of its problem. Its streamers become Poisson, since others are slow."""
    data = problem.samples[name]
    in_cells = problem.layout.samples[list(problem.samples).index(name)].fixed
    own = Model(problem.model.sizes, scanner=problem.model.scanner)
    fixed = {
        parameter: float(in_cells[parameter][0]) * data.h**kind.dimension
        for parameter, kind in own.parameters.items()
        if parameter in in_cells
    }
    flexible = replace(own, sizes=LawSizes(family(_FLEXIBLE_LAW)))
    of_scanner = {p.name: fixed[p.name] for p in own.scanner.parameters if p.name in fixed}
    return _Sample(data, problem.ranges, [(own, fixed), (flexible, of_scanner)])


def _mistakes_in(sample: _Sample, by_kind: Mapping[str, Histogram]) -> Iterator[str]:
    as_given = sample.misfit()
    if not _LEAST_GAIN <= as_given.excess < math.inf:
        return

    if _is_exchanged(sample, as_given, by_kind.get("gap")):
        yield _SWAPPED if isinstance(sample.data, Histograms) else _INVERTED
        return

    ends = list(_recorded_ends(sample.data, by_kind))
    if not ends:
        return
    narrowed = sample.ending_at(ends).misfit()
    if not as_given.is_removed_in(narrowed):
        return
    needed = []
    for end in ends:
        without_it = sample.ending_at([other for other in ends if other != end]).misfit()
        if without_it.is_removed_in(narrowed):
            needed.append(end)
    for end in needed:
        yield _end_in_words(end, sample.ending_at(needed).ranges[end.kind])


def _is_exchanged(sample: _Sample, as_given: _Misfit, gaps: Histogram | None) -> bool:
    """Tell whether exchanging blobs and gaps fixes the fit, and blaming the scanner does not.

    Where the sizes are nearly exponential, blobs look like gaps. One-cell gaps that the scanner has
    added, or has lost altogether, then fit as the blobs of another size law.
    """
    exchanged = _exchanged(sample.data)
    if exchanged is None or not as_given.is_removed_in(replace(sample, data=exchanged).misfit()):
        return False
    if gaps is None or 0 < gaps.observed[0] < gaps.expected[0]:
        return True  # few but not none, as is usual for the shortest blobs
    shortest_gap, _ = sample.ranges["gap"]
    without_shortest = sample.ending_at([_End("gap", True, shortest_gap + 1)])
    return not as_given.is_removed_in(without_shortest.misfit())


def _exchanged(data: Data) -> Data | None:
    """Return the data with blobs and gaps exchanged, or None if that cannot be what went wrong."""
    if data.close:
        return None  # whoever closed the gaps knew which they are
    if isinstance(data, Histograms):
        return Histograms(data.gaps, data.blobs, h=data.h, track_cells=data.track_cells)
    states = data.runs.states.copy()
    states[data.runs.states == DARK] = BLANK
    states[data.runs.states == BLANK] = DARK
    return Tracks(data.runs._replace(states=states), data.h, dip=data.dip)


def include_an_exchange(mistakes: Iterable[str]) -> bool:
    """Tell whether blobs are taken for gaps in some sample. No model can make up for that."""
    return any(mistake.endswith((_SWAPPED, _INVERTED)) for mistake in mistakes)


def _recorded_ends(data: Data, by_kind: Mapping[str, Histogram]) -> Iterator[_End]:
    """Yield the ends of the occupied lengths. Only a table can have lost its longest runs."""
    for kind, histogram in by_kind.items():
        occupied = np.flatnonzero(histogram.observed)
        first = int(histogram.edges[occupied[0]])
        stop = int(histogram.edges[occupied[-1] + 1])
        if first > histogram.edges[0]:
            yield _End(kind, True, first)
        if isinstance(data, Histograms) and stop not in (OPEN, histogram.edges[-1]):
            yield _End(kind, False, stop - 1)


def _end_in_words(end: _End, fit_range: Range) -> str:
    first, last = fit_range
    option = f"{end.kind}_range=({first}, {last}) (--{end.kind}-range {first}:{last or ''})"
    cells = counted(end.length, "cell")
    if end.is_first:
        return (
            f"The first lengths may be missing: no {end.kind} is shorter than {cells}, and the "
            "misfit goes when the shorter ones count as not recorded. Check that the lengths are "
            f"counted from 1; if short {end.kind}s were left out, fit with {option}."
        )
    return (
        f"The table may be cut off: no {end.kind} is longer than {cells}, and the misfit goes when "
        f"the longer ones count as not recorded. Add their number as an open last bin "
        f"'{end.length + 1}+', or fit with {option}."
    )
