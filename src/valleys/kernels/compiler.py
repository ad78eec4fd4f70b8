"""How kernels are compiled and cached, and when they are interpreted instead."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from valleys.kernels import interpreter

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model drops the zero-division checks that keep loops from vectorising.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


_QUICK = 0.2  # seconds, in which a kernel of a few loops compiles
_LARGEST_INTERPRETED = 50_000  # numbers in the arguments of a call


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Compile in spite of NUMBA_DISABLE_JIT, since some kernels cannot run as they are written."""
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

        dispatcher._cache = cache = KernelCache(function)
        dispatcher.compile = cache.one_process_at_a_time(dispatcher.compile)
    return cast(Function, dispatcher)


def tiered(seconds: float = _QUICK) -> Callable[[Function], Function]:
    """Make a kernel that is interpreted while the cache is empty, for so many seconds in all.

    `seconds` should be about what it takes to compile, so that no run loses more than half of its
    time by either choice. The kernel must not use `**`, which Python rounds in another way.
    """

    def decorate(function: Function) -> Function:
        dispatcher: Any = kernel(function)
        with contextlib.suppress(AttributeError):  # This Numba has other private methods.
            dispatcher._compile_for_args = _Tier(dispatcher, seconds).choose
        return cast(Function, dispatcher)

    return decorate


class _Tier:
    """Chooses how a call runs for which Numba has no machine code yet."""

    patience = 1.0  # times each kernel's seconds
    _compiling = 0.0  # seconds, in all. An interpreted kernel is not charged for its helper's.

    def __init__(self, dispatcher: Any, seconds: float) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher._compile_for_args
        self._cache = dispatcher._cache
        self._seconds = seconds
        self._spent = 0.0
        self._is_cached: bool | None = None

    def choose(self, *arguments: Any) -> Callable[..., Any]:
        if self._is_cached is None:
            self._is_cached = getattr(self._cache, "has_entries", bool)()
        # Once the cache is in use, all kernels join it, or every process would interpret some.
        may_join = getattr(self._cache, "has_served", False)
        is_large = sum(one.size for one in interpreter.arrays_in(arguments)) > _LARGEST_INTERPRETED
        if self._is_cached or may_join or is_large or self._spent >= self.patience * self._seconds:
            began = time.perf_counter()
            compiled: Callable[..., Any] = self._compile(*arguments)
            _Tier._compiling += time.perf_counter() - began
            return compiled
        return self._interpret

    def _interpret(self, *arguments: Any) -> Any:
        began = time.perf_counter() - _Tier._compiling
        try:
            return interpreter.call(self._dispatcher, arguments)
        except Exception:
            return self._compile(*arguments)(*arguments)
        finally:
            self._spent += time.perf_counter() - _Tier._compiling - began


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
