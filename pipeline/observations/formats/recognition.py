"""Telling the formats apart by their content."""

import re

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.observations.formats.fields import TIME_FIELDS, recognize
from piazzi.pipeline.observations.formats.frames import read_parquet
from piazzi.pipeline.observations.formats.jpl_radar import is_jpl_radar, read_jpl_radar
from piazzi.pipeline.observations.formats.obs80 import read_obs80
from piazzi.pipeline.observations.formats.psv import read_table
from piazzi.pipeline.observations.formats.rwo import is_rwo, read_rwo
from piazzi.pipeline.observations.formats.values import NoAstrometryError, quote
from piazzi.pipeline.observations.formats.xml import is_xml, read_xml
from piazzi.pipeline.observations.settings import ReadSettings
from piazzi.pipeline.observations.table import Astrometry
from piazzi.pipeline.text.delimited import find_header
from piazzi.pipeline.text.files import check_line_lengths, decode_text

_OPENING_CHARACTERS = 10_000
_OBS80 = re.compile(r"(?m)^#?[^,;|\t\n]{13}..\d{4} \d\d \d\d[-+ .\d]{31}.{21}\w{3} *$")
_ORBITS = "orbital elements, not astrometry"
_OTHER_CONTENTS = {
    r"(?m)^.{7} +[\d.]+ +[\d.]+ [I-K]\d\d[1-9A-C][1-9A-V] ": f"MPCORB's {_ORBITS}",
    r"(?m)^.{4}[CPDXAI].{7} +\d{4} \d\d +[\d.]+ +[\d.]+ +[\d.]+ ": f"comets' {_ORBITS}",
    r"format += *'OEF": f"OrbFit's {_ORBITS}",
    r"\$\$SOE|JPL/HORIZONS": "an ephemeris from JPL Horizons, not astrometry",
    r'\A\s*(\[\s*)?\{\s*"': "JSON, which is not a format for astrometry here",
    r"(?i)<html|<!doctype html": "a web page with no records in it",
    r"\A\s*<": "XML that is not ADES",
    r"\A\s*\Z": "an empty file",
}


def read_content(
    content: bytes, file: str, settings: ReadSettings, annotate: bool
) -> tuple[Astrometry, str]:
    """The records in a file, and in words what kind of file it is."""
    if content.startswith(b"PAR1"):
        return read_parquet(content, file, settings, annotate=annotate), "a Parquet table"
    try:
        text = decode_text(content, file)
    except InputError as error:
        raise NoAstrometryError(str(error)) from None
    del content
    fixed = settings.for_fixed_format()
    if is_xml(text):
        check_line_lengths(text, file, ending=">")
        return read_xml(text, file, fixed, annotate=annotate), "ADES XML"
    check_line_lengths(text, file)
    opening = text[:_OPENING_CHARACTERS]
    if not _OBS80.search(opening) and "$$SOE" not in opening:
        if table := read_table(text, file, settings, annotate=annotate):
            return table, "a table of astrometry" if table.excluded else "a table's header alone"
        if is_rwo(text):
            return read_rwo(text, file, fixed, annotate=annotate), "an OrbFit .rwo file"
        if is_jpl_radar(text):
            return read_jpl_radar(text, file, fixed, annotate=annotate), "JPL's radar table"
    found = read_obs80(text, file, annotate=annotate)
    if not len(found.observations) and (other := _describe(opening, bool(found.excluded))):
        raise NoAstrometryError(
            " ".join(
                [
                    f"{file}: no observations; it looks like {other}",
                    *(f"({n})" for n in found.notices if "#" in n),
                ]
            )
        )
    return found, "the MPC's 80-column format"


def _describe(opening: str, has_damaged_records: bool) -> str | None:
    for pattern, description in _OTHER_CONTENTS.items():
        if re.search(pattern, opening):
            return description
    if header := find_header(opening, lambda titles: len(_recognized(titles)) > 1):
        names = _recognized(list(header[1].names))
        lacking = [name for name in ("ra", "dec") if name not in names]
        lacking += ["the time (obsTime, jd or mjd)"] * names.isdisjoint(TIME_FIELDS)
        where = f"line {header[0] + 1}"
        return f"a table whose header ({where}) has no column for {' or '.join(lacking)}"
    first_line = opening.strip().partition("\n")[0]
    if re.search(r"\d{4}-\d\d-\d\d.*\d\.\d|\d\.\d.*\d{4}-\d\d-\d\d", first_line):
        return "a table without a header; add a first line such as provID,obsTime,ra,dec,stn"
    return None if has_damaged_records else f"plain text, starting {quote(first_line)}"


def _recognized(titles: list[str]) -> set[str]:
    return {recognize(title)[0] for title in titles} & {
        "ra",
        "dec",
        "stn",
        "provID",
        "permID",
        "object",
        *TIME_FIELDS,
    }
