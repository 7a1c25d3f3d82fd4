"""The warnings of a fit: what to know before quoting its numbers.

`fit_warnings` collects those of a maximum-likelihood fit, and `data_warnings` those that every
estimator gives. Each check below returns a list, which is empty if it finds nothing. The codes are
in ``base.warnings``.
"""

import math
from collections.abc import Mapping

import numpy as np

from trackfit.base.text import counted, plus_minus
from trackfit.base.types import Floats, Values
from trackfit.base.warnings import Code, CodedWarning, data_notes, not_converged, prefixed
from trackfit.data import Data, Tracks
from trackfit.data.dips import taken_as_flat
from trackfit.data.evenness import uneven_warnings
from trackfit.inference.layout import SampleName, unit_of
from trackfit.inference.optimum import Z95, Optimum
from trackfit.inference.problem import Problem, quantities, recorded_close
from trackfit.inference.sandwich import repeated_names
from trackfit.inference.search import best_starts
from trackfit.laws.mixture import Mixture
from trackfit.model.parameters import one_row
from trackfit.model.terms.histograms import EVERY_LENGTH, FittedBins, HistogramTerm
from trackfit.model.terms.term import Seen, Term
from trackfit.model.terms.tracks import complete_runs
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.results.estimates import (
    AT_BOUND,
    FIXED,
    OK,
    UNDETERMINED,
    Estimate,
    in_words,
    is_unlimited,
)


def fit_warnings(optimum: Optimum, estimates: Mapping[str, Estimate]) -> list[CodedWarning]:
    """Return the warnings of a maximum-likelihood fit, the gravest first."""
    problem = optimum.problem
    found = []
    if not optimum.best.converged:
        found.append(not_converged())
    found += _undetermined(optimum, estimates)
    for name, estimate in estimates.items():
        if estimate.status == AT_BOUND:
            found.append(_at_bound(optimum, name, estimate))
    invisible = invisible_fractions(problem, optimum.best.x, estimates)
    fitted = problem.surface.sample_values(optimum.best.x[None])
    for k, sample in enumerate(problem.samples):
        own = _outlier_warnings(optimum, k, fitted[k])
        if sample in invisible:
            own.append(_invisible(invisible[sample]))
        own += _sizes_under_a_cell(optimum, fitted[k])
        own += _short_streamers(problem, k, fitted[k])
        own += _beyond_limit(problem, one_row(fitted[k]), problem.steps[sample])
        own += _omitted_scatter(problem, k, estimates)
        found += _about(sample, own)
    found += _few_tracks(problem)
    found += _pulled_constraints(optimum)
    found += _mixture_ridges(problem)
    found += _few_blobs(problem)
    return found + data_warnings(problem, optimum.rescans)


def data_warnings(problem: Problem, rescans: bool = False) -> list[CodedWarning]:
    """Return what every estimator should say about its data and its assumptions."""
    found = []
    for (name, data), term in zip(problem.samples.items(), problem.surface.terms, strict=True):
        found += _about(name, data_notes(data.notes))
        found += _about(name, taken_as_flat(data, problem.samples.values()))
        if isinstance(data, Tracks):
            found += _about(name, uneven_warnings(data.runs, data.name_of))
            found += data.dip_warnings()
        elif data.track_cells is None:
            text = (
                "The fit assumes long tracks, as track_cells is not given. If runs cut by the ends "
                "of short tracks were dropped, give track_cells (--track-cells), or g comes out "
                "high and the size low."
            )
            found.append(CodedWarning(Code.LONG_TRACKS_ASSUMED, text))
        if not isinstance(term, HistogramTerm):
            continue
        if isinstance(data, Tracks):
            text = (
                "With a fit range only complete runs are used. The fit allows for long runs being "
                "cut more often by the ends of the tracks."
            )
            found.append(CodedWarning(Code.COMPLETE_RUNS_ONLY, text))
        for kind, other in (("blob", "gap"), ("gap", "blob")):
            if problem.ranges[kind] != EVERY_LENGTH and kind not in term.bins:
                text = f"No {kind} lies within {kind}_range, so only {other}s are fitted."
                found += _about(name, [CodedWarning(Code.EMPTY_RANGE, text)])
    if problem.model.close < (recorded := recorded_close(problem.data)):
        text = (
            f"The data record that gaps of up to {counted(recorded, 'cell')} are closed or cannot "
            f"be trusted, but the fit has close={problem.model.close}, which biases g. Leave close "
            "(--close) out."
        )
        found.append(CodedWarning(Code.CLOSE_TOO_SMALL, text))
    if not rescans and (names := repeated_names(problem)):
        text = (
            f"Track names repeat across samples ({counted(len(names), 'name')}, such as "
            f"{names[0]}). Rescans of the same tracks are not independent, and these errors are "
            "then too small: fit with rescans=True (--rescans)."
        )
        found.append(CodedWarning(Code.POSSIBLE_RESCANS, text))
    return list(dict.fromkeys(found))


