"""Several files as several samples."""

import pytest

from tests.io.samples import COUNTS, TABLE
from trackfit import InputError
from trackfit.io.reading import read_samples


def test_several_files_are_several_samples(tmp_path):
    contents = {
        "a/run.csv": TABLE,
        "b/run.csv": "0110",
        "b/run.txt": "0110",
        "k.csv": "sample,length,gaps\nx,1,1\ny,1,2",
    }
    for name, content in contents.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    files = [tmp_path / name for name in contents]
    found = read_samples(files, h="0.1mm")
    assert list(found) == ["a/run", "b/run", "b/run-2", "k/x", "k/y"]
    assert found["a/run"] == read_samples(files[:1], h="0.1mm") == COUNTS
    assert read_samples([], blobs=files[0], gaps=files[0], h="0.1mm") == COUNTS
    with pytest.raises(InputError, match="twice"):
        read_samples([files[0], tmp_path / "b/../a/run.csv"])
