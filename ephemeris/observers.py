"""Where an observer on the ground is in the solar system, and which way is up."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.earth import geocentric_states
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.sites import Site


def site_states(site: Site, tdb_days: ArrayLike, ephemeris: Ephemeris) -> Floats:
    """Barycentric ICRF states (n, 6) in au and au/day."""
    days = np.asarray(tdb_days, float).ravel()
    return ephemeris.states("earth", days) + geocentric_states(site.fixed_position_km(), days)


def zenith(site: Site, tdb_days: ArrayLike) -> Floats:
    """ICRF unit vectors (n, 3) normal to the ellipsoid. NaN at the geocentre, which has no up."""
    days = np.asarray(tdb_days, float).ravel()
    if site.is_geocentre:
        return np.full((len(days), 3), np.nan)
    longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, site.fixed_position_km() * 1000)
    return geocentric_states(erfa.s2c(longitude, latitude) * AU_KM, days)[:, :3]
