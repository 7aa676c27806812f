"""Derive the compact form of JPL's kernel SB441-N16: `python -m tests.validation.asteroids`."""

import numpy as np
from numpy.polynomial import chebyshev

from piazzi.ephemeris.asteroids import (
    COMPACT_FILE,
    FIRST_DAYS,
    JPL_KERNEL,
    LAST_DAYS,
    SERIES_DAYS,
)
from piazzi.ephemeris.bodies import ASTEROIDS
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.model import KernelFiles
from piazzi.ephemeris.planets import load_ephemeris

JPL = KernelFiles(asteroids=JPL_KERNEL)
# Later terms are under a metre, and so round to zero.
TERMS, SAMPLES = 80, 344
CREDIT = "Derived from SB441-N16 of NASA/JPL Solar System Dynamics (Farnocchia 2021)."


def jpl_ephemeris():
    """With the kernel itself, never what stands in for it."""
    ephemeris = load_ephemeris(JPL)
    assert ephemeris.paths[1].name == "sb441-n16.bsp", "Install the extra [sb441]."
    return ephemeris


def main():
    points = chebyshev.chebpts1(SAMPLES)
    starts = np.arange(FIRST_DAYS, LAST_DAYS, SERIES_DAYS)
    times = np.add.outer(starts, (points + 1) / 2 * SERIES_DAYS).ravel()
    states = np.array([jpl_ephemeris().states(body.name, times) for body in ASTEROIDS])
    positions_km = states[..., :3] * AU_KM
    least_squares = np.linalg.pinv(chebyshev.chebvander(points, TERMS - 1))
    series_km = least_squares @ positions_km.reshape(len(ASTEROIDS), len(starts), SAMPLES, 3)
    # Whole metres compress well, and the better with terms of one degree side by side.
    series_m = np.round(1000 * series_km).astype("<i8").transpose(2, 0, 1, 3).copy()
    np.savez_compressed(COMPACT_FILE, series_m=series_m, credit=CREDIT)


if __name__ == "__main__":
    main()
