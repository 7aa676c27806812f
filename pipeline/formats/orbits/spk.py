"""Orbits as a SPICE kernel: Chebyshev series of the integrated path, in SPK segments of type 2.

The layout is that of NAIF's "DAF Required Reading" and "SPK Required Reading".
"""

import logging
import math
import struct
import tempfile
import zlib
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import AU_KM, DAY_S, JULIAN_YEAR_DAYS
from piazzi.ephemeris.errors import InputError, PropagationError
from piazzi.ephemeris.planets import calendar_date, load_ephemeris
from piazzi.ephemeris.spk import CHEBYSHEV_POSITIONS, ICRF
from piazzi.ephemeris.timescales import parse_utc
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.orbit import orbit_id
from piazzi.pipeline.documents.values import Document

YEARS_BEFORE, YEARS_AFTER = 1, 10
_NUMBERED_IDS = 20_000_000
# JPL's other IDs are serial numbers, which no rule gives. Ours lie above all that NAIF assigns.
_OWN_IDS = 1_000_000_000
_BARYCENTRE = 0

# A step of the integrator is of degree 9. Short binary fractions keep the nodes' times exact.
_TERMS = 12
_NODES = np.round(chebyshev.chebpts2(_TERMS) * 256) / 256
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
# A segment's records are all as short as its shortest step. It is split if that wastes more.
_RECORDS_A_STEP = 2

_RECORD_BYTES, _RECORD_WORDS, _COMMENT_BYTES, _NAME_BYTES = 1024, 128, 1000, 40
_SUMMARIES_A_RECORD = 25
_LONGEST_BODY_NAME = 36
_MOST_WORDS = 2**31 - 2**24
_TRANSFER_CHECK = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"


class Span(NamedTuple):
    """What a kernel covers. By default that is from before the observations to well after them."""

    first_tdb_days: float | None = None
    last_tdb_days: float | None = None

    def of(self, orbit: Orbit, fit: Document | None) -> tuple[float, float]:
        (first, last), arc = self, (fit or {}).get("arc")
        known = [orbit.state.tdb_days, *(days for days in self if days is not None)]
        if isinstance(arc, dict):
            known += [parse_utc(str(arc[end])) for end in ("first_utc", "last_utc") if end in arc]
        ephemeris = load_ephemeris(orbit.model.kernels)
        if first is None:
            first = max(min(known) - YEARS_BEFORE * JULIAN_YEAR_DAYS, ephemeris.first_tdb_days)
        if last is None:
            last = min(max(known) + YEARS_AFTER * JULIAN_YEAR_DAYS, ephemeris.last_tdb_days)
        return first, last


class _Segment(NamedTuple):
    naif_id: int
    first_s: float
    last_s: float
    first_word: int
    stop_word: int


