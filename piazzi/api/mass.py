"""`piazzi.mass`: the mass of a perturber, from its pull on test bodies."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from piazzi.api._inputs import Source, jobs_for, load_arcs, load_fits
from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import (
    Names,
    as_csv,
    as_gm_km3_s2,
    as_names,
    as_numbers,
    flat_frame,
    frame,
    log_warnings,
    quantity,
)
from piazzi.api.fit import every_orbit, unwrap_fits
from piazzi.api.orbit import OrbitSource
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline import stages
from piazzi.pipeline.batch import fit_each, run_each
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.documents.mass import mass_document, ranking_documents, residual_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import ResultWarning, notes_of, worded
from piazzi.pipeline.formats.astrometry.read import expand_sources
from piazzi.pipeline.formats.mass_table import mass_table_text, table_format
from piazzi.pipeline.formats.text.delimited import write_csv
from piazzi.pipeline.formats.text.files import check_output, write_text
from piazzi.pipeline.formats.trial_sums import parse_sums, read_sums
from piazzi.pipeline.mass import trials
from piazzi.pipeline.mass.estimate import Evidence, body_residuals, rank_test_bodies
from piazzi.pipeline.mass.model import mass_model
from piazzi.pipeline.mass.perturbers import check_perturbers
from piazzi.pipeline.mass.result import BodyResiduals, MassResult
from piazzi.pipeline.mass.settings import Diameter, MassPrior, MassSettings
from piazzi.pipeline.reports.mass import left_out_line, mass_report

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.units import Quantity
    from pandas import DataFrame

Orbits: TypeAlias = "OrbitSource | Sequence[OrbitSource] | None"
GMs: TypeAlias = "Quantity | float | Iterable[Quantity | float] | None"
Pairs: TypeAlias = "Mapping[Any, Sequence[Any] | Quantity | float] | None"


class Mass:
    """What `mass` found for one perturber. Printing it gives the report of `piazzi mass`.

    Examples
    --------
    >>> jupiter = piazzi.mass("configs/data/ceres.obs80", "jupiter", method="trial")
    >>> jupiter
    <Mass of Jupiter by trial masses, from 38 observations of object 1>
    >>> print(f"{jupiter.mass:.2e}")
    1.90e+27 kg
    >>> jupiter.to_document()["detected"], len(jupiter.trials)
    (True, 5)
    """

    def __init__(self, _result: MassResult, _problem: "MassProblem | None" = None) -> None:
        self._result, self._problem = _result, _problem
        self._document = mass_document(_result)

    @property
    def perturber(self) -> str:
        """The name of the body that was weighed."""
        return self._result.perturber

    @property
    def method(self) -> str:
        """The method that gave the value: "variational" or "trial"."""
        return self._result.method

    @property
    def detected(self) -> bool:
        """Whether GM is above three total sigmas."""
        return bool(self._document["detected"])

    @property
    def gm(self) -> "Quantity":
        """GM, which may be negative. Raises `PiazziError`, with the cause, if there is none."""
        return self._quantity("gm_km3_s2", "km3/s2")

    @property
    def gm_sigma(self) -> "Quantity":
        """The formal error: from the assigned weights, unscaled."""
        return self._quantity("gm_sigma_km3_s2", "km3/s2")

    @property
    def gm_total_sigma(self) -> "Quantity":
        """The error to quote. `error_budget` has its parts."""
        return self._quantity("gm_total_sigma_km3_s2", "km3/s2")

    @property
    def error_budget(self) -> "DataFrame":
        """The independent parts of `gm_total_sigma`, the largest first."""
        return flat_frame(self._document["error_budget"])

    @property
    def density(self) -> "Quantity | None":
        """The bulk density; None without a diameter."""
        return self._optional("density_g_cm3", "g/cm3")

    @property
    def density_sigma(self) -> "Quantity | None":
        """From the total sigma and the error of the diameter."""
        return self._optional("density_sigma_g_cm3", "g/cm3")

    @property
    def mass(self) -> "Quantity":
        """The mass in kilograms."""
        return self._quantity("mass_kg", "kg")

    @property
    def mass_sigma(self) -> "Quantity":
        """The formal error of `mass`."""
        return self._quantity("mass_sigma_kg", "kg")

    @property
    def reciprocal_mass(self) -> float | None:
        """The Sun's mass over the perturber's; None unless detected."""
        return self._number("reciprocal_mass")

    @property
    def reciprocal_mass_sigma(self) -> float | None:
        """The formal error of `reciprocal_mass`."""
        return self._number("reciprocal_mass_sigma")

    @property
    def reciprocal_mass_probable_error(self) -> float | None:
        """0.6745 times that sigma."""
        return self._number("reciprocal_mass_probable_error")

    @property
    def correlations(self) -> dict[str, float]:
        """The correlation with each of the other masses in the solution."""
        return dict(self._result.correlations)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before quoting the mass: a line for each of `warnings`."""
        return notes_of(self._result.warnings)

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """Each has a `code`, a `level` ("info" or "attention"), a `text` and `advice`."""
        return worded(self._result.warnings)

    @property
    def trials(self) -> "DataFrame":
        """The points of the parabola; empty for the variational method."""
        parabola = self._document["parabola"]
        return frame(parabola["trials"] if parabola else [])

    @property
    def bodies(self) -> "DataFrame":
        """Each test body's own result, that of most weight first."""
        return flat_frame(self._document["bodies"])

    @property
    def encounters(self) -> "DataFrame":
        """The strongest encounters of the test bodies with the perturber, the strongest first."""
        return frame(self._document["encounters"])

    @property
    def left_out(self) -> "DataFrame":
        """The result without each test body and without each era."""
        return frame(self._document["left_out"])

    @property
    def residuals(self) -> "DataFrame":
        """The residuals of each optical observation, with the mass and without it."""
        return frame(_residual_columns([self]))

    def to_document(self) -> dict[str, Any]:
        """The result as plain values: the dict that `piazzi mass --json` prints."""
        return mass_document(self._result)

    def __str__(self) -> str:
        return mass_report(self._document)

    def __repr__(self) -> str:
        return f"<{str(self).splitlines()[0]}>"

    def _number(self, key: str) -> float | None:
        return None if self._document[key] is None else float(self._document[key])

    def _optional(self, key: str, unit: str) -> "Quantity | None":
        return None if self._document[key] is None else self._quantity(key, unit)

    def _quantity(self, key: str, unit: str) -> "Quantity":
        if self._document[key] is None:
            raise PiazziError(" ".join(str(self).split()))
        return quantity(self._document[key], unit)


