"""A table's columns under ADES names, whatever its header called them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.formats.astrometry import ades
from piazzi.pipeline.formats.astrometry.declarations import (
    SCALES,
    Declared,
    Note,
    find_declarations,
    frame_name,
)
from piazzi.pipeline.formats.astrometry.parsing import Faults
from piazzi.pipeline.formats.text.cells import (
    ABSENT,
    Cells,
    as_cells,
    map_cells,
    parse_numbers,
    without_exponent,
)
from piazzi.pipeline.formats.text.delimited import plain_cell


def _error_names(angle: str) -> str:
    words = ("sigma", "err", "error", "unc", "uncertainty", "rms")
    return " ".join(f"{angle}{word} {word}{angle}" for word in words) + f" e{angle}"


# Plain names, in lower case and without punctuation.
LINKERS_TITLES = "orbitid tracklet trackletid track trackid linkid linkageid clusterid"
_ALIASES = {
    "object": "object objectname objectid objid obj designation desig name target targetname "
    "asteroidname mpcdesignation packeddesignation ssobjectid",
    "id": f"id asteroid comet body {LINKERS_TITLES}",
    "permID": "number",
    "cometType": "comettype orbittype objecttype",
    "alias": "provisional provisionaldesignation",
    "stn": "station stationcode site sitecode observatory observatorycode obscode mpccode",
    "code": "code obs observer",
    "timestamp": "datetime timestamp dateobs observationtime midtime isot",
    "date": "date obsdate observationdate utdate utcdate",
    "time": "time timeobs uttime utctime t",
    "jd": "jd juliandate julianday epochjd timejd datetimejd obsjd jdobs jdmid",
    "mjd": "mjd modifiedjuliandate epochmjd timemjd obsmjd mjdobs mjdmid midpointmjd fieldmjd",
    **{part: part for part in ("year", "month", "day", "hour", "minute", "second")},
    "ra": "rightascension alpha astra obsra raobs",
    "dec": "declination decl de delta astdec obsdec decobs",
    **{"raMinutes": "ram ramin", "raSeconds": "ras rasec"},
    **{"decMinutes": "decm decmin dem", "decSeconds": "decs decsec des"},
    "decSign": "decsign sign",
    "rmsRA": _error_names("ra") + " sigmaracosdec rmsracosdec astrasigma",
    "rmsDec": _error_names("dec") + " astdecsigma",
    "rmsBoth": "astrometricsigma astrometricerror poserr possigma sigmaarcsec rmsarcsec",
    "timeScale": "timesys timescale timesystem tscale",
    "timeZone": "timezone tz utcoffset",
    "scale": "scale",
    "equinox": "equinox",
    "radesys": "radesys radecsys refframe referenceframe refsys referencesystem coordsys "
    "coordsystem coordinatesystem coordframe coordinateframe",
    "frame": "frame",
    "system": "system coordinates coords",
    "epoch": "epoch",
    "mode": "note2",
    "mag": "magnitude",
    "band": "filter optfilter phottype",
    "astCat": "catalog catalogue",
    "obsCenter": "obscenter",
}
_FIELD_OF = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()} | {
    name.lower(): name for name in ades.FIELDS
}
_SYMBOLS = str.maketrans({"°": "deg", "α": "ra", "δ": "dec"})
# What a title may hold besides a name and a unit, and what stands for it.
_DECORATIONS = {
    r"\bhh\W?mm(\W?ss)?(\.[sm]+)?": "hms",
    r"\bs?dd\W?mm\W?ss(\.s+)?": "dms",
    r"\b(yyyy\W?mm\W?dd(\.d+|thh\W?mm\W?ss(\.s+)?z?)?|(dd\W?mm|mm\W?dd)\W?yyyy)": "",
    r"(?<=[(\[])(mag|days?)(?=[)\]])|decimal|sexagesimal|astrometric\b": "",
    r"(?<=[(\[])['′](?=[)\]])": "arcmin",
}
_FRAME_IN_TITLE = re.compile(
    r"fk[45]|icr[sf]|(?:equinox\W?)?(?:[bj]\W?[12]\d{3}|1[89]\d\d|2000)(?:[._]\d)?(?!\d)"
)
_UNITS = {
    **dict.fromkeys(("degrees", "degree", "deg", "d", "dms"), "degrees"),
    **dict.fromkeys(("hours", "hour", "hrs", "hr", "h", "hms", "hhmmss", "hourangle"), "hours"),
    **dict.fromkeys(("radians", "radian", "rad"), "radians"),
    **dict.fromkeys(("arcseconds", "arcsecond", "arcsec"), "arcsec"),
    **{"arcmin": "arcmin", "mas": "mas", "s": "seconds", "sec": "seconds"},
    **dict.fromkeys(("iso", "ddmmss"), ""),
    **SCALES,
}
_THOUSANDS = re.compile(r"([1-9]\d{0,2}([,.'’\s])\d{3}(?:\2\d{3})?)(?:(?!\2)[.,]0*)?")
TIME_FIELDS = ("obsTime", "jd", "mjd", "timestamp", "epoch", "date", "time", "year")


class Column(NamedTuple):
    title: str
    unit: str
    """The unit or time scale that the title states, if any."""
    load: Callable[[], Texts]
    """Gives `Cells`, or floats if the source has them."""


@lru_cache(maxsize=1024)
def recognize(title: str) -> tuple[str, str]:
    """The field that a column's title means and the unit it states: "RA (deg)" is ra in degrees."""
    if title.lower() in ("de-", "dec-", "+/-"):  # As VizieR names the column of the sign.
        return "decSign", ""
    text = title[:80].lower().translate(_SYMBOLS)
    for pattern, meaning in _DECORATIONS.items():
        text = re.sub(pattern, meaning, text)
    name, unit = _field_and_unit(_FRAME_IN_TITLE.sub("", text))
    # Only an angle has a frame, and "MJD2000" counts days from another zero.
    return (
        ("", "") if frame_in(title) and not name.startswith(("ra", "dec", "rms")) else (name, unit)
    )


