"""A Prefect task for each stage. The reduction chains these, and so can a flow of your own.

Each takes many objects, since a task costs more than a fit. One object's failure is part of the
result, and stops no other. Each leaves an artifact in Prefect's UI, and stores nothing.
"""

from collections import UserDict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from prefect import Task

from piazzi.api._inputs import OrbitSources, warn_of_losses, with_starts
from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api.calibrate import learn
from piazzi.api.fit import Fit, Fits, unwrap_fits
from piazzi.api.stages import (
    Arc,
    Arcs,
    Root,
    Roots,
    instances,
    jobs_of_arcs,
    jobs_of_roots,
)
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.timescales import parse_utc
from piazzi.flows import artifacts
from piazzi.flows.config import Config
from piazzi.flows.config.sections import UserStage
from piazzi.flows.execution.isolation import call_stage, describe_fault, find_roots, weighted_jobs
from piazzi.flows.execution.workers import Workers, uncached_task
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job, run_each
from piazzi.pipeline.core import fit as result
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.documents.element_weights import weights_document
from piazzi.pipeline.documents.fit import hindcast_document
from piazzi.pipeline.documents.mass import mass_document
from piazzi.pipeline.documents.mass_equations import equations_document, equations_from_document
from piazzi.pipeline.documents.risk import risk_document
from piazzi.pipeline.documents.solution import solution_document
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.element_weights.settings import WeightAnalysisSettings
from piazzi.pipeline.formats.astrometry.read import Sources, read_astrometry
from piazzi.pipeline.formats.conditions import read_conditions, read_published
from piazzi.pipeline.mass.estimate import Evidence
from piazzi.pipeline.mass.model import MassModel, mass_model
from piazzi.pipeline.risk.settings import RiskSettings
from piazzi.pipeline.solvers.table import solve_table

if TYPE_CHECKING:
    from piazzi.api.identify import Identifications

__all__ = [
    "calibrate",
    "correct",
    "element_weights",
    "hindcast",
    "identify",
    "masses",
    "preliminary",
    "prepare",
    "risk",
    "solve",
]

Documents = Mapping[str, Document]

_BODIES_A_TASK = 100


@uncached_task("weighting")
def prepare(source: Sources | Astrometry, config: ConfigSource | Setup = None) -> Arcs:
    """Read astrometry and weight it, as `piazzi.prepare` does.

    Parameters
    ----------
    source
        A path, glob or folder; a pandas DataFrame or astropy Table; or a list of these.
    config
        The path of a YAML config, or a mapping of its keys. The next two tasks follow it too.

    Returns
    -------
    Arcs

    Examples
    --------
    >>> prepare("configs/data/ceres.obs80", "ceres")
    <Arcs of 1: 38 observations>
    """
    setup = as_setup(config)
    if isinstance(source, Astrometry):
        jobs = weighted_jobs(source, setup)
    else:
        astrometry = read_astrometry(source, setup.read_settings())
        jobs = weighted_jobs(astrometry, setup)
        warn_of_losses(astrometry, (job.arc for job in jobs))
    artifacts.of_arcs(jobs)
    return Arcs(jobs)


@uncached_task("identification")
def identify(
    arcs: Arc | Iterable[Arc], catalogue: OrbitSources, config: ConfigSource | Setup = None
) -> "Identifications":
    """Find the known object of each tracklet, as `piazzi.identify` does.

    Parameters
    ----------
    arcs
        What `prepare` gave, or some of it.
    catalogue
        A store, an orbit file, or what `correct` gave.
    config
        Its section `identify` counts.

    Returns
    -------
    Identifications

    Examples
    --------
    >>> arcs = prepare("configs/data/ceres.obs80", "ceres")
    >>> identify(arcs, correct(preliminary(arcs)))
    <Tracklets: 1 clear>
    """
    from piazzi.api.identify import identify_arcs, identify_settings  # With much of SciPy.

    tracklets = [job.arc for job in jobs_of_arcs(arcs)]
    found = identify_arcs(tracklets, catalogue, identify_settings(as_setup(config)))
    artifacts.of_tracklets(found.to_documents())
    return found


@uncached_task("preliminary orbit")
def preliminary(arcs: Arc | Iterable[Arc]) -> Roots:
    """Find every preliminary orbit of each arc, as `piazzi.preliminary` does.

    Parameters
    ----------
    arcs
        What `prepare` gave, or some of it.

    Returns
    -------
    Roots

    Examples
    --------
    >>> preliminary(prepare("configs/data/ceres.obs80", "ceres"))[0].method
    'gauss'
    """
    jobs = list(run_each(find_roots, jobs_of_arcs(arcs)))
    artifacts.of_roots(jobs)
    return Roots(jobs)


