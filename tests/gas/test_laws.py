import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.gas.samples import G, H, sample_of
from trackfit import InputError
from trackfit.gas.gaps import Gaps, stretch_lengths
from trackfit.gas.patterns import CELLS, PatternTerm
from trackfit.gas.voids import (
    FRACTIONS,
    GapModel,
    darkening_lengths,
    group_probabilities,
    shrunk_diffusions,
    sizes_in_groups,
)

SIZES = tuple(np.array([0.7, 0.15, 0.1, 0.04, 0.01]) @ sizes_in_groups())
TRUE_FRACTIONS = (0.15 / 0.85, 0.1 / 0.95, 0.04 / 0.99, 0.01)


def values_of(g=G * H, fractions=TRUE_FRACTIONS, **others):
    values = {"g": g, **dict(zip(FRACTIONS, fractions, strict=True)), **others}
    return {name: np.array([value], float) for name, value in values.items()}


def test_darkening_lengths_against_the_closed_form_and_the_integral():
    x, sigma = np.array([1.0, 3.0, 10.0, 40.0, 400.0]), 4.5
    lengths = stretch_lengths(400, sigma)[0].T[x.astype(int) - 1]
    assert lengths[:, 0] == pytest.approx(x, rel=1e-7)
    # Far out, the excess is the mean range of n Gaussians: 2/√π for two, and 3/√π for three.
    mean_range = (2 / 4 + 3 / 9) / (1 / 4 + 1 / 9) / np.sqrt(np.pi)
    assert lengths[-1, 1] - x[-1] == pytest.approx(sigma * mean_range, rel=1e-6)
    u = np.arange(-50, 450, 0.25)[:, None, None]
    missed = 1 - ndtr((x[:, None] - u) / sigma) + ndtr(-u / sigma)
    integrals = 0.25 * (1 - missed ** np.arange(1, 201)).sum(axis=0)
    assert lengths == pytest.approx(integrals @ sizes_in_groups().T, rel=1e-5)


def test_cross_talk_darkens_a_set_from_the_columns_beside_it():
    sets = np.array([[1, 1, 0, 0, 1], [1, 0, 1, 0, 0], [0, 0, 0, 0, 0]], bool)
    none, half, full = darkening_lengths(sets, 0.7)[:, 0]
    assert none == pytest.approx([3, 2, 0], abs=1e-8)
    assert full == pytest.approx([5, 4, 0], abs=1e-8)
    assert half == pytest.approx((none + full) / 2, abs=1e-8)


def test_single_electrons_give_independent_cells():
    term = PatternTerm(sample_of(diffusion=0.0, sizes=(1.0,)), GapModel(shortest_gap=3))
    blank = np.exp(-0.2 * 3)
    blanks = np.array([pattern.bit_count() for pattern in range(2**CELLS)])
    found = term.probabilities(values_of(0.2, (0, 0, 0, 0)))[0, 0]
    assert found == pytest.approx(blank**blanks * (1 - blank) ** (CELLS - blanks), rel=1e-3)


@pytest.mark.parametrize("width", [1, 3])
def test_the_patterns_are_those_of_a_plain_count(width):
    sample = sample_of(30, diffusion=1.0, chips=(256, 40))
    counts = np.zeros(2**CELLS)
    for begin, columns in zip(sample.pieces.begin, sample.pieces.columns, strict=True):
        is_dark = np.isin(np.arange(begin, begin + columns), sample.line)
        for first in range(columns - CELLS * width + 1):
            cells = is_dark[first : first + CELLS * width].reshape(CELLS, width).any(axis=1)
            counts[int("".join("0" if dark else "1" for dark in cells), 2)] += 1 / width
    term = PatternTerm(sample, GapModel(shortest_gap=width))
    assert term.counts.reshape(-1, 2**CELLS).sum(axis=0) == pytest.approx(counts)


def test_cells_that_fit_in_no_window_are_refused():
    with pytest.raises(InputError, match="room for 8 cells of 35 columns"):
        PatternTerm(sample_of(g=10.0, columns=256), GapModel(shortest_gap=35))


def test_diffusions_that_differ_only_by_chance_are_drawn_together():
    same, different = sample_of(diffusion=9.0).pieces, sample_of(diffusion=(2.0, 9.0)).pieces
    assert shrunk_diffusions(same).std() < 0.3 * same.sigma.std()
    assert shrunk_diffusions(same).mean() == pytest.approx(9, rel=0.01)
    assert shrunk_diffusions(different) == pytest.approx(different.sigma, rel=0.15)


def test_single_electrons_give_geometric_gaps():
    term = Gaps(sample_of(diffusion=0.0, sizes=(1.0,)))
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
def test_the_laws_describe_the_simulation_and_wrong_ones_do_not(options, right, wrong):
    term = PatternTerm(sample_of(1000, sizes=SIZES, **options), GapModel())
    gaps = term.gaps
    bins = np.digitize(gaps.lengths, [2, 4, 8, 16, 32]) == np.arange(6)[:, None]

    def of_gaps(values):
        return chi_square(gaps.track_residuals(gaps.rates(values_of(**values))[0], bins * 1.0))

    def of_patterns(values):
        probes = {name: value.repeat(6) for name, value in values_of(**values).items()}
        for row, name in enumerate(["g", *FRACTIONS], 1):
            probes[name][row] += 1e-7
        return chi_square(term.track_scores(probes, np.full((1, 5), 1e-7)))

    assert of_gaps(right) < 22.5 < of_gaps(wrong)  # 0.1% for 6 degrees of freedom
    assert of_patterns(right) < 20.5 < of_patterns(wrong)  # and for 5


def chi_square(residuals):
    total = residuals.sum(axis=0)
    return total @ np.linalg.solve(residuals.T @ residuals, total)


@pytest.mark.parametrize("shortest", [1, 4])
def test_the_tracks_scores_add_up_to_the_slope_of_the_likelihood(shortest):
    term = PatternTerm(sample_of(), GapModel(shortest_gap=shortest))
    step = np.array([[1e-7]])
    probes = {name: value.repeat(2) for name, value in values_of(0.2).items()}
    probes["g"][1] += step.item()
    loglik, score, _ = term.derivatives(probes, step)
    assert term.gaps.lengths[0] == shortest
    assert loglik == pytest.approx(term.loglik(probes)[0])
    assert score.item() == pytest.approx(np.diff(term.loglik(probes)).item() / 1e-7, rel=1e-4)
    assert term.track_scores(probes, step).sum() == pytest.approx(score.item())


def test_large_clusters_do_not_correlate_the_halves_of_short_tracks():
    sample = sample_of(6000, columns=200, diffusion=8.0, sizes=SIZES)
    products, _ = Gaps(sample).halves(values_of())
    assert abs(products.sum()) < 3 * np.linalg.norm(products)


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.floats(0.01, 2), st.tuples(*[st.floats(0, 1)] * 4), st.floats(0, 1), st.floats(0, 1))
def test_any_values_give_probabilities(g, fractions, g_cv, crosstalk):
    values = values_of(g, fractions, g_cv=g_cv, crosstalk=crosstalk)
    assert group_probabilities(values).min() >= 0
    assert group_probabilities(values).sum() == pytest.approx(1)
    term = PatternTerm(sample_of(), GapModel())
    gaps = term.gaps
    assert (gaps.rates(values) @ (gaps.lengths + 1)).max() <= 1  # a gap and the hit before it
    assert term.probabilities(values).sum(axis=2) == pytest.approx(1)
    assert np.isfinite(term.loglik(values)).all()
