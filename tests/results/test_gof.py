"""A result keeps the verdict of its test, and what was not tested never reads as passed."""

import copy
import json
import math
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackfit
from tests import example_results as r
from trackfit.results.gof import GofResult, keep
from trackfit.results.saving import record_of


def codes(result):
    return [warning.code for warning in result.warnings]


@cache
def mixed_beam():
    """Return the rejected fit of one density to a beam of two."""
    cells = [r.model(g).simulate(8, 300, seed=g).cells for g in (1, 5)]
    fit = trackfit.fit(trackfit.Tracks(np.vstack(cells), h=0.1, unit="mm"), fixed=r.S)
    trackfit.goodness_of_fit(fit, toys=99)
    return fit


def test_a_rejection_is_saved_in_format_1_and_repeated_by_a_calibration(tmp_path):
    mixed_beam().save(tmp_path / "fit.json")
    record = json.loads((tmp_path / "fit.json").read_text())
    assert (record["format"], record["gof"]["state"]) == (1, "rejected")
    assert record["warning_codes"][0] == "poor-fit"
    assert all(words in record["warnings"][0] for words in ("p ≤ 0.01", "rejected"))

    loaded = trackfit.load(tmp_path / "fit.json")
    assert loaded.gof == mixed_beam().gof
    assert "The model is rejected: " in loaded.verdict
    table = trackfit.ionization(r.tracks(), loaded)
    assert any(record["warnings"][0] in warning for warning in table.attrs["warnings"])


def test_no_table_of_a_rejected_fit_reads_as_if_all_were_well():
    fit = mixed_beam()
    for shown in (str(fit), fit._repr_html_(), fit.to_latex()):
        assert shown.count("model rejected") >= 3
    assert not [line for line in str(fit).splitlines() if line.endswith(" ok")]
    assert set(fit.summary()["doubt"]) == {"model rejected"}
    assert record_of(fit)["parameters"]["g"]["doubt"] == "model rejected"
    assert fit.status["g"] == "ok"  # this says only that the data determine g, and programs read it
    assert "doubt" not in r.good().summary()


def test_an_untested_fit_says_so():
    assert "Goodness of fit: Not tested." in str(r.good())
    assert record_of(r.good())["gof"] is None
    assert not r.good().warnings


def test_a_blank_track_has_no_pvalue(tmp_path):
    fit = trackfit.fit(trackfit.Tracks(["0" * 200], h=0.1), "exponential", fixed=r.S)
    goodness = trackfit.goodness_of_fit(fit, toys=20)
    assert math.isnan(goodness.pvalue)
    assert goodness.verdict.startswith("Not tested")
    fit.save(tmp_path / "fit.json")
    loaded = trackfit.load(tmp_path / "fit.json")
    assert (loaded.gof.state, codes(loaded)[0]) == ("not tested", "untestable")


def judged(pvalue, toys, **more):
    return GofResult(pvalue, toys, tests={"gap bins": pvalue}, **more)


@pytest.mark.parametrize(
    ("one", "other", "state"),
    [
        (judged(0.005, 200), judged(0.1, 20), "rejected"),  # fewer toys remove no warning
        (judged(0.005, 200), judged(0.06, 200), "rejected"),  # nor does another seed
        (judged(0.005, 200), judged(0.3, 999, is_predictive=True), "rejected"),
        (judged(0.05, 19), judged(0.2, 200), "passed"),
        (judged(0.05, 19), GofResult(toys=200, failed=200), "in doubt"),
        (judged(0.5, 5), judged(0.5, 9), "not tested"),
    ],
)
def test_the_better_of_two_tests_is_kept_in_either_order(one, other, state):
    for first, second in ((one, other), (other, one)):
        fit = copy.copy(r.good())
        keep(fit, first)
        keep(fit, second)
        assert fit.gof.state == state
        assert codes(fit) == ([] if state in ("passed", "not tested") else ["poor-fit"])


def test_a_posterior_and_its_fit_keep_the_predictive_check():
    posterior = trackfit.sample(mixed_beam().data, fixed=r.S | {"cv": 0.4}, ess=100, chains=2)
    trackfit.goodness_of_fit(posterior, toys=19)
    assert codes(posterior)[0] == codes(posterior.fit)[0] == "poor-fit"
    assert "Posterior predictive check: p ≤ 0.05" in str(posterior)


def test_a_plot_that_tests_a_fit_does_not_change_it():
    fit = trackfit.fit(r.tracks()[:5], "exponential", fixed=r.S)
    trackfit.plots.closing(fit, longest=1, toys=3, axes=Figure())
    assert fit.verdict == "Not tested."
