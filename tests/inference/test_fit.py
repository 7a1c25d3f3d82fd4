import math
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from iminuit import Minuit

import trackfit
from tests.examples import (
    EVERY_LAW,
    MODEL,
    S,
    expected_counts,
    law_id,
    long_histograms,
    tracks_of,
    warned,
)
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, laws

DATA = tracks_of(MODEL, 1500, 1)


@cache
def usual_fit():
    return trackfit.fit(DATA, fixed=S)


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_every_law_is_recovered(law):
    model = TrackModel(0.3, law, 1, 0.2)
    data = model.simulate(300, 150, seed=3)
    fit = trackfit.fit(data, law if law.name in ("tabulated", "scipy") else law.name, fixed=S)
    assert fit.converged
    assert model.loglik(data) - 1e-6 < fit.loglik == pytest.approx(fit.model.loglik(data))
    for name, truth in {"g": 0.3, **law.parameters}.items():
        assert abs(fit.values[name] - truth) < 3.5 * fit.errors[name]


@pytest.mark.parametrize("blobs", [60, 5000])
@pytest.mark.parametrize(
    "options", [{"fixed": S}, {"constraints": {"s": (0.22, 0.03)}}], ids=["fixed", "constrained"]
)
def test_iminuit_takes_the_likelihood_and_minos_agrees(blobs, options):
    data = tracks_of(MODEL, blobs, 2)
    likelihood = pickle.loads(pickle.dumps(trackfit.Likelihood(data, **options)))
    minuit = Minuit(likelihood, **likelihood.start)
    assert (minuit.parameters, minuit.errordef, minuit.limits["cv"]) == (
        likelihood.names,
        0.5,
        (0, math.inf),
    )
    minuit.tol, minuit.strategy = 1e-3, 2
    minuit.migrad().hesse().minos()
    fit = trackfit.fit(data, **options)
    assert fit.loglik == pytest.approx(-minuit.fval, abs=1e-4)
    for name, error in minuit.merrors.items():
        ends = minuit.values[name] + np.array([error.lower, error.upper])
        assert fit.interval(name) == pytest.approx(ends, abs=0.01 * fit.errors[name])
        assert fit.errors[name] == pytest.approx(minuit.errors[name], rel=0.02)
    assert fit.correlation.to_numpy() == pytest.approx(
        np.array(minuit.covariance.correlation()), abs=0.02
    )


def test_the_likelihood_is_infinite_outside_its_limits_and_checks_its_arguments():
    likelihood = usual_fit().likelihood
    assert (
        likelihood(0.25, 4, 0.4) == likelihood([0.25, 4, 0.4]) == likelihood(cv=0.4, g=0.25, mean=4)
    )
    assert likelihood(0.25, 4, 0.4) == pytest.approx(-MODEL.loglik(DATA))
    assert likelihood(-1, 4, 0.4) == likelihood(0.25, 4, math.nan) == math.inf
    with pytest.raises(trackfit.InputError, match="g, mean, cv"):
        likelihood(0.25, 4)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    law=st.sampled_from(
        [laws.Fixed(3.0), laws.Exponential(3.0), laws.Gamma(5.0, 0.3), laws.Uniform(4.0, 0.3)]
    ),
    blobs=st.sampled_from([40, 400]),
    free=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_holding_a_parameter_at_an_end_of_its_interval_costs_a_half(law, blobs, free, seed):
    data, fixed = tracks_of(TrackModel(0.2, law, 1, 0.2), blobs, seed), {} if free else S
    fit = trackfit.fit(data, law.name, fixed=fixed)
    for name in ("g", "mean"):
        for end in fit.interval(name):
            held = trackfit.fit(data, law.name, fixed=fixed | {name: end})
            assert fit.loglik - held.loglik == pytest.approx(0.5, abs=0.04)


def test_profiles_and_contours_lie_where_refits_put_them():
    assert usual_fit().profile("cv", usual_fit().interval("cv", 0.95))[
        "deviance"
    ].tolist() == pytest.approx([3.8415] * 2, abs=0.01)
    assert usual_fit().profile("g")["deviance"].iloc[[0, -1]].tolist() == pytest.approx(
        [9, 9], abs=0.05
    )
    line = usual_fit().contour("g", "mean", 0.95, points=8)
    for g, mean in line.to_numpy():
        held = trackfit.fit(DATA, fixed=S | {"g": g, "mean": mean})
        assert usual_fit().loglik - held.loglik == pytest.approx(-math.log(0.05), abs=0.02)


