"""How the program ends on Ctrl-C or a kill: quietly, and with its scratch files removed."""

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
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]  # nohup
    try:
        for number in heeded:
            signal.signal(number, stop)
        yield
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_DFL)  # nothing is left to tidy up
        if received:
            sys.exit(KILLED + received[0])
