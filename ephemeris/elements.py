"""The five sets of osculating elements, all heliocentric and on the ecliptic of J2000."""

import cmath
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.conics import Complexes, Six, conic, equinoctial, state_on_conic
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.frames import from_ecliptic, to_ecliptic
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.state import State

DEG = 180 / math.pi
# Within this of e = 1, rounding leaves the semi-major axis fewer than four digits.
PARABOLIC = 1e-12
# Within this of i = 180°, rounding leaves tan(i/2) fewer than four digits.
UPSIDE_DOWN_RAD = 1e-6
# The imaginary step of a derivative. Its square vanishes beside any real part.
_STEP = 1e-40
_NUDGES = 1j * _STEP * to_ecliptic(np.eye(6))
_UNIT = re.compile(r"_(au|deg)(_per_day)?$|_jd_tdb$")
_FULL_CIRCLES = {"node_deg", "peri_deg", "peri_longitude_deg", "mean_longitude_deg"}


@dataclass(frozen=True)
class ElementSet:
    name: str
    names: tuple[str, ...]
    _elements: Callable[[Complexes, float], Sequence[complex]]
    """From a heliocentric ecliptic state and GM. A date counts from the epoch."""
    _state: Callable[[list[float], float], Floats]

    def from_state(self, state: State, ephemeris: Ephemeris) -> Floats:
        vector = _heliocentric(state, ephemeris).astype(complex)
        values = [value.real for value in self._evaluate(vector, ephemeris.gm("sun"))]
        for index, name in enumerate(self.names):
            if name in _FULL_CIRCLES:
                values[index] = _in_circle(values[index])
            elif name == "tp_jd_tdb":
                values[index] = J2000_JD + (state.tdb_days + values[index])
        return np.array(values)

    def to_state(
        self, values: Floats | Sequence[float], tdb_days: float, ephemeris: Ephemeris
    ) -> State:
        numbers = [float(value) for value in values]
        if len(numbers) != len(self.names) or not all(map(math.isfinite, numbers)):
            raise InputError(f"An orbit needs six finite numbers: {', '.join(self.names)}.")
        if self.names[-1] == "tp_jd_tdb":
            # In this order, so that the epoch is not rounded to the 40 µs of a Julian date.
            numbers[-1] = (numbers[-1] - J2000_JD) - tdb_days
        vector = from_ecliptic(self._state(numbers, ephemeris.gm("sun")))
        return State(tdb_days, vector + ephemeris.state("sun", tdb_days))

    def jacobian(self, state: State, ephemeris: Ephemeris) -> Floats:
        """d elements / d barycentric ICRF state, a row an element, in the units of `names`."""
        gm, nudged = ephemeris.gm("sun"), _heliocentric(state, ephemeris) + _NUDGES
        columns: Complexes = np.array([self._evaluate(vector, gm) for vector in nudged])
        if "node_deg" in self.names:
            self._require_node_and_perihelion(nudged[0], gm)
        return columns.imag.T / _STEP

    def _evaluate(self, vector: Complexes, gm: float) -> Sequence[complex]:
        try:
            return self._elements(vector, gm)
        except ZeroDivisionError:
            raise InputError(
                f"Motion straight to or from the Sun has no {self.name} elements."
            ) from None

    def _require_node_and_perihelion(self, vector: Complexes, gm: float) -> None:
        _, e, i, *_ = conic(vector, gm)
        if e.real == 0 or i.real in (0, math.pi):
            lack = "A circle has no perihelion" if e.real == 0 else "A flat orbit has no node"
            raise InputError(
                f"{lack}, so its {self.name} elements have no derivatives. "
                "Use equinoctial or cartesian elements."
            )


def full_name(name: str, names: Sequence[str]) -> str | None:
    """An element may be named without its unit: q for q_au."""
    spellings = {s.lower(): full for full in names for s in (full, _UNIT.sub("", full))}
    return spellings.get(name.strip().lower())


def _heliocentric(state: State, ephemeris: Ephemeris) -> Floats:
    return to_ecliptic(state.vector - ephemeris.state("sun", state.tdb_days))


def _in_circle(angle_deg: float) -> float:
    return angle_deg % 360 % 360  # A tiny negative angle first rounds to 360 itself.


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _require_ellipse(e: float, name: str) -> None:
    _require(
        e < 1 - PARABOLIC,
        f"Only an ellipse has {name} elements, and this orbit has e = {e:.6f}. "
        "Use cometary or cartesian elements.",
    )


def _cometary(vector: Complexes, gm: float) -> Six:
    q, e, i, node, peri, days = conic(vector, gm)
    return q, e, i * DEG, node * DEG, peri * DEG, -days


