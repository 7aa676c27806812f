"""A catalogue of known orbits, and the uncertainty of those that state none."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import ARCSEC_RAD, GM_SUN_AU3_DAY2, JULIAN_YEAR_DAYS
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.state import State
from piazzi.ephemeris.swarm import carry_states, states_of_conics
from piazzi.pipeline.core.designations import is_permanent, is_provisional
from piazzi.pipeline.core.orbit import Magnitude, Orbit

Table = NDArray[np.void]

# The MPC's U bounds the run-off in longitude in a decade by 648,000″ to the power U/9. That has a
# margin of three. An orbit with no U is taken for a sound one of a few oppositions.
ASSUMED_U = 2.0
_RUNOFF_SIGMAS, _DECADE_DAYS = 3.0, 10 * JULIAN_YEAR_DAYS
# The run-off does not start from nothing at the last observation.
_LEAST_ELAPSED_DAYS = 10.0
# Far beyond the present distance, the size of an orbit says nothing of its errors.
_LARGEST_A_OVER_R = 10.0
# A slow orbit's U is mostly the doubt of its distant perihelion. Its speed was seen far better.
_WORST_SHARE_OF_SPEED = 0.05


class Sketch(NamedTuple):
    """A catalogue's row as bare numbers, for a fiftieth of what an `Orbit` costs to build."""

    tdb_days: float
    q_au: float
    e: float
    i_deg: float
    node_deg: float
    peri_deg: float
    days_since_perihelion: float
    h: float
    g: float
    u: float
    last_seen_tdb_days: float
    """This and the three before it are NaN where the catalogue does not say."""


class Runoff(NamedTuple):
    """An error of the mean anomaly that grows steadily away from a date."""

    rad_per_day: Any
    since_tdb_days: Any
    least_days: Any

    @classmethod
    def of(cls, u: Any, last_seen_tdb_days: Any, epoch_tdb_days: Any) -> Self:
        """With no date of the last observation, that is taken to be a year from the epoch."""
        runoff_rad = 648_000 ** (np.where(np.isnan(u), ASSUMED_U, u) / 9) * ARCSEC_RAD
        undated = np.isnan(last_seen_tdb_days)
        return cls(
            runoff_rad / (_RUNOFF_SIGMAS * _DECADE_DAYS),
            np.where(undated, epoch_tdb_days, last_seen_tdb_days),
            np.where(undated, JULIAN_YEAR_DAYS, _LEAST_ELAPSED_DAYS),
        )

    def shifts(self, states: Floats, tdb_days: Floats) -> Floats:
        """One sigma along the orbit, for states of (orbits, times, 6)."""
        rate, since, least = (np.reshape(column, (-1, 1)) for column in self)
        position, velocity = states[..., :3], states[..., 3:]
        r = np.sqrt(np.vecdot(position, position))
        inverse_a = 2 / r - np.vecdot(velocity, velocity) / GM_SUN_AU3_DAY2
        motion = np.sqrt(GM_SUN_AU3_DAY2 * np.fmax(inverse_a, 1 / (_LARGEST_A_OVER_R * r)) ** 3)
        late_days = np.minimum(rate / motion, _WORST_SHARE_OF_SPEED) * np.hypot(
            tdb_days - since, least
        )
        pull = -GM_SUN_AU3_DAY2 * position / r[..., None] ** 3
        shifts: Floats = np.concatenate([velocity, pull], axis=-1) * late_days[..., None]
        return shifts


def sketch_table(names: Sequence[str], sketches: Floats) -> Table:
    """The bulk of a catalogue, from a `Sketch` a row."""
    column = dict(zip(Sketch._fields, sketches.T, strict=True))
    runoff = Runoff.of(column["u"], column["last_seen_tdb_days"], column["tdb_days"])
    columns = {
        "name": np.array(names, dtype=str),
        "state": states_of_conics(column["tdb_days"], sketches[:, 1:7]),
        **{name: column[name] for name in ("tdb_days", "h", "g")},
        **runoff._asdict(),
    }
    table = np.empty(len(names), [(k, v.dtype, v.shape[1:]) for k, v in columns.items()])
    for name, values in columns.items():
        table[name] = values
    return table


def carried_to(table: Table, tdb_days: float) -> Table:
    """At one epoch, but for any orbit that strikes a body on the way."""
    states = carry_states(table["tdb_days"], table["state"], np.array([tdb_days]))[:, 0]
    arrived, table = np.isfinite(states[:, 0]), table.copy()
    table["state"][arrived], table["tdb_days"][arrived] = states[arrived], tdb_days
    return table


def orbit_of_row(row: np.void, state: State | None = None) -> Orbit:
    """At the row's own epoch, or from a later `state` of it."""
    h, g = float(row["h"]), float(row["g"])
    magnitude = None if math.isnan(h) else Magnitude(h, None, *([] if math.isnan(g) else [g]))
    state = state or State(float(row["tdb_days"]), np.array(row["state"]))
    return Orbit(str(row["name"]), state, ForceModel(), magnitude=magnitude)


@dataclass(frozen=True, eq=False)
class KnownOrbits:
    """One object may have several orbits here. The one that suits a tracklet best then counts."""

    orbits: Sequence[Orbit] = ()
    """Those with a covariance, samples or forces of their own."""
    table: Table = field(default_factory=lambda: np.empty(0, [("name", "U1")]))
    """All the others, from `sketch_table`."""
    qualities: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By name, the U and the date of the last observation of those `orbits` that state them."""

    def __len__(self) -> int:
        return len(self.orbits) + len(self.table)

    def __contains__(self, name: object) -> bool:
        return name in self.table["name"] or any(name == each.designation for each in self.orbits)

    def with_orbits(self, orbits: Iterable[Orbit]) -> Self:
        return replace(self, orbits=[*self.orbits, *orbits])


def is_designated(name: str) -> bool:
    """Whether the MPC gave this name. Any other is a tracklet's."""
    return is_permanent(name) or is_provisional(name)
