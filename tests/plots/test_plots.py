"""The plots draw the right numbers, and stay legible."""

import io

import matplotlib.style
import mplhep
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import cbook
from matplotlib.figure import Figure
from scipy import stats

import trackfit
from tests import example_results as r
from tests.plots.figures import artist, legend, sheet
from trackfit import InputError, laws, plots
from trackfit.base.text import printable
from trackfit.plots.labels import plain


def band(ax):
    """Return the sizes, and the lower and upper edge of a band."""
    x, y = artist(ax, "95% band").get_paths()[0].vertices.T
    sizes = np.unique(x)
    return sizes, *np.array([(y[x == size].min(), y[x == size].max()) for size in sizes]).T


EVERY_PLOT = {
    "histograms": lambda f: plots.histograms(r.joint(), sample=r.NAMES[0], axes=f),
    "predictive": lambda f: plots.predictive(r.posterior(), "gap", axes=f),
    "profile": lambda f: plots.profile(r.undetermined(), "s", ax=f),
    "contour": lambda f: plots.contour(r.joint(), *r.joint().likelihood.names, ax=f),
    "size_law": lambda f: plots.size_law(r.posterior(), free=r.free(), ax=f),
    "comparison": lambda f: plots.comparison(r.compared(), ax=f),
    "closing": lambda f: plots.closing(r.joint(), longest=1, toys=20, axes=f),
    "corner": lambda f: plots.corner(r.posterior(), axes=f),
    "trace": lambda f: plots.trace(r.posterior(), axes=f),
    "densities": lambda f: plots.densities(r.odd_tracks()[1], ax=f),
    "strip": lambda f: plots.strip(r.odd_tracks()[0], ax=f),
}


@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_is_labelled_and_whole_in_an_mplhep_style(name):
    with matplotlib.style.context(mplhep.style.CMS):
        axes = np.ravel(EVERY_PLOT[name](figure := sheet()))
        figure.draw_without_rendering()
        left, bottom, right, top = figure.get_tightbbox().extents
    assert axes[-1].get_xlabel()
    assert all(ax.figure is figure for ax in axes)
    assert min(left, bottom, *(figure.get_size_inches() - (right, top))) > -0.01


@pytest.mark.parametrize(("kind", "mark"), [("pdf", b"%PDF"), ("svg", b"<svg"), ("png", b"PNG")])
def test_odd_names_are_saved_in_every_format(kind, mark):
    plots.strip(r.odd_tracks()[0], ax=sheet()).figure.savefig(file := io.BytesIO(), format=kind)
    assert mark in file.getvalue()[:400]


def test_histograms_show_the_counts_the_model_and_the_pulls():
    counts = {1: 9, 2: 48, "3-5": 196, "6-9": 140, "10+": 144}
    fit = trackfit.fit(trackfit.Histograms(counts, h=0.1, unit="mm"), fixed=r.S | {"g": 2.5})
    (top,), (bottom,) = plots.histograms(fit, axes=sheet())
    heights, edges, _ = artist(top, "fit").get_data()
    seen = np.array(list(counts.values()))
    due = 537 * -np.diff([*fit.model.blob_sf([0, 1, 2, 5, 9]), 0])
    assert edges[:-1].tolist() == [0.5, 1.5, 2.5, 5.5, 9.5]
    assert heights * np.diff(edges) == pytest.approx(due)
    assert artist(top, "data")[0].get_ydata() * np.diff(edges) == pytest.approx(seen)
    deviance = 2 * (stats.poisson.logpmf(seen, seen) - stats.poisson.logpmf(seen, due))
    assert bottom.patches[0].get_data().values == pytest.approx(
        np.sign(seen - due) * np.sqrt(deviance), abs=1e-5
    )
    assert "10+ pooled" in legend(top)
    assert bottom.get_xlabel() == "blob length (cells of 0.1 mm)"


def test_pulls_expose_a_wrong_law_and_are_not_cut_off():
    reach = {}
    for result in (r.good(), r.free(), r.rejected()):
        bottom = plots.histograms(result, "blob", axes=sheet())[1, 0]
        reach[result] = np.abs(bottom.patches[0].get_data().values).max()
        assert reach[result] < bottom.get_ylim()[1]
    assert max(reach[r.good()], reach[r.free()]) < 3.5 < 10 < reach[r.rejected()]


def test_a_fit_range_is_all_that_is_drawn():
    fit = trackfit.fit(r.tracks(), fixed=r.S, blob_range=(3, 30), gap_range=(2, None))
    blobs, gaps = plots.histograms(fit, axes=sheet())[0]
    assert (blobs.get_xlim(), gaps.get_xlim()[0]) == ((2.5, 30.5), 1.5)
    assert "in the fit range" in blobs.get_legend().get_title().get_text()


def test_a_handful_of_blobs_is_not_pooled_into_one_bin():
    top = plots.histograms(r.eight_blobs(), "blob", axes=sheet())[0, 0]
    assert top.get_legend().get_title().get_text() == "8 complete blobs"
    assert len(artist(top, "data")[0].get_xdata()) >= 4


