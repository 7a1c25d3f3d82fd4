"""What a fit says in words about how far it can be trusted."""

from collections.abc import Mapping

from trackfit.base.text import counted
from trackfit.base.types import Floats, Values
from trackfit.data import Histograms, Tracks
from trackfit.inference.arrival_warnings import beyond_reach, few_tracks, omitted_scatter
from trackfit.inference.derived import quantities
from trackfit.inference.estimates import quantity_estimate
from trackfit.inference.interval_warnings import (
    few_blobs,
    mixture_ridges,
    pulled_constraints,
    sizes_under_a_cell,
)
from trackfit.inference.layout import SampleName
from trackfit.inference.optimum import Z95, Optimum
from trackfit.inference.outliers import outlier_warnings
from trackfit.inference.problem import Problem, recorded_close
from trackfit.inference.rescans import repeated_names
from trackfit.model.parameters import one_row
from trackfit.model.terms.histograms import EVERY_LENGTH, HistogramTerm
from trackfit.results import estimates as statuses
from trackfit.results.estimates import FIXED, OK, Estimate, in_words, is_unlimited
from trackfit.results.warnings import CodedWarning, data_notes, not_converged, prefixed

AT_BOUND = "at-bound"
CLOSE_TOO_SMALL = "close-too-small"
COMPLETE_RUNS_ONLY = "complete-runs-only"
EMPTY_RANGE = "empty-range"
INVISIBLE_STREAMERS = "invisible-streamers"
LONG_TRACKS_ASSUMED = "long-tracks-assumed"
POSSIBLE_RESCANS = "possible-rescans"
SHORT_STREAMERS = "short-streamers"
UNDETERMINED = "undetermined"

_INVISIBLE_SHARE = 0.02  # a smaller share, or one within the error of g, is not mentioned
# The share of the streamers that may be shorter than the scanner resolves. If all of these were
# erased, g would be low by as much.
_SHORT_SHARE = 0.05

_MEANINGS = {
    "effective_size": "the effective size (mean - 2sh)",
    "total_g": "the density of all streamers (total_g)",
    "visible_g": "the density of visible streamers",
}


def fit_warnings(optimum: Optimum, estimates: Mapping[str, Estimate]) -> list[CodedWarning]:
    """Return the warnings of a maximum-likelihood fit, the gravest first."""
    problem = optimum.problem
    found = []
    if not optimum.best.converged:
        found.append(not_converged())
    found += _undetermined(optimum, estimates)
    for name, estimate in estimates.items():
        if estimate.status == statuses.AT_BOUND:
            found.append(_at_bound(optimum, name, estimate))
    invisible = invisible_shares(problem, optimum.best.x, estimates)
    fitted = problem.surface.sample_values(optimum.best.x[None])
    for k, sample in enumerate(problem.samples):
        own = outlier_warnings(optimum, k, fitted[k])
        if sample in invisible:
            own.append(_invisible(invisible[sample]))
        own += sizes_under_a_cell(optimum, fitted[k])
        own += short_streamers(problem, k, fitted[k])
        own += beyond_reach(problem, one_row(fitted[k]), problem.steps[sample])
        own += omitted_scatter(problem, k, estimates)
        found += _about(sample, own)
    found += few_tracks(problem)
    found += pulled_constraints(optimum)
    found += mixture_ridges(problem)
    found += few_blobs(problem)
    return found + data_warnings(problem, optimum.rescans)


def data_warnings(problem: Problem, rescans: bool = False) -> list[CodedWarning]:
    """Return what every estimator should say about its data and its assumptions."""
    found = []
    for (name, data), term in zip(problem.samples.items(), problem.surface.terms, strict=True):
        found += _about(name, data_notes(data.notes))
        if isinstance(data, Histograms) and data.track_cells is None:
            text = (
                "The fit assumes long tracks, as track_cells is not given. If runs cut by the ends "
                "of short tracks were dropped, give track_cells (--track-cells), or g comes out "
                "high and the size low."
            )
            found.append(CodedWarning(LONG_TRACKS_ASSUMED, text))
        if not isinstance(term, HistogramTerm):
            continue
        if isinstance(data, Tracks):
            text = (
                "With a fit range only complete runs are used. The fit allows for long runs being "
                "cut more often by the ends of the tracks."
            )
            found.append(CodedWarning(COMPLETE_RUNS_ONLY, text))
        for kind, other in (("blob", "gap"), ("gap", "blob")):
            if problem.ranges[kind] != EVERY_LENGTH and kind not in term.bins:
                text = f"No {kind} lies within {kind}_range, so only {other}s are fitted."
                found += _about(name, [CodedWarning(EMPTY_RANGE, text)])
    if problem.model.close < (recorded := recorded_close(problem.data)):
        text = (
            f"The data record that gaps of up to {counted(recorded, 'cell')} are closed or cannot "
            f"be trusted, but the fit has close={problem.model.close}, which biases g. Leave close "
            "(--close) out."
        )
        found.append(CodedWarning(CLOSE_TOO_SMALL, text))
    if not rescans and (names := repeated_names(problem)):
        text = (
            f"Track names repeat across samples ({counted(len(names), 'name')}, such as "
            f"{names[0]}). Rescans of the same tracks are not independent, and these errors are "
            "then too small: fit with rescans=True (--rescans)."
        )
        found.append(CodedWarning(POSSIBLE_RESCANS, text))
    return list(dict.fromkeys(found))