def _about(sample: SampleName, warnings: list[CodedWarning]) -> list[CodedWarning]:
    return warnings if sample is None else prefixed(f"Sample {sample}: ", warnings)


# Parameters that are at a bound or undetermined


def _at_bound(optimum: Optimum, name: str, estimate: Estimate) -> CodedWarning:
    lower, upper = optimum.interval(name, Z95)
    wider = estimate._replace(lower=lower, upper=upper)
    return CodedWarning(
        Code.AT_BOUND,
        f"{name} is at a bound, or within an error of it. Quote its interval: "
        f"{in_words(estimate)} at 68%, {in_words(wider)} at 95%.",
    )


def _undetermined(optimum: Optimum, estimates: Mapping[str, Estimate]) -> list[CodedWarning]:
    lost = [name for name, e in estimates.items() if e.status == UNDETERMINED]
    if not lost:
        return []
    lost_kinds = {optimum.layout.parameters[name].kind.name for name in lost}
    sentences = [
        f"These data cannot determine {', '.join(lost)}; the other intervals are widened to allow "
        "for that."
    ]
    if instead := _bounded_instead(optimum, estimates, lost_kinds):
        sentences.append(f"If the model is right, {'; '.join(instead)}.")
    sentences.append(_remedy(optimum, lost_kinds))
    return [CodedWarning(Code.UNDETERMINED, " ".join(sentences))]


def _bounded_instead(
    optimum: Optimum, estimates: Mapping[str, Estimate], lost_kinds: set[str]
) -> list[str]:
    """Return phrases on the densities and the derived quantities that the fit does bound."""
    phrases = [
        f"{name} is {in_words(estimate)}"
        for name, estimate in estimates.items()
        if optimum.layout.parameters[name].kind.name == "g" and estimate.status == OK
    ]
    model = optimum.problem.model
    wanted = {"effective_size", *model.arrivals.derived()}
    for name, quantity in quantities(optimum.problem).items():
        stands_for_g = quantity.kind == "visible_g" and "g" in lost_kinds
        if quantity.kind not in wanted and not stands_for_g:
            continue
        estimate = optimum.derived(quantity)
        is_a_limit = stands_for_g and estimate.status != FIXED and not is_unlimited(estimate)
        if estimate.status == OK or is_a_limit:
            meaning = f"the {model.derived()[quantity.kind].label}"
            if stands_for_g or quantity.kind in model.arrivals.derived():
                meaning += f" ({quantity.kind})"
            meaning += name.removeprefix(quantity.kind)
            phrases.append(f"{meaning} is {in_words(estimate)}")
    return phrases


