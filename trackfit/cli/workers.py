"""The worker processes of a command, which leave Ctrl-C to the command and end with it."""

import os
import signal
import weakref
from collections.abc import Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from loky import ProcessPoolExecutor


class _Pool(ProcessPoolExecutor):
    """Processes that never see Ctrl-C, which a terminal sends to them all."""

    def submit(self, *task: Any, **options: Any) -> Future[Any]:
        """Submit a task. The first one starts the processes."""
        with _interrupts_blocked():
            future = super().submit(*task, **options)
            # When loky kills its workers it fails every waiting task, and trips on a cancelled one.
            weak: Any = weakref.proxy(future)  # so that a result is freed as soon as it is used
            future.set_exception = partial(_fail_unless_cancelled, weak)
        return future


def _fail_unless_cancelled(future: Future[Any], error: BaseException) -> None:
    with suppress(InvalidStateError):
        Future.set_exception(future, error)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Hold Ctrl-C back. A process that is started meanwhile keeps it blocked for good."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # if it started within, it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """Yield a pool of ``count`` processes, but no more than there are processors."""
    pool = _Pool(min(count, os.cpu_count() or count))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)  # no one waits for a task that is still running
