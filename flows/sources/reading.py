"""Reading a reduction's sources, a file at a time, and noting what each was."""

import glob
import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from piazzi.ephemeris.errors import InputError
from piazzi.flows.config import Config
from piazzi.flows.config.sections import MpcSettings, Source
from piazzi.flows.planning.catalogue import Catalogue
from piazzi.flows.sources.mpc import fetch_observations, fetch_tracklet
from piazzi.flows.store.observations import stream_astrometry
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.element_weights.forecast import plan_forecast
from piazzi.pipeline.formats.astrometry.parsing import DamagedFileError, NoAstrometryError
from piazzi.pipeline.formats.astrometry.read import NamedBytes, list_sources, read_pieces
from piazzi.pipeline.formats.error_model import with_files
from piazzi.pipeline.formats.orbits.files import read_orbits
from piazzi.pipeline.formats.text.files import read_bytes, source_name
from piazzi.pipeline.mass.perturbers import check_perturbers
from piazzi.pipeline.simulation import SimulationSettings, simulate_astrometry

log = logging.getLogger("piazzi")
_RECORD_BYTES = 81
_ASTROMETRY_SUFFIXES = {
    *(".obs80", ".obs", ".mpc", ".psv", ".xml", ".ades"),
    *(".csv", ".tsv", ".ecsv", ".rwo", ".rad"),
}


