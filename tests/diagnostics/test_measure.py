"""`measure` finds what is wrong with a scan, and its error holds where a plain fit fails."""

import json
import math
import pickle
import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import trackfit
from trackfit import InputError, TrackModel, laws
from trackfit.cli.app import app
from trackfit.diagnostics.goodness import against_toys, attached
from trackfit.diagnostics.measure import measuring
from trackfit.report import gallery

G = 0.15
IDEAL = TrackModel(G, laws.Gamma(6.0, 0.3), 1, 0.5)
QUICK = {"laws": ["gamma"], "fixed": {"s": 0.5}, "toys": 19}


def plain_pull(data):
    fit = trackfit.fit(data, fixed={"s": 0.5})
    return (fit.values["g"] - G) / fit.errors["g"]


def chosen(found):
    return tuple(found.table.iloc[0][["arrivals", "scanner", "runs"]])


@cache
def on_ideal_data():
    return trackfit.measure(IDEAL.simulate(16, 500, seed=1), **QUICK)


def test_ideal_data_get_the_plain_model_and_an_error_for_unseen_clusters():
    found = on_ideal_data()
    assert found.acceptable
    assert chosen(found) == ("poisson", "ideal", "all")
    assert (found.g, found.statistical) == (found.best.values["g"], found.best.errors["g"])
    assert found.total == pytest.approx(math.hypot(found.statistical, found.systematic))
    assert found.verdict.startswith("g = ")
    ends = found.table[["g_lower", "g_upper"]].dropna().to_numpy()
    assert found.total == pytest.approx(np.abs(ends - found.g).max())


def test_the_limit_on_unseen_clusters_is_that_of_a_full_fit():
    tracks = trackfit.read(Path(__file__).parents[2] / "data" / "tracks.txt")
    found = trackfit.measure(tracks, **(QUICK | {"fixed": {"s": 0.2}}))
    assert chosen(found) == ("poisson", "ideal", "all")
    loosest = {"s": 0.2, "spread": 3 * found.best.values["mean"]}
    clustered = trackfit.fit(found.best.data, fixed=loosest, arrivals="clustered")
    row = found.table.set_index("arrivals").loc["clustered"]
    assert row["g_lower"] == pytest.approx(clustered.interval("g")[0], rel=0.01)
    assert found.verdict.endswith("cannot exclude: clustered streamers.")
    assert row["g_lower"] < found.best.interval("g")[0] - 0.2 * found.statistical


@pytest.mark.parametrize(
    ("data", "options", "expected", "words"),
    [
        (
            IDEAL.simulate(60, 500, seed=1, spot=1.5).histograms(),
            {"arrivals": "poisson"},
            ("poisson", "blurred", "all"),
            "hides short gaps",
        ),
        (
            IDEAL.simulate(40, 500, seed=1, dropouts=0.03),
            {"arrivals": "poisson"},
            ("poisson", "ideal", "close=1"),
            "gaps of up to 1 cell",
        ),
        (
            replace(IDEAL, extra=0.5, spread=6.0).simulate(120, 500, seed=1),
            {"scanner": "ideal", "close": 0},
            ("clustered", "ideal", "all"),
            "g counts the primaries",
        ),
    ],
    ids=["spot", "dropouts", "chains"],
)
def test_a_fault_is_named_and_mended(data, options, expected, words):
    assert abs(plain_pull(data)) > 4
    found = trackfit.measure(data, **QUICK, **options)
    assert found.acceptable
    assert chosen(found) == expected
    assert words in found.verdict
    assert abs(found.g - G) < 2 * found.total


def test_the_error_from_histograms_of_a_mixed_beam_counts_the_tracks():
    tracks = replace(IDEAL, g_cv=0.4).simulate(30, 1500, seed=1)
    options = {"arrivals": "mixed", "scanner": "ideal", "fixed": QUICK["fixed"]}
    found = trackfit.measure(tracks.histograms(), **(QUICK | options))
    of_tracks = trackfit.fit(tracks, **options).errors["g"]
    assert found.best.errors["g"] < 0.6 * of_tracks
    assert found.statistical == pytest.approx(of_tracks, rel=0.25)
    assert "error-omits-tracks" not in [warning.code for warning in found.warnings]


def test_if_no_model_fits_that_comes_first(tmp_path, monkeypatch):
    """Streamers at even distances are neither Poisson nor clustered."""
    rng = np.random.default_rng(1)
    runs = ["1" * rng.integers(4, 8) + "0" * rng.integers(9, 12) for _ in range(300)]
    found = trackfit.measure(trackfit.Tracks(["".join(runs)]), **QUICK, arrivals="poisson")
    assert not found.acceptable
    assert str(found).startswith("No model fits these data, so do not quote g.")
    assert found.warnings[0].code == "no-model-fits"
    monkeypatch.setattr(gallery, "of_law", lambda fit: [])  # a fit's own plots, which are slow
    trackfit.write_report(found, tmp_path / "page.html")
    assert "not measured" in (tmp_path / "page.html").read_text()


def test_a_model_that_leaves_g_open_is_not_acceptable():
    """The lengths of the blobs alone hardly tell a high density from large streamers."""
    blobs = IDEAL.simulate(2, 500, seed=1).histograms().blobs
    found = trackfit.measure(
        trackfit.Histograms(blobs), ["exponential"], toys=19, arrivals="poisson"
    )
    assert found.best.status["g"] != "ok"
    assert not found.acceptable


def test_gaps_far_longer_than_the_streamers_are_never_given_up():
    tiny = TrackModel(0.02, laws.Fixed(1.5), 1, 0.5).simulate(20, 2000, seed=1)
    found = trackfit.measure(tiny, ["fixed"], fixed={"s": 0.5}, toys=19, arrivals="poisson")
    assert set(found.table.runs) == {"all", "close=2"}


