"""One object's observations, ready to fit: dated in TDB, located, debiased and weighed."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Rows, Texts
from piazzi.pipeline.core.observations import Exclusion, Forced, Kind, Observations


class ModelStamp(NamedTuple):
    """Which error model weighed an arc. The table of 2017 has only a name."""

    name: str
    version: int | None = None
    digest: str | None = None


@dataclass(frozen=True, eq=False)
class Arc:
    """Rows are in order of time. Vectors are barycentric ICRF, one C-contiguous row each.

    In a radar row the angles are NaN, the observer is the receiver, and the sigma is the
    reported one in `observations`.
    """

    designation: str
    observations: Observations
    excluded: tuple[Exclusion, ...]
    error_model: ModelStamp

    tdb_days: Floats
    observer_au: Floats
    observer_au_per_day: Floats
    sun_au: Floats

    ra_rad: Floats
    """With the catalogue's bias and any bending of starlight taken out; `dec_rad` likewise."""
    dec_rad: Floats
    bias_ra_cosdec_arcsec: Floats
    bias_dec_arcsec: Floats
    station_bias_arcsec: Floats
    """(row, 2): the part of those biases that is the station's, and not the catalogue's."""
    clock_offset_s: Floats
    """Reported minus true time. It has been taken out of `tdb_days`."""

    sigma_ra_cosdec_arcsec: Floats
    """The total error of this one observation, with the parts that it shares."""
    sigma_dec_arcsec: Floats
    correlation: Floats
    sigma_time_s: Floats
    """Adds an error along the object's motion."""
    sigma_source: Texts
    """Which rule gave the sigmas, in words."""
    crowding: Floats
    """A factor of 1 or more on an error that is not learned, for all that rows share."""
    groups: Integers
    """(row, level): with which others it shares an error. The levels are those of `sharing`."""
    shared_arcsec: Floats
    """(row, level, 2): the sigmas of those parts of its error."""
    night_correlation: Floats
    night_time_s: Floats
    """The part of the timing error that the night shares."""
    design_factor: Floats
    """On the sigma, for rough methods that take the rows as independent (Kish 1965)."""
    tails: Floats
    """χ² is divided by this before it is judged, since a true sigma leaves no room for tails."""
    forced: Integers
    antennas: Floats
    """For a radar row, three geocentric vectors at reception: the receiver and the transmitter
    in au, and the unit vector of the Earth's axis."""
    radius_km: Floats
    """How far in front of the centre of mass a radar echo bounced, or how large the body is
    whose centre of light Gaia saw: NaN where its magnitudes must tell."""

    @cached_property
    def optical(self) -> Mask:
        return _read_only(np.equal(self.observations.kind, Kind.OPTICAL.value))

    @cached_property
    def offered(self) -> Mask:
        """The rows that the user has not forced out."""
        return _read_only(self.forced != Forced.OUT.value)

    @cached_property
    def severity(self) -> Floats:
        """Turns a row's χ² in the equations into that by which it is judged as an outlier."""
        return _read_only(self.crowding**2 / self.tails)

    @cached_property
    def typical_tails(self) -> float:
        """The arc's usual allowance for them, by which χ² is divided when orbits are compared."""
        return float(self.tails.sum()) / len(self)

    @cached_property
    def shares_errors(self) -> bool:
        return bool(np.count_nonzero(self.shared_arcsec) or np.count_nonzero(self.night_time_s))

    @cached_property
    def _nights(self) -> Integers:
        runs = _runs(self.tdb_days, _NIGHT_GAP_DAYS)
        day_of_run = np.floor(self.tdb_days - self.tdb_days[runs.searchsorted(runs)])
        return _read_only(_runs(runs + _runs(day_of_run, 0.5), 0.5))

    @property
    def columns(self) -> dict[str, Any]:
        """The arrays that have a row for each observation."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def with_radius(self, radius_km: float) -> Self:
        """For the rows that lack one."""
        return replace(self, radius_km=np.nan_to_num(self.radius_km, nan=radius_km))

    def __len__(self) -> int:
        return len(self.tdb_days)

    def __getitem__(self, rows: Rows) -> Self:
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        return self.part(rows, self.designation, self.excluded)

    def part(self, rows: Rows, designation: str, excluded: tuple[Exclusion, ...]) -> Self:
        columns = {name: column[rows] for name, column in self.columns.items()}
        return type(self)(
            designation, self.observations[rows], excluded, self.error_model, **columns
        )


_COLUMNS = tuple(field.name for field in fields(Arc)[4:])

# Shorter than any day's pause in observing from one site, and longer than a pause in a night.
_NIGHT_GAP_DAYS = 0.45
# An object is lost in the Sun's glare for at least about this long.
_APPARITION_GAP_DAYS = 100.0


def apparition_labels(tdb_days: Floats) -> Integers:
    """Number the apparitions of sorted times from 0."""
    return _runs(tdb_days, _APPARITION_GAP_DAYS)


def night_labels(arc: Arc) -> Integers:
    """Number the nights from 0. Round-the-clock coverage counts one night a day."""
    return arc._nights


def count_distinct(ordered: Floats | Integers) -> int:
    """How many different times, nights or apparitions there are among rows in order of time."""
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(ordered))


def _runs(values: Floats | Integers, gap: float) -> Integers:
    labels = np.zeros(len(values), dtype=np.int64)
    labels[1:] = values[1:] - values[:-1] > gap
    return np.add.accumulate(labels)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
