"""The decorators that compile kernels, and the notice that the first run gives.

Call each kernel with one set of argument types only (writable, C-contiguous arrays). A second
set costs a second compilation, and processes that cache different sets at once can corrupt
Numba's index.
"""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written."""
    return _compile(function)


def vectorised_kernel(function: Function) -> Function:
    """Compile with sums reordered for SIMD. Only for results that a certificate checks."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call and that makes no array, within its callers.

    It is inlined and counts no references. For a tuple of arrays, either would cost more than
    its own work.
    """
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(_stamped(function), **options))


def _stamped(function: Function) -> Function:
    """Return `function` under a name that changes with all that is compiled into it.

    Numba names a cache file after the function, and watches only the function's own file.
    """
    digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
    digest.update(Path(__file__).read_bytes())  # the options that it is compiled with
    for name, value in function.__globals__.items():
        if hasattr(value, "py_func"):
            digest.update(value.py_func.__qualname__.encode())
        elif isinstance(value, int | float) or hasattr(value, "_fields"):
            digest.update(f"{name} {getattr(value, '_fields', value)}".encode())
    function.__qualname__ += f"_{digest.hexdigest()[:10]}"
    return function


def _compile(function: Function, **options: Any) -> Function:
    function = _stamped(function)
    try:
        compiled = numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # Numba found no writable folder for its cache
        _NOTICE.cached = False
        compiled = numba.njit(function, error_model="numpy", **options)
    return cast(Function, compiled)


class _CompileNotice(event.Listener):
    cached = True
    said = False

    def on_start(self, started: Any) -> None:
        if self.said or not started.data["dispatcher"].py_func.__module__.startswith("nashgym."):
            return
        self.said = True
        later = (
            "they are kept for later runs"
            if self.cached
            else "no cache folder is writable, so set NUMBA_CACHE_DIR to keep them"
        )
        print(f"nashgym: compiling kernels, which takes some seconds; {later}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method; there is nothing to say."""


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