def test_a_scratch_is_named_and_does_not_stretch_the_axis():
    counts = r.tracks().histograms()
    data = trackfit.Histograms(counts.blobs.to_dict() | {20_000: 1}, h=0.1)
    fit = trackfit.fit(data, fixed=r.S | {"g": 2.5, "mean": 0.4, "cv": 0.4})
    top = plots.histograms(fit, axes=sheet())[0, 0]
    assert any(label.endswith("pooled, longest 20,000") for label in legend(top))
    assert top.get_xlim()[1] < 100


def test_lengths_get_a_logarithmic_axis_for_a_long_tail_but_not_for_a_fine_scan():
    heavy = trackfit.TrackModel(0.05, laws.LogNormal(10, 6), h=1, s=0.2)
    fine = trackfit.TrackModel(0.005, laws.Gamma(100, 0.4), h=1, s=0.2)
    for model, scale in ((heavy, "log"), (fine, "linear")):
        counts = np.rint(5000 * model.blob_pmf(np.arange(1, 2000)))
        data = trackfit.Histograms(dict(enumerate(counts, 1)) | {"2000+": 1})
        fit = trackfit.fit(data, model.law, fixed=r.S | model.law.parameters | {"g": model.g})
        assert plots.histograms(fit, axes=sheet())[0, 0].get_xscale() == scale


def test_the_predictive_band_holds_counting_error_and_most_of_the_data():
    top = plots.predictive(r.posterior(), "blob", axes=sheet())[0, 0]
    upper, edges, lower = artist(top, "95% of").get_data()
    data = artist(top, "data")[0].get_ydata()
    mean = artist(top, "mean").get_data().values
    assert np.mean((lower <= data) & (data <= upper)) > 0.85
    assert np.median((upper - lower) / np.sqrt(mean / np.diff(edges))) == pytest.approx(
        2 * 1.96, rel=0.12
    )


def test_a_profile_is_one_at_the_ends_of_the_interval():
    ax = plots.profile(r.good(), "g", ax=sheet())
    assert np.interp(r.good().interval("g"), *artist(ax, "profile").get_data()) == pytest.approx(
        [1, 1], abs=0.05
    )
    assert ax.get_xlabel() == "g (1/mm)"


def test_a_profile_reaches_an_upper_limit_far_from_the_best_value():
    fit = trackfit.fit(trackfit.Tracks(["0" * 100]), "fixed", fixed={"mean": 3, "s": 0.5})
    g, deviance = artist(plots.profile(fit, "g", ax=sheet()), "profile").get_data()
    # A streamer that starts in any of 102 cells would be seen.
    assert deviance == pytest.approx(2 * g * 102, rel=0.01)
    assert deviance[-1] > 8


def test_what_is_undetermined_is_not_drawn_as_measured():
    fit = r.undetermined()
    ridge = plots.contour(fit, "mean", "s", ax=sheet())
    assert (ridge.get_xlabel(), ridge.get_ylabel()) == (
        "mean (mm), undetermined",
        "s, undetermined",
    )
    assert "best fit" not in legend(ridge)
    sizes = plots.size_law(fit, ax=sheet())
    assert "fixed sizes, one of many fits" in legend(sizes)
    assert artist(sizes, "may be unseen").get_width() == pytest.approx(0.1)


def test_infinite_intervals_are_drawn_as_open():
    fit = trackfit.fit(trackfit.Histograms(gaps=[30, 20, 15, 9, 4]), "exponential", fixed=r.S)
    assert "68% interval, no upper end" in legend(plots.profile(fit, "mean", ax=sheet()))
    assert "Open" in plots.contour(fit, "g", "mean", ax=sheet()).get_legend().get_title().get_text()


def test_the_band_of_two_parameters_agrees_with_propagated_errors():
    fit = r.good()
    ax = plots.size_law(fit, ax=sheet())
    sizes, lower, upper = band(ax)
    covariance = fit.covariance.loc[["mean", "cv"], ["mean", "cv"]]
    mean, cv = (
        np.random.default_rng(0)
        .multivariate_normal([fit.values["mean"], fit.values["cv"]], covariance, 4000)
        .T
    )
    for i in np.searchsorted(sizes, [0.25, 0.4, 0.6]):
        spread = stats.gamma.cdf(sizes[i], cv**-2, scale=mean * cv**2).std()
        assert upper[i] - lower[i] == pytest.approx(2 * 1.96 * spread, rel=0.06)
    assert artist(ax, "partly unseen").get_width() == pytest.approx(2 * 0.2 * 0.1)


def test_the_band_of_one_parameter_follows_its_interval():
    for result, fit in (
        (r.rejected(), stats.expon()),
        (r.posterior(), stats.gamma(6.25, scale=0.16)),
    ):
        sizes, lower, upper = band(plots.size_law(result, ax=sheet()))
        small, large = result.interval("mean", 0.95)
        assert np.array([lower, upper]) == pytest.approx(
            fit.cdf(sizes / [[large], [small]]), abs=0.006
        )


