"""Reading the MPC's 80-column format ("Format for Astrometric Observations", MPC1992)."""

import re
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S
from piazzi.ephemeris.dates import calendar_to_mjd, split_day
from piazzi.pipeline.core import codes
from piazzi.pipeline.core.designations import unpack_columns, without_label
from piazzi.pipeline.core.grouping import group, spread
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Kind, Observations
from piazzi.pipeline.formats.astrometry.ades import CONTEXT, context_from_header, marks_simulated
from piazzi.pipeline.formats.astrometry.declarations import (
    Declared,
    find_declarations,
    heeded,
    to_icrs,
    to_utc,
)
from piazzi.pipeline.formats.astrometry.obs80_lines import WIDTH, Page, Records, find_records
from piazzi.pipeline.formats.astrometry.parsing import (
    Faults,
    passed_over,
    round_to_second,
    sexagesimal,
    unread_magnitudes,
)
from piazzi.pipeline.formats.text.cells import Cells, map_cells, match_numerals

_DATE = re.compile(r"(\d{4}) ([ \d]\d) ([ \d]\d(?:\.\d*)?) *")
_SIXTIETHS = r"([ \d]\d) ([ \d]\d(?:\.\d*)?)(?: ([ \d]\d(?:\.\d*)?))? *"
_RA, _DEC = re.compile(_SIXTIETHS), re.compile("([-+ ])" + _SIXTIETHS)
# The place of the point tells hours from degrees, as in Find_Orb.
_RA_HOURS, _RA_DEGREES = re.compile(r"([ \d]\d\.\d+) *"), re.compile(r"([ \d]{2}\d\.\d+) *")
_DEC_DEGREES = re.compile(r"[-+ ]([ \d]\d\.\d+) *")
_MAGNITUDE = re.compile(r" *(-?)(\d+\.?\d*) *")
_STATION = re.compile(r"[0-9A-Za-z]{3}")

# Codes of column 15.
_SECOND_LINES = b"stvwrq"
_RADAR = b"RQ"
# T is also a transit circle, and a replaced record (X, x) may or may not have kept its pair.
_NEED_A_SECOND, _MAY_HAVE_A_SECOND = b"SVWRQ", b"TXx"
_SIGNED = re.compile(r" *([-+]) *(\d+\.?\d*|\.\d+) *")
_SIGN_OPTIONAL = re.compile(r" *([-+]?) *(\d+\.?\d*|\.\d+) *")

# An observer with no code yet writes XXX, and the site in a comment (MPC, Guide to Astrometry).
_NO_CODE_YET = "XXX"
_ANGLE = r"([-+]?)(\d{1,3}(?:\.\d+)?)(?: (\d\d?(?:\.\d+)?))?(?: (\d\d?(?:\.\d+)?))?"
_SITE = re.compile(
    rf"Long\.? +{_ANGLE} *([EW]), *Lat\.? +{_ANGLE} *([NS]), *Alt\.? +(-?\d+(?:\.\d+)?) *m\b"
)


class _Echo(NamedTuple):
    """One radar measurement, under the names of its columns in `Observations`."""

    kind: int
    radar_value: float
    radar_sigma: float
    radar_frequency_mhz: float
    radar_from_surface: int
    transmitter: str


