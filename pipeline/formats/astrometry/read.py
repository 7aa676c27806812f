"""From files, folders, bytes and tables to one `Astrometry`: the only way in for observations.

Formats are told apart by their content, even where several share one file. A text without
observations gets a guess at what it is instead, for the message.
"""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.observations import Astrometry, Kind, Observations
from piazzi.pipeline.formats.astrometry.ades_xml import is_xml, read_xml
from piazzi.pipeline.formats.astrometry.jpl_radar import is_jpl_radar, read_jpl_radar
from piazzi.pipeline.formats.astrometry.mpc_json import is_mpc_json, read_mpc_json
from piazzi.pipeline.formats.astrometry.obs80 import read_obs80
from piazzi.pipeline.formats.astrometry.obs80_lines import HEADER_KEYWORDS
from piazzi.pipeline.formats.astrometry.parsing import (
    Faults,
    NoAstrometryError,
    ReadSettings,
    quote,
)
from piazzi.pipeline.formats.astrometry.rwo import is_rwo, read_rwo
from piazzi.pipeline.formats.astrometry.table_columns import TIME_FIELDS, recognize
from piazzi.pipeline.formats.astrometry.tables import has_table, read_table
from piazzi.pipeline.formats.astrometry.typed_tables import read_ecsv, read_frame, read_parquet
from piazzi.pipeline.formats.text.delimited import find_header
from piazzi.pipeline.formats.text.files import (
    bare_json,
    check_line_lengths,
    decode_text,
    decompress,
    read_bytes,
    source_name,
)
from piazzi.pipeline.observations.merging import (
    DUPLICATE,
    as_one_object,
    find_links,
    merge_reports,
    rename,
)

_DEFAULTS = ReadSettings()
_SHOWN = 10
# The limit of ADES, which is a round trip to 100 au.
_LONGEST_DELAY_US = 1e11

_OPENING_CHARACTERS = 10_000
_RECORD = r"[^,;|\t\n]{13}..\d{4} \d\d \d\d"
_OPTICAL_RECORD = re.compile(rf"(?m)^#?{_RECORD}[-+ .\d]{{31}}.{{21}}\w{{3}} *$")


class _Format(NamedTuple):
    description: str
    read: Callable[..., Astrometry]
    line: re.Pattern[str]
    """Matches the start of a line that can only be of this format."""


_OBS80 = _Format(
    "the MPC's 80-column format",
    lambda text, file, _, annotate: read_obs80(text, file, annotate=annotate),
    re.compile(rf"{_RECORD}.{{52}}\w{{3}} *$|({HEADER_KEYWORDS}) "),
)
_XML = _Format("ADES XML", read_xml, re.compile(r"\s*<(\?xml|(\w+:)?(ades|optical|radar)\b)"))
_RWO = _Format(
    "an OrbFit .rwo file", read_rwo, re.compile(r"version *=|.{1,26} [OSRV] . . \d{4} \d\d \d\d")
)
_RADAR = _Format(
    "JPL's radar table", read_jpl_radar, re.compile(r".{,200}:\d\d\s+\S+\s+\S+\s+(us|Hz)\s")
)
_TABLE = _Format(
    "a table of astrometry", read_table, re.compile(r"# ?version *=|(?!\s*<)([^,;|\t]*[,;|\t]){3}")
)
_FORMATS = (_OBS80, _XML, _RWO, _RADAR, _TABLE)

