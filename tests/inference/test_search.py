"""A small, awkward data set for each safeguard of the search, whose result is wrong without it.

The tests do not take the search's word. They compare it with points at which they evaluate the
likelihood themselves, most of which were found by differential evolution.
"""

import math

import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, expected_counts

DROP = 0.5  # of the log-likelihood, at the ends of a 68% interval


def counts(text):
    """Read "1:7 4" as seven runs of one cell and one run of four."""
    entries = (entry.partition(":") for entry in text.split())
    return {int(length): int(count or 1) for length, _, count in entries}


def fit_of(law, blobs="", gaps="", **options):
    return trackfit.fit(trackfit.Histograms(counts(blobs), counts(gaps), h=1), law, **options)


def fall(fit, point):
    """Return how far the log-likelihood at a point lies below the fit's."""
    return fit.loglik + fit.likelihood(**point)


def assert_maximum(fit, **summit):
    assert fit.converged
    assert fall(fit, summit) == pytest.approx(0, abs=0.005)


def assert_interval_ends_at(fit, name, value=None, **edge):
    """Check the end of an interval against ``edge``, the best point at that end."""
    value = edge[name] if value is None else value
    assert fall(fit, edge) == pytest.approx(DROP, abs=0.015)
    lower, upper = fit.interval(name)
    miss = min(abs(lower - value), abs(upper - value))
    assert miss < 0.015 * (upper - lower) < math.inf


def assert_interval_holds(fit, name, **allowed):
    """Check that an interval holds a point that the data allow."""
    assert fall(fit, allowed) < DROP
    lower, upper = fit.interval(name)
    assert lower <= allowed[name] <= upper


def assert_profile_meets(fit, name, **best):
    """Check the profile against ``best``, the best point with that value of the parameter."""
    (deviance,) = fit.profile(name, [best[name]])["deviance"]
    assert deviance == pytest.approx(2 * fall(fit, best), abs=0.03)


# Starting values


def test_starts_are_sought_at_other_offsets_if_the_first_are_impossible():
    # Streamers of 5.7 cells make a blob of 5 only if s is above 0.35.
    fit = fit_of("fixed", "5:5 6:40 7:20 8:3 11:2", "2 5 9 14 20 31", fixed={"mean": 5.7})
    assert fit.converged
    assert fit.interval("s")[0] > 0.35


def test_sizes_are_halved_until_a_start_is_possible():
    coarse = trackfit.Histograms(counts("5"), h=1)
    fine = trackfit.Histograms(counts("3 15:3 25"), counts("92 135 137 188"), h=0.5)
    fit = trackfit.fit({"coarse": coarse, "fine": fine}, "fixed")
    assert fit.converged
    assert fit.values["mean"] < 2  # or there could be no blob of three half cells


def test_a_law_with_kinks_also_starts_just_below_the_shortest_blob():
    blobs = "4 5:2 6:2 7:4 8:6 9:3 10 11:4 12:3 20:2 21:2 28 29:2 34"
    gaps = "1 2:2 3:4 4:3 5:6 7:2 9:3 10 11 12:2 14:3 16 17 18 22 26 35 44"
    fit = fit_of("uniform", blobs, gaps, blob_range=(6, None))
    assert_interval_ends_at(fit, "mean", g=0.105, mean=5.421, cv=0.57735, s=0)


def test_blobs_alone_start_from_several_densities_and_sizes():
    fit = fit_of("gamma", "1:700 2:226 3:67 4:29 5:8 6 7")
    assert_interval_ends_at(fit, "mean", g=0.269, mean=1.111, cv=0.00876, s=0.5)


def test_the_first_density_allows_for_a_cut_on_the_gaps():
    data = trackfit.Histograms(counts("2 3:4 4:2 7"), counts("101:4 102:2 103 104"), h=1)
    likelihood = trackfit.Likelihood(data, fixed={"s": 0}, gap_range=(101, None))
    assert likelihood.start["g"] == pytest.approx(-math.log(1 - 8 / 15))  # 15 cells above the cut