def read_obs80(
    text: str, file: str, *, annotate: bool = False, default_object: str = ""
) -> Astrometry:
    page = find_records(text)
    records, faults = page.records, Faults()
    designations, annotations = _names(records, default_object, faults)
    if not text.isascii():  # Letters beyond Latin-1 are now all "?", so two names could be one.
        faults.note(np.strings.find(designations, "?") >= 0, "a name that is not in Latin letters")
    partners = _pair_lines(records, designations, faults)
    brightness, unread = _brightness(page)
    times, positions = _times(records, faults), _positions(records, faults)
    declared = find_declarations(page.notes, records.lines)
    _heed(declared, records, times, positions, faults)
    observations = Observations.of(
        len(records.lines),
        designation=designations,
        **times,
        **positions,
        **_circumstances(page, partners, faults),
        **brightness,
        **_observer_columns(records, partners, faults),
        file=np.array(file, dtype=object),
        line=records.lines,
    )
    observations = _with_commented_sites(observations, page)
    notices = passed_over(file, page.commented, page.prose) + unread_magnitudes(file, unread)
    notices += heeded(file, declared)
    annotations["deprecated"] = np.where(_has_code(records, b"Xx"), "X", "")
    if annotate:
        annotations |= _annotations(records, observations) | {CONTEXT: _header_contexts(page)}
    found = Astrometry(observations, _damaged(page, file, designations), notices, annotations)
    return _one_row_a_measurement(found, records, partners, faults)


def _names(records: Records, default: str, faults: Faults) -> tuple[Texts, dict[str, Texts]]:
    fields, rows = group(records.field(1, 12))
    names = [unpack_columns(field.decode("latin-1")) for field in fields]
    designations = spread([next(filter(None, three), default) for three in names], rows)
    faults.note(designations == "", "no designation in columns 1-12")
    return designations, {
        "provID": spread([provisional for _, provisional, _ in names], rows),
        "trkSub": spread([without_label(own) for _, _, own in names], rows),
    }


def _times(records: Records, faults: Faults) -> dict[str, Any]:
    cells = records.field(16, 32)
    _, (year, month, day), decimals = match_numerals(_DATE, cells)
    day, fraction = split_day(day, decimals[2])
    mjd = calendar_to_mjd(year, month, day)
    letter = records.characters[:, 19]
    faults.note((letter >= ord("a")) & (letter <= ord("e")), "a position of the object's satellite")
    faults.note(np.isnan(mjd), "the date {} is not a valid YYYY MM DD.ddddd", cells)
    return {
        "utc_mjd": mjd,
        "utc_day_fraction": fraction,
        "precision_time_days": 1 / 10.0 ** decimals[2],
    }


def _positions(records: Records, faults: Faults) -> dict[str, Any]:
    optical = _has_code(records, "".join(codes.MODES).encode())
    faults.note(_has_code(records, b"O"), "an offset from a planet, not a position")
    known = optical | _has_code(records, _RADAR + _SECOND_LINES)
    faults.note(~known, "unknown type {} in column 15", records.field(15, 15))

    ra_cells, dec_cells = records.field(33, 44), records.field(45, 56)
    if not optical.all():  # Other lines hold other things here, in countless layouts.
        ra_cells, dec_cells = np.where(optical, ra_cells, b""), np.where(optical, dec_cells, b"")
    ra, dec = match_numerals(_RA, ra_cells), match_numerals(_DEC, dec_cells)
    ra_s, precision_ra_s = sexagesimal(ra.values, ra.decimals)
    dec_arcsec, precision_dec_arcsec = sexagesimal(dec.values[1:], dec.decimals[1:])
    if (optical & np.isnan(ra_s + dec_arcsec)).any():
        _read_decimals(_RA_HOURS, ra_cells, 3600, ra_s, precision_ra_s)
        _read_decimals(_RA_DEGREES, ra_cells, 240, ra_s, precision_ra_s)
        _read_decimals(_DEC_DEGREES, dec_cells, 3600, dec_arcsec, precision_dec_arcsec)
    signs = np.where(records.characters[:, 44] == ord("-"), -1, 1)
    bad_ra, bad_dec = optical & ~(ra_s <= DAY_S), optical & ~(dec_arcsec <= 90 * 3600)
    faults.note(bad_ra, "the right ascension {} is not a valid HH MM SS.ss", ra_cells)
    faults.note(bad_dec, "the declination {} is not a valid sDD MM SS.s", dec_cells)
    return {
        "ra_rad": np.where(ra_s == DAY_S, 0, ra_s) * (15 * ARCSEC_RAD),
        "dec_rad": signs * dec_arcsec * ARCSEC_RAD,
        "precision_ra_s": precision_ra_s,
        "precision_dec_arcsec": precision_dec_arcsec,
    }


