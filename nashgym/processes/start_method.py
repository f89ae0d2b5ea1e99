"""Whether a fork is safe. A child has none of its parent's threads, and may wait for them."""

import contextlib
import ctypes
import os
import re
import sys
import threading
from pathlib import Path

import numba

# These keep pools of threads that they neither stop before a fork nor start again after it.
_THREADED_LIBRARIES = ("jax", "tensorflow", "polars", "onnxruntime", "duckdb")
_OMP_PAUSE_SOFT = 1  # from the OpenMP standard: end the threads, and keep the settings


def prepare_to_fork() -> bool:
    """Stop the pools of threads that can be stopped, and return whether no other is known."""
    torch = sys.modules.get("torch")
    return not (
        _numba_uses_openmp()
        or any(name in sys.modules for name in _THREADED_LIBRARIES)
        or any(thread.name.startswith("ThreadPoolExecutor") for thread in threading.enumerate())
        or (torch is not None and torch.cuda.is_initialized())
        or not _pause_gnu_openmp()
    )


def prefer_forksafe_threads() -> None:
    if numba.config.THREADING_LAYER == "default":
        os.environ["NUMBA_THREADING_LAYER"] = numba.config.THREADING_LAYER = "forksafe"


def _numba_uses_openmp() -> bool:
    """A forked child aborts if it enters a Numba parallel loop after its parent has."""
    with contextlib.suppress(ValueError):  # no parallel loop has run
        return bool(numba.threading_layer() == "omp")
    return False


def _pause_gnu_openmp() -> bool:
    """End the threads of torch, scikit-learn and the like, which start again when needed.

    The other OpenMP runtimes, and OpenBLAS, look after a fork themselves.
    """
    try:
        if len(list(Path("/proc/self/task").iterdir())) == 1:
            return True
        maps = os.fsdecode(Path("/proc/self/maps").read_bytes())
        runtimes = map(ctypes.CDLL, set(re.findall(r"/.*/libgomp[^/\n]*$", maps, re.MULTILINE)))
        return all(runtime.omp_pause_resource_all(_OMP_PAUSE_SOFT) == 0 for runtime in runtimes)
    except (OSError, AttributeError):  # no /proc, or a runtime from before OpenMP 5
        return False
