"""A run's catalogue as a file, written a batch of objects at a time."""

import io
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv as pc
import pyarrow.parquet as pq

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError, OutsideEphemerisError, PiazziError, PropagationError
from piazzi.ephemeris.model import NONGRAV_TERMS
from piazzi.ephemeris.timescales import format_utc
from piazzi.flows.store import attention
from piazzi.flows.store.attention import Item
from piazzi.flows.store.database import FILE_NAME
from piazzi.flows.store.encoding import Columns, StoredDocument, load_document, stored_json, to_json
from piazzi.flows.store.packs import FIT, MASS
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.orbit import (
    DRIFT_KEYS,
    STATE_NAMES,
    drift_columns,
    orbit_from_document,
)
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.mass_table import mass_table_text
from piazzi.pipeline.formats.orbits import files
from piazzi.pipeline.formats.orbits.spk import Kernel, Span
from piazzi.pipeline.formats.text.delimited import safe_cell
from piazzi.pipeline.formats.text.files import atomically

FORMATS = ("csv", "parquet", *files.FORMATS)
_SUFFIXES = {
    ".json": "json",
    ".jsonl": "json",
    ".csv": "csv",
    ".parquet": "parquet",
    **files.SUFFIXES,
    ".ecsv": "ecsv",
    ".tex": "latex",
}
_TEXTS = ("object", "outcome", "message")
_COUNTS = ("read", "used", "rejected", "excluded")
_ELEMENTS = ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb")
_PARAMETERS = ("H", *NONGRAV_TERMS)
_NUMBERS = (
    *("arc_days", "rms_arcsec", "chi2", "reduced_chi2", "epoch_jd_tdb"),
    *(column for name in _ELEMENTS + _PARAMETERS for column in (name, f"sigma_{name}")),
    *STATE_NAMES,
    "shift_sigmas",
)
SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in _TEXTS),
        *((name, pa.int64()) for name in _COUNTS),
        *((name, pa.string()) for name in ("first_utc", "last_utc")),
        *((name, pa.float64()) for name in _NUMBERS),
        *((name, pa.bool_()) for name in ("new", "reused", "simulated")),
        *((name, pa.float64()) for name in DRIFT_KEYS),
        ("attention", pa.string()),
    ]
)
_COLUMNS = SCHEMA.names
# Only JSON holds them, and carrying them to an epoch would cost far more than the orbit.
_NO_SAMPLES: Document = {"samples": [], "alternatives": []}

log = logging.getLogger("piazzi")


def export_run(
    store: StoreReader,
    run: int,
    path: str | os.PathLike[str],
    format: str | None = None,
    designations: list[str] | None = None,
    epoch_tdb_days: float | None = None,
    span: Span | None = None,
    masses: bool = False,
) -> None:
    """The file appears whole or not at all, so a program that watches it never reads a part."""
    pieces = catalogue_file(
        store, run, format or format_of(path), designations, epoch_tdb_days, span, masses
    )
    with replacing(path, store.folder) as file:
        file.writelines(pieces)


def format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: no format has that suffix. Use {', '.join(_SUFFIXES)}.")
    return _SUFFIXES[suffix]


def catalogue_file(
    store: StoreReader,
    run: int,
    format: str,
    designations: list[str] | None = None,
    epoch_tdb_days: float | None = None,
    span: Span | None = None,
    masses: bool = False,
) -> Iterator[bytes]:
    """Tables and JSON have every object, failures too. The other formats hold only orbits.

    ECSV and LaTeX are for the table of `masses` alone.
    """
    if masses or format in ("ecsv", "latex"):
        if designations or epoch_tdb_days is not None or span:
            raise InputError("The table of masses has no objects and no dates to choose.")
        if not (documents := list(store.documents(run, MASS).values())):
            raise InputError(f"Run {run} has no masses, which this table is of.")
        return iter([mass_table_text(documents, format).encode()])
    if format not in FORMATS:
        raise InputError(f"A catalogue cannot be {format!r}. Choose from {', '.join(FORMATS)}.")
    files.check_span(format, span)
    if format in ("csv", "parquet"):
        tables = catalogue_tables(store, run, designations, epoch_tdb_days)
        return _csv(tables) if format == "csv" else _parquet(tables)
    batches, items = store.batches(run, FIT, designations), _items_by_object(store, run)
    if format == "json":
        return (
            b"".join(_json(fit, epoch_tdb_days, items[name]) for name, fit in fits.items())
            for fits in batches
        )
    if count := sum(len(items[name]) for name in designations or items):
        log.warning("Items that need attention, which %s cannot hold: %d.", format, count)
    fits = chain.from_iterable(batch.values() for batch in batches)
    if format == "spk":
        kernel = Kernel(span)
        for fit in fits:
            _written(fit, format, epoch_tdb_days, lambda saved: kernel.add(*saved))
        return kernel.pieces()
    lines = (
        _written(fit, format, epoch_tdb_days, partial(files.format_orbit, format=format))
        for fit in fits
    )
    return (f"{line}\n".encode() for line in lines if line)