def _read_decimals(
    pattern: re.Pattern[str], cells: Cells, unit_s: int, seconds: Floats, steps_s: Floats
) -> None:
    """Fill in the angles that are not sexagesimal, and the worth of their last digits."""
    rows = np.flatnonzero(np.isnan(seconds))
    _, [values], [decimals] = match_numerals(pattern, cells[rows])
    seconds[rows] = values * unit_s
    steps_s[rows] = np.where(np.isnan(values), np.nan, unit_s / 10.0**decimals)


def _heed(
    declared: Declared,
    records: Records,
    times: dict[str, Any],
    positions: dict[str, Any],
    faults: Faults,
) -> None:
    """Bring to UTC and J2000 what a comment says is neither. A record marked A already is J2000."""
    to_utc(declared.scales, times["utc_mjd"], times["utc_day_fraction"], faults)
    if declared.frames.any():
        angles_deg = np.degrees([positions["ra_rad"], positions["dec_rad"]])
        frames = np.where(_has_code(records, b"A"), "", declared.frames)
        moved = to_icrs(frames, angles_deg, times["utc_mjd"], faults)
        positions["ra_rad"][moved], positions["dec_rad"][moved] = np.radians(angles_deg[:, moved])


def _circumstances(page: Page, partners: Integers, faults: Faults) -> dict[str, Any]:
    """Station, technique, catalogue and programme."""
    records = page.records
    station_cells = records.field(78, 80)
    stations = map_cells(
        lambda code: codes.station_code(code) if _STATION.fullmatch(code) else "", station_cells
    )
    faults.note(stations == "", "{} in columns 78-80 is not a station code", station_cells)

    modes = _lookup(records, 15, lambda code: codes.MODES.get(code, ""))
    modes[_has_code(records, b"T") & (partners >= 0)] = "CCD"
    modes[stations == codes.OCCULTATION_STATION] = "OCC"
    catalogues = _lookup(records, 72, lambda code: codes.CATALOGUES.get(code, ""))
    return {
        "station": stations,
        "mode": modes,
        "program": _programs(records, station_cells),
        "catalogue": _fill_from_header(catalogues, page, "NET", _known_catalogue),
        "simulated": _simulated_rows(page),
    }


def _programs(records: Records, station_cells: Cells) -> Texts:
    """A letter in column 14 is a programme code at some stations, and elsewhere a note."""
    programs = _lookup(records, 14, str.strip)
    letters = np.flatnonzero(np.strings.isalpha(programs))
    has_programs = map_cells(lambda code: codes.is_program("A", code), station_cells[letters], bool)
    programs[letters[~has_programs]] = ""
    return programs


def _brightness(page: Page) -> tuple[dict[str, Any], Mask]:
    """The columns, and which records have a magnitude that is not a number."""
    records = page.records
    cells = np.where(_has_code(records, _RADAR + _SECOND_LINES), b" " * 5, records.field(66, 70))
    magnitudes = match_numerals(_MAGNITUDE, cells).values.prod(axis=0)
    bands = _fill_from_header(_lookup(records, 71, str.strip), page, "BND", lambda band: band[:3])
    absent = np.isnan(magnitudes)
    columns = {"magnitude": magnitudes, "band": np.where(absent, "", bands)}
    return columns, absent & (cells != b" " * 5)


def _has_code(records: Records, letters: bytes) -> Mask:
    """Which records have one of these in column 15."""
    wanted = np.zeros(256, bool)
    wanted[list(letters)] = True
    return wanted[records.characters[:, 14]]


def _lookup(records: Records, column: int, meaning: Callable[[str], str]) -> Texts:
    characters = records.characters[:, column - 1]
    present = np.flatnonzero(np.bincount(characters, minlength=1))
    meanings = np.array([meaning(chr(code)) for code in present], dtype=str)
    table = np.zeros(256, meanings.dtype)
    table[present] = meanings
    return table[characters]