class _Options(TypedDict, total=False):
    method: Literal["variational", "trial"] | None
    perturber_orbit: Orbits
    start_gm: GMs
    trial_gm: GMs
    trial_reciprocal_masses: Iterable[float]
    era_years: Iterable[float]
    priors: Pairs
    diameters: Pairs
    exact_forces: bool
    object: Names
    config: ConfigSource


@overload
def mass(source: Source, perturber: str | int, **options: Unpack[_Options]) -> Mass: ...
@overload
def mass(
    source: Source, perturber: list[str] | tuple[str | int, ...], **options: Unpack[_Options]
) -> list[Mass]: ...
def mass(
    source: Source,
    perturber: str | int | Sequence[str | int],
    *,
    method: Literal["variational", "trial"] | None = None,
    perturber_orbit: Orbits = None,
    start_gm: GMs = None,
    trial_gm: GMs = None,
    trial_reciprocal_masses: Iterable[float] = (),
    era_years: Iterable[float] = (),
    priors: Pairs = None,
    diameters: Pairs = None,
    exact_forces: bool = False,
    object: Names = None,
    config: ConfigSource = None,
) -> Mass | list[Mass]:
    """Weigh a perturber, or several jointly, by their pull on all the test bodies.

    Parameters
    ----------
    source : paths, a table, or fits
        The astrometry of the test bodies, or what `fit` made of it.
    perturber : name, number, or a list of them
        A planet, an asteroid of DE440, an orbit in `perturber_orbit`, or an object in `source`.
    method : "variational" or "trial", optional
        "trial" fits a parabola through trial masses. Giving trial values implies it.
    perturber_orbit : Orbit, Fit, path, or a list of them, optional
        The orbits of perturbers that the ephemeris lacks.
    start_gm : GM or a list of them, optional
        One for each perturber. A GM is a number in km³/s², or a Quantity of GM or of mass.
    trial_gm, trial_reciprocal_masses : list, optional
        Three or more trial values, for a single perturber.
    era_years : list of float, optional
        Where the eras begin that are left out in turn, to check the formal error.
    priors : mapping, optional
        By name, (GM, sigma) or (GM, sigma, source) of other perturbers, for the published values.
    diameters : mapping, optional
        By name, a diameter or (diameter, sigma) for the density: in km, or a Quantity.
    exact_forces : bool
        Take the forces of the fits as exact and complete, as for simulated observations.
    object : name or a list of names, optional
        Use only these objects of `source`.
    config : path or mapping, optional
        Settings. The other arguments override its `mass` section.

    Returns
    -------
    Mass, or a list of Mass for a list of perturbers

    Examples
    --------
    >>> jupiter = piazzi.mass("configs/data/ceres.obs80", "jupiter")
    >>> print(f"{jupiter.reciprocal_mass:.1f} ± {jupiter.reciprocal_mass_sigma:.1f}")
    1046.0 ± 5.0
    """
    problem = MassProblem(
        source,
        perturber,
        method=method,
        perturber_orbit=perturber_orbit,
        start_gm_km3_s2=as_gm_km3_s2(start_gm),
        trial_gm_km3_s2=as_gm_km3_s2(trial_gm),
        trial_reciprocal_masses=as_numbers(trial_reciprocal_masses),
        era_years=as_numbers(era_years),
        priors=as_priors(priors),
        diameters=as_diameters(diameters),
        exact_forces=exact_forces,
        object=object,
        config=config,
    )
    masses, _ = problem.solve()
    several = isinstance(perturber, Iterable) and not isinstance(perturber, str)
    return masses if several else masses[0]


