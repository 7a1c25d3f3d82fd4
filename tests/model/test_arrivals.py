"""Clustered and mixed arrivals, against enumeration, simulation and quadrature."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import trackfit
from tests.examples import chi2_pvalue
from trackfit import InputError, TrackModel, laws

CELLS = 8
PATTERNS = ["".join(cells) for cells in product("01", repeat=CELLS)]
POISSON = TrackModel(0.2, laws.Gamma(1.8, 0.5), 1, 0.3)
CHAINS = {"extra": 0.8, "spread": 1.5}
EFFECTS = [
    CHAINS,
    {"extra": 1.5, "spread": 0.1},
    {"extra": 1.0, "spread": 12.0},
    {**CHAINS, "law": laws.Pareto(1.5, 0.6)},
    {**CHAINS, "law": laws.Mixture(laws.Fixed(0.4), laws.Fixed(2.6), 0.4)},
    {**CHAINS, "resolution": 1.2},
    {**CHAINS, "resolution": 1.2, "close": 2},
    {"g_cv": 0.5},
    {"g_cv": 1.2, "resolution": 1.0, "close": 1},
]
every_effect = pytest.mark.parametrize("effects", EFFECTS, ids=str)


def pattern_probabilities(model):
    """A pattern that holds a gap which would be closed cannot be seen."""
    closable = re.compile(f"10{{1,{model.close}}}1" if model.close else "never")
    possible = [pattern for pattern in PATTERNS if not closable.search(pattern)]
    term = model.parts.term(trackfit.Tracks(possible))
    logp = term.per_track(np.maximum(term.pointwise(model.cell_values)[0][0], -1e4))
    probabilities = np.zeros(len(PATTERNS))
    probabilities[[int(pattern, 2) for pattern in possible]] = np.exp(logp)
    return probabilities


def pattern_counts(tracks):
    return np.bincount(tracks.cells @ 2 ** np.arange(CELLS)[::-1], minlength=2**CELLS)


@every_effect
def test_all_tracks_of_eight_cells_sum_to_one_and_match_the_simulator(effects):
    model = replace(POISSON, **effects)
    probabilities = pattern_probabilities(model)
    assert probabilities.sum() == pytest.approx(1, abs=1e-7)
    tracks = 20_000 if model.law.name == "pareto" else 100_000  # its run-up is long
    counts = pattern_counts(model.simulate(tracks, CELLS, seed=1))
    assert chi2_pvalue(counts, tracks * probabilities) > 1e-3
    as_dark = replace(
        model, g=model.g * (1 + (model.extra or 0)), extra=None, spread=None, g_cv=None
    )
    assert chi2_pvalue(counts, tracks * pattern_probabilities(as_dark)) < 1e-9


def test_chains_look_different_backwards():
    probabilities = pattern_probabilities(replace(POISSON, extra=2.0, spread=3.0))
    backwards = probabilities[[int(pattern[::-1], 2) for pattern in PATTERNS]]
    assert np.abs(probabilities / backwards - 1).max() > 1e-3


@pytest.mark.parametrize("scanner", [{}, {"resolution": 1.3, "close": 1}], ids=str)
@pytest.mark.parametrize("nothing", [{"extra": 0, "spread": 2.0}, {"g_cv": 0}], ids=str)
@pytest.mark.parametrize("law", [laws.Gamma(5, 0.3), laws.LogNormal(3, 1.5), laws.Fixed(2.3)])
def test_without_secondaries_or_scatter_the_result_is_the_poisson_one(law, nothing, scanner):
    poisson = replace(POISSON, law=law, **scanner)
    model = replace(poisson, **nothing)
    n = np.arange(1, 80)
    assert model.blob_pmf(n) == pytest.approx(poisson.blob_pmf(n), rel=1e-9, abs=1e-30)
    assert model.gap_pmf(n) == pytest.approx(poisson.gap_pmf(n), rel=1e-9)
    tracks = poisson.simulate(30, 40, seed=1)
    for data in (tracks, tracks.histograms()):
        assert model.loglik(data) == pytest.approx(poisson.loglik(data), rel=1e-9)


@every_effect
def test_the_laws_of_single_runs_are_those_of_the_patterns(effects):
    """A complete run of n cells, anywhere in a track, is as likely as its law says."""
    model = replace(POISSON, **{**effects, "close": 0})
    probabilities = pattern_probabilities(model)
    runs_a_cell = 1 / (model.blob_mean + model.gap_mean)
    for n in range(1, CELLS - 1):
        for run, pmf in (
            ("0" + "1" * n + "0", model.blob_pmf),
            ("1" + "0" * n + "1", model.gap_pmf),
        ):
            found = probabilities[[pattern.startswith(run) for pattern in PATTERNS]].sum()
            assert found == pytest.approx(runs_a_cell * pmf(n), rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("cells", [30, 20_000])
@pytest.mark.parametrize("g_cv", [0.02, 0.3, 1.0])
def test_a_mixed_track_is_the_integral_over_its_density(g_cv, cells):
    """A long track pins its density sharply, and the stretches around a flaw share it."""
    line = next(replace(POISSON, g=0.2 * (1 + g_cv)).simulate(1, cells, seed=1).lines())
    track = trackfit.Tracks([line[:10] + "??" + line[12:]], h=1)
    found = replace(POISSON, g_cv=g_cv).loglik(track)
    beam = stats.gamma(g_cv**-2, scale=0.2 * g_cv**2)
    g = np.geomspace(beam.ppf(1e-9), beam.isf(1e-9), 3000)
    values = {name: column.repeat(len(g)) for name, column in POISSON.cell_values.items()}
    likelihood = np.exp(POISSON.parts.term(track).loglik({**values, "g": g}) - found)
    assert integrate.simpson(likelihood * beam.pdf(g), x=g) == pytest.approx(1, abs=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(extra=st.floats(0, 2), spread=st.floats(0.05, 6), close=st.integers(0, 2))
def test_the_laws_of_clustered_runs_are_normalized_and_have_their_means(extra, spread, close):
    model = replace(POISSON, extra=extra, spread=spread, close=close)
    n = np.arange(1, 400)
    for pmf, sf, mean in (
        (model.blob_pmf(n), model.blob_sf(n), model.blob_mean),
        (model.gap_pmf(n), model.gap_sf(n), model.gap_mean),
    ):
        assert pmf.cumsum() + sf == pytest.approx(1, abs=1e-10)
        assert 1 + sf.sum() == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("effects", [{**CHAINS, "close": 1}, {"g_cv": 0.5}], ids=str)
def test_toy_tracks_keep_their_lengths_and_their_unreadable_cells(effects):
    model = replace(POISSON, **effects)
    lines = ["0011??0110?", "???", "?1111000", "01" * 40]
    term = model.parts.term(trackfit.Tracks(lines))
    toy = trackfit.Tracks(term.replicator(model.cell_values)(np.random.default_rng(1)).runs)
    assert [re.sub("[01]", "x", line) for line in toy.lines()] == [
        re.sub("[01]", "x", line) for line in lines
    ]
    assert list(toy.lines()) != lines


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"extra": 1}, "both extra and spread"),
        ({**CHAINS, "g_cv": 0.2}, "not supported"),
        ({"g_cv": -0.1}, "g_cv is -0.1"),
        ({"extra": 1, "spread": 0}, "spread is 0"),
        ({"extra": 5, "spread": 200}, "only be simulated"),
    ],
)
def test_impossible_arrivals_are_refused(effects, message):
    with pytest.raises(InputError, match=message):
        replace(POISSON, **effects).blob_pmf(3)
