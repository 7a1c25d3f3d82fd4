"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]  # takes the number of steps that have just finished

# The least time between two lines of a log. Work that is over sooner prints nothing.
_QUIET_SECONDS = 5.0


@contextmanager
def meter(label: str, total: int | None, show: bool) -> Iterator[Advance]:
    """Yield a function that counts finished steps.

    If ``show``, the count is a bar on a terminal, and elsewhere a line every few seconds.
    """
    if not show:
        yield lambda steps: None
    elif sys.stderr.isatty():
        with _bar(label, total) as advance:
            yield advance
    else:
        yield _log_lines(label, total)


@contextmanager
def _bar(label: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda steps: bar.advance(task, steps)


def _log_lines(label: str, total: int | None) -> Advance:
    done = 0
    last_printed = time.monotonic()
    of_total = f" of {total}" if total else ""

    def advance(steps: int) -> None:
        nonlocal done, last_printed
        done += steps
        if time.monotonic() - last_printed > _QUIET_SECONDS:
            last_printed = time.monotonic()
            print(f"{label}: {done}{of_total}", file=sys.stderr, flush=True)

    return advance
