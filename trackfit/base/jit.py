"""Compilation with numba, cached wherever a cache can be written."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that they vectorize. Infinities keep their meaning, which full fastmath would not allow.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call.

    numba notices changes to a function's own file only, so a compiled function calls no compiled function of another.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package folder nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)
