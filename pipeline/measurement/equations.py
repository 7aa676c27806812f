"""The linearized equations of condition: partials × correction = observed − computed."""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S
from piazzi.ephemeris.model import DELAY_TERM, YARKOVSKY_TERM
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import FitResiduals
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.error_model.gaia import in_quadrature
from piazzi.pipeline.measurement.directions import observe
from piazzi.pipeline.measurement.photocentre import photocentre_arcsec
from piazzi.pipeline.measurement.radar import radar_equations
from piazzi.pipeline.measurement.shared_errors import SharedErrors


class Rejections(NamedTuple):
    times: Integers
    """How often each row was rejected on the way."""
    chi2: Floats
    """The latest χ² that condemned it, if any did."""


class Equations(NamedTuple):
    """Two equations for each row of an arc; a radar row's second is all zeros.

    The unknowns are the corrections to the state, and then to the orbit's free parameters.
    """

    residuals: Floats
    """(row, 2): arcseconds of RA cos(dec) and Dec, or microseconds or hertz."""
    partials: Floats
    augmented: Floats
    """(row, 2, unknown + 1): partials and residual, each row in units of its total error."""
    chi2: Floats
    """Of each row by itself."""
    sigmas: Floats
    correlation: Floats
    rates_arcsec_per_day: Floats
    target: Floats
    distance_au: Floats
    shared: SharedErrors | None = None
    path: Trajectory | None = None
    """The integration behind them."""
    shift: Floats | None = None
    """How far the orbit has been corrected since that integration, if at all."""
    origin: "Equations | None" = None
    """The equations of that integration, if these have fewer unknowns or other residuals."""

    @property
    def weighted_partials(self) -> Floats:
        return self.augmented[:, :, :-1]

    @property
    def weighted_residuals(self) -> Floats:
        return self.augmented[:, :, -1]

    @property
    def wider(self) -> "Equations | None":
        """Those that these were narrowed from, while the orbit is still the same."""
        return self.origin if self.shift is None else None

    def part(self, rows: slice) -> "Equations":
        """Those of some rows alone. They have no `origin`, since that has all the rows."""
        shared = self.shared and self.shared.part(rows)
        columns = (column[rows] for column in self[:-4])
        return Equations._make([*columns, shared, self.path, self.shift, None])

    def narrowed(self, unknowns: int) -> "Equations":
        """In only the first so many unknowns. The rest stay at hand in `wider`."""
        if unknowns == self.partials.shape[2]:
            return self
        augmented = self.augmented.take([*range(unknowns), -1], axis=2)
        partials = self.partials[..., :unknowns].copy()
        return self._replace(partials=partials, augmented=augmented, origin=self)

    def curvature_sigmas(self, step: Floats) -> float:
        """A bound on the error of the linear equations after a step, over all the rows together."""
        if self.path is None or DELAY_TERM in self.path.parameters:
            return math.inf  # DT multiplies the other terms.
        curvature_au = self.path.curvature_au(step if self.shift is None else self.shift + step)
        return curvature_au * _sigmas_per_au(self.distance_au, self.sigmas, self.correlation)

    def after(self, step: Floats) -> "Equations":
        """The equations that these foresee for the corrected orbit."""
        residuals = self.residuals - (self.partials.reshape(-1, len(step)) @ step).reshape(-1, 2)
        augmented, chi2 = _scale(self.partials, residuals, self.sigmas, self.correlation)
        shift = step if self.shift is None else self.shift + step
        origin = self if self.shift is None else self.origin
        return self._replace(
            residuals=residuals, augmented=augmented, chi2=chi2, shift=shift, origin=origin
        )

    def in_sigmas(self, shifts_arcsec: Floats) -> Floats:
        """A further column (row, 2), in the units of `augmented`."""
        return _scale(self.partials, shifts_arcsec, self.sigmas, self.correlation)[0][:, :, -1]

    def whitened(self, weights: Floats, table: Floats | None = None) -> Floats:
        """`augmented`, or a table in its units, as independent equations of unit weight.

        A row of no weight is all zeros. The result is not to be written to.
        """
        if table is None and self.origin and self.shared:
            shift = np.zeros(self.partials.shape[2]) if self.shift is None else self.shift
            return _shifted(self.origin.whitened(weights), shift)
        table = self.augmented if table is None else table
        if self.shared:
            return self.shared.whiten(table, weights)
        return table * np.sqrt(weights)[:, None, None]

    def total_chi2(self, weights: Floats) -> float:
        if not self.shared:
            return float(weights @ self.chi2)
        residuals = self.whitened(weights)[:, :, -1].ravel()
        return float(residuals @ residuals)

    def report(self, used: Mask, rejections: Rejections | None = None) -> FitResiduals:
        times, judged = rejections or (np.zeros(len(used), int), np.full(len(used), np.nan))
        chi2 = self.chi2
        if self.shared:
            residuals = self.whitened(used.astype(float))[:, :, -1]
            chi2 = np.where(used, np.vecdot(residuals, residuals), chi2)
        return FitResiduals(
            values=self.residuals,
            sigmas=self.sigmas,
            correlation=self.correlation,
            chi2=chi2,
            rates_arcsec_per_day=self.rates_arcsec_per_day,
            used=used,
            times_rejected=times,
            rejection_chi2=np.where(used, np.nan, judged),
        )


