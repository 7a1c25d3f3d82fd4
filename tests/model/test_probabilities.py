import json
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.examples import EVERY_LAW, MODEL, chi2_pvalue, law_id
from tests.model.recursion_1982 import blob_pmf_1982
from trackfit import TrackModel, laws
from trackfit.laws.catalogue import family
from trackfit.model.parameters import one_row
from trackfit.model.recursion import _log_rates, fill_far_tail

REFERENCE = json.loads(
    (Path(__file__).parent / "blob_pmf.json").read_text()
)  # from 400-digit arithmetic
PATTERNS = np.array(list(product([False, True], repeat=10)))


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["law"])
def test_blob_probabilities_meet_exact_arithmetic(case):
    law = family(case["law"]).with_parameters(case)
    found = TrackModel(case["g"], law, case["h"], case["s"]).blob_pmf(
        [int(n) for n in case["blob_pmf"]]
    )
    assert found == pytest.approx(list(case["blob_pmf"].values()), rel=1e-9, abs=0)


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_the_recursion_of_1982_agrees(law):
    assert TrackModel(0.3, law, 1, 0.3).blob_pmf(range(1, 15)) == pytest.approx(
        blob_pmf_1982(0.3, law, 1, 0.3, 14), abs=1e-13
    )


def pattern_probabilities(model):
    term = model.parts.term(trackfit.Tracks(PATTERNS, h=1))
    return np.exp(term.per_track(np.maximum(term.pointwise(model.cell_values)[0][0], -1e4)))


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_all_tracks_of_ten_cells_sum_to_one_and_match_the_simulator(law):
    model = TrackModel(0.3, law, 1, 0.3)
    probabilities = pattern_probabilities(model)
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    seen = np.bincount(
        model.simulate(60_000, 10, seed=2).cells @ 2 ** np.arange(9, -1, -1), minlength=1024
    )
    assert chi2_pvalue(seen, 60_000 * probabilities) > 1e-3
    assert chi2_pvalue(seen, 60_000 * pattern_probabilities(TrackModel(0.3, law, 1, 0.2))) < 1e-6


def test_the_likelihood_of_a_track_is_the_product_over_its_runs():
    one_by_one = [MODEL.loglik(trackfit.Tracks([cells], h=1)) for cells in PATTERNS]
    assert np.exp(one_by_one) == pytest.approx(pattern_probabilities(MODEL), rel=1e-11)


def test_unreadable_cells_cut_a_track():
    assert MODEL.loglik(trackfit.Tracks(["?0111??110?1"], h=1)) == MODEL.loglik(
        trackfit.Tracks(["0111", "110", "1"], h=1)
    )


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    law=st.sampled_from([laws.Gamma, laws.LogNormal, laws.Weibull, laws.Uniform]),
    mean=st.floats(0.2, 10),
    cv=st.floats(0, 0.57),
    load=st.floats(0.01, 2),
    s=st.floats(0, 0.5),
    h=st.floats(1e-6, 1e3),
)
def test_tails_and_means_follow_from_the_probabilities(law, mean, cv, load, s, h):
    model, n = TrackModel(load / (mean + 1) / h, law(mean * h, cv), h, s), np.arange(1, 1500)
    assert model.blob_pmf(n).cumsum() + model.blob_sf(n) == pytest.approx(
        np.ones(len(n)), abs=1e-11
    )
    assert model.blob_pmf(n) @ n == pytest.approx(model.blob_mean, rel=1e-7)
    assert model.gap_pmf(n).sum() + model.gap_sf(n[-1]) == pytest.approx(1, abs=1e-11)
    assert model.gap_mean / (model.gap_mean + model.blob_mean) == pytest.approx(model.lacunarity)


def exact_logs(excess, g, s, n):
    """log P(blob = n) and log P(n dark cells), by the textbook inversion in many digits."""
    a = -g * np.diff([excess(k - 1 + 2 * s) for k in range(n + 2)])
    u, f = [mpmath.mpf(1)], [mpmath.mpf(0)]
    for k in range(1, n + 2):
        u.append(u[-1] * mpmath.exp(-a[k - 1]))
        f.append(u[k] - mpmath.fdot(f[1:], u[k - 1 : 0 : -1]))
    blank, tail, dark = mpmath.exp(-g * excess(2 * s - 1)), 1, 1
    for k in range(n):
        tail -= f[k]
        dark -= blank * tail
    return float(mpmath.log(f[n + 1] / (1 - u[1]))), float(mpmath.log(dark))


def lognormal_excess(x, mean=1.0, cv=0.125):
    sigma = mpmath.sqrt(mpmath.log1p(mpmath.mpf(cv) ** 2))
    z = mpmath.log(mean / x) / sigma
    with mpmath.workdps(60):  # the inversion needs many digits, but not its input
        return mean * mpmath.ncdf(z + sigma / 2) - x * mpmath.ncdf(z - sigma / 2)


