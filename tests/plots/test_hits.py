"""What the plots draw of pixel hits."""

import numpy as np
import pytest

import trackfit
from tests import hit_results as r
from tests.plots.figures import artist, legend, sheet
from trackfit import InputError, plots
from trackfit.base.checks import ONE_SIGMA
from trackfit.gas.reconstruction import reconstruct
from trackfit.report import views


def title(ax):
    return ax.get_legend().get_title().get_text()


def points(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def main_figure(result):
    figure = sheet()
    views._view_of(result).draw(result, figure)
    return figure


def test_every_hit_is_drawn_once_in_its_role():
    hits = r.hits()
    ax = plots.strip(hits, rows=6, ax=sheet())
    assert {"hit", "stray hit", "hot pixel", "axis", "road", "window"} < set(legend(ax))
    for track, inset in enumerate(ax.child_axes):
        drawn = np.vstack([line.get_xydata() for line in inset.lines if line.get_ls() == "None"])
        own = slice(*hits.offsets[track : track + 2])
        assert sorted(map(tuple, drawn)) == sorted(zip(hits.x[own], hits.y[own], strict=True))
    hot = {(pixel["x"], pixel["y"]) for pixel in r.measurement().best.found[None]["hot_pixels"]}
    marked = [line for a in ax.child_axes for line in a.lines if line.get_label() == "hot pixel"]
    assert {tuple(point) for line in marked for point in line.get_xydata()} <= hot
    assert ax.child_axes[0].get_title("left") == r"track <b>\$x_\$, set aside: too few hits"


def test_a_few_tracks_claim_no_hot_pixels_or_borders():
    hits = r.simulated(angle=30)
    few = plots.strip(hits[0], ax=sheet())
    assert "too few for hot pixels" in title(few)
    (window,) = np.diff(points(few.child_axes[0], "window")[:, 0])
    assert window >= reconstruct(hits).pieces.columns[0]
    assert "stray hit or hot pixel" in legend(plots.strip(r.hits()[:6], ax=sheet()))


@pytest.mark.parametrize(
    ("options", "along", "pieces"),
    [({"angle": 80}, "y", 1), ({"width": 1100, "radius": 3000, "chips": (256, 20)}, "x", 4)],
)
def test_the_axis_follows_the_hits(options, along, pieces):
    ax = plots.strip(r.simulated(2, diffusion=2, **options), rows=1, ax=sheet())
    (inset,) = ax.child_axes
    axis, hits = points(inset, "axis"), points(inset, "hit")
    assert len(axis) == 2 * pieces
    assert np.std(hits[:, 1] - np.interp(hits[:, 0], *axis.T)) < 3
    assert ax.get_xlabel() == f"{along} (pixels of 0.0055 cm)"


def test_chips_that_count_their_own_pixels_stand_side_by_side():
    columns = r.simulated(3, width=800, chips=(256, 20)).columns()
    hits = trackfit.Hits(columns | {"x": columns["x"] % 276}, r.PITCH)
    ax = plots.strip(hits, rows=1, ax=sheet())
    assert "side by side" in ax.get_xlabel()
    assert (np.diff(points(ax.child_axes[0], "window")[:, 0]) > 0).all()


def test_the_gaps_are_per_column_with_the_errors_and_pulls_of_the_test():
    (top,), (bottom,) = plots.histograms(r.joint(), sample="slow", axes=sheet())
    edges, observed, expected, pulls = r.joint().core.goodness.bins[1]
    model = artist(top, "fit").get_data()
    widths = np.diff(model.edges)
    assert model.edges[:-1] == pytest.approx(edges[:-1] - 0.5)
    assert model.values * widths == pytest.approx(expected)
    data, _, (bars,) = artist(top, "data")
    assert data.get_ydata() * widths == pytest.approx(observed)
    errors = np.array([high - low for (_, low), (_, high) in bars.get_segments()]) / 2
    assert (data.get_ydata() - model.values) / errors == pytest.approx(pulls)
    assert bottom.patches[0].get_data().values == pytest.approx(pulls)


def test_the_cluster_sizes_are_those_of_the_table():
    table = r.joint().cluster_sizes
    ax = plots.size_law(r.joint(), level=ONE_SIGMA, ax=sheet())
    assert [label.get_text() for label in ax.get_xticklabels()] == list(table.index)
    dots, _, (bars,) = artist(ax, "fit, 68% interval")
    shown = table.iloc[list(dots.get_xdata())]
    assert list(dots.get_ydata()) == pytest.approx(list(shown["probability"]))
    assert np.array(bars.get_segments())[..., 1] == pytest.approx(shown[["lower", "upper"]].values)


def test_the_main_figure_leads_with_the_result():
    first, second = main_figure(r.joint()).subfigs
    assert first.get_suptitle().startswith(r"g[<b>\$x_\$] = ")
    assert second.get_suptitle().startswith("g[slow] = ")
    results, models, _ = main_figure(r.measurement()).subfigs
    assert "(systematic)" in results.get_suptitle()
    assert "total error" in legend(models.axes[0])
    (tested,) = main_figure(trackfit.goodness_of_fit(r.rejected().best)).subfigs
    assert tested.get_suptitle().endswith("model rejected")


@pytest.mark.parametrize("result", [r.rejected, r.undetermined])
def test_a_bad_measurement_has_no_band_and_allows_no_model(result):
    results, models, _ = main_figure(result()).subfigs
    assert results.get_suptitle() == "Not acceptable: do not quote g"
    (ax,) = models.axes
    assert not ax.patches
    assert "allowed" not in " ".join(ax.get_legend_handles_labels()[1])


def test_an_undetermined_fit_shows_no_value():
    (part,) = main_figure(r.undetermined().best).subfigs
    assert part.get_suptitle().startswith("g is undetermined")
    (sizes,) = [ax for ax in part.axes if "cluster" in ax.get_xlabel()]
    assert not sizes.lines
    assert "undetermined" in sizes.texts[0].get_text()


def test_the_densities_name_the_statuses():
    assert "not drawn: 1 too-few-hits" in legend(plots.densities(r.table(), ax=sheet()))
    ax = plots.densities(r.table().head(), ax=sheet())
    assert ax.get_yticklabels()[0].get_text().endswith("(too-few-hits)")


@pytest.mark.parametrize(
    ("draw", "reason"),
    [
        (lambda fit: plots.profile(fit, "g"), "composite"),
        (lambda fit: plots.contour(fit, "g", "f_2_3"), "composite"),
        (plots.closing, "composite"),
        (plots.comparison, "compare"),
        (plots.corner, "sample"),
        (plots.trace, "sample"),
        (plots.predictive, "sample"),
        (lambda fit: plots.histograms(fit, "blob"), "only the kind 'gap'"),
        (lambda fit: plots.strip(fit.data, cells=100), "for scans"),
        (lambda fit: plots.densities(trackfit.classical(fit.data)), "ionization"),
        (
            lambda fit: plots.densities(trackfit.identify(fit.data, {"a": 25, "b": 35}, fit)),
            "ionization",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, reason):
    with pytest.raises(InputError, match=reason):
        draw(r.measurement().best)