def linearize(arc: Arc, orbit: Orbit, partials: bool = True) -> Equations:
    """Integrate the orbit over the arc and compare. Without `partials` there are no unknowns."""
    trajectory = orbit.trajectory(arc.tdb_days[0], arc.tdb_days[-1], partials)
    return equations_along(arc, orbit, trajectory)


def path_to_fit(
    orbit: Orbit, first_tdb_days: float, last_tdb_days: float, begun: Trajectory | None = None
) -> Trajectory:
    """The orbit's path with its partials, and a spare column for A2 if no parameter is free.

    Nearly every asteroid is tested for A2, which would otherwise take another integration.
    """
    return orbit.trajectory(first_tdb_days, last_tdb_days, orbit.free or (YARKOVSKY_TERM,), begun)


def equations_along(
    arc: Arc, orbit: Orbit, trajectory: Trajectory, unknowns: int | None = None
) -> Equations:
    """The equations on a path in hand: in the first so many `unknowns`, or in all that it has."""
    geometry = arc.tdb_days, arc.observer_au, arc.observer_au_per_day, arc.sun_au
    positions = observe(trajectory, *geometry, bend_light=True, unknowns=unknowns)
    residuals, has_radar = _differences(
        arc.ra_rad, arc.dec_rad, positions.ra_rad, positions.dec_rad
    )
    sigmas, correlation = _errors(
        arc.sigma_ra_cosdec_arcsec,
        arc.sigma_dec_arcsec,
        arc.correlation,
        arc.sigma_time_s,
        arc.crowding,
        positions.rates_arcsec_per_day,
    )
    partials, doubt = positions.partials, None
    if np.count_nonzero(arc.radius_km) and arc.radius_km[arc.optical].any():
        offset, doubt = photocentre_arcsec(arc, positions.target[:, :3])
        residuals -= offset
        along_offset = abs(doubt), np.sign(doubt.prod(axis=1))
        sigmas, correlation = in_quadrature((sigmas, correlation), along_offset)
    if has_radar:
        radar = ~arc.optical
        residuals[radar] = partials[radar] = sigmas[radar] = correlation[radar] = 0.0
        sigmas[radar, 0] = arc.observations.radar_sigma[radar]
        ephemeris = load_ephemeris(orbit.model.kernels)
        residuals[radar, 0], of_radar = radar_equations(arc[radar], trajectory, ephemeris)
        partials[radar, 0] = of_radar[:, :unknowns]
    augmented, chi2 = _scale(partials, residuals, sigmas, correlation)
    sky = positions.rates_arcsec_per_day, positions.target, positions.distance_au
    is_shared = arc.shares_errors or doubt is not None
    shared = SharedErrors.of(arc, sky[0], sigmas, correlation, doubt) if is_shared else None
    return Equations(
        residuals, partials, augmented, chi2, sigmas, correlation, *sky, shared, trajectory
    )


