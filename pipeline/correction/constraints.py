"""Elements held fixed or given priors: the request, and the coordinates in which it is met."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self, TypeVar

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.elements import ELEMENT_SETS, full_name
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_TERMS
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.elements import element_set
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import Correction
from piazzi.pipeline.solvers.cauchy import perihelion_unknown
from piazzi.pipeline.solvers.methods import check_solver

# Central differences that move the state by this part of itself are good to ten digits.
DIFFERENCE_STEP = 3e-6
# A fixed 0 or 180° is kept this far off, where the perihelion and the node still exist.
JUST_OFF = 1e-12
_POLAR = ("e", "phi_deg", "i_deg")
# As an equation, a fixed element has a sigma that moves the state by this part of itself.
HELD_WITHIN = 1e-9
_ANGLES = ("node_deg", "peri_deg", "peri_longitude_deg", "mean_longitude_deg")
_RANGES = {
    "e": (0, math.inf),
    "q_au": (0, math.inf),
    "i_deg": (0, 180),
    "phi_deg": (0, 90),
    "mean_motion_deg_per_day": (0, math.inf),
    "h": (-1, 1),
    "k": (-1, 1),
}

Value = TypeVar("Value")


class Constraints(NamedTuple):
    """Keyed by the elements' full names."""

    fixed: dict[str, float | None]
    priors: dict[str, tuple[float, float]]

    @property
    def targets(self) -> dict[str, float]:
        given = {name: value for name, value in self.fixed.items() if value is not None}
        return given | {name: value for name, (value, _) in self.priors.items()}


def check_correction(correction: Correction) -> Constraints:
    """Raises InputError for whatever is wrong with the request, whatever the object."""
    check_solver(correction.solver)
    names = element_set(correction.elements).names
    fixed = _with_full_names(correction.fixed, correction)
    priors = _with_full_names(correction.priors, correction)
    constraints = Constraints(fixed, priors)
    for name, value in constraints.targets.items():
        low, high = _RANGES.get(name, (-math.inf, math.inf))
        if not (low <= value <= high and math.isfinite(value)):
            raise InputError(f"{name} cannot be {value:g}: it runs from {low:g} to {high:g}.")
    for name, (_, sigma) in priors.items():
        if name in fixed:
            raise InputError(f"{name} cannot both be fixed and have a prior.")
        if not 0 < sigma < math.inf:
            raise InputError(f"The sigma of the prior on {name} must be positive, not {sigma:g}.")
    free = [name for name in names if name not in fixed]
    if correction.solver == "cauchy-separate" and perihelion_unknown(free) is None:
        raise InputError(
            "The solver cauchy-separate sets the perihelion apart, so it needs the keplerian, "
            "cometary or gauss elements, with the perihelion free."
        )
    return constraints


def _with_full_names(values: Mapping[str, Value], correction: Correction) -> dict[str, Value]:
    names, named = element_set(correction.elements).names, {}
    for name, value in values.items():
        if not (full := full_name(name, (*names, *NONGRAV_TERMS))):
            sets = [key for key, other in ELEMENT_SETS.items() if full_name(name, other.names)]
            advice = f"Ask for the {' or '.join(sets)} elements." if sets else "Choose one of them."
            raise InputError(
                f"The {correction.elements} elements have no {name!r}. They are "
                f"{', '.join(names)}. {advice}"
            )
        if full in named:
            raise InputError(f"{full} is given twice.")
        named[full] = value
    return named


