import io

import numpy as np
import pandas as pd
import pytest
import roifile
from hypothesis import given, settings
from hypothesis import strategies as st

from trackfit import InputError
from trackfit.photo.image import PictureLayout
from trackfit.photo.paths import read_paths

SHAPE = PictureLayout((500, 2000))
CLEAN = "track,x0,y0,x1,y1,x2,y2\nA,10.5,20,1300,20,,\nB,0,100,100,200,200,100\n"


def paths(text, image="film.png", encoding="utf-8"):
    return read_paths(io.BytesIO(text.encode(encoding)), image, SHAPE)[0]


def assert_clean(found):
    assert list(found) == ["A", "B"]
    assert found["A"] == pytest.approx(10.5 + np.arange(1290) + 20j)
    assert found["B"] == pytest.approx(100 + 100j - 100 * np.exp(-1j * np.arange(315) / 100))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",,", "").replace(",", "  "),
        CLEAN.replace(",,", ",nan,nan"),
        "Traced on Monday\n# columns: x0 y0 x1 y1\n\n" + CLEAN.replace("\nB", "\n,,,\nB"),
        "# " + CLEAN,
        "h = 3 cm\n# h = high\n" + CLEAN.replace("\nB", "\n# length\nB"),
        CLEAN.replace("\nB", "\ntrack,x0,y0,x1,y1,x2,y2\nB"),
        CLEAN.replace("track,x0,y0", '"Track", X0 [px],y_0'),
        CLEAN.replace("x0,y0,x1,y1,x2,y2", "x1,y1,x2,y2,x3,y3"),
        CLEAN.replace("10.5", "10.500"),
        CLEAN.replace("1300", '"1,300"'),
        ",y0,x0,note,track,y1,x1,x2,y2\n0,20,10.5,faint,A,20,1300\n1,100,0,,B,200,100,200,100\n",
    ],
)
def test_untidy_files_give_the_same_paths(text):
    assert_clean(paths(text))


def test_wide_text_frames_and_workbooks(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN))
    frame.to_excel(tmp_path / "paths.xlsx")
    assert_clean(paths(CLEAN, encoding="utf-16"))
    for source in (frame, frame.set_index("track"), tmp_path / "paths.xlsx"):
        assert_clean(read_paths(source, None, SHAPE)[0])


def test_a_guess_at_the_code_page_is_noted():
    for encoding, count in (("utf-8", 0), ("cp1252", 1)):
        found, _, notes, *_ = read_paths(
            io.BytesIO(CLEAN.replace("A", "Ä").encode(encoding)), None, SHAPE
        )
        assert (list(found), len(notes)) == (["Ä", "B"], count)


NAPARI = (
    "index,shape-type,vertex-index,axis-0,axis-1\n0,path,0,20,10\n0,path,1,20,50\n0,path,2,50,50"
)
BENT = np.concatenate([10 + np.arange(40) + 20j, 50 + 1j * np.arange(20, 51)])


def test_napari_gives_rows_before_columns():
    assert paths(NAPARI)["0"] == pytest.approx(BENT)
    for damage, cause in ((("path", "ellipse"), "ellipse"), (("path,2", "path,0"), "order")):
        with pytest.raises(InputError, match=cause):
            paths(NAPARI.replace(*damage))


@pytest.mark.parametrize("name", ["a.roi", "RoiSet.zip"])
def test_imagej_selections(tmp_path, name):
    roi = roifile.ImagejRoi.frompoints([[10, 20], [50, 20], [50, 50]], name="beam")
    roi.tofile(tmp_path / f"area-{name}")
    with pytest.raises(InputError, match="segmented line"):
        read_paths(tmp_path / f"area-{name}", None, SHAPE)
    roi.roitype = roifile.ROI_TYPE.POLYLINE
    roi.tofile(tmp_path / name)
    assert read_paths(tmp_path / name, None, SHAPE)[0]["beam"] == pytest.approx(BENT)


def test_imagejs_label_names_the_picture():
    found = paths(
        " ,Label,X1,Y1,X2,Y2\n1,film.png,0,0,50,0\n2,b.png,0,0,9,9\n3,film.png:a,0,9,50,9"
    )
    assert list(found) == ["1", "3"]
    assert found["3"][-1] == pytest.approx(50 + 9j)


@pytest.mark.parametrize(
    "text",
    [
        "X,Y\n10,20\n50,20\n50,50",
        " \tX\tY\n1\t10.000\t20.000\n2\t50.000\t20.000\n3\t50.0\t50.0",
        " ,Label,Mean,X,Y\n1,film.png,7,10,20\n2,film.png,7,50,20\n3,film.png,7,50,50",
    ],
)
def test_imagejs_coordinates_are_the_corners_of_one_path(text):
    assert paths(text) == {"1": pytest.approx(BENT)}


def test_corners_go_by_their_track():
    found = paths("track,x,y\nA,0,0\nA,50,0\nB,10,20\nB,50,20\nB,50,50")
    assert found == {"A": pytest.approx(np.arange(51)), "B": pytest.approx(BENT)}


BOXED = " ,Area,BX,BY,Width,Height,Angle,Length\n1,101,10,20,80,60,36.87,100.0"


@pytest.mark.parametrize("text", [BOXED, " ,X,Y,Angle,Length\n1,50,50,36.87,100.0"])
def test_imagej_measures_angles_with_y_upwards(text):
    assert paths(text)["1"][[0, -1]] == pytest.approx([10 + 80j, 90 + 20j], abs=0.01)
    with pytest.raises(InputError, match="not be in pixels"):
        read_paths(io.BytesIO(text.encode()), None, SHAPE, calibrated=True)