def mass_search(
    source: Source,
    perturber: str | int,
    *,
    perturber_orbit: Orbits = None,
    object: Names = None,
    config: ConfigSource = None,
) -> "DataFrame":
    """Rank objects by the sigma that each alone would give the perturber's GM.

    Parameters
    ----------
    source, perturber, perturber_orbit, object, config
        As for `mass`, with a single perturber.

    Returns
    -------
    DataFrame
        A row for each object, the best first, with its strongest encounter. Those that cannot
        serve are logged, with the reason.

    Examples
    --------
    >>> ranks = piazzi.mass_search("configs/data/ceres.obs80", "jupiter")
    >>> ranks["encounter.time_utc"][0][:7]
    '1809-04'
    """
    problem = MassProblem(
        source, str(perturber), perturber_orbit=perturber_orbit, object=object, config=config
    )
    [(rows, left_out)], _ = problem.search()
    log_warnings(left_out)
    return flat_frame(rows)


def mass_from_sums(
    table: "str | os.PathLike[str] | DataFrame | Table", perturber: str, *, residuals: int
) -> Mass:
    """Find a mass from trials made elsewhere, by Herget's parabola through their sums of squares.

    Parameters
    ----------
    table : path, DataFrame or Table
        With the columns `sum_of_squares`, and `reciprocal_mass` or `gm_km3_s2`.
    perturber : str
        Any name. A body of the ephemeris is compared with its value there.
    residuals : int
        The number of squared residuals in each sum.

    Returns
    -------
    Mass

    Examples
    --------
    >>> saturn = piazzi.mass_from_sums("configs/data/hidalgo_sums.csv", "saturn", residuals=94)
    >>> round(saturn.reciprocal_mass, 1)
    3498.5
    """
    if isinstance(table, str | os.PathLike):
        sums = read_sums(table)
    else:
        sums = parse_sums(as_csv(table), "the table")
    return Mass(trials.mass_from_sums(sums, residuals, perturber))


