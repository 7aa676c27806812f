"""Units and constants. Kernels work in au, days, and TDB counted from J2000."""

import math

AU_KM = 149_597_870.7
DAY_S = 86_400.0
JULIAN_YEAR_DAYS = 365.25
J2000_JD = 2_451_545.0
MJD_ZERO_JD = 2_400_000.5

ARCSEC_RAD = math.pi / 648_000
LIGHT_AU_PER_DAY = 299_792.458 * DAY_S / AU_KM
KM3_S2_PER_AU3_DAY2 = AU_KM**3 / DAY_S**2

# DE440's value, for two-body work. The integrator reads every GM from the ephemeris in use.
GM_SUN_AU3_DAY2 = 2.9591220828411956e-4

# The IAU 1976 obliquity, by which JPL and the MPC define the ecliptic of J2000.
OBLIQUITY_RAD = 84_381.448 * ARCSEC_RAD
