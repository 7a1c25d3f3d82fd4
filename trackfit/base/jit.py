"""Compilation with numba, cached wherever a cache can be written."""

import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching, serialize

_OPTIONS = {
    # Sums may be reordered, so that they vectorize. Infinities keep their meaning, which full
    # fastmath would not allow.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",  # a division by zero gives inf or nan, and does not raise
    "nogil": True,  # threads may run compiled code side by side
    "no_cfunc_wrapper": True,  # nothing is called from C, and that entry takes time to compile
}


# These classes are numba's private ones. If a release renames them, its plain cache is used.
_CODE: Any = getattr(caching, "CompileResultCacheImpl", object)
_CACHE: Any = getattr(caching, "FunctionCache", object)


class _CheckedCode(_CODE):
    """Compiled code with a checksum. Damaged machine code would crash, or compute wrongly."""

    def reduce(self, compiled_code: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(compiled_code))
        return zlib.crc32(content), content

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, content = payload
        if zlib.crc32(content) != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(target_context, pickle.loads(content))  # numba's own cache file


class _Cache(_CACHE):
    """numba's cache of one function, where a damaged file or a full disk costs only time."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Return the cached code, or None to have it compiled."""
        try:
            return super().load_overload(signature, target_context)
        except Exception:  # a damaged file may fail in any way
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled_code: Any) -> None:
        """Cache the code if that is possible."""
        try:
            super().save_overload(signature, compiled_code)
        except Exception:  # the disk is full, or a damaged index could not be removed
            self._forget()  # or the index might point at a file of older code

    def _forget(self) -> None:
        with suppress(OSError, AttributeError):
            os.remove(self._cache_file._index_path)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on its first call.

    A compiled function must call no compiled function of another file: numba renews its cache
    only when the function's own file changes.

    The first fit waits for the compiler. The methods ``sum``, ``max`` and ``all`` of arrays, and
    assigning to a slice, each add up to seconds to that; write them as loops.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the package folder nor the user's cache is writable
        if object in (_CODE, _CACHE):
            return numba.njit(**_OPTIONS, cache=True)(function)
        dispatcher._cache = _Cache(function)  # as cache=True does with numba's own class
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper as a part of the compiled function that calls it.

    Use it for a helper with one or two callers, all compiled. With `compiled` the helper would be
    compiled once more, on its own.
    """
    return numba.njit(**_OPTIONS, inline="always")(function)
