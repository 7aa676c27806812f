"""The size of a body that Gaia saw and no magnitude describes, from its centre of light."""

from dataclasses import replace

import numpy as np

from piazzi.ephemeris.errors import PropagationError
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.measurement.equations import linearize
from piazzi.pipeline.measurement.photocentre import photocentre_arcsec

_LEAST_SIGMAS = 3.0
# Pluto's. Residuals that ask for more have another cause.
_LARGEST_RADIUS_KM = 1200.0


def fitted_size(fit: Fit) -> Caution | None:
    """A warning with the `radius_km` that the residuals call for, if they clearly call for one.

    A neglected offset can put the orbit 30 sigma wrong, with a false A1 and a good χ².
    """
    arc, unknown = fit.arc, np.isnan(fit.arc.radius_km)
    if not unknown.any() or fit.orbit is None or fit.residuals is None or fit.orbit.magnitude:
        return None
    orbit = fit.orbit.as_fitted()
    if "A1" in orbit.chosen:  # A steady push along the Sun's rays mimics the offset.
        others = tuple(term for term in orbit.free if term != "A1")
        orbit = replace(orbit.with_rows(others), model=orbit.model.with_parameters({"A1": 0.0}))
    try:
        equations = linearize(arc, orbit)
    except PropagationError:
        return None
    per_km, _ = photocentre_arcsec(replace(arc, radius_km=1.0 * unknown), equations.target[:, :3])
    table = np.insert(equations.augmented, -1, equations.in_sigmas(per_km), axis=2)
    table = equations.whitened(fit.residuals.used.astype(float), table).reshape(2 * len(arc), -1)
    if 2 * fit.residuals.used.sum() <= table.shape[1]:
        return None
    # The triangle's last rows are the equations of the radius alone, and of what is left over.
    (weight, residual), (_, left) = np.asarray(np.linalg.qr(table, mode="r"))[-2:, -2:]
    scatter = max(1, abs(left) / np.sqrt(2 * fit.residuals.used.sum() - table.shape[1]))
    least, most = _LEAST_SIGMAS * scatter * abs(weight), _LARGEST_RADIUS_KM * weight**2
    if not least < residual * weight < most:
        return None
    figures = {"radius_km": float(residual / weight), "sigma_km": scatter / abs(weight)}
    return Caution("size_fitted", figures)
