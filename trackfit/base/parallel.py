"""Running the tasks of a job in this process, in several processes or on a cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from trackfit.base import checks
from trackfit.base.errors import InputError, TaskError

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