def write_masses(
    masses: "Mass | Mapping[str, Any] | Iterable[Mass | Mapping[str, Any]]",
    path: str | os.PathLike[str],
) -> None:
    """Write the table of masses for a paper.

    Parameters
    ----------
    masses : Mass, or a list of them
        Their documents serve too, such as a `RunReport`'s `masses`.
    path : path
        It ends in .csv, .ecsv or .tex.

    Returns
    -------
    None
        The result is the file.

    Examples
    --------
    >>> piazzi.write_masses(piazzi.mass("configs/data/ceres.obs80", "jupiter"), "masses.tex")
    >>> from pathlib import Path
    >>> "Jupiter & $126870000" in Path("masses.tex").read_text()
    True
    """
    listed = [masses] if isinstance(masses, Mass | Mapping) else list(masses)
    documents = [each.to_document() if isinstance(each, Mass) else dict(each) for each in listed]
    write_text(path, mass_table_text(documents, table_format(path)))


class MassProblem:
    """Fitted test bodies and the masses asked of them, for the functions above and the command.

    Each answer comes with whether it is whole: every perturber has one, and every object an orbit.
    """

    def __init__(
        self,
        source: Source,
        perturber: Names,
        *,
        perturber_orbit: Orbits,
        object: Names,
        config: ConfigSource | Setup,
        jobs: int | None = 1,
        **settings: Any,
    ) -> None:
        """`settings` are fields of `MassSettings`. A lone orbit needs no `perturber`."""
        setup, orbits = as_setup(config), every_orbit(perturber_orbit)
        lone = [orbits[0].designation] if len(orbits) == 1 else []
        chosen = _mass_settings(setup, perturbers=tuple(as_names(perturber) or lone), **settings)
        orbits += setup.config.perturber_orbits() if setup.config else []
        if unwrap_fits(source):
            self._fits = load_fits(source, object, setup)
        else:  # A mistyped perturber is refused before anything is fitted.
            arcs, forces = load_arcs(source, object, setup), setup.fit_settings().model
            check_perturbers(chosen, [arc.designation for arc in arcs], forces, orbits)
            self._fits = fit_each(jobs_for(arcs, setup), jobs)
        self.model = mass_model(self._fits, chosen, setup.fit_settings().rejection, orbits)
        found = list(run_each(partial(stages.mass_equations, model=self.model), self._fits, jobs))
        self._evidence = Evidence(lambda: found, lambda: [self._fits])

    def solve(self) -> tuple[list[Mass], bool]:
        results = stages.masses(self._evidence, self.model)
        bodies = [body.facts for result in results for body in result.bodies]
        fitting = {body.designation for body in bodies if not body.misfit}
        whole = all(result.estimate for result in results) and self._have_orbits(fitting)
        return [Mass(result, self) for result in results], whole

    def search(self) -> tuple[list[tuple[list[Document], list[str]]], bool]:
        """For each perturber, the rows of its ranking and a line on each object left out."""
        rankings = rank_test_bodies(self._evidence, self.model)
        fitting = {prospect.designation for one in rankings for prospect in one.prospects}
        whole = all(one.prospects for one in rankings) and self._have_orbits(fitting)
        found = [
            (ranking_documents(one), [left_out_line(*unused[:2]) for unused in one.unused])
            for one in rankings
        ]
        return found, whole

    def residuals(self, result: MassResult) -> list[tuple[Arc, BodyResiduals]]:
        """They are formed again when asked for, since they would be most of the memory."""
        assert result.solution is not None
        by_name = {fit.designation: fit for fit in self._fits}
        fits = [by_name[body.facts.designation] for body in result.bodies]
        return [(fit.arc, body_residuals(fit, self.model, result.solution)) for fit in fits]

    def _have_orbits(self, fitting: set[str]) -> bool:
        """A partial fit is no failure if it is among those `fitting` with the right mass."""
        return all(fit.outcome.succeeded or fit.designation in fitting for fit in self._fits)


