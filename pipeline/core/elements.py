"""An orbit in any set of elements, with the covariance in the same set and the same units."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.elements import ELEMENT_SETS, PARABOLIC, ElementSet
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.identity import without_namesake
from piazzi.pipeline.core.orbit import Orbit

_ROUNDING = 2 * np.finfo(float).eps
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Elements:
    """Six heliocentric elements on the ecliptic of J2000, then any fitted parameters."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats | None

    @property
    def sigmas(self) -> Floats:
        if self.covariance is None:
            return np.full(len(self.names), np.nan)
        return np.sqrt(np.abs(self.covariance.diagonal()))


def element_set(name: str) -> ElementSet:
    if name not in ELEMENT_SETS:
        raise InputError(f"No elements are called {name!r}. Choose from {', '.join(ELEMENT_SETS)}.")
    return ELEMENT_SETS[name]


def elements_of(orbit: Orbit, name: str) -> Elements:
    chosen, ephemeris = element_set(name), load_ephemeris(orbit.model.kernels)
    parameters = [orbit.model.parameter(free) for free in orbit.free]
    values = np.concatenate([chosen.from_state(orbit.state, ephemeris), parameters])
    covariance = None
    if orbit.covariance is not None:
        # An exact circle has elements but no derivatives, so no sigmas in this set.
        with suppress(InputError):
            covariance = transformed(orbit.covariance, chosen.jacobian(orbit.state, ephemeris))
    return Elements((*chosen.names, *orbit.free), values, covariance)


def orbit_from_elements(
    designation: str,
    name: str,
    values: Floats,
    tdb_days: float,
    model: ForceModel,
    free: tuple[str, ...] = (),
    covariance: Floats | None = None,
) -> Orbit:
    """The covariance is that of the six elements, then of `free`."""
    chosen, ephemeris = element_set(name), load_ephemeris(model.kernels)
    state = chosen.to_state(values, tdb_days, ephemeris)
    if not np.isfinite(state.vector).all():
        raise InputError(f"these {name} elements describe no orbit.")
    if covariance is not None:
        inverse = np.linalg.inv(chosen.jacobian(state, ephemeris)).astype(float)
        covariance = transformed(covariance, inverse)
    return Orbit(designation, state, without_namesake(model, designation, state), free, covariance)


def transformed(covariance: Floats, jacobian: Floats) -> Floats:
    """The covariance after a change of its first six variables."""
    change = np.eye(len(covariance))
    change[:6, :6] = jacobian
    result = change @ covariance @ change.T
    # An element that was held fixed comes out as the rounding of much larger terms.
    largest_sigmas = np.abs(change) @ np.sqrt(np.abs(covariance.diagonal()))
    known = result.diagonal() > _ROUNDING * largest_sigmas**2
    symmetric: Floats = (result + result.T) / 2 * np.outer(known, known)
    return symmetric


def semi_major_axis_au(cometary: Elements) -> tuple[float, float]:
    """a = q / (1 - e) and its sigma: negative for a hyperbola, NaN for a parabola."""
    q_au, e = cometary.values[:2].tolist()
    if abs(1 - e) <= PARABOLIC:
        return math.nan, math.nan
    a_au = q_au / (1 - e)
    if cometary.covariance is None:
        return a_au, math.nan
    (qq, qe), (_, ee) = cometary.covariance[:2, :2].tolist()
    variance = qq + 2 * a_au * qe + a_au**2 * ee
    # The three terms cancel if a was held fixed, as closely as the covariance is known.
    is_fixed = variance < _CANCELLED * (qq + a_au**2 * ee)
    return a_au, 0.0 if is_fixed else math.sqrt(variance) / abs(1 - e)