def test_a_lone_huge_gap_does_not_set_the_first_density():
    data = trackfit.Histograms(counts("2 3:4 4:2 7"), counts("1:4 2:2 3 4 20000"), h=1)
    # The other gaps put g at 0.76, and the plain mean of all would put it at 0.00045.
    assert 0.076 < trackfit.Likelihood(data, fixed={"s": 0}).start["g"] < 0.76


# The search for the highest maximum


def test_the_next_likeliest_starts_are_tried_too():
    gaps = "2 3 4 5 17 19:2 22 25 36 38 43 45 47 55 70 72 78 83 104 112 137 160 179 210 242 257 300"
    fit = fit_of("fixed+fixed", "6 7:23 9 11 12", gaps, fixed={"s": 0.5})
    assert_maximum(fit, g=0.01157, weight=0.0488, mean1=11.49, mean2=6.958)


def test_far_starts_find_dense_small_streamers_that_fit_as_well_as_sparse_large_ones():
    blobs = "1:324 2:228 3:163 4:105 5:56 6:43 7:31 8:19 9:19 10:14 11:5 12:4 14:2 16:3"
    fit = fit_of("exponential", blobs, fixed={"s": 0.5})
    assert_interval_holds(fit, "g", g=5, mean=0.221)


def test_a_far_start_at_a_high_density_opens_the_interval_of_g():
    fit = fit_of("uniform", "1:2 3:2 4:2 5 7 15")
    assert_interval_holds(fit, "g", g=5, mean=0.00519, cv=0.187, s=0.346)


def test_a_far_start_with_small_streamers_finds_dust_that_the_scanner_cannot_see():
    blobs = "1:9 2:6 3:9 4:9 5:6 6:4 7:7 8:6 9:10 10:9 12 14:3 16:2 17 18:2 19 20 22"
    gaps = (
        "1:7 2:2 3:2 4:6 5:4 6 7 8:6 9:6 10:5 11 12:2 13:5 14:4 15:4 16 17:2 19:2 20:2 24:2 26 "
        "27:2 29 30:4 31 32 34:2 40:2 43 44 45 51 52 56 58 66"
    )
    fit = fit_of("exponential+exponential", blobs, gaps, fixed={"s": 0.5})
    assert_interval_holds(fit, "g", g=1, weight=0.934, mean1=1e-4, mean2=5.17)


def test_a_mixture_is_tried_with_one_component_and_the_other_size_is_then_arbitrary():
    blobs = (
        "1:3338 2:2205 3:1465 4:965 5:628 6:450 7:290 8:182 9:113 10:92 11:53 12:46 13:16 14:16 "
        "15:12 16:8 17:8 18:2 19 20 22:2"
    )
    gaps = "1:6306 2:2256 3:832 4:310 5:115 6:47 7:18 8:7 9 10"
    fit = fit_of("fixed+fixed", blobs, gaps, fixed={"s": 0.1})
    assert_interval_holds(fit, "mean2", g=1.005, weight=1, mean1=0.254, mean2=50)
    assert_interval_holds(fit, "mean1", g=1.005, weight=0, mean1=50, mean2=0.254)


def test_a_far_start_at_a_low_density_finds_an_equal_maximum():
    fit = fit_of("lognormal", "6 7 12", "1 2:2 6")
    for s in (0, 0.5):
        point = {"g": 0.185, "mean": 5.317 + 2 * s, "cv": 0, "s": s}
        assert fall(fit, point) == pytest.approx(0, abs=1e-3)
    assert fit.status["mean"] == "undetermined"


