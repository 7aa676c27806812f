"""Nights and apparitions: the natural clumps of an object's observations."""

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.pipeline.observations.arc import Arc

# Shorter than any day's pause in observing from one place, and longer than a pause in a night.
_NIGHT_GAP_DAYS = 0.45
# An object is lost in the Sun's glare for at least about this long.
_APPARITION_GAP_DAYS = 100.0


def apparition_labels(tdb_days: Floats) -> Integers:
    """Number the apparitions of sorted times from 0."""
    return _runs(tdb_days, _APPARITION_GAP_DAYS)


def night_labels(arc: Arc) -> Integers:
    """Number the nights from 0. Round-the-clock coverage counts one night a day."""
    times = arc.tdb_days
    runs = _runs(times, _NIGHT_GAP_DAYS)
    day_of_run = np.floor(times - times[runs.searchsorted(runs)])
    return _runs(runs + _runs(day_of_run, 0.5), 0.5)


def _runs(values: Floats | Integers, gap: float) -> Integers:
    labels = np.zeros(len(values), dtype=np.int64)
    np.cumsum(values[1:] - values[:-1] > gap, out=labels[1:])
    return labels
