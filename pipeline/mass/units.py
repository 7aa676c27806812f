"""A mass in the units that astronomers quote. GM in km³/s² is the one that travels."""

from typing import NamedTuple

from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2, KM3_S2_PER_AU3_DAY2

GM_SUN_KM3_S2 = GM_SUN_AU3_DAY2 * KM3_S2_PER_AU3_DAY2
# CODATA 2018. It is known to 2e-5, so a planet's mass in kilograms is less sure than its GM.
G_KM3_PER_KG_S2 = 6.67430e-20
# Half of all normal errors are smaller than this many sigmas.
PROBABLE_ERROR_SIGMAS = 0.6745
DETECTION_SIGMAS = 3.0


def reciprocal(value: float) -> float:
    """The Sun's mass over the body's, from GM in km³/s²; or GM from that reciprocal mass."""
    return GM_SUN_KM3_S2 / value


class Estimate(NamedTuple):
    """GM and its formal sigma, from the assigned weights and unscaled. GM may be negative."""

    gm_km3_s2: float
    sigma_km3_s2: float

    @property
    def detected(self) -> bool:
        return self.gm_km3_s2 > DETECTION_SIGMAS * self.sigma_km3_s2

    @property
    def probable_error_km3_s2(self) -> float:
        return PROBABLE_ERROR_SIGMAS * self.sigma_km3_s2

    @property
    def reciprocal_mass(self) -> float | None:
        """None unless detected: the reciprocal of what may be zero has no useful error."""
        return reciprocal(self.gm_km3_s2) if self.detected else None

    def reciprocal_error(self, error_km3_s2: float) -> float | None:
        """What an error of GM amounts to in the reciprocal mass."""
        return GM_SUN_KM3_S2 * error_km3_s2 / self.gm_km3_s2**2 if self.detected else None