_ORBITS = "orbital elements, not astrometry"
_OTHER_CONTENTS = {
    r"(?m)^.{7} +[\d.]+ +[\d.]+ [I-K]\d\d[1-9A-C][1-9A-V] ": f"MPCORB's {_ORBITS}",
    r"(?m)^.{4}[CPDXAI].{7} +\d{4} \d\d +[\d.]+ +[\d.]+ +[\d.]+ ": f"comets' {_ORBITS}",
    r"format += *'OEF": f"OrbFit's {_ORBITS}",
    r"\$\$SOE|JPL/HORIZONS": "an ephemeris from JPL Horizons, not astrometry",
    r'\A\s*(\[\s*)?\{\s*"': "JSON with none of the MPC's records in it",
    r"(?i)<html|<!doctype html": "a web page with no records in it",
    r"<VOTABLE\b": "a VOTable; save it as CSV or ECSV, or give piazzi the astropy Table",
    r"\A\s*<": "XML that is not ADES",
    r"\A\s*\Z": "an empty file",
}
_TELLING_FIELDS = {"ra", "dec", "stn", "provID", "permID", "object", *TIME_FIELDS}
_TIME_AND_NUMBER = re.compile(r"\d{4}-\d\d-\d\d.*\d\.\d|\d\.\d.*\d{4}-\d\d-\d\d")


class NamedBytes(NamedTuple):
    """A file's content that is already in memory, such as a download or an upload."""

    name: str
    content: bytes
    designation: str = ""
    """The object that was asked for, if all the records are of that one."""


class Frame(Protocol):
    """A pandas DataFrame, an astropy Table or an Arrow table."""

    @property
    def columns(self) -> Any: ...


Source = str | os.PathLike[str] | NamedBytes | Frame
Sources = Source | Sequence[Source]


def read_astrometry(
    sources: Sources,
    settings: ReadSettings = _DEFAULTS,
    *,
    annotate: bool = False,
    keep_replaced: bool = False,
    regroup: Callable[[Astrometry], Astrometry] | None = None,
) -> Astrometry:
    """Read and merge every source. Raises InputError if nothing in them can be used.

    A later source corrects an earlier one. `annotate` also keeps the ADES fields that no fit
    needs, and `keep_replaced` the records that were replaced: a conversion wants both. `regroup`
    may rename the records of each file before any are merged.
    """
    pieces = read_pieces(sources, settings, annotate=annotate)
    found = Astrometry.concatenate(list(map(regroup, pieces) if regroup else pieces))
    found = rename(found, find_links(found), settings.identities)
    found = merge_reports(found, keep_replaced=keep_replaced)
    if not len(found.observations):
        raise NoAstrometryError.from_exclusions(found.excluded, "astrometry")
    annotations = found.annotations if annotate else {}
    return replace(found, excluded=tuple(sorted(found.excluded)), annotations=annotations)


def read_pieces(
    sources: Sources, settings: ReadSettings = _DEFAULTS, *, annotate: bool = False
) -> Iterator[Astrometry]:
    """One file at a time, not yet merged, for catalogues too large to hold at once."""
    failures, listed = [], list_sources(sources)
    for source, named in listed:
        try:
            yield _read_source(source, settings, annotate)
        except NoAstrometryError as error:
            # A folder may hold a README, and one spoilt file must not stop the others.
            if named and not error.excluded:
                raise
            failures.append(str(error))
            yield Astrometry(Observations.of(0), error.excluded, (str(error),))
    if len(failures) == len(listed):
        raise InputError("\n".join(failures[:_SHOWN]) or "no astrometry was given")


def describe_reading(astrometry: Astrometry) -> list[str]:
    """Lines for standard error: the notices, and the first few exclusions, duplicates last."""
    excluded = sorted(astrometry.excluded, key=lambda record: record.reason.startswith(DUPLICATE))
    lines = list(astrometry.notices)
    if excluded:
        total = len(excluded) + len(astrometry.observations)
        lines.append(f"Excluded {len(excluded):,} of {total:,} records:")
        lines += [f"  {e.file}, line {e.line}: {e.reason}" for e in excluded[:_SHOWN]]
    if len(excluded) > _SHOWN:
        lines.append(f"  and {len(excluded) - _SHOWN:,} more")
    return lines


def expand_sources(sources: Sources) -> list[Path]:
    """The files that the sources name, each once. Standard input is `Path("-")`."""
    return [source for source, _ in list_sources(sources) if isinstance(source, Path)]


