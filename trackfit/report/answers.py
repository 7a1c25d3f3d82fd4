"""The answer of a report, and how far to trust it, in plain words."""

from collections.abc import Sequence
from typing import NamedTuple

from trackfit.base.text import counted
from trackfit.diagnostics.comparison import Comparison, densities, standing
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.scanners import Scanner
from trackfit.plots.selection import best_fit
from trackfit.report import headlines
from trackfit.report.provenance import Facts
from trackfit.results.estimates import FIXED, UNDETERMINED, in_words
from trackfit.results.gof import DOUBTED, FAILED, NOT_TESTED, GofResult, are_too_few

# The grades, which are also the classes that colour the verdict in page.css.
GOOD = "good"
CARE = "care"
BAD = "bad"

_FEW_RUNS = 200  # with fewer blobs and gaps, passing the tests says little

# What a reader must know of the arrivals.
_ARRIVALS_NOTES = {
    "poisson": [],
    "clustered": [
        "The arrivals are taken as clustered, in chains. g counts the primaries, and total_g all "
        "streamers."
    ],
    "mixed": [
        "The arrivals are taken as mixed: the tracks' densities follow a gamma law, of the mean g."
    ],
}


class Answer(NamedTuple):
    """The headline figures by name, a grade with its heading, and the reasons for it."""

    figures: Facts
    grade: str
    heading: str
    reasons: list[str]


def of_fit(result: Fit | Posterior) -> Answer:
    """Judge a fit or a posterior by the gravest thing that is wrong with it."""
    fit = best_fit(result)
    figures = headlines.of_estimates(
        result.shown_estimates(), densities(fit), fit.problem.model.scanner
    )
    if not result.converged:
        return unconverged(figures, "The fit" if isinstance(result, Fit) else "Sampling")

    undetermined = ", ".join(
        name for name, status in result.status.items() if status == UNDETERMINED
    )
    gof = result.gof
    if gof.state == NOT_TESTED:
        heading = "The model was not tested"
        if undetermined:
            heading += f"; not determined: {undetermined}"
        return Answer(figures, CARE, heading, [_untested(gof), _assumptions(result)])

    verdict = f"{gof.title}: {gof.verdict}"
    if gof.state == FAILED:
        caution = "The values may be off by more than their errors, which assume the model."
        return Answer(figures, BAD, "The model does not describe these data", [verdict, caution])
    if gof.state == DOUBTED:
        return Answer(figures, CARE, "The model is in doubt", [verdict, _assumptions(result)])

    few_data = _few_data(fit)
    reasons = [verdict, *few_data, _assumptions(result)]
    if undetermined:
        return Answer(figures, CARE, f"These data cannot determine {undetermined}", reasons)
    if few_data:
        return Answer(figures, CARE, "Few data: take the numbers as rough", reasons)
    answer = Answer(figures, GOOD, "The model describes these data", reasons)
    return heeding(answer, result.warnings)


def _untested(gof: GofResult) -> str:
    reason = "Nothing here shows that the model describes these data."
    if gof.tests and gof.is_powerless:
        reason += " So few toys cannot reject any model: use 200."
    return reason


def _assumptions(result: Fit | Posterior) -> str:
    """Say what the errors mean, and what they take for granted."""
    fit = best_fit(result)
    assumed = [f"{fit.law} sizes"]
    for name, status in fit.status.items():
        if status == FIXED:
            assumed.append(f"{name} = {in_words(fit.estimates[name])}")
    if isinstance(result, Posterior):
        assumed.append("the priors under the table")
    text = f"Errors are statistical, of one standard deviation, and assume {' and '.join(assumed)}."
    notes = [*_ARRIVALS_NOTES[fit.arrivals], *scanner_note(fit.problem.model.scanner)]
    return " ".join([text, *notes])


def scanner_note(scanner: Scanner) -> list[str]:
    """Return what a reader must know of a scanner that is not ideal, or nothing."""
    if scanner.is_ideal:
        return []
    return [
        f"The scanner is taken as {scanner.describe()}. "
        "Sizes are those of the streamers, without the gaps that the blobs hide."
    ]


def of_nonparametric(result: Nonparametric) -> Answer:
    """Judge a nonparametric fit."""
    figures = headlines.of_nonparametric(result)
    if not result.converged:
        return unconverged(figures, "The fit")
    reasons = [
        "No size law is assumed. "
        f"Errors are statistical, of one standard deviation, at s = {result.s:g}.",
        "Streamers are still taken to start at random with one density, "
        "which is not tested here: look at the pulls.",
        *scanner_note(result.problem.model.scanner),
    ]
    return Answer(figures, CARE, "Free of a size law, but not tested", reasons)


def of_comparison(result: Comparison) -> Answer:
    """Judge a comparison of laws."""
    figures = headlines.of_comparison(result)
    laws = standing(result.rows)
    if not laws and any(row["status"] == NOT_TESTED for row in result.rows.values()):
        return Answer(figures, CARE, "The laws were not tested", [result.verdict])
    if not laws:
        reasons = [result.verdict, "Every g in the table rests on a law that the data reject."]
        return Answer(figures, BAD, "No law describes these data", reasons)
    best_law = laws[0]
    few_data = _few_data(result.fits[best_law])
    reasons = [
        result.verdict,
        *few_data,
        f"g is that of the {best_law} law, with its statistical error.",
        *_ARRIVALS_NOTES[result.fits[best_law].arrivals],
        *scanner_note(result.fits[best_law].problem.model.scanner),
        "Laws that were not tried may fit as well.",
    ]
    if not result.acceptable or are_too_few(result.toys):
        return Answer(figures, CARE, "Too few toys to test the laws", reasons)
    tried = counted(len(result.rows), "law")
    heading = f"{len(result.acceptable)} of {tried} can describe these data"
    return heeding(Answer(figures, CARE if few_data else GOOD, heading, reasons), result.warnings)


def unconverged(figures: Facts, what: str) -> Answer:
    return Answer(figures, BAD, "Do not use these numbers", [f"{what} did not converge."])


def _few_data(fit: Fit) -> list[str]:
    """Return the caution that a small sample needs, or none."""
    runs = fit.problem.run_count
    if runs >= _FEW_RUNS:
        return []
    return [f"With only {counted(runs, 'run')}, even a wrong model may pass the tests."]


def heeding(answer: Answer, warnings: Sequence[str]) -> Answer:
    """Keep a result with warnings from being shown as clean."""
    if answer.grade != GOOD or not warnings:
        return answer
    noun = "warnings" if len(warnings) > 1 else "warning"
    return answer._replace(grade=CARE, heading=f"{answer.heading}, but read the {noun}")
