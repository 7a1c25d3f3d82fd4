import numpy as np
import pytest

from tests.per_track.beams import LAW, S, beam
from trackfit import InputError, TrackModel, Tracks, identify, laws


def test_the_likelihoods_are_those_of_the_model_at_each_tracks_own_hypotheses():
    tracks, expected = (
        Tracks(["0011111000?110", "0000", "1111111"], 1.0),
        {"a": [1e-4, 0.2, 0.31], "b": [0.3, 2, 0.9]},
    )
    table = identify(tracks, expected, LAW, s=S)
    for name, densities in expected.items():
        exact = [TrackModel(g, LAW, 1.0, S).loglik(tracks[i]) for i, g in enumerate(densities)]
        np.testing.assert_allclose(table[f"loglik[{name}]"], exact, atol=1e-6)
    assert table.best.tolist() == ["b", "a", "b"]
    np.testing.assert_allclose(
        table.separation**2, abs(table["pull[a]"] ** 2 - table["pull[b]"] ** 2)
    )


def test_probabilities_and_pulls_are_calibrated():
    protons = np.arange(4000) < 1000
    tracks, hypotheses = beam(np.where(protons, 0.3, 0.2), 300), {"pion": 0.2, "proton": 0.3}
    table = identify(tracks, hypotheses, LAW, s=S, priors={"pion": 3, "proton": 1})
    assert table["probability[proton]"].mean() == pytest.approx(0.25, abs=0.01)
    assert identify(tracks, hypotheses, LAW, s=S)["probability[proton]"].mean() > 0.28
    assert table["pull[pion]"][~protons].agg(["mean", "std"]).tolist() == pytest.approx(
        [0, 1], abs=0.07
    )
    assert table["pull[pion]"][protons].mean() > 2


def test_a_track_that_says_nothing_is_not_identified():
    table = identify(Tracks(["0010", "??"], 1.0), {"a": 0.1, "b": 0.2}, laws.Fixed(4), s=S)
    assert table[["best", "separation", "probability[a]", "pull[a]"]].isna().all(axis=None)
    assert table.status.tolist() == ["impossible", "unreadable"]


@pytest.mark.parametrize(
    ("hypotheses", "priors", "message"),
    [
        ({"a": 1}, None, "two or more"),
        ({"a": 1, "b": [1, 2, 3]}, None, "3 values for 2 tracks"),
        ({"a": 1, "b": [1, np.nan]}, None, "for track 2"),
        ({"a": 1, "b": ["x"]}, None, "not made of numbers"),
        ({"a": 1, "b": "x"}, None, "give a number, or a density"),
        ({"a": 1, "b": 2}, {"a": 1}, "each of a, b"),
    ],
)
def test_bad_hypotheses_are_refused(hypotheses, priors, message):
    with pytest.raises(InputError, match=message):
        identify(Tracks(["0110", "01"], 1.0), hypotheses, LAW, s=S, priors=priors)


@pytest.mark.parametrize(("slip", "is_warned"), [(1, False), (0.1, True)])
def test_tracks_far_from_every_hypothesis_are_warned_of(slip, is_warned):
    tracks = TrackModel(0.25, LAW, 1, S).simulate(200, 400, seed=1)
    found = identify(tracks, {"a": 0.25 * slip, "b": 0.3 * slip}, LAW, s=S)
    assert ("no-hypothesis-fits" in found.attrs["warning_codes"]) == is_warned
    assert ("fits 200 of 200 tracks" in " ".join(found.attrs["warnings"])) == is_warned
