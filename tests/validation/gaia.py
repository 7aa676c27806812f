"""Simulated rows of Gaia's archive, made without piazzi's model, and how well they are fitted.

ASSIST gives the paths, ERFA the bending of light and astropy the time scales. The centre of light
is summed over the pixels of a disc.
"""

from functools import cache
from typing import NamedTuple

import assist
import erfa
import numpy as np
import pandas as pd
import rebound
from astropy.time import Time

from piazzi.ephemeris.timescales import astropy_offline
from piazzi.pipeline import stages
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.error_model.settings import WeightRule, WeightSettings
from piazzi.pipeline.formats.astrometry.read import read_astrometry
from piazzi.pipeline.observations.prepare import prepare_arcs
from tests.scenes import asteroid
from tests.validation.asteroids import jpl_ephemeris

AU_KM, MAS = erfa.DAU / 1000, erfa.DMAS2R
# In TDB days from J2000, each release's first and last observation.
SPANS = {"DR2": (5_330, 5_986), "DR3": (5_330, 6_356), "FPR": (5_330, 7_323)}
RANDOM_MAS, SYSTEMATIC_MAS = (0.5, 600.0), (0.8, 10.0)
"""Along the scan and across it."""
CCDS, CCD_DAYS, TELESCOPE_DAYS = 9, 4.85 / 86_400, 106.5 / 1440


class Scene(NamedTuple):
    """A row for each CCD. Vectors are in au, at reception but for the target's."""

    tdb_days: np.ndarray
    target: np.ndarray
    gaia: np.ndarray
    earth: np.ndarray
    sun: np.ndarray
    scan_rad: np.ndarray


@cache
def kernels():
    return assist.Ephem(*map(str, jpl_ephemeris().paths))


def truth(seed):
    """A main-belt orbit at the start of the mission."""
    rng = np.random.default_rng([258, seed])
    elements = rng.uniform([2.2, 0.02, 1, 0, 0, 0], [3.2, 0.25, 20, 360, 360, 360])
    return orbit_from_elements("70000", "keplerian", elements, 5_320.5, asteroid().model)


def follow(state):
    """Gives ASSIST's state at each date that it is asked for."""
    simulation = rebound.Simulation()
    extras = assist.Extras(simulation, kernels())
    extras.gr_eih_sources, simulation.t = 11, state.tdb_days
    simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), state.vector, strict=True)))

    def at(tdb_days, extras=extras):
        simulation.integrate(tdb_days)
        return np.array(simulation.particles[0].xyz), np.array(simulation.particles[0].vxyz)

    return at


def bodies(tdb_days):
    """Gaia, circling the second Lagrange point; the Earth; and the Sun."""
    earth, sun = (
        np.array([kernels().get_particle(name, day).xyz for day in tdb_days])
        for name in ("Earth", "Sun")
    )
    loop = 0.002 * np.cos(tdb_days[:, None] / 28 + np.arange(3))
    return earth + 0.01 * (earth - sun) + loop, earth, sun


@cache
def scene(seed, release):
    """A pair of transits about every 25 days, while the body is 45° to 135° from the Sun."""
    rng, at, transits = np.random.default_rng([259, seed]), follow(truth(seed).state), []
    for day in np.arange(*SPANS[release], 25.0)[:-1]:
        scan_rad, day = rng.uniform(0, 2 * np.pi), day + rng.uniform(0, 20)
        for start in (day, day + TELESCOPE_DAYS):
            times = start + CCD_DAYS * np.arange(CCDS)
            gaia, earth, sun = bodies(times)
            emitted = start - np.linalg.norm(at(start)[0] - gaia[0]) / erfa.DC
            target, velocity = position, _ = at(emitted)
            for _ in range(3):
                delay = np.linalg.norm(target - gaia, axis=1) / erfa.DC
                target = position + np.outer(times - delay - emitted, velocity)
            if 45 < np.degrees(erfa.sepp(target[0] - gaia[0], sun[0] - gaia[0])) < 135:
                transits.append((times, target, gaia, earth, sun, np.full(CCDS, scan_rad)))
    return Scene(*map(np.concatenate, zip(*transits, strict=True)))


