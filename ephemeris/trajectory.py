"""An integrated path, readable at any instant with no more integration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.collocation import position_weights, velocity_weights
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.integrator import Steps
from piazzi.ephemeris.lanes import Lanes, load, total
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import calendar_date
from piazzi.ephemeris.vectors import Vector, combine, dot, norm, vector_at

# The partials are good to about 1e-9, and are left with 1e-5.
_MOST_CANCELLATION = 1e4


class Impact(NamedTuple):
    body: str
    tdb_days: float
    """The end of the step that went below the surface, within minutes of the impact."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    steps: Steps
    end: Floats
    """Like a row of `steps.starts`, at the last edge."""
    model: ForceModel
    parameters: tuple[str, ...]
    """The names of the partials after the state's six."""
    impact: Impact | None = None

    @property
    def step_edges_tdb_days(self) -> Floats:
        return self.steps.edges_days

    @property
    def first_tdb_days(self) -> float:
        return float(self.steps.edges_days[0])

    @property
    def last_tdb_days(self) -> float:
        return float(self.steps.edges_days[-1])

    def states(self, tdb_days: ArrayLike) -> Floats:
        """Barycentric ICRF positions and velocities, a row for each time."""
        return self._columns(tdb_days, 0, 1)[:, :, 0]

    def partials(self, tdb_days: ArrayLike) -> Floats:
        """For each time, d(state) / d(initial state and parameters)."""
        return self._columns(tdb_days, 1, self.steps.starts.shape[1])

    def curvature_au(self, shifts: Floats) -> float:
        """How far, at most, the path of a shifted start strays from what the partials foresee."""
        return _curvature_au(self.steps, self.end, np.ascontiguousarray(shifts))

    def restarted(self, shifts: Floats, tdb_days: float) -> "Trajectory | None":
        """The path of a shifted start, with partials by the state at another date of it.

        It is as good as a new integration if the `curvature_au` is negligible. None if the date is
        not covered, or if the partials would lose too many digits.
        """
        if self.impact or not self.first_tdb_days <= tdb_days <= self.last_tdb_days:
            return None
        forward = np.eye(len(self.end))
        forward[1:, 1:7] = _evaluate(self.steps, np.array([tdb_days]), 1, len(self.end))[0].T
        mixing = np.linalg.inv(forward)
        if not (abs(mixing[1:7, 1:7]) @ abs(forward[1:7, 1:7])).trace() < _MOST_CANCELLATION:
            return None
        mixing[0, 1 : 1 + len(shifts)] = shifts
        edges_days, starts, accelerations = self.steps
        mixed = mixing @ accelerations.reshape(len(starts), len(mixing), -1)
        steps = Steps(edges_days, mixing @ starts, mixed.reshape(accelerations.shape))
        return replace(self, steps=steps, end=mixing @ self.end)

    def check_covers(self, first_tdb_days: float, last_tdb_days: float) -> None:
        if self.first_tdb_days <= first_tdb_days and last_tdb_days <= self.last_tdb_days:
            return
        if self.impact:
            body, tdb_days = self.impact
            raise PropagationError(f"The orbit hits {body.title()} on {calendar_date(tdb_days)}.")
        raise PropagationError(
            f"The trajectory covers only {calendar_date(self.first_tdb_days)} to "
            f"{calendar_date(self.last_tdb_days)}."
        )

    def _columns(self, tdb_days: ArrayLike, first: int, stop: int) -> Floats:
        times = np.array(tdb_days, dtype=float, ndmin=1)
        if len(times):
            self.check_covers(times.min(), times.max())
        return _evaluate(self.steps, times, first, stop)


class Instant(NamedTuple):
    """A time within a step, with the nodes' weights there."""

    step: int
    elapsed_days: float
    position_weights: Lanes
    velocity_weights: Lanes


@inlined
def locate(steps: Steps, tdb_days: float, offset_days: float, guess: int) -> Instant:
    """Find `tdb_days + offset_days`, trying the step `guess` first."""
    edges, time = steps.edges_days, tdb_days + offset_days
    low, high = guess, guess + 1
    if not edges[low] <= time <= edges[high]:
        low, high = 0, len(edges) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if edges[middle] <= time else (low, middle)
    length, elapsed = edges[high] - edges[low], (tdb_days - edges[low]) + offset_days
    return Instant(
        low,
        elapsed,
        length * length * position_weights(elapsed / length),
        length * velocity_weights(elapsed / length),
    )


@inlined
def position_at(steps: Steps, instant: Instant, column: int) -> Vector:
    k, elapsed, start = instant.step, instant.elapsed_days, steps.starts
    x, y, z = total(instant.position_weights * load(steps.accelerations, (k, column)))
    return (
        start[k, column, 0] + (elapsed * start[k, column, 3] + x),
        start[k, column, 1] + (elapsed * start[k, column, 4] + y),
        start[k, column, 2] + (elapsed * start[k, column, 5] + z),
    )


@inlined
def velocity_at(steps: Steps, instant: Instant, column: int) -> Vector:
    k, start = instant.step, steps.starts
    x, y, z = total(instant.velocity_weights * load(steps.accelerations, (k, column)))
    return start[k, column, 3] + x, start[k, column, 4] + y, start[k, column, 5] + z


@kernel
def _evaluate(steps: Steps, tdb_days: Floats, first_column: int, stop_column: int) -> Floats:
    values = np.empty((len(tdb_days), 6, stop_column - first_column))
    step = 0
    for row in range(len(tdb_days)):
        instant = locate(steps, tdb_days[row], 0.0, step)
        step = instant.step
        for column in range(first_column, stop_column):
            state = position_at(steps, instant, column) + velocity_at(steps, instant, column)
            for axis in range(6):
                values[row, axis, column - first_column] = state[axis]
    return values


@kernel
def _curvature_au(steps: Steps, end: Floats, shifts: Floats) -> float:
    """A displacement d leaves out d² / L, which then grows no faster than the partials do.

    L is the length over which the forces change, and no step is much longer.
    """
    displacement = growth = inverse_length = turning = 0.0
    for k in range(len(steps.edges_days)):
        columns = steps.starts[k] if k < len(steps.starts) else end
        speed = norm(vector_at(columns[0], 3))
        turning = max(turning, speed / norm(vector_at(columns[0], 0)))
        if k < len(steps.starts):
            # The mean of three steps, since the epoch may cut one short.
            days = steps.edges_days[min(k + 2, len(steps.starts))] - steps.edges_days[max(k - 1, 0)]
            inverse_length = max(inverse_length, 3.0 / (speed * days))
        moved = 0.0, 0.0, 0.0
        for j in range(len(shifts)):
            moved = combine(1.0, moved, shifts[j], vector_at(columns[j + 1], 0))
        displacement = max(displacement, dot(moved, moved))
        for j in range(6):
            growth = max(growth, norm(vector_at(columns[j + 1], 0)) * (1.0 if j < 3 else turning))
    return growth * displacement * inverse_length
