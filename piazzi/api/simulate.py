"""`piazzi.simulate`: astrometry of a known orbit, with errors from a seed."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from piazzi.api._inputs import OrbitSources, picked
from piazzi.api._setup import ConfigSource, as_setup
from piazzi.api._times import Dates, Epoch, as_epoch_jd_tdb, as_tdb_days
from piazzi.api._values import (
    Names,
    SiteSource,
    as_angle,
    as_elements,
    as_gm_km3_s2,
    as_names,
    site_texts,
)
from piazzi.api.convert import read
from piazzi.api.fit import every_orbit
from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import tdb_days_to_utc, utc_to_tdb_days
from piazzi.pipeline.core.observations import Observations
from piazzi.pipeline.formats.astrometry.read import NamedBytes
from piazzi.pipeline.formats.astrometry.writing import (
    FORMATS,
    format_of,
    save_astrometry,
    write_astrometry,
)
from piazzi.pipeline.formats.text.files import check_output
from piazzi.pipeline.simulation import SimulationSettings, expand_dates, simulate_astrometry

if TYPE_CHECKING:
    from astropy.units import Quantity
    from pandas import DataFrame

Output = str | os.PathLike[str] | None
# The 80-column format prints a date to this many decimals of a day.
_OBS80_DECIMALS = 6


def simulate(
    orbit: "OrbitSources | None" = None,
    *,
    at: Dates,
    elements: "Mapping[str, Quantity | float] | None" = None,
    epoch: "Epoch | None" = None,
    object: Names = None,
    site: "SiteSource | Iterable[SiteSource]" = SimulationSettings.sites,
    sigma: "Quantity | float" = SimulationSettings.sigma_arcsec,
    seed: int = SimulationSettings.seed,
    min_elongation: "Quantity | float" = SimulationSettings.min_elongation_deg,
    plant: "Mapping[str, Quantity | float] | None" = None,
    perturber_orbit: "OrbitSources | None" = None,
    output: Output = None,
    format: Literal["obs80", "psv", "xml", "csv"] | None = None,
    config: ConfigSource = None,
) -> "DataFrame":
    """Simulate astrometry of a known orbit, with normal errors from a seed.

    Parameters
    ----------
    orbit
        The orbits to observe: files, `Orbit`s or fits.
    at
        UTC dates, or "FIRST..LAST/COUNT" for evenly spaced ones.
    elements, epoch
        Six elements of one set and their epoch, instead of `orbit`.
    object
        Picks among the orbits, or names the object of `elements`.
    site
        MPC codes, (longitude, latitude, height_m) or `EarthLocation`s. They take the dates in turn.
    sigma
        The error per coordinate. A bare number is in arcseconds.
    seed
        The same seed gives the same errors.
    min_elongation
        Drop the dates when the object is nearer to the Sun. A bare number is in degrees.
    plant
        Another GM for each perturber named. Bare numbers are in km³/s².
    perturber_orbit
        The orbits of planted perturbers that the ephemeris lacks.
    output, format
        A file to write too, by default in the format of its suffix or else as PSV.
    config
        Private sites, and the forces on `elements`.

    Returns
    -------
    pandas.DataFrame
        A row for each observation, as from `read`.

    Examples
    --------
    >>> elements = dict(a=2.7, e=0.1, i=10, node=80, peri=70, mean_anomaly=0)
    >>> len(piazzi.simulate(elements=elements, epoch=2460310.5, at="2024-01-01..2024-03-01/20"))
    20
    """
    simulated = run_simulation(
        orbit,
        perturber_orbit,
        at=at,
        epoch=epoch,
        object=object,
        output=output,
        format=format,
        config=config,
        elements=as_elements(elements or {}),
        sites=site_texts(site),
        sigma_arcsec=as_angle(sigma, "arcsec"),
        seed=seed,
        min_elongation_deg=as_angle(min_elongation, "deg"),
        planted_gm_km3_s2={str(body): as_gm_km3_s2(gm)[0] for body, gm in (plant or {}).items()},
    )
    return read(NamedBytes("simulated", write_astrometry(simulated.observations, "csv").encode()))


class Simulated(NamedTuple):
    observations: Observations
    format: str

    def text(self) -> str:
        return write_astrometry(self.observations, self.format)


def run_simulation(
    orbit: "OrbitSources | None",
    perturber_orbit: "OrbitSources | None",
    *,
    at: Dates,
    epoch: "Epoch | None",
    object: Names,
    output: Output,
    format: str | None,
    config: ConfigSource,
    **fields: Any,
) -> Simulated:
    """Simulate, and write `output` if it is named. `fields` are those of `SimulationSettings`."""
    names = as_names(object)
    settings = SimulationSettings(
        dates=(),
        epoch_jd_tdb=None if epoch is None else as_epoch_jd_tdb(epoch),
        designation=names[0] if names else SimulationSettings.designation,
        **fields,
    )
    format = format or (format_of(os.fspath(output)) if output else None) or "psv"
    if format not in FORMATS:
        raise InputError(f"No format is called {format!r}. Choose from {', '.join(FORMATS)}.")
    if output:
        check_output(output, [orbit, config, perturber_orbit])
    orbits, tdb_days, setup = picked(every_orbit(orbit), names), _days(at), as_setup(config)
    if format == "obs80":  # It rounds the times, and each position must be true to its own.
        mjd, fraction = tdb_days_to_utc(tdb_days)
        tdb_days = utc_to_tdb_days(mjd, fraction.round(_OBS80_DECIMALS))
    astrometry = simulate_astrometry(
        settings,
        setup.fit_settings().model,
        orbits=orbits,
        perturber_orbits=every_orbit(perturber_orbit),
        known_sites=setup.weight_settings().known_sites(),
        tdb_days=tdb_days,
    )
    simulated = Simulated(astrometry.observations, format)
    if output:
        save_astrometry(output, simulated.text())
    return simulated


def _days(at: Dates) -> Floats:
    texts = [at] if isinstance(at, str) else at
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        return expand_dates(texts)
    return as_tdb_days(at)
