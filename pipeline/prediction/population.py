"""The chance that an object is a near-Earth one, under a model of the small bodies.

The observations of a tracklet allow all manner of orbits. Each is weighed by the number of bodies
that have such an orbit, and are of the size that would look as bright as this one does.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2
from piazzi.ephemeris.frames import ECLIPTIC_POLE
from piazzi.ephemeris.planets import Ephemeris, load_ephemeris
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import ConicShape, Orbit
from piazzi.pipeline.measurement.photometry import trial_magnitudes
from piazzi.pipeline.preliminary.ranging import WeightedOrbits

NEO_Q_AU = 1.3

# Round figures for log₁₀ of the bodies in a unit of H, whether discovered or not.
_H = np.array([-5, 3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 40])
_SIZES = {
    "near-Earth": (-9.0, -5.0, -3.0, -1.0, 0.4, 1.8, 3.0, 3.9, 5.3, 7.2, 8.9, 14.4),
    "belt": (-4.0, 0.0, 1.2, 2.5, 3.6, 5.0, 5.9, 6.7, 7.7, 9.0, 10.5, 15.5),
    "distant": (-2.0, 1.0, 3.6, 5.4, 6.4, 7.2, 8.0, 8.8, 9.6, 10.4, 11.2, 14.0),
}


class _Group(NamedTuple):
    """Its density in phase space is Gaussian in ln a, e and i: each is a centre and a width."""

    sizes: str
    share: float
    """Of the bodies that `sizes` counts."""
    a_au: tuple[float, float]
    e: tuple[float, float]
    i_deg: tuple[float, float]
    q_au: tuple[float, float] = (1.62, math.inf)


_NEAR, _CROSSING, _BEYOND = (0.0, NEO_Q_AU), (NEO_Q_AU, 1.62), (NEO_Q_AU, math.inf)
_GROUPS = {
    "near-Earth, flat": _Group("near-Earth", 0.45, (1.9, 0.33), (0.4, 0.22), (0, 9), _NEAR),
    "near-Earth, steep": _Group("near-Earth", 0.55, (1.8, 0.38), (0.4, 0.25), (0, 22), _NEAR),
    "Mars-crossers, flat": _Group("belt", 0.004, (2.35, 0.11), (0.25, 0.12), (0, 6), _CROSSING),
    "Mars-crossers, steep": _Group("belt", 0.003, (2.2, 0.2), (0.15, 0.2), (20, 9), _CROSSING),
    "Hungarias": _Group("belt", 0.008, (1.92, 0.04), (0.05, 0.05), (21, 4)),
    "inner belt": _Group("belt", 0.16, (2.33, 0.05), (0.12, 0.06), (0, 4.5)),
    "middle belt": _Group("belt", 0.3, (2.66, 0.05), (0.09, 0.09), (0, 7.5)),
    "outer belt": _Group("belt", 0.46, (3.08, 0.05), (0.06, 0.09), (0, 8.5)),
    "steep belt": _Group("belt", 0.05, (2.85, 0.13), (0.1, 0.12), (21, 7)),
    "Hildas": _Group("belt", 0.025, (3.9, 0.06), (0.15, 0.09), (0, 7)),
    "Trojans": _Group("belt", 0.2, (5.2, 0.05), (0, 0.07), (0, 13)),
    "Jupiter's comets": _Group("belt", 0.005, (5, 0.45), (0.35, 0.2), (0, 14), _BEYOND),
    "Centaurs": _Group("distant", 0.02, (25, 0.6), (0.3, 0.25), (0, 18), (5.0, math.inf)),
    "Kuiper belt, cold": _Group("distant", 0.15, (44, 0.06), (0, 0.07), (0, 2.5), (30.0, math.inf)),
    "Kuiper belt, hot": _Group("distant", 0.85, (48, 0.4), (0.15, 0.25), (0, 16), (25.0, math.inf)),
}
# Long-period comets, and whatever else: this share of the belt's bodies in each au³ (au/day)³.
_ANYWHERE = 0.1


def neo_probability(arc: Arc, orbits: WeightedOrbits, ephemeris: Ephemeris) -> float:
    """From ranging's orbits, whose own prior is even in distance and range rate."""
    vectors = orbits.vectors - ephemeris.state("sun", orbits.tdb_days)
    inverse_a, e, i_deg, q_au = _shapes(vectors)
    row = int(np.abs(arc.tdb_days - orbits.tdb_days).argmin())
    apart = orbits.vectors[:, :3] - arc.observer_au[row]
    h = trial_magnitudes(arc, row, orbits.vectors[:, :3])
    # A cell of position and motion on the sky holds a volume and a span of velocity, each as ρ².
    weights = orbits.weights * np.vecdot(apart, apart) ** 2 * _density(inverse_a, e, i_deg, q_au, h)
    return min(float(weights @ (q_au < NEO_Q_AU) / weights.sum()), 1.0)


