"""A chunk's results, encoded where they were computed so that the writer only copies bytes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from piazzi.flows.store.encoding import (
    Columns,
    StoredDocument,
    join_columns,
    store_document,
    to_parquet,
)

OBSERVATIONS = "observations"
FIT = "fit"
MASS = "mass"
WEIGHTS = "weights"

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
    parquet = to_parquet(join_columns(tables)) if tables else None
    return Part([_entry(stage, result) for result in results], parquet)


def _entry(stage: str, result: Result) -> Entry:
    lengths = {len(column) for column in (result.columns or {}).values()} or {0}
    if len(lengths) > 1:
        raise ValueError(f"The columns of a {stage} result differ in length.")
    summary = _summarize(result.document) if stage == FIT else None
    document = store_document(result.document)
    return Entry(result.fingerprint, document, result.reusable, summary, lengths.pop())


def _summarize(fit: Mapping[str, Any]) -> FitSummary:
    counts, arc, elements = (fit.get(key) or {} for key in ("observations", "arc", "elements"))
    values = {**fit, **counts, **elements, "arc_days": arc.get("days")}
    values |= {"sort_key": sort_key(fit["object"]), "impact": bool(fit.get("impact"))}
    return FitSummary._make(map(values.get, FitSummary._fields))


def sort_key(designation: str) -> str:
    """Numbered objects first, and numbers by their value: 2, 10, 2024 AB2, 2024 AB10."""
    padded = _DIGITS.sub(lambda digits: f"{len(digits[0]):02}{digits[0]}", designation.casefold())
    return padded if designation.isdigit() else f"~{padded}"