@pytest.mark.parametrize(
    ("law", "excess", "g", "n"),
    [
        (laws.Exponential(0.25), lambda x: mpmath.exp(-4 * x) / 4, 2**-10, 300),
        (
            laws.LogNormal(1.0, 0.125),
            lognormal_excess,
            2**-30,
            130,
        ),  # one huge streamer makes the blob
        (laws.Fixed(1.25), lambda x: max(1.25 - x, 0), 2**-7, 400),
    ],
    ids=["exponential", "lognormal", "fixed"],
)
def test_logs_stay_right_where_probabilities_underflow(law, excess, g, n):
    with mpmath.workdps(560):
        blob, dark = exact_logs(
            lambda x: excess(x) if x > 0 else law.mean - x, mpmath.mpf(g), mpmath.mpf(0.25), n
        )
    model = TrackModel(g, law, 1, 0.25)
    assert blob < -745
    assert model.blob_logpmf(n) == pytest.approx(blob, rel=1e-7)
    assert model.loglik(trackfit.Tracks(["1" * n], h=1)) == pytest.approx(dark, rel=1e-7)


def test_exponential_blobs_fall_on_one_line_however_long():
    logs = TrackModel(0.25, laws.Ferreira(4.0), 1, 0.25).blob_logpmf([200, 900, 2000, 20_000])
    slopes = np.diff(logs) / np.diff([200, 900, 2000, 20_000])
    assert slopes == pytest.approx([slopes[0]] * 3, rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        laws.Gamma(4.0, 0.4),
        laws.Gamma(6.7, 1.02),
        laws.Fixed(3.3),
        laws.LogNormal(4.0, 0.07),
        # Under these, single streamers take over from a geometric tail: before it underflows, and
        # long after.
        laws.Mixture(laws.Fixed(2.0), laws.Exponential(40.0), 1 - 1e-16),
        laws.LogNormal(1.5, 0.12),
    ],
    ids=repr,
)
def test_a_geometric_tail_is_what_the_full_sums_give(law):
    model = TrackModel(0.25, law, 1, 0.2)
    values = model.cell_values
    found = model.parts.run_laws(values, 6000)
    more_than = model.parts.sizes.cell_probabilities(values, 6000).more_than[0]
    summed = model.parts.run_laws(values, 6000)
    fill_far_tail(summed, 0, 2, _log_rates(model.parts.sizes, one_row(values), more_than))
    assert found.blob.tables[..., 10:-1] == pytest.approx(summed.blob.tables[..., 10:-1], rel=1e-9)


def test_rounding_of_the_unit_makes_no_blob_possible():
    assert TrackModel(1.0, laws.Fixed(0.3), 0.1, 0).blob_logpmf(3) == -np.inf


@pytest.mark.parametrize("cells", [12, 100, 5000])
def test_runs_of_short_tracks_are_weighted_by_their_room(cells):
    data = trackfit.Histograms(
        {2: 3, "3-5": 4, "8+": 2}, {1: 5, 4: 1, "6+": 2}, h=1, track_cells=cells
    )
    n, total = np.arange(1, cells - 1), 0.0
    for pmf, bins in (
        (MODEL.blob_pmf, [(2, 2, 3), (3, 5, 4), (8, cells, 2)]),
        (MODEL.gap_pmf, [(1, 1, 5), (4, 4, 1), (6, cells, 2)]),
    ):
        weighted = pmf(n) * (cells - n - 1)
        total += sum(
            count * np.log(weighted[first - 1 : last].sum() / weighted.sum())
            for first, last, count in bins
        )
    assert MODEL.loglik(data) == pytest.approx(total, rel=1e-11)


def test_simulation_records_its_seed():
    tracks = MODEL.simulate(3, 50)
    assert MODEL.simulate(3, 50, seed=tracks.seed) == tracks
    assert MODEL.simulate(3, 50).seed != tracks.seed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TrackModel(1, laws.Fixed(1), 1, 0.6), "from 0 to 0.5"),
        (lambda: TrackModel(0, laws.Fixed(1), 1, 0.2), "above 0"),
        (lambda: TrackModel(1, "gamma", 1, 0.2), "not a size law"),
        (lambda: MODEL.blob_pmf(1.5), "whole"),
        (lambda: MODEL.blob_pmf(100_001), "limit of 100,000"),
        (lambda: MODEL.loglik(trackfit.Histograms([1], h=2)), "same cell length"),
        (lambda: MODEL.simulate(10**6, 10**6), "limit"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(trackfit.InputError, match=message):
        call()