@kernel
def _differences(
    ra: Floats, dec: Floats, computed_ra: Floats, computed_dec: Floats
) -> tuple[Floats, bool]:
    residuals, has_radar = np.empty((len(ra), 2)), False
    for row in range(len(ra)):
        ra_difference = ra[row] - computed_ra[row]
        ra_difference -= math.tau * np.rint(ra_difference / math.tau)
        residuals[row, 0] = ra_difference * math.cos(computed_dec[row]) / ARCSEC_RAD
        residuals[row, 1] = (dec[row] - computed_dec[row]) / ARCSEC_RAD
        has_radar |= math.isnan(ra[row])
    return residuals, has_radar


@kernel
def _errors(
    sigma_ra: Floats,
    sigma_dec: Floats,
    correlation: Floats,
    sigma_time_s: Floats,
    crowding: Floats,
    rates: Floats,
) -> tuple[Floats, Floats]:
    """Add the error of the clock, which lies along the motion (Farnocchia et al. 2022)."""
    sigmas, total_correlation = np.empty((len(rates), 2)), np.empty(len(rates))
    for row in range(len(rates)):
        trail_ra = rates[row, 0] * sigma_time_s[row] / DAY_S
        trail_dec = rates[row, 1] * sigma_time_s[row] / DAY_S
        in_ra = math.sqrt(sigma_ra[row] ** 2 + trail_ra**2)
        in_dec = math.sqrt(sigma_dec[row] ** 2 + trail_dec**2)
        covariance = correlation[row] * sigma_ra[row] * sigma_dec[row] + trail_ra * trail_dec
        sigmas[row, 0], sigmas[row, 1] = crowding[row] * in_ra, crowding[row] * in_dec
        total_correlation[row] = covariance / (in_ra * in_dec)
    return sigmas, total_correlation


@kernel
def _shifted(table: Floats, shift: Floats) -> Floats:
    """The equations in only the unknowns that were shifted, with the residuals that are left."""
    shifted = np.empty((len(table), 2, len(shift) + 1))
    for row in range(len(table)):
        for side in range(2):
            residual = table[row, side, -1]
            for j in range(len(shift)):
                shifted[row, side, j] = table[row, side, j]
                residual -= table[row, side, j] * shift[j]
            shifted[row, side, len(shift)] = residual
    return shifted


@kernel
def _sigmas_per_au(distances_au: Floats, sigmas: Floats, correlation: Floats) -> float:
    """What a displacement at every row could at most amount to. With radar there is no bound."""
    squared = 0.0
    for row in range(len(sigmas)):
        least = min(sigmas[row, 0], sigmas[row, 1]) * distances_au[row] * ARCSEC_RAD
        squared += 1.0 / (least * least * (1.0 - abs(correlation[row])))
    return math.sqrt(squared)


@kernel
def _scale(
    partials: Floats, residuals: Floats, sigmas: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """Divide each pair of equations by the Cholesky factor of its covariance."""
    count, _, unknowns = partials.shape
    augmented, chi2 = np.empty((count, 2, unknowns + 1)), np.empty(count)
    for row in range(count):
        first_weight = 1.0 / sigmas[row, 0]
        second_weight = 1.0 / sigmas[row, 1] if sigmas[row, 1] != 0.0 else 0.0
        stretch = 1.0 / math.sqrt(1.0 - correlation[row] ** 2)
        for column in range(unknowns + 1):
            if column < unknowns:
                first, second = partials[row, 0, column], partials[row, 1, column]
            else:
                first, second = residuals[row, 0], residuals[row, 1]
            first *= first_weight
            second = (second * second_weight - correlation[row] * first) * stretch
            augmented[row, 0, column], augmented[row, 1, column] = first, second
        chi2[row] = first * first + second * second
    return augmented, chi2