def test_a_far_start_with_tiny_streamers_shows_that_gaps_leave_g_undetermined():
    fit = fit_of("gamma", gaps="1:66 2:7 3", fixed={"s": 0.35})
    seen = -math.log(1 - 74 / 83)  # from the mean gap; of tiny streamers, a fraction 1 - 2s is seen
    assert fall(fit, {"g": seen / 0.3, "mean": 1e-4, "cv": 0}) == pytest.approx(0, abs=1e-3)
    assert fit.status["g"] == "undetermined"


def test_far_starts_at_other_sizes_show_that_blobs_of_one_cell_leave_g_arbitrary():
    fit = fit_of("gamma", "1:16", "1:4 2:4 4:3 6:2 7 12 21", fixed={"s": 0.35})
    for g, mean in ((0.2824, 0.3729), (0.6116, 0.0103)):
        assert fall(fit, {"g": g, "mean": mean, "cv": 0}) == pytest.approx(0, abs=1e-3)
    assert fit.status["g"] == "undetermined"


def test_a_sharp_maximum_among_kinks_does_not_end_the_search():
    blobs = "1 2:12 3:42 4:43 5:22 6:27 7:16 8:17 9:7 10:9 11:5 12 13:5 14 15:2 16:2 18 19:2"
    fit = fit_of("uniform", blobs, fixed={"s": 0.35})
    assert_maximum(fit, g=0.258, mean=2.96, cv=0.264)


def test_a_sharp_maximum_of_a_mixture_does_not_end_the_search():
    law = trackfit.laws.Mixture(trackfit.laws.Exponential(6), trackfit.laws.Gamma(2, 0.3), 0.5)
    data = expected_counts(trackfit.TrackModel(0.05, law, 1, 0.2), 1e5)
    fit = trackfit.fit(data, "mixture", fixed={"s": 0.2})
    assert fall(fit, {"g": 0.05, **law.parameters}) > 0


def test_a_sharp_maximum_near_a_bound_does_not_end_the_search():
    blobs = (
        "1:120 2:1689 3:2298 4:1450 5:975 6:790 7:669 8:471 9:364 10:265 11:210 12:142 13:114 "
        "14:99 15:70 16:55 17:43 18:25 19:27 20:20 21:16 22:13 23:10 24:4 25:3 26:3 27:4 28 30:3 "
        "36 40"
    )
    fit = fit_of("gamma", blobs)
    for s in (0, 0.5):  # both are within two standard deviations
        assert fit_of("gamma", blobs, fixed={"s": s}).loglik > fit.loglik - 4 * DROP
    assert fit.status["s"] == "undetermined"


def test_an_offset_that_the_data_cannot_see_stays_in_the_middle():
    fit = fit_of("fixed", "4:3 5:3 8", "12 40 44 50 75 127")
    assert fit.values["s"] == pytest.approx(0.25, abs=1e-9)


def test_the_search_restarts_at_the_largest_offset():
    gaps = (
        "1:7 2:5 3:4 4:3 5:3 6:4 7:2 8:4 9:3 10:3 11 12:3 13:3 14:4 15:2 16:2 17 18:2 19 20 21 "
        "22:2 23 24 25:2 26 28 30 32:2 37 39 40:2 42 43 45 47 48 49:2 51"
    )
    fit = fit_of("lognormal", "1:72 2:10 4", gaps, fixed={"mean": 1})
    assert_maximum(fit, g=0.0647, cv=0.0726, s=0.463)


def test_a_law_with_kinks_restarts_twice_at_each_offset_and_from_fresh_starts():
    blobs = (
        "1:4278 2:2280 3:1354 4:795 5:497 6:309 7:211 8:112 9:87 10:39 11:23 12:21 13:11 14:6 "
        "15:4 16:3 17:2 19 20"
    )
    gaps = (
        "6:551 7:417 8:316 9:239 10:158 11:130 12:88 13:53 14:40 15:42 16:19 17:14 18:16 19:6 "
        "20:2 21:8 22 23:3 24:2 26 29 31:2"
    )
    fit = fit_of("uniform", blobs, gaps, gap_range=(6, None))
    assert_maximum(fit, g=0.5498, mean=1.096, cv=0.57735, s=0.5)


