"""`plot`, which every result has."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import trackfit
from trackfit import InputError, laws, plots

FIXED = {"s": 0.2}
MODEL = trackfit.TrackModel(2.5, laws.Gamma(0.4, 0.3), h=0.1, s=0.2, unit="mm")


@pytest.fixture(scope="module")
def tracks():
    return MODEL.simulate(30, 400, seed=1)


@pytest.fixture(autouse=True)
def without_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def titles(figure):
    return [part.get_suptitle() for part in figure.subfigs]


def test_a_fit_is_drawn_under_its_density_and_its_test(tracks):
    fit = trackfit.fit(tracks, fixed=FIXED)
    assert titles(fit.plot())[0].endswith("1/mm; model not tested")
    goodness = trackfit.goodness_of_fit(fit, toys=19)
    figure = goodness.plot()
    assert pyplot.gcf() is figure
    (title,) = titles(figure)
    assert title.startswith(f"g = {fit.values['g']:.3f} ± ")
    assert title.endswith(f"χ²/ndf = {goodness.chi2:.1f}/{goodness.ndf}")


def test_every_plot_of_a_poor_fit_says_so(tracks):
    fit = trackfit.fit(tracks, "exponential", fixed=FIXED)
    trackfit.goodness_of_fit(fit, toys=19)
    assert titles(fit.plot())[0].endswith("model rejected")
    for ax in (
        plots.histograms(fit, axes=Figure())[0, 0],
        plots.profile(fit, "g", ax=Figure()),
        plots.size_law(fit, level=None, ax=Figure()),
    ):
        assert any("model rejected" in label for label in ax.get_legend_handles_labels()[1])


def test_a_joint_fit_has_a_part_for_each_sample_and_names_stay_text(tracks):
    fit = trackfit.fit({"$\\x$": tracks[:15], "b": tracks[15:]}, fixed=FIXED)
    assert [title.split(" = ")[0] for title in titles(fit.plot())] == ["g[\\$\\x\\$]", "g[b]"]


def test_one_bad_law_does_not_flatten_the_pulls(tracks):
    comparison = trackfit.compare(tracks, ["exponential", "gamma"], fixed=FIXED, toys=1)
    bad = trackfit.goodness_of_fit(comparison.fits["exponential"], toys=1).bins["pull"]
    assert abs(bad).max() > 10
    _, (blob_pulls, _) = np.reshape(comparison.plot().axes, (2, 2))
    assert blob_pulls.get_ylim()[1] < 6
    assert "v" in {line.get_marker() for line in blob_pulls.lines}


def test_the_other_results_have_a_figure(tracks):
    few = tracks[:5]
    found = trackfit.measure(few, ["gamma"], fixed=FIXED, arrivals="poisson", toys=19)
    assert "(systematic)" in titles(found.plot())[0]
    labels = {
        "g (1/mm)": trackfit.sample(few, fixed=FIXED, ess=100),
        "streamer size (mm)": trackfit.calibrate(few, fixed=FIXED),
    }
    for label, result in labels.items():
        assert label in {ax.get_xlabel() for ax in result.plot().axes}
    free = trackfit.fit_nonparametric(few, s=0.2, bootstrap=10)
    assert free.plot().axes[0].get_xlabel() == "streamer size (mm)"


def test_a_file_opens_no_window_and_an_unknown_format_is_refused(tracks, tmp_path):
    calibration = trackfit.calibrate(tracks[:5], "exponential", fixed=FIXED)
    calibration.plot(tmp_path / "sizes.svg")
    assert not pyplot.get_fignums()
    with pytest.raises(InputError, match=r"end its name in \.pdf"):
        calibration.plot(tmp_path / "sizes.html")
    assert [path.name for path in tmp_path.iterdir()] == ["sizes.svg"]


def test_a_solid_sample_is_drawn_as_its_tracks(tracks):
    solid = trackfit.Tracks(["1" * 50], h="0.1mm")
    fit = trackfit.fit({"a": tracks, "solid": solid}, fixed=FIXED | {"g[a]": 2.5})
    figure = fit.plot()
    assert [len(part.axes) for part in figure.subfigs] == [4, 1]
    assert titles(figure)[0] == "g[a] = 2.5 1/mm (fixed); all samples: model not tested"
    with pytest.raises(InputError, match="your own axes"):
        fit.plot(figure.axes[0])


def test_a_far_limit_leaves_room_for_the_other_tracks_and_their_axis_has_numbers():
    sparse = trackfit.TrackModel(1.0, MODEL.law, h=0.1, s=0.2).simulate(4, 400, seed=1)
    with_solid = trackfit.Tracks([*sparse.lines(), "1" * 2000], h="0.1mm")
    ax = plots.densities(trackfit.ionization(with_solid, MODEL), ax=Figure())
    low, high = ax.get_xlim()
    assert ax.get_xscale() == "log"
    assert sum(low < tick < high for tick in ax.get_xticks()) >= 3