def _cometary_state(values: list[float], gm: float) -> Floats:
    q, e, i, node, peri, days_to_perihelion = values
    _require(q > 0, f"The perihelion distance must be positive, not {q:g} au.")
    _require(e >= 0, f"The eccentricity cannot be negative, as {e:g} is.")
    return state_on_conic(q, e, i / DEG, node / DEG, peri / DEG, -days_to_perihelion, gm)


def _daily_motion_deg(a: complex, gm: float) -> complex:
    size = a if a.real > 0 else -a
    return DEG * cmath.sqrt(gm / size) / size


def _keplerian(vector: Complexes, gm: float) -> Six:
    q, e, i, node, peri, days_to_perihelion = _cometary(vector, gm)
    _require(
        abs(1 - e.real) > PARABOLIC,
        "A parabola has no semi-major axis, so no keplerian elements. Use cometary elements.",
    )
    a = q / (1 - e)
    anomaly = -days_to_perihelion * _daily_motion_deg(a, gm)
    if a.real > 0:
        anomaly = complex(_in_circle(anomaly.real), anomaly.imag)
    return a, e, i, node, peri, anomaly


def _keplerian_state(values: list[float], gm: float) -> Floats:
    a, e, i, node, peri, anomaly = values
    _require(
        a * (1 - e) > 0,
        f"No conic has a = {a:g} au and e = {e:g}: an ellipse has a > 0, a hyperbola a < 0, "
        "and a parabola needs cometary elements.",
    )
    # From the nearest perihelion, since a whole revolution would magnify the rounding of a.
    days = (math.remainder(anomaly, 360) if a > 0 else anomaly) / _daily_motion_deg(a, gm).real
    return _cometary_state([a * (1 - e), e, i, node, peri, -days], gm)


def _equinoctial(vector: Complexes, gm: float) -> Six:
    _, e, i, *_ = conic(vector, gm)
    _require_ellipse(e.real, "equinoctial")
    _require(
        i.real < math.pi - UPSIDE_DOWN_RAD,
        "An orbit with i = 180° has no equinoctial elements. Use cartesian elements.",
    )
    a, h, k, p, q, longitude = equinoctial(vector, gm)
    return a, h, k, p, q, longitude * DEG


def _equinoctial_state(values: list[float], gm: float) -> Floats:
    a, h, k, p, q, longitude = values
    e, i = math.hypot(h, k), 2 * DEG * math.atan(math.hypot(p, q))
    _require_ellipse(e, "equinoctial")
    node, perihelion = DEG * math.atan2(p, q), DEG * math.atan2(h, k)
    return _keplerian_state([a, e, i, node, perihelion - node, longitude - perihelion], gm)


def _gauss(vector: Complexes, gm: float) -> Six:
    _require_ellipse(conic(vector, gm)[1].real, "gauss")
    a, e, i, node, peri, anomaly = _keplerian(vector, gm)
    phi = DEG * cmath.asin(e)
    return node + peri + anomaly, _daily_motion_deg(a, gm), node + peri, phi, node, i


def _gauss_state(values: list[float], gm: float) -> Floats:
    longitude, motion, perihelion, phi, node, i = values
    _require(motion > 0, f"The mean daily motion must be positive, not {motion:g}°.")
    a, e = (gm * (DEG / motion) ** 2) ** (1 / 3), math.sin(phi / DEG)
    return _keplerian_state([a, e, i, node, perihelion - node, longitude - perihelion], gm)


ELEMENT_SETS = {
    elements.name: elements
    for elements in (
        ElementSet(
            "cartesian",
            ("x_au", "y_au", "z_au", "vx_au_per_day", "vy_au_per_day", "vz_au_per_day"),
            lambda vector, gm: list(vector),
            lambda values, gm: np.array(values),
        ),
        ElementSet(
            "equinoctial",
            ("a_au", "h", "k", "p", "q", "mean_longitude_deg"),
            _equinoctial,
            _equinoctial_state,
        ),
        ElementSet(
            "cometary",
            ("q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb"),
            _cometary,
            _cometary_state,
        ),
        ElementSet(
            "keplerian",
            ("a_au", "e", "i_deg", "node_deg", "peri_deg", "mean_anomaly_deg"),
            _keplerian,
            _keplerian_state,
        ),
        ElementSet(
            "gauss",
            (
                "mean_longitude_deg",
                "mean_motion_deg_per_day",
                "peri_longitude_deg",
                "phi_deg",
                "node_deg",
                "i_deg",
            ),
            _gauss,
            _gauss_state,
        ),
    )
}
