"""Which tracklets of a run must be identified, and which links stand from the runs before.

A link stands until the tracklet's observations change or the user forbids it: the object's orbit
now rests on it, so could not judge it again. Any other verdict holds while the inputs do.
"""

from collections.abc import Iterable
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.planning.catalogue import Catalogue
from piazzi.flows.planning.fingerprints import settings_digest
from piazzi.flows.planning.plan import Plan, Planner
from piazzi.flows.store.orbits import store_at
from piazzi.flows.store.packs import FIT, IDENTIFY
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.designations import with_labels
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.identification.known import is_designated
from piazzi.pipeline.identification.matching import Status


class Links:
    """Of a reduction that has the section `identify`, once its sources have been read."""

    def __init__(self, planner: Planner, catalogue: Catalogue, inputs: list[Document]) -> None:
        config, self._store = planner.config, planner.store
        assert config.identify is not None
        self.settings, self.final_name = config.identify, catalogue.final_name
        self.names = set(map(self.final_name, catalogue.names))
        self.names -= set(map(self.final_name, with_labels(config.skip_objects)))
        self.outside = self.settings.catalogue
        """The path of other orbits than the reduction's own."""
        if self.outside and Path(self.outside).resolve() == config.store_folder.resolve():
            self.outside = None

        before = planner.previous(IDENTIFY)
        catalogue.arrivals.homes = links = self._links(before)
        recipe = planner.recipes("")[FIT]
        world = settings_digest(
            *(sorted(str(file["sha256"]) for file in inputs), _digest_of(self.outside)),
            *([source.simulate for source in config.sources], config.reading, config.overrides),
            *(config.skip_objects, config.weighting, self.settings, recipe.settings),
        )
        tracklets = {name for name in self.names if not is_designated(name)}
        self.keys: dict[str, str] = {}
        for batch in catalogue.some(tracklets):
            for name, observations in batch.digests.items():
                self.keys[name] = f"{observations}.{world}.{recipe.code}"
                unchanged = name in links and before[name].startswith(observations)
                if unchanged and not (planner.force or self._is_forbidden(name, links[name])):
                    self.keys[name] = before[name]
        self.due = planner.unstored(IDENTIFY, self.keys)

    @property
    def plan(self) -> Plan:
        return Plan({IDENTIFY: self.keys}, {IDENTIFY: self.due})

    def stored(self) -> dict[str, str]:
        """The object of each tracklet that the store has as joined, if it is not due."""
        return self._links({name: key for name, key in self.keys.items() if name not in self.due})

    def _links(self, keys: dict[str, str]) -> dict[str, str]:
        found = self._store.cached_documents(IDENTIFY, keys.values()) if self._store else {}
        joined = (name for name, key in keys.items() if found[key].get("status") == Status.JOINED)
        return {name: found[keys[name]]["object"] for name in joined}

    def _is_forbidden(self, tracklet: str, designation: str) -> bool:
        """A link also ends with the object, if that was itself only a tracklet."""
        now = self.final_name(designation)
        is_gone = not (is_designated(now) or now in self.names or self.outside)
        return is_gone or any(self.settings.forbids(tracklet, name) for name in (designation, now))


def _digest_of(catalogue: str | None) -> Iterable[object]:
    """Nothing for one that cannot be read, which is reported when it is needed."""
    with suppress(OSError, PiazziError):
        if catalogue and (folder := store_at(catalogue)):
            with StoreReader(folder) as store:
                return sorted(store.fingerprints(store.run().id, FIT).values())
        if catalogue:
            with Path(catalogue).open("rb") as file:
                return [file_digest(file, "sha256").hexdigest()]
    return ()
