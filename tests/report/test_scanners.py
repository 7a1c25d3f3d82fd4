"""A report says which scanner it assumes, and helps to choose ``close``."""

import copy
import html

import pytest

import trackfit
from tests import example_results as r
from trackfit.report import fits, gallery, provenance
from trackfit.report.views import contents_of

KNOWN = {"s": 0.5, "cv": 0.3}
BOTH = {"scanner": "blurred", "close": 1}


def spots():
    return r.wide().simulate(20, 500, seed=1, spot=1.5)


def closing_plots(fit, toys=0):
    if toys:
        fit = copy.copy(fit)  # it keeps the verdict
        trackfit.goodness_of_fit(fit, toys=toys)
    plots = gallery.of_law(fit)
    return [plot for plot in plots if "are closed" in plot.caption or "close is" in plot.caption]


@pytest.mark.parametrize(
    "result",
    [
        lambda: trackfit.fit(spots(), fixed=KNOWN, **BOTH),
        lambda: trackfit.sample(spots(), fixed=KNOWN | {"mean": 6}, ess=100, **BOTH),
        lambda: trackfit.compare(spots(), ["gamma"], fixed=KNOWN, toys=20, **BOTH),
        lambda: trackfit.fit_nonparametric(spots(), s=0.5, bootstrap=10, **BOTH),
        lambda: trackfit.ionization(spots(), trackfit.fit(spots(), fixed=KNOWN, **BOTH)),
    ],
    ids=["fit", "posterior", "comparison", "nonparametric", "ionization"],
)
def test_every_kind_of_report_names_its_scanner(result):
    contents = contents_of(result())
    words = "blurred, with the gaps of one cell closed"
    assert words in " ".join(contents.answer.reasons)
    assert any(words in card.text() for card in (contents.table, *contents.diagnostics))
    if options := dict(contents.inputs).get("Options"):
        assert "scanner='blurred', close=1" in options


def test_the_page_of_a_loaded_fit_shows_its_closed_gaps(tmp_path):
    r.closed().save(tmp_path / "fit.json")
    trackfit.write_report(trackfit.load(tmp_path / "fit.json"), tmp_path / "fit.html")
    page = html.unescape((tmp_path / "fit.html").read_text(encoding="utf-8"))
    assert "scanner='ideal', close=2" in page
    assert "rough, from 50 toys" in page


def test_a_resolution_is_among_the_figures_and_set_against_g():
    fit = trackfit.fit(spots(), fixed=KNOWN, scanner="blurred")
    assert "Scanner's resolution" in dict(fits.fit_answer(fit).figures)
    assert "The joint regions of g and resolution." in [p.caption for p in gallery.of_law(fit)]


def test_g_against_close_is_drawn_only_where_it_helps():
    poor = trackfit.fit(r.dropouts(), fixed=KNOWN)
    assert closing_plots(r.closed())
    assert closing_plots(poor, toys=30)
    assert not closing_plots(poor)
    assert not closing_plots(r.good(), toys=30)
    counted = trackfit.fit(r.dropouts().histograms(), fixed=KNOWN)
    assert not closing_plots(counted, toys=30)


def test_what_would_be_slow_is_left_out_and_named():
    (plot,) = closing_plots(trackfit.fit(r.dropouts(), "fixed", fixed={"s": 0.5}, close=1))
    assert "p-values would be slow" in plot.caption
    dotted = trackfit.Tracks(["11100" * 500], close=1)  # one blob, once its gaps are closed
    (plot,) = closing_plots(trackfit.fit(dotted, fixed=KNOWN | {"mean": 3}))
    assert plot.draw is None


def test_a_close_that_overrules_the_data_is_among_the_options():
    tracks = trackfit.Tracks(r.dropouts().cells, 1, close=2)
    inputs = dict(contents_of(trackfit.fit(tracks, fixed=KNOWN, close=0)).inputs)
    assert "close=0" in inputs["Options"]


def test_the_checksum_sees_a_close_and_is_as_released_without_one():
    def checksum(close):
        return provenance.data_facts({None: trackfit.Tracks(["0110"], 1, close=close)})[0][1]

    assert checksum(0) == "6b3a2ee82631fbd840eccb91f890c4654dde930a1964e179f0db1b3a71f7df77"
    assert len({checksum(0), checksum(1), checksum(2)}) == 3
