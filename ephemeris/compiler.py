"""The decorators that turn a numerical function into cached machine code.

Numba's own cache watches only a kernel's file, trusts whatever it finds on disk, and loads slowly.
`_KernelCache` mends all three through Numba's internals. Where those are not as it expects,
`_with_public_cache` takes over.
"""

import inspect
import logging
import pickle
import pickletools
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from piazzi.ephemeris.cache import cache_folder
from piazzi.ephemeris.sources import source_digest
from piazzi.ephemeris.waiting import preparing

Function = TypeVar("Function", bound=Callable[..., Any])

_NOT_KEPT = "The compiled kernels cannot be kept. Set NUMBA_CACHE_DIR to a writable folder."
_NOT_FOR_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# What `_KernelCache` calls or stands in for, with the number of parameters of each.
_CACHE_INTERNALS = {
    "caching:NullCache.load_overload": 3,
    "caching:NullCache.save_overload": 3,
    "caching:CompileResultCacheImpl": 1,
    "caching:CompileResultCacheImpl.check_cachable": 2,
    "caching:CompileResultCacheImpl.reduce": 2,
    "caching:CompileResultCacheImpl.rebuild": 3,
    "caching:IndexDataCacheFile": 3,
    "caching:IndexDataCacheFile.load": 2,
    "caching:IndexDataCacheFile.save": 3,
    "caching:IndexDataCacheFile.flush": 1,
    "codegen:JITCPUCodegen.magic_tuple": 1,
    "runtime:rtsys.initialize": 1,
    "serialize:dumps": 1,
}


def kernel(function: Function, *, allocates: bool = True) -> Function:
    """Compile `function` on its first call, and keep the result until its sources change."""
    options = {"nogil": True, **_reference_counting(allocates)}
    compiled: Any = _jit(function, **options)
    if numba.config.DISABLE_JIT:
        return function
    _notice.kernels.add(function)
    digest = source_digest(function.__module__)
    if not (hasattr(compiled, "_cache") and _knows_cache_internals()):
        return _with_public_cache(function, digest, options)
    compiled._cache = _KernelCache(function, digest)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile `function` into each kernel that calls it. It cannot be called from Python."""
    return _jit(function, forceinline=True, **_NOT_FOR_PYTHON)


def subroutine(function: Function) -> Function:
    """A large part of a kernel. It allocates nothing, so it can skip all reference counting."""
    return _jit(function, **_reference_counting(False), **_NOT_FOR_PYTHON)


def _jit(function: Function, **options: bool) -> Function:
    # NumPy's error model drops the zero checks that keep division from vectorising.
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def _reference_counting(wanted: bool) -> dict[str, bool]:
    return {"_nrt": wanted} if _internal("cpu:CPUTargetOptions._nrt") else {}


@cache
def _internal(name: str) -> Any:
    with suppress(ImportError, AttributeError):
        return resolve_name(f"numba.core.{name}")
    return None


@cache
def _knows_cache_internals() -> bool:
    return all(
        callable(found := _internal(name)) and len(inspect.signature(found).parameters) == count
        for name, count in _CACHE_INTERNALS.items()
    )


class _KernelCache:
    """One kernel's machine code, in Numba's files. A stale or damaged entry counts as none."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._function, self._digest = function, digest

    @cached_property
    def _codec(self) -> Any:
        # This searches for a writable folder, so it waits until the kernel is first called.
        return _internal("caching:CompileResultCacheImpl")(self._function)

    @property
    def cache_path(self) -> str | None:
        with suppress(RuntimeError):  # No folder is writable.
            return str(self._codec.locator.get_cache_path())
        return None

    @property
    def _files(self) -> Any:
        files = _internal("caching:IndexDataCacheFile")
        return files(self.cache_path, self._codec.filename_base, self._digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = signature, context.codegen().magic_tuple()
        with suppress(Exception):  # Unpickling a damaged file may raise anything.
            checksum, content = self._files.load(key)
            if checksum == zlib.crc32(content):
                # The index is written first, so it may point to an older or another's entry.
                *label, code = pickle.loads(content)
                if label == [key, self._digest, numba.__version__]:
                    # Numba would first import all that it needs to compile, which takes 0.4 s.
                    _internal("runtime:rtsys.initialize")(context)
                    return self._codec.rebuild(context, code)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        key = signature, compiled.codegen.magic_tuple()
        try:
            if self._codec.check_cachable(compiled):
                entry = key, self._digest, numba.__version__, self._codec.reduce(compiled)
                self._save(key, _internal("serialize:dumps")(entry))
        except Exception:  # The kernel works all the same.
            _warn_once(_NOT_KEPT)

    def _save(self, key: Any, content: bytes) -> None:
        try:
            self._files.load(key)
        except Exception:
            self._files.flush()
        self._files.save(key, (zlib.crc32(content), content))


def _with_public_cache(function: Function, digest: str, options: dict[str, bool]) -> Function:
    """Numba's `cache=True`, in a folder named after the sources, so that nothing stale is found."""
    usual = numba.config.CACHE_DIR
    folder = Path(usual or cache_folder()) / f"kernels-{digest}"
    numba.config.CACHE_DIR = str(folder)
    try:
        with suppress(RuntimeError, OSError):
            compiled: Any = _jit(function, cache=True, **options)
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                _discard_damaged(folder)
                return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = usual
    _warn_once(_NOT_KEPT)
    return _jit(function, **options)


@cache
def _discard_damaged(folder: Path) -> None:
    """Each of Numba's files is one or more whole pickles."""
    for path in folder.rglob("*.nb[ic]"):
        try:
            with path.open("rb") as file:
                while list(pickletools.genops(file)) and file.peek(1):
                    pass
        except (ValueError, MemoryError, OverflowError):
            path.unlink(missing_ok=True)


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("piazzi").warning(message)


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


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Numba tells of each function that it finds in no cache. It holds its lock meanwhile."""

    def __init__(self) -> None:
        self.kernels: set[Callable[..., Any]] = set()
        self._open: list[ExitStack] = []

    def on_start(self, compiling: Any) -> None:
        self._open.append(ExitStack())
        if (function := compiling.data["dispatcher"].py_func) in self.kernels:
            name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
            self._open[-1].enter_context(preparing(f"compiling the kernel {name}"))

    def on_end(self, _: Any) -> None:
        self._open.pop().close()


_clock, _notice = _CompilationClock(), _CompilationNotice()
event.register("numba:compile", _notice)
event.register("numba:compiler_lock", _clock)


def compilation_seconds() -> float:
    """The processor time that this thread has spent on compiling and loading kernels."""
    return getattr(_clock.of_thread, "seconds", 0.0)