def catalogue_tables(
    store: StoreReader,
    run: int,
    designations: list[str] | None = None,
    epoch_tdb_days: float | None = None,
) -> Iterator[pa.Table]:
    """One row per object. The first table is empty, so that even an empty run has its columns."""
    yield SCHEMA.empty_table()
    items = _items_by_object(store, run)
    for fits in store.batches(run, FIT, designations):
        changes = store.changes(run, fits)
        rows = [
            _row(_at_epoch(load_document(fit) | _NO_SAMPLES, epoch_tdb_days))
            | changes[name]
            | {"attention": " ".join(dict.fromkeys(item.code for item in items[name]))}
            for name, fit in fits.items()
        ]
        yield pa.Table.from_pylist(rows, SCHEMA)


def _items_by_object(store: StoreReader, run: int) -> dict[str | None, list[Item]]:
    items = defaultdict(list)
    for item in attention.unacknowledged(attention.after_run(store, store.run(run)) or ()):
        items[item.object].append(item)
    return items


def _at_epoch(fit: Document, tdb_days: float | None) -> Document:
    """One that cannot get there is left without an orbit, so that no other epoch slips in."""
    if tdb_days is None or not fit.get("state"):
        return fit
    try:
        return files.saved_document(files.SavedOrbit(orbit_from_document(fit).at(tdb_days), fit))
    except PropagationError as error:
        message = f"It has no orbit at this epoch. {error}"
        log.warning("%r: %s", fit["object"], message)
        absent = dict.fromkeys(fit.keys() & {"orbit_id", "state", "elements", "element_set"})
        return fit | absent | _NO_SAMPLES | {"message": message}


def _row(fit: Document) -> Document:
    arc, state, elements = (fit.get(key) or {} for key in ("arc", "state", "elements"))
    row: Document = fit | fit["observations"] | arc | elements | drift_columns(fit)
    row |= {"arc_days": arc.get("days"), "epoch_jd_tdb": state.get("epoch_jd_tdb")}
    row |= {f"sigma_{name}": sigma for name, sigma in elements.get("sigmas", {}).items()}
    for name, parameter in fit.get("parameters", {}).items():
        row |= {name: parameter["value"], f"sigma_{name}": parameter["sigma"]}
    if state:
        row |= zip(STATE_NAMES, state["position_au"] + state["velocity_au_per_day"], strict=True)
    return {name: row.get(name) for name in _COLUMNS}


def _json(stored: StoredDocument, epoch_tdb_days: float | None, items: list[Item]) -> bytes:
    if epoch_tdb_days is None:
        line = stored_json(stored)
    else:
        line = to_json(_at_epoch(load_document(stored), epoch_tdb_days)).encode()
    if items:
        listed = to_json([item.to_document() for item in items]).encode()
        line = b'%s,"attention":%s}' % (line.removesuffix(b"}"), listed)
    return line + b"\n"


def _written(
    stored: StoredDocument,
    format: str,
    epoch_tdb_days: float | None,
    write: Callable[[files.SavedOrbit], object],
) -> object:
    """What `write` gives, or None with a warning."""
    fit = load_document(stored)
    try:
        if fit["outcome"] == Outcome.PARTIAL and format in ("mpcorb", "comet", "spk"):
            raise InputError("its orbit fits only part of its arc, and this format cannot say so.")
        orbit = orbit_from_document(fit | _NO_SAMPLES)
        orbit = orbit if epoch_tdb_days is None else orbit.at(epoch_tdb_days)
        return write(files.SavedOrbit(orbit, fit))
    except OutsideEphemerisError:
        raise
    except PiazziError as error:
        log.warning("Left out %r: %s", fit["object"], error)
        return None


def _csv(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    """Arrow writes numbers many times faster than Python does, and with every digit."""
    yield ",".join(_COLUMNS).encode() + b"\n"
    for table in tables:
        texts = {
            name: list(map(safe_cell, table[name].to_pylist())) for name in (*_TEXTS, "attention")
        }
        safe = pa.table({name: texts.get(name, table[name]) for name in _COLUMNS}, SCHEMA)
        content = io.BytesIO()
        pc.write_csv(safe, content, pc.WriteOptions(include_header=False))
        yield content.getvalue()


def _parquet(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    content = io.BytesIO()
    with pq.ParquetWriter(content, SCHEMA, compression="zstd") as writer:
        for table in tables:
            writer.write_table(table)
    yield content.getvalue()


def exclusion_columns(store: StoreReader, run: int) -> dict[str, list[Any]]:
    rows, names = store.exclusions(run), ("file", "line", "object", "reason")
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def with_utc(residuals: Columns) -> Columns:
    if not residuals:
        return residuals
    return {"time_utc": format_utc(residuals["jd_tdb"] - J2000_JD), **residuals}


def replacing(path: str | os.PathLike[str], store_folder: Path) -> AbstractContextManager[BinaryIO]:
    """Write a file made from a store."""
    target = Path(path).expanduser().resolve()
    if target.parent == store_folder.resolve() and target.name.startswith(FILE_NAME):
        raise InputError(f"{path} is the store itself. Choose another name.")
    return atomically(path)