def frame_in(title: str) -> str:
    """The frame and equinox that a title states: "R.A. (1950.0)" gives "1950.0"."""
    return " ".join(_FRAME_IN_TITLE.findall(title[:80].lower())).replace("_", ".").upper()


def bare_title(title: str) -> str:
    return re.sub("[^a-z0-9]", "", title.lower())


def _field_and_unit(text: str) -> tuple[str, str]:
    key, units = bare_title(text), [""]
    while key not in _FIELD_OF:
        if key in SCALES:
            return "time", SCALES[key]
        suffixes = [suffix for suffix in _UNITS if key.endswith(suffix)]
        if not suffixes:
            return "", ""
        suffix = next((s for s in suffixes if key[: -len(s)] in _FIELD_OF), max(suffixes, key=len))
        key = key.removesuffix(suffix)
        units.append(_UNITS[suffix])
    # "MJD TDB (d)" states a scale before all else, and a last s may be only a plural's.
    unit = max(units, key=lambda unit: (unit in SCALES, bool(unit), unit != "seconds"))
    return _FIELD_OF[key], unit


def _doubt(title: str, name: str) -> tuple[bool, ...]:
    """Ranks rival titles. Beside a column "Dec (deg)", one named "Delta" is a distance."""
    title, name = title.lower(), name.lower()
    needs_converting = frame_name(frame_in(title)) not in ("", "ICRS")
    return (
        title != name,
        needs_converting,
        not title.startswith(name),
        title.startswith(("alpha", "delta")),
    )


def is_astrometry_header(titles: list[str]) -> bool:
    names = {recognize(title)[0] for title in titles}
    measures = {"ra", "dec"} <= names or names & {"raStar", "obsCenter", "delay", "doppler"}
    residuals_alone = "obsTime" in names and "orbID" in names
    return bool((measures and names.intersection(TIME_FIELDS)) or residuals_alone)


