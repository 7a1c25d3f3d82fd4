import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import trackfit
from tests.per_track.beams import KNOWN, LAW, S, beam
from trackfit import InputError, Tracks, laws, regress
from trackfit.model.streamers import Streamers, darken
from trackfit.per_track import regression

MOMENTA = pd.DataFrame({"p": np.random.default_rng(0).uniform(1, 4, 3000)})


def test_both_likelihoods_recover_a_power_law_from_short_tracks():
    law = laws.Exponential(0.3)
    visible = 0.3 + 1 - 2 * S - 0.3 * np.exp(-2 * S / 0.3)
    tracks, truth = beam(0.4 * MOMENTA.p**-1.5, 50, law=law), np.array([np.log(0.4), -1.5])
    whole, gaps = (
        regress(tracks, "np.log(p)", MOMENTA, law=law, s=S),
        regress(tracks, "np.log(p)", MOMENTA),
    )
    assert (abs(whole.params - truth) < 3 * whole.bse).all()
    assert (abs(gaps.params - truth - [np.log(visible), 0]) < 3 * gaps.bse).all()
    assert gaps.params["Intercept"] < truth[0] - 5 * gaps.bse["Intercept"]
    assert (whole.bse < gaps.bse).all()
    assert whole.predict(pd.DataFrame({"p": [1.0]}))[0] == pytest.approx(whole.params["Intercept"])


def test_an_intercept_alone_is_the_fit_or_the_mean_gap():
    tracks = Tracks(beam([0.2] * 10, 300).cells, 0.5)
    fit = trackfit.fit(tracks, fixed=KNOWN | {"mean": 2.0})
    for result, (g, error) in [
        (regress(tracks, "1", law=fit), (fit.values["g"], fit.errors["g"])),
        (regress(tracks, "1"), trackfit.classical(tracks).loc["mean gap", ["g", "error"]]),
    ]:
        assert (result.params.iloc[0], result.bse.iloc[0]) == pytest.approx(
            (np.log(g), error / g), rel=1e-3
        )


@pytest.mark.parametrize("calibration", [{}, {"law": LAW, "s": S}])
def test_errors_allow_for_scatter_that_the_formula_leaves_out(calibration):
    rng = np.random.default_rng(1)
    densities = rng.lognormal(np.log(0.15), 0.3, 400)
    error = regress(beam(densities, 3000), "1", **calibration).bse.iloc[0]
    assert error == pytest.approx(0.3 / np.sqrt(400), rel=0.2)  # counting alone would give 0.004


def test_a_density_that_rises_along_the_track(monkeypatch):
    monkeypatch.setattr(regression, "_SEGMENTS_IN_ALL", 0)
    rng, slope = np.random.default_rng(2), 0.002
    owners = rng.integers(0, 400, rng.poisson(400 * 0.5 * 550))
    starts = rng.uniform(-50, 500, owners.size)
    kept = rng.random(owners.size) < 0.1 * np.exp(slope * starts) / 0.5
    streamers = Streamers(owners[kept], starts[kept], starts[kept] + LAW.rvs(kept.sum()))
    runs = darken(streamers, np.full(400, 500), S)
    result = regress(Tracks(runs, 0.5), "position")
    assert (abs(result.params - [np.log(0.2), 2 * slope]) < 3 * result.bse).all()
    assert result.tvalues["position"] > 10


def test_segments_count_each_cell_after_a_blank_one():
    found = regression.cut_into_segments(Tracks(["00100?0", "1001"]).runs)
    assert found.tracks.tolist() == [0] * 7 + [1] * 4
    assert found.centres.tolist() == [1, 2, 3, 4, 5, 6, 7, 1, 2, 3, 4]
    assert found.starts.tolist() == [0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0]
    assert found.stays.tolist() == [1, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("formula", "covariates", "options", "message"),
    [
        ("g ~ p", {"p": [1, 2, 3]}, {}, "right side"),
        ("q", {"p": [1, 2, 3]}, {}, "may use p, position"),
        ("p", {"p": [1, 2]}, {}, "2 rows for 3 tracks"),
        ("p", {"p": [1, np.nan, 3]}, {}, "track 2 has a missing"),
        ("np.log(p)", {"p": [1, 2, 0]}, {}, "track 3 has a missing"),
        ("p", {"p": [2, 2, 2]}, {}, "cannot determine"),
        ("C(p)", {"p": ["a", "a", "b"]}, {}, "is infinite"),
        ("1", None, {"s": S}, "without a law"),
        ("1", None, {"law": laws.Fixed(4), "s": S}, "track 2 cannot occur"),
    ],
)
def test_bad_arguments_are_refused(formula, covariates, options, message):
    with pytest.raises(InputError, match=message):
        regress(Tracks(["00111100", "000100010", "00000"], 1.0), formula, covariates, **options)


