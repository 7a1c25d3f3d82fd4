"""The run laws of real scanners, against enumeration, simulation and closed forms."""

import re
from dataclasses import replace
from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import trackfit
from tests.examples import chi2_pvalue
from trackfit import InputError, TrackModel, laws
from trackfit.data.runs import from_cells
from trackfit.model.scanners import SpotScanner
from trackfit.model.streamers import Streamers

CELLS = 10
PATTERNS = ["".join(cells) for cells in product("01", repeat=CELLS)]
IDEAL = TrackModel(0.3, laws.Gamma(2.0, 0.5), 1, 0.3)
EFFECTS = [
    {"close": 1},
    {"close": 3},
    {"resolution": 0.7},
    {"resolution": 2.5},
    {"resolution": 1.5, "close": 2},
]
every_effect = pytest.mark.parametrize("effects", EFFECTS, ids=str)


def closed_by_text(line, k):
    return re.sub(f"(?<=1)0{{1,{k}}}(?=1)", lambda gap: "1" * len(gap[0]), line) if k else line


def pattern_probabilities(model):
    """A pattern that holds a gap which would be closed cannot be seen."""
    term = model.parts.term(trackfit.Tracks(PATTERNS))
    logp = term.per_track(np.maximum(term.pointwise(model.cell_values)[0][0], -1e4))
    possible = [closed_by_text(pattern, model.close) == pattern for pattern in PATTERNS]
    return np.exp(logp) * possible


def pattern_counts(tracks):
    return np.bincount(tracks.cells @ 2 ** np.arange(CELLS)[::-1], minlength=2**CELLS)


@every_effect
def test_all_tracks_of_ten_cells_sum_to_one_and_match_a_simulation(effects):
    model = replace(IDEAL, **effects)
    probabilities = pattern_probabilities(model)
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    counts = pattern_counts(model.simulate(100_000, CELLS, seed=1))
    assert chi2_pvalue(counts, 100_000 * probabilities) > 1e-3
    assert chi2_pvalue(counts, 100_000 * pattern_probabilities(IDEAL)) < 1e-9


