"""The search for the global maximum, and for local maxima that fit about as well.

`search` starts from moment estimates, which the mean gap and the mean blob give. One climb is
enough for most data. The rest is for what makes several maxima: the ridge along which s trades
against the size, the flat stretch near cv = 0, laws with kinks or with two components, and the
correlation length of the arrivals.
`missed_maximum` checks each end of an interval for a branch that its profile has not followed.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.progress import meter
from trackfit.base.text import counted
from trackfit.base.types import Bools, Floats
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.parameters import as_rows, one_row
from trackfit.model.scanners import MIDDLE_OFFSET
from trackfit.model.terms.term import Seen, Term
from trackfit.model.terms.tracks import complete_runs
from trackfit.optimize.climb import LOOSE, climb_from, lifted, maximize
from trackfit.optimize.profile import profile_points
from trackfit.optimize.surface import Point, clipped, rough_covariance, rounding

# The global maximum

TIE = 1e-4  # log-likelihoods closer than this are equal

_SHARP = 0.2  # a coordinate with a larger error may have distant local maxima
_CLEAR_OF_BOUNDS = 4  # errors
_ENDS_OF_S = (0.0, 0.5)

_MAYBE_ZERO_CV = 0.3  # a smaller cv is tried at 0 too

_JUST_INSIDE = 1e-3  # of the limit of the arrivals, in the coordinates


def search(surface: LikelihoodSurface, extra: Sequence[Floats] = ()) -> tuple[list[Point], bool]:
    """Return local maxima, the best first, and whether the best `is_regular`.

    Some of the maxima have s held. Profiles start from them, so that an interval covers every
    region that was found. ``extra`` are more starts to try.
    """
    starts = best_starts(surface)
    found = climb_with_s_last(surface, starts[0])
    found += [maximize(surface, x) for x in extra]
    all_but_s = ~surface.layout.is_offset
    other_peaks = [maximize(surface, x, all_but_s, LOOSE) for x in _other_peak_starts(surface)]
    local_maxima = [peak for peak in other_peaks if _is_competitive(peak, _highest(found))]
    found += local_maxima
    best = _highest(found)
    if is_regular(surface, best) and not local_maxima:
        return [best], True

    # Arrivals with a correlation length are vague by nature. That calls for other lengths, and
    # only vague sizes call for other sizes.
    arrivals = surface.model.arrivals
    length = arrivals.correlation_length
    more = _other_lengths(surface, starts, length.parameter) if length else []
    is_own = _are_of(surface, arrivals.own_names() if length else ())
    is_vague = _is_vague(best, all_but_s & ~is_own)
    if not surface.is_smooth or surface.model.sizes.is_mixture or is_vague:
        runners_up = starts[1 : 1 if length else 2 * len(best.x)]
        more += [*runners_up, *_far_starts(surface)]
    with meter("Other starts", len(more)) as advance:
        for x in more:
            found.append(maximize(surface, x, all_but_s, LOOSE))
            advance(1)
    if surface.model.sizes.is_mixture:
        found += _climbs_with_one_component(surface, starts)
    if surface.layout.is_offset.any():
        for s in _ENDS_OF_S:
            found += _climb_at_offset(surface, _highest(found).x, s)
    found.append(maximize(surface, _highest(found).x))
    if arrivals.limit:
        found = _with_limit_as_bound(surface, found)
    return best_first(surface, found), False


def _are_of(surface: LikelihoodSurface, kinds: Collection[str]) -> Bools:
    """Mark the coordinates of these parameters of the model."""
    return np.array([p.kind.name in kinds for p in surface.layout.free], bool)


def _other_lengths(surface: LikelihoodSurface, starts: Floats, parameter: str) -> list[Floats]:
    """Return the likeliest start at each correlation length but that of the first."""
    _, likeliest = np.unique(starts[:, _are_of(surface, [parameter])], axis=0, return_index=True)
    return [starts[k] for k in sorted(likeliest) if k]


def _with_limit_as_bound(surface: LikelihoodSurface, found: list[Point]) -> list[Point]:
    """Treat the limit of the arrivals as a bound, although the surface goes on flat beyond it.

    A climb on that flat is one along the bound, but cannot see whether the ground rises inside. So
    the best is repeated from just inside, and the other maxima on the flat are the same one again.
    """

    def at_limit(x: Floats) -> Floats:
        within = surface.model.arrivals.within_limits
        rows = (as_rows([within(one_row(values))]) for values in surface.sample_values(x[None]))
        return surface.layout.from_samples(rows)[0]

    best = _highest(found)
    edge = at_limit(best.x)
    is_beyond = edge < best.x - _JUST_INSIDE
    if not is_beyond.any():
        return found
    others = [point for point in found if _distance(at_limit(point.x), edge) > _SHARP]
    again = maximize(surface, np.where(is_beyond, edge - _JUST_INSIDE, best.x), tolerance=LOOSE)
    if again.loglik > best.loglik + LOOSE:
        best = maximize(surface, again.x)
    return [best, *others]


def _climbs_with_one_component(surface: LikelihoodSurface, starts: Floats) -> list[Point]:
    """Climb with a mixture's weight held at each end. If that fits, the other size is arbitrary."""
    is_weight = _are_of(surface, ["weight"])
    if not is_weight.any():
        return []
    others = ~(is_weight | surface.layout.is_offset)
    likeliest = [
        ranked(surface, np.where(is_weight, end, starts))[:1] for end in (surface.low, surface.high)
    ]
    return [maximize(surface, x, others, LOOSE) for x in np.concatenate(likeliest)]