def test_the_unit_moves_only_the_intercept():
    cells = beam(0.3 / MOMENTA.p[:50], 200).cells
    plain, small = (regress(Tracks(cells, h), "p", MOMENTA[:50]) for h in (1.0, 1e-4))
    np.testing.assert_allclose(small.params - plain.params, [np.log(1e4), 0], atol=1e-6)
    np.testing.assert_allclose([*small.bse, small.llnull], [*plain.bse, plain.llnull], rtol=1e-6)
    assert "Intercept" in str(small.summary())


@pytest.mark.parametrize("calibration", [{}, {"law": LAW, "s": S}])
@pytest.mark.parametrize("size", [20, 60])  # with the model's errors, and with the scatter's
def test_a_covariate_may_have_any_offset_and_scale(calibration, size):
    hours = np.linspace(0, 1, size)
    tracks = beam(0.15 * 2**hours, 400)
    plain = regress(tracks, "t", {"t": hours}, **calibration)
    assert plain.params["t"] == pytest.approx(np.log(2), abs=2 * plain.bse["t"])
    for offset, scale in [(1.7e9, 3600), (1.7e18, 3.6e12), (0, 1e-30)]:
        times = pd.DataFrame({"t": offset + scale * hours})
        found = regress(tracks, "t", times, **calibration)
        assert found.params["t"] * scale == pytest.approx(plain.params["t"], rel=1e-6)
        assert found.bse["t"] * scale == pytest.approx(plain.bse["t"], rel=1e-6)
        assert (found.llf, found.df_resid) == pytest.approx((plain.llf, size - 2))
        np.testing.assert_allclose(found.predict(times), plain.predict(), rtol=1e-6)


def test_a_repeated_term_is_refused_at_any_offset_and_dates_are_not_categories():
    tracks = beam([0.2] * 10, 200)
    seconds = 1.7e9 + 360 * np.arange(10)
    with pytest.raises(InputError, match="cannot determine"):
        regress(tracks, "t + I(t / 3600 - 7)", {"t": seconds})
    with pytest.raises(InputError, match="total_seconds"):
        regress(tracks, "t", {"t": pd.to_datetime(seconds, unit="s")})


def test_a_regression_is_unpickled_where_its_formula_has_no_names():
    result = regress(beam([0.2] * 8, 200), "pd.cut(p, 2).astype(str)", MOMENTA[:8])
    with ThreadPoolExecutor(1) as pool:  # no call on a new thread's stack knows pd
        copy = pool.submit(pickle.loads, pickle.dumps(result)).result()
    assert copy.predict(MOMENTA[:8]).equals(result.predict(MOMENTA[:8]))


def test_a_formula_may_have_no_intercept():
    result = regress(beam([0.2] * 8, 200), "p - 1", MOMENTA[:8], law=LAW, s=S)
    assert result.aic == pytest.approx(2 - 2 * result.llf)


def test_every_result_pickles():
    tracks = beam(0.3 / MOMENTA.p[:40], 200)
    calibration = trackfit.calibrate(tracks, fixed={"s": S, "cv": 0.4})
    assert str(pickle.loads(pickle.dumps(calibration))) == str(calibration)

    shuffled = MOMENTA[:40].set_axis(range(40, 0, -1))  # for a warning
    for formula, law in [
        ("np.log(p)", None),
        ("np.log(p)", calibration),
        ("position", calibration),
    ]:
        result = regress(tracks, formula, shuffled, law=law)
        copy = pickle.loads(pickle.dumps(result))
        new = pd.DataFrame({"p": [2.0], "position": [5.0]})
        assert copy.predict(new).equals(result.predict(new))
        assert copy.model.loglike(copy.params.to_numpy()) == pytest.approx(result.llf)
        assert copy.bse.equals(result.bse)
        assert copy.warnings[-1].code == "paired-by-position"

    model = trackfit.TrackModel(0.2, LAW, 1.0, S)
    for table in [
        trackfit.ionization(tracks, calibration),
        trackfit.identify(tracks, {"a": 0.1, "b": 0.2}, calibration),
        trackfit.classical(tracks, model),
        trackfit.plan(model, cells=100),
    ]:
        copy = pickle.loads(pickle.dumps(table))
        assert copy.equals(table)
        assert copy.attrs == table.attrs
