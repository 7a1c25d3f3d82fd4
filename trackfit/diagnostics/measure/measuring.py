"""`measure`: from data to the results that are published, with both their errors.

It sets aside the ``odd_tracks``, takes the first model from ``selection`` that also passes a full
goodness-of-fit test, gets the errors from ``systematics``, and writes a verdict in plain sentences.
"""

import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

from trackfit.base import checks
from trackfit.base.parallel import Workers
from trackfit.base.progress import meter
from trackfit.base.text import counted, listed
from trackfit.base.types import Seed
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data.exclusion import exclusion_note, without_tracks
from trackfit.diagnostics.compare import USUAL_LAWS, by_label
from trackfit.diagnostics.goodness import GoodnessOfFit, against_toys, attached
from trackfit.diagnostics.measure import systematics
from trackfit.diagnostics.measure.measurement import MODEL_COLUMNS, Measurement, Row
from trackfit.diagnostics.measure.odd_tracks import Screening, screened
from trackfit.diagnostics.measure.selection import (
    SCREENING_TOYS,
    Candidate,
    Choices,
    ModelSearch,
    RunCut,
    Trial,
)
from trackfit.diagnostics.measure.systematics import CHOSEN, COUNTED
from trackfit.diagnostics.mistakes import include_an_exchange
from trackfit.inference.fitting import Fit, FitOptions, fit, fit_at
from trackfit.inference.layout import kind_of
from trackfit.inference.optimum import Optimum
from trackfit.inference.problem import quantities
from trackfit.inference.warnings import omitted_error
from trackfit.io.given import HitsOrDataOrPaths, are_hits, paths_in, read_if_path
from trackfit.laws.catalogue import LawChoice
from trackfit.model.arrivals.poisson import Poisson
from trackfit.results.estimates import FIXED, OK, in_words
from trackfit.results.gof import IN_DOUBT, REJECTED

_DIGITS = 3  # of a value that goes into the command
_TWO_KINDS = "The tracks are of two kinds"


