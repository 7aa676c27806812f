"""One run of a reduction, and the tasks that need its store: reading, planning and publishing."""

import logging
import platform
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import accumulate
from typing import Any, Self

from prefect import Task
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run

from piazzi.api._setup import Setup
from piazzi.api.fit import Fits, unwrap_fits
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.flows import artifacts
from piazzi.flows.alerts import send_alerts, tell_of_failure
from piazzi.flows.config import Config
from piazzi.flows.config.sections import Source
from piazzi.flows.execution.chunk import LOST, Chunk, ChunkResults, noted_warnings
from piazzi.flows.execution.progress import progress_bar
from piazzi.flows.execution.signals import stopping_on_signals
from piazzi.flows.execution.workers import DIED, Workers, uncached_task
from piazzi.flows.planning.catalogue import Batch, Catalogue
from piazzi.flows.planning.fingerprints import source_digest, versions
from piazzi.flows.planning.plan import (
    PRELIMINARY,
    TITLES,
    WEIGHTING,
    Fingerprints,
    Plan,
    Planner,
    among,
)
from piazzi.flows.sources.mpc import ServiceUnavailableError
from piazzi.flows.sources.reading import SourceReader
from piazzi.flows.store import attention
from piazzi.flows.store.findings import of_reduction, run_cut_short
from piazzi.flows.store.methods import methods_used
from piazzi.flows.store.observations import observations_pack, stored_astrometry
from piazzi.flows.store.packs import FIT, MASS, OBSERVATIONS, RISK, Result, pack
from piazzi.flows.store.reader import BATCH
from piazzi.flows.store.writer import StoreWriter
from piazzi.flows.summary import RunReport, report_on, write_outputs
from piazzi.pipeline.core.observations import Astrometry, Exclusion
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.error_model import model_text
from piazzi.pipeline.mass.model import MassModel
from piazzi.pipeline.observations.selection import only

MOST_WARNINGS = 1000
# Rough costs of a fit, which decide only how the work is divided.
OBJECT_SECONDS, OBSERVATION_SECONDS = 2e-3, 2e-5
CHUNK_SECONDS = 4.0
"""Long beside the 0.2 s that a chunk's tasks cost, and short for what a killed run loses."""
CHUNKS_A_WORKER, LAST_CHUNK_SECONDS = 3, 0.5
"""At least so many, and the last ones shorter, so that the workers finish at about one time."""
TEST_BODY_FITS = 5.0
"""What the equations of a test body cost, in fits."""
# A search for impacts takes no time or most of a minute, and which is not known before the fit.
# So each object is taken to cost a share of one long search.
RISK_SECONDS, MOST_RISK_SECONDS_AN_OBJECT = 30.0, 0.5

_LASTING_ERRORS = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)


