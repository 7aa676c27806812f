"""The orbits that a covariance allows, each named by its offset from the best one in sigmas."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.elements import ELEMENT_SETS, ElementSet
from piazzi.ephemeris.errors import InputError, PropagationError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.measurement.equations import Equations, linearize

# Near its observations an orbit's position is known about as well as its semi-major axis, or
# better. A position this much worse has drifted along the orbit, into an arc that is curved
# in Cartesian coordinates and straight in the elements.
DRIFTED = 2.0
# Elements stay Gaussian only while every likely orbit is far from a parabola.
LARGEST_RELATIVE_SIGMA_OF_A = 0.01
# A step along the line of variation leaves alone this part of a miss, which its bend may have made.
LEFT_TO_THE_BEND, MOST_STEPS = 0.3, 12


@dataclass(frozen=True, eq=False)
class Spread:
    best: Orbit
    root: Floats
    """The change of the state and the free parameters for one sigma along each axis."""
    elements: ElementSet
    """The coordinates in which the spread is taken to be Gaussian."""
    _values: Floats
    _root_in_elements: Floats

    @classmethod
    def of(cls, orbit: Orbit, covariance: Floats) -> Self:
        ephemeris, root = load_ephemeris(orbit.model.kernels), square_root(covariance)
        elements = ELEMENT_SETS["equinoctial" if _has_drifted(orbit, root) else "cartesian"]
        in_elements = elements.jacobian(orbit.state, ephemeris) @ root[:6]
        return cls(orbit, root, elements, elements.from_state(orbit.state, ephemeris), in_elements)

    def orbit(self, sigmas: Floats) -> Orbit:
        orbit = self.best.shifted(self.root @ sigmas)
        values = self._values + self._root_in_elements @ sigmas
        ephemeris = load_ephemeris(orbit.model.kernels)
        return replace(orbit, state=self.elements.to_state(values, orbit.state.tdb_days, ephemeris))

    def root_at(self, orbit: Orbit) -> Floats:
        """`root` as it is at another of these orbits."""
        jacobian = self.elements.jacobian(orbit.state, load_ephemeris(orbit.model.kernels))
        return np.vstack([np.linalg.solve(jacobian, self._root_in_elements), self.root[6:]])


def square_root(covariance: Floats) -> Floats:
    """L with L Lᵀ = covariance, even one that a fixed element has made singular."""
    scale = np.sqrt(covariance.diagonal().clip(0))
    scale[scale == 0] = 1.0
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    root: Floats = scale[:, None] * axes * np.sqrt(variances.clip(0))
    return root


def likely_orbits(orbit: Orbit, count: int) -> list[Orbit]:
    """The orbit's own samples if it has any, or else `count` drawn from its covariance."""
    if orbit.samples or orbit.covariance is None:
        return [replace(orbit, state=state, samples=()) for state in orbit.samples]
    spread = Spread.of(orbit, orbit.covariance)
    return [spread.orbit(sigmas) for sigmas in balanced_draws(count, len(spread.root))]


def sample_offsets(orbit: Orbit, arc: Arc, best: Equations) -> list[Floats]:
    """Each sample's computed positions less the best orbit's, if it reaches these dates."""
    offsets = []
    for sample in likely_orbits(orbit, len(orbit.samples)):
        with suppress(PropagationError):
            offsets.append(best.residuals - linearize(arc, sample, partials=False).residuals)
    return offsets


@cache
def balanced_draws(count: int, size: int) -> Floats:
    """Fixed normal deviates, adjusted to a mean of exactly 0 and a covariance of exactly 1.

    Where the problem is linear they then give the linear answer, with no noise of sampling.
    """
    half = np.random.default_rng(1801).standard_normal((count // 2, size))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def _has_drifted(orbit: Orbit, root: Floats) -> bool:
    equinoctial, ephemeris = ELEMENT_SETS["equinoctial"], load_ephemeris(orbit.model.kernels)
    with suppress(InputError):  # Only an ellipse has these elements.
        a_au, h, k, *_ = equinoctial.from_state(orbit.state, ephemeris)
        sigmas = np.linalg.norm(equinoctial.jacobian(orbit.state, ephemeris) @ root[:6], axis=1)
        worst = max(sigmas[0] / a_au, max(sigmas[1:3]) / (1 - np.hypot(h, k)))
        if worst < LARGEST_RELATIVE_SIGMA_OF_A:
            return bool(np.linalg.norm(root[:3]) > DRIFTED * sigmas[0])
    return False


def survivor(orbit: Orbit, first: float, last: float) -> Orbit:
    """The orbit, led by its most central surviving sample if the best one hits something."""

    def survives(state: State) -> bool:
        with suppress(PropagationError):
            return propagate(state, orbit.model, first, last).impact is None
        return False

    if not orbit.samples or survives(orbit.state):
        return orbit
    left = list(filter(survives, orbit.samples))
    if not left:
        return orbit
    vectors = np.array([state.vector for state in left])
    ranks = vectors.argsort(axis=0).argsort(axis=0)
    return replace(orbit, state=left[np.abs(ranks - len(left) / 2).sum(axis=1).argmin()])
