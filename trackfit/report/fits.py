"""The reports of the estimators: a fit, a posterior, a comparison, a measurement, or no law.

A report opens with its *answer*: a few headline figures, and how far to trust them. ``gallery`` has
the plots.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from trackfit.base.display import Card, card_of
from trackfit.base.text import counted, plus_minus, rounded_error, unit_in_words
from trackfit.diagnostics.comparison import Comparison, density_names, standing
from trackfit.diagnostics.measure.measurement import Measurement, written
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import kind_of
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.model import Model
from trackfit.plots.compared_models import models
from trackfit.plots.selection import best_fit
from trackfit.report import gallery, provenance
from trackfit.report.contents import (
    BAD,
    CARE,
    GOOD,
    Answer,
    Contents,
    Plot,
    downgraded_by_warnings,
    in_one_panel,
    scanner_note,
    unconverged,
)
from trackfit.report.provenance import Facts
from trackfit.results.estimates import (
    AT_BOUND,
    FIXED,
    OK,
    UNDETERMINED,
    Estimate,
    in_words,
    is_unlimited,
)
from trackfit.results.gof import DOUBTED, FAILED, NOT_TESTED, GofResult, are_too_few


def fit_page(result: Fit | Posterior) -> Contents:
    fit = best_fit(result)
    card = card_of(result)
    options = {"law": fit.law, **_fit_options(fit)}
    if isinstance(result, Posterior):
        options |= result.settings
    inputs = _inputs(fit.problem.samples, options, result.seed)
    gof = result.gof
    if gof.toys:
        inputs.append(("Test", f"toys={gof.toys}, seed={gof.seed}"))
    return Contents(
        title=card.title,
        answer=fit_answer(result),
        warnings=list(card.warnings),
        table=card,
        plots=gallery.of_law(result),
        # The warnings of the test stand at the top of the page already.
        diagnostics=[replace(gof.card(), warnings=()), *_correlations(result)],
        inputs=inputs,
    )


def _correlations(result: Fit | Posterior) -> list[Card]:
    """Return the table of correlations, or none if there are none."""
    matrix = result.correlation if isinstance(result, Fit) else result.draws.corr()
    if matrix is None or len(matrix) < 2:
        return []
    rows = [(name, *(f"{value:+.2f}" for value in row)) for name, row in matrix.iterrows()]
    return [Card("Correlations", ("parameter", *matrix.columns), rows)]


def comparison_page(result: Comparison) -> Contents:
    best = best_fit(result)
    card = card_of(result)
    options = {"laws": list(result.rows), **_fit_options(best), "toys": result.toys}
    each_law = [
        replace(card_of(fit), title=f"The {law} law: {result.rows[law]['status']}", facts=())
        for law, fit in result.fits.items()
    ]
    return Contents(
        title=card.title,
        answer=comparison_answer(result),
        warnings=list(card.warnings),
        table=card,
        plots=gallery.of_law(result),
        diagnostics=each_law,
        inputs=_inputs(best.problem.samples, options, result.seed),
    )


def measurement_page(result: Measurement) -> Contents:
    best = result.best
    options = {"law": best.law, **_fit_options(best), "toys": result.toys}
    return Contents(
        title="Measurement of g",
        answer=measurement_answer(result),
        warnings=list(result.warnings),
        table=result_table(result),
        plots=[*measurement_plots(result), *gallery.of_law(best)],
        diagnostics=[result.models_card(), replace(card_of(best), warnings=())],
        inputs=_inputs(best.problem.samples, options, result.seed),
    )


def result_table(result: Measurement) -> Card:
    return replace(result.results_card(), title="The results, with their errors")


def nonparametric_page(result: Nonparametric) -> Contents:
    card = card_of(result)
    options = {"s": result.s, "level": result.level, **result.options}
    options |= options.pop("fixed", {})  # each of those has a keyword of its own
    return Contents(
        title=card.title,
        answer=nonparametric_answer(result),
        warnings=list(card.warnings),
        table=replace(card, facts=()),
        plots=gallery.of_nonparametric(result),
        diagnostics=[Card("The data and the fit", facts=card.facts)],
        inputs=_inputs({None: result.data}, options, result.seed),
    )


def _fit_options(fit: Fit) -> dict[str, object]:
    return {**fit.problem.options, "start": fit.start, "rescans": fit.rescans}


def _inputs(samples: gallery.Samples, options: Mapping[str, object], seed: int) -> Facts:
    return [*provenance.data_facts(samples), *provenance.option_facts(options), ("Seed", str(seed))]


# The answers

_FEW_RUNS = 200  # with fewer blobs and gaps, passing the tests says little


def fit_answer(result: Fit | Posterior) -> Answer:
    """Grade a fit or a posterior by the gravest thing that is wrong with it."""
    fit = best_fit(result)
    figures = _estimate_figures(result.shown_estimates(), density_names(fit), fit.problem.model)
    return graded(result, figures, _assumptions(result), _few_data(fit))


def graded(
    result: Fit | Posterior, figures: Facts, assumptions: str, few_data: Sequence[str] = ()
) -> Answer:
    """Return the answer with these figures, for any detector."""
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
        return Answer(figures, CARE, heading, [_untested(gof), assumptions])

    verdict = f"{gof.title}: {gof.verdict}"
    if gof.state == FAILED:
        caution = "The values may be off by more than their errors, which assume the model."
        return Answer(figures, BAD, "The model does not describe these data", [verdict, caution])
    if gof.state == DOUBTED:
        return Answer(figures, CARE, "The model is in doubt", [verdict, assumptions])

    reasons = [verdict, *few_data, assumptions]
    if undetermined:
        return Answer(figures, CARE, f"These data cannot determine {undetermined}", reasons)
    if few_data:
        return Answer(figures, CARE, "Few data: take the numbers as rough", reasons)
    answer = Answer(figures, GOOD, "The model describes these data", reasons)
    return downgraded_by_warnings(answer, result.warnings)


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
    return " ".join([text, *_model_notes(fit.problem.model)])


def _model_notes(model: Model) -> list[str]:
    """Return what a reader must know of the arrivals and the scanner."""
    return [note for note in (model.arrivals.assumption, *scanner_note(model.scanner)) if note]


def nonparametric_answer(result: Nonparametric) -> Answer:
    """Grade a nonparametric fit."""
    figures = _nonparametric_figures(result)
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


def comparison_answer(result: Comparison) -> Answer:
    """Grade a comparison of laws."""
    figures = _comparison_figures(result)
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
        *_model_notes(result.fits[best_law].problem.model),
        "Laws that were not tried may fit as well.",
    ]
    if not result.acceptable or are_too_few(result.toys):
        return Answer(figures, CARE, "Too few toys to test the laws", reasons)
    tried = counted(len(result.rows), "law")
    heading = f"{len(result.acceptable)} of {tried} can describe these data"
    answer = Answer(figures, CARE if few_data else GOOD, heading, reasons)
    return downgraded_by_warnings(answer, result.warnings)


def _few_data(fit: Fit) -> list[str]:
    """Return the caution that a small sample needs, or none."""
    runs = fit.problem.run_count
    if runs >= _FEW_RUNS:
        return []
    return [f"With only {counted(runs, 'run')}, even a wrong model may pass the tests."]


def measurement_answer(result: Measurement) -> Answer:
    """Return the results with their total errors, unless they are not acceptable."""
    if not result.acceptable:
        figures = [("Density g", "not measured")]
        return Answer(figures, BAD, "No model describes these data", [result.verdict])
    figures = []
    for name in result.in_words():
        unit = unit_in_words(result.estimate_of(name).unit)
        value, statistical, systematic, total = written(result.results[name])
        kind = "Density" if name in result.densities else "Ratio" if name.startswith("g[") else ""
        figures.append((f"{kind} {name}".strip(), f"{value} ± {total} {unit}".rstrip()))
        if kind and len(result.densities) == 1:
            figures += [("Statistical error", statistical), ("Systematic error", systematic)]
    figures = capped(figures)
    found = Answer(figures, GOOD, "A model describes these data", [result.verdict])
    return downgraded_by_warnings(found, result.warnings)


def measurement_plots(result: Measurement) -> Iterator[Plot]:
    """Yield a plot of each density under the models that count towards its error."""
    for name in result.densities:
        caption = f"{name} under each model that the data allow. The band is the total error."
        if not result.acceptable:
            caption = f"{name} under the best models. The result is not acceptable."
        yield Plot(caption, in_one_panel(models, result, name))


# The headline figures, in words

_MOST_FIGURES = 9  # more would push the verdict far down the page


def density_figures(estimates: Mapping[str, Estimate], densities: Sequence[str]) -> Facts:
    """Return the densities and their ratios."""
    figures = [(f"Density {name}", _written(estimates[name])) for name in densities]
    for name, estimate in estimates.items():
        if name.startswith("g[") and name not in densities:
            figures.append((f"Ratio {name}", _written(estimate)))
    return figures


def _estimate_figures(
    estimates: Mapping[str, Estimate], densities: Sequence[str], model: Model
) -> Facts:
    """Return the densities, their ratios, the mean size, and what arrivals and scanner add."""
    figures = density_figures(estimates, densities)
    labels = {name: derived.label for name, derived in model.arrivals.derived().items()}
    labels |= {name: model.parameters[name].label for name in model.arrivals.own_names()}
    for kind, label in labels.items():
        for name, estimate in estimates.items():
            if kind_of(name) == kind:
                figures.append(
                    (f"{label.capitalize()}, {name}".removeprefix(", "), _written(estimate))
                )
    for name, estimate in estimates.items():
        if kind_of(name) == "mean":
            figures.append((f"Mean size{name.removeprefix('mean')}", _written(estimate)))
    for name, estimate in estimates.items():
        if kind_of(name) in model.scanner.own_names():
            figures.append((f"Scanner's {name}", _written(estimate)))
    return capped(figures)


def _nonparametric_figures(result: Nonparametric) -> Facts:
    """Return the density and the mean size of the visible streamers."""
    figures = [
        ("Density of visible streamers", _with_error(result.g)),
        ("Their mean size", _with_error(result.mean)),
    ]
    for name, estimate in result.scanner_estimates.items():
        figures.append((f"Scanner's {name}", _written(estimate)))
    return figures


def _comparison_figures(result: Comparison) -> Facts:
    """Return the acceptable laws, g under the best, and how far the others move it."""
    figures = [("Acceptable laws", ", ".join(result.acceptable) or "none")]
    laws = standing(result.rows)
    if not laws:
        return figures
    best = result.fits[laws[0]]
    for name, shift in result.systematic.items():
        estimate = best.estimates[name]
        figures.append((f"Density {name}", _written(estimate)))
        if len(laws) > 1 and estimate.status == OK:
            size = _with_unit(rounded_error(shift, max(shift, estimate.error)), estimate.unit)
            figures.append((f"Shift of {name} with the law", f"up to {size}"))
    return capped(figures)


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {unit_in_words(unit)}".rstrip()


def _with_error(estimate: Estimate) -> str:
    """Write a value with its bootstrap error, as the terminal does."""
    return _with_unit(plus_minus(estimate.value, estimate.error), estimate.unit)


def _written(estimate: Estimate) -> str:
    """Write an estimate, and say so if it is not a measured value."""
    text = in_words(estimate._replace(unit=unit_in_words(estimate.unit)))
    if estimate.status == UNDETERMINED:
        return "not determined" if is_unlimited(estimate) else f"not determined ({text})"
    if estimate.status == FIXED:
        return f"{text} (fixed)"
    if estimate.status == AT_BOUND:
        return f"{text} (a limit, at 68%)"
    return text


def capped(figures: Facts) -> Facts:
    excess = len(figures) - _MOST_FIGURES
    if excess <= 0:
        return figures
    return [*figures[:_MOST_FIGURES], ("Others", f"{excess} more in the table")]
