"""Lengths and densities that are typed with a unit, in Python."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.manual import ROOT
from trackfit import InputError, TrackModel, laws
from trackfit.data.units import DENSITY, LENGTH, NUMBER, Ruler

SIZES = laws.Gamma(0.4, 0.4)
MODEL = TrackModel(2.5, SIZES, h=0.1, s=0.2, unit="mm")
METRES = {"nm": 1e-9, "um": 1e-6, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}


@pytest.fixture(scope="module")
def tracks():
    return trackfit.read(ROOT / "data/tracks.txt")[:10]


@pytest.mark.parametrize(
    ("text", "dimension", "number"),
    [
        *[(text, LENGTH, 0.4) for text in ("400um", " 400 µm ", "4e-2cm", ".4MM", "4 cells")],
        *[(text, DENSITY, 2.5) for text in ("25/cm", "25 per cm", "25 1/cm", "25cm^-1", "25 cm⁻¹")],
        ("0.25/cell", DENSITY, 2.5),
        ("21/cm", DENSITY, 2.1),
    ],
)
def test_spellings(text, dimension, number):
    assert Ruler("mm", 0.1).number("x", text, dimension) == number


@settings(derandomize=True, max_examples=50)
@given(st.floats(1e-6, 1e6), st.sampled_from(list(METRES)), st.sampled_from(list(METRES)))
def test_a_length_and_a_density_convert_inversely(value, typed, own):
    ratio = METRES[typed] / METRES[own]
    assert Ruler(own).number("x", f"{value}{typed}", LENGTH) == pytest.approx(value * ratio)
    assert Ruler(own).number("x", f"{value}/{typed}", DENSITY) == pytest.approx(value / ratio)


@pytest.mark.parametrize(
    ("ruler", "text", "dimension", "words"),
    [
        (Ruler("mm"), "2.5mm", DENSITY, "give a density"),
        (Ruler("mm"), "2.5/mm", LENGTH, "give a length"),
        (Ruler("mm"), "0.2mm", NUMBER, "pure number"),
        (Ruler("mm"), "1,400mm", LENGTH, "such as 0.4mm"),
        (Ruler("mm"), "25/100um", DENSITY, "such as 2.5/mm"),
        (Ruler("mm"), "4px", LENGTH, "cannot be converted to 'mm'"),
        (Ruler("mm"), "4 cells", LENGTH, "cannot be converted"),  # the samples differ in h
        (Ruler("cell", 1.0), "400um", LENGTH, "--h 0.1mm"),
        (Ruler("", 0.1), "400um", LENGTH, "--h 0.1mm"),
    ],
)
def test_what_cannot_be_converted_is_refused(ruler, text, dimension, words):
    with pytest.raises(InputError, match=words):
        ruler.number("x", text, dimension)


def test_data_and_models_take_units():
    assert trackfit.Tracks(["0110"], h="0.1mm") == trackfit.Tracks(["0110"], 0.1, unit="mm")
    assert trackfit.Histograms(gaps=[3, 2], h="100um", unit="mm").h == 0.1
    assert TrackModel("25/cm", SIZES, "0.1mm", 0.2) == MODEL
    blurred = TrackModel(2.5, SIZES, "0.1mm", 0.2, resolution="150um", extra=0.5, spread="6 cells")
    assert (blurred.resolution, blurred.spread) == (0.15, 0.6)
    assert MODEL.simulate(2, 200, seed=1, spot="70um") == MODEL.simulate(2, 200, seed=1, spot=0.07)
    with pytest.raises(InputError, match="a law has no unit"):
        laws.Gamma("400um", 0.4)


def test_a_fit_takes_units_and_saves_numbers(tracks, tmp_path):
    typed = trackfit.fit(
        tracks,
        fixed={"mean": "400um", "s": 0.2},
        constraints={"g": ("25/cm", "1/cm")},
        start={"g": "2000/m"},
    )
    plain = trackfit.fit(
        tracks, fixed={"mean": 0.4, "s": 0.2}, constraints={"g": (2.5, 0.1)}, start={"g": 2.0}
    )
    typed.save(tmp_path / "typed.json")
    plain.save(tmp_path / "plain.json")
    assert (tmp_path / "typed.json").read_text() == (tmp_path / "plain.json").read_text()


def test_cells_are_refused_where_the_samples_differ_in_them(tracks):
    samples = {"fine": tracks, "coarse": trackfit.read(ROOT / "data/coarse.txt")}
    with pytest.raises(InputError, match="mean in fixed is '4 cells'"):
        trackfit.Likelihood(samples, fixed={"mean": "4 cells"})
    own = trackfit.fit(samples, fixed={"g[coarse]": "0.5/cell", "s": 0.2})
    assert own.values["g[coarse]"] == 2.5


@pytest.mark.parametrize("pair", [("400um", 20), (400, "20um")])
def test_a_unit_on_half_of_a_pair_is_refused(pair, tracks):
    with pytest.raises(InputError, match="every number its unit"):
        trackfit.Likelihood(tracks, constraints={"mean": pair})


def test_the_functions_of_single_tracks_take_units(tracks):
    table = trackfit.ionization(tracks, MODEL, reference="25/cm")
    assert table["ratio"].tolist() == pytest.approx((table["g"] / 2.5).tolist())
    typed, plain = (
        trackfit.identify(tracks, {"pion": g, "proton": 5.0}, MODEL) for g in ("25/cm", 2.5)
    )
    assert typed.equals(plain)
    typed, plain = (trackfit.plan(MODEL, cells=50, steps=[0.1, h]) for h in ("200um", 0.2))
    assert typed.equals(plain)


@pytest.mark.parametrize("name", ["5m", "2023/pion", "5/mm"])
def test_a_sample_named_like_a_density_stays_a_name(name, tracks):
    fit = trackfit.fit({name: tracks}, fixed={"s": 0.2})
    table = trackfit.ionization(tracks, fit, reference=name)
    assert table.attrs["reference"] == fit.values[f"g[{name}]"]


def test_wide_bins_do_not_hide_an_h_in_the_wrong_unit():
    rows = "".join(f"{100 * n},{50 - n}\n" for n in range(1, 8))
    table = f"length [um],gaps\n{rows}800-1000,30\n"
    assert trackfit.read(io.StringIO(table), h="0.1mm").gaps.total == 352
    with pytest.raises(InputError, match="may be too small"):
        trackfit.read(io.StringIO(table), h=0.1)


def test_a_window_takes_units():
    streamers = {"start_mm": [0.1, 0.7], "end_mm": [0.32, 0.8]}
    typed, plain = (
        trackfit.scan_intervals(streamers, h=0.1, s=0.5, window=(0, end)) for end in ("0.1cm", 1)
    )
    assert typed == plain
