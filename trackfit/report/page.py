"""A result as one HTML page that needs no network."""

import base64
import io
import os
from collections.abc import Iterable
from dataclasses import replace
from html import escape
from importlib import resources
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np

from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, check_writable, write_text
from trackfit.base.text import printable
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.goodness import GoodnessOfFit
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.per_track.density import card as track_card
from trackfit.plots import runs
from trackfit.plots.canvas import Sheet
from trackfit.plots.side_by_side import is_track_table
from trackfit.report import answers, gallery, provenance
from trackfit.report.provenance import Facts
from trackfit.report.track_table import rows_card

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # the browser then fetches and runs nothing


class _Contents(NamedTuple):
    card: Card  # the result's own, for its title and warnings
    answer: answers.Answer
    table: Card
    plots: Iterable[gallery.Plot]
    diagnostics: list[Card]
    inputs: Facts


def write_report(
    result: Any,
    path: PathLike,
    *,
    goodness: GoodnessOfFit | None = None,
    command: str | None = None,
    files: Iterable[PathLike] = (),
) -> None:
    """Write one HTML page: the answer and how far to trust it, the table, plots, diagnostics and how to repeat it.

    Parameters
    ----------
    result
        What `fit`, `sample`, `compare`, `fit_nonparametric`, `ionization` or `load` returned.
    goodness
        What `goodness_of_fit` returned for this fit or posterior. Without it the page says that the model is untested.
    command, files
        The command that made the result, and the input files, whose checksums are recorded.
    """
    check_writable(path)
    if goodness is not None and not _belongs(goodness, result):
        raise InputError(
            "goodness is not the test of this result; give what goodness_of_fit returned for it"
        )
    card, answer, table, plots, diagnostics, inputs = _contents(result, goodness)
    files = [files] if isinstance(files, str | os.PathLike) else files
    repeat = [("Command", command)] if command else []
    repeat += [*provenance.file_facts(files), *inputs, *provenance.version_facts(result)]
    title, warnings = card.title, [*(goodness._warnings() if goodness else ()), *card.warnings]
    sections = {
        "Table": _table(table, warnings=False),
        "Plots": _figures(list(plots)),
        "Diagnostics": "".join(
            _table(part, warnings=isinstance(result, Comparison)) for part in diagnostics
        ),
        "Repeat": _terms(repeat),
    }
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"trackfit: {title}"),
        f"<style>\n{resources.files(__package__).joinpath('page.css').read_text('utf-8')}</style></head><body>",
        _tag("h1", title),
        _opening(answer, warnings),
        *(
            f'<section id="{name.lower()}"><h2>{name}</h2>{body}</section>'
            for name, body in sections.items()
        ),
        "</body></html>\n",
    ]
    write_text(path, "\n".join(page))


def _belongs(goodness: Any, result: Any) -> bool:
    """Tell whether a test was made of this result, since another's verdict would vouch for it."""
    if not (isinstance(goodness, GoodnessOfFit) and isinstance(result, Fit | Posterior)):
        return False
    fit = runs.best_fit(result)
    if list(goodness._histograms) != list(fit.likelihood._samples):
        return False
    own, tested = (
        np.concatenate(
            [
                (),
                *(
                    counts
                    for kinds in tables
                    for histogram in kinds.values()
                    for counts in histogram[1:]
                ),
            ]
        )
        for tables in (
            [runs.expected(fit, name).kinds for name in goodness._histograms],
            goodness._histograms.values(),
        )
    )
    return own.shape == tested.shape and np.allclose(own, tested, rtol=1e-4, equal_nan=True)


