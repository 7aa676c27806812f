"""`piazzi.corridor`: where and when an imminent impactor would come down."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from piazzi.api._inputs import Source, check_output_among, load_fits
from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import Names, log_warnings
from piazzi.api.fit import orbit_of, why_no_orbit
from piazzi.api.orbit import Orbit, OrbitSource, saved_orbit
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline.documents.corridor import corridor_document
from piazzi.pipeline.formats.orbits.files import orbit_records
from piazzi.pipeline.formats.text.files import read_bytes, write_text
from piazzi.pipeline.prediction import corridor as science
from piazzi.pipeline.reports.prediction import corridor_report


class Corridor:
    """The points and times at which an object may enter the atmosphere. It prints as a table.

    Examples
    --------
    >>> piazzi.corridor("configs/data/ceres.obs80").to_document()["features"]
    []
    """

    def __init__(self, _corridor: science.Corridor) -> None:
        self._corridor = _corridor

    @property
    def probability(self) -> float | None:
        """The chance that it hits at all. None for an orbit with no uncertainty."""
        return self._corridor.probability

    def to_document(self) -> dict[str, Any]:
        """The GeoJSON that `piazzi corridor --json` prints."""
        return corridor_document(self._corridor)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save it as GeoJSON (.geojson, .json), or as a map that needs no network (.html)."""
        text = json.dumps(document := self.to_document()) + "\n"
        if check_destination(path) == ".html":
            from piazzi.api.figures import figures

            if not (drawn := figures(document)):
                raise PiazziError("No orbit was found to hit, so there is no map to draw.")
            text = drawn["corridor"].to_html()
        write_text(path, text)

    def __str__(self) -> str:
        return corridor_report(self.to_document())

    def __repr__(self) -> str:
        return f"<Corridor of {self._corridor.designation}: {len(self._corridor.entries)} entries>"


def corridor(
    source: "Source | OrbitSource", *, object: Names = None, config: ConfigSource | Setup = None
) -> Corridor:
    """Find where and when an object would enter the atmosphere, up to 30 days after its arc.

    Parameters
    ----------
    source : astrometry, Fit, Orbit or path
        The astrometry of a short arc, or its `Fit`, gives a corridor however small the chance. An
        orbit file has only its samples to go by.
    object : str or int, optional
        Which object, if `source` holds several.
    config : path or mapping, optional
        Settings for fitting astrometry, as for `fit`.

    Returns
    -------
    Corridor

    Examples
    --------
    >>> piazzi.corridor(piazzi.fit("configs/data/ceres.obs80")).probability
    0.0
    """
    if _is_orbit(source):
        saved = saved_orbit(source, object)
        found = science.corridor_of_orbit(saved.orbit, saved.last_seen_tdb_days)
        cautions = saved.cautions
    else:
        fit, *others = load_fits(cast("Source", source), object, config)
        if others:
            raise InputError(f"There are {len(others) + 1:,} objects. Name the one wanted.")
        model = as_setup(config).fit_settings(fit.designation).model
        if not (ranged := science.corridor_of_fit(fit, model)):
            raise PiazziError(why_no_orbit(fit))
        found, fitted = ranged, orbit_of(fit)
        cautions = fitted.cautions if fitted else []
    log_warnings(cautions)
    return Corridor(found)


def _is_orbit(source: object) -> bool:
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        with suppress(InputError):
            return any(record.designation for record in orbit_records(read_bytes(source), source))
    return isinstance(source, Orbit | Mapping)


def check_destination(path: str | os.PathLike[str], inputs: Sequence[str] = ()) -> str:
    check_output_among(os.fspath(path), inputs)
    if (suffix := Path(path).suffix.lower()) not in (".geojson", ".json", ".html"):
        raise InputError(f"A corridor is saved as .geojson, .json or .html, not as {path}.")
    return suffix
