"""`piazzi.risk`: which of the orbits that fit will hit, when, and with what probability."""

import os
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from piazzi.api._inputs import OrbitSources, Source, load_fits
from piazzi.api._setup import ConfigSource, Setup, as_setup, with_options
from piazzi.api._times import Date, as_tdb_days
from piazzi.api._values import Names, as_names, frame, log_warnings
from piazzi.api.fit import ByObject, lone, orbit_of, unwrap_fits, why_no_orbit
from piazzi.api.orbit import Orbit, saved_orbit
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.timescales import format_utc, parse_utc
from piazzi.pipeline import stages
from piazzi.pipeline.batch import run_each, usable_cores
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.core.warnings import cause_of
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.risk import IMPACT_FIGURES, risk_document
from piazzi.pipeline.documents.values import Document, reading
from piazzi.pipeline.documents.warnings import ResultWarning
from piazzi.pipeline.formats.astrometry.read import NamedBytes, list_sources
from piazzi.pipeline.formats.orbits.files import SavedOrbit, orbit_file_in
from piazzi.pipeline.formats.text.files import read_bytes, source_name
from piazzi.pipeline.reports.risk import risk_report
from piazzi.pipeline.risk.settings import RiskSettings

if TYPE_CHECKING:
    from pandas import DataFrame

_SUMMARY = "object", "probability", "completeness", "complete", "palermo", "torino", "error"
_SOUND = Outcome.CONVERGED, Outcome.UNDERDETERMINED


class Risk:
    """The possible impacts of one object. Printing it gives the report of `piazzi risk`.

    Examples
    --------
    >>> ceres = piazzi.risk("configs/data/ceres.obs80")
    >>> ceres.probability, ceres.completeness, len(ceres.impacts)
    (0.0, 1e-07, 0)
    """

    def __init__(self, _document: Document) -> None:
        self._all = [_document]

    @property
    def _found(self) -> Document:
        if "error" in (found := lone(self._all, "risks")):
            raise PiazziError(risk_report(found))
        return found

    @property
    def designation(self) -> str:
        """The object's name, in its usual spelling."""
        return str(lone(self._all, "risks")["object"])

    @property
    def probability(self) -> float:
        """Of an impact on the Earth at any date. Raises `PiazziError` if there was no search."""
        return float(self._found["probability"])

    @property
    def completeness(self) -> float:
        """An impact likelier than this should have been found."""
        return float(self._found["completeness"])

    @property
    def palermo(self) -> float | None:
        """The cumulative Palermo value. None without an impact or a size."""
        return self._found["palermo"]  # type: ignore[no-any-return]

    @property
    def torino(self) -> int | None:
        """The highest Torino value. None if it may hit and its size is unknown."""
        return self._found["torino"]  # type: ignore[no-any-return]

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """As those of a `Fit`: of a notable impact, or of a budget that ran out."""
        return tuple(ResultWarning(**warning) for warning in self._found["warnings"])

    @property
    def impacts(self) -> "DataFrame":
        """A row for each date on which it may hit."""
        return frame(self._found["impacts"], columns=["body", "time_utc", *IMPACT_FIGURES])

    @property
    def orbits(self) -> list[Orbit]:
        """For each row of `impacts`, an orbit that fits the observations and hits."""
        return [Orbit(orbit_from_document(one["orbit"])) for one in self._found["impacts"]]

    @property
    def table(self) -> "DataFrame":
        """A row per object. One that could not be searched has an `error`."""
        return frame([{key: one.get(key) for key in _SUMMARY} for one in self._all])

    def to_document(self) -> dict[str, Any]:
        """What `piazzi risk --json` prints."""
        return deepcopy(lone(self._all, "risks"))

    def __str__(self) -> str:
        return "\n".join(map(risk_report, self._all))

    def __repr__(self) -> str:
        if len(self._all) != 1:
            return f"<Risks of {len(self._all):,} objects>"
        found = self._all[0]
        if "error" in found:
            return f"<Risk of {self.designation}: not searched>"
        limit = f"complete to {self.completeness:.1e}"
        return f"<Risk of {self.designation}: {self.probability:.2g}, {limit}>"


class Risks(Risk, ByObject[Risk]):
    """A `Risk` for each object, by index or by name. With one object it is also that `Risk`.

    Examples
    --------
    >>> piazzi.risk("configs/data/ceres.obs80")["1"]
    <Risk of 1: 0, complete to 1.0e-07>
    """

    def __init__(self, _documents: Iterable[Document]) -> None:
        self._all = list(_documents)
        ByObject.__init__(self, {one["object"]: Risk(one) for one in self._all})
        self._each = [Risk(one) for one in self._all]  # Two orbits may be of one object.

    def _part(self, rows: slice) -> Self:
        return type(self)(self._all[rows])