class Chart:
    """A set of elements as coordinates on the orbits near a given one.

    Values are the six elements, then the orbit's free parameters. Angles do not wrap.
    """

    def __init__(self, orbit: Orbit, elements: str) -> None:
        self._orbit, self.elements = orbit, element_set(elements)
        self._ephemeris = load_ephemeris(orbit.model.kernels)
        self.names = (*self.elements.names, *orbit.free)
        heliocentric = orbit.state.vector - self._ephemeris.state("sun", orbit.state.tdb_days)
        sizes = np.linalg.norm(heliocentric.reshape(2, 3), axis=1)
        # Turns a change of the state into parts of its distance and speed.
        self.relative = np.eye(6, len(self.names)) / np.repeat(sizes, 3)[:, None]

    def start(self, targets: dict[str, float]) -> Floats:
        """The given orbit's values, each on the revolution nearest to its target."""
        values = self.elements.from_state(self._orbit.state, self._ephemeris)
        for name, period in self._periods(values).items():
            if name in targets:
                index = self.names.index(name)
                values[index] += period * round((targets[name] - values[index]) / period)
        return np.append(values, [self._orbit.model.parameter(name) for name in self._orbit.free])

    def near_the_epoch(self, values: Floats) -> Floats:
        """With the nearest perihelion passage, since a farther one runs away as e nears 1."""
        values, period = values.copy(), self._periods(values).get("tp_jd_tdb")
        if period:
            values[5] -= period * round((values[5] - self._orbit.state.epoch_jd_tdb) / period)
        return values

    def vector(self, values: Floats) -> Floats:
        """The barycentric state, then the parameters. Raises InputError if there is none."""
        state = self.elements.to_state(values[:6], self._orbit.state.tdb_days, self._ephemeris)
        return np.append(state.vector, values[6:])

    def orbit(self, values: Floats) -> Orbit:
        orbit, vector = self._orbit, self.vector(values)
        model = orbit.model.with_parameters(dict(zip(orbit.free, vector[6:], strict=True)))
        state = State(orbit.state.tdb_days, vector[:6])
        return replace(orbit, state=state, model=model, alternatives=(), samples=())

    def partials(self, values: Floats) -> Floats:
        """d vector / d values. Unlike its inverse, this exists at e = 0 and on any revolution."""
        partials = np.eye(len(values))
        for index in range(6):
            size = max(abs(values[index]), 1e-3)
            speed = np.linalg.norm(self.relative @ self._difference(values, index, 1e-9 * size))
            # An element that has no effect, as the perihelion of a circle, needs a bound.
            step = DIFFERENCE_STEP / max(float(speed), 1e-4 / max(size, 1))
            partials[:, index] = self._difference(values, index, step)
        return partials

    def free(self, values: Floats, fixed: Mask) -> Mask:
        """All but the fixed, and the perihelion of a circle and the node of a flat orbit."""
        held = {self.names[j]: values[j] for j in np.flatnonzero(fixed)}
        idle = set()
        if min(held.get("e", 1), held.get("phi_deg", 1)) <= JUST_OFF:
            # With the time of perihelion held, its longitude places the object on the circle.
            timed = held.keys() & {"tp_jd_tdb", "mean_anomaly_deg"}
            idle |= set() if timed else {"peri_deg", "peri_longitude_deg"}
        if not JUST_OFF < held.get("i_deg", 90) < 180 - JUST_OFF:
            # Likewise, with the argument of perihelion held, the node turns the orbit.
            idle |= set() if "peri_deg" in held else {"node_deg"}
        return ~fixed & ~np.isin(self.names, list(idle))

    def _difference(self, values: Floats, index: int, step: float) -> Floats:
        """Central, or to one side at the edge of an element's range."""
        ends = []
        for shift in (step, -step):
            moved = values.copy()
            moved[index] += shift
            try:
                ends.append((self.vector(moved), moved[index]))
            except InputError:
                ends.append((self.vector(values), values[index]))
        (upper, high), (lower, low) = ends
        if high == low:
            raise InputError(f"The orbit has run to the edge of what {self.names[index]} allows.")
        slope: Floats = (upper - lower) / (high - low)
        return slope

    def _periods(self, values: Floats) -> dict[str, float]:
        periods = dict.fromkeys(_ANGLES, 360.0)
        if self.elements.name == "keplerian" and values[1] < 1:
            periods["mean_anomaly_deg"] = 360.0
        if self.elements.name == "cometary" and values[1] < 1:
            a_au = values[0] / (1 - values[1])
            periods["tp_jd_tdb"] = 2 * np.pi * np.sqrt(a_au**3 / self._ephemeris.gm("sun"))
        return periods


