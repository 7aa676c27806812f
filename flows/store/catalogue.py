"""A run's objects as a table to search, sort and page through, and one object over the runs."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, get_args

from piazzi.ephemeris.bodies import BODIES, is_called
from piazzi.flows.store.encoding import StoredDocument, from_json, load_document, to_json
from piazzi.flows.store.packs import FIT
from piazzi.flows.store.reader import Run, StoreReader
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.values import Document

NOTABLE_SIGMAS = 3.0
"""A shift beyond this is more than new observations should cause, and needs attention."""

SortKey = Literal[
    "object", "outcome", "used", "rejected", "arc_days", "rms_arcsec", "reduced_chi2",
    "a_au", "q_au", "e", "i_deg", "shift_sigmas",
]  # fmt: skip

# Only these fixed texts ever become part of a query.
_ORDER = {key: key for key in get_args(SortKey)} | {"object": "sort_key"}
FAILURES = tuple(outcome for outcome in Outcome if not outcome.succeeded)
_IS_SPELT = "subject IN (SELECT value FROM json_each(:spellings))"
_FITS = "members CROSS JOIN fits USING (result)"


class Group(StrEnum):
    """The kinds of object that need attention, whatever their outcome."""

    IMPACTING = "impacting"
    MOVED = "moved"
    NEW = "new"


_GROUPS = {
    Group.IMPACTING: "members.result IN (SELECT result FROM fits WHERE impact)",
    Group.MOVED: "shift_sigmas > :notable",
    Group.NEW: "new",
}


@dataclass(frozen=True)
class Selection:
    search: str = ""
    """A part of the designation, in either case, or any spelling of the whole."""
    outcomes: tuple[Outcome, ...] = ()
    """Any of these. None means all."""
    groups: tuple[Group, ...] = ()
    """All of these."""
    sort: SortKey = "object"
    descending: bool = False


@dataclass(frozen=True)
class ObjectRow:
    """One object in one run."""

    object: str
    outcome: str
    message: str
    observations: dict[str, int]
    arc_days: float | None
    rms_arcsec: float | None
    chi2: float | None
    reduced_chi2: float | None
    epoch_jd_tdb: float | None
    elements: Document | None
    impact: Document | None
    reused: bool
    new: bool
    previous_outcome: str | None
    """In the reduction's previous run. This and the shift are null unless the result differs."""
    shift_sigmas: float | None


@dataclass(frozen=True)
class Version:
    """One result for an object, and the runs that share it."""

    reduction: str
    first_run: int
    last_run: int
    started_utc: str
    entry: ObjectRow


def _where(run: int, selection: Selection) -> tuple[str, dict[str, Any]]:
    conditions = ["run = :run AND stage = :stage", *map(_GROUPS.__getitem__, selection.groups)]
    if selection.search:
        conditions.append(f"(instr(lower(subject), lower(:search)) OR {_IS_SPELT})")
    if selection.outcomes:
        conditions.append("outcome IN (SELECT value FROM json_each(:outcomes))")
    return " AND ".join(conditions), {
        **{"run": run, "stage": FIT, "notable": NOTABLE_SIGMAS, "search": selection.search},
        **{
            "outcomes": to_json(selection.outcomes),
            "spellings": to_json(_spellings(selection.search)),
        },
    }


def _spellings(search: str) -> list[str]:
    numbers = [
        str(body.number)
        for body in BODIES
        if body.number and is_called(search, body.name, body.number)
    ]
    return [search, normalize(search), normalize(search.upper()), *numbers]


def count_objects(store: StoreReader, run: Run, selection: Selection) -> int:
    if not (selection.search or selection.groups):
        return sum(run.outcomes.get(outcome, 0) for outcome in selection.outcomes or run.outcomes)
    where, parameters = _where(run.id, selection)
    return int(store.database.value(f"SELECT count(*) FROM {_FITS} WHERE {where}", parameters))


