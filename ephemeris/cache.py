"""Tables that are slow to make, kept on disk so that each is made once."""

import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from piazzi.ephemeris.sources import source_digest
from piazzi.ephemeris.waiting import preparing

# Another install may share the folder, so its version of a table is not deleted at once.
_SUPERSEDED_KEPT_S = 30 * 86_400
# Most tables take far less, and any run may need one for dates that are new to the cache.
_QUIET_SECONDS = 2.0
_BLOCK_OR_HASH = re.compile(r"[-+]+(\d+$|[0-9a-f]{16}.*)")


def cache_folder() -> Path:
    if chosen := os.environ.get("PIAZZI_CACHE_DIR"):
        return Path(chosen).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("piazzi", appauthor=False)


def cached_array(name: str, make: Callable[[], NDArray[Any]], inputs: str = "") -> NDArray[Any]:
    """Map the table from the cache, or make it.

    It is made again when its file is damaged, when the source that `make` draws on changes, or
    when `inputs` does, which stands for all else that it depends on. Where nothing is writable
    the table stays in memory.
    """
    version = zlib.crc32(inputs.encode())
    path = cache_folder() / f"{name}.{source_digest(make.__module__)}{version:08x}.npy"
    with suppress(OSError, ValueError):
        words = np.memmap(path, "<u8", "r")
        if words[-1] == _checksum(words[:-1]):
            return np.asarray(np.load(path, mmap_mode="r"))
    subject = _BLOCK_OR_HASH.sub("", name)
    with preparing(f"making the table {subject}", quiet_seconds=_QUIET_SECONDS):
        array = make()
    with suppress(OSError):
        _save_atomically(path, array)
        for other in path.parent.glob(f"{name}.*.npy"):
            if other.stat().st_mtime < path.stat().st_mtime - _SUPERSEDED_KEPT_S:
                other.unlink()
    return array


def file_stamp(*paths: str) -> str:
    """What tells the present content of some installed files, without reading them."""
    return repr([(path, (stat := Path(path).stat()).st_size, stat.st_mtime_ns) for path in paths])


def _checksum(words: NDArray[np.uint64]) -> int:
    """A plain sum, since a hash of the largest table would slow every start."""
    return int(words.sum()) ^ len(words)


def _save_atomically(path: Path, array: NDArray[Any]) -> None:
    """A .npy file that ends in its checksum. Another process sees all of it or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            np.save(file, array)
            file.write(bytes(-file.tell() % 8))
            file.flush()
            file.write(_checksum(np.fromfile(draft, "<u8")).to_bytes(8, "little"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
