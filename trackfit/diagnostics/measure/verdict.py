"""What `measure` found and chose, in a few plain sentences."""

import shlex
from collections.abc import Iterator, Mapping

from trackfit.base.text import counted, rounded
from trackfit.diagnostics.goodness import GoodnessOfFit
from trackfit.diagnostics.measure.candidates import Candidate, Treatment
from trackfit.diagnostics.measure.envelope import Density
from trackfit.diagnostics.measure.trials import LOOSEST
from trackfit.inference.fit_result import Fit
from trackfit.inference.problem import recorded_close
from trackfit.model.terms.histograms import EVERY_LENGTH
from trackfit.results.estimates import FIXED, OK, in_words
from trackfit.results.judgement import REJECTED


def with_both_errors(density: Density, unit: str) -> str:
    """Write a density with its statistical and systematic errors."""
    value, statistical, systematic = (
        rounded(number, density.statistical) for number in density[:3]
    )
    text = f"{value} ± {statistical} (statistical) ± {systematic} (systematic) {unit}"
    return text.rstrip()


def is_rejected(goodness: GoodnessOfFit) -> bool:
    """Tell whether a model has failed. A p-value as small as the toys can give counts as that."""
    return goodness.pvalue <= REJECTED or goodness.judgement.is_at_floor


def obstacle(
    best: Fit, densities: Mapping[str, Density], goodness: GoodnessOfFit, is_exchanged: bool
) -> str | None:
    """Return why the result is not acceptable, or None if it is.

    ``is_exchanged`` says that the data fit a plain model once their blobs and gaps trade places.
    """
    if not goodness.single_pvalues or not best.converged:
        return "No model was tested"
    if is_rejected(goodness):
        return "No model fits these data"
    if any(best.status[name] not in (OK, FIXED) for name in densities):
        return "No model both fits these data and determines g"
    if is_exchanged:
        return "Blobs and gaps seem to have been exchanged in the data"
    return None


def verdict(
    best: Fit,
    candidate: Candidate,
    given: Treatment,
    densities: Mapping[str, Density],
    goodness: GoodnessOfFit,
    reason: str | None,
) -> str:
    """Return the conclusion, given the treatment that the user asked for and any `obstacle`."""
    model = candidate.describe()
    if reason:
        return (
            f"{reason}, so do not quote g. The best model has {model}. "
            f"Its goodness of fit: {goodness.verdict}"
        )
    sentences = [
        f"{name} = {with_both_errors(density, best.estimates[name].unit)}."
        for name, density in densities.items()
    ]
    sentences.append(f"The simplest model that fits ({goodness.judgement.figures}) has {model}.")
    sentences += _findings(best, candidate, given)
    largest = max(densities.values(), key=lambda density: density.systematic / density.value)
    if largest.systematic:
        sentences.append(
            f"The systematic error is set by what the data cannot exclude: {largest.cause}."
        )
    return " ".join(sentences)


def _in_words(fit: Fit, kind: str) -> str:
    """Write every estimate of one kind, with its sample if there are several."""
    estimates = {**fit.estimates, **fit.derived}
    return ", ".join(
        f"{name} = {in_words(estimate)}"
        for name, estimate in estimates.items()
        if name.partition("[")[0] == kind
    )


def _findings(best: Fit, candidate: Candidate, given: Treatment) -> Iterator[str]:
    if candidate.scanner == "blurred":
        yield f"The scanner hides short gaps ({_in_words(best, 'resolution')})."
    treatment = candidate.treatment
    spoiled = treatment.longest_gap_given_up
    if spoiled > given.longest_gap_given_up:
        yield (
            f"No model describes the gaps of up to {counted(spoiled, 'cell')}, which noise, "
            "dropouts, blur or clusters may have changed."
        )
    if treatment.shortest_gap > given.shortest_gap:
        yield "Histograms cannot be closed, so the sizes are biased, and g somewhat."
    if treatment.shortest_blob > given.shortest_blob:
        yield "No model describes the shortest blobs, which may be noise or dust."
    if candidate.arrivals == "mixed":
        yield f"The tracks differ in density ({_in_words(best, 'g_cv')}), and g is their mean."
    if candidate.arrivals == "clustered":
        yield (
            f"The streamers come in clusters ({_in_words(best, 'extra')} secondaries to a "
            f"primary). g counts the primaries; of all streamers, {_in_words(best, 'total_g')}."
        )
    if candidate.loose:
        yield (
            f"The clusters spread over more than {LOOSEST:g} mean sizes, and look like a density "
            "that varies. So total_g is measured far better than g."
        )


def fit_flags(best: Fit) -> str:
    """Return the flags of ``trackfit fit`` that repeat a fit."""
    problem = best.problem
    words = ["--law", best.law]
    for option, value in problem.model_options.items():
        if value != "ideal" and (value or recorded_close(problem.data)):
            words += [f"--{option}", str(value)]
    for name, status in best.status.items():
        if status == FIXED:
            words += ["--fix", f"{name}={best.values[name]!r}"]
    for name, value, error in problem.surface.constraints:
        words += ["--constrain", f"{name}={value!r}+-{error!r}"]
    for option in ("shared", "separate"):
        for name in problem.options[option]:
            words += [f"--{option}", name]
    for kind, (first, last) in problem.ranges.items():
        if (first, last) != EVERY_LENGTH:
            words += [f"--{kind}-range", f"{first}:{last or ''}"]
    for name, value in best.start.items():
        words += ["--start", f"{name}={value!r}"]
    return shlex.join(words)