@uncached_task("differential correction")
def correct(roots: Root | Iterable[Root | Roots], start: "OrbitSources | None" = None) -> Fits:
    """Correct the orbits and search them for impacts, as `piazzi.correct` does.

    Parameters
    ----------
    roots
        What `preliminary` gave, or the roots of your choice.
    start
        Earlier orbits of some of the objects, to try before the roots.

    Returns
    -------
    Fits

    Examples
    --------
    >>> correct(preliminary(prepare("configs/data/ceres.obs80", "ceres")))
    <Fit of 1: converged>
    """
    fits = list(run_each(Job.fit, with_starts(jobs_of_roots(roots), start)))
    artifacts.of_fits(fits)
    return Fits(fits)


@uncached_task("hindcast")
def hindcast(fits: Fit | Iterable[Fit], config: ConfigSource | Setup) -> Documents:
    """Test each orbit by predicting its later observations from its earlier ones.

    Parameters
    ----------
    fits
        What `correct` gave, or some of it.
    config
        With the key `hindcast.until`, and the settings under which to fit.

    Returns
    -------
    mapping
        By designation, the early `fit` and the predicted `places`; or else an `error`.

    Examples
    --------
    >>> fits = piazzi.fit("configs/data/ceres.obs80", config="ceres")
    >>> hindcast(fits, "ceres")["1"]["places"][0]["time_utc"][:10]
    '1802-01-26'
    """
    setup = as_setup(config)
    if not (section := setup.config and setup.config.hindcast):
        raise InputError("A hindcast needs the config's hindcast.until.")

    def of(fit: result.Fit) -> Document:
        settings, until = setup.fit_settings(fit.designation), parse_utc(section.until)
        return hindcast_document(stages.hindcast(fit.arc, settings, until, section.places))

    return artifacts.of_hindcasts(_for_each_orbit(of, fits))


@uncached_task("element weights")
def element_weights(fits: Fit | Iterable[Fit], config: ConfigSource | Setup = None) -> Documents:
    """Find the weights of each orbit's elements.

    Parameters
    ----------
    fits
        What `correct` gave, or some of it.
    config
        Its section `weights` counts.

    Returns
    -------
    mapping
        By designation, what `piazzi weights --json` prints; or else an `error`.

    Examples
    --------
    >>> fits = piazzi.fit("configs/data/ceres.obs80", config="ceres")
    >>> element_weights(fits)["1"]["equations"]
    72
    """
    setup = as_setup(config)
    section = (setup.config and setup.config.weights) or WeightAnalysisSettings()

    def of(fit: result.Fit) -> Document:
        return weights_document(stages.element_weights(fit, section, setup.weight_settings()))

    return artifacts.of_weights(_for_each_orbit(of, fits))


@uncached_task("risk")
def risk(fits: Fit | Iterable[Fit], config: ConfigSource | Setup = None) -> Documents:
    """Search each orbit for impacts.

    Parameters
    ----------
    fits
        What `correct` gave, or some of it.
    config
        Its section `risk` counts.

    Returns
    -------
    mapping
        By designation, what `piazzi risk --json` prints; or else an `error`.

    Examples
    --------
    >>> risk(piazzi.fit("configs/data/ceres.obs80"))["1"]["impacts"]
    []
    """
    loaded = as_setup(config).config
    settings = (loaded and loaded.risk) or RiskSettings()

    def of(fit: result.Fit) -> Document:
        assert fit.orbit is not None
        first, last = fit.arc.tdb_days[[0, -1]].tolist()
        doubt = "" if fit.outcome.succeeded else fit.outcome.value
        try:
            return risk_document(stages.risk(fit.orbit, (first, last), settings, doubt))
        except PiazziError as error:  # An orbit that goes unsearched must not pass for safe.
            return {"object": fit.designation, "error": str(error), "failed": True}

    return artifacts.of_risks(_for_each_orbit(of, fits))


@uncached_task("mass")
def masses(fits: Fit | Iterable[Fit], config: ConfigSource | Setup) -> list[Document]:
    """Weigh perturbers by all the orbits together. Each trial mass is a task of its own.

    Parameters
    ----------
    fits
        The test bodies: what `correct` gave, or some of it.
    config
        With a section `mass`, such as `{"mass.perturbers": ["jupiter"]}`.

    Returns
    -------
    list
        For each perturber, what `piazzi mass --json` prints.

    Examples
    --------
    >>> fits = piazzi.fit("configs/data/ceres.obs80", config="ceres")
    >>> round(masses(fits, "ceres")[0]["reciprocal_mass"])
    1046
    """
    loaded = as_setup(config).config
    if not (loaded and loaded.mass):
        raise InputError("Name the perturbers to weigh, in the config's mass.perturbers.")
    bodies = _fits_of(fits)
    model = mass_model(bodies, loaded.mass, loaded.rejection, loaded.perturber_orbits())
    batches = [bodies[k : k + _BODIES_A_TASK] for k in range(0, len(bodies), _BODIES_A_TASK)]
    parts = Workers.in_use().map(
        _test_bodies, partial(equations_of, model=model), map(Fits, batches)
    )
    found = [equations_from_document(each) for part in parts for each in part.values()]
    return solve_masses(Evidence(lambda: found, lambda: batches), model)