def how_to_determine_s(problem: Problem) -> str:
    """Say what would determine the offset, of the things that the user has not done already."""
    parameters = problem.layout.parameters
    is_calibrated = any(parameters[c.name].kind.name == "s" for c in problem.surface.constraints)
    has_two_steps = len(set(problem.steps.values())) > 1
    calibration = "calibrate it and fix or constrain it"
    scan = "scan at a second step h and fit both scans"
    if is_calibrated:
        calibration = "measure it more precisely than its constraint does"
    if has_two_steps:
        scan = "scan more track at both steps"
    return f"To determine s, {calibration}, or {scan}."


def _remedy(optimum: Optimum, lost_kinds: set[str]) -> str:
    for kind in ("blob", "gap"):
        if not any(term.seen(kind).counts.size for term in optimum.surface.terms):
            return "Give both blobs and gaps, or fix what is known from elsewhere."
    arrivals = optimum.problem.model.arrivals
    if arrivals.if_undetermined and lost_kinds.intersection(arrivals.own_names()):
        return arrivals.if_undetermined
    if "s" in lost_kinds:
        return how_to_determine_s(optimum.problem)
    return (
        "Scan more track or at a finer step, fix what is known from elsewhere, or choose a simpler "
        "law."
    )


# Streamers that the scanner cannot see

_INVISIBLE_FRACTION = 0.02  # less, or less than the error of g, is not mentioned
# The fraction of the streamers that may be shorter than the scanner resolves. If all of these were
# erased, g would be low by as much.
_SHORT_FRACTION = 0.05


def invisible_fractions(
    problem: Problem, x: Floats, estimates: Mapping[str, Estimate]
) -> dict[SampleName, float]:
    """Return the fraction of streamers that darken no cell, in each sample where it affects g."""
    fractions = {}
    for sample in problem.layout.samples:
        fraction = 1 - float(problem.model.visible_fraction(sample.values(x[None]))[0])
        g = estimates[sample.density_name]
        if g.status == OK and fraction > max(_INVISIBLE_FRACTION, g.error / g.value):
            fractions[sample.name] = fraction
    return fractions


def invisible_warnings(
    problem: Problem, x: Floats, estimates: Mapping[str, Estimate]
) -> list[CodedWarning]:
    """Warn of each sample whose g counts many streamers that darken no cell."""
    found = []
    for sample, fraction in invisible_fractions(problem, x, estimates).items():
        found += _about(sample, [_invisible(fraction)])
    return found


def _invisible(fraction: float) -> CodedWarning:
    return CodedWarning(
        Code.INVISIBLE_STREAMERS,
        f"Under this law {fraction:.0%} of the streamers are too small to darken a cell. g counts "
        "them, so it rests on the law's shape at sizes that the scanner cannot see. visible_g "
        "leaves them out.",
    )


def _short_streamers(problem: Problem, k: int, values: Values) -> list[CodedWarning]:
    """Warn if whatever hides the short gaps of sample k may also erase its short streamers."""
    row = one_row(values)
    length = problem.model.scanner.shortest_resolved(row)
    if not length:
        return []
    fraction = float(problem.model.law_sizes.law_at(row).cdf(length))
    if fraction <= _SHORT_FRACTION:
        return []
    shown = f"{length * problem.layout.samples[k].h:.2g} {problem.unit}".rstrip()
    text = (
        f"Gaps of about {shown} are lost or closed, and {fraction:.0%} of the streamers are as "
        "short as that. Blur that hides such gaps may erase such streamers too. The fit does not "
        "allow for that, and g is then low. Check that a lower threshold gives the same g."
    )
    return [CodedWarning(Code.SHORT_STREAMERS, text)]


# Intervals that may undercover

ENOUGH_BLOBS = 500  # the calibration study finds nominal coverage from here up
_FEWEST_STUDIED = 50  # with so many it finds them a little short, and fewer are worse


