"""Directions on the sky: the ICRF, the ecliptic of J2000, and through astropy any other frame."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import OBLIQUITY_RAD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import astropy_offline

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_FRAME = re.compile(r"(FK4|FK5)?(?:([BJ])?([12]\d{3}(?:\.\d*)?))?")
# FITS takes an equinox before this year as one of FK4 (Calabretta & Greisen 2002, section 3.1).
_FIRST_FK5_YEAR = 1984

_COS, _SIN = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
ICRF_TO_ECLIPTIC: Floats = np.array([[1.0, 0.0, 0.0], [0.0, _COS, _SIN], [0.0, -_SIN, _COS]])
ECLIPTIC_POLE: Floats = ICRF_TO_ECLIPTIC[2]


def to_ecliptic(vectors: Floats) -> Floats:
    """Rotate ICRF vectors or states, whose last axis has three or six components."""
    return _rotated(vectors, ICRF_TO_ECLIPTIC)


def from_ecliptic(vectors: Floats) -> Floats:
    """The inverse of `to_ecliptic`."""
    return _rotated(vectors, ICRF_TO_ECLIPTIC.T)


def _rotated(vectors: Floats, rotation: Floats) -> Floats:
    rows: Floats = vectors.reshape(-1, 3) @ rotation.T
    return rows.reshape(vectors.shape)


def unit_vectors(longitude_rad: Floats, latitude_rad: Floats) -> Floats:
    """The directions at these right ascensions and declinations, or longitudes and latitudes."""
    cos_latitude = np.cos(latitude_rad)
    x, y = cos_latitude * np.cos(longitude_rad), cos_latitude * np.sin(longitude_rad)
    return np.stack([x, y, np.sin(latitude_rad)], axis=-1)


def spherical_angles(vectors: Floats) -> tuple[Floats, Floats]:
    """The longitudes (0 to 2π) and latitudes of vectors of any length, in radians."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.arctan2(y, x) % math.tau, np.arctan2(z, np.hypot(x, y))


def icrs_degrees(direction: "SkyCoord") -> tuple[Floats, Floats]:
    """The astrometric right ascension and declination of a direction in any of astropy's frames."""
    from astropy.coordinates import ConvertError, SkyCoord
    from astropy.units import UnitsError

    frame = SkyCoord(direction).frame
    if frame.name != "icrs":
        # With a distance, astropy would move the observer to the barycentre.
        frame = frame.realize_frame(frame.represent_as("unitspherical", s=None))
    try:
        with astropy_offline():
            icrs = SkyCoord(frame).icrs.spherical
    except (ConvertError, UnitsError, AttributeError, ValueError) as error:
        raise InputError(
            f"Directions in the frame {frame.name} cannot be made ICRS: {error}"
        ) from error
    return icrs.lon.deg, icrs.lat.deg


def from_equinox(
    name: str, ra_deg: Floats, dec_deg: Floats, mjd: Floats
) -> tuple[Floats, Floats] | None:
    """ICRS degrees of mean positions for "B1950", "J1975", "1900.0" or "FK4"; None for other names.

    FK4 turns slowly against the stars, so it needs the dates of the observations.
    """
    if not (name and (match := _FRAME.fullmatch(name))):
        return None
    from astropy.coordinates import SkyCoord
    from astropy.time import Time

    system, letter, year = match.groups()
    year = year or {"FK4": "1950", "FK5": "2000"}[system]
    if not system:
        is_besselian = letter == "B" if letter else float(year) < _FIRST_FK5_YEAR
        system = "FK4" if is_besselian else "FK5"
    letter = letter or {"FK4": "B", "FK5": "J"}[system]
    frame: dict[str, Any] = {"frame": system.lower(), "equinox": f"{letter}{float(year)}"}
    if system == "FK4":
        frame["obstime"] = Time(mjd, format="mjd", scale="tt")
    return icrs_degrees(SkyCoord(ra_deg, dec_deg, unit="deg", **frame))