def list_sources(sources: Sources) -> list[tuple[Source, bool]]:
    """Every file and table, and whether it was named itself and not found by a search."""
    several = isinstance(sources, Sequence) and not isinstance(sources, str | bytes | NamedBytes)
    listed: dict[object, tuple[Source, bool]] = {}
    given: Any = sources
    for source in given if several else [given]:
        if isinstance(source, str | os.PathLike):
            for path, named in _find_files(os.fspath(source)):
                listed.setdefault(os.path.realpath(path), (path, named))
        elif isinstance(source, NamedBytes) or hasattr(source, "columns"):
            listed[id(source)] = source, True
        else:
            raise InputError(
                f"cannot read astrometry from a {type(source).__name__}: "
                "give a path, a pandas DataFrame or an astropy Table"
            )
    return list(listed.values())


def _find_files(name: str) -> Iterator[tuple[Path, bool]]:
    # Unlike pathlib's, these functions take a name that is too long as one that does not exist.
    expanded = os.path.expanduser(name)  # noqa: PTH111
    exists = name == "-" or os.path.lexists(expanded)
    matches = [expanded] if exists else glob.glob(expanded, recursive=True)  # noqa: PTH207
    if not matches:
        searched = any(character in name for character in "*?[")
        raise InputError(f"{name}: {'no file matches' if searched else 'no such file or folder'}")
    for path in sorted(map(Path, matches), key=_by_name):
        if name != "-" and path.is_dir():
            files = _files_under(path)
            if exists and not files:
                raise InputError(f"{name}: the folder holds no files")
            yield from ((file, False) for file in files)
        else:
            yield path, exists


