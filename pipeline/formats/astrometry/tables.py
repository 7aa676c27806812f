"""Reading tables: ADES PSV with its header blocks, and CSV of any dialect.

`read_fields` makes observations of columns with ADES names. The readers of XML, data frames,
.rwo files and JPL's radar table end there too.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Texts
from piazzi.ephemeris.constants import ARCSEC_RAD
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core import codes
from piazzi.pipeline.core.grouping import group, spread
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Forced, Kind, Observations
from piazzi.pipeline.formats.astrometry import ades, gaia
from piazzi.pipeline.formats.astrometry.declarations import heeded
from piazzi.pipeline.formats.astrometry.parsing import (
    Faults,
    ReadSettings,
    first_present,
    how_to_set,
    passed_over,
    quote,
    unread_magnitudes,
)
from piazzi.pipeline.formats.astrometry.table_columns import (
    TIME_FIELDS,
    Fields,
    frame_in,
    is_astrometry_header,
    recognize,
)
from piazzi.pipeline.formats.astrometry.table_measurements import read_positions, read_times
from piazzi.pipeline.formats.astrometry.table_names import note_summaries, read_names
from piazzi.pipeline.formats.text.cells import Cells, as_cells, map_cells
from piazzi.pipeline.formats.text.delimited import Sheet, find_header, read_delimited

_CONTEXT_BLOCK = re.compile(r"(?:^[#!].*\n\s*)+", re.MULTILINE)
_OPENING_CHARACTERS = 100_000

_ARCSEC_PER = {"mas": 1e-3, "arcmin": 60.0, "degrees": 3600.0, "radians": 1 / ARCSEC_RAD}
# No survey's typical error is this small, so such figures are degrees.
_SMALLEST_TYPICAL_SIGMA_ARCSEC = 5e-4
_SHOWN_TITLES = 12
_SELECTIONS = {"A": Forced.IN, "a": Forced.IN, "D": Forced.OUT, "d": Forced.OUT}
_MODELLED = """
    permID mode stn sys ctr pos1 pos2 pos3 prog obsTime rmsTime ra dec rmsRA rmsDec rmsCorr astCat
    mag band precTime precRA precDec uncTime trx rcv delay rmsDelay doppler rmsDoppler com frq
"""
_ANNOTATIONS = tuple(name for name in ades.FIELDS if name not in _MODELLED.split())
# The fields that a cut would leave plausible, and those of them that no row can do without.
_VITAL = (*TIME_FIELDS, "ra", "dec", "raSeconds", "decSeconds", "stn", "pos3", "delay", "doppler")
_MEASURED = (*_VITAL, "rmsRA", "rmsDec", "rmsBoth", "mag")
# If no more of a table's rows than this are short, its writer does not drop empty cells.
_RARE_SHARE = 0.05


def has_table(text: str) -> bool:
    return find_header(_unwrap(text), is_astrometry_header) is not None


def read_table(text: str, file: str, settings: ReadSettings, *, annotate: bool) -> Astrometry:
    text = _unwrap(text)
    if not (sheets := read_delimited(text, is_astrometry_header, name=file)):
        return Astrometry(Observations.of(0))
    is_psv = sheets[0].delimiter == "|" and "obsTime" in sheets[0].names
    settings = settings.for_fixed_format() if is_psv else settings
    contexts = _find_contexts(text if annotate and is_psv else "")
    parts = [_read_sheet(sheet, contexts, file, settings, annotate) for sheet in sheets]
    found = Astrometry.concatenate(parts).in_line_order() if len(parts) > 1 else parts[0]
    commented = sum(bool(re.search(r"\d{4}", line)) for line in sheets[0].commented_rows)
    return replace(found, notices=found.notices + passed_over(file, commented, sheets[0].prose))


def _unwrap(text: str) -> str:
    """Take off a web page's markup, and the quoting of a reply to a mail."""
    if "<pre" in text[:_OPENING_CHARACTERS].lower():
        text = re.sub(r"(?i)</?(?:pre|code|html|body|div|p)\b[^<>\n]{0,200}>", "", text)
    if "\n>" in "\n" + text[:_OPENING_CHARACTERS]:
        found = find_header(text, is_astrometry_header)
        if found is None or found[1].names[0].startswith(">"):
            return re.sub(r"(?m)^(> ?)+", "", text)
    return text


