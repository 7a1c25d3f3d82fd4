import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import pytest

import trackfit
from tests.examples import MODEL, S, long_histograms
from trackfit import laws

# Files of the first release. They must open in every later one: add to them, never remake them.
RELEASED = sorted((Path(__file__).parent / "format-1").glob("*.json"))
TRACKS = trackfit.Tracks(
    ["0011110001??1111100011100", "1110000111111100111110"], h=0.1, unit="mm", names=["a b", "=1"]
)


def results():
    counts = long_histograms(MODEL, 60, 1)
    scan = trackfit.Histograms(
        {"1-3": 4, 4: 9, "5+": 30}, counts.gaps, h=100, unit="um", track_cells=300
    )
    yield trackfit.fit(
        {"a": TRACKS, "b": scan}, constraints={"s": (0.2, 0.03)}, gap_range=(2, None), seed=5
    )
    yield trackfit.sample(
        counts, laws.Tabulated([0.5, 3, 8], [1, 2]), fixed=S, ess=100, chains=2, max_steps=4
    )
    yield trackfit.compare(counts, ["fixed", "gamma", "exponential"], fixed=S | {"mean": 4}, toys=5)
    yield trackfit.fit_nonparametric(counts, s=0.2, bootstrap=10)


def test_saving_and_loading_changes_nothing(tmp_path):
    for result in results():
        result.save(tmp_path / "a.json")
        loaded = trackfit.load(tmp_path / "a.json")
        loaded.save(tmp_path / "b.json")
        assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
        assert str(loaded) == str(result) == str(pickle.loads(pickle.dumps(result)))
        assert loaded.summary().equals(result.summary())


def test_a_loaded_fit_has_its_data_and_can_be_profiled(tmp_path):
    fit = trackfit.fit(TRACKS, "exponential", fixed=S)
    fit.save(tmp_path / "fit.json")
    loaded = trackfit.load(tmp_path / "fit.json")
    assert loaded.data == TRACKS
    assert loaded.interval("g", 0.95) == pytest.approx(fit.interval("g", 0.95), rel=1e-3)


def test_released_files_open_whole():
    assert len(RELEASED) == 16
    for path in RELEASED:
        record, result = json.loads(path.read_text()), trackfit.load(path)
        assert list(result.warnings) == record["warnings"]
        for name, entry in record.get("parameters", {}).items():
            assert result._json()["parameters"][name]["value"] == pytest.approx(entry["value"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not valid JSON"),
        (pickle.dumps({"format": 1}), "not JSON"),
        (b"[1]", "not a saved"),
        (b'{"format": 4, "kind": "fit"}', "upgrade"),
        (b'{"format": 1, "kind": "fit"}', "lacks"),
        (b'{"format": 1, "kind": "fit", "options": 3}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "x.json").write_bytes(content)
    with pytest.raises(trackfit.InputError, match=message):
        trackfit.load(tmp_path / "x.json")


def test_a_law_may_name_its_shape_like_a_parameter_of_another_model(tmp_path):
    @dataclass(frozen=True)
    class Spreading(laws.Law):
        mean: float
        spread: float
        name = "spreading"
        shape_parameter = laws.Shape("spread", 0.5, (0.3,))
        standard_member = laws.LogNormal.standard_member
        overhang = laws.LogNormal.overhang

    tracks = trackfit.TrackModel(2.5, Spreading(0.4, 0.3), 0.1, 0.2).simulate(20, 300, seed=1)
    trackfit.fit(tracks, "spreading", fixed={"s": 0.2}).save(tmp_path / "fit.json")
    fit = trackfit.load(tmp_path / "fit.json")
    assert fit.model.law.spread == fit.values["spread"]
    with pytest.raises(trackfit.InputError, match="rename the law's"):
        trackfit.fit(tracks, "spreading", arrivals="clustered")
