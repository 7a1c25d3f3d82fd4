"""What the report of each kind of result holds, before any of it is written as HTML."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from trackfit.base.display import Card, card_of
from trackfit.base.errors import InputError
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.per_track.table import calibration_card, tracks_card
from trackfit.photo.result import PhotoScan
from trackfit.plots.selection import best_fit
from trackfit.plots.tracks import is_track_table
from trackfit.report import answers, gallery, measurement, photograph, provenance, track_table
from trackfit.report.provenance import Facts

if TYPE_CHECKING:
    import pandas as pd

Reportable: TypeAlias = (
    "Fit | Posterior | Comparison | Measurement | Nonparametric | PhotoScan | pd.DataFrame"
)


class Contents(NamedTuple):
    """The parts of a report, in the order of the page."""

    title: str
    answer: answers.Answer
    warnings: list[str]
    table: Card
    plots: Iterable[gallery.Plot]
    diagnostics: list[Card]
    inputs: Facts  # the data, options and seeds
    plots_first: bool = False  # before the table, if that is long


def contents_of(result: Reportable) -> Contents:
    """Gather the report of a result."""
    if isinstance(result, Fit | Posterior):
        return _of_fit(result)
    if isinstance(result, Comparison):
        return _of_comparison(result)
    if isinstance(result, Measurement):
        return _of_measurement(result)
    if isinstance(result, Nonparametric):
        return _of_nonparametric(result)
    if isinstance(result, PhotoScan):
        return _of_scan(result)
    if is_track_table(result):
        return _of_tracks(result)
    raise InputError(
        f"cannot report a {type(result).__name__}; "
        "give the result of measure, fit, sample, compare, fit_nonparametric, scan or ionization"
    )


def _of_fit(result: Fit | Posterior) -> Contents:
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
        answer=answers.of_fit(result),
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


def _of_comparison(result: Comparison) -> Contents:
    best = best_fit(result)
    card = card_of(result)
    options = {"laws": list(result.rows), **_fit_options(best), "toys": result.toys}
    each_law = [
        replace(card_of(fit), title=f"The {law} law: {result.rows[law]['status']}", facts=())
        for law, fit in result.fits.items()
    ]
    return Contents(
        title=card.title,
        answer=answers.of_comparison(result),
        warnings=list(card.warnings),
        table=card,
        plots=gallery.of_law(result),
        diagnostics=each_law,
        inputs=_inputs(best.problem.samples, options, result.seed),
    )


def _of_measurement(result: Measurement) -> Contents:
    best = result.best
    options = {"law": best.law, **_fit_options(best), "toys": result.toys}
    return Contents(
        title="Measurement of g",
        answer=measurement.answer(result),
        warnings=list(result.warnings),
        table=replace(card_of(result), title="The models that were tried"),
        plots=[*measurement.plots(result), *gallery.of_law(best)],
        diagnostics=[replace(card_of(best), warnings=())],
        inputs=_inputs(best.problem.samples, options, result.seed),
    )


def _of_nonparametric(result: Nonparametric) -> Contents:
    card = card_of(result)
    options = {"s": result.s, "level": result.level, **result.options}
    options |= options.pop("fixed", {})  # each of those has a keyword of its own
    return Contents(
        title=card.title,
        answer=answers.of_nonparametric(result),
        warnings=list(card.warnings),
        table=replace(card, facts=()),
        plots=gallery.of_nonparametric(result),
        diagnostics=[Card("The data and the fit", facts=card.facts)],
        inputs=_inputs({None: result.data}, options, result.seed),
    )


def _of_scan(result: PhotoScan) -> Contents:
    options = {"polarity": result.polarity, "threshold": result.threshold}
    return Contents(
        title="Scan of a photograph",
        answer=photograph.answer(result),
        warnings=list(result.warnings),
        table=card_of(result),
        plots=photograph.plots(result),
        diagnostics=[Card("For a later fit", warnings=result.tracks.notes)],
        inputs=provenance.option_facts(options),
    )


def _of_tracks(table: "pd.DataFrame") -> Contents:
    card = tracks_card(table)
    inputs = []
    if "checksum" in table.attrs:
        inputs.append(("SHA-256 of the data as read", table.attrs["checksum"]))
    inputs.append(("Seed", "none: the densities need no random numbers"))
    return Contents(
        title=card.title,
        answer=track_table.answer(table),
        warnings=list(table.attrs["warnings"]),
        table=track_table.rows_card(table),
        plots=gallery.of_tracks(table),
        diagnostics=[replace(card, title="The tracks"), calibration_card(table.attrs)],
        inputs=inputs,
        plots_first=True,
    )


def _fit_options(fit: Fit) -> dict[str, object]:
    return {**fit.problem.options, "start": fit.start, "rescans": fit.rescans}


def _inputs(samples: gallery.Samples, options: Mapping[str, object], seed: int) -> Facts:
    return [*provenance.data_facts(samples), *provenance.option_facts(options), ("Seed", str(seed))]
