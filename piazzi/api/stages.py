"""From astrometry to orbits: at once with `fit`, or by `prepare`, `preliminary` and `correct`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np

from piazzi.api._inputs import OrbitSources, check_output_among, jobs_for, load_arcs, with_starts
from piazzi.api._setup import ConfigSource, Law, Setup, as_setup
from piazzi.api._times import Epoch
from piazzi.api._values import Names, as_names, frame, log_warnings, quantity
from piazzi.api.fit import ByObject, Fit, Fits, lone, unwrap_fits
from piazzi.api.orbit import ElementSetName, Orbit
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.batch import Job, fit_each, run_each
from piazzi.pipeline.core import fit as found
from piazzi.pipeline.correction.element_equations import ElementEquations
from piazzi.pipeline.determination.determine import orbit_of_root
from piazzi.pipeline.documents.fit import root_document
from piazzi.pipeline.documents.residuals import arc_columns, equation_columns, history_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.astrometry.read import Sources
from piazzi.pipeline.formats.residuals import residual_format
from piazzi.pipeline.formats.text.delimited import write_csv

if TYPE_CHECKING:
    from astropy.units import Quantity
    from pandas import DataFrame

Rendered = TypeVar("Rendered")


class Arc:
    """One object's observations, dated, located, debiased and weighted: ready to fit.

    It remembers the config that it was prepared under, which the later stages then follow.

    Examples
    --------
    >>> arc = piazzi.prepare("configs/data/ceres.obs80")
    >>> arc.designation, len(arc.table)
    ('1', 38)
    """

    def __init__(self, _job: Job) -> None:
        self._jobs = [_job]

    @property
    def designation(self) -> str:
        """The object's name, in its usual spelling."""
        return lone(self._jobs, "arcs").arc.designation

    @property
    def table(self) -> "DataFrame":
        """A row per observation, in order of time, with its sigmas and the rule that gave them."""
        tables = [arc_columns(job.arc) for job in self._jobs]
        names = tables[0] if tables else ()
        return frame({name: np.concatenate([table[name] for table in tables]) for name in names})

    def __repr__(self) -> str:
        whose = self.designation if len(self._jobs) == 1 else f"{len(self._jobs):,} objects"
        count = sum(len(job.arc) for job in self._jobs)
        return f"<{type(self).__name__} of {whose}: {count:,} observations>"


class Arcs(Arc, ByObject[Arc]):
    """An `Arc` for each object, by index or by name. With one object it is also that `Arc`.

    Examples
    --------
    >>> piazzi.prepare("configs/incoming/simulated.obs80")["S000002"]
    <Arc of S000002: 12 observations>
    """

    def __init__(self, _jobs: Iterable[Job]) -> None:
        self._jobs = list(_jobs)
        ByObject.__init__(self, {job.arc.designation: Arc(job) for job in self._jobs})

    def _part(self, rows: slice) -> Self:
        return type(self)(self._jobs[rows])


class Root(Orbit):
    """One root of a preliminary method. It is an `Orbit`, with elements but no covariance.

    Examples
    --------
    >>> root = piazzi.preliminary(piazzi.prepare("configs/data/ceres.obs80"))[0]
    >>> print(root.method, f"{root.i:.0f}")
    gauss 11 deg
    """

    def __init__(self, _job: Job, _root: found.Root) -> None:
        super().__init__(orbit_of_root(_job.arc, _root, _job.settings))
        self._job, self._root = _job, _root

    @property
    def method(self) -> str:
        """The name of the method that found it."""
        return self._root.method

    @property
    def verdict(self) -> str:
        """Why it was kept, in words."""
        return self._root.verdict

    @property
    def rms(self) -> "Quantity | None":
        """Its RMS residual per coordinate, over the observations that the method was given."""
        rms_arcsec = self._root.rms_arcsec
        return None if rms_arcsec is None else quantity(rms_arcsec, "arcsec")


