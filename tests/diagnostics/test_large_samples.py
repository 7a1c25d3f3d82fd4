from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import trackfit
from tests.examples import MODEL, S
from trackfit import Tracks
from trackfit.diagnostics.statistics import normal_statistics
from trackfit.inference import toys
from trackfit.inference.toys import is_large
from trackfit.model.terms.tracks import TrackSampler

LARGE = MODEL.simulate(200, 400, seed=1)


def term_of(tracks):
    return MODEL.parts.term(tracks)


def test_only_many_long_tracks_of_independent_runs_are_large():
    assert is_large(term_of(LARGE))
    assert not is_large(term_of(LARGE[:100]))
    assert not is_large(term_of(Tracks(LARGE.cells.reshape(-1, 50), h=1)))
    assert not is_large(replace(MODEL, g_cv=0.3).parts.term(LARGE))


def test_no_tracks_are_simulated_for_a_large_sample(monkeypatch):
    monkeypatch.delattr(TrackSampler, "draw")
    found = trackfit.compare(LARGE, ["exponential", "gamma"], fixed=S, toys=19)
    assert found.table["pvalue"]["exponential"] == 0.05 < found.table["pvalue"]["gamma"]


@pytest.mark.parametrize("close", [0, 2])
def test_the_tests_of_whole_tracks_are_standard_normal_under_the_true_model(close):
    model = replace(MODEL, close=close)
    cells = model.simulate(4000, 400, seed=2).cells
    found = []
    for block in np.split(cells, 100):
        unequal = Tracks([*block[:20], *block[20:, :120]], h=1)
        found.append(normal_statistics(model.parts.term(unequal), model.cell_values))
    for test in found[0]:
        assert scipy.stats.kstest([row[test] for row in found], "norm").pvalue > 0.005


def test_short_tracks_do_not_bias_the_tests_of_a_huge_sample():
    # The room in a track makes a long run and its neighbours less likely to be complete together.
    found = normal_statistics(term_of(MODEL.simulate(60_000, 50, seed=3)), MODEL.cell_values)
    assert np.abs(list(found.values())).max() < 3


@pytest.mark.parametrize(
    ("change", "test"),
    [
        ({"g_cv": 0.12}, "equal density"),
        ({"extra": 3.0, "spread": 12.0, "g": 0.06}, "independence"),
    ],
)
def test_a_large_sample_fails_the_test_that_its_fault_calls_for(change, test):
    tracks = replace(MODEL, **change).simulate(250, 400, seed=4)
    assert is_large(term_of(tracks))
    found = trackfit.goodness_of_fit(trackfit.fit(tracks, fixed=S), toys=39)
    assert found.tests.loc[test, "pvalue"] == found.pvalue == 0.025


def test_toys_of_counts_give_the_p_values_of_whole_toys(monkeypatch):
    fit = trackfit.fit(LARGE, fixed=S)
    of_counts = trackfit.goodness_of_fit(fit, toys=150).tests["pvalue"]
    monkeypatch.setattr(toys, "_MANY_RUNS", 10**9)
    whole = trackfit.goodness_of_fit(fit, toys=150).tests["pvalue"]
    assert of_counts.index.equals(whole.index)
    assert (
        np.abs(of_counts - whole).max() < 0.2
    )  # three errors of the toys, and the two fits differ