def test_a_shifting_law_cannot_tell_its_mean_from_s():
    data = tracks_of(TrackModel(2.5, laws.Fixed(0.4), 0.1, 0.2, unit="mm"), 5000, 1)
    free, known = trackfit.fit(data, "fixed"), trackfit.fit(data, "fixed", fixed=S)
    assert free.status == {"g": "ok", "mean": "undetermined", "s": "undetermined"}
    assert free.interval("g") == pytest.approx(known.interval("g"), rel=1e-3)
    lower, upper = known.interval("mean")
    assert free.interval("mean") == pytest.approx((lower - 0.04, upper + 0.06), rel=1e-3)
    assert free.interval("effective_size") == pytest.approx((lower - 0.04, upper - 0.04), rel=1e-3)
    assert all(
        warned(free, text) for text in ("effective size (mean - 2sh)", "calibrate", "second step")
    )
    assert trackfit.fit(data, "fixed", constraints={"s": (0.2, 0.03)}).errors[
        "mean"
    ] == pytest.approx(0.0062, rel=0.05)


@pytest.mark.slow
def test_short_tracks_bias_nothing_if_their_length_is_known():
    model, pulls = TrackModel(0.5, MODEL.law, 1, 0.2), []
    for seed in range(400):
        tracks = model.simulate(500, 100, seed=seed)
        counted = tracks.histograms()
        forms = [tracks, counted] + [Histograms(counted.blobs, counted.gaps, h=1)] * (seed == 0)
        fits = [trackfit.fit(data, fixed=S) for data in forms]
        pulls.append(
            [
                (fit.values[k] - truth) / fit.errors[k]
                for fit in fits[:2]
                for k, truth in (("g", 0.5), ("mean", 4))
            ]
        )
        if seed == 0:
            assert [bool(warning_text(fit, "long-tracks-assumed")) for fit in fits] == [
                False,
                False,
                True,
            ]
            assert fits[2].values["mean"] < 4 - 3 * fits[2].errors["mean"]
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.2
    assert np.std(pulls, axis=0) == pytest.approx([1] * 4, abs=0.12)


def test_fit_ranges_apply_to_whole_tracks():
    tracks = MODEL.simulate(3000, 60, seed=1)
    ranges = {"blob_range": (3, 30), "gap_range": (2, None)}
    whole, counted = (
        trackfit.fit(data, fixed=S, **ranges) for data in (tracks, tracks.histograms())
    )
    assert whole.values == pytest.approx(counted.values)
    assert abs(whole.values["g"] - 0.25) < 3 * whole.errors["g"]


def test_wide_bins_lose_little():
    counts = expected_counts(MODEL, 1e7).blobs.counts
    blobs = {
        "1-2": counts[:2].sum(),
        "3-5": counts[2:5].sum(),
        "6-11": counts[5:11].sum(),
        "12+": counts[11:].sum(),
    }
    fit = trackfit.fit(Histograms(blobs, h=1), fixed=S | {"g": 0.25})
    assert (fit.values["mean"], fit.values["cv"]) == pytest.approx((4, 0.4), rel=1e-4)


def test_a_fit_says_when_it_counts_streamers_that_cannot_be_seen():
    small = long_histograms(TrackModel(0.3, laws.Exponential(1.0), 1, 0.4), 20_000, 1)
    assert warning_text(trackfit.fit(small, "exponential", fixed={"s": 0.4}), "invisible-streamers")
    assert not usual_fit().warnings


def test_a_measurement_at_odds_with_the_data_is_named():
    fit = trackfit.fit(DATA, fixed=S, constraints={"mean": (3.0, 0.1)})
    assert "pull mean" in warning_text(fit, "constraint-pulled")


def test_a_law_may_be_given_by_its_class():
    assert trackfit.fit(DATA, laws.Gamma, fixed=S).values == usual_fit().values


def test_with_everything_fixed_the_fit_is_the_model():
    fit = trackfit.fit(DATA, fixed={"g": 0.25, "mean": 4, "cv": 0.4, "s": 0.2})
    assert fit.loglik == pytest.approx(MODEL.loglik(DATA))
    assert trackfit.goodness_of_fit(fit, toys=19).pvalue > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"sigma": 1}}, "parameters are g, mean, cv, s"),
        ({"fixed": {"s": 0.7}}, "from 0 to 0.5"),
        ({"fixed": ["s"]}, "give a dict"),
        ({"fixed": S, "constraints": {"s": (0.2, 0.1)}}, "both fixed and constrained"),
        ({"constraints": {"s": 0.2}}, "value and its error"),
        ({"constraints": {"s": (0.2, 0)}}, "above 0"),
        ({"start": {"g": -1}}, "g in start"),
        ({"blob_range": (5, 2)}, "end of blob_range"),
        ({"blob_range": (500, None), "gap_range": (500, None)}, "widen"),
        ({"shared": ["g"], "separate": ["g"]}, "keep one"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(trackfit.InputError, match=message):
        trackfit.fit(DATA, **options)


def test_a_range_may_not_cut_a_bin():
    with pytest.raises(trackfit.InputError, match="cuts through the bin 3-5"):
        trackfit.fit(Histograms({2: 9, "3-5": 15}), blob_range=(4, None))