class Reducing:
    """A run in progress. It holds the store open, and ends there as the `with` block does."""

    def __init__(
        self, config: Config, workers: Workers, force: bool = False, linked: bool = False
    ) -> None:
        """`linked`: it is a flow run, on a Prefect server that will outlast it."""
        config.check_runnable()
        self.config, self.workers, self.linked = config, workers, linked
        self.joint_results: list[object] = []
        self._lost: list[str] = []
        self._records: Counter[str] = Counter()
        self._objects_done, self._share_done, self._batches_cut = 0, 0.0, 0
        workers.serve(config)
        with ExitStack() as stack:
            stack.push(lambda _, error, __: tell_of_failure(config, error, events=linked))
            self.store = stack.enter_context(StoreWriter(config.store_folder))
            self.recording = stack.enter_context(
                self.store.record(config.name, config.model_dump(mode="json"))
            )
            self._tell_of_lapses()
            self._heed_signals = stack.enter_context(stopping_on_signals())
            self._describe_setup()
            self._warnings = stack.enter_context(noted_warnings())
            self.setup = Setup(config)
            self._describe_models()
            self.planner = Planner(config, self.setup.settings, self.store, force)
            catalogue = stack.enter_context(closing(Catalogue(config, self.store)))
            self.reading = SourceReader(config, catalogue)
            self._show = stack.enter_context(progress_bar())
            self._open = stack.pop_all()
        self._began = time.perf_counter()

    def __enter__(self) -> Self:
        self._show("reading", 0.0)
        return self

    def __exit__(self, *failure: Any) -> None:
        self._open.__exit__(*failure)

    def start_workers_early(self) -> None:
        """A first or forced run will fit all that it reads. Its workers can import meanwhile."""
        if (self.planner.force or self.planner.previous_run is None) and not self.config.objects:
            self.workers.start_early(OBSERVATION_SECONDS * self.reading.expected_records())

    def batches(self) -> Iterator[Batch]:
        """All that the sources held, regrouped by object."""
        self.reading.check()
        if self.config.sources:
            self.recording.save("read", {}, seconds=time.perf_counter() - self._began)
            self.recording.describe(inputs=self.reading.inputs, simulated=self.reading.simulated)
            yield from self.reading.catalogue.batches()
            if arrivals := self.reading.catalogue.arrivals.order:
                self.recording.describe(arrivals=list(arrivals))

    def chunks(self, batch: Batch, plan: Plan) -> Iterator[Chunk]:
        """Store the batch's observations and what can be reused, and cut up the rest."""
        self._keep_observations(batch, plan)
        batch_count = self.reading.catalogue.batch_count
        share = 1 / batch_count / max(len(batch.names), 1)
        groups = plan.by_stages_due()
        for names in _slices(groups.pop(frozenset(), [])):
            self._keep(among(plan.of_stages, names), ChunkResults(), batch.astrometry(names), share)
        searches = len(plan.due.get(RISK, ()))
        search = min(RISK_SECONDS / max(searches, 1), MOST_RISK_SECONDS_AN_OBJECT)
        seconds = {
            name: OBJECT_SECONDS + OBSERVATION_SECONDS * batch.count(name) + search * (RISK in due)
            for due, names in groups.items()
            for name in names
        }
        self._batches_cut += 1
        of_batch = sum(seconds.values())
        later = of_batch * (batch_count - self._batches_cut + 1)
        for due, group in groups.items():
            costs = {name: seconds[name] for name in group}
            later -= sum(costs.values())
            for names in self._filled(costs, of_batch * batch_count, later):
                chunk = Chunk(
                    self.setup, batch.astrometry(names), among(plan.of_stages, names), due
                )
                chunk.share_an_object = share
                self._supply(chunk)
                yield chunk

    def save(self, finished: Iterable[tuple[Chunk, ChunkResults]]) -> None:
        """Each chunk as it comes, so that a killed run loses only those in hand."""
        for chunk, results in finished:
            self._heed_signals()
            self._lost += chunk.names if results.lost else []
            self._keep(chunk.fingerprints, results, chunk.astrometry, chunk.share_an_object)
        if self.config.sources:
            self.recording.describe(records=dict(self._records))
            absent = self.reading.note_absent_objects()
            if not self.store.run(self.recording.id).objects:
                cause = "skip_objects" if self.config.skip_objects else "What was withdrawn"
                raise InputError(" ".join(absent[:3]) or f"{cause} leaves no object to reduce.")

    def fits(self, names: list[str] | None = None) -> Fits:
        """From the store even when just computed, so that a resumed run equals an unbroken one."""
        names = self.store.subjects(self.recording.id, FIT) if names is None else names
        parts = (self._chunk_of_fits(part).fits() for part in _slices(names))
        fits = [fit for part in parts for fit in unwrap_fits(part)]
        return Fits(sorted(fits, key=lambda fit: fit.designation))

    def over_fits(
        self, stage: str, keys: dict[str, str], task: Task[[Chunk], ChunkResults], model: MassModel
    ) -> None:
        """Give each fit the result of a stage that must wait for them all, on the workers."""
        due = self.planner.unstored(stage, keys)
        for names in _slices([name for name in keys if name not in due]):
            self.recording.save(stage, {name: keys[name] for name in names})
        seconds = {
            name: TEST_BODY_FITS * (OBJECT_SECONDS + OBSERVATION_SECONDS * count)
            for name, count in self.store.row_counts(self.recording.id, FIT).items()
            if name in due
        }

        def chunks() -> Iterator[Chunk]:
            for names in self._filled(seconds, sum(seconds.values())):
                chunk = self._chunk_of_fits(names)
                chunk.fingerprints[stage] = {name: keys[name] for name in names}
                chunk.due, chunk.mass_model = frozenset([stage]), model
                yield chunk

        done = 0
        for chunk, results in self.workers.over_chunks(task, chunks() if due else ()):
            self._heed_signals()
            self._lost += chunk.names if results.lost else []
            spent = results.seconds.get(stage, 0.0)
            self.recording.save(
                stage, chunk.fingerprints[stage], results.packs[stage], seconds=spent
            )
            done += len(chunk.names)
            self._show(f"test bodies: {done:,}", done / len(due))

    def unless_stored(self, name: str, compute: Callable[[], list[Document]]) -> None:
        """Give the run the results of a stage that is not of one object."""
        self._show(name, 1.0)
        began, packed = time.perf_counter(), None
        fits = [*self.store.fingerprints(self.recording.id, FIT).values(), *self._lost]
        stage = self.planner.joint_stage(name, fits)
        if self.planner.is_due(stage):
            self.joint_results.append(found := compute())
            self._heed_signals()
            documents = dict(zip(stage.subjects, found, strict=True))
            results = (
                Result(key, each, reusable=each is not LOST) for key, each in documents.items()
            )
            packed = pack(name, results)
        else:
            documents = self.store.cached_documents(name, stage.subjects)
        # A perturber is stored under its full name, however the config spelt it.
        keys = {
            documents[key]["perturber"] if name == MASS else subject: key
            for key, subject in stage.subjects.items()
        }
        self.recording.save(name, keys, packed, seconds=time.perf_counter() - began)

    def apart(self, task: Task[[Fits], Document]) -> list[Document]:
        """A user's stage of the whole run, in a worker, so that its crash costs only itself."""
        self.workers.engage(0.0)
        return [
            LOST if found is DIED else found for _, found in self.workers.each(task, [self.fits()])
        ]

    def finish(self) -> RunReport:
        """Complete the run in the store, and only then export it."""
        warnings = list(dict.fromkeys(self._warnings))[:MOST_WARNINGS]
        self.recording.describe(source_problems=self.reading.problems)
        run = self.store.run(self.recording.id)
        if run.objects <= BATCH:  # For more, reading every result would outweigh a night's work.
            self.recording.describe(methods=methods_used(self.store, run.id))
        attention.assess(self.store, run, self.reading.catalogue.home_of)
        report = report_on(self.config, self.store, run.id, self.reading.problems, warnings)
        self.recording.describe(summary=report.summary, warnings=[*report.problems, *warnings])
        self._open.close()
        return write_outputs(self.config, report)

    def _tell_of_lapses(self) -> None:
        """At once, since what killed the last run may kill this one."""
        store, name = self.store, self.config.name
        attention.catch_up(store, name)
        if any(of_reduction(store, name)) or run_cut_short(store, name):
            send_alerts(self.config, events=self.linked)

    def _describe_setup(self) -> None:
        ephemeris = load_ephemeris(self.config.forces.kernels)
        self.recording.describe(
            prefect_url=flow_run.ui_url if self.linked else None,
            inputs=[],
            ephemeris={
                "name": ephemeris.name,
                "asteroid_file": ephemeris.paths[1].name,
                "digest": ephemeris.digest(),
            },
            versions={**versions(), "python": platform.python_version(), "source": source_digest()},
        )

    def _describe_models(self) -> None:
        """With the content of a user's own, so that a result can be had again after an edit."""
        settings = self.setup.settings
        self.recording.describe(
            error_model=settings.weighting.model_stamp()._asdict(),
            error_model_files={
                file: model_text(model, digits=17)
                for each in (settings, *settings.overrides.values())
                if (file := each.weighting.model_file) and (model := each.weighting.error_model())
            },
        )

    def _filled(
        self, seconds: dict[str, float], total_seconds: float, later_seconds: float = 0.0
    ) -> Iterator[list[str]]:
        """Engage workers for all that is expected, and cut these objects into chunks for them.

        Of the total, `later_seconds` will follow these objects.
        """
        workers, most = self.workers.engage(total_seconds), CHUNK_SECONDS
        names, ends = list(seconds), list(accumulate(seconds.values()))
        first, done = 0, 0.0
        while first < len(names):
            left = ends[-1] - done
            if workers > 1:
                fair_share = max((left + later_seconds) / workers, LAST_CHUNK_SECONDS)
                most = min(CHUNK_SECONDS, total_seconds / workers / CHUNKS_A_WORKER, fair_share)
            # Equal parts, so that no scrap is left over.
            parts = round(left / most)
            last = bisect_left(ends, done + left / parts, first) + 1 if parts > 1 else len(names)
            last = min(last, first + (self.config.execution.chunk_size or last))
            yield names[first:last]
            first, done = last, ends[last - 1]

    def _chunk_of_fits(self, names: list[str]) -> Chunk:
        """Of objects that this run has fitted, with nothing due."""
        store, run = self.store, self.recording.id
        keys = {FIT: store.fingerprints(run, FIT, names)}
        chunk = Chunk(self.setup, stored_astrometry(store, run, names), keys, frozenset())
        columns = store.columns(run, FIT, names)
        chunk.stored_fits = {
            name: (document, columns.get(name))
            for name, document in store.documents(run, FIT, names).items()
        }
        return chunk

    def _supply(self, chunk: Chunk) -> None:
        """With the stored results that its stages build on."""
        roots, fits = chunk.fingerprints[PRELIMINARY], chunk.fingerprints[FIT]
        if FIT not in chunk.due:
            documents = self.store.cached_documents(FIT, fits.values())
            columns = self.store.cached_columns(FIT, fits.values())
            chunk.stored_fits = {n: (documents[key], columns.get(key)) for n, key in fits.items()}
            return
        chunk.earlier_fits = self.planner.earlier_fits(fits)
        if PRELIMINARY not in chunk.due:
            documents = self.store.cached_documents(PRELIMINARY, roots.values())
            chunk.stored_roots = {name: documents[key] for name, key in roots.items()}

    def _keep_observations(self, batch: Batch, plan: Plan) -> None:
        excluded = [exclusion for own in batch.excluded.values() for exclusion in own]
        self._records.update(read=len(batch.table) + len(excluded), excluded=len(excluded))
        self.recording.exclude(excluded)
        for names in _slices(batch.names):
            began = time.perf_counter()
            keys = {name: plan.fingerprints[OBSERVATIONS][name] for name in names}
            fresh = [name for name in names if name in plan.due[OBSERVATIONS]]
            objects = [(keys[n], batch.count(n), batch.excluded.get(n, ())) for n in fresh]
            packed = (
                observations_pack(batch.astrometry(fresh).observations, objects) if fresh else None
            )
            self.recording.save(OBSERVATIONS, keys, packed, seconds=time.perf_counter() - began)

    def _keep(
        self,
        fingerprints: Fingerprints,
        results: ChunkResults,
        astrometry: Astrometry,
        share: float,
    ) -> None:
        for stage, keys in fingerprints.items():
            seconds = results.seconds.get(stage, 0.0)
            packed = results.packs.get(stage)
            self.recording.save(stage, keys, packed, seconds=seconds, shifts=results.shifts)
        for warning in results.warnings:
            logging.getLogger("piazzi").warning("%s", warning)
        self._exclude_unusable(fingerprints[WEIGHTING], astrometry)
        self._objects_done += len(fingerprints[FIT])
        self._share_done += share * len(fingerprints[FIT])
        self._show(f"objects: {self._objects_done:,}", min(self._share_done, 1.0))

    def _exclude_unusable(self, keys: dict[str, str], astrometry: Astrometry) -> None:
        """They are cited where they stand now, even if an earlier run found them elsewhere."""
        weighted, unusable = self.store.cached_documents(WEIGHTING, keys.values()), []
        for name, key in keys.items():
            if rows := weighted.get(key, {}).get("unusable"):
                own = only(astrometry, [name]).observations
                unusable += [
                    Exclusion(str(own.file[row]), int(own.line[row]), name, reason)
                    for row, reason in rows
                ]
        if unusable:
            self._records.update(excluded=len(unusable))
            self.recording.exclude(unusable)


