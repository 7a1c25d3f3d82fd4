"""The answer, and how far to trust it, in plain words."""

import math
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.text import counted, rounded
from trackfit.diagnostics.comparison import Comparison, densities
from trackfit.diagnostics.goodness import REJECTED, GoodnessOfFit
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED, Estimate, in_words

GOOD, CARE, BAD = "good", "care", "bad"

_FEW_RUNS = 200
_MOST_LINES = 9


class Answer(NamedTuple):
    """The headline figures by name, a grade with its heading, and the reasons for it."""

    figures: list[tuple[str, str]]
    grade: str
    heading: str
    reasons: list[str]


def _spoken(unit: str) -> str:
    """Write a unit so that it cannot be read as a part of the number before it."""
    return f"per {unit[2:]}" if unit.startswith("1/") else unit


def _figure(estimate: Estimate) -> str:
    text, status = in_words(estimate._replace(unit=_spoken(estimate.unit))), estimate.status
    if status == UNDETERMINED:
        return "not determined" + f" ({text})" * (text != "any value")
    return text + {FIXED: " (fixed)", AT_BOUND: " (a limit, at 68%)"}.get(status, "")


def _figures(estimates: dict[str, Estimate], fit: Fit) -> list[tuple[str, str]]:
    """Return the densities, their ratios and the mean size."""
    own = densities(fit)
    figures = [(f"Density {name}", _figure(estimates[name])) for name in own]
    figures += [
        (f"Ratio {k}", _figure(e))
        for k, e in estimates.items()
        if k.startswith("g[") and k not in own
    ]
    figures += [
        (f"Mean size{k[4:]}", _figure(e))
        for k, e in estimates.items()
        if k.partition("[")[0] == "mean"
    ]
    return _capped(figures)


def _capped(figures: list[tuple[str, str]]) -> list[tuple[str, str]]:
    more = len(figures) - _MOST_LINES
    return figures[:_MOST_LINES] + [("Others", f"{more} more in the table")] * (more > 0)


def _unconverged(figures: list[tuple[str, str]], what: str) -> Answer:
    return Answer(figures, BAD, "Do not use these numbers", [f"{what} did not converge."])


def _warned(answer: Answer, warnings: Any) -> Answer:
    """Keep a result with warnings from being shown as clean."""
    if answer.grade == GOOD and warnings:
        return answer._replace(
            grade=CARE,
            heading=f"{answer.heading}, but read the {'warning' + 's' * (len(warnings) > 1)}",
        )
    return answer


def _weak(fit: Fit) -> list[str]:
    runs = fit.likelihood._runs
    return [f"With only {counted(runs, 'run')}, even a wrong model may pass the tests."] * (
        runs < _FEW_RUNS
    )


def of_fit(result: Fit | Posterior, goodness: GoodnessOfFit | None) -> Answer:
    """Judge a fit or a posterior by the gravest thing that is wrong with it."""
    fit = result if isinstance(result, Fit) else result.fit
    figures = _figures(fit._shown() if result is fit else dict(result._estimates), fit)
    if not result.converged:
        return _unconverged(figures, "The fit" if result is fit else "Sampling")
    held = [
        f"{name} = {in_words(fit._estimates[name])}"
        for name, status in fit.status.items()
        if status == FIXED
    ]
    assumed = [f"{fit.law} sizes", *held, *["the priors under the table"] * (result is not fit)]
    errors = (
        f"Errors are statistical, of one standard deviation, and assume {' and '.join(assumed)}."
    )
    lost = ", ".join(name for name, status in result.status.items() if status == UNDETERMINED)
    powerless = goodness is not None and goodness._powerless
    if goodness is None or powerless or not goodness._tests:
        few = " So few toys cannot reject any model: use 200." * powerless
        reasons = [f"Nothing here shows that the model describes these data.{few}", errors]
        untested = "The model was not tested"
        return Answer(
            figures, CARE, f"{untested}; not determined: {lost}" if lost else untested, reasons
        )
    reasons = [f"{goodness._card().title}: {goodness.verdict}", errors]
    if goodness.pvalue <= 0.01:
        reasons[1] = "The values may be off by more than their errors, which assume the model."
        return Answer(figures, BAD, "The model does not describe these data", reasons)
    if goodness.pvalue <= REJECTED:
        return Answer(figures, CARE, "The model is in doubt", reasons)
    reasons[1:1] = weak = _weak(fit)
    if lost:
        return Answer(figures, CARE, f"These data cannot determine {lost}", reasons)
    if weak:
        return Answer(figures, CARE, "Few data: take the numbers as rough", reasons)
    warnings = [*goodness._warnings(), *result.warnings]
    return _warned(Answer(figures, GOOD, "The model describes these data", reasons), warnings)


