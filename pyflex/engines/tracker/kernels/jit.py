"""How the tracker's functions are compiled."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from llvmlite import binding as llvm
from numba import njit
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload

from pyflex.engines.tracker.kernels.cache import SealedCache

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one row of a structured array
Records = Any  # a structured array


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only linked into its callers.

    Numba would optimise it and make machine code of it, and again at each level of calls above it.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)  # kernels use no Python objects

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Routine(_Part):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """An entry point with all of its parts, which are private, so that LLVM may reshape them."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                called = dict.fromkeys(library._linking_libraries)
                libraries += [other for other in called if other not in libraries]
        self._linking_libraries = [each for each in libraries if not isinstance(each, _Part)]
        for function in module.functions:
            if not (function.is_declaration or function.name in own):
                function.linkage = llvm.Linkage.internal
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Once, where Numba does it twice. The loops are too short to gain from unrolling."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_interleaving = False
        tuning.slp_vectorization = True
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


def _options(library: type, **more: bool) -> dict[str, Any]:
    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    # Kernels allocate nothing, so Numba's runtime is switched off. Its reference counting would
    # otherwise cost more than the arithmetic. Of fastmath, only fused products are safe.
    usual: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    usual["fastmath"] = {"contract"}
    return usual | {"pipeline_class": Pipeline} | more


_KERNEL, _ROUTINE = (_options(kind, no_cpython_wrapper=True) for kind in (_Part, _Routine))


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, njit(forceinline=False, **_KERNEL)(function))


def inlined(function: Function) -> Function:
    """A kernel of an inner loop, which is always copied into its callers."""
    return cast(Function, njit(forceinline=True, **_KERNEL)(function))


def routine(function: Function) -> Function:
    """A kernel that is never copied into its callers."""
    return cast(Function, njit(forceinline=False, **_ROUTINE)(function))


def by_program(choices: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A kernel of (qp, work, run, i) whose body goes by qp's class, compiled on first use."""

    def chosen(qp: Any, work: Any, run: Any, i: int) -> Any:
        raise NotImplementedError("only kernels can call this")

    overload(chosen, jit_options=_KERNEL, strict=False)(
        lambda qp, work, run, i: choices[qp.target.instance_class]
    )
    return chosen


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk if any cache folder is writable."""
    compiled = njit(**_options(_Whole))(function)
    with suppress(RuntimeError):
        compiled._cache = SealedCache(function)  # where cache=True would put Numba's own
    return cast(Function, compiled)


class _Compiling(event.Listener):  # type: ignore[misc]
    def __init__(self, undo: ExitStack) -> None:
        self._undo, self._began = undo, False

    def on_start(self, _: object) -> None:
        if self._began:
            return
        self._began = True
        if sys.stderr is not None and sys.stderr.isatty():
            print("pyflex: compiling once, which takes about 20 seconds...", file=sys.stderr)
        if gc.isenabled():  # it would search the compiler's millions of objects again and again
            gc.disable()
            self._undo.callback(gc.enable)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compilation_notice() -> Iterator[None]:
    """Explains the wait on a terminal, if a call within turns out to compile."""
    with ExitStack() as undo, event.install_listener("numba:compile", _Compiling(undo)):
        yield
