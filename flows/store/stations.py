"""A run's residuals by station, from the fits that it has stored."""

from piazzi.flows.store.catalogue import Selection, select_objects
from piazzi.flows.store.database import NotStoredError
from piazzi.flows.store.encoding import valid_text
from piazzi.flows.store.packs import FIT
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.codes import station_code
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.calibration import station_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.prediction.stations import (
    COLUMNS,
    Interval,
    Pool,
    by_station,
    pooled,
    station_record,
)

MOST_OBJECTS, MOST_OBSERVATIONS = 10_000, 500_000
"""Of a larger run an even sample is read, so that a page comes within seconds."""


def stored_stations(store: StoreReader, run: int) -> tuple[dict[str, Pool], int]:
    """Each station's residuals, and the n for which one object in n was read."""
    names = select_objects(store, run, Selection(outcomes=(Outcome.CONVERGED,)))
    read = store.provenance(run).get("records", {}).get("read", 0)
    one_in = max(1, -(-len(names) // MOST_OBJECTS), -(-read // MOST_OBSERVATIONS))
    tables = store.columns(run, FIT, names[::one_in], COLUMNS)
    return by_station(pooled(tables.values())), one_in


def stored_station(store: StoreReader, run: int, code: str, by: Interval | None) -> Document:
    stations, one_in = stored_stations(store, run)
    if (own := stations.get(code) or stations.get(station_code(code.strip()))) is None:
        raise NotStoredError(f"Run {run} has no converged orbit seen from {valid_text(code)!r}.")
    return station_document(station_record(own, by)) | {"one_in": one_in}
