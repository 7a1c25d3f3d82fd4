"""Inputs that have broken other fitters."""

import io
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackfit
from tests.examples import MODEL, S, expected_counts, long_histograms, tracks_of
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, Tracks, laws


def has_no_nan(fit):
    return not fit.summary()[["value", "error", "lower", "upper"]].isna().any(
        axis=None
    ) and math.isfinite(fit.loglik)


def test_an_impossible_bin_adds_nothing_while_empty_and_minus_infinity_once_occupied():
    model = TrackModel(0.05, laws.Fixed(5.0), 1, 0.4)
    clean, dusty = Histograms({5: 40, 6: 20}, h=1), Histograms({1: 1, 5: 40, 6: 20}, h=1)
    assert model.loglik(clean) == pytest.approx(
        40 * model.blob_logpmf(5) + 20 * model.blob_logpmf(6)
    )
    assert model.loglik(dusty) == -math.inf
    assert not warning_text(trackfit.fit(clean, "fixed", fixed={"s": 0.4}), "outlier")
    outlier = warning_text(trackfit.fit(dusty, "fixed", fixed={"s": 0.4}), "outlier")
    assert "blob length 1 (1 blob)" in outlier
    with pytest.raises(trackfit.InputError, match=r"bin of blob length 1 .*-inf"):
        trackfit.fit(dusty, "fixed", fixed={"mean": 5, "s": 0.4})


@pytest.mark.parametrize(
    "law", [laws.Gamma(4, 0.4), laws.Exponential(4)], ids=["gamma", "exponential"]
)
def test_an_offset_of_zero_is_at_its_bound(law):
    fit = trackfit.fit(expected_counts(TrackModel(0.25, law, 1, 0), 1e5), law.name)
    lower, upper = fit.interval("s")
    assert (fit.converged, fit.status["s"], lower) == (True, "at-bound", 0)
    assert 1e-3 < upper < 0.1
    assert fit.errors["s"] > upper / 2


@pytest.mark.parametrize("mean", [4.0, 4.4])  # the second lies on a kink
def test_a_gamma_law_on_sharp_film_is_at_its_bound(mean):
    fit = trackfit.fit(
        expected_counts(TrackModel(0.25, laws.Fixed(mean), 1, 0.2), 1e4), "gamma", fixed=S
    )
    lower, upper = fit.interval("cv")
    assert (fit.converged, fit.status["cv"], lower) == (True, "at-bound", 0)
    assert 1e-3 < upper < 0.1
    assert fit.values["mean"] == pytest.approx(mean, abs=0.02)


def test_blobs_of_one_length_leave_parameters_undetermined():
    fit = trackfit.fit(Histograms({3: 50}))
    assert fit.converged
    assert has_no_nan(fit)
    assert fit.status["s"] == fit.status["mean"] == "undetermined"
    assert "determine mean, s" in warning_text(fit, "undetermined")


@pytest.mark.parametrize("runs", [1e6, 1e12])
@pytest.mark.parametrize("off", [100, 0.01])
def test_huge_counts_and_a_far_start_give_the_truth(runs, off):
    fit = trackfit.fit(expected_counts(MODEL, runs), start={"g": 0.25 * off, "mean": 4 * off})
    assert fit.converged
    for name, truth in {"g": 0.25, "mean": 4, "cv": 0.4, "s": 0.2}.items():
        assert abs(fit.values[name] - truth) < 0.5 * fit.errors[name] < 30 / math.sqrt(runs)


def test_the_unit_changes_nothing():
    counts = long_histograms(MODEL, 2000, 1)
    large, small = (trackfit.fit(Histograms(counts.blobs, counts.gaps, h=h)) for h in (25, 2.5e-5))
    assert large.loglik == pytest.approx(small.loglik, abs=1e-8)
    for name, factor in {"g": 1e6, "mean": 1e-6, "cv": 1, "s": 1}.items():
        assert small.values[name] == pytest.approx(large.values[name] * factor, rel=1e-4)
        assert small.errors[name] == pytest.approx(large.errors[name] * factor, rel=1e-3)


