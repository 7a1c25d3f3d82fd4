"""`measure`, from the data to the result."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Unpack

from trackfit.base import checks
from trackfit.base.parallel import Workers
from trackfit.base.progress import meter
from trackfit.base.types import Seed
from trackfit.diagnostics.compare import USUAL_LAWS, by_label
from trackfit.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from trackfit.diagnostics.measure import envelope
from trackfit.diagnostics.measure.candidates import Candidate, Choices
from trackfit.diagnostics.measure.measurement import MODEL_COLUMNS, Measurement, Row
from trackfit.diagnostics.measure.survey import SCREENING_TOYS, Survey
from trackfit.diagnostics.measure.trials import Trial
from trackfit.diagnostics.measure.verdict import is_rejected, obstacle, verdict
from trackfit.diagnostics.mistakes import include_an_exchange
from trackfit.inference.arrival_warnings import ERROR_OMITS_TRACKS, omitted_error
from trackfit.inference.fit_result import Fit
from trackfit.inference.fitting import FitOptions, fit
from trackfit.io.given import DataOrPaths, paths_in, read_if_path
from trackfit.laws.catalogue import LawChoice
from trackfit.results.judgement import IN_DOUBT, LIKELY_MISTAKE, POOR_FIT
from trackfit.results.warnings import CodedWarning

NO_MODEL_FITS = "no-model-fits"
MODEL_IN_DOUBT = "model-in-doubt"
MODEL_FAILED = "model-failed"

_COUNTED = (envelope.CHOSEN, envelope.ALLOWED, envelope.CROSS_CHECK)
_DIGITS = 3  # of a value that goes into the command


def measure(
    data: DataOrPaths,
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
    such as clusters too few to be seen.

    Parameters
    ----------
    data
        As for `fit`.
    laws
        The size laws to try, as for `compare`.
    toys
        For the goodness of fit of the chosen model; at least 19. The others get 19.
    seed, workers, progress
        As for `goodness_of_fit`.
    **options
        As for `fit`. If ``scanner``, ``close`` or ``arrivals`` is given, no other is tried. The
        same holds if one of its parameters is fixed or constrained.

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
    toys = checks.whole("toys", toys, SCREENING_TOYS)
    seed = checks.seed_value(seed)
    choices = Choices(read_if_path(data), by_label(laws), options)
    choices.refuse_lone_blob()
    survey = Survey(choices, seed, workers)
    chosen, best, goodness = _choose(survey, toys, progress)
    with meter("Intervals", None, progress) as survey.advance:
        cross_check = survey.cross_check(chosen)
        statuses = {t: envelope.status(t, chosen, cross_check) for t in survey.allowed_by_user()}
        allowed = [trial for trial, status in statuses.items() if status in _COUNTED]
        densities = {g: envelope.density(g, best, chosen, allowed) for g in chosen.names_of("g")}
    # Those that the goodness of fit has found are in the best fit's own warnings.
    mistakes = () if goodness.mistakes else survey.mistakes_behind(chosen)
    is_exchanged = include_an_exchange([*mistakes, *goodness.mistakes])
    reason = obstacle(best, densities, goodness, is_exchanged)
    acceptable = reason is None

    def rank(trial: Trial) -> tuple[object, ...]:
        return trial is not chosen, trial not in allowed, trial.candidate.treatment, trial.bic

    ranked = sorted(statuses, key=rank)
    rows = [_row(trial, statuses[trial]) for trial in ranked]
    rows[0] |= {g: best.values[g] for g in densities}  # the full fit is the more precise
    rows += [_model_cells(candidate) | {"status": "failed"} for candidate in survey.failures]
    return Measurement(
        best=best,
        acceptable=acceptable,
        verdict=verdict(best, chosen.candidate, choices.given, densities, goodness, reason),
        pvalue=goodness.pvalue,
        warnings=(*_warnings(goodness, acceptable, mistakes, survey, chosen), *_still_due(best)),
        seed=seed,
        toys=toys,
        densities=densities,
        rows=rows,
        source=shlex.join(map(str, paths_in(data))) or Measurement.source,
    )


class _Tested(NamedTuple):
    trial: Trial
    fit: Fit
    goodness: GoodnessOfFit


def _choose(survey: Survey, toys: int, progress: bool) -> _Tested:
    """Return the first model that passes both the quick test and the full one, or else the best."""
    passing = survey.passing()
    rejected = []
    while True:
        with meter("Models", None, progress) as advance:  # closed before the toys show theirs
            survey.advance = advance
            trial = next(passing, None)
        if trial is None:
            break
        found = _test_in_full(survey, trial, toys, progress)
        if not is_rejected(found.goodness):
            return found
        rejected.append(found)
    if rejected:
        return rejected[0]
    return _test_in_full(survey, survey.best_on_all_data(), toys, progress)


def _test_in_full(survey: Survey, trial: Trial, toys: int, progress: bool) -> _Tested:
    """Fit a model in full and test it on toys. The trial takes that p-value."""
    best = _full_fit(survey.choices, trial, survey.seed)
    goodness = goodness_of_fit(best, toys=toys, workers=survey.workers, progress=progress)
    trial.pvalue = goodness.pvalue
    return _Tested(trial, best, goodness)


def _full_fit(choices: Choices, chosen: Trial, seed: int) -> Fit:
    """Fit the chosen model with all its intervals.

    Where the data do not settle the spread of the clusters, it is held at the trial's value. The
    trial's own interval then carries that doubt into the systematic error.
    """
    options = choices.options_for(chosen.candidate)
    if chosen.free_positions("spread"):
        layout = chosen.likelihood.problem.layout
        rounded = {name: float(f"{chosen.values[name]:.{_DIGITS}g}") for name in layout.index}
        of_spread = {name: rounded[name] for name in chosen.names_of("spread") if name in rounded}
        if chosen.is_regular or "spread" in choices.named("constraints"):
            options["start"] = {**of_spread, **(options.get("start") or {})}
        else:
            options["fixed"] = {**(options.get("fixed") or {}), **of_spread}
    return fit(choices.data, choices.laws[chosen.candidate.law], seed=seed, **options)


def _still_due(best: Fit) -> list[CodedWarning]:
    """Return the fit's warnings, less those that the measurement has answered or reworded."""
    problem = best.problem
    all_added = all(
        omitted_error(problem, k, best.estimates) is not None for k in range(len(problem.samples))
    )
    settled = {POOR_FIT, ERROR_OMITS_TRACKS} if all_added else {POOR_FIT}
    return [warning for warning in best.warnings if warning.code not in settled]