def _climb_at_offset(surface: LikelihoodSurface, x: Floats, s: float) -> list[Point]:
    """Climb with the offset held at s, from x moved along the ridge or from a fresh start."""
    rows = np.vstack([_at_offsets(surface, x, [s]), candidates(surface, [_AS_ESTIMATED], s)])
    tries = 1 if surface.is_smooth else 2
    return [
        maximize(surface, row, ~surface.layout.is_offset) for row in ranked(surface, rows)[:tries]
    ]


def climb_with_s_last(surface: LikelihoodSurface, x: Floats) -> list[Point]:
    """Climb with s held, and then with s free. So s stays put if the data say nothing about it."""
    is_offset = surface.layout.is_offset
    held = maximize(surface, x, ~is_offset)
    if not is_offset.any():
        return [held]
    return [held, maximize(surface, held.x)]


def is_regular(surface: LikelihoodSurface, point: Point) -> bool:
    """Tell whether this is a sharp, smooth maximum inside the bounds, and so the only one."""
    if not point.converged or not surface.is_smooth or surface.model.sizes.is_mixture:
        return False
    variances = rough_covariance(point.information).diagonal().tolist()
    below = (point.x - surface.low).tolist()
    above = (surface.high - point.x).tolist()
    for i, (p, variance) in enumerate(zip(surface.layout.free, variances, strict=True)):
        room = above[i] if p.kind.regular_at_zero else min(below[i], above[i])
        if not 0 < variance < min(_SHARP, room / _CLEAR_OF_BOUNDS) ** 2:
            return False
    return True


def best_first(surface: LikelihoodSurface, found: list[Point]) -> list[Point]:
    """Order the maxima. The best moves onto cv = 0 if that fits as well."""
    found = list(found)
    best = _highest(found)
    for i in np.flatnonzero(surface.flat_at_zero):
        if 0 < best.x[i] < _MAYBE_ZERO_CV:
            at_zero = surface.flat_at_zero & (best.x == 0)
            at_zero[i] = True
            free = ~(at_zero | surface.layout.is_offset)
            sharp = maximize(surface, np.where(at_zero, 0.0, best.x), free)
            found.append(sharp)
            if sharp.converged and sharp.loglik > best.loglik - TIE:
                best = sharp
    return [best, *(point for point in found if point is not best and point.is_possible)]


def _is_competitive(other: Point, best: Point) -> bool:
    """Tell whether another maximum lies elsewhere, and is high enough to belong to an interval."""
    is_elsewhere = _distance(other.x, best.x) > _SHARP
    return bool(is_elsewhere and other.loglik > best.loglik - _STARTS_BELOW)


def _is_vague(point: Point, among: Bools) -> bool:
    errors = np.sqrt(rough_covariance(point.information[among][:, among]).diagonal())
    return not point.converged or bool((errors > _SHARP).any())