class Kernel:
    """Takes orbits one by one. Their series wait on the disk, since the index must come first."""

    def __init__(self, span: Span | None = None) -> None:
        self._span = span or Span()
        self._names: dict[int, str] = {}
        self._remarks: list[str] = []
        self._segments: list[_Segment] = []
        self._series = tempfile.SpooledTemporaryFile(2**24)  # noqa: SIM115

    def add(self, orbit: Orbit, fit: Document | None = None) -> int:
        """Gives the object's NAIF ID. A path that strikes a body ends there."""
        wanted = self._span.of(orbit, fit)
        path, name = orbit.trajectory(*wanted), orbit.designation
        first, last = max(wanted[0], path.first_tdb_days), min(wanted[1], path.last_tdb_days)
        if path.impact and (first, last) != wanted:
            hit = f"hits {path.impact.body.title()} on {calendar_date(path.impact.tdb_days)}"
            if first >= last:
                raise PropagationError(f"The orbit {hit}.")
            logging.getLogger("piazzi").warning("%s %s, so its path ends there.", name, hit)
        naif_id = self._naif_id(name)
        # The integrator's steps lie on a grid, but for the two into which the epoch cuts one.
        edges = path.step_edges_tdb_days
        edges = edges[np.r_[True, edges[1:-1] != orbit.state.tdb_days, True]]
        edges = edges[edges.searchsorted(first, "right") - 1 : edges.searchsorted(last) + 1]
        for start, stop, count in _stretches(edges):
            word = self._series.tell() // 8
            words = _chebyshev_words(path, start, stop, count)
            if word + len(words) > _MOST_WORDS:
                raise InputError("A kernel holds 16 GB at most. Take fewer objects or years.")
            self._series.write(words.astype("<f8").tobytes())
            covered_s = max(start, first) * DAY_S, min(stop, last) * DAY_S
            self._segments.append(_Segment(naif_id, *covered_s, word, word + len(words)))
        self._names[naif_id] = f"({name})" if name.isdecimal() else _printable(name)
        self._remarks.append(
            f"{naif_id} {self._names[naif_id]}: {calendar_date(first)} to {calendar_date(last)}, "
            f"orbit {orbit_id(orbit)}, {load_ephemeris(orbit.model.kernels).name}, "
            f"{(fit or {}).get('outcome', 'not fitted here')}"
        )
        return naif_id

    def pieces(self) -> Iterator[bytes]:
        """The file: its first record, the comments, the summaries with their names, the series."""
        if not self._segments:
            raise InputError("There is no orbit to put in a kernel.")
        return self._pieces()

    def _pieces(self) -> Iterator[bytes]:
        comments = list(self._comment_records())
        pages = range(0, len(self._segments), _SUMMARIES_A_RECORD)
        numbers = range(2 + len(comments), 2 + len(comments) + 2 * len(pages), 2)
        offset, size = (numbers[-1] + 1) * _RECORD_WORDS, self._series.tell()
        opening = (b"DAF/SPK ", 2, 6, b"piazzi".ljust(60), numbers[0], numbers[-1])
        layout = "<8s2i60s3i8s603x28s297x"
        yield struct.pack(layout, *opening, offset + size // 8 + 1, b"LTL-IEEE", _TRANSFER_CHECK)
        yield from comments
        chain = [0, *numbers, 0]
        for index, page in enumerate(pages):
            segments = self._segments[page : page + _SUMMARIES_A_RECORD]
            summaries, names = struct.pack("<3d", chain[index + 2], chain[index], len(segments)), ""
            for naif_id, first_s, last_s, first_word, stop_word in segments:
                kind = naif_id, _BARYCENTRE, ICRF, CHEBYSHEV_POSITIONS
                addresses = offset + first_word + 1, offset + stop_word
                summaries += struct.pack("<2d6i", first_s, last_s, *kind, *addresses)
                names += self._names[naif_id].ljust(_NAME_BYTES)
            yield summaries.ljust(_RECORD_BYTES, b"\0") + names.encode().ljust(_RECORD_BYTES)
        with self._series as series:
            series.seek(0)
            yield from iter(partial(series.read, 2**20), b"")
        yield bytes(-size % _RECORD_BYTES)

    def _naif_id(self, name: str) -> int:
        if name.isdecimal() and int(name) < _NUMBERED_IDS:
            if (naif_id := _NUMBERED_IDS + int(name)) in self._names:
                raise InputError("the kernel already has an orbit of this object.")
            return naif_id
        naif_id = _OWN_IDS + zlib.crc32(name.encode(errors="replace")) % _OWN_IDS
        while naif_id in self._names:
            naif_id += 1
        return naif_id

    def _comment_records(self) -> Iterator[bytes]:
        """Saved to a file, they are a text kernel that gives SPICE the objects' names."""
        lines = [f"Written by piazzi {version('piazzi')}. Barycentric ICRF, in TDB.", ""]
        lines += [*self._remarks, "", r"\begindata"]
        for naif_id, name in self._names.items():
            lines += [f"NAIF_BODY_NAME += '{name}'", f"NAIF_BODY_CODE += {naif_id}"]
        text = "\0".join([*lines, r"\begintext", "\x04"]).encode("ascii", "replace")
        for start in range(0, len(text), _COMMENT_BYTES):
            yield text[start : start + _COMMENT_BYTES].ljust(_RECORD_BYTES)


def _printable(name: str) -> str:
    return "".join(c if " " <= c <= "~" and c != "'" else "?" for c in name[:_LONGEST_BODY_NAME])


def _stretches(edges: Floats) -> Iterator[tuple[float, float, int]]:
    """The start, the end and the count of records of each segment."""
    steps = np.diff(edges)
    count = math.ceil((edges[-1] - edges[0]) / 2 ** math.floor(math.log2(steps.min())))
    if count <= _RECORDS_A_STEP * len(steps):
        yield edges[0], edges[-1], count
    else:
        yield from _stretches(edges[: len(edges) // 2 + 1])
        yield from _stretches(edges[len(edges) // 2 :])


def _chebyshev_words(path: Trajectory, start_days: float, stop_days: float, count: int) -> Floats:
    """Each record's middle, half-length and series for x, y and z; then the segment's directory."""
    half_days = (stop_days - start_days) / count / 2
    middles = start_days + half_days * np.arange(1, 2 * count, 2)
    times = np.add.outer(middles, half_days * _NODES).clip(start_days, stop_days)
    positions_km = path.states(times.ravel())[:, :3].reshape(count, _TERMS, 3) * AU_KM
    series = (_TO_SERIES @ positions_km).transpose(0, 2, 1).reshape(count, -1)
    records = np.column_stack([middles * DAY_S, np.full(count, half_days * DAY_S), series])
    return np.append(records, [start_days * DAY_S, 2 * half_days * DAY_S, records.shape[1], count])