@pytest.mark.parametrize("resolution", [None, 1.2])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_closing_is_exactly_the_sum_over_the_patterns_that_close_alike(k, resolution):
    model = replace(IDEAL, resolution=resolution)
    expected = np.zeros(len(PATTERNS))
    for pattern, probability in zip(PATTERNS, pattern_probabilities(model), strict=True):
        expected[int(closed_by_text(pattern, k), 2)] += probability
    assert pattern_probabilities(replace(model, close=k)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_short_tracks_weight_closed_runs_exactly(k):
    """The histograms of all patterns, each by its probability, are what the term expects."""
    model = replace(IDEAL, close=k)
    expected = {"1": np.zeros(CELLS - 2), "0": np.zeros(CELLS - 2)}
    for pattern, probability in zip(PATTERNS, pattern_probabilities(model), strict=True):
        for run in re.findall("0+|1+", pattern)[1:-1]:
            expected[run[0]][len(run) - 1] += probability
    for symbol, kind in (("1", "blobs"), ("0", "gaps")):
        data = trackfit.Histograms(**{kind: {CELLS - 2: 1}}, track_cells=CELLS)
        found = np.exp(model.parts.term(data).logp(model.cell_values)[0, :-1])
        assert found == pytest.approx(expected[symbol] / expected[symbol].sum(), rel=1e-10)


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("s", [0.0, 0.3])
def test_closing_equals_lengthening_every_streamer(k, s):
    """This holds where no streamer is invisible, as here."""
    sizes = np.array([0.7, 2.0, 4.5])
    closed = TrackModel(0.2, laws.Tabulated(sizes, [1, 2, 1]), 1, s, close=k)
    longer = TrackModel(0.2, laws.Tabulated(sizes + k, [1, 2, 1]), 1, s)
    n = np.array([*range(1, 200), 3000, 20_000])  # the last ones underflow
    assert closed.blob_logpmf(n) == pytest.approx(longer.blob_logpmf(n + k), rel=1e-9)
    assert closed.gap_pmf(n + k) == pytest.approx(longer.gap_pmf(n), rel=1e-11)
    assert closed.gap_pmf(k) == 0
    assert closed.blob_mean == pytest.approx(longer.blob_mean - k)
    assert closed.gap_mean == pytest.approx(longer.gap_mean + k)


def test_blurred_blobs_meet_exact_arithmetic():
    """Sum over the number of lost gaps, which shares no recursion with the model."""
    model = replace(IDEAL, resolution=1.3)
    n = np.arange(1, 26)
    with mpmath.workdps(40):
        lost = [mpmath.exp(-((mpmath.mpf(int(k)) / 1.3) ** 2)) for k in n] * IDEAL.gap_pmf(n)
        blob = np.array([0, *map(mpmath.mpf, IDEAL.blob_pmf(n))])
        step = np.convolve(blob, [0, *lost])[:26]
        total = term = blob
        for _ in n:
            term = np.convolve(term, step)[:26]
            total = total + term
        expected = (total[1:] * (1 - lost.sum())).astype(float)
    assert model.blob_pmf(n) == pytest.approx(expected, rel=1e-12)


def test_a_resolution_of_zero_is_the_ideal_scanner():
    tracks = IDEAL.simulate(20, 100, seed=1)
    for data in (tracks, tracks.histograms()):
        assert replace(IDEAL, resolution=0).loglik(data) == pytest.approx(IDEAL.loglik(data), 1e-13)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    g=st.floats(0.02, 0.5),
    mean=st.floats(0.3, 4),
    resolution=st.floats(0, 3),
    close=st.integers(0, 3),
)
def test_the_laws_are_normalized_and_have_their_means(g, mean, resolution, close):
    model = TrackModel(g, laws.Gamma(mean, 0.5), 1, 0.4, resolution=resolution, close=close)
    n = np.arange(1, 6000)
    for pmf, sf, average in (
        (model.blob_pmf(n), model.blob_sf(n), model.blob_mean),
        (model.gap_pmf(n), model.gap_sf(n), model.gap_mean),
    ):
        assert pmf.cumsum() + sf == pytest.approx(1, abs=1e-10)
        assert 1 + sf.sum() == pytest.approx(average, rel=1e-6)
    blank = model.gap_mean / (model.gap_mean + model.blob_mean)
    assert model.lacunarity == pytest.approx(blank)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.text("01?", min_size=1, max_size=14), min_size=1, max_size=4), st.integers(0, 4))
def test_closing_leaves_gaps_open_at_ends_and_unreadable_cells(lines, k):
    closed = trackfit.Tracks(from_cells(lines).closed(k))
    assert closed == trackfit.Tracks([closed_by_text(line, k) for line in lines])


@every_effect
def test_toy_tracks_follow_the_track_probabilities(effects):
    model = replace(IDEAL, **effects)
    term = model.parts.term(trackfit.Tracks(np.zeros((100_000, CELLS), bool)))
    toy = term.replicator(model.cell_values)(np.random.default_rng(1))
    counts = pattern_counts(trackfit.Tracks(toy.runs))
    assert chi2_pvalue(counts, 100_000 * pattern_probabilities(model)) > 1e-3
    assert chi2_pvalue(counts, 100_000 * pattern_probabilities(IDEAL)) < 1e-9


@every_effect
def test_wide_and_open_bins_and_ranges_sum_the_lengths(effects):
    model = replace(IDEAL, **effects)
    data = trackfit.Histograms({"2-4": 7, "5+": 3}, {"4-6": 5, "7+": 2})
    blobs = [model.blob_pmf([2, 3, 4]).sum(), model.blob_sf(4)] / model.blob_sf(1)
    gaps = [model.gap_pmf([4, 5, 6]).sum(), model.gap_sf(6)] / model.gap_sf(3)
    found = model.parts.term(data, (2, None), (4, None)).loglik(model.cell_values)[0]
    assert found == pytest.approx([7, 3] @ np.log(blobs) + [5, 2] @ np.log(gaps))


