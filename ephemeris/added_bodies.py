"""A user's own perturbers, recast as Chebyshev records so that they join the ephemeris."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.chebyshev import NO_CENTER, Segment, Series
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.planets import Ephemeris

# Enough for a main-belt orbit to rounding error, and for a near-Earth one to a metre.
_RECORD_DAYS = 16.0
_TERMS = 12
_POINTS = chebyshev.chebpts1(_TERMS)
# Spans are rounded out to 90 years, so that the arcs of a batch share a few tables.
_BLOCK_DAYS = 32_768.0
_ADDED_FILE = 2


def covering_span(ephemeris: Ephemeris, first_days: float, last_days: float) -> tuple[float, float]:
    first = (math.floor(first_days / _BLOCK_DAYS + 0.5) - 0.5) * _BLOCK_DAYS
    last = (math.floor(last_days / _BLOCK_DAYS + 0.5) + 0.5) * _BLOCK_DAYS
    return max(first, ephemeris.first_tdb_days), min(last, ephemeris.last_tdb_days)


def sample_times(first_days: float, last_days: float) -> Floats:
    """The times at which `with_added_bodies` needs each body's position."""
    count = math.ceil((last_days - first_days) / _RECORD_DAYS)
    records = np.arange(count)[:, None] + (_POINTS + 1) / 2
    return first_days + (last_days - first_days) / count * records.ravel()


def with_added_bodies(
    ephemeris: Ephemeris, positions_au: dict[str, Floats], first_days: float, last_days: float
) -> Ephemeris:
    files, segments, bodies = ephemeris.series
    data = np.array([_records(positions) for positions in positions_au.values()])
    _, count, size = data.shape
    record_days = (last_days - first_days) / count
    new_segments = [
        Segment(_ADDED_FILE, k * count * size, size, count, first_days, record_days, first_days)
        for k in range(len(data))
    ]
    new_bodies = [(len(segments) + k, len(segments) + k, NO_CENTER) for k in range(len(data))]

    # The Earth-Moon barycentre is no perturber, so it stays last, behind the new bodies.
    bodies = np.vstack([bodies[:-1], new_bodies, bodies[-1:]])
    bodies[bodies[:, 2] == len(ephemeris.body_names), 2] += len(data)
    added_file = data.ravel()
    added_file.flags.writeable = False
    return replace(
        ephemeris,
        body_names=(*ephemeris.body_names, *positions_au),
        series=Series((*files[:2], added_file), np.vstack([segments, new_segments]), bodies),
        first_tdb_days=first_days,
        last_tdb_days=last_days,
    )


def _records(positions_au: Floats) -> Floats:
    to_series = np.linalg.inv(chebyshev.chebvander(_POINTS, _TERMS - 1))
    series_km = np.einsum("tp,rpa->rat", to_series, positions_au.reshape(-1, _TERMS, 3) * AU_KM)
    return np.pad(series_km.reshape(-1, 3 * _TERMS), ((0, 0), (2, 0)))