def measure(
    data: HitsOrDataOrPaths,
    laws: Sequence[LawChoice] | Mapping[str, LawChoice] = USUAL_LAWS,
    *,
    toys: int = 200,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Measurement:
    """Measure g without knowing what is wrong with the scanner or the beam.

    It tries the scanners, arrivals and size laws that the data call for, and quotes g from the
    simplest model that fits. The systematic error covers the other models that the data allow,
    such as clusters too few to be seen. Ratios, the sizes and s get such an error too.

    A few tracks that lie far outside the scatter of the others are set aside first, and named.

    Parameters
    ----------
    data
        As for `fit`. For `Hits` it tries a mixed beam and cross-talk, and needs no toys. Of the
        options they take ``fixed``, ``constraints``, ``shared`` and ``separate``.
    laws
        The size laws to try, as for `compare`.
    toys
        The most for the goodness of fit of the chosen model; at least 19. Slow ones stop once
        the rest could not change the verdict.
    seed, workers, progress
        As for `goodness_of_fit`.
    **options
        As for `fit`. If ``scanner``, ``close`` or ``arrivals`` is given, no other is tried. The
        same applies if one of its parameters is fixed or constrained. If ``exclude`` is given,
        no other track is set aside; an empty list keeps them all.

    Returns
    -------
    Measurement
        Quote ``g`` with its ``statistical`` and ``systematic`` errors if it is ``acceptable``.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> model = TrackModel(0.15, laws.Gamma(6, 0.3), h=1, s=0.5)
    >>> tracks = model.simulate(20, 1000, seed=1, spot=1.0)
    >>> found = measure(tracks, ["gamma"], fixed={"s": 0.5}, arrivals="poisson", toys=19)
    >>> found.acceptable, found.best.scanner, abs(found.g - 0.15) < 2 * found.total
    (True, 'blurred', True)
    """
    samples = read_if_path(data)
    by_name = [f"{name}.EXT" for name in samples] if isinstance(samples, Mapping) else []
    source = shlex.join(map(str, paths_in(data) or by_name)) or Measurement.source
    with meter("Measuring", show=progress):
        screening = screened(samples, options.pop("exclude", None))
        kept = without_tracks(samples, screening.by_sample())
        if are_hits(samples):
            found = for_hits(measure, kept, laws=laws, seed=seed, workers=workers, **options)
        else:
            choices = Choices(kept, by_label(laws), options)
            search = ModelSearch(choices, checks.seed_value(seed), workers)
            found = _measured(search, checks.whole("toys", toys, SCREENING_TOYS), screening)
    return replace(found, source=source, exclusions=screening.exclusions)


# The choice of a model, and its results


def _measured(search: ModelSearch, toys: int, screening: Screening) -> Measurement:
    choices = search.choices
    choices.refuse_composite()
    # A user who has named other arrivals may expect tracks that differ.
    is_two_kinds = screening.finds_two_kinds and Poisson.name in choices.arrivals
    if is_two_kinds:
        chosen, best, goodness = _test_in_full(search, search.plainest(), SCREENING_TOYS)
    else:
        choices.refuse_lone_blob()
        chosen, best, goodness = _choose(search, toys)
    # Those that the goodness of fit has found are in the best fit's own warnings.
    mistakes = () if goodness.mistakes else search.mistakes_behind(chosen)
    is_exchanged = include_an_exchange([*mistakes, *goodness.mistakes])
    reason = _TWO_KINDS if is_two_kinds else _why_not_acceptable(chosen, goodness, is_exchanged)
    acceptable = reason is None

    size_check = search.size_check(chosen) if acceptable else None
    refits = [search.cross_check(chosen), size_check] if acceptable else []
    statuses = {t: systematics.status(t, chosen, refits) for t in search.allowed_by_user()}
    allowed, sizes, ratio_errors = [chosen], {}, {}
    if acceptable:
        allowed = [t for t, status in statuses.items() if status in COUNTED and t is not size_check]
        for name in _sizes_of(best):
            sizes[name] = systematics.size(name, best, chosen, allowed, size_check)
        ratio_errors = systematics.ratio_errors(best, chosen, allowed)
    densities = {g: systematics.density(g, best, chosen, allowed) for g in chosen.names_of("g")}

    rows = _rows(statuses, allowed, search.failures)
    rows[0] |= {g: best.values[g] for g in densities}  # the full fit is more precise
    warnings = _warnings(goodness, acceptable, mistakes, search, chosen)
    found = Measurement(
        best=best,
        acceptable=acceptable,
        verdict="",
        pvalue=goodness.pvalue,
        warnings=(*screening.warnings, *warnings, *_still_due(best, screening)),
        seed=search.seed,
        toys=toys,
        densities=densities,
        rows=rows,
        others=sizes,
        ratio_errors=ratio_errors,
        exclusions=screening.exclusions,
    ).with_ratios()
    return replace(found, verdict=_verdict(found, chosen.candidate, choices.given, reason))


def _sizes_of(best: Fit) -> list[str]:
    """Return the names of any mean that is derived, of the size law's parameters, and of s."""
    problem = best.problem
    of_sizes = [parameter.name for parameter in problem.model.sizes.parameters]
    means = [name for name, quantity in quantities(problem).items() if quantity.kind == "mean"]
    return means + problem.layout.names_of(*of_sizes, "s")


class _Tested(NamedTuple):
    trial: Trial
    fit: Fit
    goodness: GoodnessOfFit


def _choose(search: ModelSearch, toys: int) -> _Tested:
    """Return the first model that passes both the quick test and the full one, or else the best."""
    rejected = []
    for trial in search.passing():
        found = _test_in_full(search, trial, toys)
        if not _is_rejected(found.goodness):
            return found
        rejected.append(found)
    return rejected[0] if rejected else _test_in_full(search, search.best_on_all_data(), toys)


def _test_in_full(search: ModelSearch, trial: Trial, toys: int) -> _Tested:
    """Fit a model in full and test it on toys. The trial takes that p-value.

    Nobody will quote a hopeless model. So a costly one keeps its quick test, and gets only the
    intervals around its trial's maximum.
    """
    problem = trial.likelihood.problem
    with meter(f"Full fit of {trial.candidate.describe()}"):
        if trial.hopeless and problem.model.is_costly:
            optimum = Optimum(problem, problem.surface, trial.maxima[:1], is_regular=True)
            best = fit_at(optimum, search.seed, start={})
            test = replace(trial.hopeless, tested=best)
        else:
            best = _full_fit(search.choices, trial, search.seed)
            running: dict[str, Any] = {"seed": search.seed, "workers": search.workers}
            test = against_toys(best, toys=toys, until_settled=True, **running)
        goodness = attached(test)
    trial.pvalue = goodness.pvalue
    return _Tested(trial, best, goodness)


def _full_fit(choices: Choices, chosen: Trial, seed: int) -> Fit:
    """Fit the chosen model with all its intervals.

    Where the data do not settle a correlation length, it is held at the trial's value. The
    trial's own interval then carries that uncertainty into the systematic error.
    """
    options = choices.options_for(chosen.candidate)
    length = chosen.candidate.correlation_length
    if length and chosen.length_positions:
        free = chosen.likelihood.problem.layout.free
        names = [free[i].name for i in chosen.length_positions]
        lengths = {name: float(f"{chosen.values[name]:.{_DIGITS}g}") for name in names}
        if chosen.is_regular or length.parameter in choices.named("constraints"):
            options["start"] = {**lengths, **(options.get("start") or {})}
        else:
            options["fixed"] = {**(options.get("fixed") or {}), **lengths}
    return fit(choices.data, choices.laws[chosen.candidate.law], seed=seed, **options)


def _still_due(best: Fit, screening: Screening) -> list[CodedWarning]:
    """Return the fit's warnings, less those that the measurement has answered or reworded."""
    problem = best.problem
    all_added = all(
        omitted_error(problem, k, best.estimates) is not None for k in range(len(problem.samples))
    )
    settled = {Code.POOR_FIT, Code.ERROR_OMITS_TRACKS} if all_added else {Code.POOR_FIT}
    notes = tuple(map(exclusion_note, screening.exclusions.values())) if screening.warnings else ()
    return [each for each in best.warnings if each.code not in settled and not each.endswith(notes)]


def _rows(
    statuses: Mapping[Trial, str], allowed: Sequence[Trial], failures: Iterable[Candidate]
) -> list[Row]:
    """List the chosen model, those that count, the other trials, and those that failed."""

    def rank(trial: Trial) -> tuple[object, ...]:
        status = statuses[trial]
        return status != CHOSEN, status not in COUNTED, trial.candidate.cut, trial.bic

    rows = [_row(trial, statuses[trial], trial in allowed) for trial in sorted(statuses, key=rank)]
    return rows + [_model_cells(candidate) | {"status": "failed"} for candidate in failures]


def _model_cells(candidate: Candidate) -> Row:
    cells = (candidate.law, candidate.arrivals_label, candidate.scanner, candidate.cut.describe())
    return dict(zip(MODEL_COLUMNS, cells, strict=True))


def _row(trial: Trial, status: str, counts: bool) -> Row:
    row = _model_cells(trial.candidate)
    row |= {"loglik": trial.loglik, "parameters": trial.parameters, "bic": trial.bic}
    if trial.pvalue is not None:
        row["pvalue"] = trial.pvalue
    for g in trial.names_of("g"):
        row[g] = trial.values[g]
        if counts and (interval := trial.interval(g)):
            row[f"{g}_lower"], row[f"{g}_upper"] = interval
    row |= trial.derived_of_arrivals()
    return row | {"status": status}


def _warnings(
    goodness: GoodnessOfFit,
    acceptable: bool,
    mistakes: Sequence[str],
    search: ModelSearch,
    chosen: Trial,
) -> list[CodedWarning]:
    found = []
    if not acceptable:
        text = "No acceptable model was found, so g may be off by more than both its errors."
        found.append(CodedWarning(Code.NO_MODEL_FITS, text))
    elif goodness.pvalue <= IN_DOUBT:
        found.append(CodedWarning(Code.MODEL_IN_DOUBT, f"The chosen model: {goodness.verdict}"))
    found += [CodedWarning(Code.LIKELY_MISTAKE, text) for text in mistakes]
    for candidate, cause in search.failures.items():
        if candidate.cut == chosen.candidate.cut and not candidate.is_poisson:
            text = (
                f"The systematic error leaves out {candidate.describe()}, which could not be "
                f"fitted: {cause}."
            )
            found.append(CodedWarning(Code.MODEL_FAILED, text))
    return found


# The verdict


def _is_rejected(goodness: GoodnessOfFit) -> bool:
    """Tell whether a model has failed. A p-value as small as the toys can give counts as that."""
    return goodness.pvalue <= REJECTED or goodness.gof.is_at_floor


def _why_not_acceptable(chosen: Trial, goodness: GoodnessOfFit, is_exchanged: bool) -> str | None:
    """Return why the result is not acceptable, or None if it is.

    ``is_exchanged`` says that the data fit a plain model once their blobs and gaps trade places.
    """
    best = goodness.tested
    if not goodness.single_pvalues or not best.converged:
        return "No model was tested"
    if _is_rejected(goodness):
        return "No model fits these data"
    if any(best.status[name] not in (OK, FIXED) for name in chosen.names_of("g")):
        return "No model both fits these data and determines g"
    if is_exchanged:
        return "Blobs and gaps seem to have been exchanged in the data"
    return None


def _verdict(found: Measurement, candidate: Candidate, given: RunCut, reason: str | None) -> str:
    """Return the conclusion, given the user's own cut and any ``reason`` not to accept it."""
    model = candidate.describe()
    best = found.best
    if reason == _TWO_KINDS:
        return f"{reason}, so do not quote g. Measure each track with ionization."
    if reason:
        return (
            f"{reason}, so do not quote g. The best model has {model}. "
            f"Its goodness of fit: {best.verdict}"
        )
    sentences = [f"{name} = {text}." for name, text in found.in_words().items()]
    for sample, names in found.exclusions.items():
        place = "" if sample is None else f" of {sample}"
        sentences.append(f"Set aside{place}: {counted(len(names), 'track')} ({listed(names)}).")
    sentences.append(f"The simplest model that fits ({best.gof.figures}) has {model}.")
    sentences += _findings(best, candidate, given)
    largest = max(found.densities.values(), key=lambda density: density.systematic / density.value)
    if largest.systematic:
        sentences.append(
            f"The systematic error of g is set by what the data cannot exclude: {largest.cause}."
        )
    return " ".join(sentences)


def _in_words(fit: Fit, kind: str) -> str:
    """Write every estimate of one kind, with its sample if there are several."""
    derived = {name: q for name, q in quantities(fit.problem).items() if q.kind == kind}
    estimates = {**fit.estimates, **{name: fit.optimum.derived(q) for name, q in derived.items()}}
    return ", ".join(
        f"{name} = {in_words(estimate)}"
        for name, estimate in estimates.items()
        if kind_of(name) == kind
    )


def _filled_in(finding: str, fit: Fit) -> str:
    """Put the estimates in place of the names that stand in braces."""
    return re.sub(r"\{(\w+)\}", lambda name: _in_words(fit, name[1]), finding)


def _findings(best: Fit, candidate: Candidate, given: RunCut) -> Iterator[str]:
    model = best.problem.model
    if model.scanner.finding:
        yield _filled_in(model.scanner.finding, best)
    cut = candidate.cut
    spoiled = cut.longest_gap_cut
    if spoiled > given.longest_gap_cut:
        yield (
            f"No model describes the gaps of up to {counted(spoiled, 'cell')}, which noise, "
            "dropouts, blur or clusters may have changed."
        )
    if cut.shortest_gap > given.shortest_gap:
        yield "Histograms cannot be closed, so the sizes are biased, and g somewhat."
    if cut.shortest_blob > given.shortest_blob:
        yield "No model describes the shortest blobs, which may be noise or dust."
    if model.arrivals.finding:
        yield _filled_in(model.arrivals.finding, best)
    if candidate.loose and candidate.correlation_length:
        yield candidate.correlation_length.loose_finding