def _highest(found: list[Point]) -> Point:
    """Return the highest point. Among equals that is the earliest."""
    top = max(point.loglik for point in found)
    return next(point for point in found if point.loglik >= top - TIE / 10 - rounding(top))


def _at_offsets(surface: LikelihoodSurface, x: Floats, offsets: Sequence[float]) -> Floats:
    """Return a row for each offset: x moved there along the ridge."""
    sizes = surface.model.law_sizes
    return surface.layout.from_samples(
        as_rows([sizes.at_offset(values, s) for s in offsets])
        for values in map(one_row, surface.sample_values(x[None]))
    )


# Starting values


class Factors(NamedTuple):
    """Factors on the rough density and on the rough size. A size factor of 0 means tiny sizes."""

    density: float
    size: float


_AS_ESTIMATED = Factors(1.0, 1.0)
_OTHER_SIZES = (Factors(1.0, 0.7), Factors(1.0, 1.3))
_NEARBY = (_AS_ESTIMATED, *_OTHER_SIZES, Factors(0.3, 1.5), Factors(2.5, 0.7))
_FAR = (Factors(1.0, 0.3), Factors(3.0, 0.3), Factors(0.03, 2.0), Factors(1.0, 10.0))
_TINY = Factors(1.0, 0.0)
_HALVED_SIZES = tuple(Factors(1.0, 0.5**k) for k in range(12))

# What is assumed of data without blobs, and of data without gaps.
_USUAL_SIZE = 4.0  # cells
_USUAL_LOAD = 0.7  # g times the cells that a streamer darkens

_SHORTEST_MEAN_GAP = 1.02  # at 1 the density would be infinite
_SMALLEST_ROUGH_SIZE = 0.3  # cells
_TINY_SIZE = 0.01
# Under a law with a least size, the shortest blob caps the sizes. Starts lie this far below it.
_BELOW_THE_CAP = (0.05, 0.3, 0.7, 1.3)
_SMALLEST_CAPPED_SIZE = 0.1


class Rough(NamedTuple):
    """A first estimate of g, and of the mean number of cells that a streamer darkens."""

    g: float
    cells_darkened: float


def _mean_length(seen: Seen) -> float:
    """Return the mean, with a lone run far beyond all others cut short. It may be a flaw."""
    lengths, counts = seen
    if len(lengths) > 1 and counts[-1] == 1:
        lengths = np.minimum(lengths, 3.0 * lengths[-2] + 50)
    return float(lengths @ counts.astype(float) / counts.sum())


def rough_estimate(term: Term) -> Rough:
    """Solve ``gap = 1 / (1 - exp(-g))`` and ``blob / gap = exp(g * cells_darkened) - 1``."""
    blobs = term.seen("blob")
    gaps = term.seen("gap")
    if not gaps.counts.size:
        g = math.expm1(_USUAL_LOAD) / _mean_length(blobs)
        return Rough(g, _USUAL_LOAD / g)
    # Gaps have no memory, so those above a cut are like all gaps, shifted.
    close = term.model.close
    # A gap at an end of a track stays open however short it is, so the mean can be below the cut.
    gap = max(_mean_length(gaps) - max(term.shortest_fitted("gap") - 1, close), 1.0)
    g = -math.log1p(-1 / max(gap, _SHORTEST_MEAN_GAP))
    if not blobs.counts.size:
        return Rough(g, _USUAL_SIZE + 1)
    # Closing the gaps of up to k cells is like making every streamer and every blob k longer.
    return Rough(g, math.log1p((_mean_length(blobs) + close) / gap) / g - close)


