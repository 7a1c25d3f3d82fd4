"""A path in place of data."""

import pytest
from matplotlib.figure import Figure

import trackfit
from tests.manual import ROOT
from trackfit import InputError, laws

MODEL = trackfit.TrackModel(2.5, laws.Exponential(0.4), h=0.1, s=0.2, unit="mm")
FIXED = {"s": 0.2}
QUICK = {"fixed": FIXED, "scanner": "ideal", "arrivals": "poisson"}

USES = {
    "fit": lambda data: trackfit.fit(data, fixed=FIXED).values,
    "Likelihood": lambda data: trackfit.Likelihood(data, "exponential")(2.5, 0.4, 0.2),
    "sample": lambda data: trackfit.sample(data, fixed=FIXED, ess=100, max_steps=4).values,
    "free": lambda data: trackfit.fit_nonparametric(data, s=0.2, bootstrap=10).loglik,
    "compare": lambda data: trackfit.compare(data, ["exponential"], toys=1, **QUICK).systematic,
    "measure": lambda data: trackfit.measure(data, ["exponential"], toys=19, **QUICK).g,
    "ionization": lambda data: trackfit.ionization(data, MODEL)["g"].tolist(),
    "calibrate": lambda data: trackfit.calibrate(data, "exponential", fixed=FIXED).values,
    "identify": lambda data: trackfit.identify(data, {"a": 2, "b": 3}, MODEL)["best"].tolist(),
    "regress": lambda data: trackfit.regress(data, "1").params.tolist(),
    "classical": lambda data: trackfit.classical(data, MODEL)["g"]["mean gap"],
    "loglik": MODEL.loglik,
    "strip": lambda data: trackfit.plots.strip(data, ax=Figure()).get_xlim(),
}


@pytest.fixture
def scans(tmp_path):
    path = tmp_path / "my scans.txt"
    trackfit.write(MODEL.simulate(6, 200, seed=1), path)
    return path


@pytest.mark.parametrize("use", USES)
def test_a_path_gives_what_its_data_give(use, scans):
    assert USES[use](str(scans)) == USES[use](trackfit.read(scans))


def test_several_paths_are_several_samples(scans):
    other = ROOT / "data/histograms.csv"
    assert list(trackfit.fit([scans, other], fixed=FIXED).data) == ["my scans", "histograms"]
    mixed = trackfit.fit({"a": scans, "b": trackfit.read(other)}, fixed=FIXED)
    assert mixed.data["a"] == trackfit.read(scans)


def test_a_file_of_several_samples_is_not_one(tmp_path):
    (tmp_path / "two.csv").write_text("sample,length,gaps\na,1,5\na,2,3\nb,1,7\nb,2,4\n")
    with pytest.raises(InputError, match=r"2 samples.*sample 'x'"):
        trackfit.fit({"x": tmp_path / "two.csv"})


def test_measure_names_the_file_in_its_command(scans):
    found = trackfit.measure(scans, ["exponential"], toys=19, **QUICK)
    assert found.command.startswith(f"trackfit fit '{scans}' --law")


def test_a_saved_fit_calibrates_by_its_path(scans, tmp_path):
    fit = trackfit.fit(scans, "exponential", fixed=FIXED)
    fit.save(tmp_path / "fit.json")
    from_path = trackfit.ionization(scans, str(tmp_path / "fit.json"))
    assert from_path["g"].tolist() == pytest.approx(trackfit.ionization(scans, fit)["g"].tolist())
    assert trackfit.classical(scans, tmp_path / "fit.json")["g"].notna()["lacunarity"]


def test_a_glob_is_read_and_a_repeated_file_is_refused(scans):
    assert trackfit.fit(scans.parent.glob("*.txt"), fixed=FIXED).data == trackfit.read(scans)
    with pytest.raises(InputError, match="given twice"):
        trackfit.fit({"a": scans, "b": str(scans)})
