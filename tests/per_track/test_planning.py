from itertools import product

import numpy as np
import pytest

import trackfit
from tests.per_track.beams import LAW, S
from trackfit import InputError, TrackModel, Tracks, laws, plan

MODEL = TrackModel(0.25, LAW, 1.0, S)


def test_the_information_is_the_variance_of_the_score_over_every_track():
    tracks = [Tracks([cells], 0.5) for cells in product([0, 1], repeat=6)]

    def logliks(g, mean):
        return np.array(
            [TrackModel(g, laws.Exponential(mean), 0.5, S).loglik(track) for track in tracks]
        )

    here = logliks(0.6, 1.2)
    scores = np.array([logliks(0.6 + 1e-6, 1.2) - here, logliks(0.6, 1.2 + 1e-6) - here]) / 1e-6
    exact = np.sqrt(np.linalg.inv(9 * scores * np.exp(here) @ scores.T).diagonal())
    table = plan(TrackModel(0.6, laws.Exponential(1.2), 0.5, S), cells=6, tracks=9, fixed="s")
    np.testing.assert_allclose(table.error, exact, rtol=1e-4)


def test_a_fit_of_two_steps_has_the_planned_errors():
    scans = {h: TrackModel(0.25, LAW, h, S).simulate(400, 1000 // h, seed=h) for h in (1, 2)}
    errors = trackfit.fit(scans, shared=["g"]).errors
    assert plan(MODEL, cells=1000, tracks=400, steps=[1, 2]).error.to_dict() == pytest.approx(
        errors, rel=0.1
    )
    assert plan(MODEL, cells=1000, tracks=800).error["s"] > 4 * errors["s"]


def test_what_is_confounded_has_no_finite_error():
    sharp = TrackModel(0.25, laws.Fixed(4.1), 1.0, S)
    assert np.isinf(plan(sharp, cells=10**6).error).to_dict() == {
        "g": False,
        "mean": True,
        "s": True,
    }
    assert np.isfinite(plan(sharp, cells=10**6, steps=[1, 2]).error).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["size"]}, "parameters are"),
        ({"fixed": ["g", "law", "s"]}, "one free"),
        ({"steps": [0]}, "above 0"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plan(MODEL, cells=100, **options)
