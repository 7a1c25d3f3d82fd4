import mplhep
import numpy as np
import pytest
from matplotlib import style
from matplotlib.figure import Figure

import trackfit
from tests.photo.pictures import photograph
from trackfit.photo import overlay

NAME = r"$\frac{$ <b>"


@pytest.fixture(scope="module")
def result():
    pixels, paths = photograph(0.1, 0.1)
    pixels[:, 300:306] = 40
    return trackfit.scan(pixels, paths.assign(track=[NAME, "T2"]))


def test_the_bars_are_the_cells_that_are_written(result):
    for axes, cells in zip(trackfit.overlay(result).axes[1:], result.tracks.cells, strict=True):
        for bars, expected in zip(axes.collections, (cells.filled(False), cells.mask), strict=True):
            drawn = [
                any(bar.contains_point((x, -0.1)) for bar in bars.get_paths())
                for x in range(cells.size)
            ]
            assert np.any(drawn)
            assert drawn == expected.tolist()


def test_names_stay_text(result, tmp_path):
    figure = trackfit.overlay(result, tmp_path / "check.png")
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert figure.axes[0].texts[0].get_text() == NAME


def test_the_users_style_changes_nothing(result, tmp_path):
    result.plot(tmp_path / "plain.svg")
    with style.context([mplhep.style.CMS, "dark_background", {"image.origin": "lower"}]):
        result.plot(tmp_path / "styled.svg")
        overlay.draw_overlay(result, given := Figure())
    assert (tmp_path / "styled.svg").read_bytes() == (tmp_path / "plain.svg").read_bytes()
    assert (given.axes[0].images[0].origin, given.get_facecolor()) == ("upper", (1, 1, 1, 1))


def test_it_says_when_rows_are_left_out(result, monkeypatch):
    monkeypatch.setattr(overlay, "_MAX_ROWS", 1)
    figure = trackfit.overlay(result)
    assert len(figure.axes) == 2
    assert "are drawn" in figure.texts[0].get_text()


def test_refusals(result, tmp_path):
    with pytest.raises(trackfit.InputError, match=r"\.png"):
        trackfit.overlay(result, tmp_path / "check.txt")
    with pytest.raises(trackfit.InputError, match=r"trackfit\.scan"):
        trackfit.overlay(result.tracks)