def candidates(
    surface: LikelihoodSurface,
    factors: Sequence[Factors],
    s: float = MIDDLE_OFFSET,
    *,
    capped: bool = True,
) -> Floats:
    """Return rows of coordinates: the model's own starts at each pair of factors.

    Under a law with kinks there are also starts at the sizes that the shortest blob has ``capped``.
    """
    of_samples = []
    for term, sample in zip(surface.terms, surface.layout.samples, strict=True):
        offset = float(sample.fixed["s"][0]) if "s" in sample.fixed else s
        g, cells = rough_estimate(term)
        size = max(cells - 1 + 2 * offset, _SMALLEST_ROUGH_SIZE)
        g /= term.mean_secant
        guesses = [(g * f.density, size * f.size if f.size else _TINY_SIZE) for f in factors]
        if capped and not surface.is_smooth:
            cap = term.seen("blob").lengths.min(initial=int(cells) + 1) + 2 * offset
            guesses += [(g, max(cap - less, _SMALLEST_CAPPED_SIZE)) for less in _BELOW_THE_CAP]
        starts = [row for guess in guesses for row in surface.model.starting_values(*guess, offset)]
        of_samples.append(as_rows(starts))
    return surface.layout.from_samples(of_samples)


def ranked(surface: LikelihoodSurface, rows: Floats) -> Floats:
    """Return the rows at which the data are possible, the likeliest first."""
    if not len(rows):
        return rows
    loglik = surface.loglik(rows)
    order = (-loglik).argsort(kind="stable")
    return rows[order[loglik[order] > -np.inf]]


def best_starts(surface: LikelihoodSurface) -> Floats:
    """Return starts, the likeliest first, or say which runs the law cannot make."""
    has_gaps = all(term.seen("gap").counts.size for term in surface.terms)
    rows = candidates(surface, [_AS_ESTIMATED] if has_gaps and surface.is_smooth else _NEARBY)
    starts = ranked(surface, rows)
    if not len(starts):
        smaller = [candidates(surface, _HALVED_SIZES, s) for s in (MIDDLE_OFFSET, 0.5, 0.0)]
        starts = ranked(surface, np.concatenate(smaller))
    if not len(starts):
        raise InputError(_why_impossible(surface, rows[0]))
    return starts


def likeliest_with(surface: LikelihoodSurface, values: Mapping[str, float]) -> Floats:
    """Return the likeliest start that has these values, or if none is possible, any other."""
    rows = candidates(surface, [_AS_ESTIMATED])
    for i, p in enumerate(surface.layout.free):
        if p.name in values:
            rows[:, i] = p.coordinate(values[p.name])
    starts = ranked(surface, np.unique(clipped(surface, rows), axis=0))
    return starts[0] if len(starts) else best_starts(surface)[0]


def _far_starts(surface: LikelihoodSurface) -> list[Floats]:
    """Return a start for each region where another maximum, or an equally good one, may lie."""
    return _likeliest_of_each(surface, (*_OTHER_SIZES, *_FAR, _TINY), capped=True)


def _other_peak_starts(surface: LikelihoodSurface) -> list[Floats]:
    """Return starts at other sizes, if a fit range may hide the blobs that are single streamers.

    The shortest blobs within the range may then be single streamers, or pairs of smaller ones.
    """
    for term in surface.terms:
        lengths = term.seen("blob").lengths
        if lengths.size and term.shortest_fitted("blob") > 1:
            # A streamer darkens about half a cell more than its size.
            single = (lengths[0] - 0.5) / max(rough_estimate(term).cells_darkened - 0.5, 0.5)
            return _likeliest_of_each(
                surface, [Factors(1.0, single), Factors(1.0, single / 2)], capped=False
            )
    return []


def _likeliest_of_each(
    surface: LikelihoodSurface, regions: Sequence[Factors], capped: bool
) -> list[Floats]:
    starts = []
    for factors in regions:
        possible = ranked(surface, candidates(surface, [factors], capped=capped))
        if len(possible):
            starts.append(possible[0])
    return starts


def _why_impossible(surface: LikelihoodSurface, x: Floats) -> str:
    culprit = "some runs"
    for term, values in surface.terms_at(x[None]):
        lengths, counts = complete_runs(term).seen("blob")
        if lengths.size and term.loglik(values)[0] == -np.inf:
            culprit = f"the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')})"
    return (
        f"{culprit} cannot occur under the {surface.model.sizes.name} law with the fixed values: "
        "the log-likelihood is -inf. Free the size, choose a law with a spread, or leave short "
        "blobs out with blob_range (--blob-range)"
    )


# Local maxima at the end of an interval

# Near cv = 0 the likelihood is flat, and a climb cannot tell that it rises further on. So at the
# end of an interval, a cv below _SMALL_CV is tried at each rung of the ladder clearly above it.
_SMALL_CV = 0.2
_CV_LADDER = (0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3)
_CLEARLY_ABOVE = 1.3

