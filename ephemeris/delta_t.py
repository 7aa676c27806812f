"""ΔT = TT − UT for the centuries before atomic time."""

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import JULIAN_YEAR_DAYS

# Morrison, Stephenson, Hohenkerk & Zawilski 2021, Proc. R. Soc. A 477, 20200776, Table S15.
# Each row is the year in which a cubic begins, and its coefficients in seconds.
_LAST_YEAR = 1965
_SPLINE = np.array(
    [
        (-720, 20371.848, -9999.586, 776.247, 409.160),
        (-100, 11557.668, -5822.270, 1303.151, -503.433),
        (400, 6535.116, -5671.519, -298.291, 1085.087),
        (1000, 1650.393, -753.210, 184.811, -25.346),
        (1150, 1056.647, -459.628, 108.771, -24.641),
        (1300, 681.149, -421.345, 61.953, -29.414),
        (1500, 292.343, -192.841, -6.572, 16.197),
        (1600, 109.127, -78.697, 10.505, 3.018),
        (1650, 43.952, -68.089, 38.333, -2.127),
        (1720, 12.068, 2.507, 41.731, -37.939),
        (1800, 18.367, -3.481, -1.126, 1.918),
        (1810, 15.678, 0.021, 4.629, -3.812),
        (1820, 16.516, -2.157, -6.806, 3.250),
        (1830, 10.804, -6.018, 2.944, -0.096),
        (1840, 7.634, -0.416, 2.658, -0.539),
        (1850, 9.338, 1.642, 0.261, -0.883),
        (1855, 10.357, -0.486, -2.389, 1.558),
        (1860, 9.040, -0.591, 2.284, -2.477),
        (1865, 8.255, -3.456, -5.148, 2.720),
        (1870, 2.371, -5.593, 3.011, -0.914),
        (1875, -1.126, -2.314, 0.269, -0.039),
        (1880, -3.210, -1.893, 0.152, 0.563),
        (1885, -4.388, 0.101, 1.842, -1.438),
        (1890, -3.884, -0.531, -2.474, 1.871),
        (1895, -5.017, 0.134, 3.138, -0.232),
        (1900, -1.977, 5.715, 2.443, -1.257),
        (1905, 4.923, 6.828, -1.329, 0.720),
        (1910, 11.142, 6.330, 0.831, -0.825),
        (1915, 17.479, 5.518, -1.643, 0.262),
        (1920, 21.617, 3.020, -0.856, 0.008),
        (1925, 23.789, 1.333, -0.831, 0.127),
        (1930, 24.418, 0.052, -0.449, 0.142),
        (1935, 24.164, -0.419, -0.022, 0.702),
        (1940, 24.426, 1.645, 2.086, -1.106),
        (1945, 27.050, 2.499, -1.232, 0.614),
        (1950, 28.932, 1.127, 0.220, -0.277),
        (1953, 30.002, 0.737, -0.610, 0.631),
        (1956, 30.760, 1.409, 1.282, -0.799),
        (1959, 32.652, 1.577, -1.115, 0.507),
        (1962, 33.621, 0.868, 0.406, 0.199),
    ]
)
_KNOTS = np.append(_SPLINE[:, 0], _LAST_YEAR)

# Before the spline ΔT follows the parabola of tidal braking, joined on without a step:
# Stephenson, Morrison & Hohenkerk 2016, equation 4.1.
_TIDAL_S_PER_CENTURY2 = 32.5
_TIDAL_VERTEX_YEAR = 1825


def delta_t_s(days: Floats) -> Floats:
    """ΔT at a time before 1965, given in days from J2000 on any scale."""
    year = 2000 + days / JULIAN_YEAR_DAYS
    inside = np.clip(year, _KNOTS[0], _LAST_YEAR)
    row = np.searchsorted(_KNOTS[1:-1], inside, side="right")
    t = (inside - _KNOTS[row]) / (_KNOTS[row + 1] - _KNOTS[row])
    a0, a1, a2, a3 = (_SPLINE[row, column] for column in range(1, 5))
    braking = _tidal_s(np.minimum(year, _KNOTS[0])) - _tidal_s(_KNOTS[0])
    seconds: Floats = a0 + t * (a1 + t * (a2 + t * a3)) + braking
    return seconds


def _tidal_s(year: Floats) -> Floats:
    return _TIDAL_S_PER_CENTURY2 * ((year - _TIDAL_VERTEX_YEAR) / 100) ** 2
