"""Places that share their errors must not count as independent."""

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.pipeline.observations.grouping import run_starts

# One night's places share their reference stars, clock and weather, and together are worth
# no more than four: Vereš et al. 2017.
PLACES_PER_NIGHT = 4

# A spacecraft that stares at one field, as TESS does for a month, carries the same errors
# from day to day as well. Such a run of D days counts as √D nights.
STARING_PLACES_PER_DAY = 12
LONGEST_GAP_IN_RUN_DAYS = 5


def crowding_factors(series: Integers, local_days: Floats, in_space: Mask) -> tuple[Floats, Floats]:
    """Factors on the sigmas: for the places of a night, and for the nights of a run.

    A series is one station's places of one object. Local days change at noon.
    """
    nights = np.floor(local_days)
    order = np.lexsort((nights, series))
    new_series, nights = run_starts(series[order]), nights[order]
    new_night = new_series | run_starts(nights)
    new_run = new_series | (np.diff(nights, prepend=nights[:1]) > LONGEST_GAP_IN_RUN_DAYS)

    night, run = np.cumsum(new_night) - 1, np.cumsum(new_run) - 1
    in_night, in_run = np.bincount(night)[night], np.bincount(run)[run]
    days_in_run = np.bincount(run, new_night)[run]
    staring = in_space[order] & (in_run >= STARING_PLACES_PER_DAY * days_in_run)

    nightly, running = np.empty((2, len(series)))
    nightly[order] = np.sqrt(np.maximum(in_night / PLACES_PER_NIGHT, 1))
    running[order] = np.where(staring, days_in_run**0.25, 1)
    return nightly, running