class Roots(Sequence[Root]):
    """The admissible roots of a preliminary method: object by object, each one's best first.

    Examples
    --------
    >>> roots = piazzi.preliminary(piazzi.prepare("configs/data/ceres.obs80"))
    >>> print(roots.table.verdict[0][:4], roots.failures)
    kept {}
    """

    def __init__(self, _jobs: Iterable[Job]) -> None:
        self._jobs = list(_jobs)
        self._found = [(job, root) for job in self._jobs if job.roots for root in job.roots.roots]
        self._kept = [(job, root) for job, root in self._found if root.state is not None]

    @property
    def table(self) -> "DataFrame":
        """A row for every root, those that were dropped too, with the verdict on it."""
        rows = [{"object": job.arc.designation, **root_document(root)} for job, root in self._found]
        return frame(rows)

    @property
    def failures(self) -> dict[str, str]:
        """For each object that has no admissible root, the cause."""
        return {
            job.arc.designation: job.roots.failure
            for job in self._jobs
            if job.roots and job.roots.failure
        }

    def __len__(self) -> int:
        return len(self._kept)

    @overload
    def __getitem__(self, key: int) -> Root: ...
    @overload
    def __getitem__(self, key: slice) -> list[Root]: ...
    def __getitem__(self, key: int | slice) -> Root | list[Root]:
        if isinstance(key, slice):
            return [Root(*each) for each in self._kept[key]]
        return Root(*self._kept[key])

    def __repr__(self) -> str:
        return f"<Roots: {len(self):,} kept of {len(self._found):,}>"


def fit(
    source: Sources,
    *,
    object: Names = None,
    epoch: "Epoch | None" = None,
    nongrav: str | Iterable[str] | None = None,
    nongrav_law: Law | None = None,
    preliminary: str | None = None,
    triplet: tuple[int, int, int] | None = None,
    start: "OrbitSources | None" = None,
    elements: ElementSetName | None = None,
    solver: str | None = None,
    fix: Mapping[str, float | None] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    force_in: Names = None,
    force_out: Names = None,
    config: ConfigSource = None,
    jobs: int | None = 1,
) -> Fits:
    """Fit an orbit to every object in some astrometry. No starting orbit is needed.

    One object's failure is its `outcome`, and stops no other. Only a wrong call or unusable
    input raises, as `InputError`.

    Parameters
    ----------
    source, object, force_in, force_out, config
        As for `prepare`. The other options override the config.
    preliminary, triplet
        The `method` and `triplet` of `piazzi.preliminary`.
    start
        Orbits to start from: an orbit file, an `Orbit`, a `Fit`, or a list of them.
    epoch, nongrav, nongrav_law, elements, solver, fix, priors, jobs
        As for `correct`.

    Returns
    -------
    Fits
        A `Fit` for each object. With one object it is also that `Fit`.

    Examples
    --------
    >>> piazzi.fit("configs/data/ceres.obs80", epoch="1801-01-01").orbit
    <Orbit of 1 at JD 2378861.5 TDB: q = 2.5...
    """
    setup = _forcing(as_setup(config), force_in, force_out).with_method(
        epoch=epoch,
        nongrav=nongrav,
        nongrav_law=nongrav_law,
        preliminary=preliminary,
        triplet=triplet,
        elements=elements,
        solver=solver,
        fix=fix,
        priors=priors,
    )
    return _announced(Fits(fit_each(load_jobs(source, object, setup, start), jobs)))


def prepare(
    source: Sources,
    *,
    object: Names = None,
    force_in: Names = None,
    force_out: Names = None,
    config: ConfigSource = None,
) -> Arcs:
    """Read astrometry and weight it: the first stage of `fit`.

    Parameters
    ----------
    source
        A path, glob or folder; a pandas DataFrame or astropy Table; or a list of these.
    object
        Only these objects.
    force_in, force_out
        Lines never to reject, and lines never to use: 12, "12-20" or "FILE:12".
    config
        The path of a YAML config, or a mapping of its keys. The later stages follow it too.

    Returns
    -------
    Arcs
        An `Arc` for each object. With one object it is also that `Arc`.

    Examples
    --------
    >>> rule = {"before": "1802-01-01", "sigma_arcsec": 4}
    >>> arc = piazzi.prepare("configs/data/ceres.obs80", config={"weighting.rules": [rule]})
    >>> print(arc.table.sigma_dec_arcsec[0])
    4.0
    """
    return Arcs(load_jobs(source, object, _forcing(as_setup(config), force_in, force_out)))


