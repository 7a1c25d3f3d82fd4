"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 5.0


@contextmanager
def meter(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished steps: a bar on a terminal, elsewhere a line every few seconds."""
    if not show:
        yield lambda steps: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda steps: bar.advance(task, steps)
    else:
        done, last = 0, time.monotonic()

        def advance(steps: int) -> None:
            nonlocal done, last
            done += steps
            if time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                print(
                    f"{label}: {done}" + (f" of {total}" if total else ""),
                    file=sys.stderr,
                    flush=True,
                )

        yield advance
