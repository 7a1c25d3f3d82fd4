import io
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from trackfit import InputError
from trackfit.photo import image
from trackfit.photo.image import load

GREY = (np.arange(20 * 30).reshape(20, 30) % 251).astype(np.uint8)
DEEP = GREY.astype(np.uint16) * 200 + 7


def from_imagej(resolution, unit, tag_unit):
    tags = {"resolution": (resolution, resolution), "resolutionunit": tag_unit}
    return {"imagej": True, "metadata": {"unit": unit}, **tags}


def saved(picture, path, **options):
    picture.save(path, **options)
    return path


@pytest.mark.parametrize("suffix", ["png", "tif", "pgm"])
@pytest.mark.parametrize("pixels", [GREY, DEEP], ids=["8", "16"])
def test_grey_levels_are_kept(tmp_path, pixels, suffix):
    found, notes = load(saved(Image.fromarray(pixels), tmp_path / f"a.{suffix}"))
    assert np.array_equal(found, pixels)
    assert notes == []


@pytest.mark.parametrize("pixels", [DEEP.astype(">u2"), GREY.astype(np.float32) / 7])
def test_big_endian_and_float_tiff(tmp_path, pixels):
    found, _ = load(saved(Image.fromarray(pixels), tmp_path / "a.tif"))
    assert np.array_equal(found, pixels)
    assert found.dtype.isnative


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "CMYK"])
def test_colour_becomes_grey(tmp_path, mode):
    assert np.array_equal(
        load(saved(Image.fromarray(GREY).convert(mode), tmp_path / "a.tif"))[0], GREY
    )


def test_a_palette_gives_its_colours_and_not_their_numbers(tmp_path):
    picture = Image.fromarray(GREY)
    picture.putpalette([255 - i for i in range(256) for _ in "rgb"])
    for source in (picture, saved(picture, tmp_path / "a.png")):
        assert np.array_equal(load(source)[0], 255 - GREY)


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (GREY / 7, {}),
        (GREY.astype(np.uint32) << 24, {}),
        (DEEP, {"byteorder": ">", "compression": "zlib"}),
        (GREY, {"colormap": np.random.default_rng(0).integers(65536, size=(3, 256), dtype="u2")}),
    ],
    ids=["float64", "uint32", "compressed big-endian", "false colour"],
)
def test_tiff_gives_its_raw_values(tmp_path, pixels, options):
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    assert np.array_equal(load(tmp_path / "a.tif")[0], pixels)


def test_min_is_white_lzw_and_bmp(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DEEP, photometric="miniswhite")
    assert np.array_equal(load(tmp_path / "a.tif")[0], 65535 - DEEP)
    lzw = saved(Image.fromarray(DEEP), tmp_path / "b.tif", compression="tiff_lzw")
    assert np.array_equal(load(lzw)[0], DEEP)
    assert np.array_equal(load(saved(Image.fromarray(GREY), tmp_path / "a.bmp"))[0], GREY)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_tiff_is_turned_as_a_png_is(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    expected, _ = load(saved(Image.fromarray(GREY), tmp_path / "a.png", exif=exif))
    tifffile.imwrite(tmp_path / "a.tif", GREY, extratags=[(0x0112, "H", 1, orientation)])
    assert np.array_equal(load(tmp_path / "a.tif")[0], expected)


@pytest.mark.parametrize(
    ("options", "scale", "note"),
    [
        ({"imagej": True, "resolution": (0.05, 0.05), "metadata": {"unit": "um"}}, 0.02, "used"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 20, "PhysicalSizeY": 20}}, 0.02, "used"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 20, "PhysicalSizeY": 30}}, None, "squares"),
        ({"resolution": (72, 72)}, None, ""),
        ({"ome": True, "metadata": {"PhysicalSizeX": 2, "PhysicalSizeXUnit": "mm"}}, 2, "used"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1, "PhysicalSizeXUnit": "in"}}, 25.4, "used"),
        (from_imagej(1270, "inches", "NONE"), 0.02, "used"),
        (from_imagej(500, "um", "CENTIMETER"), 0.02, "used"),
        (from_imagej(500, "cm", "CENTIMETER"), 0.02, "used"),
        (from_imagej(600, "inch", "INCH"), None, "scanner"),
        (from_imagej(236.22, "cm", "CENTIMETER"), None, "scanner"),
    ],
)
def test_the_stated_pixel_size(tmp_path, options, scale, note):
    tifffile.imwrite(tmp_path / "a.tif", GREY, **options)
    found, notes = image.stated_scale(tmp_path / "a.tif")
    assert found == pytest.approx(scale)
    assert note in notes[0] if note else not notes


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "CMYK"])
def test_every_kind_of_tiff_is_turned_or_left_as_stored(tmp_path, mode, compression):
    upright = {2: GREY[:, ::-1], 5: GREY.T, 6: np.rot90(GREY, -1), 8: np.rot90(GREY)}
    for orientation, expected in upright.items():
        options = {"tiffinfo": {0x0112: orientation}, "compression": compression}
        path = saved(Image.fromarray(GREY).convert(mode), tmp_path / "a.tif", **options)
        assert np.array_equal(load(path)[0], expected)
        assert np.array_equal(load(path, upright=False)[0], GREY)


