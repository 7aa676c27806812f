"""From a state and a force model to a trajectory."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.added_bodies import covering_span, sample_times, with_added_bodies
from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.force_table import force_table
from piazzi.ephemeris.forces import Forces
from piazzi.ephemeris.integrator import OUT_OF_ROOM, STALLED, Steps, integrate
from piazzi.ephemeris.lanes import NODE_COUNT
from piazzi.ephemeris.model import AddedPerturber, ForceModel, KernelFiles
from piazzi.ephemeris.node_cache import node_cache
from piazzi.ephemeris.planets import Ephemeris, calendar_date, load_ephemeris
from piazzi.ephemeris.self_attraction import without_self
from piazzi.ephemeris.state import State
from piazzi.ephemeris.trajectory import Impact, Trajectory

# Room for steps as (a number, plus so many a day). The last suits a sungrazer on a one-year
# orbit or a temporary moon; what needs more is circling a planet closely.
_ROOM = ((24, 1 / 16), (400, 1 / 2), (8_000, 2))
_LEAST_SPAN_DAYS = 1e-6


def propagate(
    state: State,
    model: ForceModel,
    first_tdb_days: float,
    last_tdb_days: float,
    partials: Sequence[str] | None = None,
) -> Trajectory:
    """Integrate both ways from the state's epoch until the two dates are covered.

    With `partials` the variational equations come too: for the initial state, and then for each
    parameter named. A path that strikes a body stops there, and records the `impact`.
    """
    first, last = min(first_tdb_days, state.tdb_days), max(last_tdb_days, state.tdb_days)
    load_ephemeris(model.kernels).check_covers(first_tdb_days, last_tdb_days)
    load_ephemeris(model.kernels).check_covers(first, last)
    if first == last:
        first, last = first - _LEAST_SPAN_DAYS, last + _LEAST_SPAN_DAYS
    ephemeris = _ephemeris_of(model, first, last)
    limits = ephemeris.first_tdb_days, ephemeris.last_tdb_days
    if first_tdb_days == last_tdb_days:
        # The state at a single date may start another run. Only a step's end is good enough.
        limits = max(float(first), limits[0]), min(float(last), limits[1])
    ends = (float(first), limits[0]), (float(last), limits[1])
    forces = force_table(without_self(model, state, ephemeris), ephemeris, tuple(partials or ()))

    start = np.zeros((1 if partials is None else 7 + len(partials), 6))
    start[0] = state.vector
    if partials is not None:
        start[1:7] = _IDENTITY
    for room in _ROOM:
        if trajectory := _integrate(ephemeris, forces, state.tdb_days, start, ends, room):
            return trajectory
    raise PropagationError("The orbit needs too many steps; it may be bound to a planet.")


def perturber_states(model: ForceModel, body: str, tdb_days: ArrayLike) -> Floats:
    """Barycentric states of any perturber of the model, a user's own included."""
    times = np.array(tdb_days, dtype=float, ndmin=1)
    return _ephemeris_of(model, times.min(), times.max()).states(body, times)


_IDENTITY = np.eye(6)


def _integrate(
    ephemeris: Ephemeris,
    forces: Forces,
    epoch_days: float,
    start: Floats,
    ends: tuple[tuple[float, float], tuple[float, float]],
    room: tuple[int, float],
) -> Trajectory | None:
    """Each of the two `ends` is a date to reach and a date not to pass."""
    (first_days, _), (last_days, _) = ends
    before = room[0] + int(room[1] * (epoch_days - first_days))
    count = before + room[0] + int(room[1] * (last_days - epoch_days))
    steps = Steps(
        np.empty(count + 1),
        np.empty((count, len(start), 6)),
        np.empty((count, len(start), 3, NODE_COUNT)),
    )
    steps.edges_days[before] = epoch_days

    edges, impact = [], None
    for goal_days, limit_days in ends:
        if epoch_days in (goal_days, limit_days):
            edges.append(before)
            continue
        world = ephemeris.series, node_cache(ephemeris), forces
        edge, stop = integrate(*world, steps, before, start.copy(), goal_days, limit_days)
        reached_days = float(steps.edges_days[edge])
        if stop == OUT_OF_ROOM:
            return None
        if stop == STALLED:
            raise PropagationError(f"The orbit is singular on {calendar_date(reached_days)}.")
        if stop >= 0:
            impact = Impact(ephemeris.body_names[stop], reached_days)
        edges.append(edge)
    low, high = edges
    taken = steps.edges_days[low : high + 1], steps.starts[low:high], steps.accelerations[low:high]
    return Trajectory(Steps(*taken), impact)


def _ephemeris_of(model: ForceModel, first_days: float, last_days: float) -> Ephemeris:
    ephemeris = load_ephemeris(model.kernels)
    if not model.added_perturbers:
        return ephemeris
    ephemeris.check_covers(first_days, last_days)
    span = covering_span(ephemeris, first_days, last_days)
    return _extended_ephemeris(model.kernels, model.added_perturbers, span)


@lru_cache(maxsize=4)
def _extended_ephemeris(
    kernels: KernelFiles, added: tuple[AddedPerturber, ...], span_days: tuple[float, float]
) -> Ephemeris:
    times = sample_times(*span_days)
    model = replace(ForceModel(), kernels=kernels)
    positions = {}
    for body in added:
        path = propagate(State(body.tdb_days, np.array(body.state)), model, *span_days)
        positions[body.name] = path.states(times)[:, :3]
    return with_added_bodies(load_ephemeris(kernels), positions, *span_days)
