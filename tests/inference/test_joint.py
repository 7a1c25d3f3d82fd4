import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, Tracks, laws

PION, PROTON = (
    tracks_of(MODEL, 2000, 1),
    long_histograms(TrackModel(0.5, MODEL.law, 1, 0.2), 2000, 2),
)


def test_samples_share_the_law_and_give_a_ratio():
    fit = trackfit.fit({"pion": PION, "proton": PROTON}, fixed=S)
    assert list(fit.values) == ["g[pion]", "g[proton]", "mean", "cv", "s"]
    assert fit.loglik == pytest.approx(
        fit.model["pion"].loglik(PION) + fit.model["proton"].loglik(PROTON)
    )
    ratio = fit.ratio("proton", "pion")
    assert abs(ratio.value - 2) < 3 * ratio.error
    slopes = np.array([-1 / fit.values["g[pion]"], 1 / fit.values["g[proton]"], 0, 0])
    assert ratio.error == pytest.approx(
        ratio.value * np.sqrt(slopes @ fit.covariance @ slopes), rel=0.01
    )
    assert fit.derived["g[proton]/g[pion]"] == ratio


def test_with_nothing_shared_the_fits_are_the_single_ones():
    joint = trackfit.fit(
        {"a": PION, "b": PROTON}, separate=["mean", "cv", "s"], fixed={"s": 0.2, "s[b]": 0.1}
    )
    alone = trackfit.fit(PROTON, fixed={"s": 0.1})
    for name in ("g", "mean", "cv"):
        assert joint.interval(f"{name}[b]") == pytest.approx(alone.interval(name), rel=1e-4)


def test_two_steps_pin_down_s():
    fits = []
    for seed in range(30):
        data = {
            h: long_histograms(TrackModel(0.25, laws.Fixed(4.0), h, 0.2), 10_000, 10 * seed + h)
            for h in (1, 2)
        }
        fits.append(trackfit.fit(data, "fixed", shared=["g"]))
    errors = np.array([fit.errors["s"] for fit in fits])
    assert 0.006 < errors.min() < errors.max() < 0.012
    assert (
        sum(lower < 0.2 < upper for lower, upper in (fit.interval("s", 0.95) for fit in fits)) >= 26
    )
    assert trackfit.fit(data[1], "fixed").status["s"] == "undetermined"


def test_units_are_converted_or_refused():
    def sample(h, unit):
        return Histograms(PROTON.blobs, PROTON.gaps, h=h, unit=unit)

    fit = trackfit.fit({"a": sample(0.1, "mm"), "b": sample(100, "um")}, fixed=S)
    assert fit.values["g[a]"] == pytest.approx(fit.values["g[b]"])
    with pytest.raises(trackfit.InputError, match="cannot convert"):
        trackfit.fit({"a": sample(0.1, "mm"), "b": sample(1, "px")})


def test_a_copy_of_the_same_scan_adds_nothing_to_rescans():
    named = Tracks(MODEL.simulate(400, 100, seed=1).cells, h=1, names=[f"t{i}" for i in range(400)])
    twice, once = {"a": named, "b": named[::-1]}, trackfit.fit(named, fixed=S)
    naive, honest = (
        trackfit.fit(twice, shared=["g"], fixed=S, rescans=rescans) for rescans in (False, True)
    )
    assert warning_text(naive, "possible-rescans")
    assert not warning_text(honest, "possible-rescans")
    assert naive.errors["g"] == pytest.approx(once.errors["g"] / 2**0.5, rel=0.01)
    assert honest.errors["g"] == pytest.approx(once.errors["g"], rel=0.1)
    assert np.ptp(honest.interval("g")) == pytest.approx(2 * honest.errors["g"], rel=0.01)


@pytest.mark.slow
def test_rescans_at_two_steps_cover():
    model, covered = TrackModel(0.25, MODEL.law, 1, 0), []
    for seed in range(200):
        cells = model.simulate(
            100, 200, seed=seed
        ).cells  # at s = 0 a coarse cell is dark if either half is
        data = {"fine": Tracks(cells, h=1), "coarse": Tracks(cells[:, ::2] | cells[:, 1::2], h=2)}
        ends = [
            trackfit.fit(data, shared=["g"], fixed={"s": 0}, rescans=r).interval("g")
            for r in (False, True)
        ]
        covered.append([lower < 0.25 < upper for lower, upper in ends])
    naive, honest = np.mean(covered, axis=0)
    assert naive < 0.6 < honest < 0.77


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": PION, "b": PROTON}, "whole tracks"),
        ({"a": PION, "b": PION[1:]}, "name them"),
        ({"a": PION[:5], "b": PION[:5]}, "at least 20"),
    ],
)
def test_rescans_that_cannot_be_paired_are_refused(data, message):
    with pytest.raises(trackfit.InputError, match=message):
        trackfit.fit(data, rescans=True)