def read(run: Reducing, source: Source) -> list[Document]:
    """Add a source to the run, trying again if it cannot be reached. Gives the files read."""
    # One layer of retries: the MPC's client has its own, which heed the service's Retry-After.
    client_retries = (source.mpc or source.neocp) and run.config.mpc.retries
    retried = _read.with_options(
        retries=0 if client_retries else run.config.execution.source_retries,
        retry_delay_seconds=run.config.execution.source_retry_seconds,
        retry_condition_fn=_is_transient,
    )
    return retried(run, source)


@uncached_task("read")
def _read(run: Reducing, source: Source) -> list[Document]:
    files = run.reading.read(source)
    rows = ((file["path"], (file["sha256"] or "")[:12]) for file in files)
    artifacts.leave_table("Files read", ("file", "SHA-256"), rows, len(files))
    return files


@uncached_task("plan")
def plan(run: Reducing, batch: Batch) -> list[Chunk]:
    """Find what the store lacks of a batch of objects, and cut that into chunks."""
    planned = run.planner.plan(batch)
    rows = [
        (TITLES.get(stage, stage), len(planned.due[stage]), len(keys) - len(planned.due[stage]))
        for stage, keys in planned.of_stages.items()
    ]
    artifacts.leave_table("Plan", ("stage", "to compute", "reused"), rows, len(rows))
    return list(run.chunks(batch, planned))


@uncached_task("publish")
def publish(run: Reducing) -> RunReport:
    """Summarise the run, complete it in the store, and write the files that the config names."""
    report = run.finish()
    artifacts.leave("Summary of the run", lambda: report.summary, f"piazzi-{run.config.slug}")
    return report


@uncached_task("notify")
def notify(run: Reducing, report: RunReport) -> RunReport:
    """Send what newly needs attention. A failure to do so is only a warning."""
    failures = send_alerts(run.config, events=run.linked)
    return replace(report, warnings=[*report.warnings, *failures])


def _is_transient(_task: object, _run: object, state: State[Any]) -> bool:
    error = state.data
    if isinstance(error, PiazziError) and not isinstance(error, ServiceUnavailableError):
        error = error.__context__
    transient = isinstance(error, ServiceUnavailableError | OSError)
    return transient and not isinstance(error, _LASTING_ERRORS)


def _slices(names: list[str]) -> Iterator[list[str]]:
    return (names[first : first + BATCH] for first in range(0, len(names), BATCH))
