"""Which object each row of a table is of, from whatever columns of names it has."""

import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import PurePath

import numpy as np

from piazzi.ephemeris.arrays import Mask, Texts
from piazzi.pipeline.core.designations import (
    as_label,
    normalize,
    normalize_temporary,
    sort_name,
    with_comet_type,
)
from piazzi.pipeline.core.grouping import group, spread
from piazzi.pipeline.formats.astrometry.parsing import (
    Faults,
    ReadSettings,
    first_present,
    how_to_set,
)
from piazzi.pipeline.formats.astrometry.table_columns import LINKERS_TITLES, Fields
from piazzi.pipeline.formats.text.cells import map_cells

# A longer cell is no name, and would widen the column for every row.
_MAX_NAME_CHARACTERS = 64
_OFFICIAL_NAMES = ("permID", "provID", "object", "alias")
_SUMMARY = re.compile(
    r"((.* |sub-?)?totals?|sum|mean|average|median|count)( ?[:(].*)?", re.IGNORECASE
)


def note_summaries(fields: Fields, faults: Faults) -> Mask:
    """The rows that a spreadsheet's user has added under the others, such as "Total"."""
    summaries = np.zeros(len(fields), bool)
    for name in (*_OFFICIAL_NAMES, "trkSub", "id"):
        if name in fields:
            summaries |= map_cells(
                lambda text: bool(_SUMMARY.fullmatch(text)), fields.cells(name), bool
            )
    faults.update(
        dict.fromkeys(np.flatnonzero(summaries).tolist(), "a summary, not an observation")
    )
    return summaries


def read_names(
    fields: Fields, settings: ReadSettings, legible: Mask, faults: Faults
) -> tuple[Texts, Texts]:
    """Each row's designation, and its provisional one if it has any."""
    official, provisional = _official_names(fields)
    columns = official + [_name_column(fields, n) for n in ("artSat", "trkSub") if n in fields]
    if not columns and "id" in fields:
        ids = _name_column(fields, "id")
        # An "id" that never repeats numbers the rows.
        columns = [ids] if len(group(ids).values) < len(ids) else []
    stem = "" if columns else PurePath(fields.file).name.split(".")[0] or "unnamed"
    default = np.broadcast_to(normalize(settings.default_object or stem), len(fields))
    names = first_present([*columns, default])
    remedy = f"; {how_to_set('default_object')}" if (names == "").all() else ""
    faults.note(names == "", f"no designation (of up to {_MAX_NAME_CHARACTERS} characters){remedy}")
    if not legible.all():  # The first cell of a garbled line must not become an object of its own.
        names = np.where(legible | np.isin(names, group(names[legible]).values), names, "")
    return names, provisional


def _official_names(fields: Fields) -> tuple[list[Texts], Texts]:
    """The columns of names, best first, and each row's provisional designation.

    A name's form tells more than its column does: files put numbers under provID, and swap the two.
    """
    names = [name for name in _OFFICIAL_NAMES if name in fields and not _counts_rows(fields, name)]
    columns = [_name_column(fields, name) for name in names]
    if not columns:
        return [], np.broadcast_to("", len(fields))
    if "cometType" in fields:
        columns = _with_comet_types(columns, fields.texts("cometType", str.upper))
    numbers, provisionals = [], []
    for values, rows in map(group, columns):
        kinds = [sort_name(name) for name in values]
        numbers.append(spread([kind[0] for kind in kinds], rows))
        provisionals.append(spread([kind[1] for kind in kinds], rows))
    ranked = numbers + provisionals + columns if len(columns) > 1 else columns
    return ranked, first_present(provisionals)


def _with_comet_types(columns: list[Texts], kinds: Texts) -> list[Texts]:
    """Join each name to its type, and a numbered comet to the letter of its fragment."""
    cells = zip(*(column.tolist() for column in (kinds, *columns)), strict=True)
    rows = [_comet_names(*row) for row in cells]
    return [np.array([row[index] for row in rows], dtype=str) for index in range(len(columns))]


@lru_cache(maxsize=4096)
def _comet_names(kind: str, *names: str) -> list[str]:
    joined = [with_comet_type(name, kind) for name in names]
    piece = re.search(r"(?:^|/.*-)([A-Za-z]{1,2})$", joined[-1])
    if piece and re.fullmatch(r"\d+[PD]", joined[0]):
        joined[0] += f"-{piece[1].upper()}"
    return joined


def _name_column(fields: Fields, name: str) -> Texts:
    spell = _spelling(fields, name)

    def read(text: str) -> str:
        """Invisible characters must not make two objects of one."""
        visible = "".join(filter(str.isprintable, " ".join(text.split())))
        return spell(visible) if len(visible) <= _MAX_NAME_CHARACTERS else ""

    return fields.texts(name, read)


def _spelling(fields: Fields, name: str) -> Callable[[str], str]:
    """A linker's numbers are its own, and so are those that count from 0, or as an ID from 1."""
    if name in ("artSat", "trkSub"):
        return normalize_temporary
    title = re.sub("[^a-z]", "", fields.title(name).lower())
    if title in (*LINKERS_TITLES.split(), "ssobjectid", "comet"):
        return _own_name
    if name in ("id", "object"):
        first = re.compile(r"0*[01](\.0*)?" if title.endswith("id") else r"0+(\.0*)?")
        if any(map(first.fullmatch, group(fields.texts(name)).values)):
            return _own_name
    return lambda text: normalize(fields.ungrouped(text))


def _own_name(text: str) -> str:
    """Neither "7" nor "t0007" is a minor planet's number here, though "(7) Iris" is."""
    if not (name := normalize(text)).isdigit() or re.search("[ (]", text):
        return name
    return text if re.search("[A-Za-z~]", text) else as_label(name)


def _counts_rows(fields: Fields, name: str) -> bool:
    """A column "Number" that runs 1, 2, 3 does not mean Ceres, Pallas and Juno."""
    if fields.title(name).lower() != "number" or len(fields) < 2:
        return False
    values = fields.numbers(name)[0]
    steps = np.diff(values[~np.isnan(values)])
    return bool(len(steps) and (steps == 1).all())
