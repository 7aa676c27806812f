"""From a state and a force model to a trajectory."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.bodies import BODIES, BODY_NAMES, MAJOR_BODIES
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.errors import InputError, PropagationError
from piazzi.ephemeris.forces import FIRST_MASS_PARAMETER, Forces
from piazzi.ephemeris.integrator import OUT_OF_ROOM, STALLED, Steps, integrate, room_for
from piazzi.ephemeris.model import NONGRAV_TERMS, AddedPerturber, ForceModel, KernelFiles
from piazzi.ephemeris.node_cache import node_cache
from piazzi.ephemeris.planets import (
    Ephemeris,
    calendar_date,
    covering_span,
    load_ephemeris,
    sample_times,
    with_added_bodies,
)
from piazzi.ephemeris.spk import Series, barycentric_states
from piazzi.ephemeris.state import State
from piazzi.ephemeris.trajectory import Impact, Trajectory

# Room for steps as (a number, plus so many a day). The last suits a sungrazer on a one-year
# orbit or a temporary moon; what needs more is circling a planet closely.
_ROOM = ((24, 1 / 16), (400, 1 / 2), (8_000, 2))
_LEAST_SPAN_DAYS = 1e-6

_RELATIVISTIC_BODIES = {"all": len(MAJOR_BODIES), "sun": 1, "none": 0}
# An added body's mass is what is being sought, so steps are sized as if it were Ceres.
_ADDED_ENCOUNTER_GM = 1.4e-13
_ADDED_RADIUS_KM = 1.0

# From Pluto on, a perturber may itself be the target.
_FIRST_OBSERVABLE = BODY_NAMES.index("pluto")
# The slowest known flybys of a massive asteroid are at some 200 m/s, and far wider than this.
_SAME_POSITION_AU = 2e-3
_SAME_VELOCITY_AU_PER_DAY = 3e-5


def propagate(
    state: State,
    model: ForceModel,
    first_tdb_days: float,
    last_tdb_days: float,
    partials: Sequence[str] | None = None,
    begun: Trajectory | None = None,
) -> Trajectory:
    """Integrate both ways from the state's epoch until the two dates are covered.

    With `partials` the variational equations come too: for the initial state, and then for each
    parameter named. A path that strikes a body stops there, and records the `impact`.
    A path already `begun`, from the same state and with the same partials, is only lengthened.
    """
    first, last = min(first_tdb_days, state.tdb_days), max(last_tdb_days, state.tdb_days)
    ephemeris = load_ephemeris(model.kernels)
    ephemeris.check_covers(first_tdb_days, last_tdb_days)
    ephemeris.check_covers(first, last)
    if first == last:
        first, last = first - _LEAST_SPAN_DAYS, last + _LEAST_SPAN_DAYS
    ephemeris = _with_added(ephemeris, model, first, last)
    limits = ephemeris.first_tdb_days, ephemeris.last_tdb_days
    if first_tdb_days == last_tdb_days:
        # The state at a single date may start another run. Only a step's end is good enough.
        limits = max(float(first), limits[0]), min(float(last), limits[1])
    ends = (float(first), limits[0]), (float(last), limits[1])
    forces = _forces(without_self(model, state, ephemeris), ephemeris, tuple(partials or ()))

    if begun is None or begun.impact:
        begun = _unstarted(state, partials, model)
    for room in _ROOM:
        if path := _lengthened(begun, ephemeris, forces, ends, room):
            return path
    raise PropagationError("The orbit needs too many steps; it may be bound to a planet.")


def perturber_states(model: ForceModel, body: str, tdb_days: ArrayLike) -> Floats:
    """Barycentric states of any perturber of the model, a user's own included."""
    times = np.array(tdb_days, dtype=float, ndmin=1)
    ephemeris = _with_added(load_ephemeris(model.kernels), model, times.min(), times.max())
    return ephemeris.states(body, times)


def _unstarted(state: State, partials: Sequence[str] | None, model: ForceModel) -> Trajectory:
    columns = np.eye(1 if partials is None else 7 + len(partials), 6, -1)
    columns[0] = state.vector
    steps = room_for(0, len(columns))
    steps.edges_days[0] = state.tdb_days
    return Trajectory(steps, columns, model, tuple(partials or ()))


def _lengthened(
    path: Trajectory,
    ephemeris: Ephemeris,
    forces: Forces,
    ends: tuple[tuple[float, float], tuple[float, float]],
    room: tuple[int, float],
) -> Trajectory | None:
    """Each of the two `ends` is a date to reach and a date not to pass."""
    before_days, after_days = path.first_tdb_days - ends[0][0], ends[1][0] - path.last_tdb_days
    low = room[0] + int(room[1] * max(before_days, 0))
    high = low + len(path.steps.starts)
    steps = room_for(high + room[0] + int(room[1] * max(after_days, 0)), len(path.end))
    for new, old in zip(steps, path.steps, strict=True):
        new[low : low + len(old)] = old

    edges, impact = [low, high], None
    states = (path.steps.starts[0] if high > low else path.end).copy(), path.end.copy()
    world = ephemeris.series, node_cache(ephemeris), forces
    for side, lacking_days in enumerate((before_days, after_days)):
        if lacking_days <= 0 or steps.edges_days[edges[side]] == ends[side][1]:
            continue
        edges[side], stop = integrate(*world, steps, edges[side], states[side], *ends[side])
        reached_days = float(steps.edges_days[edges[side]])
        if stop == OUT_OF_ROOM:
            return None
        if stop == STALLED:
            raise PropagationError(f"The orbit is singular on {calendar_date(reached_days)}.")
        if stop >= 0:
            impact = Impact(ephemeris.body_names[stop], reached_days)
    low, high = edges
    taken = steps.edges_days[low : high + 1], steps.starts[low:high], steps.accelerations[low:high]
    return Trajectory(Steps(*taken), states[1], path.model, path.parameters, impact)