def test_restarts_at_both_ends_of_the_offset_show_that_a_sharp_size_is_arbitrary():
    blobs = "4:2 5:6 6:2 8 9:3 10:2 13 20"
    fit = fit_of("fixed", blobs, "1:4 2:2 4:2 6 7 8 10 11:3 17 18")
    for s in (0, 0.5):  # only mean - 2s counts
        assert fall(fit, {"g": 0.1568, "mean": 3.773 + 2 * s, "s": s}) == pytest.approx(0, abs=1e-3)
    assert fit.status["mean"] == "undetermined"


def test_a_restart_at_another_offset_keeps_the_effective_size_and_the_spread():
    fit = fit_of("uniform", "1:9 2:19 3:2 4 5")
    for s in (0, 0.5):
        mean = 0.689 + 2 * s
        point = {"g": 0.1016, "mean": mean, "cv": 0.2524 / mean, "s": s}
        assert fall(fit, point) == pytest.approx(0, abs=1e-3)
    assert fit.status["mean"] == "undetermined"


def test_a_restart_at_another_offset_keeps_a_small_size_positive():
    gaps = "6:3 7:2 8:3 9:2 10 11 12 13 14 19:2 21 30"
    fit = fit_of("weibull", "1:17 2:6 3:3 4:4 7", gaps, gap_range=(6, None))
    assert_interval_ends_at(fit, "mean", g=0.534, mean=0.4798, cv=1.93, s=0.5)


def test_the_best_restart_is_climbed_again_with_the_offset_free():
    gaps = "1 2:3 6:2 8 10 12 14:2 20 21 24 27 28 35 36 39"
    fit = fit_of("exponential+fixed", "1:3 2:2 3:2 4:2 5:2 6:3 7:4 8 12", gaps)
    assert_maximum(fit, g=0.0611, weight=0.697, mean1=2.37, mean2=5.79, s=0.11)


def test_a_spread_that_adds_nothing_is_reported_as_zero():
    fit = fit_of("gamma", gaps="1:18 2:10 3:5 4 5:3")
    assert fit.values["cv"] == 0


def test_the_maximum_moves_to_higher_ground_that_an_interval_finds():
    fit = fit_of("lognormal", "16 17 21 23 31 40 44 48", fixed={"s": 0})
    assert_maximum(fit, g=0.0652, mean=15.48, cv=0)


# Climbing


def test_a_simplex_converges_on_a_kink():
    fit = fit_of("fixed", "6 9 10 13 19 24 32 37 44 68", fixed={"s": 0.1})
    assert_maximum(fit, g=0.368, mean=5.2)


def test_a_climb_looks_behind_the_kink_at_which_it_rests():
    fit = fit_of("uniform", "2:3 4:2 6:2 7:2 11 12 13 14:2 15 17 18 19 26", "1:14 2:4 3 6")
    assert_profile_meets(fit, "mean", g=0.757, mean=2.64, cv=0.197, s=0.5)


def test_a_climb_lifts_the_spread_off_the_flat_ground_at_zero():
    fit = fit_of("gamma", "1:11 2:51 3:9 4:5 5:3 6:2 7 8 9")
    assert_profile_meets(fit, "g", g=0.146, mean=0.929, cv=0.293, s=0)


def test_a_climb_steps_back_onto_a_curved_ridge():
    blobs = "1:110 2:413 3:162 4:147 5:65 6:38 7:35 8:14 9:6 10:6 11:3 12:3 13:2 14 19"
    gaps = (
        "1:330 2:199 3:167 4:106 5:69 6:40 7:36 8:15 9:12 10:5 11:8 12:3 13:6 14 15:3 16 17 21 24"
    )
    fit = fit_of("gamma", blobs, gaps, fixed={"s": 0})
    assert_profile_meets(fit, "g", g=0.372, mean=0.831, cv=0.209)


