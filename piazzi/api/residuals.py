"""`piazzi.residuals`: observations against an orbit, with no refit."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from piazzi.api._inputs import OrbitSources, Source, as_orbits, check_output_among, load_arcs
from piazzi.api._setup import ConfigSource, Setup
from piazzi.api._values import Names, frame, log_warnings
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline.documents.residuals import check_document, check_table
from piazzi.pipeline.formats.residuals import residual_format, write_residuals
from piazzi.pipeline.prediction.comparison import Check, check_observations
from piazzi.pipeline.reports.prediction import residuals_report

if TYPE_CHECKING:
    from pandas import DataFrame


class Residuals:
    """Observed minus computed, from `piazzi.residuals`. `print` it for that command's report.

    Examples
    --------
    >>> ceres = "configs/data/ceres.obs80"
    >>> found = piazzi.residuals(piazzi.fit(ceres), ceres)
    >>> int(found.stations.observations.sum())
    38
    """

    def __init__(self, _checks: Sequence[Check]) -> None:
        self._checks = _checks

    @property
    def table(self) -> "DataFrame":
        """A row per observation. `miss_sigmas` counts the orbit's error with its own."""
        return frame(check_table(self._checks))

    @property
    def stations(self) -> "DataFrame":
        """For each object and station, the mean, the scatter and the implied clock error."""
        return frame(
            [
                {"object": check.arc.designation, **station._asdict()}
                for check in self._checks
                for station in check.stations
            ]
        )

    def to_documents(self) -> list[dict[str, Any]]:
        """What `piazzi residuals --json` prints, one for each object."""
        return [check_document(check) for check in self._checks]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the table as .csv, .parquet, or ADES .psv or .xml, by the suffix of `path`."""
        write_residuals(path, check_table(self._checks), [check.arc for check in self._checks])

    def __str__(self) -> str:
        return residuals_report(self.to_documents())

    def __repr__(self) -> str:
        return f"<Residuals of {sum(len(check.arc) for check in self._checks):,} observations>"


def residuals(
    orbit: OrbitSources, source: Source, *, object: Names = None, config: ConfigSource = None
) -> Residuals:
    """Compare observations with an orbit, fitting nothing and leaving out no outlier.

    Each object goes against the orbit of its name. If there is one orbit, and no object has its
    name, they all go against it as candidates. An object that cannot be compared is logged.

    Parameters
    ----------
    orbit : Orbit, Fit, path, document, or a list of them
        The orbit or orbits, taken as given.
    source : path, DataFrame, Table or Fit
        The observations, in any form that `piazzi.fit` takes.
    object : str, int or a list of them, optional
        Only the observations of these objects.
    config : path or mapping, optional
        A config whose reading and weighting apply.

    Returns
    -------
    Residuals

    Examples
    --------
    >>> ceres = "configs/data/ceres.obs80"
    >>> piazzi.residuals(piazzi.fit(ceres), ceres)
    <Residuals of 38 observations>
    """
    found, problems = find_residuals(orbit, source, object, config)
    log_warnings(problems)
    return found


def find_residuals(
    orbit: OrbitSources, source: Source, object: Names, config: ConfigSource | Setup
) -> tuple[Residuals, list[str]]:
    """The residuals of at least one object, and a message for each object that has none."""
    arcs = load_arcs(source, object, config)
    orbits = as_orbits(orbit, among=[arc.designation for arc in arcs])
    by_name = {one.designation: one for one in orbits}
    named = any(arc.designation in by_name for arc in arcs)
    fallback = orbits[0] if len(orbits) == 1 and (object or not named) else None
    checks, problems = [], []
    for arc in arcs:
        try:
            if (match := by_name.get(arc.designation, fallback)) is None:
                raise InputError("no orbit has this name. --same NAME=OTHER joins two names.")
            checks.append(check_observations(match, arc))
        except PiazziError as error:
            problems.append(f"{arc.designation}: {error}")
    if not checks:
        raise InputError("\n".join(problems[:10]))
    return Residuals(checks), problems


def check_destination(path: str, inputs: Sequence[str | None]) -> None:
    """Refuse, before any work, a file that cannot hold residuals or is one of the inputs."""
    residual_format(path)
    check_output_among(path, inputs)