def check_outputs(
    residuals: str | None,
    tables: list[str],
    figures: str | None,
    astrometry: list[str],
    orbit_files: list[str],
) -> None:
    """Refuse, before any work is done, a file that cannot be written or is among the inputs."""
    for path in filter(None, (residuals, *tables)):
        check_output(path, [*expand_sources(astrometry), *orbit_files])
    for path in tables:
        table_format(path)
    if figures:
        from piazzi.dashboard.figures.printing import check_figure_path

        check_figure_path(figures)


def save_mass_figures(path: str, masses: list[Mass]) -> None:
    from piazzi.dashboard.figures.analyses import figures_of_masses
    from piazzi.dashboard.figures.printing import save_each

    save_each(figures_of_masses([one.to_document() for one in masses]), path)


def write_mass_residuals(path: str, masses: list[Mass]) -> None:
    write_csv(path, _residual_columns(masses))


def _residual_columns(masses: Sequence[Mass]) -> dict[str, list[Any]]:
    """Of masses from one solution."""
    solved = [one._result for one in masses if one._result.solution]
    if not (solved and (problem := masses[0]._problem)):
        return residual_columns({}, [])
    names = [perturber.name for perturber in problem.model.perturbers]
    wanted = {names.index(result.perturber): result.perturber for result in solved}
    return residual_columns(wanted, problem.residuals(solved[0]))


def as_priors(given: Pairs) -> dict[str, MassPrior]:
    priors = {}
    for name, values in _listed(given).items():
        if len(values) not in (2, 3):
            raise InputError(f"The prior of {name} needs a GM and its sigma.")
        gm, sigma = as_gm_km3_s2(values[:2])
        priors[name] = MassPrior(gm, sigma, *map(str, values[2:]))
    return priors


def as_diameters(given: Pairs) -> dict[str, Diameter]:
    diameters = {}
    for name, values in _listed(given).items():
        try:
            km = [float(v.to_value("km") if hasattr(v, "unit") else v) for v in values]
            diameters[name] = Diameter(*km)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The diameter of {name} is a length, with perhaps its sigma."
            ) from error
    return diameters


def _listed(given: Pairs) -> dict[str, list[Any]]:
    return {
        str(name): list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        for name, values in (given or {}).items()
    }


def _mass_settings(setup: Setup, **given: Any) -> MassSettings:
    """A config's `mass` section, under the options given. Trial values imply their method."""
    configured = setup.config and setup.config.mass
    changes = {name: value for name, value in given.items() if value}
    if not configured and "perturbers" not in changes:
        raise InputError("Name the perturber to weigh, such as jupiter or ceres.")
    settings = configured or MassSettings()
    values = ("trial_gm_km3_s2", "trial_reciprocal_masses")
    if changes.keys() & set(values):
        changes = {"method": "trial", **dict.fromkeys(values, ())} | changes
    # The config's values were meant for its own perturbers and its own method.
    if changes.get("perturbers", settings.perturbers) != settings.perturbers:
        changes = dict.fromkeys((*values, "start_gm_km3_s2"), ()) | changes
        changes.setdefault("diameters", {})
    if "priors" in changes:  # The first that names a body counts.
        changes["priors"] |= {
            k: v for k, v in settings.priors.items() if k not in changes["priors"]
        }
    if changes.get("method") == "variational":
        changes = dict.fromkeys(values, ()) | changes
    return replace(settings, **changes)
