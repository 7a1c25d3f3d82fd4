from pathlib import Path

import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of, warned
from trackfit import TrackModel, laws
from trackfit.diagnostics import compare
from trackfit.model.terms.term import Term

WIDE = TrackModel(0.125, laws.Gamma(4.0, 0.6), 1, 0.2)


def test_many_blobs_single_out_the_true_law():
    found = trackfit.compare(long_histograms(WIDE, 20_000, 1), fixed=S)
    table = found.table
    assert table.index[0] == "gamma"
    assert table["bic"].is_monotonic_increasing
    assert table[["aic_weight", "bic_weight"]].sum().tolist() == pytest.approx([1, 1])
    assert found.verdict.startswith("Of these laws only gamma is acceptable")
    kinds = found.tests.set_index(["law", "against"])["test"]
    assert kinds["exponential", "gamma"] == "simulated likelihood ratio"
    assert kinds["lognormal", "gamma"] == "Vuong"


def test_few_blobs_cannot_tell_laws_apart():
    found = trackfit.compare(
        tracks_of(WIDE, 30, 1, cells=400), ["gamma", "lognormal"], fixed=S, toys=20
    )
    assert "cannot tell them apart" in found.verdict
    assert found.systematic == {"g": pytest.approx(np.ptp(found.table["g"].to_numpy()))}


def test_none_may_fit_and_a_failed_law_stops_no_other():
    found = trackfit.compare(
        long_histograms(WIDE, 3000, 1), ["fixed", "exponential"], fixed=S | {"mean": 4}, toys=100
    )
    assert found.verdict.startswith("None of them fits")
    assert found.table["status"].to_dict() == {"exponential": "ruled out", "fixed": "failed"}
    assert warned(found, "The fixed law failed")
    assert [warning.code for warning in found.warnings[:2]] == ["law-failed", "few-toys"]
    assert found.systematic == {}


def test_options_go_to_the_laws_that_have_the_parameter():
    data = long_histograms(MODEL, 300, 1)
    found = trackfit.compare(data, ["exponential", "gamma"], fixed=S | {"cv": 0.4}, toys=5)
    assert found.table["parameters"].tolist() == [2, 2]
    with pytest.raises(trackfit.InputError, match="'sigma'"):
        trackfit.compare(data, fixed={"sigma": 1})


def test_the_boundary_test_keeps_its_level_and_has_power():
    def pvalue(law, seed):
        data = long_histograms(TrackModel(0.2, law, 1, 0.2), 300, seed)
        small, large = (trackfit.fit(data, name, fixed=S) for name in ("fixed", "gamma"))
        return compare.likelihood_ratio(small, large, 9, seed, 1, False).pvalue

    assert sum(pvalue(laws.Fixed(4.0), seed) <= 0.1 for seed in range(50)) <= 11
    assert pvalue(laws.Gamma(4.0, 0.3), 1) == 0.1


def test_loo_counts_every_run():
    data = tracks_of(WIDE, 3000, 1)
    table = trackfit.compare(data, ["gamma", "exponential"], fixed=S, toys=5, loo=True).table
    # With many runs and a true law, leaving one out costs the number of parameters, as in AIC.
    assert table.loc["gamma", "elpd"] == pytest.approx(-table.loc["gamma", "aic"] / 2, abs=0.6)
    exponential = table.loc["exponential"]
    assert exponential["elpd_diff"] > 5 * exponential["elpd_diff_error"] > 0


def test_the_likelihoods_decide_what_the_toys_are_too_few_for():
    found = trackfit.compare(tracks_of(MODEL, 1500, 1), ["exponential", "gamma"], fixed=S, toys=19)
    gain = found.table.loc["exponential", "bic"] - found.table.loc["gamma", "bic"]
    assert found.verdict == "Of these laws only gamma is acceptable. Ruled out: exponential."
    assert f"gamma fits better than exponential (BIC lower by {gain:.0f}; p ≤ 0.05)" in str(found)
    assert warned(found.fits["exponential"], "ruled this size law out, in favour of gamma")
    assert not found.fits["gamma"].warnings


def test_too_few_toys_accept_no_law_that_is_worse_than_all_of_them():
    data = long_histograms(MODEL, 300, 1)
    found = trackfit.compare(data, ["exponential"], fixed=S, toys=20)
    assert (found.acceptable, found.table["status"].tolist()) == ([], ["undecided"])
    assert "20 toys cannot rule a law out: exponential." in found.verdict
    assert "not tested with 9 toys" in trackfit.compare(data, ["gamma"], fixed=S, toys=9).verdict


def test_a_blank_track_accepts_no_law(tmp_path):
    blank = trackfit.Tracks(["0" * 200])
    trackfit.compare(blank, ["fixed", "exponential"], fixed=S, toys=5).save(tmp_path / "saved.json")
    found = trackfit.load(tmp_path / "saved.json")
    assert (found.acceptable, found.systematic) == ([], {})
    assert set(found.table["status"]) == {"not tested"}
    assert found.table["pvalue"].isna().all()
    assert found.verdict.startswith("Not tested")


@pytest.mark.parametrize(("usable", "evidence"), [(4, "p ≤ 0.2"), (0, "every toy failed")])
def test_a_limit_stays_one_when_toys_fail(usable, evidence, monkeypatch):
    monkeypatch.setattr(compare, "run_toys", lambda *_: [0.0] * usable + [None] * (9 - usable))
    data = long_histograms(MODEL, 300, 1)
    found = trackfit.compare(data, ["exponential", "gamma"], fixed=S, toys=9)
    assert f"; {evidence})" in str(found)


def test_one_name_needs_no_list():
    samples = {"a": long_histograms(MODEL, 100, 1), "b": long_histograms(MODEL, 100, 2)}
    found = trackfit.compare(samples, ["exponential", "gamma"], fixed=S, separate="cv", toys=1)
    assert found.table["parameters"].to_dict() == {"gamma": 5, "exponential": 3}


@pytest.mark.parametrize(("cv", "is_fitted"), [(0.3, False), (0.95, True)])
def test_toys_that_cannot_reach_the_ratio_need_no_fit_and_change_no_p_value(
    cv, is_fitted, monkeypatch
):
    data = long_histograms(trackfit.TrackModel(0.25, trackfit.laws.Gamma(4.0, cv), 1, 0.2), 1000, 1)
    fits = [trackfit.fit(data, law, fixed=S) for law in ("exponential", "gamma")]
    with monkeypatch.context() as patch:
        if not is_fitted:
            patch.delattr(compare, "maximize")
        quick = compare.likelihood_ratio(*fits, 20, 0, 1, False)
    monkeypatch.setattr(Term, "highest_loglik", lambda _: 0.0)
    assert quick == compare.likelihood_ratio(*fits, 20, 0, 1, False)
    assert (quick.pvalue > 0.1) == is_fitted


def test_a_law_far_behind_in_bic_is_not_said_to_be_as_good():
    data = Path(__file__).parents[2] / "data/tracks.txt"
    found = trackfit.compare(data, ["gamma", "uniform"], fixed={"s": 0.2}, toys=200)
    assert found.acceptable == ["gamma", "uniform"]
    assert "Disfavoured, though no test excludes it: uniform (BIC +31)" in found.verdict
