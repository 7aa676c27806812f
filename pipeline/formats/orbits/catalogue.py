"""A whole catalogue of orbits, read in bulk. A large one is kept in the cache, near its night."""

import hashlib
import json
import logging
import math
import os
from array import array
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.bodies import BODIES
from piazzi.ephemeris.cache import cache_folder, cached_array
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.orbit import orbit_document, orbit_from_document
from piazzi.pipeline.documents.values import reading
from piazzi.pipeline.formats.orbits.files import no_orbit_error, orbit_records
from piazzi.pipeline.formats.orbits.record import OrbitRecord
from piazzi.pipeline.formats.text.files import read_bytes
from piazzi.pipeline.identification.known import (
    KnownOrbits,
    Sketch,
    Table,
    carried_to,
    sketch_table,
)

CACHED_FROM_BYTES = 5_000_000
# The integrator's longest step. From there, any night of that month is one step away.
_EPOCH_GRID_DAYS = 32.0
# A catalogue that is fetched daily must not fill the disk.
_CACHED_FILES, _PROBLEMS_SHOWN = 6, 10
_PERTURBERS = {str(body.number) for body in BODIES if body.number}


class _Parsed(NamedTuple):
    table: Table
    orbits: list[Orbit]
    qualities: dict[str, tuple[float, float]]
    problems: list[str]


def read_catalogue(path: str | os.PathLike[str], near_tdb_days: float) -> KnownOrbits:
    """Any orbit file, for use about that date. A bad record is logged and stops no other."""
    content = read_bytes(path)
    if len(content) < CACHED_FROM_BYTES:
        table, orbits, qualities, problems = _parse(content, path)
    else:
        epoch_days = round(near_tdb_days / _EPOCH_GRID_DAYS) * _EPOCH_GRID_DAYS
        table, orbits, qualities, problems = _cached(content, path, epoch_days)
    if not (len(table) or orbits):
        raise no_orbit_error(str(path), problems)
    if len(problems) > _PROBLEMS_SHOWN:
        problems[_PROBLEMS_SHOWN:] = [f"{path}: {len(problems):,} records in all gave no orbit."]
    for problem in problems:
        logging.getLogger("piazzi").warning("%s", problem)
    return KnownOrbits(orbits, table, qualities)


def _cached(content: bytes, path: str | os.PathLike[str], epoch_days: float) -> _Parsed:
    key = hashlib.sha256(content)
    key.update(f"{path} {epoch_days} {load_ephemeris().digest()}".encode(errors="replace"))
    name, parsed = f"catalogue-{key.hexdigest()[:24]}", cache(lambda: _parse(content, path))

    def the_rest() -> np.typing.NDArray[np.uint8]:
        _, orbits, qualities, problems = parsed()
        rest = [[orbit_document(orbit) for orbit in orbits], qualities, problems]
        return np.frombuffer(json.dumps(rest).encode(), np.uint8)

    table = cached_array(name, lambda: carried_to(parsed().table, epoch_days))
    documents, qualities, problems = json.loads(cached_array(f"{name}-rest", the_rest).tobytes())
    with suppress(OSError):
        files = sorted(cache_folder().glob("catalogue-*.npy"), key=lambda f: f.stat().st_mtime)
        for file in files[:-_CACHED_FILES]:
            file.unlink()
    return _Parsed(table, [orbit_from_document(each) for each in documents], qualities, problems)


def _parse(content: bytes, path: str | os.PathLike[str]) -> _Parsed:
    names, numbers, orbits, problems = [], array("d"), [], []
    ephemeris, qualities = load_ephemeris(), {}
    for record in orbit_records(content, path):
        sketch = _sketch(record)
        if sketch and ephemeris.first_tdb_days < sketch.tdb_days < ephemeris.last_tdb_days:
            names.append(record.designation)
            numbers.extend(sketch)
            continue
        try:
            with reading(f"{path}, line {record.line}" if record.line else str(path)):
                orbits.append(record.build()[0])
                if record.quality:
                    qualities[record.designation] = record.quality()
        except PiazziError as error:
            problems.append(str(error))
    sketches = np.frombuffer(numbers).reshape(-1, len(Sketch._fields))
    return _Parsed(sketch_table(names, sketches), orbits, qualities, problems)


def _sketch(record: OrbitRecord) -> Sketch | None:
    """None for all that is out of the ordinary: building it gives the orbit, or says why not."""
    if not (record.sketch and record.designation) or record.designation in _PERTURBERS:
        return None
    try:
        sketch = record.sketch()
    except (ValueError, TypeError, LookupError, ArithmeticError, InputError):
        return None
    sound = sketch and sketch.q_au > 0 and sketch.e >= 0 and math.isfinite(sum(sketch[:7]))
    return sketch if sound else None