def _contents(result: Any, goodness: GoodnessOfFit | None) -> _Contents:
    if is_track_table(result):
        checksum = (
            [("SHA-256 of the data as read", result.attrs["checksum"])]
            if "checksum" in result.attrs
            else []
        )
        inputs = [*checksum, ("Seed", "none: the densities need no random numbers")]
        card, answer = track_card(result.attrs), answers.of_tracks(result)
        calibration = replace(card, title="The calibration")
        return _Contents(
            card, answer, rows_card(result), gallery.of_tracks(result), [calibration], inputs
        )
    if not isinstance(result, Fit | Posterior | Comparison | Nonparametric):
        raise InputError(
            f"cannot report a {type(result).__name__}; give the result of fit, sample, compare, fit_nonparametric or "
            "ionization"
        )
    card, seed = result._card(), [("Seed", str(result.seed))]
    if isinstance(result, Nonparametric):
        options = {"s": result.s, "level": result.level, **result._options}
        inputs = [
            *provenance.data_facts({None: result.data}),
            *provenance.option_facts(options),
            *seed,
        ]
        answer, health = (
            answers.of_nonparametric(result),
            Card("The data and the fit", facts=card.facts),
        )
        return _Contents(
            card,
            answer,
            replace(card, facts=()),
            gallery.of_nonparametric(result),
            [health],
            inputs,
        )
    fit = runs.best_fit(result)
    options = {**fit.likelihood._options, "start": fit._start, "rescans": fit._rescans}
    if isinstance(result, Comparison):
        options = {"laws": list(result._rows), **options, "toys": result._toys}
        answer, diagnostics = answers.of_comparison(result), _each_law(result)
    else:
        options = {
            "law": fit.law,
            **options,
            **(result._settings if isinstance(result, Posterior) else {}),
        }
        answer, diagnostics = answers.of_fit(result, goodness), _diagnostics(result, goodness)
        seed += [("Test", f"toys={goodness.toys}, seed={goodness.seed}")] if goodness else []
    inputs = [
        *provenance.data_facts(fit.likelihood._samples),
        *provenance.option_facts(options),
        *seed,
    ]
    return _Contents(card, answer, card, gallery.of_law(result), diagnostics, inputs)


def _each_law(result: Comparison) -> list[Card]:
    return [
        replace(fit._card(), title=f"The {law} law: {result._rows[law]['status']}", facts=[])
        for law, fit in result.fits.items()
    ]


def _diagnostics(result: Fit | Posterior, goodness: GoodnessOfFit | None) -> list[Card]:
    untested = Card("Goodness of fit", facts=[("Overall", "Not tested.")])
    cards = [goodness._card() if goodness else untested]
    correlation = result.correlation if isinstance(result, Fit) else result.draws.corr()
    if correlation is not None and len(correlation) > 1:
        rows = [(name, *(f"{value:+.2f}" for value in row)) for name, row in correlation.iterrows()]
        cards.append(Card("Correlations", ("parameter", *correlation.columns), rows))
    return cards


def _text(text: str) -> str:
    return escape(printable(text))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _table(card: Card, *, warnings: bool) -> str:
    return card.html(warnings=warnings, labelled=len(card.header) > 2)


def _terms(facts: Facts) -> str:
    terms = "".join(f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>" for name, value in facts)
    return f"<dl>{terms}</dl>"


def _opening(answer: answers.Answer, warnings: list[str]) -> str:
    trust = _tag("h2", answer.heading) + "".join(_tag("p", reason) for reason in answer.reasons)
    if warnings:
        trust += f"<ul>{''.join(_tag('li', warning) for warning in warnings)}</ul>"
    return f'<section id="answer">{_terms(answer.figures)}<div class="trust {answer.grade}">{trust}</div></section>'


def _figures(plots: list[gallery.Plot]) -> str:
    figures = []
    # matplotlib's own style, whatever the user's is; and fixed ids, so that the same result gives the same page.
    with matplotlib.style.context(["default", {"svg.hashsalt": "trackfit"}]):
        for caption, draw in plots:
            if draw:
                draw(sheet := Sheet(layout="constrained"))
                sheet.savefig(
                    svg := io.BytesIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator"))
                )
                source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
                image = f'<img alt="{_text(caption)}" src="{source}">'
                figures.append(f"<figure>{image}{_tag('figcaption', caption)}</figure>\n")
    notes = "".join(f'<p class="note">{_text(caption)}</p>' for caption, draw in plots if not draw)
    return f'{notes}<div class="plots">{"".join(figures)}</div>'