def centre_of_light(phase_rad, pixels=400):
    """In radii, towards the Sun, by the law of Lommel and Seeliger."""
    x, y = np.meshgrid(*[(np.arange(pixels) + 0.5) * 2 / pixels - 1] * 2)
    x, emergent = x[x * x + y * y < 1], np.sqrt((1 - x * x - y * y)[x * x + y * y < 1])
    incident = np.maximum(x * np.sin(phase_rad) + emergent * np.cos(phase_rad), 0)
    return np.average(x, weights=incident / (incident + emergent))


def directions(seen, release, diameter_km):
    sight = seen.target - seen.gaia
    if diameter_km:
        to_sun, unit = seen.sun - seen.target, erfa.pn(sight)[1]
        sunward = erfa.pn(to_sun - unit * np.vecdot(to_sun, unit)[:, None])[1]
        radii = [centre_of_light(phase) for phase in erfa.sepp(to_sun, -sight)[::CCDS]]
        sight = sight + sunward * np.repeat(radii, CCDS)[:, None] * diameter_km / 2 / AU_KM
    unit, (distance, outward) = erfa.pn(sight)[1], erfa.pn(seen.gaia - seen.sun)
    bent = erfa.ld(1.0, unit, erfa.pn(seen.target - seen.sun)[1], outward, distance, 1e-9)
    if release == "DR2":
        bent -= erfa.ldsun(bent, outward, distance) - bent
    return erfa.c2s(bent)


def scan_axes(scan_rad, sigmas_mas):
    """(n, 2, 2): east and north, for one sigma along the scan and one across it."""
    sin, cos = np.sin(scan_rad), np.cos(scan_rad)
    return np.array([[sin, -cos], [cos, sin]]).transpose(2, 0, 1) * sigmas_mas


def g_magnitudes(seen, diameter_km, albedo):
    """By the H-G law with G = 0.15, for V − G = 0.28."""
    to_sun, to_gaia = seen.sun - seen.target, seen.gaia - seen.target
    half = np.tan(erfa.sepp(to_sun, to_gaia) / 2)
    phase = 0.85 * np.exp(-3.33 * half**0.63) + 0.15 * np.exp(-1.87 * half**1.22)
    h = 5 * np.log10(1329 / (diameter_km * np.sqrt(albedo)))
    return h + 5 * np.log10(erfa.pm(to_sun) * erfa.pm(to_gaia) / np.sqrt(phase)) - 0.28


