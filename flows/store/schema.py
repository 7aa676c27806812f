"""The format of the store, as the steps that build it.

A released step is never edited. A change of format is one more step at the end, and one more
fixture in tests/flows/store/formats. All SQL must suit SQLite 3.34, that of Rocky and Alma 9.
"""

import sqlite3
from collections.abc import Callable, Sequence

from piazzi.flows.store.encoding import load_document
from piazzi.flows.store.packs import FIT, OBSERVATIONS, is_flagged, orbit_row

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

_FORMAT_2 = """
ALTER TABLE runs ADD COLUMN attention TEXT;
ALTER TABLE schedules ADD COLUMN missed_utc TEXT;
CREATE TABLE orbits (
    result INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE,
    message TEXT NOT NULL,
    epoch_jd_tdb REAL,
    node_deg REAL,
    peri_deg REAL,
    tp_jd_tdb REAL,
    x_au REAL,
    y_au REAL,
    z_au REAL,
    vx_au_per_day REAL,
    vy_au_per_day REAL,
    vz_au_per_day REAL,
    H REAL
);
CREATE TABLE flagged (result INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    reduction TEXT NOT NULL,
    kind TEXT NOT NULL,
    stage TEXT,
    object TEXT,
    code TEXT NOT NULL,
    occasion TEXT NOT NULL,
    earlier_result INTEGER,
    first_run INTEGER NOT NULL,
    since_utc TEXT NOT NULL,
    acknowledged_utc TEXT,
    cleared_run INTEGER
);
CREATE INDEX alarms_of_reduction ON alarms (reduction, cleared_run);
CREATE TABLE wordings (
    alarm INTEGER NOT NULL REFERENCES alarms ON DELETE CASCADE,
    run INTEGER NOT NULL,
    text TEXT NOT NULL,
    advice TEXT NOT NULL,
    PRIMARY KEY (alarm, run)
);
CREATE TABLE deliveries (
    alarm INTEGER NOT NULL REFERENCES alarms ON DELETE CASCADE,
    target TEXT NOT NULL,
    sent_utc TEXT,
    PRIMARY KEY (alarm, target)
) WITHOUT ROWID;
CREATE VIEW run_objects AS
    SELECT runs.name AS reduction, members.run AS run, subject AS object, outcome,
        orbits.message AS message, used, rejected, excluded, arc_days, rms_arcsec, reduced_chi2,
        epoch_jd_tdb, a_au, q_au, e, i_deg, node_deg, peri_deg, tp_jd_tdb, H,
        x_au, y_au, z_au, vx_au_per_day, vy_au_per_day, vz_au_per_day,
        impact, new, shift_sigmas
    FROM runs JOIN members ON members.run = runs.id AND stage = 'fit'
        JOIN fits USING (result) LEFT JOIN orbits USING (result);
CREATE VIEW objects AS
    SELECT * FROM run_objects
    WHERE run IN (SELECT max(id) FROM runs WHERE status = 'completed' GROUP BY name);
CREATE VIEW attention AS
    SELECT id, reduction, kind, stage, object, code, text, advice, first_run, since_utc
    FROM alarms JOIN wordings ON alarm = id
        AND run = (SELECT max(run) FROM wordings WHERE alarm = id)
    WHERE cleared_run IS NULL AND acknowledged_utc IS NULL
"""


def _execute(connection: sqlite3.Connection, script: str) -> None:
    # One statement at a time, because executescript would commit the caller's transaction.
    for statement in script.split(";"):
        connection.execute(statement)


def _create_format_1(connection: sqlite3.Connection) -> None:
    _execute(connection, _FORMAT_1)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _add_format_2(connection: sqlite3.Connection) -> None:
    _execute(connection, _FORMAT_2)
    query = "SELECT id, stage, document FROM results WHERE stage != ?"
    for result, stage, stored in connection.execute(query, (OBSERVATIONS,)):
        document = load_document(stored)
        if stage == FIT:
            insert_row(connection, "orbits", result, *orbit_row(document))
        if is_flagged(stage, document):
            insert_row(connection, "flagged", result)


def insert_row(connection: sqlite3.Connection, table: str, *values: object) -> int:
    """Gives its rowid."""
    return insert_rows(connection, table, [values])[0]


def insert_rows(
    connection: sqlite3.Connection, table: str, rows: Sequence[Sequence[object]]
) -> range:
    """Gives the rowids that SQLite chose, which within a transaction follow one another."""
    if rows:
        marks = ", ".join("?" * len(rows[0]))
        connection.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
    [(last,)] = connection.execute("SELECT last_insert_rowid()")
    return range(last + 1 - len(rows), last + 1)


MIGRATIONS: Sequence[Migration] = (_create_format_1, _add_format_2)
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
