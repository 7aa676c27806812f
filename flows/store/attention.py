"""The one list of what needs attention. An item stands until its cause is gone.

Whatever shows or sends the list takes it from here. A reader also works out what no writer has
recorded yet: a run that was missed or killed, the impacts of one that was cut short, and the
findings of a run of format 1.
"""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from piazzi.flows.store import findings
from piazzi.flows.store.encoding import to_json, valid_text
from piazzi.flows.store.findings import CERTAIN, LAPSES, Finding, Kind, Renaming
from piazzi.flows.store.reader import Run, Status, StoreReader
from piazzi.flows.store.schema import insert_row
from piazzi.flows.store.writer import StoreWriter
from piazzi.pipeline.documents.values import Document

_RANKS = {kind: rank for rank, kind in enumerate(Kind)}
_LAST_RUN = 2**62
_ACCEPTABLE = (Kind.JUMPED, Kind.VANISHED)
"""Changes, which once acknowledged are the new state of things."""
_ITEMS = """
    SELECT id, kind, stage, object, code, occasion, text, advice, earlier_result,
        first_run, since_utc, acknowledged_utc
    FROM alarms JOIN wordings ON alarm = id
        AND run = (SELECT max(run) FROM wordings WHERE alarm = id AND run <= :run)
    WHERE reduction = :name AND (cleared_run IS NULL OR cleared_run > :run)
        AND kind IN (SELECT value FROM json_each(:kinds)) ORDER BY id"""


@dataclass(frozen=True)
class Item:
    """One thing that needs attention."""

    id: int | None
    """Null until the store is next written."""
    reduction: str
    kind: Kind
    stage: str | None
    object: str | None
    code: str
    """That of the warning, the outcome of a failed fit, or else the kind."""
    text: str
    advice: str
    first_run: int
    since_utc: str | None
    acknowledged_utc: str | None

    def __str__(self) -> str:
        return self.text if self.object is None else f"{self.object}: {self.text}"

    def to_document(self) -> Document:
        return vars(self) | {"kind": self.kind.value, "code": str(self.code)}


Listed = list[tuple[Item, Finding]]


def standing(store: StoreReader, reduction: str | None = None) -> list[Item]:
    """Of one reduction or of all, worst first. Those that were acknowledged are among them."""
    listed: Listed = []
    for name in _names(store, reduction):
        recorded = _recorded(store, name)
        known = {finding.identity: item for item, finding in recorded}
        listed += [pair for pair in recorded if pair[0].kind not in LAPSES]
        for found in findings.of_reduction(store, name):
            item = known.get(found.identity) or _unrecorded(name, found, _newest(store, name))
            listed.append((item, found))
        if run := _unassessed(store, name):
            worked_out = _worked_out(store, run)
            listed += worked_out
            known |= {finding.identity: item for item, finding in worked_out}
        if run := findings.run_cut_short(store, name):
            new = (each for each in findings.impacts_of(store, run) if each.identity not in known)
            listed += [(_unrecorded(name, each, run.id), each) for each in new]
    return _worst_first(listed)


def after_run(store: StoreReader, run: Run) -> list[Item] | None:
    """What stood when a run ended. None if it was cut short, so that this is not known."""
    if run.attention is not None:
        return _worst_first(_recorded(store, run.name, run=run.id))
    return _worst_first(_worked_out(store, run)) if run.status == Status.COMPLETED else None


def reductions(store: StoreReader) -> list[str]:
    query = "SELECT name FROM runs UNION SELECT name FROM schedules"
    return [row[0] for row in store.database.rows(query)]


def unacknowledged(items: Iterable[Item]) -> list[Item]:
    return [item for item in items if not item.acknowledged_utc]