def test_a_climb_uses_the_true_curvature_where_the_information_misleads():
    fit = fit_of("weibull", "1:26 2:2 3 4", fixed={"s": 0.35})
    assert_interval_ends_at(fit, "mean", g=0.273, mean=0.09885, cv=5.27)


def test_a_falling_spread_does_not_jump_onto_the_flat_ground_at_zero():
    fit = fit_of("gamma", "1 2:2 3:2", "1 2 3 6 9")
    edge = {"g": 0.3216, "mean": 1.237, "cv": 0.5158, "s": 0.5}
    assert_interval_ends_at(fit, "effective_size", edge["mean"] - 2 * edge["s"], **edge)


def test_a_climb_allows_for_the_rounding_of_a_huge_log_likelihood():
    model = trackfit.TrackModel(MODEL.g, trackfit.laws.Exponential(1.5), MODEL.h, MODEL.s)
    fit = trackfit.fit(expected_counts(model, 1e14), "exponential")
    assert fit.converged
    assert fit.values == pytest.approx({"g": MODEL.g, "mean": 1.5, "s": MODEL.s}, rel=1e-4)


# Profiles and the ends of intervals


def test_a_profile_leaves_the_others_in_place_if_moving_them_is_impossible():
    fit = fit_of("uniform", "1:5 2 3:3 5 6 9 10 12", "4 9 20 24:3 27 33 37 65 66 86 104")
    assert_interval_ends_at(fit, "mean", g=0.02451, mean=6.258, cv=0.5639, s=0.5)


def test_a_profile_does_not_throw_the_others_far_on_a_guess():
    fit = fit_of("gamma", "1:5 2:4 3:8 4 5:3 6:3 8 9 10:2 21 23 26", "1:27 2:4 3")
    assert_profile_meets(fit, "mean", g=1.63, mean=1.6, cv=20, s=0)


def test_a_profile_also_starts_from_the_nearest_local_maximum():
    blobs = "5:2 6:3 7 9:3 10:3 11:3 12:4 13 14:2 15:2 16 19:2 20 23:3"
    fit = fit_of("gamma", blobs, fixed={"s": 0.5})
    assert_profile_meets(fit, "mean", g=0.0422, mean=9.74, cv=0.322)


def test_an_interval_starts_from_the_outermost_maximum():
    fit = fit_of("gamma", gaps="1:18 2:10 3:5 4 5:3")
    assert_interval_holds(fit, "g", g=7.213, mean=1e-4, cv=0, s=0.45)


def test_an_end_is_bisected_where_the_profile_is_no_parabola():
    fit = fit_of("fixed", "1 2:2 8", "1 2 5", fixed={"s": 0.35})
    assert_interval_ends_at(fit, "mean", g=0.422, mean=1.583)


def test_a_slow_walk_to_an_end_is_mixed_with_bisection():
    # Only the number and the total length of the gaps count, so two lengths stand for them.
    coarse = (
        "1:14 2:28 3:11 4:21 5:8 6:13 7:14 8:12 9:9 10:6 11:7 12:6 13:8 14:7 15:4 16:2 17:2 18:2 "
        "19:3 20:3 21:3 22:2 24 28 35:2 37:2 39 44 47"
    )
    fine = (
        "1:7 2:15 3:12 4:11 5:6 6:10 7:7 8:8 9:8 10:6 11:6 12:5 13:5 14:4 15:3 16:5 17:8 18:3 21:3 "
        "22 23 24 26:3 27 28:2 29:3 30:3 31 32 33 34:3 35:2 36:2 37 38 39:3 41 43:2 47 48:2 49 "
        "51:2 52:3 53 58 60:2 62:2 66 68 78 81 97 101 105 164"
    )
    samples = {
        "a": trackfit.Histograms(counts(coarse), counts("83:127 84:66"), h=1),
        "b": trackfit.Histograms(counts(fine), counts("169:92 170:95"), h=0.5),
    }
    fit = trackfit.fit(samples, "chord")
    # There are many maxima. The fit need only come near the highest.
    assert fall(fit, {"g[a]": 0.013716, "g[b]": 0.015514, "mean": 10.718, "s": 0.5}) > -DROP