def _read_sheet(
    sheet: Sheet, contexts: dict[int, str], file: str, settings: ReadSettings, annotate: bool
) -> Astrometry:
    sheet = _with_units(sheet)
    overfull = f"more cells than the {len(sheet.names)} of the header"
    if sheet.delimiter == " ":
        overfull += "; quote the cells that hold spaces, or separate them with commas"
    if sheet.overfull.all():  # Their cells must not be asked about units or the order of dates.
        radar = "trx" in sheet.names and "ra" not in sheet.names
        excluded = (Exclusion(file, line, "", overfull, radar) for line in sheet.lines.tolist())
        return Astrometry(Observations.of(0), tuple(excluded))
    commas = sheet.delimiter == ","
    fields = Fields.of(
        file, sheet.lines, sheet.names, sheet.cells, comma_may_group=commas, notes=sheet.notes
    )
    faults = Faults()
    faults.note(sheet.overfull, overfull)
    _note_cut_rows(sheet, faults)
    in_force = spread([*contexts.values()], np.searchsorted([*contexts], sheet.lines) - 1, object)
    return read_fields(fields, settings, faults, annotate=annotate, contexts=in_force)


def _note_cut_rows(sheet: Sheet, faults: Faults) -> None:
    """Tell a row that was cut from one whose writer only left out its empty cells."""
    count = len(sheet.names)
    short, is_open = sheet.widths < count, sheet.lines == sheet.open_line
    if not (short | is_open).any():
        return
    reason = "the row is cut short at its column {}"
    last_titles = as_cells(list(sheet.names))[sheet.widths - 1]
    is_rare = short.sum() <= max(1, _RARE_SHARE * len(short))
    unusual = short & (is_rare or (sheet.cells(count - 1)[~short] == b"").any())
    for column in np.unique(sheet.widths[short | is_open] - 1).tolist():
        if (name := recognize(sheet.names[column])[0]) not in _MEASURED:
            continue
        cells = sheet.cells(column)
        if (filled := cells != b"").sum() < 2:
            continue
        digits = _last_digits(cells)
        ranked = np.sort(digits[filled])
        # Where the number of digits varies, one fewer than any other may be a dropped zero.
        fewest = digits < ranked[1] - (ranked[1] < ranked[-1])
        cut = fewest & (short | (is_open & (name in _VITAL)))
        cut |= unusual & (digits < np.median(ranked))
        faults.note(cut & filled & (sheet.widths == column + 1), reason, last_titles)
    # In ADES every record has all the fields of its header. A lone cell is no record at all.
    faults.note(
        unusual & (is_open | (sheet.delimiter == "|")) & (sheet.widths > 1), reason, last_titles
    )


def _last_digits(cells: Cells) -> Integers:
    """The decimals of each cell, or its length in a column that has none."""
    lengths = np.strings.str_len(cells)
    point = np.maximum(np.strings.rfind(cells, b"."), np.strings.rfind(cells, b","))
    return np.where(point >= 0, lengths - point, 0) if (point >= 0).any() else lengths


def _with_units(sheet: Sheet) -> Sheet:
    """A row of units under the header becomes part of the titles."""
    cells = sheet.row(0) if len(sheet.lines) else []
    if not cells or any(re.search(r"\d", cell) and not frame_in(cell) for cell in cells):
        return sheet
    titles = [f"{name} {cell}" for name, cell in zip(sheet.names, cells, strict=True)]
    pairs = zip(map(recognize, titles), cells, strict=True)
    units = [cell and name and (unit or frame_in(cell)) for (name, unit), cell in pairs]
    if not any(units) or any(re.search(r"\d{4}\D+\d\d|\d{5}", cell) for cell in cells):
        return sheet
    names = tuple(np.where(np.array(units) != "", titles, sheet.names).tolist())
    return replace(sheet.rows(slice(1, None)), names=names)


def _find_contexts(text: str) -> dict[int, str]:
    """Each header block by its line. One starts with `# observatory` (ADES, section 5)."""
    blocks, line, position = {0: ""}, 1, 0
    for match in _CONTEXT_BLOCK.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if opening := re.search(r"(?m)^# *observatory\b", match[0]):
            blocks[line] = match[0][opening.start() :].strip()
    return blocks