def _annotations(records: Records, observations: Observations) -> dict[str, Texts]:
    return {
        "disc": _lookup(records, 13, lambda mark: mark if mark in "*+" else ""),
        "notes": np.where(observations.program == "", _lookup(records, 14, str.strip), ""),
        "ref": map_cells(codes.unpack_reference, records.field(73, 77), object),
        "subFrm": np.where(_has_code(records, b"A"), "B1950.0", ""),
        "subFmt": np.where(_has_code(records, _RADAR), "", "M92"),
    }


def _damaged(page: Page, file: str, designations: Texts) -> tuple[Exclusion, ...]:
    known = set(group(designations).values if page.damaged else ()) - {""}
    exclusions = []
    for number, line in page.damaged:
        # What stands in a garbled line's first columns must not become an object of its own.
        name = next((name for name in unpack_columns(line[:12].ljust(12)) if name in known), "")
        reason = f"a record of {len(line)} columns instead of {WIDTH}"
        if len(line) == WIDTH:
            reason = "no date in columns 16-32"
        is_radar = bool(re.match(r".{14}[RrQq]\d{4} ", line))
        exclusions.append(Exclusion(file, number, name, reason, is_radar))
    return tuple(exclusions)


def _one_row_a_measurement(
    found: Astrometry, records: Records, partners: Integers, faults: Faults
) -> Astrometry:
    """Drop second lines and faulty records, and give each radar measurement a row."""
    single = np.ones(len(partners), bool)
    single[partners[partners >= 0]] = False
    radar = _has_code(records, _RADAR)
    echoes: list[tuple[int, _Echo]] = []
    for row in np.flatnonzero(radar).tolist():
        try:
            if row not in faults:
                pair = records.text(row), records.text(partners[row])
                echoes += [(row, echo) for echo in _read_echoes(*pair)]
        except ValueError as error:
            faults[row] = str(error)
    reasons = {row: reason for row, reason in faults.items() if single[row]}
    is_radar = _has_code(records, _RADAR + _RADAR.lower())[sorted(reasons)].tolist()
    faulty = zip(found.exclusions(reasons), is_radar, strict=True)
    excluded = tuple(record._replace(radar=flag) for record, flag in faulty)
    found = replace(found, excluded=found.excluded + excluded)
    single[list(faults)] = False
    optical = found if single.all() and not echoes else found.take(np.flatnonzero(single & ~radar))
    if not echoes:
        return optical
    return Astrometry.concatenate([optical, _radar(found, echoes)]).in_line_order()


def _radar(found: Astrometry, echoes: list[tuple[int, _Echo]]) -> Astrometry:
    chosen = found.take(np.array([row for row, _ in echoes]))
    table = chosen.observations
    measured = {name: np.array([getattr(e, name) for _, e in echoes]) for name in _Echo._fields}
    for name in ("kind", "radar_from_surface"):
        measured[name] = measured[name].astype(np.int8)
    days, fraction = np.divmod(round_to_second(table.utc_day_fraction), 1)
    shared = {name: getattr(table, name) for name in ("designation", "station", "file", "line")}
    observations = Observations.of(
        len(table), utc_mjd=table.utc_mjd + days, utc_day_fraction=fraction, **shared, **measured
    )
    return Astrometry(observations, annotations=chosen.annotations)


# Two-line records: spacecraft, roving observers and radar.


