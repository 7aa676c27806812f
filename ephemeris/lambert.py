"""Lambert's problem: the conic through two positions in a given time, within one revolution.

This is Gauss's form (Theoria Motus, articles 88 to 90), which loses no digits on the very short
arcs of orbit determination. With κ² = 2 (r₁r₂ + r₁·r₂) and x = sin²(ΔE/4),

    √GM t = u (κ + u² X(x)),   u² = (r₁ + r₂ − κ)/2 + κx,

and the ratio of the sector to the triangle is 1 + u² X/κ.
"""

import math

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.vectors import Vector, combine, dot, norm, vector_at

# Newton's method takes one to five steps. Bisection alone would exhaust a float in sixty.
MAX_STEPS = 100
# The error after a Newton step is about its square, so this is full precision.
STEP_TOLERANCE = 1e-9
# Below this x the closed form of X cancels, and its series needs at most twenty terms.
SERIES_LIMIT = 0.1


@kernel
def lambert(first: Floats, last: Floats, dt_days: float, gm: float, long_way: bool) -> Floats:
    """The state at `first` that reaches `last`; NaN if they lie opposite and fix no plane."""
    velocity, _, _ = transfer(vector_at(first, 0), vector_at(last, 0), dt_days, gm, long_way)
    state = np.empty(6)
    for axis in range(3):
        state[axis], state[axis + 3] = first[axis], velocity[axis]
    return state


@inlined
def transfer(
    first: Vector, last: Vector, dt_days: float, gm: float, long_way: bool
) -> tuple[Vector, float, float]:
    """The velocity at `first`, and the f and g for which last = f first + g velocity."""
    r1, r2 = norm(first), norm(last)
    kappa = math.sqrt(2 * (r1 * r2 + dot(first, last))) * (-1 if long_way else 1)
    u = _solve_time_equation((r1 + r2 - kappa) / 2, kappa, math.sqrt(gm) * dt_days)
    fall, g = 2 * u * u / r1, kappa * u / math.sqrt(gm)
    chord = combine(1.0, last, -1.0, first)
    return combine(1 / g, chord, fall / g, first), 1 - fall, g


@inlined
def _solve_time_equation(parabolic_u2: float, kappa: float, time: float) -> float:
    """The time is infinite at x = 1 and falls steadily away from there, which gives a bracket."""
    if not (time > 0 and abs(kappa) > 0):
        return math.nan
    endless = math.sqrt(parabolic_u2 + kappa)
    if kappa > 0:
        low, high, u = 0.0, endless, min(time / kappa, 0.9 * endless)
    else:
        low, high, u = endless, math.inf, math.sqrt(parabolic_u2)
    for _ in range(MAX_STEPS):
        big_x, slope = _gauss_x((u * u - parabolic_u2) / kappa)
        excess = u * (kappa + u * u * big_x) - time
        step = excess / (kappa + 3 * u * u * big_x + 2 * u**4 * slope / kappa)
        if abs(step) < STEP_TOLERANCE * min(u, abs(endless - u)):
            return u - step
        low, high = (u, high) if excess * kappa < 0 else (low, u)
        ceiling = min(high, 3 * u)
        u = u - step if low < u - step < ceiling else (low + ceiling) / 2
    return u


@inlined
def _gauss_x(x: float) -> tuple[float, float]:
    """X = (2g − sin 2g)/sin³g, where x = sin²(g/2), and dX/dx."""
    if abs(x) < SERIES_LIMIT:
        total, slope, term, n = 4 / 3, 0.0, 8 / 5, 1
        while abs(term) > 1e-16:
            total, slope = total + term * x, slope + n * term
            term *= x * (2 * n + 6) / (2 * n + 5)
            n += 1
        return total, slope
    sine, cosine = 2 * math.sqrt(abs(x * (1 - x))), 1 - 2 * x
    if x > 0:
        total = 2 * (math.atan2(sine, cosine) - sine * cosine) / sine**3
    else:
        total = 2 * (sine * cosine - math.asinh(sine)) / sine**3
    return total, (4 - 3 * cosine * total) / (2 * x * (1 - x))