def test_an_end_among_kinks_is_found_more_closely():
    fit = fit_of("fixed", "6 11 14", "3 4 7 10 300", fixed={"s": 0})
    assert_interval_ends_at(fit, "mean", g=0.0233, mean=4.99)


def test_an_end_is_not_accepted_while_the_next_step_is_long():
    fit = fit_of("gamma", "1:4 2:7 3 4:2 5 6:2 7:2 17", fixed={"s": 0.5})
    assert_interval_ends_at(fit, "g", g=0.3637, mean=2.04, cv=0.625)


def test_an_end_that_only_a_limit_of_the_search_causes_is_open():
    # Ever smaller streamers fit as well if there are ever more, but the search stops at g = 40.
    gaps = (
        "1:238 2:187 3:110 4:108 5:73 6:60 7:51 8:31 9:26 10:19 11:14 12:14 13:11 14:4 15:5 16:4 "
        "17:5 18:2 19:2 21 23:3 24 27"
    )
    fit = fit_of("gamma", "1:690 2:189 3:61 4:19 5:8 6:4", gaps, fixed={"s": 0.5})
    for name in ("mean", "cv"):
        assert_interval_holds(fit, name, g=100, mean=0.002926, cv=15.22)


# Other branches of a profile, beyond the end that was found first


def test_an_end_is_checked_at_a_slightly_larger_spread():
    blobs = "7:7 8:5 9:3 10 12 14 15 16:3 17:2 19:3 23 26 27:2 28 29 34 42:2"
    gaps = "1:7 2:5 3:2 4:5 5 6 7 8 9:3 10:3 11 12:2 13 14 18 19"
    fit = fit_of("uniform", blobs, gaps, fixed={"s": 0.1})
    assert_interval_ends_at(fit, "g", g=0.1526, mean=6.93, cv=0.0781)


def test_an_end_is_checked_at_a_much_larger_spread():
    blobs = "3:8 4:11 5:7 6:6 7:5 8:4 9:5 10:3 11 12:3 13:3 14 15:2 18:2 20:2"
    fit = fit_of("lognormal", blobs, "1:45 2:25 3:9 4:3 5", fixed={"s": 0.5}, blob_range=(3, None))
    assert_interval_ends_at(fit, "g", g=1.266, mean=1.15, cv=0.892)


def test_an_end_is_checked_from_the_other_maxima():
    blobs = "1:13 2:5 3:3 4:11 5:8 6:7 7 8:4 9:2 10:3 11:5 12:2 13:5 14 15:2 16:4 17 19 26"
    fit = fit_of("fixed+fixed", blobs, "1:24 2:20 3:12 4:11 5:6 6:3 7:2 8", fixed={"s": 0})
    assert_interval_ends_at(fit, "g", g=0.4275, weight=0.608, mean1=2.88, mean2=0.287)


def test_an_end_is_checked_by_a_walk_from_the_highest_maximum():
    fit = fit_of("gamma", "1:20 2:7 3:4 4:2 6:2", "1:7 2:6 3:7 4:4 5:3 6 7:3 8 13:2 14 15")
    assert_interval_holds(fit, "cv", g=21.4, mean=0.0165, cv=10, s=0.5)


def test_an_end_is_checked_by_a_closer_climb_from_the_end_itself():
    fit = fit_of("gamma", "1 2:3 4:2 6 8 9 12 14 16 17:2 20:3 21:2 22 24 25 37:2 54 63 88 114")
    assert_interval_holds(fit, "cv", g=2.98, mean=0.0685, cv=19.5, s=0)


