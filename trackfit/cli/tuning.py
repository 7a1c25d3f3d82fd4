"""Settings of the whole process, which a command may make but a library may not."""

import atexit
import gc
import os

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