def _files_under(folder: Path) -> list[Path]:
    """Hidden files and folders belong to other programs."""
    files = (
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    return sorted(files, key=_by_name)


def _by_name(path: Path) -> list[tuple[str, str]]:
    """Numbers by their value, so that night 10 comes after night 9, and may correct it."""
    return [(re.sub(r"\d+", lambda n: n[0].zfill(20), part), part) for part in path.parts]


def _read_source(source: Source, settings: ReadSettings, annotate: bool) -> Astrometry:
    if isinstance(source, NamedBytes):
        name = source.name
        settings = replace(settings, default_object=source.designation or settings.default_object)
        found, kind = _read_content(decompress(source.content, name), name, settings, annotate)
        if source.designation:
            found = as_one_object(found, source.designation)
    elif isinstance(source, Path):
        name = source_name(source)
        found, kind = _read_content(read_bytes(source), name, settings, annotate)
    else:
        name, kind = type(source).__name__, "a table of astrometry"
        found = read_frame(source, name, settings, annotate=annotate)
    found = _check_radar(found)
    if len(found.observations):
        return found
    if found.excluded:
        raise NoAstrometryError.from_exclusions(found.excluded, kind)
    raise NoAstrometryError(
        " ".join([f"{name}: no observations; it looks like {kind}.", *found.notices]).rstrip(".")
    )


def _check_radar(found: Astrometry) -> Astrometry:
    table, faults = found.observations, Faults()
    delay, doppler = table.kind == Kind.DELAY, table.kind == Kind.DOPPLER
    if (radar := delay | doppler).any():
        possible = (table.radar_value > 0) & (table.radar_value < _LONGEST_DELAY_US)
        no_transmitter = np.strings.strip(table.transmitter) == ""
        untuned = ~(table.radar_frequency_mhz > 0)
        faults.note(radar & ~(table.radar_sigma > 0), "a radar measurement without its uncertainty")
        faults.note(radar & no_transmitter, "radar without a transmitter")
        faults.note(delay & ~possible, "an impossible radar delay; ADES gives it in seconds")
        faults.note(doppler & untuned, "a Doppler shift without its frequency")
    return found.exclude(faults)


def _read_content(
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
    if is_mpc_json(bare := bare_json(text)):
        return read_mpc_json(bare, file, settings, annotate=annotate), "the MPC's JSON"
    main = _main_format(text, file)
    if text.startswith("# %ECSV"):
        return read_ecsv(text, file, settings, annotate=annotate), "an ECSV table"

    def read(format: _Format, part: str) -> Astrometry:
        return format.read(part, file, settings, annotate=annotate)

    found = _read_mixture(text, main, read)
    if len(found.observations):
        return found, main.description
    if main is _TABLE and not found.excluded:
        return found, "a table's header alone"
    opening = text[:_OPENING_CHARACTERS]
    if main is _OBS80 and (guess := _guess_content(opening, bool(found.excluded))):
        commented = "".join(f" ({notice})" for notice in found.notices if "#" in notice)
        raise NoAstrometryError(f"{file}: no observations; it looks like {guess}{commented}")
    return found, main.description


def _main_format(text: str, file: str) -> _Format:
    if is_xml(text):
        check_line_lengths(text, file, ending=">")
        return _XML
    check_line_lengths(text, file)
    opening = text[:_OPENING_CHARACTERS]
    if _OPTICAL_RECORD.search(opening) or "$$SOE" in opening:
        return _OBS80
    tests = ((has_table, _TABLE), (is_rwo, _RWO), (is_jpl_radar, _RADAR))
    return next((format for test, format in tests if test(text)), _OBS80)


def _read_mixture(
    text: str, main: _Format, read: Callable[[_Format, str], Astrometry]
) -> Astrometry:
    """Files of several formats may have been run together, as by `cat`."""
    found = read(main, text)
    has_title = found.observations.line.min(initial=3) > 2
    if not (found.excluded or found.notices or has_title or main is _XML):
        return found
    lines, parts = text.split("\n"), []
    for format, indices in _foreign_lines(lines, found, main).items():
        alone = [""] * len(lines)
        for index in indices:
            alone[index] = lines[index]
        if len((part := read(format, "\n".join(alone))).observations):
            parts.append(part)
            for index in indices:
                lines[index] = ""
    if not parts:
        return found
    return Astrometry.concatenate([read(main, "\n".join(lines)), *parts]).in_line_order()


def _foreign_lines(lines: list[str], found: Astrometry, main: _Format) -> dict[_Format, list[int]]:
    """The unused lines of each other format. One that shows no format follows the line before."""
    unused = np.ones(len(lines), bool)
    unused[found.observations.line - 1] = False
    foreign, owner = defaultdict(list), main
    for index in np.flatnonzero(unused).tolist():
        before = owner if unused[index - 1] else main
        line = lines[index]
        owner = next((f for f in _FORMATS if f.line.match(line)), before) if line else before
        if owner is not main:
            foreign[owner].append(index)
    return foreign


def _guess_content(opening: str, has_damaged_records: bool) -> str | None:
    """None where the damaged records explain it best."""
    for pattern, description in _OTHER_CONTENTS.items():
        if re.search(pattern, opening):
            return description
    if found := find_header(opening, lambda titles: len(_fields(titles) & _TELLING_FIELDS) > 1):
        index, header = found
        return f"a table whose header (line {index + 1}) {_shortcoming(list(header.names))}"
    first_line = opening.strip().partition("\n")[0]
    if _TIME_AND_NUMBER.search(first_line):
        return "a table without a header; add a first line such as provID,obsTime,ra,dec,stn"
    return None if has_damaged_records else f"plain text, starting {quote(first_line)}"


def _fields(titles: list[str]) -> set[str]:
    return {recognize(title)[0] for title in titles}


def _shortcoming(titles: list[str]) -> str:
    present = _fields(titles)
    lacking = [f"{name} (J2000)" for name in ("ra", "dec") if name not in present]
    if present.isdisjoint(TIME_FIELDS):
        lacking.append("the time (obsTime, jd or mjd)")
    unknown = [quote(title) for title in titles if not recognize(title)[0]]
    remark = f"; not understood: {', '.join(unknown[:8])}" if unknown else ""
    return f"has no column for {' or '.join(lacking)}{remark}"
