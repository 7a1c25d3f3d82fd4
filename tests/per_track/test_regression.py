import numpy as np
import pandas as pd
import pytest

import trackfit
from tests.per_track.beams import KNOWN, LAW, S, beam
from trackfit import InputError, Tracks, laws, regress
from trackfit.model.streamers import Streamers, darken
from trackfit.per_track import segments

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
    monkeypatch.setattr(segments, "_SEGMENTS_IN_ALL", 0)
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
    found = segments.cut_into_segments(Tracks(["00100?0", "1001"]).runs)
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
