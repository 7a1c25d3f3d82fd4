"""Showing on standard error which stage of a long job is running, and how far it has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from trackfit.base.text import printable

Advance = Callable[[int], None]  # takes the number of steps that have just finished

# The time between two lines of a log. Work that is over sooner prints nothing.
_QUIET_SECONDS = 5.0
_REDRAW_SECONDS = 0.25  # between two redraws on a terminal


@dataclass(eq=False)
class _Stage:
    label: str
    total: int | None
    done: int = 0

    def advance(self, steps: int) -> None:
        self.done += steps

    def __str__(self) -> str:
        if self.total:
            return f"{self.label}: {self.done} of {self.total}"
        return f"{self.label}: {self.done}" if self.done else self.label


# The stages of the work that is being shown, the outermost first.
_SHOWN: ContextVar[list[_Stage] | None] = ContextVar("shown", default=None)


@contextmanager
def meter(label: str, total: int | None = None, show: bool = False) -> Iterator[Advance]:
    """Name a stage of the work, and yield a function that counts its finished steps.

    It is shown if ``show`` is set, here or in a stage that contains it. A thread does that, so a
    single long step is not silent either.
    """
    stage = _Stage(label, total)
    stages = _SHOWN.get()
    if stages is None and not show:
        yield stage.advance
        return
    with ExitStack() as stack:
        if stages is None:
            stages = stack.enter_context(_showing())
        stages.append(stage)
        stack.callback(stages.remove, stage)
        yield stage.advance


@contextmanager
def _showing() -> Iterator[list[_Stage]]:
    """Show a list of stages: on a terminal in one line that is redrawn, and elsewhere as a log."""
    stages: list[_Stage] = []
    begun = time.monotonic()
    is_over = threading.Event()

    def line() -> str:
        return printable(f"{'; '.join(map(str, stages))} ({time.monotonic() - begun:.0f} s)")

    def log() -> None:
        while not is_over.wait(_QUIET_SECONDS):
            print(line(), file=sys.stderr, flush=True)

    def redraw() -> None:
        if is_over.wait(_REDRAW_SECONDS):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        options: dict[str, Any] = {"transient": True, "auto_refresh": False}
        with Live(console=Console(stderr=True), redirect_stdout=False, **options) as live:
            while not is_over.wait(_REDRAW_SECONDS):
                live.update(Text(line()), refresh=True)

    thread = threading.Thread(target=redraw if sys.stderr.isatty() else log, daemon=True)
    token = _SHOWN.set(stages)
    thread.start()
    try:
        yield stages
    finally:
        _SHOWN.reset(token)
        is_over.set()
        thread.join()