def equations_of(fits: Fits, model: MassModel) -> Documents:
    return _for_each_orbit(lambda fit: equations_document(stages.mass_equations(fit, model)), fits)


def solve_masses(evidence: Evidence, model: MassModel) -> list[Document]:
    found = stages.masses(evidence, model, partial(Workers.in_use().map, _trial_mass))
    return artifacts.of_masses([mass_document(each) for each in found])


@uncached_task("test bodies")
def _test_bodies(reduce: Callable[[], Any]) -> Any:
    return reduce()


@uncached_task("trial mass")
def _trial_mass(refit: Callable[[], Any]) -> Any:
    return refit()


@uncached_task("calibrate")
def calibrate(fits: Fit | Iterable[Fit], config: ConfigSource | Setup = None) -> Document:
    """Learn an error model from all the fits together, as `piazzi.calibrate` does.

    Parameters
    ----------
    fits
        What `correct` gave, or some of it.
    config
        Its `weighting.model` is the one to start from.

    Returns
    -------
    dict
        As from `Calibration.to_document`; or else an `error`, if no fit can teach anything.

    Examples
    --------
    >>> calibrate(piazzi.fit("configs/data/ceres.obs80"))["model"].splitlines()[0]
    '# piazzi error model'
    """
    setup = as_setup(config)
    try:
        return artifacts.of_calibration(learn(_fits_of(fits), setup).to_document())
    except Exception as error:  # The orbits of the run stand without it.
        return {"error": describe_fault(error), "failed": True}


@uncached_task("solve")
def solve(config: ConfigSource | Setup) -> Document:
    """Solve a table of equations of condition.

    Parameters
    ----------
    config
        With a section `solve`.

    Returns
    -------
    dict
        What `piazzi solve --json` prints.

    Examples
    --------
    >>> solve("pallas")["solver"]
    'gauss'
    """
    loaded = as_setup(config).config
    if not (section := loaded and loaded.solve):
        raise InputError("Name the table to solve, in the config's solve.table_file.")
    published = read_published(section.published_file) if section.published_file else None
    solution = solve_table(read_conditions(section.table_file), section.settings(), published)
    return artifacts.of_solution(solution_document(solution))


def stage_of_objects(stage: UserStage) -> Task[[Fits, Setup], Documents]:
    """A user's own stage as a task of that name, which calls it with each fit."""

    def each_object(fits: Fits, setup: Setup) -> Documents:
        def of(fit: result.Fit) -> Document:
            seconds = setup.fit_settings(fit.designation).budget.max_seconds
            return {"object": fit.designation, **call_stage(stage, Fit(fit), seconds)}

        return artifacts.of_own_stage(stage.name, _for_each_orbit(of, fits))

    return uncached_task(stage.name)(each_object)


def stage_of_run(stage: UserStage, config: Config) -> Task[[Fits], Document]:
    """The same for a stage that is called once, with all the fits of the run."""

    seconds_an_object = config.budget.max_seconds

    def whole_run(fits: Fits) -> Document:
        found = call_stage(stage, fits, seconds_an_object * len(fits))
        return artifacts.of_own_stage(stage.name, {"run": found})["run"]

    return uncached_task(stage.name)(whole_run)


def _for_each_orbit(
    stage: Callable[[result.Fit], Document], fits: Fit | Iterable[Fit]
) -> Documents:
    """`failed` tells a fault from a stage that merely does not apply to the object."""
    # Prefect would walk through all of a plain dict, looking for futures.
    found: UserDict[str, Document] = UserDict()
    for fit in _fits_of(fits):
        try:
            if fit.orbit is None:
                raise PiazziError("it has no orbit")
            found[fit.designation] = stage(fit)
        except (Exception, SystemExit) as error:
            failed = not isinstance(error, PiazziError)
            found[fit.designation] = {
                "object": fit.designation,
                "error": describe_fault(error),
                "failed": failed,
            }
    return found


def _fits_of(fits: Fit | Iterable[Fit]) -> list[result.Fit]:
    return [inner for fit in instances(fits, Fit, "correct") for inner in unwrap_fits(fit)]