def preliminary(
    arcs: Arc | Iterable[Arc],
    *,
    method: str | None = None,
    triplet: tuple[int, int, int] | None = None,
) -> Roots:
    """Find every preliminary orbit of each arc: the second stage of `fit`.

    Parameters
    ----------
    arcs
        What `prepare` gave, or some of it.
    method
        "gauss" (the default), "gauss-1801", "cauchy", "herget", "ranging", or your own as
        "module:function".
    triplet
        The three observations to use, counted from 1 in order of time.

    Returns
    -------
    Roots
        Each is an `Orbit`. Its `failures` say why an object has none.

    Examples
    --------
    >>> arc = piazzi.prepare("configs/data/ceres.obs80")
    >>> roots = piazzi.preliminary(arc, method="gauss-1801", triplet=(2, 12, 21))
    >>> print(f"{roots[0].a:.1f}")
    2.7 AU
    """
    options = Setup().with_method(preliminary=method, triplet=triplet)
    return Roots(run_each(Job.with_roots, _under(options, jobs_of_arcs(arcs))))


def correct(
    roots: Root | Iterable[Root | Roots],
    *,
    epoch: "Epoch | None" = None,
    nongrav: str | Iterable[str] | None = None,
    nongrav_law: Law | None = None,
    elements: ElementSetName | None = None,
    solver: str | None = None,
    fix: Mapping[str, float | None] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    jobs: int | None = 1,
) -> Fits:
    """Correct preliminary orbits to all the observations: the last stage of `fit`.

    Parameters
    ----------
    roots
        All that `preliminary` gave, for the very result of `fit`. Or a root of your choice, or a
        list of them, for the orbit that it leads to. Others that fit as well are still sought,
        and make the outcome "underdetermined".
    epoch
        That of the orbit: a date, a Julian date in TDB, or a day for its 0h TDB.
    nongrav, nongrav_law
        The non-gravitational terms to fit, such as "A1,A2,DT,S0", and their law g(r): "comet",
        "co", "inverse-square", or your own alpha, r0_au, m, n and k in a mapping or a list.
    elements, solver
        The unknowns of the equations of condition, and "qr", "gauss" or one of Cauchy's solvers.
    fix, priors
        Elements to hold, at a value or with None where they start; and a value and a sigma
        for elements of which something is known.
    jobs
        The processes to fit in. None uses the cores, if the batch is worth it.

    Returns
    -------
    Fits
        A `Fit` for each object. With one object it is also that `Fit`.

    Examples
    --------
    >>> roots = piazzi.preliminary(piazzi.prepare("configs/data/ceres.obs80"))
    >>> piazzi.correct(roots[0])
    <Fit of 1: converged>
    """
    options = Setup().with_method(
        epoch=epoch,
        nongrav=nongrav,
        nongrav_law=nongrav_law,
        elements=elements,
        solver=solver,
        fix=fix,
        priors=priors,
        check=False,
    )
    return _announced(Fits(fit_each(_under(options, jobs_of_roots(roots)), jobs)))


def load_jobs(
    source: Sources,
    object: Names,
    setup: Setup,
    start: "OrbitSources | None" = None,
    quiet: bool = False,
) -> list[Job]:
    if unwrap_fits(source):
        raise InputError("To fit again, give the observations, with the last fit as `start`.")
    return with_starts(jobs_for(load_arcs(source, object, setup, quiet), setup), start)


def jobs_of_arcs(arcs: Arc | Iterable[Arc]) -> list[Job]:
    each = instances(arcs, Arc, "prepare")
    return _distinct([job for arc in each for job in arc._jobs])


