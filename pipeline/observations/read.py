"""From files, folders and tables to one `Astrometry`: the only way in for observations."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.observations.formats.recognition import NoAstrometryError, read_content
from piazzi.pipeline.observations.formats.values import Faults
from piazzi.pipeline.observations.designations import is_permanent, is_provisional
from piazzi.pipeline.observations.merging import drop_duplicates, unify_names
from piazzi.pipeline.observations.settings import ReadSettings
from piazzi.pipeline.observations.sources import (
    NamedBytes,
    Source,
    Sources,
    expand_sources,
    list_sources,
)
from piazzi.pipeline.observations.table import Astrometry, Exclusion, Kind, Observations
from piazzi.pipeline.text.cells import distinct
from piazzi.pipeline.text.files import decompress, read_bytes, source_name

__all__ = [
    "NamedBytes",
    "ReadSettings",
    "Source",
    "Sources",
    "describe_reading",
    "expand_sources",
    "read_astrometry",
]

_DEFAULTS = ReadSettings()
_REPLACED = "replaced by a later measurement (marked X)"


def read_astrometry(
    sources: Sources,
    settings: ReadSettings = _DEFAULTS,
    *,
    annotate: bool = False,
    keep_replaced: bool = False,
) -> Astrometry:
    """Read and merge every source. Raises InputError if nothing in them can be used.

    `annotate` also keeps the ADES fields that no fit needs, and `keep_replaced` the records that
    the MPC has superseded: a conversion wants both.
    """
    parts, failures = [], []
    for source, named in list_sources(sources):
        try:
            parts.append(_read_source(source, settings, annotate))
        except NoAstrometryError as error:
            # A folder may hold a README; a file asked for by name must hold astrometry.
            if named:
                raise
            failures.append(error)
            parts.append(Astrometry(Observations.of(0), error.excluded, (str(error),)))
    if len(failures) == len(parts):
        raise InputError("; ".join(map(str, failures[:3])) or "no astrometry was given")
    found = unify_names(Astrometry.concatenate(parts), settings.identities)
    if not keep_replaced:
        replaced = np.flatnonzero(found.annotation("deprecated") != "")
        found = found.exclude(dict.fromkeys(replaced.tolist(), _REPLACED))
        if not len(found.observations):
            raise NoAstrometryError.from_exclusions(found.excluded)
    found = drop_duplicates(found)
    return replace(
        found, excluded=_in_order(found.excluded), annotations=found.annotations if annotate else {}
    )


def describe_reading(astrometry: Astrometry, shown: int = 10) -> list[str]:
    """Lines for standard error: the notices, and the first few exclusions."""
    excluded = astrometry.excluded
    lines = list(astrometry.notices)
    if excluded:
        total = len(excluded) + len(astrometry.observations)
        lines.append(f"Excluded {len(excluded):,} of {total:,} records:")
        lines += [
            f"  {record.file}, line {record.line}: {record.reason}" for record in excluded[:shown]
        ]
    if len(excluded) > shown:
        lines.append(f"  and {len(excluded) - shown:,} more")
    return lines


def _read_source(source: Source, settings: ReadSettings, annotate: bool) -> Astrometry:
    if isinstance(source, NamedBytes):
        name, content = source.name, decompress(source.content, source.name)
        found = read_content(content, name, settings, annotate)
    elif isinstance(source, Path):
        found = read_content(read_bytes(source), source_name(source), settings, annotate)
    else:
        from piazzi.pipeline.observations.formats.frames import read_frame

        found = read_frame(source, settings, annotate)
    found = _disown_garbled(_check_radar(found))
    if not len(found.observations):
        raise NoAstrometryError.from_exclusions(found.excluded)
    return found


def _check_radar(found: Astrometry) -> Astrometry:
    table, faults = found.observations, Faults()
    radar = table.kind != Kind.OPTICAL
    if radar.any():
        faults.note(radar & ~(table.radar_sigma > 0), "a radar measurement without its uncertainty")
        faults.note(
            radar & (np.strings.strip(table.transmitter) == ""),
            "a radar measurement without a transmitter",
        )
        faults.note(
            (table.kind == Kind.DELAY) & ~(table.radar_value > 0),
            "a radar delay that is not positive",
        )
        faults.note(
            (table.kind == Kind.DOPPLER) & ~(table.radar_frequency_mhz > 0),
            "a Doppler shift without the transmitter's frequency",
        )
    return found.exclude(faults)


def _disown_garbled(found: Astrometry) -> Astrometry:
    """What stands in a garbled line's first columns must not become an object of its own."""
    if not found.excluded:
        return found
    known = set(distinct(found.observations.designation)[0])

    def credible(name: str) -> bool:
        return name in known or is_provisional(name) or is_permanent(name)

    excluded = (
        e if credible(e.designation) else e._replace(designation="") for e in found.excluded
    )
    return replace(found, excluded=tuple(excluded))


def _in_order(excluded: tuple[Exclusion, ...]) -> tuple[Exclusion, ...]:
    return tuple(sorted(excluded, key=lambda record: (record.file, record.line)))
