"""The integrator beside ASSIST, an independent one with the same forces."""

import numpy as np
import pytest

from piazzi.ephemeris.constants import AU_KM, DAY_S, JULIAN_YEAR_DAYS
from piazzi.ephemeris.model import NONGRAV_LAWS, ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from tests.scenes import EPOCH, asteroid
from tests.validation.asteroids import jpl_ephemeris

assist = pytest.importorskip("assist", reason="needs ASSIST, which `make install-all` compiles")
rebound = pytest.importorskip("rebound")

# Horizons' barycentric state of Apophis on 2013 January 31.
APOPHIS = State(
    4_778.5,
    np.array([
        -0.6885941010606326, 0.7853011708041518, 0.2744012411423299,
        -0.01236352140633316, -0.007926849409608376, -0.003263604704470501,
    ]),
)  # fmt: skip


@pytest.fixture(scope="module")
def kernels():
    return assist.Ephem(*map(str, jpl_ephemeris().paths))


def by_assist(kernels, state, model, tdb_days, step_days=None):
    simulation = rebound.Simulation()
    extras = assist.Extras(simulation, kernels)
    extras.gr_eih_sources = {"all": 11, "sun": 1}[model.relativity]
    # Its default step control loses kilometres in a deep encounter; this one converges.
    simulation.ri_ias15.adaptive_mode, simulation.ri_ias15.epsilon = 2, 1e-13
    simulation.t = state.tdb_days
    simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), state.vector, strict=True)))
    extras.particle_params = np.array(model.nongrav_au_per_day2)
    extras.alpha, extras.r0, extras.nm, extras.nn, extras.nk = model.nongrav_law
    for stop in np.arange(state.tdb_days, tdb_days, step_days)[1:] if step_days else ():
        simulation.integrate(stop)
    simulation.integrate(tdb_days)
    return np.array(simulation.particles[0].xyz)


def miss_km(kernels, state, model, tdb_days, step_days=None):
    ours = propagate(state, model, tdb_days, tdb_days).states(tdb_days)[0, :3]
    return np.linalg.norm(ours - by_assist(kernels, state, model, tdb_days, step_days)) * AU_KM


@pytest.mark.parametrize("relativity", ["all", "sun"])
@pytest.mark.parametrize("years", [30, -30])
def test_thirty_years_in_the_main_belt_agree_to_10_m(kernels, years, relativity):
    model = ForceModel(relativity=relativity)
    assert miss_km(kernels, asteroid().state, model, EPOCH + years * JULIAN_YEAR_DAYS) < 0.010


def test_thirty_years_of_an_orbit_like_icarus_agree_to_100_m(kernels):
    state = asteroid(a_au=1.08, e=0.83, i_deg=23).state
    assert miss_km(kernels, state, ForceModel(), EPOCH + 30 * JULIAN_YEAR_DAYS) < 0.1


@pytest.mark.parametrize("law", NONGRAV_LAWS)
def test_nongravitational_terms_agree_to_10_m(kernels, law):
    state, end = asteroid(a_au=3.1, e=0.6).state, EPOCH + 10 * JULIAN_YEAR_DAYS
    model = ForceModel(nongrav_au_per_day2=(1e-8, -2e-9, 3e-9), nongrav_law=NONGRAV_LAWS[law])
    assert miss_km(kernels, state, model, end) < 0.010


def test_apophis_agrees_to_1_km_a_month_after_its_2029_pass(kernels):
    closest = 10_695.4
    before = closest - 40
    state = State(before, propagate(APOPHIS, ForceModel(), before, before).states(before)[0])
    times = closest + np.linspace(-0.1, 0.1, 200)
    path = propagate(state, ForceModel(), before, closest + 1).states(times)
    from_earth = path[:, :3] - load_ephemeris().states("earth", times)[:, :3]
    assert np.linalg.norm(from_earth, axis=1).min() * AU_KM < 40_000
    assert miss_km(kernels, state, ForceModel(), closest + 30) < 1


def test_a_grazing_flyby_agrees_to_1_km_after_a_month(kernels):
    # ASSIST holds the Earth's pole at that of J2000, so the flyby is then. It is 300 km up.
    up, heading = np.array([0.8, 0.0, 0.6]), np.array([-0.36, 0.8, 0.48])
    offset = np.append(6_680 * up, 13 * DAY_S * heading) / AU_KM
    closest = State(0.0, load_ephemeris().state("earth", 0.0) + offset)
    state = State(-2.0, propagate(closest, ForceModel(), -2.0, -2.0).states(-2.0)[0])
    assert miss_km(kernels, state, ForceModel(), 30.0) < 1


def test_a_flyby_of_ceres_between_two_nodes_agrees_to_1_km(kernels):
    # The middle of a 32-day step is three days from the nearest node.
    closest = 32 * 240 + 16.0
    offset = np.array([0, 0, 0.001, 5 * DAY_S / AU_KM, 0, 0])
    at_ceres = State(closest, load_ephemeris().state("ceres", closest) + offset)
    before, after = closest - 80, closest + 30
    state = State(before, propagate(at_ceres, ForceModel(), before, before).states(before)[0])

    with_ceres, without = (
        propagate(state, model, after, after).states(after)[0, :3]
        for model in (ForceModel(), ForceModel().without("ceres"))
    )
    assert np.linalg.norm(with_ceres - without) * AU_KM > 300
    assert miss_km(kernels, state, ForceModel(), after, step_days=0.05) < 1
