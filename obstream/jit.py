"""The one way in which obstream compiles a kernel."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so heartbeats go on."""
    return _compiled(function)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no array, and so need not count references to those that it is given."""
    return _compiled(function, _nrt=False, error_model="numpy")


def inner_kernel(function: _Function) -> _Function:
    """A lean kernel that others call for each value; it is compiled into them."""
    return _compiled(function, _nrt=False, error_model="numpy", forceinline=True)


def _compiled(function: _Function, **options: object) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # no folder can hold the cache
        return cast(_Function, numba.njit(nogil=True, **options)(function))


@intrinsic  # type: ignore[untyped-decorator]
def memcpy(_: Any, target: Any, source: Any, size: Any) -> Any:
    """In a kernel, copy bytes between addresses, twice as fast as a loop. Nothing checks bounds."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        into, out_of = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, into, out_of, arguments[2], 1)

    return numba.void(numba.intp, numba.intp, numba.intp), build


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[], None]) -> None:
        self._pending = [tell]

    def on_start(self, _: object) -> None:
        while self._pending:
            self._pending.pop()()

    def on_end(self, _: object) -> None:
        pass


def prepare_for_command(on_first_compilation: Callable[[], None]) -> None:
    """For a process that is obstream's alone."""
    event.register("numba:compile", _FirstCompilation(on_first_compilation))
    # Numba would load SciPy's linear algebra, which no kernel uses: a sixth of the start-up.
    if (blas := "scipy.linalg") not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]
