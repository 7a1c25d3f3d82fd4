"""The plots of blurred and closed results, and g against the longest closed gap."""

import re
from functools import cache

import numpy as np
import pytest

import trackfit
from tests import example_results as r
from tests.plots.figures import artist, legend, sheet
from trackfit import InputError, laws, plots

KNOWN = {"s": 0.5, "cv": 0.3}


def title(ax):
    return ax.get_legend().get_title().get_text()


def points(ax):
    """Return g by the value of close."""
    return dict(zip(*artist(ax, "g, with")[0].get_data(), strict=True))


@cache
def at_bound():
    return trackfit.fit(r.wide().simulate(40, 500, seed=3), fixed=KNOWN, scanner="blurred")


def test_closing_shows_the_bias_of_dropouts_and_then_the_true_density():
    density, pvalue = plots.closing(r.closed(), longest=3, toys=40, axes=sheet())
    g = points(density)
    assert g[0] > 1.1 * 0.15
    assert [g[1], g[2], g[3]] == pytest.approx([0.15] * 3, rel=0.05)
    assert g[1] == pytest.approx(trackfit.fit(r.dropouts(), fixed=KNOWN, close=1).values["g"])
    assert artist(pvalue, "at most").get_xydata().tolist() == [[0, 1 / 41]]
    closes, pvalues = artist(pvalue, "p-value").get_data()
    assert list(closes) == [1, 2, 3]
    assert min(pvalues) > 0.05
    assert artist(density, "this fit, close=2").get_center()[0] == 2


def test_closing_keeps_the_other_options_and_draws_each_sample():
    samples = {"a": r.dropouts(), "b": r.wide(0.25).simulate(20, 500, seed=4, spot=1)}
    options = {
        "fixed": KNOWN,
        "constraints": {"mean": (7, 0.05)},
        "blob_range": (3, 40),
        "scanner": "blurred",
    }
    axes = plots.closing(trackfit.fit(samples, **options), longest=1, toys=0, axes=sheet())
    direct = trackfit.fit(samples, close=1, **options)
    assert [ax.get_ylabel() for ax in axes] == ["g[a]", "g[b]"]
    for ax in axes:
        assert points(ax)[1] == pytest.approx(direct.values[ax.get_ylabel()], rel=1e-3)


def test_a_close_that_leaves_nothing_to_fit_does_not_stop_the_plot():
    tracks = trackfit.Tracks(["0110111011101011110"] * 3)
    fit = trackfit.fit(tracks, fixed=KNOWN, blob_range=(1, 6))
    (ax,) = plots.closing(fit, longest=2, toys=0, axes=sheet())
    assert list(points(ax)) == [0]
    assert [text.get_text() for text in ax.texts] == ["the fit failed"] * 2


def test_closing_starts_at_zero_unless_the_short_gaps_are_gone():
    gone = trackfit.TrackModel(0.15, laws.Gamma(6, 0.3), h=1, s=0.5, close=2)
    distrusted = trackfit.Tracks(r.dropouts().cells, 1, close=2)
    for tracks, first in ((gone.simulate(20, 500, seed=1), 2), (distrusted, 0)):
        (ax,) = plots.closing(trackfit.fit(tracks, fixed=KNOWN), toys=0, axes=sheet())
        assert list(points(ax)) == list(range(first, 6))


@pytest.mark.parametrize(
    ("result", "options", "words"),
    [
        (lambda: trackfit.fit(r.dropouts().histograms(), fixed=KNOWN), {}, "scanner='blurred'"),
        (lambda: trackfit.fit(r.dropouts(), fixed=KNOWN | {"g": 0.15}), {}, "g is fixed"),
        (r.dropouts, {}, "got a Tracks"),
        (r.closed, {"longest": 0}, "longest"),
        (r.closed, {"toys": -1}, "toys"),
    ],
)
def test_closing_refuses_with_the_remedy(result, options, words):
    with pytest.raises(InputError, match=words):
        plots.closing(result(), **options)


@pytest.mark.parametrize("result", [r.closed, r.closed_free])
def test_histograms_show_the_runs_after_closing(result):
    texts = ["".join(map(str, track.astype(int))) for track in r.dropouts().cells]
    lengths = [len(gap) for text in texts for gap in re.findall("(?<=1)0{3,}(?=1)", text)]
    (top,), (bottom,) = plots.histograms(result(), "gap", axes=sheet())
    heights, edges, _ = artist(top, "fit").get_data()
    assert edges[0] == top.get_xlim()[0] == bottom.patches[0].get_data().edges[0] == 2.5
    assert artist(top, "data")[0].get_ydata()[0] == lengths.count(3)
    assert heights @ np.diff(edges) == pytest.approx(len(lengths))
    assert title(top) == f"{len(lengths):,} complete gaps, with close=2"


def test_a_strip_marks_the_closed_gaps_and_not_those_at_an_end():
    cells = ["01011001000110?010"]
    for tracks, options in (
        (trackfit.Tracks(cells, close=2), {}),
        (trackfit.Tracks(cells), {"close": 2}),
    ):
        paths = artist(plots.strip(tracks, ax=sheet(), **options), "closed gap").get_paths()
        assert [path.get_extents().intervalx.tolist() for path in paths] == [[2, 3], [5, 7]]
    assert "closed gap" not in legend(plots.strip(trackfit.Tracks(cells), ax=sheet()))


def test_the_profile_of_a_resolution_at_its_bound_runs_from_zero_past_its_limit():
    assert at_bound().status["resolution"] == "at-bound"
    ax = plots.profile(at_bound(), "resolution", ax=sheet())
    resolution, deviance = artist(ax, "profile").get_data()
    assert ax.get_xlim()[0] == resolution[0] == 0
    limit = at_bound().interval("resolution")[1]
    assert np.interp([0, limit], resolution, deviance) == pytest.approx([0, 1], abs=0.05)
    assert deviance[-1] > 8
