import pytest

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of
from trackfit.inference.search import is_regular
from trackfit.optimize.profile import interval_end, parabolic_ends

TWO = {"a": tracks_of(MODEL, 400, 1), "b": long_histograms(MODEL, 900, 2)}


def ends_of(fit):
    surface = fit.problem.surface
    return parabolic_ends(surface, surface.points, fit.optimum.best, 0.5)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (tracks_of(MODEL, 150, 1), {"fixed": S}),
        (long_histograms(MODEL, 10_000, 1), {"fixed": S}),
        (TWO, {"constraints": {"s": (0.2, 0.02)}, "separate": ["mean"]}),
    ],
)
def test_all_ends_at_once_are_those_of_a_walk_along_each_profile(data, options):
    fit = trackfit.fit(data, **options)
    ends = ends_of(fit)
    assert len(ends) == 2 * len(fit.x)
    for (i, sign), end in ends.items():
        walked = interval_end(fit.problem.surface, fit.optimum.maxima, i, sign, 0.5, None)
        assert end.x[i] - fit.x[i] == pytest.approx(walked.x[i] - fit.x[i], rel=2e-3)


def test_an_end_beyond_a_bound_is_left_to_the_walk():
    fit = trackfit.fit(long_histograms(MODEL, 2000, 1), fixed=S, scanner="blurred")
    resolution = fit.likelihood.names.index("resolution")
    assert fit.interval("resolution")[0] == 0
    assert (resolution, -1) not in ends_of(fit)


def test_a_maximum_at_the_side_of_a_narrowed_box_is_not_regular():
    fit = trackfit.fit(TWO["b"], fixed=S)
    surface = fit.problem.surface
    assert is_regular(surface, fit.optimum.best)
    surface.high[0] = fit.x[0]  # as measure limits the spread of clusters
    assert not is_regular(surface, fit.optimum.best)
