"""OrbFit's element files (OEF), as AstDyS, NEODyS and ESA publish them: .eq0, .eq1, .ke0, .ke1."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.orbit import Magnitude
from piazzi.pipeline.documents.orbit import checked_covariance, from_upper_triangle
from piazzi.pipeline.documents.values import number, numbers
from piazzi.pipeline.formats.orbits.record import (
    OrbitRecord,
    PrintedOrbit,
    TranslatedForces,
    translate_forces,
    tt_mjd_to_tdb_days,
)
from piazzi.pipeline.formats.orbits.rounding import Rounding

END_OF_HEADER = "END_OF_HEADER"
_SETS = {"EQU": "equinoctial", "KEP": "keplerian", "CAR": "cartesian", "COM": "cometary"}
# The dynamical parameters of the asteroid model, in the order of the NGR line.
_PARAMETERS = ("srp", "yarkovsky")

_Keywords = dict[str, list[str]]


def orbfit_records(text: str) -> Iterator[OrbitRecord]:
    header, _, body = text.partition(END_OF_HEADER)
    settings = dict(re.findall(r"(?m)^\s*(\w+)\s*=\s*'?([^'!\n]*?)'?\s*(?:!.*)?$", header))
    if (frame := settings.get("refsys", "ECLM J2000")).split() != ["ECLM", "J2000"]:
        raise InputError(f"the elements are in {frame}, and only ECLM J2000 can be read.")
    lines = enumerate(body.split("\n"), header.count("\n") + 1)
    rows = [(line, words) for line, row in lines if (words := row.partition("!")[0].split())]
    if settings.get("rectype") == "1L":
        kind = settings.get("elem", "KEP")
        records = [
            (line, words[0], {"MJD": words[1:2], kind: words[2:8], "MAG": words[8:10]})
            for line, words in rows
        ]
    else:
        records = _blocks(rows)
    for line, name, fields in records:
        designation = normalize(name.strip("'"))
        yield OrbitRecord(line, designation, partial(_orbit, designation, fields))


def _blocks(rows: list[tuple[int, list[str]]]) -> list[tuple[int, str, _Keywords]]:
    """A name stands alone on its line, and keywords follow it."""
    blocks: list[tuple[int, str, _Keywords]] = []
    for line, (keyword, *values) in rows:
        if not values:
            blocks.append((line, keyword, defaultdict(list)))
        elif blocks:
            blocks[-1][2][keyword] += values
    return blocks


def _orbit(designation: str, fields: _Keywords) -> PrintedOrbit:
    kind = next((kind for kind in _SETS if kind in fields), None)
    if kind is None or not fields.get("MJD"):
        raise InputError(f"it needs an MJD line and one of {', '.join(_SETS)}.")
    mjd, *scale = fields["MJD"]
    if scale not in ([], ["TDT"], ["TT"]):
        raise InputError(f"the epoch is in {scale[0]}, not TDT.")
    values = numbers(fields[kind], (6,), f"the {kind} line")
    if kind == "COM":
        values[5] = J2000_JD + tt_mjd_to_tdb_days(values[5])
    tdb_days = tt_mjd_to_tdb_days(number(mjd, "the MJD"))
    rounding = Rounding.of(_SETS[kind], fields[kind], epoch=mjd).checked()
    forces = _forces(designation, fields)
    orbit = orbit_from_elements(designation, _SETS[kind], values, tdb_days, *forces)
    if fields.get("MAG"):
        h, g = numbers(fields["MAG"], (2,), "the MAG line").tolist()
        orbit = replace(orbit, magnitude=Magnitude(h, None, g))
    return rounding.widened(orbit), rounding


def _forces(designation: str, fields: _Keywords) -> TranslatedForces:
    """LSP gives the model, its count of parameters, the count of unknowns, and those solved."""
    given = [number(value, "the NGR line") for value in fields.get("NGR", ())]
    if len(given) > len(_PARAMETERS):
        raise InputError("only the two non-gravitational parameters of an asteroid can be read.")
    if not set(indices := fields.get("LSP", [])[3:]) <= {"1", "2"}:
        raise InputError(f"the LSP line must end in 1, 2 or both, not {' '.join(indices)}.")
    solved = [_PARAMETERS[int(index) - 1] for index in indices]
    covariance, size = None, 6 + len(solved)
    if "COV" in fields:
        triangle = numbers(fields["COV"], (size * (size + 1) // 2,), "the COV lines")
        covariance = checked_covariance(from_upper_triangle(triangle.tolist(), size), size)
    values = dict(zip(_PARAMETERS, given, strict=False))
    return translate_forces(designation, values, solved, covariance)