def _model_cells(candidate: Candidate) -> Row:
    cells = (
        candidate.law,
        candidate.arrivals_label,
        candidate.scanner,
        candidate.treatment.describe(),
    )
    return dict(zip(MODEL_COLUMNS, cells, strict=True))


def _row(trial: Trial, status: str) -> Row:
    row = _model_cells(trial.candidate)
    row |= {"loglik": trial.loglik, "parameters": trial.parameters, "bic": trial.bic}
    if trial.pvalue is not None:
        row["pvalue"] = trial.pvalue
    for g in trial.names_of("g"):
        row[g] = trial.values[g]
        if status in _COUNTED:
            row[f"{g}_lower"], row[f"{g}_upper"] = trial.intervals[g]
    row |= trial.total_densities()
    return row | {"status": status}


def _warnings(
    goodness: GoodnessOfFit,
    acceptable: bool,
    mistakes: Sequence[str],
    survey: Survey,
    chosen: Trial,
) -> list[CodedWarning]:
    found = []
    if not acceptable:
        text = "No acceptable model was found, so g may be off by more than both its errors."
        found.append(CodedWarning(NO_MODEL_FITS, text))
    elif goodness.pvalue <= IN_DOUBT:
        found.append(CodedWarning(MODEL_IN_DOUBT, f"The chosen model: {goodness.verdict}"))
    found += [CodedWarning(LIKELY_MISTAKE, text) for text in mistakes]
    for candidate, cause in survey.failures.items():
        if candidate.treatment == chosen.candidate.treatment and candidate.arrivals != "poisson":
            text = (
                f"The systematic error leaves out {candidate.describe()}, which could not be "
                f"fitted: {cause}."
            )
            found.append(CodedWarning(MODEL_FAILED, text))
    return found
