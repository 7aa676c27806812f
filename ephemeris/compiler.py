"""The decorator that turns a numerical function into cached machine code."""

import hashlib
import logging
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_modules_with_kernels = {"piazzi.ephemeris.constants", "piazzi.ephemeris.lanes"}


def kernel(function: Function, *, allocates: bool = True) -> Function:
    """Compile `function` on its first call, and keep the result on disk."""
    _modules_with_kernels.add(function.__module__)
    # NumPy's error model drops the zero checks that keep division from vectorising.
    compiled = numba.njit(function, error_model="numpy", nogil=True, _nrt=allocates)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _LazyCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It cannot be called from Python."""
    _modules_with_kernels.add(function.__module__)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def subroutine(function: Function) -> Function:
    """A large part of a kernel. It allocates nothing, so it can skip all reference counting."""
    _modules_with_kernels.add(function.__module__)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(function, error_model="numpy", **options))


class _CompilationClock(event.Listener):  # type: ignore[misc]
    """Numba holds one re-entrant lock while it compiles or loads; this times the holder."""

    def __init__(self) -> None:
        self.of_thread = threading.local()

    def on_start(self, _: Any) -> None:
        clock = vars(self.of_thread)
        clock["depth"] = clock.get("depth", 0) + 1
        if clock["depth"] == 1:
            clock["seconds"] = clock.get("seconds", 0.0) - time.thread_time()

    def on_end(self, _: Any) -> None:
        self.of_thread.depth -= 1
        if self.of_thread.depth == 0:
            self.of_thread.seconds += time.thread_time()


_clock = _CompilationClock()
event.register("numba:compiler_lock", _clock)


def compilation_seconds() -> float:
    """The processor time that this thread has spent on compiling and loading kernels."""
    return getattr(_clock.of_thread, "seconds", 0.0)


class _SourceCache(FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file; this also watches the files of its callees."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method first imports all that it needs to compile, which takes 0.4 s.
        rtsys.initialize(context)
        loaded = self._load_overload(signature, context)
        if loaded is None:
            _announce_compilation()
        return loaded


class _LazyCache:
    """Puts off the search for a writable cache folder until a kernel is first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._open = cache(lambda: _SourceCache(function))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._open(), name)


@cache
def _announce_compilation() -> None:
    logging.getLogger("piazzi").warning(
        "Compiling piazzi's numerical kernels. This happens once and takes up to a minute."
    )


@cache
def _fingerprint(module_name: str) -> str:
    """A hash of a module's source and of every module with kernels that it imports."""
    source = Path(str(sys.modules[module_name].__file__)).read_text(encoding="utf-8")
    imported = [
        name
        for name in sorted(_modules_with_kernels - {module_name})
        if f"from {name} import" in source
    ]
    return hashlib.sha256("".join([source, *map(_fingerprint, imported)]).encode()).hexdigest()