def select_objects(
    store: StoreReader, run: int, selection: Selection, limit: int = -1, offset: int = 0
) -> list[str]:
    """In order, except that an exact match of the search comes first and missing values last."""
    where, parameters = _where(run, selection)
    exact = f"subject = :search COLLATE NOCASE OR {_IS_SPELT} DESC," if selection.search else ""
    direction = "DESC" if selection.descending else "ASC"
    query = f"""SELECT subject FROM {_FITS} WHERE {where}
                ORDER BY {exact} {_ORDER[selection.sort]} {direction} NULLS LAST, subject
                LIMIT :limit OFFSET :offset"""
    rows = store.database.rows(query, parameters | {"limit": limit, "offset": offset})
    return [row[0] for row in rows]


def entries(store: StoreReader, run: int, designations: list[str]) -> list[ObjectRow]:
    query = """SELECT document, reused, new, previous_outcome, shift_sigmas
               FROM json_each(?) AS wanted
               CROSS JOIN members ON run = ? AND members.stage = ? AND subject = wanted.value
               JOIN results ON results.id = result ORDER BY wanted.key"""
    return [_entry(*row) for row in store.database.rows(query, (to_json(designations), run, FIT))]


def orbit_shapes(
    store: StoreReader, run: int, selection: Selection, one_in: int = 1
) -> dict[str, list[Any]]:
    """Columns for plotting the selected orbits, evenly thinned."""
    where, parameters = _where(run, selection)
    names = ("object", "outcome", "a_au", "q_au", "e", "i_deg")
    # Results are numbered in the order of writing, so scramble them (Knuth's hash) to thin fairly.
    query = f"""SELECT subject AS {", ".join(names)} FROM {_FITS} WHERE {where} AND e IS NOT NULL
                AND (members.result * 2654435761 % 4294967296) * :one_in < 4294967296"""
    rows = store.database.rows(query, parameters | {"one_in": one_in})
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def history(store: StoreReader, designation: str, limit: int = -1) -> list[Version]:
    """The object's different results in each reduction, newest first."""
    # Beside a lone min(), SQLite takes the other columns from the row of that minimum.
    query = """SELECT name, min(run), json_group_array(run), started_utc,
                   (SELECT document FROM results WHERE results.id = result),
                   reused, new, previous_outcome, shift_sigmas
               FROM runs CROSS JOIN members ON run = runs.id AND stage = ? AND subject = ?
               GROUP BY name, result ORDER BY 2 DESC LIMIT ?"""
    return [
        Version(name, first, max(from_json(runs)), started, _entry(*rest))
        for name, first, runs, started, *rest in store.database.rows(
            query, (FIT, designation, limit)
        )
    ]


def stage_history(
    store: StoreReader, run: Run, stage: str, subject: str, limit: int
) -> dict[int, Document]:
    """The different results in a run's reduction up to it, by their first run, newest first."""
    query = """SELECT min(run), (SELECT document FROM results WHERE results.id = result)
               FROM runs CROSS JOIN members ON run = runs.id AND stage = ? AND subject = ?
               WHERE name = ? AND run <= ? GROUP BY result ORDER BY 1 DESC LIMIT ?"""
    rows = store.database.rows(query, (stage, subject, run.name, run.id, limit))
    return {first: load_document(document) for first, document in rows}


def _entry(
    document: StoredDocument,
    reused: int,
    new: int,
    previous: str | None,
    shift_sigmas: float | None,
) -> ObjectRow:
    fit = load_document(document)
    return ObjectRow(
        object=fit["object"],
        outcome=fit["outcome"],
        message=fit.get("message") or "",
        observations=fit.get("observations") or {},
        arc_days=(fit.get("arc") or {}).get("days"),
        rms_arcsec=fit.get("rms_arcsec"),
        chi2=fit.get("chi2"),
        reduced_chi2=fit.get("reduced_chi2"),
        epoch_jd_tdb=(fit.get("state") or {}).get("epoch_jd_tdb"),
        elements=fit.get("elements"),
        impact=fit.get("impact"),
        reused=bool(reused),
        new=bool(new),
        previous_outcome=previous,
        shift_sigmas=shift_sigmas,
    )