def _few_blobs(problem: Problem) -> list[CodedWarning]:
    """Warn if the blobs are too few for the intervals to have their nominal coverage."""
    blobs = sum(int(term.seen("blob").counts.sum()) for term in problem.surface.terms)
    if not 0 < blobs < ENOUGH_BLOBS or not problem.layout.free:
        return []
    extent = "much" if blobs < _FEWEST_STUDIED else "a little"
    text = (
        f"With only {counted(blobs, 'blob')} to fit, the intervals are approximate, and may be "
        f"{extent} too short."
    )
    return [CodedWarning(Code.FEW_BLOBS, text)]


def _mixture_ridges(problem: Problem) -> list[CodedWarning]:
    """Warn if the sizes are a mixture that is fitted."""
    if not isinstance(problem.model.law, Mixture) or not _fits_sizes(problem):
        return []
    text = (
        "The likelihood of a mixture has long ridges and several maxima. The search can miss one, "
        "so the intervals of g and the sizes may be too short. If the model fits, visible_g "
        "is safer to quote."
    )
    return [CodedWarning(Code.MIXTURE_RIDGES, text)]


def _sizes_under_a_cell(optimum: Optimum, values: Values) -> list[CodedWarning]:
    """Warn if most of the fitted sizes of a sample are under a cell. Its values are in cells."""
    problem = optimum.problem
    # A streamer that darkens three cells is larger than one. That settles the usual case, without
    # the law's distribution, which takes longer to make than a whole fit.
    darkens_three = problem.model.sizes.cell_probabilities(values, 2).more_than[0, 2]
    if darkens_three >= 0.5 or not _fits_sizes(problem):
        return []
    fraction = float(problem.model.law_sizes.law_at(one_row(values)).cdf(1.0))
    if fraction <= 0.5:
        return []
    text = (
        f"Under this law {fraction:.0%} of the streamers are smaller than a cell. The search can "
        "then miss other values that fit as well, so the intervals of g and the sizes may be too "
        "short. Scan at a finer step, or quote visible_g if the model fits."
    )
    return [CodedWarning(Code.SIZES_UNDER_A_CELL, text)]


def _fits_sizes(problem: Problem) -> bool:
    of_sizes = {parameter.name for parameter in problem.model.sizes.parameters}
    return any(parameter.kind.name in of_sizes for parameter in problem.layout.free)


# Constraints that the data contradict

LARGE_PULL = 3.0  # standard deviations, which chance passes 3 times in 1,000
# A measurement that is much sharper than the data hardly moves, however far off they are. So from
# this pull on they are also fitted without it.
_WORTH_A_REFIT = 0.5


def _pulled_constraints(optimum: Optimum) -> list[CodedWarning]:
    """Warn of each outside measurement that the data contradict."""
    surface = optimum.surface
    found = []
    for k, pull in enumerate(surface.pulls(optimum.best.x)):
        name, value, error = surface.constraints[k]
        size = abs(pull.size)
        if size > LARGE_PULL:
            opening = f"The data pull {name} {size:.1f} errors from its measurement"
        elif size > _WORTH_A_REFIT and (distance := _distance(optimum, k)) > LARGE_PULL:
            opening = f"The data lie {distance:.1f} errors from the measurement of {name}"
        else:
            continue
        text = f"{opening}, {plus_minus(value, error)}. Check that measurement and the size law."
        found.append(CodedWarning(Code.CONSTRAINT_PULLED, text))
    return found


def _distance(optimum: Optimum, k: int) -> float:
    """Return how far constraint k is from the rest, by what the likelihood gains without it."""
    surface = optimum.problem.surface
    others = [measured for i, measured in enumerate(surface.constraints) if i != k]
    released = maximize(surface.with_data(surface.terms, others), optimum.best.x, tolerance=LOOSE)
    return math.sqrt(2 * max(released.loglik - optimum.best.loglik, 0.0))


# Outliers: scratches far longer than any blob, and dust shorter

_RARE = 1e-3  # a run is named if fewer than this many are expected to be as long
_FEW = 3  # so many equal runs, or _FEW_FRACTION of the blobs, can still be flaws
_FEW_FRACTION = 0.02
_ENOUGH_RUNS = 10  # to judge others by
_INFLUENTIAL = 6.0  # the log-likelihood that the other runs would gain without the shortest blobs


