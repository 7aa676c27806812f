"""Which of very many orbits may pass near some bodies: a quick integration that knows its limits.

Störmer's method of order eight takes one force evaluation a step (Hairer, Nørsett & Wanner 1993,
section III.10), and a block of objects takes each step together. It leaves out relativity. An orbit
that is too rough for its fixed step is reported as such, for the full integrator to follow.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.bodies import BODY_NAMES
from piazzi.ephemeris.compiler import kernel, subroutine
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.swarm import carry_states

STEP_DAYS = 8.0
# r(n+1) − 2 r(n) + r(n−1) = h² Σ σ(j) ∇ʲ a(n)
_STORMER = np.array([1, 0, 1 / 12, 1 / 12, 19 / 240, 3 / 40, 863 / 12096, 275 / 4032])
_ORDER = len(_STORMER)
# The limit on h² ∇⁷a, and the error in position that an orbit within it stays far below.
_ROUGHEST_AU, MARGIN_AU = 1e-7, 2e-3
_BLOCK = 128

Path = Callable[[Floats], Floats]
"""From TDB days to barycentric states. They must be true to a step beyond the dates searched."""


class Suspects(NamedTuple):
    near: Mask
    """(state, target)"""
    first_tdb_days: Floats
    """For each state, the passes lie between this and `last_tdb_days`, which may be infinite."""
    last_tdb_days: Floats


def may_pass(
    epochs_tdb_days: Floats,
    states: Floats,
    targets: Sequence[Path],
    within_au: Floats,
    first_tdb_days: float,
    last_tdb_days: float,
) -> Suspects:
    """Whatever is not suspected surely stays farther off than `within_au`."""
    ephemeris = load_ephemeris()
    start = np.median(epochs_tdb_days) // STEP_DAYS
    low = min(first_tdb_days // STEP_DAYS, start)
    high = max(last_tdb_days // STEP_DAYS + 1, start + _ORDER - 1)
    days = STEP_DAYS * np.arange(low, high + 1)
    near = np.zeros((len(states), len(targets)), dtype=bool)
    spans = np.tile([np.inf, -np.inf], (len(states), 1))
    if days[0] < ephemeris.first_tdb_days or days[-1] > ephemeris.last_tdb_days:
        return Suspects(~near, -spans[:, 0], -spans[:, 1])
    bodies = np.stack([ephemeris.states(name, days)[:, :3] for name in BODY_NAMES], axis=1)
    gm = np.array([ephemeris.gm(name) for name in BODY_NAMES]) * STEP_DAYS**2
    passed = np.stack([path(days)[:, :3] for path in targets], axis=1)
    is_watched = (days > first_tdb_days - STEP_DAYS) & (days < last_tdb_days + STEP_DAYS)
    opening = int(start - low) + np.arange(_ORDER)
    ways = np.arange(opening[0], len(days)), np.arange(opening[-1], -1, -1)
    for first in range(0, len(states), _BLOCK):
        rows = slice(first, first + _BLOCK)
        carried = carry_states(epochs_tdb_days[rows], states[rows], days[opening])
        begun = carried[:, :, :3].transpose(1, 2, 0)
        for nodes, positions in zip(ways, (begun, begun[::-1]), strict=True):
            world = bodies, gm, passed, within_au + MARGIN_AU, is_watched
            _follow(np.ascontiguousarray(positions), nodes, *world, near[rows], spans[rows])
    first_days, last_days = (days[0] + STEP_DAYS * (spans + np.array([-2, 2]))).T
    return Suspects(near, first_days, last_days)


@kernel
def _follow(
    opening: Floats,
    nodes: Integers,
    bodies: Floats,
    gm_h2: Floats,
    targets: Floats,
    within_au: Floats,
    is_watched: Mask,
    near: Mask,
    spans: Floats,
) -> None:
    """`opening` has the positions at the first eight `nodes`, as (node, axis, object)."""
    count = opening.shape[2]
    r, step, fall = opening[0].copy(), np.zeros((3, count)), np.zeros((3, count))
    differences, roughness = np.zeros((_ORDER, 3 * count)), np.zeros(3 * count)
    clearance, least = np.full((len(within_au), count), np.inf), np.empty(count)
    flat_r, flat_step, flat_fall = r.reshape(-1), step.reshape(-1), fall.reshape(-1)
    for n, node in enumerate(nodes):
        if 0 < n < _ORDER:
            known = opening[n].reshape(-1)
            for k in range(3 * count):
                flat_step[k] = known[k] - flat_r[k]
        for k in range(3 * count):
            flat_r[k] += flat_step[k]
        if n and is_watched[node] and is_watched[nodes[n - 1]]:
            _look(r, step, targets[node], targets[nodes[n - 1]], within_au, clearance, least)
            for k in range(count):
                if least[k] < 0.0:
                    spans[k, 0], spans[k, 1] = min(spans[k, 0], node), max(spans[k, 1], node)
        _attract(r, bodies[node], gm_h2, fall)
        for j in range(_ORDER):
            row, weight = differences[j], _STORMER[j]
            for k in range(3 * count):
                newest = flat_fall[k]
                flat_fall[k], row[k] = newest - row[k], newest
                flat_step[k] += weight * newest
        for k in range(3 * count if n >= _ORDER - 1 else 0):
            roughness[k] = max(roughness[k], abs(differences[-1, k]))
    for k in range(count):
        rough = max(roughness[k], roughness[count + k], roughness[2 * count + k])
        is_trusted = rough < _ROUGHEST_AU and np.isfinite(r[0, k])
        if not is_trusted:
            spans[k, 0], spans[k, 1] = -np.inf, np.inf
        for target in range(len(within_au)):
            near[k, target] |= not is_trusted or clearance[target, k] < 0.0


@subroutine
def _attract(r: Floats, bodies: Floats, gm_h2: Floats, fall: Floats) -> None:
    for k in range(r.shape[1]):
        fall[0, k] = fall[1, k] = fall[2, k] = 0.0
    for body in range(len(gm_h2)):
        bx, by, bz, gm = bodies[body, 0], bodies[body, 1], bodies[body, 2], gm_h2[body]
        for k in range(r.shape[1]):
            x, y, z = bx - r[0, k], by - r[1, k], bz - r[2, k]
            squared = x * x + y * y + z * z
            pull = gm / (squared * np.sqrt(squared))
            fall[0, k] += pull * x
            fall[1, k] += pull * y
            fall[2, k] += pull * z


@subroutine
def _look(
    r: Floats,
    step: Floats,
    now: Floats,
    before: Floats,
    within_au: Floats,
    clearance: Floats,
    least: Floats,
) -> None:
    """distance² − limit², along the chord of the last step.

    `clearance` keeps its least for each target so far, and `least` that for this step.
    """
    for k in range(len(least)):
        least[k] = np.inf
    for target in range(len(now)):
        tx, ty, tz = now[target, 0], now[target, 1], now[target, 2]
        mx, my, mz = tx - before[target, 0], ty - before[target, 1], tz - before[target, 2]
        limit = within_au[target] ** 2
        for k in range(r.shape[1]):
            x, y, z = r[0, k] - tx, r[1, k] - ty, r[2, k] - tz
            u, v, w = step[0, k] - mx, step[1, k] - my, step[2, k] - mz
            back = min(max((x * u + y * v + z * w) / (u * u + v * v + w * w), 0.0), 1.0)
            squared = (x - back * u) ** 2 + (y - back * v) ** 2 + (z - back * w) ** 2
            clearance[target, k] = min(clearance[target, k], squared - limit)
            least[k] = min(least[k], squared - limit)
