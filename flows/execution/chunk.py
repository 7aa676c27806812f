"""Some objects that need the same stages, with all that a worker needs for them.

A worker reads no file and no store. It gives back each stage's results encoded, so that the one
process that writes the store only copies bytes.
"""

import logging
import threading
import time
from collections import UserList
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from prefect.utilities.annotations import quote

from piazzi.api._setup import Setup
from piazzi.api.fit import Fits, unwrap_fits
from piazzi.api.orbit import Orbit as PublicOrbit
from piazzi.api.stages import Arcs, Roots, jobs_of_arcs, jobs_of_roots
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.state import State
from piazzi.flows.config import Config
from piazzi.flows.execution.isolation import weighted_jobs
from piazzi.flows.planning.fingerprints import source_digest
from piazzi.flows.planning.plan import PRELIMINARY, WEIGHTING, Fingerprints, among
from piazzi.flows.store.comparison import shift_sigmas
from piazzi.flows.store.encoding import Columns, StoredDocument, load_document
from piazzi.flows.store.packs import FIT, Pack, Result, pack
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, Outcome, Preliminary, Root
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.residuals import fit_from_document, residual_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.mass.model import MassModel
from piazzi.pipeline.observations.selection import only

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Stored = tuple[Document, Columns | None]

LOST: Document = {"error": "the process that worked on it died", "failed": True}

_listening = threading.local()


class ChunkResults:
    """By stage, the encoded results and the seconds spent."""

    def __init__(self) -> None:
        self.packs: dict[str, Pack] = {}
        self.seconds: dict[str, float] = {}
        self.shifts: dict[str, float | None] = {}
        """How far each refitted orbit has moved, which would cost the one writer an integration."""
        self.warnings: list[str] = []
        self.lost = False
        """The chunk's one object killed its worker."""


