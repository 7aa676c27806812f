"""A target that is itself a perturber must not be pulled by its own ephemeris."""

from functools import lru_cache

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.bodies import BODIES, BODY_NAMES
from piazzi.ephemeris.chebyshev import Series, barycentric_states
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.state import State

_NAMES_BY_NUMBER = {str(body.number): body.name for body in BODIES if body.number}
OBSERVABLE_PERTURBERS = tuple(_NAMES_BY_NUMBER.values())
_FIRST_OBSERVABLE = BODY_NAMES.index(OBSERVABLE_PERTURBERS[0])

# The slowest known flybys of a massive asteroid are at some 200 m/s, and far wider than this.
_SAME_PLACE_AU = 2e-3
_SAME_VELOCITY_AU_PER_DAY = 3e-5


def without_designation(model: ForceModel, designation: str) -> ForceModel:
    """The model for an object known by name, such as "4" for Vesta."""
    name = _NAMES_BY_NUMBER.get(designation, designation)
    added = (body.name for body in model.added_perturbers)
    return model.without(name) if designation in _NAMES_BY_NUMBER or name in added else model


def without_self(model: ForceModel, state: State, ephemeris: Ephemeris) -> ForceModel:
    """The model for an object under any name: one that moves with a perturber is that body."""
    states = _observable_states(ephemeris, state.tdb_days)
    row = _companion(states, np.array(state.vector, dtype=float))
    return model if row < 0 else model.without(ephemeris.body_names[_FIRST_OBSERVABLE + row])


@lru_cache(maxsize=16)
def _observable_states(ephemeris: Ephemeris, tdb_days: float) -> Floats:
    return _states_from(ephemeris.series, _FIRST_OBSERVABLE, np.array([tdb_days], dtype=float))


@kernel
def _states_from(series: Series, first_body: int, tdb_days: Floats) -> Floats:
    states = np.empty((len(series.bodies) - 1 - first_body, 6))
    for row in range(len(states)):
        state = barycentric_states(series, first_body + row, tdb_days)
        for axis in range(6):
            states[row, axis] = state[0, axis]
    return states


@kernel
def _companion(states: Floats, vector: Floats) -> int:
    for row in range(len(states)):
        apart = 0.0
        for axis in range(6):
            limit = _SAME_PLACE_AU if axis < 3 else _SAME_VELOCITY_AU_PER_DAY
            apart += ((states[row, axis] - vector[axis]) / limit) ** 2
        if apart < 1.0:
            return row
    return -1
