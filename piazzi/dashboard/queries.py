"""What each view shows, read from the store. These types are the schemas of the JSON."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from piazzi.dashboard.rendering import run_url
from piazzi.ephemeris.sites import load_sites
from piazzi.flows.store import attention as stored
from piazzi.flows.store import catalogue, comparison
from piazzi.flows.store.attention import Item
from piazzi.flows.store.catalogue import FAILURES, Group, ObjectRow, Selection, Version
from piazzi.flows.store.comparison import OrbitChange, RunComparison
from piazzi.flows.store.database import NotStoredError
from piazzi.flows.store.encoding import Columns
from piazzi.flows.store.export import with_utc
from piazzi.flows.store.findings import Kind
from piazzi.flows.store.packs import FIT, MASS, MASS_EQUATIONS, OBSERVATIONS, RISK, WEIGHTS
from piazzi.flows.store.reader import NextRun, Run, StageTiming, StoreReader
from piazzi.flows.store.stations import stored_stations
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.calibration import station_document
from piazzi.pipeline.documents.values import Document, rows_of
from piazzi.pipeline.prediction.stations import station_record

ATTENTION_ROWS = 8
LISTED_ROWS = 100
MOST_OBSERVATIONS = 300
MOST_PLOTTED = 10_000
"""Enough to show the families and gaps of the main belt, and few enough to send at once."""
MOST_MEASURED = 600
"""Shifts that a page works out while its reader waits. Those of consecutive runs are stored."""
_RISK_SUMMARY = (
    *("object", "error", "probability", "palermo", "torino"),
    *("completeness", "complete", "to_utc"),
)
SHOWN_ELSEWHERE = (OBSERVATIONS, "weighting", "preliminary", FIT, MASS, MASS_EQUATIONS, WEIGHTS)
"""Stages with views of their own. The results of any other are shown as they were stored."""


SHOWN_OUTCOMES = {
    "not_converged": tuple(each for each in Outcome if each is not Outcome.CONVERGED),
    "failed": FAILURES,
    **{each.value: (each,) for each in Outcome},
}
"""What `?show=` takes, besides the groups."""


class Window(NamedTuple):
    """The part of a long list that was asked for."""

    page: int = 1
    size: int = 25

    @property
    def offset(self) -> int:
        return (self.page - 1) * self.size

    def of(self, total: int) -> "Paging":
        return Paging(self.page, max(1, -(-total // self.size)), self.size, total)


@dataclass(frozen=True)
class Paging:
    page: int
    pages: int
    page_size: int
    total: int


@dataclass(frozen=True)
class Notice:
    """The first few objects of a kind that needs attention, and how many there are."""

    total: int
    objects: list[ObjectRow]


@dataclass(frozen=True)
class Attention:
    impacting: Notice
    failed: Notice
    moved: Notice
    new: Notice
    warnings: list[str]
    """Those of the run, less any that tell of the impacts above."""


@dataclass(frozen=True)
class LinkedItem(Item):
    page: str | None
    """The address of the result that it is about."""


@dataclass(frozen=True)
class AttentionList:
    """The one list of what needs attention, or a part of it."""

    items: list[LinkedItem]
    """Worst first."""
    counts: dict[Kind, int]
    """Of the whole list."""
    acknowledged: int
    """How many more were acknowledged, and are left out."""
    not_known: list[str]
    """The reductions that have no completed run to judge by."""
    undelivered: dict[str, int]
    """For each target of alerts that has failed, the items that it has not heard of."""
    paging: Paging | None
    """Null if `items` has the first few of each kind."""


@dataclass(frozen=True)
class RunsView:
    runs: list[Run]
    paging: Paging
    next_runs: list[NextRun]
    latest: Run | None
    attention: Attention | None
    """That of the latest run."""
    needs_attention: AttentionList | None = None
    """In every reduction."""


@dataclass(frozen=True)
class Excluded:
    file: str
    line: int
    object: str
    reason: str


@dataclass(frozen=True)
class RunView:
    run: Run
    previous_run: int | None
    """Null if there was none, or it has been pruned."""
    attention: Attention
    needs_attention: AttentionList
    """In its reduction, when it ended."""
    stages: list[StageTiming]
    masses: list[Document]
    other_results: dict[str, list[str]]
    """For each further stage, its first subjects."""
    excluded_records: int
    exclusions: list[Excluded]
    """The first hundred. The download has them all."""
    config: Document
    provenance: Document


@dataclass(frozen=True)
class ObjectsView:
    objects: list[ObjectRow]
    paging: Paging


@dataclass(frozen=True)
class Shapes:
    """The size and shape of the selected orbits, as columns."""

    one_in: int
    """Above 1 when a large catalogue has been evenly thinned."""
    columns: dict[str, list[Any]]


@dataclass(frozen=True)
class StationResiduals:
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
    stations: list[StationResiduals]
    history: list[Version]
    has_weights: bool
    other_results: dict[str, Document]


@dataclass(frozen=True)
class RisksView:
    risks: list[Document]
    """Those that failed come first, then the likeliest to hit."""
    paging: Paging


@dataclass(frozen=True)
class StationsView:
    stations: list[Document]
    """The busiest first, each with the figures of its whole record."""
    paging: Paging
    one_in: int
    """Above 1 when only an even sample of a large catalogue was read."""


@dataclass(frozen=True)
class CompareView(RunComparison):
    ranked: bool
    """False when too many orbits differ to rank at once, so that only this page is measured."""
    objects: list[OrbitChange]
    paging: Paging


def runs_view(store: StoreReader | None, window: Window) -> RunsView:
    if store is None:
        return RunsView([], window.of(0), [], None, None)
    latest = next(iter(store.runs(limit=1)), None)
    return RunsView(
        runs=store.runs(limit=window.size, offset=window.offset),
        paging=window.of(store.count_runs()),
        next_runs=store.next_runs(),
        latest=latest,
        attention=attention(store, latest) if latest else None,
        needs_attention=attention_list(store),
    )


def attention_list(
    store: StoreReader,
    run: Run | None = None,
    kind: Kind | None = None,
    acknowledged: bool = False,
    window: Window | None = None,
) -> AttentionList:
    """As it stands now in all reductions, or as a run left it, with what was acknowledged."""
    if run:
        found = stored.after_run(store, run)
        every, runs = found or [], {run.name: None if found is None else run}
    else:
        every = stored.standing(store)
        runs = {name: store.last_completed(name) for name in stored.reductions(store)}
    wanted = every if run or acknowledged else stored.unacknowledged(every)
    groups = {k: group for k, group in stored.by_kind(wanted).items() if kind in (None, k)}
    items = [i for group in groups.values() for i in group[: None if window else ATTENTION_ROWS]]
    shown = items[window.offset :][: window.size] if window else items
    return AttentionList(
        items=[LinkedItem(**vars(i), page=_page_of(store, runs[i.reduction], i)) for i in shown],
        counts={each: len(group) for each, group in groups.items()},
        acknowledged=len(every) - len(wanted),
        not_known=[name for name, last in runs.items() if last is None],
        undelivered={} if run else stored.undelivered(store),
        paging=window and window.of(len(items)),
    )


def _page_of(store: StoreReader, run: Run | None, item: Item) -> str | None:
    if run is None or item.object is None:
        return None
    own = item.stage or FIT
    pages = {MASS: ["masses"]} if own == MASS else {own: ["results", own], FIT: ["objects"]}
    found = [path for s, path in pages.items() if store.fingerprints(run.id, s, [item.object])]
    return run_url(run.id, *found[-1], item.object) if found else None


def attention(store: StoreReader, run: Run) -> Attention:
    def notice(selection: Selection) -> Notice:
        listed = objects_view(store, run, selection, Window(size=ATTENTION_ROWS))
        return Notice(listed.paging.total, listed.objects)

    impacting = notice(Selection(groups=(Group.IMPACTING,)))
    told = tuple(f"{entry.object}: " for entry in impacting.objects)
    warnings = store.provenance(run.id).get("warnings", ())
    # In a reduction's first run every object is new, and none is news.
    first = run.previous_run is None
    return Attention(
        impacting=impacting,
        failed=notice(Selection(outcomes=FAILURES)),
        moved=notice(Selection(groups=(Group.MOVED,), sort="shift_sigmas", descending=True)),
        new=Notice(run.objects, []) if first else notice(Selection(groups=(Group.NEW,))),
        warnings=[w for w in warnings if not (w.startswith(told) and "impact on" in w.lower())],
    )


def run_view(store: StoreReader, run: Run) -> RunView:
    stages = store.stages(run.id)
    further = [s.stage for s in stages if s.stage not in SHOWN_ELSEWHERE and s.computed + s.reused]
    return RunView(
        run=run,
        previous_run=store.database.value("SELECT id FROM runs WHERE id = ?", (run.previous_run,)),
        attention=attention(store, run),
        needs_attention=attention_list(store, run),
        stages=stages,
        masses=list(store.documents(run.id, MASS).values()),
        other_results={s: store.subjects(run.id, s, limit=ATTENTION_ROWS) for s in further},
        excluded_records=store.count_exclusions(run.id),
        exclusions=[Excluded(*e.citation) for e in store.exclusions(run.id, limit=LISTED_ROWS)],
        config=store.config(run.id),
        provenance=store.provenance(run.id),
    )


def objects_view(store: StoreReader, run: Run, selection: Selection, window: Window) -> ObjectsView:
    total = catalogue.count_objects(store, run, selection)
    if not total:
        return ObjectsView([], window.of(0))
    names = catalogue.select_objects(store, run.id, selection, window.size, window.offset)
    return ObjectsView(catalogue.entries(store, run.id, names), window.of(total))


def shapes_view(store: StoreReader, run: Run, selection: Selection, total: int) -> Shapes:
    one_in = max(1, -(-total // MOST_PLOTTED))
    return Shapes(one_in, catalogue.orbit_shapes(store, run.id, selection, one_in))


def object_view(store: StoreReader, run: Run, name: str, residuals: Columns | None) -> ObjectView:
    further = [s.stage for s in store.stages(run.id) if s.stage not in SHOWN_ELSEWHERE]
    return ObjectView(
        run=run,
        fit=store.document(run.id, FIT, name),
        stations=station_summaries(residuals) if residuals else [],
        history=catalogue.history(store, name, LISTED_ROWS),
        has_weights="weights" in store.documents(run.id, WEIGHTS, [name]).get(name, ()),
        other_results={
            stage: document
            for stage in further
            for document in store.documents(run.id, stage, [name]).values()
        },
    )


def has_risks(store: StoreReader, run: Run) -> bool:
    """A user's own stage may be called "risk" too, where piazzi's is off."""
    return store.config(run.id).get("risk") not in (None, False)


def risks_view(store: StoreReader, run: Run, window: Window) -> RisksView:
    every = store.stream(run.id, RISK) if has_risks(store, run) else ()
    rows = [{key: risk.get(key) for key in _RISK_SUMMARY} for _, risk in every]
    rows.sort(key=lambda row: (not row["error"], -(row["probability"] or 0)))
    return RisksView(rows[window.offset :][: window.size], window.of(len(rows)))


def risk_view(store: StoreReader, run: Run, name: str) -> Document:
    if not has_risks(store, run):
        raise NotStoredError(f"Run {run.id} did not search for impacts.")
    versions = catalogue.stage_history(store, run, RISK, name, LISTED_ROWS).items()
    keys = "probability", "completeness"
    history = [{"run": n} | {k: one[k] for k in keys} for n, one in versions if keys[1] in one]
    return store.document(run.id, RISK, name) | {"history": history}


def residuals_of(store: StoreReader, run: Run, name: str) -> Columns | None:
    return store.columns(run.id, FIT, [name]).get(name)


def unused_observations(columns: Columns | None) -> Document:
    """The first `rows` of those that the orbit does not use, and their `total`."""
    rows = np.flatnonzero(~columns["used"]) if columns else np.zeros(0, dtype=int)
    first = {key: column[rows[:MOST_OBSERVATIONS]] for key, column in (columns or {}).items()}
    return {"rows": rows_of(dict(with_utc(first))) if len(rows) else [], "total": len(rows)}


def station_summaries(columns: Columns) -> list[StationResiduals]:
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
        stations.append(StationResiduals(code, name, count, int(counts[row]) - count, *figures))
    return stations


def stations_view(store: StoreReader, run: Run, search: str, window: Window) -> StationsView:
    pools, one_in = stored_stations(store, run.id)
    names = {code: site.name for code, site in load_sites().items()}
    codes = [c for c in pools if search.strip().lower() in f"{c} {names.get(c, '')}".lower()]
    shown = (pools[code] for code in codes[window.offset :][: window.size])
    records = [station_document(station_record(pool, over_time=False)) for pool in shown]
    return StationsView(records, window.of(len(codes)), one_in)


def compare_view(
    store: StoreReader, old: Run, new: Run, window: Window
) -> tuple[CompareView, list[float]]:
    """The view, and for its figure every shift that is known."""
    runs = comparison.compare_runs(store, old, new)
    ranked = runs.consecutive or runs.counts["changed"] <= MOST_MEASURED
    end = window.offset + window.size
    if ranked and not runs.consecutive:  # All are measured to rank them, so all may be drawn.
        known = comparison.changed_objects(store, runs, max(end, MOST_MEASURED))
        listed = known[window.offset : end]
    else:
        known = listed = comparison.changed_objects(
            store, runs, window.size, window.offset, rank=ranked
        )
    view = CompareView(
        **vars(runs),
        ranked=ranked,
        objects=list(comparison.orbit_changes(store, runs, listed)),
        paging=window.of(runs.differing),
    )
    if runs.consecutive:
        return view, comparison.stored_shifts(store, new)
    return view, [item.shift_sigmas for item in known if item.shift_sigmas is not None]