def neo_share(orbit: Orbit) -> float:
    """Of the orbit's samples or its covariance, where the observations outweigh any prior."""
    sun = load_ephemeris(orbit.model.kernels).state("sun", orbit.state.tdb_days)
    if orbit.samples:
        *_, samples_q_au = _shapes(np.array([sample.vector for sample in orbit.samples]) - sun)
        return float(np.mean(samples_q_au < NEO_Q_AU))
    q_au, sigma_au = orbit.conic.q_au, 0.0
    if orbit.covariance is not None:
        nudged = orbit.state.vector - sun + 1e-8 * np.eye(6)
        gradient = (np.array([ConicShape.of(vector).q_au for vector in nudged]) - q_au) / 1e-8
        sigma_au = math.sqrt(abs(gradient @ orbit.covariance[:6, :6] @ gradient))
    return math.erfc((q_au - NEO_Q_AU) / (math.sqrt(2) * sigma_au or 1e-300)) / 2


def _shapes(vectors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """1/a, e, i in degrees and q, of heliocentric states."""
    position, velocity = vectors[:, :3], vectors[:, 3:]
    momentum = np.cross(position, velocity)
    momentum2, speed2 = np.vecdot(momentum, momentum), np.vecdot(velocity, velocity)
    inverse_a = 2 / np.sqrt(np.vecdot(position, position)) - speed2 / GM_SUN_AU3_DAY2
    e = np.sqrt(np.abs(1 - momentum2 / GM_SUN_AU3_DAY2 * inverse_a))
    i_deg = np.degrees(np.arccos((momentum @ ECLIPTIC_POLE / np.sqrt(momentum2)).clip(-1, 1)))
    return inverse_a, e, i_deg, momentum2 / GM_SUN_AU3_DAY2 / (1 + e)


def _density(inverse_a: Floats, e: Floats, i_deg: Floats, q_au: Floats, h: Floats) -> Floats:
    """The bodies in a unit of H and of phase space, in au³ (au/day)³."""
    counts = np.array([10 ** np.interp(h, _H, logs) for logs in _SIZES.values()])
    a_au = 1 / np.maximum(inverse_a, 1e-9)
    by_sizes = _scales() @ _bells(a_au, e, i_deg, q_au)
    by_sizes[list(_SIZES).index("belt")] += _ANYWHERE
    return np.asarray((counts * by_sizes).sum(axis=0))


def _bells(a_au: Floats, e: Floats, i_deg: Floats, q_au: Floats) -> Floats:
    """Each group's density, but for a constant: a row a group."""
    (a, da), (e0, de), (i0, di), (low, high) = _columns()
    squares = (np.log(a_au / a) / da) ** 2 + ((e - e0) / de) ** 2 + ((i_deg - i0) / di) ** 2
    bells = np.exp(-squares.clip(max=200) / 2) / (a_au * np.sqrt(a_au))
    return np.asarray(bells * ((low <= q_au) & (q_au < high)))


@cache
def _columns() -> Floats:
    return np.array([group[2:] for group in _GROUPS.values()]).transpose(1, 2, 0)[..., None]


@cache
def _scales() -> Floats:
    """What makes each bell hold its share: a row for each of the `_SIZES`, a column a group.

    In Delaunay's variables, d³x d³v = (2π)³ (GM a)^(3/2) e sin i d(ln a) de di / 2.
    """
    (a, da), (e0, de), (i0, di), (low, high) = _columns()
    sigmas, e, i_deg = np.linspace(-4, 4, 41), np.arange(0.005, 1, 0.01), np.arange(0.5, 180)
    q_au = (a * np.exp(da * sigmas))[:, :, None] * (1 - e)
    inside = (low[..., None] <= q_au) & (q_au < high[..., None])
    by_a = da * 0.2 * np.exp(-(sigmas**2) / 2)
    by_e = 0.01 * e * np.exp(-(((e - e0) / de) ** 2) / 2)
    by_i = np.exp(-(((i_deg - i0) / di) ** 2) / 2) @ np.sin(np.radians(i_deg)) * math.radians(1)
    volumes = np.einsum("ga,ge,gae,g->g", by_a, by_e, inside, by_i)
    volumes *= math.tau**3 * GM_SUN_AU3_DAY2**1.5 / 2
    shares = [
        [group.share * (group.sizes == name) for group in _GROUPS.values()] for name in _SIZES
    ]
    return np.asarray(shares / volumes)
