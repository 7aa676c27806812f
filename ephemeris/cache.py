"""Tables that are slow to make, kept on disk so that each is made once."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray


def cache_folder() -> Path:
    if chosen := os.environ.get("PIAZZI_CACHE_DIR"):
        return Path(chosen).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("piazzi", appauthor=False)


def cached_array(name: str, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """Map the table from the cache, or make it. The name must change when the content would.

    A damaged file is made again, and where nothing is writable the table stays in memory.
    """
    path = cache_folder() / f"{name}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.asarray(np.load(path, mmap_mode="r"))
    array = make()
    with suppress(OSError):
        _save_atomically(path, array)
    return array


def file_stamp(*paths: str) -> str:
    """A short name for the present content of some installed files, without reading them."""
    facts = [(path, (stat := Path(path).stat()).st_size, stat.st_mtime_ns) for path in paths]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _save_atomically(path: Path, array: NDArray[Any]) -> None:
    """Another process sees the whole file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            np.save(file, array)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
