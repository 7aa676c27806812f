"""What the header lines of an 80-column file say about the records after them."""

import re
from collections.abc import Callable

import numpy as np

from piazzi.ephemeris.arrays import Integers, Texts
from piazzi.pipeline.observations.formats import codes
from piazzi.pipeline.observations.formats.ades import SIMULATED
from piazzi.pipeline.observations.formats.context import context_from_header
from piazzi.pipeline.observations.formats.obs80_lines import Page
from piazzi.pipeline.text.cells import map_cells, spread

_SIMULATED = re.compile(rf"{SIMULATED}\b", re.IGNORECASE)


def simulated_rows(page: Page) -> Integers:
    unmarked = np.broadcast_to("", len(page.records.lines))
    marks = [header for header in page.headers if header[1] == "COD" or _SIMULATED.match(header[2])]
    comments = fill_from_header(unmarked, page._replace(headers=marks), "COM", lambda comment: "1")
    return map_cells(bool, comments.astype("S1"), np.int8)


def known_catalogue(text: str) -> str:
    name = codes.catalogue_name(text)
    return name if name in codes.CATALOGUES.values() else ""


def fill_from_header(
    values: Texts, page: Page, keyword: str, meaning: Callable[[str], str]
) -> Texts:
    """Fill blanks from the header line in force. Each COD line starts a new batch."""
    if not any(key == keyword for _, key, _ in page.headers):
        return values
    lines, defaults = [0], [""]
    for line, key, value in page.headers:
        if key == keyword or (key == "COD" and _has_records_between(page, lines[-1], line)):
            lines.append(line)
            defaults.append(meaning(value) if key == keyword else "")
    in_force = np.array(defaults)[np.searchsorted(lines, page.records.lines) - 1]
    return np.where(values == "", in_force, values)


def _has_records_between(page: Page, first: int, last: int) -> bool:
    before, after = np.searchsorted(page.records.lines, [first, last])
    return bool(after > before)


def header_contexts(page: Page) -> Texts:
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
