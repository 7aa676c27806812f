"""Reading a store: its runs, and the results that each run is made of."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from piazzi.flows.store import locks
from piazzi.flows.store.database import Database, NotStoredError
from piazzi.flows.store.encoding import (
    Columns,
    StoredDocument,
    from_json,
    from_parquet,
    load_document,
    to_columns,
    to_json,
    valid_text,
)
from piazzi.flows.store.packs import FIT
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.observations import Exclusion
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.observations.merging import DUPLICATE, REPLACED

DEFAULT_FOLDER = Path("piazzi-store")
BATCH = 1000
"""Results read at a time, so that memory does not grow with the catalogue."""
GRACE = timedelta(minutes=5)
"""How late a scheduled run may start."""

_RUNS = """
    SELECT id, name, status, message, started_utc, seconds, prefect_url, previous_run, outcomes,
        attention
    FROM runs"""
# The runs of a sweep are called "NAME [LABEL]".
_SCHEDULED = "FROM runs WHERE (name = :name OR instr(name, :name || ' [') = 1)"
_MEMBERS = "members JOIN results ON results.id = members.result"
_OF_RUN = "members.run = ? AND members.stage = ?"
_AMONG = "IN (SELECT value FROM json_each(?))"


class Status(StrEnum):
    RUNNING = "running"
    COMPLETED = "completed"
    """Every object has an outcome, whether or not that is an orbit."""
    FAILED = "failed"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Run:
    """What the store knows of a run as a whole."""

    id: int
    name: str
    """That of the reduction."""
    status: Status
    message: str
    started_utc: datetime
    seconds: float | None
    prefect_url: str | None
    previous_run: int | None
    """The reduction's last completed run when this one began."""
    outcomes: dict[str, int]
    attention: dict[str, int] | None = None
    """How many items of each kind needed attention when it ended, if that is known."""

    @property
    def objects(self) -> int:
        return sum(self.outcomes.values())


@dataclass(frozen=True)
class StageTiming:
    stage: str
    seconds: float
    computed: int
    reused: int


@dataclass(frozen=True)
class NextRun:
    name: str
    description: str
    time_utc: datetime


def _absent(run: int, stage: str, subject: str) -> NotStoredError:
    what = "object" if stage == FIT else f"{stage} result for"
    return NotStoredError(f"Run {run} has no {what} {subject!r}.")


