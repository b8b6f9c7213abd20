"""Tunes a process that is obstream's alone: its collector, its heap and what its libraries load.

None of this changes a result. Importing obstream applies none of it.
"""

import atexit
import ctypes
import gc
import os
import platform
import sys
from contextlib import suppress
from importlib import import_module

_M_ARENA_MAX = -8  # of glibc's malloc.h
COLLECTOR_THRESHOLD = 100_000
_FIRST_COLLECTION_AT = 500_000  # objects; the start-up makes about half as many


def tune_for_command() -> None:
    """Make a command start and end quickly. Call this before the libraries are imported."""
    # No linear algebra is done, and the library's threads would cost every start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make many objects as they load, and none of them is garbage.
    gc.set_threshold(_FIRST_COLLECTION_AT)
    gc.callbacks.append(lambda *_: gc.set_threshold(COLLECTOR_THRESHOLD))
    atexit.register(gc.freeze)


def tune_for_service() -> None:
    """Prepare for a long run with several threads. Call this once the stages are imported."""
    share_one_heap()
    gc.set_threshold(COLLECTOR_THRESHOLD)
    gc.freeze()  # what is loaded by now need not be looked through again


def share_one_heap() -> None:
    """Let all threads use one heap, so that what one has freed serves the next (glibc only)."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def collect_garbage() -> None:
    """Free the arrays in reference cycles: they are large, but too few to start the collector."""
    gc.collect()


def give_back_memory() -> None:
    """Return freed memory to the system, which glibc does not do unasked."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def spare_linear_algebra() -> None:
    """Keep Numba from loading SciPy's linear algebra, which takes a sixth of the start-up.

    No kernel uses it. Under a Numba that is laid out otherwise, this does nothing.
    """
    if (blas := "scipy.linalg") in sys.modules:
        return
    import_module("numba")
    sys.modules[blas] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[blas]
