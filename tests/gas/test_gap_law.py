import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.gas.samples import G, H, sample_of
from trackfit.gas.gap_law import (
    FRACTIONS,
    GapModel,
    GapTerm,
    darkening_lengths,
    group_probabilities,
    sizes_in_groups,
)

SIZES = tuple(np.array([0.7, 0.15, 0.1, 0.04, 0.01]) @ sizes_in_groups())
TRUE_FRACTIONS = (0.15 / 0.85, 0.1 / 0.95, 0.04 / 0.99, 0.01)


def values_of(g=G * H, fractions=TRUE_FRACTIONS, **others):
    values = {"g": g, **dict(zip(FRACTIONS, fractions, strict=True)), **others}
    return {name: np.array([value], float) for name, value in values.items()}


def test_darkening_lengths_against_the_closed_form_and_the_integral():
    x, sigma = np.array([1.0, 3.0, 10.0, 40.0, 400.0]), 4.5
    lengths = darkening_lengths(x, np.array(sigma))
    assert lengths[:, 0] == pytest.approx(x, rel=1e-7)
    # Far out, the excess is the mean range of n Gaussians: 2/√π for two, and 3/√π for three.
    mean_range = (2 / 4 + 3 / 9) / (1 / 4 + 1 / 9) / np.sqrt(np.pi)
    assert lengths[-1, 1] - x[-1] == pytest.approx(sigma * mean_range, rel=1e-6)
    u = np.arange(-50, 450, 0.25)[:, None, None]
    missed = 1 - ndtr((x[:, None] - u) / sigma) + ndtr(-u / sigma)
    integrals = 0.25 * (1 - missed ** np.arange(1, 201)).sum(axis=0)
    assert lengths == pytest.approx(integrals @ sizes_in_groups().T, rel=1e-5)


def test_single_electrons_give_geometric_gaps():
    term = GapTerm(sample_of(diffusion=0.0, sizes=(1.0,)), GapModel())
    blank = np.exp(-0.2)
    rates = term.rates(values_of(0.2, (0, 0, 0, 0)))[0, 0, :40]
    assert rates == pytest.approx((1 - blank) ** 2 * blank ** term.lengths[:40], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "right", "wrong"),
    [
        ({"angle": 40.0, "rows": 1000}, {}, {"g": 1.03 * G * H}),
        ({"diffusion": (2.0, 9.0)}, {}, {"fractions": (0, 0.1, 0.04, 0.01)}),
        ({"noise": 5e-4}, {}, {"g": G * H + 5e-4 * 24}),
        ({"g_cv": 0.3}, {"g_cv": 0.3}, {}),
        ({"crosstalk": 0.6}, {"crosstalk": 0.3}, {}),  # half of it goes into the same column
    ],
)
def test_the_law_describes_the_simulation_and_a_wrong_one_does_not(options, right, wrong):
    term = GapTerm(sample_of(1000, sizes=SIZES, **options), GapModel())
    bins = np.digitize(term.lengths, [2, 4, 8, 16, 32]) == np.arange(6)[:, None]

    def chi_square(values):
        residuals = term.track_residuals(term.rates(values_of(**values))[0], bins * 1.0)
        total = residuals.sum(axis=0)
        return total @ np.linalg.solve(residuals.T @ residuals, total)

    assert chi_square(right) < 22.5 < chi_square(wrong)  # 0.1% for 6 degrees of freedom


@pytest.mark.parametrize("shortest", [1, 4])
def test_the_tracks_scores_add_up_to_the_slope_of_the_likelihood(shortest):
    term = GapTerm(sample_of(), GapModel(shortest_gap=shortest))
    step = np.array([[1e-7]])
    probes = {name: value.repeat(2) for name, value in values_of(0.2).items()}
    probes["g"][1] += step.item()
    loglik, score, _ = term.derivatives(probes, step)
    assert term.lengths[0] == shortest
    assert loglik == pytest.approx(term.loglik(probes)[0])
    assert score.item() == pytest.approx(np.diff(term.loglik(probes)).item() / 1e-7, rel=1e-4)
    assert term.track_scores(probes, step).sum() == pytest.approx(score.item())


def test_large_clusters_do_not_correlate_the_halves_of_short_tracks():
    sample = sample_of(6000, columns=200, diffusion=8.0, sizes=SIZES)
    products, _ = GapTerm(sample, GapModel()).halves(values_of())
    assert abs(products.sum()) < 3 * np.linalg.norm(products)


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.floats(0.01, 2), st.tuples(*[st.floats(0, 1)] * 4), st.floats(0, 1), st.floats(0, 1))
def test_any_values_give_probabilities(g, fractions, g_cv, crosstalk):
    values = values_of(g, fractions, g_cv=g_cv, crosstalk=crosstalk)
    assert group_probabilities(values).min() >= 0
    assert group_probabilities(values).sum() == pytest.approx(1)
    term = GapTerm(sample_of(), GapModel())
    assert (term.rates(values) @ (term.lengths + 1)).max() <= 1  # a gap and the hit before it
    assert np.isfinite(term.loglik(values)).all()
