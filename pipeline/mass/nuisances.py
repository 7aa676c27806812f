"""What else moves a test body: the other masses, the perturbers' own errors, and its drift.

Each is an unknown with a prior. Only those that the body's orbit cannot absorb are brought in.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.belt import belt, belt_positions
from piazzi.ephemeris.bodies import MAJOR_BODIES
from piazzi.ephemeris.constants import AU_KM, JULIAN_YEAR_DAYS, KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import perturber_states
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.mass.equations import Block
from piazzi.pipeline.mass.model import MassModel
from piazzi.pipeline.mass.perturbers import Perturber
from piazzi.pipeline.mass.pulls import Sensitivity
from piazzi.pipeline.mass.result import Unknown
from piazzi.pipeline.measurement.equations import equations_along
from piazzi.pipeline.prediction.spread import square_root

# An unknown that shifts a body's residuals by less than this, all told, adds under a thousandth
# to the variance of any result from that body. Its pull counts down to a third of that.
LEAST_ERROR_SIGMAS, LEAST_PULL_SIGMAS = 0.03, 0.01
# For an asteroid with no covariance. JPL's orbits of 2022 leave its own kernel of the 16 by an RMS
# of 30 km in 2020, 90 km in 1950, 570 km in 1900 and 1,270 km in 1850.
_ASSUMED_OFFSET_KM, _ASSUMED_KM_A_YEAR, _BEST_KNOWN_TDB_DAYS = 30.0, 6.0, 10 * JULIAN_YEAR_DAYS
# No two bodies keep this close for half an arc.
_ITSELF_AU, _NODES_COMPARED = 2e-3, 9
# So many columns are formed at once, which bounds the memory of a long arc.
CELLS_AT_ONCE = 2_000_000
_FAR_AU, _NUDGE_AU = 1e6, 1e-6
_PLANETS = {body.name for body in MAJOR_BODIES if not body.number}


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A solved body among the perturbers. Every column is what its orbit leaves of an effect."""

    block: Block
    model: MassModel
    drift_sigmas: dict[str, float]
    """For each term that its fit did not detect, how large that may be."""

    @cached_property
    def trajectory(self) -> Trajectory:
        arc, orbit = self.block.body[:2]
        with_terms = replace(orbit, free=tuple(self.drift_sigmas))
        return with_terms.trajectory(arc.tdb_days[0], arc.tdb_days[-1], partials=True)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        arc, orbit = self.block.body[:2]
        return Sensitivity.of(orbit, self.trajectory, arc.tdb_days, self.block.augmented)

    @cached_property
    def drifts(self) -> Floats:
        """For one prior sigma of each term."""
        if not self.drift_sigmas:
            return self.block.augmented[:, :, :0]
        partials = equations_along(*self.block.body[:2], self.trajectory).weighted_partials
        return self.left_over(partials[:, :, 6:] * list(self.drift_sigmas.values()))[0]

    @cached_property
    def others_au(self) -> Floats:
        """(node, axis, other perturber). One that is the body itself, or is off, is far away."""
        days, forces = self.sensitivity.tdb_days, self.block.body.orbit.model
        rows = {each.name: row for row, each in enumerate(belt())}
        others = [perturber for perturber, _ in self.model.others]
        if self.model.has_belt:
            columns = [rows[each.in_belt.name] if each.in_belt else 0 for each in others]
            positions = np.take(self._belt_au, columns, axis=2)
        else:
            positions = np.empty((len(days), 3, len(others)))
        for k, each in enumerate(others):
            if each.acts_in(forces):
                positions[:, :, k] = states_of(each, forces, days)[:, :3]
            elif not (self.model.has_belt and each.in_belt):
                positions[:, :, k] = _FAR_AU
        nodes = np.linspace(0, len(days) - 1, _NODES_COMPARED).astype(int)
        apart = np.linalg.norm(
            positions[nodes] - self.sensitivity.position_au[nodes, :, None], axis=1
        )
        positions[:, :, np.median(apart, axis=0) < _ITSELF_AU] = _FAR_AU
        return positions

    @cached_property
    def _belt_au(self) -> Floats:
        return belt_positions(self.sensitivity.tdb_days)

    def with_priors(self) -> tuple[Block, list[Unknown]]:
        """The body's equations with the shared unknowns that matter to it, and then its drifts."""
        forces, unknowns, columns = self.block.body.orbit.model, [], []
        offsets = self._suns_recoil()
        for first, per_gm, sizes in self.pulls():
            others = self.model.others[first : first + len(sizes)]
            lacking = np.array([prior.gm_km3_s2 - each.gm_in(forces) for each, prior in others])
            offsets += per_gm @ (lacking * (np.abs(lacking) * sizes > LEAST_PULL_SIGMAS))
            sigmas = np.array([prior.sigma_km3_s2 for _, prior in others])
            telling = np.flatnonzero(sigmas * sizes > LEAST_ERROR_SIGMAS)
            unknowns += [Unknown("mass", others[k].perturber.name) for k in telling]
            columns.append(per_gm[:, :, telling] * sigmas[telling])
        if errors := dict(self._orbit_errors()):
            effects, sizes = self.left_over(self.sensitivity.effect(np.dstack([*errors.values()])))
            unknowns += compress(errors, sizes > LEAST_ERROR_SIGMAS)
            columns.append(effects[:, :, sizes > LEAST_ERROR_SIGMAS])
        unknowns += [Unknown("drift", term) for term in self.drift_sigmas]
        return self.block.with_nuisances(np.dstack([*columns, self.drifts]), offsets), unknowns

    def pulls(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Of 1 km³/s² of the other perturbers, some at a time: the first's index, `left_over`."""
        count = max(1, CELLS_AT_ONCE // (2 * len(self.block.body.arc)))
        for first in range(0, len(self.model.others), count):
            kicks = self.sensitivity.kicks(self.others_au[:, :, first : first + count])
            yield first, *self.left_over(self.sensitivity.effect(kicks))

    def left_over(self, effects: Floats) -> tuple[Floats, Floats]:
        """What remains of each effect once the orbit is refitted, and its length in sigmas."""
        whitened = self.block.whitened(effects)
        orbit, root = self._orthonormal
        absorbed = orbit.T @ whitened
        sizes = np.linalg.norm(whitened - orbit @ absorbed, axis=0)
        own = self.block.augmented[:, :, : len(root)].reshape(-1, len(root))
        return effects - (own @ (root @ absorbed)).reshape(effects.shape), sizes

    @cached_property
    def _orthonormal(self) -> tuple[Floats, Floats]:
        root = self.block.elimination.root
        return self.block.rows[:, : len(root)] @ root, root

    def _suns_recoil(self) -> Floats:
        """DE440's Sun already feels the belt, so the indirect term of that much is put back."""
        if not self.model.has_belt:
            return np.zeros(self.block.augmented.shape[:2])
        gm = np.array([each.gm_au3_day2 for each in belt()]) * KM3_S2_PER_AU3_DAY2
        kicks = self.sensitivity.suns_kicks(self._belt_au) @ gm
        return self.left_over(self.sensitivity.effect(kicks[:, :, None]))[0][:, :, 0]

    def _orbit_errors(self) -> Iterator[tuple[Unknown, Floats]]:
        """How the kicks of a perturber that is weighed change with each sigma of its orbit."""
        days, forces = self.sensitivity.tdb_days, self.block.body.orbit.model
        for perturber, acts, own_gm in zip(*self.block.masses[:3], strict=True):
            if acts and perturber.name not in _PLANETS:
                states = states_of(perturber, forces, days)
                shifts = _displacements(perturber, days, states)
                # A slope, since a poor orbit's sigma may be far more than the distance of a pass.
                nudge = _NUDGE_AU / np.abs(shifts).max(axis=(0, 1)).clip(_NUDGE_AU)
                kicks, path = self.sensitivity.kicks, states[:, :3, None]
                changes = (kicks(path + nudge * shifts) - kicks(path)) / nudge
                gm = perturber.known_gm_km3_s2 or own_gm
                for axis in range(len(nudge)):
                    yield Unknown("orbit", perturber.name, axis), gm * changes[:, :, axis]


def states_of(perturber: Perturber, forces: ForceModel, tdb_days: Floats) -> Floats:
    if perturber.added:
        return perturber_states(forces, perturber.name, tdb_days)
    return load_ephemeris(forces.kernels).states(perturber.name, tdb_days)


def _displacements(perturber: Perturber, tdb_days: Floats, states: Floats) -> Floats:
    """(node, axis, error): independent errors of one sigma in a perturber's path, in au."""
    if (orbit := perturber.orbit) and orbit.covariance is not None:
        path = orbit.trajectory(tdb_days[0], tdb_days[-1], partials=True)
        return np.asarray(path.partials(tdb_days)[:, :3] @ square_root(orbit.covariance))
    forward = states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True)
    years = (tdb_days - _BEST_KNOWN_TDB_DAYS) / JULIAN_YEAR_DAYS
    offsets = np.broadcast_to(_ASSUMED_OFFSET_KM * np.eye(3), (len(tdb_days), 3, 3))
    return np.dstack([offsets, _ASSUMED_KM_A_YEAR * years[:, None] * forward]) / AU_KM
