"""Writing to standard output, to packed files and to .npy."""

import io
from contextlib import redirect_stdout

import numpy as np
import pytest

import trackfit
from tests.io.samples import COUNTS, read
from trackfit import InputError, Tracks


def test_standard_output_is_utf8_in_any_locale():
    data = Tracks(["01"], 2, unit="µm", names=["π"])
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as out:
        trackfit.write(data, "-")
    assert read(out.buffer.getvalue()) == data


@pytest.mark.parametrize("name", ["data.txt", "data.TXT.GZ"])
def test_files(name, tmp_path):
    for data in (
        COUNTS,
        Tracks(["01?", "1"] * 3000, 2, unit="µm", names=[f"π{i}" for i in range(6000)]),
    ):
        trackfit.write(data, tmp_path / name)
        assert trackfit.read(tmp_path / name) == data
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith("GZ")


def test_npy_and_a_refusal_that_leaves_the_old_file(tmp_path):
    path = tmp_path / "scans.npy"
    trackfit.write(Tracks(["011", "100"]), path)
    for data in (COUNTS, Tracks(["01", "0?"]), Tracks(["01", "1"]), {"a": COUNTS}):
        with pytest.raises(InputError, match="cannot write"):
            trackfit.write(data, path)
    assert np.load(path).tolist() == [[False, True, True], [True, False, False]]
    assert list(tmp_path.iterdir()) == [path]
