import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, chi2_pvalue

make_term = MODEL.parts.term


def run_counts(term):
    return np.pad(term.run_counts, ((0, 0), (0, 30)))[:, :21].ravel()


def test_toy_tracks_are_like_those_of_the_geometric_simulator():
    real = make_term(MODEL.simulate(20_000, 20, seed=1))
    draw = real.replicator(MODEL.cell_values)
    rng = np.random.default_rng(2)
    expected = np.mean([run_counts(draw(rng)) for _ in range(30)], axis=0)
    assert chi2_pvalue(run_counts(real), expected) > 1e-3
    wrong = trackfit.TrackModel(0.27, MODEL.law, 1, 0.2)
    assert chi2_pvalue(run_counts(make_term(wrong.simulate(20_000, 20, seed=1))), expected) < 1e-6


def test_toy_tracks_keep_their_stretches():
    term = make_term(trackfit.Tracks(["0011??0110?", "???", "?1111000"], h=1))
    toy = term.replicator(MODEL.cell_values)(np.random.default_rng(1))
    assert toy.runs.stretches().tolist() == [4, 4, 7]
    assert toy.runs.readable_cells().tolist() == [8, 7]


def test_toy_histograms_keep_the_bins_and_may_pass_the_longest_run():
    term = make_term(trackfit.Histograms({3: 500, "4-9": 300, "10+": 200}, {1: 600, 2: 400}, h=1))
    toy = term.replicator(MODEL.cell_values)(np.random.default_rng(1))
    assert toy.bins["blob"].edges.tolist() == term.bins["blob"].edges.tolist()
    lengths, counts = toy.seen("gap")
    assert counts.sum() == 1000
    assert lengths @ counts / 1000 == pytest.approx(MODEL.gap_mean, rel=0.1)
