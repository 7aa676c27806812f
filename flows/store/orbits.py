"""A run's orbits, as a catalogue against which to identify tracklets."""

from collections.abc import Iterable
from pathlib import Path

from piazzi.ephemeris.errors import InputError
from piazzi.flows.store.database import FILE_NAME
from piazzi.flows.store.packs import FIT
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.orbits.catalogue import read_catalogue
from piazzi.pipeline.identification.known import KnownOrbits, is_designated

_ONE_NIGHT_DAYS = 0.5


def known_orbits(path: str, near_tdb_days: float) -> KnownOrbits:
    """Those of an orbit file, or of the last completed run in a store."""
    if (folder := store_at(path)) is None:
        return read_catalogue(path, near_tdb_days)
    with StoreReader(folder) as store:
        run = store.run().id
        orbits = [orbit_from_document(fit) for _, fit in store.stream(run, FIT) if is_known(fit)]
    if not orbits:
        raise InputError(f"Run {run} in {folder} has no orbit to compare with.")
    return KnownOrbits(orbits)


def latest_night(tracklets: Iterable[Arc]) -> float:
    return max((arc.tdb_days[0] for arc in tracklets if len(arc)), default=0.0)


def store_at(path: str) -> Path | None:
    """The folder, if the path is that of a store or of its database."""
    given = Path(path).expanduser()
    return given if given.is_dir() else given.parent if given.name == FILE_NAME else None


def is_known(fit: Document) -> bool:
    """One night's tracklet is no known object: to join two of them would be to guess an orbit."""
    if not fit["state"]:
        return False
    sound = fit["outcome"] == Outcome.CONVERGED or spans_nights(fit["arc"]["days"])
    return sound or is_designated(fit["object"])


def spans_nights(arc_days: float) -> bool:
    return arc_days > _ONE_NIGHT_DAYS
