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


def test_blobs_and_gaps_as_two_samples_name_the_flags(tmp_path):
    files = [tmp_path / "blobs.csv", tmp_path / "gaps.csv"]
    for file in files:
        file.write_text(f"length,{file.stem}\n1,5\n2,3\n")
    assert "--blobs FILE --gaps FILE" in read_samples(files, h=1)["blobs"].notes[0]
    files[0].write_text("length,gaps\n1,7\n")
    assert [data.notes for data in read_samples(files, h=1).values()] == [(), ()]


def test_a_slip_in_a_pair_of_files_is_noted(tmp_path):
    blobs, gaps, other = (tmp_path / name for name in ("blobs.csv", "gaps.csv", "run.csv"))
    for file in (blobs, gaps, other):
        file.write_text("length,count\n1,5\n2,3\n")
    assert read_samples([], blobs=blobs, gaps=gaps, h=1).notes == ()
    assert "swapped" in read_samples([], blobs=gaps, gaps=blobs, h=1).notes[0]
    assert "both" in read_samples([], blobs=other, gaps=other, h=1).notes[0]
