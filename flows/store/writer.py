"""Writing a store. Each call is one transaction, so a killed run loses one chunk at most."""

import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import accumulate
from typing import Any

import pyarrow as pa

from piazzi.flows.store import locks
from piazzi.flows.store.comparison import shift_sigmas
from piazzi.flows.store.database import StoreError
from piazzi.flows.store.encoding import (
    from_json,
    from_parquet,
    load_document,
    to_json,
    to_parquet,
    valid_text,
)
from piazzi.flows.store.packs import FIT, Entry, Pack, Part
from piazzi.flows.store.reader import Status, StoreReader
from piazzi.flows.store.schema import insert_row, insert_rows
from piazzi.pipeline.core.observations import Exclusion


class StoreWriter(StoreReader):
    """Makes the store if there is none, and brings one of an older format up to date."""

    _writes = True

    @contextmanager
    def record(
        self, name: str, config: Mapping[str, Any], *, wait_seconds: float = 0.0
    ) -> Iterator["Recording"]:
        """A new run of the reduction `name`, which ends as the block does.

        Raises BusyError if another run of it is still going after `wait_seconds`.
        """
        name = valid_text(name)
        with locks.running(self.folder, name, wait_seconds):
            recording = Recording(self, name, config)
            try:
                yield recording
            except BaseException as error:
                status = Status.FAILED if isinstance(error, Exception) else Status.INTERRUPTED
                with suppress(StoreError):  # On a full disk, the first error is the one to tell.
                    recording.end(status, str(error))
                raise
            recording.end(Status.COMPLETED)

    def set_schedule(self, name: str, description: str, upcoming: Sequence[datetime]) -> None:
        """Tell the dashboard when a reduction will run. No times withdraw its schedule."""
        name = valid_text(name)
        with self.database.transaction() as connection:
            missed = self.missed_run(name) if upcoming else None
            if missed and self.ran_since(name, missed):
                missed = None
            # A time that has only just passed is still to be judged.
            awaited = self.awaited_runs(name) if upcoming and not missed else []
            times = [moment.astimezone(UTC).isoformat() for moment in (*awaited, *upcoming)]
            connection.execute(
                "REPLACE INTO schedules VALUES (?, ?, ?, ?)",
                (name, description, to_json(times), missed and missed.isoformat()),
            )


