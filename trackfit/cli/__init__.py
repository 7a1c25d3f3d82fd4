"""The command line: arguments in, a report out."""

import atexit
import gc
import os

__all__ = ["main"]

# The matrices are tiny, so more threads of linear algebra would only spin. Workers inherit these.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The numerical libraries make very many objects that live to the end. Searching those for garbage,
# after every 700 new ones and again on leaving, would take a quarter of a short command's time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    """Run the command line."""
    from trackfit.cli.stopping import stopping_quietly

    if not any(variable in os.environ for variable in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

    # The rest is imported within, so that even an early Ctrl-C is quiet.
    with stopping_quietly():
        from trackfit.cli.app import app
        from trackfit.cli.streams import standard_streams

        with standard_streams():
            app(prog_name="trackfit")
