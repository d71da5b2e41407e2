"""Compilation with Numba, and the types that compiled functions pass around."""

import contextlib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, runtime

Array: TypeAlias = np.ndarray[Any, Any]
Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""

F = TypeVar("F", bound=Callable[..., Any])

_MODEL_DIGEST = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: F) -> F:
    """Compile ``function`` at its first call, and cache the machine code on disk."""
    return _compile(function, forceinline=False)


def inlined(function: F) -> F:
    """Like `kernel`, for a small function on the hot path."""
    return _compile(function, forceinline=True)


def _compile(function: F, forceinline: bool) -> F:
    # Numba invalidates a cached function only when its own file changes. The cache file is named
    # after the function, so this suffix also invalidates it when a callee in the model changes.
    function.__qualname__ += f"_{_MODEL_DIGEST:08x}"
    options = {"error_model": "numpy", "forceinline": forceinline, "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return cast(F, numba.njit(**options)(function))
    if hasattr(caching.FunctionCache, "_load_overload"):
        compiled._cache = _QuickCache(function)
    return cast(F, compiled)


class _QuickCache(caching.FunctionCache):
    """Numba imports its whole compiler before it loads cached code, which takes a third of the start-up time.

    The code needs only Numba's runtime. This relies on a private method; without it, the usual cache serves.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        runtime.rtsys.initialize(target_context)
        with contextlib.suppress(OSError):  # An unreadable cache is an empty one.
            return self._load_overload(sig, target_context)
