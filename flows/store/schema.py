"""The format of the store, as the steps that build it.

A released step is never edited. A change of format is one more step at the end, and one more
fixture in tests/flows/store/formats.
"""

import sqlite3
from collections.abc import Callable, Sequence

Migration = Callable[[sqlite3.Connection], None]

APPLICATION_ID = int.from_bytes(b"PIAZ", "big")

_FORMAT_1 = """
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL,
    status TEXT NOT NULL,
    message TEXT NOT NULL DEFAULT '',
    started_utc TEXT NOT NULL,
    seconds REAL,
    prefect_url TEXT,
    previous_run INTEGER,
    outcomes TEXT NOT NULL DEFAULT '{}',
    config TEXT NOT NULL,
    provenance TEXT NOT NULL
);
CREATE TABLE stages (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    stage TEXT NOT NULL,
    seconds REAL NOT NULL,
    computed INTEGER NOT NULL,
    reused INTEGER NOT NULL,
    UNIQUE (run, stage)
);
CREATE TABLE exclusions (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    file TEXT NOT NULL,
    line INTEGER NOT NULL,
    object TEXT NOT NULL,
    reason TEXT NOT NULL
);
CREATE INDEX exclusions_of_run ON exclusions (run, object);
CREATE TABLE parquet (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    row_count INTEGER NOT NULL,
    content BLOB NOT NULL
);
CREATE TABLE results (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    stage TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    reusable INTEGER NOT NULL,
    parquet INTEGER REFERENCES parquet,
    first_row INTEGER,
    row_count INTEGER,
    document BLOB NOT NULL
);
CREATE INDEX results_by_fingerprint ON results (stage, fingerprint);
CREATE INDEX results_in_parquet ON results (parquet);
CREATE TABLE fits (
    result INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE,
    sort_key TEXT NOT NULL,
    outcome TEXT NOT NULL,
    used INTEGER,
    rejected INTEGER,
    excluded INTEGER,
    arc_days REAL,
    rms_arcsec REAL,
    reduced_chi2 REAL,
    a_au REAL,
    q_au REAL,
    e REAL,
    i_deg REAL,
    impact INTEGER NOT NULL
);
CREATE INDEX fits_that_impact ON fits (result) WHERE impact;
CREATE TABLE members (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    stage TEXT NOT NULL,
    subject TEXT NOT NULL,
    result INTEGER NOT NULL REFERENCES results,
    reused INTEGER NOT NULL,
    new INTEGER NOT NULL DEFAULT 0,
    previous_outcome TEXT,
    shift_sigmas REAL,
    PRIMARY KEY (run, stage, subject)
) WITHOUT ROWID;
CREATE INDEX members_of_result ON members (result);
CREATE TABLE schedules (
    name TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    upcoming_utc TEXT NOT NULL
)
"""


def _create_format_1(connection: sqlite3.Connection) -> None:
    # One statement at a time, because executescript would commit the caller's transaction.
    for statement in _FORMAT_1.split(";"):
        connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")


MIGRATIONS: Sequence[Migration] = (_create_format_1,)
"""Step n turns format n into format n + 1. An empty file has format 0."""


def newest_format() -> int:
    return len(MIGRATIONS)


def format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """Apply the missing steps, inside the caller's transaction: all of them or none."""
    for version in range(format_of(connection), newest_format()):
        MIGRATIONS[version](connection)
        connection.execute(f"PRAGMA user_version = {version + 1}")
