"""Astrometry as a table, and from one file format to another."""

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import Names, as_names, log_warnings
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.observations import Astrometry, Exclusion
from piazzi.pipeline.documents.orbit import SCHEMA
from piazzi.pipeline.formats.astrometry import ades
from piazzi.pipeline.formats.astrometry.ades_writer import ades_rows
from piazzi.pipeline.formats.astrometry.read import (
    Sources,
    describe_reading,
    expand_sources,
    read_astrometry,
)
from piazzi.pipeline.formats.astrometry.writing import (
    FORMATS,
    format_of,
    render_astrometry,
    save_astrometry,
)
from piazzi.pipeline.formats.text.files import check_output
from piazzi.pipeline.observations.selection import designations_in, find_name, only

if TYPE_CHECKING:
    import pandas as pd

_NUMERIC = {*ades.DECIMALS, "ra", "dec", "ctr", "com", "nStars", "precTime", "precRA", "precDec"}


class Conversion(NamedTuple):
    """The converted text, with the account of it that the command prints."""

    text: str
    format: str
    written: int
    excluded: tuple[Exclusion, ...]
    """Records that could not be read."""
    unwritten: tuple[Exclusion, ...]
    """Observations that were read, but that the format has no record for."""

    def to_document(self) -> dict[str, Any]:
        lost = [_as_document(record) for record in self.excluded + self.unwritten]
        counts = {"read": self.written + len(lost), "written": self.written}
        return {"schema": SCHEMA, "format": self.format, **counts, "excluded": lost}


def read(source: Sources, *, object: Names = None, config: ConfigSource = None) -> "pd.DataFrame":
    """Read astrometry of any format into one table, which every other function accepts.

    An object's several designations become one, and an observation reported twice counts once.

    Parameters
    ----------
    source
        A file, folder or glob, a pandas, astropy or Arrow table, or a list of these.
    object
        The designations to keep. By default, all.
    config
        A config's path or its keys. The section `reading` settles what a table leaves open.

    Returns
    -------
    pandas.DataFrame
        A row for each observation. The columns are `object`, the ADES fields present in ADES's
        units, `file` and `line`. `attrs["excluded"]` lists the other records with their file,
        line, object and reason.

    Examples
    --------
    >>> table = piazzi.read("configs/data/ceres.obs80")
    >>> table.loc[0, ["object", "stn", "obsTime"]].tolist()
    ['1', '535', '1801-01-01T19:49:52.320Z']
    """
    import pandas as pd

    found = _load(source, object, as_setup(config), keep_replaced=False)
    table = found.observations
    frame = pd.DataFrame(ades_rows(table, found.annotations))
    frame = frame[[name for name in ades.FIELDS if name in frame]]
    for name in _NUMERIC.intersection(frame.columns):
        frame[name] = pd.to_numeric(frame[name], errors="coerce").astype(float)
    frame.insert(0, "object", np.array(table.designation))
    frame = frame.assign(file=np.array(table.file), line=np.array(table.line))
    frame.attrs["excluded"] = _Shared(_as_document(record) for record in found.excluded)
    return frame


def convert(
    source: Sources,
    output: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    object: Names = None,
    config: ConfigSource = None,
) -> str:
    """Merge astrometry of any format into the text of one file.

    What cannot be read, or cannot be held by the format, is logged as a warning.

    Parameters
    ----------
    source, object, config
        As for `read`.
    output
        A file to write the text to, with gzip if its name ends in .gz. It may not be a source.
    format
        "obs80", "psv", "xml" or "csv". By default that of the output's suffix, or "psv".

    Returns
    -------
    str
        The text, whether or not it was also written.

    Examples
    --------
    >>> piazzi.convert("configs/data/ceres.obs80", format="xml").splitlines()[1:4]
    ['<ades version="2022">', '  <optical>', '    <permID>1</permID>']
    """
    return run_conversion(source, output, format, object, as_setup(config)).text


def run_conversion(
    source: Sources,
    output: str | os.PathLike[str] | None,
    format: str | None,
    object: Names,
    setup: Setup,
) -> Conversion:
    """The work of both `convert` and the command."""
    format = format or (format_of(os.fspath(output)) if output else "psv")
    if format not in FORMATS:
        wrong = f"No format is called {format!r}" if format else f"{output} has no known suffix"
        raise InputError(f"{wrong}. Give the format as {'|'.join(FORMATS)}.")
    if output:
        check_output(output, expand_sources(source))
    found = _load(source, object, setup, keep_replaced=True)
    text, unwritten, notices = render_astrometry(found, format)
    log_warnings(
        [*notices, *(f"Not written: {e.file}, line {e.line}: {e.reason}" for e in unwritten)]
    )
    if not (written := len(found.observations) - len(unwritten)):
        raise InputError(f"No observation can be written as {format}.")
    if output:
        save_astrometry(output, text)
    return Conversion(text, format, written, found.excluded, unwritten)


def _load(source: Sources, object: Names, setup: Setup, *, keep_replaced: bool) -> Astrometry:
    settings = setup.read_settings()
    found = read_astrometry(source, settings, annotate=True, keep_replaced=keep_replaced)
    if wanted := as_names(object):
        known = designations_in(found)
        # A record too damaged to name its object may be one of theirs.
        found = only(found, ["", *(find_name(name, known) for name in wanted)])
    log_warnings(describe_reading(found))
    return found


def _as_document(record: Exclusion) -> dict[str, Any]:
    return dict(zip(("file", "line", "object", "reason"), record.citation, strict=True))


class _Shared(list[dict[str, Any]]):
    """Pandas copies `attrs` deeply in every operation, which a long list would make slow."""

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self