def jobs_of_roots(roots: Root | Iterable[Root | Roots]) -> list[Job]:
    """One for each object. Roots that were picked out of the rest are marked as chosen."""
    if isinstance(roots, Roots):
        return roots._jobs
    whole: list[Job] = []
    picked: dict[int, list[Root]] = {}
    for each in instances(roots, (Root, Roots), "preliminary"):
        if isinstance(each, Roots):
            whole += each._jobs
        else:
            picked.setdefault(id(each._job.roots), []).append(each)
    return _distinct([*whole, *map(_with_choice, picked.values())])


def _with_choice(picked: list[Root]) -> Job:
    job = picked[0]._job
    assert job.roots is not None
    return job._replace(roots=replace(job.roots, chosen=tuple(root._root for root in picked)))


def _distinct(jobs: list[Job]) -> list[Job]:
    for name, count in Counter(job.arc.designation for job in jobs).items():
        if count > 1:
            raise InputError(f"{name} is given {count} times. Take each through the stages apart.")
    return jobs


def instances(given: Any, kind: type | tuple[type, ...], stage: str) -> list[Any]:
    """One result of a stage, or several, as a list. Anything else is refused."""
    several = isinstance(given, Iterable) and not isinstance(given, (kind, str))
    items = list(given) if several else [given]
    for item in items:
        if not isinstance(item, kind):
            wrong = type(item).__name__
            raise InputError(f"Give what `{stage}` returned, or some of it, and not a {wrong}.")
    return items


def rendered_fits(
    jobs: Sequence[Job],
    render: Callable[[Fit, Document], Rendered],
    processes: int | None,
    compare_nongrav: bool,
) -> Iterator[Rendered]:
    """For the command: each object is fitted and written up in the same process, and streamed."""
    return run_each(partial(_fit_and_render, render, compare_nongrav), jobs, processes)


def check_tables(paths: Mapping[str, str | None], inputs: list[str | None]) -> None:
    """Refuse, before any fit, the files that `write_tables` could not or must not write."""
    if (residuals := paths["residuals"]) is not None:
        residual_format(residuals)
    for path in filter(None, paths.values()):
        check_output_among(path, inputs)


def write_tables(paths: Mapping[str, str | None], fits: list[Fit], setup: Setup) -> None:
    """The `residuals` of all the fits, and the `history` and `equations` of a lone one."""
    [first, *_] = inner = unwrap_fits(fits)
    if path := paths["residuals"]:
        Fits(inner).write_residuals(path)
    if path := paths["history"]:
        write_csv(path, history_columns(first))
    if (path := paths["equations"]) and first.orbit:
        elements = setup.fit_settings(first.designation).correction.elements
        write_csv(path, equation_columns(ElementEquations.of(first, elements).element_conditions()))


def _fit_and_render(
    render: Callable[[Fit, Document], Rendered], compare_nongrav: bool, job: Job
) -> Rendered:
    result = job.fit()
    fit = Fit(result)
    document = fit.to_document()
    if compare_nongrav:
        epoch_jd_tdb = result.orbit.state.epoch_jd_tdb if result.orbit else None
        correction = replace(job.settings.correction, epoch_jd_tdb=epoch_jd_tdb)
        bare = Job(job.arc, replace(job.settings, nongrav=(), correction=correction))
        document["gravity_only"] = Fit(bare.fit()).to_document()
        document["nongrav_test"] = fit.nongrav_test and fit.nongrav_test._asdict()
    return render(fit, document)


def _forcing(setup: Setup, force_in: Names, force_out: Names) -> Setup:
    return replace(setup, force_in=tuple(as_names(force_in)), force_out=tuple(as_names(force_out)))


def _under(options: Setup, jobs: list[Job]) -> list[Job]:
    return [job._replace(settings=options.applied_to(job.settings)) for job in jobs]


def _announced(fits: Fits) -> Fits:
    log_warnings(f"{fit.designation}: {note}" for fit in fits for note in fit.notes)
    return fits
