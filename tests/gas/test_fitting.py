import numpy as np
import pytest

import trackfit
from tests.gas.samples import PITCH, G, hits_of, sample_of, without_chips
from trackfit.base.errors import InputError
from trackfit.data.hits import Hits
from trackfit.gas.fitting import cluster_sizes, fit_gaps, ratio
from trackfit.gas.reconstruction import reconstruct
from trackfit.gas.simulation import ARGON_SIZES
from trackfit.gas.voids import GapModel

MIXED = GapModel(mixed=True)


def pull(estimate, truth):
    return abs(estimate.value - truth) / estimate.error


def test_the_fit_finds_the_primaries_and_their_cluster_sizes():
    fit = fit_gaps(sample_of())
    g = fit.estimates["g"]
    assert (fit.converged, g.status, g.unit) == (True, "ok", "1/cm")
    assert pull(g, G) < 3
    assert g.error < 0.015 * G
    for (first, last), estimate in cluster_sizes(fit).items():
        assert pull(estimate, ARGON_SIZES[first - 1 : last].sum()) < 3
    assert fit.estimates == fit_gaps(sample_of()).estimates


@pytest.mark.parametrize(
    ("model", "options"),
    [(GapModel(), {"sizes": (0.8, 0.14, 0.06)}), (MIXED, {"g_cv": 0.3})],
    ids=["fractions at 0", "mixed beam"],
)
def test_intervals_cover_and_true_models_pass(model, options):
    fits = [fit_gaps(sample_of(80, seed=k, columns=400, **options), model) for k in range(100)]
    pulls = np.array([pull(fit.estimates["g"], G) for fit in fits])
    assert 55 <= np.count_nonzero(pulls < 1) <= 82  # three binomial errors
    pvalues = np.array([fit.goodness.pvalue for fit in fits])
    assert np.count_nonzero(pvalues < 0.05) <= 11
    assert 35 <= np.count_nonzero(pvalues < 0.5) <= 65


def test_a_mixed_beam_rejects_one_density_and_is_measured_by_the_halves():
    sample = sample_of(g_cv=0.25)
    plain, mixed = fit_gaps(sample), fit_gaps(sample, MIXED)
    assert plain.goodness.pvalue < 1e-6 < 0.01 < mixed.goodness.pvalue
    assert plain.estimates["g"].value < 0.94 * G
    assert pull(mixed.estimates["g"], G) < 3
    assert pull(mixed.estimates["g_cv"], 0.25) < 3


def test_the_uncertainty_of_g_cv_reaches_g():
    sample = sample_of(1500, g_cv=0.2, columns=150, diffusion=2.0)  # short halves fix it poorly
    known = fit_gaps(sample, MIXED, fixed={"g_cv": 0.2}).estimates["g"].error
    assert fit_gaps(sample, MIXED).estimates["g"].error > 1.04 * known
    assert (
        fit_gaps(sample, MIXED, constraints={"g_cv": (0.2, 0.05)}).estimates["g"].error
        > 1.1 * known
    )


def test_samples_share_their_sizes_and_give_a_ratio():
    coarse = Hits(hits_of(g=45.0, seed=2).columns(), "0.011cm")  # so 22.5 a cm
    samples = {"a": sample_of(), "b": reconstruct(coarse)}
    fit = fit_gaps(samples)
    assert pull(ratio(fit, "b", "a"), 0.75) < 3
    assert ratio(fit, "b", "a").error < 0.015
    assert cluster_sizes(fit, "a") == cluster_sizes(fit, "b")
    apart = fit_gaps(samples, separate="f_2_3")
    assert cluster_sizes(apart, "a") != cluster_sizes(apart, "b")
    assert fit_gaps(samples, shared="g").goodness.pvalue < 1e-6 < 0.01 < fit.goodness.pvalue
    with pytest.raises(InputError, match="no sample 'c'"):
        ratio(fit, "c", "a")


def test_fixed_and_constrained_values():
    fixed = fit_gaps(sample_of(), fixed={"g": "3.3/mm"})
    assert fixed.estimates["g"][:2] == (33, 0)
    assert fixed.goodness.pvalue < 1e-3
    constrained = fit_gaps(sample_of(), constraints={"g": (30, 0.01)}).estimates["g"]
    assert constrained[:2] == pytest.approx((30, 0.01), abs=0.001)
    with pytest.raises(InputError, match="a value and its error"):
        fit_gaps(sample_of(), constraints={"g": 30})


def test_a_dead_strip_is_no_gap_if_told_and_is_rejected_if_not():
    told = fit_gaps(sample_of(chips=(256, 40)))
    assert pull(told.estimates["g"], G) < 3
    assert told.goodness.pvalue > 0.01
    untold = fit_gaps(reconstruct(without_chips(hits_of(chips=(256, 40))))).goodness
    assert untold.whole.pvalue < 1e-6
    (bins,) = untold.bins
    assert bins.pulls[np.searchsorted(bins.edges, 45, "right") - 1] > 3


def test_a_dead_strip_too_narrow_to_show_in_the_gaps_is_found():
    goodness = fit_gaps(reconstruct(without_chips(hits_of(chips=(500, 3))))).goodness
    assert [strip[:4] for strip in goodness.dead_strips[0]] == [("", "x", 500, 502)]
    assert goodness.pvalue < 1e-6 < 0.01 < goodness.whole.pvalue


def test_the_clusters_of_the_end_hits_do_not_spoil_the_fit_of_sparse_short_tracks():
    fit = fit_gaps(sample_of(10_000, g=12.0, columns=256, diffusion=4.5))
    assert pull(fit.estimates["g"], 12.0) < 3
    assert fit.goodness.pvalue > 0.001


def test_a_scatter_across_the_tracks_that_is_not_diffusion_is_rejected():
    """It lowers g by several errors, and the gaps alone still fit."""
    table = hits_of(1000).columns()
    table["y"] = table["y"] + np.random.default_rng(1).integers(-3, 4, len(table["y"]))
    fit = fit_gaps(reconstruct(Hits(table, PITCH)))
    assert pull(fit.estimates["g"], G) > 5
    assert fit.goodness.pvalue < 1e-6


def test_too_wide_a_diffusion_leaves_g_undetermined():
    g = fit_gaps(sample_of(100, g=120.0, diffusion=12.0)).estimates["g"]
    assert (g.status, g.lower, g.upper) == ("undetermined", 0, np.inf)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tracks": 29}, "29 usable tracks.*scatter between tracks"),
        ({"tracks": 40, "columns": 256, "diffusion": 60.0}, "diffusion is too wide"),
        ({"tracks": 35, "columns": 256, "g": 400.0}, "only .* gaps"),
        ({"tracks": 40, "columns": 100, "g": 3000.0}, "no gap"),
    ],
)
def test_too_little_is_refused_with_the_reason(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_gaps(sample_of(**options))


def test_samples_in_different_units_are_refused():
    other = reconstruct(Hits(hits_of().columns(), PITCH, unit="mm"))
    with pytest.raises(InputError, match="different units"):
        fit_gaps({"a": sample_of(), "b": other})


def test_a_sample_without_dips_beside_one_with_them_is_warned_of():
    hits = hits_of()
    dipped = Hits(hits.columns(), PITCH, dip=30)
    warnings = trackfit.fit({"a": dipped, "b": hits}).warnings
    (warning,) = [w for w in warnings if w.code == "no-dip-given"]
    assert warning.startswith("Sample b")
