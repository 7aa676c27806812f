"""What spares an integration, against the integration that it spares. The arcs are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from piazzi.ephemeris.constants import AU_KM
from piazzi.pipeline import stages
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.correction.adjustment import Adjustment, median
from piazzi.pipeline.correction.differential import natural_scales
from piazzi.pipeline.measurement.equations import linearize
from tests.scenes import EPOCH, arc_of, asteroid, flyby, nights, observe

TWENTY_YEARS = nights(*np.add.outer([-3300, -1900, -480, 0, 950, 2380, 3800], [-9, 0, 12]).ravel())
AU_M = 1000 * AU_KM


def test_a_lengthened_path_is_that_of_one_run():
    orbit, dates = asteroid(a_au=1.3, e=0.6), EPOCH + np.linspace(-3000, 3000, 50)
    begun = orbit.trajectory(EPOCH - 500, EPOCH + 900, partials=True)
    lengthened, whole = (orbit.trajectory(*dates[[0, -1]], True, each) for each in (begun, None))
    assert abs(lengthened.states(dates) - whole.states(dates))[:, :3].max() * AU_M < 1
    partials = whole.partials(dates)
    assert abs(lengthened.partials(dates) - partials).max() < 1e-6 * abs(partials).max()


def test_a_path_referred_to_another_epoch_is_that_of_a_new_run():
    orbit, epoch = replace(asteroid(), free=("A2",)), EPOCH + 1000.25
    dates, shift = EPOCH + np.linspace(-3000, 3000, 50), np.array([2, -1, 1, 0.01, 0, 0, 0]) * 1e-8
    restarted = orbit.trajectory(*dates[[0, -1]], partials=True).restarted(shift, epoch)
    anew = orbit.shifted(shift).at(epoch).trajectory(*dates[[0, -1]], partials=True)
    assert abs(restarted.states(dates) - anew.states(dates))[:, :3].max() * AU_M < 1
    partials = anew.partials(dates)
    sizes = abs(partials).max(axis=0)
    assert (abs(restarted.partials(dates) - partials) < 1e-5 * sizes).all()


def test_a_path_is_not_referred_to_an_epoch_that_it_lacks_or_beyond_a_deep_flyby():
    path = flyby(10_000).trajectory(EPOCH, EPOCH + 400, partials=True)
    assert path.restarted(np.zeros(6), EPOCH + 1) is not None
    assert path.restarted(np.zeros(6), EPOCH + 390) is None
    assert path.restarted(np.zeros(6), EPOCH - 100) is None


@pytest.mark.parametrize(
    ("orbit", "times"),
    [
        (asteroid(), TWENTY_YEARS),
        (asteroid(), nights(0, 5, 14, 25)),
        (asteroid(a_au=1.1, e=0.8), TWENTY_YEARS),
        (asteroid(a_au=44.0, e=0.05), nights(0, 30, 360, 730)),
        (flyby(20_000), EPOCH + np.linspace(0, 6, 20)),
        (flyby(300_000, speed_km_s=2.0), EPOCH + np.linspace(-20, 40, 20)),
    ],
)
def test_the_linear_equations_err_by_less_than_their_bound(orbit, times):
    arc = arc_of(observe(orbit, times))
    equations = linearize(arc, orbit)
    scales = natural_scales(arc, orbit, equations)
    axes = Adjustment(equations.whitened(np.ones(len(arc))), scales).sigma_axes
    for step in 30 * np.random.default_rng(0).normal(size=(5, 6)) @ axes.T:
        misses = equations.after(step).residuals - linearize(arc, orbit.shifted(step)).residuals
        assert np.linalg.norm(misses / equations.sigmas) < equations.curvature_sigmas(step)


def test_a_new_integration_of_a_fitted_orbit_gives_its_residuals_and_no_correction():
    arc = arc_of(observe(asteroid(), TWENTY_YEARS))
    fit = stages.fit(arc, FitSettings())
    orbit = fit.orbit.as_fitted()
    anew = linearize(arc, orbit)
    assert np.linalg.norm((anew.residuals - fit.residuals.values) / anew.sigmas) < 1e-3
    whitened = anew.whitened(fit.residuals.used.astype(float))
    adjustment = Adjustment(whitened, natural_scales(arc, orbit, anew))
    assert adjustment.correction_sigmas < 1e-3
    np.testing.assert_allclose(adjustment.covariance.diagonal(), orbit.covariance.diagonal(), 1e-3)


@pytest.mark.parametrize("unknowns", [1, 6, 8, 9, 23])
def test_the_principal_axes_are_lapacks_even_if_ill_conditioned(unknowns):
    random = np.random.default_rng(unknowns)
    left, _, right = np.linalg.svd(random.normal(size=(60, unknowns)), full_matrices=False)
    strengths = np.geomspace(1e8, 1e-2, unknowns)
    table = np.column_stack([left * strengths @ right, random.normal(size=60)])
    adjustment = Adjustment(table.reshape(30, 2, -1), np.ones(unknowns))
    np.testing.assert_allclose(abs(right @ adjustment.sigma_axes).max(axis=0), 1 / strengths, 1e-4)
    assert adjustment.correction_sigmas == pytest.approx(np.linalg.norm(table[:, -1] @ left), 1e-4)


def test_the_median_is_the_upper_one():
    random = np.random.default_rng(0)
    for count in range(1, 60):
        values = random.integers(0, count, count).astype(float)
        assert median(values) == np.sort(values)[count // 2]
