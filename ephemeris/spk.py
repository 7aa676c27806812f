"""JPL's SPK files: where each body's records lie, and the constants in the comments."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from struct import error as StructError

import numpy as np
from jplephem.spk import SPK

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.chebyshev import Segment
from piazzi.ephemeris.constants import DAY_S
from piazzi.ephemeris.errors import InputError

_CHEBYSHEV_POSITIONS = 2
_ICRF = 1
_CONSTANT = re.compile(r"^(\w+) +(-?\d+\.\d+)D([-+]\d+) *$", re.MULTILINE)


@dataclass(frozen=True)
class Track:
    """All that one file holds about one body."""

    center_naif_id: int
    segments: tuple[Segment, ...]
    last_days: float


@dataclass(frozen=True, eq=False)
class SpkFile:
    path: Path
    data: Floats
    tracks: dict[int, Track]
    constants: dict[str, float]

    def track(self, naif_id: int, name: str) -> Track:
        if naif_id not in self.tracks:
            raise InputError(f"{self.path}: no type 2 ICRF segment for {name} (NAIF {naif_id}).")
        return self.tracks[naif_id]


@cache
def open_spk(path: Path, file_index: int) -> SpkFile:
    """Map a file into memory. `file_index` is its place in `Series.files`."""
    try:
        with SPK.open(path) as spk:
            if spk.daf.endian != "<":
                raise ValueError("its numbers are big-endian")
            data = np.asarray(np.memmap(path, "<f8", "r", shape=path.stat().st_size // 8))
            tracks = _tracks(spk, data, file_index)
            comments = spk.comments()
    except (OSError, ValueError, StructError) as error:
        raise InputError(f"{path}: cannot be read as an SPK kernel: {error}") from error
    constants = {name: float(f"{a}e{b}") for name, a, b in _CONSTANT.findall(comments)}
    return SpkFile(path, data, tracks, constants)


def _tracks(spk: SPK, data: Floats, file_index: int) -> dict[int, Track]:
    segments: defaultdict[int, list[Segment]] = defaultdict(list)
    tracks = {}
    for entry in sorted(spk.segments, key=lambda entry: entry.start_second):
        if entry.data_type != _CHEBYSHEV_POSITIONS or entry.frame != _ICRF:
            continue
        if entry.end_i > len(data):
            raise ValueError("it is cut short")
        start_s, record_s, size, count = data[entry.end_i - 4 : entry.end_i]
        days = start_s / DAY_S, record_s / DAY_S, entry.start_second / DAY_S
        found = segments[entry.target]
        found.append(Segment(file_index, entry.start_i - 1, int(size), int(count), *days))
        tracks[entry.target] = Track(entry.center, tuple(found), entry.end_second / DAY_S)
    return tracks