class Recording:
    """A run being written."""

    def __init__(self, store: StoreWriter, name: str, config: Mapping[str, Any]) -> None:
        self._store = store
        self._began = time.monotonic()
        previous = store.last_completed(name)
        self.previous_run = None if previous is None else previous.id
        now = datetime.now(UTC).isoformat(timespec="seconds")
        with store.database.transaction() as connection:
            connection.execute(
                "UPDATE runs SET status = ? WHERE name = ? AND status = ?",
                (Status.INTERRUPTED, name, Status.RUNNING),
            )
            connection.execute(
                """INSERT INTO runs (name, status, started_utc, previous_run, config, provenance)
                   VALUES (?, ?, ?, ?, ?, '{}')""",
                (name, Status.RUNNING, now, self.previous_run, to_json(config)),
            )
            self.id: int = store.database.value("SELECT last_insert_rowid()")

    def describe(self, *, prefect_url: str | None = None, **provenance: Any) -> None:
        """Add to the run's provenance: inputs, ephemeris, versions and the like."""
        with self._store.database.transaction() as connection:
            merged = to_json(self._store.provenance(self.id) | provenance)
            connection.execute(
                """UPDATE runs SET provenance = ?, prefect_url = coalesce(?, prefect_url)
                   WHERE id = ?""",
                (merged, prefect_url, self.id),
            )

    def exclude(self, exclusions: Iterable[Exclusion]) -> None:
        rows = [
            (self.id, valid_text(file), int(line), valid_text(name), valid_text(reason))
            for file, line, name, reason, _ in exclusions
        ]
        with self._store.database.transaction() as connection:
            connection.executemany("INSERT INTO exclusions VALUES (?, ?, ?, ?, ?)", rows)

    def save(
        self,
        stage: str,
        fingerprints: Mapping[str, str],
        computed: Pack | None = None,
        *,
        seconds: float = 0.0,
        shifts: Mapping[str, float | None] = {},
    ) -> None:
        """Give each subject its result: from `computed` if it is there, else from the store.

        `seconds` is added to the stage's time. With no subjects, that is all that happens.
        `shifts` has those of fits from the previous run's that are known already, in sigmas.
        """
        parts = computed.parts if computed else []
        fresh = {entry.fingerprint for part in parts for entry in part.entries}
        with self._store.database.transaction() as connection:
            if computed:
                self._insert(connection, computed)
            newest = self._store.result_ids(stage, fingerprints.values())
            results = {name: newest[key] for name, key in fingerprints.items()}
            reused = {name for name, key in fingerprints.items() if key not in fresh}
            connection.executemany(
                "INSERT INTO members (run, stage, subject, result, reused) VALUES (?, ?, ?, ?, ?)",
                [(self.id, stage, name, results[name], name in reused) for name in results],
            )
            self._count_work(connection, stage, seconds, len(results) - len(reused), len(reused))
            if stage == FIT:
                self._mark_changes(connection, results, shifts)
                self._count_outcomes(connection, list(results.values()))

    def end(self, status: Status, message: str = "") -> None:
        with self._store.database.transaction() as connection:
            connection.execute(
                "UPDATE runs SET status = ?, message = ?, seconds = ? WHERE id = ?",
                (status, valid_text(message), time.monotonic() - self._began, self.id),
            )

    def _insert(self, connection: sqlite3.Connection, pack: Pack) -> None:
        """Add a pack's results, without storing any of them twice."""
        for whole in pack.parts:
            part = _without_known(self._store, pack.stage, whole)
            firsts = _first_rows(part.entries)
            parquet = None
            if part.parquet is not None:
                parquet = insert_parquet(connection, part.parquet, firsts[-1])
            rows = [
                (None, pack.stage, e.fingerprint, e.reusable, parquet, at, e.row_count, e.document)
                for e, at in zip(part.entries, firsts, strict=False)
            ]
            added = list(zip(insert_rows(connection, "results", rows), part.entries, strict=True))
            insert_rows(connection, "fits", [(n, *e.summary) for n, e in added if e.summary])
            insert_rows(connection, "orbits", [(n, *e.orbit) for n, e in added if e.orbit])
            insert_rows(connection, "flagged", [(n,) for n, e in added if e.flagged])

    def _mark_changes(
        self,
        connection: sqlite3.Connection,
        results: Mapping[str, int],
        shifts: Mapping[str, float | None],
    ) -> None:
        """Note which objects are new since the previous run, and how far the others have moved."""

        def shift(name: str, before: int) -> float | None:
            if name in shifts:
                return shifts[name]
            query = "SELECT document FROM results WHERE id = ?"
            fits = (self._store.database.value(query, (n,)) for n in (before, results[name]))
            return shift_sigmas(*map(load_document, fits))

        query = """SELECT fit.key, before.result, outcome
                   FROM json_each(?) AS fit LEFT JOIN members AS before
                       ON run = ? AND stage = ? AND subject = fit.key
                   LEFT JOIN fits ON fits.result = before.result
                   WHERE before.result IS NOT fit.value"""
        differing = connection.execute(query, (to_json(results), self.previous_run, FIT))
        marks = [
            (before is None, outcome, before and shift(name, before), self.id, FIT, name)
            for name, before, outcome in differing.fetchall()
        ]
        connection.executemany(
            """UPDATE members SET new = ?, previous_outcome = ?, shift_sigmas = ?
               WHERE run = ? AND stage = ? AND subject = ?""",
            marks,
        )

    def _count_work(
        self, connection: sqlite3.Connection, stage: str, seconds: float, computed: int, reused: int
    ) -> None:
        connection.execute(
            """INSERT INTO stages VALUES (?, ?, ?, ?, ?) ON CONFLICT (run, stage) DO UPDATE SET
                   seconds = seconds + excluded.seconds,
                   computed = computed + excluded.computed,
                   reused = reused + excluded.reused""",
            (self.id, stage, seconds, computed, reused),
        )

    def _count_outcomes(self, connection: sqlite3.Connection, results: list[int]) -> None:
        query = "SELECT outcome FROM json_each(?) JOIN fits ON result = value"
        outcomes = Counter(row[0] for row in connection.execute(query, (to_json(results),)))
        [(so_far,)] = connection.execute("SELECT outcomes FROM runs WHERE id = ?", (self.id,))
        outcomes.update(from_json(so_far))
        connection.execute(
            "UPDATE runs SET outcomes = ? WHERE id = ?", (to_json(outcomes), self.id)
        )


def insert_parquet(connection: sqlite3.Connection, content: bytes, row_count: int) -> int:
    return insert_row(connection, "parquet", None, row_count, content)


def keep_rows(content: bytes, spans: Iterable[tuple[int, int]]) -> bytes:
    """A Parquet table cut down to some spans, each a first row and a count."""
    table = from_parquet(content)
    return to_parquet(pa.concat_tables(table.slice(*span) for span in spans).combine_chunks())


def _first_rows(entries: list[Entry]) -> list[int]:
    return list(accumulate((entry.row_count for entry in entries), initial=0))


def _without_known(store: StoreReader, stage: str, part: Part) -> Part:
    """Leave out what a forced run, or another run at the same time, has computed again."""
    known = store.result_ids(stage, (entry.fingerprint for entry in part.entries))

    def is_known(entry: Entry) -> bool:
        if entry.fingerprint not in known:
            return False
        query = "SELECT document = ? AND reusable = ? FROM results WHERE id = ?"
        parameters = (entry.document, entry.reusable, known[entry.fingerprint])
        return bool(store.database.value(query, parameters))

    with_rows = zip(part.entries, _first_rows(part.entries), strict=False)
    new = [(entry, first) for entry, first in with_rows if not is_known(entry)]
    if len(new) == len(part.entries):
        return part
    spans = [(first, entry.row_count) for entry, first in new]
    parquet = keep_rows(part.parquet, spans) if part.parquet and new else None
    return Part([entry for entry, _ in new], parquet)
