"""Reading the MPC's JSON: a saved reply of its observations API, or a download of records.

A record's place in its list, or its line in the text that a reply holds, stands for its line.
"""

import json
import re
from dataclasses import replace
from typing import Any

from piazzi.pipeline.core.observations import Astrometry, Observations
from piazzi.pipeline.formats.astrometry.ades_xml import read_xml
from piazzi.pipeline.formats.astrometry.obs80 import read_obs80
from piazzi.pipeline.formats.astrometry.parsing import DamagedFileError, Faults, ReadSettings
from piazzi.pipeline.formats.astrometry.table_columns import Fields
from piazzi.pipeline.formats.astrometry.tables import read_fields
from piazzi.pipeline.formats.text.delimited import MAX_CELL_BYTES
from piazzi.pipeline.formats.text.files import check_line_lengths
from piazzi.pipeline.observations.merging import as_one_object

# The forms in which a reply may hold its observations (apis/get-obs.md), the fullest first.
_FORMS = ("XML", "ADES_DF", "OBS80", "OBS_DF")
_RECORD_KEYS = ("original_record", "obs80")
# One of those keys, or ADES's time, in the first object.
_OPENING = re.compile(
    rf'\s*(\[\s*)?\{{[^{{]*"({"|".join((*_FORMS, *_RECORD_KEYS))}|obs[Tt]ime)"\s*:'
)


def is_mpc_json(text: str) -> bool:
    return bool(_OPENING.match(text, 0, 100_000))


def read_mpc_json(text: str, file: str, settings: ReadSettings, *, annotate: bool) -> Astrometry:
    try:
        content = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"{file}: the JSON is damaged or cut short: {error}") from None
    items = _objects(content if isinstance(content, list) else [content])
    settings = settings.for_fixed_format()
    replies = [item for item in items if not item.keys().isdisjoint(_FORMS)]
    if not replies:
        return _read_records(items, file, settings, annotate)
    return Astrometry.concatenate([_read_reply(one, file, settings, annotate) for one in replies])


def _objects(items: list[Any]) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)]


def _read_reply(
    reply: dict[str, Any], file: str, settings: ReadSettings, annotate: bool
) -> Astrometry:
    """The API answers for one object, whatever its rows are called."""
    form = next((form for form in _FORMS if reply.get(form)), "")
    held, unnamed = reply.get(form), settings.default_object or "unnamed"
    settings = replace(settings, default_object=unnamed)
    if isinstance(held, list):
        found = _read_records(_objects(held), file, settings, annotate)
    elif not isinstance(held, str):
        return Astrometry(Observations.of(0))
    elif form == "XML":
        check_line_lengths(held, file, ending=">")
        found = read_xml(held, file, settings, annotate=annotate)
    else:
        check_line_lengths(held, file)
        found = read_obs80(held, file, annotate=annotate, default_object=unnamed)
    return as_one_object(found)


def _read_records(
    records: list[dict[str, Any]], file: str, settings: ReadSettings, annotate: bool
) -> Astrometry:
    """ADES's fields, or else the 80 columns that each record quotes."""
    rows = [
        {key: str(value)[:MAX_CELL_BYTES] for key, value in record.items() if value is not None}
        for record in records
    ]
    if any("obstime" in map(str.lower, row) for row in rows):
        fields = Fields.of_rows(file, list(range(1, len(rows) + 1)), rows)
        return read_fields(fields, settings, Faults(), annotate=annotate)
    quoted = (next(filter(None, map(row.get, _RECORD_KEYS)), "") for row in rows)
    # The halves of a two-line record share a line, as they do in most downloads.
    text = "\n".join(re.sub(r"[\r\n]", "", record) for record in quoted)
    return read_obs80(text, file, annotate=annotate, default_object=settings.default_object or "")