def risk(
    source: "Source | OrbitSources",
    *,
    to: "Date | None" = None,
    moon: bool | None = None,
    completeness: float | None = None,
    max_orbits: int | None = None,
    object: Names = None,
    config: ConfigSource = None,
    jobs: int | None = 1,
) -> Risks:
    """Search orbits for impacts. JPL and ESA are the authorities on real threats.

    Parameters
    ----------
    source
        Orbit files, astrometry as `fit` takes it, a `Fit` or an `Orbit`; or a list of these.
    to
        The last day searched. By default 100 years after the last observation.
    moon
        Search for impacts on the Moon too.
    completeness
        Aim to find every impact that is likelier than this. By default 1e-7.
    max_orbits
        The budget, as the work of propagating the best orbit so many times. By default 6,000.
    object
        Only these objects.
    config
        A YAML file, or a mapping of its keys. Its section `risk` counts too.
    jobs
        Processes to work in. None takes all the cores.

    Returns
    -------
    Risks
        One object's failure stops no other. Its figures then raise `PiazziError`.

    Examples
    --------
    >>> print(piazzi.risk("configs/data/ceres.obs80", to="1900-12-31"))
    1: no impact on the Earth found from 1834-... to 1900-12-31, down to a probability of 1.0e-07.
    """
    options = {"to": to, "moon": moon, "completeness": completeness, "max_orbits": max_orbits}
    return Risks(search_each(source, object, as_setup(config), jobs, **options))


class _Target(NamedTuple):
    designation: str
    saved: SavedOrbit | None
    problem: str = ""


def search_each(
    source: Any, object: Names, setup: Setup, jobs: int | None, **options: Any
) -> Iterator[Document]:
    """Each object's document, or its `error`. The options are checked before anything is read."""
    if not isinstance(to := options["to"], str | None) or (to or "").lower() == "now":
        options["to"] = str(format_utc(as_tdb_days(to).max(), 0))
    settings = with_options((setup.config and setup.config.risk) or RiskSettings(), options)
    targets = list(_targets(source, as_names(object), setup, jobs))
    for target in targets:
        log_warnings(target.saved.cautions if target.saved else ())
    search = partial(_search, settings=settings, alone=len(targets) == 1)
    return run_each(search, targets, usable_cores() if jobs is None else jobs)


def _search(target: _Target, settings: RiskSettings, alone: bool) -> Document:
    try:
        if target.saved is None:
            raise PiazziError(target.problem)
        orbit, fit = target.saved.orbit, target.saved.fit or {}
        with reading("its arc"):
            dates = [fit["arc"][end] for end in ("first_utc", "last_utc")] if fit.get("arc") else ()
            arc = (parse_utc(dates[0]), parse_utc(dates[1])) if dates else None
        is_sound = fit.get("outcome", Outcome.CONVERGED) in _SOUND
        doubt = "" if is_sound else str(fit["outcome"])
        return risk_document(stages.risk(orbit, arc, settings, doubt))
    except Exception as error:  # One object's fault must not stop a batch.
        if alone and isinstance(error, InputError):
            raise
        return {"object": target.designation, "error": cause_of(error, "The search failed")}


def _targets(source: Any, names: list[str], setup: Setup, jobs: int | None) -> Iterator[_Target]:
    """Orbits as they come, and then the fits of all the astrometry together."""
    astrometry, missing = list[Any](), dict.fromkeys(map(normalize, names))
    for found in _sorted_out(source, names, astrometry):
        if not names or found.saved is None or normalize(found.designation) in missing:
            missing[normalize(found.designation)] = found
            yield found
    unseen = [name for name in names if missing[normalize(name)] is None]
    if astrometry and (unseen or not names):
        yield from map(_of_fit, load_fits(astrometry, unseen, setup, jobs))
    elif unseen:
        raise InputError(f"There is no orbit of {', '.join(unseen)}.")


def _sorted_out(source: Any, names: list[str], astrometry: list[Any]) -> Iterator[_Target]:
    """The orbits in a source. What else it holds is added to `astrometry`."""
    if fits := unwrap_fits(source):
        yield from map(_of_fit, fits)
    elif isinstance(source, Orbit | Mapping):
        saved = saved_orbit(source)
        yield _Target(saved.orbit.designation, saved)
    elif isinstance(source, list | tuple) and not isinstance(source, NamedBytes):
        for each in source:
            yield from _sorted_out(each, names, astrometry)
    elif isinstance(source, str | os.PathLike):
        paths, others = [path for path, _ in list_sources(source)], list[Any]()
        for path in (path for path in paths if isinstance(path, Path)):
            try:
                content = read_bytes(path)
            except InputError:  # The reader of astrometry will say why.
                others.append(path)
                continue
            if (file := orbit_file_in(content, path, names)) is None:
                # A pipe cannot be read twice.
                others.append(path if path.is_file() else NamedBytes(source_name(path), content))
                continue
            yield from (_Target(one.orbit.designation, one) for one in file.orbits)
            yield from (_Target(source_name(path), None, problem) for problem in file.problems)
        astrometry += [source] if others == paths else others
    else:
        astrometry.append(source)


def _of_fit(fit: Fit) -> _Target:
    return _Target(fit.designation, orbit_of(fit), why_no_orbit(fit, "it"))
