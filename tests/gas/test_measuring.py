import numpy as np
import pytest

from tests.gas.samples import PITCH, G, hits_of, sample_of, with_more, without_chips
from trackfit.data.hits import Hits
from trackfit.gas import measuring
from trackfit.gas.measuring import measure_gaps, measured_ratio
from trackfit.gas.reconstruction import reconstruct
from trackfit.gas.voids import GapModel


def with_holes(hits, width, period):
    """Remove stretches of every track, at places that differ between the tracks."""
    table = hits.columns()
    phase = np.random.default_rng(1).integers(period, size=len(hits)).repeat(np.diff(hits.offsets))
    is_kept = (hits.x + phase) % period >= width
    return reconstruct(Hits({name: column[is_kept] for name, column in table.items()}, PITCH))


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, GapModel()),
        ({"noise": 3e-4, "hot_pixels": 10, "angle": (0.0, 180.0), "rows": 1000}, GapModel()),
        ({"g_cv": 0.25}, GapModel(mixed=True)),
        ({"crosstalk": 0.5, "diffusion": 6.0}, GapModel(crosstalk=True)),
    ],
)
def test_the_simplest_model_that_fits_is_chosen(options, model):
    found = measure_gaps(sample_of(**options))
    g = found.densities["g"]
    assert (found.fit.model, found.acceptable) == (model, True)
    assert abs(g.value - G) < 3 * g.total < 0.12 * G
    assert [each.status for each in found.candidates].count("chosen") == 1
    assert (measuring.BEAM_SHAPE in g.causes) == model.mixed


def test_slight_cross_talk_is_found():
    found = measure_gaps(sample_of(crosstalk=0.12, diffusion=6.0))
    assert found.fit.model == GapModel(crosstalk=True)


def test_the_total_error_reaches_the_ends_of_the_allowed_models():
    found = measure_gaps(sample_of(600, columns=256, diffusion=6.0))
    g = found.densities["g"]
    allowed = [fit.estimates["g"] for fit, status in found.candidates if status == "allowed"]
    assert len(allowed) == 2
    own = found.fit.estimates["g"]
    beyond = max(max(each.upper - own.upper, own.lower - each.lower) for each in allowed)
    assert 0 < beyond <= (g.total - g.statistical) * (1 + 1e-9)
    assert g.cause in (measuring.MIXED_BEAM, measuring.CROSSTALK)


def test_short_gaps_are_left_out_if_cross_talk_reaches_further():
    hits = hits_of(diffusion=4.0)
    echo = np.random.default_rng(1).random(len(hits.x)) < 0.3
    track = hits.columns()["track"]
    found = measure_gaps(reconstruct(with_more(hits, track[echo], hits.x[echo] + 2, hits.y[echo])))
    assert found.fit.model.shortest_gap == 3
    assert found.candidates[0].status == "rejected"
    assert abs(found.densities["g"].value - G) < 3 * found.densities["g"].total


def test_each_sample_has_its_own_beam():
    found = measure_gaps({"pure": sample_of(), "mixed": sample_of(g=40.0, seed=2, g_cv=0.25)})
    assert found.fit.estimates["g_cv[pure]"].value < 0.1 < found.fit.estimates["g_cv[mixed]"].value
    assert list(found.densities) == ["g[pure]", "g[mixed]"]
    rise = measured_ratio(found, "mixed", "pure")
    assert abs(rise.value - 40 / G) < 3 * rise.total < 0.15


def test_a_given_g_cv_is_in_every_candidate():
    found = measure_gaps(sample_of(g_cv=0.25), fixed={"g_cv": 0.25})
    assert [fit.estimates["g_cv"].value for fit, _ in found.candidates] == [0.25] * 3


def test_a_narrow_dead_strip_enters_the_error_and_a_wide_one_is_an_obstacle():
    narrow, wide = (
        measure_gaps(reconstruct(without_chips(hits_of(chips=(256, dead))))) for dead in (3, 8)
    )
    assert narrow.acceptable
    assert narrow.densities["g"].cause == measuring.DEAD_STRIPS
    assert "'chip'" in wide.obstacle


def test_a_large_misfit_is_an_obstacle():
    found = measure_gaps(with_holes(hits_of(), 40, 300))
    assert found.obstacle == "No model fits these gaps"


def test_a_significant_but_small_misfit_only_enters_the_error():
    found = measure_gaps(with_holes(hits_of(2000, diffusion=1.0, sizes=(1.0,)), 45, 15_000))
    g = found.densities["g"]
    assert found.fit.goodness.pvalue < 1e-3
    assert (found.acceptable, g.cause) == (True, measuring.MISFIT)
    assert abs(g.value - G) < 2 * g.total


def test_events_that_are_set_aside_enter_the_error():
    found = measure_gaps(reconstruct(with_more(hits_of(), np.arange(300, 400), np.arange(100), 5)))
    assert found.densities["g"].causes[measuring.SELECTION] > 0.01 * G
    assert measuring.SELECTION not in measure_gaps(sample_of()).densities["g"].causes


def test_an_undetermined_density_is_not_quoted():
    found = measure_gaps(sample_of(100, g=80.0, diffusion=16.0))
    assert "diffusion is too wide" in found.obstacle
    assert found.densities["g"].total == np.inf


def test_a_density_is_not_quoted_if_most_events_have_two_tracks():
    other = hits_of(seed=2).columns()
    found = measure_gaps(reconstruct(with_more(hits_of(), *other.values())))
    assert "not one track" in found.obstacle
