"""Long work: running its tasks in parallel, and showing its progress.

`run_tasks` runs the same tasks in this process, in several processes or on a cluster, and yields
the results in the same order in each case. `meter` reports the progress on standard error.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from trackfit.base import checks
from trackfit.base.errors import InputError, TaskError
from trackfit.base.text import printable

# Running tasks

Workers = int | Executor
Item = TypeVar("Item")
Result = TypeVar("Result")

# Enough to keep some dozens of workers busy, without keeping every item and result in memory.
_TASKS_AHEAD = 64


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: Workers,
    label: str,
    ahead: int = _TASKS_AHEAD,
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` for each item, in the order of the items.

    Parameters
    ----------
    function, items
        The work. The items are drawn only as they are needed.
    workers
        A number of processes, an executor or a Dask client. With 1 the work is done here.
    label
        The name of the work, for the message if a task fails.
    ahead
        The most tasks that are submitted at a time.

    Raises
    ------
    TaskError
        If a task fails on a worker. An `InputError` is passed on as it is.

    Examples
    --------
    >>> list(run_tasks(abs, [-1, 2], workers=1, label="sizes"))
    [1, 2]
    """
    executor = _executor(workers)
    if executor is None:
        yield from map(function, items)
        return
    pending: deque[tuple[int, Future[Result]]] = deque()

    def oldest_result() -> Result:
        number, future = pending.popleft()
        with _naming_failure(label, number):
            return future.result()

    try:
        for number, item in enumerate(items, 1):
            with _naming_failure(label, number):  # a pool whose worker has died refuses new tasks
                pending.append((number, executor.submit(function, item)))
            if len(pending) >= ahead:
                yield oldest_result()
        while pending:
            yield oldest_result()
    finally:
        for _, future in pending:
            future.cancel()


def _executor(workers: Any) -> Executor | None:
    """Return the executor that ``workers`` stands for, or None for work in this process."""
    is_dask_client = hasattr(workers, "get_executor")
    if is_dask_client:
        return workers.get_executor(pure=False)  # or Dask would hash every task's data
    if hasattr(workers, "submit"):
        return workers
    count = checks.whole("workers", workers, 1)
    if count == 1:
        return None
    # Unlike multiprocessing, loky needs no __main__ guard in users' scripts.
    from loky import get_reusable_executor

    return get_reusable_executor(max_workers=count)


@contextmanager
def _naming_failure(label: str, number: int) -> Iterator[None]:
    """Turn any failure but bad input into a `TaskError` that names the task."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise TaskError(
            f"{label}: task {number} failed with {type(error).__name__}: {error}. "
            "No result was written; run again, with one worker if the fault repeats"
        ) from error


# Showing progress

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
