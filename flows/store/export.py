"""A run's catalogue as a file, written a batch of objects at a time."""

import io
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.timescales import format_utc
from piazzi.flows.store.encoding import Columns, Document, to_json
from piazzi.flows.store.files import replacing
from piazzi.flows.store.packs import FIT
from piazzi.flows.store.reader import BATCH, StoreReader
from piazzi.pipeline.exchange.document import STATE_NAMES, orbit_from_document
from piazzi.pipeline.exchange.files import SavedOrbit, format_orbit
from piazzi.pipeline.text import csv_text

FORMATS = ("json", "csv", "parquet", "mpcorb", "mpc_orb")
_SUFFIXES = {
    **{".json": "json", ".jsonl": "json", ".csv": "csv", ".parquet": "parquet"},
    **{".dat": "mpcorb", ".mpcorb": "mpcorb"},
}
_COUNTS = ("read", "used", "rejected", "excluded")
_ELEMENTS = ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb")
_PARAMETERS = ("H", "A1", "A2", "A3")
_NUMBERS = (
    *("arc_days", "rms_arcsec", "chi2", "reduced_chi2", "epoch_jd_tdb"),
    *(column for name in _ELEMENTS + _PARAMETERS for column in (name, f"sigma_{name}")),
    *STATE_NAMES,
    "shift_sigmas",
)
SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("object", "outcome", "message")),
        *((name, pa.int64()) for name in _COUNTS),
        *((name, pa.string()) for name in ("first_utc", "last_utc")),
        *((name, pa.float64()) for name in _NUMBERS),
        *((name, pa.bool_()) for name in ("new", "reused")),
    ]
)


def export_run(
    store: StoreReader,
    run: int,
    path: str | os.PathLike[str],
    format: str | None = None,
    designations: list[str] | None = None,
) -> None:
    """The file appears whole or not at all, so a program that watches it never reads a part."""
    pieces = catalogue_file(store, run, format or format_of(path), designations)
    with replacing(path, store.folder) as file:
        file.writelines(pieces)


def format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: no format has that suffix. Use {', '.join(_SUFFIXES)}.")
    return _SUFFIXES[suffix]


def catalogue_file(
    store: StoreReader, run: int, format: str, designations: list[str] | None = None
) -> Iterator[bytes]:
    """Tables and JSON have every object, failures too. The MPC's formats hold only orbits."""
    if format not in FORMATS:
        raise InputError(f"A catalogue cannot be {format!r}. Choose from {', '.join(FORMATS)}.")
    if format in ("csv", "parquet"):
        tables = catalogue_tables(store, run, designations)
        return _csv(tables) if format == "csv" else _parquet(tables)
    batches = _batches(store, run, designations)
    return ("".join(_line(fit, format) for fit in fits).encode() for fits in batches)


def catalogue_tables(
    store: StoreReader, run: int, designations: list[str] | None = None
) -> Iterator[pa.Table]:
    """A row an object. The first table is empty, so that even an empty run has its columns."""
    yield SCHEMA.empty_table()
    for fits in _batches(store, run, designations):
        changes = store.changes(run, [fit["object"] for fit in fits])
        yield pa.Table.from_pylist([_row(fit) | changes[fit["object"]] for fit in fits], SCHEMA)


def _batches(store: StoreReader, run: int, names: list[str] | None) -> Iterator[list[Document]]:
    fits = (fit for _, fit in store.stream(run, FIT, names))
    while batch := list(islice(fits, BATCH)):
        yield batch


def _row(fit: Document) -> Document:
    arc, state, elements = (fit.get(key) or {} for key in ("arc", "state", "elements"))
    row: Document = fit | fit["observations"] | arc | elements
    row |= {"arc_days": arc.get("days"), "epoch_jd_tdb": state.get("epoch_jd_tdb")}
    row |= {f"sigma_{name}": sigma for name, sigma in elements.get("sigmas", {}).items()}
    for name, parameter in fit.get("parameters", {}).items():
        row |= {name: parameter["value"], f"sigma_{name}": parameter["sigma"]}
    if state:
        row |= zip(STATE_NAMES, state["position_au"] + state["velocity_au_per_day"], strict=True)
    return row


def _line(fit: Document, format: str) -> str:
    if format == "json":
        return to_json(fit) + "\n"
    try:
        return format_orbit(SavedOrbit(orbit_from_document(fit), fit), format) + "\n"
    except PiazziError as error:
        logging.getLogger("piazzi").warning("Left out %r: %s", fit["object"], error)
        return ""


def _csv(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    for index, table in enumerate(tables):
        text = csv_file(table.to_pydict())
        yield text.partition(b"\n")[2] if index else text


def _parquet(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    content = io.BytesIO()
    with pq.ParquetWriter(content, SCHEMA, compression="zstd") as writer:
        for table in tables:
            writer.write_table(table)
    yield content.getvalue()


def csv_file(columns: Mapping[str, Iterable[Any]]) -> bytes:
    return csv_text(columns).encode()


def exclusion_columns(store: StoreReader, run: int) -> dict[str, list[Any]]:
    rows, names = store.exclusions(run), ("file", "line", "object", "reason")
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def with_utc(residuals: Columns) -> Columns:
    if not residuals:
        return residuals
    return {"time_utc": format_utc(residuals["jd_tdb"] - J2000_JD), **residuals}
