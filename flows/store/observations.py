"""An object's observations as a stored result, so that a run outlives its source files."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from piazzi.flows.store.encoding import Columns, join_tables, store_document, to_parquet
from piazzi.flows.store.packs import OBSERVATIONS, Entry, Pack, Part
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Observations

if TYPE_CHECKING:
    from piazzi.flows.store.reader import StoreReader

_COLUMNS = {field.name for field in fields(Observations)}


def observations_pack(
    table: Observations, objects: Iterable[tuple[str, int, Iterable[Exclusion]]]
) -> Pack:
    """Of objects whose rows follow one another, each with its fingerprint, count and exclusions.

    The rows are encoded in one piece: cut up by object and joined again, they cost far more.
    """
    entries = [
        Entry(fingerprint, store_document(_document(excluded)), True, None, count)
        for fingerprint, count, excluded in objects
    ]
    return Pack(OBSERVATIONS, [Part(entries, to_parquet(join_tables([vars(table)])))])


def stored_astrometry(store: "StoreReader", run: int, designations: list[str]) -> Astrometry:
    documents = store.documents(run, OBSERVATIONS, designations)
    columns = store.columns(run, OBSERVATIONS, designations)
    tables = [_observations(columns[name]) for name in designations if name in columns]
    excluded = [e for name in designations for e in _exclusions(documents.get(name, {}))]
    return Astrometry(Observations.concatenate(tables), tuple(excluded))


def stream_astrometry(store: "StoreReader", run: int, batch: int = 1000) -> Iterator[Astrometry]:
    """All that a run read of its objects, `batch` objects at a time."""
    designations = store.subjects(run, OBSERVATIONS)
    for start in range(0, len(designations), batch):
        yield stored_astrometry(store, run, designations[start : start + batch])


def _document(excluded: Iterable[Exclusion]) -> dict[str, Any]:
    records = [exclusion._asdict() for exclusion in excluded]
    # The marks stand apart, because an earlier release refuses a record with a key unknown to it.
    radar = [index for index, record in enumerate(records) if record.pop("radar")]
    return {"excluded": records} | ({"excluded_radar": radar} if radar else {})


def _observations(columns: Columns) -> Observations:
    """A column that an earlier release did not store is absent, as in a file that lacks it."""
    known = {name: column for name, column in columns.items() if name in _COLUMNS}
    return Observations.of(len(columns["kind"]), **known)


def _exclusions(document: Mapping[str, Any]) -> list[Exclusion]:
    records, radar = document.get("excluded", ()), set(document.get("excluded_radar", ()))
    return [Exclusion(**record, radar=index in radar) for index, record in enumerate(records)]
