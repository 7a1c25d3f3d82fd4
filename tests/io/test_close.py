"""The setting ``# close = k`` of a file."""

import io

import pytest

import trackfit
from trackfit import InputError, Tracks
from trackfit.io.reading import read_samples, stream

SCANS = "0110100011100001111000110\n0011101110000011000111100\n"
TRACKS = Tracks(SCANS.split(), h=0.1, unit="mm", close=2)


def read(text):
    return trackfit.read(io.StringIO(text))


@pytest.mark.parametrize("data", [TRACKS, TRACKS.histograms()], ids=["tracks", "histograms"])
def test_it_is_written_and_read_back(data, tmp_path):
    trackfit.write(data, tmp_path / "closed.txt")
    assert "# close = 2\n" in (tmp_path / "closed.txt").read_text()
    loaded = trackfit.read(tmp_path / "closed.txt")
    assert loaded == data
    assert loaded.close == 2
    assert loaded.notes == ()


def test_each_file_keeps_its_own_and_a_stream_has_it(tmp_path):
    trackfit.write(TRACKS, tmp_path / "a.txt")
    trackfit.write(Tracks(SCANS.split()), tmp_path / "b.txt")
    assert "close" not in (tmp_path / "b.txt").read_text()
    samples = read_samples([tmp_path / "a.txt", tmp_path / "b.txt"])
    assert [data.close for data in samples.values()] == [2, 0]
    assert [part.close for part in stream(tmp_path / "a.txt")] == [2]


@pytest.mark.parametrize(
    ("comment", "close"),
    [
        ("# h = 0.1 mm, close = 2", 2),
        ("# close = 2, h = 0.1 mm", 2),
        ("# Close: 3 cells", 3),
        ("# close;2;;", 2),
        ("# close to the edge", 0),
        ("# close: 3 mm from the wall", 0),
        ("# close, 5 tracks in all", 0),
        ("# note: close = 2", 0),
    ],
)
def test_a_setting_is_told_from_a_remark(comment, close):
    assert read(f"{comment}\n{SCANS}").close == close


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# close = 0.2 mm\n{SCANS}", "line 1.*like '# close = 2'"),
        (f"# close = 1,5\n{SCANS}", "line 1.*like '# close = 2'"),
        (f"# close = -1\n{SCANS}", "line 1.*like '# close = 2'"),
        (f"# close = 5000\n{SCANS}", "line 1.*1000"),
        (f"# close = 1\n# close = 2\n{SCANS}", "line 2.*correct one"),
        ("# close = 1\nlength,blobs,gaps\n1,5,141\n2,48,106\n", "141 gaps.*whole tracks"),
    ],
)
def test_a_wrong_setting_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_stream_refuses_a_setting_that_comes_too_late():
    many_tracks = ("0" * 500 + "1" * 500 + "\n") * 10_000
    with pytest.raises(InputError, match=r"close = .* top of the file"):
        list(stream(io.StringIO(f"{many_tracks}# close = 1\n{SCANS}")))


def test_a_format_that_would_lose_it_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot record close"):
        trackfit.write(TRACKS, tmp_path / "closed.npy")