class StoreReader:
    """Changes nothing, and works on a read-only folder and while runs are writing."""

    _writes = False

    def __init__(self, folder: str | PathLike[str] = DEFAULT_FOLDER) -> None:
        self.folder = Path(folder).expanduser()
        self.database = Database(self.folder, write=self._writes)

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Runs.

    def runs(self, name: str | None = None, *, limit: int = -1, offset: int = 0) -> list[Run]:
        """Newest first; of one reduction, if named."""
        query = f"{_RUNS} WHERE name = coalesce(?, name) ORDER BY id DESC LIMIT ? OFFSET ?"
        return [self._run(row) for row in self.database.rows(query, (name, limit, offset))]

    def count_runs(self) -> int:
        return int(self.database.value("SELECT count(*) FROM runs"))

    def run(self, reference: int | str = "latest") -> Run:
        """A run by its number, or the last completed one: "latest", or a reduction's name."""
        text = valid_text(str(reference))
        if text.isascii() and text.isdigit():
            rows = self.database.rows(f"{_RUNS} WHERE id = ?", (text,))
            found = self._run(rows[0]) if rows else None
        else:
            found = self.last_completed(None if text == "latest" else text)
        if found is None:
            wanted = "completed run" if text == "latest" else f"run {text!r}"
            numbers = ", ".join(f"{run.id} ({run.name})" for run in self.runs(limit=5))
            hint = f"Its newest runs: {numbers}." if numbers else "It is empty."
            raise NotStoredError(f"The store has no {wanted}. {hint}")
        return found

    def last_completed(self, name: str | None = None) -> Run | None:
        query = f"{_RUNS} WHERE status = ? AND name = coalesce(?, name) ORDER BY id DESC LIMIT 1"
        rows = self.database.rows(query, (Status.COMPLETED, name))
        return self._run(rows[0]) if rows else None

    def _run(self, row: sqlite3.Row) -> Run:
        fields = dict(row)
        fields["status"] = self._status(row)
        fields["started_utc"] = datetime.fromisoformat(row["started_utc"])
        fields["outcomes"] = from_json(row["outcomes"])
        fields["attention"] = row["attention"] and from_json(row["attention"])
        return Run(**fields)

    def _status(self, row: sqlite3.Row) -> Status:
        """A killed run cannot say so, but its lock dies with it."""
        if row["status"] != Status.RUNNING or locks.is_running(self.folder, row["name"]):
            return Status(row["status"])
        # It may have ended well since the row was read.
        status = Status(self.database.value("SELECT status FROM runs WHERE id = ?", (row["id"],)))
        return Status.INTERRUPTED if status == Status.RUNNING else status

    def config(self, run: int) -> Document:
        return dict(from_json(self.database.value("SELECT config FROM runs WHERE id = ?", (run,))))

    def provenance(self, run: int) -> Document:
        query = "SELECT provenance FROM runs WHERE id = ?"
        return dict(from_json(self.database.value(query, (run,))))

    def stages(self, run: int) -> list[StageTiming]:
        query = "SELECT stage, seconds, computed, reused FROM stages WHERE run = ? ORDER BY rowid"
        return [StageTiming(*row) for row in self.database.rows(query, (run,))]

    def exclusions(self, run: int, *, limit: int = -1) -> list[Exclusion]:
        """Duplicates and replaced records come last, so as not to hide the damaged ones."""
        query = """SELECT file, line, object, reason FROM exclusions WHERE run = ?
                   ORDER BY instr(reason, ?) = 1 OR reason = ?, rowid LIMIT ?"""
        rows = self.database.rows(query, (run, DUPLICATE, REPLACED, limit))
        return [Exclusion(*row) for row in rows]

    def count_exclusions(self, run: int) -> int:
        return int(self.database.value("SELECT count(*) FROM exclusions WHERE run = ?", (run,)))

    # Schedules.

    def next_runs(self) -> list[NextRun]:
        """The next time of each schedule that is being served, soonest first."""
        now, found = datetime.now(UTC), []
        for name, description, upcoming, _ in self.database.rows("SELECT * FROM schedules"):
            times = [t for t in map(datetime.fromisoformat, from_json(upcoming)) if t > now]
            found += [NextRun(name, description, min(times))] if times else []
        return sorted(found, key=lambda run: run.time_utc)

    def awaited_runs(self, name: str) -> list[datetime]:
        """The scheduled times that have passed with no run beginning or ending soon after."""
        query = f"""SELECT 1 {_SCHEDULED} AND (
            strftime('%s', started_utc) + 0 BETWEEN :first AND :last
            OR strftime('%s', started_utc) + seconds BETWEEN :first AND :last)"""

        def was_kept(due: datetime) -> bool:
            span = {"first": int(due.timestamp()), "last": (due + GRACE).timestamp()}
            return bool(self.database.value(query, {"name": name, **span}))

        now = datetime.now(UTC)
        return [due for due in self._scheduled_times(name) if due <= now and not was_kept(due)]

    def missed_run(self, name: str) -> datetime | None:
        """When the reduction first failed to run as scheduled, unless it is running again."""
        if noted := self.database.value("SELECT missed_utc FROM schedules WHERE name = ?", (name,)):
            return datetime.fromisoformat(noted)
        now, times = datetime.now(UTC), self._scheduled_times(name)
        if times and times[-1] <= now:  # A live `piazzi serve` always has a later time announced.
            return min(self.awaited_runs(name), default=times[-1])
        return next((due for due in self.awaited_runs(name) if due + GRACE < now), None)

    def ran_since(self, name: str, moment: datetime) -> bool:
        """Whether a run of the reduction has both begun and ended since then."""
        query = f"""SELECT 1 {_SCHEDULED} AND seconds IS NOT NULL
                    AND strftime('%s', started_utc) + 0 > :moment"""
        return bool(self.database.value(query, {"name": name, "moment": moment.timestamp()}))

    def _scheduled_times(self, name: str) -> list[datetime]:
        times = self.database.value("SELECT upcoming_utc FROM schedules WHERE name = ?", (name,))
        return sorted(map(datetime.fromisoformat, from_json(times or "[]")))

    # The results of a run, by subject.

    def fingerprints(
        self, run: int, stage: str, subjects: Iterable[str] | None = None
    ) -> dict[str, str]:
        return {row[0]: row[1] for row in self._members("fingerprint", run, stage, subjects)}

    def row_counts(self, run: int, stage: str) -> dict[str, int]:
        """In the order of storing, in which neighbours share a table and so are cheap to read."""
        rows = self._members("row_count, results.id", run, stage, None)
        return {subject: count for subject, count, _ in sorted(rows, key=lambda row: row["id"])}

    def documents(
        self, run: int, stage: str, subjects: Iterable[str] | None = None
    ) -> dict[str, Document]:
        return {r[0]: load_document(r[1]) for r in self._members("document", run, stage, subjects)}

    def document(self, run: int, stage: str, subject: str) -> Document:
        found = self.documents(run, stage, [subject])
        if subject not in found:
            raise _absent(run, stage, subject)
        return found[subject]

    def columns(
        self,
        run: int,
        stage: str,
        subjects: Iterable[str] | None = None,
        names: Sequence[str] | None = None,
    ) -> dict[str, Columns]:
        spans = self._members("parquet, first_row, row_count", run, stage, subjects)
        return self._sliced(spans, names)

    def subjects(self, run: int, stage: str, *, limit: int = -1) -> list[str]:
        """In the order of a catalogue: numbered objects first, by number."""
        query = f"""SELECT subject FROM members LEFT JOIN fits USING (result)
                    WHERE {_OF_RUN} ORDER BY sort_key, subject LIMIT ?"""
        return [row[0] for row in self.database.rows(query, (run, stage, limit))]

    def find_object(self, run: int, name: str, stage: str = FIT) -> str:
        """The stored designation that a user means, however they spell it."""
        spellings = [valid_text(str(name)), normalize(str(name)), str(name).lower()]
        found = self.fingerprints(run, stage, spellings)
        for spelling in spellings:
            if spelling in found:
                return spelling
        raise _absent(run, stage, spellings[0])

    def changes(self, run: int, designations: Iterable[str]) -> dict[str, Document]:
        """How each object's fit stands to the reduction's previous run."""
        rows = self._members("new, reused, shift_sigmas", run, FIT, designations)
        return {
            name: {"new": bool(new), "reused": bool(reused), "shift_sigmas": shift}
            for name, new, reused, shift in rows
        }

    def stream(
        self, run: int, stage: str = FIT, subjects: list[str] | None = None
    ) -> Iterator[tuple[str, Document]]:
        """Each subject with its document, which is decoded only when its turn comes."""
        for batch in self.batches(run, stage, subjects):
            yield from ((name, load_document(stored)) for name, stored in batch.items())

    def batches(
        self, run: int, stage: str, subjects: list[str] | None = None
    ) -> Iterator[dict[str, StoredDocument]]:
        subjects = self.subjects(run, stage) if subjects is None else subjects
        for start in range(0, len(subjects), BATCH):
            batch = subjects[start : start + BATCH]
            found = {row[0]: row[1] for row in self._members("document", run, stage, batch)}
            yield {name: found[name] for name in batch if name in found}

    def _members(
        self, fields: str, run: int, stage: str, subjects: Iterable[str] | None
    ) -> list[sqlite3.Row]:
        query = f"SELECT subject, {fields} FROM {_MEMBERS} WHERE {_OF_RUN}"
        if subjects is None:
            return self.database.rows(query, (run, stage))
        wanted = to_json(list(subjects))
        return self.database.rows(f"{query} AND subject {_AMONG}", (run, stage, wanted))

    # Results by fingerprint, whichever run computed them.

    def cached(self, stage: str, fingerprints: Iterable[str]) -> set[str]:
        """Those of the fingerprints that need not be computed again."""
        return {row[0] for row in self._newest("reusable", stage, fingerprints) if row[1]}

    def cached_documents(self, stage: str, fingerprints: Iterable[str]) -> dict[str, Document]:
        return {r[0]: load_document(r[1]) for r in self._newest("document", stage, fingerprints)}

    def cached_columns(self, stage: str, fingerprints: Iterable[str]) -> dict[str, Columns]:
        return self._sliced(self._newest("parquet, first_row, row_count", stage, fingerprints))

    def result_ids(self, stage: str, fingerprints: Iterable[str]) -> dict[str, int]:
        return {row[0]: row[1] for row in self._newest("id", stage, fingerprints)}

    def _newest(self, fields: str, stage: str, fingerprints: Iterable[str]) -> list[sqlite3.Row]:
        """A forced run may add a second result for a fingerprint, which then supersedes."""
        query = f"""SELECT fingerprint, {fields}, max(id) FROM results
                    WHERE stage = ? AND fingerprint {_AMONG} GROUP BY fingerprint"""
        return self.database.rows(query, (stage, to_json(list(fingerprints))))

    def _sliced(
        self, rows: Iterable[sqlite3.Row], names: Sequence[str] | None = None
    ) -> dict[str, Columns]:
        """Cut each result's rows out of its chunk's table, decoding each table once."""
        spans: dict[int, list[Any]] = defaultdict(list)
        for key, parquet, first, count, *_ in rows:
            if parquet is not None:
                spans[parquet].append((key, np.arange(first, first + count)))
        found: dict[str, Columns] = {}
        for parquet, wanted in spans.items():
            content = self.database.value("SELECT content FROM parquet WHERE id = ?", (parquet,))
            # Copied out: a view of a few rows would keep the whole table in memory.
            taken = np.concatenate([span for _, span in wanted])
            table, first = to_columns(from_parquet(content, names).take(taken)), 0
            for key, span in wanted:
                found[key] = {name: c[first : first + len(span)] for name, c in table.items()}
                first += len(span)
        return found
