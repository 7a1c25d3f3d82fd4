"""One door to serial, multi-process and cluster work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from trackfit.base import checks
from trackfit.base.errors import InputError, TaskError

Workers = int | Executor
Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 64


def _executor(workers: Any) -> Executor | None:
    if hasattr(
        workers, "get_executor"
    ):  # a Dask client; without pure=False it would hash every task's data
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        return workers
    count = checks.whole("workers", workers, 1)
    if count == 1:
        return None
    from loky import (
        get_reusable_executor,  # unlike multiprocessing, it needs no __main__ guard in users' scripts
    )

    return get_reusable_executor(max_workers=count)


@contextmanager
def _reported(label: str, index: int) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise TaskError(
            f"{label}: task {index} failed with {type(error).__name__}: {error}. "
            "No result was written; run again, with one worker if the fault repeats"
        ) from error


def run_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: Workers,
    label: str,
    ahead: int = _AHEAD,
) -> Iterator[Result]:
    """Yield ``function(item)`` in the order of the items, with at most ``ahead`` tasks submitted at a time."""
    executor = _executor(workers)
    if executor is None:
        yield from map(function, items)
        return
    pending: deque[tuple[int, Future[Result]]] = deque()

    def oldest() -> Result:
        index, future = pending.popleft()
        with _reported(label, index):
            return future.result()

    try:
        for index, item in enumerate(items, 1):
            with _reported(label, index):  # a pool whose worker has died refuses new tasks
                pending.append((index, executor.submit(function, item)))
            if len(pending) >= ahead:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for _, future in pending:
            future.cancel()
