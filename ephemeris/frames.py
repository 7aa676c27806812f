"""Directions on the sky, and the rotation between the ICRF and the ecliptic of J2000."""

import math

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import OBLIQUITY_RAD

_COS, _SIN = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
ICRF_TO_ECLIPTIC: Floats = np.array([[1.0, 0.0, 0.0], [0.0, _COS, _SIN], [0.0, -_SIN, _COS]])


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
