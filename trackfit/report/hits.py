"""The reports on pixel hits: a fit, a measurement, and a table of single tracks.

They are graded as those on scans are. Each adds what g counts, what the errors assume, and what was
set aside.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from trackfit import plots
from trackfit.base.display import Card, card_of
from trackfit.diagnostics.goodness import GoodnessOfFit
from trackfit.gas.results import HitFit, HitMeasurement, gap_model
from trackfit.plots.hits import shares_sizes
from trackfit.plots.main_figures import MOST_SAMPLES
from trackfit.report import fits, gallery, provenance, track_table
from trackfit.report.contents import CARE, Answer, Contents, Plot, in_one_panel
from trackfit.results.estimates import FIXED, in_words

if TYPE_CHECKING:
    import pandas as pd

_EVENTS = 3  # that are drawn of each sample
_WHAT_G_COUNTS = "g counts the primaries that have a detected electron."
_UNCORRECTED = "g is not corrected for the efficiency."


def fit_page(fit: HitFit) -> Contents:
    """Gather the report of a fit of hits."""
    card = card_of(fit)
    figures = fits.density_figures(fit.shown_estimates(), _density_names(fit))
    answer = fits.graded(fit, fits.capped(figures), _assumptions(fit))
    return Contents(
        title=card.title,
        answer=_with_notes(answer, fit),
        warnings=list(card.warnings),
        table=card,
        plots=_plots(fit),
        diagnostics=[replace(fit.gof.card(), warnings=()), *_hot_pixels(fit)],
        inputs=_inputs(fit),
    )


def measurement_page(result: HitMeasurement) -> Contents:
    """Gather the report of a measurement of hits."""
    best = result.best
    answer = fits.measurement_answer(result)
    chosen = replace(card_of(best), title="The chosen fit, with statistical errors", warnings=())
    if not result.acceptable:
        answer = answer._replace(heading="Not acceptable: do not quote g")
        chosen = replace(chosen, title="The best fit, which is not acceptable")
    elif best.gof.is_poor:
        heading = f"The chosen model is {best.gof.state}, and the systematic error allows for that"
        answer = answer._replace(grade=CARE, heading=heading)
    return Contents(
        title="Measurement of g from pixel hits",
        answer=_with_notes(answer, best),
        warnings=list(result.warnings),
        table=fits.result_table(result),
        plots=[*fits.measurement_plots(result), *_plots(best)],
        diagnostics=[result.models_card(), chosen, *_hot_pixels(best)],
        inputs=_inputs(best),
    )


def is_table_of_hits(table: Any) -> bool:
    """Tell whether a table of `ionization` is one of hits."""
    return "hot_pixels" in table.attrs["calibration"]


def table_page(table: "pd.DataFrame") -> Contents:
    """Gather the report of a table of hits. Its warnings say what was set aside."""
    page = track_table.table_page(table)
    assumed = "A track's error assumes the calibration's cluster sizes, and one density along it."
    reasons = [*page.answer.reasons, assumed, f"{_WHAT_G_COUNTS} {_UNCORRECTED}"]
    header = ["columns" if name == "cells" else name for name in page.table.header]
    hot_pixels = _pixel_cards("Hot pixels", table.attrs["calibration"]["hot_pixels"])
    return page._replace(
        answer=page.answer._replace(reasons=reasons),
        table=replace(page.table, header=header),
        diagnostics=[*page.diagnostics, *hot_pixels],
        inputs=[fact for fact in page.inputs if fact != track_table.NO_SEED],
    )


def is_test_of(goodness: object, fit: HitFit) -> bool:
    """Tell whether a test is the one that this fit made of itself."""
    if not (isinstance(goodness, GoodnessOfFit) and isinstance(goodness.tested, HitFit)):
        return False
    tested = goodness.tested
    return tested.samples == fit.samples and tested.values == fit.values


def _density_names(fit: HitFit) -> list[str]:
    return list(dict.fromkeys(map(fit.density_name, fit.samples)))


def _assumptions(fit: HitFit) -> str:
    model = gap_model(fit.arrivals, fit.scanner, fit.options["shortest_gap"])
    assumed = ["independent tracks", "primaries at random along each", "Gaussian diffusion"]
    for name, estimate in fit.estimates.items():
        if estimate.status == FIXED:
            assumed.append(f"{name} = {in_words(estimate)}")
    return (
        "Statistical errors are of one standard deviation, from the scatter between tracks. "
        f"They assume {', '.join(assumed)}, and the model: {model.describe()}."
    )


def _with_notes(answer: Answer, fit: HitFit) -> Answer:
    """Add what g counts, what the errors assume and what was set aside, unless it is said."""
    said = " ".join(answer.reasons)
    notes = [note for note in (_WHAT_G_COUNTS, _UNCORRECTED, _assumptions(fit)) if note not in said]
    set_aside = [f"{name}: {text}." for name, text in fit.facts() if name.startswith("Set aside")]
    return answer._replace(reasons=[*answer.reasons, " ".join(notes), *set_aside[:MOST_SAMPLES]])


def _hot_pixels(fit: HitFit) -> Iterator[Card]:
    for sample, found in fit.found.items():
        yield from _pixel_cards(f"Hot pixels{gallery.of_sample(sample)}", found["hot_pixels"])


def _pixel_cards(title: str, pixels: list[dict[str, Any]]) -> Iterator[Card]:
    """Yield a card that names every hot pixel, if there is one."""
    by_chip: dict[str, list[str]] = {}
    for pixel in pixels:
        label = f"(x, y) on chip {pixel['chip']}" if pixel["chip"] else "(x, y)"
        by_chip.setdefault(label, []).append(f"({pixel['x']}, {pixel['y']})")
    if by_chip:
        yield Card(title, facts=[(label, ", ".join(names)) for label, names in by_chip.items()])


def _plots(fit: HitFit) -> Iterator[Plot]:
    samples = list(fit.samples)[:MOST_SAMPLES]
    for sample in samples:
        caption = (
            f"The gaps between the columns with a hit{gallery.of_sample(sample)}, beside the fit. "
            "Errors come from the scatter between tracks, and the pulls are correlated."
        )
        yield Plot(caption, gallery.in_panels(plots.histograms, fit, sample=sample))
    for sample in [None] if shares_sizes(fit) else samples:
        caption = (
            f"The cluster sizes{gallery.of_sample(sample)}. "
            "The groups differ in width, and their probabilities are correlated."
        )
        yield Plot(caption, in_one_panel(plots.size_law, fit, sample=sample))
    for sample in samples:
        caption = (
            f"The first events{gallery.of_sample(sample)}. "
            "The fit uses the hits that lie both in the road and in the window."
        )
        yield Plot(caption, in_one_panel(plots.strip, fit.samples[sample], rows=_EVENTS), True)
    yield from gallery.note_if_cut(fit.samples, MOST_SAMPLES, "samples")


def _inputs(fit: HitFit) -> provenance.Facts:
    flags = [("Options of the fit", fit.flags())] if fit.flags() else []
    return [*provenance.data_facts(fit.samples), *flags, ("Seed", str(fit.seed))]
