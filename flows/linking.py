"""The stage before the fit: tracklets are identified, confirmed by a refit, and joined."""

import time
from collections import UserDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows import artifacts
from piazzi.flows.execution.isolation import find_roots, weighted_jobs
from piazzi.flows.execution.workers import DIED, uncached_task
from piazzi.flows.planning.links import Links
from piazzi.flows.run import OBJECT_SECONDS, Reducing
from piazzi.flows.store.orbits import is_known, known_orbits, latest_night, spans_nights
from piazzi.flows.store.packs import FIT, IDENTIFY, OBSERVATIONS, Result, pack
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.documents.identification import identification_document
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.identification.confirmation import Claim
from piazzi.pipeline.identification.known import KnownOrbits, is_designated
from piazzi.pipeline.identification.matching import Identification, Status

Work = TypeVar("Work", Job, Claim)
_FITS_A_TASK = 200


def identify(run: Reducing) -> None:
    """Store a verdict on each tracklet, and give those that join the names of their objects.

    It is no task itself, since Prefect would send its argument to the worker of each refit.
    """
    run.reading.check()
    began, catalogue = time.perf_counter(), run.reading.catalogue
    links = Links(run.planner, catalogue, run.reading.inputs)
    names = catalogue.names | links.names
    links.settings.warn_of_strays(names, None if links.outside else names)
    catalogue.joined = links.stored()
    found, keys = [], links.keys
    try:
        found = _Linker(run, links).verdicts() if links.due else []
    except PiazziError as error:  # The night is still worth fitting: it may hold an impactor.
        run.reading.problems.append(f"No new tracklet was identified: {error}")
        keys = {name: key for name, key in keys.items() if name not in links.due}
    results = pack(IDENTIFY, (Result(keys[e.tracklet], identification_document(e)) for e in found))
    run.recording.save(IDENTIFY, keys, results, seconds=time.perf_counter() - began)
    catalogue.joined = links.stored() | _joins(found)