def test_an_open_bin_takes_the_tail():
    data = Histograms({1: 30, 2: 25, 3: 15, ">=4": 30}, h=1)
    exact = MODEL.blob_logpmf([1, 2, 3]) @ [30, 25, 15] + 30 * math.log(MODEL.blob_sf(3))
    assert MODEL.loglik(data) == pytest.approx(exact)
    bins = trackfit.goodness_of_fit(trackfit.fit(data, "exponential", fixed=S), toys=5).bins
    assert bins["expected"].sum() == pytest.approx(100)
    assert bins.iloc[-1][["first", "last", "observed"]].tolist() == [4, math.inf, 30]


def test_a_huge_gap_is_named():
    model = TrackModel(0.5, MODEL.law, 1, 0.2)
    counts = long_histograms(model, 5000, 1)
    data = Histograms(counts.blobs, counts.gaps.to_dict() | {1600: 1}, h=1)
    assert model.loglik(data) - model.loglik(counts) == pytest.approx(-800, abs=2)
    assert "gap of 1600 cells" in warning_text(trackfit.fit(data, fixed=S), "outlier")
    assert not warning_text(trackfit.fit(counts, fixed=S), "outlier")


def test_a_huge_blob_is_named_and_can_be_left_out():
    counts = long_histograms(MODEL, 5000, 1)
    data = Histograms(counts.blobs.to_dict() | {20_000: 1}, counts.gaps, h=1)
    assert -3000 < MODEL.loglik(data) - MODEL.loglik(counts) < -2500
    fit = trackfit.fit(data, fixed=S)
    assert fit.converged
    assert "blob of 20000 cells" in warning_text(fit, "outlier")
    assert trackfit.fit(data, fixed=S, blob_range=(1, 200)).values["mean"] == pytest.approx(
        4, abs=0.12
    )


def test_a_run_above_the_limit_is_refused():
    for make in (lambda: Histograms({100_001: 1}), lambda: Tracks(["0" + "1" * 100_001])):
        with pytest.raises(trackfit.InputError, match=r"limit of 100,000.*larger step"):
            make()


@pytest.mark.parametrize("count", ["0.5", "-1"])
def test_a_count_that_is_no_count_is_refused_with_its_line(count):
    with pytest.raises(trackfit.InputError, match="line 3"):
        trackfit.read(io.StringIO(f"length,blobs,gaps\n1,4,7\n2,{count},3\n"))
    with pytest.raises(trackfit.InputError, match="length 2"):
        Histograms([4, float(count)])


def test_gaps_alone_measure_the_visible_density():
    data = Histograms(gaps=long_histograms(MODEL, 3000, 1).gaps, h=1)
    any_touch, offset = (trackfit.fit(data, fixed={"s": s}) for s in (0, 0.2))
    lengths = data.gaps.lower @ data.gaps.counts / data.gaps.total
    assert any_touch.values["g"] == pytest.approx(-math.log(1 - 1 / lengths), rel=1e-4)
    assert (any_touch.status["g"], any_touch.status["mean"]) == ("ok", "undetermined")
    # Tiny streamers would be seen 1 - 2s of the time, so g may be that much larger.
    assert offset.interval("g")[1] == pytest.approx(any_touch.interval("g")[1] / 0.6, rel=0.01)
    assert offset.derived["visible_g"][:4] == pytest.approx(
        any_touch.summary().loc["g"].tolist()[:4], rel=0.01
    )


def test_blobs_alone_measure_everything_weakly():
    fit = trackfit.fit(Histograms(long_histograms(MODEL, 20_000, 1).blobs, h=1), fixed=S)
    assert abs(fit.values["g"] - 0.25) < 3 * fit.errors["g"] < 0.06