def test_the_end_of_another_branch_is_checked_in_its_turn():
    fine = trackfit.Histograms(counts("1:2 3 4:2 5 12"), counts("1:4 2:2"), h=1)
    coarse = trackfit.Histograms(counts("1 2 3 6 26"), counts("1:4 2"), h=2)
    fit = trackfit.fit({"a": fine, "b": coarse}, "lognormal", fixed={"s": 0.1})
    assert_interval_holds(fit, "mean", mean=0.8, cv=20, **{"g[a]": 1.24, "g[b]": 0.885})


def test_an_end_is_checked_at_an_offset_of_zero():
    fit = fit_of("pareto", "6 18 85", "1:2 2")
    assert_interval_holds(fit, "mean", g=1.84, mean=4, tail=0.96, s=0)


def test_an_end_is_checked_at_the_largest_offset():
    fit = fit_of("gamma", "1:3 2:6 3:6 4:2 5:4 6:2 7:2 8 9:2 10 11:2 12")
    assert_interval_ends_at(fit, "mean", g=0.715, mean=0.7558, cv=0.454, s=0)


# Derived quantities


def test_a_derived_interval_is_followed_from_the_outermost_maximum():
    gaps = "1:28 2:12 3:12 4:9 5:7 6:6 8 9:2 12 14 18"
    fit = fit_of("gamma", "1:33 2:28 3:9 4:6 5 7:2 8", gaps)
    edge = {"g": 0.3966, "mean": 1.222, "cv": 0.3928, "s": 0.5}
    assert_interval_ends_at(fit, "effective_size", edge["mean"] - 2 * edge["s"], **edge)


def test_a_derived_interval_is_followed_from_the_highest_maximum_too():
    blobs = "1:13 2:5 3:3 4:11 5:8 6:7 7 8:4 9:2 10:3 11:5 12:2 13:5 14 15:2 16:4 17 19 26"
    fit = fit_of("fixed+fixed", blobs, "1:24 2:20 3:12 4:11 5:6 6:3 7:2 8", fixed={"s": 0})
    edge = {"g": 0.4436, "weight": 0.6324, "mean1": 2.88, "mean2": 0.2965}
    mean = edge["weight"] * edge["mean1"] + (1 - edge["weight"]) * edge["mean2"]
    assert_interval_ends_at(fit, "mean", mean, **edge)


def test_a_cliff_at_the_end_of_a_derived_interval_is_tried_again():
    blobs = (
        "1:20 2:37 3:22 4:20 5:17 6:15 7:12 8:8 9:5 10:4 11:10 12:4 13:8 14 15:2 16:2 17:3 18:2 19 "
        "20:2 21 22"
    )
    fit = fit_of("uniform", blobs)
    edge = {"g": 0.7488, "mean": 0.9255, "cv": 0.51, "s": 0.02015}
    # These streamers are all longer than 2s, so every one is seen.
    assert_interval_ends_at(fit, "visible_g", edge["g"], **edge)


def test_a_fit_range_that_hides_the_single_streamers_does_not_hide_the_maximum():
    """The blobs from 6 cells on are pairs of streamers, and look like single larger ones."""
    blobs = {6: 59, 7: 45, 8: 28, 9: 7, 10: 2, 11: 1}
    gaps = np.rint(130 * np.exp(-0.0273 * np.arange(400)))
    fit = trackfit.fit(trackfit.Histograms(blobs, gaps), "gamma", blob_range=(6, None))
    assert fit.loglik >= -fit.likelihood(g=0.0273, mean=3.62, cv=0.112, s=0.5)


def test_a_fit_range_with_few_blobs_in_it_does_not_hide_larger_streamers():
    data = trackfit.Histograms({14: 2, 27: 1, 29: 1, 40: 1}, {1: 2, 2: 1, 3: 1, 4: 3, 15: 1})
    fit = trackfit.fit(data, "fixed", fixed={"s": 0.1}, blob_range=(6, None))
    assert fit.loglik >= -fit.likelihood(g=0.141, mean=13.2)
