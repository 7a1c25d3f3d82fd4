"""A long stage says what it is and how far it has come, even while one step takes long."""

import io
import sys
import threading

import pytest

from trackfit.base import progress
from trackfit.base.progress import meter


class Screen(io.StringIO):
    """Standard error, which tells when a line with the time has been written."""

    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal
        self.has_line = threading.Event()

    def write(self, text):
        if "3 of 8" in text:
            self.has_line.set()
        return super().write(text)


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.01)
    monkeypatch.setenv("TERM", "xterm")


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize("is_terminal", [False, True])
def test_an_inner_stage_is_shown_during_a_step(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    with meter("Fit [bold]\x07", show=True), meter("Intervals", 8) as advance:
        advance(3)
        assert screen.has_line.wait(30)
    assert r"Fit [bold]\x07; Intervals: 3 of 8" in screen.getvalue()


@pytest.mark.usefixtures("_impatient")
def test_nothing_is_shown_unasked_or_after_a_failure(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen(False))
    with pytest.raises(ZeroDivisionError), meter("Fit", show=True):
        _ = 1 / 0
    with meter("Intervals", 8) as advance:
        advance(3)
        assert not screen.has_line.wait(0.1)
