"""The size, shape and orientation of the conic through a state, in any frame and about any centre.

The functions of a state take complex numbers. An imaginary part far too small to disturb the real
one comes out multiplied by the derivative, exact to rounding (Squire & Trapp 1998).
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.kepler import two_body

Complexes = NDArray[np.complex128]
Six = tuple[complex, complex, complex, complex, complex, complex]

# An eccentricity or a sin i below this is rounding error, and its direction means nothing.
NEGLIGIBLE = 1e-14
# Below this tan²E, Kepler's equation cancels near a parabola, and ten terms of a series are exact.
SERIES_LIMIT = 0.01


@kernel
def conic(state: Complexes, gm: float) -> Six:
    """q, e, i, node, argument of pericentre (radians), and days since the nearest pericentre.

    An orbit in the reference plane has its node at 0, and a circle its pericentre at the node.
    """
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    r, h = cmath.sqrt(x * x + y * y + z * z), cmath.sqrt(hx * hx + hy * hy + hz * hz)
    h_sin_i = cmath.sqrt(hx * hx + hy * hy)
    if h_sin_i.real > NEGLIGIBLE * h.real:
        node, from_node = _angle(hx, -hy), _angle(z * h, y * hx - x * hy)
    else:
        h_sin_i, node, from_node = 0j, 0j, _angle(y * hz, x * h)

    p, sigma = h * h / gm, (x * vx + y * vy + z * vz) / math.sqrt(gm)
    alpha = 2 / r - (vx * vx + vy * vy + vz * vz) / gm
    e_cos, e_sin = p / r - 1, sigma * cmath.sqrt(p) / r
    e = cmath.sqrt(e_cos * e_cos + e_sin * e_sin)
    if e.real > NEGLIGIBLE:
        anomaly = _angle(e_sin, e_cos)
        time = _time_since_pericentre(p, e, alpha, sigma, e_sin, e_cos)
    else:
        e, anomaly, time = 0j, from_node, from_node * p * cmath.sqrt(p)
    return p / (1 + e), e, _angle(h_sin_i, hz), node, from_node - anomaly, time / math.sqrt(gm)


@inlined
def _time_since_pericentre(
    p: complex, e: complex, alpha: complex, sigma: complex, e_sin: complex, e_cos: complex
) -> complex:
    """√GM t, through the universal anomaly χ, which is E √a on an ellipse."""
    rise, run = cmath.sqrt(p) * e_sin, e * e + e_cos  # tan E = √α rise / run
    if run.real > 0 and abs(alpha.real) * rise.real**2 < SERIES_LIMIT * run.real**2:
        tan2, arctangent, c3 = alpha * (rise / run) * (rise / run), 0j, 1 + 0j
        for k in range(19, 0, -2):
            arctangent = 1 / k - tan2 * arctangent
        chi = rise / run * arctangent
        for k in range(14, 2, -2):
            c3 = 1 - alpha * chi * chi * c3 / (k * (k + 1))
        return p / (1 + e) * chi + e * chi * chi * chi * c3 / 6
    if alpha.real > 0:
        chi = _angle(cmath.sqrt(alpha) * rise, run) / cmath.sqrt(alpha)
    else:
        sinh = sigma * cmath.sqrt(-alpha) / e
        anomaly = complex(math.asinh(sinh.real), sinh.imag / math.hypot(1.0, sinh.real))
        chi = anomaly / cmath.sqrt(-alpha)
    return (chi - sigma) / alpha


@inlined
def _angle(y: complex, x: complex) -> complex:
    """atan2, with its derivative in the imaginary part."""
    change = (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)
    return complex(math.atan2(y.real, x.real), change)


def equinoctial(state: Complexes, gm: float) -> Six:
    """a, h, k, p, q and the mean longitude in radians, for an ellipse (Broucke & Cefola 1972).

    They never pass through the node or the pericentre, so they stay smooth at e = 0 and i = 0.
    """
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    r, size = np.sqrt(position @ position), np.sqrt(momentum @ momentum)
    p, q = momentum[0] / (size + momentum[2]), -momentum[1] / (size + momentum[2])
    scale = (1 + p * p + q * q) * r
    cos = position @ [1 - p * p + q * q, 2 * p * q, -2 * p] / scale
    sin = position @ [2 * p * q, 1 + p * p - q * q, 2 * q] / scale
    turn = cos.real * sin.imag - sin.real * cos.imag
    true_longitude = complex(math.atan2(sin.real, cos.real), turn)

    e_cos, e_sin = size * size / (gm * r) - 1, size * (position @ velocity) / (gm * r)
    a = complex(1 / (2 / r - velocity @ velocity / gm))
    eta = size / np.sqrt(gm * a)
    centre = 2 * np.arctan(e_sin / (1 + eta + e_cos)) + eta * e_sin / (1 + e_cos)
    return a, e_cos * sin - e_sin * cos, e_cos * cos + e_sin * sin, p, q, true_longitude - centre


def state_on_conic(
    q: float, e: float, i: float, node: float, peri: float, days: float, gm: float
) -> Floats:
    """The inverse of `conic`."""
    to_node = np.array([math.cos(node), math.sin(node), 0.0])
    ahead = np.array([-math.sin(node) * math.cos(i), math.cos(node) * math.cos(i), math.sin(i)])
    position = q * (math.cos(peri) * to_node + math.sin(peri) * ahead)
    velocity = math.sqrt(gm * (1 + e) / q) * (math.cos(peri) * ahead - math.sin(peri) * to_node)
    return two_body(np.concatenate([position, velocity]), float(days), gm)