class _Linker:
    def __init__(self, run: Reducing, links: Links) -> None:
        self.run, self.links, self.catalogue = run, links, run.reading.catalogue
        self.arcs: dict[str, Arc] = {}
        self.span_days: dict[str, float] = {}
        """Of the arc of each of the reduction's own orbits."""

    def verdicts(self) -> list[Identification]:
        links = self.links
        jobs = {job.arc.designation: job for job in self._jobs(links.due)}
        # A tracklet that cannot be weighted is compared with nothing, and fails in its fit.
        self.arcs = {name: job.arc[:0] if job.roots else job.arc for name, job in jobs.items()}
        arcs = list(self.arcs.values())
        known = known_orbits(links.outside, latest_night(arcs)) if links.outside else KnownOrbits()
        known = known.with_orbits(self._own_orbits())
        if links.outside:
            orbits = (orbit.designation for orbit in known.orbits)
            names = {*self.catalogue.names, *links.names, *known.table["name"].tolist(), *orbits}
            links.settings.warn_of_strays(None, names)
        found = _match(partial(stages.identify, arcs, known, links.settings, self._name_for))
        return self._confirmed(dict(found))

    def _name_for(self, tracklet: str, name: str) -> str | None:
        """Of two objects with no designation, only the shorter arc may join the longer."""
        name, times = self.links.final_name(name), self.arcs[tracklet].tdb_days
        own_days = self.span_days.get(tracklet, times[-1] - times[0])
        is_shorter = name in self.span_days and (self.span_days[name], name) < (own_days, tracklet)
        if is_shorter and not is_designated(name):
            return None
        return self.catalogue.home_of(name)

    def _own_orbits(self) -> Iterable[Orbit]:
        """The last run's, and new ones for objects that have no sound orbit and have changed."""
        store, planner, final_name = self.run.store, self.run.planner, self.links.final_name
        present, last = self.links.names - self.catalogue.joined.keys(), planner.previous_run
        orbits, sound, seen = {}, set(), dict[str, str]()
        if last is not None and not planner.force:
            seen = planner.previous(OBSERVATIONS)
            for _, fit in store.stream(last, FIT):
                name = final_name(fit["object"])
                if is_known(fit) and (name in present or is_designated(name)):
                    orbits[name] = orbit_from_document(fit)
                    self.span_days[name] = fit["arc"]["days"]
                    sound |= {name} if fit["outcome"] == Outcome.CONVERGED else set()
        new = (job for job in self._jobs(present - sound, unless=seen) if _may_be_known(job.arc))
        for name, fit in self._each(_first_fit, new, len(present - sound)):
            if fit is not DIED and is_known(fit):
                orbits[name], self.span_days[name] = orbit_from_document(fit), fit["arc"]["days"]
        return orbits.values()

    def _confirmed(self, found: dict[str, Identification]) -> list[Identification]:
        clear = [each for each in found.values() if each.designation]
        claimants, joins = defaultdict(list), {each.tracklet for each in clear}
        for each in sorted(clear, key=lambda each: -each.candidates[0].match.odds):
            if each.designation in joins:
                doubt = "That object may itself be another, which must be settled first."
                found[each.tracklet] = replace(each, status=Status.AMBIGUOUS, doubt=doubt)
            else:
                claimants[str(each.designation)].append(each)
        self.catalogue.joined |= {e.tracklet: name for name in claimants for e in claimants[name]}

        def claims() -> Iterator[Claim]:
            for arc, settings, *_ in self._jobs(set(claimants)):
                own = claimants[arc.designation]
                start = replace(own[0].candidates[0].match.orbit, designation=arc.designation)
                yield Claim(arc, [self.arcs[each.tracklet] for each in own], settings, start)

        for name, refusals in self._each(stages.confirm, claims(), len(claimants)):
            for each in claimants[name]:
                lost = refusals is DIED
                doubt = "The refit's process died." if lost else refusals.get(each.tracklet, "")
                status = Status.REFUSED if doubt else Status.JOINED
                found[each.tracklet] = replace(each, status=status, doubt=doubt)
        return list(found.values())

    def _jobs(self, names: set[str], unless: Mapping[str, str] = {}) -> Iterator[Job]:
        """`unless` has the fingerprints of observations that need no job."""
        for batch in self.catalogue.some(names):
            due = [n for n in batch.names if not unless.get(n, "").startswith(batch.digests[n])]
            if due:
                yield from weighted_jobs(batch.astrometry(due), self.run.setup)

    def _each(
        self, function: Callable[[Work], Any], items: Iterable[Work], count: int
    ) -> Iterator[tuple[str, Any]]:
        """By object, on the run's workers. One that kills its worker gives `DIED`."""
        self.run.workers.engage(count * OBJECT_SECONDS)
        source = iter(items)
        pieces = iter(lambda: list(islice(source, _FITS_A_TASK)), [])
        calls = (partial(_apply, function, piece) for piece in pieces)
        deadly = []
        for call, results in self.run.workers.each(_refit, calls):
            assert isinstance(call, partial)
            piece = call.args[1]
            if results is not DIED:
                yield from results.items()
            elif len(piece) == 1:
                yield piece[0].arc.designation, DIED
            else:
                deadly += piece
        for item in deadly:
            yield from self._each(function, [item], 1)


@uncached_task("identify")
def _match(call: Callable[[], list[Identification]]) -> Mapping[str, Identification]:
    found = call()
    artifacts.of_tracklets([identification_document(each) for each in found])
    return UserDict({each.tracklet: each for each in found})


@uncached_task("fit for identification")
def _refit(call: Callable[[], Any]) -> Any:
    return call()


def _apply(function: Callable[[Work], Any], items: list[Work]) -> Mapping[str, Any]:
    """Prefect would walk through all of a plain dict, looking for futures."""
    return UserDict({item.arc.designation: function(item) for item in items})


def _first_fit(job: Job) -> Mapping[str, Any]:
    return fit_document(find_roots(job).fit())


def _may_be_known(arc: Arc) -> bool:
    return bool(len(arc)) and (
        is_designated(arc.designation) or spans_nights(arc.tdb_days[-1] - arc.tdb_days[0])
    )


def _joins(found: Iterable[Identification]) -> dict[str, str]:
    return {each.tracklet: str(each.designation) for each in found if each.status == Status.JOINED}
