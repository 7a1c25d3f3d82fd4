import numpy as np
import pytest

from tests.photo.pictures import ROW, lines, photograph, traced


@pytest.mark.parametrize(("bright", "sign"), [(False, -1), (True, 1)])
@pytest.mark.parametrize("size", [4, 8, 30])
def test_polarity_and_width_are_detected(bright, sign, size):
    found = traced(*photograph(1 / size, length=40 * size, size=size, blur=size / 8, bright=bright))
    assert found.sign == sign
    assert found.profiles[0].width == pytest.approx(0.92 * size, rel=0.15)


def test_a_rough_path_settles_on_its_own_track_and_not_on_a_stronger_neighbour():
    pixels, _ = photograph(0.06, 0.5, spacing=2.5)
    ridge = traced(pixels, lines(a=(40, ROW - 4, 620, ROW + 4))).profiles[0].ridge
    assert np.ptp(ridge.imag) < 1
    assert ridge.imag.mean() == pytest.approx(ROW, abs=0.6)


def test_a_straight_path_follows_a_slightly_bent_track():
    pixels, exact = photograph(0.12, sagitta=7.0, miss=0.0)
    true = traced(pixels, exact).profiles[0].ridge
    found = traced(pixels, lines(a=(32, ROW + 3.5, 632, ROW + 3.5))).profiles[0].ridge
    assert found.imag == pytest.approx(np.interp(found.real, true.real, true.imag), abs=1)


@pytest.mark.parametrize(
    ("rows", "columns", "grey"),
    [
        (slice(None), slice(300, 306), 40),
        (slice(None), slice(260, 340), 20),
        (slice(18, 48), slice(280, 320), 255),
    ],
    ids=["crossing track", "dark band", "hole"],
)
def test_obstructions_are_masked_and_nothing_else(rows, columns, grey):
    pixels, paths = photograph(0.12)
    assert traced(pixels, paths).profiles[0].readable.all()
    pixels[rows, columns] = grey
    profile = traced(pixels, paths).profiles[0]
    hidden = profile.ridge.real[~profile.readable]
    assert set(range(columns.start, columns.stop)) <= set(hidden.round())
    assert columns.start - 50 < hidden.min() < hidden.max() < columns.stop + 50


@pytest.mark.parametrize("kind", ["opaque", "gaussian"])
def test_a_tracks_own_large_bubbles_are_not_masked(kind):
    assert traced(*photograph(0.1, kind=kind, doubles=0.1)).profiles[0].readable.all()


def test_listed_tracks_mask_each_other_even_in_their_gaps():
    pixels, _ = photograph(0.05)
    square = np.full((pixels.shape[1],) * 2, 200.0)
    band = pixels - np.median(pixels, axis=0)
    square[300 : 300 + len(band)] += band
    square[:, 200 : 200 + len(band)] += band.T
    for profile in traced(
        square, lines(a=(40, 300 + ROW, 620, 300 + ROW), b=(200 + ROW, 40, 200 + ROW, 620))
    ).profiles:
        assert not profile.readable[abs(profile.ridge - (200 + ROW + 1j * (300 + ROW))) < 6].any()
        assert profile.readable.mean() > 0.85


def test_what_lies_off_the_picture_is_masked():
    profile = traced(photograph(0.12)[0], lines(a=(-100, ROW, 500, ROW))).profiles[0]
    assert np.array_equal(profile.readable, profile.ridge.real >= -0.5)


@pytest.mark.parametrize(
    "change", [lambda p: 255 - p, lambda p: p * 1e-6, lambda p: p.astype(np.uint16) * 200 + 999]
)
def test_the_cells_do_not_depend_on_the_grey_scale(change):
    pixels, paths = photograph(0.12)
    plain, changed = (traced(each, paths).thresholded(0.4)[0] for each in (pixels, change(pixels)))
    assert plain.tolist() == changed.tolist()
