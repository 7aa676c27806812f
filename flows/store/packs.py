"""A chunk's results, encoded where they were computed so that the writer only copies bytes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from piazzi.flows.store.encoding import (
    Columns,
    StoredDocument,
    join_tables,
    store_document,
    to_parquet,
    valid_text,
)

OBSERVATIONS = "observations"
IDENTIFY = "identify"
FIT = "fit"
CALIBRATE = "calibrate"
MASS = "mass"
MASS_EQUATIONS = "mass:equations"
"""With a colon, which no user's stage can have."""
WEIGHTS = "weights"
RISK = "risk"

_DIGITS = re.compile(r"\d+")


class Result(NamedTuple):
    """What one stage found for one subject: an object or, for a mass, a perturber."""

    fingerprint: str
    """A hash of all that the result depends on."""
    document: Mapping[str, Any]
    columns: Columns | None = None
    reusable: bool = True
    """False for an accident, such as a lost worker, which the next run should try again."""


class FitSummary(NamedTuple):
    """The figures of a fit by which a catalogue is searched and sorted."""

    sort_key: str
    outcome: str
    used: int | None
    rejected: int | None
    excluded: int | None
    arc_days: float | None
    rms_arcsec: float | None
    reduced_chi2: float | None
    a_au: float | None
    q_au: float | None
    e: float | None
    i_deg: float | None
    impact: bool


class Entry(NamedTuple):
    fingerprint: str
    document: StoredDocument
    reusable: bool
    summary: FitSummary | None
    row_count: int
    orbit: tuple[Any, ...] | None = None
    flagged: bool = False


class Part(NamedTuple):
    """Results with the same columns, whose rows follow one another in one Parquet table."""

    entries: list[Entry]
    parquet: bytes | None


class Pack(NamedTuple):
    stage: str
    parts: list[Part]


def pack(stage: str, results: Iterable[Result]) -> Pack:
    alike: dict[object, list[Result]] = defaultdict(list)
    for result in {result.fingerprint: result for result in results}.values():
        alike[_layout(result.columns or {})].append(result)
    return Pack(stage, [_part(stage, group) for group in alike.values()])


def _layout(columns: Columns) -> object:
    return tuple((name, column.dtype.kind) for name, column in columns.items())


def _part(stage: str, results: list[Result]) -> Part:
    tables = [result.columns for result in results if result.columns]
    parquet = to_parquet(join_tables(tables)) if tables else None
    return Part([_entry(stage, result) for result in results], parquet)


def _entry(stage: str, result: Result) -> Entry:
    lengths = {len(column) for column in (result.columns or {}).values()} or {0}
    if len(lengths) > 1:
        raise ValueError(f"The columns of a {stage} result differ in length.")
    document = result.document
    summary, orbit = (_summarize(document), orbit_row(document)) if stage == FIT else (None, None)
    stored, flagged = store_document(document), is_flagged(stage, document)
    return Entry(
        result.fingerprint, stored, result.reusable, summary, lengths.pop(), orbit, flagged
    )


def _summarize(fit: Mapping[str, Any]) -> FitSummary:
    counts, arc, elements = (fit.get(key) or {} for key in ("observations", "arc", "elements"))
    values = {**fit, **counts, **elements, "arc_days": arc.get("days")}
    values |= {"sort_key": sort_key(fit["object"]), "impact": bool(fit.get("impact"))}
    return FitSummary._make(map(values.get, FitSummary._fields))


def orbit_row(fit: Mapping[str, Any]) -> tuple[Any, ...]:
    """For the table `orbits`, since SQL cannot look into a compressed document."""
    state, elements = fit.get("state") or {}, fit.get("elements") or {}
    magnitude = (fit.get("parameters") or {}).get("H") or {}
    return (
        valid_text(fit.get("message") or ""),
        state.get("epoch_jd_tdb"),
        *map(elements.get, ("node_deg", "peri_deg", "tp_jd_tdb")),
        *state.get("position_au", [None] * 3),
        *state.get("velocity_au_per_day", [None] * 3),
        magnitude.get("value"),
    )


def is_flagged(stage: str, document: Mapping[str, Any]) -> bool:
    """Whether it may need attention. Only such documents are opened to make that list."""
    if stage == FIT and "warnings" not in document:
        radar = document.get("radar") or {}
        skipped = radar.get("read") != radar.get("used")
        return bool(document.get("notes") or document.get("impact") or skipped)
    return has_failed(document) or bool(attention_warnings(document))


def has_failed(document: Mapping[str, Any]) -> bool:
    """The stage raised an error, as against not applying to its subject."""
    return document.get("failed") is True and "error" in document


def attention_warnings(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A user's stage may keep anything under `warnings`."""
    warnings = document.get("warnings")
    listed = warnings if isinstance(warnings, list | tuple) else ()
    return [each for each in listed if isinstance(each, dict) and each.get("level") == "attention"]


def sort_key(designation: str) -> str:
    """Numbered objects first, and numbers by their value: 2, 10, 2024 AB2, 2024 AB10."""
    padded = _DIGITS.sub(lambda digits: f"{len(digits[0]):02}{digits[0]}", designation.casefold())
    return padded if designation.isdigit() else f"~{padded}"
