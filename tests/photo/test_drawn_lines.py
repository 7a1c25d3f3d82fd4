"""A line is scanned where its user saw it, and no stretch of film counts twice."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from PIL import Image

import trackfit
from tests.photo.pictures import ROW, lines, photograph
from trackfit import InputError
from trackfit.photo.image import PictureLayout
from trackfit.photo.paths import read_paths

PIXELS, PATHS = photograph(0.06, 0.2)
ENDS = PATHS[["x0", "y0", "x1", "y1"]].to_numpy().reshape(-1, 2, 2)
NAPARI = "index,shape-type,vertex-index,axis-0,axis-1"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def truth():
    return trackfit.scan(PIXELS, PATHS).table


def roi(points, name="A", **fields):
    line = roifile.ImagejRoi.frompoints(np.array(points, float), name=name)
    line.roitype = roifile.ROI_TYPE.POLYLINE
    for field, value in fields.items():
        setattr(line, field, value)
    return line


def saved(*rois):
    roifile.roiwrite("RoiSet.zip", rois, mode="w")
    return "RoiSet.zip"


def text(*rows):
    return io.BytesIO("\n".join(rows).encode())


def test_each_programs_paths_are_read_in_its_own_frame(truth):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(PIXELS).save("film.png", exif=exif)
    drawn = trackfit.scan("film.png", saved(roi(ENDS[0]), roi(ENDS[1], "B")))
    assert drawn.table.g.tolist() == pytest.approx(truth.g.tolist(), rel=0.01)
    assert "orientation tag" in drawn.warnings[0]
    last = len(PIXELS) - 1
    turned = PATHS.assign(x0=last - PATHS.y0, y0=PATHS.x0, x1=last - PATHS.y1, y1=PATHS.x1)
    assert trackfit.scan("film.png", turned).table.g.tolist() == pytest.approx(truth.g.tolist())


@pytest.mark.parametrize(
    ("table", "upright"),
    [
        ("x1,y1,x2,y2\n5,5,50,5", True),
        ("X0,Y0,X1,Y1\n5,5,50,5", True),
        ("x,y\n5,5\n50,5", True),
        ("X1,Y1,X2,Y2\n5,5,50,5", False),
        ("X,Y\n5,5\n50,5", False),
        ("X,Y,Angle,Length\n30,5,0,40", False),
        (f"{NAPARI}\n0,line,0,5,5\n0,line,1,5,50", False),
    ],
)
def test_whose_table_it_is(table, upright):
    assert read_paths(text(table), None, PictureLayout((99, 99), orientation=3)).upright is upright


def test_each_line_is_scanned_on_its_own_slice(truth):
    # The dense track of slice 1 lies where the sparse one of slice 2 does.
    tifffile.imwrite("film.tif", np.array([np.roll(PIXELS, -40, axis=0), PIXELS]), imagej=True)
    result = trackfit.scan(
        "film.tif", saved(roi(ENDS[0], position=2), roi(ENDS[0], "B", position=1))
    )
    assert result.table.g.tolist() == pytest.approx(truth.g.tolist(), rel=0.03)
    assert "several" not in " ".join(result.warnings)
    frames = trackfit.overlay(result).axes[:2]
    shown = [(frame.get_ylabel(), frame.texts[0].get_text()) for frame in frames]
    assert shown == [("slice 1", "B"), ("slice 2", "A")]


def test_every_way_to_name_a_slice():
    def plane(source):
        return read_paths(
            source, None, PictureLayout((99, 99), stack=(2, 3, 2), axes="TZC")
        ).planes[0]

    line = [[5, 5], [50, 5]]
    # ImageJ calls channel 2 of slice 2 of frame 2 the tenth of this stack.
    assert plane(saved(roi(line, c_position=2, z_position=2, t_position=2))) == 9
    assert plane(saved(roi(line, position=10))) == 9
    assert plane(saved(roi(line, "0010-0005-0027"))) == 9
    assert plane(text("X,Y,Ch,Slice,Frame,Angle,Length", "30,5,2,2,2,0,40")) == 9
    assert plane(text("x0,y0,x1,y1,slice,frame", "5,5,50,5,10,4711")) == 9
    napari = f"{NAPARI},axis-2,axis-3,axis-4", "0,line,0,1,1,1,5,5"
    assert plane(text(*napari, "0,line,1,1,1,1,5,50")) == 9
    assert plane(saved(roi(line))) is None
    with pytest.raises(InputError, match="slice changes"):
        plane(text(*napari, "0,line,1,1,2,1,5,50"))
    with pytest.raises(InputError, match="slice 13"):
        plane(saved(roi(line, position=13)))


def test_lines_of_a_stack_on_a_single_picture():
    later, first = roi(ENDS[0], position=2), roi(ENDS[1], "B", position=1)
    assert "later slice" in read_paths(saved(later), None, PictureLayout(PIXELS.shape)).notes[0]
    with pytest.raises(InputError, match="no stack"):
        trackfit.scan(PIXELS, saved(later, first))


def test_a_spline_is_the_curve_that_imagej_shows():
    nodes = [(73.48, 353.88), (362, 165.88), (700, 100), (1038, 165.88), (1326.52, 353.88)]
    shown_by_imagej = [
        167.21 + 282.77j,
        355.17 + 168.91j,
        567.06 + 109.11j,
        790.57 + 104.16j,
        1006.18 + 152.88j,
        1198.30 + 258.17j,
    ]
    line = roi(nodes)
    line.options |= roifile.ROI_OPTIONS.SPLINE_FIT
    curve = read_paths(saved(line), None, PictureLayout((400, 1400))).curves["A"]
    assert abs(curve[:, None] - shown_by_imagej).min(axis=0).max() < 0.55  # points are 1 apart


def test_no_scale_fits_pixels_that_are_not_squares():
    tifffile.imwrite("a.tif", PIXELS, imagej=True, resolution=(1, 2), metadata={"unit": "um"})
    tifffile.imwrite("b.tif", PIXELS, ome=True, metadata={"PhysicalSizeX": 2, "PhysicalSizeY": 1})
    for name in ("c.tif", "d.png"):
        Image.fromarray(PIXELS).save(name, dpi=(300, 600))
    for name in ("a.tif", "b.tif", "c.tif", "d.png"):
        with pytest.raises(InputError, match="2 times as wide"):
            trackfit.scan(name, PATHS, scale="20um")


def test_a_path_does_not_take_the_track_of_another():
    example = Path(__file__).parents[2] / "data" / "simulated_photograph"
    table = trackfit.scan(f"{example}.png", f"{example}_paths.csv", scale=0.02, search=50).table
    assert np.isnan(table.g["T3"])  # it has settled on T4
    assert "overlap" in table["flags"]["T3"]
    assert table.g["T1"] == pytest.approx(5.18, abs=0.02)  # although T2 has settled on it


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "unitless.jpg"])
def test_pixels_that_are_not_squares_are_noted_without_a_scale(name):
    def notes(dpi):
        Image.fromarray(PIXELS).save(name, dpi=dpi)
        if name == "unitless.jpg":
            content = bytearray(Path(name).read_bytes())
            content[content.index(b"JFIF") + 7] = 0  # the unit of its densities
            Path(name).write_bytes(content)
        return [each for each in trackfit.scan(name, PATHS).warnings if each.code == "data-note"]

    assert "2 times as wide" in notes((300, 600))[0]
    assert not notes((300, 300))


def test_a_path_that_takes_a_track_without_a_path_is_flagged():
    example = Path(__file__).parents[2] / "data" / "simulated_photograph"
    path = pd.read_csv(f"{example}_paths.csv", comment="#").query("track == 'T3'")
    near, far = (trackfit.scan(f"{example}.png", path, search=search) for search in (30, 50))
    assert far.g == pytest.approx(2 * near.g, rel=0.1)  # it has settled on T4
    assert far.table["flags"]["T3"] == "moved"
    assert [warning.code for warning in far.warnings] == ["path-moved"]
    assert not near.warnings


@pytest.mark.parametrize("is_bright", [False, True])
def test_a_saturated_speck_is_named_as_a_cause_and_its_remedy_works(truth, is_bright):
    pixels = (255 - PIXELS if is_bright else PIXELS).astype(np.uint16)
    pixels[int(ROW) - 1 : int(ROW) + 2, 299:302] = 65535
    polarity = "bright" if is_bright else "dark"
    warnings = trackfit.scan(pixels, PATHS, polarity=polarity).warnings
    assert any(each.startswith("T1") and "speck" in each for each in warnings)
    halves = lines(A=(32, ROW, 295, ROW), B=(305, ROW, 632, ROW))
    assert trackfit.scan(pixels, halves).g == pytest.approx(truth.g["T1"], rel=0.15)


def test_a_path_that_doubles_back_counts_once(truth):
    start, end = ENDS[1]
    track = trackfit.scan(PIXELS, pd.DataFrame([start, end, start], columns=["x", "y"])).table
    columns = ["g", "statistical", "length"]
    assert track[columns].iloc[0].tolist() == pytest.approx(
        truth[columns].iloc[1].tolist(), rel=0.1
    )
    assert "overlap" in track["flags"].iloc[0]


def test_two_paths_do_not_both_count_a_stretch():
    result = trackfit.scan(PIXELS, lines(A=(40, ROW, 400, ROW), B=(250, ROW, 600, ROW)))
    assert sum(cells.count() for cells in result.tracks.cells) < 600 - 40
    assert result.table["flags"].str.contains("overlap").all()


@pytest.mark.parametrize("level", [65535, -30000])
def test_a_hot_or_dead_pixel_is_masked_and_nothing_else(truth, level):
    pixels = PIXELS.astype(np.int32)
    pixels[int(ROW), 300] = pixels[int(ROW) + 15, 100] = level
    result = trackfit.scan(pixels, PATHS)
    profile = result.traced.profiles[0]
    hidden = profile.ridge.real[~profile.readable]
    assert 285 < hidden.min() < 300 < hidden.max() < 315
    assert result.table.g.tolist() == pytest.approx(truth.g.tolist(), rel=0.1)
    assert pixels[int(ROW), 300] == level


def test_the_few_sharp_bubbles_of_a_faint_track_are_no_hot_pixels():
    pixels = np.random.default_rng(1).normal(200, 1, (60, 2000))
    for start in (300, 900, 1600):
        pixels[28:33, start : start + 5] = 50
    (cells,) = trackfit.scan(pixels, lines(A=(5, 30, 1990, 30))).tracks.cells
    assert np.ma.count(cells) == cells.size
    assert cells.sum() == pytest.approx(15, abs=3)