def test_a_true_law_scanned_like_the_free_estimate_passes_through_it():
    data = trackfit.TrackModel(0.3, laws.Exponential(1.5), h=1, s=0.5).simulate(100, 1000, seed=1)
    free = trackfit.fit_nonparametric(data, s=0.5, bootstrap=10)
    ax = plots.size_law(
        trackfit.fit(data, "exponential", fixed={"s": 0.5}), free=free, level=None, ax=sheet()
    )
    sizes, points = artist(ax, "no law")[0].get_data()
    assert artist(ax, "the fit, scanned").get_ydata() == pytest.approx(points, abs=0.015)
    assert np.abs(stats.expon.cdf(sizes.astype(float), scale=1.5) - points).max() > 0.08


def test_compared_laws_show_their_density_and_status():
    result = r.compared()
    ax = plots.comparison(result, ax=sheet())
    assert artist(ax, "acceptable")[0].get_xdata() == [result.fits[r.NAMES[0]].values["g"]]
    assert artist(ax, "ruled out")[0].get_xdata() == [result.fits["exponential"].values["g"]]
    for ax in (plots.size_law(result, ax=sheet()), plots.histograms(result, axes=sheet())[0, 0]):
        assert {r" _π \$x\$ <b>\u4e2d</b>", "exponential (ruled out)"} <= set(legend(ax))


def test_single_tracks_keep_their_limits_and_faults():
    table = r.odd_tracks()[1]
    ax = plots.densities(table, ax=sheet())
    assert artist(ax, "measured")[0].get_xdata().tolist() == table.g[:2].tolist()
    assert {"only a limit", "misfit", "reference"} <= set(legend(ax))
    assert ax.get_yticklabels()[4].get_text() == "lost (unreadable)"
    assert ax.get_xlim()[0] < table.upper[2] < table.lower[3] < ax.get_xlim()[1]


def test_many_tracks_are_a_histogram_that_accounts_for_all():
    scans = trackfit.Tracks([*r.tracks().cells, np.ones(50)], 0.1, unit="mm")
    ax = plots.densities(trackfit.ionization(scans, r.good()), ax=sheet())
    assert artist(ax, "measured").get_data().values.sum() == 45
    assert "not drawn: 1 lower-limit" in legend(ax)


def test_panels_that_share_an_axis_show_both_species():
    axes = Figure().subplots(2, sharex=True)
    tables = [
        trackfit.ionization(r.model(g).simulate(45, 300, seed=1), r.model(), reference=0.5)
        for g in (2, 6)
    ]
    for table, ax in zip(tables, axes, strict=True):
        plots.densities(table, ax=ax)
    assert axes[0].get_xlim()[0] < 0.5 < tables[1].g.max() < axes[0].get_xlim()[1]


def test_a_strip_puts_each_run_in_its_place():
    ax = plots.strip(
        trackfit.Tracks(["0110??1110", "01"], 0.5, unit="um"), rows=1, cells=9, ax=sheet()
    )
    for label, spans in (("blob", [[0.5, 1.5], [3, 4.5]]), ("unreadable", [[2, 3]])):
        assert [
            path.get_extents().intervalx.tolist() for path in artist(ax, label).get_paths()
        ] == spans
    assert ax.get_legend().get_title().get_text() == "First 1 of 2 tracks, 9 cells"


def test_the_axes_given_are_drawn_on_and_returned():
    axes = Figure().subplots(2, 2)
    assert (plots.histograms(r.good(), axes=axes) == axes).all()
    assert plots.strip(r.tracks(), ax=(ax := Figure().subplots())) is ax


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plots.histograms(r.joint()), "choose from _π"),
        (lambda: plots.histograms(r.good(), sample="pion"), "one sample"),
        (lambda: plots.histograms(r.good(), "blobs"), "'blob' and 'gap'"),
        (lambda: plots.histograms(r.good(), axes=Figure().subplots()), "2 by 2"),
        (lambda: plots.histograms(r.tracks()), "got a Tracks"),
        (lambda: plots.profile(r.good(), "s"), "is fixed"),
        (lambda: plots.corner(r.posterior(), ["s"]), "free parameters g, mean"),
        (lambda: plots.size_law(r.good(), level=95), "between 0 and 1"),
        (lambda: plots.densities(r.good().summary()), "ionization"),
        (lambda: plots.strip(r.tracks().histograms()), "give Tracks"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(call, words):
    with pytest.raises(InputError, match=words):
        call()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.text(
        st.sampled_from("$\\_{}^% a\n") | st.sampled_from("πµ中😀\u202e"), min_size=1, max_size=6
    )
)
def test_any_name_is_drawn_as_text(name):
    label = plain(name)
    assert not cbook.is_math_text(label)
    assert not label.startswith("_")
    assert Figure().text(0, 0, label).get_window_extent().width >= 0  # a missing glyph would warn
    if name.isascii():
        assert label.replace(r"\$", "$").strip() == printable(name).strip()


def test_without_axes_a_plot_gets_a_pyplot_figure():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plots.strip(r.tracks())
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)