def _pair_lines(records: Records, designations: Texts, faults: Faults) -> Integers:
    """The row of each record's second line, or -1.

    Lines pair by object, time and station, so neither sorting nor a lost line confuses them.
    """
    partners = np.full(len(records.lines), -1)
    seconds = np.flatnonzero(_has_code(records, _SECOND_LINES))
    if len(seconds):
        waiting: dict[Any, deque[int]] = defaultdict(deque)
        for key, row in zip(_keys(records, designations, seconds), seconds.tolist(), strict=True):
            waiting[key].append(row)
        for first_codes in (_NEED_A_SECOND, _MAY_HAVE_A_SECOND):
            firsts = np.flatnonzero(_has_code(records, first_codes))
            queues = map(waiting.get, _keys(records, designations, firsts))
            partners[firsts] = [queue.popleft() if queue else -1 for queue in queues]
        for row in (row for queue in waiting.values() for row in queue):
            faults[row] = "the second line of a two-line record, without its first"
    lonely = _has_code(records, _NEED_A_SECOND) & (partners < 0)
    faults.note(lonely, "the second line of this two-line record is missing")
    return partners


def _keys(records: Records, designations: Texts, rows: Integers) -> list[tuple[Any, ...]]:
    chosen = records.take(rows)
    # A delay and a Doppler shift of one moment may be two records: 1 and 2 tell them apart.
    delay, doppler = (
        (chosen.characters[:, a:b] != ord(" ")).any(axis=1) for a, b in ((33, 47), (47, 62))
    )
    radar = _has_code(chosen, _RADAR + _RADAR.lower()) * (delay + 2 * doppler)
    dates = np.strings.rstrip(chosen.field(16, 32), b" 0")
    parts = (designations[rows], dates, chosen.field(78, 80), radar)
    return list(zip(*(part.tolist() for part in parts), strict=True))


def _observer_columns(records: Records, partners: Integers, faults: Faults) -> dict[str, Any]:
    """The positions of spacecraft and roving observers, as columns of `Observations`."""
    paired = np.flatnonzero((partners >= 0) & ~_has_code(records, _RADAR))
    if not len(paired):
        return {}
    systems = np.zeros(len(partners), "U7")
    positions = np.full((3, len(partners)), np.nan)
    roving = _has_code(records, b"vw")[partners[paired]]
    if len(rows := paired[roving]):
        second = records.take(partners[rows])
        fields = [second.field(34, 44), second.field(45, 55), second.field(56, 62)]
        systems[rows], positions[:, rows] = "WGS84", _signed(_SIGN_OPTIONAL, fields)
    if len(rows := paired[~roving]):
        second = records.take(partners[rows])
        fields = [second.field(35, 46), second.field(47, 58), second.field(59, 70)]
        unit = second.field(33, 33)
        systems[rows] = np.where(unit == b"1", "ICRF_KM", np.where(unit == b"2", "ICRF_AU", ""))
        positions[:, rows] = _signed(_SIGNED, fields)
    unreadable = (systems[paired] == "") | np.isnan(positions[:, paired]).any(axis=0)
    for row in paired[unreadable].tolist():
        line = records.lines[partners[row]]
        faults.setdefault(row, f"the observer's position on line {line} cannot be read")
    return {"observer_system": systems} | {f"observer_{i + 1}": positions[i] for i in range(3)}


def _signed(pattern: re.Pattern[str], fields: list[Cells]) -> list[Floats]:
    return [match_numerals(pattern, cells).values.prod(axis=0) for cells in fields]


def _read_echoes(first: str, second: str) -> list[_Echo]:
    """The delay and the Doppler shift of a radar record. Raises ValueError with the cause."""
    if second[32] not in "SC":
        raise ValueError("column 33 of a radar record's second line must be S or C")
    frequency_mhz = _implied_point(first[62:68] + second[62:68], 5, "frequency")
    measured = {
        Kind.DELAY: (first[32:47], " " + second[33:47]),
        Kind.DOPPLER: (first[47:62], second[47:62]),
    }
    shared = frequency_mhz, second[32] == "S", first[68:71]
    echoes = [
        _Echo(
            kind,
            _implied_point(value, 11, kind.name.lower()),
            _implied_point(sigma, 11, "uncertainty"),
            *shared,
        )
        for kind, (value, sigma) in measured.items()
        if value.strip()
    ]
    if not echoes:
        raise ValueError("a radar record with neither delay nor Doppler shift")
    return echoes