@dataclass(frozen=True, eq=False)
class Targets:
    """Constraints as equations in the state. A fixed value has a sigma of zero."""

    elements: str
    names: tuple[str, ...]
    values: Floats
    sigmas: Floats

    @classmethod
    def of(cls, orbit: Orbit, correction: Correction) -> Self:
        """An element that is fixed with no value keeps that of `orbit`."""
        fixed, priors = constraints = check_correction(correction)
        check_unknowns(constraints, orbit)
        held = {name: value for name, value in fixed.items() if value is not None}
        if len(held) < len(fixed):
            chart = Chart(orbit, correction.elements)
            held = dict(zip(chart.names, chart.start({}).tolist(), strict=True)) | held
        priors |= {name: (off_the_edge(name, held[name]), 0.0) for name in fixed}
        return cls(correction.elements, tuple(priors), *np.array([*priors.values()], float).T)

    def of_the_state(self) -> Self:
        """Without those on the force parameters."""
        kept = ~np.isin(self.names, NONGRAV_TERMS)
        names = tuple(compress(self.names, kept))
        return type(self)(self.elements, names, self.values[kept], self.sigmas[kept])

    def misses(self, orbit: Orbit) -> Floats:
        """Each target less the orbit's own value."""
        chart = Chart(orbit, self.elements)
        own = chart.start(dict(zip(self.names, self.values.tolist(), strict=True)))
        known = dict(zip(chart.names, own.tolist(), strict=True))
        own = np.array([known[n] if n in known else orbit.model.parameter(n) for n in self.names])
        return self.values - own

    def priors_chi2(self, orbit: Orbit) -> float:
        soft = self.sigmas > 0
        if not soft.any():
            return 0.0
        return float(np.sum((self.misses(orbit)[soft] / self.sigmas[soft]) ** 2))

    def equations(self, orbit: Orbit, scales: Floats, most_sigmas: float) -> tuple[Floats, bool]:
        """Weighted partials and misses, none over `most_sigmas`; and whether that loosened none."""
        partials, misses, sigmas, offsets = self._linearized(orbit)
        sigmas = np.maximum(sigmas, HELD_WITHIN * np.linalg.norm(partials * scales, axis=1))
        loosened = np.maximum(sigmas, offsets / most_sigmas)
        is_met = (loosened == sigmas) & ((offsets < sigmas) | self._is_prior(len(sigmas)))
        return np.column_stack([partials, misses]) / loosened[:, None], bool(is_met.all())

    def flattened(self, orbit: Orbit, scales: Floats) -> Orbit:
        """With no variance left in the fixed elements."""
        partials, _, sigmas, _ = self._linearized(orbit)
        normals = partials[sigmas == 0] * scales
        if orbit.covariance is None or not len(normals):
            return orbit
        normals /= np.linalg.norm(normals, axis=1)[:, None]
        along = (np.eye(len(scales)) - np.linalg.pinv(normals) @ normals) * scales[:, None] / scales
        return replace(orbit, covariance=along @ orbit.covariance @ along.T)

    def _is_prior(self, count: int) -> Mask:
        return np.append(self.sigmas > 0, np.zeros(count - len(self.names), bool))

    def _linearized(self, orbit: Orbit) -> tuple[Floats, Floats, Floats, Floats]:
        """Each equation's partials, miss and sigma, and how far its constraint is from being met.

        A circle is two conditions, since e may not grow sideways either. So is a flat orbit.
        """
        elements, ephemeris = element_set(self.elements), load_ephemeris(orbit.model.kernels)
        jacobian, names = np.eye(orbit.unknowns), (*elements.names, *orbit.free)
        jacobian[:6, :6] = elements.jacobian(orbit.state, ephemeris)
        rows, misses = [jacobian[names.index(name)] for name in self.names], self.misses(orbit)
        offsets = np.abs(misses).tolist()
        for index, (name, value) in enumerate(zip(self.names, self.values, strict=True)):
            at_the_pole = name in _POLAR and min(value, 180 - value) < 2 * JUST_OFF
            if at_the_pole and self.sigmas[index] == 0:
                rows.append(_turning(orbit, name) * offsets[index])
                offsets.append(offsets[index])
        extra = (0, len(rows) - len(misses))
        partials = np.reshape(rows, (-1, len(jacobian)))
        return partials, np.pad(misses, extra), np.pad(self.sigmas, extra), np.array(offsets)


def _turning(orbit: Orbit, name: str) -> Floats:
    """The partials, in radians, of the node for i, or of the perihelion for e."""
    cometary, ephemeris = ELEMENT_SETS["cometary"], load_ephemeris(orbit.model.kernels)
    node, peri = np.radians(cometary.jacobian(orbit.state, ephemeris)[3:5])
    i_rad = math.radians(cometary.from_state(orbit.state, ephemeris)[2])
    return np.pad(node if name == "i_deg" else peri + math.cos(i_rad) * node, (0, len(orbit.free)))


def check_unknowns(constraints: Constraints, orbit: Orbit) -> None:
    """Raises InputError for what is wrong with the request, given the terms that are fitted."""
    named = {*constraints.fixed, *constraints.priors}
    if missing := (named & {*NONGRAV_TERMS}) - {*orbit.free}:
        raise InputError(f"{min(missing)} can be fixed or given a prior only if it is fitted.")
    if len(constraints.fixed) == orbit.unknowns:
        raise InputError("Every element is fixed. Ask for that orbit's residuals instead.")


def off_the_edge(name: str, value: float) -> float:
    if name in _POLAR:
        value = max(value, JUST_OFF)
    return min(value, 180 - JUST_OFF) if name == "i_deg" else value
