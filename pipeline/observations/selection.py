"""Picking objects and lines out of what was read."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.designations import as_label, normalize
from piazzi.pipeline.core.grouping import group
from piazzi.pipeline.core.observations import Astrometry, Observations, path_ends_with

# One object may have a few strays, which are an arcminute from their twins.
_ELSEWHERE_RAD, _MOST_STRAYS = np.radians(1 / 60), 0.2
_LINES = re.compile(r"(?:(?P<file>.+):)?(?P<first>\d{1,12})(?:-(?P<last>\d{1,12}))?")


def designations_in(astrometry: Astrometry) -> list[str]:
    """In order of first appearance, with those that have only exclusions last."""
    excluded = (record.designation for record in astrometry.excluded if record.designation)
    return list(dict.fromkeys([*group(astrometry.observations.designation).values, *excluded]))


def find_name(name: str, known: Collection[str]) -> str:
    """The known designation that a user means: as typed, or else in its usual spelling."""
    for spelling in (name, normalize(name), as_label(name)):
        if spelling in known:
            return spelling
    shown = get_close_matches(normalize(name), known, n=5) or list(known)[:5]
    more = f" and {len(known) - len(shown):,} more" if len(known) > len(shown) else ""
    raise InputError(f"There is no object {name!r} here, only {', '.join(shown)}{more}.")


def only(astrometry: Astrometry, names: Collection[str], *, invert: bool = False) -> Astrometry:
    """The records of these objects, or with `invert` all the others."""
    table, wanted = astrometry.observations, set(names)
    excluded = (e for e in astrometry.excluded if (e.designation in wanted) != invert)
    rows = np.isin(table.designation, list(wanted), invert=invert)
    return replace(astrometry.take(np.flatnonzero(rows)), excluded=tuple(excluded))


def find_lines(table: Observations, texts: Iterable[str]) -> list[tuple[str, int]]:
    """The file and line of each observation meant by "12", "12-20" or "plates.obs:12"."""
    found = []
    for text in texts:
        if not (match := _LINES.fullmatch(text.strip())):
            raise InputError(f"{text!r} names no line. Write 12, 12-20 or FILE:12.")
        first, last = int(match["first"]), int(match["last"] or match["first"])
        rows = np.flatnonzero((table.line >= first) & (table.line <= last))
        lines = list(zip(table.file[rows].tolist(), table.line[rows].tolist(), strict=True))
        if match["file"]:
            lines = [(file, line) for file, line in lines if path_ends_with(file, match["file"])]
        if not lines:
            raise InputError(f"Line {text} holds no usable observation of the objects in hand.")
        if len(files := sorted({file for file, _ in lines})) > 1:
            raise InputError(f"Line {text} is in several files. Name one, as {files[0]}:{first}.")
        found += lines
    return found


def as_detections(astrometry: Astrometry) -> Astrometry:
    """Each observation as an object of its own, named FILE:LINE."""
    table = astrometry.observations
    names = np.array([f"{file}:{line}" for file, line in zip(table.file, table.line, strict=True)])
    excluded = tuple(record._replace(designation="") for record in astrometry.excluded)
    marks = {"deprecated": astrometry.annotation("deprecated")}
    table = replace(table, designation=names.astype(str))
    return Astrometry(table, excluded, astrometry.notices, marks)


def split_if_unnamed(astrometry: Astrometry) -> Astrometry:
    """A file with no names is read as one object, which cannot be all over one exposure."""
    table = astrometry.observations
    if len(group(table.designation).values) != 1:
        return astrometry
    order = np.lexsort((table.utc_day_fraction, table.utc_mjd, table.station))
    columns = table.station, table.utc_mjd, table.utc_day_fraction
    together = np.all([column[order[1:]] == column[order[:-1]] for column in columns], axis=0)
    apart = abs(np.diff(table.dec_rad[order])) > _ELSEWHERE_RAD
    crowded = np.count_nonzero(together & apart) > _MOST_STRAYS * len(table)
    return as_detections(astrometry) if crowded else astrometry