def by_kind(items: Iterable[Item]) -> dict[Kind, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[item.kind].append(item)
    return dict(groups)


def catch_up(store: StoreWriter, reduction: str | None = None) -> None:
    """Record all that a reader would have to work out, and the impacts of a run cut short."""
    for name in _names(store, reduction):
        if run := _unassessed(store, name):
            assess(store, run)
        with store.database.transaction() as connection:
            lapses = findings.of_reduction(store, name)
            _settle(connection, name, _newest(store, name), _recorded(store, name, LAPSES), lapses)
            if run := findings.run_cut_short(store, name):
                impacts = _recorded(store, name, {Kind.IMPACT})
                found = [*(each for _, each in impacts), *findings.impacts_of(store, run)]
                _settle(connection, name, run.id, impacts, found)


def assess(store: StoreWriter, run: Run, home_of: Renaming = str) -> None:
    """Bring the list up to date with a run that has all its results."""
    before = [
        found
        for item, found in _recorded(store, run.name)
        if not (item.acknowledged_utc and item.kind in _ACCEPTABLE)
    ]
    kinds = set(Kind) - {Kind.RUN_MISSED, Kind.EXPORT_FAILED}
    note(store, run, kinds, list(findings.of_run(store, run, before, home_of)))


def note(store: StoreWriter, run: Run, kinds: Collection[Kind], found: Iterable[Finding]) -> None:
    """These are all of those kinds that the run has found."""
    with store.database.transaction() as connection:
        _settle(connection, run.name, run.id, _recorded(store, run.name, kinds), found)
        counts = Counter(item.kind for item, _ in _recorded(store, run.name))
        ordered = {kind.value: counts[kind] for kind in Kind if counts[kind]}
        connection.execute("UPDATE runs SET attention = ? WHERE id = ?", (to_json(ordered), run.id))


def acknowledge(store: StoreWriter, items: Sequence[Item], undo: bool = False) -> list[Item]:
    """Gives those that this changed."""
    now = None if undo else _now()
    changed = [replace(i, acknowledged_utc=now) for i in items if bool(i.acknowledged_utc) == undo]
    with store.database.transaction() as connection:
        query = "UPDATE alarms SET acknowledged_utc = ? WHERE id = ?"
        connection.executemany(query, [(now, item.id) for item in changed])
    return changed


def unsent(store: StoreReader, items: Iterable[Item], target: str) -> list[Item]:
    query = """SELECT alarm FROM deliveries JOIN attention ON id = alarm
               WHERE target = ? AND sent_utc IS NOT NULL"""
    sent = {row[0] for row in store.database.rows(query, (target,))}
    return [item for item in items if item.id is not None and item.id not in sent]


def note_delivery(store: StoreWriter, items: Sequence[Item], target: str, arrived: bool) -> None:
    with store.database.transaction() as connection:
        connection.executemany(
            "REPLACE INTO deliveries SELECT id, ?, ? FROM alarms WHERE id = ?",
            [(target, _now() if arrived else None, item.id) for item in items],
        )


def forget_other_targets(store: StoreWriter, reduction: str, targets: Iterable[str]) -> None:
    """The failures of one that has left the config are nothing to show any more."""
    with store.database.transaction() as connection:
        connection.execute(
            """DELETE FROM deliveries WHERE sent_utc IS NULL
               AND target NOT IN (SELECT value FROM json_each(?))
               AND alarm IN (SELECT id FROM alarms WHERE reduction = ?)""",
            (to_json(list(targets)), valid_text(reduction)),
        )


def undelivered(store: StoreReader) -> dict[str, int]:
    """For each target that failed, how many of the items it has not heard of."""
    query = """SELECT target, count(*) FROM deliveries JOIN attention ON id = alarm
               WHERE sent_utc IS NULL GROUP BY target"""
    return {row[0]: row[1] for row in store.database.rows(query)}


def _settle(
    connection: sqlite3.Connection, name: str, run: int, recorded: Listed, found: Iterable[Finding]
) -> None:
    """Raise what is new, reword what has changed, and clear the rest of what was recorded."""
    old = {was.identity: (item.id, was) for item, was in recorded}
    valid = (Finding._make(valid_text(v) if type(v) is str else v for v in each) for each in found)
    for identity, new in {each.identity: each for each in valid}.items():
        alarm, was = old.pop(identity, (None, None))
        if alarm is None:
            row = (name, *identity, new.earlier_result, run, _now(), None, None)
            alarm = insert_row(connection, "alarms", None, *row)
        if new != was:
            query = "REPLACE INTO wordings VALUES (?, ?, ?, ?)"
            connection.execute(query, (alarm, run, new.text, new.advice))
    connection.executemany(
        "UPDATE alarms SET cleared_run = ? WHERE id = ?", [(run, each) for each, _ in old.values()]
    )


def _recorded(
    store: StoreReader, name: str, kinds: Collection[Kind] = _RANKS, run: int = _LAST_RUN
) -> Listed:
    listed = []
    values = {"name": name, "kinds": to_json(list(kinds)), "run": run}
    for number, kind, *row in store.database.rows(_ITEMS, values):
        found = Finding(Kind(kind), *row[:7])
        listed.append((Item(number, name, *found[:4], found.text, found.advice, *row[7:]), found))
    return listed


def _unrecorded(name: str, found: Finding, run: int) -> Item:
    return Item(None, name, *found[:4], found.text, found.advice, run, None, None)


def _worked_out(store: StoreReader, run: Run) -> Listed:
    return [(_unrecorded(run.name, each, run.id), each) for each in findings.of_run(store, run)]


def _worst_first(listed: Listed) -> list[Item]:
    """Within a kind, the latest news comes first."""
    listed.sort(key=lambda p: (_RANKS[p[0].kind], p[1].occasion != CERTAIN, -p[0].first_run))
    return [item for item, _ in listed]


def _unassessed(store: StoreReader, name: str) -> Run | None:
    run = store.last_completed(name)
    query = "SELECT 1 FROM runs WHERE name = ? AND attention IS NOT NULL"
    return None if store.database.value(query, (name,)) else run


def _names(store: StoreReader, reduction: str | None) -> list[str]:
    return reductions(store) if reduction is None else [valid_text(reduction)]


def _newest(store: StoreReader, name: str) -> int:
    return store.database.value("SELECT max(id) FROM runs WHERE name = ?", (name,)) or 0


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
