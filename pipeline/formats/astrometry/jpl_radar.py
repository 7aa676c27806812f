"""Reading JPL's table of radar astrometry, with antennas by name or by MPC code."""

import re
from dataclasses import replace

from piazzi.pipeline.core.observations import Astrometry, Exclusion
from piazzi.pipeline.formats.astrometry.parsing import Faults, ReadSettings, passed_over, quote
from piazzi.pipeline.formats.astrometry.table_columns import Fields
from piazzi.pipeline.formats.astrometry.tables import read_fields
from piazzi.pipeline.formats.text.cells import without_exponent
from piazzi.pipeline.formats.text.delimited import split_row

_TIME = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?"
_MEASUREMENT = (
    rf"(?P<time>{_TIME})\s+(?P<value>[-+]?[\d.]+)\s+(?P<sigma>[\d.]+)\s+(?P<unit>us|Hz)\s"
)
_LEADING_FIELDS = {"time": _TIME, "value": r"[-+]?[\d.]+", "sigma": r"[\d.]+", "unit": "(us|Hz)"}
_PART_OF_A_ROW = re.compile(r"\d\s+(us|Hz)\s|\d{4}-\d\d-")
_ROW_IN_ANY_DIALECT = re.compile(rf'{_TIME}["\s,;]+[-+.\d][-+.,;"\dEe\s]{{3,200}}(us|Hz)["\s,;]')
_DELIMITER = re.compile(rf'{_TIME}"?([,;\t])')
_BOUNCE = "COM|PP|C|P"
_ANTENNA = r"[-A-Z\d]\d\d?|[A-Za-z]{3,}(?: ?[Bb]ank|[- ]?\d\d\b)?(?: \([^()]*\))?"
# JPL's page gives the receiver first and the bounce point last; OrbFit keeps an older order.
_LAYOUTS = [
    re.compile(rf"{_MEASUREMENT}\s*{tail}")
    for tail in (
        rf"(?P<frq>[\d.]+)\s+(?P<rcv>{_ANTENNA})\s+(?P<trx>{_ANTENNA})\s+(?P<bounce>{_BOUNCE})",
        rf"(?P<bounce>{_BOUNCE})\s+(?P<frq>[\d.]+)\s+(?P<trx>{_ANTENNA})\s+(?P<rcv>{_ANTENNA})",
    )
]
# For each MPC code: the antenna's names, and its number at JPL.
_ANTENNA_NAMES = {
    **{"251": "arecibo -1", "252": "dss13 -13", "253": "dss14 goldstone -14", "254": "haystack -2"},
    **{"255": "evpatoria yevpatoriya -38", "256": "greenbank gbt -9", "257": "dss25 -25"},
    **{"259": "eiscat -73", "263": "dss35 -35", "264": "dss36 -36", "265": "dss43 -43"},
    **{"271": "dss47 atca -47", "272": "dss34 -34", "316": "dss26 -26", "R47": "dss63 -63"},
    **{"R46": "lovell -70", "287": "ceduna -74", "308": "usuda -86"},
}
_ANTENNAS = {name: code for code, names in _ANTENNA_NAMES.items() for name in names.split()}


def is_jpl_radar(text: str) -> bool:
    return bool(_ROW_IN_ANY_DIALECT.search(text, 0, 100_000))


def read_jpl_radar(text: str, file: str, settings: ReadSettings, *, annotate: bool) -> Astrometry:
    rows: dict[int, dict[str, str]] = {}
    damaged, notes, faults, commented, prose = [], [], Faults(), 0, 0
    for number, line in enumerate(map(_plain_row, text.split("\n")), 1):
        if line.startswith(("#", "!")):
            commented += bool(_PART_OF_A_ROW.search(line))
            notes.append((number, line))
        elif match := _match_row(line):
            if unknown := [name for name in match.group("trx", "rcv") if not antenna_code(name)]:
                faults[len(rows)] = f"the antenna {quote(unknown[0])} is unknown; give its MPC code"
            rows[number] = _as_ades(line[: match.start()], match)
        elif _PART_OF_A_ROW.search(line):
            reason = f"not a whole row of JPL's radar table: {_first_wrong_field(line)}"
            damaged.append(Exclusion(file, number, "", reason, radar=True))
        else:
            prose += bool(line)
            notes.append((number, line))
    fields = Fields.of_rows(file, list(rows), list(rows.values()), notes)
    found = read_fields(fields, settings.for_fixed_format(), faults, annotate=annotate)
    notices = found.notices + passed_over(file, commented, prose)
    return replace(found, excluded=found.excluded + tuple(damaged), notices=notices)


def _plain_row(line: str) -> str:
    """As JPL printed it, if it has been through a spreadsheet."""
    if not (delimiter := _DELIMITER.search(line := line.strip())):
        return line
    cells = (without_exponent(cell.strip()) for cell in split_row(line, delimiter[1]))
    return "\t".join(cell.removesuffix(".0") for cell in cells).strip()


def _match_row(line: str) -> re.Match[str] | None:
    """All but the object's name, which is whatever stands before the time."""
    if not (time := re.search(_TIME, line)):
        return None
    return next(filter(None, (layout.fullmatch(line, time.start()) for layout in _LAYOUTS)), None)


def _first_wrong_field(line: str) -> str:
    pattern = ""
    for field, more in _LEADING_FIELDS.items():
        if not re.search(pattern := rf"{pattern}{more}\s+", line):
            return f"the {field} is missing or malformed"
    return "the frequency, an antenna or the bounce point is missing or malformed"


def _as_ades(name: str, match: re.Match[str]) -> dict[str, str]:
    if match["unit"] == "us":
        measured = {"delay": match["value"] + "e-6", "rmsDelay": match["sigma"]}
    else:
        measured = {"doppler": match["value"], "rmsDoppler": match["sigma"]}
    return measured | {
        "object": name.strip("> \t")[:100],
        "obsTime": match["time"],
        "frq": match["frq"],
        "com": "1" if match["bounce"].startswith("C") else "0",
        "trx": antenna_code(match["trx"]),
        "rcv": antenna_code(match["rcv"]),
    }


def antenna_code(name: str) -> str:
    """The MPC code of an antenna, or nothing if it is unknown."""
    if re.fullmatch(r"[A-Z\d]\d\d", name):
        return name
    return _ANTENNAS.get(re.sub(r"(?<=.)[- ]|\(.*", "", name.lower()), "")
