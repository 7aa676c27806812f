"""Reading delimited text: ADES PSV with its header blocks, and CSV of any dialect."""

import re
from dataclasses import replace

import numpy as np

from piazzi.pipeline.observations.formats.fields import Fields, is_astrometry_header
from piazzi.pipeline.observations.formats.tables import read_fields
from piazzi.pipeline.observations.formats.values import Faults, passed_over
from piazzi.pipeline.observations.settings import ReadSettings
from piazzi.pipeline.observations.table import Astrometry
from piazzi.pipeline.text import Sheet, read_delimited
from piazzi.pipeline.text.cells import spread

_CONTEXT_BLOCK = re.compile(r"(?:^[#!].*\n\s*)+", re.MULTILINE)


def read_table(
    text: str, file: str, settings: ReadSettings, *, annotate: bool
) -> Astrometry | None:
    """None if no line of the text is the header of a table of astrometry."""
    if "<pre" in text[:100_000].lower():  # A web page around the table.
        text = re.sub(r"(?i)</?(?:pre|code|html|body|div|p)\b[^<>\n]{0,200}>", "", text)
    sheets = read_delimited(text, is_astrometry_header, name=file)
    is_quoted = sheets[0].names[0].startswith(">") if sheets else "\n>" in "\n" + text[:100_000]
    if is_quoted:  # A reply to a mail.
        text = re.sub(r"(?m)^(> ?)+", "", text)
        sheets = read_delimited(text, is_astrometry_header, name=file)
    if not sheets:
        return None
    is_psv = sheets[0].delimiter == "|" and "obsTime" in sheets[0].names
    settings = settings.for_fixed_format() if is_psv else settings
    contexts = _find_contexts(text if annotate and is_psv else "")
    parts = [_read_sheet(sheet, contexts, file, settings, annotate) for sheet in sheets]
    found = Astrometry.concatenate(parts).in_line_order() if len(parts) > 1 else parts[0]
    prose = sum(sheet.prose for sheet in sheets)
    commented = sum(
        bool(re.search(r"\d{4}", line)) for sheet in sheets for line in sheet.commented_rows
    )
    return replace(found, notices=found.notices + passed_over(file, commented, prose))


def _read_sheet(
    sheet: Sheet, contexts: dict[int, str], file: str, settings: ReadSettings, annotate: bool
) -> Astrometry:
    commas = sheet.delimiter == ","
    fields = Fields.of(file, sheet.lines, sheet.names, sheet.cells, comma_may_group=commas)
    faults = Faults()
    faults.note(sheet.overfull, f"more cells than the {len(sheet.names)} of the header")
    in_force = spread([*contexts.values()], np.searchsorted([*contexts], sheet.lines) - 1, object)
    return read_fields(fields, settings, faults, annotate=annotate, contexts=in_force)


def _find_contexts(text: str) -> dict[int, str]:
    """Each header block by its line. One starts with `# observatory` (ADES, section 5)."""
    blocks, line, position = {0: ""}, 1, 0
    for match in _CONTEXT_BLOCK.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        if opening := re.search(r"(?m)^# *observatory\b", match[0]):
            blocks[line] = match[0][opening.start() :].strip()
    return blocks