def _with_added(
    ephemeris: Ephemeris, model: ForceModel, first_days: float, last_days: float
) -> Ephemeris:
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
    model = ForceModel(kernels)
    positions = {}
    for body in added:
        path = propagate(State(body.tdb_days, np.array(body.state)), model, *span_days)
        positions[body.name] = path.states(times)[:, :3]
    return with_added_bodies(load_ephemeris(kernels), positions, *span_days)


@lru_cache(maxsize=32)
def _forces(model: ForceModel, ephemeris: Ephemeris, parameters: tuple[str, ...]) -> Forces:
    """The model, spelt out as the numbers that the kernels read."""
    names = ephemeris.body_names
    gm, gm_change, encounter_gm, radius_km = np.zeros((4, len(names)))
    for name in ("sun", *model.perturbers):
        index = _index(names, name)
        gm[index] = encounter_gm[index] = ephemeris.gm(name)
        radius_km[index] = BODIES[index].radius_km
    for added in model.added_perturbers:
        encounter_gm[names.index(added.name)] = _ADDED_ENCOUNTER_GM
        radius_km[names.index(added.name)] = _ADDED_RADIUS_KM
    for name, change in model.gm_changes:
        gm_change[_index(names, name)] = change

    codes = [
        NONGRAV_TERMS.index(name)
        if name in NONGRAV_TERMS
        else FIRST_MASS_PARAMETER + names.index(model.body_of(name))
        for name in parameters
    ]
    constant = ephemeris.constants
    sun_au, earth_au = constant["ASUN"] / AU_KM, constant["RE"] / AU_KM
    j2, j3, j4 = (model.j2 * constant[f"J{n}E"] * earth_au**n for n in (2, 3, 4))
    a1, a2, a3 = map(float, model.nongrav_au_per_day2)
    alpha, r0_au, m, n, k = map(float, model.nongrav_law)
    return Forces(
        gm=gm,
        gm_change=gm_change,
        encounter_gm=encounter_gm,
        radius_au=radius_km / AU_KM,
        relativistic_bodies=_RELATIVISTIC_BODIES[model.relativity],
        sun_zonals=(model.j2 * constant["J2SUN"] * sun_au**2, 0.0, 0.0),
        earth_zonals=(j2, j3, j4),
        nongrav=(a1, a2, a3),
        nongrav_law=(alpha, r0_au, m, n, k),
        nongrav_delay_days=float(model.nongrav_delay_days),
        parameters=np.array(codes, dtype=np.int64),
    )


def _index(names: tuple[str, ...], name: str) -> int:
    if name not in names:
        raise InputError(f"The force model names {name!r}, which the ephemeris lacks.")
    return names.index(name)


def without_self(model: ForceModel, state: State, ephemeris: Ephemeris) -> ForceModel:
    """An object that moves with a perturber is that body, and must not attract itself."""
    row = companion(_observable_at(ephemeris, state.tdb_days), np.array(state.vector, dtype=float))
    return model if row < 0 else model.without(ephemeris.body_names[_FIRST_OBSERVABLE + row])


def observable_states(ephemeris: Ephemeris, tdb_days: Floats) -> Floats:
    """(body, time, 6), of the perturbers that may themselves be targets: the ephemeris's last."""
    return _states_from(ephemeris.series, _FIRST_OBSERVABLE, tdb_days)


@lru_cache(maxsize=16)
def _observable_at(ephemeris: Ephemeris, tdb_days: float) -> Floats:
    return observable_states(ephemeris, np.array([tdb_days], dtype=float)).reshape(-1, 6)


@kernel
def _states_from(series: Series, first_body: int, tdb_days: Floats) -> Floats:
    states = np.empty((len(series.bodies) - 1 - first_body, len(tdb_days), 6))
    for body in range(len(states)):
        of_body = barycentric_states(series, first_body + body, tdb_days)
        for row in range(len(tdb_days)):
            for axis in range(6):
                states[body, row, axis] = of_body[row, axis]
    return states


@kernel
def companion(states: Floats, vector: Floats) -> int:
    """The row that moves with `vector`, or -1."""
    for row in range(len(states)):
        apart = 0.0
        for axis in range(6):
            limit = _SAME_POSITION_AU if axis < 3 else _SAME_VELOCITY_AU_PER_DAY
            apart += ((states[row, axis] - vector[axis]) / limit) ** 2
        if apart < 1.0:
            return row
    return -1