def read_fields(
    fields: Fields,
    settings: ReadSettings,
    faults: Faults,
    *,
    annotate: bool,
    contexts: Texts | None = None,
) -> Astrometry:
    """Each row gives one observation, or one exclusion with the first of its `faults`."""
    notices: tuple[str, ...] = ()
    if gaia.is_archive(fields.unknown):
        fields, notices = gaia.in_ades_terms(fields, faults)
    summaries = note_summaries(fields, faults)
    times = read_times(fields, settings, faults)
    radar = _radar(fields, faults)
    optical = np.broadcast_to(radar.get("kind", Kind.OPTICAL) == Kind.OPTICAL, len(fields))
    positions = read_positions(fields, settings, optical, times.mjd, faults)
    on_the_sky = (positions["ra_rad"] < 2 * np.pi) & (abs(positions["dec_rad"]) <= np.pi / 2)
    legible = (~np.isnan(times.mjd) | on_the_sky) & ~summaries
    faults.note(fields.texts("mode", str.upper) == "OFF", "an offset from a planet, not a position")
    designations, provisional = read_names(fields, settings, legible, faults)
    technique, unknown_words = _technique(fields)
    observations = Observations.of(
        len(fields),
        designation=designations,
        station=_read_stations(fields, settings, faults),
        utc_mjd=times.mjd,
        utc_day_fraction=times.day_fraction,
        precision_time_days=times.precision_days,
        **positions,
        **radar,
        **technique,
        **_errors(fields, faults),
        **gaia.systematic_errors(fields, faults),
        **_observers(fields, faults),
        **_earlier_fit(fields),
        file=np.array(fields.file, dtype=object),
        line=fields.lines,
    )
    annotations = {"provID": provisional, "deprecated": fields.texts("deprecated", _as_x)}
    if fields.title("mode").lower() == "note2":
        annotations["deprecated"] = fields.texts("mode", _as_x)
    if annotate:
        others = (name for name in _ANNOTATIONS if name in fields and name not in annotations)
        annotations |= {name: fields.texts(name, dtype=object) for name in others}
        annotations |= {} if contexts is None else {ades.CONTEXT: contexts}
    found = Astrometry(observations, (), notices + _notices(fields) + unknown_words, annotations)
    return _with_second_echoes(found, fields, faults)


def _as_x(mark: str) -> str:
    return "X" if mark.upper() in ("X", "TRUE", "1") else ""


def _notices(fields: Fields) -> tuple[str, ...]:
    """A home-made table's other columns may have been meant for the fit. ADES's own are known."""
    notices = unread_magnitudes(fields.file, fields.numbers("mag")[1])
    notices += heeded(fields.file, fields.declared)
    if fields.is_ades or not fields.unknown:
        return notices
    titles = ", ".join(map(quote, [*fields.unknown][:_SHOWN_TITLES]))
    more = " and others" if len(fields.unknown) > _SHOWN_TITLES else ""
    return (*notices, f"{fields.file}: ignored the column(s) {titles}{more}")