def _outlier_warnings(optimum: Optimum, k: int, values: Values) -> list[CodedWarning]:
    """Name the outliers of sample k, which has the fitted ``values``."""
    return _longest_runs(optimum.surface.terms[k], values) or _shortest_blobs(optimum, k)


def stands_apart(seen: Seen) -> bool:
    """Tell whether the longest runs lie so far out that the fit may have bent to them."""
    lengths, counts = seen
    return (
        lengths[-1] > 5 * lengths[-2] + 20 and counts[-1] <= _FEW and counts.sum() >= _ENOUGH_RUNS
    )


def _longest_runs(term: Term, values: Values) -> list[CodedWarning]:
    runs = {kind: term.seen(kind) for kind in ("blob", "gap")}
    laws = term.laws_of_longest(values)
    found = []
    for kind, seen in runs.items():
        if len(seen.lengths) < 2:
            continue
        law = laws.of(kind)
        log_tail = law.log_at_least(seen.longest) - law.log_at_least(term.shortest_fitted(kind))
        expected = seen.counts.sum() * math.exp(log_tail)
        if expected < _RARE or stands_apart(seen):
            text = (
                f"Outlier: the {kind} of {seen.lengths[-1]} cells is far longer than expected (the "
                f"next is {seen.lengths[-2]}) and may drive the fit. If it is a flaw of the film, "
                f"leave it out with {kind}_range (--{kind}-range). measure finds odd tracks itself."
            )
            found.append(CodedWarning(Code.OUTLIER, text))
    return found


def _shortest_blobs(optimum: Optimum, k: int) -> list[CodedWarning]:
    """Name a few short blobs without which the other runs would be fitted quite differently."""
    surface = optimum.surface
    x = optimum.best.x
    lengths = surface.terms[k].seen("blob").lengths
    if len(lengths) < 2 or not len(x) or (surface.is_smooth and lengths[1] == lengths[0] + 1):
        return []
    term = complete_runs(surface.terms[k])
    lengths, counts = term.seen("blob")
    if len(lengths) < 2 or counts[1:].sum() < _ENOUGH_RUNS:
        return []
    if counts[0] > max(_FEW, _FEW_FRACTION * counts.sum()):
        return []

    terms = list(surface.terms)
    terms[k] = _without_blobs_up_to(term, lengths[0])
    rest = surface.with_data(terms, surface.constraints)
    refits = [maximize(rest, start, tolerance=LOOSE) for start in (x, best_starts(rest)[0])]
    if not max(refit.loglik for refit in refits) > rest.loglik(x[None])[0] + _INFLUENTIAL:
        return []
    text = (
        f"Outlier: the bin of blob length {lengths[0]} ({counted(counts[0], 'blob')}) drives the "
        "fit, since the law must allow streamers that short. If it is dust, leave it out with "
        "blob_range (--blob-range) or fit a mixture."
    )
    return [CodedWarning(Code.OUTLIER, text)]


def _without_blobs_up_to(term: HistogramTerm, length: int) -> HistogramTerm:
    edges, counts = term.bins["blob"]
    first = int(np.searchsorted(edges[:-1], length)) + 1
    longer = FittedBins(edges[first:], counts[first:])
    return term.with_bins({**term.bins, "blob": longer})


# The limits of the arrivals, and scatter between tracks

_NOTICEABLE = 1.1  # an error that is short by less than this factor is not mentioned
# A mean of n values whose scatter is fitted has an error that is short by about 1/n of itself.
_ENOUGH_TRACKS = 10


