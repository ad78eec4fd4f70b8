"""How kernels are compiled and cached."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model drops the zero-division checks that keep loops from vectorising.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Compile in spite of NUMBA_DISABLE_JIT, since kernels have no interpreted form."""
    config: Any = numba.config
    with global_compiler_lock:
        disabled = config.DISABLE_JIT
        config.DISABLE_JIT = 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    with _jit_enabled():
        dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
    return dispatcher


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first call, and cache on disk wherever Numba finds a writable place."""
    dispatcher = _compiled(function, **options)
    # As for a read-only install with no writable home, or a Numba whose private classes differ.
    with contextlib.suppress(Exception):
        from valleys.kernels.cache import KernelCache

        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def summing(function: Function) -> Function:
    """Compile a kernel whose sums may be taken in any order, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Compile a helper into the loops of the kernels that call it."""
    return cast(Function, _compiled(function, forceinline=True, no_cpython_wrapper=True))


class _CompileNotice(event.Listener):
    """Explains the one-off pause to a person at a terminal."""

    shown = False

    def on_start(self, started: Any) -> None:
        if self.shown or not str(started.data["dispatcher"].__module__).startswith("valleys."):
            return
        self.shown = True
        if sys.stderr is not None and sys.stderr.isatty():
            print("valleys: compiling kernels, a few seconds on first use", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