class Chunk:
    """A plain class, like its results: Prefect would walk through all of a dataclass."""

    def __init__(
        self, setup: Setup, astrometry: Astrometry, fingerprints: Fingerprints, due: frozenset[str]
    ) -> None:
        self.setup, self.astrometry, self.fingerprints = setup, astrometry, fingerprints
        self.due = due
        """The stages whose results the store lacks."""
        self.stored_roots: Mapping[str, Document] = {}
        """Those that a correction that is due starts from."""
        self.stored_fits: Mapping[str, Stored] = {}
        """Those that later stages that are due work on."""
        self.earlier_fits: Mapping[str, StoredDocument] = {}
        """Of the objects whose observations alone have changed."""
        self.mass_model: MassModel | None = None
        self.share_an_object = 0.0
        """Of the whole catalogue."""
        self._unweighted: set[str] = set()
        self._source = source_digest()

    @property
    def names(self) -> list[str]:
        return list(self.fingerprints[FIT])

    @contextmanager
    def opened(self) -> Iterator[tuple[Config, Setup]]:
        """Gives the config, and the same for a task, quoted so that Prefect does not search it."""
        if self._source != source_digest():
            raise PiazziError("A worker has another version of piazzi. Install the same on all.")
        assert self.setup.config is not None
        self.results = ChunkResults()
        refitted = self.earlier_fits.keys() & self.names
        self._earlier = {name: load_document(self.earlier_fits[name]) for name in refitted}
        with noted_warnings() as self.results.warnings:
            yield self.setup.config, cast("Setup", quote(self.setup))

    def unless_stored(
        self,
        stage: str,
        task: Callable[Arguments, Value],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Value:
        """The task's result, kept for the store; or the same made from what the store has.

        Weighting is done in any case, since the arcs are not stored.
        """
        if stage not in self.due and stage != WEIGHTING:
            return cast("Value", self._recalled(stage, args[0]))
        began = time.perf_counter()
        value = task(*args, **kwargs)
        if stage == WEIGHTING and stage not in self.due:
            self._note_unweighted(cast("Arcs", value))
        if stage in self.due:
            keys, forms = self.fingerprints[stage], self._stored_forms(stage, value)
            self.results.packs[stage] = pack(
                stage, (Result(keys[n], *form, n not in self._unweighted) for n, form in forms)
            )
        self.results.seconds[stage] = time.perf_counter() - began
        return value

    def fits(self) -> Fits:
        """The stored ones, with their arcs weighted again."""
        fits = []
        for arc, _, roots, _ in weighted_jobs(self.astrometry, self.setup):
            document, columns = self.stored_fits[arc.designation]
            if roots and document["state"]:
                raise PiazziError(f"{arc.designation} cannot be weighted again: {roots.failure}")
            fits.append(fit_from_document(document, arc, columns if document["state"] else None))
        return Fits(fits)

    def earlier_orbits(self) -> Sequence[PublicOrbit]:
        """Only a converged orbit is a fair start. Prefect would walk through a plain list."""
        orbits: UserList[PublicOrbit] = UserList()
        for fit in self._earlier.values():
            with suppress(InputError):  # Then it is fitted from scratch.
                if fit["outcome"] == Outcome.CONVERGED:
                    orbits.append(PublicOrbit(orbit_from_document(fit)))
        return orbits

    def halves(self) -> Iterator["Chunk"]:
        names = self.names
        for part in (names[: len(names) // 2], names[len(names) // 2 :]):
            half = copy(self)
            half.astrometry, half.fingerprints = (
                only(self.astrometry, part),
                among(self.fingerprints, part),
            )
            yield half

    def lost(self) -> ChunkResults:
        """For an object that killed its worker. That may be chance, so the next run tries again."""
        [arc] = stages.prepare(self.astrometry, stages.Settings())
        results, failure = ChunkResults(), {"object": arc.designation, **LOST}
        fit = Fit(arc, Outcome.ERROR, LOST["error"])
        special = {WEIGHTING: {"unusable": []}, FIT: fit_document(fit)}
        for stage in self.due:
            key = self.fingerprints[stage][arc.designation]
            results.packs[stage] = pack(
                stage, [Result(key, special.get(stage, failure), reusable=False)]
            )
        results.lost = True
        return results

    def _stored_forms(self, stage: str, value: Any) -> Iterator[tuple[str, Stored]]:
        if stage == WEIGHTING:
            of_reading = set(self.astrometry.excluded)
            for job in jobs_of_arcs(value):
                yield job.arc.designation, (self._unusable(job.arc, of_reading), None)
        elif stage == PRELIMINARY:
            for job in jobs_of_roots(value):
                assert job.roots is not None
                yield job.arc.designation, (_roots_document(job.roots), None)
        elif stage == FIT:
            for fit in unwrap_fits(value):
                document, columns = _stored_fit(fit)
                if earlier := self._earlier.get(fit.designation):
                    self.results.shifts[fit.designation] = shift_sigmas(earlier, document)
                yield fit.designation, (document, columns)
        else:
            yield from ((name, (document, None)) for name, document in value.items())

    def _note_unweighted(self, arcs: Arcs) -> None:
        """A user's rule that fails after all is an accident, whose results must not be reused."""
        for job in jobs_of_arcs(arcs):
            if job.roots:
                self._unweighted.add(job.arc.designation)
                logging.getLogger("piazzi").warning(
                    "%s: %s", job.arc.designation, job.roots.failure
                )

    def _recalled(self, stage: str, before: Any) -> Roots | Fits | None:
        """An object that could not be weighted stays failed, since its arc has other weights."""
        if stage == PRELIMINARY:
            roots = {name: _roots_from_document(d) for name, d in self.stored_roots.items()}
            jobs = jobs_of_arcs(before)
            return Roots(
                job._replace(roots=job.roots or roots.get(job.arc.designation)) for job in jobs
            )
        if stage == FIT:
            return Fits(map(self._stored_fit_of, jobs_of_roots(before)))
        return None

    def _stored_fit_of(self, job: Job) -> Fit:
        if job.arc.designation in self._unweighted:
            return job.fit()
        document, columns = self.stored_fits[job.arc.designation]
        return fit_from_document(document, job.arc, columns)

    def _unusable(self, arc: Arc, of_reading: set[Any]) -> Document:
        """Observations that were read well but cannot be used.

        Each is kept as its row among the object's, since its file and line may change.
        """
        if not (unusable := [each for each in arc.excluded if each not in of_reading]):
            return {"unusable": []}
        table = only(self.astrometry, [arc.designation]).observations
        rows = {cited: row for row, cited in enumerate(zip(table.file, table.line, strict=True))}
        return {"unusable": [(rows[each.file, each.line], each.reason) for each in unusable]}


def _stored_fit(fit: Fit) -> Stored:
    try:
        return fit_document(fit), residual_columns(fit) if len(fit.arc) else None
    except Exception as error:  # One object's fault must not stop a run.
        failed = Fit(fit.arc, Outcome.ERROR, f"{type(error).__name__}: {error}")
        return fit_document(failed), residual_columns(failed) if len(fit.arc) else None


def _roots_document(found: Preliminary) -> Document:
    """Times stay in days from J2000, which are exact as a Julian date is not.

    So a correction that starts from the stored roots equals one that follows straight on.
    """
    if found.fault:
        return {"outcome": found.fault, "error": found.failure}
    rows = [
        (method, state and (state.tdb_days, state.vector.tolist()), *rest)
        for method, state, *rest in (vars(root).values() for root in found.roots)
    ]
    return {"roots": rows, "failure": found.failure}


def _roots_from_document(document: Document) -> Preliminary:
    if "error" in document:
        return Preliminary((), document["error"], Outcome(document.get("outcome", Outcome.ERROR)))
    roots = (
        Root(method, state and State(state[0], np.array(state[1])), verdict, tuple(times), *rest)
        for method, state, verdict, times, *rest in document["roots"]
    )
    return Preliminary(tuple(roots), document["failure"])


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in place of printing them, as a worker has no terminal."""
    logging.getLogger("piazzi").addFilter(_divert)
    outer, _listening.notes = getattr(_listening, "notes", None), []
    try:
        yield _listening.notes
    finally:
        _listening.notes = outer


def _divert(record: logging.LogRecord) -> bool:
    notes = getattr(_listening, "notes", None)
    if notes is None or record.levelno < logging.WARNING:
        return True
    notes.append(record.getMessage())
    return False
