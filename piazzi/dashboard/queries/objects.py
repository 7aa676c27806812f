"""One object in one run, and any other stored result."""

from dataclasses import dataclass

import numpy as np

from piazzi.dashboard.queries.runs import LISTED_ROWS, SHOWN_ELSEWHERE
from piazzi.ephemeris.sites import load_sites
from piazzi.flows.store.catalogue import Version, history
from piazzi.flows.store.encoding import Columns, Document
from piazzi.flows.store.packs import FIT, WEIGHTS
from piazzi.flows.store.reader import StoreReader
from piazzi.flows.store.runs import Run


@dataclass(frozen=True)
class Station:
    """The residuals of one station's optical observations. Means and RMS are of those used."""

    station: str
    name: str
    used: int
    rejected: int
    mean_ra_cosdec_arcsec: float | None
    mean_dec_arcsec: float | None
    rms_arcsec: float | None


@dataclass(frozen=True)
class ObjectView:
    run: Run
    fit: Document
    """As `piazzi fit --json` prints it."""
    stations: list[Station]
    history: list[Version]
    has_weights: bool
    other_results: dict[str, Document]


def object_view(store: StoreReader, run: Run, name: str, residuals: Columns | None) -> ObjectView:
    further = [s.stage for s in store.stages(run.id) if s.stage not in SHOWN_ELSEWHERE]
    return ObjectView(
        run=run,
        fit=store.document(run.id, FIT, name),
        stations=station_summaries(residuals) if residuals else [],
        history=history(store, name, LISTED_ROWS),
        has_weights="weights" in store.documents(run.id, WEIGHTS, [name]).get(name, ()),
        other_results={
            stage: document
            for stage in further
            for document in store.documents(run.id, stage, [name]).values()
        },
    )


def residuals_of(store: StoreReader, run: Run, name: str) -> Columns | None:
    return store.columns(run.id, FIT, [name]).get(name)


def station_summaries(columns: Columns) -> list[Station]:
    """The busiest first."""
    computed = np.isfinite(columns["residual_dec_arcsec"])
    codes, index = np.unique(columns["station"][computed], return_inverse=True)
    used = columns["used"][computed]
    ra, dec = (columns[f"residual_{axis}_arcsec"][computed] for axis in ("ra_cosdec", "dec"))
    counts, kept = np.bincount(index), np.bincount(index, used)
    means = [np.bincount(index, used * v) / np.maximum(kept, 1) for v in (ra, dec, ra**2 + dec**2)]
    sites, stations = load_sites(), []
    for row in np.argsort(-counts, kind="stable"):
        code, count = str(codes[row]), int(kept[row])
        mean_ra, mean_dec, square = (float(mean[row]) for mean in means)
        figures = (mean_ra, mean_dec, (square / 2) ** 0.5) if count else (None, None, None)
        name = sites[code].name if code in sites else ""
        stations.append(Station(code, name, count, int(counts[row]) - count, *figures))
    return stations
