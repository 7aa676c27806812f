"""`piazzi.identify`: which known object each tracklet is."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from piazzi.api._inputs import OrbitSources, Source, as_orbits, load_arcs
from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import Names, as_names, frame
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline import stages
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.documents.identification import exclusion_documents, identification_document
from piazzi.pipeline.identification.known import KnownOrbits
from piazzi.pipeline.identification.matching import Identification
from piazzi.pipeline.identification.settings import IdentifySettings
from piazzi.pipeline.observations.selection import as_detections, split_if_unnamed
from piazzi.pipeline.reports.identification import identification_report, status_counts

if TYPE_CHECKING:
    from pandas import DataFrame


class Identifications:
    """What `piazzi.identify` found. `print` it for that command's table.

    Examples
    --------
    >>> ceres = "configs/data/ceres.obs80"
    >>> piazzi.identify(ceres, piazzi.fit(ceres)).table.status.tolist()
    ['clear']
    """

    def __init__(self, _found: Iterable[Identification], _arcs: Iterable[Arc] = ()) -> None:
        self._found = list(_found)
        self._excluded = {arc.designation: arc.excluded for arc in _arcs}

    @property
    def table(self) -> "DataFrame":
        """A row per tracklet, with the figures of its best candidate and the names of them all."""
        figures = ("probability", "miss_sigmas", "separation_arcsec")
        columns = ["tracklet", "object", "status", "observations", *figures, "candidates"]
        rows = [
            next(iter(found["candidates"]), {})
            | found
            | {"candidates": [each["object"] for each in found["candidates"]]}
            for found in self.to_documents()
        ]
        return frame(rows, columns=columns)

    def to_documents(self) -> list[dict[str, Any]]:
        """What `piazzi identify --json` prints, one for each tracklet."""
        return [
            identification_document(each)
            | {"exclusions": exclusion_documents(self._excluded.get(each.tracklet, ()))}
            for each in self._found
        ]

    def __len__(self) -> int:
        return len(self._found)

    def __str__(self) -> str:
        return identification_report(self.to_documents())

    def __repr__(self) -> str:
        return f"<{status_counts(each.status.value for each in self._found).rstrip('.')}>"


def identify(
    source: Source,
    catalogue: "OrbitSources | None" = None,
    *,
    detections: bool = False,
    orbit_sigma_arcsec: float | None = None,
    forbid: Names = None,
    object: Names = None,
    config: ConfigSource | Setup = None,
) -> Identifications:
    """Find which known orbit each tracklet belongs to. Nothing is fitted or stored.

    Parameters
    ----------
    source : path, DataFrame, Table or Fit
        The observations, in any form that `piazzi.fit` takes. Those of one name are a tracklet.
    catalogue : path, Store, Orbit, Fit, or a list of orbits
        A store, an MPCORB file, JPL's query JSON or any other orbits. By default, the config's.
    detections : bool
        Judge each observation alone, under the name FILE:LINE.
    orbit_sigma_arcsec : float, optional
        The error to assume for an orbit with no covariance. By default 1.
    forbid : str or a list of them, optional
        Matches to rule out, each as "TRACKLET=OBJECT".
    object : str or a list of them, optional
        Only these tracklets.
    config : path or mapping, optional
        A config whose reading, weighting and `identify` apply.

    Returns
    -------
    Identifications

    Examples
    --------
    >>> ceres = "configs/data/ceres.obs80"
    >>> piazzi.identify(ceres, piazzi.fit(ceres))
    <Tracklets: 1 clear>
    """
    setup = as_setup(config)
    settings = identify_settings(setup)
    settings = replace(settings, forbid=(*settings.forbid, *as_names(forbid)))
    if orbit_sigma_arcsec is not None:
        settings = replace(settings, orbit_sigma_arcsec=orbit_sigma_arcsec)
    if (orbits := settings.catalogue if catalogue is None else catalogue) is None:
        raise InputError("Name the known orbits with --catalogue: a store or an orbit file.")
    regroup = as_detections if detections else split_if_unnamed
    arcs = load_arcs(source, object, setup, regroup=regroup)
    return identify_arcs(arcs, orbits, settings, picked=bool(as_names(object)))


def identify_settings(setup: Setup) -> IdentifySettings:
    return (setup.config and setup.config.identify) or IdentifySettings()


def identify_arcs(
    arcs: Sequence[Arc], catalogue: OrbitSources, settings: IdentifySettings, picked: bool = False
) -> Identifications:
    """`picked`: these are only some of the tracklets, so `forbid` may name others."""
    if isinstance(catalogue, str | os.PathLike):
        from piazzi.flows.store.orbits import known_orbits, latest_night

        known = known_orbits(os.fspath(catalogue), latest_night(arcs))
    else:
        known = KnownOrbits(as_orbits(catalogue, ()))
    settings.warn_of_strays(None if picked else {arc.designation for arc in arcs}, known)
    return Identifications(stages.identify(arcs, known, settings), arcs)
