"""Reading the .rwo files of OrbFit, AstDyS, NEODyS and ESA, with their sigmas, biases and flags."""

import math
import re
from dataclasses import replace

from piazzi.ephemeris.constants import AU_KM, DAY_S, LIGHT_AU_PER_DAY
from piazzi.pipeline.observations.formats import codes
from piazzi.pipeline.observations.formats.fields import Fields
from piazzi.pipeline.observations.formats.jpl_radar import antenna_code
from piazzi.pipeline.observations.formats.tables import read_fields
from piazzi.pipeline.observations.formats.values import Faults, passed_over
from piazzi.pipeline.observations.settings import ReadSettings
from piazzi.pipeline.observations.table import Astrometry, Exclusion

_RECORD = re.compile(r"(?m)^ *(\S.{0,24}?) +([OSRV]) (.) (.) (?=\d{4} \d\d \d\d[. ])")
_HEADER = re.compile(r"!|END_OF_HEADER|\w+ *=")
# Counted from the start of the date, because ESA's files leave more room for the name.
_OPTICAL_COLUMNS = {
    **{"obsTime": (0, 21), "precTime": (21, 32), "mag": (139, 144), "band": (144, 145)},
    **{
        "ra": (33, 45),
        "precRA": (45, 56),
        "sigRA": (56, 65),
        "biasRA": (67, 76),
        "resRA": (76, 85),
    },
    **{"dec": (86, 98), "precDec": (98, 109), "sigDec": (109, 118), "biasDec": (120, 129)},
    **{"resDec": (129, 138), "astCat": (161, 162), "stn": (163, 166), "selAst": (177, 178)},
}
_RA_STEPS_S = (0.001, 0.01, 0.1, 0.6, 1, 6, 60)
_LIGHT_KM_S = LIGHT_AU_PER_DAY * AU_KM / DAY_S
# A range rate comes without its frequency. Any will do, since value and model scale alike.
_NOMINAL_MHZ = {"251": 2380.0}
_USUAL_MHZ = 8560.0

_Row = dict[str, str]


def is_rwo(text: str) -> bool:
    opening = text[:10_000]
    marked = "END_OF_HEADER" in opening or re.search(r" \d\.\d{3}E-0\d \d\d \d\d ", opening)
    return bool(marked and _RECORD.search(opening))


def read_rwo(text: str, file: str, settings: ReadSettings, *, annotate: bool) -> Astrometry:
    rows: list[_Row] = []
    lines, damaged, needs_position, commented, prose = [], [], set(), 0, 0
    for number, line in enumerate(text.split("\n"), 1):
        match = _RECORD.match(line)
        if line.lstrip().startswith(("#", "!")) and match:
            commented += 1
        elif not match and (_HEADER.match(line.lstrip()) or not line.strip()):
            continue
        elif not match and not re.search(r"\d{4} \d\d|\d\.\d{3}", line):
            prose += 1
        else:
            try:
                if row := _read_line(line, match, rows):
                    needs_position |= {len(rows)} if match and match[2] == "S" else set()
                    rows.append(row)
                    lines.append(number)
            except ValueError as error:
                damaged.append(Exclusion(file, number, "", f"not a whole .rwo record: {error}"))
    missing = "the second line of this two-line record is missing"
    faults = Faults({row: missing for row in needs_position if "sys" not in rows[row]})
    found = read_fields(Fields.of_rows(file, lines, rows), settings, faults, annotate=annotate)
    notices = found.notices + passed_over(file, commented, prose)
    if any("doppler" in row for row in rows):
        notices += (f"{file}: range rates are read as Doppler shifts at a nominal frequency",)
    return replace(found, excluded=found.excluded + tuple(damaged), notices=notices)


def _read_line(line: str, match: re.Match[str] | None, rows: list[_Row]) -> _Row | None:
    """A new row, or None after adding a second line's position to the last of `rows`."""
    if match is None:
        raise ValueError("no name, type and date")
    name, kind, technique, note = match.groups()
    rest = line[match.end() :]
    if kind in "RV":
        return {"object": name} | _radar(kind, technique, rest.split())
    if technique in "sv":
        _add_position(rows[-1] if rows else {}, technique, rest)
        return None
    row = {field: rest[start:end].strip() for field, (start, end) in _OPTICAL_COLUMNS.items()}
    if not row["selAst"].isdigit() or len(row["stn"]) != 3 or rest[162] != " ":
        raise ValueError("the columns are cut short or have slipped")
    for angle in ("ra", "dec"):  # OrbFit prints some whole minutes with -0.00 seconds.
        row[angle] = row[angle].replace(" -0.00", " 00.00")
    is_occultation = row["stn"] == codes.OCCULTATION_STATION
    return row | {
        "object": name,
        "mode": "OCC" if is_occultation else codes.MODES.get(technique, ""),
        "prog" if codes.is_program(note, row["stn"]) else "notes": note,
        "precTime": f"{float(row['precTime']) * 1e6:g}",
        "precRA": f"{_ra_step_s(float(row['precRA']), float(row['dec'][:6].replace(' ', '.'))):g}",
        "selAst": "D" if row["selAst"] == "0" else "A",
        "subFrm": "B1950.0" * (technique == "A"),
        "deprecated": "X" * (technique in "Xx"),
        "orbProd": "OrbFit",
        "orbID": name,
    }


def _ra_step_s(accuracy_arcsec: float, rough_dec_deg: float) -> float:
    """Later versions multiply the accuracy by cos(dec), earlier ones do not."""
    step = accuracy_arcsec / 15
    if not any(math.isclose(step, usual, rel_tol=1e-3) for usual in _RA_STEPS_S):
        step /= math.cos(math.radians(rough_dec_deg))
    return min(_RA_STEPS_S, key=lambda usual: abs(math.log(max(step, 1e-9) / usual)))


def _add_position(first: _Row, technique: str, rest: str) -> None:
    words = rest.split()
    same_time = rest[:10] == first.get("obsTime", "")[:10]
    if not same_time or words[-1] != first["stn"] or "sys" in first:
        raise ValueError("a second line without its first")
    if len(words) < 7:
        raise ValueError("no position of the observer")
    system = "WGS84" if technique == "v" else {"1": "ICRF_KM", "2": "ICRF_AU"}.get(words[3], "")
    first.update(zip(("sys", "pos1", "pos2", "pos3"), (system, *words[-4:-1]), strict=True))


def _radar(kind: str, technique: str, words: list[str]) -> _Row:
    """OrbFit keeps the one-way range in km, or its rate in km a day."""
    if len(words) != 14:
        raise ValueError("a radar record has 14 fields from the date on")
    value, sigma = float(words[4]), float(words[5])
    transmitter, receiver = antenna_code(words[10]), antenna_code(words[11])
    frequency_mhz = _NOMINAL_MHZ.get(transmitter, _USUAL_MHZ)
    selection = "D" if words[13] == "0" else "A"
    if kind == "R":
        scale = 2 / _LIGHT_KM_S
        measured = {
            "delay": repr(value * scale),
            "rmsDelay": f"{sigma * scale * 1e6:.3f}",
            "selDelay": selection,
        }
    else:
        scale = 2e6 * frequency_mhz / (_LIGHT_KM_S * DAY_S)
        measured = {
            "doppler": f"{-value * scale:.6f}",
            "rmsDoppler": f"{sigma * scale:.4f}",
            "selDoppler": selection,
        }
    return measured | {
        "obsTime": " ".join(words[:4]),
        "frq": str(frequency_mhz),
        "com": "0" if technique == "s" else "1",
        "trx": transmitter,
        "rcv": receiver,
    }
