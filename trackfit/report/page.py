"""A result as one HTML page, which contains no script and needs no network."""

import base64
import copy
import io
import os
from collections.abc import Iterable, Mapping
from html import escape
from importlib import resources

import matplotlib.style
import numpy as np

from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, check_writable, identity, write_text
from trackfit.base.text import printable
from trackfit.base.types import Floats
from trackfit.diagnostics.goodness import GoodnessOfFit
from trackfit.diagnostics.statistics import Histogram
from trackfit.gas.results import HitFit, HitMeasurement
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.plots.canvas import Sheet
from trackfit.plots.selection import best_fit, expectation
from trackfit.report import hits, provenance
from trackfit.report.contents import Answer, Contents, Drawing, Plot
from trackfit.report.provenance import Facts
from trackfit.report.views import Reportable, contents_of
from trackfit.results.gof import overrule

# Under this policy a browser fetches nothing and runs nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SAME_COUNTS = 1e-4  # relative; it allows for rounding, and is far below any counting error


def write_report(
    result: Reportable,
    path: PathLike,
    *,
    goodness: GoodnessOfFit | None = None,
    command: str | None = None,
    files: Iterable[PathLike] = (),
) -> None:
    """Write a result as one HTML page.

    The page opens with the answer and how far to trust it. Then come the table, the plots, the
    diagnostics, and what is needed to repeat the result.

    Parameters
    ----------
    result : Fit, Posterior, Comparison, Measurement, Nonparametric, PhotoScan or DataFrame
        What an estimator, `scan`, `ionization` or `load` returned.
    path : str or path
        The file to write.
    goodness : GoodnessOfFit, optional
        What `goodness_of_fit` returned for this fit or posterior. By default it is the test that
        the result keeps. If there is none, the page says that the model is untested.
    command : str, optional
        The command that made the result.
    files : iterable of str or path
        The input files, whose checksums are recorded.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2)
    >>> table = trackfit.ionization(model.simulate(10, 300, seed=1), model)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tracks.html")
    ...     trackfit.write_report(table, path)
    ...     "Every track has a measured density" in path.read_text("utf-8")
    True
    """
    check_writable(path)
    inputs = [files] if isinstance(files, str | os.PathLike) else list(files)
    if identity(path) in map(identity, inputs):
        raise InputError(f"cannot write {path}: it is one of the input files; choose another name")
    if goodness is not None:
        result = _with_test(goodness, result)
    contents = contents_of(result)
    repeat = [("Command", command)] if command else []
    repeat += provenance.file_facts(inputs)
    repeat += contents.inputs
    repeat += provenance.version_facts(result)
    write_text(path, _page(contents, repeat))


def _with_test(goodness: GoodnessOfFit, result: Reportable) -> Reportable:
    """Return the result with this test, unless it keeps a better one that warns of the fit."""
    if not _is_test_of(goodness, result):
        raise InputError(
            "goodness is not the test of this result; give what goodness_of_fit returned for it"
        )
    if isinstance(result, HitFit | HitMeasurement):  # it has no other test than its own
        return result
    assert isinstance(result, Fit | Posterior)
    if result.gof.is_poor and result.gof.outranks(goodness.gof):
        return result
    tested = copy.copy(result)
    overrule(tested, goodness.gof)
    return tested


def _is_test_of(goodness: object, result: object) -> bool:
    """Tell whether a test was made of this result, since another's verdict would vouch for it."""
    if isinstance(result, HitFit | HitMeasurement):
        return hits.is_test_of(goodness, result if isinstance(result, HitFit) else result.best)
    if not (isinstance(goodness, GoodnessOfFit) and isinstance(result, Fit | Posterior)):
        return False
    fit = best_fit(result)
    samples = list(fit.problem.samples)
    if list(goodness.histograms) != samples:
        return False
    own = _all_counts(expectation(fit, sample).histograms for sample in samples)
    tested = _all_counts(goodness.histograms.values())
    return own.shape == tested.shape and np.allclose(own, tested, rtol=_SAME_COUNTS, equal_nan=True)


def _all_counts(samples: Iterable[Mapping[str, Histogram]]) -> Floats:
    """Return the observed and expected counts of every histogram, end to end."""
    counts: list[Floats] = [np.empty(0)]
    for histograms in samples:
        for histogram in histograms.values():
            counts += [histogram.observed, histogram.expected]
    return np.concatenate(counts)


def _page(contents: Contents, repeat: Facts) -> str:
    style_sheet = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    diagnostics = "".join(_table(card, warnings=True) for card in contents.diagnostics)
    table = _section("Table", _table(contents.table, warnings=False))
    plots = _section("Plots", _figures(contents.plots))
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"trackfit: {contents.title}"),
        f"<style>\n{style_sheet}</style></head><body>",
        _tag("h1", contents.title),
        _opening(contents.answer, contents.warnings),
        *([plots, table] if contents.plots_first else [table, plots]),
        _section("Diagnostics", diagnostics),
        _section("Repeat", _definitions(repeat)),
        "</body></html>\n",
    ]
    return "\n".join(lines)


def _opening(answer: Answer, warnings: list[str]) -> str:
    trust = _tag("h2", answer.heading)
    trust += "".join(_tag("p", reason) for reason in answer.reasons)
    if warnings:
        items = "".join(_tag("li", warning) for warning in warnings)
        trust += f"<ul>{items}</ul>"
    figures = _definitions(answer.figures)
    return (
        f'<section id="answer">{figures}<div class="trust {answer.grade}">{trust}</div></section>'
    )


def _figures(plots: Iterable[Plot]) -> str:
    """Write the notes on what is left out, and then the pictures."""
    notes = ""
    figures = ""
    for caption, draw, is_wide in plots:
        if draw is None:
            notes += f'<p class="note">{_escaped(caption)}</p>'
        else:
            image = f'<img alt="{_escaped(caption)}" src="{_image_source(draw)}">'
            opening = '<figure class="wide">' if is_wide else "<figure>"
            figures += f"{opening}{image}{_tag('figcaption', caption)}</figure>\n"
    return f'{notes}<div class="plots">{figures}</div>'


def _image_source(draw: Drawing) -> str:
    """Draw a plot, and return an address that contains the picture itself."""
    svg = io.BytesIO()
    # The same result is to give the same page: so matplotlib's own style, fixed ids, and no date.
    with matplotlib.style.context(["default", {"svg.hashsalt": "trackfit"}]):
        sheet = Sheet(layout="constrained")
        draw(sheet)
        sheet.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _section(heading: str, body: str) -> str:
    return f'<section id="{heading.lower()}"><h2>{heading}</h2>{body}</section>'


def _table(card: Card, *, warnings: bool) -> str:
    # A phone folds a table of more than two columns, whose cells then need their labels.
    return card.html(warnings=warnings, labelled=len(card.header) > 2)


def _definitions(facts: Facts) -> str:
    terms = "".join(f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>" for name, value in facts)
    return f"<dl>{terms}</dl>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_escaped(text)}</{name}>"


def _escaped(text: str) -> str:
    return escape(printable(text))