def _beyond_limit(problem: Problem, values: Mapping[str, float], h: float) -> list[CodedWarning]:
    """Warn if the run laws cannot reach these values, which are in cells."""
    arrivals = problem.model.arrivals
    used = arrivals.within_limits(values)
    if arrivals.limit is None or used == values:
        return []
    name, code, warning, _ = arrivals.limit
    dimension = problem.model.parameters[name].dimension
    limit = f"{used[name] * h**dimension:.3g} {unit_of(dimension, problem.unit)}".rstrip()
    return [CodedWarning(code, warning.format(limit=limit))]


def _scatter_of_densities(problem: Problem, k: int, estimates: Mapping[str, Estimate]) -> float:
    """Return the standard deviation of the tracks' densities, if sample k's error of g omits it."""
    members = problem.layout.samples[k].members
    scatter = problem.model.arrivals.track_scatter
    if scatter is None or not isinstance(problem.surface.terms[k], HistogramTerm):
        return 0.0
    g = estimates[members["g"].name]
    return 0.0 if g.status == FIXED else g.value * estimates[members[scatter].name].value


def omitted_error(problem: Problem, k: int, estimates: Mapping[str, Estimate]) -> float | None:
    """Return what the error of sample k's g lacks, or None if the number of tracks is unknown.

    Histograms of a mixed beam count every run as a new draw from the beam. But the beam was drawn
    from only once for each of n tracks, and the mean of those densities scatters by
    ``g · g_cv / √n``.
    """
    scatter = _scatter_of_densities(problem, k, estimates)
    if scatter == 0:
        return 0.0
    tracks = _track_count(list(problem.samples.values())[k])
    return None if tracks is None else scatter / math.sqrt(tracks)


def _omitted_scatter(
    problem: Problem, k: int, estimates: Mapping[str, Estimate]
) -> list[CodedWarning]:
    """Warn that histograms of a mixed beam give too small an error of g, and say by how much."""
    omitted = omitted_error(problem, k, estimates)
    if omitted == 0:
        return []
    g = estimates[problem.layout.samples[k].density_name]
    if omitted is None:
        scatter = _scatter_of_densities(problem, k, estimates)
        size = f"For n tracks, add {_in_unit(scatter, g)} / √n to it in quadrature."
    else:
        whole = math.hypot(g.error, omitted)
        if not whole > _NOTICEABLE * g.error:
            return []
        tracks = _track_count(list(problem.samples.values())[k]) or 1
        size = (
            f"For about {counted(tracks, 'track')} it should be {_in_unit(whole, g)}, "
            f"which is {whole / g.error:.1f} times as large."
        )
    text = (
        "Histograms do not tell which runs share a track, so the error of g leaves out the chance "
        f"in which tracks were drawn from the beam. {size} Whole tracks without a fit range "
        "allow for this."
    )
    return [CodedWarning(Code.ERROR_OMITS_TRACKS, text)]


def _few_tracks(problem: Problem) -> list[CodedWarning]:
    """Warn if so few tracks make their fitted scatter, and the error of g, too small."""
    scatter = problem.model.arrivals.track_scatter
    if not any(parameter.kind.name == scatter for parameter in problem.layout.free):
        return []
    counts = [_track_count(data) for data in problem.samples.values()]
    tracks = sum(math.inf if count is None else count for count in counts)
    if tracks >= _ENOUGH_TRACKS:
        return []
    text = (
        f"With only {counted(int(tracks), 'track')}, {scatter} tends to come out low, and so does "
        f"the error of g as the mean of the beam. Scan more tracks, or fix {scatter} if it is "
        "known."
    )
    return [CodedWarning(Code.FEW_TRACKS, text)]


def _in_unit(value: float, estimate: Estimate) -> str:
    return f"{value:.2g} {estimate.unit}".rstrip()


def _track_count(data: Data) -> int | None:
    """Return the number of tracks, which histograms give roughly if they have ``track_cells``."""
    if isinstance(data, Tracks):
        return len(data)
    if data.track_cells is None:
        return None
    cells = sum(float(bins.lower @ bins.counts) for bins in (data.blobs, data.gaps))
    return max(round(cells / data.track_cells), 1)
