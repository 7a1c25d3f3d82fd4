"""Settings of the whole process, which a program may change but a library may not.

`tune_process` limits the threads of linear algebra and the garbage collection. `stopping_quietly`
handles Ctrl-C and other signals, so that the program ends without a traceback and removes its
scratch files. Both run before NumPy is imported, so this module uses only the standard library.
"""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

KILLED = 128  # shells report death by a signal as this plus the signal's number

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_PATIENCE_SECONDS = 2.0  # enough to tidy up; a program that still runs has missed the signal

# The matrices are tiny, so more threads of linear algebra would only spin. Workers inherit these.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The numerical libraries make very many objects that live to the end. Searching those for garbage,
# after every 700 new ones and again on leaving, would take a quarter of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def tune_process() -> None:
    """Spare the process needless work. Call this before numpy is imported."""
    if not any(variable in os.environ for variable in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


@contextmanager
def stopping_quietly() -> Iterator[None]:
    """Turn a signal into an exception, so that every block tidies up, and end with its status.

    A library may turn that exception into another, as NumPy does while it is imported, or print it
    and go on, as numba does while it compiles. Neither shows, and the program still ends.
    """
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        sys.excepthook = lambda *report: None
        sys.unraisablehook = lambda report: None
        reminder = threading.Timer(_PATIENCE_SECONDS, os.kill, (os.getpid(), number))
        reminder.daemon = True
        reminder.start()
        raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    handled = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]  # nohup
    try:
        for number in handled:
            signal.signal(number, stop)
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)  # nothing is left to tidy up
        if received:
            sys.exit(KILLED + received[0])
