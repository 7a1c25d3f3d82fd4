"""A fit says where its intervals may be short, and a posterior says all that its fit does."""

import math
import re

import pandas as pd
import pytest
from scipy import stats

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of, warned
from tests.inference.warning_text import warning_text
from trackfit import TrackModel, laws

TRACKS = tracks_of(MODEL, 800, 1)
ONLY_G = S | {"mean": 4.0, "cv": 0.4}
QUICK = {"ess": 100, "chains": 2}


def codes(result):
    return [warning.code for warning in result.warnings]


def offset_measurement(distance, relative_error):
    """Return a value of g and its error that lie so many joint errors from the data's."""
    fit = trackfit.fit(TRACKS, fixed=ONLY_G)
    error = relative_error * fit.errors["g"]
    return fit.values["g"] + distance * (fit.errors["g"] ** 2 + error**2) ** 0.5, error


@pytest.mark.parametrize(
    ("distance", "is_named", "relative_error"),
    [(2, False, 1), (8, True, 0.1), (8, True, 10)],
    ids=["near", "sharp", "wide"],
)
def test_a_prior_or_a_constraint_that_the_data_contradict(distance, is_named, relative_error):
    measured = offset_measurement(distance, relative_error)
    constrained = trackfit.sample(TRACKS, fixed=ONLY_G, constraints={"g": measured}, **QUICK)
    assert ("constraint-pulled" in codes(constrained)) == is_named

    posterior = trackfit.sample(TRACKS, fixed=ONLY_G, priors={"g": stats.norm(*measured)}, **QUICK)
    said = re.findall(r"(\d+) standard deviations", warning_text(posterior, "prior-conflict"))
    assert [int(number) for number in said] == pytest.approx([distance] * is_named, abs=1)


@pytest.mark.parametrize(
    ("prior", "is_named"),
    [(stats.uniform(0, 1e6), False), (stats.uniform(0.35, 1), True)],
    ids=["at the end of a wide one", "outside"],
)
def test_a_flat_prior_is_contradicted_only_from_outside(prior, is_named):
    posterior = trackfit.sample(TRACKS, fixed=ONLY_G, priors={"g": prior}, **QUICK)
    assert ("prior-conflict" in codes(posterior)) == is_named


def test_a_posterior_repeats_the_warnings_on_small_streamers():
    small = tracks_of(TrackModel(0.25, laws.Exponential(1.2), 1, 0.45), 400, 1)
    posterior = trackfit.sample(small, "exponential", fixed={"s": 0.45}, **QUICK)
    expected = {"invisible-streamers", "sizes-under-a-cell", "few-blobs"}
    assert set(codes(posterior)) == set(codes(posterior.fit)) == expected
    mean = posterior.values["mean"]
    invisible = 0.9 - mean * (1 - math.exp(-0.9 / mean))  # the integral of F up to 2s
    assert f"{invisible:.0%}" in warning_text(posterior, "invisible-streamers").split()


def test_intervals_that_may_be_short_say_so():
    known = S | {"mean1": 1.0, "mean2": 4.0, "cv2": 0.4}
    assert "mixture-ridges" in codes(trackfit.fit(TRACKS, "mixture", fixed=known))
    assert not trackfit.fit(TRACKS, "mixture", fixed=known | {"weight": 0.01}).warnings
    very_few = trackfit.fit(MODEL.simulate(1, 110, seed=1), fixed=S)
    assert "much" in warning_text(very_few, "few-blobs")
    assert "a little" in warning_text(trackfit.fit(tracks_of(MODEL, 100, 1), fixed=S), "few-blobs")


def test_a_start_for_a_fixed_parameter_is_not_ignored_silently():
    assert codes(trackfit.fit(TRACKS, fixed=S, start={"s": 0.3})) == ["start-ignored"]
    assert not trackfit.fit(TRACKS, fixed=S, start=S | {"mean": 3}).warnings
    pair = {"a": TRACKS, "b": TRACKS}
    assert not trackfit.fit(pair, fixed=ONLY_G | {"g[a]": 0.25}, start={"g": 0.3}).warnings


def test_values_may_come_as_a_series():
    options = {"fixed": pd.Series(ONLY_G), "start": pd.Series({"g": 0.2, "s": 0.2})}
    compared = trackfit.compare(TRACKS, ["exponential", "gamma"], toys=1, **options)
    assert compared.table["parameters"].to_dict() == {"gamma": 1, "exponential": 1}


def test_who_has_calibrated_s_is_not_told_to():
    equal_sizes = long_histograms(TrackModel(0.25, laws.Fixed(4.0), 1, 0.2), 600, 1)
    assert "calibrate" in warning_text(trackfit.fit(equal_sizes, "fixed"), "undetermined")
    roughly = trackfit.fit(equal_sizes, "fixed", constraints={"s": (0.25, 0.2)})
    assert "more precisely" in warning_text(roughly, "undetermined")
    with_prior = trackfit.sample(equal_sizes, "fixed", priors={"s": stats.norm(0.2, 0.03)}, **QUICK)
    assert "of s " in warning_text(with_prior, "only-prior")
    assert not warned(roughly, "calibrate")
    assert not warned(with_prior, "calibrate")


def test_samples_may_be_numbered():
    fit = trackfit.fit({1: TRACKS[:10], 2: TRACKS[10:]}, fixed=ONLY_G)
    assert fit.ratio(2, 1) == fit.ratio("2", "1") == fit.derived["g[2]/g[1]"]