def sso_observation(release="DR3", seed=0, noise=True, diameter_km=0.0, albedo=None):
    """The release's table. It has magnitudes only with an `albedo`."""
    seen, rng = scene(seed, release), np.random.default_rng([260, seed])
    count = len(seen.tdb_days)
    with astropy_offline():
        times = Time(erfa.DJ00, seen.tdb_days, format="jd", scale="tdb")
        epoch, epoch_utc = (t.jd1 - 2_455_197.5 + t.jd2 for t in (times.tcb, times.utc))
    transit = 47_000_000_000_000_001 + np.arange(count) // CCDS
    table = {"source_id": -4_284_267_296, "denomination": "1998_xx9", "transit_id": transit}
    table |= {"observation_id": 10 * transit + np.arange(count) % CCDS + 1, "number_mp": 70_000}
    table |= {"epoch": epoch, "epoch_err": 5e-9, "epoch_utc": epoch_utc, "ra": 0, "dec": 0}
    error_mas = np.zeros((count, 2))
    for part, sigmas, rows in (("systematic", SYSTEMATIC_MAS, CCDS), ("random", RANDOM_MAS, 1)):
        axes = scan_axes(seen.scan_rad, sigmas)
        error_mas += noise * np.matvec(axes, rng.normal(size=(count // rows, 2)).repeat(rows, 0))
        east, north = np.linalg.norm(axes, axis=2).T
        table |= {f"ra_error_{part}": east, f"dec_error_{part}": north}
        table[f"ra_dec_correlation_{part}"] = np.vecdot(axes[:, 0], axes[:, 1]) / (east * north)
    ra, dec = directions(seen, release, diameter_km)
    table["ra"] = np.degrees(ra + error_mas[:, 0] * MAS / np.cos(dec)) % 360
    table["dec"] = np.degrees(dec + error_mas[:, 1] * MAS)
    if release != "FPR":
        table["g_mag"] = g_magnitudes(seen, diameter_km, albedo) if albedo else np.nan
    origins = {"": 0} if release == "DR2" else {"": 0, "_geocentric": seen.earth}
    for suffix, origin in origins.items():
        in_tcb = (seen.gaia - origin).T / (1 - 1.550519768e-8)
        table |= {f"{axis}_gaia{suffix}": au for axis, au in zip("xyz", in_tcb, strict=True)}
    table["position_angle_scan"] = np.degrees(seen.scan_rad)
    if release == "DR2":
        del table["denomination"], table["transit_id"]
        table["level_of_confidence"] = 0
    return pd.DataFrame(table | ({"is_rejected": False, "fov": 1} if release == "FPR" else {}))


def arc_of(source, **weighting):
    [arc] = prepare_arcs(read_astrometry(source), WeightSettings(**weighting))
    return arc


def errors(fit, seed, release):
    """The orbit's miss of the truth: its Mahalanobis distance, and the RMS in mas from Gaia."""
    orbit, seen, at = fit.orbit.as_fitted(), scene(seed, release), follow(truth(seed).state)
    miss = orbit.state.vector - np.concatenate(at(orbit.state.tdb_days))
    days, gaia = seen.tdb_days[::CCDS], seen.gaia[::CCDS]
    fitted = orbit.trajectory(days[0], days[-1]).states(days)[:, :3]
    apart_mas = erfa.sepp(fitted - gaia, np.array([at(day)[0] for day in days]) - gaia) / MAS
    whitened = np.linalg.solve(np.linalg.cholesky(orbit.covariance[:6, :6]), miss)
    return whitened, np.sqrt(np.mean(apart_mas**2))


CASES = {
    "DR2": ("DR2", {}, ()),
    "DR3": ("DR3", {}, ()),
    "FPR": ("FPR", {}, ()),
    "DR3, 100 km, radius given": ("DR3", {"diameter_km": 100}, (WeightRule(radius_km=50),)),
    "DR3, 100 km, albedo 0.05": ("DR3", {"diameter_km": 100, "albedo": 0.05}, ()),
    "DR3, 10 km, albedo 0.25": ("DR3", {"diameter_km": 10, "albedo": 0.25}, ()),
    "FPR, 100 km, size unknown": ("FPR", {"diameter_km": 100}, ()),
    "FPR, 10 km, size unknown": ("FPR", {"diameter_km": 10}, ()),
}


def simulated_gaia(seeds=range(100, 140)):
    yield (
        *("Simulated rows", "Converged", "Rejected", "Reduced χ²"),
        *("Error, mas", "Mahalanobis", "Above 3.55", "Largest bias, σ"),
    )
    for name, (release, body, rules) in CASES.items():
        arcs = (arc_of(sso_observation(release, seed, **body), rules=rules) for seed in seeds)
        fits = [stages.fit(arc, FitSettings()) for arc in arcs]
        misses = [errors(*pair, release) for pair in zip(fits, seeds, strict=True)]
        whitened, apart_mas = map(np.array, zip(*misses, strict=True))
        distances = np.linalg.norm(whitened, axis=1)
        yield (
            name,
            f"{sum(fit.outcome.value == 'converged' for fit in fits)} of {len(fits)}",
            f"{np.mean(np.concatenate([~fit.residuals.used for fit in fits])):.1%}",
            f"{np.median([fit.reduced_chi2 for fit in fits]):.2f}",
            *(f"{np.median(each):.2f}" for each in (apart_mas, distances)),
            f"{np.mean(distances > 3.55):.0%}",
            f"{abs(whitened.mean(axis=0)).max():.2f}",
        )
