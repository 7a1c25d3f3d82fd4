"""Long work: running its tasks in parallel, and showing its progress.

`run_tasks` runs the same tasks in this process, in several processes or on a cluster, and yields
the results in the same order in each case. `meter` reports the progress on standard error.
"""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from trackfit.base import checks
from trackfit.base.errors import InputError, TaskError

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
) -> Iterator[Result]:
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