class SourceReader:
    """Fills a catalogue. A source that is tried again carries on after its last whole file."""

    def __init__(self, config: Config, catalogue: Catalogue) -> None:
        self.config, self.catalogue = config, catalogue
        self.inputs: list[dict[str, Any]] = []
        self.problems: list[str] = []
        """Files and objects that could not be read, while others could."""
        self.passed_over: list[str] = []
        self.simulated = False
        self._done: set[str] = set()

    def read(self, source: Source) -> list[dict[str, Any]]:
        """Gives the path and the hash of each file that it held."""
        before = len(self.inputs)
        if source.path is not None:
            self._read_files(source.path)
        elif source.mpc is not None:
            self._fetch(fetch_observations, source.mpc)
        elif source.neocp is not None:
            self._fetch(fetch_tracklet, source.neocp)
        elif source.simulate is not None:
            self._simulate(source.simulate)
        elif source.run is not None:
            self._recall(source.run)
        return self.inputs[before:]

    def expected_records(self) -> int:
        """A rough count, from the sizes of the files, before any is read."""
        size_bytes = 0
        for source in self.config.sources:
            with suppress(InputError, OSError):  # Reading will say what is wrong.
                listed = list_sources(source.path) if source.path else ()
                size_bytes += sum(f.stat().st_size for f, _ in listed if isinstance(f, Path))
        return size_bytes // _RECORD_BYTES

    def check(self) -> None:
        """A mistyped name should not come to light only after every object has been fitted."""
        config = self.config
        if config.sources and not self.catalogue.rows:
            causes = "".join(f" {problem}" for problem in (self.problems + self.passed_over)[:3])
            paths = ", ".join(source.path for source in config.sources if source.path)
            raise InputError(f"There are no observations in {paths or 'the sources'}.{causes}")
        for stage in config.stages:
            stage.check_options()
        if config.mass:
            names = [*self.catalogue.test_bodies, *config.reading.identities]
            check_perturbers(
                config.mass, names, config.forces.force_model(), config.perturber_orbits()
            )
        if config.weights and (request := config.weights.forecast):
            sites = with_files(config.weighting).known_sites()
            plan_forecast(request, config.forces.force_model(), config.weights.elements, sites)

    def note_absent_objects(self) -> list[str]:
        """Once the batches have been drawn: the config's objects that never turned up."""
        found = self.catalogue.found
        for name in self.config.overrides.keys() - found:
            log.warning("The override for %r meets no object.", name)
        missing = [name for name in self.config.objects if name not in found]
        absent = [f"The sources have no observations of {name!r}." for name in missing]
        self.problems += absent
        return absent

    def _read_files(self, pattern: str) -> None:
        for path, named in _files(pattern):
            if (real := os.path.realpath(path)) in self._done or self._is_our_own(real):
                continue
            try:
                self._parse(NamedBytes(source_name(path), read_bytes(path)))
            except InputError as error:
                if named and getattr(error.__context__, "errno", None):
                    raise  # It could not be opened, which another try may cure.
                if not named and _is_bystander(path, error):
                    log.warning("%s", error)
                    self.passed_over.append(str(error))
                else:
                    self.problems.append(str(error))
            self._done.add(real)

    def _is_our_own(self, path: str) -> bool:
        config = self.config
        ours = (config.store_folder, *config.written_files, *config.model_files)
        ours += config.sweep_outputs
        return any(Path(path).is_relative_to(os.path.realpath(str(own))) for own in ours)

    def _fetch(
        self, fetch: Callable[[str, MpcSettings], NamedBytes], designations: tuple[str, ...]
    ) -> None:
        for designation in designations:
            if (key := f"{fetch.__name__} {designation}") not in self._done:
                try:
                    self._parse(fetch(designation, self.config.mpc))
                except InputError as error:
                    self.problems.append(str(error))
                self._done.add(key)

    def _parse(self, file: NamedBytes) -> None:
        """The hash is of the very bytes that are parsed, whatever happens to the file."""
        self.inputs.append({"path": file.name, "sha256": hashlib.sha256(file.content).hexdigest()})
        piece = next(read_pieces(file, self.config.reading))
        if not len(piece.observations):
            self.problems += piece.notices
            piece = replace(piece, notices=())
        self._add(piece)

    def _simulate(self, settings: SimulationSettings) -> None:
        sites = self.config.batch_settings().weighting.known_sites()
        orbits, perturbers = (
            [] if path is None else read_orbits(path)
            for path in (settings.orbit_file, settings.perturber_orbit_file)
        )
        model = self.config.forces.force_model()
        self._add(
            simulate_astrometry(
                settings, model, orbits=orbits, perturber_orbits=perturbers, known_sites=sites
            )
        )
        self.inputs.append({"path": f"simulated, seed {settings.seed}", "sha256": None})

    def _recall(self, reference: str) -> None:
        with StoreReader(self.config.store_folder) as store:
            run = store.run(reference)
            if run.status != "completed":
                raise InputError(f"Run {run.id} is {run.status}, so it may lack some objects.")
            for part in stream_astrometry(store, run.id):
                self._add(part)
            self.inputs += [{**file, "run": run.id} for file in store.provenance(run.id)["inputs"]]

    def _add(self, part: Astrometry) -> None:
        for notice in part.notices:
            log.warning("%s", notice)
        self.simulated |= bool(np.any(part.observations.simulated))
        self.catalogue.add(part)


def _is_bystander(path: Path, error: InputError) -> bool:
    """A README or a quiet night's empty file, as against observations that arrived spoilt."""
    if isinstance(error, DamagedFileError) or not isinstance(error, NoAstrometryError):
        return False
    with suppress(OSError):
        if not path.stat().st_size:
            return True
    return _ASTROMETRY_SUFFIXES.isdisjoint(suffix.lower() for suffix in path.suffixes)


def _files(pattern: str) -> Iterator[tuple[Path, bool]]:
    """A watched folder or a glob may be empty tonight, but a name must exist."""
    try:
        listed = list_sources(pattern)
    except InputError as error:
        # Brackets in a folder's name are more likely its name than a pattern.
        is_glob = glob.has_magic(Path(pattern).name) or "*" in pattern or "?" in pattern
        if not (is_glob or Path(pattern).is_dir()):
            raise
        log.warning("%s", error)
        return
    yield from ((path, named) for path, named in listed if isinstance(path, Path))