@pytest.mark.parametrize("optics", [{"spot": 0.9}, {"slit": 3.0}], ids=str)
@pytest.mark.parametrize("threshold", [0.3, 0.7])
def test_the_optical_scanner_agrees_with_a_convolution_on_a_fine_grid(optics, threshold):
    rng = np.random.default_rng(1)
    start = rng.uniform(10, 280, 50).round(2)
    end = start + rng.gamma(4, 0.8, 50).round(2)
    fine = (np.arange(30_000) + 0.5) / 100
    covered = ((fine > start[:, None]) & (fine < end[:, None])).any(axis=0)
    distance = np.arange(300)[:, None] + 0.5 - fine
    light = stats.norm(0, 0.9) if "spot" in optics else stats.uniform(-1.5, 3)
    grey = light.pdf(distance) @ covered / 100
    scanner = SpotScanner(threshold=threshold, **optics)
    runs = scanner.scan(Streamers(np.zeros(50, int), start, end), 1, 300, {"s": 0.5}, rng)
    clear = np.abs(grey - threshold) > 1e-4
    assert (trackfit.Tracks(runs).cells[0] == (grey > threshold))[clear].all()


def test_without_blur_the_optical_scanner_is_the_ideal_one():
    counts = pattern_counts(IDEAL.simulate(100_000, CELLS, seed=1, threshold=0.4))
    assert chi2_pvalue(counts, 100_000 * pattern_probabilities(IDEAL)) > 1e-3


def test_noise_and_dropouts_flip_their_share_of_the_cells():
    dark = 1 - IDEAL.lacunarity
    flipped = stats.norm.sf(0.5 / 0.3)
    noisy = IDEAL.simulate(1000, 1000, seed=1, noise=0.3).cells.mean()
    assert noisy == pytest.approx(dark + flipped * (1 - 2 * dark), abs=0.003)
    dropped = IDEAL.simulate(1000, 1000, seed=1, dropouts=0.2).cells.mean()
    assert dropped == pytest.approx(0.8 * dark, abs=0.003)


@pytest.mark.parametrize(
    ("effects", "optics", "message"),
    [
        ({"resolution": -1}, {}, "resolution is -1"),
        ({"close": 1.5}, {}, "whole number"),
        ({}, {"spot": 1, "slit": 1}, "keep one"),
        ({}, {"threshold": 1}, "between 0 and 1"),
        ({"resolution": 1}, {"spot": 1}, "not both"),
    ],
)
def test_impossible_scanners_are_refused(effects, optics, message):
    with pytest.raises(InputError, match=message):
        replace(IDEAL, **effects).simulate(1, 10, **optics)


@pytest.mark.parametrize("last_bin", [40, "30+"])
def test_blurred_blobs_of_short_tracks_are_weighted_by_their_room(last_bin):
    model = trackfit.TrackModel(0.3, trackfit.laws.LogNormal(5.0, 0.8), 1, 0.2, resolution=1.5)
    data = trackfit.Histograms({5: 3, last_bin: 2}, h=1, track_cells=200)
    n = np.arange(1, 199)
    probabilities = model.blob_pmf(n) * (199 - n) / (model.blob_pmf(n) @ (199 - n))
    last = probabilities[39] if last_bin == 40 else probabilities[29:].sum()
    tolerance = 1e-4 if last_bin == 40 else 1e-10  # unseen long blobs count by their mean
    assert model.loglik(data) == pytest.approx(
        3 * np.log(probabilities[4]) + 2 * np.log(last), abs=tolerance
    )
