"""Whether an object is itself one of the perturbers, and so must not feel that body's pull.

A name is no proof, since a running number or a simulation may use Ceres's. It only makes a rougher
match enough. Whatever its name, the integrator drops a perturber that an object moves with exactly.
"""

import math
from contextlib import suppress

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.bodies import BODIES
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, LIGHT_AU_PER_DAY
from piazzi.ephemeris.errors import PiazziError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import observable_states, propagate
from piazzi.ephemeris.state import State
from piazzi.ephemeris.vectors import combine, dot, norm, vector_at
from piazzi.pipeline.core.arc import Arc

_NAMES_BY_NUMBER = {str(body.number): body.name for body in BODIES if body.number}
# Ten times the integrator's limits: 3 million km and 500 m/s. From that far, Ceres moves an
# orbit by a thousandth of the distance in a year, so a false pull would hardly make it worse.
_NAMESAKE_LIMITS = np.repeat([2e-2, 3e-4], 3)
# Even the observations of 1801 are within an arcminute of Ceres.
_SAME_DIRECTION_RAD, _NAMESAKE_DIRECTION_RAD = 60 * ARCSEC_RAD, 600 * ARCSEC_RAD
# So many observations are compared, from all along the arc. One may be a blunder.
_COMPARED, _MISSES_ALLOWED = 5, 1


def without_namesake(model: ForceModel, designation: str, state: State) -> ForceModel:
    """The forces on an orbit: all but a perturber that has its name and nearly its state."""
    for body, states in _namesakes(model, designation, np.array([state.tdb_days])).items():
        if np.linalg.norm((states[0] - state.vector) / _NAMESAKE_LIMITS) < 1:
            model = model.without(body)
    return model


def moves_together(relative: Floats, designation: str, body: str) -> bool:
    """Whether an object is this body, given the difference of their states."""
    is_namesake = body in (designation, _NAMES_BY_NUMBER.get(designation))
    return bool(np.linalg.norm(relative / _NAMESAKE_LIMITS) < (1 if is_namesake else 0.1))


def without_observed(model: ForceModel, arc: Arc) -> ForceModel:
    """The forces for a fit, which the first rough orbit needs: all but the perturber observed."""
    rows = np.flatnonzero(arc.optical & arc.offered)
    if len(rows) <= 2 * _MISSES_ALLOWED:
        return model
    gaps = min(len(rows), _COMPARED) - 1
    rows = rows[[round(k * (len(rows) - 1) / gaps) for k in range(gaps + 1)]]
    times, seen = arc.tdb_days[rows], (arc.observer_au[rows], arc.ra_rad[rows], arc.dec_rad[rows])
    for body, states in _namesakes(model, arc.designation, times).items():
        if _body_seen(states[None], *seen, _NAMESAKE_DIRECTION_RAD) >= 0:
            model = model.without(body)
    with suppress(PiazziError):
        ephemeris = load_ephemeris(model.kernels)
        ephemeris.check_covers(times[0], times[-1])
        states = observable_states(ephemeris, times)
        if (row := _body_seen(states, *seen, _SAME_DIRECTION_RAD)) >= 0:
            model = model.without(ephemeris.body_names[row - len(states)])
    return model


@kernel
def _body_seen(
    states: Floats, observer_au: Floats, ra_rad: Floats, dec_rad: Floats, limit_rad: float
) -> int:
    """Which of the `states`, of (body, time, 6), lie in the observed directions; or -1."""
    for body in range(len(states)):
        misses = 0
        for row in range(len(ra_rad)):
            state, ra, dec = states[body, row], ra_rad[row], dec_rad[row]
            line = combine(1.0, vector_at(state, 0), -1.0, vector_at(observer_au[row], 0))
            line = combine(1.0, line, -norm(line) / LIGHT_AU_PER_DAY, vector_at(state, 3))
            seen = math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)
            misses += dot(line, seen) < math.cos(limit_rad) * norm(line)
        if misses <= _MISSES_ALLOWED:
            return body
    return -1


def _namesakes(model: ForceModel, designation: str, tdb_days: Floats) -> dict[str, Floats]:
    """The states of each perturber that bears this name."""
    found = {}
    with suppress(PiazziError):  # Beyond the ephemeris, which whatever comes next will report.
        if (body := _NAMES_BY_NUMBER.get(designation)) in model.perturbers:
            found[body] = load_ephemeris(model.kernels).states(body, tdb_days)
        for added in model.added_perturbers:
            if added.name == designation:
                start = State(added.tdb_days, np.array(added.state))
                path = propagate(start, ForceModel(model.kernels), tdb_days[0], tdb_days[-1])
                found[added.name] = path.states(tdb_days)
    return found