@dataclass(frozen=True)
class Fields:
    """Columns are cut from the text only when they are asked for."""

    file: str
    lines: Integers
    columns: dict[str, Column]
    unknown: dict[str, Column] = field(default_factory=dict)
    """By their titles, the columns that mean nothing in ADES."""
    comma_may_group: bool = False
    notes: Sequence[Note] = ()
    """The text around the rows, which may declare their frame or time scale."""
    _loaded: dict[str, Texts] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        file: str,
        lines: Integers,
        titles: Sequence[str],
        load: Callable[[int], Texts],
        *,
        comma_may_group: bool = False,
        notes: Sequence[Note] = (),
    ) -> Self:
        columns: dict[str, Column] = {}
        unknown: dict[str, Column] = {}
        for index, title in enumerate(titles):
            name, unit = recognize(title)
            if not name:
                unknown |= {title: Column(title, unit, partial(load, index))} if title else {}
                continue
            if name in columns and columns[name].title == title:
                raise InputError(f"{file}: two columns are named {title!r}; remove or rename one")
            if name not in columns or _doubt(title, name) < _doubt(columns[name].title, name):
                columns[name] = Column(title, unit, partial(load, index))
        if both := columns.pop("rmsBoth", None):
            columns = {"rmsRA": both, "rmsDec": both} | columns
        return cls(file, lines, columns, unknown, comma_may_group, notes)

    @classmethod
    def of_rows(
        cls, file: str, lines: list[int], rows: list[dict[str, str]], notes: Sequence[Note] = ()
    ) -> Self:
        titles = list(dict.fromkeys(title for row in rows for title in row))

        def load(index: int) -> Cells:
            return as_cells([row.get(titles[index], "") for row in rows])

        return cls.of(file, np.array(lines, dtype=np.int64), titles, load, notes=notes)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def declared(self) -> Declared:
        return find_declarations(self.notes, self.lines)

    def title(self, name: str) -> str:
        return self.columns[name].title if name in self else ""

    def where(self, name: str) -> str:
        """The end of a fault's reason, to name the column that holds the cell."""
        return f" (column {self.title(name).replace('{', '(').replace('}', ')')})" * (name in self)

    def unit(self, name: str) -> str:
        return self.columns[name].unit if name in self else ""

    def has_ades_title(self, name: str) -> bool:
        return name in self and self.columns[name].title.lower() == name.lower()

    @property
    def is_ades(self) -> bool:
        return self.has_ades_title("obsTime") and self.has_ades_title("stn")

    def raw(self, name: str) -> Texts:
        if name not in self._loaded:
            absent = np.broadcast_to(np.bytes_(b""), len(self))
            self._loaded[name] = self.columns[name].load() if name in self else absent
        return self._loaded[name]

    def cells(self, name: str) -> Cells:
        raw = self.raw(name)
        if raw.dtype.kind != "f":
            return raw
        return as_cells([repr(x).removesuffix(".0") if x == x else "" for x in raw.tolist()])

    def numbers(self, name: str) -> tuple[Floats, Mask]:
        """The values, NaN where absent or bad, and which are bad."""
        raw = self.raw(name)
        if raw.dtype.kind == "f":
            return np.where(np.isinf(raw), np.nan, raw), np.isinf(raw)
        if raw.strides == (0,) and not raw[:1].any():
            return np.broadcast_to(np.nan, len(self)), np.zeros(len(self), bool)
        return parse_numbers(raw, comma_may_group=self.comma_may_group)

    def checked_numbers(self, name: str, faults: Faults) -> Floats:
        """The values, with a fault that names the field for each cell that is no number."""
        values, bad = self.numbers(name)
        if bad.any():
            faults.note(bad, f"{name} is {{}}, not a number", self.cells(name))
        return values

    def ungrouped(self, text: str) -> str:
        """An object's number without a spreadsheet's marks: 17,030, or 17.030 beside 12,5°."""
        match = _THOUSANDS.fullmatch(text)
        if not match or match[2] == self._decimal_mark:
            return text
        return match[1].replace(match[2], "")

    @cached_property
    def _decimal_mark(self) -> str:
        return "," if b"," in self.cells("dec")[:20].tobytes() else "."

    def texts(self, name: str, meaning: Callable[[str], str] = str, dtype: type = str) -> Texts:
        """A column of words, with `meaning` applied to each that is present."""

        def read(text: str) -> str:
            return (
                ""
                if text.lower() in ABSENT
                else meaning(without_exponent(plain_cell(text), trim=True))
            )

        return map_cells(read, self.cells(name), dtype)