def of_nonparametric(result: Nonparametric) -> Answer:
    """Judge a nonparametric fit."""
    figures = [
        ("Density of visible streamers", _figure(result.g)),
        ("Their mean size", _figure(result.mean)),
    ]
    if not result.converged:
        return _unconverged(figures, "The fit")
    reasons = [
        f"No size law is assumed. Errors are statistical, of one standard deviation, at s = {result.s:g}.",
        "Streamers are still taken to start at random with one density, which is not tested here: look at the pulls.",
    ]
    return Answer(figures, CARE, "Free of a size law, but not tested", reasons)


def of_comparison(result: Comparison) -> Answer:
    """Judge a comparison of laws."""
    if not result.acceptable:
        reasons = [result.verdict, "Every g in the table rests on a law that the data reject."]
        return Answer([("Acceptable laws", "none")], BAD, "No law describes these data", reasons)
    law = result.acceptable[0]
    best, figures = result.fits[law], [("Acceptable laws", ", ".join(result.acceptable))]
    reasons = [
        result.verdict,
        *_weak(best),
        f"g is that of the {law} law, with its statistical error.",
    ]
    for name, shift in result.systematic.items():
        estimate = best._estimates[name]
        figures.append((f"Density {name}", _figure(estimate)))
        if len(result.acceptable) > 1 and estimate.status == OK:
            spread = rounded(shift, max(shift, estimate.error))
            figures.append(
                (
                    f"Shift of {name} with the law",
                    f"up to {spread} {_spoken(estimate.unit)}".rstrip(),
                )
            )
    reasons.append("Laws that were not tried may fit as well.")
    grade = CARE if _weak(best) else GOOD
    heading = (
        f"{len(result.acceptable)} of {counted(len(result._rows), 'law')} can describe these data"
    )
    return _warned(Answer(_capped(figures), grade, heading, reasons), result.warnings)


def of_tracks(table: Any) -> Answer:
    """Judge the densities of single tracks, of which the table may hold a sample."""
    attrs, measured = table.attrs, table[table["status"] == OK]
    total, unit = sum(attrs["statuses"].values()), _spoken(attrs["unit"])
    figures = [("Tracks measured", f"{attrs['statuses'][OK]:,} of {total:,}")]
    reasons = ["The size law and s are taken to hold for every track. That is not tested here."]
    if len(measured):
        low, middle, high = np.quantile(measured["g"], [0.05, 0.5, 0.95])
        error, shared = (
            float((measured[name] / measured["g"]).median())
            for name in ("error", "calibration_error")
        )
        low, middle, high = (rounded(value, error * value) for value in (low, middle, high))
        figures.append(
            ("Median g" if len(measured) > 1 else "Density g", f"{middle} {unit}".rstrip())
        )
        figures += [("Central 90% of g", f"{low} to {high} {unit}".rstrip())] * (
            len(measured) >= 20
        )
        figures.append(
            (
                "Typical error of a track",
                f"{100 * error:.3g}%" if error >= 1 else f"{100 * error:.2g}%",
            )
        )
        if attrs["calibration"]["source"] == "given":
            reasons.append(
                "Errors are statistical: the calibration was given, and is taken as exact."
            )
        else:
            size = f"typically {100 * shared:.2g}%" if math.isfinite(shared) else "without a bound"
            reasons.append(
                f"Errors are statistical. The calibration adds one that the tracks share, {size}."
            )
    if len(table) < total:
        reasons.append(
            f"Figures of g, the rows and the plot come from a sample of {len(table):,} of the {total:,} tracks."
        )
    if not attrs["calibration"]["converged"]:
        return _unconverged(figures, "The calibration")
    if attrs["statuses"][OK] < total:
        others = ", ".join(
            f"{count:,} {status}"
            for status, count in attrs["statuses"].items()
            if count and status != OK
        )
        reasons.insert(0, f"The figures of g leave out the other tracks: {others}.")
        return Answer(figures, CARE, "Not every track has a measured density", reasons)
    return _warned(
        Answer(figures, GOOD, "Every track has a measured density", reasons), attrs["warnings"]
    )
