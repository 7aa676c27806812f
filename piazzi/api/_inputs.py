"""From what a caller hands over to what the stages work on. Every job starts here."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias, TypeVar, cast

from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import Names, as_names, log_warnings
from piazzi.api.fit import Fit as PublicFit
from piazzi.api.fit import unwrap_fits
from piazzi.api.orbit import OrbitSource, saved_orbit
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job, fit_each
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.error_model.settings import WeightRule
from piazzi.pipeline.formats.astrometry.read import Sources, expand_sources, read_astrometry
from piazzi.pipeline.formats.orbits.files import read_orbits
from piazzi.pipeline.formats.text.files import check_output, read_bytes
from piazzi.pipeline.observations.selection import designations_in, find_lines, find_name, only
from piazzi.pipeline.reports.fit import exclusion_lines

Source: TypeAlias = "Sources | PublicFit | Sequence[PublicFit]"
OrbitSources: TypeAlias = "OrbitSource | Sequence[OrbitSource]"
Named = TypeVar("Named", Fit, Orbit)
_RESIDUALS = re.compile(rb"residual_dec_arcsec|resDec")


def load_arcs(
    source: Source,
    object: Names = None,
    config: ConfigSource | Setup = None,
    quiet: bool = False,
    regroup: Callable[[Astrometry], Astrometry] | None = None,
) -> list[Arc]:
    """Read, pick and weigh. What the files lose on the way is logged as a warning.

    `quiet` is for a caller that reports a lone object's exclusions itself.
    """
    if fits := picked(unwrap_fits(source), object):
        return [fit.arc for fit in fits]
    setup = as_setup(config)
    astrometry = read_astrometry(cast("Sources", source), setup.read_settings(), regroup=regroup)
    names = designations_in(astrometry)
    if wanted := as_names(object):
        names = list(dict.fromkeys(find_name(name, names) for name in wanted))
        astrometry = only(astrometry, [*names, ""])
    settings = _with_rules(setup.settings, _forcing_rules(astrometry, setup))
    arcs = {arc.designation: arc for arc in stages.prepare(astrometry, settings)}
    nameless = any(not record.designation for record in astrometry.excluded)
    warn_of_losses(astrometry, () if quiet and len(arcs) == 1 and not nameless else arcs.values())
    return [arcs[name] for name in names]


def load_fits(
    source: Source, object: Names = None, config: ConfigSource | Setup = None, jobs: int | None = 1
) -> list[Fit]:
    """Fits that were handed over are taken as they are. `jobs=None` uses the cores if worth it."""
    if fits := picked(unwrap_fits(source), object):
        return fits
    setup = as_setup(config)
    return fit_each(jobs_for(load_arcs(source, object, setup), setup), jobs)


def jobs_for(arcs: Sequence[Arc], setup: Setup) -> list[Job]:
    return [Job(arc, setup.fit_settings(arc.designation)) for arc in arcs]


def with_starts(jobs: list[Job], start: "OrbitSources | None") -> list[Job]:
    """Orbits go by designation, but a lone one serves a lone object whatever their names."""
    if start is None:
        return jobs
    orbits = as_orbits(start, [job.arc.designation for job in jobs])
    if len(orbits) == len(jobs) == 1:
        return [jobs[0]._replace(start=orbits[0])]
    by_name = {orbit.designation: orbit for orbit in orbits}
    return [job._replace(start=by_name.get(job.arc.designation)) for job in jobs]


def as_orbit(source: "OrbitSource | Orbit", object: Names = None) -> Orbit:
    """The one orbit in a file, a document, a public `Orbit` or a `Fit`."""
    return saved_orbit(source, object).orbit


def as_orbits(source: OrbitSources, among: Collection[str]) -> list[Orbit]:
    """The orbits in a file or among some fits. A catalogue gives only those `among` these names."""
    if isinstance(source, str | os.PathLike):
        return read_orbits(source, among, or_lone=True)
    if len(fits := unwrap_fits(source)) > 1:
        return [fit.orbit for fit in fits if fit.orbit]
    return list(map(as_orbit, source)) if isinstance(source, Sequence) else [as_orbit(source)]


def counterpart(designation: str, orbits: Sequence[Orbit], lone: bool) -> Orbit:
    """The orbit of an object. A lone orbit serves a `lone` object, whatever their names."""
    for orbit in orbits:
        if orbit.designation == designation or (lone and len(orbits) == 1):
            return orbit
    raise InputError(f"None of the orbits given is that of {designation}.")


def picked(items: list[Named], names: Names) -> list[Named]:
    """Those of these names, each once, or all of them if none is named."""
    if not (items and (wanted := as_names(names))):
        return items
    by_name = {item.designation: item for item in items}
    return [by_name[name] for name in dict.fromkeys(find_name(name, by_name) for name in wanted)]


def _with_rules(settings: stages.Settings, rules: tuple[WeightRule, ...]) -> stages.Settings:
    weighting = replace(settings.weighting, rules=settings.weighting.rules + rules)
    overrides = {name: _with_rules(own, rules) for name, own in settings.overrides.items()}
    return replace(settings, weighting=weighting, overrides=overrides)


def _forcing_rules(astrometry: Astrometry, setup: Setup) -> tuple[WeightRule, ...]:
    table = astrometry.observations
    lines: dict[Literal["in", "out"], list[tuple[str, int]]]
    lines = {"in": find_lines(table, setup.force_in), "out": find_lines(table, setup.force_out)}
    for file, line in set(lines["in"]) & set(lines["out"]):
        raise InputError(f"{file}, line {line} cannot be forced both in and out.")
    return tuple(
        WeightRule(file=file, line=line, force=force)
        for force, chosen in lines.items()
        for file, line in chosen
    )


def check_output_among(path: str | os.PathLike[str], inputs: Sequence[object]) -> None:
    """As `check_output`, where a folder or a pattern stands for the astrometry that it holds."""
    check_output(path, inputs)
    if not (target := Path(path).expanduser()).is_file():
        return
    for source in (each for each in inputs if isinstance(each, str | os.PathLike)):
        try:
            if not any(map(target.samefile, expand_sources(source))):
                continue
            read_astrometry(target)
        except (InputError, OSError):
            continue
        if not _RESIDUALS.search(read_bytes(target)):  # The last run's may be written anew.
            check_output(path, [target])


def warn_of_losses(astrometry: Astrometry, arcs: Iterable[Arc]) -> None:
    """Records that name no object are all listed, since no fit's result will mention them."""
    nameless = [record._asdict() for record in astrometry.excluded if not record.designation]
    others = [record._asdict() for arc in arcs for record in arc.excluded]
    lines = list(astrometry.notices)
    if count := len(nameless) + len(others):
        total = len(astrometry.observations) + len(astrometry.excluded)
        lines.append(f"Excluded {count:,} of {total:,} records:")
        listed = exclusion_lines(nameless, len(nameless)) + exclusion_lines(others)
        lines += [f"  {line}" for line in listed]
    log_warnings(lines)
