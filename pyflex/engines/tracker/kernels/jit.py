"""How the tracker's functions are compiled."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event
from numba.extending import overload

from pyflex.engines.tracker.kernels.cache import SealedCache

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one row of a structured array
Records = Any  # a structured array

# Kernels allocate nothing, so Numba's runtime is switched off. Its reference counting would
# otherwise cost more than the arithmetic. Without wrappers for Python they also compile faster.
# No fastmath: with it, freshly compiled and cached code round differently.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call, into each of its callers.

    A real call copies seven words for each array in its tuples, which took half of all the time.
    """
    return cast(Function, njit(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """A kernel too large to be copied into each of its callers."""
    return cast(Function, njit(forceinline=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """A large kernel with one caller. Each level of calls would compile all below it once more."""
    return cast(Function, njit(inline="always", **_OPTIONS)(function))


def by_program(choices: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A routine of (qp, work, run, i) whose body goes by qp's class, compiled on first use."""

    def chosen(qp: Any, work: Any, run: Any, i: int) -> Any:
        raise NotImplementedError("only kernels can call this")

    overload(chosen, jit_options=_OPTIONS | {"forceinline": False}, strict=False)(
        lambda qp, work, run, i: choices[qp.instance_class]
    )
    return chosen


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk if any cache folder is writable."""
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = SealedCache(function)  # where cache=True would put Numba's own
    return cast(Function, compiled)


class _Notice(event.Listener):  # type: ignore[misc]
    shown = False

    def on_start(self, _: object) -> None:
        if not self.shown:
            self.shown = True
            print("pyflex: compiling once, which takes about half a minute...", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


def compilation_notice() -> AbstractContextManager[object]:
    """Explains the wait on a terminal, if a call within turns out to compile."""
    if sys.stderr is None or not sys.stderr.isatty():
        return nullcontext()
    return cast(AbstractContextManager[object], event.install_listener("numba:compile", _Notice()))
