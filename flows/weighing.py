"""The masses of a run: each body's equations on the workers, then one solution from the store."""

from collections.abc import Iterator
from itertools import islice

from piazzi.api.fit import unwrap_fits
from piazzi.flows import tasks
from piazzi.flows.execution.chunk import Chunk, ChunkResults
from piazzi.flows.execution.workers import uncached_task
from piazzi.flows.planning.plan import model_digest
from piazzi.flows.run import Reducing
from piazzi.flows.store.packs import FIT, MASS, MASS_EQUATIONS
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.documents.mass_equations import equations_from_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.mass.body import BodyEquations
from piazzi.pipeline.mass.estimate import Evidence
from piazzi.pipeline.mass.model import MassModel, mass_model
from piazzi.pipeline.mass.perturbers import observed_perturbers
from piazzi.pipeline.mass.result import Unused

MOST_LISTED, FEWEST_LISTED = 4000, 200
"""Test bodies in all the masses' results, and in each. The store has the equations of them all."""
_AT_ONCE = 200


def weigh(run: Reducing) -> None:
    """Only a body whose fit has changed is worked on again, unless the masses asked for have."""
    model = _model(run)
    digest = model_digest(model)
    keys = {
        name: f"{inputs}.{settings}{digest}.{code}"
        for name, key in run.store.fingerprints(run.recording.id, FIT).items()
        for inputs, settings, code in [key.split(".")]
    }
    run.over_fits(MASS_EQUATIONS, keys, reduce_test_bodies, model)
    run.unless_stored(MASS, lambda: masses(run, model, wait_for=run.workers.done))


@uncached_task("test bodies")
def reduce_test_bodies(chunk: Chunk) -> ChunkResults:
    """Only the bodies' small reduced equations leave the worker."""
    assert chunk.mass_model is not None
    with chunk.opened():
        chunk.unless_stored(MASS_EQUATIONS, tasks.equations_of, chunk.fits(), chunk.mass_model)
    return chunk.results


@uncached_task("mass")
def masses(run: Reducing, model: MassModel) -> list[Document]:
    """The bodies stream from the store, so that their number costs no memory."""
    names = run.store.subjects(run.recording.id, MASS_EQUATIONS)

    def equations() -> Iterator[BodyEquations | Unused]:
        for _, document in run.store.stream(run.recording.id, MASS_EQUATIONS, names):
            yield equations_from_document(document)

    def fits() -> Iterator[list[Fit]]:
        for first in range(0, len(names), _AT_ONCE):
            yield unwrap_fits(run.fits(names[first : first + _AT_ONCE]))

    listed = max(MOST_LISTED // len(model.perturbers), FEWEST_LISTED)
    return tasks.solve_masses(Evidence(equations, fits, listed), model)


def _model(run: Reducing) -> MassModel:
    """From the first fits, which give the forces, and from those of any perturbers."""
    config, names = run.config, run.store.subjects(run.recording.id, FIT)
    assert config.mass is not None
    fits = run.store.stream(run.recording.id, FIT, names)
    first = islice((name for name, fit in fits if fit["state"]), 2)
    wanted = list(dict.fromkeys([*first, *observed_perturbers(config.mass, names)]))
    found = unwrap_fits(run.fits(wanted)) if wanted else []
    return mass_model(found, config.mass, config.rejection, config.perturber_orbits())