def _technique(fields: Fields) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The columns, and notices of unknown words in them, since these decide the weights."""
    modes = fields.texts("mode", lambda text: codes.mode_name(text[:20]))
    catalogues = fields.texts("astCat", lambda text: codes.catalogue_name(text[:20]))
    odd_modes = sorted({*group(modes).values} - {"OFF", *codes.KNOWN_MODES})
    odd_catalogues = sorted({*group(catalogues).values} - {"", *codes.KNOWN_CATALOGUES})
    notices = tuple(
        f"{fields.file}: unknown {name} {', '.join(map(quote, words[:_SHOWN_TITLES]))}, {effect}"
        for name, words, effect in (
            ("mode", odd_modes, "read as UNK"),
            ("astCat", odd_catalogues, "whose bias is not corrected"),
        )
        if words
    )
    if odd_modes:
        modes = np.where(np.isin(modes, odd_modes), "", modes)
    # The MPC's ADES has no mode for what its 80 columns mark with an A, or with an N.
    if "subFrm" in fields:
        modes = np.where((modes == "") & (fields.texts("subFrm") == "B1950.0"), "PHO", modes)
    if "notes" in fields and fields.is_ades and (modes == "").any():
        is_normal = map_cells(ades.marks_normal_place, fields.cells("notes"), bool)
        modes = np.where((modes == "") & is_normal, "NOR", modes)
    bands = fields.texts("band", lambda text: "" if text == "UNK" else text[:3])
    if "remarks" in fields:
        remarked = fields.texts("remarks", ades.remarked_band)
        bands = np.where(remarked == "", bands, np.where(remarked == "UNK", "", remarked))
    return {
        "mode": modes,
        "catalogue": catalogues,
        "program": fields.texts("prog", lambda text: codes.program_from_ades(text[:2])),
        "magnitude": fields.numbers("mag")[0],
        "band": bands,
        "simulated": map_cells(ades.marks_simulated, fields.cells("remarks"), np.int8),
    }, notices


def _sigmas(fields: Fields, name: str, faults: Faults) -> Floats:
    """Programs write a zero or a negative number for an error that they do not know."""
    values = fields.checked_numbers(name, faults)
    return values if values.strides == (0,) else np.where(values > 0, values, np.nan)


def _sigmas_arcsec(fields: Fields, name: str, faults: Faults) -> Floats:
    values, unit = _sigmas(fields, name, faults), fields.unit(name)
    if name not in fields or fields.has_ades_title(name):
        return values
    title = fields.columns[name].title
    if name == "rmsRA" and unit in ("seconds", "hours"):
        raise InputError(
            f"{fields.file}: the errors in column {title!r} may be in units of time; "
            "give them in arcseconds on the sky, in a column named rmsRA"
        )
    if not unit and 2 * (values < _SMALLEST_TYPICAL_SIGMA_ARCSEC).sum() > (values > 0).sum():
        raise InputError(
            f"{fields.file}: the errors in column {title!r} are too small for arcseconds; "
            f"rename it {title}_deg or {title}_arcsec"
        )
    return values * _ARCSEC_PER.get(unit, 1)


def _errors(fields: Fields, faults: Faults) -> dict[str, Any]:
    correlations = fields.checked_numbers("rmsCorr", faults)
    faults.note(abs(correlations) > 1, "rmsCorr lies outside -1 to 1")
    east, north = (_sigmas_arcsec(fields, name, faults) for name in ("rmsRA", "rmsDec"))
    if "rmsDist" in fields:
        polar = _polar_errors(fields, correlations, faults)
        is_polar = np.isnan(east) & np.isnan(north) & ~np.isnan(polar[0])
        east, north, correlations = np.where(is_polar, polar, (east, north, correlations))
    return {
        "rms_ra_cosdec_arcsec": east,
        "rms_dec_arcsec": north,
        "rms_correlation": correlations,
        "rms_time_s": _sigmas(fields, "rmsTime", faults),
        "systematic_time_s": _sigmas(fields, "uncTime", faults),
    }


def _polar_errors(fields: Fields, correlations: Floats, faults: Faults) -> Floats:
    """An occultation's errors of distance and position angle, as those east and north."""
    along = _sigmas(fields, "rmsDist", faults)
    # An offset smaller than its own error has no direction to speak of.
    lever = np.fmax(fields.numbers("dist")[0], along)
    across = lever * np.radians(_sigmas(fields, "rmsPA", faults))
    across = np.where(np.isnan(across), along, across)
    correlations = np.nan_to_num(correlations).clip(-1, 1)
    return ades.turned_errors(along, across, correlations, fields.numbers("pa")[0])


def _observers(fields: Fields, faults: Faults) -> dict[str, Any]:
    if "sys" not in fields and "pos1" not in fields:
        return {}
    systems = fields.texts("sys", lambda text: text[:12].upper())
    positions = np.array([fields.checked_numbers(f"pos{axis}", faults) for axis in (1, 2, 3)])
    centers = fields.checked_numbers("ctr", faults)
    faults.note((systems != "") & np.isnan(positions).any(axis=0), "pos1, pos2 or pos3 is missing")
    faults.note((systems == "") & (abs(positions) > 0).any(axis=0), "pos1 to pos3 come without sys")
    faults.note(abs(centers) >= 1e9, "ctr is not the code of a body")
    return {
        "observer_system": systems,
        "observer_center": np.where(abs(centers) < 1e9, centers, 399).astype(np.int32),
    } | {f"observer_{axis + 1}": positions[axis] for axis in range(3)}