# The check of an interval's end. Each is a difference of log-likelihood from that end, or a
# distance in the coordinates.
_KNOWN_MAXIMA_BELOW = 2.0
_STARTS_BELOW = 4.0
_MISSED_ABOVE = 0.02
_FAR_END = 0.3
_SAME_START = 1e-3


def missed_maximum(
    surface: LikelihoodSurface, maxima: Sequence[Point], end: Floats, i: int, level: float
) -> Point | None:
    """Check the ``end`` of coordinate i's interval, where its profile has fallen to ``level``.

    A profile follows one branch of the likelihood. Return a point of another branch that has the
    same coordinate i and lies above that level, if there is one. The interval then goes on.
    """
    others = np.arange(len(end)) != i
    groups = _other_branches(surface, maxima, end, i, level)
    starts = _promising_starts(surface, groups, end, i, level) if groups else []
    if not starts:
        return None
    found = surface.points(np.array([lifted(surface, x, others) for x in starts]))
    for x, loglik, score, information in zip(*found, strict=True):
        point = climb_from(surface, Point(x, loglik, score, information), others, LOOSE / 30)
        if point.loglik > level + _MISSED_ABOVE + rounding(level):
            return point
    return None


def _promising_starts(
    surface: LikelihoodSurface, groups: list[Floats], end: Floats, i: int, level: float
) -> list[Floats]:
    """Move the groups to coordinate i of the end. Return the likeliest of each, if new and near."""
    rows = np.concatenate(groups)
    rows[:, i] = end[i]
    loglik = surface.loglik(rows).tolist()
    points = rows.tolist()
    chosen: list[int] = []
    for first, past in pairwise(accumulate(map(len, groups), initial=0)):
        k = max(range(first, past), key=loglik.__getitem__)
        is_new = all(_distance(points[k], points[earlier]) >= _SAME_START for earlier in chosen)
        if is_new and loglik[k] > level - _STARTS_BELOW:
            chosen.append(k)
    return [rows[k] for k in chosen]


def _distance(first: Iterable[float], second: Iterable[float]) -> float:
    """Return the largest difference of a coordinate."""
    return max((abs(a - b) for a, b in zip(first, second, strict=True)), default=0.0)


def _other_branches(
    surface: LikelihoodSurface, maxima: Sequence[Point], end: Floats, i: int, level: float
) -> list[Floats]:
    """Return groups of starts, each of which may lead to another branch."""
    best = maxima[0]
    wider = _with_larger_cv(surface, end)
    high_maxima = [m.x for m in maxima if m.loglik > level - _KNOWN_MAXIMA_BELOW]
    # Only the likeliest start of a group is climbed from, and the low rungs would always win.
    low_rungs = wider[:-2]
    top_rungs = wider[-2:]
    if surface.is_costly:  # the branch of the best is not followed a second time
        elsewhere = [x for x in high_maxima if _distance(x, best.x) > _SHARP]
        groups = [low_rungs, top_rungs, np.array(elsewhere)]
    else:
        groups = [end[None], low_rungs, top_rungs, np.array(high_maxima)]
        if _distance(end.tolist(), best.x.tolist()) > _FAR_END:  # walk there again, in small steps
            way = np.linspace(best.x[i], end[i], 4)[1:]
            groups.append(profile_points(surface, [best], i, way)[-1].x[None])
    if any(j != i for j in surface.layout.is_offset.nonzero()[0]):
        groups += [row[None] for row in _at_offsets(surface, end, _ENDS_OF_S)]
    return [group for group in groups if len(group)]


def _with_larger_cv(surface: LikelihoodSurface, x: Floats) -> Floats:
    """Return rows of x with each small cv raised up the ladder."""
    rows = []
    for i in (surface.flat_at_zero & (x < _SMALL_CV)).nonzero()[0]:
        for rung in _CV_LADDER:
            if rung > _CLEARLY_ABOVE * x[i]:
                rows.append(x.copy())
                rows[-1][i] = min(rung, surface.high[i])
    return np.array(rows).reshape(len(rows), len(x))