def test_data_that_cannot_be_tested_are_not_acceptable():
    found = trackfit.measure(trackfit.Tracks(["0" * 200]), **QUICK, arrivals="poisson")
    assert not found.acceptable
    assert found.verdict.startswith("No model was tested")


def test_several_samples_get_a_density_each():
    data = {
        "pion": IDEAL.simulate(20, 500, seed=1),
        "proton": replace(IDEAL, g=2 * G).simulate(20, 500, seed=2),
    }
    found = trackfit.measure(data, **QUICK, arrivals="poisson")
    for name, truth in (("pion", G), ("proton", 2 * G)):
        assert abs(found.g[name] - truth) < 2 * found.total[name] < 0.25 * truth
    assert found.summary().index.tolist() == ["g[pion]", "g[proton]"]


def test_a_fixed_parameter_chooses_its_part():
    options = QUICK | {"fixed": {"s": 0.5, "resolution": 0.5, "g_cv": 0.1}}
    found = trackfit.measure(on_ideal_data().best.data, **options)
    assert set(found.table.scanner) == {"blurred"}
    assert set(found.table.arrivals) == {"mixed"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"toys": 5}, "at least 19"),
        ({"rescans": True}, "measure one scan"),
        ({"fixed": {"size": 1}}, "fixed names 'size'"),
        ({"arrivals": "bunched"}, "are unknown"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        trackfit.measure(IDEAL.simulate(4, 200, seed=1), **(QUICK | options))


def test_a_measurement_is_saved_and_pickled_whole(tmp_path):
    found = on_ideal_data()
    found.save(tmp_path / "found.json")
    for again in (trackfit.load(tmp_path / "found.json"), pickle.loads(pickle.dumps(found))):
        assert isinstance(again, trackfit.Measurement)
        assert str(again) == str(found)
        assert again.table.equals(found.table)
        assert (again.total, again.best.data) == (found.total, found.best.data)


@pytest.mark.slow
def test_the_command_prints_the_fit_that_repeats_its_choice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trackfit.write(IDEAL.simulate(20, 500, seed=1, dropouts=0.03), "my scan.txt")

    def run(words):
        result = CliRunner().invoke(app, [*words, "--json"], catch_exceptions=False)
        return json.loads(result.stdout)

    flags = "--laws gamma --arrivals poisson --constrain s=0.45+-0.02 --toys 19 --report m.html"
    found = run(["measure", "my scan.txt", *flags.split()])
    assert {"g", "statistical", "systematic", "total", "verdict", "best", "table"} < set(found)
    assert found["acceptable"] is True
    assert "--close 1" in found["command"]
    repeated = run([*shlex.split(found["command"])[1:], "--toys", "0"])
    assert repeated["parameters"] == found["best"]["parameters"]
    assert "Systematic error" in (tmp_path / "m.html").read_text()


def test_the_search_goes_on_if_the_full_test_rejects_what_passed_the_quick_one(monkeypatch):
    outcomes = []

    def rejecting_the_first(goodness):
        outcomes.append(attached(goodness))
        return replace(outcomes[-1], pvalue=0.005) if len(outcomes) == 1 else outcomes[-1]

    monkeypatch.setattr(measuring, "attached", rejecting_the_first)
    found = trackfit.measure(IDEAL.simulate(16, 500, seed=1), arrivals="poisson", **QUICK)
    assert found.acceptable
    assert found.best is outcomes[1].tested
    assert "rejected" in found.table["status"].tolist()


# The work that is saved


@cache
def mixed_fit():
    tracks = replace(IDEAL, g_cv=0.3).simulate(12, 300, seed=1)
    return trackfit.fit(tracks, fixed={"s": 0.5}, arrivals="mixed")


def test_slow_toys_stop_once_the_model_is_sure_to_pass():
    whole, short = (
        against_toys(mixed_fit(), toys=100, seed=0, workers=1, until_settled=until_settled)
        for until_settled in (False, True)
    )
    assert (whole.toys, short.failed) == (100, 0)
    assert short.toys < 100
    assert short.pvalue * (short.toys + 1) / 101 > 0.05  # even if all the rest were better
    assert whole.gof.state == short.gof.state == "passed"


def test_toys_stop_at_an_overwhelming_chi_square_and_not_at_a_merely_poor_one():
    def tested(tracks):
        fit = trackfit.fit(IDEAL.simulate(tracks, 500, seed=1), "exponential", fixed={"s": 0.5})
        return against_toys(fit, toys=60, seed=0, workers=1, until_settled=True).gof

    hopeless, poor = tested(40), tested(3)
    assert (hopeless.toys, hopeless.state) == (20, "rejected")
    assert (poor.toys, poor.state) == (60, "in doubt")


def test_toys_that_are_not_refitted_fit_worse():
    def pvalue(refit):
        tests = against_toys(mixed_fit(), toys=40, seed=0, workers=1, refit=refit).tests
        return tests.loc["blob cdf", "pvalue"]

    assert pvalue(refit=False) > pvalue(refit=True)


@pytest.mark.parametrize(("law", "is_tried"), [(IDEAL.law, False), (laws.Fixed(6.3), True)])
def test_a_fixed_size_is_tried_only_if_the_sizes_may_be_equal(law, is_tried):
    tracks = replace(IDEAL, law=law).simulate(16, 500, seed=1)
    options = QUICK | {"laws": ["fixed", "gamma"], "arrivals": "poisson", "scanner": "ideal"}
    found = trackfit.measure(tracks, **options)
    assert ("fixed" in set(found.table.law)) == is_tried == (found.best.law == "fixed")
