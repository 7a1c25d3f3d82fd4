"""Pixel hits through the public verbs and commands."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import trackfit
from tests.gas import samples
from trackfit import InputError
from trackfit.cli.app import app
from trackfit.gas import densities
from trackfit.io import hits as hit_reader

PITCH = "0.0055cm"
KAON = 29.7
PION = 34.4


@cache
def hits_of(g, tracks=100, seed=1, **options):
    return trackfit.simulate_hits(g, tracks, pitch=PITCH, seed=seed, **{"width": 1024} | options)


@cache
def beams():
    return {"kaon": hits_of(KAON, hot_pixels=1), "pion": hits_of(PION, seed=2)}


@cache
def joint_fit():
    return trackfit.fit(beams())


@cache
def measurement():
    return trackfit.measure(beams()["kaon"])


def codes(result):
    warnings = result.attrs["warnings"] if hasattr(result, "attrs") else result.warnings
    return [warning.code for warning in warnings]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, status=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


# Fits


def test_a_fit_gives_the_densities_their_ratio_and_the_cluster_sizes():
    fit = joint_fit()
    assert isinstance(fit, trackfit.Fit)
    for name, truth in (("g[kaon]", KAON), ("g[pion]", PION)):
        assert abs(fit.values[name] - truth) < 3 * fit.errors[name] < 0.1 * truth
    ratio = fit.ratio("pion", "kaon")
    assert ratio == fit.derived["g[pion]/g[kaon]"]
    assert abs(ratio.value - PION / KAON) < 3 * ratio.error < ratio.value - 1
    sizes = fit.cluster_sizes
    assert sizes.probability.sum() == pytest.approx(1)
    assert abs(sizes.probability["1"] - 0.656) < 3 * sizes.error["1"] < 0.2
    assert np.sqrt(fit.covariance["g[kaon]"]["g[kaon]"]) == pytest.approx(
        fit.errors["g[kaon]"], rel=0.1
    )


@pytest.mark.parametrize("name", ["g[kaon]", "g[pion]/g[kaon]"])
def test_an_interval_widens_with_its_level(name):
    narrow, wide = (np.ptp(joint_fit().interval(name, level)) for level in (0.6827, 0.9545))
    assert wide / narrow == pytest.approx(2, rel=0.1)


def test_a_fit_has_its_goodness_and_names_a_mixed_beam():
    passed = trackfit.goodness_of_fit(joint_fit())
    assert passed.pvalue > 0.05
    assert passed.verdict == joint_fit().verdict
    assert passed.bins.observed.sum() == pytest.approx(passed.bins.expected.sum(), rel=0.01)
    mixed = hits_of(KAON, g_cv=0.3)
    fit = trackfit.fit(mixed)
    assert "poor-fit" in codes(fit)
    assert "--arrivals mixed" in fit.verdict
    assert "poor-fit" not in codes(trackfit.fit(mixed, arrivals="mixed"))


def test_an_untold_dead_strip_is_rejected_with_its_place():
    told = hits_of(KAON, chips=(256, 40))
    untold = trackfit.Hits(pd.DataFrame(told.columns()).drop(columns="chip"), PITCH)
    assert trackfit.measure(told).acceptable
    assert trackfit.goodness_of_fit(trackfit.fit(untold)).pvalue < 0.01
    found = trackfit.measure(untold)
    assert not found.acceptable
    assert "no-model-fits" in codes(found)
    assert "x = 256 to 295" in found.verdict


def test_too_wide_a_diffusion_gives_no_g_and_calibrates_nothing():
    hits = hits_of(100, tracks=60, diffusion=14, width=1500, height=512)
    fit = trackfit.fit(hits)
    assert fit.status["g"] == "undetermined"
    assert set(fit.cluster_sizes.status) == {"undetermined"}
    assert fit.covariance is None
    assert "undetermined" in codes(fit)
    assert not trackfit.measure(hits).acceptable
    with pytest.raises(InputError, match="does not determine g"):
        trackfit.ionization(hits, fit)


def test_measure_quotes_g_and_names_the_hot_pixel():
    found = measurement()
    assert isinstance(found, trackfit.Measurement)
    assert found.acceptable
    assert abs(found.g - KAON) < 2 * found.total < 0.15 * KAON
    assert found.total == pytest.approx(np.hypot(found.statistical, found.systematic))
    assert found.table.status[0] == "chosen"
    table = pd.DataFrame(beams()["kaon"].columns())
    x, y = table.groupby(["x", "y"]).size().idxmax()
    assert f"({x}, {y})" in str(found)


def test_a_dip_gives_g_per_true_length():
    table = hits_of(KAON).columns()
    flat, dipped = (trackfit.fit(trackfit.Hits(table, PITCH, dip=dip)) for dip in (None, 60))
    assert dipped.values["g"] == pytest.approx(flat.values["g"] / 2, rel=1e-3)


def test_many_events_set_aside_are_warned_of():
    table = pd.DataFrame(hits_of(KAON).columns())
    lone = pd.DataFrame({"track": [f"lone {k}" for k in range(20)], "x": range(20), "y": 5})
    assert "events-set-aside" in codes(trackfit.fit(trackfit.Hits(pd.concat([table, lone]), PITCH)))
    assert "events-set-aside" not in codes(joint_fit())


SCANS = trackfit.TrackModel(0.2, trackfit.laws.Gamma(4, 0.3), h=1, s=0.2).simulate(20, 300, seed=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda hits: trackfit.sample(hits), "composite"),
        (lambda hits: trackfit.compare(hits), "composite"),
        (lambda hits: trackfit.Likelihood(hits), "composite"),
        (lambda hits: trackfit.fit_nonparametric(hits), "composite"),
        (lambda hits: trackfit.calibrate(hits), "composite"),
        (lambda hits: trackfit.regress(hits, "1"), "composite"),
        (lambda hits: joint_fit().bic, "composite"),
        (lambda hits: joint_fit().model, "composite"),
        (lambda hits: joint_fit().profile("g[pion]"), "composite"),
        (lambda hits: trackfit.ionization(SCANS, joint_fit()), "only hits"),
        (lambda hits: trackfit.ionization(hits, trackfit.fit(SCANS)), "Fit of scans"),
        (lambda hits: trackfit.ionization(hits, "lognormal"), "'lognormal'"),
        (lambda hits: trackfit.ionization(beams(), joint_fit()), "one sample"),
        (lambda hits: trackfit.ionization(hits, joint_fit(), reference="muon"), "'muon'"),
        (lambda hits: trackfit.ionization(hits, s=0.2), "s is for scans"),
        (lambda hits: trackfit.fit(hits, "lognormal"), "law is for scans"),
        (lambda hits: trackfit.fit(hits, close=0), "close is for scans"),
        (lambda hits: trackfit.fit(hits, arrivals="clustered"), "'clustered'"),
        (lambda hits: trackfit.fit(hits, gap_range=(1, 20)), "gap_range"),
        (lambda hits: trackfit.fit(hits, fixed={"s": 0.2}), "'s'"),
        (lambda hits: trackfit.fit({"a": hits, "b": SCANS}), "'b' is a Tracks"),
        (lambda hits: trackfit.measure(hits, blob_range=(2, None)), "blob_range"),
        (
            lambda hits: trackfit.identify(hits, {"a": 3e3, "b": 30}, joint_fit()),
            "'a' has g = 3000",
        ),
        (lambda hits: trackfit.classical(SCANS, keep=0.5), "pixel hits"),
        (lambda hits: trackfit.simulate_hits(3e7, 100, pitch=PITCH), "units of g"),
    ],
)
def test_what_hits_cannot_support_is_refused_with_the_reason(call, cause):
    with pytest.raises(InputError, match=cause):
        call(beams()["kaon"])


# Saved results


@pytest.mark.parametrize("make", [joint_fit, measurement])
def test_a_saved_result_opens_whole_and_calibrates_alike(make, tmp_path):
    result = make()
    result.save("saved.json")
    assert json.loads((tmp_path / "saved.json").read_text("utf-8"))["format"] == 3
    again = trackfit.load("saved.json")
    assert str(again) == str(result)
    assert again.to_csv() == result.to_csv()
    assert getattr(again, "best", again).data == getattr(result, "best", result).data
    hits = beams()["pion"][:5]
    pd.testing.assert_frame_equal(
        trackfit.ionization(hits, "saved.json"), trackfit.ionization(hits, result)
    )


def test_chips_and_dips_are_saved():
    table = hits_of(KAON, chips=(80, 10)).columns()
    hits = trackfit.Hits(table, PITCH, dip=np.linspace(0, 30, 100))
    trackfit.fit(hits).save("fit.json")
    assert trackfit.load("fit.json").data == hits


# Single tracks


@pytest.mark.parametrize("law", [joint_fit, measurement, lambda: "gamma"])
def test_single_tracks_are_unbiased_with_any_calibration(law):
    table = trackfit.ionization(beams()["pion"], law())
    assert list(table.columns[:8]) == list(trackfit.ionization(SCANS[:2], s=0.2).columns[:8])
    assert abs(table.g.mean() - PION) < 3 * table.calibration_error.mean() < 0.1 * PION
    assert table.g.std() == pytest.approx(table.error.mean(), rel=0.2)
    assert table.attrs["calibration"]["check"]["state"] == "passed"
    json.dumps(table.attrs, allow_nan=False)


def test_a_calibration_on_another_gas_is_rejected():
    other_gas = trackfit.fit(hits_of(KAON, cluster_sizes=(0.1, 0.4, 0.5)))
    table = trackfit.ionization(beams()["pion"], other_gas)
    assert "calibration-rejected" in codes(table)
    assert "calibration-rejected" in table.warning_codes[0]


def test_a_few_saturated_tracks_do_not_switch_the_check_off():
    dense = pd.DataFrame(hits_of(400, tracks=2).columns())
    hits = pd.concat(
        [pd.DataFrame(beams()["pion"].columns()), dense.assign(track=dense.track + "d")]
    )
    table = trackfit.ionization(trackfit.Hits(hits, PITCH), joint_fit())
    assert table.status.tolist()[-2:] == ["lower-limit"] * 2
    assert table.attrs["calibration"]["check"]["state"] != "not tested"


def test_a_lone_track_takes_the_hot_pixels_and_the_borders_of_its_calibration():
    hits = beams()["kaon"]
    whole = trackfit.ionization(hits, measurement())
    lone = [trackfit.ionization(hits[k], measurement()) for k in range(4)]
    assert [table.g[0] for table in lone] == pytest.approx(whole.g[:4].tolist(), rel=1e-12)
    assert len(lone[0].attrs["calibration"]["hot_pixels"]) == 1


def test_a_ratio_to_a_sample_of_the_fit_cancels_the_calibration():
    table = trackfit.ionization(beams()["pion"], joint_fit(), reference="kaon")
    assert table.ratio.tolist() == pytest.approx(table.g / joint_fit().values["g[kaon]"])
    assert (table.ratio_calibration_error / table.ratio < table.calibration_error / table.g).all()


def test_hits_in_another_unit_get_their_densities_in_it():
    in_mm = trackfit.Hits(beams()["pion"].columns(), "0.055mm")
    table = trackfit.ionization(in_mm, joint_fit(), reference="kaon")
    in_cm = trackfit.ionization(beams()["pion"], joint_fit(), reference="kaon")
    assert (10 * table.g).tolist() == pytest.approx(in_cm.g.tolist())
    assert table.ratio.tolist() == pytest.approx(in_cm.ratio.tolist())
    best = trackfit.identify(in_mm, {"pion": "34.4/cm", "kaon": 2.97}, joint_fit()).best
    assert (best == "pion").mean() > 0.6


def test_an_event_that_is_set_aside_keeps_its_row():
    table = pd.DataFrame(hits_of(KAON)[:2].columns())
    table.loc[len(table)] = ["lone", 5, 5]
    hits = trackfit.Hits(table, PITCH)
    found = trackfit.ionization(hits, joint_fit())
    assert found.status.tolist() == ["ok", "ok", "too-few-hits"]
    assert np.isnan(found.g[2])
    assert "events-set-aside" in codes(found)
    assert trackfit.identify(hits, {"a": 20, "b": 40}, joint_fit()).best.isna().tolist()[-1]


def test_identify_tells_particles_apart_better_than_the_truncated_mean():
    def separation(kaons, pions):
        return (pions.mean() - kaons.mean()) / (pions.std() + kaons.std()) * 2

    samples = [hits_of(g, tracks=400, seed=seed) for seed, g in enumerate((KAON, PION), 3)]
    tables = [trackfit.identify(h, {"kaon": KAON, "pion": PION}, joint_fit()) for h in samples]
    ours = separation(*(table["loglik[pion]"] - table["loglik[kaon]"] for table in tables))
    classical = [trackfit.classical(hits) for hits in samples]
    usual, plain = (
        separation(*(t[name] for t in classical)) for name in ("truncated_mean", "mean")
    )
    assert ours > usual > plain
    assert tables[0]["pull[kaon]"].std() == pytest.approx(1, abs=0.12)
    assert tables[0]["pull[pion]"].mean() < -1


def test_the_table_depends_on_neither_the_chunks_nor_the_workers(monkeypatch):
    whole = trackfit.ionization(beams()["pion"], joint_fit())
    monkeypatch.setattr(densities, "_HITS_A_CHUNK", 7000)
    with ThreadPoolExecutor(2) as workers:
        in_chunks = trackfit.ionization(beams()["pion"], joint_fit(), workers=workers)
    pd.testing.assert_frame_equal(in_chunks, whole)


# Commands


def test_measure_prints_a_command_that_repeats_its_fit():
    run(f"simulate-hits --g 30 --pitch {PITCH} --width 1024 --g-cv 0.3 --seed 1 --out hits.csv")
    assert trackfit.read("hits.csv") == hits_of(30, g_cv=0.3)
    found = json.loads(run("measure hits.csv --json --seed 4").stdout)
    assert "--arrivals mixed" in found["command"]
    fit = json.loads(run(found["command"].removeprefix("trackfit ") + " --json").stdout)
    assert fit["parameters"] == found["best"]["parameters"]


@pytest.mark.parametrize("calibration", ["", "--calibration fit.json"])
def test_a_streamed_file_gives_the_table_of_the_same_hits_in_memory(calibration, monkeypatch):
    """Only the first hits calibrate, and the file comes in parts that are smaller still."""
    monkeypatch.setattr(densities, "_FIRST_HITS", 30_000)
    monkeypatch.setattr(hit_reader, "_BATCH_HITS", 7000)
    hits = hits_of(PION, chips=(256, 40), tracks=150)
    pd.DataFrame(hits.columns()).to_parquet("hits.parquet")
    joint_fit().save("fit.json")
    result = run(f"ionization hits.parquet --pitch {PITCH} {calibration}")
    table = trackfit.ionization(hits, joint_fit() if calibration else "gamma")
    streamed = pd.read_csv(StringIO(result.stdout))
    assert streamed.track.astype(str).tolist() == table.track.tolist()
    assert streamed.g.tolist() == pytest.approx(table.g.tolist(), rel=1e-6)
    assert ("thinned" in codes(table)) == (not calibration)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("ionization hits.csv --fix s=0.2", "fixed"),
        ("ionization hits.csv --law lognormal", "'lognormal'"),
        ("fit hits.csv --law free", "composite"),
        ("compare hits.csv", "composite"),
        (f"simulate-hits --g 30 --pitch {PITCH} --diffusion 1:2:3", "--diffusion"),
        (f"simulate-hits --g 30 --pitch {PITCH} --chips 256", "--chips"),
    ],
)
def test_a_command_refuses_what_hits_cannot_support(command, cause):
    trackfit.write(beams()["kaon"][:3], "hits.csv")
    assert cause in run(command, status=2).stderr


def test_dead_rows_along_the_tracks_give_no_g_and_mark_single_tracks():
    frame = pd.DataFrame(hits_of(KAON, 200, diffusion=6.0, height=64).columns())
    calibration = trackfit.measure(trackfit.Hits(frame, PITCH))
    assert calibration.acceptable
    assert not calibration.best.core.goodness.dead_strips[0]
    dead = trackfit.Hits(frame[~frame.y.between(30, 33)], PITCH)
    found = trackfit.measure(dead)
    assert not found.acceptable
    assert "from y = 30 to 33" in found.verdict
    assert "poor-fit" in trackfit.ionization(dead, calibration).attrs["warning_codes"]


def test_single_tracks_are_corrected_for_their_own_noise_and_not_the_calibrations():
    clean, noisy = hits_of(KAON, 300), hits_of(KAON, 300, noise=5e-4)
    fit = trackfit.fit(clean)
    means = [trackfit.ionization(hits, fit).g.mean() for hits in (clean, noisy)]
    assert means[1] == pytest.approx(means[0], rel=0.02)


def test_a_doubt_says_whether_the_systematic_error_allows_for_it():
    def doubts(hits):
        return [w for w in trackfit.measure(hits).warnings if w.code == "model-in-doubt"]

    sound = (samples.hits_of(40, seed=seed) for seed in range(200))
    (by_chance,) = next(filter(None, map(doubts, sound)))
    assert "has no part for one" in by_chance
    (of_dead_strips,) = doubts(samples.without_chips(samples.hits_of(chips=(256, 3))))
    assert "error allows for that" in of_dead_strips


def test_dips_that_may_be_radians_are_noted():
    table = samples.hits_of(40).columns()
    for dip, is_noted in ((0.5, True), (30, False), (0, False)):
        warnings = trackfit.fit(trackfit.Hits(table, PITCH, dip=dip)).warnings
        assert any("radians" in warning for warning in warnings) == is_noted


def test_a_fit_without_a_covariance_says_why():
    fit = trackfit.fit(samples.hits_of(100, g=120.0, diffusion=12.0))
    assert fit.covariance is None
    assert "No covariance" in str(fit)
    assert "No covariance" not in str(joint_fit())


def test_the_command_of_a_measurement_has_a_file_for_each_sample():
    found = trackfit.measure({"a": samples.hits_of(40), "b c": samples.hits_of(40, seed=2)})
    assert found.command.startswith("trackfit fit a.EXT 'b c.EXT'")
