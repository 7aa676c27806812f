"""JPL's SPK files: where each body's Chebyshev records lie, and the positions that they give."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from struct import error as StructError
from typing import NamedTuple

import numpy as np
from jplephem.spk import SPK
from numpy.polynomial import chebyshev

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import AU_KM, DAY_S
from piazzi.ephemeris.errors import InputError

NO_CENTER = -1
_RECORD_HEADER = 2  # A record opens with its midpoint and half-length.

CHEBYSHEV_POSITIONS = 2
ICRF = 1
_CONSTANT = re.compile(r"^(\w+) +(-?\d+\.\d+)D([-+]\d+) *$", re.MULTILINE)


class Segment(NamedTuple):
    """A run of equal records, each holding series for x, y and z in kilometres."""

    file: int
    offset: int
    record_size: int
    record_count: int
    start_days: float
    record_days: float
    first_days: float
    """The segment is valid from here, which may be inside its first record."""


class Records(NamedTuple):
    """Equal records between two dates, into which paths are recast to be read like a kernel's."""

    first_days: float
    last_days: float
    longest_days: float
    terms: int

    @property
    def record_count(self) -> int:
        return math.ceil((self.last_days - self.first_days) / self.longest_days)

    @property
    def record_days(self) -> float:
        return (self.last_days - self.first_days) / self.record_count

    def sample_times(self) -> Floats:
        records = np.arange(self.record_count)[:, None] + (chebyshev.chebpts1(self.terms) + 1) / 2
        return self.first_days + self.record_days * records.ravel()

    def data(self, paths_km: Iterable[Floats]) -> Floats:
        """One body's records after another's, from their positions at the `sample_times`."""
        points = chebyshev.chebpts1(self.terms)
        to_series = np.linalg.inv(chebyshev.chebvander(points, self.terms - 1))
        series = ((to_series @ path.reshape(-1, self.terms, 3)).mT for path in paths_km)
        header = (0, 0), (_RECORD_HEADER, 0)
        data = np.concatenate([np.pad(s.reshape(len(s), -1), header).ravel() for s in series])
        data.flags.writeable = False  # As a mapped file is, so that one compiled form serves.
        return data

    def segment(self, file: int, body: int) -> Segment:
        """Where in that `data` a body lies."""
        size, count = _RECORD_HEADER + 3 * self.terms, self.record_count
        days = self.first_days, self.record_days, self.first_days
        return Segment(file, body * count * size, size, count, *days)


class Series(NamedTuple):
    files: tuple[Floats, Floats, Floats]
    """The planets, the asteroids, and the perturbers that the user added."""
    segments: Floats
    """A row for each `Segment`; those of one body are adjacent and in order of time."""
    bodies: Integers
    """For each body its first segment, its last segment, and the body it is measured from."""


@inlined
def relative_state(
    series: Series, body: int, tdb_days: float, offset_days: float
) -> tuple[float, float, float, float, float, float]:
    """A body's state from its own centre. The time comes in two parts to keep its digits."""
    segments = series.segments
    k = series.bodies[body, 1]
    while k > series.bodies[body, 0] and tdb_days + offset_days < segments[k, 6]:
        k -= 1
    data = series.files[int(segments[k, 0])]
    size, record_days = int(segments[k, 2]), segments[k, 5]
    record = int((tdb_days + offset_days - segments[k, 4]) / record_days)
    record = min(max(record, 0), int(segments[k, 3]) - 1)
    elapsed_days = (tdb_days - (segments[k, 4] + record * record_days)) + offset_days
    s = 2.0 * elapsed_days / record_days - 1.0

    terms = np.uint64((size - _RECORD_HEADER) // 3)
    first = np.uint64(int(segments[k, 1]) + record * size + _RECORD_HEADER)
    x = y = z = vx = vy = vz = 0.0
    value, previous_value, slope, previous_slope = 1.0, s, 0.0, 1.0
    for i in range(first, first + terms):
        cx, cy, cz = data[i], data[i + terms], data[i + terms + terms]
        x, y, z = x + cx * value, y + cy * value, z + cz * value
        vx, vy, vz = vx + cx * slope, vy + cy * slope, vz + cz * slope
        slope, previous_slope = 2.0 * s * slope + (2.0 * value - previous_slope), slope
        value, previous_value = 2.0 * s * value - previous_value, value
    length, speed = 1.0 / AU_KM, 2.0 / (record_days * AU_KM)
    return x * length, y * length, z * length, vx * speed, vy * speed, vz * speed


@kernel
def barycentric_states(series: Series, body: int, tdb_days: Floats) -> Floats:
    states = np.zeros((len(tdb_days), 6))
    while body != NO_CENTER:
        for row in range(len(tdb_days)):
            state = relative_state(series, body, tdb_days[row], 0.0)
            for axis in range(6):
                states[row, axis] += state[axis]
        body = series.bodies[body, 2]
    return states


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
        if entry.data_type != CHEBYSHEV_POSITIONS or entry.frame != ICRF:
            continue
        if entry.end_i > len(data):
            raise ValueError("it is cut short")
        start_s, record_s, size, count = data[entry.end_i - 4 : entry.end_i]
        days = start_s / DAY_S, record_s / DAY_S, entry.start_second / DAY_S
        found = segments[entry.target]
        found.append(Segment(file_index, entry.start_i - 1, int(size), int(count), *days))
        tracks[entry.target] = Track(entry.center, tuple(found), entry.end_second / DAY_S)
    return tracks
