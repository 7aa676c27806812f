"""Adding a pack's results to the store, without storing any of them twice."""

import sqlite3
from collections.abc import Iterable
from itertools import accumulate

import pyarrow as pa

from piazzi.flows.store.encoding import from_parquet, to_json, to_parquet
from piazzi.flows.store.packs import Entry, Pack, Part


def newest_results(
    connection: sqlite3.Connection, stage: str, fingerprints: Iterable[str]
) -> dict[str, int]:
    query = """SELECT fingerprint, max(id) FROM results
               WHERE stage = ? AND fingerprint IN (SELECT value FROM json_each(?))
               GROUP BY fingerprint"""
    rows = connection.execute(query, (stage, to_json(list(fingerprints))))
    return {row[0]: row[1] for row in rows}


def insert_pack(connection: sqlite3.Connection, pack: Pack) -> None:
    for whole in pack.parts:
        part = _without_known(connection, pack.stage, whole)
        firsts = _first_rows(part.entries)
        parquet = None
        if part.parquet is not None:
            parquet = insert_parquet(connection, part.parquet, firsts[-1])
        for entry, first in zip(part.entries, firsts, strict=False):
            _insert_entry(connection, pack.stage, entry, parquet, first)


def insert_parquet(connection: sqlite3.Connection, content: bytes, row_count: int) -> int | None:
    query = "INSERT INTO parquet (row_count, content) VALUES (?, ?)"
    return connection.execute(query, (row_count, content)).lastrowid


def keep_rows(content: bytes, spans: Iterable[tuple[int, int]]) -> bytes:
    """A Parquet table cut down to some spans, each a first row and a count."""
    table = from_parquet(content)
    return to_parquet(pa.concat_tables(table.slice(*span) for span in spans).combine_chunks())


def _first_rows(entries: list[Entry]) -> list[int]:
    return list(accumulate((entry.row_count for entry in entries), initial=0))


def _without_known(connection: sqlite3.Connection, stage: str, part: Part) -> Part:
    """Leave out what a forced run, or another run at the same time, has computed again."""
    known = newest_results(connection, stage, (entry.fingerprint for entry in part.entries))

    def is_known(entry: Entry) -> bool:
        if entry.fingerprint not in known:
            return False
        query = "SELECT document = ? AND reusable = ? FROM results WHERE id = ?"
        parameters = (entry.document, entry.reusable, known[entry.fingerprint])
        return bool(connection.execute(query, parameters).fetchone()[0])

    placed = zip(part.entries, _first_rows(part.entries), strict=False)
    new = [(entry, first) for entry, first in placed if not is_known(entry)]
    if len(new) == len(part.entries):
        return part
    spans = [(first, entry.row_count) for entry, first in new]
    parquet = keep_rows(part.parquet, spans) if part.parquet and new else None
    return Part([entry for entry, _ in new], parquet)


def _insert_entry(
    connection: sqlite3.Connection, stage: str, entry: Entry, parquet: int | None, first_row: int
) -> None:
    result = connection.execute(
        "INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
        (
            *(stage, entry.fingerprint, entry.reusable),
            *(parquet, first_row, entry.row_count, entry.document),
        ),
    ).lastrowid
    if entry.summary:
        places = ", ?" * len(entry.summary)
        connection.execute(f"INSERT INTO fits VALUES (?{places})", (result, *entry.summary))