def _earlier_fit(fields: Fields) -> dict[str, Any]:
    """ADES's residual block. A lower-case selection is the user's own decision."""
    names = ("selAst", "selDelay", "selDoppler")
    flags = first_present([fields.texts(name, lambda text: text[:1]) for name in names])
    marked = [flags == flag for flag in _SELECTIONS]
    selection = np.select(marked, list(_SELECTIONS.values())).astype(np.int8)
    columns: dict[str, Any] = {
        "given_sigma_ra_cosdec_arcsec": fields.numbers("sigRA")[0],
        "given_sigma_dec_arcsec": fields.numbers("sigDec")[0],
        "given_correlation": fields.numbers("sigCorr")[0],
        "given_sigma_time_s": fields.numbers("sigTime")[0],
        "given_bias_time_s": fields.numbers("biasTime")[0],
        "given_bias_ra_cosdec_arcsec": fields.numbers("biasRA")[0],
        "given_bias_dec_arcsec": fields.numbers("biasDec")[0],
    }
    if selection.any():
        columns |= {"given_selection": selection, "forced": selection * np.strings.islower(flags)}
    return columns


def _radar(fields: Fields, faults: Faults) -> dict[str, Any]:
    """ADES gives the delay in seconds, but its error in microseconds."""
    if "delay" not in fields and "doppler" not in fields:
        return {}
    delay_s, doppler_hz = (
        fields.checked_numbers("delay", faults),
        fields.checked_numbers("doppler", faults),
    )
    is_delay = ~np.isnan(delay_s)
    delay_us = np.round(np.clip(delay_s, -1e9, 1e9) * 1e6, 6)
    sigma_us, sigma_hz = _sigmas(fields, "rmsDelay", faults), _sigmas(fields, "rmsDoppler", faults)
    com = fields.cells("com")
    surface = map_cells(lambda text: text.lower() in ("0", "0.0", "false"), com, np.int8)
    kinds = np.select([is_delay, ~np.isnan(doppler_hz)], [Kind.DELAY, Kind.DOPPLER], Kind.OPTICAL)
    return {
        "kind": kinds.astype(np.int8),
        "radar_value": np.where(is_delay, delay_us, doppler_hz),
        "radar_sigma": np.where(is_delay, sigma_us, sigma_hz),
        "radar_frequency_mhz": _sigmas(fields, "frq", faults),
        "radar_from_surface": surface,
        "transmitter": fields.texts("trx", codes.station_code),
    }


def _with_second_echoes(found: Astrometry, fields: Fields, faults: Faults) -> Astrometry:
    """Exclude the faulty rows. One with both a delay and a Doppler shift becomes two."""
    doppler_hz = fields.numbers("doppler")[0]
    both = (found.observations.kind == Kind.DELAY) & ~np.isnan(doppler_hz)
    both[list(faults)] = False
    if not both.any():
        return found.exclude(faults)
    second = found.take(np.flatnonzero(both))
    shifts = replace(
        second.observations,
        kind=np.full(both.sum(), Kind.DOPPLER, np.int8),
        radar_value=doppler_hz[both],
        radar_sigma=fields.numbers("rmsDoppler")[0][both],
    )
    parts = [found.exclude(faults), Astrometry(shifts, annotations=second.annotations)]
    return Astrometry.concatenate(parts).in_line_order()


def _read_stations(fields: Fields, settings: ReadSettings, faults: Faults) -> Texts:
    names = [name for name in ("stn", "rcv") if name in fields] or ["code"] * ("code" in fields)
    if not names and not settings.default_station and len(faults) < len(fields):
        raise InputError(
            f"{fields.file}: no column gives the station; add one named stn, or "
            f"{how_to_set('default_station')} (500 is the geocentre)"
        )
    default = np.broadcast_to(codes.station_code(settings.default_station or ""), len(fields))
    columns = [fields.texts(name, codes.station_code) for name in names]
    stations = first_present([*columns, default])
    faults.note(stations == "", "no station code")
    return stations