def test_a_title_or_a_remark_does_not_pass_for_imagejs_columns():
    text = "x y\n" + CLEAN.replace("y2", "y2,length [mm],angle,x,x")
    assert_clean(paths(text))


def test_tracks_without_names_are_numbered():
    assert list(paths("x0,y0,x1,y1\n0,0,50,0\n0,9,50,9")) == ["1", "2"]


def test_the_image_column_picks_the_rows():
    rows = {
        "A": "FILM.png",
        "B": "other.png",
        "C": r"left\frame.png",
        "D": "right/frame.png",
        "E": "third",
    }
    text = "image,track,x0,y0,x1,y1\n" + "".join(
        f"{image},{name},0,0,50,0\n" for name, image in rows.items()
    )
    for image, name in (
        ("folder/film.png", "A"),
        ("/data/left/frame.png", "C"),
        ("third.tif", "E"),
    ):
        assert list(paths(text, image)) == [name]
    for image in ("fourth.png", "frame.png", None):
        with pytest.raises(InputError, match=r"paths for 'FILM\.png'"):
            paths(text, image)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        ("10\t20\n50\t20", "X,Y above"),
        (" ,Area,Mean,Angle,Length\n1,101,7,36.87,100", "Bounding rectangle"),
        (" ,X,Y,Length\n1,50,50,100\n2,50,90,100", "do not locate"),
        (BOXED.replace("36.87", "0"), "straight line"),
        ("track,x,y\nA,0,0\nA,50,0\nB,0,9\nB,50,9\nA,0,5\nA,50,5", "named twice"),
        ("A,0,0,50,0", "no header"),
        ("track,x0,y0,x1,y1", "no paths"),
        ("track,x0,y0,x1,y1,x2\nA,0,0,50,0,9", "the columns are"),
        ("track,x0,y0,x1,y1,x1\nA,0,0,50,0,9", "two columns"),
        ("track,x0 [mm],y0,x1,y1\nA,0,0,50,0", "not in pixels"),
        ("track,x0,y0,x1,y1\nA,1.200,0,50,0", "group thousands"),
        ("Z,0,0,50,0\n" + CLEAN, "above the header"),
        (CLEAN.replace("1300", "13O0"), "line 2: x1 is '13O0'"),
        (CLEAN.replace("200,100\n", "200,\n"), "line 3: y2 is empty"),
        (CLEAN.replace("B,0,", "B,0,5,"), "line 3 has 8 cells"),
        (CLEAN.replace("B", '"B\nC"'), "line 3: .*quotation.*next rows"),
        (CLEAN.replace("B", '"B'), "line 3: .*quotation.*not closed"),
        (CLEAN.replace("A,", "Z,,,,\nA,"), "line 2: x0 is empty"),
        (CLEAN + "length,blobs\n", "line 4: x0 is 'blobs'"),
        ("track x0 y0 x1 y1 length\nA 0 50 0 50", "line 2 has 5 cells"),
        (CLEAN.replace("B", "A"), "named twice"),
        (CLEAN.replace("1300", "10.5"), "coincide"),
        (CLEAN.replace("1300", "15"), "pixels long"),
        (CLEAN.replace("1300", "1e6"), "pixels long"),
        (CLEAN.replace("10.5,20,1300,20", "20,10.5,20,1300"), "outside the picture"),
        pytest.param("x0,y0,x1,y1\n" + "0,0,50,0\n" * 5001, "5,000 paths", id="many"),
        pytest.param("x0,y0,x1,y1\n" + "0,0,1999,0\n" * 3000, "pixels of path", id="long"),
        pytest.param("x" * 10_000_001, "10,000,000 bytes", id="large"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        paths(text)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.binary(max_size=8) | st.text(',;." \n0e-x2').map(str.encode),
)
def test_any_bytes_give_paths_or_an_input_error(start, cut, patch):
    try:
        found, *_ = read_paths(
            io.BytesIO(CLEAN.encode()[:start] + patch + CLEAN.encode()[start + cut :]),
            "a.png",
            SHAPE,
        )
    except InputError:
        return
    assert all(np.isfinite(path).all() and path.size > 10 for path in found.values())


DIPPED = "track,x0,y0,x1,y1,dip\nA,10,20,1300,20,12.5\nB,0,100,100,200,-30\n"
DIPPED_CORNERS = "track,X,Y,dip\nA,10,20,12.5\nA,90,20,12.5\nB,0,100,-30\nB,100,200,-30\n"


@pytest.mark.parametrize(
    "text",
    [
        DIPPED,
        DIPPED.replace("dip", "Dip angle [°]").replace("-30", "-30°"),
        DIPPED.replace(",", ";").replace(".", ",").replace("dip", "dip_deg"),
        DIPPED.replace("dip", "Dip (degrees)"),
        DIPPED_CORNERS,
    ],
)
def test_a_column_of_dips(text):
    assert read_paths(io.BytesIO(text.encode()), None, SHAPE).dip == [12.5, -30]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DIPPED.replace("-30", ""), "line 3: the dip"),
        (DIPPED.replace("-30", "90"), "line 3: the dip"),
        (DIPPED.replace("dip", "dip_rad"), "not in degrees"),
        (DIPPED.replace("dip", "dip (gon)"), "not in degrees"),
        (DIPPED_CORNERS.replace("200,-30", "200,30"), "line 5: the dip changes"),
    ],
)
def test_a_doubtful_dip_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        paths(text)