def test_gaps_of_one_cell_give_a_lower_limit():
    fit = trackfit.fit(Histograms(gaps={1: 50}), fixed={"s": 0})
    assert fit.interval("g") == pytest.approx(
        (-math.log(-math.expm1(-0.5 / 50)), math.inf), rel=1e-3
    )
    assert (fit.converged, fit.status["g"]) == (True, "undetermined")


def test_blank_and_dark_tracks_give_limits():
    known = S | {"mean": 4, "cv": 0}
    blank, dark = (
        trackfit.fit(Tracks(np.full((5, 100), value)), fixed=known) for value in (False, True)
    )
    assert blank.interval("g") == pytest.approx((0, 0.5 / (5 * (99 + 4.6))), rel=1e-3)
    assert blank.status["g"] == "at-bound"
    assert blank.profile("g")["deviance"].iloc[-1] == pytest.approx(9, abs=0.05)
    assert 1 < dark.interval("g")[0] < dark.interval("g")[1] == math.inf
    for value in (False, True):
        fit = trackfit.fit(Tracks(np.full((5, 100), value)))
        assert has_no_nan(fit)
        assert set(fit.status.values()) == {"undetermined"}


def test_short_gaps_can_be_left_out():
    counts = expected_counts(MODEL, 1e6)
    spoilt = Histograms(counts.blobs, counts.gaps.to_dict() | {"1": 0, "2": 50_000}, h=1)
    assert trackfit.fit(spoilt, fixed=S, gap_range=(3, None)).values["g"] == pytest.approx(
        0.25, rel=1e-3
    )
    assert trackfit.fit(spoilt, fixed=S).values["g"] < 0.2


def test_criteria_count_free_parameters_and_runs():
    data = long_histograms(MODEL, 500, 1)
    for fixed, count in ((S, 3), (None, 4)):
        fit = trackfit.fit(data, fixed=fixed)
        assert fit.aic + 2 * fit.loglik == pytest.approx(2 * count)
        assert fit.bic + 2 * fit.loglik == pytest.approx(
            count * math.log(data.blobs.total + data.gaps.total)
        )


def test_toys_of_a_tiny_track_finish_and_count_their_failures():
    track = Tracks(
        ["00111100011111110000011100111111111100111110000000111101111111111111000011111000"]
    )
    result = trackfit.goodness_of_fit(trackfit.fit(track), toys=500)
    assert result.toys == 500
    assert result.failed < 10
    assert f"500 toys, {result.failed} failed" in str(result)


def test_a_seed_repeats_whatever_the_global_state_and_the_workers():
    fit, results = trackfit.fit(tracks_of(MODEL, 300, 1), fixed=S), []
    with ThreadPoolExecutor(3) as threads:
        for state, workers in enumerate((1, 2, threads)):
            np.random.seed(state)  # noqa: NPY002
            before = np.random.get_state()[1].copy()  # noqa: NPY002
            goodness = trackfit.goodness_of_fit(fit, toys=45, seed=1, workers=workers)
            posterior = trackfit.sample(fit.data, fixed=S, seed=1, ess=300, workers=workers)
            results.append((str(goodness), posterior.draws.to_numpy().tolist()))
            assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    assert results[0] == results[1] == results[2]
    assert str(trackfit.goodness_of_fit(fit, toys=45, seed=2)) != results[0][0]


def test_a_fit_with_an_infinite_limit_is_saved_whole(tmp_path):
    fit = trackfit.fit(
        Histograms(gaps={1: 30, 2: 25, "3-5": 15, "6+": 4}, h=0.1, unit="mm"), fixed=S
    )
    assert fit.covariance is None
    fit.save(tmp_path / "a.json")
    loaded = trackfit.load(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    text = (tmp_path / "a.json").read_text()
    assert text == (tmp_path / "b.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["parameters"]["mean"]["upper"] is None
    assert loaded.interval("mean") == (0, math.inf)
    assert (
        trackfit.goodness_of_fit(loaded, toys=20).pvalue
        == trackfit.goodness_of_fit(fit, toys=20).pvalue
    )
    assert trackfit.plots.histograms(loaded, axes=Figure()).flat[0].has_data()