def _about(sample: SampleName, warnings: list[CodedWarning]) -> list[CodedWarning]:
    return warnings if sample is None else prefixed(f"Sample {sample}: ", warnings)


def invisible_shares(
    problem: Problem, x: Floats, estimates: Mapping[str, Estimate]
) -> dict[SampleName, float]:
    """Return the share of streamers that darken no cell, for the samples where it matters to g."""
    shares = {}
    for name, sample in zip(problem.samples, problem.layout.samples, strict=True):
        share = 1 - float(problem.model.visible_share(sample.values(x[None]))[0])
        g = estimates[sample.members["g"].name]
        if g.status == OK and share > max(_INVISIBLE_SHARE, g.error / g.value):
            shares[name] = share
    return shares


def invisible_warnings(
    problem: Problem, x: Floats, estimates: Mapping[str, Estimate]
) -> list[CodedWarning]:
    """Warn of each sample whose g counts many streamers that darken no cell."""
    found = []
    for sample, share in invisible_shares(problem, x, estimates).items():
        found += _about(sample, [_invisible(share)])
    return found


def _invisible(share: float) -> CodedWarning:
    return CodedWarning(
        INVISIBLE_STREAMERS,
        f"Under this law {share:.0%} of the streamers are too small to darken a cell. g counts "
        "them, so it rests on the law's shape at sizes that the scanner cannot see; visible_g does "
        "not.",
    )


def short_streamers(problem: Problem, k: int, values: Values) -> list[CodedWarning]:
    """Warn if whatever hides the short gaps of sample k may also erase its short streamers."""
    row = one_row(values)
    length = problem.model.scanner.shortest_resolved(row)
    if not length:
        return []
    share = float(problem.model.law_sizes.law_at(row).cdf(length))
    if share <= _SHORT_SHARE:
        return []
    shown = f"{length * problem.layout.samples[k].h:.2g} {problem.unit}".rstrip()
    text = (
        f"Gaps of about {shown} are lost or closed, and {share:.0%} of the streamers are as short "
        "as that. Blur that hides such gaps may erase such streamers too. The fit does not allow "
        "for that, and g is then low. Check that a lower threshold gives the same g."
    )
    return [CodedWarning(SHORT_STREAMERS, text)]


def _at_bound(optimum: Optimum, name: str, estimate: Estimate) -> CodedWarning:
    lower, upper = optimum.interval(name, Z95)
    wider = estimate._replace(lower=lower, upper=upper)
    return CodedWarning(
        AT_BOUND,
        f"{name} is at a bound, or within an error of it. Quote its interval: "
        f"{in_words(estimate)} at 68%, {in_words(wider)} at 95%.",
    )


def _undetermined(optimum: Optimum, estimates: Mapping[str, Estimate]) -> list[CodedWarning]:
    lost = [name for name, e in estimates.items() if e.status == statuses.UNDETERMINED]
    if not lost:
        return []
    lost_kinds = {optimum.layout.parameters[name].kind.name for name in lost}
    sentences = [
        f"These data cannot determine {', '.join(lost)}; the other intervals are widened to allow "
        "for that."
    ]
    if instead := _determined_instead(optimum, estimates, lost_kinds):
        sentences.append(f"What they do determine: {'; '.join(instead)}.")
    sentences.append(_remedy(optimum, lost_kinds))
    return [CodedWarning(UNDETERMINED, " ".join(sentences))]


def _determined_instead(
    optimum: Optimum, estimates: Mapping[str, Estimate], lost_kinds: set[str]
) -> list[str]:
    """Return phrases on the densities and the derived quantities that the data do determine."""
    phrases = [
        f"{name} is {in_words(estimate)}"
        for name, estimate in estimates.items()
        if optimum.layout.parameters[name].kind.name == "g" and estimate.status == OK
    ]
    wanted = {"effective_size", "total_g"}
    for name, quantity in quantities(optimum.problem).items():
        stands_for_g = quantity.kind == "visible_g" and "g" in lost_kinds
        if quantity.kind not in wanted and not stands_for_g:
            continue
        estimate = quantity_estimate(optimum, quantity)
        is_a_limit = stands_for_g and estimate.status != FIXED and not is_unlimited(estimate)
        if estimate.status == OK or is_a_limit:
            meaning = _MEANINGS[quantity.kind] + name.removeprefix(quantity.kind)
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
    if lost_kinds & {"extra", "spread"}:
        return (
            "Tight clusters look like large streamers, and loose ones like a density that varies. "
            "Fix or constrain extra or spread, if either is known."
        )
    if "s" in lost_kinds:
        return how_to_determine_s(optimum.problem)
    return (
        "Scan more track or at a finer step, fix what is known from elsewhere, or choose a simpler "
        "law."
    )
