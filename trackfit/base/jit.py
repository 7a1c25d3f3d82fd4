"""Compilation with numba, cached wherever a cache can be written."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {
    # Sums may be reordered, so that they vectorize. Infinities keep their meaning, which full
    # fastmath would not allow.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",  # a division by zero gives inf or nan, and does not raise
    "nogil": True,  # threads may run compiled code side by side
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on its first call.

    A compiled function must call no compiled function of another file: numba renews its cache
    only when the function's own file changes.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package folder nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)