@pytest.mark.parametrize("pixels", [GREY, np.dstack([GREY] * 3)], ids=["grey", "RGB"])
def test_a_big_endian_bigtiff(tmp_path, pixels):
    tifffile.imwrite(tmp_path / "a.tif", pixels, bigtiff=True, byteorder=">")
    assert np.array_equal(load(tmp_path / "a.tif")[0], GREY)


def test_what_neither_decoder_reads_names_the_package(tmp_path, monkeypatch):
    def lacking(page):
        raise ValueError("LZW requires the 'imagecodecs' package")

    three = np.dstack([GREY] * 3)
    tifffile.imwrite(tmp_path / "a.tif", three, photometric="minisblack", planarconfig="contig")
    monkeypatch.setattr(tifffile.TiffPage, "asarray", lacking)
    with pytest.raises(InputError, match="pip install imagecodecs"):
        load(tmp_path / "a.tif")


def test_each_plane_of_any_stack(tmp_path):
    planes = np.array([DEEP, DEEP + 1, DEEP + 2])
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, truncate=True, byteorder=">")
    tifffile.imwrite(tmp_path / "b.tif", planes, ome=True, metadata={"axes": "TYX"})
    tifffile.imwrite(tmp_path / "e.tif", planes[..., None], photometric="minisblack")
    for plane in planes:
        tifffile.imwrite(tmp_path / "c.tif", plane, append=True)
    first, *others = map(Image.fromarray, planes)
    first.save(tmp_path / "d.tif", save_all=True, append_images=others, compression="tiff_lzw")
    for path in tmp_path.iterdir():
        assert image.layout_of(path).stack == (3,)
        assert np.array_equal([load(path, plane)[0] for plane in range(3)], planes)
        assert "several" in load(path)[1][0]


def test_pillows_own_limit_does_not_apply_and_is_put_back(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert np.array_equal(load(saved(Image.fromarray(GREY), tmp_path / "a.png"))[0], GREY)
    assert Image.MAX_IMAGE_PIXELS == 10


def test_arrays():
    assert load(np.dstack([GREY] * 3))[0] == pytest.approx(GREY, abs=1e-3)
    assert np.array_equal(load(GREY > 100)[0], GREY > 100)


def test_orientation_and_further_pages_are_noted(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    found, notes = load(saved(Image.fromarray(GREY), tmp_path / "a.png", exif=exif))
    assert np.array_equal(found, np.rot90(GREY, -1))
    assert "turned" in notes[0]
    pages = saved(
        Image.fromarray(GREY),
        tmp_path / "a.tif",
        save_all=True,
        append_images=[Image.fromarray(~GREY)],
    )
    found, notes = load(pages)
    assert np.array_equal(found, GREY)
    assert "several" in notes[0]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("missing.png", "no such file"),
        (np.zeros(50), "shape"),
        (np.zeros((3, 50)), "at least 8"),
        (np.zeros((3, 50, 50)), "shape"),
        (np.full((20, 20), np.nan), "NaN"),
        ([[1, 2], [3]], "unequal"),
        (None, "shape"),
        (np.broadcast_to(np.uint8(0), (40_000, 40_000)), "limit"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(InputError, match=cause):
        load(source)


@pytest.mark.parametrize("side", [32_000, 100_000])
def test_a_huge_picture_is_refused_from_its_header(tmp_path, side):
    data = bytearray(saved(Image.fromarray(GREY), tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit is 1,000,000,000 pixels"):
        load(tmp_path / "a.png")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_huge_file_and_a_foreign_format_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="not a readable PNG"):
        load(saved(Image.fromarray(GREY), tmp_path / "a.gif"))
    monkeypatch.setattr(image, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="bytes"):
        load(saved(Image.fromarray(GREY), tmp_path / "a.png"))


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.sampled_from(["png", "jpeg", "tiff"]),
    st.integers(0, 400),
    st.integers(0, 400),
    st.binary(max_size=6),
)
def test_a_damaged_file_gives_pixels_or_an_input_error(tmp_path_factory, kind, start, skip, patch):
    data = saved(Image.fromarray(GREY), io.BytesIO(), format=kind).getvalue()
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data[:start] + patch + data[start + len(patch) + skip // 300 * skip :])
    try:
        pixels, _ = load(path)
    except InputError:
        return
    assert pixels.ndim == 2