def _implied_point(field: str, whole_digits: int, name: str) -> float:
    if not field.strip():
        return np.nan
    whole, decimals = field[:whole_digits], field[whole_digits:].rstrip().replace(" ", "0")
    match = _SIGN_OPTIONAL.fullmatch(f"{whole}.{decimals}")
    if match is None:
        raise ValueError(f"the radar {name} {field.strip()!r} is not a number")
    return float(match[1] + match[2])


# Header lines, which speak of the records after them.


def _simulated_rows(page: Page) -> Integers:
    comments, index = group(_comments(page, marks_simulated))
    return spread([bool(comment) for comment in comments], index, np.int8)


def _with_commented_sites(table: Observations, page: Page) -> Observations:
    """Give each record from XXX the position that its header states, as a roving observer's."""
    comments, index = group(_comments(page, _SITE.match))
    if not any(comments):
        return table
    sites = np.array([_site(comment) for comment in comments])[index]
    rows = (table.station == _NO_CODE_YET) & (table.observer_system == "") & ~np.isnan(sites[:, 0])
    return replace(
        table,
        observer_system=np.where(rows, "WGS84", table.observer_system),
        observer_1=np.where(rows, sites[:, 0], table.observer_1),
        observer_2=np.where(rows, sites[:, 1], table.observer_2),
        observer_3=np.where(rows, sites[:, 2], table.observer_3),
    )


def _site(comment: str) -> tuple[float, float, float]:
    """East longitude and latitude in degrees, and height in metres."""
    if not (match := _SITE.match(comment)):
        return np.nan, np.nan, np.nan
    parts = match.groups("0")
    return _degrees(*parts[:5]) % 360, _degrees(*parts[5:10]), float(parts[10])


def _degrees(sign: str, degrees: str, minutes: str, seconds: str, side: str) -> float:
    size = float(degrees) + float(minutes) / 60 + float(seconds) / 3600
    return -size if (sign == "-") != (side in "WS") else size


def _comments(page: Page, is_wanted: Callable[[str], object]) -> Texts:
    """For each record, the last such comment of its batch."""
    headers = [header for header in page.headers if header[1] == "COD" or is_wanted(header[2])]
    blank = np.broadcast_to("", len(page.records.lines))
    return _fill_from_header(blank, page._replace(headers=headers), "COM", lambda text: text[:80])


def _known_catalogue(text: str) -> str:
    name = codes.catalogue_name(text)
    return name if name in codes.CATALOGUES.values() else ""


def _fill_from_header(
    values: Texts, page: Page, keyword: str, meaning: Callable[[str], str]
) -> Texts:
    """Fill blanks from the header line in force. Each COD line starts a new batch."""
    if not any(key == keyword for _, key, _ in page.headers):
        return values
    lines, defaults = [0], [""]
    for line, key, value in page.headers:
        if key == keyword:
            lines.append(line)
            defaults.append(meaning(value))
        elif key == "COD":
            records_before, records_now = np.searchsorted(page.records.lines, [lines[-1], line])
            if records_now > records_before:
                lines.append(line)
                defaults.append("")
    in_force = np.array(defaults)[np.searchsorted(lines, page.records.lines) - 1]
    return np.where(values == "", in_force, values)


def _header_contexts(page: Page) -> Texts:
    """The header in force at each record, as ADES would have it."""
    lines, batches = [0], [list[tuple[str, str]]()]
    for line, keyword, value in page.headers:
        if keyword == "COD":
            lines.append(line)
            batches.append([])
        if len(lines) > 1:
            batches[-1].append((keyword, value))
    contexts = [context_from_header(batch) if len(batch) > 1 else "" for batch in batches]
    return spread(contexts, np.searchsorted(lines, page.records.lines) - 1, object)
